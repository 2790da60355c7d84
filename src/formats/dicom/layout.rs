//! How the values of one DICOM frame are laid out.

use std::fmt::{self, Display};

use dicom_dictionary_std::tags;

use super::dataset::{Dataset, Pixels};
use super::syntax::Compression;
use crate::error::{Error, Result};
use crate::formats::limits::{damaged, unsupported};
use crate::formats::samples::Sample;

const CONVERT_IT: &str = "read it with pydicom and save the array as .npy";

pub struct Layout {
    pub rows: usize,
    pub columns: usize,
    pub channels: usize,
    pub photometric: String,
    /// The cell that holds a value. An integer cell is unsigned here, whatever the value's sign.
    pub cell: Sample,
    pub bits_stored: u32,
    pub signed: bool,
    pub planar: bool,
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
