//! PNG at 1 to 16 bits, as stored: no gamma, and no stretching of small depths to 8 bits.

use std::io::Cursor;

use png::{ColorType, Decoder, Limits, Transformations, Unit};

use super::guard::guarded;
use super::limits::{DEFLATE_BEST_RATIO, MAX_VALUES, check_ratio, count_values};
use super::samples::{ByteOrder, Sample, unpack_rows};
use super::tiff::Calibration;
use super::{Format, Image};
use crate::error::Result;

pub(super) const MAGIC: &[u8] = b"\x89PNG\r\n\x1a\n";

pub(super) fn decode(bytes: &[u8]) -> Result<Image> {
    let mut decoder = Decoder::new_with_limits(Cursor::new(bytes), Limits { bytes: 2 * MAX_VALUES });
    let header = guarded("PNG", || decoder.read_header_info().cloned())?;
    let (rows, columns) = (header.height as usize, header.width as usize);
    let count = count_values(&[rows, columns, header.color_type.samples()])?;
    check_ratio(count * header.bit_depth as usize / 8, bytes.len(), DEFLATE_BEST_RATIO)?;
    // A palette's indices mean nothing without its colours.
    if header.color_type == ColorType::Indexed {
        decoder.set_transformations(Transformations::EXPAND);
    }
    let mut reader = guarded("PNG", || decoder.read_info())?;
    let shape = [rows, columns, reader.output_color_type().0.samples()];
    count_values(&shape)?;
    let mut packed = vec![0; reader.output_buffer_size().unwrap_or(0)];
    let values = match guarded("PNG", || reader.next_frame(&mut packed))?.bit_depth as usize {
        16 => Sample::U16.decode(&packed, ByteOrder::Big),
        8 => Sample::U8.decode(&packed, ByteOrder::Big),
        bits => unpack_rows(&packed, bits, columns),
    };
    let calibration = reader.info().pixel_dims.map(|density| match density.unit {
        Unit::Meter => {
            Calibration::from_resolution([density.xppu, 100], [density.yppu, 100], Calibration::CENTIMETRE)
        }
        Unit::Unspecified => {
            Calibration::from_resolution([density.xppu, 1], [density.yppu, 1], Calibration::NO_UNIT)
        }
    });
    let stored = format!("{}-bit {:?}", header.bit_depth as u8, header.color_type);
    calibration.unwrap_or_default().picture(Format::Png, shape, values, stored)
}

#[cfg(test)]
mod tests {
    use png::{BitDepth, Encoder};

    use super::*;
    use crate::formats::AxisKind;

    fn file(columns: u32, rows: u32, colour: ColorType, depth: BitDepth, data: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut encoder = Encoder::new(&mut bytes, columns, rows);
        encoder.set_color(colour);
        encoder.set_depth(depth);
        if colour == ColorType::Indexed {
            encoder.set_palette(vec![1, 2, 3, 40, 50, 60]);
        }
        encoder.write_header().unwrap().write_image_data(data).unwrap();
        bytes
    }

    #[test]
    fn grey_values_are_not_rescaled_at_any_depth() {
        let cases: [(BitDepth, &[u8], [f64; 4]); 5] = [
            (BitDepth::One, &[0x80, 0x40], [1.0, 0.0, 0.0, 1.0]),
            (BitDepth::Two, &[0xd0, 0x20], [3.0, 1.0, 0.0, 2.0]),
            (BitDepth::Four, &[0xf1, 0x07], [15.0, 1.0, 0.0, 7.0]),
            (BitDepth::Eight, &[255, 1, 0, 7], [255.0, 1.0, 0.0, 7.0]),
            (BitDepth::Sixteen, &[255, 255, 1, 0, 0, 0, 0, 7], [65535.0, 256.0, 0.0, 7.0]),
        ];
        for (depth, data, expected) in cases {
            let image = decode(&file(2, 2, ColorType::Grayscale, depth, data)).unwrap();
            assert_eq!(image.values.as_slice().unwrap(), expected);
        }
    }

    #[test]
    fn a_palette_gives_colours_on_a_channel_axis() {
        let image = decode(&file(2, 1, ColorType::Indexed, BitDepth::One, &[0x80])).unwrap();
        assert_eq!(image.axes, [AxisKind::Space, AxisKind::Space, AxisKind::Channel]);
        assert_eq!(image.values.as_slice().unwrap(), [40.0, 50.0, 60.0, 1.0, 2.0, 3.0]);
    }

    #[test]
    fn a_truncated_file_is_refused() {
        let bytes = file(2, 2, ColorType::Grayscale, BitDepth::Eight, &[1, 2, 3, 4]);
        assert!(decode(&bytes[..45]).unwrap_err().to_string().contains("truncated"));
    }
}
