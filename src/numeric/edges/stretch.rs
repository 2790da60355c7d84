//! The vectorised loops over a stretch of whole rows, taken as one flat array.
//!
//! Each axis has a loop, and so has the divergence. As one loop they would need more registers than there are,
//! and make a chain of arithmetic too long for the processor to overlap with the next.

use std::ops::Range;

use super::{Divergence, Rule, Terms};
use crate::numeric::{Real, Sums, Vector, batches, unaligned, unaligned_mut};

/// Bytes. The loops take turns too fast for the processor to find their streams by itself.
const AHEAD: usize = 4096;

/// At most a vector's worth of values from each `start` on.
#[inline(always)]
fn pieces<T: Real>(start: usize, len: usize) -> impl Iterator<Item = Range<usize>> {
    (start..len).step_by(T::LANES).map(move |start| start..len.min(start + T::LANES))
}

#[inline(always)]
fn load<T: Real, V: Vector<T>>(values: &[T], at: &Range<usize>) -> V {
    V::load_or(&values[at.clone()], T::ZERO)
}

/// The edges from some pixels along one axis.
pub(super) struct Stretch<'a, T, R> {
    pub rule: R,
    /// The field at their two ends, if the rule reads it.
    pub ends: [&'a [T]; 2],
    pub weights: &'a [T],
    pub has_one_weight: bool,
    pub axis_weight: T,
}

impl<T: Real, R: Rule<T>> Stretch<'_, T, R> {
    /// The new state, the flux and the terms of at most a vector's worth of edges.
    #[inline(always)]
    fn apply<V: Vector<T>>(&self, at: &Range<usize>, states: &[T]) -> (V, V, Terms<V>) {
        let difference = match R::READS_DIFFERENCES {
            true => load::<T, V>(self.ends[1], at) - load(self.ends[0], at),
            false => V::zeroed(),
        };
        let mut state = load(states, at);
        let weights = [load(self.weights, at), V::splat(self.axis_weight)];
        let (flux, terms) = self.rule.apply(difference, weights, &mut state);
        (state, flux, terms)
    }

    /// Only works the fluxes out.
    #[inline(always)]
    pub fn foresee<V: Vector<T>>(&self, states: &[T], fluxes: &mut [T]) {
        for at in pieces::<T>(0, self.weights.len()) {
            self.apply::<V>(&at, states).1.store(&mut fluxes[at]);
        }
    }

    /// Keeps the new states, the fluxes and the terms.
    #[inline(always)]
    pub fn commit<V: Vector<T>>(&self, states: &mut [T], fluxes: &mut [T], sums: &mut Sums<T, V, 2>) {
        let len = self.weights.len();
        for batch in batches(len / T::LANES) {
            let lanes = match self.has_one_weight {
                true => self.commit_batch::<V, true>(batch, states, fluxes),
                false => self.commit_batch::<V, false>(batch, states, fluxes),
            };
            if R::HAS_TERMS {
                sums.add_lanes(lanes);
            }
        }
        let at = len - len % T::LANES..len;
        if at.is_empty() {
            return;
        }
        let (state, flux, terms) = self.apply::<V>(&at, states);
        if R::CHANGES_STATE {
            state.store(&mut states[at.clone()]);
        }
        if R::DIVERGENCE != Divergence::Unused {
            flux.store(&mut fluxes[at]);
        }
        if R::HAS_TERMS {
            sums.add(terms);
        }
    }

    #[inline(always)]
    fn commit_batch<V: Vector<T>, const ONE_WEIGHT: bool>(
        &self,
        batch: Range<usize>,
        states: &mut [T],
        fluxes: &mut [T],
    ) -> [V; 2] {
        let read = if R::READS_DIFFERENCES { batch.clone() } else { 0..0 };
        let (here, next) = (unaligned(self.ends[0], read.clone()), unaligned(self.ends[1], read));
        let (states, fluxes) =
            (unaligned_mut(states, batch.clone()), unaligned_mut::<T, V>(fluxes, batch.clone()));
        let (weights, first_weight) = (unaligned::<T, V>(self.weights, batch), V::splat(self.weights[0]));
        let mut lanes = [V::zeroed(); 2];
        for at in 0..weights.len() {
            let difference = match R::READS_DIFFERENCES {
                true => V::from_bytes(next[at]) - V::from_bytes(here[at]),
                false => V::zeroed(),
            };
            V::prefetch(&states[at], AHEAD);
            let weight = if ONE_WEIGHT { first_weight } else { V::from_bytes(weights[at]) };
            let mut state = V::from_bytes(states[at]);
            let (flux, [first, second]) =
                self.rule.apply(difference, [weight, V::splat(self.axis_weight)], &mut state);
            if R::CHANGES_STATE {
                states[at] = bytemuck::cast(state);
            }
            if R::DIVERGENCE != Divergence::Unused {
                fluxes[at] = bytemuck::cast(flux);
            }
            lanes = [first[0].mul_add(first[1], lanes[0]), second[0].mul_add(second[1], lanes[1])];
        }
        lanes
    }
}

