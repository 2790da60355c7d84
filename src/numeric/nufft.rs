//! The non-uniform FFT: `y(k) = Σ x(r)·exp(−2πi k·r)` at any frequencies `k`, with `r` counted from the index size/2.
//!
//! The image is divided by the transform of a narrow kernel, and transformed on a grid of twice its size. The kernel then
//! interpolates that spectrum. It is the exponential of a semicircle (Barnett, Magland and af Klinteberg, 2019).

use std::array;
use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{ArrayD, Dimension, indices};
use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::spectrum;

/// The kernel covers so many points of the fine grid along each axis, which gives about seven digits.
const WIDTH: usize = 8;
/// The authors' choice for a grid of twice the size.
const STEEPNESS: f64 = 2.3 * WIDTH as f64;
/// The kernel's transform is a midpoint sum over so many points of one half.
const NODES: usize = 32;
const DENSITY_ROUNDS: usize = 12;

/// For images with two axes or three.
pub struct Nufft {
    shape: Vec<usize>,
    fine: Vec<usize>,
    /// In cycles for each pixel, with one value for each sample and axis.
    frequencies: Vec<f64>,
    /// For each sample and axis. The fine spectrum has the first axis last, which saves a transpose, and so do these.
    taps: Vec<Taps>,
    /// For each axis and pixel: its place on the fine grid, and 1 over the kernel's transform.
    corrections: Vec<Vec<(usize, f64)>>,
    /// Forward and inverse.
    plans: Vec<[Arc<dyn Fft<f64>>; 2]>,
}

struct Taps {
    first: usize,
    weights: [f64; WIDTH],
}

/// The scratch space of one [`Nufft`].
pub struct Workspace {
    spectrum: Vec<Complex64>,
    lines: Vec<Complex64>,
    scratch: Vec<Complex64>,
}

/// `offset` is in points of the fine grid.
fn kernel(offset: f64) -> f64 {
    let across = 2.0 * offset / WIDTH as f64;
    (STEEPNESS * ((1.0 - across * across).max(0.0).sqrt() - 1.0)).exp()
}

fn kernel_transform(frequency: f64) -> f64 {
    let step = (WIDTH / 2) as f64 / NODES as f64;
    let offsets = (0..NODES).map(|node| (node as f64 + 0.5) * step);
    2.0 * step * offsets.map(|offset| kernel(offset) * (TAU * frequency * offset).cos()).sum::<f64>()
}

/// At least twice the length, in whole vectors, with no prime factor above 5.
fn doubled(len: usize) -> usize {
    let mut padded = (2 * len.max(WIDTH)).next_multiple_of(8);
    let without = |mut rest: usize, prime: usize| {
        while rest.is_multiple_of(prime) {
            rest /= prime;
        }
        rest
    };
    while [2, 3, 5].into_iter().fold(padded, without) > 1 {
        padded += 8;
    }
    padded
}

impl Taps {
    fn new(frequency: f64, len: usize) -> Self {
        let place = frequency * len as f64;
        let first = (place - (WIDTH / 2) as f64).ceil();
        let weights = array::from_fn(|tap| kernel(first + tap as f64 - place));
        Self { first: first.rem_euclid(len as f64) as usize, weights }
    }

    /// Most samples' taps do not wrap round, and then need no indices.
    #[inline(always)]
    fn gather(&self, row: &[Complex64]) -> Complex64 {
        match row[self.first..].first_chunk::<WIDTH>() {
            Some(near) => near.iter().zip(self.weights).map(|(value, tap)| value * tap).sum(),
            None => self.each(row.len()).iter().map(|&(at, tap)| row[at] * tap).sum(),
        }
    }

    #[inline(always)]
    fn spread(&self, value: Complex64, row: &mut [Complex64]) {
        match row[self.first..].first_chunk_mut::<WIDTH>() {
            Some(near) => near.iter_mut().zip(self.weights).for_each(|(sum, tap)| *sum += value * tap),
            None => self.each(row.len()).iter().for_each(|&(at, tap)| row[at] += value * tap),
        }
    }

