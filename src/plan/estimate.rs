//! Asks for the estimates that a request leaves to `"auto"`, and puts them into the settings.

use rayon::prelude::*;

use crate::config::{PerPlane, Request};
use crate::error::Result;
use crate::estimate::bright_weight::{self, Free};
use crate::estimate::noise_level::{Colour, PSF_ERROR};
use crate::estimate::weights::{self, Exact, Found, Given};
use crate::estimate::windows::{brightest, budget_of_plane, lattice, part};
use crate::model::{Domain, NoiseLevel, Potential};
use crate::problem::forward::{Estimates, Map};
use crate::problem::noise::{CORRELATION, Prepared, Scale};
use crate::problem::{Measured, Noise, Plane, PriorSettings};
use crate::warning::Warning;

pub(super) struct Weights {
    pub noise: Noise,
    pub prior: PriorSettings,
    /// The keys that were estimated.
    pub estimated: Vec<String>,
    pub warnings: Vec<Warning>,
}

pub(super) fn noise_and_prior(
    request: &Request<'_>,
    measured: &Measured<'_>,
    noise: Prepared,
    own: Estimates,
) -> Result<Weights> {
    let (mut noise, settled) = noise.settle(request, measured)?;
    let mut prior = PriorSettings::from_request(request, measured, &noise)?;
    let scale = noise.scale(measured);
    let sigma = match &scale {
        Scale::Sd(level) => level.sigma.known(0),
        Scale::Equivalent(sigma) => sigma.known(0),
    };
    let sigmas = match &scale {
        Scale::Sd(level) => level.sigma.clone(),
        Scale::Equivalent(sigma) => sigma.clone(),
    };
    let sigmas = if sigmas == PerPlane::Auto { PerPlane::or_auto(own.sigma) } else { sigmas };
    let (tv, has_map) = (prior.tv.tv.known(0), measured.data.sigma.is_some());
    let open = [("noise.sigma", sigma.is_none() && !has_map), ("prior.tv", tv.is_none())];
    let open: Vec<&str> = open.into_iter().filter_map(|(key, is_open)| is_open.then_some(key)).collect();
    let (sigma, tv) = (sigma.or(own.sigma), tv.or(own.tv));
    let values = match tv.filter(|_| sigma.is_some() || has_map) {
        Some(tv) => vec![Found { sigma, tv, colour: None }],
        None => estimate(request, measured, &prior, &sigmas, tv, &open)?,
    };
    match (scale, own.map) {
        (Scale::Sd(level), Some(source)) => level.sigma = PerPlane::Map(source),
        (Scale::Sd(level), None) if level.sigma == PerPlane::Auto => {
            level.sigma = values.iter().filter_map(|found| found.sigma).collect()
        }
        _ => {}
    }
    prior.tv.tv = values.iter().map(|found| found.tv).collect();
    let colour = values.iter().find_map(not_white).into_iter().chain(values.iter().find_map(unallowed_for));
    let is_blurred = measured.operator.is_on_measurement_grid();
    let is_repeated =
        settled.estimated.contains(&"noise.sigma") && !measured.data.of_noise.contains_key(CORRELATION);
    let free = Free { sigma: (sigma.is_none() || is_repeated) && !has_map && is_blurred, tv: tv.is_none() };
    let misfit = fit_to_bound(measured, &mut noise, &sigmas, &mut prior, free);
    let estimated = [settled.estimated, open, own.keys].concat().into_iter().map(String::from).collect();
    let warnings = settled.warnings.into_iter().chain(colour).chain(misfit).collect();
    Ok(Weights { noise, prior, estimated, warnings })
}

fn not_white(found: &Found) -> Option<Warning> {
    let (is, [finest, middle], effect) = match found.colour? {
        Colour::Shown(levels) if found.sigma? > levels[1] => {
            let (sigma, percent) = (found.sigma?, 100.0 * PSF_ERROR);
            let effect = format!("the model takes {sigma:.2e}, to allow for a PSF that errs by {percent}% of its extent");
            ("is not", levels, effect)
        }
        Colour::Shown(levels) => ("is not", levels, "the model takes the larger".to_owned()),
        Colour::Suspected(levels) => (
            "seems not to be",
            levels,
            "unless that is the scene's own even texture, the maps keep much of the noise, and the intervals are far too narrow"
                .to_owned(),
        ),
    };
    let message = format!(
        "the noise {is} white, as after demosaicing, resampling or compression: its sd is {finest:.2e} at the finest scale \
         and {middle:.2e} at middle ones; {effect}; set noise.correlation = \"auto\" to model it, or give noise.sigma"
    );
    Some(Warning::new("noise_not_white", message))
}

/// An image takes up the noise that `σ` leaves out, so the check of fit would not see it.
fn unallowed_for(found: &Found) -> Option<Warning> {
    let Colour::Suspected([_, middle]) = found.colour? else { return None };
    let message = format!(
        "at middle frequencies the noise seems to be {:.1} times the model's, as if it were correlated; set \
         noise.correlation = \"auto\"",
        middle / found.sigma?
    );
    Some(Warning::new("model_misfit", message))
}

