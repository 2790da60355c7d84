//! The results as arrays, for a program that needs no files.

use ndarray::ArrayD;

use crate::error::Result;
use crate::run::{Control, Pixel, Run};

/// The result maps, with the values and the shape of the `.npy` files that [`Run::report`] writes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Maps {
    /// Whether the chains passed every test of convergence. If not, any of the maps may be wrong.
    pub converged: bool,
    /// The posterior mean.
    pub mean: ArrayD<f64>,
    /// The posterior standard deviation.
    pub sd: ArrayD<f64>,
    /// The lower end of the credible interval.
    pub lower: ArrayD<f64>,
    /// Its upper end.
    pub upper: ArrayD<f64>,
    /// R-hat, which is near 1 where the chains agree.
    pub rhat: ArrayD<f64>,
    /// The effective sample size for the centre of the distribution.
    pub ess_bulk: ArrayD<f64>,
    /// The effective sample size for its tails.
    pub ess_tail: ArrayD<f64>,
    /// The Monte Carlo standard error of the mean.
    pub mcse: ArrayD<f64>,
}

impl Run {
    /// Merges what the chains have saved so far, as [`Run::report`] does, but writes nothing.
    pub fn maps(&mut self, control: &Control) -> Result<Maps> {
        control.install(|| {
            self.with_merge(control, |run, merged| {
                let shaped = |map: ArrayD<f64>| {
                    map.into_shape_clone(run.plan().origin.shape.clone()).expect("one value for each pixel")
                };
                let map = |figure: fn(&Pixel) -> f64| shaped(merged.map(figure));
                Ok(Maps {
                    converged: merged.doubts().is_empty(),
                    mean: shaped(merged.mean.clone()),
                    sd: shaped(merged.sd.clone()),
                    lower: map(|pixel| pixel.lower),
                    upper: map(|pixel| pixel.upper),
                    rhat: map(|pixel| pixel.diagnostics.rhat),
                    ess_bulk: map(|pixel| pixel.diagnostics.ess_bulk),
                    ess_tail: map(|pixel| pixel.diagnostics.ess_tail),
                    mcse: map(|pixel| pixel.diagnostics.mcse_mean),
                })
            })
        })
    }
}
