//! The check of fit: right models pass, and each wrong one is named with its place, its factor and its key.

use ndarray::{ArrayD, Axis, Slice, arr2, s};
use serde_json::Value;

use crate::support::{Project, normal, random, scene};

const SIGMA: f64 = 0.05;
const SHORT: &str = "--threads 1 --set run.chains=2 --set run.steps=60";
const BLURRED: &str = "--set operator.psf=box:3 --set prior.tv=12";

fn noise(shape: &[usize], seed: u64) -> ArrayD<f64> {
    let mut random = random(seed);
    ArrayD::from_shape_simple_fn(shape, || SIGMA * normal(&mut random))
}

/// The means over 3×3 values in the last two axes, which each lose two.
fn boxed(values: &ArrayD<f64>) -> ArrayD<f64> {
    [1, 2].map(|back| Axis(values.ndim() - back)).into_iter().fold(values.clone(), |values, axis| {
        let from =
            |first: usize| values.slice_axis(axis, Slice::from(first..first + values.len_of(axis) - 2));
        (&from(0) + &from(1) + from(2)) / 3.0
    })
}

fn blurred_scene() -> ArrayD<f64> {
    boxed(&scene(&[66, 66]))
}

/// The field `fit` and the warning's message.
fn judge(observed: &ArrayD<f64>, settings: &str) -> (Value, String) {
    let project = Project::empty();
    project.save("y.npy", observed);
    project.ok(&format!("run --observed y.npy --out run {SHORT} {settings}"));
    let (fit, warning) = (project.summary("run")["fit"].clone(), project.warning("run", "model_misfit"));
    assert_eq!(fit["passes"], warning.is_none());
    (fit, warning.unwrap_or_default())
}

fn factor(plane: &Value, fault: &str) -> f64 {
    let found = plane["findings"].as_array().unwrap().iter().find(|found| found["fault"] == fault);
    found.unwrap_or_else(|| panic!("no {fault} in {plane}"))["factor"].as_f64().unwrap()
}

#[test]
fn a_right_model_passes_and_every_value_is_judged_with_an_open_boundary() {
    let (fit, warning) =
        judge(&(blurred_scene() + noise(&[64, 64], 1)), &format!("{BLURRED} --set noise.sigma={SIGMA}"));
    assert_eq!((warning.as_str(), &fit["planes"][0]["values"]), ("", &Value::from(64 * 64)));
}

#[test]
fn a_wrong_sigma_is_named_with_its_factor_even_where_the_image_takes_up_the_noise() {
    for (clean, model) in [(blurred_scene(), BLURRED), (scene(&[64, 64]), "")] {
        for (error, fault, side) in [(2.5, "more_noise", "too low"), (0.4, "less_noise", "too high")] {
            let (fit, warning) = judge(
                &(&clean + noise(&[64, 64], 2)),
                &format!("{model} --set noise.sigma={}", SIGMA / error),
            );
            // The factor is a bound, which the scene's own edges loosen. Its error is about 4%.
            let share = factor(&fit["planes"][0], fault).ln() / f64::ln(error);
            assert!((1.0 / 3.0..1.15).contains(&share), "{fit}");
            assert!(warning.contains(&format!("noise.sigma is probably {side}")), "{warning}");
        }
    }
}

#[test]
fn too_low_a_sigma_is_seen_without_a_blur_under_any_noise_and_beside_a_texture() {
    let mut random = random(9);
    // The difference of two exponential variables is Laplace's, and half the square of a normal pair is exponential.
    let mut exponential = || (normal(&mut random).powi(2) + normal(&mut random).powi(2)) / 2.0;
    let laplace =
        ArrayD::from_shape_simple_fn(vec![96, 96], || SIGMA * (exponential() - exponential()) / 2_f64.sqrt());
    let white = noise(&[96, 97], 10);
    let pairs = (&white.slice(s![.., 1..]) + &white.slice(s![.., ..96]) * 0.5).into_dyn() / 1.25_f64.sqrt();
    let mut texture = boxed(&boxed(&noise(&[100, 100], 11))) * 200.0;
    texture.slice_mut(s![.., ..36]).fill(0.0);
    let project = Project::empty();
    project.save("c.npy", &arr2(&[[0.4, 1.0, 0.4]]).into_dyn());
    for (observed, model) in [
        (scene(&[96, 96]) + laplace, "--set noise.kind=laplace".to_owned()),
        (scene(&[96, 96]) + noise(&[96, 96], 12), "--set noise.kind=huber".to_owned()),
        (scene(&[96, 96]) + pairs, format!("--set noise.correlation={}", project.path("c.npy").display())),
        (texture + noise(&[96, 96], 13), String::new()),
    ] {
        for error in [1.0, 2.5] {
            let (_, warning) =
                judge(&observed, &format!("{model} --set prior.tv=2 --set noise.sigma={}", SIGMA / error));
            assert_eq!(
                warning.contains("noise.sigma is probably too low"),
                error > 1.0,
                "{model}: {warning}"
            );
            assert_eq!(warning.is_empty(), error == 1.0, "{model}: {warning}");
        }
    }
}

