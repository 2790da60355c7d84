//! NumPy's `.npy` files: any real dtype, either byte order, C or Fortran order.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use ndarray::{ArrayD, ArrayViewD, Axis};

use super::limits::{damaged, read_file, span, unsupported};
use super::samples::{ByteOrder, Sample, from_c_order, from_fortran_order};
use super::{AxisKind, Format, Image};
use crate::error::Result;

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// NumPy itself allows no more.
const MAX_AXES: usize = 64;

/// Reads a `.npy` file of any real dtype into a C-order array.
pub fn read(path: &Path) -> Result<ArrayD<f64>> {
    let image = read_file(path).and_then(|bytes| decode(&bytes));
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

pub(crate) fn decode_complex(bytes: &[u8]) -> Result<Image> {
    let (header, start) = split_header(bytes)?;
    let descr = field(header, "descr")?;
    let name = descr.get(1..).and_then(|rest| rest.split(['\'', '"']).next()).unwrap_or_default();
    let sample = match name.trim_start_matches(['<', '>', '=']) {
        "c8" => Sample::F32,
        "c16" => Sample::F64,
        _ => {
            let real = decode(bytes)?.values;
            let parts = ndarray::stack(Axis(real.ndim()), &[real.view(), ArrayD::zeros(real.shape()).view()]);
            return Ok(of_parts(parts.expect("one shape")));
        }
    };
    let order = if name.starts_with('>') { ByteOrder::Big } else { ByteOrder::Little };
    let shape = shape(field(header, "shape")?)?;
    let whole = [&shape[..], &[2]].concat();
    let samples = sample.decode_image(bytes, start, &whole, order)?;
    if field(header, "fortran_order")?.starts_with("True") {
        let parts_first = from_fortran_order(&[&[2], &shape[..]].concat(), samples)?;
        return Ok(of_parts(parts_first.permuted_axes((1..whole.len()).chain([0]).collect::<Vec<_>>())));
    }
    Ok(of_parts(from_c_order(&whole, samples)?))
}

fn of_parts(values: ArrayD<f64>) -> Image {
    let axes = [vec![AxisKind::Space; values.ndim() - 1], vec![AxisKind::Channel]].concat();
    Image::new(Format::Npy, values.as_standard_layout().into_owned(), axes, "complex")
}

pub(super) fn decode(bytes: &[u8]) -> Result<Image> {
    let (header, start) = split_header(bytes)?;
    let (sample, order) = dtype(field(header, "descr")?)?;
    let shape = shape(field(header, "shape")?)?;
    let arrange = match field(header, "fortran_order")? {
        flag if flag.starts_with("True") => from_fortran_order,
        flag if flag.starts_with("False") => from_c_order,
        _ => return Err(damaged("NumPy", "fortran_order is neither True nor False")),
    };
    let values = arrange(&shape, sample.decode_image(bytes, start, &shape, order)?)?;
    Ok(Image::new(Format::Npy, values, vec![AxisKind::Space; shape.len()], sample.describe(order)))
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

fn dtype(text: &str) -> Result<(Sample, ByteOrder)> {
    const REMEDY: &str = "save a plain array of real numbers, such as array.astype(float) or abs(array)";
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
        "f4" => Sample::F32,
        "f8" => Sample::F64,
        code if code.starts_with('c') => {
            return Err(unsupported(
                format!("the complex NumPy dtype {name:?}"),
                &format!("for k-space data, set operator.kind = \"fourier\"; otherwise {REMEDY}"),
            ));
        }
        _ => return Err(unsupported(format!("the NumPy dtype {name:?}"), REMEDY)),
    };
    Ok((sample, if name.starts_with('>') { ByteOrder::Big } else { ByteOrder::Little }))
}

fn shape(text: &str) -> Result<Vec<usize>> {
    let malformed = || damaged("NumPy", "its shape is not a short tuple of lengths");
    let (inside, _) = text.strip_prefix('(').and_then(|rest| rest.split_once(')')).ok_or_else(malformed)?;
    // Python 2 wrote long integers with an L.
    let lengths =
        inside.trim().split_terminator(',').map(|length| length.trim().trim_end_matches('L').parse().ok());
    lengths.collect::<Option<Vec<usize>>>().filter(|shape| shape.len() <= MAX_AXES).ok_or_else(malformed)
}

#[cfg(test)]
mod tests {
    use ndarray::{arr0, array};
    use ndarray_npy::ReadNpyExt;

    use super::*;

    fn file(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let header = format!("{{'descr': '{descr}', 'fortran_order': {fortran}, 'shape': {shape}, }}\n");
        [MAGIC, &[1, 0], &(header.len() as u16).to_le_bytes(), header.as_bytes(), data].concat()
    }

    #[test]
    fn written_arrays_read_back_here_and_in_another_reader() {
        let turned = array![[1.5, -2.0, 3.0], [4.0, 1e300, 6.0]].reversed_axes().into_dyn();
        for values in [turned, array![1.0].into_dyn(), arr0(2.0).into_dyn()] {
            let mut bytes = Vec::new();
            write(&mut bytes, values.view()).unwrap();
            assert_eq!((bytes.len() - 8 * values.len()) % 64, 0);
            assert_eq!(decode(&bytes).unwrap().values, values);
            assert_eq!(ArrayD::<f64>::read_npy(&bytes[..]).unwrap(), values);
        }
    }

    #[test]
    fn each_dtype_keeps_its_value() {
        let cases: [(&str, &[u8], f64); 8] = [
            ("|b1", &[1], 1.0),
            ("|i1", &[0xfe], -2.0),
            (">u2", &[1, 2], 258.0),
            ("<i4", &(-70_000_i32).to_le_bytes(), -70_000.0),
            (">i8", &(-5_i64).to_be_bytes(), -5.0),
            ("<f2", &[0x00, 0xc1], -2.5),
            (">f2", &[0, 1], 2_f64.powi(-24)),
            (">f4", &0.25_f32.to_be_bytes(), 0.25),
        ];
        for (descr, data, expected) in cases {
            assert_eq!(decode(&file(descr, "False", "(1,)", data)).unwrap().values[[0]], expected, "{descr}");
        }
    }

    #[test]
    fn fortran_order_becomes_c_order() {
        let values = decode(&file("|u1", "True", "(2, 3)", &[1, 4, 2, 5, 3, 6])).unwrap().values;
        assert_eq!(values.as_slice().unwrap(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    }

    #[test]
    fn complex_values_keep_their_parts_in_either_order() {
        let data: Vec<u8> = (0..8_u8).flat_map(|value| f32::from(value).to_be_bytes()).collect();
        let read = |fortran| decode_complex(&file(">c8", fortran, "(2, 2)", &data)).unwrap().values;
        assert_eq!(read("False").as_slice().unwrap(), [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        assert_eq!(read("True").as_slice().unwrap(), [0.0, 1.0, 4.0, 5.0, 2.0, 3.0, 6.0, 7.0]);
    }

    #[test]
    fn impossible_headers_are_refused_with_their_cause() {
        for (descr, shape, cause) in [
            ("<f8", "(99999999999, 99999999999)", "maximum"),
            ("<f8", "(512, 512, 512)", "truncated"),
            ("<f8", "(0, 3)", "empty"),
            ("<c8", "(1,)", "complex"),
        ] {
            let error = decode(&file(descr, "False", shape, &[0; 8])).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
