//! An image that goes with the measurement, such as a mask, a noise map or the truth.

use ndarray::ArrayD;

use super::layout::{Layout, reshaped, squeezed};
use super::reading::{choice_for, read, read_part, same_part};
use crate::config::{Request, Source};
use crate::error::{Result, show_shape};
use crate::formats::{self, Choice, Image, Reference};
use crate::warning::Warning;

/// What a companion must fit.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    /// Without axes of length 1.
    pub shape: &'a [usize],
    /// "measurement" or "unknown".
    pub name: &'a str,
    /// If the target has them.
    pub grid: Option<(&'a Layout, &'a Reference)>,
}

impl Target<'_> {
    /// The image that a key names. It may be as large as the measurement's whole file, in which case the same part is
    /// taken, or as small as one plane, in which case it serves them all.
    pub fn read(
        self,
        request: &Request<'_>,
        key: &str,
        warnings: &mut Vec<Warning>,
    ) -> Result<Option<ArrayD<f64>>> {
        let Some(whole) = read(request, key)? else { return Ok(None) };
        let paired = self.grid.and_then(|(layout, reference)| {
            let paired = reference.picture(&whole, key)?;
            let covers = paired
                .values
                .shape()
                .iter()
                .zip(&layout.within)
                .all(|(&length, &within)| length > 1 || !within);
            let values = paired.values.broadcast(layout.shape()).filter(|_| covers)?;
            tracing::info!("{key} is paired with the measurement {}", paired.how);
            Some((reshaped(values, self.shape), paired.warnings))
        });
        let by_index = |image: &Image| {
            let values = self.fitted(image)?;
            tracing::info!("{key} is paired with the {} index by index", self.name);
            Some((
                values,
                self.grid.map(|(_, reference)| reference.doubts_by_index(image, key)).unwrap_or_default(),
            ))
        };
        let in_part = || {
            let same_part = same_part(request, key);
            let same_place = Choice { frame: None, channel: None, ..same_part.clone() };
            let choices = [same_part, same_place.clone(), Choice { axes: None, ..same_place }];
            let mut parts = choices.iter().filter(|choice| !choice.is_whole());
            parts.find_map(|choice| by_index(&read_part(request, key, choice).ok()??))
        };
        let (values, doubts) = paired.or_else(|| by_index(&whole)).or_else(in_part).ok_or_else(|| {
            let (this, that, of) =
                (show_shape(&squeezed(whole.values.shape())), show_shape(self.shape), self.name);
            request
                .refuse(key, format!("{key} ({this}) and the {of} ({that}) differ in shape"))
                .help(format!("give an array of the {of}'s shape; `ipula inspect` shows how a file is read"))
        })?;
        warnings.extend(doubts);
        Ok(Some(values))
    }

    fn fitted(self, image: &Image) -> Option<ArrayD<f64>> {
        let shape = squeezed(image.values.shape());
        let values = reshaped(image.values.view(), &shape);
        if shape == self.shape {
            return Some(values);
        }
        let (layout, _) = self.grid.filter(|(layout, _)| layout.frame() == shape)?;
        Some(layout.join(vec![values; layout.planes()]))
    }
}

/// Refuses a map that is the measurement over again, as a container's first array is when none is named.
/// Counts can be their own variance, and an image its own mask, so those pass where they seem to be meant.
pub fn check_is_another(
    request: &Request<'_>,
    key: &str,
    map: &ArrayD<f64>,
    observed: &ArrayD<f64>,
) -> Result<()> {
    if !map.iter().zip(observed).all(|(map, observed)| map == observed || !observed.is_finite()) {
        return Ok(());
    }
    let arrays = match request.source(key) {
        Some(Source::File(path))
            if formats::split(&path).1.is_none() && choice_for(request, key).hdu.is_none() =>
        {
            formats::contents(&path)?
        }
        _ => Vec::new(),
    };
    let is_constant = observed.iter().all(|value| Some(value) == observed.first());
    if arrays.len() < 2 && (key != "noise.sigma" || is_constant) {
        return Ok(());
    }
    let hdu = if key.starts_with("noise") { ", or set noise.hdu for FITS" } else { "" };
    let names: Vec<String> = arrays.iter().map(ToString::to_string).collect();
    let remedy = match names.len() {
        0 | 1 => format!("give the file of the noise's sd; to pick an array in it, write FILE::NAME{hdu}"),
        _ => format!("write FILE::NAME{hdu}, with one of {}", names.join(", ")),
    };
    Err(request.refuse(key, format!("{key} is the measurement itself")).help(remedy))
}
