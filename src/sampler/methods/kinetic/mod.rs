//! Kinetic Langevin dynamics with a step for each pixel, and reflection at the bounds.
//!
//! The scheme is BAOAB, of Leimkuhler and Matthews (2013). A pixel that presses on a bound can be a hundred times
//! narrower than a free one, so no one step suits both. Each chain finds its own steps and frictions in warm-up.

mod exchange;
mod force;
mod learned;
mod rules;
mod schedule;
mod stability;
#[cfg(test)]
mod tests;
mod tuning;

use exchange::Exchange;
use force::Force;
use learned::{Pairing, Squares};
pub use rules::Rules;
use schedule::{Phase, Schedule};
use serde::{Deserialize, Serialize};
use tuning::Tuner;

use super::{Sampler, Start, StepInfo};
use crate::model::Potential;
use crate::model::learned::Fit;
use crate::numeric::{Aligned, PairLimits, Real, Rng, Stream, fuse};

/// Over four times the usual kick. Only a force without bound comes near it, as that of a count whose mean nears zero.
const HARDEST_KICK: f64 = 2.0;
/// The temperature that disperses the chains.
const HOT: f64 = 2.0;
/// A velocity is a standard normal, so only trouble takes one beyond this. It is cut back, and so no chain can run away.
const SPEED_LIMIT: f64 = 7.0;
/// The share of its velocity that the descent keeps in a step.
const DESCENT_MOMENTUM: f64 = 0.9;

/// What shapes the dynamics besides the steps. It is stored with a run.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Dynamics {
    /// In a shorter warm-up, tuning goes on into the draws.
    pub shortest_warmup: u64,
    /// Whether friction acts only in every other step, and twice as hard. That halves the noise to be drawn, and a
    /// Gaussian's draws are exact at any friction.
    pub sparse_friction: bool,
    /// Whether neighbouring pixels exchange, as [`exchange`] tells.
    pub exchange: bool,
}

impl Dynamics {
    /// Of the runs that store none. These values define them, and never change.
    pub const RELEASED: Self = Self { shortest_warmup: 1200, sparse_friction: false, exchange: false };
    /// Of a new run with a convex prior, where pixels may exchange.
    pub const EXCHANGING: Self = Self { shortest_warmup: 600, sparse_friction: true, exchange: true };
}

#[derive(Clone, Copy, Debug)]
pub struct KineticKernel {
    /// On the steps that a chain finds. It is `sampler.step`.
    pub factor: f64,
    /// The run's, within which a chain tunes itself.
    pub warmup: u64,
    /// Which chain of a run it is, if it is one.
    pub stream: Option<Stream>,
    pub dynamics: Dynamics,
}

impl KineticKernel {
    /// With the automatic steps, for a chain that belongs to no run.
    pub fn plain(warmup: u64) -> Self {
        Self { factor: 1.0, warmup, stream: None, dynamics: Dynamics::RELEASED }
    }
}

pub struct Kinetic<T: Real> {
    force: Force<T>,
    schedule: Schedule,
    tuner: Tuner<T>,
    pixels: Pixels<T>,
    exchange: Option<Exchange<T>>,
    sparse_friction: bool,
    hardest_kick: T,
    pairing: Option<Pairing<T>>,
    /// The bounds hold so many first pixels. Only a regression's intercept lies beyond them.
    held: usize,
    bounds: [T; 2],
}

/// What is known of each pixel.
struct Pixels<T> {
    /// It is the image's square root where the learned prior acts on that.
    x: Aligned<T>,
    velocity: Aligned<T>,
    /// `∇U(x)`.
    gradient: Aligned<T>,
    /// It is 0 on the padding.
    step: Aligned<T>,
    /// The share of the velocity that friction leaves each time that it acts.
    keep: Aligned<T>,
    normals: Aligned<T>,
}

