//! PNG at each depth.

use ipula::formats::{AxisKind, Choice, decode};
use png::{BitDepth, ColorType, Encoder};

use crate::whole;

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
        let image = whole(&file(2, 2, ColorType::Grayscale, depth, data));
        assert_eq!(image.values.as_slice().unwrap(), expected);
    }
}

#[test]
fn a_palette_gives_colours_on_a_channel_axis() {
    let image = decode(&file(2, 1, ColorType::Indexed, BitDepth::One, &[0x80]), &Choice::default()).unwrap();
    assert_eq!(image.axes, [AxisKind::Space, AxisKind::Space, AxisKind::Channel]);
    assert_eq!(image.values.as_slice().unwrap(), [40.0, 50.0, 60.0, 1.0, 2.0, 3.0]);
}

#[test]
fn a_truncated_file_is_refused() {
    let bytes = file(2, 2, ColorType::Grayscale, BitDepth::Eight, &[1, 2, 3, 4]);
    assert!(decode(&bytes[..45], &Choice::default()).unwrap_err().to_string().contains("truncated"));
}
