//! How a grid's rows are joined, and how they are cut into parts for threads and into blocks for the cache.

use std::ops::Range;

use crate::numeric::{Aligned, PART, Real};

/// The most values in a block, unless one row has more. Its states and fluxes stay in the first-level cache.
const BLOCK: usize = 1024;

pub(super) struct Geometry<T> {
    pub len: usize,
    pub rows: usize,
    pub axes: Vec<Axis<T>>,
    /// The weights of a block whose edges are cut.
    pub zeros: Aligned<T>,
    /// A part has whole slabs of the first axis.
    pub rows_in_part: usize,
    /// The first row of each block, and then the number of rows. A block's rows are all joined alike.
    blocks: Vec<usize>,
    /// A part's scratch has the axes' fluxes, and from here a block of the field.
    pub turned: usize,
    pub scratch_len: usize,
}

pub(super) struct Axis<T> {
    /// The rows from a pixel to the next. It is 0 for the last axis.
    pub stride: usize,
    pub is_first: bool,
    pub weight: T,
    /// Of a block that is not cut.
    pub weights: Aligned<T>,
    pub has_one_weight: bool,
    pub links: Vec<Link>,
    /// Where the scratch has the fluxes that wait for their far ends: `stride` rows, or one value for the last axis.
    pub waiting: usize,
    /// Where it has the fluxes out of a block. They follow those that wait, so that with a stride of 1 the fluxes
    /// into a block are the same array, one row earlier.
    pub outflow: usize,
}

/// One row's place along one axis.
#[derive(Clone, Copy)]
pub(super) struct Link {
    pub next: u32,
    pub previous: u32,
    /// Its row among the waiting fluxes.
    slot: u32,
    pub is_cut: bool,
}

impl<T> Axis<T> {
    /// Where the scratch has the fluxes into the block that starts at this row.
    #[inline(always)]
    pub fn inflow(&self, row: usize, len: usize) -> usize {
        self.waiting + self.links[row].slot as usize * len
    }

    /// Whether a row may share a block with the one before.
    fn continues(&self, row: usize) -> bool {
        let (before, link) = (self.links[row - 1], self.links[row]);
        let follows = match self.stride {
            0 => true,
            1 => link.previous as usize == row - 1,
            _ => link.slot > 0,
        };
        follows && link.next == before.next + 1 && link.is_cut == before.is_cut
    }
}

impl<T: Real> Geometry<T> {
    pub fn new(shape: &[usize], weights: &[f64], support: Option<&[usize]>) -> Self {
        let (last, len) = (shape.len() - 1, shape[shape.len() - 1]);
        let rows_after = |axis: usize| shape[..last].iter().skip(axis + 1).product::<usize>();
        let rows: usize = shape[..last].iter().product();
        let rows_in_block = (BLOCK / len).clamp(1, rows);
        let (mut axes, mut used, block_len) = (Vec::new(), 0_usize, rows_in_block * len);
        for (axis, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight != 0.0) {
            let is_inside = |along: usize, at: usize| {
                support.is_none_or(|support| at + usize::from(along == axis) < support[along])
            };
            let stride = if axis == last { 0 } else { rows_after(axis) };
            let link = |row: usize| {
                let period = (stride * shape[axis]).max(1);
                let moved = |by: usize| (row - row % period + (row + by) % period) as u32;
                Link {
                    next: moved(stride),
                    previous: moved(period - stride),
                    slot: (row % stride.max(1)) as u32,
                    is_cut: !(0..last).all(|along| is_inside(along, row / rows_after(along) % shape[along])),
                }
            };
            let weights: Vec<f64> =
                (0..block_len).map(|at| if is_inside(last, at % len) { weight } else { 0.0 }).collect();
            let waiting_len = if axis == last { 1 } else { stride * len };
            let outflow = (used + waiting_len).next_multiple_of(T::LANES);
            used = outflow + block_len;
            axes.push(Axis {
                stride,
                is_first: axis == 0,
                weight: T::of(weight),
                has_one_weight: !weights.contains(&0.0),
                weights: Aligned::narrow(&weights),
                links: (0..rows).map(link).collect(),
                waiting: outflow - waiting_len,
                outflow,
            });
        }
        // A part redoes the slab before it, which should be a small share of its work.
        let rows_in_part = rows_after(0) * (PART / (rows_after(0) * len)).max(16);
        // Rows share a block only if edges join them, which `close_rows` needs.
        let (mut blocks, are_joined) = (vec![0], axes.iter().any(|axis| axis.stride == 1));
        for row in 1..rows {
            let has_room = row - blocks[blocks.len() - 1] < rows_in_block && row % rows_in_part != 0;
            if !(are_joined && has_room && axes.iter().all(|axis| axis.continues(row))) {
                blocks.push(row);
            }
        }
        blocks.push(rows);
        let turned = used.next_multiple_of(T::LANES);
        let scratch_len = turned + block_len.next_multiple_of(T::LANES);
        Self { len, rows, axes, zeros: Aligned::zeros(block_len), rows_in_part, blocks, turned, scratch_len }
    }

    pub fn parts(&self) -> usize {
        self.rows.div_ceil(self.rows_in_part)
    }

    /// The rows of each block of the part that starts at row `first`.
    #[inline(always)]
    pub fn blocks_of_part(&self, first: usize) -> impl Iterator<Item = Range<usize>> {
        let before = |end: usize| self.blocks.partition_point(|&row| row < end.min(self.rows));
        self.blocks[before(first)..=before(first + self.rows_in_part)].windows(2).map(|ends| ends[0]..ends[1])
    }
}
