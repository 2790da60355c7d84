//! Linear maps on flat arrays, one in each file.

mod adapted;
mod convolution;
mod differences;
mod fourier;
mod matrix;
mod sparse;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub use adapted::{Cropped, Scaled};
pub use convolution::{blur_of, convolution};
pub use differences::Differences;
pub use fourier::{CoilFourier, Transform, coil_normal};
pub use matrix::Matrix;
use ndarray::ArrayD;
pub use sparse::Sparse;

use super::Gram;
use super::term::{AnyOperator, Linear, Operator};
use crate::numeric::spectrum;

#[derive(Clone)]
struct Identity(usize);

impl Operator for Identity {
    fn input_len(&self) -> usize {
        self.0
    }

    fn output_len(&self) -> usize {
        self.0
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice(x);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        out.copy_from_slice(v);
    }
}

pub fn identity(shape: &[usize]) -> Linear {
    let gram = Gram::Circulant(Arc::new(ArrayD::ones(spectrum::half_shape(shape))));
    Linear { operator: AnyOperator::new(Identity(shape.iter().product())), gram }
}
