//! An HDF5 file's numeric datasets and their attributes, with every call into the crate guarded.

use ndarray::ArrayD;
use rust_hdf5::{DatatypeMessage, H5Attribute, H5Dataset, H5File, H5Group, H5Type};
use tempfile::NamedTempFile;

use crate::error::{Error, Result};
use crate::formats::Source;
use crate::formats::guard::guarded;
use crate::formats::limits::{count_values, product, unsupported};
use crate::formats::samples::{ByteOrder, Sample, from_c_order};
use crate::formats::window::{Window, lengths, whole};

const SAVE_PLAINLY: &str = "read it with h5py and save a plain array of numbers";

pub struct File {
    pub(super) inner: H5File,
    /// An open file outlives its name, so datasets may be kept after this is gone.
    _copy: Option<NamedTempFile>,
}

pub struct Dataset {
    inner: H5Dataset,
    pub shape: Vec<usize>,
    pub sample: Sample,
    pub complex: bool,
    /// Whether a complex value has its imaginary part first.
    swapped: bool,
}

/// For what a file need not have, and whose absence changes no value.
fn optional<T>(call: impl FnOnce() -> rust_hdf5::Result<T>) -> Option<T> {
    guarded("HDF5", call).ok()
}

fn text(attribute: rust_hdf5::Result<H5Attribute>) -> rust_hdf5::Result<String> {
    Ok(attribute?.read_string()?.trim_end_matches(['\0', ' ']).to_owned())
}

fn numbers(attribute: rust_hdf5::Result<H5Attribute>) -> rust_hdf5::Result<Vec<f64>> {
    let attribute = attribute?;
    let integers =
        || Ok(attribute.read_numeric_as::<i64>()?.into_iter().map(|number| number as f64).collect());
    attribute.read_numeric_as::<f64>().or_else(|_| integers())
}

impl File {
    pub fn open(source: &Source) -> Result<Self> {
        let file = Self::open_as_it_is(source)?;
        let cause =
            |name: &String| optional(|| Ok(file.inner.dataset(name).err()))?.map(|cause| cause.to_string());
        if file.dataset_names().iter().filter_map(cause).any(|cause| cause.contains("layout message version"))
        {
            let mut bytes = source.all()?;
            if super::legacy::update(&mut bytes, file.inner.userblock_size() as usize) {
                return Self::open_as_it_is(&Source::in_memory(bytes));
            }
        }
        Ok(file)
    }

    fn open_as_it_is(source: &Source) -> Result<Self> {
        let (path, _copy) = source.on_disk()?;
        // Locks fail on many shared file systems, and nothing is written.
        Ok(Self { inner: guarded("HDF5", || H5File::options().no_locking().open(path))?, _copy })
    }

    pub fn dataset_names(&self) -> Vec<String> {
        self.inner.dataset_names().iter().map(|name| name.trim_start_matches('/').to_owned()).collect()
    }

    fn group(&self, path: &str) -> rust_hdf5::Result<H5Group> {
        if path.is_empty() { Ok(self.inner.root_group()) } else { self.inner.root_group().group(path) }
    }

    /// The names of all that a group links to, in this file or another.
    pub fn members(&self, group: &str) -> Vec<String> {
        optional(|| self.group(group)?.link_names()).unwrap_or_default()
    }

    pub fn group_text(&self, group: &str, name: &str) -> Option<String> {
        optional(|| text(self.group(group)?.attr(name)))
    }

    pub fn group_number(&self, group: &str, name: &str) -> Option<f64> {
        optional(|| numbers(self.group(group)?.attr(name)))?.pop()
    }

    /// The paths to which a dataset of at most `most` references points.
    pub fn references(&self, path: &str, most: usize) -> Vec<Option<String>> {
        let dataset =
            optional(|| self.inner.dataset(path)).filter(|dataset| product(&dataset.shape()) <= most);
        let targets = dataset.and_then(|dataset| optional(|| dataset.read_references())).unwrap_or_default();
        targets.iter().map(|target| Some(target.path()?.trim_start_matches('/').to_owned())).collect()
    }

    /// Why the object at this path cannot be opened, if it is there and is no group.
    pub fn unreadable(&self, path: &str) -> Option<Error> {
        let (group, name) = path.rsplit_once('/').unwrap_or(("", path));
        let is_there = self.members(group).iter().any(|member| member == name)
            && optional(|| self.group(path)).is_none();
        let cause = optional(|| Ok(self.inner.dataset(path).err()))?.filter(|_| is_there)?;
        Some(Error::bad_input(format!("the dataset cannot be opened: {cause}")).help(format!(
            "if it is a link, keep the file that it points to beside this one; otherwise {SAVE_PLAINLY}"
        )))
    }

    pub fn has_dataset(&self, path: &str) -> bool {
        optional(|| self.inner.dataset(path)).is_some()
    }

