//! The gradient of the Poisson likelihood, `Kᵀ(1 − y/μ)/gain` with `μ = Kx + background`.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2};

use ndarray::ArrayD;

use crate::model::term::{AnyOperator, Counts, Operator};
use crate::model::{ArrayMap, Blur};
use crate::numeric::{Aligned, Circulant, Real, fuse, narrow};

/// A feasible image can have a mean of zero. `y/μ` stops here, far beyond what a posterior reaches.
const LARGEST_RATIO: f64 = 1e6;
/// Stands for a value that was not measured. No count is negative.
const UNMEASURED: f64 = -1.0;

/// Through a blur, in the chain's own precision. Only the departure from the centre is convolved, so that the
/// rounding of a bright spot does not swamp the dark ground.
pub struct BlurredCounts<T: Real> {
    blur: Circulant<T>,
    centre: Aligned<T>,
    mean_at_centre: Aligned<T>,
    observed: Aligned<T>,
    gain: f64,
}

impl<T: Real> BlurredCounts<T> {
    pub fn new(counts: &Counts, blur: &Blur, centre: &ArrayD<f64>) -> Self {
        let centre = centre.mapv(|value| T::of(value).wide());
        Self {
            blur: Circulant::new(centre.shape(), blur.transfer()),
            mean_at_centre: Aligned::narrow(&(blur.forward(&centre) + counts.background)),
            centre: Aligned::narrow(&centre),
            observed: Aligned::narrow(&marked(counts)),
            gain: counts.gain,
        }
    }

    /// Writes the gradient, and returns the value.
    pub fn gradient(&mut self, x: &[T], gradient: &mut [T]) -> f64 {
        fuse([x, &self.centre], [gradient], |[x, centre], [offset]| {
            *offset = x - centre;
            []
        });
        self.blur.apply(gradient);
        let value = to_slopes(&self.observed, &self.mean_at_centre, self.gain, gradient);
        self.blur.apply_adjoint(gradient);
        value
    }
}

/// Through any operator.
pub struct GeneralCounts {
    operator: AnyOperator,
    background: Vec<f64>,
    observed: Vec<f64>,
    gain: f64,
    point: Vec<f64>,
    image: Vec<f64>,
}

impl GeneralCounts {
    pub fn new(counts: &Counts, operator: &AnyOperator) -> Self {
        Self {
            operator: operator.clone(),
            background: vec![counts.background; operator.output_len()],
            observed: marked(counts),
            gain: counts.gain,
            point: vec![0.0; operator.input_len()],
            image: vec![0.0; operator.output_len()],
        }
    }

    /// Writes the gradient, and returns the value.
    pub fn gradient<T: Real>(&mut self, x: &[T], gradient: &mut [T]) -> f64 {
        self.point.iter_mut().zip(x).for_each(|(to, from)| *to = from.wide());
        self.operator.forward(&self.point, &mut self.image);
        let value = to_slopes(&self.observed, &self.background, self.gain, &mut self.image);
        self.operator.adjoint(&self.image, &mut self.point);
        gradient.iter_mut().zip(&self.point).for_each(|(to, &from)| *to = T::of(from));
        value
    }
}

fn marked(counts: &Counts) -> Vec<f64> {
    narrow(counts.observed.iter().map(|y| if y.is_nan() { &UNMEASURED } else { y }))
}

/// Replaces each `z` by the likelihood's slope at `μ = base + z`, and returns `Σ (μ − y + y·ln(y/μ))/gain`.
fn to_slopes<T: Real>(observed: &[T], base: &[T], gain: f64, image: &mut [T]) -> f64 {
    let [one, per_photon, least_share, tiny] =
        [1.0, gain.recip(), LARGEST_RATIO.recip(), 1e-12 * gain].map(T::of);
    fuse([observed, base], [image], move |[y, base], [z]| {
        let mean = (base + *z).at_least(least_share * y).at_least(tiny);
        let ratio = y.at_least(T::ZERO) / mean;
        let weight = if y < T::ZERO { T::ZERO } else { per_photon };
        *z = weight * (one - ratio);
        [weight * mean * T::of(f64::from(deviance(ratio.wide() as f32)))]
    })[0]
}

/// `1 − q + q·ln q`, with no branch or table, so that it vectorises. Only the trace of the potential depends on it.
#[inline(always)]
fn deviance(q: f32) -> f32 {
    // With q = 2ᵉ·m and m between √½ and √2, ln q = e·ln 2 + 2·atanh((m − 1)/(m + 1)).
    let above = q.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits());
    let mantissa = f32::from_bits((above & ((1 << 23) - 1)).wrapping_add(FRAC_1_SQRT_2.to_bits()));
    let t = (mantissa - 1.0) / (mantissa + 1.0);
    let square = t * t;
    let series = 2.0 + square * (2.0 / 3.0 + square * (2.0 / 5.0 + square * (2.0 / 7.0)));
    (1.0 - q) + q * ((above as i32 >> 23) as f32 * LN_2 + t * series)
}
