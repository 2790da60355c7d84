//! Anisotropic total variation and its subgradient, in one pass for each axis.
//!
//! A pass takes the flat array as a ring, in which a pixel's neighbours lie one stride before and after it. That is
//! right but at the grid's faces, whose edges are mended one by one afterwards.

use super::{Real, fuse};

pub struct Variation<T> {
    /// The stride and the weight of each axis that has edges.
    axes: Vec<(usize, T)>,
    /// Edges by their two ends, each with the weight to add. It is negative for an edge that only the ring has.
    mends: Vec<(usize, usize, T)>,
}

/// `weight·sign(value)`, with 0 at the kink.
#[inline(always)]
pub fn signed<T: Real>(weight: T, value: T) -> T {
    let above = if value > T::ZERO { weight } else { T::ZERO };
    if value < T::ZERO { -weight } else { above }
}

impl<T: Real> Variation<T> {
    /// Where there is a `support`, a box at the origin, only edges inside it count, and at most one pixel beyond it
    /// may differ from the others there. Otherwise edges wrap around.
    pub fn new(shape: &[usize], weights: &[f64], support: Option<&[usize]>) -> Self {
        let len: usize = shape.iter().product();
        let stride_of = |axis: usize| shape[axis + 1..].iter().product::<usize>();
        let mut is_inside = vec![true; len];
        for (axis, &size) in support.into_iter().flatten().enumerate() {
            let slabs = is_inside.chunks_mut(stride_of(axis) * shape[axis]);
            slabs.for_each(|slab| slab[size * stride_of(axis)..].fill(false));
        }
        let (mut axes, mut mends) = (Vec::new(), Vec::new());
        for axis in (0..shape.len()).filter(|&axis| weights[axis] > 0.0 && shape[axis] > 1) {
            let (stride, weight) = (stride_of(axis), T::of(weights[axis]));
            let period = stride * shape[axis];
            axes.push((stride, weight));
            for start in (0..len).step_by(period) {
                for from in start..start + period {
                    let is_last = from + stride >= start + period;
                    let to = if from + stride < len { from + stride } else { from + stride - len };
                    if support.is_some() {
                        if is_inside[from] != is_inside[to] || (is_last && is_inside[from]) {
                            mends.push((from, to, -weight));
                        }
                    } else if is_last && period < len {
                        mends.extend([(from, to, -weight), (from, from + stride - period, weight)]);
                    }
                }
            }
        }
        Self { axes, mends }
    }

    /// Adds a subgradient at `x` to `sum`, and returns the variation.
    pub fn add_subgradient(&self, x: &[T], sum: &mut [T]) -> f64 {
        let (len, mut value) = (x.len(), 0.0);
        for &(stride, weight) in &self.axes {
            for (start, end) in [(0, stride), (stride, len - stride), (len - stride, len)] {
                let ahead = |by: usize| &x[(start + by) % len..][..end - start];
                let read = [ahead(len - stride), ahead(0), ahead(stride)];
                value += fuse(read, [&mut sum[start..end]], move |[before, here, after], [sum]| {
                    let outflow = signed(weight, after - here);
                    *sum = *sum + (signed(weight, here - before) - outflow);
                    [outflow * (after - here)]
                })[0];
            }
        }
        for &(from, to, weight) in &self.mends {
            // Signs are as good as random here, so a product is faster than a choice.
            let difference = x[to] - x[from];
            let sign = i8::from(difference > T::ZERO) - i8::from(difference < T::ZERO);
            let flux = weight * T::of(f64::from(sign));
            (sum[from], sum[to]) = (sum[from] - flux, sum[to] + flux);
            value += (flux * difference).wide();
        }
        value
    }
}
