//! Exchanges between neighbouring pixels, for precise data.
//!
//! A blur or a scan fixes an image's smooth part far better than its detail. Pixels that move alone also move the smooth
//! part, so their steps must be short, and the detail is slow. Each pair of neighbours therefore has a velocity of its own,
//! which takes from one what it gives to the other. That hardly moves the smooth part, and can take a much longer step.
//!
//! With the pixels' steps on the diagonal of `S`, the pairs' on that of `A`, and `D` the differences, it is the same
//! dynamics with the inverse mass `S² + DᵀA²D`. A pair meets a bound as a pixel does, so the mirroring stays exact.

use super::Pixels;
use super::force::Force;
use super::stability::Scratch;
use crate::numeric::{Aligned, PairInputs, PairLimits, Real, Rng, add_multiple, advance_pairs, dot, fuse};

/// The kick of a pair among kinks, or of one with a pixel that presses on a bound. A pixel is in several pairs, so it is
/// less than a pixel's own. It widened the sd by under 1% on a real scan and a telescope image.
const PAIR_KICK: f64 = 0.2;
/// The kick of a pair under a smooth force, at most. Such a force adds no bias.
const SMOOTH_KICK: f64 = 0.9;
/// The angle by which the stiffest oscillation of the pairs alone may turn in a step.
const PAIR_TURN: f64 = 1.4;
/// The pixels' own turn may grow by this factor when the pairs' is added.
const JOINT_LEEWAY: f64 = 1.05;
/// A pair whose step is under this share of its pixels' adds more heat than speed, and rests.
const LEAST_GAIN: f64 = 0.7;
/// It also rests unless one of its pixels is slow: its sd is over so many of its own steps.
const SLOW: f64 = 5.0;
/// A pair's step over the sd of its wider pixel, at most. Where no force limits it, a longer one would only meet the bounds.
const SHARE_OF_SD: f64 = 0.7;
/// TV's force on a pair, over that on one pixel: `√(10/4)` in a plane.
const KINKS_OF_PAIR: f64 = 1.6;
const POWER_ROUNDS: usize = 8;

/// The pairs along one axis. Each pair's values stand at its first pixel's index.
struct Pairs<T> {
    stride: usize,
    length: usize,
    step: Aligned<T>,
    velocity: Aligned<T>,
    /// The sum of the force's squares over the window so far.
    forces: Aligned<T>,
    /// Whether any has a step. It is found anew once the steps may have changed.
    is_active: Option<bool>,
}

pub struct Exchange<T> {
    axes: Vec<Pairs<T>>,
    /// The sum of each pixel's force over the window so far. Its mean is the pixel's density at the bound, by parts.
    pressure: Aligned<T>,
}

/// What limits a pair's step besides stability.
#[derive(Clone, Copy)]
pub struct Caution {
    /// The factor on the automatic steps.
    pub scale: f64,
    /// The root mean square of the force that kinks put on a pixel.
    pub kinks: f64,
    pub ceiling: f64,
}

impl<T: Real> Exchange<T> {
    pub fn new(shape: &[usize]) -> Self {
        let zeros = || Aligned::zeros(shape.iter().product());
        let along = |axis: usize| Pairs {
            stride: shape[axis + 1..].iter().product(),
            length: shape[axis],
            step: zeros(),
            velocity: zeros(),
            forces: zeros(),
            is_active: None,
        };
        Self {
            axes: (0..shape.len()).filter(|&axis| shape[axis] > 1).map(along).collect(),
            pressure: zeros(),
        }
    }

    /// One step of every pair. The passes do not commute at a bound, so every other step takes them in reverse.
    pub fn advance(
        &mut self,
        index: u64,
        pixels: &mut Pixels<T>,
        mut noise: Option<&mut Rng>,
        limits: PairLimits<T>,
    ) {
        let (Pixels { x, gradient, keep, normals, .. }, turn) = (pixels, (index % 2) as usize);
        let count = self.axes.len();
        for axis in 0..count {
            let Pairs { stride, length, step, velocity, is_active, .. } =
                &mut self.axes[[axis, count - 1 - axis][turn]];
            if !*is_active.get_or_insert_with(|| step.iter().any(|&step| step > T::ZERO)) {
                continue;
            }
            noise.iter_mut().for_each(|rng| rng.fill_in_parts(normals));
            let inputs = PairInputs { gradient, step, keep, normals: noise.is_some().then_some(normals) };
            advance_pairs([*stride, *length, turn], inputs, [x, velocity], limits);
        }
    }

    pub fn observe(&mut self, gradient: &[T]) {
        add_multiple(&mut self.pressure, T::of(1.0), gradient);
        for Pairs { stride, forces, .. } in &mut self.axes {
            let pairs = gradient.len() - *stride;
            fuse([&gradient[..pairs], &gradient[*stride..]], [&mut forces[..pairs]], |[from, to], [sum]| {
                *sum = *sum + (to - from) * (to - from);
                []
            });
        }
    }

