//! Laplace noise: `√2·Σ|Hx − y|/σ`, where `σ` is the noise's sd.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use super::level::scaled_by_level;
use super::{Configured, Level, NoiseModel, Plane};
use crate::config::{Key, Request};
use crate::error::Result;
use crate::kind::Description;
use crate::model::Likelihood;
use crate::model::functions::Absolute;
use crate::model::likelihood::{inverse_levels, or_zero};
use crate::model::term::{Approximation, Linear, Term};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Laplace {
    #[serde(flatten)]
    level: Level,
}

impl Configured for Laplace {
    const KEYS: &[Key] = &[Level::SIGMA, Level::VARIANCE];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Level::from_request(request).map(|level| Self { level })
    }
}

impl NoiseModel for Laplace {
    fn likelihood(&self, plane: &Plane<'_>) -> Likelihood {
        plane.non_gaussian([&plane.observed, &self.level.of(plane)], |linear, [y, sigma]| {
            term(linear, &y, &sigma)
        })
    }

    scaled_by_level!();

    fn describe(&self) -> Description {
        Description::new(
            "√2 ‖(Hx − y) / σ‖_{1}",
            format!("independent Laplace noise of standard deviation {}", self.level.sigma.in_words("σ")),
        )
    }

    fn log_density(&self, z: f64) -> Option<f64> {
        Some(-SQRT_2 * z.abs())
    }
}

pub fn term(linear: Linear, observed: &[f64], sigma: &[f64]) -> Term {
    let weights = inverse_levels(observed, sigma, SQRT_2);
    let squares = || weights.iter().filter(|&&weight| weight > 0.0).map(|weight| weight * weight);
    let mean_square = squares().sum::<f64>() / squares().count() as f64;
    let slope = (squares().map(|square| square * square).sum::<f64>() / squares().sum::<f64>()).sqrt();
    let approximation = Approximation {
        curvature: mean_square / 2.0,
        target: Some(observed.into()),
        slope: slope * linear.blunting(),
    };
    Term::new(
        linear,
        Absolute { weights, centres: observed.iter().copied().map(or_zero).collect() },
        approximation,
    )
}
