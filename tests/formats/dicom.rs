//! DICOM's rescaling, frames and series.

use std::fs;
use std::path::Path;

use ipula::formats::{AxisKind, Choice, Image, decode, read};
use serde_json::json;

use crate::files::{COLUMNS, PIXELS, ROWS, big, little, lossless_jpeg};
use crate::meaning::firsts;
use crate::{assert_refused, choose, flat, whole};

const UNDEFINED_LENGTH: [u8; 4] = [0xff; 4];
const END_OF_SEQUENCE: &[u8] = b"\xfe\xff\xdd\xe0\0\0\0\0";

/// An element in explicit little-endian form.
fn element([group, number]: [u16; 2], vr: &str, value: impl AsRef<[u8]>) -> Vec<u8> {
    let mut value = value.as_ref().to_vec();
    value.resize(value.len().next_multiple_of(2), b' ');
    let length = value.len() as u16;
    let length = if ["OW", "SQ", "UN"].contains(&vr) { little(&[0, length, 0]) } else { little(&[length]) };
    [little(&[group, number]), vr.into(), length, value].concat()
}

fn item(content: &[u8]) -> Vec<u8> {
    [&little(&[0xfffe, 0xe000, content.len() as u16, 0]), content].concat()
}

fn native(pixels: &[u16]) -> Vec<u8> {
    element([0x7fe0, 0x10], "OW", little(pixels))
}

fn encapsulated(fragments: &[&[u8]]) -> Vec<u8> {
    let items: Vec<_> = fragments.iter().flat_map(|fragment| item(fragment)).collect();
    [&b"\xe0\x7f\x10\0OB\0\0"[..], &UNDEFINED_LENGTH, &item(&[]), &items, END_OF_SEQUENCE].concat()
}

fn file(syntax: &str, elements: &[Vec<u8>]) -> Vec<u8> {
    let meta = element([2, 0x10], "UI", format!("1.2.840.10008.1.2{syntax}"));
    let size = [(0x10, ROWS as u16), (0x11, COLUMNS as u16), (0x100, 16)];
    let size = size.map(|(number, value)| element([0x28, number], "US", little(&[value])));
    [vec![0; 128], b"DICM".into(), meta, size.concat(), elements.concat()].concat()
}

fn rescale(slope: f64, intercept: f64) -> Vec<u8> {
    [element([0x28, 0x1052], "DS", intercept.to_string()), element([0x28, 0x1053], "DS", slope.to_string())]
        .concat()
}

/// A sagittal slice, whose normal points along −x.
fn slice(series: &str, x: f64, pixels: &[u16]) -> Vec<u8> {
    let elements = [
        element([0x20, 0x0e], "UI", series),
        element([0x20, 0x32], "DS", format!("{x}\\20\\30")),
        element([0x20, 0x37], "DS", "0\\1\\0\\0\\0\\-1"),
        element([0x28, 0x30], "DS", "0.5\\0.25"),
        native(pixels),
    ];
    file(".1", &elements)
}

pub fn each_syntax() -> Vec<(&'static str, Vec<u8>)> {
    let segment = |byte: usize| {
        [11].into_iter().chain(big(&PIXELS).into_iter().skip(byte).step_by(2)).chain([0]).collect()
    };
    let mut table = little(&[2, 0, 64, 0, 78, 0]);
    table.resize(64, 0);
    let rle = [table, segment(0), segment(1)].concat();
    let mut jpeg_ls = Vec::new();
    jpegls::encode(&PIXELS, COLUMNS as u32, ROWS as u32, &mut jpeg_ls).unwrap();
    let jpeg = lossless_jpeg();
    vec![
        ("dicom", slice("1.2", 0.0, &PIXELS)),
        ("rle dicom", file(".5", &[encapsulated(&[&rle])])),
        ("jpeg dicom", file(".4.70", &[encapsulated(&[&jpeg[..20], &jpeg[20..]])])),
        ("jpeg-ls dicom", file(".4.80", &[encapsulated(&[&jpeg_ls])])),
    ]
}