    #[inline(always)]
    fn each(&self, len: usize) -> [(usize, f64); WIDTH] {
        array::from_fn(|tap| {
            let at = self.first + tap;
            (if at < len { at } else { at - len }, self.weights[tap])
        })
    }
}

impl Nufft {
    /// `frequencies` has a value for each axis of the first sample, then of the second, and so on.
    pub fn new(shape: &[usize], frequencies: &[f64]) -> Self {
        assert!(matches!(shape.len(), 2 | 3), "an image has two axes or three");
        let (rank, mut planner) = (shape.len(), FftPlanner::new());
        let fine: Vec<usize> = shape.iter().map(|&len| doubled(len)).collect();
        let mut taps = Vec::with_capacity(frequencies.len());
        for k in frequencies.chunks_exact(rank) {
            taps.extend((1..=rank).map(|axis| Taps::new(k[axis % rank], fine[axis % rank])));
        }
        let corrections = shape.iter().zip(&fine).map(|(&len, &padded)| {
            let of_pixel = |at: usize| {
                let from_middle = at as f64 - (len / 2) as f64;
                ((at + padded - len / 2) % padded, kernel_transform(from_middle / padded as f64).recip())
            };
            (0..len).map(of_pixel).collect()
        });
        Self {
            shape: shape.to_vec(),
            frequencies: frequencies.to_vec(),
            taps,
            corrections: corrections.collect(),
            plans: fine
                .iter()
                .map(|&len| [planner.plan_fft_forward(len), planner.plan_fft_inverse(len)])
                .collect(),
            fine,
        }
    }

    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    pub fn pixels(&self) -> usize {
        self.shape.iter().product()
    }

    pub fn samples(&self) -> usize {
        self.taps.len() / self.shape.len()
    }

    pub fn workspace(&self) -> Workspace {
        let zeros = |len| vec![Complex64::ZERO; len];
        let scratch = self.plans.iter().flatten().map(|plan| plan.get_inplace_scratch_len()).max();
        let points: usize = self.fine.iter().product();
        Workspace {
            spectrum: zeros(points),
            lines: zeros(points / self.fine[0] * self.shape[0]),
            scratch: zeros(scratch.unwrap_or(0)),
        }
    }

    /// Each pass pads and transforms the last axis, and moves it to the front. So lines of zeros are never transformed.
    pub fn forward(&self, image: impl Iterator<Item = Complex64>, work: &mut Workspace) {
        let Workspace { spectrum, lines, scratch } = work;
        lines.iter_mut().zip(image).for_each(|(to, from)| *to = from);
        let mut size = self.pixels();
        for axis in (0..self.shape.len()).rev() {
            let (len, padded) = (self.shape[axis], self.fine[axis]);
            for (line, out) in lines[..size].chunks_exact(len).zip(spectrum.chunks_exact_mut(padded)) {
                out.fill(Complex64::ZERO);
                line.iter()
                    .zip(&self.corrections[axis])
                    .for_each(|(value, &(at, gain))| out[at] = value * gain);
                self.plans[axis][0].process_with_scratch(out, scratch);
            }
            size = size / len * padded;
            if axis > 0 {
                transpose::transpose(&spectrum[..size], &mut lines[..size], padded, size / padded);
            }
        }
    }

    /// The samples of the spectrum that [`Nufft::forward`] has left.
    pub fn gather<'a>(&'a self, work: &'a Workspace) -> impl Iterator<Item = Complex64> + 'a {
        self.taps.chunks_exact(self.shape.len()).map(|taps| {
            let (mut sum, along) = (Complex64::ZERO, &taps[taps.len() - 1]);
            self.each_row(taps, |start, weight| {
                let row = &work.spectrum[start..][..self.fine[0]];
                sum += along.gather(row) * weight;
            });
            sum
        })
    }

    fn spread(&self, samples: impl Iterator<Item = Complex64>, work: &mut Workspace) {
        work.spectrum.fill(Complex64::ZERO);
        for (taps, value) in self.taps.chunks_exact(self.shape.len()).zip(samples) {
            self.each_row(taps, |start, weight| {
                taps[taps.len() - 1].spread(value * weight, &mut work.spectrum[start..][..self.fine[0]]);
            });
        }
    }

