//! JPEG: baseline, progressive and lossless. Pixels stay in stored order, whatever Exif says.

use jpeg_decoder::Decoder;

use super::guard::guarded;
use super::limits::{check_ratio, count_values, damaged, unsupported};
use super::samples::{ByteOrder, Sample};
use super::tiff::Calibration;
use super::{Choice, Container, Format, Image};
use crate::error::Result;

/// Each block of 8×8 pixels takes at least one bit.
const BEST_PIXELS_PER_BYTE: usize = 512;

pub(super) struct Jpeg;

impl Container for Jpeg {
    const NAME: &str = "JPEG";
    const MAGIC: &[u8] = b"\xff\xd8\xff";

    fn decode(bytes: &[u8], _: &Choice) -> Result<Image> {
        let (shape, sample, values) = decode_stream(Decoder::new(bytes), bytes.len())?;
        density(bytes).unwrap_or_default().picture(Format::Jpeg, shape, values, sample)
    }
}

/// The rows, columns and channels of a stream of `length` bytes, its sample type, and its values.
pub(super) fn decode_stream(
    mut decoder: Decoder<&[u8]>,
    length: usize,
) -> Result<([usize; 3], Sample, Vec<f64>)> {
    let header = guarded("JPEG", || match decoder.read_info() {
        Ok(()) => Ok(Ok(decoder.info())),
        Err(jpeg_decoder::Error::Unsupported(feature)) => Ok(Err(feature)),
        Err(cause) => Err(cause),
    })?;
    let info = header
        .map_err(|feature| {
            unsupported(format!("JPEG with {feature:?}"), "decompress the image with another tool")
        })?
        .ok_or_else(|| damaged("JPEG", "it has no frame header"))?;
    let channels = match info.pixel_format.pixel_bytes() {
        1 | 2 => 1,
        channels => channels,
    };
    let shape = [info.height.into(), info.width.into(), channels];
    let count = count_values(&shape)?;
    check_ratio(count / channels, length, BEST_PIXELS_PER_BYTE)?;
    let pixels = guarded("JPEG", || decoder.decode())?;
    let sample = if pixels.len() == count { Sample::U8 } else { Sample::U16 };
    Ok((shape, sample, sample.decode(&pixels, ByteOrder::NATIVE)))
}

/// The pixel density in the JFIF segment, which comes first if there is one.
fn density(bytes: &[u8]) -> Option<Calibration> {
    let &[_, _, unit, x_high, x_low, y_high, y_low] = bytes.get(6..18)?.strip_prefix(b"JFIF\0")? else {
        return None;
    };
    let per_unit = |high, low| [u16::from_be_bytes([high, low]).into(), 1];
    // JFIF numbers none, inch and centimetre from 0, and TIFF from 1.
    Some(Calibration::from_resolution(per_unit(x_high, x_low), per_unit(y_high, y_low), u16::from(unit) + 1))
}