#[test]
fn without_a_blur_a_noisy_corner_is_named_and_sharp_spots_are_not_taken_for_noise() {
    let settings = format!("--set noise.sigma={SIGMA} --set prior.tv=5");
    let mut errors = noise(&[64, 64], 15);
    errors.slice_mut(s![..28, ..28]).mapv_inplace(|error| 3.2 * error);
    let (_, warning) = judge(&(scene(&[64, 64]) + errors), &settings);
    assert!(warning.contains("one part is") && !warning.contains("multiply"), "{warning}");
    // One pixel in twenty.
    let spots = noise(&[64, 64], 16).mapv(|z| 30.0 * SIGMA * f64::from(z > 1.645 * SIGMA));
    assert_eq!(judge(&(spots + noise(&[64, 64], 17)), &settings).1, "");
}

/// With a flat prior, a pixel on the bound adds 1 to the sum of squares. Here there are over two for each value.
#[test]
fn a_bound_lifts_an_empty_ground_by_over_one_sd_where_pixels_outnumber_values_and_that_is_no_misfit() {
    let project = Project::empty();
    project.save("y.npy", &noise(&[16, 16], 14));
    project.ok(&format!(
        "run --observed y.npy --psf box:9 --out run --threads 1 --set noise.sigma={SIGMA} --set prior.lower=0 \
         --set prior.tv=0 --set prior.l1=0.01 --set run.chains=2 --set run.steps=3000"
    ));
    let fit = &project.summary("run")["fit"];
    assert!(fit["planes"][0]["rms"].as_f64().unwrap() > 2_f64.sqrt() && fit["passes"] == true, "{fit}");
}

#[test]
fn one_noisy_plane_of_twelve_is_named_in_stacks_volumes_and_streamed_runs() {
    let mut errors = noise(&[12, 32, 32], 3);
    errors.index_axis_mut(Axis(0), 7).mapv_inplace(|error| 3.0 * error);
    let observed = errors + boxed(&scene(&[34, 34]));
    for (settings, name) in [
        ("--set data.axes=tyx --set operator.psf=box:3", "frame 7"),
        ("--set data.stack=planes --set operator.psf=box:3 --set run.summary=streamed", "slice 7"),
        ("--set data.axes=zyx", "slice 7"),
    ] {
        let (fit, warning) =
            judge(&observed, &format!("{settings} --set prior.tv=12 --set noise.sigma={SIGMA}"));
        let planes = fit["planes"].as_array().unwrap();
        let failing: Vec<_> =
            planes.iter().filter(|plane| plane["passes"] == false).map(|plane| &plane["name"]).collect();
        assert_eq!((planes.len(), failing), (12, vec![&Value::from(name)]));
        assert!(warning.starts_with(&format!("In {name}, the noise is")), "{warning}");
    }
}

#[test]
fn each_pattern_that_the_model_lacks_is_named() {
    let offsets = noise(&[64], 4);
    let pattern =
        |value: &dyn Fn(usize, usize) -> f64| ArrayD::from_shape_fn(vec![64, 64], |at| value(at[0], at[1]));
    let white = noise(&[64, 64], 5);
    for (errors, fault, words) in [
        (&white + pattern(&|row, _| offsets[row]), "rows", "each row"),
        (&white + pattern(&|_, column| offsets[column]), "columns", "each column"),
        (
            &white + pattern(&|row, column| SIGMA * (1.3 * row as f64 + 0.9 * column as f64).sin()),
            "stripes",
            "wave",
        ),
        (
            &white + pattern(&|row, column| 8.0 * SIGMA * f64::from((row * 64 + column).pow(2) % 397 < 3)),
            "outliers",
            "data.mask",
        ),
        (&white * (blurred_scene() * 3.0 + 0.7), "grows_with_level", "poisson"),
        (boxed(&noise(&[66, 66], 6)) * 3.0, "smooth_noise", "noise.correlation"),
    ] {
        let (fit, warning) =
            judge(&(blurred_scene() + errors), &format!("{BLURRED} --set noise.sigma={SIGMA}"));
        factor(&fit["planes"][0], fault);
        assert!(warning.contains(words), "{warning}");
    }
}

#[test]
fn too_wide_a_psf_is_named() {
    let settings = format!("--set operator.psf=box:9 --set noise.sigma={}", SIGMA / 5.0);
    let (_, warning) = judge(&(blurred_scene() + noise(&[64, 64], 7) / 5.0), &settings);
    assert!(warning.contains("operator.psf"), "{warning}");
}

#[test]
fn fourier_data_are_judged() {
    for (sigma, fits) in [(0.02, true), (0.008, false)] {
        let project = Project::empty();
        let config = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/mri.toml");
        project.ok(&format!("run {config} --out run {SHORT} --set noise.sigma={sigma}"));
        assert_eq!(project.summary("run")["fit"]["passes"], fits, "{}", project.summary("run")["fit"]);
    }
}

#[test]
fn a_misfit_heads_the_verdict_and_changes_neither_convergence_nor_the_exit_status() {
    let project = Project::empty();
    project.save("y.npy", &(boxed(&scene(&[18, 18])) + noise(&[16, 16], 8)));
    let outcome =
        project.ok(&format!("run --observed y.npy --out run --threads 1 {BLURRED} --set noise.sigma=0.02"));
    let first = outcome.stdout.lines().next().unwrap();
    assert!(
        first.starts_with("Converged")
            && first.ends_with("the chains agree, but the model does not fit the data")
    );
    assert_eq!(project.summary("run")["converged"], true);
}
