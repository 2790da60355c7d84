//! The automatic settings, from a Gaussian approximation of the posterior.
//!
//! A mode of precision `a` has lag-one correlation `r = 1 − ηa/(1 + γa)`. At `η = 2γ`, a soft mode needs
//! `1/(γa)` steps per independent draw. A stiff one flips its sign, and its square needs `γa/2`.
//! Every rule is free of units, so that rescaled data give a rescaled chain.

use super::{DISPERSION, Kernel, Modes, Precision, Record};
use crate::prox::{Tolerance, lipschitz, rounding_allowance};

/// The bias of the sd that is accepted when the state is recorded.
const STATE_BIAS: f64 = 0.015;
/// The paper's `η/γ`.
const STATE_STEP_RATIO: f64 = 0.4;
/// The tolerance's `c` for a blurred image under TV alone, which one iteration mostly reaches with room to spare. Its
/// errors then all but cancel, where they would narrow the intervals of a signal or of denoising, and widen a volume's.
const IMAGE_SCALE: f64 = 0.2;
/// Beyond this mean of `γa`, the moves of stiff modes spoil the warm start, and a short solve widens an image's too.
const STIFF: f64 = 0.75;
const TIGHTEST_SCALE: f64 = 0.06;
const WARMUP_RANGE: (f64, f64) = (100.0, 100_000.0);

impl Record {
    /// The automatic `η/γ`.
    pub fn step_ratio(self) -> f64 {
        match self {
            Self::Prox => 2.0,
            Self::State => STATE_STEP_RATIO,
        }
    }
}

impl Modes<'_> {
    pub fn gamma(&self, record: Record) -> f64 {
        let gaussian = match record {
            // Balances the pixels, which soft modes slow, against the potential, which stiff modes slow.
            // It is 1/a where all modes are alike, and near 1/√(a_min·a_max) otherwise.
            Record::Prox => (self.mean(|a| a.powi(-2)) / self.variance() / self.mean(|a| a)).sqrt(),
            // Recording x adds about γ + η/2 to every variance.
            Record::State => 2.0 * STATE_BIAS * self.variance() / (1.0 + STATE_STEP_RATIO / 2.0),
        };
        gaussian.min(self.longest_at_kinks())
    }

    /// The automatic tolerance of ADMM, where the prox point is recorded.
    ///
    /// In units of `√γ`, TV moves the prox by an amount that is proportional to `√γ`. So where the step is shorter
    /// than the kinks allow, the tolerance must shrink too, or it would pass a solve that ignored TV.
    pub fn tolerance(&self) -> Tolerance {
        let prior = &self.potential.prior;
        if !(self.potential.is_plain() && prior.tv > 0.0) {
            return Tolerance::Scaled { c: Tolerance::DEFAULT_SCALE };
        }
        let gamma = self.gamma(Record::Prox);
        let is_blurred = self.potential.blur.transfer().iter().any(|gain| gain.norm() < 0.5);
        let is_mild = is_blurred && prior.dimensions() == 2.0 && gamma * self.mean(|a| a) < STIFF;
        let loosest = if is_mild { IMAGE_SCALE } else { Tolerance::DEFAULT_SCALE };
        let c = loosest * (gamma / self.longest_at_kinks()).sqrt();
        // Two decimals keep rounding in the data's units from changing it.
        Tolerance::Scaled { c: (100.0 * c.max(TIGHTEST_SCALE)).round() / 100.0 }
    }

    /// The subgradient solver needs iterations in proportion to `γL`, and its residual stalls in proportion to
    /// the share of kinks that the prox lands on. This `γ` keeps both within the defaults.
    pub fn gamma_for_subgradients(&self, record: Record) -> f64 {
        self.gamma(record).min(self.longest_at_kinks() / 4.0).min(10.0 / lipschitz(self.potential))
    }

    /// The ratio of a pixel's sampled sd to its true one, from the closed forms for a Gaussian.
    pub fn sd_ratio(&self, kernel: &Kernel) -> f64 {
        (self.mean(|a| kernel.response(a).variance) / self.variance()).sqrt()
    }

    /// Long enough for both kinds of slow mode to forget a dispersed start.
    pub fn warmup(&self, kernel: &Kernel) -> u64 {
        // Eight times the steps in which the softest mode shrinks by a factor e: TV's tails are slower than
        // a Gaussian's.
        let softest = self.modes().map(|(a, _)| correlation(kernel, a)).fold(0.0, f64::max);
        let mut steps = (8.0 / (1.0 - softest)).clamp(WARMUP_RANGE.0, WARMUP_RANGE.1);
        // Stiff modes are too narrow to show in a pixel. They must only have cooled enough that their excess is
        // a small part of the potential's own sd, √(n/2).
        let pixels = self.potential.observed.len() as f64;
        let excess = |steps: f64| {
            let left = self.mean(|a| correlation(kernel, a).min(0.0).powi(2 * steps as i32));
            pixels * left * (DISPERSION.powi(2) - 1.0) / 2.0
        };
        while steps < WARMUP_RANGE.1 && excess(steps) > 0.3 * (pixels / 2.0).sqrt() {
            steps = (1.5 * steps).min(WARMUP_RANGE.1);
        }
        steps.round() as u64
    }

    /// Two or three stored draws for each independent one. The spacing is odd, so that the stiff modes of neighbouring
    /// draws have opposite signs, and their errors cancel.
    pub fn thin(&self, kernel: &Kernel) -> u64 {
        let memory = |a| (1.0 + correlation(kernel, a)) / (1.0 - correlation(kernel, a));
        let steps_per_draw = self.mean(|a| memory(a) / a) / self.variance();
        // A chain that hardly moves is still worth looking at, so the first thinning is limited.
        (steps_per_draw / 3.0).clamp(1.0, 15.0).round() as u64 | 1
    }

    /// The norm of a dispersed state about a centre of this norm.
    pub fn state_norm(&self, gamma: f64, centre_norm: f64) -> f64 {
        let variance = self.mean(|a| (1.0 + gamma * a).powi(2) / a);
        centre_norm + DISPERSION * (variance * self.potential.observed.len() as f64).sqrt()
    }

    /// f32, unless its rounding would use up a tenth of the tolerance, show in the draws, or overflow.
    pub fn precision(
        &self,
        &Kernel { method, gamma, eta, tolerance, .. }: &Kernel,
        centre_norm: f64,
    ) -> Precision {
        let pixels = self.potential.observed.len();
        let norm = self.state_norm(gamma, centre_norm);
        let finest = gamma.min(eta).min(self.variance()).sqrt();
        let visible = 0.1 * finest * (pixels as f64).sqrt() / gamma;
        let asked = if method.takes_subgradients() { visible } else { tolerance.floor(pixels, gamma, eta) };
        let limit = 0.1 * asked.min(visible);
        let squares_fit = finest > 1e-12 && norm < 1e12;
        if squares_fit && rounding_allowance::<f32>(self.potential, gamma, norm) <= limit {
            Precision::F32
        } else {
            Precision::F64
        }
    }
}

fn correlation(kernel: &Kernel, precision: f64) -> f64 {
    kernel.response(precision).correlation
}
