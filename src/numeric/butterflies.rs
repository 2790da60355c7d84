//! Complex FFTs of a vector's worth of sequences at once, in place.
//!
//! The forward transform decimates in frequency and the inverse in time. Neither sorts: between them the
//! frequencies lie in the order of [`positions`], which costs a filter nothing.

use std::f64::consts::TAU;

use super::parts::add;
use super::small_dft::{Cell, Twiddles, butterfly, entering, leaving, two, two_turned};
use super::{Real, Vector, VectorLoop};

/// A pass costs in proportion to its radix. Beyond this a general FFT is faster.
const LARGEST_PRIME: usize = 199;
/// So many cells stay in the first-level cache through all their passes.
const CACHED_CELLS: usize = 256;

/// The passes of one axis, or `None` for a length with too large a prime factor.
pub fn radices(len: usize) -> Option<Vec<usize>> {
    let twos = len.trailing_zeros() as usize;
    let (mut radices, mut rest) = (Vec::new(), len >> twos);
    for radix in (3..=LARGEST_PRIME).step_by(2) {
        while rest.is_multiple_of(radix) {
            radices.push(radix);
            rest /= radix;
        }
    }
    // Radix 8 needs more registers than there are, except in the last pass, which has no twiddles.
    let eights = match twos {
        0..=2 | 4 => 0,
        _ => 2 - twos % 2,
    };
    radices.extend(std::iter::repeat_n(2, usize::from(twos == 1)));
    radices.extend(std::iter::repeat_n(4, (twos - 3 * eights) / 2));
    radices.extend(std::iter::repeat_n(8, eights));
    (rest == 1).then_some(radices)
}

/// Where each frequency lies after the forward passes.
pub fn positions(radices: &[usize]) -> Vec<usize> {
    let position = |frequency: usize| {
        radices.iter().fold((0, frequency), |(at, rest), radix| (at * radix + rest % radix, rest / radix)).0
    };
    (0..radices.iter().product()).map(position).collect()
}

/// The same for the frequencies of a grid, in row-major order.
pub fn grid_positions(axes: &[Vec<usize>]) -> Vec<usize> {
    axes.iter().fold(vec![0], |cells, radices| {
        let positions = &positions(radices);
        cells.iter().flat_map(|cell| positions.iter().map(move |at| cell * positions.len() + at)).collect()
    })
}

/// Splits each block of `radix·span·inner` cells into `radix` blocks, which later passes transform apart.
struct Pass<T> {
    radix: usize,
    span: usize,
    /// The cells of all later axes.
    inner: usize,
    /// `exp(−2πi·jk/(radix·span))`, for each `j` below `span` and `k` from 1.
    twiddles: Vec<[T; 2]>,
    /// `exp(−2πi·k/radix)`.
    roots: Vec<[T; 2]>,
    /// For a large prime: the roots `jk` and `j(k + 1)`, for each odd `k` and then each `j`, up to half the radix.
    factors: Vec<[[T; 2]; 2]>,
}

/// The transform of a row-major grid of cells along all its axes.
pub struct Butterflies<T> {
    passes: Vec<Pass<T>>,
}

/// Which halves of a round trip are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Way {
    Forward,
    Inverse,
    Both,
}

/// Is given a stretch of a spectrum, and the number of cells before it. It returns terms to be summed.
pub type Visit<'a, T> = dyn Fn(usize, &mut [T]) -> [f64; 2] + Sync + 'a;

impl<T: Real> Butterflies<T> {
    /// `axes` holds each axis's [`radices`].
    pub fn new(axes: &[Vec<usize>]) -> Self {
        let root = |turns: usize, of: usize| {
            let (sin, cos) = (-TAU * turns as f64 / of as f64).sin_cos();
            [T::of(cos), T::of(sin)]
        };
        let mut passes = Vec::new();
        for (axis, radices) in axes.iter().enumerate() {
            let inner = axes[axis + 1..].iter().flatten().product();
            for (done, &radix) in radices.iter().enumerate() {
                let span: usize = radices[done + 1..].iter().product();
                let twiddles = (0..span).flat_map(|j| (1..radix).map(move |k| root(j * k, radix * span)));
                let roots = (0..radix).map(|k| root(k, radix)).collect();
                let of_outputs =
                    |k| (1..=radix / 2).map(move |j| [k, k + 1].map(|k| root(j * k % radix, radix)));
                let factors = (1..=radix / 2).step_by(2).flat_map(of_outputs).collect();
                passes.push(Pass { radix, span, inner, twiddles: twiddles.collect(), roots, factors });
            }
        }
        Self { passes }
    }

    /// Transforms an aligned grid without normalising it, and visits its spectrum while that is in the cache.
    pub fn transform(&self, grid: &mut [T], way: Way, visit: &Visit<'_, T>) -> [f64; 2] {
        descend(&self.passes, grid, 0, way, visit)
    }
}

/// Depth first, so that a block is done with once it has come into a cache.
fn descend<T: Real>(
    passes: &[Pass<T>],
    block: &mut [T],
    at: usize,
    way: Way,
    visit: &Visit<'_, T>,
) -> [f64; 2] {
    let cells = block.len() / (2 * T::LANES);
    let (now, later) = passes.split_at(if cells <= CACHED_CELLS { passes.len() } else { 1 });
    if way != Way::Inverse {
        now.iter().for_each(|pass| Run::<T, false> { pass, block }.dispatch());
    }
    let sums = if later.is_empty() {
        visit(at, block)
    } else {
        let parts =
            block.chunks_exact_mut(block.len() / now[0].radix).zip((at..).step_by(cells / now[0].radix));
        parts.map(|(part, at)| descend(later, part, at, way, visit)).fold([0.0; 2], add)
    };
    if way != Way::Forward {
        now.iter().rev().for_each(|pass| Run::<T, true> { pass, block }.dispatch());
    }
    sums
}

