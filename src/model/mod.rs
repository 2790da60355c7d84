//! The posterior as mathematics: operators, point spread functions and the potential, all in f64.

mod blur;
mod difference;
mod domain;
pub mod noise_level;
mod potential;
pub mod psf;
pub mod psf_repair;

pub use blur::Blur;
pub use difference::Difference;
pub use domain::Domain;
use ndarray::ArrayD;
pub use potential::{NoiseLevel, Potential, Prior};

/// A linear map between arrays.
pub trait Operator {
    /// `Kx`.
    fn forward(&self, x: &ArrayD<f64>) -> ArrayD<f64>;
    /// `Kᵀv`.
    fn adjoint(&self, v: &ArrayD<f64>) -> ArrayD<f64>;
}

#[cfg(test)]
pub mod testing;
