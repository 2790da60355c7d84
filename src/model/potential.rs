//! The negative log posterior: `U(x) = Σ w·(Hx − y)²/(2σ²) + tv·Σ|Dx| + (l2/2)‖x‖²`.

use ndarray::{ArrayD, Zip};

use super::{Blur, Difference, Domain, Operator};
use crate::error::{Error, Result};
use crate::numeric::spectrum::{self, Complex64};

/// A transfer function below this is zero to the precision with which PSFs are stored.
const VANISHING_TRANSFER: f64 = 1e-7;

#[derive(Clone, Debug)]
pub struct Prior {
    pub tv: f64,
    /// Each axis's share of `tv`: the smallest voxel size over its own.
    pub axis_weights: Vec<f64>,
    pub l2: f64,
}

impl Prior {
    pub fn new(tv: f64, l2: f64, voxel_size: &[f64]) -> Self {
        let finest = voxel_size.iter().copied().fold(f64::INFINITY, f64::min);
        Self { tv, axis_weights: voxel_size.iter().map(|size| finest / size).collect(), l2 }
    }
}

/// The noise's sd.
#[derive(Clone, Copy)]
pub enum NoiseLevel<'a> {
    Uniform(f64),
    /// In the shape of the frame.
    Map(&'a ArrayD<f64>),
}

/// Arrays are on the domain's grid.
#[derive(Clone)]
pub struct Potential {
    pub domain: Domain,
    pub observed: ArrayD<f64>,
    /// `w`, from 0 where nothing was measured to 1 at the most precise pixel. `None` where it is 1 throughout.
    pub weights: Option<ArrayD<f64>>,
    pub blur: Blur,
    /// The smallest sd of the noise.
    pub sigma: f64,
    pub prior: Prior,
}

impl Potential {
    /// `observed` is the frame, with NaN where nothing was measured.
    pub fn new(
        domain: Domain,
        observed: &ArrayD<f64>,
        psf: Option<&ArrayD<f64>>,
        noise: NoiseLevel<'_>,
        prior: Prior,
    ) -> Self {
        let levels = match noise {
            NoiseLevel::Uniform(sigma) => observed.mapv(|y| if y.is_nan() { f64::INFINITY } else { sigma }),
            NoiseLevel::Map(map) => Zip::from(observed)
                .and(map)
                .map_collect(|y, &sigma| if y.is_nan() { f64::INFINITY } else { sigma }),
        };
        let sigma = levels.fold(f64::INFINITY, |least, &sigma| least.min(sigma));
        let on_grid = |framed: ArrayD<f64>| domain.embed(&framed, ArrayD::zeros(domain.grid.clone()));
        let weights = on_grid(levels.mapv_into(|level| (sigma / level).powi(2)));
        Self {
            observed: on_grid(observed.mapv(|y| if y.is_nan() { 0.0 } else { y })),
            weights: weights.iter().any(|&w| w != 1.0).then_some(weights),
            blur: psf.map_or_else(|| Blur::identity(&domain.grid), |psf| Blur::new(psf, &domain.grid)),
            domain,
            sigma,
            prior,
        }
    }

    /// The shape of the grid.
    pub fn shape(&self) -> &[usize] {
        &self.domain.grid
    }

    /// Multiplies by `w`.
    pub fn weigh(&self, values: ArrayD<f64>) -> ArrayD<f64> {
        match &self.weights {
            Some(weights) => values * weights,
            None => values,
        }
    }

    /// The differences that TV sums along one axis, each with its weight but without `tv`.
    pub fn differences(&self, x: &ArrayD<f64>, axis: usize) -> ArrayD<f64> {
        let differences = Difference { axis }.forward(x) * self.prior.axis_weights[axis];
        self.domain.edge_mask(axis).into_iter().fold(differences, |differences, mask| differences * mask)
    }

