//! Turns a request into a plan: reads the inputs, checks the whole, and settles every `auto`.

use std::path::Path;

use ndarray::{ArrayD, Axis};

use super::blur::edges_not_periodic;
use super::estimate::{Weights, noise_and_prior};
use super::inputs::{Inputs, hash_inputs};
use super::problem::PlaneData;
use super::resources::{Extent, memory_limit};
use super::settings::*;
use super::{Arrays, Plan, Request};
use crate::diagnostics::verdict::MIN_DRAWS;
use crate::error::Result;
use crate::model::{Domain, Potential};
use crate::numeric::norm;
use crate::prox::{Tolerance, approximate_mode};
use crate::sampler::{Kernel, Modes, Precision, Record};
use crate::warning::Warning;

const DEFAULT_MAX_STEPS: u64 = 500_000;
const DEFAULT_STORAGE_MB: f64 = 2000.0;
/// With automatic thinning a chain stores no more draws than this: further ones only slow the summary.
const USEFUL_DRAWS: u64 = 16_384;
/// With fewer stored draws in all, even independent ones leave over 1% of pixels with R-hat above 1.01.
const DRAWS_FOR_A_VERDICT: u64 = 1600;
/// The error of the sd, and the [`Modes::tv_roughness`] that causes about as much, that are worth a warning.
const NOTABLE_BIAS: f64 = 0.05;
const NOTABLE_ROUGHNESS: f64 = 0.12;

/// `folder` is where the run will be.
pub fn resolve(request: &Request<'_>, folder: &Path) -> Result<(Plan, Arrays)> {
    let inputs = Inputs::read(request)?;
    let (operator, layout, psf) = (operator(request)?, &inputs.layout, inputs.psf.as_ref());
    let domain = if operator.boundary == "periodic" {
        Domain::periodic(&layout.frame())
    } else {
        Domain::open(&layout.frame(), psf)
    };
    // Mistakes and needs that can be seen now should not wait for the pilot.
    kernel(request, || 1.0)?;
    let has_gaps = inputs.sigma.is_some() || inputs.observed.iter().any(|value| value.is_nan());
    let extent = Extent::new(&domain, layout.planes(), has_gaps);
    extent.check_memory(Precision::F32.bytes(), memory_limit())?;

    let planes = PlaneData::split(layout, &inputs.observed, inputs.sigma.as_ref());
    let Weights { noise, prior, estimated, warning: noise_warning } =
        noise_and_prior(request, &inputs, &planes, &domain)?;
    let is_wrapped = domain.periodic && psf.is_some();
    let edges = planes.iter().filter(|_| is_wrapped).find_map(|plane| edges_not_periodic(&plane.observed));
    let potentials: Vec<Potential> = (planes.into_iter().enumerate())
        .map(|(index, plane)| {
            plane.potential(&domain, psf, noise.sigma.of(index), prior.of(index, &inputs.spacing))
        })
        .collect();
    potentials
        .iter()
        .try_for_each(Potential::check_proper)
        .map_err(|error| error.at(request.place("prior.tv")))?;

    let record: Record = request.require("sampler.record")?;
    let tune = |potential| {
        let modes = Modes::of(potential);
        Ok((kernel(request, || modes.gamma(record))?, modes))
    };
    let tuned: Vec<Tuned<'_>> = potentials.iter().map(tune).collect::<Result<_>>()?;
    let (run, draw_capacity, storage_warning) = run(request, &tuned, inputs.observed.len())?;
    let least_draws = run.steps.map_or(DRAWS_FOR_A_VERDICT / u64::from(run.chains), |steps| steps / run.thin);
    extent.check_disk(Precision::F32.bytes(), &run, least_draws.min(draw_capacity), folder)?;

    let centres = centres(request, &potentials, &tuned)?;
    let framed = |on_grid: &ArrayD<f64>| domain.crop(on_grid).to_owned();
    let init: String = request.require("sampler.init")?;
    let wiener = potentials
        .iter()
        .zip(&centres)
        .map(|(potential, centre)| framed(&potential.completed_at(centre).wiener()));
    let start = if init == "wiener" { Some(layout.join(wiener)) } else { inputs.start };
    let sampler = sampler(request, &tuned, &centres, start.as_ref())?;
    extent.check_memory(sampler.precision.bytes(), memory_limit())?;

    let data = DataSettings {
        observed: request.require("data.observed")?,
        truth: request.get("data.truth"),
        mask: request.get("data.mask"),
        part: request.choice(),
        stack: request.require("data.stack")?,
        spacing: inputs.spacing,
    };
    let settings = Settings { data, operator, noise, prior, sampler, run };
    let same_start = (!settings.starts_dispersed()).then(|| {
        Warning::new(
            "starts_not_dispersed",
            "all chains start from one image, so R-hat can pass while they are all stuck near it; \
             sampler.init = \"dispersed\" gives a sound verdict",
        )
    });
    let bias = tuned.iter().find_map(|(kernel, modes)| step_bias(modes, kernel));
    let warnings = inputs
        .warnings
        .into_iter()
        .chain([noise_warning, edges, bias, same_start, storage_warning].into_iter().flatten())
        .collect();

    let centre = layout.join(centres.iter().map(framed));
    let stacked = || {
        ndarray::stack(Axis(0), &centres.iter().map(|centre| centre.view()).collect::<Vec<_>>())
            .expect("one shape")
    };
    let surround = (domain.grid != domain.frame).then(stacked);
    let Inputs { observed, sigma, psf, truth, origin, inverted, layout, .. } = inputs;
    let (given, input_hashes) = (request.given(), hash_inputs(request)?);
    let plan = Plan {
        settings,
        given,
        input_hashes,
        origin,
        layout,
        domain,
        inverted,
        estimated,
        draw_capacity,
        warnings,
        questions: Default::default(),
    };
    Ok((plan.asking(request)?, Arrays { observed, sigma, psf, truth, centre, surround, start }))
}

