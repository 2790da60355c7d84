//! Small files in each format, built from its specification or by another crate.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use ndarray::Array2;
use tiff::encoder::{Compression, Rational, TiffEncoder, colortype};
use tiff::tags::{ResolutionUnit, Tag};

use crate::dicom;

pub const ROWS: usize = 3;
pub const COLUMNS: usize = 4;
pub const PIXELS: [u16; 12] = [7, 300, 12, 9000, 41, 5, 30_000, 0, 256, 1, 77, 2048];

pub fn measurement() -> Array2<f64> {
    Array2::from_shape_fn((ROWS, COLUMNS), |(row, column)| PIXELS[row * COLUMNS + column].into())
}

pub fn little(pixels: &[u16]) -> Vec<u8> {
    pixels.iter().flat_map(|pixel| pixel.to_le_bytes()).collect()
}

pub fn big(pixels: &[u16]) -> Vec<u8> {
    pixels.iter().flat_map(|pixel| pixel.to_be_bytes()).collect()
}

/// The measurement, saved in every way.
pub fn each_format() -> Vec<(&'static str, Vec<u8>)> {
    let by_column: Vec<_> = measurement().t().iter().map(|&value| value as u16).collect();
    let mut npy = Vec::new();
    ipula::formats::npy::write(&mut npy, measurement().into_dyn().view()).unwrap();
    let mut files = vec![
        ("npy", npy),
        ("png", png()),
        ("jpeg", lossless_jpeg()),
        ("tiff", tiff(&[&PIXELS], "", Compression::Lzw)),
        ("tiled tiff", tiled_tiff()),
        ("nifti-1", nifti_1(&[3, 4], [0.0, 5.0], &by_column)),
        ("nifti-2", nifti_2(&[3, 4], &by_column)),
        ("gzipped nifti", gzip(&nifti_1(&[3, 4], [f32::NAN; 2], &by_column))),
        (
            "fits",
            fits(
                &format!("{FITS_IMAGE};CTYPE1='RA---TAN';CRPIX1=2.5;CDELT1=-1D-2;CDELT2=0.02"),
                &big(&PIXELS),
            ),
        ),
        ("rice fits", compressed_fits("RICE_1", &rice())),
        ("gzip fits", compressed_fits("GZIP_1", &gzip(&big(&PIXELS)))),
        ("table", b"a;b;c;d\r\n7;300,0;12;9000\r\n41;5;3e4;0\r\n256;1;77;2048\r\n".to_vec()),
    ];
    files.extend(dicom::each_syntax());
    files
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn png() -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, COLUMNS as u32, ROWS as u32);
    encoder.set_depth(png::BitDepth::Sixteen);
    encoder.write_header().unwrap().write_image_data(&big(&PIXELS)).unwrap();
    bytes
}

fn pack(bits: &str, padding: char) -> Vec<u8> {
    let padded: Vec<_> = bits.chars().chain([padding; 7]).collect();
    padded.chunks_exact(8).map(|byte| u8::from_str_radix(&String::from_iter(byte), 2).unwrap()).collect()
}

pub fn lossless_jpeg() -> Vec<u8> {
    restarted_jpeg(ROWS, 0)
}

/// Each pixel is predicted by the one to its left, and a difference of n bits has the 5-bit code n.
/// Prediction restarts after each `band` of rows, and the lowest `shift` bits are dropped.
pub fn restarted_jpeg(band: usize, shift: u8) -> Vec<u8> {
    let code = |index: usize| {
        let prediction = match index {
            _ if index.is_multiple_of(band * COLUMNS) => 1 << 15,
            _ if index.is_multiple_of(COLUMNS) => PIXELS[index - COLUMNS],
            _ => PIXELS[index - 1],
        };
        let difference = i32::from(PIXELS[index] >> shift) - i32::from(prediction >> shift);
        let size = 32 - difference.unsigned_abs().leading_zeros() as usize;
        format!("{size:05b}{}", &format!("{:032b}", difference - i32::from(difference < 0))[32 - size..])
    };
    let mut file = vec![0xff, 0xd8, 0xff, 0xc3, 0, 11, 16, 0, ROWS as u8, 0, COLUMNS as u8, 1, 1, 0x11, 0];
    file.extend([0xff, 0xc4, 0, 36, 0, 0, 0, 0, 0, 17].into_iter().chain([0; 11]).chain(0..17));
    file.extend([0xff, 0xdd, 0, 4, 0, (band * COLUMNS) as u8, 0xff, 0xda, 0, 8, 1, 1, 0, 1, 0, shift]);
    for (number, indices) in (0..PIXELS.len()).collect::<Vec<_>>().chunks(band * COLUMNS).enumerate() {
        file.extend(number.checked_sub(1).into_iter().flat_map(|before| [0xff, 0xd0 + before as u8]));
        for byte in pack(&indices.iter().copied().map(code).collect::<String>(), '1') {
            file.push(byte);
            file.extend((byte == 0xff).then_some(0));
        }
    }
    [file, vec![0xff, 0xd9]].concat()
}

/// BigTIFF, at 4 pixels per unit.
pub fn tiff(pages: &[&[u16]], description: &str, compression: Compression) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new_big(&mut file).unwrap().with_compression(compression);
    for pixels in pages {
        let mut page = encoder.new_image::<colortype::Gray16>(COLUMNS as u32, ROWS as u32).unwrap();
        page.encoder().write_tag(Tag::ImageDescription, description).unwrap();
        page.resolution(ResolutionUnit::None, Rational { n: 4, d: 1 });
        page.write_data(pixels).unwrap();
    }
    file.into_inner()
}

