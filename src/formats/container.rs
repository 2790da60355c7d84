//! What a file format provides, and the list of formats.

use std::fmt::{self, Display};

use ndarray::{ArrayD, ArrayViewD};
use serde::{Deserialize, Serialize};

use super::axes::SpaceOrder;
use super::source::Source;
use super::window::Window;
use super::{Choice, Csr, Image, Origin, Part};
use crate::error::Result;

/// The extension and content of a map's file, if the format has maps of its own.
pub(super) type Encoded = Result<Option<(&'static str, Vec<u8>)>>;

pub(super) trait Container {
    fn name(&self) -> &'static str;

    fn recognises(&self, source: &Source) -> bool;

    /// What the space axes are, where the file does not say.
    fn space_order(&self) -> SpaceOrder;

    /// Reads what the file says of one array. A format that holds several sets [`Image::part`].
    fn open(&self, source: &Source, part: Option<&str>, _: &Choice) -> Result<Opened>;

    /// The arrays that `FILE::NAME` can pick.
    fn contents(&self, _: &Source) -> Result<Vec<Part>> {
        Ok(Vec::new())
    }

    /// The array as a sparse matrix, if it is stored as one.
    fn sparse(&self, _: &Source, _part: Option<&str>) -> Result<Option<Csr>> {
        Ok(None)
    }

    /// A text that the file attaches to an array, such as its units.
    fn attribute(&self, _: &Source, _part: Option<&str>, _name: &str) -> Result<Option<String>> {
        Ok(None)
    }

    /// Most formats place their maps in the terms of another, which then writes them.
    fn encode(&self, origin: &Origin, map: ArrayViewD<'_, f64>) -> Encoded {
        origin.encode_by_geometry(map)
    }
}

macro_rules! formats {
    ($($module:ident::$format:ident,)*) => {
        /// A file format that is read.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "lowercase")]
        #[non_exhaustive]
        pub enum Format {
            $(#[doc = stringify!($format)] $format,)*
        }

        impl Format {
            pub(super) const ALL: &[Self] = &[$(Self::$format),*];

            pub(super) fn container(self) -> &'static dyn Container {
                match self {
                    $(Self::$format => &super::$module::$format,)*
                }
            }
        }
    };
}

// They are tried in this order. A BART file may hold any bytes, a MAT 7.3 file is HDF5 too, a workbook is a ZIP
// archive too, a DICOM file may keep a TIFF header in its preamble, and any text may be a table.
formats! {
    bart::Bart,
    npy::Npy,
    mat::Mat,
    hdf5::Hdf5,
    xlsx::Xlsx,
    npz::Npz,
    zarr::Zarr,
    mrc::Mrc,
    dicom::Dicom,
    png::Png,
    jpeg::Jpeg,
    fits::Fits,
    tiff::Tiff,
    nifti::Nifti,
    table::Table,
}

impl Format {
    /// Whether the last space axis counts slices, and not the first.
    pub(crate) fn slices_last(self) -> bool {
        matches!(self.container().space_order(), SpaceOrder::Xyz | SpaceOrder::Yxz)
    }
}

impl Display for Format {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.container().name())
    }
}

type Load = Box<dyn FnOnce(&Window) -> Result<ArrayD<f64>>>;

/// An array whose values may still be in the file, so that a part can be read without the rest.
pub(super) struct Opened {
    /// Without values if there is `load`.
    pub image: Image,
    pub load: Option<Load>,
    /// The refusal to give unless the user names the axes or picks one plane.
    pub ambiguity: Option<crate::Error>,
}

impl From<Image> for Opened {
    fn from(image: Image) -> Self {
        Self { image, load: None, ambiguity: None }
    }
}

impl Opened {
    /// `load` is called once, with a window that lies in the array and is within the limit on size.
    pub fn lazy(image: Image, load: impl FnOnce(&Window) -> Result<ArrayD<f64>> + 'static) -> Self {
        Self { load: Some(Box::new(load)), ..image.into() }
    }

    /// Passes each value through `change` as it is read.
    pub fn map(mut self, change: impl Fn(f64) -> f64 + 'static) -> Self {
        match self.load.take() {
            Some(load) => self.load = Some(Box::new(move |window| Ok(load(window)?.mapv_into(change)))),
            None => self.image.values.mapv_inplace(change),
        }
        self
    }

    /// Makes the pixels that hold the file's mark for "no data" unobserved.
    pub fn blanking(mut self, blank: Option<f64>) -> Self {
        let Some(blank) = blank.filter(|blank| !blank.is_nan()) else { return self };
        self.image = self.image.noting("no data", format!("stored {blank} is read as NaN"));
        self.map(move |value| if value == blank { f64::NAN } else { value })
    }

    /// Applies the scaling that the file declares between stored and physical values.
    pub fn scaled(mut self, slope: f64, intercept: f64) -> Self {
        if (slope, intercept) == (1.0, 0.0) {
            return self;
        }
        self.image = self.image.noting("scaling", super::image::show_scaling(slope, intercept));
        self.map(move |stored| stored * slope + intercept)
    }
}
