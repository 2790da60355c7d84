//! NumPy's `.npy` files: any real dtype, either byte order, C or Fortran order.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use ndarray::{ArrayD, ArrayViewD, Axis};

use super::limits::{damaged, read_file, span, unsupported};
use super::samples::{ByteOrder, Sample, from_c_order, from_fortran_order};
use super::{AxisKind, Choice, Container, Format, Image};
use crate::error::Result;

const MAGIC: &[u8] = b"\x93NUMPY";

const REMEDY: &str = "save a plain array of real numbers, such as array.astype(float) or abs(array)";

/// NumPy itself allows no more.
const MAX_AXES: usize = 64;

/// Reads a `.npy` file of any real dtype into a C-order array.
pub fn read(path: &Path) -> Result<ArrayD<f64>> {
    let image = read_file(path).and_then(|bytes| Npy::decode(&bytes, &Choice::default()));
    image.map(|image| image.values).map_err(|error| error.at(path.display()))
}

/// Writes `values` as little-endian `f64` in C order.
pub fn write(out: impl Write, values: ArrayViewD<'_, f64>) -> io::Result<()> {
    let mut out = BufWriter::new(out);
    out.write_all(&header("<f8", values.shape()))?;
    values.iter().try_for_each(|value| out.write_all(&value.to_le_bytes()))?;
    out.flush()
}

/// All that comes before the values of a C-order array.
pub(crate) fn header(dtype: &str, shape: &[usize]) -> Vec<u8> {
    let lengths: String = shape.iter().map(|length| format!("{length},")).collect();
    let text = format!("{{'descr': '{dtype}', 'fortran_order': False, 'shape': ({lengths}), }}");
    // The data start at a multiple of 64 bytes, so that the file can be memory-mapped.
    let preamble = MAGIC.len() + 4;
    let padded = (preamble + text.len() + 1).next_multiple_of(64) - preamble;
    [
        MAGIC,
        &[1, 0],
        &(padded as u16).to_le_bytes(),
        format!("{text:width$}\n", width = padded - 1).as_bytes(),
    ]
    .concat()
}

/// Reads real or complex values. A further, last axis holds the real and the imaginary part.
pub(crate) fn read_complex(path: &Path) -> Result<Image> {
    read_file(path).and_then(|bytes| decode_complex(&bytes)).map_err(|error| error.at(path.display()))
}

/// Like `read_complex`, for a file that is already in memory.
pub fn decode_complex(bytes: &[u8]) -> Result<Image> {
    let mut values = Header::parse(bytes)?.values(bytes)?;
    let last = Axis(values.ndim() - 1);
    if values.len_of(last) == 1 {
        values.append(last, ArrayD::zeros(values.shape()).view()).expect("one shape");
    }
    let axes = [vec![AxisKind::Space; last.index()], vec![AxisKind::Channel]].concat();
    Ok(Image::new(Format::Npy, values.as_standard_layout().into_owned(), axes, "complex"))
}

pub(super) struct Npy;

impl Container for Npy {
    const NAME: &str = "NumPy";
    const MAGIC: &[u8] = MAGIC;

    fn decode(bytes: &[u8], _: &Choice) -> Result<Image> {
        let header = Header::parse(bytes)?;
        if header.parts == 2 {
            let remedy = format!("for k-space data, set operator.kind = \"fourier\"; otherwise {REMEDY}");
            return Err(unsupported("a complex NumPy dtype", &remedy));
        }
        let (rank, stored) = (header.shape.len(), header.sample.describe(header.order));
        let values = header.values(bytes)?.remove_axis(Axis(rank));
        Ok(Image::new(Format::Npy, values, vec![AxisKind::Space; rank], stored))
    }
}

struct Header {
    shape: Vec<usize>,
    sample: Sample,
    order: ByteOrder,
    /// The numbers in a value: 2 if it is complex.
    parts: usize,
    fortran: bool,
    start: usize,
}

