//! What files declare beside their values: the order of planes, units, offsets, padding and orientation.

use std::fs;

use ipula::formats::{AxesBasis, Choice, Image, decode, decode_complex, encode_like, letters, read};
use serde_json::json;
use tiff::encoder::Compression;

use crate::containers::fixture;
use crate::files::*;
use crate::{assert_refused, choose, flat, npy, whole};

/// Each page holds one value.
fn pages(values: &[u16], description: &str) -> Vec<u8> {
    let pages: Vec<_> = values.iter().map(|&value| [value; 12]).collect();
    tiff(&pages.iter().map(|page| &page[..]).collect::<Vec<_>>(), description, Compression::Uncompressed)
}

pub fn firsts(image: &Image) -> Vec<f64> {
    flat(image).iter().step_by(12).copied().collect()
}

fn roles(image: &Image) -> String {
    letters(&image.origin.roles())
}

fn ome(attributes: &str, children: &str) -> String {
    format!(
        r#"<?xml version="1.0"?><OME UUID="own"><Image><Pixels {attributes} SizeX="4" SizeY="3">{children}</Pixels></Image></OME>"#
    )
}

fn map_of(image: &Image) -> Image {
    whole(&encode_like(&image.origin, image.values.view()).unwrap().unwrap().1)
}

pub fn mapped_ome() -> Vec<u8> {
    let entry =
        |page: usize| format!(r#"<TiffData FirstC="{}" FirstZ="{}" IFD="{page}"/>"#, page / 3, page % 3);
    let sizes = r#"DimensionOrder="XYCZT" PhysicalSizeX="100" PhysicalSizeXUnit="nm" PhysicalSizeY="0.1" PhysicalSizeZ="2" SizeC="2" SizeT="1" SizeZ="3""#;
    pages(&[0, 1, 2, 100, 101, 102], &ome(sizes, &(0..6).map(entry).collect::<String>()))
}

#[test]
fn ome_planes_follow_tiff_data_and_sizes_their_units() {
    let image = whole(&mapped_ome());
    assert_eq!((roles(&image), firsts(&image)), ("zcyx".into(), vec![0.0, 100.0, 1.0, 101.0, 2.0, 102.0]));
    assert_eq!(image.spacing.unwrap(), [2.0, 1.0, 0.1, 0.1]);
    assert_eq!(firsts(&decode(&mapped_ome(), &choose("channel = 1\nslice = 2")).unwrap()), [102.0]);
}

#[test]
fn an_ome_set_is_read_from_all_of_its_files_that_are_there() {
    let entry = |c, id| {
        format!(
            r#"<TiffData FirstC="{c}" IFD="0" PlaneCount="2"><UUID FileName="c{c}.tif">{id}</UUID></TiffData>"#
        )
    };
    let xml = ome(
        r#"DimensionOrder="XYZTC" SizeC="2" SizeT="2" SizeZ="1""#,
        &(entry(0, "own") + &entry(1, "other")),
    );
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("renamed.tif"), pages(&[0, 1], &xml)).unwrap();
    let open = || read(&folder.path().join("renamed.tif"), &Choice::default()).unwrap();
    assert_eq!((roles(&open()), firsts(&open())), ("tyx".into(), vec![0.0, 1.0]));
    fs::write(folder.path().join("c1.tif"), pages(&[100, 101], "")).unwrap();
    assert_eq!((roles(&open()), firsts(&open())), ("ctyx".into(), vec![0.0, 1.0, 100.0, 101.0]));
}

#[test]
fn pages_whose_ome_xml_is_broken_need_their_axes_named() {
    let file = pages(&[0, 1], "<OME><Image><Pixels Dimen");
    assert_refused(decode(&file, &Choice::default()), "data.axes");
    assert_eq!(firsts(&decode(&file, &choose("axes = 'tyx'")).unwrap()), [0.0, 1.0]);
}

#[test]
fn a_later_ome_image_is_picked_by_number_or_name() {
    let image = |name, page| {
        format!(
            r#"<Image Name="{name}"><Pixels DimensionOrder="XYZCT" SizeC="1" SizeT="1" SizeZ="2"><TiffData IFD="{page}" PlaneCount="2"/></Pixels></Image>"#
        )
    };
    let folder = tempfile::tempdir().unwrap();
    fs::write(
        folder.path().join("a"),
        pages(&[0, 1, 2, 3], &format!("<OME>{}{}</OME>", image("left", 0), image("right", 2))),
    )
    .unwrap();
    for (name, expected) in [("a", [0.0, 1.0]), ("a::1", [2.0, 3.0]), ("a::right", [2.0, 3.0])] {
        assert_eq!(firsts(&read(&folder.path().join(name), &Choice::default()).unwrap()), expected);
    }
}

