//! The learned prior's scale and smoothness, which a pilot chain moves up the marginal likelihood as it goes.
//!
//! On a dark ground each pixel votes with its brightness, as it does for TV's weight.

use ndarray::{ArrayD, Axis};

use super::bright_weight::votes;
use super::pilot::Pilot;
use super::weights::roughness;
use crate::model::Potential;
use crate::model::learned::{Energy, Fit, Learned, Weights};
use crate::numeric::{Rng, narrow};
use crate::sampler::{Eigenvalues, Start};

// The steps, the rates and the pull were fitted on twelve blurred or noisy real images of 96² pixels.

const STEPS: u64 = 1600;
const STEPS_PER_LOOK: u64 = 5;
/// The looks whose mean image gives the next votes. In the first of these rounds the chain only settles.
const ROUND: u64 = 40;
/// The result is the mean over so many last looks.
const AVERAGED: u64 = 80;
/// The factors on the slopes along `ln s` and `τ = ln(1 + 8t)`, and the largest move of either in a look.
const RATES: [f64; 2] = [0.6, 6.0];
const LARGEST_MOVE: f64 = 0.25;
/// The data often say little of the finest scales. This pull of `τ` towards 0 then keeps the intervals on the wide side.
const PULL: f64 = 0.002;
/// The share of the fitted `τ` that is kept. The fit follows the many smooth pixels, and all of it would blur the few
/// edges. On fourteen measurements of images that the built-in weights did not learn from, this share gained 0.07 dB,
/// and covered 2% more of the edges.
const TRUSTED: f64 = 0.65;
/// Beyond this `t`, the prior is one of the Laplacian alone.
const SMOOTHEST: f64 = 6.0;
/// The first scale, over the mode's mean difference of neighbours. Edges sharpen faster under a loose prior.
const FIRST_SCALE: f64 = 4.0;
/// The scale stays within this factor of the first. An image without any texture would take it to zero.
const SCALE_RANGE: f64 = 100.0;
/// An estimate of `ln s` or `τ` that is this near to a limit was held by it.
const NEAR_LIMIT: f64 = 0.05;
const PILOT_SEED: u64 = 3;

/// What is known beforehand.
pub struct Given<'a> {
    pub weights: &'a Weights,
    pub is_of_root: bool,
    /// Whether much of the image lies on its lower bound.
    pub is_dark: bool,
    pub scale: Option<f64>,
    pub smoothness: Option<f64>,
}

/// A limit on which an estimate ended, because the data are unlike any image that the prior knows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    /// The least `t`.
    Roughest,
    /// The least `s`.
    Flattest,
}

pub struct Found {
    pub fit: Fit,
    pub limit: Option<Limit>,
    /// Of the pilot's last half.
    pub mean: ArrayD<f64>,
}

/// `potential` has every other term, and `mode` is a first estimate of the image. `None` where that has no contrast.
pub fn fit(mut potential: Potential, mode: &ArrayD<f64>, given: &Given<'_>) -> Option<Found> {
    let (unit, Potential { domain, prior, .. }) = (Fit { scale: 1.0, smoothness: 0.0 }, &potential);
    let mut learned =
        Learned::new(given.weights.clone(), unit, given.is_of_root, domain, &prior.axis_weights);
    let z = domain.crop(mode).mapv(|x| learned.variable(x));
    let z = if learned.parts > 1 { z.pow2().sum_axis(Axis(0)).sqrt() } else { z };
    let first = given
        .scale
        .or(Some(FIRST_SCALE * roughness(z.view())).filter(|scale| (1e-28..1e28).contains(scale)))?;
    learned.fit = Fit { scale: first, smoothness: given.smoothness.unwrap_or(0.0) };
    potential.prior.learned = Some(learned.clone());

    let to_tau = |smoothness: f64| (8.0 * smoothness).ln_1p();
    let to_fit = |[log_scale, tau]: [f64; 2]| Fit {
        scale: given.scale.unwrap_or(log_scale.exp()),
        smoothness: given.smoothness.unwrap_or((tau.exp_m1() / 8.0).max(Fit::LEAST_SMOOTHNESS)),
    };
    let limits = [
        [first / SCALE_RANGE, first * SCALE_RANGE].map(f64::ln),
        [Fit::LEAST_SMOOTHNESS, SMOOTHEST].map(to_tau),
    ];
    let (mut place, mut average, mut energy) = ([first.ln(), 0.0], [0.0; 2], Energy::<f64>::new(&learned));
    let (mut recent, mut mean) = (ArrayD::zeros(mode.shape()), ArrayD::zeros(mode.shape()));
    let looks = STEPS / STEPS_PER_LOOK;
    let steer = |index: u64, [x]: &[ArrayD<f64>; 1]| {
        let look = index / STEPS_PER_LOOK + 1;
        recent.scaled_add(1.0 / ROUND as f64, x);
        if look > looks / 2 {
            mean.scaled_add(2.0 / looks as f64, x);
        }
        if look.is_multiple_of(ROUND) {
            energy.vote(&narrow(&shares(&potential, &recent, given.is_dark)));
            recent.fill(0.0);
        }
        if look < ROUND {
            return None;
        }
        let slopes = energy.slopes(&x.iter().map(|&x| learned.variable(x)).collect::<Vec<_>>());
        let slopes = [slopes[0], slopes[1] * place[1].exp() / 8.0 + PULL * place[1]];
        for (axis, [low, high]) in
            limits.into_iter().enumerate().filter(|&(axis, _)| slopes[axis].is_finite())
        {
            let change = (RATES[axis] * slopes[axis]).clamp(-LARGEST_MOVE, LARGEST_MOVE);
            place[axis] = (place[axis] - change).clamp(low, high);
        }
        if look > looks - AVERAGED {
            average = [0, 1].map(|axis| average[axis] + place[axis] / AVERAGED as f64);
        }
        energy.refit(to_fit(place));
        Some(to_fit(place))
    };
    let (pilot, rng) =
        (Pilot::kinetic(&Eigenvalues::of(&potential), 0, mode), &mut Rng::reserved(PILOT_SEED));
    let is_wanted = |index: u64| (index + 1).is_multiple_of(STEPS_PER_LOOK);
    pilot.steer(&potential, [Start::at_centre(mode)], STEPS, rng, is_wanted, steer);
    let is_least =
        |axis: usize, given: Option<f64>| given.is_none() && average[axis] < limits[axis][0] + NEAR_LIMIT;
    let limit = (is_least(1, given.smoothness).then_some(Limit::Roughest))
        .or(is_least(0, given.scale).then_some(Limit::Flattest));
    Some(Found { fit: to_fit([average[0], TRUSTED * average[1]]), limit, mean })
}

/// Each pixel's share of the votes, on the grid. The scene beyond the frame has none.
fn shares(potential: &Potential, mean: &ArrayD<f64>, is_dark: bool) -> ArrayD<f64> {
    let domain = &potential.domain;
    let bright = is_dark.then(|| votes(potential, mean)).filter(|votes| votes.sum().is_normal());
    let votes = bright.unwrap_or_else(|| ArrayD::ones(domain.frame.clone()));
    let parts = potential.prior.learned.as_ref().map_or(1, |learned| learned.parts);
    domain.embed(&(&votes * (parts as f64 / votes.sum())), ArrayD::zeros(mean.shape()))
}
