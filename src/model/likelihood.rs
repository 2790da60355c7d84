//! The data's part of the potential, and what it offers to solvers and samplers.

use std::sync::Arc;

use ndarray::{ArrayD, Zip};

use super::envelope::{envelope, fitted_envelope};
use super::operators::{Convolution, Scaled};
use super::term::{AnyOperator, Counts, InPlace, Linear, Term};
use super::{Blur, Difference, Domain, Gram, on_grid};
use crate::numeric::spectrum::{self, Complex64};
use crate::numeric::{Real, narrow};

#[derive(Clone)]
pub enum Likelihood {
    /// Gaussian noise through a convolution, which Fourier transforms invert.
    Convolved(Convolved),
    /// Gaussian noise through an operator with so few unknowns that `KᵀK` is formed.
    Dense(LeastSquares),
    /// Gaussian noise through an operator that can only be applied.
    MatrixFree(LeastSquares),
    /// Any other noise, through any operator.
    NonGaussian(Term),
    /// The potential is the prior alone.
    Absent,
}

impl Likelihood {
    /// Gaussian noise through any operator. `observed` is NaN where nothing was measured, and `shape` is the unknown's.
    pub fn through(operator: AnyOperator, shape: &[usize], observed: &[f64], sigma: &[f64]) -> Self {
        Self::whitened(operator, observed, sigma, |operator| Gram::probe(operator, shape))
    }

    /// The same, without forming `KᵀK` however few the unknowns are.
    pub fn applied(operator: AnyOperator, shape: &[usize], observed: &[f64], sigma: &[f64]) -> Self {
        Self::whitened(operator, observed, sigma, |operator| Gram::bounded(operator, shape))
    }

    fn whitened(
        operator: AnyOperator,
        observed: &[f64],
        sigma: &[f64],
        gram: impl FnOnce(&mut AnyOperator) -> Gram,
    ) -> Self {
        let factors = inverse_levels(observed, sigma, 1.0);
        let target = observed.iter().zip(&*factors).map(|(&y, factor)| or_zero(y) * factor).collect();
        let mut operator = AnyOperator::new(Scaled::new(factors, operator));
        let linear = Linear { gram: gram(&mut operator), operator };
        let data = LeastSquares { linear, target, envelope: None, measured: count_measured(observed) };
        if let Gram::Dense(_) = data.linear.gram { Self::Dense(data) } else { Self::MatrixFree(data) }
    }

    /// With an envelope, for an operator whose power at each frequency is at most about this, up to a factor.
    pub fn enveloped(mut self, shape: &[usize], power: &ArrayD<f64>) -> Self {
        // Only the augmentation in a chain's own precision applies one.
        if let Self::MatrixFree(data) = &mut self
            && data.linear.operator.works_in_f32
        {
            data.envelope = envelope(&data.linear.operator, shape, power, data.largest()).map(Arc::new);
        }
        self
    }

    /// With an envelope that is fitted to the operator.
    pub fn closely_enveloped(mut self, shape: &[usize]) -> Self {
        if let Self::MatrixFree(data) = &mut self {
            data.envelope = fitted_envelope(&data.linear.operator, shape, data.largest()).map(Arc::new);
        }
        self
    }

    pub fn convolved(&self) -> Option<&Convolved> {
        if let Self::Convolved(data) = self { Some(data) } else { None }
    }

    /// Gaussian data through a convolution, where some values are missing or less precise, and their weights `w`.
    pub fn incomplete(&self) -> Option<(&Convolved, &ArrayD<f64>)> {
        self.convolved().and_then(|data| Some((data, data.weights.as_ref()?)))
    }

    pub fn matrix_free(&self) -> Option<&LeastSquares> {
        if let Self::MatrixFree(data) = self { Some(data) } else { None }
    }

    pub fn least_squares(&self) -> Option<&LeastSquares> {
        if let Self::Dense(data) | Self::MatrixFree(data) = self { Some(data) } else { None }
    }

    pub fn is_gaussian(&self) -> bool {
        self.convolved().is_some() || self.least_squares().is_some()
    }

    pub fn term(&self) -> Option<&Term> {
        if let Self::NonGaussian(term) = self { Some(term) } else { None }
    }

    pub fn counts(&self) -> Option<&Counts> {
        self.term()?.counts.as_ref()
    }

