//! The estimates of σ and of the weight under dead pixels, fills, placeholders, hot pixels and very high contrast.

use ndarray::{ArrayD, Dimension};
use rand::RngExt;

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
fn blemishes_leave_sigma_and_the_weight_as_they_are_and_are_named() {
    /// From a pixel's place, its value and a uniform number.
    type Spoil = fn(&[usize], f64, f64) -> f64;
    fn is_outside(at: &[usize]) -> bool {
        at.iter().map(|&i| (i as f64 - 32.0).powi(2)).sum::<f64>() > 30.0 * 30.0
    }
    let kinds: [(&str, Spoil, Option<&str>); 11] = [
        ("dead", |_, y, u| if u < 0.02 { f64::NAN } else { y }, None),
        ("many-dead", |_, y, u| if u < 0.2 { f64::NAN } else { y }, None),
        ("disc", |at, y, _| if is_outside(at) { f64::NAN } else { y }, None),
        ("nan-columns", |at, y, _| if at[1] % 11 == 5 { f64::NAN } else { y }, None),
        ("zero-columns", |at, y, _| if at[1] % 11 == 5 { 0.0 } else { y }, Some("filled_pixels")),
        ("zero-fill", |at, y, _| if is_outside(at) { 0.0 } else { y }, Some("filled_pixels")),
        ("filled-sky", |at, y, _| if at[1] > 53 { 0.0 } else { y.round() - 100.0 }, Some("filled_pixels")),
        ("placeholder", |at, y, _| if at[0] == 9 && at[1] < 4 { -9999.0 } else { y }, Some("filled_pixels")),
        ("hot", |at, y, _| if at == [20, 50] { y + 4000.0 } else { y }, Some("outlying_pixels")),
        ("many-hot", |_, y, u| if u < 0.01 { y + 1000.0 + 4e5 * u } else { y }, Some("outlying_pixels")),
        ("hot-column", |at, y, _| if at[1] == 55 { y + 200.0 } else { y }, Some("outlying_lines")),
    ];
    for is_blurred in [false, true] {
        let (project, (clean, flag)) = (Project::empty(), image(500.0, is_blurred));
        let (_, clean_tv, codes) = estimates(&project, "clean", &clean, flag);
        assert!(codes.is_empty(), "{codes:?}");
        // Without a blur, a line may well be the scene.
        for (name, spoil, code) in kinds.into_iter().filter(|kind| is_blurred || kind.0 != "hot-column") {
            let mut random = random(2);
            let spoilt =
                ArrayD::from_shape_fn(clean.shape(), |at| spoil(at.slice(), clean[&at], random.random()));
            let (sigma, tv, codes) = estimates(&project, name, &spoilt, flag);
            assert!((sigma / SIGMA - 1.0).abs() < 0.15, "{name} {flag}: σ is {sigma}");
            // A fill takes flat ground away, which rightly lowers the weight somewhat.
            assert!((0.65..1.35).contains(&(tv / clean_tv)), "{name} {flag}: {tv} for {clean_tv}");
            assert_eq!(codes, Vec::from_iter(code), "{name} {flag}");
            assert!(code.is_none_or(|code| project.warning(name, code).unwrap().contains("data.mask")));
        }
    }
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