pub fn rescaled_frames() -> Vec<u8> {
    let group = |slope, intercept| item(&element([0x28, 0x9145], "SQ", item(&rescale(slope, intercept))));
    let elements = [
        element([0x28, 8], "IS", "2"),
        element([0x5200, 0x9230], "SQ", [group(2.0, 1.0), group(0.5, -4.0)].concat()),
        native(&[10; 24]),
    ];
    file(".1", &elements)
}

#[test]
fn each_frame_has_its_own_rescale() {
    let image = whole(&rescaled_frames());
    assert_eq!(image.values.shape(), [2, 3, 4]);
    assert_eq!(flat(&image), [[21.0; 12], [1.0; 12]].concat());
}

#[test]
fn frames_are_time_only_if_the_file_says_so() {
    let frames = element([0x28, 8], "IS", "2");
    let by_time = element([0x28, 9], "AT", little(&[0x18, 0x1063]));
    assert_eq!(whole(&file(".1", &[frames.clone(), native(&[1; 24])])).axes[0], AxisKind::Space);
    assert_eq!(whole(&file(".1", &[frames, by_time, native(&[1; 24])])).axes[0], AxisKind::Frame);
}

#[test]
fn signed_values_come_from_the_stored_bits_alone() {
    let elements = [
        element([0x28, 4], "CS", "MONOCHROME1"),
        element([0x28, 0x101], "US", little(&[12])),
        element([0x28, 0x103], "US", little(&[1])),
        native(&[0x0fff, 0xf001, 0x0800].repeat(4)),
    ];
    let image = whole(&file(".1", &elements));
    assert_eq!(flat(&image)[..3], [-1.0, 1.0, -2048.0]);
    assert!(image.inverted);
}

#[test]
fn impossible_or_unknown_files_are_refused() {
    let refused = |bytes: Vec<u8>, words| assert_refused(decode(&bytes, &Choice::default()), words);
    refused(file(".4.110", &[]), "JPEG XL");
    refused(file(".1", &[b"\x09\0\x01\x10OB\0\0\xf0\xff\xff\xff".to_vec()]), "truncated");
    refused(file(".1", &[element([0x28, 8], "IS", "20000000"), native(&PIXELS)]), "truncated");
    refused(file(".1", &[native(&[1; 24])]), "more than the 1 frame");
    refused(file(".1", &[element([0x28, 0x1053], "DS", "1,5"), native(&PIXELS)]), "(0028,1053)");
    let nested =
        [&b"\x08\0\x40\x11SQ\0\0"[..], &UNDEFINED_LENGTH, b"\xfe\xff\0\xe0", &UNDEFINED_LENGTH].concat();
    refused(file(".1", &[nested.repeat(100_000)]), "no pixel data");
}

fn read_series(folder: &Path, slices: &[(&str, f64)]) -> ipula::Result<Image> {
    fs::write(folder.join("notes.txt"), "not a slice").unwrap();
    for (number, &(series, x)) in slices.iter().enumerate() {
        fs::write(folder.join(format!("IM{number}")), slice(series, x, &[x as u16; 12])).unwrap();
    }
    read(folder, &Choice::default())
}

#[test]
fn a_series_is_ordered_by_position_and_placed_in_ras() {
    let folder = tempfile::tempdir().unwrap();
    let image = read_series(folder.path(), &[("1.2", 4.0), ("1.2", 1.0), ("1.2", 7.0)]).unwrap();
    assert_eq!(flat(&image), [[7.0; 12], [4.0; 12], [1.0; 12]].concat());
    assert_eq!(image.spacing.unwrap(), [3.0, 0.5, 0.25]);
    let srow = json!([[3.0, 0.0, 0.0, -7.0], [0.0, 0.0, -0.25, -20.0], [0.0, -0.5, 0.0, 30.0]]);
    assert_eq!(json!(image.origin)["geometry"]["srow"], srow);
}

