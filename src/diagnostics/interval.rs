//! A credible interval, from a variable's quantiles.

use serde::{Deserialize, Serialize};

/// The share outside the shortest interval is tried below it in so many equal parts.
const SPLITS: usize = 20;
/// Near its least the width is flat, so Monte Carlo error would choose the split. Widths are therefore averaged
/// over so many splits on either side.
const SMOOTHING: usize = 3;
/// An interval that ends at a bound is preferred unless it is wider by this factor, which is less than the
/// Monte Carlo error of a width.
const BOUND_ALLOWANCE: f64 = 1.01;

/// Which of the intervals with a given probability is reported.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Interval {
    #[default]
    EqualTailed,
    /// For a density with one peak, it is the interval of highest density.
    Shortest,
}

impl Interval {
    /// `bounds` are those of the variable's support, and are infinite where it has none.
    pub fn ends(self, level: f64, bounds: [f64; 2], quantile: impl Fn(f64) -> f64) -> [f64; 2] {
        if self == Self::EqualTailed {
            return [(1.0 - level) / 2.0, (1.0 + level) / 2.0].map(quantile);
        }
        let mut candidates: [[f64; 2]; SPLITS + 1] = std::array::from_fn(|split| {
            let below = (1.0 - level) * split as f64 / SPLITS as f64;
            [below, (below + level).min(1.0)].map(&quantile)
        });
        // No draw lands on a bound that reflects, but the support reaches it. Some samplers' draws pass a bound.
        let [has_lower, has_upper] = bounds.map(f64::is_finite);
        if has_lower && candidates[0][0] > bounds[0] {
            candidates[0][0] = bounds[0];
        }
        if has_upper && candidates[SPLITS][1] < bounds[1] {
            candidates[SPLITS][1] = bounds[1];
        }
        let cost = |split: usize| {
            let reach = SMOOTHING.min(split).min(SPLITS - split);
            let near = &candidates[split - reach..=split + reach];
            let width = near.iter().map(|[lower, upper]| upper - lower).sum::<f64>() / near.len() as f64;
            let is_at_bound = (split == 0 && has_lower) || (split == SPLITS && has_upper);
            if is_at_bound { width / BOUND_ALLOWANCE } else { width }
        };
        let costs = (0..=SPLITS).map(|split| (cost(split), split));
        candidates[costs.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, split)| split)]
    }
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Gamma, Normal};

    use super::*;

    const FREE: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];
    const POSITIVE: [f64; 2] = [0.0, f64::INFINITY];

    /// The quantiles of a sample, which never reaches the ends of the support.
    fn shortest(bounds: [f64; 2], quantile: impl Fn(f64) -> f64) -> [f64; 2] {
        Interval::Shortest.ends(0.95, bounds, |share| quantile(share.clamp(2e-4, 1.0 - 2e-4)))
    }

    #[test]
    fn the_shortest_interval_matches_closed_forms() {
        let assert_near = |found: [f64; 2], exact: [f64; 2], limit: f64| {
            assert!((found[0] - exact[0]).abs().max((found[1] - exact[1]).abs()) < limit, "{found:?}");
        };
        let normal = |share| Normal::standard().inverse_cdf(share);
        assert_near(shortest(FREE, normal), [-1.959_964, 1.959_964], 1e-6);
        assert_near(shortest(POSITIVE, |share| 9.0 + normal(share)), [7.040_036, 10.959_964], 1e-6);
        assert_near(shortest(POSITIVE, |share| -(1.0 - share).ln()), [0.0, 20_f64.ln()], 1e-12);
        assert_near(shortest(POSITIVE, |share| normal((1.0 + share) / 2.0)), [0.0, 1.959_964], 1e-6);
        assert_near(shortest([f64::NEG_INFINITY, 0.0], f64::ln), [0.05_f64.ln(), 0.0], 1e-12);
        // The density x⁴e⁻ˣ is equal at these ends, and its sd is 2.2.
        let gamma = Gamma::new(5.0, 1.0).unwrap();
        assert_near(shortest(POSITIVE, |share| gamma.inverse_cdf(share)), [1.207, 9.430], 0.11);
    }

    #[test]
    fn a_variable_without_draws_has_no_interval() {
        for interval in [Interval::EqualTailed, Interval::Shortest] {
            assert!(interval.ends(0.9, POSITIVE, |_| f64::NAN).iter().all(|end| end.is_nan()));
        }
    }
}
