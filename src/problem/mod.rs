//! The problem that a request describes: its inputs, and its kinds of operator, noise and prior.

#[macro_use]
mod family;

mod companion;
mod custom;
pub mod forward;
#[cfg(test)]
mod function_tests;
pub mod inputs;
pub mod layout;
mod map_axes;
mod measured;
pub mod noise;
pub mod priors;
pub mod reading;
#[cfg(test)]
mod solver_tests;

pub use custom::{Custom, CustomPart};
pub use forward::OperatorSettings;
pub use inputs::Inputs;
pub use layout::Layout;
pub use map_axes::MapAxes;
pub use measured::{Measured, Measurement, Plane, magnitude};
pub use noise::Noise;
pub use priors::PriorSettings;

use crate::config::Key;

/// The tables `data`, `operator`, `noise` and `prior`.
pub fn keys() -> impl Iterator<Item = &'static Key> {
    let of_tables =
        [inputs::KEYS, forward::KEYS, forward::blur::REPAIR_KEYS, noise::KEYS].into_iter().flatten();
    of_tables.chain(forward::Operator::keys()).chain(Noise::keys()).chain(PriorSettings::keys())
}
