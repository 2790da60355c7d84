//! Reads users' measurements and writes maps like them. Values are never rescaled or clipped.
//!
//! A format is recognised by its content. Only BART's files, which have no header, go by their name.
//! Wherever a path is taken, `FILE::NAME` picks one array of a container.

// What all formats share.
mod axes;
mod categories;
mod cells;
mod choice;
mod chunks;
mod column;
mod container;
mod foreign;
mod format;
mod geometry;
mod guard;
mod image;
mod limits;
mod maps;
mod microscope;
mod opened;
mod origin;
mod packing;
mod pairing;
mod parts;
mod samples;
mod sampling;
mod source;
mod sparse;
mod units;
mod window;

// The formats.
mod bart;
mod dicom;
mod fits;
mod hdf5;
mod jpeg;
mod mat;
mod mrc;
mod nifti;
pub mod npy;
pub(crate) mod npy_slabs;
mod npz;
mod png;
mod records;
mod table;
mod tiff;
mod xlsx;
mod zarr;

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
pub use axes::{AxesBasis, AxisKind, Role, letters};
pub use choice::{Choice, Hdu};
pub(crate) use column::{Column, Content};
use container::Container;
pub use format::Format;
pub use image::Image;
pub use limits::MAX_VALUES;
pub use maps::encode_like;
pub(crate) use maps::encode_plain;
pub(crate) use microscope::Microscope;
use opened::Opened;
pub use origin::Origin;
pub(crate) use pairing::Reference;
pub use parts::{Part, join, likely, split};
use source::Source;
pub use sparse::Csr;
pub(crate) use units::radians;

const GZIP_MAGIC: &[u8] = b"\x1f\x8b";

/// Reads the chosen part of a real array, from a file, a Zarr store, or a folder or pattern of DICOM or TIFF files.
pub fn read(path: &Path, choice: &Choice) -> Result<Image> {
    read_any(path, choice)?.real().map_err(|error| error.at(path.display()))
}

/// Reads real or complex values. A further, last axis holds the real and the imaginary part.
pub fn read_complex(path: &Path, choice: &Choice) -> Result<Image> {
    read_any(path, choice).map(Image::with_parts)
}

/// Reads values as they are stored: see [`Image::is_complex`].
pub fn read_any(path: &Path, choice: &Choice) -> Result<Image> {
    with_file(path, choice, |file, name| choice.take(file.open(name, choice)?))
}

/// Like [`read`], for a file that is already in memory.
pub fn decode(bytes: &[u8], choice: &Choice) -> Result<Image> {
    decode_any(bytes, choice)?.real()
}

/// Like [`read_complex`], for a file that is already in memory.
pub fn decode_complex(bytes: &[u8], choice: &Choice) -> Result<Image> {
    decode_any(bytes, choice).map(Image::with_parts)
}

fn decode_any(bytes: &[u8], choice: &Choice) -> Result<Image> {
    choice.take(File::recognise(Source::in_memory(bytes.to_vec()), choice)?.open(None, choice)?)
}

/// The file or folder that a path stands for, without any `::NAME`.
pub fn file_of(path: &Path) -> PathBuf {
    bart::with_extension(split(path).0)
}

/// The array as a sparse matrix, if it is stored as one.
pub fn read_sparse(path: &Path) -> Result<Option<Csr>> {
    with_file(path, &Choice::default(), |file, name| file.container().sparse(&file.source, name))
}

/// Like [`read_sparse`], for a file that is already in memory.
pub(crate) fn decode_sparse(bytes: &[u8]) -> Result<Option<Csr>> {
    let file = File::recognise(Source::in_memory(bytes.to_vec()), &Choice::default())?;
    file.container().sparse(&file.source, None)
}

/// Whether the file holds Fourier samples and says where they lie.
pub(crate) fn has_trajectory(path: &Path) -> Result<bool> {
    let ask = |file: &File, name: Option<&str>| file.container().has_trajectory(&file.source, name);
    with_file(path, &Choice::default(), ask)
}

/// The numeric arrays of a container. A format that holds one array has none to list.
pub fn contents(path: &Path) -> Result<Vec<Part>> {
    with_file(path, &Choice::default(), |file, _| file.container().contents(&file.source))
}

/// Whether `FILE::NAME` is an array that can be read. No values are read to find out.
pub fn exists(path: &Path) -> bool {
    with_file(path, &Choice::default(), |file, name| file.open(name, &Choice::default())).is_ok()
}

/// Like [`exists`], but an array that the file names and cannot give, such as a broken link, is an error.
pub fn find(path: &Path) -> Result<bool> {
    with_file(path, &Choice::default(), |file, name| match name {
        Some(name) if !file.container().names(&file.source, name)? => Ok(false),
        _ => file.open(name, &Choice::default()).map(|_| true),
    })
}