    /// Ends a window in which so many steps were observed. `sd` is each pixel's in it. The pixels' own steps are final but for a common factor.
    pub fn retune(
        &mut self,
        force: &mut Force<T>,
        ([x, sd], step): ([&[T]; 2], &mut [T]),
        (observed, caution): (u64, Caution),
        turn: f64,
        mut scratch: Scratch<'_, T>,
        rng: &mut Rng,
    ) {
        let Caution { scale, kinks, ceiling } = caution;
        let pressure = |at: usize| self.pressure[at].wide().abs() / observed as f64;
        let mut hardest = 0.0_f64;
        for Pairs { stride, length, step: own, forces, is_active, .. } in &mut self.axes {
            *is_active = None;
            own.fill(T::ZERO);
            let period = *stride * *length;
            let firsts = (0..x.len()).step_by(period).flat_map(|start| start..start + period - *stride);
            for (from, to) in firsts.map(|from| (from, from + *stride)) {
                let is_slow = |at: usize| sd[at] > T::of(SLOW / scale) * step[at];
                if step[from].at_most(step[to]) == T::ZERO || !(is_slow(from) || is_slow(to)) {
                    continue;
                }
                let size = (forces[from].wide() / observed as f64).sqrt();
                // A bounce heats as the square of the kick, and comes as often as the step times the density at the bound.
                let heat =
                    (pressure(from) + pressure(to)) * size * size + size.min(KINKS_OF_PAIR * kinks).powi(3);
                let longest = (scale * (PAIR_KICK / heat.cbrt()).min(SMOOTH_KICK / size)).min(ceiling);
                let longest = longest.min(scale * SHARE_OF_SD * sd[from].at_least(sd[to]).wide());
                if longest > LEAST_GAIN * step[from].at_least(step[to]).wide() {
                    (own[from], hardest) = (T::of(longest), hardest.max(longest * size));
                }
                forces[from] = T::of(size);
            }
        }
        if hardest > 0.0 {
            force.of(Force::of_stiff_terms, x, scratch.base);
            // The stiffest pairs are shortened first, since they are the likely cause. Then all are.
            let limit = PAIR_TURN * scale.min(1.0);
            let mut factor = limit / self.largest_turn(force, (x, step), 0.0, &mut scratch, rng);
            if factor < 1.0 {
                let kick = T::of(hardest * factor);
                for Pairs { step, forces, .. } in &mut self.axes {
                    step.iter_mut()
                        .zip(&**forces)
                        .for_each(|(step, &size)| *step = step.at_most(kick / size));
                }
                factor = limit / self.largest_turn(force, (x, step), 0.0, &mut scratch, rng);
                self.shorten(factor, &mut []);
            }
            let joint = self.largest_turn(force, (x, step), 1.0, &mut scratch, rng);
            self.shorten(JOINT_LEEWAY * turn / joint, step);
        }
        self.axes.iter_mut().for_each(|pairs| pairs.forces.fill(T::ZERO));
        self.pressure.fill(T::ZERO);
    }

    fn shorten(&mut self, factor: f64, others: &mut [T]) {
        let steps = self.axes.iter_mut().flat_map(|pairs| &mut *pairs.step).chain(others);
        steps.for_each(|step| *step = *step * T::of(factor.min(1.0)));
    }

    /// The root of the largest eigenvalue of `(share·S² + DᵀA²D)·∇²U`, by the power method. `scratch.base` has the
    /// gradient at `x`.
    fn largest_turn(
        &self,
        force: &mut Force<T>,
        (x, step): (&[T], &[T]),
        share: f64,
        Scratch { base, spare: way, point, load }: &mut Scratch<'_, T>,
        rng: &mut Rng,
    ) -> f64 {
        rng.fill_in_parts(load);
        fuse([step], [load], |[step], [load]| {
            *load = if step > T::ZERO { *load / step } else { T::ZERO };
            []
        });
        let (mut stiffness, mut largest) = (f64::INFINITY, 0.0);
        for round in 0..=POWER_ROUNDS {
            largest = self.mobility(step, share, load, way) / stiffness;
            let in_steps =
                |(way, &step): (&T, &T)| if step > T::ZERO { (*way / step).abs() } else { T::ZERO };
            let reach = way.iter().zip(step).map(in_steps).fold(T::ZERO, T::at_least);
            if round == POWER_ROUNDS || reach == T::ZERO {
                break;
            }
            let factor = T::of(force.secant()) / reach;
            fuse([x], [way, point], move |[x], [way, point]| {
                *way = factor * *way;
                *point = x + *way;
                []
            });
            force.of(Force::of_stiff_terms, point, load);
            [stiffness] = fuse([base, way], [load], |[base, way], [load]| {
                *load = *load - base;
                [way * *load]
            });
        }
        largest.max(0.0).sqrt()
    }

    /// Writes `(share·S² + DᵀA²D)·force`, and returns its product with the force.
    fn mobility(&self, step: &[T], share: f64, force: &[T], way: &mut [T]) -> f64 {
        let share = T::of(share);
        fuse([step, force], [way], move |[step, force], [way]| {
            *way = share * step * (step * force);
            []
        });
        for Pairs { stride, step, .. } in &self.axes {
            let pairs = force.len() - stride;
            for (start, sign) in [(0, T::of(-1.0)), (*stride, T::of(1.0))] {
                let read = [&step[..pairs], &force[..pairs], &force[*stride..]];
                fuse(read, [&mut way[start..][..pairs]], move |[step, from, to], [way]| {
                    *way = *way + sign * step * (step * (to - from));
                    []
                });
            }
        }
        dot(way, force)
    }

    pub fn state(&mut self) -> impl Iterator<Item = &mut Aligned<T>> {
        self.axes.iter_mut().for_each(|pairs| pairs.is_active = None);
        let of_axes =
            self.axes.iter_mut().flat_map(|pairs| [&mut pairs.step, &mut pairs.velocity, &mut pairs.forces]);
        of_axes.chain([&mut self.pressure])
    }
}
