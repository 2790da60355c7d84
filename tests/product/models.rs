//! Each kind of noise and prior, on default settings, against an exact sampler of its formula.

mod exchange;
mod kinetic;
mod learned;

use std::f64::consts::SQRT_2;

use ndarray::{ArrayD, arr1, arr2};

use crate::support::{Outcome, Project, metropolis, shared};

const SWEEPS: usize = 100_000;
/// The bias that the automatic step may leave in any one pixel's mean and sd, in units of its sd: at kinks, and
/// iPULA's at active bounds.
pub const AT_KINKS: f64 = 0.04;
pub const AT_BOUNDS: f64 = 0.12;
const METHODS_AT_BOUNDS: [(&str, f64); 2] = [("ipula", AT_BOUNDS), ("auto", AT_KINKS)];

/// Requires every pixel's mean and sd to be within the allowed bias and four Monte Carlo errors.
#[track_caller]
pub fn assert_matches(project: &Project, (mean, sd): &(ArrayD<f64>, ArrayD<f64>), bias: f64) {
    /// Of the exact sampler, at the least.
    const REFERENCE_ESS: f64 = SWEEPS as f64 / 20.0;
    assert_eq!(project.warning("run", "prox_tolerance_missed"), None);
    assert_eq!(project.warning("run", "not_converged"), None);
    let ess = project
        .map("run", "ess_bulk")
        .iter()
        .zip(project.map("run", "ess_tail"))
        .map(|(a, b)| a.min(b))
        .collect::<Vec<_>>();
    let (mean_errors, sd_errors) =
        ((project.map("run", "mean") - mean) / sd, project.map("run", "sd") / sd - 1.0);
    for ((mean_error, sd_error), ess) in mean_errors.iter().zip(&sd_errors).zip(ess) {
        // Both errors have about this sd where tails are exponential.
        let limit = bias + 4.0 * (ess.recip() + REFERENCE_ESS.recip()).sqrt();
        assert!(ess > 2000.0, "the run is too short to show a bias");
        assert!(mean_error.abs() < limit && sd_error.abs() < limit, "{mean_errors:.3}\n{sd_errors:.3}");
    }
}

#[track_caller]
fn check(
    observed: ArrayD<f64>,
    settings: &str,
    bias: f64,
    potential: impl Fn(&[f64], &[f64]) -> f64,
) -> Project {
    let project = Project::empty();
    project.save("observed.npy", &observed);
    project.save("psf.npy", &arr1(&[0.15, 0.8, 0.05]).into_dyn());
    let settings: String = settings.split_whitespace().map(|setting| format!(" --set {setting}")).collect();
    project.ok(&format!("run --observed observed.npy --out run --threads 1 --set run.steps=40000{settings}"));
    let start = observed.mapv(|y| if y.is_nan() { 0.5 } else { y.clamp(0.1, 0.9) });
    let exact = metropolis::moments(|x| potential(x, observed.as_slice().unwrap()), &start, SWEEPS);
    assert_matches(&project, &exact, bias);
    project
}

fn signal() -> ArrayD<f64> {
    arr1(&[0.1, -0.2, 0.0, 1.1, 0.9, 1.3, 0.4, 0.2]).into_dyn()
}

fn picture() -> ArrayD<f64> {
    arr2(&[[0.1, 0.0, 0.9, 1.2], [-0.2, 0.3, 1.0, 0.8]]).into_dyn()
}

const BLURRED: &str = "operator.psf=psf.npy operator.boundary=periodic";

fn blurred(x: &[f64], at: usize) -> f64 {
    0.15 * x[(at + 1) % x.len()] + 0.8 * x[at] + 0.05 * x[(at + x.len() - 1) % x.len()]
}

fn sum(count: usize, term: impl Fn(usize) -> f64) -> f64 {
    (0..count).map(term).filter(|term| !term.is_nan()).sum()
}

fn gaussian(x: &[f64], y: &[f64]) -> f64 {
    sum(x.len(), |i| ((x[i] - y[i]) / 0.3).powi(2) / 2.0)
}

fn wrapped_tv(x: &[f64]) -> f64 {
    sum(x.len(), |i| (x[(i + 1) % x.len()] - x[i]).abs())
}

#[test]
fn laplace_noise_with_a_missing_value() {
    let mut observed = signal();
    observed[2] = f64::NAN;
    check(observed, &format!("{BLURRED} noise.kind=laplace noise.sigma=0.3 prior.tv=3"), AT_KINKS, |x, y| {
        sum(8, |i| SQRT_2 * (blurred(x, i) - y[i]).abs() / 0.3) + 3.0 * wrapped_tv(x)
    });
}