impl Header {
    fn parse(bytes: &[u8]) -> Result<Self> {
        let (header, start) = split_header(bytes)?;
        let (sample, order, parts) = dtype(field(header, "descr")?)?;
        let fortran = match field(header, "fortran_order")? {
            flag if flag.starts_with("True") || flag.starts_with("False") => flag.starts_with("True"),
            _ => return Err(damaged("NumPy", "fortran_order is neither True nor False")),
        };
        Ok(Self { shape: shape(field(header, "shape")?)?, sample, order, parts, fortran, start })
    }

    /// With a further, last axis for the parts of a value.
    fn values(&self, bytes: &[u8]) -> Result<ArrayD<f64>> {
        let mut shape = [&self.shape[..], &[self.parts]].concat();
        let samples = self.sample.decode_image(bytes, self.start, &shape, self.order)?;
        if !self.fortran {
            return from_c_order(&shape, samples);
        }
        shape.rotate_right(1);
        Ok(from_fortran_order(&shape, samples)?
            .permuted_axes((1..shape.len()).chain([0]).collect::<Vec<_>>()))
    }
}

/// The header's text, and where the data start.
fn split_header(bytes: &[u8]) -> Result<(&str, usize)> {
    if !bytes.starts_with(MAGIC) {
        return Err(
            damaged("NumPy", "it does not start as a .npy file does").help("write it with numpy.save")
        );
    }
    let length_size = match span(bytes, MAGIC.len(), 2)?[0] {
        1 => 2,
        2 | 3 => 4,
        version => {
            return Err(unsupported(format!("version {version} of .npy"), "write the file with numpy.save"));
        }
    };
    let length = ByteOrder::Little.unsigned(bytes, 8, length_size)?;
    let start = 8 + length_size;
    let text = str::from_utf8(span(bytes, start, length)?)
        .map_err(|_| damaged("NumPy", "its header is not text"))?;
    Ok((text, start + length))
}

/// The header's text from the value of `key` onwards.
fn field<'a>(header: &'a str, key: &str) -> Result<&'a str> {
    let value = header.split_once(key).and_then(|(_, rest)| rest.split_once(':'));
    value
        .map(|(_, value)| value.trim_start())
        .ok_or_else(|| damaged("NumPy", format!("its header has no {key}")))
}

fn dtype(text: &str) -> Result<(Sample, ByteOrder, usize)> {
    let quoted = text.strip_prefix(['\'', '"']).and_then(|rest| rest.split(['\'', '"']).next());
    let name = quoted.ok_or_else(|| unsupported("a structured NumPy dtype", REMEDY))?;
    let sample = match name.trim_start_matches(['<', '>', '|', '=']) {
        "b1" | "u1" => Sample::U8,
        "i1" => Sample::I8,
        "u2" => Sample::U16,
        "i2" => Sample::I16,
        "u4" => Sample::U32,
        "i4" => Sample::I32,
        "u8" => Sample::U64,
        "i8" => Sample::I64,
        "f2" => Sample::F16,
        "f4" | "c8" => Sample::F32,
        "f8" | "c16" => Sample::F64,
        _ => return Err(unsupported(format!("the NumPy dtype {name:?}"), REMEDY)),
    };
    Ok((
        sample,
        if name.starts_with('>') { ByteOrder::Big } else { ByteOrder::Little },
        1 + usize::from(name.contains('c')),
    ))
}

fn shape(text: &str) -> Result<Vec<usize>> {
    let malformed = || damaged("NumPy", "its shape is not a short tuple of lengths");
    let (inside, _) = text.strip_prefix('(').and_then(|rest| rest.split_once(')')).ok_or_else(malformed)?;
    // Python 2 wrote long integers with an L.
    let lengths =
        inside.trim().split_terminator(',').map(|length| length.trim().trim_end_matches('L').parse().ok());
    lengths.collect::<Option<Vec<usize>>>().filter(|shape| shape.len() <= MAX_AXES).ok_or_else(malformed)
}
