//! The posterior as mathematics: operators, point spread functions and the potential, all in f64.

mod blur;
mod difference;
mod potential;
pub mod psf;

pub use blur::Blur;
pub use difference::Difference;
use ndarray::ArrayD;
pub use potential::Potential;

/// A linear map between arrays.
pub trait Operator {
    /// `Kx`.
    fn forward(&self, x: &ArrayD<f64>) -> ArrayD<f64>;
    /// `Kᵀv`.
    fn adjoint(&self, v: &ArrayD<f64>) -> ArrayD<f64>;
}

#[cfg(test)]
pub mod testing;
