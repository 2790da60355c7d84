//! What the families of kinds share: operators, noise models, priors and methods.
//!
//! A kind is a type in a file of its own, and one list names the kinds of its family.

use serde::Serialize;

/// Only a family's list implements this, and every family's trait requires it. So a kind that is left out of its
/// list does not compile.
#[diagnostic::on_unimplemented(message = "add `{Self}` to the list in its family's mod.rs")]
pub trait Listed {}

/// A term of the potential, as the report prints it.
#[derive(Clone, Debug, Serialize)]
pub struct Description {
    /// Subscripts are written `_{…}`.
    pub formula: String,
    pub words: String,
    /// A sentence that explains the formula's symbols.
    pub note: Option<&'static str>,
}

impl Description {
    pub fn new(formula: impl Into<String>, words: impl Into<String>) -> Self {
        Self { formula: formula.into(), words: words.into(), note: None }
    }

    pub fn noting(self, note: &'static str) -> Self {
        Self { note: Some(note), ..self }
    }
}

/// A setting's number in a sentence: four significant digits, or all of a whole number.
pub fn show_number(value: f64) -> String {
    let rounded = if value.fract() == 0.0 { value } else { format!("{value:.3e}").parse().unwrap_or(value) };
    let is_plain = rounded == 0.0 || (1e-6..1e16).contains(&rounded.abs());
    if is_plain { rounded.to_string() } else { format!("{rounded:e}") }.replace('-', "−")
}
