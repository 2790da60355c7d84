//! A DICOM file's pixels as stored values, frame by frame with colours interleaved.

use std::fmt::{self, Display};

use dicom_dictionary_std::tags;

use super::codecs::{self, Compression};
use super::dataset::{Dataset, Pixels};
use crate::error::{Error, Result};
use crate::formats::limits::{count_values, damaged, span, unsupported};
use crate::formats::samples::{ByteOrder, Sample, ycbcr_to_rgb};

const CONVERT_IT: &str = "read it with pydicom and save the array as .npy";
const ITEM: &[u8] = b"\xfe\xff\x00\xe0";
const END_OF_ITEMS: &[u8] = b"\xfe\xff\xdd\xe0";

pub struct Layout {
    pub rows: usize,
    pub columns: usize,
    pub channels: usize,
    pub photometric: String,
    /// The cell that holds a value. An integer cell is unsigned here, whatever the value's sign.
    pub cell: Sample,
    pub bits_stored: u32,
    pub signed: bool,
    planar: bool,
}

impl Display for Layout {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let class = if self.cell.is_float() {
            "float"
        } else if self.signed {
            "int"
        } else {
            "uint"
        };
        write!(out, "{class}{}, {}", self.bits_stored, self.photometric)
    }
}

impl Layout {
    pub fn of(dataset: &Dataset<'_>) -> Result<Self> {
        let required =
            |tag, name| dataset.count(tag).ok_or_else(|| damaged("DICOM", format!("{name} is missing")));
        let cell = match dataset.pixels {
            Pixels::Absent => {
                let remedy = "give an image, not a report or a DICOMDIR; if it is one, it was cut short: copy it again";
                return Err(Error::bad_input("the DICOM file holds no pixel data").help(remedy));
            }
            Pixels::Native { tag: tags::FLOAT_PIXEL_DATA, .. } => Sample::F32,
            Pixels::Native { tag: tags::DOUBLE_FLOAT_PIXEL_DATA, .. } => Sample::F64,
            _ => match required(tags::BITS_ALLOCATED, "BitsAllocated")? {
                8 => Sample::U8,
                16 => Sample::U16,
                32 => Sample::U32,
                bits => return Err(unsupported(format!("DICOM with {bits}-bit pixels"), CONVERT_IT)),
            },
        };
        let allocated = 8 * cell.size();
        let bits_stored = dataset
            .count(tags::BITS_STORED)
            .filter(|bits| (1..allocated).contains(bits))
            .unwrap_or(allocated);
        if dataset.count(tags::HIGH_BIT).is_some_and(|high| (bits_stored..allocated).contains(&high)) {
            return Err(unsupported("DICOM whose values do not start at a cell's lowest bit", CONVERT_IT));
        }
        let channels = dataset.count(tags::SAMPLES_PER_PIXEL).unwrap_or(1);
        let photometric =
            dataset.text(tags::PHOTOMETRIC_INTERPRETATION).unwrap_or_else(|| "MONOCHROME2".to_owned());
        match (photometric.as_str(), channels, dataset.syntax.compression) {
            ("MONOCHROME1" | "MONOCHROME2", 1, _) | ("RGB", 3, _) => {}
            ("YBR_FULL", 3, _) | ("YBR_FULL_422", 3, Some(Compression::Jpeg)) if cell == Sample::U8 => {}
            ("YBR_RCT" | "YBR_ICT", 3, Some(Compression::Jpeg2000)) => {}
            _ => {
                return Err(unsupported(
                    format!("DICOM in {photometric:?} with {channels} sample(s) per pixel"),
                    CONVERT_IT,
                ));
            }
        }
        Ok(Self {
            rows: required(tags::ROWS, "Rows")?,
            columns: required(tags::COLUMNS, "Columns")?,
            channels,
            photometric,
            cell,
            bits_stored: bits_stored as u32,
            signed: dataset.count(tags::PIXEL_REPRESENTATION) == Some(1),
            planar: dataset.count(tags::PLANAR_CONFIGURATION) == Some(1),
        })
    }

    /// The number of values in a frame.
    pub fn len(&self) -> usize {
        self.rows * self.columns * self.channels
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.rows, self.columns, &self.photometric) == (other.rows, other.columns, &other.photometric)
    }

    /// The number in the lowest `bits` of a cell. Those above may hold an overlay, or nothing defined.
    pub fn integer(&self, cell: i64, bits: u32) -> f64 {
        let spare = 64 - bits.clamp(1, 32);
        if self.signed { (cell << spare >> spare) as f64 } else { ((cell as u64) << spare >> spare) as f64 }
    }
}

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
