//! A term `g(Kx)` of the potential, and the two traits that make one.

use std::any::Any;

use super::Gram;

/// A linear map `K` from the unknown, which it sees as a flat array in row-major order.
///
/// Each chain works on a clone of its own, so an operator may keep scratch space. Its results must depend on
/// its arguments alone.
pub trait Operator: Clone + Send + Sync + 'static {
    /// The number of values in `x`.
    fn input_len(&self) -> usize;
    /// The number of values in `Kx`.
    fn output_len(&self) -> usize;
    /// Overwrites `out` with `Kx`.
    fn forward(&mut self, x: &[f64], out: &mut [f64]);
    /// Overwrites `out` with `Kᵀv`.
    fn adjoint(&mut self, v: &[f64], out: &mut [f64]);
}

/// A convex function `g` that is finite everywhere and bounded below. It need not be smooth.
///
/// Each chain works on a clone of its own, so a function may keep scratch space. Its results must depend on
/// its arguments alone.
pub trait Function: Clone + Send + Sync + 'static {
    /// `g(z)`.
    fn value(&mut self, z: &[f64]) -> f64;
    /// Replaces `z` by the `v` that minimises `step·g(v) + ‖v − z‖²/2`.
    fn prox(&mut self, z: &mut [f64], step: f64);
}

/// [`Operator`] without its `Clone`, which a trait object cannot have.
trait ErasedOperator: Any + Send + Sync {
    fn sizes(&self) -> (usize, usize);
    fn apply(&mut self, x: &[f64], out: &mut [f64]);
    fn apply_adjoint(&mut self, v: &[f64], out: &mut [f64]);
    fn copy(&self) -> AnyOperator;
}

impl<K: Operator> ErasedOperator for K {
    fn sizes(&self) -> (usize, usize) {
        (self.input_len(), self.output_len())
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.forward(x, out);
    }

    fn apply_adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        self.adjoint(v, out);
    }

    fn copy(&self) -> AnyOperator {
        AnyOperator::new(self.clone())
    }
}

pub struct AnyOperator(Box<dyn ErasedOperator>);

impl AnyOperator {
    pub fn new(operator: impl Operator) -> Self {
        Self(Box::new(operator))
    }

    /// The operator itself, if it is of this type.
    pub fn downcast<K: Operator>(&self) -> Option<&K> {
        (&*self.0 as &dyn Any).downcast_ref()
    }

    /// `Kx`, in a new array.
    pub fn of(&mut self, x: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.output_len()];
        self.forward(x, &mut out);
        out
    }

    /// `Kᵀv`, in a new array.
    pub fn adjoint_of(&mut self, v: &[f64]) -> Vec<f64> {
        let mut out = vec![0.0; self.input_len()];
        self.adjoint(v, &mut out);
        out
    }

    /// `KᵀKx`, in a new array.
    pub fn normal(&mut self, x: &[f64]) -> Vec<f64> {
        let image = self.of(x);
        self.adjoint_of(&image)
    }
}

impl Clone for AnyOperator {
    fn clone(&self) -> Self {
        ErasedOperator::copy(&*self.0)
    }
}

impl Operator for AnyOperator {
    fn input_len(&self) -> usize {
        self.0.sizes().0
    }

    fn output_len(&self) -> usize {
        self.0.sizes().1
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        self.0.apply(x, out);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        self.0.apply_adjoint(v, out);
    }
}

trait ErasedFunction: Send + Sync {
    fn evaluate(&mut self, z: &[f64]) -> f64;
    fn shrink(&mut self, z: &mut [f64], step: f64);
    fn copy(&self) -> AnyFunction;
}

impl<G: Function> ErasedFunction for G {
    fn evaluate(&mut self, z: &[f64]) -> f64 {
        self.value(z)
    }

    fn shrink(&mut self, z: &mut [f64], step: f64) {
        self.prox(z, step);
    }

    fn copy(&self) -> AnyFunction {
        AnyFunction::new(self.clone())
    }
}

pub struct AnyFunction(Box<dyn ErasedFunction>);

impl AnyFunction {
    pub fn new(function: impl Function) -> Self {
        Self(Box::new(function))
    }
}

impl Clone for AnyFunction {
    fn clone(&self) -> Self {
        ErasedFunction::copy(&*self.0)
    }
}

impl Function for AnyFunction {
    fn value(&mut self, z: &[f64]) -> f64 {
        self.0.evaluate(z)
    }

    fn prox(&mut self, z: &mut [f64], step: f64) {
        self.0.shrink(z, step);
    }
}

/// An operator with what is known of its `KᵀK`.
#[derive(Clone)]
pub struct Linear {
    pub operator: AnyOperator,
    pub gram: Gram,
}

impl Linear {
    /// For an operator of which nothing is known, on a grid of this shape.
    pub fn probed(operator: impl Operator, shape: &[usize]) -> Self {
        let mut operator = AnyOperator::new(operator);
        Self { gram: Gram::probe(&mut operator, shape), operator }
    }

    /// The factor on a kink's slope where the operator has `m` rows for `n` unknowns. A kink's bias grows as the cube
    /// of its share of the force. So many small kinks bias less than one large one, by `√(n/m)`, and act as a slope
    /// that is smaller by the cube root of that.
    pub fn blunting(&self) -> f64 {
        (self.operator.input_len() as f64 / self.operator.output_len() as f64).min(1.0).powf(1.0 / 6.0)
    }
}

/// The Gaussian approximation of a function, which is all that the tuning rules know of it. None of it changes the posterior.
#[derive(Clone)]
pub struct Approximation {
    /// `g` resembles `(curvature/2)·‖z − target‖²`.
    pub curvature: f64,
    /// NaN at the values that `g` ignores. `None` is zero.
    pub target: Option<std::sync::Arc<[f64]>>,
    /// It departs from any Gaussian about as sharply as `slope·|z|` does.
    pub slope: f64,
}

impl Approximation {
    /// Of `slope·Σ|z|`, where `z` has `crowding` values for each unknown. Under that term alone, the mean of
    /// `|z|` is `1/(crowding·slope)`.
    pub fn of_kinks(slope: f64, crowding: f64) -> Self {
        Self { curvature: crowding * slope * slope / 2.0, target: None, slope }
    }
}

#[derive(Clone)]
pub struct Term {
    pub linear: Linear,
    pub function: AnyFunction,
    pub approximation: Approximation,
    /// Where the function is the likelihood of photon counts.
    pub counts: Option<Counts>,
}

/// `observed = gain·Poisson((z + background)/gain)`. The kinetic method has loops of its own for this noise.
#[derive(Clone)]
pub struct Counts {
    /// NaN where nothing was measured.
    pub observed: std::sync::Arc<[f64]>,
    pub gain: f64,
    pub background: f64,
}

impl Term {
    pub fn new(linear: Linear, function: impl Function, approximation: Approximation) -> Self {
        Self { linear, function: AnyFunction::new(function), approximation, counts: None }
    }

    pub fn value(&mut self, x: &[f64]) -> f64 {
        self.function.value(&self.linear.operator.of(x))
    }
}
