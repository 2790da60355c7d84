//! A dataset of numbers, and the values that its own file holds.

use ndarray::ArrayD;
use rust_hdf5::{DatatypeMessage, FillValue, H5Dataset, H5Type};

use super::file::{File, optional};
use super::filters;
use crate::error::{Error, Result};
use crate::formats::Source;
use crate::formats::chunks::{Stored, each_chunk, part_mut};
use crate::formats::guard::guarded;
use crate::formats::limits::{check_file_size, count_values, unsupported};
use crate::formats::samples::{ByteOrder, Sample, from_c_order};
use crate::formats::window::{Packed, Window, lengths};

pub const SAVE_PLAINLY: &str = "read it with h5py and save a plain array of numbers";
/// Finding more chunks than these takes longer than anyone would wait for so few values.
const MAX_CHUNKS: usize = 1 << 22;

pub struct Dataset {
    pub(super) inner: H5Dataset,
    /// The file that holds it, and its path there.
    pub file: File,
    pub path: String,
    pub shape: Vec<usize>,
    pub sample: Sample,
    order: ByteOrder,
    pub complex: bool,
    /// Whether a complex value has its imaginary part first.
    swapped: bool,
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
    pub fn open(file: &File, name: &str) -> Result<Self> {
        let refuse = |cause: String| {
            Error::bad_input(format!("the dataset {name:?} cannot be opened: {cause}")).help(SAVE_PLAINLY)
        };
        let (file, path) = file.resolve(name)?.ok_or_else(|| refuse("nothing has that name".to_owned()))?;
        let inner = guarded("HDF5", || Ok::<_, String>(file.inner.dataset(&path)))?
            .map_err(|cause| refuse(cause.to_string()))?;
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
            unsupported(format!("the HDF5 dataset {name:?}, which holds no plain numbers,"), SAVE_PLAINLY)
        })?;
        let is_big = datatype.contains_byte_order(rust_hdf5::ByteOrder::BigEndian);
        let order = if is_big { ByteOrder::Big } else { ByteOrder::Little };
        Ok(Self { shape: inner.shape(), inner, file, path, sample, order, complex, swapped })
    }

    /// Values of this dataset's type, in C order.
    pub(super) fn packed(&self, shape: &[usize]) -> Packed {
        Packed { complex: self.complex, ..Packed::new(0, shape, self.sample, self.order) }
    }

    /// With the real part first.
    pub(super) fn in_order(&self, mut values: ArrayD<f64>) -> ArrayD<f64> {
        if self.swapped {
            values.rows_mut().into_iter().for_each(|mut parts| parts.swap(0, 1));
        }
        values
    }

    /// What HDF5 gives for a window in which nothing was written.
    pub(super) fn filled(&self, window: &Window) -> ArrayD<f64> {
        let mut values = ArrayD::zeros(lengths(window));
        if let Some(FillValue::UserDefined(bytes)) = optional(|| self.inner.fill_value()) {
            let fill = self.sample.decode(&bytes, self.order);
            values.iter_mut().zip(fill.iter().cycle()).for_each(|(value, fill)| *value = *fill);
        }
        self.in_order(values)
    }

    /// A complex dataset has a further, last axis of parts.
    pub(super) fn read_own(&self, window: &Window) -> Result<Stored> {
        // The crate swaps no bytes within a record.
        let is_raw = self.complex && self.order == ByteOrder::Big || self.shape.is_empty();
        let Some(chunk) = guarded("HDF5", || Ok::<_, String>(self.inner.chunk_dims()))? else {
            let packed = self.packed(&self.shape);
            let values = if is_raw {
                check_file_size(packed.bytes() as u64)?;
                let bytes = Source::in_memory(guarded("HDF5", || self.inner.read_raw_bytes())?);
                self.in_order(packed.read(&bytes, window)?)
            } else {
                self.by_crate(window)?
            };
            let first = |values: &ArrayD<f64>| values.first().map(|value| value.to_bits());
            let found = first(&values);
            let is_written = |_: &[usize]| {
                Ok(found != first(&self.filled(window)) || !self.file.has_unwritten(packed.bytes())?)
            };
            return Stored::in_chunks(values, each_chunk(window, &self.shape, 1)?, self.complex, is_written);
        };
        // A chunk is inflated whole, however little of it is wanted.
        count_values(&chunk)?;
        let (chunks, filters) =
            (each_chunk(window, &chunk, MAX_CHUNKS)?, guarded("HDF5", || self.inner.filters())?);
        let explain = |error| filters::lacking(&filters).unwrap_or(error);
        let values = if is_raw || filters::needs_us(&filters) {
            let (mut values, packed) = (self.filled(window), self.packed(&chunk));
            for part in chunks {
                let Some((bytes, skipped)) = self.chunk(&part.place)? else { continue };
                let bytes = filters::undo(&filters, bytes, skipped, packed.bytes()).map_err(explain)?;
                let found = packed.read(&Source::in_memory(bytes), &part.in_chunk)?;
                part_mut(&mut values, &part.in_window).assign(&self.in_order(found));
            }
            values
        } else {
            self.by_crate(window).map_err(explain)?
        };
        Stored::in_chunks(values, each_chunk(window, &chunk, MAX_CHUNKS)?, self.complex, |place| {
            Ok(self.chunk(place)?.is_some())
        })
    }

    /// A chunk's bytes as they are stored, and a bit for each filter that it skipped.
    fn chunk(&self, place: &[usize]) -> Result<Option<(Vec<u8>, u32)>> {
        guarded("HDF5", || match self.inner.read_chunk_raw_at(place) {
            Err(cause) if cause.to_string().ends_with("has not been written") => Ok(None),
            found => found.map(Some),
        })
    }

    fn by_crate(&self, window: &Window) -> Result<ArrayD<f64>> {
        let own = &window[..self.shape.len()];
        let (starts, counts) = (&own.iter().map(|range| range.start).collect::<Vec<_>>(), &lengths(own));
        let values = guarded("HDF5", || match (self.complex, self.sample) {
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
        from_c_order(&lengths(window), values).map(|values| self.in_order(values))
    }

    fn parts<const N: usize>(&self, starts: &[usize], counts: &[usize]) -> rust_hdf5::Result<Vec<f64>> {
        let elements = self.inner.read_slice::<Element<N>>(starts, counts)?;
        let bytes: Vec<[u8; N]> = elements.into_iter().map(|element| element.0).collect();
        Ok(self.sample.decode(bytes.as_flattened(), ByteOrder::NATIVE))
    }
}
