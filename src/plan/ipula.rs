//! The automatic choices that only iPULA has: its whitening and its momentum.

use ndarray::ArrayD;
use rayon::prelude::*;

use super::length::Tuned;
use crate::config::Request;
use crate::error::Result;
use crate::model::{MOST_DENSE, Potential, Whitening};
use crate::sampler::{Method, with_momentum, with_sound_tolerance};

/// Whoever gives one of these has the plain step in mind, in the unknown's own units.
fn has_given_step(request: &Request<'_>) -> bool {
    ["sampler.gamma", "sampler.step", "sampler.tolerance.schedule"].iter().any(|key| request.is_set(key))
}

/// The factor `L` by which a regression is whitened, if it is to be.
pub fn whitening(
    request: &Request<'_>,
    method: Method,
    potential: &Potential,
    is_regression: bool,
) -> Result<Option<ArrayD<f64>>> {
    const KEY: &str = "sampler.whiten";
    let asked: Option<bool> = request.get(KEY);
    if method != Method::Ipula || !asked.unwrap_or(!has_given_step(request) && !request.has("sampler.solver"))
    {
        return Ok(None);
    }
    let can = is_regression && potential.pixels() <= MOST_DENSE && !potential.prior.bounds.exist();
    match can.then(|| Whitening::find(potential)).flatten() {
        None if asked.is_some() => Err(request
            .refuse(KEY, format!("only a well-posed regression without bounds, of up to {MOST_DENSE} coefficients, can be whitened"))
            .help(format!("leave out {KEY}"))),
        found => Ok(found),
    }
}

/// Settles the momentum and the tolerance, which need a pilot at the mode.
pub fn refine(request: &Request<'_>, tuned: &mut [Tuned<'_>], centres: &[ArrayD<f64>]) {
    if tuned[0].0.method != Method::Ipula || has_given_step(request) || request.has("sampler.tolerance.c") {
        return;
    }
    tuned.par_iter_mut().zip(centres).for_each(|((kernel, eigenvalues), centre)| {
        *kernel = with_sound_tolerance(eigenvalues, *kernel, centre);
    });
    // The planes share the tightest tolerance, and a momentum suits only the one that it was chosen for.
    if !request.is_set("sampler.momentum")
        && tuned.iter().all(|(kernel, _)| kernel.tolerance == tuned[0].0.tolerance)
    {
        tuned.par_iter_mut().zip(centres).for_each(|((kernel, eigenvalues), centre)| {
            *kernel = with_momentum(eigenvalues, *kernel, centre)
        });
    }
}
