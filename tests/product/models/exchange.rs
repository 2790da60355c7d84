//! Exchanges between neighbouring pixels, on precise data whose posteriors have closed forms.

use std::f64::consts::TAU;

use ndarray::ArrayD;

use super::{AT_KINKS, assert_matches};
use crate::support::Project;

fn slowest_ess(project: &Project, run: &str) -> f64 {
    project.map(run, "ess_bulk").fold(f64::INFINITY, |least, &ess| least.min(ess))
}

/// The blur averages the whole image, so the data fix only its sum. Every pixel is then often at the bound.
#[test]
fn pixels_with_a_known_sum_fill_their_simplex_evenly_and_far_sooner() {
    for shape in [&[5, 5][..], &[3, 3, 3]] {
        let (project, pixels) = (Project::empty(), shape.iter().product::<usize>() as f64);
        project.save("observed.npy", &ArrayD::ones(shape));
        project.save("psf.npy", &ArrayD::from_elem(shape, pixels.recip()));
        let run = "run --observed observed.npy --psf psf.npy --set operator.boundary=periodic --set noise.sigma=0.005 \
                   --set prior.tv=0 --set prior.l1=0.01 --set prior.lower=0 --set run.steps=40000";
        project.ok(&format!("{run} --out run"));
        // Each pixel's share is Beta(1, n − 1).
        let sd = ((pixels - 1.0) / (pixels + 1.0)).sqrt();
        assert_matches(&project, &(ArrayD::ones(shape), ArrayD::from_elem(shape, sd)), AT_KINKS);
        project.ok(&format!("{run} --out alone --set sampler.exchange=false"));
        assert!(slowest_ess(&project, "run") > 5.0 * slowest_ess(&project, "alone"));
    }
}

#[test]
fn a_gaussian_under_a_wide_blur_is_exact_and_keeps_its_bits_through_a_pause() {
    let (project, side, sigma) = (Project::empty(), 12, 0.02);
    let taps = [1.0, 4.0, 6.0, 4.0, 1.0].map(|tap| tap / 16.0);
    project.save("observed.npy", &ArrayD::zeros(vec![side, side]));
    project.save("psf.npy", &ArrayD::from_shape_fn(vec![5, 5], |at| taps[at[0]] * taps[at[1]]));
    let run = format!(
        "run --observed observed.npy --psf psf.npy --set operator.boundary=periodic --set noise.sigma={sigma} \
         --set prior.tv=0 --set prior.l2=1 --set sampler.method=kinetic"
    );
    project.ok(&format!("{run} --out run --set run.steps=20000"));
    assert_eq!(project.summary("run")["config"]["sampler"]["dynamics"]["exchange"], true);
    let gain = |k: usize| (TAU * k as f64 / side as f64 / 2.0).cos().powi(4);
    let variances =
        (0..side * side).map(|k| (1.0 + (gain(k / side) * gain(k % side) / sigma).powi(2)).recip());
    let sd = (variances.sum::<f64>() / (side * side) as f64).sqrt();
    assert_matches(
        &project,
        &(ArrayD::zeros(vec![side, side]), ArrayD::from_elem(vec![side, side], sd)),
        0.0,
    );

    // The first pause is within a window of the tuning, and the second after it.
    project.ok(&format!("{} --out paused --set run.steps=20000", run.replacen("run", "init", 1)));
    for step in [451, 3001] {
        project.ok(&format!("sample paused --chain 0 --until-step {step}"));
    }
    project.ok("resume paused");
    project.assert_same_bits("run", "paused");
}
