//! The negative log posterior: `U(x) = ‖Hx − y‖²/(2σ²) + tv·Σ|Dx| + (l2/2)‖x‖²`.

use ndarray::{ArrayD, Zip};

use super::{Blur, Difference, Operator};
use crate::error::{Error, Result};
use crate::numeric::spectrum::{self, Complex64};

/// A transfer function below this is zero to the precision with which PSFs are stored.
const VANISHING_TRANSFER: f64 = 1e-7;

#[derive(Clone)]
pub struct Potential {
    pub observed: ArrayD<f64>,
    pub blur: Blur,
    pub sigma: f64,
    pub tv: f64,
    pub l2: f64,
}

impl Potential {
    /// The shape of the unknown.
    pub fn shape(&self) -> &[usize] {
        self.observed.shape()
    }

    /// `U(x)`, term by term. Chains get it more cheaply from their solver.
    pub fn value(&self, x: &ArrayD<f64>) -> f64 {
        let misfit = ((self.blur.forward(x) - &self.observed) / self.sigma).pow2().sum();
        let variation: f64 = (0..x.ndim()).map(|axis| Difference { axis }.forward(x).abs().sum()).sum();
        misfit / 2.0 + self.tv * variation + self.l2 / 2.0 * x.pow2().sum()
    }

    /// The eigenvalues of `A = HᵀH/σ² + l2`, where the smooth part of `U` is `½xᵀAx − bᵀx` and a constant.
    pub fn precision(&self) -> ArrayD<f64> {
        self.blur.transfer().mapv(|h| (h / self.sigma).norm_sqr() + self.l2)
    }

    /// The spectrum of `b = Hᵀy/σ²`.
    pub fn pull(&self) -> ArrayD<Complex64> {
        spectrum::forward(&self.blur.adjoint(&self.observed)) / self.sigma.powi(2)
    }

    /// The precision of each frequency in a Gaussian that resembles the posterior.
    ///
    /// Under the TV prior in `d` dimensions a difference has mean size `1/(d·tv)`. Gaussian differences of
    /// that size have weight `d·tv²/2`.
    pub fn approximate_precision(&self) -> ArrayD<f64> {
        let weight = self.shape().len() as f64 * self.tv.powi(2) / 2.0;
        self.precision() + Difference::laplacian(self.shape()) * weight
    }

    /// Wiener's estimate `(HᵀH + k)⁻¹Hᵀy` about the data's mean, with `k = σ²/var(y)`.
    pub fn wiener(&self) -> ArrayD<f64> {
        let mean = self.observed.mean().unwrap_or(0.0);
        let damping = (self.sigma.powi(2) / self.observed.var(0.0)).min(1.0);
        let mut estimate = spectrum::forward(&(&self.observed - mean));
        Zip::from(&mut estimate)
            .and(self.blur.transfer())
            .for_each(|x, h| *x *= h.conj() / (h.norm_sqr() + damping));
        spectrum::inverse(estimate, self.shape()) + mean
    }

    /// Refuses a density that does not integrate. TV leaves only the mean free, which every blur keeps.
    pub fn check_proper(&self) -> Result<()> {
        let erased = self.blur.transfer().iter().any(|h| h.norm() < VANISHING_TRANSFER);
        if erased && self.tv == 0.0 && self.l2 == 0.0 {
            return Err(Error::bad_input(
                "the posterior is improper: the blur erases some frequencies, and no prior constrains them",
            )
            .help("set prior.tv or prior.l2 above zero"));
        }
        Ok(())
    }
}