#[test]
fn a_folder_that_is_not_one_even_series_is_refused() {
    let cases: [(&[(&str, f64)], &str); 3] = [
        (&[], "no DICOM images"),
        (&[("1.2", 1.0), ("1.3", 2.0)], "more than one series"),
        (&[("1.2", 1.0), ("1.2", 2.0), ("1.2", 4.0)], "evenly spaced"),
    ];
    for (slices, words) in cases {
        assert_refused(read_series(tempfile::tempdir().unwrap().path(), slices), words);
    }
}

/// An enhanced file with a frame for each time and height, which holds 100 t + z.
pub fn enhanced(frames: &[(u16, u16)]) -> Vec<u8> {
    let group = |&(t, z): &(u16, u16)| {
        let time = element([0x20, 0x9111], "SQ", item(&element([0x20, 0x9128], "UL", little(&[t + 1, 0]))));
        let place =
            element([0x20, 0x9113], "SQ", item(&element([0x20, 0x32], "DS", format!("0\\0\\{}", 3 * z))));
        item(&[time, place].concat())
    };
    let elements = [
        element([0x20, 0x37], "DS", "1\\0\\0\\0\\1\\0"),
        element([0x28, 8], "IS", frames.len().to_string()),
        element([0x28, 0x30], "DS", "2\\2"),
        element([0x5200, 0x9230], "SQ", frames.iter().flat_map(group).collect::<Vec<_>>()),
        native(&frames.iter().flat_map(|(t, z)| [100 * t + z; 12]).collect::<Vec<_>>()),
    ];
    file(".1", &elements)
}

#[test]
fn enhanced_frames_are_ordered_by_time_and_position() {
    let image = whole(&enhanced(&[(0, 0), (0, 2), (0, 1), (0, 3)]));
    assert_eq!((firsts(&image), image.spacing.unwrap()), (vec![0.0, 1.0, 2.0, 3.0], vec![3.0, 2.0, 2.0]));
    let image = whole(&enhanced(&[(1, 0), (0, 0), (0, 1), (1, 1), (1, 2), (0, 2)]));
    assert_eq!((image.values.shape(), image.axes[0]), (&[2, 3, 3, 4][..], AxisKind::Frame));
    assert_eq!(firsts(&image), [0.0, 1.0, 2.0, 100.0, 101.0, 102.0]);

    let gapped = enhanced(&[(0, 0), (0, 1), (0, 3)]);
    assert_refused(decode(&gapped, &Choice::default()), "evenly spaced");
    assert_eq!(firsts(&decode(&gapped, &choose("axes = 'syx'")).unwrap()), [0.0, 1.0, 3.0]);
}

#[test]
fn padding_is_unobserved() {
    let unobserved = |padding: &[(u16, i16)]| {
        let mut elements = vec![element([0x28, 0x103], "US", little(&[1]))];
        elements.extend(padding.iter().map(|&(tag, value)| element([0x28, tag], "US", value.to_le_bytes())));
        elements.extend([
            rescale(1.0, -1024.0),
            native(&[-2000_i16, -1500, 24].map(|value| value as u16).repeat(4)),
        ]);
        flat(&whole(&file(".1", &elements)))[..3].iter().map(|value| value.is_nan()).collect::<Vec<_>>()
    };
    assert_eq!(unobserved(&[(0x120, -2000)]), [true, false, false]);
    assert_eq!(unobserved(&[(0x120, -1500), (0x121, -3000)]), [true, true, false]);
}

#[test]
fn a_dose_grid_is_scaled_and_spaced_by_its_offsets() {
    let elements = [
        element([0x20, 0x32], "DS", "0\\0\\30"),
        element([0x20, 0x37], "DS", "1\\0\\0\\0\\1\\0"),
        element([0x28, 8], "IS", "3"),
        element([0x28, 0x30], "DS", "2\\2"),
        element([0x3004, 0xc], "DS", "30\\32.5\\35"),
        element([0x3004, 0xe], "UN", "1e-4"),
        native(&[20_000; 36]),
    ];
    let image = whole(&file(".1", &elements));
    assert_eq!((firsts(&image), image.spacing.unwrap()), (vec![2.0; 3], vec![2.5, 2.0, 2.0]));
}
