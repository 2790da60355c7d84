//! One pixel's distribution, from the histograms of all chains.

use std::sync::LazyLock;

use statrs::distribution::{ContinuousCDF, Normal};

use super::histogram::{BINS, Histogram, bin, fineness};

const SCORES: usize = 4096;
/// The log density changes by no more than this across a bin.
const STEEPEST: f64 = 8.0;

/// The normal score of a share of the draws.
fn score(share: f32) -> f32 {
    static TABLE: LazyLock<Vec<f32>> = LazyLock::new(|| {
        let score = |at| Normal::standard().inverse_cdf((at as f64 + 0.5) / SCORES as f64) as f32;
        (0..SCORES).map(score).collect()
    });
    TABLE[((share * SCORES as f32) as usize).min(SCORES - 1)]
}

/// Its buffers are kept between pixels.
#[derive(Default)]
pub struct Distribution {
    /// The counts of each chain and of all, on one grid, from the bin of the least draw on.
    chains: Vec<[f32; BINS]>,
    counts: [f32; BINS],
    /// The draws up to the end of each bin.
    cumulative: [f32; BINS],
    /// The bins up to that of the largest draw, or 0 without draws.
    used: usize,
    first: i32,
    range: [f64; 2],
    pub width: f64,
}

impl Distribution {
    /// Each histogram comes with the number of draws that one of its counts stands for.
    pub fn pool<'a>(&mut self, histograms: impl Iterator<Item = (&'a Histogram, f32)> + Clone) {
        let histograms = histograms.filter(|(histogram, _)| !histogram.is_empty());
        let ranges = histograms.clone().map(|(histogram, _)| histogram.range);
        let range = ranges.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        self.chains.clear();
        let Some(range) = range.filter(|[low, high]| (high - low).is_finite()) else {
            (self.used, self.width) = (0, f64::NAN);
            return;
        };
        let fineness = fineness(range);
        let first = bin(range[0], fineness);
        self.counts = [0.0; BINS];
        for (histogram, weight) in histograms {
            let mut own = [0.0; BINS];
            histogram.each_bin(fineness, |number, count| {
                own[(number - first) as usize % BINS] += weight * f32::from(count);
            });
            self.counts.iter_mut().zip(own).for_each(|(total, count)| *total += count);
            self.chains.push(own);
        }
        let mut so_far = 0.0;
        self.cumulative = self.counts.map(|count| {
            so_far += count;
            so_far
        });
        self.used = ((bin(range[1], fineness) - first + 1) as usize).min(BINS);
        (self.first, self.range, self.width) = (first, range.map(f64::from), f64::from(fineness).recip());
    }

    /// Whether there are two different draws.
    pub fn has_spread(&self) -> bool {
        self.used > 0 && self.range[0] < self.range[1]
    }

    fn total(&self) -> f32 {
        self.cumulative[BINS - 1]
    }

    /// The outer bins end at the extreme draws, so a bound needs no edge of its own.
    fn edges(&self, at: usize) -> [f64; 2] {
        let start = (f64::from(self.first) + at as f64) * self.width;
        [start.max(self.range[0]), (start + self.width).min(self.range[1])]
    }

    /// Within a bin the density is taken as exponential, with the slope that its neighbours show. That is exact
    /// for a pixel that is pressed on a bound, and close in any smooth tail. This is its logarithm's rise across the bin.
    fn tilt(&self, at: usize) -> f64 {
        let length = |at: usize| self.edges(at)[1] - self.edges(at)[0];
        // A sliver at either end says little of the density.
        let telling = |other: usize| if length(other) > self.width / 4.0 { other } else { at };
        let (below, above) = (telling(at.saturating_sub(1)), telling((at + 1).min(self.used - 1)));
        if below == above || length(at) == 0.0 {
            return 0.0;
        }
        let density = |at: usize| (f64::from(self.counts[at]) + 0.5) / length(at);
        let middle = |at: usize| self.edges(at)[0] + length(at) / 2.0;
        let slope = (density(above) / density(below)).ln() / (middle(above) - middle(below));
        (slope * length(at)).clamp(-STEEPEST, STEEPEST)
    }

    pub fn quantile(&self, share: f64) -> f64 {
        if self.used == 0 {
            return f64::NAN;
        }
        // As between order statistics, the least draw is the quantile 0 and the largest the quantile 1.
        let rank = 0.5 + share * f64::from(self.total() - 1.0);
        if share <= 0.0 || share >= 1.0 {
            return self.range[usize::from(share > 0.0)];
        }
        let at = self.cumulative.partition_point(|&so_far| f64::from(so_far) < rank).min(self.used - 1);
        let inside =
            (1.0 - (f64::from(self.cumulative[at]) - rank) / f64::from(self.counts[at])).clamp(0.0, 1.0);
        let ([start, end], tilt) = (self.edges(at), self.tilt(at));
        start + (end - start) * if tilt == 0.0 { inside } else { (inside * tilt.exp_m1()).ln_1p() / tilt }
    }

    /// The share of the draws that are at most this value.
    pub fn share_up_to(&self, value: f64) -> f64 {
        if self.used == 0 {
            return f64::NAN;
        }
        if value < self.range[0] || value >= self.range[1] {
            return f64::from(value >= self.range[1]);
        }
        let at = (((value / self.width).floor() - f64::from(self.first)) as usize).min(self.used - 1);
        let ([start, end], tilt) = (self.edges(at), self.tilt(at));
        let along = (value - start) / (end - start);
        let inside = if tilt == 0.0 { along } else { (along * tilt).exp_m1() / tilt.exp_m1() };
        (f64::from(self.cumulative[at]) - (1.0 - inside) * f64::from(self.counts[at]))
            / f64::from(self.total())
    }

    /// The fourth central moment over the square of the second.
    pub fn kurtosis(&self) -> f64 {
        let places: [f32; BINS] = std::array::from_fn(|at| at as f32);
        let mean = dot(&self.counts, &places) / self.total();
        let squares = places.map(|place| (place - mean).powi(2));
        let fourth = dot(&self.counts, &squares.map(|square| square * square));
        f64::from(fourth * self.total() / dot(&self.counts, &squares).powi(2))
    }

    /// The R-hat between whole chains of the draws' normal scores, or of their folded ranks' if that is larger.
    /// The draws of a bin are taken as tied.
    pub fn rank_rhat(&self) -> f64 {
        if self.used == 0 || self.chains.len() < 2 {
            return f64::NAN;
        }
        let (mut bulk, mut folded, per_draw) = ([0.0; BINS], [0.0; BINS], self.total().recip());
        for at in 0..self.used {
            // The bin's ranks, from −1 for the least draw to 1 for the largest.
            let end = 2.0 * self.cumulative[at] * per_draw - 1.0;
            let start = end - 2.0 * self.counts[at] * per_draw;
            let middle = (start + end) / 2.0;
            let distance = if start * end < 0.0 {
                (start * start + end * end) / (2.0 * (end - start))
            } else {
                middle.abs()
            };
            (bulk[at], folded[at]) = (score((1.0 + middle) / 2.0), score(distance));
        }
        self.rhat_of(&bulk).max(self.rhat_of(&folded))
    }

    fn rhat_of(&self, scores: &[f32; BINS]) -> f64 {
        let mean = dot(&self.counts, scores) / self.total();
        let scores = scores.map(|score| score - mean);
        let all = f64::from(dot(&self.counts, &scores.map(|score| score * score)));
        let of_chain = |own: &[f32; BINS]| f64::from(dot(own, &scores).powi(2) / dot(own, &[1.0; BINS]));
        let (between, chains) = (self.chains.iter().map(of_chain).sum::<f64>(), self.chains.len() as f64);
        // Scores that are all but equal, as of two bins of equal counts when folded, tell nothing.
        if all < 1e-3 * f64::from(self.total()) {
            return f64::NAN;
        }
        let shortfall = 1.0 - chains / f64::from(self.total());
        (shortfall * (1.0 + between * chains / (chains - 1.0) / (all - between).max(0.0))).sqrt()
    }
}

/// In lanes, so that it is vectorised.
fn dot(a: &[f32; BINS], b: &[f32; BINS]) -> f32 {
    let lane = |lane: usize| (lane..BINS).step_by(8).map(|at| a[at] * b[at]).sum::<f32>();
    std::array::from_fn::<f32, 8, _>(lane).iter().sum()
}
