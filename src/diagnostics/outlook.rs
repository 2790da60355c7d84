//! How much longer chains must run for their verdict, from their effective sample sizes so far.
//!
//! In sound chains with `J` halves and `N` draws in all, `R̂² − 1` is close to `J·(χ²/((J − 1)·ESS) − 1/N)`, where
//! `χ²` has `J − 1` degrees of freedom. ESS and `N` grow with the steps, which gives the chance of a failure at any length.

use std::f64::consts::SQRT_2;

use statrs::function::erf::erfc;

use super::Diagnostics;
use super::verdict::{MIN_ESS, MIN_PASSING_PERCENT, RHAT_CEILING, RHAT_LIMIT};

/// The factors of growth that are considered.
const GROWTH: (f64, f64) = (0.25, 1e4);
/// A count with this mean is as often 0 as not.
const EVEN_ODDS: f64 = std::f64::consts::LN_2;

pub struct Evidence<'a> {
    /// Of some pixels that are spread over the image.
    pub sample: &'a [Diagnostics],
    pub potential: Diagnostics,
    pub pixels: usize,
    pub chains: usize,
    /// Over all chains.
    pub draws: usize,
}

impl Evidence<'_> {
    /// The factor by which the chains must grow for even odds of the verdict. It is `None` if no length is in sight.
    pub fn growth(&self) -> Option<f64> {
        let (mut short, mut long) = Some(GROWTH).filter(|&(_, longest)| self.may_hold(longest))?;
        while long > 1.01 * short {
            let middle = (short * long).sqrt();
            (short, long) = if self.may_hold(middle) { (short, middle) } else { (middle, long) };
        }
        Some(long)
    }

    fn may_hold(&self, growth: f64) -> bool {
        let expected = |limit: f64, least_ess: f64| {
            let chances =
                self.sample.iter().map(|pixel| self.chance_of_failure(pixel, growth, limit, least_ess));
            chances.sum::<f64>() * self.pixels as f64 / self.sample.len() as f64
        };
        let allowed = (self.pixels * (100 - MIN_PASSING_PERCENT) / 100) as f64;
        self.chance_of_failure(&self.potential, growth, RHAT_LIMIT, MIN_ESS) < 0.5
            && expected(RHAT_LIMIT, MIN_ESS) < allowed + EVEN_ODDS
            && expected(RHAT_CEILING, 0.0) < EVEN_ODDS
    }

    /// The tail ESS stands in for that of the folded draws.
    fn chance_of_failure(&self, figures: &Diagnostics, growth: f64, limit: f64, least_ess: f64) -> f64 {
        let halves = 2.0 * self.chains as f64;
        let of = |ess: f64| {
            if ess.is_nan() || growth * ess < least_ess {
                return 1.0;
            }
            // Wilson and Hilferty: the cube root of χ² over its degrees of freedom is nearly normal.
            let reduced = (limit * limit - 1.0) * growth * ess / halves + ess / self.draws as f64;
            let variance = 2.0 / (9.0 * (halves - 1.0));
            erfc((reduced.cbrt() - 1.0 + variance) / variance.sqrt() / SQRT_2) / 2.0
        };
        // A pixel without figures fails the limit, but does not count against the ceiling.
        if least_ess == 0.0 && (figures.ess_bulk + figures.ess_tail).is_nan() {
            return 0.0;
        }
        1.0 - (1.0 - of(figures.ess_bulk)) * (1.0 - of(figures.ess_tail))
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Axis, Slice};

    use super::*;
    use crate::diagnostics::diagnose;

    #[test]
    fn the_verdict_comes_near_the_length_that_short_chains_foretell() {
        let (r, pixels) = (0.6_f64, 600);
        let mut draws = crate::numeric::Rng::reserved(4).array(&[4, 2000, pixels]);
        draws.accumulate_axis_inplace(Axis(1), |&before, z| *z = r * before + (1.0 - r * r).sqrt() * *z);
        let first =
            |length: f64| diagnose(draws.slice_axis(Axis(1), Slice::from(..length as usize))).unwrap();
        let sample = first(400.0);
        let evidence = Evidence { sample: &sample, potential: sample[0], pixels, chains: 4, draws: 1600 };
        let length = 400.0 * evidence.growth().unwrap();
        let failing = |length| first(length).iter().filter(|pixel| !pixel.passes()).count();
        assert!(failing(0.6 * length) > 6 && failing(1.3 * length) <= 6, "{length}");

        let stuck = [Diagnostics::UNDEFINED; 3];
        assert!(Evidence { sample: &stuck, ..evidence }.growth().is_none());
    }
}
