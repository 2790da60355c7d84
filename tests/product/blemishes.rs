//! The estimates of σ and of the weight under dead pixels, fills, placeholders, hot pixels and very high contrast.

use ndarray::ArrayD;

use crate::cameras::{BRIEF, blurred, gaussian_psf};
use crate::support::{Project, normal, random, scene};

const SIGMA: f64 = 5.0;
const CODES: [&str; 5] =
    ["saturated_pixels", "filled_pixels", "outlying_pixels", "outlying_lines", "noise_grows_with_level"];

/// A 64×64 image of this contrast on a ground of 100, and the flag for its PSF.
fn image(contrast: f64, is_blurred: bool) -> (ArrayD<f64>, &'static str) {
    let (sharp, mut random) = (scene(&[64, 64]), random(1));
    let (seen, flag) = if is_blurred {
        (blurred(&scene(&[76, 76]), &gaussian_psf(1.3)), "--psf gaussian:1.3")
    } else {
        (sharp, "")
    };
    (seen.mapv(|value| 100.0 + contrast * value + SIGMA * normal(&mut random)), flag)
}

/// σ, the weight, and the codes of the warnings about blemishes.
fn estimates(
    project: &Project,
    name: &str,
    observed: &ArrayD<f64>,
    flags: &str,
) -> (f64, f64, Vec<&'static str>) {
    project.save("observed.npy", observed);
    project.ok(&format!("run --observed observed.npy {flags} {BRIEF} --out {name}"));
    let config = &project.summary(name)["config"];
    let codes = CODES.into_iter().filter(|code| project.warning(name, code).is_some()).collect();
    (config["noise"]["sigma"].as_f64().unwrap(), config["prior"]["tv"].as_f64().unwrap(), codes)
}

#[test]
fn very_high_contrast_leaves_sigma_as_it_is() {
    for (contrast, is_blurred) in [(1e5, true), (1e7, true), (1e7, false)] {
        let (observed, flag) = image(contrast, is_blurred);
        let (sigma, _, codes) = estimates(&Project::empty(), "run", &observed, flag);
        assert!(
            (sigma / SIGMA - 1.0).abs() < 0.15 && codes.is_empty(),
            "{contrast} {flag}: {sigma} {codes:?}"
        );
    }
}

#[test]
fn an_automatic_mask_leaves_out_just_the_pixels_that_the_warnings_name() {
    let (project, (clean, flag)) = (Project::empty(), image(500.0, true));
    let mut spoilt = clean.mapv(|y| y.min(590.0));
    spoilt[[20, 50]] = 500.0;
    estimates(&project, "named", &spoilt, flag);
    let count = spoilt.iter().filter(|&&y| y == 590.0).count();
    assert!(
        project
            .warning("named", "saturated_pixels")
            .unwrap()
            .contains(&format!("{count} pixels are saturated at 590"))
    );
    assert!(project.warning("named", "outlying_pixels").unwrap().contains("[20, 50]"));

    let masked = format!("{flag} --set data.mask=auto");
    assert!(estimates(&project, "masked", &spoilt, &masked).2.is_empty());
    estimates(&project, "masked", &spoilt, &masked);
    estimates(
        &project,
        "by-hand",
        &spoilt.mapv(|y| if y == 590.0 || y == 500.0 { f64::NAN } else { y }),
        flag,
    );
    project.assert_same_bits("masked", "by-hand");
}