    pub fn dataset(&self, path: &str) -> Result<Dataset> {
        let inner = guarded("HDF5", || self.inner.dataset(path))?;
        let datatype = guarded("HDF5", || inner.datatype())?;
        let found = match &datatype {
            DatatypeMessage::Compound { size, members } => match &members[..] {
                [first, second] if first.datatype == second.datatype => {
                    let (first, second) =
                        if first.offset < second.offset { (first, second) } else { (second, first) };
                    let sample = sample_of(&first.datatype).filter(|sample| {
                        second.offset as usize == sample.size() && *size == 2 * second.offset
                    });
                    match (is_real_part(&first.name), is_real_part(&second.name)) {
                        (Some(real), Some(swapped)) if real != swapped => {
                            sample.map(|sample| (sample, true, swapped))
                        }
                        _ => None,
                    }
                }
                _ => None,
            },
            other => sample_of(other).map(|sample| (sample, false, false)),
        };
        let (sample, complex, swapped) = found.filter(|_| !inner.is_null()).ok_or_else(|| {
            unsupported(format!("the HDF5 dataset {path:?}, which holds no plain numbers,"), SAVE_PLAINLY)
        })?;
        Ok(Dataset { shape: inner.shape(), inner, sample, complex, swapped })
    }
}

fn is_real_part(member: &str) -> Option<bool> {
    match member.to_lowercase().as_str() {
        "r" | "re" | "real" => Some(true),
        "i" | "im" | "imag" | "imaginary" => Some(false),
        _ => None,
    }
}

fn sample_of(datatype: &DatatypeMessage) -> Option<Sample> {
    match *datatype {
        DatatypeMessage::FixedPoint { size, signed, .. } => {
            Sample::of(if signed { 'i' } else { 'u' }, size as usize)
        }
        DatatypeMessage::FloatingPoint { size, .. } => Sample::of('f', size as usize),
        // h5py writes booleans as an enumeration.
        DatatypeMessage::Enum { ref base, .. } => sample_of(base),
        _ => None,
    }
}

/// One stored element, as its bytes.
#[derive(Clone, Copy)]
#[repr(transparent)]
struct Element<const N: usize>([u8; N]);

impl<const N: usize> H5Type for Element<N> {
    fn hdf5_type() -> DatatypeMessage {
        DatatypeMessage::Opaque { size: N as u32, tag: String::new() }
    }

    fn element_size() -> usize {
        N
    }
}

impl Dataset {
    pub fn text(&self, name: &str) -> Option<String> {
        optional(|| text(self.inner.attr(name)))
    }

    pub fn numbers(&self, name: &str) -> Option<Vec<f64>> {
        optional(|| numbers(self.inner.attr(name)))
    }

    /// All values of a real dataset.
    pub fn list(&self) -> Result<Vec<f64>> {
        count_values(&self.shape)?;
        Ok(self.read(&whole(&self.shape))?.into_iter().collect())
    }

    /// A complex dataset has a further, last axis of parts.
    pub fn read(&self, window: &Window) -> Result<ArrayD<f64>> {
        // A chunk is inflated whole, however little of it is wanted.
        if let Some(chunk) = guarded("HDF5", || Ok::<_, String>(self.inner.chunk_dims()))? {
            count_values(&chunk)?;
        }
        let own = &window[..self.shape.len()];
        let (starts, counts) = (&own.iter().map(|range| range.start).collect::<Vec<_>>(), &lengths(own));
        let mut values = guarded("HDF5", || match (self.complex, self.sample) {
            (_, sample) if own.is_empty() => {
                let is_big = self.inner.datatype()?.contains_byte_order(rust_hdf5::ByteOrder::BigEndian);
                Ok(sample.decode(
                    &self.inner.read_raw_bytes()?,
                    if is_big { ByteOrder::Big } else { ByteOrder::Little },
                ))
            }
            (true, sample) => match sample.size() {
                1 => self.parts::<2>(starts, counts),
                2 => self.parts::<4>(starts, counts),
                4 => self.parts::<8>(starts, counts),
                _ => self.parts::<16>(starts, counts),
            },
            (_, sample) if sample.is_float() => self.inner.read_numeric_slice_as::<f64>(starts, counts),
            (_, Sample::U64) => Ok(self
                .inner
                .read_numeric_slice_as::<u64>(starts, counts)?
                .into_iter()
                .map(|value| value as f64)
                .collect()),
            _ => Ok(self
                .inner
                .read_numeric_slice_as::<i64>(starts, counts)?
                .into_iter()
                .map(|value| value as f64)
                .collect()),
        })?;
        if self.swapped {
            values.chunks_exact_mut(2).for_each(<[f64]>::reverse);
        }
        from_c_order(&counts.iter().copied().chain(self.complex.then_some(2)).collect::<Vec<_>>(), values)
    }

    fn parts<const N: usize>(&self, starts: &[usize], counts: &[usize]) -> rust_hdf5::Result<Vec<f64>> {
        let elements = self.inner.read_slice::<Element<N>>(starts, counts)?;
        let bytes: Vec<[u8; N]> = elements.into_iter().map(|element| element.0).collect();
        Ok(self.sample.decode(bytes.as_flattened(), ByteOrder::NATIVE))
    }
}
