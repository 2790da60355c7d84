//! Anisotropic total variation, `tv·Σw|Dy|`, as a split of `wDy` with the penalty `ρ/w`, where `w` is the axis's weight.
//! Then `u = clip(s, ±bound)` with the bound `w·tv/ρ`, and every axis has the same threshold in `Dy`.

use bytemuck::Zeroable;
use ndarray::{ArrayD, Zip};

use super::{Split, SplitReport};
use crate::model::{Difference, Potential};
use crate::numeric::{Aligned, Divergence, Edges, Lanes, Real, Rule, Terms, spectrum};

/// `ρ` is this multiple of `tv/√γ`, which puts the threshold `tv/ρ` at about the size of a step's noise.
/// Where a step has one iteration, a smaller value narrows the intervals and a larger one widens them.
const PENALTY: f64 = 0.85;
/// Over-relaxation `α`, from a solve's second iteration. The first must catch up with a move, and should not
/// overshoot it.
const RELAXATION: f64 = 1.3;

pub struct TvSplit<T> {
    edges: Edges<T>,
    gamma: f64,
    rho: f64,
    /// `tv/ρ`: an axis's bound over its weight.
    threshold: f64,
    /// The share of a change in `Dx` that reaches `Dy`.
    transmission: f64,
    has_unit_weights: bool,
    is_first_iteration: bool,
    /// `s`, one grid after another for each axis that has a weight.
    state: Aligned<T>,
}

impl<T: Real> TvSplit<T> {
    /// The split, and the eigenvalues of its `ρΣwDᵀD`.
    pub fn new(potential: &Potential, gamma: f64) -> (Self, ArrayD<f64>) {
        let (shape, prior, domain) = (potential.shape(), &potential.prior, &potential.domain);
        let rho = PENALTY * prior.tv / gamma.sqrt();

        let laplacian = Difference::laplacian(shape, &prior.axis_weights);
        let transmission = transmission(potential, gamma, &laplacian);
        let bounds: Vec<f64> = prior.axis_weights.iter().map(|weight| weight * prior.tv / rho).collect();
        let edges = Edges::new(shape, &bounds, (!domain.periodic).then_some(&domain.support));
        let (state, threshold) = (Aligned::zeros(edges.count()), prior.tv / rho);
        let has_unit_weights = prior.axis_weights.iter().all(|weight| [0.0, 1.0].contains(weight));
        let split = Self {
            state,
            edges,
            gamma,
            rho,
            threshold,
            transmission,
            has_unit_weights,
            is_first_iteration: true,
        };
        (split, laplacian * rho)
    }

    /// A solve begins.
    pub fn begin(&mut self) {
        self.is_first_iteration = true;
    }

    /// Sets the right-hand side of the linear step to `x + γρDᵀ(z − u)`, and returns `‖x‖²`.
    pub fn build_rhs(&mut self, x: &[T], rhs: &mut [T]) -> f64 {
        self.edges.sweep(RightHandSide { scale: T::of(self.gamma * self.rho) }, x, &mut self.state, rhs)[2]
    }

    fn next_advance(&mut self) -> Advance<T> {
        let relaxation = if std::mem::take(&mut self.is_first_iteration) { 1.0 } else { RELAXATION };
        Advance { relaxation: T::of(relaxation), weight_per_bound: T::of(self.threshold.recip()) }
    }
}

/// The prox passes on the share `1/(1 + γa)` of a move along an eigenvector, but the warm start predicts one share for
/// all. Too small a share narrows that direction, and too large a one widens it. So the prediction is the mean share,
/// weighted by each direction's part in the variance.
fn transmission(potential: &Potential, gamma: f64, laplacian: &ArrayD<f64>) -> f64 {
    let [passed, all] = Zip::from(laplacian)
        .and(&spectrum::multiplicity(potential.shape()))
        .and(&potential.precision())
        .and(&potential.approximate_plain_prior())
        .fold([0.0; 2], |[passed, all], &energy, count, a, prior| {
            let part = if energy > 0.0 { count * energy / (gamma * (a + prior)) } else { 0.0 };
            [passed + part / (1.0 + gamma * a), all + part]
        });
    if all > 0.0 { passed / all } else { 1.0 }
}

impl<T: Real> Split<T> for TvSplit<T> {
    fn update(&mut self, y: &[T]) -> SplitReport {
        // Any p within ±tv gives a valid gap. One step of dual ascent from q gives a far smaller one
        // than clipping q does. The step is below 2/(γ‖D‖²), and ‖D‖² ≤ 4·axes.
        let axes = (self.state.len() / y.len()) as f64;
        let ascent = T::of(1.0 / (3.0 * axes * self.gamma * self.rho));
        let (is_plain, advance) = (self.is_first_iteration && self.has_unit_weights, self.next_advance());
        let [variation, gap, imbalance] = match is_plain {
            true => self.edges.sweep(Update::<T, true> { advance, ascent }, y, &mut self.state, &mut []),
            false => self.edges.sweep(Update::<T, false> { advance, ascent }, y, &mut self.state, &mut []),
        };
        SplitReport {
            value: self.rho * variation,
            fenchel_young: self.rho * gap,
            imbalance: self.rho * imbalance.sqrt(),
        }
    }

