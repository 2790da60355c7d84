//! Each region's mean intensity, and contrasts between regions, from the stored draws.

use std::io::{self, Write};

use serde::Serialize;

use crate::diagnostics::{Analyser, ChainLayout, Diagnostics};
use crate::error::Result;
use crate::plan::Region;
use crate::problem::MapAxes;
use crate::run::{Control, Merged, Run};

/// The posterior of a region's mean, or of the difference of two.
#[derive(Clone, Debug, Serialize)]
pub struct Answer {
    pub region: String,
    /// The region whose mean is subtracted.
    minus: Option<String>,
    /// The channel and frame, where there are several.
    plane: String,
    pixels: usize,
    mean: f64,
    sd: f64,
    lower: f64,
    upper: f64,
    level: f64,
    threshold: Option<f64>,
    /// Of lying above the threshold.
    probability: Option<f64>,
    #[serde(flatten)]
    diagnostics: Diagnostics,
}

/// Places among the regions, and the plane's offset.
#[derive(Clone, Copy)]
struct Quantity {
    region: usize,
    minus: Option<usize>,
    plane: usize,
}

struct Atlas<'a> {
    regions: &'a [Region],
    space_offsets: Vec<usize>,
}

impl Atlas<'_> {
    fn size(&self, region: usize) -> usize {
        self.regions[region].runs.iter().map(|run| run.len()).sum()
    }

    fn evaluate<T: Copy + Into<f64>>(&self, quantity: Quantity, image: &[T]) -> f64 {
        let mean = |region: usize| {
            let points = self.regions[region].runs.iter().flat_map(|run| &self.space_offsets[run.clone()]);
            points.map(|point| image[quantity.plane + point].into()).sum::<f64>() / self.size(region) as f64
        };
        mean(quantity.region) - quantity.minus.map_or(0.0, mean)
    }
}

pub fn answer(run: &Run, merged: &Merged, control: &Control) -> Result<Vec<Answer>> {
    let (questions, settings, grid) =
        (&run.plan().questions, &run.settings().run, MapAxes::new(&run.plan().origin));
    let regions = questions.regions(&grid.space_shape());
    if regions.is_empty() {
        return Ok(Vec::new());
    }
    let (atlas, planes) =
        (Atlas { regions: &regions, space_offsets: grid.space_offsets() }, grid.plane_offsets());
    let contrasts = questions.contrasts(&regions).into_iter().map(|(a, b)| (a, Some(b)));
    let quantities: Vec<Quantity> = ((0..regions.len()).map(|region| (region, None)).chain(contrasts))
        .flat_map(|(region, minus)| planes.iter().map(move |&plane| Quantity { region, minus, plane }))
        .collect();

    let layout = ChainLayout::new(&merged.pool.draw_counts());
    let (mut analyser, draws) = (Analyser::new(&layout), layout.draws());
    let budget =
        ((settings.summary_memory_mb * 1e6) as usize).saturating_sub(draws * Analyser::BYTES_PER_DRAW);
    let [centre, mean] =
        [&run.arrays.centre, &merged.mean].map(|map| map.as_slice().expect("standard layout"));
    let mut answers = Vec::new();
    for batch in quantities.chunks((budget / (8 * draws.max(1))).max(1)) {
        let mut series: Vec<Vec<f64>> = batch.iter().map(|_| Vec::with_capacity(draws)).collect();
        merged.pool.each_draw(control, |draw| {
            batch.iter().zip(&mut series).for_each(|(&each, series)| series.push(atlas.evaluate(each, draw)));
        })?;
        for (&quantity, offsets) in batch.iter().zip(series) {
            let Quantity { region, minus, plane } = quantity;
            let (centre, count) = (atlas.evaluate(quantity, centre), draws as f64);
            let diagnostics = analyser.analyse(offsets.iter().copied());
            let average = offsets.iter().sum::<f64>() / count;
            let squares: f64 = offsets.iter().map(|offset| (offset - average).powi(2)).sum();
            let threshold =
                if minus.is_some() { Some(questions.contrast_threshold) } else { questions.threshold };
            let share_above =
                |mark: f64| offsets.iter().filter(|&&v| centre + v > mark).count() as f64 / count;
            answers.push(Answer {
                region: regions[region].name.clone(),
                minus: minus.map(|other| regions[other].name.clone()),
                plane: grid.plane_name(plane),
                pixels: atlas.size(region),
                mean: atlas.evaluate(quantity, mean),
                sd: if draws < 2 { f64::NAN } else { (squares / (count - 1.0)).sqrt() },
                lower: centre + analyser.quantile((1.0 - settings.level) / 2.0),
                upper: centre + analyser.quantile((1.0 + settings.level) / 2.0),
                level: settings.level,
                threshold,
                probability: threshold.map(share_above),
                diagnostics,
            });
        }
    }
    Ok(answers)
}

/// The table travels without its folder, so each row carries the verdict.
pub fn write_csv(answers: &[Answer], converged: bool, out: &mut dyn Write) -> io::Result<()> {
    const COLUMNS: &str = "region,minus,plane,pixels,mean,sd,lower,upper,level,threshold,probability,rhat,\
                           ess_bulk,ess_tail,mcse_mean,run_converged";
    // Without a byte-order mark, Excel reads UTF-8 as a legacy code page.
    out.write_all("\u{feff}".as_bytes())?;
    let mut table = csv::Writer::from_writer(out);
    table.write_record(COLUMNS.split(','))?;
    for row in answers {
        let Diagnostics { rhat, ess_bulk, ess_tail, mcse_mean } = row.diagnostics;
        let [threshold, probability] = [row.threshold, row.probability].map(|v| v.unwrap_or(f64::NAN));
        let figures = [row.mean, row.sd, row.lower, row.upper, row.level, threshold, probability]
            .into_iter()
            .chain([rhat, ess_bulk, ess_tail, mcse_mean])
            .map(|value| if value.is_finite() { format!("{value:?}") } else { String::new() });
        let names = [&row.region, row.minus.as_deref().unwrap_or_default(), &row.plane].map(as_text);
        let cells = names.into_iter().chain([row.pixels.to_string()]).chain(figures);
        table.write_record(cells.chain([converged.to_string()]))?;
    }
    table.flush()
}

/// A spreadsheet runs a cell that starts like a formula, and turns one like `1-2` into a date. An apostrophe
/// stops both. Where the list separator is a semicolon, a cell also starts after one, or after a line break.
pub(super) fn as_text(name: &str) -> String {
    let guard = |part: &str| match part.trim_start().chars().next() {
        Some(first) if !first.is_alphabetic() && !first.is_whitespace() => format!("'{part}"),
        _ => part.to_owned(),
    };
    name.split_inclusive([';', '\t', '\r', '\n']).map(guard).collect()
}
