//! The automatic weight of TV for an image on a lower bound, and the noise level that its fit calls for.
//!
//! The marginal likelihood gives `tv = n/E[TV]`, in which the empty ground outvotes the bright structure and smooths it
//! away. So each pixel votes with its posterior mean `μ` above the bound:
//!
//! ```text
//! tv = Σ μᵢ / Σ μᵢ·E|Dx|ᵢ
//! ```
//!
//! The rule was chosen on simulated photon counts. No fit of the constants is on record.

use ndarray::ArrayD;

use super::descent;
use super::pilot::Pilot;
use crate::model::{Likelihood, Potential};
use crate::numeric::{MEDIAN_SIZE, Rng, median};
use crate::prox::approximate_mode;
use crate::sampler::{Eigenvalues, Start};

/// With Gaussian noise the rule applies if this share of the mode lies within one sd of the bound.
const DARK_SHARE: f64 = 0.05;
/// Where the prior does most of the smoothing the rule hardly pins the weight, and further rounds would only drift.
const ROUNDS: usize = 5;
/// The steps and the warm-up of each stage. The first ends where its warm-up would stop descending.
const DESCENT: [u64; 2] = [300, 2400];
const SETTLING: [u64; 2] = [400, 200];
const ROUND: [u64; 2] = [250, 125];
/// In the last half of a stage.
const STEPS_PER_LOOK: u64 = 8;
/// The brightest pixels vote only as much as the one of this rank, or the one a thousandth of the way down. A few
/// stars would otherwise take the prior from everything else.
const LEAST_RANK: usize = 8;
/// Residuals this many times larger than the noise show an error of the model.
const MISFIT: f64 = 1.5;

/// Which values were estimated, and so may be changed.
#[derive(Clone, Copy)]
pub struct Free {
    pub sigma: bool,
    pub tv: bool,
}

/// The factor on `σ`, and `tv`. `None` where the bound leaves the estimates as they are.
pub fn refine(mut potential: Potential, free: Free) -> Option<(f64, f64)> {
    potential.check_proper().ok().filter(|()| potential.likelihood.measured() > 0)?;
    let eigenvalues = Eigenvalues::of(&potential);
    // Under counts the mode is only a start for the descent below.
    let start = potential.likelihood.counts().and_then(|_| descent::start(&eigenvalues));
    let mode = start.unwrap_or_else(|| approximate_mode(&potential, eigenvalues.gamma()));
    if !is_dark(&eigenvalues, &mode) {
        return None;
    }
    let [descent, settling, round] = [DESCENT, SETTLING, ROUND]
        .map(|[steps, warmup]| (Pilot::kinetic(&eigenvalues, warmup, &mode), steps));
    let rng = &mut Rng::reserved(2);

    // The mean would not do: the bound lifts it above a dark ground by about σ, whatever σ is.
    let mode = sample(&potential, descent, &mode, rng).draw;
    let misfit = Some(misfit(&potential, &mode)).filter(|&misfit| free.sigma && misfit > MISFIT);
    let mut factor = 1.0;
    if let (Likelihood::Convolved(data), Some(misfit)) = (&mut potential.likelihood, misfit) {
        (data.sigma, factor) = (data.sigma * misfit, misfit);
    }
    if free.tv {
        let mut last = sample(&potential, settling, &mode, rng);
        for _ in 0..ROUNDS {
            let round = sample(&potential, round, &last.draw, rng);
            // The votes come from the round before, so that chance does not tie them to the differences.
            let votes = votes(&potential, &last.mean);
            let tv = votes.sum() / (votes * potential.domain.crop(&round.variation)).sum();
            (potential.prior.tv, last) = (tv.is_normal().then_some(tv)?, round);
        }
    }
    Some((factor, potential.prior.tv))
}

/// Whether enough of the image lies on its lower bound for the rule to apply.
pub fn is_dark(eigenvalues: &Eigenvalues<'_>, mode: &ArrayD<f64>) -> bool {
    let Potential { likelihood, prior, .. } = eigenvalues.potential;
    prior.bounds.lower.is_finite()
        && (likelihood.counts().is_some() || eigenvalues.share_near_bounds(mode, 1.0) >= DARK_SHARE)
}

/// A better mode than the solver's, which is rough where many pixels press on a bound.
pub fn descended(eigenvalues: &Eigenvalues<'_>, mode: &ArrayD<f64>) -> ArrayD<f64> {
    let [steps, warmup] = DESCENT;
    sample(
        eigenvalues.potential,
        (Pilot::kinetic(eigenvalues, warmup, mode), steps),
        mode,
        &mut Rng::reserved(2),
    )
    .draw
}

struct Round {
    mean: ArrayD<f64>,
    /// Each pixel's mean share of TV, without its weight.
    variation: ArrayD<f64>,
    draw: ArrayD<f64>,
}

fn sample(potential: &Potential, (pilot, steps): (Pilot, u64), from: &ArrayD<f64>, rng: &mut Rng) -> Round {
    let (mut mean, mut varied) = (ArrayD::zeros(from.shape()), ArrayD::zeros(from.shape()));
    let (looks, left) = (steps / 2 / STEPS_PER_LOOK, |index: u64| steps - 1 - index);
    let is_wanted =
        |index| left(index).is_multiple_of(STEPS_PER_LOOK) && left(index) / STEPS_PER_LOOK < looks;
    let [draw] = pilot.run(potential, [Start::at_centre(from)], steps, rng, is_wanted, |_, [draw]| {
        mean.scaled_add(1.0 / looks as f64, draw);
        varied.scaled_add(1.0 / looks as f64, &variation(potential, draw));
    });
    Round { mean, variation: varied, draw }
}

fn variation(potential: &Potential, x: &ArrayD<f64>) -> ArrayD<f64> {
    let differences = (0..x.ndim()).map(|axis| potential.differences(x, axis));
    let zeros = ArrayD::zeros(x.shape());
    if potential.prior.isotropic {
        differences.fold(zeros, |sum, along| sum + along.pow2()).sqrt()
    } else {
        differences.fold(zeros, |sum, along| sum + along.abs())
    }
}

/// Of the frame's pixels.
pub(super) fn votes(potential: &Potential, mean: &ArrayD<f64>) -> ArrayD<f64> {
    let votes = &potential.domain.crop(mean) - potential.prior.bounds.lower;
    let mut ranked: Vec<f64> = votes.iter().copied().collect();
    let rank = (ranked.len() / 1000).max(LEAST_RANK).min(ranked.len() / 16);
    let most = *ranked.select_nth_unstable_by(rank, |a, b| b.total_cmp(a)).1;
    votes.mapv_into(|vote| vote.min(most).max(0.0))
}

/// The size of the residuals in units of the noise's sd. It comes from their median, which a few hot pixels do not move.
fn misfit(potential: &Potential, mode: &ArrayD<f64>) -> f64 {
    let residuals = potential.likelihood.residual(mode).into_iter().filter(|&residual| residual != 0.0);
    median(residuals.map(f64::abs)) / MEDIAN_SIZE
}
