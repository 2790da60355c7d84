//! Missing and unequally precise measurements, as auxiliary variables that leave the inner problem circulant.
//!
//! Let `v` be a full, equally precise measurement with `v | x ~ N(Hx + w·(y − Hx), σ²(1 − w))`. Given `v`, the
//! likelihood is `‖Hx − v‖²/(2σ²)`, and the marginal of `x` is the posterior, exactly. After each prox, `v` is
//! reflected about its conditional mean. That keeps its distribution, and gives unmeasured regions the momentum
//! to move as fast as if they were free.
//!
//! The solver keeps the `v` that belongs to the centre. A departure `δ` from it is a linear term, and is
//! carried in the solver's input: that is `x + shift`, with `shift = γHᵀδ/σ²`.

use ndarray::ArrayD;

use crate::model::{Operator, Potential};
use crate::numeric::{Circulant, Real, fuse, narrow};

/// The padding is in no term of the posterior, so it would drift without bound. A spring of this stiffness,
/// times `1/γ`, holds it. It acts on nothing else, and is too weak to have a step-size error.
const PADDING_TETHER: f64 = 1e-3;

pub struct Completion<T: Real> {
    blur: Circulant<T>,
    centre: Vec<T>,
    weights: Vec<T>,
    support: Vec<T>,
    /// `H·centre − y`.
    centre_residual: Vec<T>,
    sigma: f64,
    gain: f64,
    l2: f64,
    /// `δ`.
    pub departure: Vec<T>,
    pub shift: Vec<T>,
}

impl<T: Real> Completion<T> {
    /// `None` where every pixel is measured equally well.
    pub fn new(
        potential: &Potential,
        gamma: f64,
        centre: &ArrayD<f64>,
        departure: Option<&ArrayD<f64>>,
    ) -> Option<Self> {
        let zeros = || vec![T::ZERO; centre.len()];
        Some(Self {
            weights: narrow(potential.weights.as_ref()?),
            blur: Circulant::new(potential.shape(), potential.blur.transfer()),
            centre: narrow(centre),
            support: narrow(&potential.domain.support_mask()),
            centre_residual: narrow(&(potential.blur.forward(centre) - &potential.observed)),
            sigma: potential.sigma,
            gain: gamma / potential.sigma.powi(2),
            l2: potential.prior.l2,
            departure: departure.map_or_else(zeros, narrow),
            shift: zeros(),
        })
    }

    /// The smooth part of `U(x)`. It leaves `H(x − centre)` in `shift`.
    pub fn smooth_potential(&mut self, x: &[T]) -> f64 {
        let [energy] =
            fuse([x, &self.centre, &self.support], [&mut self.shift], |[x, centre, support], [out]| {
                *out = x - centre;
                [support * x * x]
            });
        self.blur.apply(&mut self.shift);
        let read = [&self.shift[..], &self.centre_residual, &self.weights];
        let [misfit] =
            fuse(read, [], |[moved, residual, w], []| [w * (moved + residual) * (moved + residual)]);
        (misfit / self.sigma.powi(2) + self.l2 * energy) / 2.0
    }

    /// Reflects `v` given the prox point, updates the shift, and returns the smooth part of `U` there.
    pub fn reflect(&mut self, y: &[T]) -> f64 {
        let potential = self.smooth_potential(y);
        let (one, two, gain, tether) = (T::of(1.0), T::of(2.0), T::of(self.gain), T::of(PADDING_TETHER));
        fuse([&self.weights], [&mut self.departure, &mut self.shift], move |[w], [departure, shift]| {
            *departure = two * (one - w) * *shift - *departure;
            *shift = gain * *departure;
            []
        });
        self.blur.apply_adjoint(&mut self.shift);
        fuse([y, &self.centre, &self.support], [&mut self.shift], move |[y, centre, support], [shift]| {
            *shift = *shift - tether * (one - support) * (y - centre);
            []
        });
        potential
    }
}
