//! The kinetic step along pairs of neighbouring pixels, one of which gains what the other loses.
//!
//! The flat array is cut into blocks of one stride. A pass pairs every even block with the next, or every odd one, so
//! that no pixel is in two pairs. A pair's values stand at its first pixel's index. Where the grid has no such pair, the
//! step must be 0.

use multiversion::multiversion;

use super::{PART, Real, Strips, in_parts};

const LANES: usize = 16;

/// What holds for all pairs.
#[derive(Clone, Copy)]
pub struct PairLimits<T> {
    pub bounds: [T; 2],
    pub kick: T,
    pub speed: T,
}

/// The arrays that a pass only reads. Without `normals` there is no friction in this step.
#[derive(Clone, Copy)]
pub struct PairInputs<'a, T> {
    pub gradient: &'a [T],
    pub step: &'a [T],
    pub keep: &'a [T],
    pub normals: Option<&'a [T]>,
}

/// Advances the pairs along an axis of this stride and length, those of one `parity` first. A few whole lines at a time
/// have both passes, while they are in the cache.
pub fn advance_pairs<T: Real>(
    [stride, length, parity]: [usize; 3],
    inputs: PairInputs<'_, T>,
    write: [&mut [T]; 2],
    limits: PairLimits<T>,
) {
    let stretch = PART.next_multiple_of(stride * length);
    let parts = write[0].len().div_ceil(stretch);
    in_parts(parts, write.map(|array| Strips::new(array, 1, stretch)), &|part, [mut x, mut velocity]| {
        let [gradient, step, keep] =
            [inputs.gradient, inputs.step, inputs.keep].map(|array| &array[part * stretch..]);
        let own =
            PairInputs { gradient, step, keep, normals: inputs.normals.map(|all| &all[part * stretch..]) };
        for parity in [parity, 1 - parity] {
            pass((stride, parity), own, [x.strip(0), velocity.strip(0)], limits);
        }
        []
    });
}

/// Advances the pairs that start in the blocks of one `parity`.
fn pass<T: Real>(
    (stride, parity): (usize, usize),
    inputs: PairInputs<'_, T>,
    [x, velocity]: [&mut [T]; 2],
    limits: PairLimits<T>,
) {
    let (first, period) = (parity * stride, 2 * stride);
    let (len, stretch) = ((x.len() - first) / period * period, PART.next_multiple_of(period));
    let write = [x, velocity].map(|array| Strips::new(&mut array[first..first + len], 1, stretch));
    in_parts(len.div_ceil(stretch), write, &|part, [mut x, mut velocity]| {
        let PairInputs { gradient, step, keep, normals } = inputs;
        let read =
            [gradient, step, keep, normals.unwrap_or(keep)].map(|array| &array[first + part * stretch..]);
        match normals {
            Some(_) => advance_part::<T, true>(stride, read, x.strip(0), velocity.strip(0), limits),
            None => advance_part::<T, false>(stride, read, x.strip(0), velocity.strip(0), limits),
        }
        []
    });
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn advance_part<T: Real, const FRICTION: bool>(
    stride: usize,
    read: [&[T]; 4],
    x: &mut [T],
    velocity: &mut [T],
    limits: PairLimits<T>,
) {
    let [gradient, step, keep, normal] = read;
    // The pairs that start at `first + apart·lane`, for all lanes or for those from `skip` on.
    macro_rules! advance_lanes {
        ($count:expr, $first:expr, $apart:expr, $skip:expr) => {
            'lanes: {
                let (first, skip, beyond) = ($first, $skip, if $apart == 2 { 1 } else { stride });
                let own = take::<T, { $count }, $apart>;
                let mut step = own(step, first, 0);
                for lane in 0..$count {
                    step[lane] = if lane < skip { T::ZERO } else { step[lane] };
                }
                // Most pairs of a dark ground rest.
                if !step.iter().fold(false, |any, &step| any | (step > T::ZERO)) {
                    break 'lanes;
                }
                let (mut from, mut to, mut speed) =
                    (own(x, first, 0), own(x, first, beyond), own(velocity, first, 0));
                let (before, after) = (own(gradient, first, 0), own(gradient, first, beyond));
                let (keep, normal) = (own(keep, first, 0), own(normal, first, 0));
                for lane in 0..$count {
                    let given = [after[lane] - before[lane], step[lane], keep[lane], normal[lane]];
                    [from[lane], to[lane], speed[lane]] =
                        advance::<T, FRICTION>([from[lane], to[lane], speed[lane]], given, limits);
                }
                if $apart == 2 {
                    let (x, velocity) = (&mut x[first..][..2 * $count], &mut velocity[first..][..2 * $count]);
                    let (mut places, mut speeds) = ([[T::ZERO; 2]; $count], [[T::ZERO; 2]; $count]);
                    for lane in 0..$count {
                        (places[lane], speeds[lane]) =
                            ([from[lane], to[lane]], [speed[lane], velocity[2 * lane + 1]]);
                    }
                    x.copy_from_slice(places.as_flattened());
                    velocity.copy_from_slice(speeds.as_flattened());
                } else {
                    x[first..][..$count].copy_from_slice(&from);
                    x[first + stride..][..$count].copy_from_slice(&to);
                    velocity[first..][..$count].copy_from_slice(&speed);
                }
            }
        };
    }
    let whole = if stride == 1 { x.len() - x.len() % (2 * LANES) } else { 0 };
    for first in (0..whole).step_by(2 * LANES) {
        advance_lanes!(LANES, first, 2, 0);
    }
    for start in (whole..x.len()).step_by(2 * stride) {
        if stride < LANES {
            for first in start..start + stride {
                advance_lanes!(1, first, 1, 0);
            }
            continue;
        }
        // The last lanes overlap those before, if the stride is ragged.
        for wanted in (start..start + stride).step_by(LANES) {
            let first = wanted.min(start + stride - LANES);
            advance_lanes!(LANES, first, 1, wanted - first);
        }
    }
}

