//! Settles the learned prior. Total variation stands in for it until then.
//!
//! That model is convex, so its estimates of the noise and its mode do not depend on where a search began. The mode
//! starts the pilot, and is the centre of the run.

use ndarray::ArrayD;
use rayon::prelude::*;

use crate::config::{PerPlane, Request};
use crate::diagnostics::verdict::fewest_chains;
use crate::error::Result;
use crate::estimate::bright_weight::{descended, is_dark};
use crate::estimate::learned::{Given, Limit, fit};
use crate::estimate::weights::choose_patch;
use crate::estimate::windows::{brightest, budget_of_plane, lattice, part};
use crate::model::learned::Fit;
use crate::model::{Domain, Potential};
use crate::problem::forward::Map;
use crate::problem::priors::learned::{SCALE, SMOOTHNESS};
use crate::problem::{Measured, Noise, Plane, PriorSettings};
use crate::prox::approximate_mode;
use crate::sampler::Eigenvalues;
use crate::warning::Warning;

/// Returns each plane's centre, if the prior is asked for. `estimated` lists the keys that were taken from the data.
pub(super) fn settle(
    request: &Request<'_>,
    measured: &Measured<'_>,
    noise: &Noise,
    prior: &mut PriorSettings,
    estimated: &mut Vec<String>,
    warnings: &mut Vec<Warning>,
) -> Result<Option<Vec<ArrayD<f64>>>> {
    let Some(weights) = prior.learned.experts.clone() else { return Ok(None) };
    let fewest = fewest_chains(prior.is_log_concave());
    if request.require::<usize>("run.chains")? < fewest {
        tracing::warn!(
            "the learned prior's verdict needs run.chains = {fewest} or more, so this run will get none"
        );
    }
    let convex = measured.potentials(noise, prior);
    convex.iter().try_for_each(Potential::check_proper).map_err(|error| error.at(request.place(SCALE)))?;
    let is_of_root = convex[0].likelihood.counts().is_some();
    let look = |potential: Potential| {
        let eigenvalues = Eigenvalues::of(&potential);
        let mode = approximate_mode(&potential, eigenvalues.gamma());
        let is_dark = is_dark(&eigenvalues, &mode);
        (if is_dark { descended(&eigenvalues, &mode) } else { mode }, is_dark)
    };
    let (modes, darkness): (Vec<_>, Vec<_>) = convex.into_par_iter().map(look).unzip();

    if request.is_set("prior.tv") || !request.has("prior.tv") {
        prior.tv.tv = PerPlane::Same(request.get("prior.tv").unwrap_or(0.0));
        estimated.retain(|key| key != "prior.tv");
    }
    let [scale, smoothness] = prior.learned.known(0);
    let open = [(SCALE, scale), (SMOOTHNESS, smoothness)];
    let open: Vec<&str> =
        open.into_iter().filter_map(|(key, known)| known.is_none().then_some(key)).collect();
    if !open.is_empty() {
        tracing::info!("estimating {} from the data", open.join(" and "));
        let given = |plane: usize| Given {
            weights: &weights,
            is_of_root,
            is_dark: darkness[plane],
            scale,
            smoothness,
        };
        let found = fit_planes(measured, noise, prior, &modes, given);
        // A blank plane takes the values of the first that has any.
        let fallback = found.iter().flatten().next().copied().ok_or_else(|| {
            request
                .refuse(
                    SCALE,
                    "prior.learned cannot be estimated: the data show no contrast above their noise",
                )
                .help("give prior.learned as a number, or check the file with `ipula inspect`")
        })?;
        let fits = found.iter().map(|fit| fit.unwrap_or(fallback).0);
        let has_reached = |limit: &Limit| found.iter().flatten().any(|(_, reached)| *reached == Some(*limit));
        warnings.extend([Limit::Roughest, Limit::Flattest].into_iter().filter(has_reached).map(at_limit));
        prior.learned.scale = Some(fits.clone().map(|fit| fit.scale).collect());
        prior.learned.smoothness = Some(fits.map(|fit| fit.smoothness).collect());
        estimated.extend(open.into_iter().map(String::from));
    }
    prior.learned.square_root = Some(is_of_root);
    Ok(Some(modes))
}

fn at_limit(limit: Limit) -> Warning {
    let message = match limit {
        Limit::Roughest => {
            "the estimate of prior.smoothness ran to its least value: the finest detail is rougher than in the images \
             that the prior learned from; the PSF is probably too wide or the noise level too low, and the maps then \
             show noise as detail; check both"
        }
        Limit::Flattest => {
            "the estimate of prior.learned ran to its least value: most of the image shows no texture above the noise; \
             unless it is truly flat, the noise level is too high and the intervals are too narrow; compare with TV"
        }
    };
    Warning::new("prior_at_limit", message)
}

/// Under a convolution, the pilot sees a patch of bounded size.
fn fit_planes<'a>(
    measured: &Measured<'_>,
    noise: &Noise,
    prior: &PriorSettings,
    modes: &[ArrayD<f64>],
    given: impl Fn(usize) -> Given<'a> + Sync,
) -> Vec<Option<(Fit, Option<Limit>)>> {
    let (planes, budget) = (measured.planes(), budget_of_plane(modes.len()));
    let of_plane = |plane: Plane<'_>| {
        let (given, mode) = (given(plane.index), &modes[plane.index]);
        // A user's terms act on the whole image.
        let psf = plane.psf();
        let is_image = (psf.is_some() || matches!(plane.map(), Map::Convolution(_)))
            && measured.data.custom.terms.is_empty();
        let windows = is_image
            .then(|| lattice(plane.observed.shape(), psf, budget))
            .filter(|windows| windows.len() > 1);
        let patch = windows.map(|windows| match given.is_dark {
            true => brightest(&plane.observed, &windows),
            false => choose_patch(&plane.observed, psf, budget),
        });
        let Some(window) = patch else {
            let whole = Potential::new(
                measured.domain.clone(),
                noise.likelihood(&plane),
                prior.of(plane.index, measured),
            );
            return fit(Potential { user_terms: measured.data.custom.terms.clone(), ..whole }, mode, &given);
        };
        let start = part(&measured.domain.crop(mode).to_owned(), &window).to_owned();
        let domain = Domain::open(start.shape(), psf);
        let on_patch = Measured { domain: &domain, ..*measured };
        let mut plane = plane.within(&on_patch);
        plane.cut(&window);
        let potential =
            Potential::new(domain.clone(), noise.likelihood(&plane), prior.of(plane.index, &on_patch));
        fit(potential, &domain.extend(&start), &given)
    };
    planes.into_par_iter().map(|plane| of_plane(plane).map(|found| (found.fit, found.limit))).collect()
}
