//! A real FFT of any shape, with kept plans and scratch. [`super::Filter`] is faster where it applies.
//! It works in f64 alone: a second precision would add a sixth to the crate's build.
//!
//! Only the last axis is ever transformed. Between transforms the first axis is moved to the end, and the
//! spectrum stays in that turned layout, which saves the transposes back.

use std::sync::Arc;

use num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::FftPlanner;

use super::{Real, spectrum};

/// A forward and an inverse plan for one axis.
type AxisPlans = [Arc<dyn rustfft::Fft<f64>>; 2];

/// Transforms arrays of one shape. A spectrum is that of [`spectrum::forward`] with its last axis moved to the
/// front, as pairs of reals.
pub struct Fft {
    rows_forward: Arc<dyn RealToComplex<f64>>,
    rows_inverse: Arc<dyn ComplexToReal<f64>>,
    other_axes: Vec<AxisPlans>,
    row: Vec<f64>,
    spectrum: Vec<Complex<f64>>,
    turned: Vec<Complex<f64>>,
    scratch: Vec<Complex<f64>>,
}

impl Fft {
    pub fn new(shape: &[usize]) -> Self {
        let (&row, others) = shape.split_last().expect("a grid has an axis");
        let (mut real, mut complex) = (RealFftPlanner::new(), FftPlanner::new());
        let (rows_forward, rows_inverse) = (real.plan_fft_forward(row), real.plan_fft_inverse(row));
        let other_axes: Vec<AxisPlans> = others
            .iter()
            .map(|&len| [complex.plan_fft_forward(len), complex.plan_fft_inverse(len)])
            .collect();
        let scratch_len = (other_axes.iter().flatten().map(|plan| plan.get_inplace_scratch_len()))
            .fold(rows_forward.get_scratch_len().max(rows_inverse.get_scratch_len()), usize::max);
        let zeros = |len| vec![Complex::new(0.0, 0.0); len];
        let len = spectrum::half_shape(shape).iter().product();
        Self {
            rows_forward,
            rows_inverse,
            other_axes,
            row: vec![0.0; row],
            spectrum: zeros(len),
            turned: zeros(len),
            scratch: zeros(scratch_len),
        }
    }

    /// The unnormalised transform, which this plan holds until the next.
    pub fn forward<T: Real>(&mut self, field: &[T]) -> &mut [f64] {
        let rows = field.chunks_exact(self.rows_forward.len());
        for (row, out) in rows.zip(self.spectrum.chunks_exact_mut(self.rows_forward.complex_len())) {
            self.row.iter_mut().zip(row).for_each(|(wide, value)| *wide = value.wide());
            let done = self.rows_forward.process_with_scratch(&mut self.row, out, &mut self.scratch);
            done.expect("the buffers were sized from the plan");
        }
        for [plan, _] in &self.other_axes {
            transpose(&self.spectrum, &mut self.turned, plan.len());
            std::mem::swap(&mut self.spectrum, &mut self.turned);
            plan.process_with_scratch(&mut self.spectrum, &mut self.scratch);
        }
        bytemuck::cast_slice_mut(&mut self.spectrum)
    }

    /// The unnormalised inverse of the spectrum held, which it uses up.
    pub fn inverse<T: Real>(&mut self, field: &mut [T]) {
        for [_, plan] in self.other_axes.iter().rev() {
            plan.process_with_scratch(&mut self.spectrum, &mut self.scratch);
            transpose(&self.spectrum, &mut self.turned, self.spectrum.len() / plan.len());
            std::mem::swap(&mut self.spectrum, &mut self.turned);
        }
        let len = self.rows_inverse.len();
        let rows = self.spectrum.chunks_exact_mut(self.rows_inverse.complex_len());
        for (row, out) in rows.zip(field.chunks_exact_mut(len)) {
            // These are zero but for rounding, and realfft insists on zero.
            row[0].im = 0.0;
            if len.is_multiple_of(2) {
                row[len / 2].im = 0.0;
            }
            let done = self.rows_inverse.process_with_scratch(row, &mut self.row, &mut self.scratch);
            done.expect("the buffers were sized from the plan");
            out.iter_mut().zip(&self.row).for_each(|(value, &wide)| *value = T::of(wide));
        }
    }
}

fn transpose<V: Copy>(from: &[V], to: &mut [V], rows: usize) {
    transpose::transpose(from, to, from.len() / rows, rows);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{Rng, narrow};

    #[test]
    fn transforms_match_ndrustfft_and_invert() {
        for shape in [
            vec![1],
            vec![2],
            vec![37],
            vec![8, 6],
            vec![9, 13],
            vec![16, 5],
            vec![4, 7, 6],
            vec![3, 2, 5, 4],
        ] {
            let field = Rng::reserved(1).array(&shape);
            let mut fft = Fft::new(&shape);
            let mut values = narrow::<f64>(&field);
            let order: Vec<usize> =
                (0..shape.len()).map(|axis| (axis + shape.len() - 1) % shape.len()).collect();
            let turned = spectrum::forward(&field).permuted_axes(order);
            let expected: Vec<f64> = turned.iter().flat_map(|value| [value.re, value.im]).collect();
            let found = fft.forward(&values);
            assert_eq!(found.len(), expected.len());
            assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-11), "{shape:?}");
            fft.inverse(&mut values);
            assert!(values.iter().zip(&field).all(|(a, b)| (a / field.len() as f64 - b).abs() < 1e-12));
        }
    }
}
