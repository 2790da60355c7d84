//! DICOM's transfer syntaxes, and one frame's decompression under each.

use jpeg2k::{DecodeParameters, DumpImage};

use super::layout::Layout;
use super::syntax::{Compression, DECOMPRESS_IT};
use crate::error::{Error, Result};
use crate::formats::guard::guarded;
use crate::formats::jpeg;
use crate::formats::limits::{check_ratio, damaged, unsupported};
use crate::formats::samples::ByteOrder;

/// One frame's stored values.
pub fn decode(compression: Compression, stream: &[u8], layout: &Layout) -> Result<Vec<f64>> {
    let values = match compression {
        Compression::Rle => run_lengths(stream, layout)?,
        Compression::Jpeg | Compression::LosslessJpeg => from_jpeg(stream, layout)?,
        Compression::JpegLs => from_jpeg_ls(stream, layout)?,
        Compression::Jpeg2000 => from_jpeg_2000(stream, layout)?,
    };
    if values.len() == layout.len() { Ok(values) } else { Err(wrong_size()) }
}

fn wrong_size() -> Error {
    damaged("DICOM", "a compressed frame does not have the size that the header gives")
}

/// These codecs know no sign. An unsigned value is left whole, since lossy coding may overshoot.
fn with_sign(layout: &Layout, value: f64) -> f64 {
    if layout.signed { layout.integer(value as i64, layout.bits_stored) } else { value }
}

fn from_jpeg(stream: &[u8], layout: &Layout) -> Result<Vec<f64>> {
    let is_rgb =
        layout.photometric == "RGB" && !stream.get(6..).is_some_and(|rest| rest.starts_with(b"JFIF"));
    let (shape, _, values) = jpeg::decode_stream(stream, is_rgb)?;
    if shape != [layout.rows, layout.columns, layout.channels] {
        return Err(wrong_size());
    }
    Ok(values.into_iter().map(|value| with_sign(layout, value)).collect())
}

fn from_jpeg_ls(stream: &[u8], layout: &Layout) -> Result<Vec<f64>> {
    if layout.channels > 1 {
        return Err(unsupported("DICOM in colour JPEG-LS", DECOMPRESS_IT));
    }
    let (cells, _, _) =
        guarded("JPEG-LS", || jpegls::decode(stream, layout.columns as u32, layout.rows as u32))?;
    Ok(cells.into_iter().map(|cell| with_sign(layout, cell.into())).collect())
}

fn from_jpeg_2000(stream: &[u8], layout: &Layout) -> Result<Vec<f64>> {
    let strict = DecodeParameters::new().strict(true);
    let frame = guarded("JPEG 2000", || DumpImage::from_bytes_with(stream, strict))?;
    let fits = |image: &jpeg2k::Image| {
        let mut sizes =
            image.components().iter().map(|plane| (plane.height() as usize, plane.width() as usize));
        sizes.len() == layout.channels && sizes.all(|size| size == (layout.rows, layout.columns))
    };
    if !fits(&frame.img) {
        return Err(wrong_size());
    }
    guarded("JPEG 2000", || frame.decode())?;
    // A palette in the stream can change the components while decoding.
    if !fits(&frame.img) {
        return Err(wrong_size());
    }
    let planes = frame.img.components();
    // Where the stream and the header disagree on the sign, the header is right.
    let pixel = |index: usize| {
        planes.iter().map(move |plane| layout.integer(plane.data()[index].into(), plane.precision()))
    };
    Ok((0..layout.rows * layout.columns).flat_map(pixel).collect())
}

/// After a table of 16 words, one PackBits segment for each byte of each channel, the highest byte first.
fn run_lengths(stream: &[u8], layout: &Layout) -> Result<Vec<f64>> {
    let word = |index: usize| ByteOrder::Little.unsigned(stream, 4 * index, 4);
    let (size, segments) = (layout.cell.size(), layout.cell.size() * layout.channels);
    if word(0)? != segments {
        return Err(wrong_size());
    }
    check_ratio(layout.len() * size, stream.len(), 64)?;
    let mut cells = vec![0_i64; layout.len()];
    for segment in 0..segments {
        let end = if segment + 1 < segments { word(segment + 2)? } else { stream.len() };
        let packed = stream.get(word(segment + 1)?..end);
        let bytes = packed
            .and_then(|packed| unpack_bits(packed, layout.rows * layout.columns))
            .ok_or_else(wrong_size)?;
        let channel = cells.iter_mut().skip(segment / size).step_by(layout.channels);
        channel.zip(bytes).for_each(|(cell, byte)| *cell = *cell << 8 | i64::from(byte));
    }
    Ok(cells.into_iter().map(|cell| layout.integer(cell, layout.bits_stored)).collect())
}

fn unpack_bits(mut packed: &[u8], count: usize) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(count);
    while bytes.len() < count {
        let code = usize::from(*packed.split_off_first()?);
        match code {
            ..128 => bytes.extend(packed.split_off(..=code)?),
            128 => {}
            _ => bytes.resize(bytes.len() + 257 - code, *packed.split_off_first()?),
        }
    }
    Some(bytes)
}
