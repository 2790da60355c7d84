//! The mean of the Gaussian that resembles a potential of any terms, by preconditioned conjugate gradients. It is
//! then moved within the bounds.

use ndarray::ArrayD;

use crate::interrupt;
use crate::model::{ArrayMap, Potential, Symmetric, on_grid};
use crate::numeric::narrow;

const MOST_ITERATIONS: usize = 100;
/// The error, in units of the posterior's sd, at which it is good enough for a start.
const ERROR: f64 = 0.1;

pub fn general_mean(potential: &Potential) -> ArrayD<f64> {
    let (shape, len) = (potential.shape(), potential.pixels());
    let (mut terms, plain) = (potential.all_terms(), Symmetric::of(potential.approximate_plain_prior()));
    let plain = plain.function(shape, |a| a);
    // With `data` at 1 this is the gradient, and at 0 the product with the precision.
    let mut gradient = |x: &ArrayD<f64>, data: f64| {
        let (mut sum, flat) = (plain(x), narrow(x));
        if let Some(blurred) = potential.likelihood.convolved() {
            let residual = blurred.weigh(blurred.blur.forward(x) - &blurred.observed * data);
            sum.scaled_add(blurred.sigma.powi(-2), &blurred.blur.adjoint(&residual));
        }
        if let Some(linear) = potential.likelihood.least_squares() {
            let product = if data == 0.0 {
                linear.linear.operator.clone().normal(&flat)
            } else {
                linear.gradient(&flat)
            };
            sum += &on_grid(shape, product);
        }
        for term in &mut terms {
            let mut residual = term.linear.operator.of(&flat);
            for (value, target) in
                residual.iter_mut().zip(term.approximation.target.iter().flat_map(|target| target.iter()))
            {
                *value = if target.is_nan() { 0.0 } else { *value - data * target };
            }
            sum.scaled_add(
                term.approximation.curvature,
                &on_grid(shape, term.linear.operator.adjoint_of(&residual)),
            );
        }
        sum
    };
    let precondition = potential.approximate_precision().function(shape, f64::recip);

    let mut mean = ArrayD::zeros(shape);
    let mut residual = -gradient(&mean, 1.0);
    let mut direction = precondition(&residual);
    let mut energy = (&residual * &direction).sum();
    for _ in 0..MOST_ITERATIONS {
        interrupt::poll();
        let image = gradient(&direction, 0.0);
        let step = energy / (&direction * &image).sum();
        if !step.is_normal() {
            break;
        }
        mean.scaled_add(step, &direction);
        residual.scaled_add(-step, &image);
        let eased = precondition(&residual);
        let next = (&residual * &eased).sum();
        if next <= ERROR * ERROR * len as f64 {
            break;
        }
        direction = eased + direction * (next / energy);
        energy = next;
    }
    mean.mapv_into(|value| potential.prior.bounds.clamp(value))
}
