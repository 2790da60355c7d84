//! Warm-started, over-relaxed ADMM, stopped by a duality gap.
//!
//! The inner problem is `1/γ`-strongly convex, so the error of the Moreau gradient obeys
//! `δ = ‖y − prox(x)‖/γ ≤ √(2·gap/γ)`, with `gap = Σ [g(Ky) + g*(p) − ⟨p, Ky⟩] + (γ/2)‖Σ Kᵀ(p − q)‖²`.

use ndarray::ArrayD;

use super::fourier_step::FourierStep;
use super::tv_split::TvSplit;
use super::{Split, Target};
use crate::model::Potential;
use crate::numeric::{Real, fuse, spectrum};

pub struct Admm<T: Real> {
    gamma: f64,
    max_iterations: u32,
    linear: FourierStep<T>,
    splits: Vec<Box<dyn Split<T>>>,
    rounding: Rounding,
    point: Vec<T>,
}

/// The outcome of one solve. The point itself is [`Admm::point`].
#[derive(Clone, Copy, Debug)]
pub struct Solved {
    pub iterations: u32,
    /// A bound on `δ`, rounding included.
    pub certificate: f64,
    pub met_tolerance: bool,
    /// The two parts of `U(y)`.
    pub smooth_potential: f64,
    pub split_potential: f64,
    /// `‖x‖`.
    pub input_norm: f64,
}

impl<T: Real> Admm<T> {
    /// The likelihood must be circulant: see [`Potential::completed_at`].
    pub fn new(potential: &Potential, gamma: f64, max_iterations: u32) -> Self {
        assert!(potential.weights.is_none());
        let pixels = potential.shape().iter().product();
        let mut splits: Vec<Box<dyn Split<T>>> = Vec::new();
        let mut penalty = ArrayD::zeros(spectrum::half_shape(potential.shape()));
        if potential.prior.tv > 0.0 && pixels > 1 {
            let (split, its_penalty) = TvSplit::new(potential, gamma);
            splits.push(Box::new(split));
            penalty += &its_penalty;
        }
        Self {
            gamma,
            max_iterations,
            linear: FourierStep::new(potential, gamma, &penalty),
            splits,
            rounding: Rounding::new::<T>(potential, gamma),
            point: vec![T::ZERO; pixels],
        }
    }

    /// Iterates until the certificate meets the target, or cannot.
    pub fn solve(&mut self, x: &[T], target: Target) -> Solved {
        let mut iterations = 0;
        loop {
            iterations += 1;
            let [energy] = fuse([x], [&mut self.point], |[x], [rhs]| {
                *rhs = x;
                [x * x]
            });
            self.splits.iter_mut().for_each(|split| split.add_pull(&mut self.point));
            let solution = self.linear.solve(&mut self.point);

            let (mut split_potential, mut fenchel_young, mut imbalance) = (0.0, 0.0, 0.0);
            for split in &mut self.splits {
                let report = split.update(&self.point);
                split_potential += report.value;
                fenchel_young += report.fenchel_young;
                imbalance += report.imbalance;
            }
            let input_norm = energy.sqrt();
            let bound = (2.0 * fenchel_young / self.gamma + imbalance * imbalance).sqrt();
            let allowance = self.rounding.allowance(input_norm + solution.norm);
            let certificate = bound + allowance;

            let tolerance = self.tolerance(target, x);
            let met_tolerance = certificate <= tolerance;
            let hopeless = !certificate.is_finite() || (allowance > tolerance && bound <= allowance);
            if met_tolerance || hopeless || iterations >= self.max_iterations {
                let smooth_potential = solution.smooth_potential;
                return Solved {
                    iterations,
                    certificate,
                    met_tolerance,
                    smooth_potential,
                    split_potential,
                    input_norm,
                };
            }
        }
    }

    fn tolerance(&self, target: Target, x: &[T]) -> f64 {
        match target {
            Target::Absolute(tolerance) => tolerance,
            Target::Relative(share) => {
                let [distance] = fuse([x, &self.point], [], |[x, y], []| [(x - y) * (x - y)]);
                share * (distance.sqrt() / self.gamma).min(1.0)
            }
        }
    }

    /// The last solve's `y`.
    pub fn point(&self) -> &[T] {
        &self.point
    }

    /// Gives a new solver its first guess of `y`.
    pub fn start_from(&mut self, guess: &[T]) {
        self.splits.iter_mut().for_each(|split| split.shift(guess, 1.0));
    }

    /// Improves the next warm start, given how far `x` has moved.
    pub fn anticipate(&mut self, moved: &[T]) {
        self.splits.iter_mut().for_each(|split| split.shift(moved, split.response()));
    }

    /// The smooth part of `U` at `field`, which it overwrites.
    pub fn smooth_potential(&mut self, field: &mut [T]) -> f64 {
        self.linear.smooth_potential(field)
    }

    /// The rest of `U`.
    pub fn split_potential(&mut self, x: &[T]) -> f64 {
        self.splits.iter_mut().map(|split| split.value(x)).sum()
    }

    /// The warm start: all that one solve leaves to the next.
    pub fn state(&mut self) -> impl Iterator<Item = &mut [T]> {
        self.splits.iter_mut().map(|split| split.state())
    }
}

/// How much rounding can add to `δ`.
///
/// A linear step with error `e` is the exact step of a problem with an added linear term. That term moves
/// the prox by at most `√(1 + γ·a_max)·‖e‖`, and an FFT pair's `‖e‖` grows as `√(log n)` roundings of the
/// arrays involved.
struct Rounding {
    per_unit_norm: f64,
    /// The norm of `γDᵀp`, which is rounded even where `x` and `y` are zero.
    multiplier_norm: f64,
}

impl Rounding {
    fn new<T: Real>(potential: &Potential, gamma: f64) -> Self {
        let pixels = potential.shape().iter().product::<usize>() as f64;
        let reach = 2.0 * potential.shape().len() as f64 * potential.prior.tv;
        let stiffest =
            potential.precision().fold(0.0, |top: f64, &a| top.max(a)) + 2.0 * reach / gamma.sqrt();
        let roundings = 4.0 + 2.0 * pixels.log2().sqrt();
        Self {
            per_unit_norm: T::ROUNDOFF * roundings * (1.0 + gamma * stiffest).sqrt() / gamma,
            multiplier_norm: gamma * reach * pixels.sqrt(),
        }
    }

    fn allowance(&self, norms: f64) -> f64 {
        self.per_unit_norm * (norms + self.multiplier_norm)
    }
}

/// The part of the certificate that precision `T` costs, for states of about this norm.
pub fn rounding_allowance<T: Real>(potential: &Potential, gamma: f64, norm: f64) -> f64 {
    Rounding::new::<T>(potential, gamma).allowance(2.5 * norm)
}
