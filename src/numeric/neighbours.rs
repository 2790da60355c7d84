//! Lines up each pixel with its periodic neighbour along an axis, in runs long enough for SIMD.

use std::ops::Range;

use super::Real;

/// Few enough to stay in the first-level cache.
pub const LONGEST_RUN: usize = 2048;

/// Which neighbour is wanted.
#[derive(Clone, Copy)]
pub enum Side {
    Next,
    Previous,
}

/// The neighbour relation of a row-major grid.
pub struct Neighbours<T> {
    shape: Vec<usize>,
    rolled: Vec<T>,
}

impl<T: Real> Neighbours<T> {
    pub fn new(shape: &[usize]) -> Self {
        Self { shape: shape.to_vec(), rolled: vec![T::ZERO; LONGEST_RUN] }
    }

    /// Calls `visit(pixels, values)` on runs that cover the grid once, in order. `values[i]` is `field` at
    /// the neighbour of pixel `pixels.start + i`.
    pub fn runs(&mut self, field: &[T], axis: usize, side: Side, mut visit: impl FnMut(Range<usize>, &[T])) {
        // Within one period, a step along the axis is a rotation of the flat array.
        let stride: usize = self.shape[axis + 1..].iter().product();
        let period = stride * self.shape[axis];
        let shift = match side {
            Side::Next => stride,
            Side::Previous => period - stride,
        };
        let kept = period - shift;
        if period > LONGEST_RUN {
            for (block, start) in field.chunks_exact(period).zip((0..).step_by(period)) {
                for (values, start) in [(&block[shift..], start), (&block[..shift], start + kept)] {
                    for (run, start) in values.chunks(LONGEST_RUN).zip((start..).step_by(LONGEST_RUN)) {
                        visit(start..start + run.len(), run);
                    }
                }
            }
            return;
        }
        let run = LONGEST_RUN / period * period;
        for (blocks, start) in field.chunks(run).zip((0..).step_by(run)) {
            let rolled = &mut self.rolled[..blocks.len()];
            // One long copy is right everywhere but at the seams, which are then mended.
            let (seam_to, seam_from) = match side {
                Side::Next => {
                    rolled[..blocks.len() - stride].copy_from_slice(&blocks[stride..]);
                    (kept, 0)
                }
                Side::Previous => {
                    rolled[stride..].copy_from_slice(&blocks[..blocks.len() - stride]);
                    (0, shift)
                }
            };
            for offset in 0..stride {
                for base in (offset..blocks.len()).step_by(period) {
                    rolled[base + seam_to] = blocks[base + seam_from];
                }
            }
            visit(start..start + blocks.len(), rolled);
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{ArrayD, Dimension};

    use super::*;

    #[test]
    fn runs_match_index_arithmetic() {
        for shape in
            [vec![1], vec![7], vec![3000], vec![70, 45], vec![2, 2100], vec![5, 4, 3], vec![40, 9, 11]]
        {
            let len = shape.iter().product();
            let grid = ArrayD::from_shape_vec(shape.clone(), (0..len).map(|i| i as f64).collect()).unwrap();
            for axis in 0..shape.len() {
                for (side, step) in [(Side::Next, 1), (Side::Previous, shape[axis] - 1)] {
                    let mut found = Vec::new();
                    Neighbours::new(&shape).runs(grid.as_slice().unwrap(), axis, side, |pixels, values| {
                        assert_eq!(pixels, found.len()..found.len() + values.len());
                        found.extend_from_slice(values);
                    });
                    let expected = grid.indexed_iter().map(|(mut index, _)| {
                        index[axis] = (index[axis] + step) % shape[axis];
                        grid[index.slice()]
                    });
                    assert!(expected.eq(found), "{shape:?}, axis {axis}");
                }
            }
        }
    }
}
