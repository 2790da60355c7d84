use ndarray::{Array1, Array3, Axis, s};
use statrs::distribution::{ContinuousCDF, Normal};

use super::*;
use crate::diagnostics::verdict::{RHAT_CEILING, RHAT_LIMIT};
use crate::diagnostics::{Analyser, ChainLayout, diagnose};
use crate::numeric::{Rng, accumulate};

/// Turns a standard normal into another distribution.
type Shape = fn(f64) -> f64;

/// Stationary AR(1) chains of unit variance, with axes (chain, step, pixel).
fn autoregressive(steps: usize, pixels: usize, r: f64) -> Array3<f64> {
    let mut draws: Array3<f64> = Rng::reserved(3).array(&[4, steps, pixels]).into_dimensionality().unwrap();
    draws.accumulate_axis_inplace(Axis(1), |&before, z| *z = r * before + (1.0 - r * r).sqrt() * *z);
    draws
}

fn stream(draws: &Array3<f64>) -> Vec<Stretch> {
    let (_, steps, pixels) = draws.dim();
    let of_chain = |chain: ndarray::ArrayView2<'_, f64>| {
        let (mut streamed, mut moments) = (Streamed::new(&[pixels], &[], 1, 0), Moments::zero(pixels));
        for (step, draw) in (1..).zip(chain.rows()) {
            let draw: Vec<f32> = draw.iter().map(|&value| value as f32).collect();
            accumulate(&draw, &vec![0.0; pixels], &mut moments.sums, &mut moments.squares);
            streamed.add_step(&moments);
            streamed.add_draw(step, &draw);
        }
        let histograms = streamed.histograms.settled().to_vec();
        Stretch { steps: steps as u64, moments, histograms, histories: streamed.histories }
    };
    draws.outer_iter().map(of_chain).collect()
}

fn figures(draws: &Array3<f64>) -> Vec<Diagnostics> {
    let chains = stream(draws);
    let mut pooler = Pooler::new(&chains, 1);
    (0..draws.dim().2).map(|pixel| pooler.pool(pixel)).collect()
}

fn exponential(z: f64) -> f64 {
    -Normal::standard().sf(z).ln()
}

#[test]
fn quantiles_match_those_of_the_draws_for_any_shape_place_and_scale() {
    let shapes: [(&str, Shape); 7] = [
        ("Gaussian", |z| z),
        ("far from the centre", |z| 300.0 + z),
        ("tiny", |z| 1e-24 * z),
        ("at a lower bound", |z| exponential(z) - 0.37),
        ("at an upper bound", |z| 5e7 * (1.3 - z.abs())),
        ("pinned half the time", |z| z.max(0.0) - 0.2),
        ("Laplace", |z| z.signum() * -(2.0 * Normal::standard().sf(z.abs())).ln()),
    ];
    let (pixels, layout) = (60, ChainLayout::new(&[600; 4]));
    for (name, shape) in shapes {
        let draws = autoregressive(600, pixels, 0.3).mapv(shape);
        let chains = stream(&draws);
        let (mut pooler, mut analyser, mut squares) = (Pooler::new(&chains, 1), Analyser::new(&layout), 0.0);
        for (pixel, own) in draws.axis_iter(Axis(2)).enumerate() {
            pooler.pool(pixel);
            analyser.analyse(own.iter().copied());
            assert!(!pooler.is_coarse());
            for share in [0.025, 0.975] {
                let found = pooler.distribution.quantile(share);
                squares += ((found - analyser.quantile(share)) / own.std(1.0)).powi(2);
                assert!((pooler.distribution.share_up_to(found) - share).abs() < 1.0 / 2400.0, "{name}");
            }
        }
        let error = (squares / (2 * pixels) as f64).sqrt();
        assert!(error < 0.05, "{name}: {error}");
    }
}

#[test]
fn a_histogram_does_not_depend_on_the_order_of_its_draws_or_on_when_it_is_saved() {
    let draws = Rng::reserved(5).array(&[203, 300]).mapv(|z| z.powi(3) as f32);
    let (mut forward, mut backward) = (Histograms::new(300), Histograms::new(300));
    draws.rows().into_iter().for_each(|draw| forward.add(draw.as_slice().unwrap()));
    for (index, draw) in draws.outer_iter().rev().enumerate() {
        backward.add(draw.as_slice().unwrap());
        if index % 7 == 0 {
            backward.settled();
        }
    }
    assert!(
        bytemuck::cast_slice::<_, u8>(forward.settled()) == bytemuck::cast_slice::<_, u8>(backward.settled())
    );
}

