//! The check of fit: whether what the posterior leaves of the measurement looks like the model's noise.
//!
//! If the scene were a draw of the prior, the residual of a posterior draw would be distributed as the noise itself.
//! That of the posterior mean is smaller and correlated, because the mean has fitted some of the noise.

mod residual;
mod scores;
mod words;

use residual::{Residual, Residuals};
use serde::Serialize;

use crate::diagnostics::fit::{Fault, Finding, Join, Statistics, Tolerance};
use crate::error::Result;
use crate::plan::Posterior;
use crate::run::{Control, Merged, Run};
use crate::warning::Warning;

pub const MISFIT: &str = "model_misfit";
/// The set-up's own findings of misfit. They come before any sampling, and see some things that a posterior takes up.
const FORESEEN: [&str; 2] = ["scan_misfit", "noise_grows_with_level"];
/// The draws that are judged. Their difference shows how much of the noise the fit takes up.
const DRAWS: usize = 2;

/// The field `fit` of `summary.json`.
#[derive(Clone, Debug, Serialize)]
pub struct Fit {
    /// It is undefined where nothing could be judged.
    pub passes: Option<bool>,
    pub planes: Vec<Judged>,
    /// Some values of the residuals, for the page's histogram.
    #[serde(skip)]
    pub sample: Vec<f64>,
}

/// One slice, frame or channel. Each figure is of the draws. It is an sd over the model's, and so is near 1.
#[derive(Clone, Debug, Serialize)]
pub struct Judged {
    /// Such as `frame 3, channel 0`. It is empty where there is only one.
    pub name: String,
    pub passes: bool,
    pub findings: Vec<Finding>,
    values: usize,
    pub rms: f64,
    growth: f64,
    rows: f64,
    columns: f64,
    /// The period in pixels and the rms of each band, from fine to coarse.
    bands: Vec<[f64; 2]>,
    outliers: usize,
    /// The fit's degrees of freedom for each value.
    fitted: f64,
}

impl Fit {
    pub fn of(run: &Run, posterior: &Posterior<'_>, merged: &Merged, control: &Control) -> Result<Self> {
        let (plan, measured) = (run.plan(), run.plan().measured(&run.arrays));
        let (planes, mut residuals) = (measured.planes(), Residuals::new(run));
        let has_warning = |code: &str| plan.warnings.iter().any(|warning| warning.code == code);
        let is_bounded = plan.settings.prior.bounds().exist();
        // A bound lifts every empty pixel of a draw, and too long a step spreads them all. Neither touches the mode.
        let asks_mode = is_bounded || has_warning("step_bias");
        // An estimate may be raised on purpose, to cover what the model lacks. A heavy tail is often chosen as a
        // precaution, and a correlation's spectrum is given a floor.
        let is_cautious = plan.estimated.iter().any(|key| key == "noise.sigma")
            || residuals.has_heavy_tails()
            || planes[0].correlation().is_some();
        let support = if is_bounded { plan.domain.support_mask().sum() } else { 0.0 };
        let mut found: Vec<(usize, Judged, Statistics, Tolerance)> = Vec::new();
        for (number, part) in plan.parts().iter().enumerate() {
            let (own, mut draws) = (plan.planes_of(part).1, Vec::new());
            for chain in 0..plan.settings.run.chains {
                if draws.len() < DRAWS {
                    control.check_not_stopped()?;
                    let own = own.iter().map(|&index| &planes[index]);
                    draws.extend(residual::predictions(run, (posterior, merged), (chain, number), own)?);
                }
            }
            for index in own {
                let plane = &planes[index];
                let mut each = draws.iter_mut().filter_map(|draw| residuals.of(plane, draw.next()?));
                let Some(first) = each.next() else { continue };
                let second = each.next();
                let pixels_per_value =
                    support / plane.observed.iter().filter(|value| !value.is_nan()).count() as f64;
                let mode = asks_mode
                    .then(|| residuals.of(plane, posterior.predicted(plane, &posterior.centre_of(index))?));
                for sheet in 0..first.sheets() {
                    let join = |own: Statistics, other: Option<&Residual>, join| match other {
                        Some(other) => own.joined(&other.statistics(sheet), join),
                        None => own,
                    };
                    let of_draws = join(first.statistics(sheet), second.as_ref(), Join::Mean);
                    // With one draw, the share that excuses most is assumed.
                    let fitted = second.as_ref().map_or(0.5, |second| first.distance(second, sheet) / 2.0);
                    let tolerance = Tolerance {
                        fitted,
                        lift: is_bounded.then_some(of_draws.mean),
                        pixels_per_value,
                        is_cautious,
                    };
                    let judged = Judged::new(residuals.name(index, sheet), &of_draws, fitted);
                    let shown_by_all = join(of_draws, mode.as_ref().and_then(Option::as_ref), Join::Milder);
                    found.extend((judged.values > 0).then_some((index, judged, shown_by_all, tolerance)));
                }
                residuals.keep_some(&first, planes.len());
            }
        }
        found.sort_by_key(|&(plane, ..)| plane);
        let sheets = found.len();
        let judge = |(_, judged, statistics, tolerance): (usize, Judged, Statistics, Tolerance)| {
            let mut findings = statistics.findings(tolerance, sheets);
            findings.retain(|finding| finding.fault != Fault::Outliers || !residuals.has_heavy_tails());
            Judged { passes: findings.is_empty(), findings, ..judged }
        };
        let planes: Vec<Judged> = found.into_iter().map(judge).collect();
        let is_foreseen = FORESEEN.into_iter().chain([MISFIT]).any(has_warning);
        let passes = !is_foreseen && planes.iter().all(|plane| plane.passes);
        Ok(Self {
            passes: (!passes || !planes.is_empty()).then_some(passes),
            planes,
            sample: residuals.sample,
        })
    }

    /// Puts one warning in the place of the set-up's, and ahead of all but that of convergence.
    pub fn warn(&self, run: &Run, converged: bool, warnings: &mut Vec<Warning>) {
        let of_set_up = warnings.extract_if(.., |warning| warning.code == MISFIT);
        let mut sentences: Vec<String> = of_set_up.map(|warning| warning.message).collect();
        let own = words::describe(run, &self.planes);
        let may_pass = !own.is_empty() && !converged;
        sentences.extend(own);
        sentences.extend(
            may_pass.then(|| "Chains that are still far from converging can also cause this".to_owned()),
        );
        let foreseen = warnings.iter().filter(|warning| FORESEEN.contains(&warning.code.as_str()));
        sentences.extend(foreseen.map(|Warning { code, message, .. }| {
            let finding = message.split(';').next().unwrap_or_default();
            format!("The set-up found that {finding}; the warning {code} gives a likely cause and its remedy")
        }));
        if !sentences.is_empty() {
            warnings.insert(usize::from(!converged), Warning::new(MISFIT, sentences.join(". ")));
        }
    }
}

impl Judged {
    fn new(name: String, statistics: &Statistics, fitted: f64) -> Self {
        let spectrum = statistics.spectrum.as_ref();
        let [rows, columns] =
            spectrum.map_or([f64::NAN; 2], |spectrum| spectrum.lines.map(|line| line.value.sqrt()));
        Self {
            name,
            passes: true,
            findings: Vec::new(),
            values: statistics.values,
            rms: statistics.size.value.sqrt(),
            growth: statistics.growth.value.sqrt(),
            rows,
            columns,
            bands: spectrum.map(|spectrum| spectrum.by_period().collect()).unwrap_or_default(),
            outliers: statistics.outliers.round() as usize,
            fitted,
        }
    }
}