#[test]
fn huber_noise_with_an_outlier_and_a_missing_value() {
    let mut observed = signal();
    (observed[2], observed[6]) = (f64::NAN, 4.0);
    let huber = |r: f64| if r.abs() <= 0.8 { r * r / 2.0 } else { 0.8 * r.abs() - 0.32 };
    let settings = format!("{BLURRED} noise.kind=huber noise.sigma=0.2 noise.threshold=0.8 prior.tv=3");
    let project = check(observed, &settings, AT_KINKS, |x, y| {
        sum(8, |i| huber((blurred(x, i) - y[i]) / 0.2)) + 3.0 * wrapped_tv(x)
    });
    let page = std::fs::read_to_string(project.path("run/results/report.html")).unwrap();
    assert!(
        page.contains("h((Hx − y)_{i} / σ)")
            && page.contains("Huber noise of scale σ = 0.2 and threshold k = 0.8")
    );
}

#[test]
fn hubers_prior_runs_in_f32_under_both_default_samplers() {
    for knee in [0.02, 0.15, 2.0] {
        let huber = |d: f64| if d.abs() <= knee { d * d / (2.0 * knee) } else { d.abs() - knee / 2.0 };
        for (bound, lower, method) in [("", f64::NEG_INFINITY, "ipula"), ("prior.lower=0", 0.0, "kinetic")] {
            let settings = format!("{BLURRED} noise.sigma=0.3 prior.huber=4 prior.huber_knee={knee} {bound}");
            let project = check(signal(), &settings, AT_KINKS, |x, y| {
                let prior = 4.0 * sum(8, |i| huber(x[(i + 1) % 8] - x[i]));
                sum(8, |i| ((blurred(x, i) - y[i]) / 0.3).powi(2) / 2.0)
                    + prior
                    + within(x, lower, f64::INFINITY)
            });
            let sampler = &project.summary("run")["config"]["sampler"];
            assert!(sampler["method"] == method && sampler["precision"] == "f32", "{sampler}");
        }
    }
}

#[test]
fn hubers_prior_holds_the_scene_beyond_the_frame_and_a_hole_as_tv_does() {
    let project = Project::small();
    project.save(
        "mask.npy",
        &ArrayD::from_shape_fn(vec![15, 18], |at| f64::from(at[0] / 2 != 3 || at[1] / 2 != 4)),
    );
    for (run, setting) in [("open", "operator.boundary=open"), ("hole", "data.mask=mask.npy")] {
        project.ok(&format!("run model.toml --out {run} --set prior.tv=0 --set prior.huber=6 --set run.steps=20 --set {setting}"));
        let config = &project.summary(run)["config"];
        assert!(
            config["sampler"]["precision"] == "f32" && config["run"]["warmup"].as_u64() < Some(2000),
            "{config}"
        );
    }
    project
        .ipula("init model.toml --out alone --set prior.huber_knee=0.1")
        .expect(2, &["set prior.huber too"]);
}

fn poisson(mean: f64, y: f64, gain: f64) -> f64 {
    (mean - y * mean.ln()) / gain
}

pub fn within(x: &[f64], lower: f64, upper: f64) -> f64 {
    if x.iter().all(|x| (lower..=upper).contains(x)) { 0.0 } else { f64::INFINITY }
}

#[test]
fn poisson_noise_with_gain_and_background() {
    let observed = arr1(&[0.5, 0.0, 1.5, 3.0, 4.5, 2.5, 1.0, 0.5]).into_dyn();
    let settings = format!(
        "{BLURRED} noise.kind=poisson noise.gain=0.5 noise.background=0.25 prior.tv=1 run.steps=80000"
    );
    for (method, bias) in METHODS_AT_BOUNDS {
        check(observed.clone(), &format!("{settings} sampler.method={method}"), bias, |x, y| {
            within(x, 0.0, f64::INFINITY)
                + sum(8, |i| poisson(blurred(x, i) + 0.25, y[i], 0.5))
                + wrapped_tv(x)
        });
    }
}

/// With a flat prior, `y` counts give the posterior Gamma(y + 1).
#[test]
fn poisson_counts_alone_give_gamma_distributions() {
    let cases = [[3.0, 5.0, 9.0, 14.0], [40.0, 90.0, 150.0, 300.0]];
    for (counts, method) in cases.into_iter().flat_map(|counts| [(counts, "ipula"), (counts, "auto")]) {
        let (project, observed) = (Project::empty(), arr1(&counts).into_dyn());
        project.save("observed.npy", &observed);
        project.ok(&format!("run --observed observed.npy --out run --set noise.kind=poisson --set prior.tv=0 --set run.steps=40000 \
             --set sampler.method={method}"));
        assert_matches(&project, &(&observed + 1.0, (&observed + 1.0).sqrt()), AT_KINKS);
    }
}

#[test]
fn isotropic_tv() {
    check(picture(), "noise.sigma=0.3 prior.tv=4 prior.tv_norm=isotropic", AT_KINKS, |x, y| {
        let along = |i: usize| if i % 4 < 3 { x[i + 1] - x[i] } else { 0.0 };
        gaussian(x, y) + 4.0 * sum(8, |i| along(i).hypot(if i < 4 { x[i + 4] - x[i] } else { 0.0 }))
    });
}

