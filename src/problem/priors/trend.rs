//! Trend filtering: `trend·Σ|D²x|`, the absolute second differences along each axis.

use serde::{Deserialize, Serialize};

use super::{Configured, DIFFERENCES, PriorKind, weight};
use crate::config::{Key, Request, WEIGHT};
use crate::error::Result;
use crate::kind::{Description, show_number};
use crate::model::functions::Absolute;
use crate::model::operators::Differences;
use crate::model::term::{Approximation, Term};
use crate::model::{Domain, Prior};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Trend {
    #[serde(skip_serializing_if = "Option::is_none")]
    trend: Option<f64>,
}

impl Configured for Trend {
    const KEYS: &[Key] = &[Key::new("prior.trend", &[WEIGHT]).or("0")];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Ok(Self { trend: weight(request, "prior.trend") })
    }
}

impl PriorKind for Trend {
    fn add_to(&self, prior: &mut Prior, _: usize, domain: &Domain) {
        let term = self.trend.map(|weight| term(weight, prior, domain));
        prior.terms.extend(term);
    }

    fn describe(&self) -> Vec<Description> {
        Vec::from_iter(self.trend.map(|weight| {
            Description::new(
                "τ ‖D²x‖_{1}",
                format!("an ℓ1 term on second differences (τ = {})", show_number(weight)),
            )
            .noting(DIFFERENCES)
        }))
    }

    fn replaces_tv(&self) -> bool {
        self.trend.is_some()
    }
}

pub fn term(weight: f64, prior: &Prior, domain: &Domain) -> Term {
    let differences = Differences::new(&domain.grid, &prior.axis_weights, 2);
    let weights = differences.counted(domain).into_iter().map(|counts| counts * weight).collect();
    Term::new(
        differences.linear(),
        Absolute::about_zero(weights),
        Approximation::of_kinks(weight, prior.dimensions()),
    )
}
