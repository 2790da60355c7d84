//! Reads the frames that a key names, with what their file says of them.

use ndarray::{Array1, ArrayD, Axis};

use super::containers::Container;
use super::part::{Part, STANDARD, WHOLE, order_of_views, stated_order, within};
use crate::config::{Request, Source};
use crate::error::Result;
use crate::formats::{self, Image};
use crate::problem::reading;

pub const OBSERVED: &str = "data.observed";

/// Flats or darks.
pub struct Field {
    pub key: &'static str,
    pub word: &'static str,
    /// Their array in a Data Exchange file, and their mark in an NXtomo file.
    array: &'static str,
    mark: f64,
}

pub const FLATS: Field = Field { key: "data.flats", word: "flat", array: "data_white", mark: 1.0 };
pub const DARKS: Field = Field { key: "data.darks", word: "dark", array: "data_dark", mark: 2.0 };

/// Notes the hash of the frames, which also covers the angles, marks, flats and darks that their file brings.
pub fn read_views(request: &Request<'_>) -> Result<Option<Image>> {
    let Some(source) = request.source(OBSERVED) else { return Ok(None) };
    let (part, order) = (Part::of(request)?, order_of_views(request)?);
    let image = part
        .read(request, OBSERVED, &source, order.as_deref())
        .or_else(|error| read_needed(request, &part, &source, order.as_deref()).ok_or(error))?;
    let container = Container::of(&source, &image);
    let lists = [container.angles()?, container.marks()?].map(|list| Some(Array1::from(list?).into_dyn()));
    let own = [FLATS.beside(request, &container)?, DARKS.beside(request, &container)?];
    let hashed: Vec<_> = [&image.values].into_iter().chain(lists.iter().chain(&own).flatten()).collect();
    reading::note_hash(request, OBSERVED, &hashed);
    Ok(Some(image))
}

/// Only the flats, the darks and the cropped views, with NaN for the other frames, whose files may be missing.
fn read_needed(
    request: &Request<'_>,
    part: &Part,
    source: &Source<'_>,
    order: Option<&str>,
) -> Option<Image> {
    let read =
        |first, last: usize| part.read_frames(request, OBSERVED, source, order, (first, Some(last + 1)));
    let mut image = (part.views != WHOLE).then(|| read(part.views.0, part.views.0))??;
    let mut shape = image.values.shape().to_vec();
    shape[0] = *image.whole_shape().get(order.unwrap_or(STANDARD).find('t')?)?;
    (shape.iter().map(|&len| len as f64).product::<f64>() <= formats::MAX_VALUES as f64).then_some(())?;
    let marks = Container::of(source, &image).marks().ok()?.unwrap_or_else(|| vec![0.0; shape[0]]);
    let views: Vec<usize> = (0..marks.len()).filter(|&at| marks[at] == 0.0).collect();
    let chosen = &views[within(request, part.views, views.len()).ok()?];
    let mut needed = [chosen, &FLATS.among(&marks), &DARKS.among(&marks)].concat();
    needed.sort_unstable();
    image.values = ArrayD::from_elem(shape, f64::NAN);
    for run in needed.chunk_by(|a, b| a + 1 == *b) {
        let (first, last) = (run[0], run[run.len() - 1]);
        let frames = read(first, last)?.values;
        image.values.slice_axis_mut(Axis(0), (first..=last).into()).assign(&frames);
    }
    Some(image)
}

impl Field {
    /// Whether those of the measurement's own file are wanted. Darks mean nothing without flats.
    pub fn is_open(&self, request: &Request<'_>) -> bool {
        !request.has(self.key) && (!request.has(FLATS.key) || request.source(FLATS.key).is_some())
    }

    /// The places of its frames among NXtomo's marks.
    pub fn among(&self, marks: &[f64]) -> Vec<usize> {
        (0..marks.len()).filter(|&at| marks[at] == self.mark).collect()
    }

    /// Those of the measurement's Data Exchange file.
    pub fn beside(&self, request: &Request<'_>, container: &Container) -> Result<Option<ArrayD<f64>>> {
        if !self.is_open(request) {
            return Ok(None);
        }
        let remedy = format!("bring that file, give {0} as another, or do without: {0} = \"none\"", self.key);
        let read = || container.frames(self.array)?.map(|source| self.read(request, &source)).transpose();
        Ok(read().map_err(|error| error.help(remedy))?.map(|image| image.values))
    }

    /// Those of the file that its key names, which may be a whole scan. Their hash is noted.
    pub fn given(&self, request: &Request<'_>) -> Result<Option<Image>> {
        let Some(source) = request.source(self.key) else { return Ok(None) };
        let mut image = self.read(request, &source)?;
        let container = Container::of(&source, &image);
        let is_named = matches!(&source, Source::File(path) if formats::split(path).1.is_some());
        if let Some(own) = container.frames(self.array)?.filter(|_| !is_named) {
            image = self.read(request, &own)?;
        }
        // A file of flats alone may mark them all as views.
        if let Some(marks) = container.marks()?.filter(|marks| marks.iter().any(|&mark| mark != 0.0)) {
            if marks.len() != image.values.shape()[0] || self.among(&marks).is_empty() {
                return Err(request
                    .refuse(
                        self.key,
                        format!(
                            "the file's image_key does not mark each frame, or marks none as a {}",
                            self.word
                        ),
                    )
                    .help(format!("give a file that holds the {}s", self.word)));
            }
            image.values = image.values.select(Axis(0), &self.among(&marks));
        }
        reading::note_hash(request, self.key, &[&image.values]);
        Ok(Some(image))
    }

    /// Frames that do not state the order of their axes have that of the views.
    fn read(&self, request: &Request<'_>, source: &Source<'_>) -> Result<Image> {
        let stated = stated_order(source).filter(|_| !request.has("data.axes"));
        Part::of(request)?.read(request, self.key, source, stated.or(order_of_views(request)?).as_deref())
    }
}
