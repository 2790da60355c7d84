//! Where an image came from, and how to write a map in the same format and place.

use ndarray::ArrayViewD;
use serde::{Deserialize, Serialize};

use super::container::Encoded;
use super::samples::FloatType;
use super::{AxisKind, Format, fits, nifti, tiff};
use crate::error::{Error, Result, show_shape};

/// An image's format and geometry, after any choice of slice or crop.
///
/// Run folders keep this as JSON, in the form that `docs/formats.md` sets out. A field may be added
/// with a default; none may be renamed or change its meaning.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Origin {
    /// The format that was read.
    pub format: Format,
    /// The shape of [`Image::values`](super::Image::values).
    pub shape: Vec<usize>,
    /// One kind for each axis of `shape`.
    pub axes: Vec<AxisKind>,
    pub(super) geometry: Geometry,
}

/// Geometry in the terms of the format that maps are written in. All numbers are finite, as JSON needs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub(super) enum Geometry {
    None,
    Nifti(Box<nifti::Placement>),
    Fits(fits::Cards),
    Tiff(tiff::Calibration),
}

impl Geometry {
    pub fn encode(&self, axes: &[AxisKind], map: ArrayViewD<'_, f64>) -> Encoded {
        let precision = FloatType::enough_for(&map);
        Ok(match self {
            Self::Nifti(placement) => Some(("nii", nifti::encode(placement, axes, map, precision)?)),
            Self::Fits(cards) => Some(("fits", fits::encode(cards, map, precision))),
            Self::Tiff(calibration) => Some(("tif", tiff::encode(calibration, axes, map, precision)?)),
            Self::None => None,
        })
    }
}

impl Origin {
    /// Of an unknown that is in no file, and so has no geometry.
    pub(crate) fn plain(shape: &[usize]) -> Self {
        Self {
            format: Format::Npy,
            shape: shape.to_vec(),
            axes: vec![AxisKind::Space; shape.len()],
            geometry: Geometry::None,
        }
    }

    /// Follows the image as it is cut down to `shape` from the index `start`.
    pub(super) fn crop(&mut self, start: &[usize], shape: &[usize]) {
        match &mut self.geometry {
            Geometry::Nifti(placement) => placement.move_to(start, &self.axes),
            Geometry::Fits(cards) => cards.move_to(start),
            Geometry::Tiff(_) | Geometry::None => {}
        }
        self.shape = shape.to_vec();
    }
}

/// The extension and content of a file that holds `map` as floats, with the geometry of `origin`.
///
/// The format is the input's, except that DICOM gives NIfTI, and PNG and JPEG give TIFF. There is
/// none for `.npy`. `map` has the shape of [`Image::values`](super::Image::values). Single precision
/// is used unless it would lose the map's variation.
pub fn encode_like(origin: &Origin, map: ArrayViewD<'_, f64>) -> Result<Option<(&'static str, Vec<u8>)>> {
    if map.shape() != origin.shape || map.ndim() != origin.axes.len() || map.is_empty() {
        let (found, wanted) = (show_shape(map.shape()), show_shape(&origin.shape));
        let cause = format!("a map of shape {found} does not fit an input of shape {wanted}");
        return Err(Error::bad_input(cause).help("give the map the input's shape, with its axes of length 1"));
    }
    origin.format.encode(origin, map)
}
