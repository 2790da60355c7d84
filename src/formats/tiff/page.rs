//! One page of a TIFF file: its layout and its values.

use ndarray::{Array3, indices, s};
use tiff::ColorType;
use tiff::tags::Tag;

use super::Reader;
use crate::error::Result;
use crate::formats::AxisKind::{self, Channel, Space};
use crate::formats::guard::guarded;
use crate::formats::limits::{DEFLATE_BEST_RATIO, check_ratio, count_values, damaged, unsupported};
use crate::formats::samples::{ByteOrder, Sample, unpack_rows, ycbcr_to_rgb};

const SAVE_PLAINLY: &str =
    "save it as grey or RGB with 8, 16 or 32 bits, uncompressed or with LZW or Deflate";
const IMAGE_DEPTH: Tag = Tag::Unknown(32997);
const UNCOMPRESSED: &str = "uncompressed";

#[derive(Clone)]
pub struct Page {
    /// The axes in stored order. A single channel has none.
    pub shape: Vec<usize>,
    pub axes: Vec<AxisKind>,
    bits: usize,
    sample: Sample,
    compression: &'static str,
    /// The most that the compression can shrink data.
    best_ratio: usize,
}

impl Page {
    /// The page at which `reader` stands. Its true width is `columns`: the reader's may include padding.
    pub fn current(reader: &mut Reader<'_>, columns: usize) -> Result<Self> {
        let rows = guarded("TIFF", || reader.dimensions())?.1 as usize;
        let mut first_of = |tag| -> Result<usize> {
            let values = guarded("TIFF", || reader.find_tag_unsigned_vec::<u16>(tag))?;
            // Each of the tags read here is 1 by default.
            Ok(values.and_then(|values| values.first().copied()).unwrap_or(1).into())
        };
        let (shape, axes) = match (first_of(Tag::SamplesPerPixel)?, first_of(Tag::PlanarConfiguration)?) {
            (1, _) => (vec![rows, columns], vec![Space, Space]),
            (channels, 2) => (vec![channels, rows, columns], vec![Channel, Space, Space]),
            (channels, _) => (vec![rows, columns, channels], vec![Space, Space, Channel]),
        };
        count_values(&shape)?;
        // The decoder ignores these two tags, and would give wrong values.
        if first_of(IMAGE_DEPTH)? > 1 {
            return Err(unsupported(
                "TIFF with a volume in one page (ImageDepth)",
                "save one slice per page",
            ));
        }
        if first_of(Tag::FillOrder)? != 1 {
            return Err(unsupported("TIFF with reversed bits (FillOrder 2)", SAVE_PLAINLY));
        }
        let bits = first_of(Tag::BitsPerSample)?;
        let sample = sample_of(first_of(Tag::SampleFormat)?, bits)?;
        let (compression, best_ratio) = compression_of(first_of(Tag::Compression)?)?;
        Ok(Self { shape, axes, bits, sample, compression, best_ratio })
    }

    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (&self.shape, &self.axes, self.bits, self.sample)
            == (&other.shape, &other.axes, other.bits, other.sample)
    }

    pub fn describe(&self, order: ByteOrder) -> String {
        let sample = if self.bits < 8 { format!("{}-bit", self.bits) } else { self.sample.describe(order) };
        format!("{sample}, {}", self.compression)
    }

    /// Refuses a claim of `count` such values that a file of `file_size` bytes cannot hold.
    pub fn check_fits(&self, count: usize, file_size: usize) -> Result<()> {
        check_ratio(count * self.bits / 8, file_size, self.best_ratio)
    }

    /// The values of the page at which `reader` stands.
    pub fn read(&self, reader: &mut Reader<'_>) -> Result<Vec<f64>> {
        let colour = reader.colortype().map_err(|_| unsupported("this TIFF's colour space", SAVE_PLAINLY))?;
        let is_ycbcr = matches!(colour, ColorType::YCbCr(_));
        if is_ycbcr && (self.bits != 8 || self.axes.last() != Some(&Channel)) {
            return Err(unsupported("planar or deep YCbCr TIFF", SAVE_PLAINLY));
        }
        let (planes, rows, columns, samples) = match (&self.shape[..], self.axes[0]) {
            (&[planes, rows, columns], Channel) => (planes, rows, columns, 1),
            (shape, _) => (1, shape[0], shape[1], shape.get(2).copied().unwrap_or(1)),
        };
        let (chunk_columns, chunk_rows) = guarded("TIFF", || Ok::<_, String>(reader.chunk_dimensions()))?;
        let (chunk_columns, chunk_rows) = (chunk_columns as usize, chunk_rows as usize);
        count_values(&[chunk_rows.min(rows), chunk_columns, samples])?;
        let mut page = Array3::zeros((planes, rows, columns * samples));
        // Strips and tiles are numbered along the rows of each plane in turn.
        let grid = (planes, rows.div_ceil(chunk_rows), columns.div_ceil(chunk_columns));
        for ((plane, down, across), number) in indices(grid).into_iter().zip(0..) {
            let per_row = chunk_columns * samples;
            let chunk = self.read_chunk(reader, number, per_row)?;
            let mut corner = page.slice_mut(s![plane, down * chunk_rows.., across * per_row..]);
            for (mut row, values) in corner.rows_mut().into_iter().zip(chunk.chunks(per_row)) {
                row.iter_mut().zip(values).for_each(|(pixel, value)| *pixel = *value);
            }
        }
        let mut values = page.into_raw_vec_and_offset().0;
        if is_ycbcr {
            ycbcr_to_rgb(&mut values);
        }
        Ok(values)
    }

    /// One strip or tile. The decoder's own assembly fails on the lower tiles of planar pages.
    fn read_chunk(&self, reader: &mut Reader<'_>, number: u32, per_row: usize) -> Result<Vec<f64>> {
        let rows = guarded("TIFF", || Ok::<_, String>(reader.chunk_data_dimensions(number)))?.1 as usize;
        self.check_fits(count_values(&[rows, per_row])?, reader.inner().get_ref().len())?;
        let size = rows * (per_row * self.bits).div_ceil(8);
        if guarded("TIFF", || reader.image_chunk_buffer_layout(number))?.len != size {
            return Err(unsupported("a colour TIFF with further unlabelled samples", SAVE_PLAINLY));
        }
        let mut packed = vec![0; size];
        guarded("TIFF", || reader.read_chunk_bytes(number, &mut packed))?;
        Ok(match self.bits {
            ..8 => unpack_rows(&packed, self.bits, per_row),
            _ => self.sample.decode(&packed, ByteOrder::NATIVE),
        })
    }

    /// A whole stack that follows this page's data without directories of its own.
    pub fn read_run(
        &self,
        reader: &mut Reader<'_>,
        file: &[u8],
        shape: &[usize],
        order: ByteOrder,
    ) -> Result<Vec<f64>> {
        let strips = guarded("TIFF", || reader.find_tag_unsigned_vec::<usize>(Tag::StripOffsets))?;
        match strips.as_deref() {
            Some(&[start, ..]) if self.compression == UNCOMPRESSED && self.bits >= 8 => {
                self.sample.decode_image(file, start, shape, order)
            }
            _ => Err(damaged("TIFF", "the description promises a stack, but there is one page")),
        }
    }
}

