//! Markov kernels: `methods` has one file for each, and `tuning` has the rules that they share.

mod eigenvalues;
mod finer;
mod magnitude;
mod methods;
mod planes;
mod settings;
#[cfg(test)]
mod splitting_tests;
mod start;
#[cfg(test)]
mod tests;
mod theory;
#[cfg(test)]
mod theory_tests;
mod tuning;
mod unwhitened;

pub use eigenvalues::Eigenvalues;
pub use finer::{Excess, Scale};
pub use magnitude::Magnitude;
pub use methods::{Dynamics, IpulaKernel, Kernel, KineticKernel, Method, build, has_given_step};
pub use planes::{Plane, Planes};
use serde::{Deserialize, Serialize};
pub use settings::{DEFAULT_MAX_INNER, Record, SamplerSettings};
pub use start::{DISPERSION, Start};
pub use theory::Theory;
pub use unwhitened::Unwhitened;

use crate::model::learned::Fit;
use crate::numeric::{Real, Rng};

/// The type of a chain's state. Sums over steps are always f64.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FloatType {
    F32,
    F64,
}

impl FloatType {
    pub fn bytes(self) -> f64 {
        if self == Self::F32 { 4.0 } else { 8.0 }
    }
}

/// What one step reports.
#[derive(Clone, Copy, Debug)]
pub struct StepInfo {
    /// `U` at the draw.
    pub potential: f64,
    pub state_norm: f64,
    pub inner_iterations: u32,
    pub certificate: f64,
    pub met_tolerance: bool,
}

impl StepInfo {
    /// Of a step that solved nothing by iteration, before its draw is known.
    const EXACT: Self =
        Self { potential: 0.0, state_norm: 0.0, inner_iterations: 0, certificate: 0.0, met_tolerance: true };
}

/// A Markov kernel with its state. It neither allocates nor does I/O in a step.
pub trait Sampler<T: Real>: Send {
    /// Takes step number `index`, counted from the start of warm-up.
    fn step(&mut self, index: u64, rng: &mut Rng) -> StepInfo;
    /// The last step's draw.
    fn draw(&self) -> &[T];
    /// The same as the operator takes it: for each plane, on its whole grid, and with both parts if it is complex.
    fn unknowns(&self) -> Vec<&[T]> {
        vec![self.draw()]
    }
    /// Every array that shapes the future, in a fixed order.
    fn state(&mut self) -> Vec<&mut [T]>;
    /// Changes the learned prior's scale and smoothness under the chain. Only their pilot does that.
    fn refit(&mut self, _: Fit) {}
}
