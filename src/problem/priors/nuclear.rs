//! `g(Z) = w·Σ σᵢ(Z)`, the sum of a matrix's singular values. Its decompositions allocate, unlike the rest of a step.

use std::f64::consts::SQRT_2;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::{Configured, Measured, PriorKind, weight};
use crate::config::{Key, Request, WEIGHT};
use crate::error::Result;
use crate::kind::{Description, show_number};
use crate::model::functions::Within;
use crate::model::operators::identity;
use crate::model::term::{Approximation, Function, Term};
use crate::model::{Domain, Prior};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LowRank {
    #[serde(skip_serializing_if = "Option::is_none")]
    nuclear: Option<f64>,
}

impl Configured for LowRank {
    const KEYS: &[Key] = &[Key::new("prior.nuclear", &[WEIGHT]).or("0")];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Ok(Self { nuclear: weight(request, "prior.nuclear") })
    }
}

impl PriorKind for LowRank {
    fn add_to(&self, prior: &mut Prior, _: usize, domain: &Domain) {
        prior.terms.extend(self.nuclear.map(|weight| term(weight, domain)));
    }

    fn describe(&self) -> Vec<Description> {
        Vec::from_iter(self.nuclear.map(|weight| {
            Description::new("ν ‖x‖_{∗}", format!("the nuclear norm (ν = {})", show_number(weight)))
        }))
    }

    fn replaces_tv(&self) -> bool {
        self.nuclear.is_some()
    }

    fn check(&self, request: &Request<'_>, measured: &Measured<'_>) -> Result<()> {
        if self.nuclear.is_some() && (measured.operator.is_complex() || measured.domain.grid.len() < 2) {
            return Err(request
                .refuse("prior.nuclear", "the nuclear norm needs a real unknown with two axes or more")
                .help("use prior.tv or prior.wavelet"));
        }
        Ok(())
    }
}

pub fn term(weight: f64, domain: &Domain) -> Term {
    let (rows, columns) = (domain.support[0], domain.support[1..].iter().product::<usize>());
    // The gradient is `weight·UVᵀ`, whose entries have the mean square `weight²/max(rows, columns)`.
    // Whole directions share each kink, so it calls for half the step.
    let typical = weight / (rows.max(columns) as f64).sqrt();
    let approximation = Approximation { slope: SQRT_2 * typical, ..Approximation::of_kinks(typical, 1.0) };
    Term::new(identity(&domain.grid), Within::support(domain, NuclearNorm { weight, rows }), approximation)
}

#[derive(Clone)]
pub struct NuclearNorm {
    pub weight: f64,
    pub rows: usize,
}

impl NuclearNorm {
    /// The transpose, which has the same singular values. `None` for values on which the decomposition would not end.
    fn matrix(&self, z: &[f64]) -> Option<DMatrix<f64>> {
        let is_sane = z.iter().all(|value| value.abs() < 1e150);
        is_sane.then(|| DMatrix::from_column_slice(z.len() / self.rows, self.rows, z))
    }
}

impl Function for NuclearNorm {
    fn value(&mut self, z: &[f64]) -> f64 {
        self.matrix(z).map_or(f64::NAN, |matrix| self.weight * matrix.singular_values_unordered().sum())
    }

    fn prox(&mut self, z: &mut [f64], step: f64) {
        let Some(matrix) = self.matrix(z) else { return };
        let mut parts = matrix.svd_unordered(true, true);
        parts.singular_values.apply(|value| *value = (*value - step * self.weight).max(0.0));
        z.copy_from_slice(parts.recompose().expect("both bases were computed").as_slice());
    }
}
