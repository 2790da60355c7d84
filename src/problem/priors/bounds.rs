//! Bounds on every value of the unknown.

use serde::{Deserialize, Serialize};

use super::{Configured, Measured, PriorKind};
use crate::config::{Form::*, Key, Request};
use crate::error::Result;
use crate::kind::{Description, show_number};
use crate::model::{Bounds, Domain, Prior};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lower: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    upper: Option<f64>,
}

impl Configured for Limits {
    const KEYS: &[Key] = &[
        Key::new("prior.lower", &[Number(-1e32, 1e32, "a finite number"), Word("none")]),
        Key::new("prior.upper", &[Number(-1e32, 1e32, "a finite number")]),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Ok(Self { lower: request.get("prior.lower"), upper: request.get("prior.upper") })
    }
}

impl Limits {
    pub fn get(&self) -> Bounds {
        Bounds { lower: self.lower.unwrap_or(f64::NEG_INFINITY), upper: self.upper.unwrap_or(f64::INFINITY) }
    }

    pub fn require_positivity(&mut self, request: &Request<'_>) -> Result<()> {
        if *self.lower.get_or_insert(0.0) < 0.0 {
            return Err(request
                .refuse("prior.lower", "Poisson noise needs an unknown that is not negative")
                .help("remove prior.lower, or give 0 or more"));
        }
        Ok(())
    }
}

impl PriorKind for Limits {
    fn add_to(&self, prior: &mut Prior, _: usize, _: &Domain) {
        prior.bounds = self.get();
    }

    fn describe(&self) -> Vec<Description> {
        let describe = |(bound, formula, words): (Option<f64>, _, _)| {
            let words = format!("{words} = {})", show_number(bound?));
            Some(
                Description::new(formula, words)
                    .noting("ι is 0 where its condition holds, and infinite elsewhere."),
            )
        };
        [(self.lower, "ι(x ≥ a)", "a lower bound (a"), (self.upper, "ι(x ≤ b)", "an upper bound (b")]
            .into_iter()
            .filter_map(describe)
            .collect()
    }

    fn check(&self, request: &Request<'_>, _: &Measured<'_>) -> Result<()> {
        let Bounds { lower, upper } = self.get();
        if lower >= upper {
            return Err(request
                .refuse(
                    "prior.upper",
                    format!("the upper bound {upper} is not above the lower bound {lower}"),
                )
                .help("swap or widen them"));
        }
        Ok(())
    }
}
