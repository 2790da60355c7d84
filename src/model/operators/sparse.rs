//! A sparse matrix.

use std::sync::Arc;

use crate::model::term::Operator;
use crate::numeric::{PART, Strips, in_parts};

/// Compressed rows: row `r` has the entries from `starts[r]` up to `starts[r + 1]`.
struct Rows {
    starts: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<f64>,
}

impl Rows {
    fn len(&self) -> usize {
        self.starts.len() - 1
    }

    fn transposed(&self, width: usize) -> Self {
        let mut starts = vec![0; width + 1];
        self.columns.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..width).for_each(|column| starts[column + 1] += starts[column]);
        let (mut columns, mut values, mut next) = (self.columns.clone(), self.values.clone(), starts.clone());
        for (row, ends) in (0..).zip(self.starts.windows(2)) {
            for entry in ends[0]..ends[1] {
                let place = &mut next[self.columns[entry] as usize];
                (columns[*place], values[*place]) = (row, self.values[entry]);
                *place += 1;
            }
        }
        Self { starts, columns, values }
    }

    fn times(&self, x: &[f64], out: &mut [f64]) {
        let together = (PART * self.len()).div_ceil(self.values.len().max(1));
        in_parts(self.len().div_ceil(together), [Strips::new(out, 1, together)], &|part, [mut out]| {
            for (out, ends) in out.strip(0).iter_mut().zip(self.starts[part * together..].windows(2)) {
                *out = row_times(&self.columns[ends[0]..ends[1]], &self.values[ends[0]..ends[1]], x);
            }
            []
        });
    }
}

/// It keeps two sums, so that an addition need not wait for the one before.
#[inline(always)]
fn row_times(columns: &[u32], values: &[f64], x: &[f64]) -> f64 {
    let (mut columns, mut values, mut even, mut odd) = (columns, values, 0.0, 0.0);
    while let ([first, second, later @ ..], [a, b, rest @ ..]) = (columns, values) {
        even += a * x[*first as usize];
        odd += b * x[*second as usize];
        (columns, values) = (later, rest);
    }
    if let ([last], [value]) = (columns, values) {
        even += value * x[*last as usize];
    }
    even + odd
}

/// It keeps its transpose too, so that in both directions each value is summed by one thread.
#[derive(Clone)]
pub struct Sparse(Arc<[Rows; 2]>);

impl Sparse {
    /// From compressed rows, of a matrix with `width` columns.
    pub fn new(starts: Vec<usize>, columns: Vec<u32>, values: Vec<f64>, width: usize) -> Self {
        let rows = Rows { starts, columns, values };
        let transposed = rows.transposed(width);
        Self(Arc::new([rows, transposed]))
    }
}

impl Operator for Sparse {
    fn input_len(&self) -> usize {
        self.0[1].len()
    }

    fn output_len(&self) -> usize {
        self.0[0].len()
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        self.0[0].times(x, out);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        self.0[1].times(v, out);
    }
}