struct Run<'a, T, const INVERSE: bool> {
    pass: &'a Pass<T>,
    block: &'a mut [T],
}

impl<T: Real, const INVERSE: bool> VectorLoop<T> for Run<'_, T, INVERSE> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let cells: &mut [Cell<V>] = bytemuck::cast_slice_mut(self.block);
        match self.pass.radix {
            2 => self.pass.apply::<V, 2, INVERSE>(cells),
            3 => self.pass.apply::<V, 3, INVERSE>(cells),
            4 => self.pass.apply::<V, 4, INVERSE>(cells),
            5 => self.pass.apply::<V, 5, INVERSE>(cells),
            7 => self.pass.apply::<V, 7, INVERSE>(cells),
            8 => self.pass.apply::<V, 8, INVERSE>(cells),
            _ => self.pass.apply_prime::<V, INVERSE>(cells),
        }
    }
}

impl<T: Real> Pass<T> {
    /// The odd case of [`butterfly`], as loops.
    #[inline(always)]
    fn apply_prime<V: Vector<T>, const INVERSE: bool>(&self, cells: &mut [Cell<V>]) {
        let (radix, stride) = (self.radix, self.span * self.inner);
        let pairs = &mut [[[V::zeroed(); 2]; 2]; LARGEST_PRIME / 2][..radix / 2];
        for block in cells.chunks_exact_mut(radix * stride) {
            for first in 0..stride {
                let twiddles = Some(&self.twiddles[first / self.inner * (radix - 1)..]);
                let x0 = entering::<T, V, INVERSE>(block[first], 0, None);
                let mut y0 = x0;
                for (pair, j) in pairs.iter_mut().zip(1..) {
                    *pair = two(
                        entering::<T, V, INVERSE>(block[first + j * stride], j, twiddles),
                        entering::<T, V, INVERSE>(block[first + (radix - j) * stride], radix - j, twiddles),
                    );
                    y0 = two(y0, pair[0])[0];
                }
                block[first] = leaving::<T, V, INVERSE>(y0, 0, None);
                // Two outputs at a time share their loads, and give the processor eight sums to overlap.
                for (factors, k) in self.factors.chunks_exact(pairs.len()).zip((1..).step_by(2)) {
                    let (mut even, mut odd) = ([x0; 2], [[V::zeroed(); 2]; 2]);
                    for ([sum, difference], factors) in pairs.iter().zip(factors) {
                        for ((even, odd), [cos, sin]) in even.iter_mut().zip(&mut odd).zip(factors) {
                            let (cos, sin) = (V::splat(*cos), V::splat(*sin));
                            *even = [sum[0].mul_add(cos, even[0]), sum[1].mul_add(cos, even[1])];
                            *odd = [difference[0].mul_add(sin, odd[0]), difference[1].mul_add(sin, odd[1])];
                        }
                    }
                    for (at, k) in [(0, k), (1, k + 1)] {
                        if k <= radix / 2 {
                            let [high, low] = two_turned(even[at], odd[at]);
                            block[first + (radix - k) * stride] =
                                leaving::<T, V, INVERSE>(high, radix - k, twiddles);
                            block[first + k * stride] = leaving::<T, V, INVERSE>(low, k, twiddles);
                        }
                    }
                }
            }
        }
    }

    #[inline(always)]
    #[allow(unsafe_code)]
    fn apply<V: Vector<T>, const RADIX: usize, const INVERSE: bool>(&self, cells: &mut [Cell<V>]) {
        let Self { span, inner, .. } = *self;
        let roots = *self.roots.first_chunk::<RADIX>().expect("a root for each input");
        let stride = span * inner;
        assert!(self.twiddles.len() == span * (RADIX - 1) && stride > 0);
        // SAFETY, for all three loops: `first` is below `stride`, and a block has `RADIX·stride` cells.
        // Checking each index would cost a sixth of the time.
        if stride == 1 {
            for block in cells.as_chunks_mut::<RADIX>().0 {
                unsafe { turn::<T, V, RADIX, INVERSE>(block, 0, 1, None, &roots) };
            }
            return;
        }
        for block in cells.chunks_exact_mut(RADIX * stride) {
            let twiddles = self.twiddles.chunks_exact(RADIX - 1).enumerate();
            if inner == 1 {
                for (first, twiddles) in twiddles {
                    unsafe { turn::<T, V, RADIX, INVERSE>(block, first, stride, Some(twiddles), &roots) };
                }
                continue;
            }
            for (j, twiddles) in twiddles {
                for first in j * inner..(j + 1) * inner {
                    unsafe { turn::<T, V, RADIX, INVERSE>(block, first, stride, Some(twiddles), &roots) };
                }
            }
        }
    }
}

/// One butterfly with its twiddles.
///
/// # Safety
/// The block must hold the cell `first + (RADIX − 1)·stride`.
#[inline(always)]
#[allow(unsafe_code)]
unsafe fn turn<T: Real, V: Vector<T>, const RADIX: usize, const INVERSE: bool>(
    block: &mut [Cell<V>],
    first: usize,
    stride: usize,
    twiddles: Twiddles<'_, T>,
    roots: &[[T; 2]; RADIX],
) {
    let first = unsafe { block.as_mut_ptr().add(first) };
    let mut x = [[V::zeroed(); 2]; RADIX];
    for (k, x) in x.iter_mut().enumerate() {
        *x = entering::<T, V, INVERSE>(unsafe { *first.add(k * stride) }, k, twiddles);
    }
    for (k, y) in butterfly(x, roots).into_iter().enumerate() {
        unsafe { *first.add(k * stride) = leaving::<T, V, INVERSE>(y, k, twiddles) };
    }
}
