use ndarray::{Array2, ArrayD, Axis};

use super::indicator::Indicator;
use super::order::Ranked;
use super::split_chains::{Halves, Variances};
use super::verdict::Tally;
use super::*;
use crate::numeric::Rng;

fn of_table(chains: usize, draws: usize, value: impl Fn(f64, f64) -> f64) -> Diagnostics {
    let table = Array2::from_shape_fn((chains, draws), |(chain, draw)| value(chain as f64, draw as f64));
    diagnose(table.into_dyn().view()).unwrap()[0]
}

/// Stationary AR(1) chains of unit variance, with axes (chain, draw, variable).
fn autoregressive(shape: [usize; 3], r: f64) -> ArrayD<f64> {
    let mut draws = Rng::reserved(2).array(&shape);
    draws.accumulate_axis_inplace(Axis(1), |&before, z| *z = r * before + (1.0 - r * r).sqrt() * *z);
    draws
}

#[test]
fn slow_chains_tied_draws_and_odd_lengths_match_arviz() {
    // The expected values are ArviZ 0.23.4's.
    let slow = of_table(3, 401, |c, d| (0.02 * d + c).sin() + 0.3 * (d * d * 0.37 + c).sin());
    let tied = of_table(3, 401, |c, d| (2.0 * (d * d * 0.11 + c * d).sin()).round());
    for (found, expected) in [
        (slow, [1.0880539236576, 18.069912987874382, 91.75652890428381, 0.18401658026259812]),
        (tied, [1.0002169324076213, 1288.1195053328026, 1056.8265565376935, 0.041073470568098645]),
    ] {
        let found = [found.rhat, found.ess_bulk, found.ess_tail, found.mcse_mean];
        assert!(found.iter().zip(expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-8), "{found:?}");
    }
}

#[test]
fn ess_of_autoregressive_chains_matches_the_closed_form() {
    for r in [-0.3, 0.0, 0.6, 0.9] {
        let found = diagnose(autoregressive([4, 5000, 20], r).view()).unwrap();
        let exact = 20_000.0 * (1.0 - r) / (1.0 + r);
        let ratios: ndarray::Array1<f64> = found.iter().map(|d| d.ess_bulk / exact).collect();
        // Geyer's truncation is conservative by about 1%, beside the Monte Carlo error.
        assert!(
            (ratios.mean().unwrap() - 0.99).abs() < 4.0 * ratios.std(1.0) / 20_f64.sqrt(),
            "r = {r}: {ratios}"
        );
    }
}

/// The ESS of a series as the paper defines it, with no trick.
fn plain_ess(halves: &[Vec<f64>]) -> f64 {
    let shape = Halves { count: halves.len(), length: halves[0].len() };
    let means: Vec<f64> = halves.iter().map(|half| half.iter().sum::<f64>() / half.len() as f64).collect();
    let lagged = |lag: usize| {
        let of_half = |(half, mean): (&Vec<f64>, &f64)| -> f64 {
            half.iter().zip(&half[lag..]).map(|(a, b)| (a - mean) * (b - mean)).sum()
        };
        halves.iter().zip(&means).map(of_half).sum()
    };
    Variances::new(shape, lagged(0), means.iter().copied()).ess(shape, lagged)
}

#[test]
fn bit_counts_grouped_lags_and_the_fft_agree_with_plain_sums() {
    let long = 2 * Indicator::LONGEST_HALF + 2;
    for (length, r) in
        [(6, 0.0), (14, 0.9), (128, 0.99), (258, 0.999), (1000, 0.995), (1026, -0.5), (long, 0.5)]
    {
        // Rounding makes ties, and zeros of both signs.
        let draws = autoregressive([3, length, 3], r).mapv(|v| (40.0 * v).round());
        for (found, column) in diagnose(draws.view()).unwrap().iter().zip(draws.axis_iter(Axis(2))) {
            let values: Vec<f64> = column.iter().copied().collect();
            let ess = |function: &dyn Fn(f64) -> f64| {
                let half = |half: &[f64]| half.iter().map(|&v| function(v)).collect();
                plain_ess(&values.chunks(length / 2).map(half).collect::<Vec<_>>())
            };
            let mut sorted = values.clone();
            sorted.sort_by(f64::total_cmp);
            let [low, high] = [0.05, 0.95].map(|share| {
                let mark = sorted[(share * (sorted.len() - 1) as f64) as usize];
                ess(&|v| f64::from(v <= mark))
            });
            let mcse = column.std(1.0) / ess(&|v| v).sqrt();
            for ratio in [found.ess_tail / low.min(high), found.mcse_mean / mcse] {
                assert!((ratio - 1.0).abs() < 1e-9, "{length} draws at r = {r}: {ratio}");
            }
        }
    }
}

