//! A [`Blur`] with kept plans, for a likelihood that is split off.

use std::sync::Arc;

use crate::model::term::{AnyOperator, Linear, Operator};
use crate::model::{Blur, Gram};
use crate::numeric::Circulant;

struct Convolution {
    blur: Arc<Blur>,
    shape: Vec<usize>,
    /// Made at the first use, since most clones have none.
    planned: Option<Circulant<f64>>,
}

pub fn convolution(blur: &Blur, shape: &[usize]) -> Linear {
    let operator = Convolution { blur: Arc::new(blur.clone()), shape: shape.to_vec(), planned: None };
    let gram = Gram::Circulant(Arc::new(blur.transfer().mapv(|h| h.norm_sqr())));
    Linear { operator: AnyOperator::new(operator), gram }
}

/// The blur of an operator that [`convolution`] made.
pub fn blur_of(operator: &AnyOperator) -> Option<&Blur> {
    operator.downcast::<Convolution>().map(|convolution| &*convolution.blur)
}

impl Convolution {
    fn planned(&mut self) -> &mut Circulant<f64> {
        self.planned.get_or_insert_with(|| Circulant::new(&self.shape, self.blur.transfer()))
    }
}

impl Clone for Convolution {
    fn clone(&self) -> Self {
        Self { blur: self.blur.clone(), shape: self.shape.clone(), planned: None }
    }
}

impl Operator for Convolution {
    fn input_len(&self) -> usize {
        self.output_len()
    }

    fn output_len(&self) -> usize {
        self.shape.iter().product()
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice(x);
        self.planned().apply(out);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        out.copy_from_slice(v);
        self.planned().apply_adjoint(out);
    }
}
