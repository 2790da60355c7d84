//! Each pixel's step and friction, from what it did in a window of warm-up.
//!
//! The rules are written in kicks. A kick, `step·∇U`, is the change that a step makes to a velocity of about 1, so it
//! has no units. One limit on its root mean square serves a Gaussian pixel, one that presses on a bound, and one
//! among kinks.

use ndarray::ArrayD;

use super::exchange::{Caution, Exchange};
use super::stability::{Scratch, stabilise};
use super::{Force, KineticKernel, Phase, Pixels};
use crate::model::term::Term;
use crate::model::{Bounds, Potential};
use crate::numeric::{Aligned, Real, Rng, fuse};

/// The root mean square of a pixel's kicks. It widens the sd by under 2% where TV alone holds the pixel.
const KICK: f64 = 0.45;
/// A larger kick counts as this one, so that one rare event does not cripple a pixel.
const LARGEST_COUNTED_KICK: f64 = 3.0;
/// The angle by which the stiffest oscillation may turn in a step. Beyond 2 it grows.
const TURN: f64 = 1.6;
/// The factor by which a step may grow from one window to the next.
const GROWTH: f64 = 3.0;
/// A pixel with large kicks that spreads over so many steps is still on its way to the posterior. A shorter step would
/// strand it.
const UNDER_WAY: f64 = 20.0;
/// Kinks heat a pixel in proportion to the cube of their kicks. That cube may be this multiple of the friction.
const HEATING: f64 = 0.15;
/// The same as a multiple of the step over the sd. A pixel that drifts slowly among kinks gains more by a shorter step
/// than by more friction.
const DRIFT_HEATING: f64 = 0.25;
/// A kick beyond this is a jolt, which a step cannot follow. Single photons with no background give them.
const JOLT: f64 = 1.2;
/// The same as [`HEATING`] for the mean square of the jolts' excess.
const JOLT_HEATING: f64 = 0.0125;
const MOST_FRICTION: f64 = 0.7;
/// The kinks' kick in the descent, which has no window's forces to go by.
const DESCENT_KICK: f64 = 0.7;
/// A step's share of the distance between two bounds. Half a step at the speed limit then meets only one of them.
const SHARE_OF_BOX: f64 = 0.15;
/// The longest step, times the root of the learned prior's largest curvature.
const LEARNED_TURN: f64 = 3.0;

pub struct Tuner<T> {
    pub first_step: f64,
    /// The factor on the automatic steps.
    scale: f64,
    /// Friction acts once in so many steps.
    period: f64,
    /// The root mean square of the force that kinks put on a pixel which is among them.
    kinks: f64,
    /// No step is longer, in the descent and after it.
    ceilings: [f64; 2],
    /// Over the window so far: the mean of `x`, and the sums of the squares of its departures, the kicks and the jolts.
    pub sums: [Aligned<T>; 4],
}

impl<T: Real> Tuner<T> {
    /// `bounds` are on the chain's own variable.
    pub fn new(potential: &Potential, kernel: KineticKernel, bounds: Bounds, centre: &ArrayD<f64>) -> Self {
        let (prior, scale) = (&potential.prior, kernel.factor);
        // A force along `√x` is that along `x` times `2√x`.
        let root = prior.learned.as_ref().filter(|learned| learned.is_of_root);
        let slope =
            root.map_or(1.0, |root| 2.0 * root.variable(centre.mean().unwrap_or(0.0)).max(root.fit.scale));
        let add_slope = |sum: f64, term: &Term| sum + term.roughness(potential.shape());
        let of_extras = potential.extra_terms().filter(|term| term.counts.is_none()).fold(0.0, add_slope);
        let of_tv = prior.tv_roughness();
        let of_l1 = if bounds.lower < 0.0 && bounds.upper > 0.0 { prior.l1.powi(2) } else { 0.0 };
        let kinks =
            prior.all_terms(&potential.domain).iter().fold(of_extras + of_tv + of_l1, add_slope).sqrt()
                * slope;

        let in_box = SHARE_OF_BOX * (bounds.upper - bounds.lower) * scale.min(1.5);
        let in_descent = in_box.min(DESCENT_KICK / kinks.hypot(prior.l2.sqrt() * slope));
        let first_step = in_descent.min(potential.approximate_precision().largest().sqrt().recip() / slope);
        // A user's term may have a steep wall that no window meets.
        let ceilings = [in_descent, in_box.min(scale / (of_extras.sqrt() * slope))];
        Self {
            first_step,
            scale,
            period: if kernel.dynamics.sparse_friction { 2.0 } else { 1.0 },
            kinks,
            ceilings,
            sums: [(); 4].map(|()| Aligned::zeros(potential.pixels())),
        }
    }

    /// The longest step under the learned prior. A pixel on an edge may come to lie in a flat area, and must then still
    /// resolve the prior's peak.
    pub fn longest(&self, force: &Force<T>) -> f64 {
        force
            .learned
            .as_ref()
            .map_or(f64::INFINITY, |learned| self.scale * LEARNED_TURN / learned.curvature().sqrt())
    }

    /// Makes the first steps stable, and finds the first gradient.
    pub fn begin(&mut self, force: &mut Force<T>, pixels: &mut Pixels<T>, rng: &mut Rng) {
        self.stabilise(force, (pixels, None), TURN, rng);
    }

