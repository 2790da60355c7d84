//! A part of a file that is far beyond the limits. The files are holes, which take no room on the disk.

use std::fs::File;
use std::os::unix::fs::FileExt;

use ipula::formats::{Choice, decode, read};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::files::{fits, nifti_1, plain_tiff};
use crate::{assert_refused, choose, flat, npy, whole};

const SIDE: usize = 2048;

#[test]
fn a_part_is_read_from_a_file_beyond_the_limit() {
    let mut mrc: Vec<u8> =
        [SIDE, SIDE, SIDE, 6].iter().flat_map(|&word| (word as u32).to_le_bytes()).collect();
    mrc.resize(1024, 0);
    let frames = SIDE.pow(3) / 12;
    let tiff =
        plain_tiff(&[(262, 1), (279, 24)], 273, &format!("ImageJ=1\nimages={frames}\nslices={frames}"), &[]);
    let corner = "slice = 2047\ncrop = '2046:,2047:'";
    let last = 2 * SIDE.pow(3) - 2;
    let cases = [
        (npy::file("<u2", "False", "(2048, 2048, 2048)", &[]), corner, last),
        (npy::file("<u2", "True", "(2048, 2048, 2048)", &[]), corner, last),
        (nifti_1(&[SIDE as u16; 3], [0.0; 2], &[]), corner, last),
        (fits("SIMPLE=T;BITPIX=16;NAXIS=3;NAXIS1=2048;NAXIS2=2048;NAXIS3=2048", &[]), corner, last),
        (mrc, corner, last),
        // This one's data start before its directory of seven entries.
        (tiff, "slice = 700000000\ncrop = '1:,3:'", 700_000_001 * 24 - 2 - (2 + 7 * 12 + 4)),
    ];
    let folder = tempfile::tempdir().unwrap();
    for (number, (header, choice, offset)) in cases.into_iter().enumerate() {
        let path = folder.path().join(number.to_string());
        let file = File::create(&path).unwrap();
        file.set_len((header.len() + 2 * SIDE.pow(3)) as u64).unwrap();
        file.write_all_at(&header, 0).unwrap();
        file.write_all_at(&[1, 1], (header.len() + offset) as u64).unwrap();
        assert_refused(read(&path, &Choice::default()), "data.crop");
        assert_eq!(flat(&read(&path, &choose(choice)).unwrap()), [0.0, 257.0], "case {number}");
    }
}

#[test]
fn any_crop_equals_that_part_of_the_whole() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(3);
    let shapes = [[3, 2, 20_000], [20_000, 3, 2], [4, 150, 150]];
    for (shape, fortran) in shapes.into_iter().flat_map(|shape| [(shape, "True"), (shape, "False")]) {
        let data: Vec<u8> = (0..shape.iter().product()).map(|_: usize| rng.random()).collect();
        let file = npy::file("|u1", fortran, &format!("({}, {}, {})", shape[0], shape[1], shape[2]), &data);
        let all = whole(&file).values;
        for _ in 0..10 {
            let starts = shape.map(|length| rng.random_range(0..length));
            let ranges = [0, 1, 2].map(|axis| starts[axis]..rng.random_range(starts[axis]..shape[axis]) + 1);
            let crop = ranges.clone().map(|range| format!("{}:{}", range.start, range.end)).join(",");
            let part = decode(&file, &choose(&format!("crop = '{crop}'"))).unwrap().values;
            assert_eq!(part, all.slice_each_axis(|axis| ranges[axis.axis.index()].clone().into()), "{crop}");
        }
    }
}
