//! Dispersed starting points, without which R-hat means nothing.

use ndarray::{ArrayD, Zip};

use crate::model::Potential;
use crate::numeric::{Noise, spectrum};

/// A start is this many times as far from the centre as a settled chain would be.
pub(super) const DISPERSION: f64 = 2.0;

/// A random state about `centre`, too wide in every frequency.
///
/// The prox divides a mode of precision `a` by `1 + γa`, so the state is that much wider than the draw.
pub fn disperse(potential: &Potential, gamma: f64, centre: &ArrayD<f64>, noise: &mut Noise) -> ArrayD<f64> {
    let mut offset = spectrum::forward(&noise.array(potential.shape()));
    Zip::from(&mut offset)
        .and(&potential.approximate_precision())
        .for_each(|z, a| *z *= DISPERSION * (1.0 + gamma * a) / a.sqrt());
    spectrum::inverse(offset, potential.shape()) + centre
}
