//! Photon counts.
//!
//! `g(z) = Σ [μᵢ − yᵢ − yᵢ·ln(μᵢ/yᵢ)]/gain` with `μ = z + background`: the negative log-likelihood of
//! `y = gain·Poisson(μ/gain)`, less its minimum.

use std::sync::Arc;

use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use super::{Configured, Measured, NOT_COMPLEX, NoiseModel, Plane, Scale};
use crate::config::{Form::Number, Key, NOISE_LEVEL, Request};
use crate::error::Result;
use crate::kind::{Description, show_number};
use crate::model::Likelihood;
use crate::model::term::{Approximation, Counts, Function, Linear, Term};

/// A feasible image can round to a mean of zero or less. The logarithm stops at this share of the measurement.
const LEAST_RATIO: f64 = 1e-30;
/// The darkest values set the step, but for this share of them.
const DARKEST_SHARE: f64 = 0.02;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Poisson {
    gain: f64,
    background: f64,
}

impl Configured for Poisson {
    const KEYS: &[Key] = &[
        Key::new("noise.gain", &[NOISE_LEVEL]),
        Key::new("noise.background", &[Number(0.0, 1e32, "a number from 0")]),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Ok(Self {
            gain: request.get("noise.gain").unwrap_or(1.0),
            background: request.get("noise.background").unwrap_or(0.0),
        })
    }
}

impl NoiseModel for Poisson {
    fn likelihood(&self, plane: &Plane<'_>) -> Likelihood {
        plane.non_gaussian([&plane.observed], |linear, [y]| term(linear, &y, self.gain, self.background))
    }

    /// The sd that the counts have on average.
    fn scale(&mut self, observed: &ArrayD<f64>) -> Scale<'_> {
        let mut counts: Vec<f64> = observed.iter().copied().filter(|y| !y.is_nan()).collect();
        counts.sort_by(f64::total_cmp);
        Scale::Equivalent(
            (self.gain * (counts.iter().sum::<f64>() / counts.len() as f64).max(self.gain)).sqrt(),
        )
    }

    fn standardise(&self, plane: &Plane<'_>, predicted: ArrayD<f64>) -> Option<ArrayD<f64>> {
        let mean = predicted + self.background;
        Some((&plane.observed - &mean) / (mean * self.gain).sqrt())
    }

    fn describe(&self) -> Description {
        let [gain, background] = [self.gain, self.background].map(show_number);
        Description::new(
            "Σ_{i} [(Hx + c)_{i} − y_{i} log (Hx + c)_{i}] / g",
            format!("Poisson noise with gain g = {gain} and background c = {background}"),
        )
    }

    fn fault(&self, measured: &Measured<'_>) -> Option<(&'static str, &'static str)> {
        if measured.operator.is_complex() {
            Some(NOT_COMPLEX)
        } else if measured.data.observed.iter().any(|&y| y < 0.0) {
            Some((
                "the measurement has negative values, which counts cannot have",
                "give the data before any background was subtracted, with noise.background; or use Gaussian noise with noise.variance",
            ))
        } else {
            measured.operator.has_negative_weights(measured.data).then_some((
                "a negative weight in the PSF or the matrix, or a free intercept, could make a mean count negative",
                "set negative weights to 0, and give an intercept as a column of ones",
            ))
        }
    }

    /// A mean count cannot be negative, and only a bound on the unknown can ensure that.
    fn needs_positivity(&self) -> bool {
        true
    }
}

pub fn term(linear: Linear, observed: &[f64], gain: f64, background: f64) -> Term {
    let least = (background / gain).max(1.0);
    let mut counts: Vec<f64> =
        observed.iter().filter(|y| !y.is_nan()).map(|y| (y / gain).max(least)).collect();
    let typical = (counts.iter().map(|count| count.ln()).sum::<f64>() / counts.len() as f64).exp();
    let rank = (DARKEST_SHARE * counts.len() as f64) as usize;
    let darkest = *counts.select_nth_unstable_by(rank, f64::total_cmp).1;
    // A mean of `c` counts has the sd √c and the skewness 2/√c, so it is far from Gaussian only while `c` is small.
    let slope = (darkest * (1.0 + darkest / 50.0)).sqrt().recip() / gain;
    let target = Some(observed.iter().map(|y| y - background).collect());
    let approximation = Approximation { curvature: 1.0 / (typical * gain * gain), target, slope };
    let counts = Counts { observed: observed.into(), gain, background };
    let deviance = Deviance { observed: counts.observed.clone(), gain, background };
    Term { counts: Some(counts), ..Term::new(linear, deviance, approximation) }
}

#[derive(Clone)]
pub struct Deviance {
    /// NaN where nothing was measured.
    pub observed: Arc<[f64]>,
    pub gain: f64,
    pub background: f64,
}

impl Function for Deviance {
    fn value(&mut self, z: &[f64]) -> f64 {
        let deviance = |(z, &y): (&f64, &f64)| match z + self.background {
            mean if y > 0.0 => mean - y - y * (mean / y).max(LEAST_RATIO).ln(),
            mean if y == 0.0 => mean,
            _ => 0.0,
        };
        z.iter().zip(&*self.observed).map(deviance).sum::<f64>() / self.gain
    }

    /// The positive root of `μ² − bμ − ty = 0`, with `t = step/gain` and `b = z + background − t`.
    fn prox(&mut self, z: &mut [f64], step: f64) {
        let t = step / self.gain;
        for (z, y) in z.iter_mut().zip(&*self.observed).filter(|(_, y)| !y.is_nan()) {
            let b = *z + self.background - t;
            let root = (b * b + 4.0 * t * y).sqrt();
            // The second form does not cancel.
            *z = if b >= 0.0 { (b + root) / 2.0 } else { 2.0 * t * y / (root - b) } - self.background;
        }
    }
}