/// Whether a file or folder has this path, or any file matches it as a pattern.
pub(crate) fn is_present(path: &Path) -> bool {
    file_of(path).exists() || Source::open(&file_of(path)).is_ok()
}

/// A text that the file attaches to an array or a group, such as an HDF5 dataset's `units`. Numbers are given as
/// text, and several values are joined by commas.
pub fn attribute(path: &Path, attribute: &str) -> Result<Option<String>> {
    with_file(path, &Choice::default(), |file, name| {
        file.container().attribute(&file.source, name, attribute)
    })
}

fn with_file<T>(
    path: &Path,
    choice: &Choice,
    work: impl FnOnce(&File, Option<&str>) -> Result<T>,
) -> Result<T> {
    let name = split(path).1;
    let file = Source::open(&file_of(path)).and_then(|source| File::recognise(source, choice));
    file.and_then(|file| work(&file, name.as_deref())).map_err(|error| error.at(path.display()))
}

fn reader(format: Format) -> &'static dyn Container {
    match format {
        Format::Bart => &bart::Bart,
        Format::Npy => &npy::Npy,
        Format::Mat => &mat::Mat,
        Format::Hdf5 => &hdf5::Hdf5,
        Format::Xlsx => &xlsx::Xlsx,
        Format::Npz => &npz::Npz,
        Format::Zarr => &zarr::Zarr,
        Format::Mrc => &mrc::Mrc,
        Format::Dicom => &dicom::Dicom,
        Format::Png => &png::Png,
        Format::Jpeg => &jpeg::Jpeg,
        Format::Fits => &fits::Fits,
        Format::Tiff => &tiff::Tiff,
        Format::Nifti => &nifti::Nifti,
        Format::Table => &table::Table,
    }
}

/// Refuses an oversized array from the start of a gzip file, so that the rest need not be inflated.
fn check_claim(start: &Source, choice: &Choice) -> Result<()> {
    let mut readers = Format::ALL.iter().map(|&format| reader(format));
    let Some(packed) =
        readers.find(|reader| reader.recognises(start)).and_then(|reader| reader.packed(start))
    else {
        return Ok(());
    };
    if choice.is_whole() && choice.hdu.is_none() {
        limits::count_values(&packed.full_shape())?;
    }
    limits::check_file_size(packed.bytes() as u64)
}

/// An input whose format is known.
struct File {
    source: Source,
    format: Format,
    was_gzipped: bool,
}

impl File {
    fn recognise(mut source: Source, choice: &Choice) -> Result<Self> {
        let was_gzipped = source.start().starts_with(GZIP_MAGIC) && !bart::Bart.recognises(&source);
        if was_gzipped {
            source = source.gunzip(|start| check_claim(start, choice))?;
        }
        if source.len() == 0 && source.folder().is_none() {
            return Err(Error::bad_input("the file is empty").help("check the step that wrote it"));
        }
        source.folder().map_or(Ok(()), foreign::check_folder)?;
        let format = Format::ALL.iter().copied().find(|&format| reader(format).recognises(&source));
        // A table is whatever is left, and some foreign formats are text.
        match (format.unwrap_or(Format::Table), foreign::refusal(source.start())) {
            (Format::Table, Some(refusal)) => Err(refusal),
            (format, _) => Ok(Self { source, format, was_gzipped }),
        }
    }

    fn container(&self) -> &'static dyn Container {
        reader(self.format)
    }

    fn open(&self, name: Option<&str>, choice: &Choice) -> Result<Opened> {
        let hdu = choice.hdu.as_ref().map(Hdu::as_part);
        if hdu.is_some() && self.format != Format::Fits {
            let cause = format!("hdu applies to FITS files, and this one is read as {}", self.format);
            return Err(
                Error::bad_input(cause).help("leave hdu out; FILE::NAME picks an array of a container")
            );
        }
        if hdu.is_some() && name.is_some() && hdu.as_deref() != name {
            return Err(
                Error::bad_input("both hdu and FILE::NAME choose an HDU").help("leave one of them out")
            );
        }
        let mut opened = self.container().open(&self.source, name.or(hdu.as_deref()), choice)?;
        if let (Some(name), None) = (name, &opened.image.part) {
            let cause = format!("the file ({}) holds one array, and none named {name:?}", self.format);
            return Err(Error::bad_input(cause).help("leave out :: and what follows it"));
        }
        if self.was_gzipped {
            opened.image = opened.image.noting("wrapped in", "gzip");
        }
        Ok(opened)
    }
}
