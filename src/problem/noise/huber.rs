//! Huber noise, which is Gaussian near zero and has Laplace tails: `Σ h((Hx − y)/σ)`.
//!
//! `h(r)` is `r²/2` up to `|r| = k`, and `k·|r| − k²/2` beyond. So `σ` is the sd of the values that are no outliers.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::level::scaled_by_level;
use super::{Configured, Level, NoiseModel, Plane};
use crate::config::Form;
use crate::config::{Key, Request};
use crate::error::Result;
use crate::kind::Description;
use crate::kind::show_number;
use crate::model::Likelihood;
use crate::model::likelihood::{inverse_levels, or_zero};
use crate::model::term::{Approximation, Function, Term};
use crate::numeric::{Real, fuse};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Huber {
    #[serde(flatten)]
    level: Level,
    threshold: f64,
}

impl Configured for Huber {
    const KEYS: &[Key] = &[
        Level::SIGMA,
        Level::VARIANCE,
        Key::new("noise.threshold", &[Form::Number(1e-3, 1e3, "a number from 0.001 to 1000")]).or("1.345"),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Ok(Self { level: Level::from_request(request)?, threshold: request.require("noise.threshold")? })
    }
}

impl NoiseModel for Huber {
    fn likelihood(&self, plane: &Plane<'_>) -> Likelihood {
        plane.non_gaussian([&plane.observed, &self.level.of(plane)], |linear, [observed, sigma]| {
            let (weights, k) = (inverse_levels(&observed, &sigma, 1.0), self.threshold);
            let measured = || weights.iter().filter(|&&weight| weight > 0.0);
            let mean_square =
                measured().map(|weight| weight * weight).sum::<f64>() / measured().count() as f64;
            // The curvature is 1/σ² within the threshold and 0 beyond, and about this share of the noise lies within.
            let curvature = mean_square * (-k * k).exp_m1().abs();
            // It is never sharper than its own Laplace tails, and has no kink where they begin.
            let slope = mean_square.sqrt() * k.min(1.0) * linear.blunting();
            let loss =
                Loss { centres: observed.iter().copied().map(or_zero).collect(), weights, threshold: k };
            Term::new(linear, loss, Approximation { curvature, target: Some(observed.into()), slope })
        })
    }

    scaled_by_level!();

    fn describe(&self) -> Description {
        Description::new(
            "Σ_{i} h((Hx − y)_{i} / σ)",
            format!(
                "independent Huber noise of scale {} and threshold k = {}",
                self.level.sigma.in_words("σ"),
                show_number(self.threshold)
            ),
        )
        .noting("h(r) is r²/2 up to |r| = k, and k |r| − k²/2 beyond.")
    }

    fn log_density(&self, z: f64) -> Option<f64> {
        Some(-huber(z, self.threshold))
    }
}

#[inline(always)]
fn huber(residual: f64, threshold: f64) -> f64 {
    let within = residual.clip(threshold);
    within * (residual - within / 2.0)
}

/// `Σ h(wᵢ·(zᵢ − cᵢ))`.
#[derive(Clone)]
pub struct Loss {
    pub weights: Arc<[f64]>,
    pub centres: Arc<[f64]>,
    pub threshold: f64,
}

impl Function for Loss {
    fn value(&mut self, z: &[f64]) -> f64 {
        let k = self.threshold;
        fuse([z, &self.weights, &self.centres], [], move |[z, w, centre], []| [huber(w * (z - centre), k)])[0]
    }

    /// It moves `z` by `step` times the gradient at the prox, where the residual has shrunk by `1 + step·w²`.
    fn prox(&mut self, z: &mut [f64], step: f64) {
        let k = self.threshold;
        fuse([&self.weights, &self.centres], [z], move |[w, centre], [z]| {
            *z -= step * w * (w * (*z - centre) / (1.0 + step * w * w)).clip(k);
            []
        });
    }
}