/// One plane's kernel, and the modes that it was tuned on.
type Tuned<'a> = (Kernel, Modes<'a>);

fn centres(request: &Request<'_>, potentials: &[Potential], tuned: &[Tuned<'_>]) -> Result<Vec<ArrayD<f64>>> {
    let centre = |(potential, (_, modes)): (&Potential, &Tuned<'_>)| {
        Some(approximate_mode(potential, modes.gamma(Record::Prox)))
            .filter(|centre| potential.value(centre).is_finite())
    };
    potentials.iter().zip(tuned).map(centre).collect::<Option<_>>().ok_or_else(|| {
        request
            .refuse(
                "noise.sigma",
                "the potential overflows: the data are too large for this noise level and prior",
            )
            .help("check that noise.sigma, prior.tv and prior.l2 are in the data's own units")
    })
}

fn sampler(
    request: &Request<'_>,
    tuned: &[Tuned<'_>],
    centres: &[ArrayD<f64>],
    start: Option<&ArrayD<f64>>,
) -> Result<SamplerSettings> {
    let start_norm = start.map_or(0.0, norm);
    let needed = tuned
        .iter()
        .zip(centres)
        .map(|((kernel, modes), centre)| modes.precision(kernel, norm(centre).max(start_norm)));
    let Kernel { record, tolerance, max_inner, .. } = tuned[0].0;
    Ok(SamplerSettings {
        method: request.require("sampler.method")?,
        gamma: tuned.iter().map(|(kernel, _)| kernel.gamma).collect(),
        step: tuned.iter().map(|(kernel, _)| kernel.eta).collect(),
        record,
        init: request.require("sampler.init")?,
        solver: request.require("sampler.solver")?,
        tolerance,
        max_inner,
        precision: request.get("sampler.precision").or_else(|| needed.max()).unwrap_or(Precision::F64),
    })
}

fn operator(request: &Request<'_>) -> Result<OperatorSettings> {
    let psf: Option<String> = request.get("operator.psf");
    let implied = if psf.is_some() { "blur" } else { "identity" };
    let kind: String = request.get("operator.kind").unwrap_or_else(|| implied.to_owned());
    if kind != implied {
        let cause = if psf.is_some() { "the identity operator takes no PSF" } else { "a blur needs a PSF" };
        return Err(request
            .refuse("operator.kind", cause)
            .help("for a blur, set operator.psf; for none, leave out both operator.psf and operator.kind"));
    }
    Ok(OperatorSettings {
        kind,
        psf,
        psf_background: request.value("operator.psf_background"),
        psf_centre: request.get("operator.psf_centre"),
        boundary: request.require("operator.boundary")?,
    })
}

fn kernel(request: &Request<'_>, automatic_gamma: impl FnOnce() -> f64) -> Result<Kernel> {
    let record: Record = request.require("sampler.record")?;
    let given_eta: Option<f64> = request.get("sampler.step");
    let implied_gamma = given_eta.map(|eta| eta / record.step_ratio());
    let gamma = request.get("sampler.gamma").or(implied_gamma).unwrap_or_else(automatic_gamma);
    let eta = given_eta.unwrap_or(gamma * record.step_ratio());
    if eta > 2.0 * gamma {
        return Err(request
            .refuse(
                "sampler.step",
                format!("the step η = {eta:e} is above 2γ = {:e}, so the chain would diverge", 2.0 * gamma),
            )
            .help("lower sampler.step, raise sampler.gamma, or set either to \"auto\""));
    }
    let max_inner = request.require("sampler.max_inner")?;
    Ok(Kernel { gamma, eta, record, tolerance: tolerance(request)?, max_inner, damped_steps: 0 })
}

fn tolerance(request: &Request<'_>) -> Result<Tolerance> {
    const C: &str = "sampler.tolerance.c";
    const ALPHA: &str = "sampler.tolerance.alpha";
    let schedule: String = request.require("sampler.tolerance.schedule")?;
    if schedule != "decaying" && request.value(ALPHA).is_some() {
        return Err(request
            .refuse(ALPHA, format!("the {schedule} schedule has no alpha"))
            .help("remove alpha, or choose schedule = \"decaying\""));
    }
    Ok(match schedule.as_str() {
        "fixed" => Tolerance::Fixed { c: request.require(C)? },
        "step-matched" => Tolerance::StepMatched { c: request.require(C)? },
        "decaying" => Tolerance::Decaying { c: request.require(C)?, alpha: request.require(ALPHA)? },
        "relative" => Tolerance::Relative { c: request.require(C)? },
        _ => Tolerance::Scaled { c: request.get(C).unwrap_or(Tolerance::DEFAULT_SCALE) },
    })
}

/// The run's settings, a chain's capacity for draws, and a warning if that is too small for a verdict.
fn run(
    request: &Request<'_>,
    tuned: &[Tuned<'_>],
    pixels: usize,
) -> Result<(RunSettings, u64, Option<Warning>)> {
    let chains: u32 = request.require("run.chains")?;
    let megabytes_for = |draws: u64| (draws * u64::from(chains)) as f64 * pixels as f64 * 4.0 / 1e6;
    // Doubling the thinning halves the number stored, so a chain needs room for twice what it must keep.
    let least = megabytes_for(2 * MIN_DRAWS as u64);
    let storage_mb = request.get("run.storage_mb").unwrap_or(DEFAULT_STORAGE_MB.max(least.ceil()));
    let affordable = (storage_mb / megabytes_for(1)) as u64;
    if affordable < 2 {
        return Err(request
            .refuse(
                "run.storage_mb",
                format!("{storage_mb} MB cannot hold two draws of each of {chains} chains"),
            )
            .help(format!("raise run.storage_mb to {} or more", least.ceil())));
    }
    let given_thin: Option<u64> = request.get("run.thin");
    let capacity = if given_thin.is_some() { affordable } else { affordable.min(USEFUL_DRAWS) };
    let of_slowest_plane = |rule: fn(&Tuned<'_>) -> u64| tuned.iter().map(rule).max().unwrap_or(1);
    let automatic_thin = of_slowest_plane(|(kernel, modes)| modes.thin(kernel));
    let thin = given_thin.unwrap_or(automatic_thin);

    let needed = DRAWS_FOR_A_VERDICT.div_ceil(chains.into()).max(2 * MIN_DRAWS as u64);
    let warning = (capacity < needed).then(|| {
        Warning::new(
            "storage_too_small",
            format!(
                "run.storage_mb holds {capacity} draws of each chain, too few to show convergence; the mean and sd \
                 use every step, but sound intervals and a verdict need run.storage_mb = {}",
                megabytes_for(2 * needed).ceil()
            ),
        )
    });
    // Where no verdict is in reach, stop at about 500 independent draws of each chain.
    let cap = if warning.is_some() { 1500 * automatic_thin } else { DEFAULT_MAX_STEPS };
    let settings = RunSettings {
        chains,
        seed: request.require("run.seed")?,
        warmup: request
            .get("run.warmup")
            .unwrap_or_else(|| of_slowest_plane(|(kernel, modes)| modes.warmup(kernel))),
        steps: request.get("run.steps"),
        max_steps: request.get("run.max_steps").unwrap_or(cap),
        thin,
        checkpoint_seconds: request.require("run.checkpoint_seconds")?,
        level: request.require("run.level")?,
        summary_memory_mb: request.require("run.summary_memory_mb")?,
        storage_mb,
    };
    Ok((settings, capacity, warning))
}

/// The biases that can be foreseen. R-hat sees none of them.
fn step_bias(modes: &Modes<'_>, kernel: &Kernel) -> Option<Warning> {
    let error = 100.0 * (modes.sd_ratio(kernel) - 1.0);
    let cause = match kernel.record {
        Record::Prox if kernel.eta < 2.0 * kernel.gamma * (1.0 - 1e-9) => {
            format!(
                "recording the prox point with a step below 2γ narrows the intervals, by about {:.1}%",
                -error
            )
        }
        Record::State if error > 100.0 * NOTABLE_BIAS => {
            format!("recording the state at this γ widens the intervals, by about {error:.0}%")
        }
        _ if modes.tv_roughness(kernel.gamma) > NOTABLE_ROUGHNESS => {
            "γ is too large for this TV weight, which widens the intervals by over 5%".to_owned()
        }
        _ => return None,
    };
    let gamma = modes.gamma(kernel.record);
    let remedy = format!("set sampler.gamma to {gamma:.2e} or less, and sampler.step to \"auto\"");
    Some(Warning::new("step_bias", format!("{cause}; {remedy}")))
}