    /// The number of measured values.
    pub fn measured(&self) -> usize {
        match self {
            Self::Convolved(data) => data
                .weights
                .as_ref()
                .map_or(data.observed.len(), |all| all.iter().filter(|&&w| w > 0.0).count()),
            Self::Dense(data) | Self::MatrixFree(data) => data.measured,
            Self::NonGaussian(term) => term.approximation.target.as_deref().map_or(0, count_measured),
            Self::Absent => 0,
        }
    }

    /// The gradient of Gaussian data at `x`, and their Hessian. Other data have neither.
    ///
    /// With `keeps_f64`, an operator that has no plan in f32 works in f64 throughout, as in the released runs.
    pub fn quadratic<T: Real>(&self, x: &ArrayD<f64>, keeps_f64: bool) -> Option<(ArrayD<f64>, InPlace<T>)> {
        if let Some(data) = self.least_squares() {
            let operator = &data.linear.operator;
            let is_plain = keeps_f64 && !operator.works_in_f32;
            let normal = if is_plain { operator.plain_normal(None) } else { operator.normal(None) };
            return Some((on_grid(x.shape(), data.gradient(&narrow(x))), normal));
        }
        let data = self.convolved()?;
        let weights: Vec<f64> = narrow(&(data.weigh(ArrayD::ones(x.shape())) / data.sigma.powi(2)));
        let blur = AnyOperator::new(Convolution(data.blur.clone(), x.shape().to_vec()));
        Some((data.gradient(x), blur.normal(Some(&weights))))
    }

    /// Whether its Hessian is known to have no negative entries that matter.
    pub fn has_non_negative_hessian(&self) -> bool {
        /// A measured PSF's noise may put this share of its weight below zero.
        const NEGLIGIBLE: f64 = 0.01;
        match self {
            Self::Convolved(data) => {
                let psf = spectrum::inverse(data.blur.transfer().clone(), data.observed.shape());
                psf.abs().sum() < (1.0 + NEGLIGIBLE) * psf.sum()
            }
            Self::Dense(_) | Self::MatrixFree(_) => false,
            // Counts are refused with an operator that has negative weights.
            Self::NonGaussian(term) => term.counts.is_some(),
            Self::Absent => true,
        }
    }

    /// The residual of Gaussian data in units of their sd, with 0 where nothing was measured. Other data have none.
    pub fn residual(&self, x: &ArrayD<f64>) -> Vec<f64> {
        match self {
            Self::Convolved(data) => {
                let residual = (data.blur.forward(x) - &data.observed) / data.sigma;
                narrow(&data.weights.iter().fold(residual, |residual, weights| residual * weights.sqrt()))
            }
            Self::Dense(data) | Self::MatrixFree(data) => data.residual(&narrow(x)),
            Self::NonGaussian(_) | Self::Absent => Vec::new(),
        }
    }
}

/// The noise's sd.
#[derive(Clone, Copy)]
pub enum NoiseLevel<'a> {
    Uniform(f64),
    /// In the shape of the frame.
    Map(&'a ArrayD<f64>),
}

/// `Σ w·(Hx − y)²/(2σ²)`. Arrays are on the domain's grid.
#[derive(Clone)]
pub struct Convolved {
    pub observed: ArrayD<f64>,
    /// `w`, from 0 where nothing was measured to 1 at the most precise pixel. `None` where it is 1 throughout.
    pub weights: Option<ArrayD<f64>>,
    pub blur: Blur,
    /// The smallest sd of the noise.
    pub sigma: f64,
}

impl Convolved {
    /// `observed` is the frame, with NaN where nothing was measured.
    pub fn new(
        domain: &Domain,
        observed: &ArrayD<f64>,
        psf: Option<&ArrayD<f64>>,
        noise: NoiseLevel<'_>,
    ) -> Self {
        let levels = match noise {
            NoiseLevel::Uniform(sigma) => observed.mapv(|y| if y.is_nan() { f64::INFINITY } else { sigma }),
            NoiseLevel::Map(map) => Zip::from(observed)
                .and(map)
                .map_collect(|y, &sigma| if y.is_nan() { f64::INFINITY } else { sigma }),
        };
        let sigma = levels.fold(f64::INFINITY, |least, &sigma| least.min(sigma));
        let embedded = |framed: ArrayD<f64>| domain.embed(&framed, ArrayD::zeros(domain.grid.clone()));
        let weights = embedded(levels.mapv_into(|level| (sigma / level).powi(2)));
        Self {
            observed: embedded(observed.mapv(or_zero)),
            weights: weights.iter().any(|&w| w != 1.0).then_some(weights),
            blur: Blur::of(psf, &domain.grid),
            sigma,
        }
    }