/// The values of each plane under a blur or the identity, and otherwise one for all. `open` names the keys that are wanted.
fn estimate(
    request: &Request<'_>,
    measured: &Measured<'_>,
    prior: &PriorSettings,
    sigmas: &PerPlane,
    tv: Option<f64>,
    open: &[&str],
) -> Result<Vec<Found>> {
    let (wanted, role) = (open.join(" and "), "; TV stands in for the learned prior in the set-up");
    tracing::info!("estimating {wanted} from the data{}", if prior.is_log_concave() { "" } else { role });
    let (planes, prior) = (measured.planes(), prior.for_pilots(measured));
    let refuse = |key: &str, cause: &str| {
        request
            .refuse(key, format!("{key} cannot be estimated: {cause}"))
            .help(format!("give {key} as a number"))
    };
    let is_convolved = matches!(planes[0].map(), Map::Convolution(_));
    if !is_convolved && planes[0].psf().is_none() {
        let sigma = match sigmas.known(0) {
            None if planes[0].sigma.is_none() => {
                Some(measured.operator.noise_level(measured).map_err(|cause| refuse("noise.sigma", cause))?)
            }
            given => given,
        };
        // A noise map takes the place of σ.
        let potential =
            || Potential::new(measured.domain.clone(), planes[0].gaussian(sigma.unwrap_or(1.0)), prior);
        let tv = (tv.or_else(|| weights::through_operator(potential())))
            .ok_or_else(|| refuse("prior.tv", "the data show no contrast, or do not fix the image's mean"))?;
        return Ok(vec![Found { sigma, tv, colour: None }]);
    }
    let budget = budget_of_plane(planes.len());
    let of_plane = |mut plane: Plane<'_>| {
        plane.drown_correlation(sigmas);
        let noise =
            plane.sigma.as_ref().map(NoiseLevel::Map).or(sigmas.known(plane.index).map(NoiseLevel::Uniform));
        let given = Given { noise, tv };
        let exact: &Exact<'_> = &|window, domain, sigma| plane.gaussian_in(window, domain, sigma);
        let blur = (plane.psf(), (!is_convolved).then_some(exact));
        weights::of_image(&plane.observed, measured.domain, blur, prior.clone(), given, budget)
    };
    let found: Vec<_> = planes.into_par_iter().map(of_plane).collect();
    // A blank plane among others, such as an opaque alpha channel, borrows its neighbours' values.
    let fallback = found.iter().flatten().next().copied().ok_or_else(|| {
        let cause = "the image is constant, or its scale is beyond 1e±30";
        request
            .refuse(open[0], format!("{wanted} cannot be estimated: {cause}"))
            .help(format!("give {wanted} in numbers, or check the file with `ipula inspect`"))
    })?;
    Ok(found.into_iter().map(|values| values.unwrap_or(fallback)).collect())
}

/// Refines the estimates that took no account of the lower bound. The warning tells of a raised `σ`.
fn fit_to_bound(
    measured: &Measured<'_>,
    noise: &mut Noise,
    sigmas: &PerPlane,
    prior: &mut PriorSettings,
    free: Free,
) -> Option<Warning> {
    if !prior.bounds().lower.is_finite() || !(free.sigma || free.tv) {
        return None;
    }
    tracing::info!("fitting the estimates to the lower bound");
    let planes = measured.planes();
    // The domain must hold the reach of every channel's PSF.
    let reach =
        planes.iter().filter_map(|plane| plane.psf()).map(|psf| psf.abs()).reduce(|sum, psf| sum + psf);
    let is_image = reach.is_some() || matches!(planes[0].map(), Map::Convolution(_));
    let windows =
        is_image.then(|| lattice(planes[0].observed.shape(), reach.as_ref(), budget_of_plane(planes.len())));
    let windows = windows.filter(|windows| windows.len() > 1);
    let domain = windows.as_ref().map_or_else(
        || measured.domain.clone(),
        |windows| Domain::open(part(&planes[0].observed, &windows[0]).shape(), reach.as_ref()),
    );
    drop(planes);
    let of_plane = |mut plane: Plane<'_>| {
        if let Some(windows) = &windows {
            plane.cut(&brightest(&plane.observed, windows));
        }
        plane.drown_correlation(sigmas);
        let mut simple = prior.for_pilots(measured);
        (simple.tv, simple.bounds) = (prior.tv.tv.of(plane.index), prior.bounds());
        let unchanged = (1.0, simple.tv);
        bright_weight::refine(Potential::new(domain.clone(), noise.likelihood(&plane), simple), free)
            .unwrap_or(unchanged)
    };
    let on_patch = Measured { domain: &domain, ..*measured };
    let found: Vec<(f64, f64)> = on_patch.planes().into_par_iter().map(of_plane).collect();
    prior.tv.tv = found.iter().map(|&(_, tv)| tv).collect();
    let most = found.iter().fold(1.0, |most, &(factor, _)| factor.max(most));
    let Scale::Sd(level) = noise.scale(measured) else { return None };
    (most > 1.0).then(|| {
        level.sigma = found.iter().enumerate().map(|(plane, (factor, _))| factor * level.sigma.of(plane)).collect();
        let message = format!(
            "no image within the bounds fits the data to their noise, so noise.sigma was raised {most:.1} times to cover the \
             misfit, and the intervals are rough; check the PSF, and that no more than the background was subtracted"
        );
        Warning::new("model_misfit", message)
    })
}
