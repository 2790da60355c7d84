//! Things that a user should know before trusting a result.

use serde::{Deserialize, Serialize};

/// A reason for doubt, with its remedy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// A stable name for scripts, such as `not_converged`.
    pub code: String,
    /// The cause and the remedy, in words.
    pub message: String,
}

impl Warning {
    pub(crate) fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.to_owned(), message: message.into() }
    }
}