#[test]
fn a_spacing_is_converted_to_one_unit_and_never_invented() {
    let imagej = |settings| {
        whole(&pages(&[0, 1], &format!("ImageJ=1\nimages=2\nslices=2\nunit=micron\n{settings}"))).spacing
    };
    assert_eq!(imagej("zunit=nm\nspacing=300"), Some(vec![0.3, 0.25, 0.25]));
    assert_eq!(imagej("yunit=mm\nspacing=2"), Some(vec![2.0, 250.0, 0.25]));
    assert_eq!(imagej("zunit=sec\nspacing=300"), None);
    assert_eq!(imagej(""), None);
    let no_depth =
        r#"DimensionOrder="XYZCT" PhysicalSizeX="0.1" PhysicalSizeY="0.1" SizeC="1" SizeT="1" SizeZ="2""#;
    assert_eq!(whole(&pages(&[0, 1], &ome(no_depth, ""))).spacing, None);

    let sky =
        |cards| whole(&fits(&format!("{FITS_IMAGE};CDELT1=0.5;CDELT2=900;{cards}"), &big(&PIXELS))).spacing;
    assert_eq!(sky("CTYPE1='OFFSET';CTYPE2='FREQ'"), None);
    assert_eq!(sky("CTYPE1='GLON-CAR';CTYPE2='VELO-LSR'"), None);
    assert_eq!(sky("CTYPE1='LINEAR';CTYPE2='LINEAR';DISPAXIS=2"), None);
    assert_eq!(sky("CTYPE1='RA---TAN';CTYPE2='DEC--TAN';CUNIT2='arcsec'"), Some(vec![0.25, 0.5]));
}

#[test]
fn imagej_curves_are_applied_and_maps_keep_the_origin_and_the_unit() {
    let image = |settings: &str| {
        decode(&pages(&[32_668], &format!("ImageJ=1\n{settings}")), &choose("crop = '1:,2:'"))
    };
    let signed = image("cf=0\nc0=-32768.0\nc1=1.0\nvunit=HU\nunit=mm\nxorigin=10").unwrap();
    assert_eq!(flat(&signed), [-100.0; 4]);
    let map = map_of(&signed);
    assert_eq!(flat(&map), [-100.0; 4]);
    let geometry = &json!(map.origin)["geometry"];
    assert_eq!((&geometry["origin"], &geometry["value_unit"]), (&json!([8.0, -1.0, 0.0]), &json!("HU")));
    assert!(!json!(map.origin.without_value_unit()).to_string().contains("HU"));
    assert_eq!(flat(&image("cf=1\nc0=1\nc1=0\nc2=2").unwrap())[0], 1.0 + 2.0 * 32_668.0 * 32_668.0);
    assert_refused(image("cf=7\nc0=1"), "32-bit");
}

#[test]
fn a_fits_map_of_pure_numbers_has_no_unit() {
    let origin = whole(&fits(&format!("{FITS_IMAGE};BUNIT='Jy';OBJECT='M31'"), &big(&PIXELS))).origin;
    let cards = json!(origin.without_value_unit()).to_string();
    assert!(json!(origin).to_string().contains("BUNIT") && !cards.contains("BUNIT") && cards.contains("M31"));
}

#[test]
fn unsigned_64_bit_fits_is_exact() {
    let data: Vec<u8> =
        [260_u64, 0, 1275, 1].iter().flat_map(|value| (value ^ 1 << 63).to_be_bytes()).collect();
    let cards = "SIMPLE=T;BITPIX=64;NAXIS=1;NAXIS1=4;BZERO=9223372036854775808;BLANK=-9223372036854775807";
    let image = whole(&fits(cards, &data));
    assert!(flat(&image)[..3] == [260.0, 0.0, 1275.0] && flat(&image)[3].is_nan());
}

/// Three planes follow the only directory's, and then come the rationals of their distances.
pub fn metamorph(distance: u16) -> Vec<u8> {
    let planes = big(&[[0; 12], [1; 12], [2; 12]].concat());
    let data = [planes, big(&[0, distance, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0].repeat(3))].concat();
    let mut file = plain_tiff(&[(262, 1), (279, 24), (33629, 14 + 72)], 273, "", &data);
    let last_entry = file.len() - 16;
    file[last_entry + 2..][..6].copy_from_slice(&big(&[5, 0, 3]));
    file
}

