//! The smooth part `F` of the potential: the Gaussian likelihood and the quadratic prior.
//!
//! About a centre `c`, `F(c + d) = F(c) + ⟨∇F(c), d⟩ + ½⟨d, Ad⟩` exactly. In this form no large terms cancel,
//! so f32 serves as well as it does for the state.

use nalgebra::{DMatrix, DVector};
use ndarray::ArrayD;

use crate::model::term::{AnyOperator, Operator as _};
use crate::model::{ArrayMap, LeastSquares, Likelihood, Potential, Symmetric, on_grid};
use crate::numeric::spectrum::Complex64;
use crate::numeric::{Aligned, Circulant, Real, dot, fuse, narrow};

/// The likelihood's part of the Hessian `A`.
enum Data<T: Real> {
    /// It includes `l2`.
    Circulant(Circulant<T>),
    /// `HᵀWH/σ²`.
    Weighted {
        blur: Circulant<T>,
        weights: Vec<T>,
    },
    /// `KᵀK`.
    LeastSquares {
        operator: AnyOperator,
        point: Vec<f64>,
        image: Vec<f64>,
    },
    None,
}

pub struct Smooth<T: Real> {
    data: Data<T>,
    /// `l2` on the support, and 0 beyond.
    ridge: Vec<T>,
    input: Vec<T>,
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
    let mut data = Symmetric::of(potential.blur_precision());
    potential.likelihood.least_squares().inspect(|matrix| data.add(1.0, &matrix.linear.gram));
    let ridge = DVector::from_vec(narrow(&(potential.domain.support_mask() * potential.prior.l2)));
    let values = (data.to_matrix(potential.shape()) + DMatrix::from_diagonal(&ridge)).symmetric_eigenvalues();
    (values.min() - values.len() as f64 * f64::EPSILON * values.max()).max(0.0)
}

impl<T: Real> Smooth<T> {
    pub fn new(potential: &Potential, centre: &ArrayD<f64>) -> Self {
        let shape = potential.shape();
        let mut ridge = potential.domain.support_mask() * potential.prior.l2;
        let (data, of_data) = match &potential.likelihood {
            Likelihood::Dense(data) | Likelihood::MatrixFree(data) => {
                let (point, image) = (vec![0.0; centre.len()], vec![0.0; data.target.len()]);
                let hessian = Data::LeastSquares { operator: data.linear.operator.clone(), point, image };
                (hessian, on_grid(shape, data.gradient(&narrow(centre))))
            }
            Likelihood::Convolved(data) => {
                let variance = data.sigma.powi(2);
                let hessian = if let Some(weights) = &data.weights {
                    Data::Weighted {
                        blur: Circulant::new(shape, data.blur.transfer()),
                        weights: narrow(&(weights / variance)),
                    }
                } else {
                    ridge.fill(potential.prior.l2);
                    Data::Circulant(Circulant::new(shape, &potential.precision().mapv(Complex64::from)))
                };
                (
                    hessian,
                    data.blur.adjoint(&data.weigh((data.blur.forward(centre) - &data.observed) / variance)),
                )
            }
            Likelihood::NonGaussian(_) | Likelihood::Absent => (Data::None, ArrayD::zeros(shape)),
        };
        let (residual, shrinkage) = (potential.likelihood.residual(centre), &ridge * centre);
        Self {
            data,
            ridge: narrow(&ridge),
            input: vec![T::ZERO; centre.len()],
            centre: Aligned::narrow(centre),
            value_at_centre: (dot(&residual, &residual) + (&shrinkage * centre).sum()) / 2.0,
            gradient_at_centre: Aligned::narrow(&(of_data + shrinkage)),
        }
    }

    /// Whether the Hessian is the circulant [`Potential::precision`].
    pub fn is_circulant(&self) -> bool {
        matches!(self.data, Data::Circulant(_))
    }

    /// `field ← A·field`.
    pub fn apply_hessian(&mut self, field: &mut [T]) {
        if !self.is_circulant() {
            self.input.copy_from_slice(field);
        }
        match &mut self.data {
            Data::Circulant(precision) => return precision.apply(field),
            Data::Weighted { blur, weights } => {
                blur.apply(field);
                fuse([weights], [field], |[w], [value]| {
                    *value = w * *value;
                    []
                });
                blur.apply_adjoint(field);
            }
            Data::LeastSquares { operator, point, image } => {
                point.iter_mut().zip(&*field).for_each(|(to, from)| *to = from.wide());
                operator.forward(point, image);
                operator.adjoint(image, point);
                field.iter_mut().zip(point).for_each(|(to, from)| *to = T::of(*from));
            }
            Data::None => field.fill(T::ZERO),
        }
        fuse([&self.ridge, &self.input], [field], |[ridge, input], [value]| {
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
