//! A pass over one part of the grid: which rows' edges are taken when, and where their fluxes wait.

use std::ops::Range;

use super::geometry::{Axis, Geometry};
use super::stretch::{Net, Stretch};
use super::{Divergence, Rule};
use crate::numeric::{Real, Strips, Sums, Vector, VectorLoop};

/// A rule on the part that starts at row `first`.
pub(super) struct Pass<'a, T, R> {
    pub geometry: &'a Geometry<T>,
    pub rule: R,
    pub field: &'a [T],
    pub first: usize,
}

impl<'a, T: Real, R: Rule<T>> Pass<'a, T, R> {
    /// The edges of rows that lie in one block. Along the last axis, their far ends are yet to be set.
    #[inline(always)]
    fn stretch(&self, axis: &'a Axis<T>, rows: Range<usize>) -> Stretch<'a, T, R> {
        let (len, link) = (self.geometry.len, axis.links[rows.start]);
        let count = rows.len() * len;
        let from = |row: usize| if R::READS_DIFFERENCES { &self.field[row * len..][..count] } else { &[] };
        Stretch {
            rule: self.rule,
            ends: [from(rows.start), from(link.next as usize)],
            weights: &(if link.is_cut { &self.geometry.zeros } else { &axis.weights })[..count],
            has_one_weight: link.is_cut || axis.has_one_weight,
            axis_weight: axis.weight,
        }
    }

    /// Works out the fluxes into some rows from states that are not yet changed, and that start at row `first`.
    #[inline(always)]
    fn foresee<V: Vector<T>>(
        &self,
        axis: &'a Axis<T>,
        rows: Range<usize>,
        (states, first): (&[T], usize),
        fluxes: &mut [T],
    ) {
        let len = self.geometry.len;
        for row in rows {
            let previous = axis.links[row].previous as usize;
            self.stretch(axis, previous..previous + 1)
                .foresee::<V>(&states[(previous - first) * len..], &mut fluxes[axis.inflow(row, len)..]);
        }
    }
}

/// Works out the fluxes into a part along the first axis.
pub(super) struct Inflow<'a, T, R> {
    pub pass: Pass<'a, T, R>,
    pub state: &'a [T],
    pub scratch: &'a mut [T],
}

impl<T: Real, R: Rule<T>> VectorLoop<T> for Inflow<'_, T, R> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Self { pass, state, scratch } = self;
        if let Some(axis) = pass.geometry.axes.first().filter(|axis| axis.is_first) {
            pass.foresee::<V>(axis, pass.first..pass.first + axis.stride, (state, 0), scratch);
        }
    }
}

pub(super) struct Sweep<'a, 'b, T, R> {
    pub pass: Pass<'a, T, R>,
    pub state: Strips<'b, T>,
    pub base: &'a [T],
    pub sum: &'a mut [T],
    pub scratch: &'a mut [T],
}

impl<T: Real, R: Rule<T>> VectorLoop<T> for Sweep<'_, '_, T, R> {
    type Output = [f64; 3];

    #[inline(always)]
    fn run<V: Vector<T>>(self) -> [f64; 3] {
        let Self { pass, mut state, base, sum, scratch } = self;
        let (geometry, first) = (pass.geometry, pass.first);
        let (axes, len, has_flux) = (&geometry.axes[..], geometry.len, R::DIVERGENCE != Divergence::Unused);
        let (fluxes, turned) = scratch.split_at_mut(geometry.turned);
        let (mut sums, mut squares) = (Sums::<T, V, 2>::new(), Sums::<T, V, 1>::new());
        for rows in geometry.blocks_of_part(first) {
            let (start, count) = ((rows.start - first) * len, rows.len() * len);
            for (index, axis) in axes.iter().enumerate() {
                let (states, mut edges) = (state.strip(index), pass.stretch(axis, rows.clone()));
                let wraps = axis.stride > 0 && axis.links[rows.start].previous as usize >= rows.start;
                if has_flux && wraps && !axis.is_first {
                    let entered = rows.start..rows.end.min(rows.start + axis.stride);
                    pass.foresee::<V>(axis, entered, (states, first), fluxes);
                }
                if R::READS_DIFFERENCES && axis.stride == 0 {
                    turn_left(edges.ends[0], len, turned);
                    edges.ends[1] = turned;
                }
                edges.commit(&mut states[start..][..count], &mut fluxes[axis.outflow..], &mut sums);
            }
            if !has_flux {
                continue;
            }
            close_rows(axes, fluxes, len, count);
            let (field, sum) = match R::DIVERGENCE {
                Divergence::Added => (&base[rows.start * len..][..count], &mut sum[start..][..count]),
                _ => (&[][..], &mut [][..]),
            };
            let net = Net { rule: pass.rule, len: count, field, sum };
            let flows = |axis: &Axis<T>| [&fluxes[axis.inflow(rows.start, len)..], &fluxes[axis.outflow..]];
            match axes {
                [a] => net.of_few([flows(a)], &mut squares),
                [a, b] => net.of_few([flows(a), flows(b)], &mut squares),
                [a, b, c] => net.of_few([flows(a), flows(b), flows(c)], &mut squares),
                _ => net.of_any(0, axes.iter().map(flows), &mut squares),
            }
            for axis in axes {
                let (end, waiting) = (axis.outflow + count, count.min(axis.stride * len));
                fluxes.copy_within(end - waiting..end, axis.inflow(rows.start, len));
            }
        }
        let ([first, second], [third]) = (sums.totals(), squares.totals());
        [first, second, third]
    }
}

/// Copies rows of `len` values, each with its first value moved to its end.
fn turn_left<T: Copy>(rows: &[T], len: usize, turned: &mut [T]) {
    turned[..rows.len() - 1].copy_from_slice(&rows[1..]);
    (0..rows.len()).step_by(len).for_each(|start| turned[start + len - 1] = rows[start]);
}

/// Lets the fluxes into a block along the last axis be those out of it, one value earlier.
///
/// Read so, the flux out of a row's end enters the start of the next row, and not its own. A flux back along the
/// edge between those two starts puts the divergence right.
fn close_rows<T: Real>(axes: &[Axis<T>], fluxes: &mut [T], len: usize, count: usize) {
    let Some(along) = axes.last().filter(|axis| axis.stride == 0) else { return };
    let last = fluxes[along.outflow + count - 1];
    fluxes[along.waiting] = last;
    if let Some(across) = axes.iter().find(|axis| axis.stride == 1) {
        for start in (0..count - len).step_by(len) {
            let misled = fluxes[along.outflow + start + len - 1] - last;
            fluxes[across.outflow + start] = fluxes[across.outflow + start] - misled;
        }
    }
}
