//! A plan and its arrays as something to sample and to describe. The layers above need know no more of the model.

use ndarray::ArrayD;

use super::{Arrays, Plan};
use crate::model::{Operator, Potential};
use crate::numeric::{Noise, Real, norm};
use crate::sampler::{Ipula, Modes, Sampler, disperse};

pub struct Problem<'a> {
    plan: &'a Plan,
    arrays: &'a Arrays,
    potential: Potential,
}

impl<'a> Problem<'a> {
    pub fn new(plan: &'a Plan, arrays: &'a Arrays) -> Self {
        Self { plan, arrays, potential: plan.potential(arrays) }
    }

    /// A chain's sampler at its start. Without noise the start is not dispersed, which suits a sampler that is
    /// about to be given a checkpoint's state. Its draws have the shape of [`Arrays::centre`].
    pub fn sampler<T: Real>(&self, noise: Option<&mut Noise>) -> Box<dyn Sampler<T>> {
        let (kernel, centre) = (self.plan.settings.kernel(), &self.arrays.centre);
        let start = match (&self.arrays.start, noise) {
            (Some(start), _) => start.clone(),
            (None, Some(noise)) => disperse(&self.potential, kernel.gamma, centre, noise),
            (None, None) => centre.clone(),
        };
        Box::new(Ipula::new(&self.potential, kernel, &start))
    }

    /// The largest norm of a state that the posterior and the start explain.
    pub fn state_norm(&self) -> f64 {
        let anchor = norm(&self.arrays.centre) + self.arrays.start.as_ref().map_or(0.0, norm);
        Modes::of(&self.potential).state_norm(self.plan.settings.sampler.gamma, anchor)
    }

    /// The measurement less what `image` predicts, in units of the noise's sd. It has the measurement's shape,
    /// and is NaN where there is no measurement, or where the prediction needs pixels outside the image.
    #[expect(dead_code, reason = "the report does not show the fit yet")]
    pub fn standardised_residual(&self, image: &ArrayD<f64>) -> ArrayD<f64> {
        (&self.potential.observed - self.potential.blur.forward(image)) / self.potential.sigma
    }
}
