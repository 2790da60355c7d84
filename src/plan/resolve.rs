//! Turns a request into a plan: reads the inputs, checks the whole, and settles every `auto`.

use std::path::Path;

use ndarray::{ArrayD, Axis};

use super::choice::{self, Bounds};
use super::estimate::{Weights, noise_and_prior};
use super::length::{Tuned, first_check, run};
use super::resources::Extent;
use super::screening::{Screened, screen};
use super::settings::{DataSettings, Settings};
use super::{Arrays, Plan, ipula, learned};
use crate::config::Request;
use crate::error::Result;
use crate::estimate::descent;
use crate::memory::memory_limit;
use crate::model::{Potential, Whitening};
use crate::problem::noise::Prepared;
use crate::problem::{Inputs, Measured, Noise, OperatorSettings, Plane, magnitude};
use crate::prox::{approximate_mode, approximate_mode_in};
use crate::sampler::{Eigenvalues, FloatType, Kernel, Method, SamplerSettings};
use crate::warning::Warning;

/// `folder` is where the run will be. `announce` hears of each stage as it begins.
pub fn resolve(
    request: &Request<'_>,
    folder: &Path,
    announce: impl Fn(&'static str),
) -> Result<(Plan, Arrays)> {
    announce("reading the inputs");
    let mut operator = OperatorSettings::from_request(request)?;
    let (mut inputs, domain) = operator.load(request)?;
    let (truth, start) =
        (inputs.like_unknown(request, "data.truth")?, inputs.like_unknown(request, "sampler.init")?);
    // Mistakes and needs that can be seen now should not wait for the pilot.
    let asked = choice::from_keys(request)?;
    asked.as_ref().map_or(Method::Ipula, |(method, _)| *method).check_keys(request)?;
    let has_gaps = inputs.data.sigma.is_some() || inputs.data.observed.iter().any(|value| value.is_nan());
    Extent::new(&domain, inputs.layout.planes(), has_gaps)
        .check_memory(FloatType::F32.bytes(), memory_limit())?;

    announce("settling the noise and the prior");
    let estimates = operator.prepare(request, &mut inputs)?;
    let noise = Prepared::new(request, &operator, &mut inputs)?;
    let Inputs { data: measurement, origin, inverted, layout, spacing, coefficients, mut warnings, .. } =
        inputs;
    let measured_as =
        |data| Measured { operator: &operator, layout: &layout, domain: &domain, spacing: &spacing, data };
    let Screened { clean, is_masked, warnings: of_blemishes } = screen(request, &measured_as(&measurement))?;
    let Weights { noise, mut prior, mut estimated, warnings: of_noise } =
        noise_and_prior(request, &measured_as(clean.as_ref().unwrap_or(&measurement)), noise, estimates)?;
    warnings.extend(of_blemishes.into_iter().chain(of_noise));
    let measured = measured_as(clean.as_ref().filter(|_| is_masked).unwrap_or(&measurement));
    let convex_modes =
        learned::settle(request, &measured, &noise, &mut prior, &mut estimated, &mut warnings)?;
    let potentials = measured.potentials(&noise, &prior);
    potentials
        .iter()
        .try_for_each(Potential::check_proper)
        .map_err(|error| error.at(request.place("prior.tv")))?;
    let extent = Extent::of(&potentials.iter().collect::<Vec<_>>());
    extent.check_memory(FloatType::F32.bytes(), memory_limit())?;

    let pixels = origin.shape.iter().product();
    // Whether the bounds are active shows only later.
    let has_counts = potentials[0].likelihood.counts().is_some();
    let choose = |bounds| asked.clone().unwrap_or_else(|| choice::from_model(has_counts, bounds));
    let method = choose(Bounds::Absent).0;
    let factor = ipula::whitening(request, method, &potentials[0], !coefficients.is_empty())?;
    let whitening = factor.as_ref().map(Whitening);
    let potentials =
        whitening.as_ref().map(|whitening| vec![whitening.potential(&potentials[0])]).unwrap_or(potentials);
    let tune = |eigenvalues| Ok((method.kernel(request, &eigenvalues)?, eigenvalues));
    let mut tuned: Vec<Tuned<'_>> =
        potentials.iter().map(Eigenvalues::of).map(tune).collect::<Result<_>>()?;
    let (first, storage) = run(request, &tuned, pixels)?;
    extent.check_disk(FloatType::F32.bytes(), &first, storage.capacity, folder)?;

    announce("finding the mode and tuning the sampler");
    // The mode under few counts is near that of their Gaussian approximation, which is far quicker to find.
    let near_mode = |(plane, (_, eigenvalues)): (Plane<'_>, &Tuned<'_>)| {
        let gaussian = Potential { likelihood: plane.gaussian(1.0), ..eigenvalues.potential.clone() };
        approximate_mode(&gaussian, eigenvalues.gamma())
    };
    let near_modes = || {
        matches!(noise, Noise::Transmission(_))
            .then(|| measured.planes().into_iter().zip(&tuned).map(near_mode).collect())
    };
    let centres = convex_modes.or_else(near_modes).map_or_else(|| centres(request, &tuned, choose), Ok)?;
    for ((_, eigenvalues), centre) in tuned.iter_mut().zip(&centres) {
        eigenvalues.contrast = eigenvalues.contrast_of(centre);
    }
    let bounds = choice::try_bounds(&mut tuned, &centres, |bounds| choose(bounds).0);
    let (method, method_reason) = choose(bounds);
    method_reason
        .iter()
        .for_each(|reason| tracing::info!("sampler.method is \"{}\": {reason}", method.key()));
    for (kernel, eigenvalues) in tuned.iter_mut().filter(|_| bounds != Bounds::Absent) {
        *kernel = method.kernel(request, eigenvalues)?;
    }
    let (mut run, storage) = run(request, &tuned, pixels)?;
    run.first_check = (!method.has_one_step()).then(|| first_check(&tuned, &centres));
    let framed = |on_grid: &ArrayD<f64>| match &whitening {
        Some(whitening) => whitening.restore(on_grid),
        None if operator.is_complex() => magnitude(on_grid),
        None => domain.crop(on_grid).to_owned(),
    };
    let start = match request.require::<String>("sampler.init")?.as_str() {
        "wiener" => Some(layout.join(wiener(request, &potentials, &centres)?.iter().map(framed))),
        _ => start,
    };
    let needed = tuned.iter().zip(&centres).map(|((kernel, eigenvalues), centre)| {
        kernel.float_type(eigenvalues, &[centre, start.as_ref().unwrap_or(centre)])
    });
    let kernels: Vec<Kernel> = tuned.iter().map(|(kernel, _)| *kernel).collect();
    let mut sampler = SamplerSettings::of(request, &kernels, needed.max().unwrap_or(FloatType::F64))?;
    sampler.whiten = factor.is_some();

    let centre = layout.join(centres.iter().map(framed));
    warnings.extend(operator.doubts(&measured, &centre));
    let of_kernel = tuned.iter().find_map(|(kernel, eigenvalues)| kernel.bias(eigenvalues));
    warnings.extend(of_kernel.or_else(|| choice::bias_at_bounds(method, bounds)));
    if start.is_some() {
        warnings.push(Warning::new(
            "starts_not_dispersed",
            "all chains start from one image, so R-hat can pass while they are all stuck near it; \
             sampler.init = \"dispersed\" gives a sound verdict",
        ));
    }
    warnings.extend(storage.warning);
    warnings.extend(request.doubts.lock().expect("no panic holds this lock").values().cloned());

    let stacked = || {
        ndarray::stack(Axis(0), &centres.iter().map(|centre| centre.view()).collect::<Vec<_>>())
            .expect("one shape")
    };
    let surround = (domain.grid != layout.frame()).then(stacked);
    let data = DataSettings {
        observed: request.require("data.observed")?,
        truth: request.get("data.truth"),
        mask: request.get("data.mask"),
        part: request.choice(),
        column: request.value("data.column"),
        stack: request.require("data.stack")?,
        spacing,
    };
    let plan = Plan {
        given: request.given(),
        input_hashes: operator.hash_inputs(request)?,
        settings: Settings { data, operator, noise, prior, sampler, run },
        origin,
        layout,
        domain,
        inverted,
        estimated,
        draw_capacity: storage.capacity,
        streaming: None,
        warnings,
        questions: Default::default(),
        coefficients,
        method_reason,
    };
    let plan = plan.asking(request)?.with_streaming(request);
    extent.in_run(&plan).state_memory(plan.settings.sampler.precision.bytes())?;
    Ok((
        plan,
        Arrays {
            measurement: clean.filter(|_| is_masked).unwrap_or(measurement),
            truth,
            centre,
            surround,
            start,
            whitening: factor,
        },
    ))
}

fn wiener(
    request: &Request<'_>,
    potentials: &[Potential],
    centres: &[ArrayD<f64>],
) -> Result<Vec<ArrayD<f64>>> {
    let estimate = |(potential, centre): (&Potential, _)| {
        potential.likelihood.convolved()?;
        Some(potential.augmented_at(centre).likelihood.convolved()?.wiener())
    };
    potentials.iter().zip(centres).map(estimate).collect::<Option<_>>().ok_or_else(|| {
        request
            .refuse("sampler.init", "Wiener's estimate needs Gaussian noise, and a blur or the identity")
            .help("set sampler.init to \"dispersed\", or to a file")
    })
}

fn centres(
    request: &Request<'_>,
    tuned: &[Tuned<'_>],
    choose: impl Fn(Bounds) -> (Method, Option<String>),
) -> Result<Vec<ArrayD<f64>>> {
    let is_kinetic = |bounds| choose(bounds).0 == Method::Kinetic;
    let centre = |(kernel, eigenvalues): &Tuned<'_>| {
        let (potential, finest) = (eigenvalues.potential, eigenvalues.gamma());
        let descended = is_kinetic(Bounds::Active).then(|| descent::mode(eigenvalues)).flatten();
        if let Some(mode) = descended.filter(|mode| is_kinetic(Bounds::about(eigenvalues, mode))) {
            return Some(mode).filter(|centre| potential.value(centre).is_finite());
        }
        // A blurred image is about as large as its mode, and so tells whether f32 will serve the chains.
        let data =
            potential.tv_deblurring().filter(|_| matches!(kernel, Kernel::Ipula(own) if own.is_balanced()));
        let mode = match data.map(|data| kernel.float_type(eigenvalues, &[&data.observed])) {
            Some(FloatType::F32) => approximate_mode_in::<f32>(potential, finest),
            _ => approximate_mode(potential, finest),
        };
        Some(mode).filter(|centre| potential.value(centre).is_finite())
    };
    tuned.iter().map(centre).collect::<Option<_>>().ok_or_else(|| {
        request
            .refuse(
                "noise.sigma",
                "the potential overflows: the data are too large for this noise level and prior",
            )
            .help("check that noise.sigma, prior.tv and prior.l2 are in the data's own units")
    })
}
