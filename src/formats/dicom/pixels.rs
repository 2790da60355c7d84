//! A DICOM file's pixels as stored values, frame by frame with colours interleaved.

use dicom_dictionary_std::tags;

use super::codecs;
use super::dataset::{Dataset, Pixels};
use super::layout::Layout;
use super::syntax::Compression;
use crate::error::Result;
use crate::formats::limits::{count_values, damaged, span};
use crate::formats::samples::{ByteOrder, Sample, ycbcr_to_rgb};

const ITEM: &[u8] = b"\xfe\xff\x00\xe0";
const END_OF_ITEMS: &[u8] = b"\xfe\xff\xdd\xe0";

/// The number of frames, if the pixel data can hold that many.
pub fn count_frames(dataset: &Dataset<'_>, layout: &Layout) -> Result<usize> {
    let frames = dataset.count(tags::NUMBER_OF_FRAMES).unwrap_or(1).max(1);
    let count = count_values(&[frames, layout.rows, layout.columns, layout.channels])?;
    match dataset.pixels {
        Pixels::Native { bytes, .. } if bytes.len() / layout.cell.size() >= count + layout.len().max(2) => {
            Err(damaged("DICOM", format!("there are pixels for more than the {frames} frame(s) declared")))
        }
        Pixels::Native { bytes, .. } => span(bytes, 0, count * layout.cell.size()).map(|_| frames),
        Pixels::Encapsulated(items) => span(items, 0, frames * 2 * ITEM.len()).map(|_| frames),
        Pixels::Absent => Ok(frames),
    }
}

pub fn decode(dataset: &Dataset<'_>, layout: &Layout, frames: usize) -> Result<Vec<f64>> {
    let mut values = match (&dataset.pixels, dataset.syntax.compression) {
        (&Pixels::Native { bytes, in_words, .. }, _) => {
            native(bytes, in_words, dataset.syntax.order, layout, frames)?
        }
        (Pixels::Encapsulated(items), Some(compression)) => {
            let mut values = Vec::new();
            for fragments in split_frames(&fragments(items)?, frames)? {
                values.extend(codecs::decode(compression, &fragments.concat(), layout)?);
            }
            values
        }
        _ => return Err(damaged("DICOM", "the pixel data do not match the transfer syntax")),
    };
    // The decoder of lossy JPEG has done this already.
    if layout.photometric == "YBR_FULL" && dataset.syntax.compression != Some(Compression::Jpeg) {
        ycbcr_to_rgb(&mut values);
    }
    Ok(values)
}

fn native(
    bytes: &[u8],
    in_words: bool,
    order: ByteOrder,
    layout: &Layout,
    frames: usize,
) -> Result<Vec<f64>> {
    let count = frames * layout.len();
    let mut values = if order == ByteOrder::Big && in_words && layout.cell == Sample::U8 {
        // Each word holds two pixels, the first in its low byte.
        let words = span(bytes, 0, count.next_multiple_of(2))?;
        (0..count).map(|index| words[index ^ 1].into()).collect()
    } else {
        layout.cell.decode_image(bytes, 0, &[count], order)?
    };
    if !layout.cell.is_float() {
        values.iter_mut().for_each(|value| *value = layout.integer(*value as i64, layout.bits_stored));
    }
    if layout.planar && layout.channels > 1 {
        let (channels, pixels) = (layout.channels, layout.rows * layout.columns);
        let frames = values.chunks(layout.len());
        values = frames
            .flat_map(|frame| {
                (0..frame.len()).map(move |index| frame[index % channels * pixels + index / channels])
            })
            .collect();
    }
    Ok(values)
}

/// The items that follow the offset table.
fn fragments(mut rest: &[u8]) -> Result<Vec<&[u8]>> {
    let mut items = Vec::new();
    while rest.starts_with(ITEM) {
        let item = span(rest, 8, ByteOrder::Little.unsigned(rest, 4, 4)?)?;
        rest = &rest[8 + item.len()..];
        items.push(item);
    }
    if items.len() < 2 || !rest.starts_with(END_OF_ITEMS) {
        return Err(damaged("DICOM", "the compressed pixel data are incomplete"));
    }
    Ok(items.split_off(1))
}

/// A frame may span several fragments. The offset table may be empty, so a frame is known by its first marker.
fn split_frames<'a>(fragments: &'a [&'a [u8]], frames: usize) -> Result<Vec<&'a [&'a [u8]]>> {
    let starts_frame = |fragment: &[u8]| {
        let markers: [&[u8]; 3] = [b"\xff\xd8\xff", b"\xff\x4f\xff\x51", b"\0\0\0\x0cjP"];
        fragments.len() == frames || frames > 1 && markers.iter().any(|marker| fragment.starts_with(marker))
    };
    let found: Vec<_> = fragments.chunk_by(|_, next| !starts_frame(next)).collect();
    if found.len() != frames {
        return Err(damaged("DICOM", format!("{frames} frames are declared, and there are {}", found.len())));
    }
    Ok(found)
}
