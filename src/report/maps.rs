//! The result maps, as arrays and as pictures.

use std::io::{self, Write};
use std::path::Path;

use ndarray::{ArrayD, Axis};

use super::Summary;
use super::preview::{self, Panel, Scale};
use super::stretch::Stretch;
use super::survey::Survey;
use crate::diagnostics::Interval;
use crate::error::Result;
use crate::formats::{Origin, encode_like, npy};
use crate::numeric::finite_range;
use crate::run::{Control, Merged, Pixel, Run};
use crate::store::durable;

type Figure = fn(&Pixel) -> f64;

pub const LOWER: Figure = |pixel| pixel.lower;
pub const UPPER: Figure = |pixel| pixel.upper;
/// Each has a name and a title.
pub const DIAGNOSTICS: [(&str, &str, Figure); 4] = [
    ("rhat", "R-hat", |pixel| pixel.diagnostics.rhat),
    ("ess_bulk", "Bulk ESS", |pixel| pixel.diagnostics.ess_bulk),
    ("ess_tail", "Tail ESS", |pixel| pixel.diagnostics.ess_tail),
    ("mcse", "Monte Carlo error of the mean", |pixel| pixel.diagnostics.mcse_mean),
];

/// Has `put` write a map as a NumPy file, and in the measurement's own format. It may have the data's unit.
pub fn save(
    origin: &Origin,
    (values, has_unit): (&ArrayD<f64>, bool),
    stem: &Path,
    put: impl Fn(&Path, &dyn Fn(&mut dyn Write) -> io::Result<()>) -> Result<()>,
) -> Result<()> {
    let as_read = values.to_shape(origin.shape.clone()).expect("the same number of values");
    put(&stem.with_extension("npy"), &|out| npy::write(out, as_read.view()))?;
    let origin = if has_unit { origin } else { &origin.without_value_unit() };
    let own = encode_like(origin, as_read.view())?;
    own.map_or(Ok(()), |(extension, bytes)| {
        put(&stem.with_extension(extension), &|out| out.write_all(&bytes))
    })
}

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
    let alert = alert.or(summary.has_misfit().then_some("The model does not fit the data"));
    let focus = richest_slices(&merged.mean);
    let picture = |name: &str, panels: &[Panel<'_>]| {
        durable::write_new(&folder.join(name).with_extension("png"), |out| {
            preview::draw(panels, &run.plan().origin, &focus, alert).write_png(out)
        })
    };
    let map = |name: &str, title: &str, scale: Scale, values: &ArrayD<f64>| {
        control.check_not_stopped()?;
        let has_unit = !["rhat", "ess_bulk", "ess_tail", "probability"].contains(&name);
        save(&run.plan().origin, (values, has_unit), &folder.join(name), |path, fill| {
            durable::write_new(path, fill)
        })?;
        picture(name, &[Panel { title, scale, values }])
    };

    // One grey scale for all images in the data's units, so that they can be compared.
    let range = finite_range(&merged.mean).unwrap_or((0.0, 1.0));
    let softening = Stretch::softening_for(&merged.mean, range);
    let grey = |range, softening| Scale::Intensity { range, inverted: run.plan().inverted, softening };
    let intensity = grey(range, softening);
    let level = (1e6 * run.settings().run.level).round() / 1e4;
    let kind = if run.settings().run.interval == Interval::Shortest { "shortest " } else { "" };
    map("mean", "Posterior mean", intensity, &merged.mean)?;
    map("sd", "Posterior sd", Scale::Spread, &merged.sd)?;
    for (name, end, figure) in [("lower", "Lower", LOWER), ("upper", "Upper", UPPER)] {
        map(name, &format!("{end} end of the {kind}{level}% interval"), intensity, &merged.map(figure))?;
    }
    for (name, title, figure) in DIAGNOSTICS {
        map(name, title, Scale::Diagnostic, &merged.map(figure))?;
    }
    if let (Some(probability), Some(threshold)) = (&survey.probability, run.plan().questions.threshold) {
        map("probability", &format!("P(x > {threshold:?})"), Scale::Probability, probability)?;
    }
    for scale in &survey.scales {
        let path = folder.join(format!("block_sd_{}.npy", scale.width()));
        durable::write_new(&path, |out| npy::write(out, scale.sd.view()))?;
    }
    let mut first = run.picture();
    if let Some((name, title)) = run.settings().operator.direct_estimate() {
        first = (title, &run.arrays.measurement.of_operator[name]);
        map(name, title, intensity, first.1)?;
    }
    let (title, observed) = first;
    // Deblurring can raise the peaks so far that the measurement would be blank on their scale.
    let own = finite_range(observed).unwrap_or(range);
    // It may also sit on a camera's baseline, which the image does not have.
    let is_unlike = 2.0 * (own.1 - own.0) < range.1 - range.0
        || own.0 - range.0 > softening.unwrap_or((range.1 - range.0) / 10.0);
    let shown = if is_unlike { grey(own, Stretch::softening_for(observed, own)) } else { intensity };
    let measured = if observed.shape() == merged.mean.shape() { shown } else { Scale::Diagnostic };
    picture(
        "overview",
        &[
            Panel { title, scale: measured, values: observed },
            Panel { title: "Posterior mean", scale: intensity, values: &merged.mean },
            Panel { title: "Posterior sd", scale: Scale::Spread, values: &merged.sd },
        ],
    )
}

/// Along each axis, the slice with the most contrast. The middle one may well be empty.
pub fn richest_slices(image: &ArrayD<f64>) -> Vec<usize> {
    let richest = |axis| {
        let contrasts = image.axis_iter(Axis(axis)).map(|slice| slice.var(0.0)).enumerate();
        contrasts.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index)
    };
    if image.ndim() > 2 { (0..image.ndim()).map(richest).collect() } else { Vec::new() }
}