    /// `U(x)`, term by term. Chains get it more cheaply from their solver.
    pub fn value(&self, x: &ArrayD<f64>) -> f64 {
        let misfit = self.weigh(((self.blur.forward(x) - &self.observed) / self.sigma).pow2()).sum();
        let variation: f64 = (0..x.ndim()).map(|axis| self.differences(x, axis).abs().sum()).sum();
        misfit / 2.0
            + self.prior.tv * variation
            + self.prior.l2 / 2.0 * (x.pow2() * self.domain.support_mask()).sum()
    }

    /// The potential with `w = 1` throughout that has the same gradient at `x`: what is missing from the
    /// measurement is made up from `Hx`. Its likelihood is circulant.
    pub fn completed_at(&self, x: &ArrayD<f64>) -> Self {
        let predicted = self.blur.forward(x);
        Self {
            observed: self.weigh(&self.observed - &predicted) + predicted,
            weights: None,
            domain: self.domain.clone(),
            blur: self.blur.clone(),
            sigma: self.sigma,
            prior: self.prior.clone(),
        }
    }

    /// The eigenvalues of `HᵀH/σ²`.
    pub fn data_precision(&self) -> ArrayD<f64> {
        self.blur.transfer().mapv(|h| (h / self.sigma).norm_sqr())
    }

    /// The eigenvalues of `A = HᵀH/σ² + l2`. Where `w = 1`, the smooth part of `U` is `½xᵀAx − bᵀx` and a constant.
    pub fn precision(&self) -> ArrayD<f64> {
        self.data_precision() + self.prior.l2
    }

    /// The spectrum of `b = Hᵀy/σ²`.
    pub fn pull(&self) -> ArrayD<Complex64> {
        spectrum::forward(&self.observed) * self.blur.transfer().mapv(|h| h.conj() / self.sigma.powi(2))
    }

    /// The weight of squared differences that resembles TV's. In `d` dimensions TV gives a difference the mean
    /// size `1/(d·tv)`, and so does a Gaussian of weight `d·tv²/2`.
    pub fn gaussian_weight(&self) -> f64 {
        self.shape().len() as f64 * self.prior.tv.powi(2) / 2.0
    }

    /// The precision of each frequency in a Gaussian that resembles the prior.
    pub fn approximate_prior_precision(&self) -> ArrayD<f64> {
        let weights: Vec<f64> =
            self.prior.axis_weights.iter().map(|w| w * w * self.gaussian_weight()).collect();
        Difference::laplacian(self.shape(), &weights) + self.prior.l2
    }

    /// The same for the posterior, as if `w = 1`.
    pub fn approximate_precision(&self) -> ArrayD<f64> {
        self.data_precision() + self.approximate_prior_precision()
    }

    /// Wiener's estimate `(HᵀH + k)⁻¹Hᵀy` about the data's mean, with `k = σ²/var(y)`, as if `w = 1`.
    pub fn wiener(&self) -> ArrayD<f64> {
        let mean = self.observed.mean().unwrap_or(0.0);
        let damping = (self.sigma.powi(2) / self.observed.var(0.0)).min(1.0);
        let mut estimate = spectrum::forward(&(&self.observed - mean));
        Zip::from(&mut estimate)
            .and(self.blur.transfer())
            .for_each(|x, h| *x *= h.conj() / (h.norm_sqr() + damping));
        spectrum::inverse(estimate, self.shape()) + mean
    }

    /// Measured pixels.
    pub fn measured(&self) -> usize {
        self.weights
            .as_ref()
            .map_or(self.observed.len(), |weights| weights.iter().filter(|&&w| w > 0.0).count())
    }

    /// Refuses a density that does not integrate. TV leaves only the mean free, which every blur keeps.
    pub fn check_proper(&self) -> Result<()> {
        let cause = if self.prior.tv > 0.0 || self.prior.l2 > 0.0 {
            return Ok(());
        } else if self.measured() < self.domain.support.iter().product() {
            "there are more unknown pixels than measured ones"
        } else if self.blur.transfer().iter().any(|h| h.norm() < VANISHING_TRANSFER) {
            "the blur erases some frequencies"
        } else {
            return Ok(());
        };
        Err(Error::bad_input(format!("the posterior is improper: {cause}, and no prior constrains them"))
            .help("set prior.tv or prior.l2 above zero"))
    }
}