/// A big-endian file with one directory and its data, from tags other than the size and the offset.
pub fn plain_tiff(tags: &[(u16, u32)], offset_tag: u16, description: &str, data: &[u8]) -> Vec<u8> {
    let text = format!("{description:5}\0");
    let fixed = [(256, COLUMNS as u32), (257, ROWS as u32), (258, 16), (offset_tag, 8 + text.len() as u32)];
    let mut entries: Vec<_> = fixed.iter().chain(tags).map(|&(tag, value)| (tag, 4_u16, 1, value)).collect();
    entries.push((270, 2, text.len() as u32, 8));
    entries.sort_by_key(|entry| entry.0);
    let directory = (8 + text.len() + data.len()) as u32;
    let mut file =
        [b"MM\0*", &directory.to_be_bytes()[..], text.as_bytes(), data, &big(&[entries.len() as u16])]
            .concat();
    for (tag, kind, count, value) in entries {
        file.extend([&big(&[tag, kind])[..], &count.to_be_bytes(), &value.to_be_bytes()].concat());
    }
    [file, vec![0; 4]].concat()
}

/// White is zero, in one tile that is larger than the image.
fn tiled_tiff() -> Vec<u8> {
    let mut tile = [9; 256];
    for (index, &pixel) in PIXELS.iter().enumerate() {
        tile[index / COLUMNS * 16 + index % COLUMNS] = pixel;
    }
    plain_tiff(&[(262, 0), (322, 16), (323, 16), (325, 512)], 324, "", &big(&tile))
}

fn header(size: usize, fields: &[(usize, &[u8])]) -> Vec<u8> {
    let mut bytes = vec![0; size];
    for (offset, field) in fields {
        bytes[*offset..][..field.len()].copy_from_slice(field);
    }
    bytes
}

/// Little-endian, with voxels of 2×3×4 turned half way round z, and the first at (10, 20, 30).
pub fn nifti_1(shape: &[u16], scaling: [f32; 2], pixels: &[u16]) -> Vec<u8> {
    let floats = |values: &[f32]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>();
    let fields: [(usize, &[u8]); 10] = [
        (0, &348_u32.to_le_bytes()),
        (40, &little(&[&[shape.len() as u16], shape].concat())),
        (70, &little(&[512, 16])),
        (76, &floats(&[1.0, 2.0, 3.0, 4.0, 0.5])),
        (108, &floats(&[352.0])),
        (112, &floats(&scaling)),
        (252, &little(&[1, 2])),
        (256, &floats(&[0.0, 0.0, 1.0, 10.0, 20.0, 30.0])),
        (280, &floats(&[-2.0, 0.0, 0.0, 10.0, 0.0, -3.0, 0.0, 20.0, 0.0, 0.0, 4.0, 30.0])),
        (344, b"n+1\0"),
    ];
    [header(352, &fields), little(pixels)].concat()
}

/// Big-endian, without geometry.
pub fn nifti_2(shape: &[u64], pixels: &[u16]) -> Vec<u8> {
    let dim: Vec<_> =
        [shape.len() as u64].iter().chain(shape).flat_map(|length| length.to_be_bytes()).collect();
    let fields: [(usize, &[u8]); 5] = [
        (0, &540_u32.to_be_bytes()),
        (4, b"n+2\0\r\n\x1a\n"),
        (12, &big(&[512, 16])),
        (16, &dim),
        (168, &544_u64.to_be_bytes()),
    ];
    [header(544, &fields), big(pixels)].concat()
}

pub const FITS_IMAGE: &str = "SIMPLE=T;BITPIX=16;NAXIS=2;NAXIS1=4;NAXIS2=3";
pub const FITS_EMPTY: &str = "SIMPLE=T;BITPIX=8;NAXIS=0";

/// One HDU, from `KEY=value` pairs between semicolons.
pub fn fits(cards: &str, data: &[u8]) -> Vec<u8> {
    let cards = cards.split(';').map(|card| card.split_once('=').unwrap());
    let text: String =
        cards.map(|(key, value)| format!("{key:8}= {value:70}")).chain(["END".to_owned()]).collect();
    let mut bytes = [format!("{text:2880}").as_bytes(), data].concat();
    bytes.resize(bytes.len().next_multiple_of(2880), 0);
    bytes
}

pub fn compressed_fits(codec: &str, tile: &[u8]) -> Vec<u8> {
    let cards = format!(
        "XTENSION='BINTABLE';BITPIX=8;NAXIS=2;NAXIS1=8;NAXIS2=1;PCOUNT={};TFIELDS=1;TTYPE1='COMPRESSED_DATA';\
         TFORM1='1PB';ZIMAGE=T;ZCMPTYPE='{codec}';ZBITPIX=16;ZNAXIS=2;ZNAXIS1=4;ZNAXIS2=3;ZTILE2=3",
        tile.len()
    );
    [fits(FITS_EMPTY, &[]), fits(&cards, &[&big(&[0, tile.len() as u16, 0, 0]), tile].concat())].concat()
}

/// One block, with 12 low bits in each difference.
fn rice() -> Vec<u8> {
    let mut bits = format!("{:032b}{:05b}", PIXELS[0], 13);
    for (&pixel, &before) in PIXELS.iter().zip([PIXELS[0]].iter().chain(&PIXELS)) {
        let folded = 2 * usize::from(pixel.abs_diff(before)) - usize::from(pixel < before);
        bits += &format!("{}1{:012b}", "0".repeat(folded >> 12), folded & 0xfff);
    }
    pack(&bits, '0')
}
