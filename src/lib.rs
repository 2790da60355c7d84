//! Posterior sampling for imaging.

mod error;
pub mod formats;

pub use error::{Error, ErrorKind, Result};
