//! The result maps, as arrays and as pictures.

use std::path::Path;

use ndarray::ArrayD;

use super::Summary;
use super::preview::{self, Panel, Scale};
use super::survey::Survey;
use crate::error::Result;
use crate::formats::{encode_like, npy};
use crate::numeric::finite_range;
use crate::run::{Control, Merged, Run};
use crate::store::durable;

pub fn write(
    run: &Run,
    merged: &Merged,
    survey: &Survey,
    summary: &Summary,
    folder: &Path,
    control: &Control,
) -> Result<()> {
    // Pictures travel without their folder, so each carries the verdict.
    let alert = (!summary.converged).then_some("Not converged: do not rely on these values");
    let picture = |name: &str, panels: &[Panel<'_>]| {
        durable::write_new(&folder.join(name).with_extension("png"), |out| {
            preview::draw(panels, &run.plan().origin, alert).write_png(out)
        })
    };
    let map = |name: &str, title: &str, scale: Scale, values: &ArrayD<f64>| {
        control.check_not_stopped()?;
        let as_read = values.to_shape(run.plan().origin.shape.clone()).expect("the same number of values");
        durable::write_new(&folder.join(name).with_extension("npy"), |out| npy::write(out, as_read.view()))?;
        if let Some((extension, bytes)) = encode_like(&run.plan().origin, as_read.view())? {
            durable::write_new(&folder.join(name).with_extension(extension), |out| out.write_all(&bytes))?;
        }
        picture(name, &[Panel { title, scale, values }])
    };

    // One grey scale for all images in the data's units, so that they can be compared.
    let intensity = Scale::Intensity {
        range: finite_range(&merged.mean).unwrap_or((0.0, 1.0)),
        inverted: run.plan().inverted,
    };
    let level = (1e6 * run.settings().run.level).round() / 1e4;
    map("mean", "Posterior mean", intensity, &merged.mean)?;
    map("sd", "Posterior sd", Scale::Spread, &merged.sd)?;
    map(
        "lower",
        &format!("Lower end of the {level}% interval"),
        intensity,
        &merged.map(|pixel| pixel.lower),
    )?;
    map(
        "upper",
        &format!("Upper end of the {level}% interval"),
        intensity,
        &merged.map(|pixel| pixel.upper),
    )?;
    map("rhat", "R-hat", Scale::Diagnostic, &merged.map(|pixel| pixel.diagnostics.rhat))?;
    map("ess_bulk", "Bulk ESS", Scale::Diagnostic, &merged.map(|pixel| pixel.diagnostics.ess_bulk))?;
    map("ess_tail", "Tail ESS", Scale::Diagnostic, &merged.map(|pixel| pixel.diagnostics.ess_tail))?;
    map(
        "mcse",
        "Monte Carlo error of the mean",
        Scale::Diagnostic,
        &merged.map(|pixel| pixel.diagnostics.mcse_mean),
    )?;
    if let (Some(probability), Some(threshold)) = (&survey.probability, run.plan().questions.threshold) {
        map("probability", &format!("P(x > {threshold:?})"), Scale::Probability, probability)?;
    }
    for scale in &survey.scales {
        let path = folder.join(format!("block_sd_{}.npy", scale.width()));
        durable::write_new(&path, |out| npy::write(out, scale.sd.view()))?;
    }
    let observed = &run.arrays.observed;
    let measured = if observed.shape() == merged.mean.shape() { intensity } else { Scale::Diagnostic };
    picture(
        "overview",
        &[
            Panel { title: "Measurement", scale: measured, values: observed },
            Panel { title: "Posterior mean", scale: intensity, values: &merged.mean },
            Panel { title: "Posterior sd", scale: Scale::Spread, values: &merged.sd },
        ],
    )
}
