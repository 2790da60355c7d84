//! A quick estimate of the posterior's mode, about which chains are started and draws are stored.

use ndarray::{ArrayD, Zip};

use super::{Admm, Target};
use crate::model::Potential;
use crate::numeric::{finite_range, narrow, spectrum};

const STEPS_PER_STAGE: usize = 8;
const SHRINK_PER_STAGE: f64 = 16.0;

/// Starts from the mean of the approximating Gaussian, and takes proximal-point steps with a `γ` that
/// shrinks from the square of the image's range to `finest`. A stage settles features of size `√γ`, so
/// the cost grows only with the logarithm of the contrast.
pub fn approximate_mode(potential: &Potential, finest: f64) -> ArrayD<f64> {
    let mean = Zip::from(&potential.pull()).and(&potential.approximate_precision()).map_collect(|b, a| b / a);
    let mut mode = spectrum::inverse(mean, potential.shape());
    if potential.tv == 0.0 {
        return mode;
    }
    let mut x: Vec<f64> = narrow(&mode);
    let mut gamma = finite_range(&potential.observed).map_or(0.0, |(low, high)| (high - low).powi(2));
    while gamma > finest && gamma.is_finite() {
        let mut solver = Admm::new(potential, gamma, 1);
        solver.start_from(&x);
        for _ in 0..STEPS_PER_STAGE {
            solver.solve(&x, Target::Absolute(0.0));
            x.copy_from_slice(solver.point());
        }
        gamma /= SHRINK_PER_STAGE;
    }
    mode.iter_mut().zip(x).for_each(|(mode, x)| *mode = x);
    mode
}
