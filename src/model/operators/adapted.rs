//! Another operator, with its input cropped or its output scaled.

use std::sync::Arc;

use crate::model::Window;
use crate::model::term::{AnyOperator, Operator};

/// `K` applied to one box of the grid.
#[derive(Clone)]
pub struct Cropped {
    window: Window,
    operator: AnyOperator,
    part: Vec<f64>,
}

impl Cropped {
    pub fn new(window: Window, operator: AnyOperator) -> Self {
        Self { part: vec![0.0; window.pixels()], window, operator }
    }
}

impl Operator for Cropped {
    fn input_len(&self) -> usize {
        self.window.grid_pixels
    }

    fn output_len(&self) -> usize {
        self.operator.output_len()
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        self.window.take(x, &mut self.part);
        self.operator.forward(&self.part, out);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        self.operator.adjoint(v, &mut self.part);
        out.fill(0.0);
        self.window.put(&self.part, out);
    }
}

/// `diag(factors)·K`.
#[derive(Clone)]
pub struct Scaled {
    factors: Arc<[f64]>,
    operator: AnyOperator,
    scaled: Vec<f64>,
}

impl Scaled {
    pub fn new(factors: Arc<[f64]>, operator: AnyOperator) -> Self {
        Self { scaled: vec![0.0; factors.len()], factors, operator }
    }

    /// The factor and `K`, if all rows have the same.
    pub fn as_multiple(&self) -> Option<(f64, &AnyOperator)> {
        let first = *self.factors.first()?;
        self.factors.iter().all(|&factor| factor == first).then_some((first, &self.operator))
    }
}

impl Operator for Scaled {
    fn input_len(&self) -> usize {
        self.operator.input_len()
    }

    fn output_len(&self) -> usize {
        self.factors.len()
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        self.operator.forward(x, out);
        out.iter_mut().zip(&*self.factors).for_each(|(out, factor)| *out *= factor);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        self.scaled
            .iter_mut()
            .zip(v)
            .zip(&*self.factors)
            .for_each(|((scaled, v), factor)| *scaled = v * factor);
        self.operator.adjoint(&self.scaled, out);
    }
}
