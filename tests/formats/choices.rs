//! Choosing a part of a file, and the geometry that follows it.

use ipula::formats::decode;
use serde_json::json;
use tiff::encoder::Compression;

use crate::files::*;
use crate::{assert_refused, choose, flat};

/// Voxel (i, j, k, t) holds i + 4j + 12k + 24t.
fn series() -> Vec<u8> {
    nifti_1(&[4, 3, 2, 2], [0.0; 2], &(0..48).collect::<Vec<_>>())
}

#[test]
fn a_chosen_part_keeps_its_place_in_the_world() {
    let image = decode(&series(), &choose("slice = 1\nframe = 1\ncrop = '1:3, 2:'")).unwrap();
    assert_eq!(image.values.shape(), [2, 1, 1, 1]);
    assert_eq!(flat(&image), [45.0, 46.0]);
    let geometry = &json!(image.origin)["geometry"];
    assert_eq!(geometry["qoffset"], json!([8.0, 14.0, 34.0]));
    assert_eq!(
        geometry["srow"],
        json!([[-2.0, 0.0, 0.0, 8.0], [0.0, -3.0, 0.0, 14.0], [0.0, 0.0, 4.0, 34.0]])
    );
    assert_eq!(geometry["toffset"], 0.5);
}

#[test]
fn a_crop_moves_the_reference_pixel() {
    let file = fits(&format!("{FITS_IMAGE};CRPIX1=2.5;CTYPE2='DEC--TAN';CRPIX1A=1"), &big(&PIXELS));
    let image = decode(&file, &choose("crop = '1:,3:'")).unwrap();
    assert_eq!(flat(&image), [0.0, 2048.0]);
    let cards = json!(image.origin)["geometry"]["cards"].to_string().replace(' ', "");
    assert_eq!(cards, r#"["CRPIX1=-0.5","CTYPE2='DEC--TAN'","CRPIX1A=-2.0","CRPIX2=-1.0"]"#);
}

#[test]
fn slices_and_channels_of_a_stack_are_told_apart() {
    let pages: Vec<_> = (0..6).map(|page| [page; 12]).collect();
    let pages: Vec<_> = pages.iter().map(|page| &page[..]).collect();
    let file = tiff(&pages, "ImageJ=1\nimages=6\nchannels=2\nslices=3", Compression::Uncompressed);
    assert_eq!(flat(&decode(&file, &choose("slice = 2\nchannel = 1")).unwrap()), [5.0; 12]);
    assert_refused(decode(&file, &choose("frame = 0")), "no frame axis");
}

#[test]
fn an_hdu_is_chosen_by_number_or_name() {
    let extension =
        |name, value| fits(&format!("XTENSION='IMAGE';BITPIX=8;NAXIS=1;NAXIS1=1;EXTNAME='{name}'"), &[value]);
    let file = [fits(FITS_EMPTY, &[]), extension("SCI", 4), extension("ERR", 9)].concat();
    for (choice, value) in [("", 4.0), ("hdu = 2", 9.0), ("hdu = 'err'", 9.0)] {
        assert_eq!(flat(&decode(&file, &choose(choice)).unwrap()), [value]);
    }
    assert_refused(decode(&file, &choose("hdu = 0")), "1 (SCI, 1), 2 (ERR, 1)");
}

#[test]
fn a_wrong_choice_is_told_the_valid_range() {
    for (choice, words) in [
        ("slice = 2", "from 0 to 1"),
        ("frame = 7", "from 0 to 1"),
        ("channel = 1", "the only channel is 0"),
        ("crop = '0:5,:,:'", "\"0:4,0:3,0:2\""),
        ("crop = '2:2,:,:'", "empty"),
        ("crop = '0:2'", "needs 3 ranges"),
        ("crop = '1-2,:,:'", "not a range"),
        ("hdu = 1", "FITS"),
    ] {
        assert_refused(decode(&series(), &choose(choice)), words);
    }
}