#[test]
fn folding_orders_the_distances_from_the_median_whatever_the_ties() {
    let mut noise = Rng::reserved(3);
    for (length, grain) in (2..80).step_by(2).flat_map(|length| [(length, 0.7), (length, 1e6)]) {
        let mut values: Vec<f64> = noise.array(&[length]).iter().map(|z| (grain * z.exp()).round()).collect();
        values.sort_by(f64::total_cmp);
        let median = (values[length / 2 - 1] + values[length / 2]) / 2.0;
        let figures = values.iter().map(|value| value.to_bits()).collect();
        let mut folded = Ranked::with_length(length);
        Ranked { figures, places: (0..length as u32).collect() }.fold_into(&mut folded);
        let distances: Vec<f64> =
            folded.places.iter().map(|&at| (values[at as usize] - median).abs()).collect();
        assert!(distances.is_sorted() && (0..length).all(|rank| folded.value(rank) == distances[rank]));
        folded.places.sort_unstable();
        assert!(folded.places.into_iter().eq(0..length as u32));
    }
}

#[test]
fn chains_that_differ_in_place_or_spread_or_that_drift_fail() {
    let base = autoregressive([4, 1000, 1], 0.0);
    let altered = |change: fn(f64, f64, f64) -> f64| {
        of_table(4, 1000, |chain, draw| change(base[[chain as usize, draw as usize, 0]], chain, draw))
    };
    assert!(altered(|z, _, _| z).passes());
    assert!(altered(|z, chain, _| z + 0.3 * chain).rhat > 1.03);
    assert!(altered(|z, chain, _| z * (1.0 + chain)).rhat > 1.03);
    assert!(altered(|z, _, draw| z + draw / 700.0).rhat > 1.03);
}

#[test]
fn degenerate_draws_are_undefined_and_never_pass() {
    let noise = |c: f64, d: f64| (d * d + c).sin();
    let undefined = [
        of_table(4, 500, |_, _| 0.1),
        of_table(4, 3, noise),
        of_table(1, 1, noise),
        of_table(4, 500, |c, d| if d == 7.0 { f64::NAN } else { noise(c, d) }),
        of_table(4, 500, |c, d| if d == 7.0 { f64::INFINITY } else { noise(c, d) }),
    ];
    assert!(undefined.iter().all(|found| found.rhat.is_nan() && found.ess_bulk.is_nan() && !found.passes()));
    assert_eq!(of_table(4, 500, |chain, _| chain).rhat, f64::INFINITY);
}

#[test]
fn quantiles_use_every_draw_of_unequal_chains() {
    let layout = ChainLayout::new(&[6, 95]);
    let mut analyser = Analyser::new(&layout);
    assert!(analyser.analyse((0..101).map(|i| f64::from(i * 37 % 101))).rhat.is_finite());
    assert_eq!((analyser.quantile(0.025), analyser.quantile(1.0)), (2.5, 100.0));
}

#[test]
fn an_outlier_does_not_disturb_the_order_of_the_rest() {
    let mut draws = autoregressive([2, 400, 1], 0.5);
    draws[[0, 3, 0]] = 10.0;
    let near = diagnose(draws.view()).unwrap()[0];
    draws[[0, 3, 0]] = 1e300;
    let far = diagnose(draws.view()).unwrap()[0];
    assert_eq!((near.rhat, near.ess_bulk, near.ess_tail), (far.rhat, far.ess_bulk, far.ess_tail));
}

#[test]
fn the_verdict_allows_one_percent_of_near_misses_and_no_gross_one() {
    let fails = |rhats: &[f64]| {
        let mut tally = Tally::default();
        rhats.iter().for_each(|&rhat| {
            tally.add(&Diagnostics { rhat, ess_bulk: 500.0, ess_tail: 500.0, mcse_mean: 0.1 })
        });
        tally.fails(200)
    };
    assert!(!fails(&[1.0, 1.02, 1.02]));
    assert!(fails(&[1.02, 1.02, f64::NAN]));
    assert!(fails(&[1.06]));
}

#[test]
fn psnr_and_ssim_match_scikit_image() {
    // The expected values are scikit-image 0.26's, with `data_range` the truth's range.
    let image = |value: fn(f64, f64) -> f64| {
        Array2::from_shape_fn((20, 17), |(i, j)| value(i as f64, j as f64)).into_dyn()
    };
    let truth = image(|i, j| (0.3 * i).sin() * (0.2 * j).cos() + 2.0);
    let estimate = &truth + image(|i, j| 0.2 * (1.7 * i * j).sin());
    assert!((metrics::ssim(&estimate, &truth) - 0.8919269114641395).abs() < 1e-12);
    assert!((metrics::psnr(&estimate, &truth) - 23.286433777881985).abs() < 1e-12);
}
