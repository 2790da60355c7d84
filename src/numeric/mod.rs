//! FFT plans, SIMD loops and Gaussian noise.

mod circulant;
mod fft;
mod fuse;
mod neighbours;
mod noise;
mod real;
pub mod spectrum;

pub use circulant::Circulant;
pub use fft::Fft;
pub use fuse::{accumulate, dot, fuse};
pub use neighbours::{LONGEST_RUN, Neighbours, Side};
pub use noise::{Noise, Stream};
pub use real::{Field, Real, narrow};

/// The Euclidean norm.
pub fn norm<'a>(values: impl IntoIterator<Item = &'a f64>) -> f64 {
    values.into_iter().map(|v| v * v).sum::<f64>().sqrt()
}

/// The smallest and the largest finite value, if there is one.
pub fn finite_range<'a>(values: impl IntoIterator<Item = &'a f64>) -> Option<(f64, f64)> {
    let finite = values.into_iter().filter(|v| v.is_finite());
    finite.map(|&v| (v, v)).reduce(|(low, high), (v, _)| (low.min(v), high.max(v)))
}
