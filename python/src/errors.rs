//! Turns the crate's errors into the package's exceptions.

use std::any::Any;
use std::error::Error;

use pyo3::prelude::*;

/// The exception that `ipula._errors` has for this kind of error.
pub fn raise(py: Python<'_>, kind: &str, message: &str) -> PyErr {
    let exception =
        py.import("ipula._errors").and_then(|errors| errors.call_method1("of_kind", (kind, message)));
    exception.map_or_else(|failure| failure, PyErr::from_value)
}

/// What a user's own code raised comes back as it is, with its traceback.
pub fn translate(py: Python<'_>, error: &ipula::Error) -> PyErr {
    match error.source().and_then(|source| source.downcast_ref::<PyErr>()) {
        Some(original) => original.clone_ref(py),
        None => raise(py, &format!("{:?}", error.kind()), &error.to_string()),
    }
}

pub fn of_panic(py: Python<'_>, payload: &(dyn Any + Send)) -> PyErr {
    let text =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    let remedy = "this is a bug in ipula; the run's last checkpoints are whole";
    raise(py, "Panic", &format!("internal error: {}\n  help: {remedy}", text.unwrap_or("no cause is known")))
}