    fn advance(&mut self, y: &[T]) {
        let rule = self.next_advance();
        self.edges.sweep(rule, y, &mut self.state, &mut []);
    }

    fn transmission(&self) -> f64 {
        self.transmission
    }

    fn shift(&mut self, moved: &[T], share: f64) {
        self.edges.sweep(
            Shift { share_per_bound: T::of(share / self.threshold) },
            moved,
            &mut self.state,
            &mut [],
        );
    }

    fn value(&mut self, x: &[T]) -> f64 {
        self.rho * self.edges.sweep(Variation, x, &mut self.state, &mut [])[0]
    }

    fn state(&mut self) -> &mut [T] {
        &mut self.state
    }
}

/// Builds the linear step's right-hand side: on each edge, the split variable `z` less its multiplier `u`.
#[derive(Clone, Copy)]
struct RightHandSide<T> {
    scale: T,
}

impl<T: Real> Rule<T> for RightHandSide<T> {
    const READS_DIFFERENCES: bool = false;
    const DIVERGENCE: Divergence = Divergence::Added;

    #[inline(always)]
    fn apply<V: Lanes<T>>(self, _: V, [bound, _]: [V; 2], s: &mut V) -> (V, Terms<V>) {
        (s.clip(bound).mul_from(V::splat(T::of(2.0)), *s), Terms::zeroed())
    }

    fn scale(self) -> T {
        self.scale
    }
}

/// Moves `s` on. On each edge it gives `q/ρ`, the multiplier for which the linear step was stationary.
#[derive(Clone, Copy)]
struct Advance<T> {
    relaxation: T,
    weight_per_bound: T,
}

impl<T: Real> Rule<T> for Advance<T> {
    const CHANGES_STATE: bool = true;

    #[inline(always)]
    fn apply<V: Lanes<T>>(self, d: V, [bound, of_axis]: [V; 2], s: &mut V) -> (V, Terms<V>) {
        let u = s.clip(bound);
        let residual = u - d.mul_from(of_axis * V::splat(self.weight_per_bound), *s);
        *s = residual.mul_add(V::splat(self.relaxation), *s);
        (u + residual, Terms::zeroed())
    }
}

/// Moves `s` on, and finds the certificate's parts, each divided by `ρ`. On each edge it gives `p − q`, where `p` is a
/// feasible multiplier. Its two sums are the total variation and its Fenchel–Young gap.
///
/// `PLAIN` is a shorter form for the usual step: one iteration, so `α = 1`, and axes of weight 1.
#[derive(Clone, Copy)]
struct Update<T, const PLAIN: bool> {
    advance: Advance<T>,
    ascent: T,
}

impl<T: Real, const PLAIN: bool> Rule<T> for Update<T, PLAIN> {
    const CHANGES_STATE: bool = true;
    const HAS_TERMS: bool = true;
    const DIVERGENCE: Divergence = Divergence::Squared;

    #[inline(always)]
    fn apply<V: Lanes<T>>(self, d: V, [bound, of_axis]: [V; 2], s: &mut V) -> (V, Terms<V>) {
        let q = if PLAIN {
            let u = s.clip(bound);
            let z = *s - u;
            *s = u + d;
            *s - z
        } else {
            self.advance.apply(d, [bound, of_axis], s).0
        };
        let p = (q + d * V::splat(self.ascent)).clip(bound);
        // The second term is bound·|d| − p·d, in a form that does not cancel.
        let subgradient = bound.times_sign_of(d);
        (p - q, [[subgradient, d], [subgradient - p, d]])
    }
}

#[derive(Clone, Copy)]
struct Shift<T> {
    share_per_bound: T,
}

impl<T: Real> Rule<T> for Shift<T> {
    const CHANGES_STATE: bool = true;

    #[inline(always)]
    fn apply<V: Lanes<T>>(self, d: V, [_, of_axis]: [V; 2], s: &mut V) -> (V, Terms<V>) {
        *s = d.mul_add(of_axis * V::splat(self.share_per_bound), *s);
        (V::zeroed(), Terms::zeroed())
    }
}

/// Its first sum is `Σ bound·|d|`.
#[derive(Clone, Copy)]
pub(super) struct Variation;

impl<T: Real> Rule<T> for Variation {
    const HAS_TERMS: bool = true;

    #[inline(always)]
    fn apply<V: Lanes<T>>(self, d: V, [bound, _]: [V; 2], _: &mut V) -> (V, Terms<V>) {
        (V::zeroed(), [[bound.times_sign_of(d), d], Zeroable::zeroed()])
    }
}
