//! A library user's own operator.

use serde::{Deserialize, Serialize};

use super::{Configured, CustomPart, Forward, Inputs, Map, Measured};
use crate::config::{Key, Request};
use crate::error::Result;
use crate::formats::Image;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Custom {
    /// It is known once the operator has been probed.
    pub custom: Option<CustomPart>,
}

impl Configured for Custom {
    const KEYS: &[Key] = &[];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        request.config.additions.check_shape().map(|()| Self { custom: None })
    }
}

impl Forward for Custom {
    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        let (_, shape, _) = request.config.additions.operator.as_ref().ok_or_else(|| {
            request
                .refuse("operator.kind", "a custom operator is code, and only a program can give it")
                .help("choose another kind, or give the operator from Rust or Python")
        })?;
        Inputs::of_unknown(request, observed.values, shape)?.masked(request, false)
    }

    fn map<'a>(&self, measured: &Measured<'a>, _: usize) -> Map<'a> {
        measured.data.custom.operator.clone().map_or(Map::Unavailable, Map::General)
    }

    fn describe(&self, _: &str, _: &str) -> String {
        format!("the user's operator “{}”", self.custom.as_ref().map_or("", |part| &part.name))
    }

    fn user_part(&self) -> Option<&CustomPart> {
        self.custom.as_ref()
    }
}
