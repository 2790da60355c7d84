//! Default runs against exact posteriors, on problems that the defaults were not made for.

use ndarray::{ArrayD, arr2};

use crate::support::exact::{Posterior, Score, measure, rms};
use crate::support::{Project, normal, random, scene};

const SWEEPS: usize = 100_000;

fn boxed(size: &[usize]) -> ArrayD<f64> {
    ArrayD::ones(size)
}

fn check_defaults(scene: ArrayD<f64>, psf: ArrayD<f64>, sigma: f64, tv: f64, l2: f64) {
    let project = Project::empty();
    let observed = measure(&scene, &psf, sigma);
    project.save("observed.npy", &observed);
    project.save("psf.npy", &psf);
    let outcome = project.ok(&format!(
        "run --observed observed.npy --psf psf.npy --out run --strict --set operator.boundary=periodic \
         --set noise.sigma={sigma:e} --set prior.tv={tv:e} --set prior.l2={l2:e}"
    ));
    let exact = Posterior::periodic(&observed, &psf, sigma, tv, l2).moments(&scene, SWEEPS);
    // Where a prior holds even the exact mean further from the data than the noise is large, the misfit is real. The
    // noise's own size varies by 1/√(2n).
    let left = rms(measure(&exact.0, &psf, 0.0) - &observed) / sigma;
    let is_misfit = left > 1.0 + 4.0 / (2.0 * observed.len() as f64).sqrt();
    let blames_prior = project.warning("run", "model_misfit").map(|warning| warning.contains("prior.tv"));
    assert_eq!(blames_prior, is_misfit.then_some(true), "{left}: {}", outcome.stdout);
    // The scene has a step where it wraps, and that may rightly be remarked on.
    let doubts =
        outcome.stdout.replace("warning (edges_not_periodic)", "").replace("warning (model_misfit)", "");
    assert!(!doubts.contains("warning"), "{doubts}");
    let score = Score::of(&project.map("run", "mean"), &project.map("run", "sd"), &exact);
    let summary = project.summary("run");
    println!(
        "{score:?}, {} steps of {} iterations",
        summary["steps"], summary["solver"]["mean_inner_iterations"]
    );
    assert!(score.holds());
}

#[test]
fn an_even_asymmetric_blur_of_an_odd_image_is_sampled_rightly() {
    let psf = arr2(&[[4.0, 1.0, 0.0, 0.0], [1.0, 3.0, 2.0, 0.5]]).into_dyn();
    check_defaults(scene(&[17, 21]), psf, 0.02, 8.0, 0.0);
}

#[test]
fn denoising_is_sampled_rightly_under_a_weak_a_matched_and_a_strong_prior() {
    for tv in [1.0, 6.0, 30.0] {
        check_defaults(scene(&[16, 16]), boxed(&[1, 1]), 0.1, tv, 0.0);
    }
}

#[test]
fn sixteen_bit_counts_and_tiny_fluxes_are_sampled_rightly() {
    for scale in [4e4, 1e-20] {
        check_defaults(scene(&[16, 18]) * scale, boxed(&[3, 3]), 0.03 * scale, 5.0 / scale, 0.0);
    }
}

#[test]
fn edges_far_higher_than_the_prior_expects_are_sampled_rightly() {
    check_defaults(scene(&[16, 16]) * 50.0, arr2(&[[1.0, 2.0], [2.0, 7.0]]).into_dyn(), 0.05, 10.0, 0.0);
}

#[test]
fn a_signal_is_sampled_rightly() {
    check_defaults(scene(&[200]), boxed(&[3]), 0.05, 10.0, 0.0);
}

#[test]
fn a_volume_is_sampled_rightly() {
    check_defaults(scene(&[6, 7, 8]), boxed(&[2, 2, 3]), 0.05, 4.0, 0.0);
}

#[test]
fn a_gaussian_prior_alone_is_sampled_rightly() {
    check_defaults(scene(&[15, 15]), boxed(&[3, 3]), 0.05, 0.0, 8.0);
}

#[test]
fn a_signal_of_one_on_an_offset_of_a_million_comes_out_as_without_the_offset() {
    let project = Project::small();
    let mut random = random(2);
    let signal = scene(&[15, 18]).mapv(|v| 2.0 * v - 1.0 + 0.05 * normal(&mut random));
    project.save("observed.npy", &signal);
    project.save("raised.npy", &(signal + 1e6));
    // Both use the same noise, so plain chains agree far more closely than independent ones would. With momentum,
    // rounding errors grow at the kinks, and the limit is that of independent chains.
    for (momentum, limit) in [("0", 0.5), ("auto", 2_f64.sqrt())] {
        let [plain, raised] = ["observed", "raised"].map(|file| {
            let run = format!("{file}-{momentum}");
            project.ok(&format!(
                "run model.toml --observed {file}.npy --out {run} --set run.steps=4000 --set sampler.momentum={momentum}"
            ));
            run
        });
        let precision = |run| project.summary(run)["config"]["sampler"]["precision"].clone();
        assert_eq!((precision(&plain), precision(&raised)), ("f32".into(), "f64".into()));
        for (name, offset) in [("mean", 1e6), ("lower", 1e6), ("upper", 1e6), ("sd", 0.0)] {
            let difference = project.map(&raised, name) - offset - project.map(&plain, name);
            let error = rms(difference / project.map(&plain, "mcse"));
            // The ends of an interval have 2.7 times the mean's Monte Carlo error.
            let is_end = momentum == "auto" && ["lower", "upper"].contains(&name);
            assert!(error < limit * if is_end { 2.7 } else { 1.0 }, "{name}, momentum {momentum}: {error}");
        }
    }
}

#[test]
fn intervals_and_errors_match_the_gaussian_closed_form() {
    let project = Project::empty();
    let observed = scene(&[30, 30]);
    project.save("observed.npy", &observed);
    project.ok(
        "run --observed observed.npy --out run --set noise.sigma=0.5 --set prior.tv=0 --set prior.l2=12 \
         --set run.steps=2000 --set run.level=0.9",
    );
    // The precision is 4 + 12, and at the automatic γ = 1/16 the 8,000 draws are independent.
    let (mean, sd, draws) = (observed / 4.0, 0.25, 8000_f64);
    let (z, density) = (1.644_853_627, 0.103_135_64);
    let quantile_error = sd * (0.05 * 0.95 / draws).sqrt() / density;
    for (name, exact, error) in [
        ("mean", mean.clone(), sd / draws.sqrt()),
        ("sd", &mean * 0.0 + sd, sd / (2.0 * draws).sqrt()),
        ("lower", &mean - z * sd, quantile_error),
        ("upper", &mean + z * sd, quantile_error),
    ] {
        // Over 900 pixels, standardised errors average 0 ± 1/30, and their rms is 1 ± 1/42.
        let scores = (project.map("run", name) - exact) / error;
        assert!(
            scores.mean().unwrap().abs() < 4.0 / 30.0 && (rms(scores) - 1.0).abs() < 4.0 / 42.0,
            "{name}"
        );
    }
    assert!((project.map("run", "mcse").mean().unwrap() * draws.sqrt() / sd - 1.0).abs() < 0.02);
}
