//! A subgradient of a general term, which offers only its value and its prox.
//!
//! At `z = Kx`, `p = (z − v)/t` is a subgradient of `g` at `v = prox_tg(z)`. Over a short step `t` it stands for one at `z`.

use super::kinks::Tangent;
use crate::model::term::{Function, Operator, Term};
use crate::numeric::{Real, add_scaled, fuse, widen};

pub struct Probed {
    term: Term,
    /// `t`.
    step: f64,
    point: Vec<f64>,
    image: Vec<f64>,
    moved: Vec<f64>,
}

impl Probed {
    /// `probe` is the step in the function's own units.
    pub fn new(term: Term, probe: f64) -> Self {
        let Term { linear, approximation, .. } = &term;
        let step = probe / approximation.curvature.max(approximation.slope.powi(2));
        let (point, image) =
            (vec![0.0; linear.operator.input_len()], vec![0.0; linear.operator.output_len()]);
        Self { term, step, point, moved: image.clone(), image }
    }

    /// `g(z)`. It leaves `z` in `image`.
    pub fn value<T: Real>(&mut self, x: &[T]) -> f64 {
        widen(x, &mut self.point);
        self.term.linear.operator.forward(&self.point, &mut self.image);
        self.term.function.value(&self.image)
    }

    /// Adds `Kᵀp` to `sum`, and returns `g(z)`.
    pub fn add_gradient<T: Real>(&mut self, x: &[T], sum: &mut [T]) -> f64 {
        let (value, per_step) = (self.shrink(x), self.step.recip());
        fuse([&self.image], [&mut self.moved], move |[z], [p]| {
            *p = (z - *p) * per_step;
            []
        });
        self.add_adjoint(1.0, sum);
        value
    }

    /// Adds `scale·Kᵀp` to `sum`, and finds by how much `p` falls short of a subgradient at `z`.
    pub fn add_subgradient<T: Real>(&mut self, x: &[T], scale: f64, sum: &mut [T]) -> Tangent {
        let (value, step) = (self.shrink(x), self.step);
        let fall = value - self.term.function.value(&self.moved);
        let [tangent] = fuse([&self.image], [&mut self.moved], move |[z], [p]| {
            let apart = z - *p;
            *p = apart / step;
            [*p * apart]
        });
        self.add_adjoint(scale, sum);
        Tangent { value, slack: (fall - tangent).abs() + 8.0 * f64::EPSILON * value.abs() }
    }

    /// Leaves `v` in `moved`, and returns `g(z)`.
    fn shrink<T: Real>(&mut self, x: &[T]) -> f64 {
        let value = self.value(x);
        self.moved.copy_from_slice(&self.image);
        self.term.function.prox(&mut self.moved, self.step);
        value
    }

    fn add_adjoint<T: Real>(&mut self, scale: f64, sum: &mut [T]) {
        self.term.linear.operator.adjoint(&self.moved, &mut self.point);
        add_scaled(sum, scale, &self.point);
    }
}