fn sample_of(format: usize, bits: usize) -> Result<Sample> {
    Ok(match (format, bits) {
        (1, 1 | 2 | 4 | 8) => Sample::U8,
        (1, 16) => Sample::U16,
        (1, 32) => Sample::U32,
        (1, 64) => Sample::U64,
        (2, 8) => Sample::I8,
        (2, 16) => Sample::I16,
        (2, 32) => Sample::I32,
        (2, 64) => Sample::I64,
        (3, 16) => Sample::F16,
        (3, 32) => Sample::F32,
        (3, 64) => Sample::F64,
        (5 | 6, _) => return Err(unsupported("complex TIFF", SAVE_PLAINLY)),
        _ => {
            return Err(unsupported(format!("TIFF with {bits}-bit samples (format {format})"), SAVE_PLAINLY));
        }
    })
}

fn compression_of(code: usize) -> Result<(&'static str, usize)> {
    let refuse = |name: &str| Err(unsupported(format!("TIFF with {name} compression"), SAVE_PLAINLY));
    match code {
        1 => Ok((UNCOMPRESSED, 1)),
        // A code of 12 bits stands for at most 4,096 bytes.
        5 => Ok(("LZW", 2731)),
        // One bit for a block of 8×8 pixels with up to 4 channels.
        7 => Ok(("JPEG", 2048)),
        8 | 32946 => Ok(("Deflate", DEFLATE_BEST_RATIO)),
        32773 => Ok(("PackBits", 64)),
        2..=4 => refuse("CCITT fax"),
        6 => refuse("old-style JPEG"),
        33003 | 33005 | 34712 => refuse("JPEG 2000"),
        34925 => refuse("LZMA"),
        50000 => refuse("Zstandard"),
        50001 => refuse("WebP"),
        _ => refuse(&format!("type {code}")),
    }
}
