//! Damaged files are refused or read, and never cause a panic.

use ipula::ErrorKind;
use ipula::formats::{Choice, Origin, decode, encode_like};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::files::each_format;
use crate::{choose, dicom, reading, whole};

#[test]
fn a_file_cut_short_is_refused_unless_its_values_are_whole() {
    // Nothing in a table says how long it is.
    for (name, bytes) in each_format().into_iter().filter(|(name, _)| *name != "table") {
        let intact = whole(&bytes).values;
        for length in 0..bytes.len() {
            match decode(&bytes[..length], &Choice::default()) {
                Ok(image) => assert_eq!(image.values, intact, "{name} cut to {length}"),
                Err(error) => assert_eq!(error.kind(), ErrorKind::BadInput),
            }
        }
    }
}

#[test]
fn a_mutated_file_is_refused_or_gives_a_usable_image() {
    let mut files = each_format();
    files.extend([("frames", dicom::rescaled_frames()), ("run", reading::imagej_run(2))]);
    let choices = [Choice::default(), choose("crop = '1:,1:'")];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(7);
    for (name, original) in files {
        // Most of a FITS or NIfTI header is padding, where a change tests nothing.
        let targets: Vec<_> = (0..original.len()).filter(|&at| !b" \0".contains(&original[at])).collect();
        let mut refusals = 0;
        for round in 0..2000 {
            let mut bytes = original.clone();
            for _ in 0..rng.random_range(1..4) {
                let at = (targets[rng.random_range(0..targets.len())] + rng.random_range(0..4))
                    .min(bytes.len() - 1);
                bytes[at] = [rng.random(), 0, 0x7f, 0xff, b'9', b'0', b'-'][rng.random_range(0..7)];
            }
            match decode(&bytes, &choices[round % 2]) {
                Ok(image) => {
                    assert_eq!(image.axes.len(), image.values.ndim(), "{name}");
                    assert!(
                        image.spacing.iter().flatten().all(|step| step.is_finite() && *step > 0.0),
                        "{name}"
                    );
                    let kept: Origin =
                        serde_json::from_str(&serde_json::to_string(&image.origin).unwrap()).unwrap();
                    encode_like(&kept, image.values.view()).unwrap();
                }
                Err(error) => {
                    assert_eq!(error.kind(), ErrorKind::BadInput, "{name}");
                    refusals += 1;
                }
            }
        }
        assert!(refusals > 0, "{name}");
    }
}
