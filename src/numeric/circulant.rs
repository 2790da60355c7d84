//! Periodic convolution in place, with kept plans.

use ndarray::ArrayD;

use super::spectrum::Complex64;
use super::{Fft, Real};

pub struct Circulant<T: Real> {
    /// The plan, and the transfer function over `n`. `None` for the identity.
    filter: Option<(Fft<T>, Vec<T>)>,
}

impl<T: Real> Circulant<T> {
    pub fn new(shape: &[usize], transfer: &ArrayD<Complex64>) -> Self {
        let pixels = shape.iter().product::<usize>() as f64;
        let is_identity = transfer.iter().all(|&h| h == Complex64::ONE);
        Self { filter: (!is_identity).then(|| (Fft::new(shape), Fft::arrange(&(transfer / pixels)))) }
    }

    pub fn apply(&mut self, field: &mut [T]) {
        self.convolve(field, T::of(1.0));
    }

    pub fn apply_adjoint(&mut self, field: &mut [T]) {
        self.convolve(field, T::of(-1.0));
    }

    fn convolve(&mut self, field: &mut [T], imaginary_sign: T) {
        let Some((fft, transfer)) = &mut self.filter else { return };
        multiply(fft.forward(field).as_chunks_mut().0, transfer.as_chunks().0, imaginary_sign);
        fft.inverse(field);
    }
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn multiply<T: Real>(values: &mut [[T; 2]], factors: &[[T; 2]], imaginary_sign: T) {
    for (value, &[re, im]) in values.iter_mut().zip(factors) {
        let im = im * imaginary_sign;
        *value = [value[0] * re - value[1] * im, value[0] * im + value[1] * re];
    }
}