    /// Visits the start and the weight of each row of the fine spectrum that a sample touches.
    fn each_row(&self, taps: &[Taps], mut visit: impl FnMut(usize, f64)) {
        for (row, weight) in taps[0].each(self.fine[1]) {
            if let [_, inner, _] = taps {
                for (at, tap) in inner.each(self.fine[2]) {
                    visit((row * self.fine[2] + at) * self.fine[0], weight * tap);
                }
            } else {
                visit(row * self.fine[0], weight);
            }
        }
    }

    /// The image `Σ v(k)·exp(2πi k·r)`.
    pub fn adjoint<'a>(
        &self,
        samples: impl Iterator<Item = Complex64>,
        work: &'a mut Workspace,
    ) -> &'a [Complex64] {
        self.spread(samples, work);
        let Workspace { spectrum, lines, scratch } = work;
        let mut size = spectrum.len();
        for axis in 0..self.shape.len() {
            let (len, padded) = (self.shape[axis], self.fine[axis]);
            if axis > 0 {
                transpose::transpose(&lines[..size], &mut spectrum[..size], size / padded, padded);
            }
            for (line, out) in spectrum[..size].chunks_exact_mut(padded).zip(lines.chunks_exact_mut(len)) {
                self.plans[axis][1].process_with_scratch(line, scratch);
                out.iter_mut()
                    .zip(&self.corrections[axis])
                    .for_each(|(out, &(at, gain))| *out = line[at] * gain);
            }
            size = size / padded * len;
        }
        &lines[..size]
    }

    /// `AᴴWA` is a convolution with `t(r) = Σ w(k)·exp(2πi k·r)`. This is its transfer function on a grid so large that
    /// nothing wraps round, divided by that grid's size. A real image needs only the real part of `t`.
    pub fn normal_spectrum(&self, weights: &[f64], is_real: bool) -> ArrayD<f64> {
        let (rank, mut work) = (self.shape.len(), self.workspace());
        let (last, half) = (self.shape[rank - 1], spectrum::half_shape(&self.fine));
        // As t(−r) is the conjugate of t(r), the last axis needs no negative lags. The others' come in a block of their own.
        let mut lags = vec![Complex64::ZERO; half.iter().product()];
        for block in 0..1_usize << (rank - 1) {
            let back = |axis: usize| (block >> axis & 1) * self.shape[axis];
            let shift = |axis: usize| (self.shape[axis] / 2) as f64 - back(axis) as f64;
            let shifted = self.frequencies.chunks_exact(rank).zip(weights).map(|(k, weight)| {
                Complex64::cis(TAU * (0..rank).map(|axis| k[axis] * shift(axis)).sum::<f64>()) * weight
            });
            let rows = self.adjoint(shifted, &mut work).chunks_exact(last);
            for (index, row) in indices(&self.shape[..rank - 1]).into_iter().zip(rows) {
                let start = index.slice().iter().enumerate().fold(0, |flat, (axis, at)| {
                    flat * half[axis] + (at + half[axis] - back(axis)) % half[axis]
                });
                for (lag, value) in lags[start * half[rank - 1]..].iter_mut().zip(row) {
                    *lag = if is_real { value.re.into() } else { value.conj() };
                }
            }
        }
        spectrum::inverse(ArrayD::from_shape_vec(half, lags).expect("one value for each lag"), &self.fine)
    }

    /// How many of the image's own frequencies each sample stands for. It is 1 on a full Cartesian grid.
    ///
    /// Pipe and Menon (1999): each weight is divided, again and again, by the smoothed sum of the weights round it.
    pub fn areas(&self) -> Vec<f64> {
        let of_axis =
            |(&len, &padded): (&usize, &usize)| kernel_transform(0.0).powi(2) * len as f64 / padded as f64;
        let when_full: f64 = self.shape.iter().zip(&self.fine).map(of_axis).product();
        let (mut areas, mut work) = (vec![1.0; self.samples()], self.workspace());
        for _ in 0..DENSITY_ROUNDS {
            self.spread(areas.iter().map(Complex64::from), &mut work);
            areas.iter_mut().zip(self.gather(&work)).for_each(|(area, sum)| *area *= when_full / sum.re);
        }
        areas
    }
}
