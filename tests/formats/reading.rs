//! Values, axes and limits across the formats.

use std::fs;

use ipula::formats::AxisKind::{Channel, Frame, Space};
use ipula::formats::{Choice, MAX_VALUES, decode, read};
use tiff::encoder::Compression;

use crate::files::*;
use crate::{assert_refused, flat, whole};

#[test]
fn one_measurement_reads_the_same_in_each_format_whatever_its_name() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("misnamed.png");
    for (name, bytes) in each_format() {
        fs::write(&path, bytes).unwrap();
        let image = read(&path, &Choice::default()).unwrap_or_else(|error| panic!("{name}: {error}"));
        assert_eq!(image.values, measurement().into_dyn(), "{name}");
        assert_eq!(image.axes, [Space, Space], "{name}");
        assert_eq!(image.inverted, name == "tiled tiff");
    }
}

#[test]
fn declared_scaling_is_applied_and_described() {
    let image = whole(&nifti_1(&[2], [0.5, -3.0], &[2, 10]));
    assert_eq!(flat(&image), [-2.0, 2.0]);
    assert!(image.describe().contains(&("scaling", "stored × 0.5 − 3".to_owned())));
    let image =
        whole(&fits(&format!("{FITS_IMAGE};BSCALE=2;BZERO=3.2768D4 / unsigned;BLANK=300"), &big(&PIXELS)));
    assert_eq!(flat(&image)[0], 32_782.0);
    assert!(flat(&image)[1].is_nan());
}

#[test]
fn a_tiffs_description_says_what_its_pages_are() {
    let ome = r#"<OME><Pixels DimensionOrder="XYZCT" SizeC="2" SizeT="1" SizeZ="3"/></OME>"#;
    for (description, shape, kinds) in [
        ("", &[6][..], &[Space][..]),
        ("ImageJ=1\nimages=6\nchannels=2\nframes=3", &[3, 2], &[Frame, Channel]),
        (r#"{"shape": [2, 3, 3, 4], "axes": "TZYX"}"#, &[2, 3], &[Frame, Space]),
        (r#"{"shape": [9, 3, 4], "axes": "TYX"}"#, &[6], &[Space]),
        (ome, &[2, 3], &[Channel, Space]),
    ] {
        let image = whole(&tiff(&[&PIXELS[..]; 6], description, Compression::Packbits));
        assert_eq!(image.values.shape(), [shape, &[ROWS, COLUMNS]].concat(), "{description}");
        assert_eq!(image.axes, [kinds, &[Space, Space]].concat(), "{description}");
    }
}

pub fn imagej_run(images: usize) -> Vec<u8> {
    let description = format!("ImageJ=1\nimages={images}\nslices={images}");
    plain_tiff(&[(262, 1), (279, 24)], 273, &description, &big(&[[5; 12], PIXELS].concat()))
}

#[test]
fn an_imagej_stack_with_one_directory_is_read_whole() {
    let image = whole(&imagej_run(2));
    assert_eq!(image.values.shape(), [2, 3, 4]);
    assert_eq!(flat(&image)[12..], *measurement().as_slice().unwrap());
}

#[test]
fn huge_claims_are_refused_from_the_header() {
    const { assert!(MAX_VALUES >= 512 * 512 * 512) };
    let cube =
        |side| fits(&format!("SIMPLE=T;BITPIX=8;NAXIS=3;NAXIS1={side};NAXIS2={side};NAXIS3={side}"), &[0]);
    for (bytes, words) in [
        (nifti_1(&[30_000; 7], [0.0; 2], &[]), "maximum"),
        (gzip(&nifti_2(&[1 << 40, 1 << 40], &[])), "maximum"),
        (nifti_1(&[512; 3], [0.0; 2], &PIXELS), "truncated"),
        (cube(1 << 30), "maximum"),
        (cube(512), "truncated"),
        (imagej_run(1 << 40), "maximum"),
        (imagej_run(1 << 20), "truncated"),
    ] {
        assert_refused(decode(&bytes, &Choice::default()), words);
    }
}

#[test]
fn an_unsupported_encoding_is_named() {
    for (bytes, words) in [
        (compressed_fits("HCOMPRESS_1", &[0; 8]), "HCOMPRESS_1"),
        (plain_tiff(&[(259, 50_000), (262, 1), (279, 24)], 273, "", &[0; 24]), "Zstandard"),
        (plain_tiff(&[(262, 1), (279, 24), (32997, 2)], 273, "", &[0; 48]), "ImageDepth"),
        (b"PK\x03\x04".to_vec(), "ZIP"),
        (vec![1, 2, 3], "no format"),
        (Vec::new(), "empty"),
    ] {
        assert_refused(decode(&bytes, &Choice::default()), words);
    }
}

#[test]
fn a_missing_file_is_bad_input_with_its_path() {
    assert_refused(read("absent.tif".as_ref(), &Choice::default()), "--> absent.tif");
}
