//! What a file format provides, and the list of formats.

use ndarray::ArrayViewD;

use super::{Choice, Image, Origin};
use crate::error::Result;

/// The extension and content of a map's file, if the format has maps of its own.
pub(super) type Encoded = Result<Option<(&'static str, Vec<u8>)>>;

pub(super) trait Container {
    const NAME: &str;
    const MAGIC: &[u8] = b"";
    /// Whether the last space axis counts slices, and not the first.
    const SLICES_LAST: bool = false;
    fn recognises(bytes: &[u8]) -> bool {
        bytes.starts_with(Self::MAGIC)
    }
    fn decode(bytes: &[u8], choice: &Choice) -> Result<Image>;
    /// Most formats place their maps in the terms of another, which then writes them.
    fn encode(origin: &Origin, map: ArrayViewD<'_, f64>) -> Encoded {
        origin.geometry.encode(&origin.axes, map)
    }
}

macro_rules! formats {
    ($($module:ident::$format:ident),*) => {
        /// A file format that is read.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "lowercase")]
        #[non_exhaustive]
        pub enum Format { $(#[doc = stringify!($format)] $format),* }

        impl Format {
            fn name(self) -> &'static str { match self { $(Self::$format => super::$module::$format::NAME),* } }
            pub(crate) fn slices_last(self) -> bool { match self { $(Self::$format => super::$module::$format::SLICES_LAST),* } }
            pub(super) fn decode(bytes: &[u8], choice: &Choice) -> Option<Result<Image>> {
                None$(.or_else(|| super::$module::$format::recognises(bytes).then(|| super::$module::$format::decode(bytes, choice))))*
            }
            pub(super) fn encode(self, origin: &Origin, map: ArrayViewD<'_, f64>) -> Encoded {
                match self { $(Self::$format => super::$module::$format::encode(origin, map)),* }
            }
        }
    };
}

// They are tried in this order. A DICOM file may keep a TIFF header in its preamble, and any text may be a table.
formats!(npy::Npy, dicom::Dicom, png::Png, jpeg::Jpeg, fits::Fits, tiff::Tiff, nifti::Nifti, table::Table);

impl std::fmt::Display for Format {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.name())
    }
}