impl<T: Real> Kinetic<T> {
    pub fn new(potential: &Potential, kernel: KineticKernel, start: &Start<'_>) -> Self {
        let (domain, len) = (&potential.domain, potential.pixels());
        let has_intercept = domain.support[0] < domain.frame[0];
        let held = if has_intercept { domain.support.iter().product() } else { len };
        let moves = if has_intercept { domain.support_mask().mapv(|_| 1.0) } else { domain.support_mask() };
        let learned = potential.prior.learned.as_ref();
        let (bounds, mut x) = match learned.filter(|learned| learned.is_of_root) {
            Some(root) => (
                Squares::<T>::bounds(potential.prior.bounds),
                Aligned::<T>::narrow(&start.state.mapv(|x| root.variable(x))),
            ),
            None => (potential.prior.bounds, Aligned::narrow(&start.state)),
        };
        let (lower, upper) = bounds.narrowed::<T>();

        for (x, &moves) in x[..held].iter_mut().zip(&moves) {
            *x = if moves > 0.0 { x.at_least(lower).at_most(upper) } else { T::ZERO };
        }
        let mut force = Force::new(potential, start.centre, held);
        force.squares.iter_mut().for_each(|squares| squares.follow(&x));
        let tuner = Tuner::new(potential, kernel, bounds, start.centre);
        let step = Aligned::narrow(&(moves * tuner.first_step.min(tuner.longest(&force))));
        let [velocity, gradient, keep, normals] = [(); 4].map(|()| Aligned::zeros(len));
        Self {
            force,
            pairing: learned
                .and(kernel.stream)
                .map(|stream| Pairing::new(stream, kernel.warmup, start.centre)),
            schedule: Schedule::new(kernel, learned.is_some()),
            exchange: kernel.dynamics.exchange.then(|| Exchange::new(potential.shape())),
            sparse_friction: kernel.dynamics.sparse_friction,
            tuner,
            pixels: Pixels { x, velocity, gradient, step, keep, normals },
            hardest_kick: T::of(HARDEST_KICK * kernel.factor.max(1.0)),
            held,
            bounds: [lower, upper],
        }
    }

    /// The pixels that the bounds hold and the rest, each with their bounds.
    fn stretches(&self) -> [(std::ops::Range<usize>, [T; 2]); 2] {
        let free = [f64::NEG_INFINITY, f64::INFINITY].map(T::of);
        [(0..self.held, self.bounds), (self.held..self.pixels.x.len(), free)]
    }

    /// A kick, half a drift, friction with its noise, and half a drift. Returns `‖x‖²`.
    fn advance(&mut self, temperature: f64) -> f64 {
        let [limit, half, one, temperature] = [SPEED_LIMIT, 0.5, 1.0, temperature].map(T::of);
        let hardest = self.hardest_kick;
        let advanced = self.stretches().map(|(range, [lower, upper])| {
            let Pixels { x, velocity, gradient, step, keep, normals } = &mut self.pixels;
            let read = [&*gradient, &*step, &*keep, &*normals].map(|array| &array[range.clone()]);
            let write = [x, velocity].map(|array| &mut array[range.clone()]);
            fuse(read, write, move |[gradient, s, keep, normal], [x, v]| {
                let kicked = (*v - (s * gradient).clip(hardest)).clip(limit);
                let (midway, turned) = drift(*x, kicked, half * s, lower, upper);
                let spread = T::of((temperature * (one - keep * keep)).wide().sqrt());
                let (end, turned) = drift(midway, keep * turned + spread * normal, half * s, lower, upper);
                (*x, *v) = (if s > T::ZERO { end.at_least(lower).at_most(upper) } else { T::ZERO }, turned);
                [*x * *x]
            })[0]
        });
        advanced.iter().sum()
    }

    /// The same with no friction: a kick and a drift.
    fn coast(&mut self) -> f64 {
        let (limit, hardest) = (T::of(SPEED_LIMIT), self.hardest_kick);
        let coasted = self.stretches().map(|(range, [lower, upper])| {
            let Pixels { x, velocity, gradient, step, .. } = &mut self.pixels;
            let read = [&*gradient, &*step].map(|array| &array[range.clone()]);
            fuse(read, [x, velocity].map(|array| &mut array[range.clone()]), move |[gradient, s], [x, v]| {
                let kicked = (*v - (s * gradient).clip(hardest)).clip(limit);
                // Only half a step is sure to meet no more than one bound.
                let (midway, turned) = drift(*x, kicked, T::of(0.5) * s, lower, upper);
                let (end, turned) = drift(midway, turned, T::of(0.5) * s, lower, upper);
                (*x, *v) = (if s > T::ZERO { end.at_least(lower).at_most(upper) } else { T::ZERO }, turned);
                [*x * *x]
            })[0]
        });
        coasted.iter().sum()
    }

    /// Moves every pixel, and every pair that has a step. Returns about `‖x‖²`.
    fn roam(&mut self, index: u64, phase: Phase, rng: &mut Rng) -> f64 {
        let has_friction = !self.sparse_friction || index.is_multiple_of(2);
        let squares = if has_friction {
            let normals = &mut self.pixels.normals;
            if self.sparse_friction {
                rng.fill_in_parts(normals);
            } else {
                rng.fill(normals);
            }
            self.pairing.iter().for_each(|pairing| pairing.oppose(index, normals));
            self.advance(if phase == Phase::Hot { HOT } else { 1.0 })
        } else {
            self.coast()
        };
        if let Some(exchange) = self.exchange.as_mut().filter(|_| phase.is_cool()) {
            // A pair's usual kick can be twice a pixel's.
            let limits = PairLimits {
                bounds: self.bounds,
                kick: self.hardest_kick + self.hardest_kick,
                speed: T::of(SPEED_LIMIT),
            };
            exchange.advance(index, &mut self.pixels, has_friction.then_some(rng), limits);
        }
        squares
    }

