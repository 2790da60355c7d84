//! The angles, flats and darks of Data Exchange and NXtomo files.

use std::path::{Path, PathBuf};

use ndarray::ArrayD;

use super::part::Part;
use super::{DARKS, FLATS};
use crate::config::{Request, Source};
use crate::error::Result;
use crate::formats::{self, Choice, Image};

/// What a file holds beside its frames.
#[derive(Default)]
pub struct Brought {
    pub angles: Option<Vec<f64>>,
    pub flats: Option<ArrayD<f64>>,
    pub darks: Option<ArrayD<f64>>,
    /// NXtomo's mark of each frame: 0 for a view, 1 for a flat, 2 for a dark, and any other for one to leave out.
    pub marks: Option<Vec<f64>>,
}

pub fn brought(request: &Request<'_>, observed: &Image) -> Result<Brought> {
    let (Some(Source::File(path)), Some(name)) = (request.source("data.observed"), &observed.part) else {
        return Ok(Brought::default());
    };
    let (file, name) = (formats::split(&path).0, name.trim_start_matches('/'));
    let first_of = |group: &str, names: &[&str]| {
        names
            .iter()
            .map(|name| formats::join(&file, &format!("{group}{name}")))
            .find(|path| formats::exists(path))
    };
    let list = |path: &Path| -> Result<Vec<f64>> {
        Ok(formats::read(path, &Choice::default())?.values.into_iter().collect())
    };
    let degrees = |path: PathBuf| -> Result<Vec<f64>> {
        let is_radians =
            formats::attribute(&path, "units")?.is_some_and(|unit| unit.to_lowercase().starts_with("rad"));
        Ok(list(&path)?
            .into_iter()
            .map(|angle| if is_radians { angle.to_degrees() } else { angle })
            .collect())
    };
    let entry = ["instrument/detector/data", "data/data"].into_iter().find_map(|end| name.strip_suffix(end));
    if let Some(entry) = entry {
        // `image_key_control` also marks the views that were taken only for alignment.
        let marks =
            ["instrument/detector/image_key_control", "instrument/detector/image_key", "data/image_key"];
        return Ok(Brought {
            angles: first_of(entry, &["sample/rotation_angle", "data/rotation_angle"])
                .map(degrees)
                .transpose()?,
            marks: first_of(entry, &marks).map(|path| list(&path)).transpose()?,
            ..Brought::default()
        });
    }
    let Some(group) = name.strip_suffix("data") else { return Ok(Brought::default()) };
    let frames = |key: &str, name: &str| -> Result<Option<ArrayD<f64>>> {
        let Some(path) = first_of(group, &[name]).filter(|_| !request.has(key)) else { return Ok(None) };
        Ok(Some(Part::of(request)?.read(request, key, &Source::File(path), Choice::default())?.values))
    };
    Ok(Brought {
        angles: first_of(group, &["theta"]).map(degrees).transpose()?,
        flats: frames(FLATS, "data_white")?,
        darks: frames(DARKS, "data_dark")?,
        marks: None,
    })
}
