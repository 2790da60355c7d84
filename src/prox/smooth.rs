//! The smooth part `F` of the potential: the Gaussian likelihood and the quadratic prior.
//!
//! About a centre `c`, `F(c + d) = F(c) + ⟨∇F(c), d⟩ + ½⟨d, Ad⟩` exactly. In this form no large terms cancel,
//! so f32 serves as well as it does for the state.

use ndarray::ArrayD;

use crate::model::term::InPlace;
use crate::model::{LeastSquares, Potential};
use crate::numeric::spectrum::Complex64;
use crate::numeric::{Aligned, Circulant, Real, dot, fuse, narrow};

pub struct Smooth<T: Real> {
    /// Whether the Hessian `A` is the circulant [`Potential::precision`].
    pub is_circulant: bool,
    hessian: InPlace<T>,
    /// Each pixel's `l2` unless `hessian` has it, and room for the Hessian's input.
    ridge: Option<[Vec<T>; 2]>,
    centre: Aligned<T>,
    value_at_centre: f64,
    gradient_at_centre: Aligned<T>,
}

/// A bound on the Lipschitz constant `L` of `∇F`.
pub fn lipschitz(potential: &Potential) -> f64 {
    potential.precision().fold(0.0, |most: f64, &a| most.max(a))
        + potential.likelihood.least_squares().map_or(0.0, LeastSquares::largest)
}

/// The least eigenvalue of `A`, by which `U` is strongly convex. The potential must need no augmentation.
pub fn strong_convexity(potential: &Potential) -> f64 {
    if !potential.is_dense() {
        return potential.precision().fold(f64::INFINITY, |least, &a| least.min(a));
    }
    let values = potential.dense_precision().symmetric_eigenvalues();
    (values.min() - values.len() as f64 * f64::EPSILON * values.max()).max(0.0)
}

impl<T: Real> Smooth<T> {
    pub fn new(potential: &Potential, centre: &ArrayD<f64>) -> Self {
        let (shape, likelihood, mut ridge) = (potential.shape(), &potential.likelihood, potential.ridge());
        let complete = likelihood.convolved().filter(|data| data.weights.is_none());
        let (of_data, hessian): (_, InPlace<T>) = match complete {
            Some(data) => {
                ridge.fill(potential.prior.l2);
                let mut precision = Circulant::new(shape, &potential.precision().mapv(Complex64::from));
                (data.gradient(centre), Box::new(move |field| precision.apply(field)))
            }
            None => likelihood
                .quadratic(centre, potential.prior.learned.is_none())
                .unwrap_or_else(|| (ArrayD::zeros(shape), Box::new(|field| field.fill(T::ZERO)))),
        };
        let (residual, shrinkage) = (likelihood.residual(centre), &ridge * centre);
        Self {
            is_circulant: complete.is_some(),
            hessian,
            ridge: (complete.is_none() && potential.prior.l2 > 0.0).then(|| [narrow(&ridge), narrow(&ridge)]),
            centre: Aligned::narrow(centre),
            value_at_centre: (dot(&residual, &residual) + (&shrinkage * centre).sum()) / 2.0,
            gradient_at_centre: Aligned::narrow(&(of_data + shrinkage)),
        }
    }

    /// `field ← A·field`.
    pub fn apply_hessian(&mut self, field: &mut [T]) {
        let Some([ridge, input]) = &mut self.ridge else { return (self.hessian)(field) };
        input.copy_from_slice(field);
        (self.hessian)(field);
        fuse([ridge, input], [field], |[ridge, input], [value]| {
            *value = *value + ridge * input;
            []
        });
    }

    /// Writes `∇F(x)`, and returns `F(x)`.
    pub fn gradient(&mut self, x: &[T], gradient: &mut [T]) -> f64 {
        fuse([x, &self.centre], [gradient], |[x, centre], [offset]| {
            *offset = x - centre;
            []
        });
        self.apply_hessian(gradient);
        let read = [x, &self.centre, &self.gradient_at_centre];
        let [twice_the_rise] = fuse(read, [gradient], |[x, centre, at_centre], [gradient]| {
            *gradient = *gradient + at_centre;
            [(x - centre) * (*gradient + at_centre)]
        });
        self.value_at_centre + twice_the_rise / 2.0
    }
}
