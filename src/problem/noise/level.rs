//! The noise's sd, for the kinds that have one.

use ndarray::ArrayD;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Plane;
use crate::config::{AUTO, Form::*, Key, NOISE_LEVEL, PerPlane, Request};
use crate::error::Result;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Level {
    /// Where a file of variances was given, it names that file.
    pub sigma: PerPlane,
    #[serde(skip_serializing_if = "Option::is_none")]
    variance: Option<Value>,
}

impl Level {
    pub const SIGMA: Key = Key::new("noise.sigma", &[AUTO, NOISE_LEVEL, File]).or("'auto'");
    pub const VARIANCE: Key = Key::new("noise.variance", &[Number(1e-64, 1e64, "a positive number"), File]);

    pub fn from_request(request: &Request<'_>) -> Result<Self> {
        let variance = request.value("noise.variance");
        if variance.is_some() && request.is_set("noise.sigma") {
            return Err(request
                .refuse("noise.variance", "both noise.sigma and noise.variance are given")
                .help("keep one of them"));
        }
        let file = ["noise.variance", "noise.sigma"].into_iter().find(|key| request.source(key).is_some());
        let number = request.get("noise.sigma").or(request.get("noise.variance").map(f64::sqrt));
        let sigma = file.and_then(|key| request.get(key)).map_or(PerPlane::or_auto(number), PerPlane::Map);
        Ok(Self { sigma, variance })
    }

    /// The sd of each of the plane's values.
    pub fn of(&self, plane: &Plane<'_>) -> ArrayD<f64> {
        plane.levels(self.sigma.of(plane.index))
    }

    pub fn standardise(&self, plane: &Plane<'_>, predicted: ArrayD<f64>) -> ArrayD<f64> {
        (&plane.observed - predicted) / self.of(plane)
    }
}

/// `scale` and `standardise`, for independent noise that is added to the prediction and has a field `level`.
macro_rules! scaled_by_level {
    () => {
        fn scale(&mut self, _: &super::Measured<'_>) -> super::Scale<'_> {
            super::Scale::Sd(&mut self.level)
        }

        fn standardise(
            &self,
            plane: &Plane<'_>,
            predicted: ndarray::ArrayD<f64>,
        ) -> Option<ndarray::ArrayD<f64>> {
            Some(self.level.standardise(plane, predicted))
        }
    };
}
pub(super) use scaled_by_level;
