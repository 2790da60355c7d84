//! iPULA's automatic momentum.
//!
//! With an exact prox, momentum speeds soft directions and raises the bias at TV's kinks by the same factor. So it is a
//! gain in two cases only.
//!
//! - Stiff directions hold `γ` well below what the kinks allow. Momentum then takes up the slack.
//! - A step is one inner iteration, from a warm start that suits every pixel. That solve narrows the intervals by about
//!   as much as the kinks widen them. A second iteration ends the balance, so a pilot checks that none is needed.
//!
//! In a hole or under a noise map the warm start does not suit every pixel, and momentum magnifies its error.

use ndarray::ArrayD;

use crate::interrupt;
use crate::numeric::{Real, Rng, norm};
use crate::prox::{Solver, Tolerance};
use crate::sampler::methods::IMAGE_SCALE;
use crate::sampler::{Eigenvalues, FloatType, Ipula, Kernel, Record, Sampler, Start};

/// It triples the speed.
const MOST_MOMENTUM: f64 = 0.5;
/// With one iteration, the two errors cancel at this share of the `γ` that the kinks allow without momentum.
const BALANCED_SHARE: f64 = 0.78;
/// With more iterations, `γ` times the speed-up stays within this share of that.
const SLACK_SHARE: f64 = 0.6;
/// The pilot's steps, of which the first half settle it.
const PILOT_STEPS: u64 = 24;
/// The share of the tolerance that the pilot's certificates must stay within.
const MARGIN: f64 = 0.97;
/// The pilot's random stream belongs to no chain, and does not depend on the run's seed.
const PILOT_SEED: u64 = 2;

/// iPULA's automatic kernel, with the momentum that suits the problem.
pub fn with_momentum(eigenvalues: &Eigenvalues<'_>, kernel: Kernel, centre: &ArrayD<f64>) -> Kernel {
    let potential = eigenvalues.potential;
    let is_even = potential.tv_deblurring().is_some_and(|data| {
        data.weights.iter().all(|weights| potential.domain.crop(weights).iter().all(|&w| w == 1.0))
    });
    if !is_even || potential.prior.tv == 0.0 || (kernel.record, kernel.solver) != (Record::Prox, Solver::Admm)
    {
        return kernel;
    }
    if kernel.tolerance == (Tolerance::Scaled { c: IMAGE_SCALE }) {
        let gamma = BALANCED_SHARE * kernel.gamma;
        let balanced = Kernel { gamma, eta: 2.0 * gamma, momentum: MOST_MOMENTUM, ..kernel };
        return if takes_one_iteration(eigenvalues, balanced, centre) { balanced } else { kernel };
    }
    let slack = (SLACK_SHARE * eigenvalues.longest_at_kinks() / kernel.gamma).max(1.0);
    // One decimal keeps rounding in the data's units from changing it.
    let momentum = (10.0 * (slack - 1.0) / (slack + 1.0)).floor() / 10.0;
    Kernel { momentum: momentum.min(MOST_MOMENTUM), ..kernel }
}

/// The loose tolerance of a blurred image relies on one iteration. Under a noise map, a second one overshoots, and
/// widens the intervals by up to 4%. The usual tolerance then serves.
pub fn with_sound_tolerance(eigenvalues: &Eigenvalues<'_>, kernel: Kernel, centre: &ArrayD<f64>) -> Kernel {
    let mut weights =
        eigenvalues.potential.likelihood.convolved().into_iter().flat_map(|data| &data.weights).flatten();
    let is_doubtful =
        kernel.tolerance == (Tolerance::Scaled { c: IMAGE_SCALE }) && weights.any(|&w| w != 0.0 && w != 1.0);
    if is_doubtful && !takes_one_iteration(eigenvalues, kernel, centre) {
        return Kernel { tolerance: Tolerance::Scaled { c: Tolerance::DEFAULT_SCALE }, ..kernel };
    }
    kernel
}

fn takes_one_iteration(eigenvalues: &Eigenvalues<'_>, kernel: Kernel, centre: &ArrayD<f64>) -> bool {
    match eigenvalues.float_type(&kernel, norm(centre)) {
        FloatType::F32 => pilot::<f32>(eigenvalues, kernel, centre),
        FloatType::F64 => pilot::<f64>(eigenvalues, kernel, centre),
    }
}

fn pilot<T: Real>(eigenvalues: &Eigenvalues<'_>, kernel: Kernel, centre: &ArrayD<f64>) -> bool {
    let (potential, mut rng) = (eigenvalues.potential, Rng::reserved(PILOT_SEED));
    let start = Start::dispersed(1.0, potential, kernel.gamma, centre, &mut rng);
    let mut chain = Ipula::<T>::new(potential, kernel, &start);
    let limit = MARGIN * kernel.tolerance.floor(potential.pixels(), kernel.gamma, kernel.eta);
    (0..PILOT_STEPS).all(|index| {
        interrupt::poll();
        let info = chain.step(index, &mut rng);
        index < PILOT_STEPS / 2 || (info.inner_iterations == 1 && info.certificate < limit)
    })
}
