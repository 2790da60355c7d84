//! Anisotropic total variation, `tv·Σ|Dy|`, as a split. Here `u = clip(s, ±tv/ρ)`.

use std::ops::Range;

use ndarray::{ArrayD, Zip};

use super::{Split, SplitReport};
use crate::model::{Difference, Potential};
use crate::numeric::{LONGEST_RUN, Neighbours, Real, Side, dot, fuse, narrow, spectrum};

/// `ρ` is this multiple of `tv/√γ`, which puts the threshold `tv/ρ` at about the size of a step's noise.
const PENALTY: f64 = 0.8;
/// Over-relaxation `α`. More converges faster in the end, but slower over the two or three iterations of a step.
const RELAXATION: f64 = 1.3;
/// TV holds flat regions together, so `Dy` follows `Dx` a little less than the smooth part alone would have it.
const FOLLOWING: f64 = 0.95;

/// The weight of each difference, over `ρ`. It is zero for a difference that an open boundary cuts.
enum Bounds<T> {
    /// One value, repeated for the longest run.
    Uniform(Vec<T>),
    Varying(Vec<T>),
}

impl<T> Bounds<T> {
    fn of(&self, run: &Range<usize>) -> &[T] {
        match self {
            Self::Uniform(bounds) => &bounds[..run.len()],
            Self::Varying(bounds) => &bounds[run.clone()],
        }
    }
}

pub struct TvSplit<T> {
    /// For each axis.
    bounds: Vec<Bounds<T>>,
    gamma: f64,
    rho: f64,
    /// The share of a change in `Dx` that reaches `Dy`.
    response: f64,
    neighbours: Neighbours<T>,
    /// `s`, one grid after another for each axis.
    state: Vec<T>,
    /// `z − u` or `(p − q)/ρ`, of the axis in hand.
    flux: Vec<T>,
    /// `Dᵀ(p − q)/ρ`.
    imbalance: Vec<T>,
}

impl<T: Real> TvSplit<T> {
    /// The split, and the eigenvalues of its `ρDᵀD`.
    pub fn new(potential: &Potential, gamma: f64) -> (Self, ArrayD<f64>) {
        let shape = potential.shape();
        let pixels: usize = shape.iter().product();
        let rho = PENALTY * potential.prior.tv / gamma.sqrt();

        let laplacian = Difference::laplacian(shape, &vec![1.0; shape.len()]);
        let energy = &laplacian * &spectrum::multiplicity(shape);
        let passed =
            Zip::from(&energy).and(&potential.precision()).fold(0.0, |sum, e, a| sum + e / (1.0 + gamma * a));
        let bounds = potential.prior.axis_weights.iter().enumerate().map(|(axis, weight)| {
            let bound = weight * potential.prior.tv / rho;
            match potential.domain.edge_mask(axis) {
                Some(mask) => Bounds::Varying(narrow(&(mask * bound))),
                None => Bounds::Uniform(vec![T::of(bound); LONGEST_RUN]),
            }
        });
        let split = Self {
            bounds: bounds.collect(),
            gamma,
            rho,
            response: FOLLOWING * passed / energy.sum(),
            neighbours: Neighbours::new(shape),
            state: vec![T::ZERO; pixels * shape.len()],
            flux: vec![T::ZERO; pixels],
            imbalance: vec![T::ZERO; pixels],
        };
        (split, laplacian * rho)
    }
}

impl<T: Real> Split<T> for TvSplit<T> {
    fn add_pull(&mut self, rhs: &mut [T]) {
        let scale = T::of(self.gamma * self.rho);
        for (axis, state) in self.state.chunks_exact(rhs.len()).enumerate() {
            for (start, pulls) in (0..).step_by(LONGEST_RUN).zip(self.flux.chunks_mut(LONGEST_RUN)) {
                let run = start..start + pulls.len();
                fuse([self.bounds[axis].of(&run), &state[run]], [pulls], move |[bound, s], [pull]| {
                    *pull = scale * (s - s.clip(bound) - s.clip(bound));
                    []
                });
            }
            add_adjoint(&mut self.neighbours, &self.flux, axis, rhs);
        }
    }

    fn update(&mut self, y: &[T]) -> SplitReport {
        let relaxation = T::of(RELAXATION);
        // Any p within ±tv gives a valid gap. One step of dual ascent from q gives a far smaller one
        // than clipping q does. The step is below 2/(γ‖D‖²), and ‖D‖² ≤ 4·axes.
        let axes = (self.state.len() / y.len()) as f64;
        let ascent = T::of(1.0 / (3.0 * axes * self.gamma * self.rho));
        let (mut variation, mut gap) = (0.0, 0.0);
        self.imbalance.fill(T::ZERO);
        for (axis, state) in self.state.chunks_exact_mut(y.len()).enumerate() {
            self.neighbours.runs(y, axis, Side::Next, |run, next| {
                let write = [&mut state[run.clone()], &mut self.flux[run.clone()]];
                let sums = fuse(
                    [next, self.bounds[axis].of(&run), &y[run]],
                    write,
                    move |[next, bound, here], [s, excess]| {
                        let d = next - here;
                        let u = s.clip(bound);
                        let residual = d - (*s - u);
                        let q = u + residual;
                        let p = (q + ascent * d).clip(bound);
                        *s = *s + relaxation * residual;
                        *excess = p - q;
                        // The second is bound·|d| − p·d, in a form that does not cancel.
                        [bound * d.abs(), (d * (bound - p)).at_least(-d * (bound + p))]
                    },
                );
                variation += sums[0];
                gap += sums[1];
            });
            add_adjoint(&mut self.neighbours, &self.flux, axis, &mut self.imbalance);
        }
        SplitReport {
            value: self.rho * variation,
            fenchel_young: self.rho * gap,
            imbalance: self.rho * dot(&self.imbalance, &self.imbalance).sqrt(),
        }
    }

    fn response(&self) -> f64 {
        self.response
    }

    fn shift(&mut self, moved: &[T], share: f64) {
        let response = T::of(share);
        for (axis, state) in self.state.chunks_exact_mut(moved.len()).enumerate() {
            self.neighbours.runs(moved, axis, Side::Next, |run, next| {
                fuse([next, &moved[run.clone()]], [&mut state[run]], move |[next, here], [s]| {
                    *s = *s + response * (next - here);
                    []
                });
            });
        }
    }

    fn value(&mut self, x: &[T]) -> f64 {
        let mut variation = 0.0;
        for axis in 0..self.state.len() / x.len() {
            self.neighbours.runs(x, axis, Side::Next, |run, next| {
                variation +=
                    fuse([next, self.bounds[axis].of(&run), &x[run]], [], |[next, bound, here], []| {
                        [bound * (next - here).abs()]
                    })[0];
            });
        }
        self.rho * variation
    }

    fn state(&mut self) -> &mut [T] {
        &mut self.state
    }
}

/// `sum += Dᵀ·flux` along one axis.
fn add_adjoint<T: Real>(neighbours: &mut Neighbours<T>, flux: &[T], axis: usize, sum: &mut [T]) {
    neighbours.runs(flux, axis, Side::Previous, |run, previous| {
        fuse([previous, &flux[run.clone()]], [&mut sum[run]], |[previous, here], [sum]| {
            *sum = *sum + (previous - here);
            []
        });
    });
}
