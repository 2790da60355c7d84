//! What the user asks for: keys, TOML and `--set`. It knows no key by name: each kind declares its own.
//!
//! A [`Config`] is what the user wrote. A [`Request`] is that, checked key by key.

mod additions;
mod input;
mod key;
mod per_plane;
mod request;
mod source;

pub use additions::Additions;
pub use input::{Input, Source};
pub use key::{AUTO, Form, INDEX, Key, Keys, NOISE_LEVEL, POSITIVE, WEIGHT};
pub use per_plane::PerPlane;
pub use request::Request;
pub use source::Config;
