//! All that is estimated from the data: the noise, the prior's weight, blemishes, and what a measured PSF needs.
//!
//! It takes arrays and potentials. The layers above say which settings are wanted, and keep the results.

pub mod blemishes;
mod blocks;
pub mod bounds_pilot;
pub mod bright_weight;
mod calibration;
pub mod camera;
mod colour;
pub mod correlation;
pub mod counts;
pub mod descent;
pub mod held_out;
pub mod learned;
mod levels;
mod mixture;
mod noise_law;
pub mod noise_level;
mod patches;
pub mod pilot;
pub mod points;
pub mod psf_repair;
pub mod repeats;
pub mod scan;
pub mod weights;
pub mod windows;