    /// A step of heavy-ball descent. A pixel goes at most half way to a bound, where counts could find a mean of
    /// zero. A bright one may move faster than the speed limit, so that a far start is soon left. Returns `‖x‖²`.
    fn descend(&mut self) -> f64 {
        let [limit, momentum, half, quarter] = [SPEED_LIMIT, DESCENT_MOMENTUM, 0.5, 0.25].map(T::of);
        // Halving would otherwise end in subnormal numbers, which are slow.
        let gap = T::of(1e-9 * self.tuner.first_step);
        let descended = self.stretches().map(|(range, [lower, upper])| {
            let Pixels { x, velocity, gradient, step, .. } = &mut self.pixels;
            let read = [&*gradient, &*step].map(|array| &array[range.clone()]);
            fuse(read, [x, velocity].map(|array| &mut array[range.clone()]), move |[gradient, s], [x, v]| {
                let kicked = momentum * *v - s * gradient;
                let aim = *x + s * kicked;
                let near = *x + (s * kicked).clip(limit * s + quarter * x.abs());
                let end = near.at_least(half * (*x + lower) + gap).at_most(half * (*x + upper) - gap);
                (*x, *v) =
                    (if s > T::ZERO { end } else { T::ZERO }, if end == aim { kicked } else { T::ZERO });
                [*x * *x]
            })[0]
        });
        descended.iter().sum()
    }
}

/// Moves at the velocity `v`. Where that crosses a bound, it mirrors the place and reverses the velocity.
#[inline(always)]
fn drift<T: Real>(x: T, v: T, time: T, lower: T, upper: T) -> (T, T) {
    let free = x + time * v;
    let inside = free.at_least(lower).at_most(upper);
    (inside + (inside - free), if inside == free { v } else { -v })
}

impl<T: Real> Sampler<T> for Kinetic<T> {
    fn step(&mut self, index: u64, rng: &mut Rng) -> StepInfo {
        self.force.loosen(self.schedule.looseness(index));
        let phase = self.schedule.phase(index);
        let mut shared = self.pairing.as_ref().and_then(|pairing| pairing.shared(index));
        let rng = shared.as_mut().unwrap_or(rng);
        if index == 0 {
            self.tuner.begin(&mut self.force, &mut self.pixels, rng);
        }
        let squares = match phase {
            Phase::Descent => self.descend(),
            _ => self.roam(index, phase, rng),
        };
        if let Some(pairing) = &self.pairing {
            pairing.part(index, &mut self.pixels, self.force.squares.is_some(), self.bounds);
        }
        let potential = self.force.gradient(&self.pixels.x, &mut self.pixels.gradient);
        if let Some(window) = self.schedule.window(index) {
            self.tuner.observe(&self.pixels, index + 1 - window.start, phase);
            let mut exchange = self.exchange.as_mut().filter(|_| phase.is_cool());
            exchange.iter_mut().for_each(|exchange| exchange.observe(&self.pixels.gradient));
            if index + 1 == window.end {
                let next = self.schedule.phase(window.end);
                self.force.loosen(self.schedule.looseness(window.end));
                self.tuner.retune(
                    &mut self.force,
                    (&mut self.pixels, exchange),
                    window.end - window.start,
                    next,
                    rng,
                );
            }
        }
        let squares = self.force.squares.as_ref().map_or(squares, |squares| squares.squared_norm);
        StepInfo { potential, state_norm: squares.sqrt(), ..StepInfo::EXACT }
    }

    fn draw(&self) -> &[T] {
        self.force.squares.as_ref().map_or(&self.pixels.x, |squares| &squares.x)
    }

    fn refit(&mut self, fit: Fit) {
        self.force.learned.iter_mut().for_each(|learned| learned.refit(fit));
        let longest = T::of(self.tuner.longest(&self.force));
        self.pixels.step.iter_mut().for_each(|step| *step = step.at_most(longest));
    }

    fn state(&mut self) -> Vec<&mut [T]> {
        let Pixels { x, velocity, gradient, step, keep, .. } = &mut self.pixels;
        [x, velocity, gradient, step, keep]
            .into_iter()
            .chain(&mut self.tuner.sums)
            .chain(self.force.squares.as_mut().map(|squares| &mut squares.x))
            .chain(self.exchange.iter_mut().flat_map(Exchange::state))
            .map(|array| &mut array[..])
            .collect()
    }
}