    /// Adds the window's step number `count`, counted from 1.
    pub fn observe(&mut self, pixels: &Pixels<T>, count: u64, phase: Phase) {
        // The descent leaves a pixel on its bound. Its step must fit at once, before a long one throws it far out.
        let largest = if phase == Phase::Descent { 1e12 } else { LARGEST_COUNTED_KICK * self.scale.max(1.0) };
        let [share, largest, jolt] = [1.0 / count as f64, largest, JOLT * self.scale.max(1.0)].map(T::of);
        let sums = self.sums.each_mut().map(|array| &mut array[..]);
        fuse(
            [&pixels.x, &pixels.gradient, &pixels.step],
            sums,
            move |[x, gradient, step], [mean, squares, kicks, jolts]| {
                let (departure, kick) = (x - *mean, (step * gradient).clip(largest));
                *mean = *mean + share * departure;
                (*squares, *kicks) = (*squares + departure * (x - *mean), *kicks + kick * kick);
                let excess = (kick.abs() - jolt).at_least(T::ZERO).at_most(T::of(1.0));
                *jolts = *jolts + excess * excess;
                []
            },
        );
    }

    /// Ends a window of so many steps.
    pub fn retune(
        &mut self,
        force: &mut Force<T>,
        (pixels, exchange): (&mut Pixels<T>, Option<&mut Exchange<T>>),
        steps: u64,
        next: Phase,
        rng: &mut Rng,
    ) {
        let is_descent = next == Phase::Descent;
        let ceiling = self.ceilings[usize::from(!is_descent)].min(self.longest(force));
        let [_, squares, kicks, _] = &mut self.sums;
        for (at, step) in pixels.step.iter_mut().enumerate().filter(|(_, step)| **step > T::ZERO) {
            let [sd, kick] = [squares[at], kicks[at]].map(|sum| (sum.wide() / steps as f64).sqrt());
            let of_kinks = kick.min(self.kinks * step.wide());
            let cool = (DRIFT_HEATING * step.wide() / (of_kinks.powi(3) * sd)).sqrt();
            let is_under_way = kick > 2.0 * KICK * self.scale.max(1.0) && sd > UNDER_WAY * step.wide();
            let factor = match next {
                Phase::Descent => GROWTH,
                // The last steps must be accurate, even if they strand it: R-hat shows that, and would not show a bias.
                Phase::Hot | Phase::Loose | Phase::Tuning if is_under_way => 1.0,
                _ => GROWTH.min(self.scale * cool.min(KICK / kick)),
            };
            // These two wait here until the steps are final.
            (pixels.keep[at], kicks[at]) = (T::of(sd), T::of(of_kinks / step.wide()));
            *step = T::of((step.wide() * factor).min(ceiling));
        }
        let turn = if is_descent { TURN } else { TURN * self.scale.min(1.0) };
        self.stabilise(force, (pixels, exchange.zip(Some(steps))), turn, rng);
        let [.., of_kinks, jolts] = &mut self.sums;
        for (at, (keep, step)) in pixels.keep.iter_mut().zip(&*pixels.step).enumerate() {
            // A factor on the step leaves the friction in a unit of time as it is.
            let step = step.wide() / self.scale;
            let jolts = jolts[at].wide() / steps as f64 / self.scale.min(1.0).powi(2);
            let rate = friction(step / keep.wide(), step * of_kinks[at].wide(), jolts);
            *keep = T::of((-self.scale * self.period * rate).exp());
        }
        of_kinks.fill(T::ZERO);
        jolts.fill(T::ZERO);
    }

    /// It leaves the first two sums at 0. An exchange comes with the steps that it has observed.
    fn stabilise(
        &mut self,
        force: &mut Force<T>,
        (pixels, exchange): (&mut Pixels<T>, Option<(&mut Exchange<T>, u64)>),
        turn: f64,
        rng: &mut Rng,
    ) {
        let (Pixels { x, gradient, step, normals, keep, .. }, [point, load, ..]) = (pixels, &mut self.sums);
        stabilise(force, x, step, turn, Scratch { base: gradient, spare: normals, point, load }, rng);
        if let Some((exchange, observed)) = exchange {
            let caution = Caution { scale: self.scale, kinks: self.kinks, ceiling: self.ceilings[1] };
            let scratch = Scratch { base: gradient, spare: normals, point, load };
            exchange.retune(force, ([x, keep], step), (observed, caution), turn, scratch, rng);
        }
        point.fill(T::ZERO);
        load.fill(T::ZERO);
        force.gradient(x, gradient);
    }
}

/// The rate at which a pixel loses its velocity, for each step. `stride` is its step over its sd, and `of_kinks` is the
/// kinks' part of its kick.
///
/// Half of `stride` mixes a slow pixel best. A fast one can afford more, which takes away the heat of its bounces.
fn friction(stride: f64, of_kinks: f64, jolts: f64) -> f64 {
    let cooling = of_kinks.powi(3) / HEATING + jolts / JOLT_HEATING;
    (stride * (2.0 * stride).max(0.5)).max(cooling).min(MOST_FRICTION)
}
