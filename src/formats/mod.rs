//! Reads users' measurements and writes maps like them. Values are never rescaled or clipped.
//!
//! A format is recognised by its content; the file's name plays no part.

mod choice;
mod container;
mod dicom;
mod fits;
mod guard;
mod image;
mod jpeg;
mod limits;
mod nifti;
pub mod npy;
pub(crate) mod npy_slabs;
mod origin;
mod png;
mod samples;
mod table;
mod tiff;

use std::io::Read;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use crate::error::{Error, Result};
pub use choice::{Choice, Hdu};
use container::Container;
pub use container::Format;
pub use image::{AxisKind, Image};
pub use limits::MAX_VALUES;
use limits::{MAX_FILE_BYTES, damaged, unsupported};
pub use origin::{Origin, encode_like};

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";
const USE_A_KNOWN_FORMAT: &str =
    "save the image as NumPy (.npy), TIFF, PNG, JPEG, NIfTI, DICOM, FITS or a text table";

/// Formats that users may well bring, so that the refusal can name them.
const FOREIGN: [(&[u8], &str); 9] = [
    (b"PK\x03\x04", "a ZIP archive (such as .npz or .xlsx)"),
    (b"\x89HDF", "HDF5"),
    (b"MATLAB", "a MATLAB file"),
    (b"NRRD", "NRRD"),
    (b"GIF8", "GIF"),
    (b"RIFF", "a RIFF file (such as WebP or AVI)"),
    (b"%PDF", "PDF"),
    (b"\0\0\0\x0cjP  ", "JPEG 2000 outside DICOM"),
    (b"\xd0\xcf\x11\xe0", "an Office document (such as .xls)"),
];

/// Reads the chosen part of the file at `path`, or of the DICOM series in that folder.
pub fn read(path: &Path, choice: &Choice) -> Result<Image> {
    let whole = if path.is_dir() {
        dicom::read_series(path)
    } else {
        limits::read_file(path).and_then(|bytes| decode_whole(&bytes, choice))
    };
    whole.and_then(|image| choice.apply(image)).map_err(|error| error.at(path.display()))
}

/// Like [`read`], for a file that is already in memory.
pub fn decode(bytes: &[u8], choice: &Choice) -> Result<Image> {
    choice.apply(decode_whole(bytes, choice)?)
}

fn decode_whole(bytes: &[u8], choice: &Choice) -> Result<Image> {
    if bytes.starts_with(GZIP_MAGIC) {
        Ok(decode_plain(&gunzip(bytes)?, choice)?.noting("wrapped in", "gzip"))
    } else {
        decode_plain(bytes, choice)
    }
}

fn decode_plain(bytes: &[u8], choice: &Choice) -> Result<Image> {
    match FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic) && !dicom::Dicom::recognises(bytes)) {
        _ if bytes.is_empty() => {
            Err(Error::bad_input("the file is empty").help("check the step that wrote it"))
        }
        Some((_, name)) => Err(unsupported(name, USE_A_KNOWN_FORMAT)),
        None => Format::decode(bytes, choice).ok_or_else(unknown_format)?,
    }
}

fn unknown_format() -> Error {
    Error::bad_input("the file is in no format that ipula reads").help(USE_A_KNOWN_FORMAT)
}

fn gunzip(packed: &[u8]) -> Result<Vec<u8>> {
    let mut stream = MultiGzDecoder::new(packed);
    let mut bytes = Vec::new();
    let mut inflate = |most: u64, bytes: &mut Vec<u8>| {
        stream.by_ref().take(most).read_to_end(bytes).map_err(|cause| damaged("gzip", cause))
    };
    // An oversized volume is refused from its header, before gigabytes are inflated.
    inflate(1024, &mut bytes)?;
    if nifti::Nifti::recognises(&bytes) {
        nifti::check_size(&bytes)?;
    }
    inflate(MAX_FILE_BYTES, &mut bytes)?;
    limits::check_file_size(bytes.len() as u64)?;
    Ok(bytes)
}