/// The values at `first + offset + APART·lane`. Where they are two apart, the offset is 0 or 1.
#[inline(always)]
fn take<T: Real, const COUNT: usize, const APART: usize>(
    array: &[T],
    first: usize,
    offset: usize,
) -> [T; COUNT] {
    let mut values = [T::ZERO; COUNT];
    if APART == 1 {
        values.copy_from_slice(&array[first + offset..][..COUNT]);
    } else {
        let array = &array[first..][..2 * COUNT];
        for lane in 0..COUNT {
            values[lane] = if offset == 0 { array[2 * lane] } else { array[2 * lane + 1] };
        }
    }
    values
}

/// A kick, half a drift, friction with its noise, and half a drift.
#[inline(always)]
fn advance<T: Real, const FRICTION: bool>(
    [from, to, velocity]: [T; 3],
    [force, step, keep, normal]: [T; 4],
    PairLimits { bounds: [lower, upper], kick, speed }: PairLimits<T>,
) -> [T; 3] {
    let room = [(lower - to).at_least(from - upper), (from - lower).at_most(upper - to)];
    let kicked = (velocity - (step * force).clip(kick)).clip(speed);
    let (moved, speed) = if FRICTION {
        let (half, spread) = (T::of(0.5) * step, T::of((T::of(1.0) - keep * keep).wide().sqrt()));
        let (midway, turned) = drift(T::ZERO, kicked, half, room);
        drift(midway, keep * turned + spread * normal, half, room)
    } else {
        drift(T::ZERO, kicked, step, room)
    };
    let unless_at_rest = |new: T, old: T| if step > T::ZERO { new } else { old };
    let within = |x: T| x.at_least(lower).at_most(upper);
    [
        unless_at_rest(within(from - moved), from),
        unless_at_rest(within(to + moved), to),
        unless_at_rest(speed, velocity),
    ]
}

/// Moves between two walls, and is mirrored at the one that it meets. Two pixels near a bound leave little room. A move
/// that would meet both walls is not made, and only reverses the velocity, which also keeps the places uniform.
#[inline(always)]
fn drift<T: Real>(place: T, velocity: T, time: T, [least, most]: [T; 2]) -> (T, T) {
    let free = place + time * velocity;
    let inside = free.at_least(least).at_most(most);
    let mirrored = inside + (inside - free);
    let fits = mirrored.at_least(least).at_most(most) == mirrored;
    (if fits { mirrored } else { place }, if inside == free { velocity } else { -velocity })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::Rng;

    /// With no force, two pixels with a fixed sum are uniform between the bounds, however long the step.
    #[test]
    fn pairs_keep_their_sum_and_fill_their_room_evenly() {
        const LEN: usize = 40_000;
        let limits = PairLimits { bounds: [0.0, 0.8], kick: 2.0, speed: 7.0 };
        let (mut rng, [gradient, keep]) = (Rng::reserved(1), [0.0, 0.5].map(|value| vec![value; LEN]));
        for (stride, step) in [(1, 0.2), (5, 0.2), (20, 0.2), (1, 1.5), (20, 1.5)] {
            let ([mut x, mut velocity, mut normals], step) =
                ([0.5, 0.0, 0.0].map(|v| vec![v; LEN]), vec![step; LEN]);
            for index in 0..60 {
                rng.fill(&mut normals);
                let normals = (index % 2 == 0).then_some(&normals[..]);
                let inputs = PairInputs { gradient: &gradient, step: &step, keep: &keep, normals };
                pass((stride, 0), inputs, [&mut x, &mut velocity], limits);
            }
            let mut bins = [0.0_f64; 6];
            for block in x.chunks(2 * stride) {
                for (&from, to) in block.iter().zip(&block[stride..]) {
                    assert!(f64::abs(from + to - 1.0) < 1e-12);
                    bins[((from - 0.2) / 0.1) as usize] += 1.0;
                }
            }
            let even = LEN as f64 / 12.0;
            assert!(bins.iter().all(|count| (count - even).abs() < 4.5 * even.sqrt()), "{bins:?}");
        }
    }
}
