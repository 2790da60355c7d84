//! One level of a periodic, orthogonal wavelet transform along one axis, for a vector's worth of lines at a time.

use super::{Aligned, Real, Vector, VectorLoop};

const LANES: usize = <f64 as Real>::LANES;

/// The lines of a flat array along one axis.
pub struct Lines {
    pub starts: Vec<usize>,
    pub stride: usize,
    /// Even.
    pub length: usize,
}

pub struct FilterBank {
    /// The low-pass and the high-pass filter's entries, in pairs.
    taps: Vec<[f64; 2]>,
    /// Some lines side by side, with room to wrap, before and after the filters.
    buffers: [Aligned<f64>; 2],
}

impl Clone for FilterBank {
    fn clone(&self) -> Self {
        Self { taps: self.taps.clone(), buffers: [(); 2].map(|()| Aligned::zeros(self.buffers[0].len())) }
    }
}

impl FilterBank {
    /// For lines of up to `longest` values.
    pub fn new(low_pass: &[f64], longest: usize) -> Self {
        let high_pass = low_pass.iter().rev().zip([1.0, -1.0].iter().cycle()).map(|(tap, sign)| tap * sign);
        Self {
            taps: low_pass.iter().zip(high_pass).map(|(&low, high)| [low, high]).collect(),
            buffers: [(); 2].map(|()| Aligned::zeros(LANES * (longest + low_pass.len()))),
        }
    }

    /// Replaces each line by its smooth half and then its detail half.
    pub fn analyse(&mut self, lines: &Lines, values: &mut [f64]) {
        Level { bank: self, lines, values, is_inverse: false }.dispatch();
    }

    pub fn synthesise(&mut self, lines: &Lines, values: &mut [f64]) {
        Level { bank: self, lines, values, is_inverse: true }.dispatch();
    }
}

struct Level<'a> {
    bank: &'a mut FilterBank,
    lines: &'a Lines,
    values: &'a mut [f64],
    is_inverse: bool,
}

impl VectorLoop<f64> for Level<'_> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<f64>>(self) {
        let (&Lines { ref starts, stride, length }, taps) = (self.lines, &self.bank.taps[..]);
        let [before, after] =
            self.bank.buffers.each_mut().map(|buffer| &mut buffer[..LANES * (length + taps.len())]);
        for group in starts.chunks(LANES) {
            // The last line stands in for those that are missing from the last group.
            let group: [usize; LANES] = std::array::from_fn(|lane| group[lane.min(group.len() - 1)]);
            for (at, lanes) in before.as_chunks_mut::<LANES>().0[..length].iter_mut().enumerate() {
                *lanes = group.map(|start| self.values[start + at * stride]);
            }
            let (from, to) = (bytemuck::cast_slice_mut::<f64, V>(before), bytemuck::cast_slice_mut(after));
            if self.is_inverse {
                merge(taps, &from[..length], to)
            } else {
                split(taps, from, &mut to[..length])
            }
            for (at, lanes) in after.as_chunks::<LANES>().0[..length].iter().enumerate() {
                group.iter().zip(lanes).for_each(|(start, &value)| self.values[start + at * stride] = value);
            }
        }
    }
}

#[inline(always)]
fn split<V: Vector<f64>>(taps: &[[f64; 2]], line: &mut [V], halves: &mut [V]) {
    for at in 0..taps.len() {
        line[halves.len() + at] = line[at];
    }
    let (smooth, detail) = halves.split_at_mut(halves.len() / 2);
    for (pair, (smooth, detail)) in smooth.iter_mut().zip(detail).enumerate() {
        let mut sums = [V::splat(-0.0); 2];
        for (&[low, high], &x) in taps.iter().zip(&line[2 * pair..]) {
            sums = [sums[0] + V::splat(low) * x, sums[1] + V::splat(high) * x];
        }
        [*smooth, *detail] = sums;
    }
}

#[inline(always)]
fn merge<V: Vector<f64>>(taps: &[[f64; 2]], halves: &[V], line: &mut [V]) {
    line.fill(V::zeroed());
    let (smooth, detail) = halves.split_at(halves.len() / 2);
    for (pair, (&smooth, &detail)) in smooth.iter().zip(detail).enumerate() {
        for (x, &[low, high]) in line[2 * pair..].iter_mut().zip(taps) {
            *x = *x + (V::splat(low) * smooth + V::splat(high) * detail);
        }
    }
    for at in (0..taps.len()).rev() {
        line[at] = line[at] + line[halves.len() + at];
    }
}
