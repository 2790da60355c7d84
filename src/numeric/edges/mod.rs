//! One pass over the edges of a grid, which join each pixel to the next along each axis.
//!
//! A rule is applied to every edge, and the divergence of the flux that it gives is formed in the same pass.
//! Blocks of rows are taken in order, so a flux waits in a small buffer until the pixel at the edge's far end is reached.

mod geometry;
mod planar;
mod stretch;
mod sweep;
#[cfg(test)]
mod tests;

use geometry::Geometry;
use planar::Planar;
use sweep::{Inflow, Pass, Sweep};

use super::{Aligned, Lanes, Real, Strips, VectorLoop, WideLoop, in_parts};

/// The factors of two products.
pub type Terms<V> = [[V; 2]; 2];

/// What is done on each edge.
pub trait Rule<T: Real>: Copy + Sync {
    /// Whether it needs the differences of a field. If not, it is given zeros.
    const READS_DIFFERENCES: bool = true;
    const CHANGES_STATE: bool = false;
    const HAS_TERMS: bool = false;
    /// What becomes of `Dᵀ·flux`.
    const DIVERGENCE: Divergence = Divergence::Unused;

    /// Returns the flux, and two terms to be summed. The weights are the edge's, which is 0 where it is cut, and
    /// its axis's. The terms must vanish with the first.
    fn apply<V: Lanes<T>>(self, difference: V, weights: [V; 2], state: &mut V) -> (V, Terms<V>);

    /// The factor of a divergence that is added.
    fn scale(self) -> T {
        T::of(1.0)
    }
}

#[derive(PartialEq)]
pub enum Divergence {
    Unused,
    /// The field plus a multiple of it goes to an array, and the field's squared norm is the third sum.
    Added,
    /// Its squared norm is the third sum.
    Squared,
}

/// The weighted edges of a row-major grid. Each axis that has any has a grid of states, one after another.
pub struct Edges<T> {
    geometry: Geometry<T>,
    /// For each part, each axis's waiting fluxes.
    scratch: Aligned<T>,
}

impl<T: Real> Edges<T> {
    /// An axis of weight 0 has no edges. Where there is a `support`, a box at the origin, edges that are not
    /// inside it have the weight 0. Otherwise they wrap around.
    pub fn new(shape: &[usize], weights: &[f64], support: Option<&[usize]>) -> Self {
        let geometry = Geometry::new(shape, weights, support);
        Self { scratch: Aligned::zeros(geometry.parts() * geometry.scratch_len), geometry }
    }

    pub fn count(&self) -> usize {
        self.geometry.axes.len() * self.geometry.rows * self.geometry.len
    }

    /// Applies a rule everywhere, and returns its sums. An array that the rule does not use may be empty.
    pub fn sweep<R: Rule<T>>(&mut self, rule: R, field: &[T], state: &mut [T], sum: &mut [T]) -> [f64; 3] {
        self.in_parts(rule, [field, field], [state, sum], |sweep| sweep.dispatch())
    }

    /// The same for a rule that has differences and a divergence, which is added to `base` in place of the field. It rounds
    /// otherwise, and is faster on most pictures.
    pub fn sweep_onto<R: Rule<T>>(
        &mut self,
        rule: R,
        [field, base]: [&[T]; 2],
        state: &mut [T],
        sum: &mut [T],
    ) -> [f64; 3] {
        let is_planar = self.geometry.planar_axes().is_some();
        let is_wide = self.geometry.len.is_multiple_of(2 * T::LANES);
        self.in_parts(rule, [field, base], [state, sum], |sweep| match is_planar {
            true => Planar(sweep).dispatch(is_wide),
            false => sweep.dispatch(),
        })
    }

    fn in_parts<R: Rule<T>>(
        &mut self,
        rule: R,
        [field, base]: [&[T]; 2],
        [state, sum]: [&mut [T]; 2],
        run: impl Fn(Sweep<'_, '_, T, R>) -> [f64; 3] + Sync,
    ) -> [f64; 3] {
        let geometry = &self.geometry;
        let (parts, stretch) = (geometry.parts(), geometry.rows_in_part * geometry.len);
        let pass = |part: usize| Pass { geometry, rule, field, first: part * geometry.rows_in_part };
        if R::DIVERGENCE != Divergence::Unused {
            // The flux into a part comes from states that its neighbour is about to change.
            in_parts(
                parts,
                [Strips::new(&mut self.scratch, 1, geometry.scratch_len)],
                &|part, [mut scratch]| {
                    Inflow { pass: pass(part), state, scratch: scratch.strip(0) }.dispatch();
                    []
                },
            );
        }
        let write = [
            Strips::new(state, geometry.axes.len(), stretch),
            Strips::new(sum, 1, stretch),
            Strips::new(&mut self.scratch, 1, geometry.scratch_len),
        ];
        in_parts(parts, write, &|part, [state, mut sum, mut scratch]| {
            run(Sweep { pass: pass(part), state, base, sum: sum.strip(0), scratch: scratch.strip(0) })
        })
    }
}
