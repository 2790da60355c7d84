use ndarray::{Array3, Axis, s};

use super::*;
use crate::numeric::Rng;

const SIDE: usize = 24;

/// Draws of sd 1 with lag-one correlation `r`. Each row of pixels shares half of its variance.
fn draws(seed: u64, count: usize, r: f64) -> Array3<f64> {
    let mut rng = Rng::reserved(seed);
    let mixed = (rng.array(&[count, SIDE, SIDE]) + rng.array(&[count, SIDE, 1])) / 2_f64.sqrt();
    let mut draws: Array3<f64> = mixed.into_dimensionality().unwrap();
    draws.accumulate_axis_inplace(Axis(0), |&before, z| *z = r * before + (1.0 - r * r).sqrt() * *z);
    draws
}

fn compare(coarse: &Array3<f64>, fine: &Array3<f64>) -> Finding {
    let maps = [coarse, fine].map(|draws| Maps {
        mean: draws.mean_axis(Axis(0)).unwrap().into_dyn(),
        sd: draws.std_axis(Axis(0), 1.0).into_dyn(),
    });
    let change = Change::between(&maps[0], &maps[1], vec![true; 2]);
    let [coarse, fine] = [(coarse, &maps[0]), (fine, &maps[1])].map(|(draws, own)| {
        let mut batches = Batches::new(&change, own, draws.len_of(Axis(0)));
        draws.outer_iter().for_each(|draw| batches.add(&draw.iter().map(|&v| v as f32).collect::<Vec<_>>()));
        batches.finish()
    });
    change.judge([&coarse, &fine], 4.0)
}

#[test]
fn runs_of_one_law_raise_no_alarm_and_scatter_as_their_errors_say() {
    let pairs = 60;
    let score = |seed: u64| {
        let finding = compare(&draws(2 * seed, 600, 0.5), &draws(2 * seed + 1, 400, 0.5));
        assert!(!finding.is_biased(), "{finding:?}");
        finding.median_sd.value / finding.median_sd.error
    };
    let scores: ndarray::Array1<f64> = (0..pairs).map(score).collect();
    let allowed = 4.0 / (pairs as f64).sqrt();
    assert!(scores.mean().unwrap().abs() < allowed && (scores.std(1.0) - 1.0).abs() < allowed / 2_f64.sqrt());
}

#[test]
fn the_bias_that_the_fine_run_keeps_is_allowed_for() {
    let biased =
        |bias: f64| compare(&(draws(1, 4000, 0.3) * bias.exp()), &(draws(2, 4000, 0.3) * (bias / 4.0).exp()));
    // The change alone is within the limit.
    let (off, within) = (biased(0.062), biased(0.03));
    assert!(off.median_is_off && (off.median_sd.value - 0.062).abs() < 4.0 * off.median_sd.error, "{off:?}");
    assert!(within.is_cleared && biased(-0.07).median_is_off, "{within:?}");
}

#[test]
fn a_small_region_is_found_though_the_median_is_right() {
    let mut coarse = draws(3, 4000, 0.3);
    coarse.slice_mut(s![.., 5..9, 13..17]).mapv_inplace(|v| 1.3 * v);
    coarse.slice_mut(s![.., 23, 2]).mapv_inplace(|v| v - 0.7);
    let finding = compare(&coarse, &draws(4, 2000, 0.3));
    assert!(!finding.median_is_off && !finding.is_cleared);
    let Region { extent, bias } = finding.region_sd.unwrap();
    assert!(extent[0].start >= 5 && extent[0].end <= 9 && extent[1].start >= 13 && extent[1].end <= 17);
    assert!(bias.value > 0.25 && finding.region_mean.unwrap().extent == [23..24, 2..3]);
}

#[test]
fn short_or_stuck_runs_are_neither_flagged_nor_cleared() {
    for coarse in [draws(5, 30, 0.0), draws(5, 100, 0.3), draws(5, 2000, 0.9995)] {
        let finding = compare(&coarse, &draws(6, 2000, 0.3));
        assert!(!finding.is_biased() && !finding.is_cleared, "{finding:?}");
    }
}

#[test]
fn a_pinned_pixel_counts_only_if_the_other_run_frees_it() {
    let [mut coarse, mut fine] = [7, 8].map(|seed| draws(seed, 4000, 0.0));
    coarse.slice_mut(s![.., 3, 3]).fill(0.0);
    assert_eq!(compare(&coarse, &fine).region_sd.unwrap().extent, [3..4, 3..4]);
    fine.slice_mut(s![.., 3, 3]).fill(0.0);
    assert!(compare(&coarse, &fine).is_cleared);
}
