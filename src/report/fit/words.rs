//! The findings in words: where, by what factor, the likely cause, and the key that mends it.

use std::collections::BTreeMap;

use super::Judged;
use crate::diagnostics::fit::Fault;
use crate::problem::Noise;
use crate::problem::noise::CORRELATION;
use crate::run::Run;

/// One cause often gives several findings, so only the first few are spelt out. `fit` has them all.
const MOST_FAULTS: usize = 3;
const MOST_PLACES: usize = 4;

/// A sentence for each fault.
pub fn describe(run: &Run, planes: &[Judged]) -> Vec<String> {
    let mut faults: BTreeMap<Fault, Vec<(&str, f64)>> = BTreeMap::new();
    for plane in planes {
        plane
            .findings
            .iter()
            .for_each(|found| faults.entry(found.fault).or_default().push((&plane.name, found.factor)));
    }
    let sentence = |(fault, places): (Fault, Vec<(&str, f64)>)| {
        let badness = |factor: &f64| if fault == Fault::Offset { factor.abs() } else { factor.ln().abs() };
        let worst = places
            .iter()
            .map(|place| place.1)
            .max_by(|a, b| badness(a).total_cmp(&badness(b)))
            .unwrap_or(1.0);
        let names: Vec<&str> = places.iter().take(MOST_PLACES).map(|place| place.0).collect();
        let place = match (places.len(), planes.len()) {
            (_, 1) => "In the measurement".to_owned(),
            (count, all) if count == all => format!("In all {all} planes, at worst"),
            (1, _) => format!("In {}", names[0]),
            (count, _) if count == names.len() => format!("In {}, at worst", names.join(" and ")),
            (count, _) => format!("In {} and {} more, at worst", names.join(" and "), count - names.len()),
        };
        format!("{place}, {}", explain(run, fault, worst, places.len() < planes.len()))
    };
    faults.into_iter().take(MOST_FAULTS).map(sentence).collect()
}

fn explain(run: &Run, fault: Fault, factor: f64, is_local: bool) -> String {
    let (settings, inverse) = (run.settings(), factor.recip());
    let (suspects, has_counts) = (settings.operator.suspects(), settings.noise.needs_positivity());
    let further = if factor > 1.0 { "more" } else { "less" };
    let of_noise = &run.plan().measured(&run.arrays).data.of_noise;
    let maps = if of_noise.is_empty() {
        ""
    } else {
        "; or data.darks or the camera's maps do not suit this measurement"
    };
    let level = |side: &str| match (has_counts, is_local) {
        (true, _) => format!(
            "noise.gain is probably too {side}: multiply it by {:.2} or {further}, or set it to \"auto\"{maps}",
            factor * factor
        ),
        (false, false) => {
            format!("noise.sigma is probably too {side}: multiply it by {factor:.2} or {further}")
        }
        (false, true) => {
            format!(
                "noise.sigma is probably too {side} there: set it to \"auto\", give it as a map, or leave that part out"
            )
        }
    };
    // Only Gaussian noise under a blur or the identity can be given a correlation.
    let correlated = settings.operator.is_on_measurement_grid().then(|| {
        let remedy = match settings.noise {
            _ if of_noise.contains_key(CORRELATION) => "check noise.correlation",
            Noise::Gaussian(_) => "set noise.correlation = \"auto\"",
            _ => "set noise.kind = \"gaussian\" and noise.correlation = \"auto\"",
        };
        format!("the noise is correlated, as after demosaicing or resampling: {remedy}")
    });
    let correlated = correlated.unwrap_or_default();
    let either = |causes: &[&str]| {
        causes.iter().copied().filter(|cause| !cause.is_empty()).collect::<Vec<_>>().join("; or ")
    };
    match fault {
        Fault::MoreNoise => {
            format!(
                "the noise is at least {factor:.1} times the model's, so the intervals are too narrow; {}{}",
                level("low"),
                suspects.excess.map_or_else(String::new, |cause| format!("; or {cause}"))
            )
        }
        Fault::LessNoise => {
            format!(
                "the model's noise is at least {inverse:.1} times the data's, so the intervals are too wide; {}",
                level("high")
            )
        }
        Fault::SmoothNoise => format!(
            "the model's noise is at least {inverse:.1} times the data's at the finest scale; {}",
            either(&[&correlated, &level("high")])
        ),
        Fault::GrowsWithLevel | Fault::FallsWithLevel => format!(
            "the residual is {:.1} times as large in {} values as in {} ones; {}",
            factor.max(inverse),
            if factor > 1.0 { "bright" } else { "dark" },
            if factor > 1.0 { "dark" } else { "bright" },
            match (has_counts, factor > 1.0) {
                (true, true) =>
                    "the camera's baseline is probably too low or its read noise too high: check noise.offset, noise.read_sd and noise.gain",
                (true, false) =>
                    "read noise is probably missing, or the noise is not of photons: check noise.read_sd, noise.offset and noise.kind",
                (false, true) => suspects.growth,
                (false, false) =>
                    "the noise is probably not the same everywhere, or bright values are clipped: give noise.sigma as a map, or set data.mask",
            }
        ),
        Fault::Rows | Fault::Columns => {
            let (line, cause) = suspects.lines[usize::from(fault == Fault::Columns)];
            format!(
                "the values of each {line} share an error, {factor:.1} times what independent noise gives; {cause}"
            )
        }
        Fault::Stripes => {
            format!(
                "the residual has a wave {factor:.0} times as strong as noise gives; {}",
                suspects.stripes
            )
        }
        Fault::Structure => {
            let has_tv = settings.prior.tv.tv.of(0) > 0.0;
            let prior =
                if has_tv { "the prior is too strong: lower prior.tv" } else { "the prior is too strong" };
            format!(
                "neighbouring residuals are correlated, and at some scales {factor:.1} times as large as the noise; {}",
                either(&[suspects.structure, &correlated, prior])
            )
        }
        Fault::Uneven => format!("one part is {factor:.1} times as noisy as the rest; {}", suspects.uneven),
        Fault::Outliers => {
            format!("outliers are {factor:.0} times as common as the noise allows; {}", suspects.outliers)
        }
        Fault::Offset => format!(
            "the values lie {:.1} noise sds {} their prediction on average; the dark level is probably wrong, or a prior holds \
             the image off: check {}",
            factor.abs(),
            if factor > 0.0 { "above" } else { "below" },
            if has_counts {
                "noise.offset and noise.background"
            } else {
                "prior.lower, prior.upper, prior.l1 and prior.l2"
            }
        ),
    }
}