/// The divergence at some pixels, once their fluxes are known.
pub(super) struct Net<'a, T, R> {
    pub rule: R,
    pub len: usize,
    /// Both are empty unless the divergence is added.
    pub field: &'a [T],
    pub sum: &'a mut [T],
}

impl<T: Real, R: Rule<T>> Net<'_, T, R> {
    /// `flows` has the fluxes in and out along each axis.
    #[inline(always)]
    pub fn of_few<V: Vector<T>, const AXES: usize>(
        self,
        flows: [[&[T]; 2]; AXES],
        squares: &mut Sums<T, V, 1>,
    ) {
        let scale = V::splat(self.rule.scale());
        for batch in batches(self.len / T::LANES) {
            let mut vectors = [[unaligned::<T, V>(&[], 0..0); 2]; AXES];
            for (vectors, [inflow, outflow]) in vectors.iter_mut().zip(flows) {
                *vectors = [unaligned(inflow, batch.clone()), unaligned(outflow, batch.clone())];
            }
            let added = if R::DIVERGENCE == Divergence::Added { batch } else { 0..0 };
            let (field, sum) = (unaligned(self.field, added.clone()), unaligned_mut::<T, V>(self.sum, added));
            let mut lanes = V::zeroed();
            for at in 0..vectors[0][0].len() {
                let mut value = V::from_bytes(vectors[0][0][at]) - V::from_bytes(vectors[0][1][at]);
                for [inflow, outflow] in &vectors[1..] {
                    value = value + V::from_bytes(inflow[at]) - V::from_bytes(outflow[at]);
                }
                if R::DIVERGENCE == Divergence::Added {
                    V::prefetch(&field[at], AHEAD);
                    V::prefetch(&sum[at], AHEAD);
                    let base = V::from_bytes(field[at]);
                    sum[at] = bytemuck::cast(value.mul_add(scale, base));
                    value = base;
                }
                lanes = value.mul_add(value, lanes);
            }
            squares.add_lanes([lanes]);
        }
        let rest = self.len - self.len % T::LANES;
        self.of_any(rest, flows.iter().copied(), squares);
    }

    /// The same from pixel `start`, for any number of axes and a ragged end.
    #[inline(always)]
    pub fn of_any<'a, V: Vector<T>>(
        self,
        start: usize,
        flows: impl Iterator<Item = [&'a [T]; 2]> + Clone,
        squares: &mut Sums<T, V, 1>,
    ) {
        for at in pieces::<T>(start, self.len) {
            let mut value = V::zeroed();
            for [inflow, outflow] in flows.clone() {
                value = value + load(inflow, &at) - load(outflow, &at);
            }
            if R::DIVERGENCE == Divergence::Added {
                let base = load(self.field, &at);
                value.mul_add(V::splat(self.rule.scale()), base).store(&mut self.sum[at]);
                value = base;
            }
            squares.add([[value, value]]);
        }
    }
}
