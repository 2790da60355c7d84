//! iPULA's automatic momentum, and the step and the lead that go with it.
//!
//! With an exact prox, momentum raises the bias at TV's kinks by as much as it speeds the chain. Dual ascent takes
//! that heat out again by looking ahead. The constants here balance the two. They were chosen on the problems of
//! `benches/tolerance.py` and on small random ones, and hold only for a momentum within [`BALANCED`].

use std::ops::RangeInclusive;

use crate::prox::{Solver, Tolerance};
use crate::sampler::{Eigenvalues, Kernel};

pub const BALANCED: RangeInclusive<f64> = 0.5..=0.7;
/// The certificate counts the lead as an error, and is about 0.3 at most. A second iteration would undo the lead.
pub const BALANCED_SCALE: f64 = 0.4;

impl Eigenvalues<'_> {
    /// Momentum hastens the pixels, and slows the potential, which the verdict also waits for. In plain steps, a pixel
    /// forgets within `1/(γa)` and the potential within the mass `1 + γa`, which augmentation adds to.
    pub fn momentum(&self) -> f64 {
        let gamma = self.gamma();
        let of_pixel = self.mean(|a| 1.0 / (gamma * a * a)) / self.variance();
        let speed_up =
            1.5 * of_pixel / (self.mean(|a| 1.0 + gamma * a) + self.over_augmented(|added| gamma * added));
        // One decimal keeps rounding in the data's units from changing it.
        ((10.0 * (speed_up - 1.0) / (speed_up + 1.0)).round() / 10.0)
            .clamp(*BALANCED.start(), *BALANCED.end())
    }
}

impl Kernel {
    /// The default kernel of a potential that suits dual ascent.
    pub fn balanced(eigenvalues: &Eigenvalues<'_>) -> Self {
        let (momentum, tolerance) = (eigenvalues.momentum(), Tolerance::Scaled { c: BALANCED_SCALE });
        let base = Self { solver: Solver::Dual, momentum, tolerance, ..Self::automatic(f64::NAN) };
        base.method.with_steps(eigenvalues, base, Default::default())
    }

    /// Whether a lead takes out the heat that the momentum keeps.
    pub fn is_balanced(&self) -> bool {
        let takes_one_iteration = matches!(self.tolerance, Tolerance::Scaled { c } if c >= BALANCED_SCALE);
        self.solver == Solver::Dual && BALANCED.contains(&self.momentum) && takes_one_iteration
    }

    /// How far dual ascent looks ahead. With less friction, a smaller lead has the same effect.
    pub fn lead(&self) -> f64 {
        if self.is_balanced() { 0.5 / (self.momentum * self.momentum.sqrt()) } else { 0.0 }
    }

    /// By how much the bias at kinks exceeds that of a plain step with the same `γ`.
    pub fn bias_factor(&self) -> f64 {
        if self.is_balanced() { 1.0 / (0.5 + self.momentum) } else { self.speed_up() }
    }

    /// How many times as fast soft directions mix.
    pub fn speed_up(&self) -> f64 {
        (1.0 + self.momentum) / (1.0 - self.momentum)
    }
}