#[test]
fn a_metamorph_stack_gives_all_its_planes() {
    for (distance, expected) in [(1, "zyx"), (0, "tyx")] {
        let image = whole(&metamorph(distance));
        assert_eq!((roles(&image), firsts(&image)), (expected.into(), vec![0.0, 1.0, 2.0]));
        assert_eq!(image.spacing, None);
    }
}

#[test]
fn a_zeiss_stack_has_its_frames_slices_and_voxel_size() {
    let mut info = [0_u32, 0, 4, 3, 3, 1, 2, 0, 0, 0].map(u32::to_ne_bytes).concat();
    info.extend([1e-7_f64, 1e-7, 4e-7].map(f64::to_ne_bytes).concat());
    let mut file = std::io::Cursor::new(Vec::new());
    let mut encoder = tiff::encoder::TiffEncoder::new(&mut file).unwrap();
    for value in 0..6 {
        let mut page = encoder.new_image::<tiff::encoder::colortype::Gray16>(4, 3).unwrap();
        page.encoder().write_tag(tiff::tags::Tag::Unknown(34412), &info[..]).unwrap();
        page.write_data(&[value; 12]).unwrap();
    }
    let image = decode(file.get_ref(), &choose("frame = 1")).unwrap();
    assert_eq!((roles(&image), firsts(&image)), ("tzyx".into(), vec![3.0, 4.0, 5.0]));
    assert_eq!(
        image.spacing.unwrap().iter().map(|&step| step as f32).collect::<Vec<_>>(),
        [1.0, 0.4, 0.1, 0.1]
    );
}

#[test]
fn a_map_is_marked_with_the_orientation_of_its_input() {
    let exif = [&b"Exif\0\0MM\0*"[..], &big(&[0, 8, 1, 274, 3, 0, 1, 6, 0, 0, 0])].concat();
    let jpeg = lossless_jpeg();
    let jpeg = [&jpeg[..2], &big(&[0xffe1, exif.len() as u16 + 2]), &exif, &jpeg[2..]].concat();
    for file in [jpeg, plain_tiff(&[(262, 1), (274, 6), (279, 24)], 273, "", &big(&PIXELS))] {
        let map = map_of(&whole(&file));
        assert_eq!(map.values, measurement().into_dyn());
        assert_eq!(json!(map.origin)["geometry"]["orientation"], 6);
    }
}

#[test]
fn lossless_jpeg_is_exact_with_restarts_a_point_transform_and_any_predictor() {
    assert_eq!(whole(&restarted_jpeg(1, 0)).values, measurement().into_dyn());
    assert_eq!(
        whole(&restarted_jpeg(2, 3)).values,
        measurement().mapv(|value| (value / 8.0).floor() * 8.0).into_dyn()
    );
    let grey = (0..20_u32).map(|at| at.pow(3) % 251);
    let colours: Vec<f64> = grey.flat_map(|grey| [grey, grey / 2, 255 - grey]).map(f64::from).collect();
    for predictor in 1..=7 {
        assert_eq!(
            flat(&read(&fixture(&format!("predictor{predictor}.jpg")), &Choice::default()).unwrap()),
            colours
        );
    }
}

#[test]
fn given_axes_override_the_file() {
    let channels = pages(&[0, 1, 2], "ImageJ=1\nimages=3\nchannels=3\nunit=um\nspacing=0.7");
    let image = decode(&channels, &choose("axes = 'zyx'")).unwrap();
    assert_eq!((image.axes_basis, image.spacing.clone().unwrap()), (AxesBasis::Given, vec![0.7, 0.25, 0.25]));
    assert_eq!(roles(&map_of(&image)), "zyx");
    assert_eq!(whole(&pages(&[0, 1, 2], "")).axes_basis, AxesBasis::Guessed);

    let array = npy::file("|u1", "False", "(2, 1, 3)", &[1, 2, 3, 4, 5, 6]);
    assert_eq!(flat(&decode(&array, &choose("axes = 'xc'\nchannel = 2")).unwrap()), [3.0, 6.0]);
    assert_eq!(flat(&decode(&array, &choose("axes = 'syx'\nslice = 1")).unwrap()), [4.0, 5.0, 6.0]);
    assert_eq!(
        flat(&decode_complex(&array, &choose("axes = 'ryx'")).unwrap()),
        [1.0, 4.0, 2.0, 5.0, 3.0, 6.0]
    );
    for (axes, words) in [
        ("x", "name 1 axes"),
        ("xq", "unknown letter"),
        ("xx", "twice"),
        ("xr", "length 3"),
        ("ct", "none of"),
    ] {
        assert_refused(decode(&array, &choose(&format!("axes = '{axes}'"))), words);
    }
}
