//! What "converged" means. An undefined figure never passes.

use super::Diagnostics;

pub const RHAT_LIMIT: f64 = 1.01;
/// Among thousands of pixels some pass [`RHAT_LIMIT`] by chance, but none should pass this.
pub const RHAT_CEILING: f64 = 1.05;
pub const MIN_ESS: f64 = 400.0;
pub const MIN_PASSING_PERCENT: usize = 99;
/// With fewer stored draws in a chain, its autocorrelation cannot be estimated.
pub const MIN_DRAWS: usize = 20;

/// The chains that a verdict needs. Where there can be several modes, two or three too easily agree on one of them.
pub fn fewest_chains(is_log_concave: bool) -> usize {
    if is_log_concave { 2 } else { 4 }
}

impl Diagnostics {
    pub(crate) fn passes(&self) -> bool {
        self.rhat < RHAT_LIMIT && self.ess_bulk >= MIN_ESS && self.ess_tail >= MIN_ESS
    }
}

/// Counts the pixels that speak against convergence.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Tally {
    pub failing: usize,
    pub above_ceiling: usize,
    pub undefined: usize,
}

impl Tally {
    pub fn add(&mut self, pixel: &Diagnostics) {
        self.failing += usize::from(!pixel.passes());
        self.above_ceiling += usize::from(pixel.rhat > RHAT_CEILING);
        self.undefined += usize::from((pixel.rhat + pixel.ess_bulk + pixel.ess_tail).is_nan());
    }

    /// Holds a pixel to the limits on R-hat alone.
    pub fn add_rhat(&mut self, rhat: f64) {
        self.add(&Diagnostics { rhat, ess_bulk: MIN_ESS, ess_tail: MIN_ESS, mcse_mean: f64::NAN });
    }

    pub fn join(&mut self, other: Self) {
        self.failing += other.failing;
        self.above_ceiling += other.above_ceiling;
        self.undefined += other.undefined;
    }

    pub fn too_many_fail(&self, pixels: usize) -> bool {
        100 * self.failing > (100 - MIN_PASSING_PERCENT) * pixels
    }

    /// Whether the image has failed, whatever the pixels not yet counted may show.
    pub fn fails(&self, pixels: usize) -> bool {
        self.too_many_fail(pixels) || self.above_ceiling > 0
    }
}
