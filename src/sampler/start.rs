//! Starting points. Unless they are dispersed, R-hat means nothing.

use ndarray::{ArrayD, Zip};

use crate::model::{Operator, Potential};
use crate::numeric::{Noise, spectrum};

/// A dispersed start is this many times as far from the centre as a settled chain would be.
pub const DISPERSION: f64 = 2.0;
/// A pixel with less than this share of its light in measured pixels is known only through the prior.
const UNSEEN: f64 = 1e-3;

/// A sampler's first state, on the grid.
pub struct Start<'a> {
    /// The point about which missing measurements are made up. It is the same whenever a chain is resumed.
    pub centre: &'a ArrayD<f64>,
    pub(super) state: ArrayD<f64>,
    /// How far the made-up measurements are from the centre's.
    pub(super) departure: Option<ArrayD<f64>>,
}

impl<'a> Start<'a> {
    pub fn at_centre(centre: &'a ArrayD<f64>) -> Self {
        Self { centre, state: centre.clone(), departure: None }
    }

    /// The state `point`, with missing measurements made up from it.
    pub fn at(point: ArrayD<f64>, potential: &Potential, gamma: f64, centre: &'a ArrayD<f64>) -> Self {
        let Some(weights) = &potential.weights else { return Self { centre, state: point, departure: None } };
        let departure = potential.blur.forward(&(&point - centre)) * (1.0 - weights);
        let state = point + potential.blur.adjoint(&departure) * (gamma / potential.sigma.powi(2));
        Self { centre, state, departure: Some(departure) }
    }

    /// A random state that is `width` times as far from `centre` as the approximating Gaussian has it.
    ///
    /// The prox divides a mode of precision `a` by `1 + γa`, so the state is that much wider than the draw.
    pub fn dispersed(
        width: f64,
        potential: &Potential,
        gamma: f64,
        centre: &'a ArrayD<f64>,
        noise: &mut Noise,
    ) -> Self {
        let shape = potential.shape();
        let coloured = |noise: &mut Noise, sd: ArrayD<f64>| {
            let mut field = spectrum::forward(&noise.array(shape));
            field.zip_mut_with(&sd, |z, sd| *z *= width * sd);
            spectrum::inverse(field, shape)
        };
        let of_state = potential.approximate_precision().mapv_into(|a| (1.0 + gamma * a) / a.sqrt());
        let offset = coloured(noise, of_state);
        let Some(weights) = &potential.weights else {
            return Self { centre, state: offset + centre, departure: None };
        };

        let of_prior = potential
            .approximate_prior_precision()
            .mapv_into(|a| if a > 0.0 { a.sqrt().recip() } else { 0.0 });
        let mut unseen = coloured(noise, of_prior) * potential.domain.support_mask();
        let seen = potential.blur.adjoint(&weights.mapv(|w| f64::from(w > 0.0)));
        unseen.zip_mut_with(&seen, |value, seen| *value *= f64::from(seen.abs() < UNSEEN));
        let mut start = Self::at(unseen + centre, potential, gamma, centre);
        start.state += &offset;
        if let Some(departure) = &mut start.departure {
            let scatter = width * potential.sigma;
            Zip::from(departure)
                .and(&noise.array(shape))
                .and(weights)
                .for_each(|d, z, w| *d += scatter * (1.0 - w).sqrt() * z);
        }
        start
    }
}
