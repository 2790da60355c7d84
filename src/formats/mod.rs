//! Reads users' measurements, one file per format. Values are never rescaled or clipped.

mod limits;
pub mod npy;
mod png;
mod samples;

use std::path::Path;

use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

/// Which part of a file to read. The default is all of it.
#[derive(Default, Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Choice {}

/// What an axis of an [`Image`] runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AxisKind {
    /// Rows, columns or slices.
    Space,
    /// Colours or other components of one pixel.
    Channel,
    /// Time, or repeated measurements.
    Frame,
}

/// The content of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Image {
    /// In C order, with axes as the format's usual Python reader orders them. Axes of length 1 are kept.
    pub values: ArrayD<f64>,
    /// One kind for each axis of `values`.
    pub axes: Vec<AxisKind>,
}

/// Reads the image at `path`, recognising its format by content.
pub fn read(path: &Path, _choice: &Choice) -> Result<Image> {
    limits::read_file(path).and_then(|bytes| decode(&bytes)).map_err(|error| error.at(path.display()))
}

fn decode(bytes: &[u8]) -> Result<Image> {
    if bytes.starts_with(npy::MAGIC) {
        npy::decode(bytes)
    } else if bytes.starts_with(png::MAGIC) {
        png::decode(bytes)
    } else {
        Err(Error::bad_input("the file is in no format that ipula reads")
            .help("save it as NumPy (.npy) or PNG"))
    }
}