#[test]
fn l1_on_pixels() {
    check(signal(), "noise.sigma=0.3 prior.tv=0 prior.l1=6", AT_KINKS, |x, y| {
        gaussian(x, y) + 6.0 * sum(8, |i| x[i].abs())
    });
}

#[test]
fn l1_on_wavelet_details() {
    let settings = "noise.sigma=0.3 prior.wavelet=5 prior.wavelet_family=haar prior.wavelet_levels=2";
    check(signal(), settings, AT_KINKS, |x, y| {
        let fine = sum(4, |i| (x[2 * i] - x[2 * i + 1]).abs() / SQRT_2);
        let coarse = sum(2, |i| (x[4 * i] + x[4 * i + 1] - x[4 * i + 2] - x[4 * i + 3]).abs() / 2.0);
        gaussian(x, y) + 5.0 * (fine + coarse)
    });
}

#[test]
fn trend_filtering() {
    check(signal(), "noise.sigma=0.3 prior.trend=2", AT_KINKS, |x, y| {
        gaussian(x, y) + 2.0 * sum(6, |i| (x[i] - 2.0 * x[i + 1] + x[i + 2]).abs())
    });
}

/// Two singular values sum to `√(trace + 2√det)` of `XXᵀ`.
#[test]
fn nuclear_norm_with_a_missing_entry() {
    let mut observed = picture();
    observed[[1, 2]] = f64::NAN;
    check(observed, "noise.sigma=0.3 prior.nuclear=5", AT_KINKS, |x, y| {
        let gram = |a: usize, b: usize| sum(4, |i| x[4 * a + i] * x[4 * b + i]);
        let determinant = gram(0, 0) * gram(1, 1) - gram(0, 1).powi(2);
        gaussian(x, y) + 5.0 * (gram(0, 0) + gram(1, 1) + 2.0 * determinant.abs().sqrt()).sqrt()
    });
}

#[test]
fn bounds_hold_for_every_draw() {
    let settings = format!("{BLURRED} noise.sigma=0.3 prior.tv=2 prior.lower=0.05 prior.upper=0.95");
    for (method, bias) in METHODS_AT_BOUNDS {
        let project = check(signal(), &format!("{settings} sampler.method={method}"), bias, |x, y| {
            within(x, 0.05, 0.95)
                + sum(8, |i| ((blurred(x, i) - y[i]) / 0.3).powi(2) / 2.0)
                + 2.0 * wrapped_tv(x)
        });
        project.ok("export run draws.npy");
        let draws: ArrayD<f64> = ndarray_npy::read_npy(project.path("draws.npy")).unwrap();
        for values in [draws, project.map("run", "lower"), project.map("run", "upper")] {
            assert!(values.iter().all(|value| (0.05..=0.95).contains(value)));
        }
    }
}

#[test]
fn every_small_example_runs_without_a_warning_of_its_own() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_small =
        |path: &std::path::PathBuf| std::fs::read_to_string(path).is_ok_and(|text| text.contains("small/"));
    let examples: Vec<_> = paths.filter(is_small).collect();
    assert!(examples.len() >= 10);
    for path in examples {
        let project = Project::empty();
        let mut command = project.command("run --out run --threads 1 --set run.chains=2 --set run.steps=150");
        Outcome::of(command.arg(&path).spawn().unwrap()).expect(0, &[]);
        let summary = project.summary("run");
        assert!(
            summary["warnings"].as_array().unwrap().iter().all(|warning| warning["code"] == "not_converged"),
            "{path:?}"
        );
        // The regressions' data were made with a first coefficient of 1.5, and the other examples have their truth.
        let is_sound =
            summary["psnr"].as_f64().map_or_else(|| project.map("run", "lower")[0] > 0.5, |psnr| psnr > 19.0);
        assert!(is_sound, "{path:?}: {summary}");
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn ipula_leaves_the_sd_within_15_percent_at_active_bounds() {
    let (project, folder) = (Project::empty(), shared().join("data/posteriors/positive48"));
    let mut command = project.command("run --out run --set run.steps=50000 --set sampler.method=ipula");
    Outcome::of(command.arg(folder.join("model.toml")).spawn().unwrap()).expect(0, &[]);
    let exact: ArrayD<f32> = ndarray_npy::read_npy(folder.join("sd.npy")).unwrap();
    let ratios = project.map("run", "sd") / exact.mapv(f64::from);
    let share = ratios.mapv(|ratio| f64::from((ratio - 1.0).abs() <= 0.15)).mean().unwrap();
    assert!(share >= 0.95 && project.map("run", "lower").iter().all(|&lower| lower >= 0.0), "{share}");
}