#[test]
fn a_chain_that_is_longer_than_a_count_can_hold_keeps_its_quantiles() {
    let chains = stream(&autoregressive(150_000, 1, 0.0).mapv(|z| z.max(1.0)));
    let mut pooler = Pooler::new(&chains, 1);
    assert!(pooler.pool(0).rhat < RHAT_LIMIT);
    // The quantile's Monte Carlo error is 0.006.
    assert!((pooler.distribution.quantile(0.975) - 1.96).abs() < 0.024);
}

#[test]
fn one_far_draw_is_known_to_have_spoilt_the_bins() {
    let mut draws = autoregressive(2000, 1, 0.0);
    draws[[2, 0, 0]] = 200.0;
    let chains = stream(&draws);
    let mut pooler = Pooler::new(&chains, 1);
    pooler.pool(0);
    assert!(pooler.is_coarse());
}

#[test]
fn the_monte_carlo_error_of_autoregressive_chains_matches_the_closed_form() {
    for r in [-0.5, 0.0, 0.8] {
        let exact = (1.0 + r) / (1.0 - r) / 12_000.0;
        let found = figures(&autoregressive(3000, 100, r));
        let ratios: Array1<f64> = found.iter().map(|pixel| pixel.mcse_mean.powi(2) / exact).collect();
        // Batches of some 200 steps miss about 3% of the correlation.
        assert!(
            (ratios.mean().unwrap() - 1.0).abs() < 0.03 + 4.0 * ratios.std(1.0) / 10.0,
            "r = {r}: {ratios}"
        );
        assert!(ratios.std(1.0) < 0.25);
    }
}

#[test]
fn sound_chains_pass_whatever_their_tails_and_length() {
    let shapes: [Shape; 3] = [|z| z, exponential, f64::exp];
    for (shape, steps) in shapes.into_iter().zip([1024, 1279, 1535]) {
        let found = figures(&autoregressive(steps, 300, 0.3).mapv(shape));
        assert!(found.iter().filter(|pixel| pixel.rhat < RHAT_LIMIT).count() >= 297);
    }
}

/// Each fault is a little larger than what stored draws need to see it.
#[test]
fn every_fault_that_stored_draws_show_is_shown_as_clearly() {
    type Fault = fn(usize, f64, f64) -> f64;
    let faults: [(&str, Fault); 7] = [
        ("stuck", |chain, _, z| if chain == 1 { 0.0 } else { z }),
        ("shifted", |chain, _, z| if chain == 1 { z + 1.0 } else { z }),
        ("wider", |chain, _, z| if chain == 1 { 2.6 * z } else { z }),
        ("narrower", |chain, _, z| if chain == 1 { 0.3 * z } else { z }),
        ("drifting", |_, time, z| z + 2.0 * time),
        ("cooling", |_, time, z| z * (-2.2 * time).exp()),
        ("shifted at a bound", |chain, _, z| exponential(if chain == 1 { z - 1.0 } else { z })),
    ];
    for steps in [1024, 1228, 1500] {
        let sound = autoregressive(steps, 8, 0.3);
        for (name, fault) in faults {
            let mut draws = sound.clone();
            for ((chain, step, _), z) in draws.slice_mut(s![.., .., ..]).indexed_iter_mut() {
                *z = fault(chain, step as f64 / steps as f64, *z);
            }
            for (streamed, stored) in figures(&draws).iter().zip(diagnose(draws.view().into_dyn()).unwrap()) {
                assert!(
                    stored.rhat > RHAT_CEILING && streamed.rhat > RHAT_CEILING,
                    "{name}: {streamed:?}, {stored:?}"
                );
            }
        }
    }
}

#[test]
fn constant_or_very_short_chains_have_no_figures() {
    assert!(figures(&Array3::from_elem((4, 500, 1), 0.3))[0].rhat.is_nan());
    assert!(figures(&autoregressive(3, 1, 0.0))[0].rhat.is_nan());
}
