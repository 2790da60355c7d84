//! The reconstructions and the curves.

use ndarray::ArrayD;

use super::Entry;
use super::chart::{Chart, Line};
use super::trajectory::Point;
use crate::diagnostics::metrics::psnr;
use crate::numeric::finite_range;
use crate::report::canvas::{Canvas, Colour};
use crate::report::maps::richest_slices;
use crate::report::preview::{self, Panel, Scale};
use crate::run::Run;
use crate::sampler::Method;

/// In the order of the methods. They are told apart with any kind of colour vision.
const COLOURS: [Colour; Method::ALL.len()] =
    [[0, 114, 178], [230, 159, 0], [0, 158, 115], [204, 121, 167], [86, 180, 233], [213, 94, 0], [0, 0, 0]];
const IMAGES_IN_A_ROW: usize = 3;

pub struct Picture {
    pub file: &'static str,
    pub title: &'static str,
    pub note: &'static str,
    pub canvas: Canvas,
}

pub fn draw(entries: &[Entry], run: &Run) -> Vec<Picture> {
    let mut pictures = vec![Picture {
        file: "curves.png",
        title: "Along the chain",
        note: "The first chain, warm-up included; the autocorrelation pools all chains after warm-up. The methods share \
               their random numbers, so lines that coincide are drawn one within another.",
        canvas: curves(entries, run.arrays.truth.is_some()),
    }];
    let mut add = |file, title, note, image: fn(&Entry) -> &ArrayD<f64>| {
        pictures.push(Picture { file, title, note, canvas: reconstructions(entries, run, image) });
    };
    add(
        "reconstructions.png",
        "Reconstructions",
        match run.arrays.truth {
            Some(_) => "The first chain's draw that is nearest to the truth. Only the truth can pick it out.",
            None => "The first chain's last draw.",
        },
        |entry| &entry.first_chain.best.as_ref().unwrap_or(&entry.first_chain.last).1,
    );
    add("means.png", "Means", "Over all chains, after warm-up.", |entry| &entry.mean);
    pictures
}

fn reconstructions(entries: &[Entry], run: &Run, image: fn(&Entry) -> &ArrayD<f64>) -> Canvas {
    let (truth, observed) = (run.arrays.truth.as_ref(), &run.arrays.measurement.observed);
    let reference = truth.unwrap_or(&entries[0].mean);
    let scale = Scale::Intensity {
        range: finite_range(reference).unwrap_or((0.0, 1.0)),
        inverted: run.plan().inverted,
        softening: None,
    };
    let titled =
        |name: &str, values| match truth.map(|truth| psnr(values, truth)).filter(|psnr| psnr.is_finite()) {
            Some(psnr) => (format!("{name}, {psnr:.2} dB"), values),
            None => (name.to_owned(), values),
        };
    let is_in_place =
        run.settings().operator.is_on_measurement_grid() && observed.shape() == reference.shape();
    let images: Vec<(String, &ArrayD<f64>)> = (truth.map(|truth| ("Truth", truth)).into_iter())
        .chain(is_in_place.then_some(("Measurement", observed)))
        .chain(entries.iter().map(|entry| (entry.method.title(), image(entry))))
        .map(|(name, values)| titled(name, values))
        .collect();
    let panels: Vec<Panel<'_>> =
        images.iter().map(|(title, values)| Panel { title, scale, values }).collect();
    let focus = richest_slices(reference);
    let unconverged: Vec<_> =
        entries.iter().filter(|entry| !entry.summary.converged).map(|entry| entry.method.title()).collect();
    let alert = (!unconverged.is_empty()).then(|| format!("Not converged: {}", unconverged.join(", ")));
    // The last row may be too narrow for the alert.
    let row = |(at, panels): (usize, &[Panel<'_>])| {
        preview::draw(panels, &run.plan().origin, &focus, alert.as_deref().filter(|_| at == 0))
    };
    Canvas::tiled(&panels.chunks(IMAGES_IN_A_ROW).enumerate().map(row).collect::<Vec<_>>(), 1)
}

fn curves(entries: &[Entry], has_truth: bool) -> Canvas {
    let lines = |points: &dyn Fn(&Entry) -> Vec<(f64, f64)>| {
        let line = |entry: &Entry| Line {
            name: entry.method.title(),
            colour: COLOURS[entry.method as usize],
            points: points(entry),
        };
        entries.iter().map(line).collect()
    };
    let along = |title, figure: fn(&Point) -> f64| Chart {
        title,
        across: "iteration",
        is_logarithmic: true,
        lines: lines(&|entry| {
            entry.first_chain.curve.iter().map(|point| (point.iteration as f64, figure(point))).collect()
        }),
    };
    let mut charts = vec![along("Objective U", |point| point.objective)];
    if has_truth {
        charts.extend([along("PSNR in dB", |point| point.psnr), along("SSIM", |point| point.ssim)]);
    }
    charts.push(Chart {
        title: "Autocorrelation of the objective",
        across: "lag in iterations",
        is_logarithmic: false,
        lines: lines(&|entry| {
            entry.autocorrelation.iter().enumerate().map(|(lag, &value)| (lag as f64, value)).collect()
        }),
    });
    Canvas::tiled(&charts.iter().map(Chart::draw).collect::<Vec<_>>(), 2)
}
