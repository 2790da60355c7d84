//! Data augmentation: missing and unequally precise measurements become auxiliary variables, which leave the inner problem circulant.
//!
//! Let `v` be a full, equally precise measurement with `v | x ~ N(Hx + w·(y − Hx), σ²(1 − w))`. Given `v`, the
//! likelihood is `‖Hx − v‖²/(2σ²)`, and the marginal of `x` is the posterior, exactly. After each prox, `v` is
//! reflected about its conditional mean. That keeps its distribution, and gives unmeasured regions the momentum
//! to move as fast as if they were free.
//!
//! The solver keeps the `v` that belongs to the centre. A departure `δ` from it is a linear term, and is
//! carried in the solver's input: that is `x + shift`, with `shift = γHᵀδ/σ²`.
//!
//! Any operator `K` with `KᵀK ≤ L` is augmented in the same way, to the identity with `σ² = 1/L`. The reflection
//! is then `shift ← 2γ(L − KᵀK)(y − centre) − shift`, which needs no square root of `L − KᵀK`.

use ndarray::ArrayD;

use crate::model::term::Operator as _;
use crate::model::{ArrayMap, Convolved, LeastSquares, Likelihood, Potential};
use crate::numeric::{Aligned, Circulant, Real, dot, fuse, narrow};

/// The padding is in no term of the posterior, so it would drift without bound. A spring of this stiffness,
/// times `1/γ`, holds it. It acts on nothing else, and is too weak to have a step-size error.
const PADDING_TETHER: f64 = 1e-3;

pub struct Augmentation<T: Real> {
    through: Through<T>,
    /// `δ`. For a general operator it is the shift again.
    pub departure: Vec<T>,
    pub shift: Aligned<T>,
}

enum Through<T: Real> {
    Blur(Box<ThroughBlur<T>>),
    Operator(Box<ThroughOperator>),
}

impl<T: Real> Augmentation<T> {
    /// `None` where the solver can take the likelihood as it is.
    pub fn new(
        potential: &Potential,
        gamma: f64,
        centre: &ArrayD<f64>,
        departure: Option<&ArrayD<f64>>,
    ) -> Option<Self> {
        let through = match &potential.likelihood {
            Likelihood::MatrixFree(data) => Through::Operator(Box::new(ThroughOperator {
                centre: narrow(centre),
                centre_gradient: data.gradient(&narrow(centre)),
                residual: vec![0.0; data.target.len()],
                wide: vec![0.0; centre.len()],
                data: data.clone(),
                largest: data.largest(),
                gamma,
                l2: potential.prior.l2,
            })),
            Likelihood::Convolved(Convolved { weights: Some(weights), blur, observed, sigma }) => {
                Through::Blur(Box::new(ThroughBlur {
                    weights: narrow(weights),
                    blur: Circulant::new(potential.shape(), blur.transfer()),
                    centre: narrow(centre),
                    support: narrow(&potential.domain.support_mask()),
                    centre_residual: narrow(&(blur.forward(centre) - observed)),
                    sigma: *sigma,
                    gain: gamma / sigma.powi(2),
                    l2: potential.prior.l2,
                }))
            }
            _ => return None,
        };
        let zeros = || vec![T::ZERO; centre.len()];
        Some(Self {
            through,
            departure: departure.map_or_else(zeros, narrow),
            shift: Aligned::zeros(centre.len()),
        })
    }

    /// The smooth part of `U(x)`. It may overwrite `shift`.
    pub fn smooth_potential(&mut self, x: &[T]) -> f64 {
        match &mut self.through {
            Through::Blur(blur) => blur.smooth_potential(x, &mut self.shift),
            Through::Operator(data) => data.smooth_potential(x),
        }
    }

    /// Reflects `v` given the prox point, updates the shift, and returns the smooth part of `U` there.
    pub fn reflect(&mut self, y: &[T]) -> f64 {
        let potential = self.smooth_potential(y);
        match &mut self.through {
            Through::Blur(blur) => blur.reflect(y, &mut self.departure, &mut self.shift),
            Through::Operator(data) => {
                data.reflect(y, &mut self.departure);
                self.shift.copy_from_slice(&self.departure);
            }
        }
        potential
    }
}

struct ThroughBlur<T: Real> {
    blur: Circulant<T>,
    centre: Vec<T>,
    weights: Vec<T>,
    support: Vec<T>,
    /// `H·centre − y`.
    centre_residual: Vec<T>,
    sigma: f64,
    gain: f64,
    l2: f64,
}

impl<T: Real> ThroughBlur<T> {
    /// It leaves `H(x − centre)` in `moved`.
    fn smooth_potential(&mut self, x: &[T], moved: &mut [T]) -> f64 {
        let [energy] = fuse([x, &self.centre, &self.support], [moved], |[x, centre, support], [out]| {
            *out = x - centre;
            [support * x * x]
        });
        self.blur.apply(moved);
        let read = [&*moved, &self.centre_residual, &self.weights];
        let [misfit] =
            fuse(read, [], |[moved, residual, w], []| [w * (moved + residual) * (moved + residual)]);
        (misfit / self.sigma.powi(2) + self.l2 * energy) / 2.0
    }

    /// `shift` comes holding `H(y − centre)`.
    fn reflect(&mut self, y: &[T], departure: &mut [T], shift: &mut [T]) {
        let (one, two, gain, tether) = (T::of(1.0), T::of(2.0), T::of(self.gain), T::of(PADDING_TETHER));
        fuse([&self.weights], [departure, shift], move |[w], [departure, shift]| {
            *departure = two * (one - w) * *shift - *departure;
            *shift = gain * *departure;
            []
        });
        self.blur.apply_adjoint(shift);
        fuse([y, &self.centre, &self.support], [shift], move |[y, centre, support], [shift]| {
            *shift = *shift - tether * (one - support) * (y - centre);
            []
        });
    }
}

struct ThroughOperator {
    data: LeastSquares,
    centre: Vec<f64>,
    centre_gradient: Vec<f64>,
    residual: Vec<f64>,
    wide: Vec<f64>,
    largest: f64,
    gamma: f64,
    l2: f64,
}

impl ThroughOperator {
    /// It leaves `Kx − target` in `residual`.
    fn smooth_potential<T: Real>(&mut self, x: &[T]) -> f64 {
        self.wide.iter_mut().zip(x).for_each(|(wide, x)| *wide = x.wide());
        self.data.linear.operator.forward(&self.wide, &mut self.residual);
        self.residual.iter_mut().zip(&*self.data.target).for_each(|(fit, target)| *fit -= target);
        (dot(&self.residual, &self.residual) + self.l2 * dot(&self.wide, &self.wide)) / 2.0
    }

    fn reflect<T: Real>(&mut self, y: &[T], shift: &mut [T]) {
        self.data.linear.operator.adjoint(&self.residual, &mut self.wide);
        let at_centre = self.centre.iter().zip(&self.centre_gradient);
        for (((shift, y), gradient), (centre, its_gradient)) in
            shift.iter_mut().zip(y).zip(&self.wide).zip(at_centre)
        {
            let slack = self.largest * (y.wide() - centre) - (gradient - its_gradient);
            *shift = T::of(2.0 * self.gamma * slack - shift.wide());
        }
    }
}