    /// Multiplies by `w`.
    pub fn weigh(&self, values: ArrayD<f64>) -> ArrayD<f64> {
        match &self.weights {
            Some(weights) => values * weights,
            None => values,
        }
    }

    pub fn gradient(&self, x: &ArrayD<f64>) -> ArrayD<f64> {
        self.blur.adjoint(&self.weigh((self.blur.forward(x) - &self.observed) / self.sigma.powi(2)))
    }

    /// The eigenvalues of `HᵀH/σ²`.
    pub fn precision(&self) -> ArrayD<f64> {
        self.blur.transfer().mapv(|h| (h / self.sigma).norm_sqr())
    }

    /// The spectrum of `b = Hᵀy/σ²`.
    pub fn linear_term(&self) -> ArrayD<Complex64> {
        spectrum::forward(&self.observed) * self.blur.transfer().mapv(|h| h.conj() / self.sigma.powi(2))
    }

    /// Wiener's estimate `(HᵀH + k·DᵀD)⁻¹Hᵀy`, as if `w = 1`. It takes the scene's power to fall as the square of
    /// the frequency, and its differences to be as large as the data's: `k = σ²/mean(‖Dy‖²)`.
    pub fn wiener(&self) -> ArrayD<f64> {
        let mean = self.observed.mean().unwrap_or(0.0);
        let axes = self.observed.ndim();
        let squares: f64 =
            (0..axes).map(|axis| Difference { axis }.forward(&self.observed).pow2().sum()).sum();
        let weight = (self.sigma.powi(2) * self.observed.len() as f64 / squares).min(1.0);
        let mut estimate = spectrum::forward(&(&self.observed - mean));
        Zip::from(&mut estimate)
            .and(self.blur.transfer())
            .and(&Difference::laplacian(self.observed.shape(), &vec![weight; axes]))
            .for_each(|x, h, damping| *x *= h.conj() / (h.norm_sqr() + damping));
        spectrum::inverse(estimate, self.observed.shape()) + mean
    }
}

/// `‖Kx − target‖²/2`, where each row has been divided by its noise's sd.
#[derive(Clone)]
pub struct LeastSquares {
    pub linear: Linear,
    pub target: Arc<[f64]>,
    /// The eigenvalues of a circulant that is at least `KᵀK`, where one is closer than a multiple of the identity.
    pub envelope: Option<Arc<ArrayD<f64>>>,
    measured: usize,
}

impl LeastSquares {
    /// `Kx − target`.
    pub fn residual(&self, x: &[f64]) -> Vec<f64> {
        let fit = self.linear.operator.clone().of(x);
        fit.iter().zip(&*self.target).map(|(fit, target)| fit - target).collect()
    }

    pub fn gradient(&self, x: &[f64]) -> Vec<f64> {
        self.linear.operator.clone().adjoint_of(&self.residual(x))
    }

    /// Applies a function of the circulant that augmentation puts in the place of `KᵀK`.
    pub fn of_envelope(&self, x: &ArrayD<f64>, function: impl Fn(f64) -> f64) -> ArrayD<f64> {
        match &self.envelope {
            Some(envelope) => spectrum::inverse(spectrum::forward(x) * envelope.mapv(function), x.shape()),
            None => x * function(self.largest()),
        }
    }

    /// At least the largest eigenvalue of `KᵀK`.
    pub fn largest(&self) -> f64 {
        self.linear.gram.largest()
    }
}

fn count_measured(observed: &[f64]) -> usize {
    observed.iter().filter(|y| !y.is_nan()).count()
}

pub fn or_zero(value: f64) -> f64 {
    if value.is_nan() { 0.0 } else { value }
}

/// `scale/σ`, and 0 where nothing was measured.
pub fn inverse_levels(observed: &[f64], sigma: &[f64], scale: f64) -> Arc<[f64]> {
    observed.iter().zip(sigma).map(|(y, sigma)| if y.is_nan() { 0.0 } else { scale / sigma }).collect()
}
