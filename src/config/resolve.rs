//! Turns a request into a plan: reads the inputs, checks the whole, and settles every `auto`.

use super::inputs::{Inputs, hash_inputs};
use super::settings::*;
use super::{Arrays, Plan, Request};
use crate::diagnostics::verdict::MIN_DRAWS;
use crate::error::Result;
use crate::model::{Blur, Potential};
use crate::numeric::norm;
use crate::prox::{Tolerance, approximate_mode};
use crate::sampler::{Kernel, Modes, Record};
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

pub fn resolve(request: &Request<'_>) -> Result<(Plan, Arrays)> {
    let Inputs { observed, origin, psf, truth, start } = Inputs::read(request)?;
    let operator = operator(request)?;
    let noise =
        NoiseSettings { kind: request.require("noise.kind")?, sigma: request.require("noise.sigma")? };
    let prior = PriorSettings {
        tv: request.require("prior.tv")?,
        tv_norm: request.require("prior.tv_norm")?,
        l2: request.require("prior.l2")?,
        l1: request.require("prior.l1")?,
    };
    let blur =
        psf.as_ref().map_or_else(|| Blur::identity(observed.shape()), |psf| Blur::new(psf, observed.shape()));
    let potential = Potential { observed, blur, sigma: noise.sigma, tv: prior.tv, l2: prior.l2 };
    potential.check_proper().map_err(|error| error.at(request.place("prior.tv")))?;

    let modes = Modes::of(&potential);
    let kernel = kernel(request, &modes)?;
    let (run, draw_capacity, storage_warning) = run(request, &modes, &kernel, potential.observed.len())?;
    let centre = approximate_mode(&potential, modes.gamma(Record::Prox));
    if !potential.value(&centre).is_finite() {
        return Err(request
            .refuse(
                "noise.sigma",
                "the potential overflows: the data are too large for this noise level and prior",
            )
            .help("check that noise.sigma, prior.tv and prior.l2 are in the data's own units"));
    }
    let init: String = request.require("sampler.init")?;
    let start = if init == "wiener" { Some(potential.wiener()) } else { start };
    let largest_norm = norm(&centre).max(start.as_ref().map_or(0.0, norm));
    let sampler = SamplerSettings {
        method: request.require("sampler.method")?,
        gamma: kernel.gamma,
        step: kernel.eta,
        record: kernel.record,
        init,
        solver: request.require("sampler.solver")?,
        tolerance: kernel.tolerance,
        max_inner: kernel.max_inner,
        precision: request.get("sampler.precision").unwrap_or_else(|| modes.precision(&kernel, largest_norm)),
    };

    let data = DataSettings { observed: request.require("data.observed")?, truth: request.get("data.truth") };
    let settings = Settings { data, operator, noise, prior, sampler, run };
    let same_start = (!settings.starts_dispersed()).then(|| {
        Warning::new(
            "starts_not_dispersed",
            "all chains start from one image, so R-hat can pass while they are all stuck near it; \
             sampler.init = \"dispersed\" gives a sound verdict",
        )
    });
    let warnings = [step_bias(&modes, &kernel), same_start, storage_warning].into_iter().flatten().collect();
    let input_hashes = hash_inputs(request)?;
    let plan = Plan {
        settings,
        given: request.given(),
        input_hashes,
        origin,
        inverted: false,
        estimated: Vec::new(),
        draw_capacity,
        warnings,
        questions: Default::default(),
    };
    Ok((plan.asking(request)?, Arrays { observed: potential.observed, psf, truth, centre, start }))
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
    Ok(OperatorSettings { kind, psf, boundary: request.require("operator.boundary")? })
}

fn kernel(request: &Request<'_>, modes: &Modes<'_>) -> Result<Kernel> {
    let record: Record = request.require("sampler.record")?;
    let given_eta: Option<f64> = request.get("sampler.step");
    let implied_gamma = given_eta.map(|eta| eta / record.step_ratio());
    let gamma = request.get("sampler.gamma").or(implied_gamma).unwrap_or_else(|| modes.gamma(record));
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
    modes: &Modes<'_>,
    kernel: &Kernel,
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
    let thin = given_thin.unwrap_or_else(|| modes.thin(kernel));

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
    let cap = if warning.is_some() { 1500 * modes.thin(kernel) } else { DEFAULT_MAX_STEPS };
    let settings = RunSettings {
        chains,
        seed: request.require("run.seed")?,
        warmup: request.get("run.warmup").unwrap_or_else(|| modes.warmup(kernel)),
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
