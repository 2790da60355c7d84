//! `sampler.method = "auto"`: the kinetic method where bounds or photon counts call for it, and otherwise iPULA.

use ndarray::ArrayD;
use rayon::prelude::*;

use super::length::Tuned;
use crate::config::Request;
use crate::error::Result;
use crate::estimate::bounds_pilot::longest_at_bounds;
use crate::problem::priors::learned::LearnedPrior;
use crate::sampler::{Eigenvalues, Method};
use crate::warning::Warning;

/// A bound is active if some pixel's mode lies within so many sds of it.
const REACH: f64 = 2.0;
/// The methods that have one step for all pixels share these keys. Whoever sets one has such a method in mind.
const KEYS_OF_ONE_STEP: [&str; 6] = [
    "sampler.gamma",
    "sampler.step",
    "sampler.tolerance.schedule",
    "sampler.tolerance.c",
    "sampler.tolerance.alpha",
    "sampler.max_inner",
];

/// The method that the keys name or imply, with the reason for one that they imply.
pub fn from_keys(request: &Request<'_>) -> Result<Option<(Method, Option<String>)>> {
    let Some(key) = LearnedPrior::asking_key(request) else { return Ok(named_or_implied(request)) };
    match named_or_implied(request) {
        Some((Method::Kinetic, _)) => Ok(Some((Method::Kinetic, None))),
        Some((method, reason)) => {
            let why = reason.map(|reason| format!(" ({reason})")).unwrap_or_default();
            Err(request
                .refuse(
                    key,
                    format!(
                        "only the kinetic method samples the learned prior, but this run asks for {}{why}",
                        method.title()
                    ),
                )
                .help("set sampler.method = \"kinetic\", or use a convex prior such as prior.tv"))
        }
        None => Ok(Some((
            Method::Kinetic,
            Some("the learned prior is not convex, and its pixels differ widely in their spread".to_owned()),
        ))),
    }
}

fn named_or_implied(request: &Request<'_>) -> Option<(Method, Option<String>)> {
    if let Some(method) = request.get("sampler.method") {
        return Some((method, None));
    }
    if request.get("sampler.exchange") == Some(true) {
        return Some((
            Method::Kinetic,
            Some("sampler.exchange was given, which is one of its settings".to_owned()),
        ));
    }
    let own = Method::Ipula.keys().iter().map(|key| key.name).find(|key| request.has(key));
    let key = own.or_else(|| KEYS_OF_ONE_STEP.into_iter().find(|key| request.is_set(key)))?;
    Some((Method::Ipula, Some(format!("{key} was given, which is one of its settings"))))
}

/// What the set-up has seen of the bounds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Bounds {
    Absent,
    Idle,
    Active,
}

impl Bounds {
    /// Of a plane that has bounds.
    pub fn about(eigenvalues: &Eigenvalues<'_>, mode: &ArrayD<f64>) -> Self {
        if eigenvalues.share_near_bounds(mode, REACH) > 0.0 { Self::Active } else { Self::Idle }
    }
}

/// Looks at the planes' modes. Where the method in view has one step for all pixels, a pilot finds the step that the
/// bounds allow, and may find them active after all.
pub fn try_bounds(
    tuned: &mut [Tuned<'_>],
    modes: &[ArrayD<f64>],
    method_for: impl Fn(Bounds) -> Method,
) -> Bounds {
    if !tuned[0].1.potential.prior.bounds.exist() {
        return Bounds::Absent;
    }
    let is_near = tuned
        .iter()
        .zip(modes)
        .any(|((_, eigenvalues), mode)| Bounds::about(eigenvalues, mode) == Bounds::Active);
    let found = if is_near { Bounds::Active } else { Bounds::Idle };
    if !method_for(found).has_one_step() {
        return found;
    }
    tracing::info!("finding the step that the bounds allow");
    tuned.par_iter_mut().zip(modes).for_each(|((_, eigenvalues), mode)| {
        eigenvalues.longest_at_bounds = longest_at_bounds(eigenvalues.potential, mode);
    });
    if tuned.iter().any(|(_, eigenvalues)| eigenvalues.longest_at_bounds.is_finite()) {
        Bounds::Active
    } else {
        found
    }
}

pub fn from_model(has_counts: bool, bounds: Bounds) -> (Method, Option<String>) {
    let (method, reason) = match bounds {
        _ if has_counts => (
            Method::Kinetic,
            "the noise of photon counts differs from pixel to pixel, so each needs its own step",
        ),
        Bounds::Active => (
            Method::Kinetic,
            "pixels that press on a bound are far narrower than the rest, so each needs its own step",
        ),
        Bounds::Idle => {
            (Method::Ipula, "the posterior stays clear of the bounds, so one step suits all pixels")
        }
        Bounds::Absent => {
            (Method::Ipula, "the model has neither bounds nor photon counts, so one step suits all pixels")
        }
    };
    (method, Some(reason.to_owned()))
}

/// The warning for a method that has one step for all pixels, where some of them press on a bound.
pub fn bias_at_bounds(method: Method, bounds: Bounds) -> Option<Warning> {
    (bounds == Bounds::Active && method.has_one_step()).then(|| {
        let message = format!(
            "pixels press on a bound, and {} has one step for all, so their intervals can be several times too wide; \
             set sampler.method = \"kinetic\", and leave sampler.step at \"auto\"",
            method.title()
        );
        Warning::new("step_bias", message)
    })
}
