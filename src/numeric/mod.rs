//! FFT plans, SIMD loops and Gaussian noise.

mod aligned;
#[cfg(target_arch = "x86_64")]
mod avx;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod butterflies;
mod circulant;
mod coil_normal;
mod edges;
mod experts;
mod fft;
mod filter;
mod filter_bank;
mod fuse;
mod krylov;
mod margins;
mod moments;
mod neighbours;
mod nufft;
mod pairs;
mod parts;
mod projector;
mod real;
mod rng;
mod row_transform;
mod small_dft;
pub mod spectrum;
mod stencil;
mod tiled_blur;
mod toeplitz;
mod transposed;
mod variation;
mod vector;
mod widening;

pub use aligned::Aligned;
pub use circulant::Circulant;
pub use coil_normal::CoilNormal;
pub use edges::{Divergence, Edges, Rule, Terms};
pub use experts::{Bank, Experts, Sites};
pub use fft::Fft;
pub use filter::Filter;
pub use filter_bank::{FilterBank, Lines};
pub use fuse::{add_multiple, dot, fuse};
pub use krylov::{System, conjugate_gradients, power_method};
pub use margins::Margins;
pub use moments::{accumulate, offsets};
pub use neighbours::{Neighbours, Side};
pub use nufft::{Nufft, Workspace};
pub use pairs::{PairInputs, PairLimits, advance_pairs};
pub use parts::{PART, Strips, both, in_parts, with_spare_threads};
pub use projector::{Fan, Geometry, Projector};
pub use real::{Real, mul_add, narrow};
pub use rng::{Rng, Stream};
pub use small_dft::Cell;
pub use tiled_blur::{Span, Tile, TiledBlur};
pub use toeplitz::Toeplitz;
pub use transposed::transpose_rows;
pub use variation::{Variation, signed};
pub use vector::{Lanes, Sums, Vector, VectorLoop, WideLoop, batches, unaligned, unaligned_mut};
pub use widening::{add_scaled, round, widen};

/// The Euclidean norm.
pub fn norm<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().map(|v| v * v).sum::<f64>().sqrt()
}

/// The largest magnitude.
pub fn peak<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().fold(0.0, |peak, value| value.abs().max(peak))
}

/// The median of `|N(0, 1)|`.
pub const MEDIAN_SIZE: f64 = 0.6745;

/// The value that has this share of the values below it, not counting NaN. It is NaN where there are no others.
pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    let Some(last) = values.len().checked_sub(1) else { return f64::NAN };
    let rank = ((share * values.len() as f64) as usize).min(last);
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// Of an even number of values, it is the upper of the middle two.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    quantile(values, 0.5)
}

/// The smallest and the largest finite value, if there is one.
pub fn finite_range<'a>(values: impl IntoIterator<Item = &'a f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|v| v.is_finite());
    finite.map(|&v| (v, v)).reduce(|(low, high), (v, _)| (low.min(v), high.max(v)))
}
