//! A library user's own terms. Their code comes with the measurement, and the settings keep only their names.

use serde::{Deserialize, Serialize};

use super::{Configured, PriorKind};
use crate::config::{Key, Request};
use crate::error::Result;
use crate::kind::Description;
use crate::model::{Domain, Prior};
use crate::problem::CustomPart;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UserTerms {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub custom: Vec<CustomPart>,
}

impl Configured for UserTerms {
    const KEYS: &[Key] = &[];

    fn from_request(_: &Request<'_>) -> Result<Self> {
        Ok(Self { custom: Vec::new() })
    }
}

impl PriorKind for UserTerms {
    fn add_to(&self, _: &mut Prior, _: usize, _: &Domain) {}

    fn describe(&self) -> Vec<Description> {
        let describe = |(part, number): (&CustomPart, _)| {
            Description::new(format!("g_{{{number}}}(x)"), format!("the user's term “{}”", part.name))
        };
        self.custom.iter().zip(1..).map(describe).collect()
    }

    fn replaces_tv(&self) -> bool {
        !self.custom.is_empty()
    }
}
