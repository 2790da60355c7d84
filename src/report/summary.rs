//! The verdict and the figures behind it, as `summary.json` holds them and as the command prints them.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::coefficients::{self, Coefficient};
use super::fit::Fit;
use super::regions::Answer;
use crate::diagnostics::{Diagnostics, metrics};
use crate::plan::{Posterior, Settings};
use crate::run::{Audit, Basis, Merged, Pixel, Run};
use crate::sampler::Theory;
use crate::warning::Warning;

/// The version of `summary.json`. New fields do not change it.
const FORMAT_VERSION: u32 = 1;

/// The outcome of a run. It serialises to the content of `summary.json`, and displays as the verdict.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Summary {
    format_version: u32,
    /// Whether the chains passed every test of convergence.
    pub converged: bool,
    /// The number of chains.
    pub chains: u32,
    /// The steps after warm-up of the shortest chain.
    pub steps: u64,
    /// Reasons for doubt. An unconverged run always has `not_converged`.
    pub warnings: Vec<Warning>,
    /// The folder that holds the maps.
    #[serde(skip)]
    pub results: PathBuf,
    #[serde(flatten)]
    against_truth: Option<AgainstTruth>,
    diagnostics: Overview,
    pub(super) fit: Fit,
    draws: DrawsUsed,
    #[serde(skip_serializing_if = "Option::is_none")]
    streamed: Option<Basis>,
    solver: SolverFigures,
    pub(super) theory: Theory,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) regions: Vec<Answer>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) coefficients: Vec<Coefficient>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) audit: Option<Audit>,
    config: Settings,
    estimated: Vec<String>,
    input_hashes: BTreeMap<String, String>,
    version: &'static str,
}

#[derive(Clone, Debug, Serialize)]
struct AgainstTruth {
    psnr: f64,
    ssim: f64,
    coverage: f64,
}

#[derive(Clone, Debug, Serialize)]
struct Overview {
    passing_share: f64,
    rhat: Spread,
    ess_bulk: Spread,
    ess_tail: Spread,
    potential: Diagnostics,
}

/// Over the pixels where a figure is defined.
#[derive(Clone, Debug, Serialize)]
struct Spread {
    min: f64,
    median: f64,
    max: f64,
}

#[derive(Clone, Debug, Serialize)]
struct DrawsUsed {
    steps: Vec<u64>,
    stored: Vec<usize>,
    spacing: u64,
}

#[derive(Clone, Debug, Serialize)]
struct SolverFigures {
    mean_inner_iterations: f64,
    largest_certificate: f64,
    steps_missing_tolerance: u64,
}

impl Spread {
    fn of(merged: &Merged, figure: impl Fn(&Diagnostics) -> f64) -> Self {
        let figures = merged.figures.pixels.iter().map(|Pixel { diagnostics, .. }| figure(diagnostics));
        let mut values: Vec<f64> = figures.filter(|value| !value.is_nan()).collect();
        let Some(last) = values.len().checked_sub(1) else {
            return Self { min: f64::NAN, median: f64::NAN, max: f64::NAN };
        };
        let mut nth = |rank| *values.select_nth_unstable_by(rank, f64::total_cmp).1;
        Self { min: nth(0), median: nth(last / 2), max: nth(last) }
    }
}

impl Summary {
    /// Whether the check of fit has found that the model does not fit the data. The warning `model_misfit` then says how.
    pub fn has_misfit(&self) -> bool {
        self.fit.passes == Some(false)
    }

    pub(super) fn new(
        run: &Run,
        posterior: &Posterior<'_>,
        merged: &Merged,
        regions: Vec<Answer>,
        fit: Fit,
    ) -> Self {
        let (pool, settings) = (&merged.pool, run.settings());
        let steps: Vec<u64> = pool.chains.iter().map(|chain| chain.steps).collect();
        let (doubts, audit) = (merged.doubts(), run.last_audit());
        let mut warnings = warnings(run, merged, &doubts);
        if let Some(measured) = audit.clone().map_or_else(Some, |audit| audit?.warning()) {
            // What was measured replaces what was foreseen.
            warnings.retain(|warning| warning.code != measured.code);
            warnings.push(measured);
        }
        fit.warn(run, doubts.is_empty(), &mut warnings);
        let mut streamed = merged.figures.basis.clone();
        if let Some(basis) = &mut streamed {
            let late = regions.iter().filter(|answer| answer.rests_on_few && answer.minus.is_none());
            basis.regions_from_whole_draws.extend(late.map(|answer| answer.region.clone()));
            basis.regions_from_whole_draws.dedup();
            warnings.extend(basis.warnings(merged.mean.len()));
        }
        let shortest = steps.iter().copied().min().unwrap_or(0);
        Self {
            format_version: FORMAT_VERSION,
            converged: doubts.is_empty(),
            chains: settings.run.chains,
            steps: shortest,
            warnings,
            results: run.folder.results_path(),
            against_truth: run.arrays.truth.as_ref().map(|truth| AgainstTruth {
                psnr: metrics::psnr(&merged.mean, truth),
                ssim: metrics::ssim(&merged.mean, truth),
                coverage: metrics::coverage(
                    &merged.map(|pixel| pixel.lower),
                    &merged.map(|pixel| pixel.upper),
                    truth,
                ),
            }),
            diagnostics: Overview {
                passing_share: merged.figures.passing_share(),
                rhat: Spread::of(merged, |figures| figures.rhat),
                ess_bulk: Spread::of(merged, |figures| figures.ess_bulk),
                ess_tail: Spread::of(merged, |figures| figures.ess_tail),
                potential: merged.potential,
            },
            draws: DrawsUsed {
                steps,
                stored: pool.chains.iter().map(|chain| chain.draws).collect(),
                spacing: pool.spacing,
            },
            fit,
            streamed,
            solver: SolverFigures {
                mean_inner_iterations: pool.solver.inner_iterations as f64 / pool.task_steps() as f64,
                largest_certificate: pool.solver.largest_certificate,
                steps_missing_tolerance: pool.solver.missed_tolerance,
            },
            theory: posterior.theory(pool.solver.largest_certificate, shortest),
            regions,
            coefficients: coefficients::table(&run.plan().coefficients, merged),
            audit: audit.ok().flatten(),
            config: settings.clone(),
            estimated: run.plan().estimated.clone(),
            input_hashes: run.plan().input_hashes.clone(),
            version: env!("CARGO_PKG_VERSION"),
        }
    }
}

fn warnings(run: &Run, merged: &Merged, doubts: &[String]) -> Vec<Warning> {
    let (pool, settings) = (&merged.pool, &run.settings().run);
    let lengths = pool.chains.iter().map(|chain| chain.steps);
    let (shortest, longest) = (lengths.clone().min().unwrap_or(0), lengths.max().unwrap_or(0));
    let mut warnings = Vec::new();
    if !doubts.is_empty() {
        let change = if pool.chains.len() < pool.fewest_chains {
            " --set run.chains=4".to_owned()
        } else if shortest < settings.steps.unwrap_or(settings.max_steps) {
            String::new()
        } else {
            format!(" --set run.steps={}", (2 * longest).max(1000))
        };
        warnings.push(Warning::new(
            "not_converged",
            format!("{}; go on with `ipula resume DIR{change}`", doubts.join("; ")),
        ));
    }
    if shortest != longest {
        warnings.push(Warning::new(
            "unequal_chains",
            format!(
                "the chains have from {shortest} to {longest} steps; the maps use them all, but R-hat and ESS use only \
                 as many of each as the shortest started chain has; `ipula resume DIR` evens them out"
            ),
        ));
    }
    if pool.solver.missed_tolerance > 0 {
        warnings.push(Warning::new(
            "prox_tolerance_missed",
            format!(
                "the inner solver missed its tolerance in {} of {} steps, which can narrow the intervals; in a new run, \
                 raise sampler.max_inner, set sampler.precision = \"f64\", or loosen sampler.tolerance",
                pool.solver.missed_tolerance,
                pool.task_steps()
            ),
        ));
    }
    warnings.extend(pool.warnings.iter().chain(&run.plan().warnings).cloned());
    warnings
}

/// Puts the run's folder into a message's commands.
pub fn name_folder(message: &str, folder: &Path) -> String {
    let folder = folder.to_string_lossy();
    let quoted = shlex::try_quote(&folder).unwrap_or_else(|_| folder.clone());
    let named = |command: &str| match command.split_once(" DIR") {
        Some((start @ ("ipula resume" | "ipula audit"), rest)) => format!("{start} {quoted}{rest}"),
        _ => command.to_owned(),
    };
    message.split('`').map(named).collect::<Vec<_>>().join("`")
}

/// A figure with so many decimals, or the word for there being none.
fn figure(value: f64, decimals: usize) -> String {
    if value.is_nan() { "undefined".to_owned() } else { format!("{value:.decimals$}") }
}

impl Display for Summary {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Overview { rhat, ess_bulk, ess_tail, .. } = &self.diagnostics;
        let verdict = if self.converged { "Converged" } else { "NOT CONVERGED" };
        let chains = if self.chains == 1 { "chain" } else { "chains" };
        let misfit = match (self.has_misfit(), self.converged) {
            (false, _) => "",
            (true, true) => "; the chains agree, but the model does not fit the data",
            (true, false) => "; and the model does not fit the data",
        };
        writeln!(out, "{verdict}: {} {chains} of {} steps{misfit}", self.chains, self.steps)?;
        writeln!(out, "  R-hat     median {}, largest {}", figure(rhat.median, 3), figure(rhat.max, 3))?;
        for (name, Spread { median, min, .. }) in [("bulk", ess_bulk), ("tail", ess_tail)] {
            writeln!(out, "  {name} ESS  median {}, smallest {}", figure(*median, 0), figure(*min, 0))?;
        }
        if self.fit.passes == Some(true) {
            writeln!(out, "  fit       no misfit was found, though an image can absorb a wrong model")?;
        }
        if let Some(Basis { draws, traced_pixels, whole_draws, .. }) = &self.streamed {
            writeln!(
                out,
                "  streamed  from {draws} draws, of which {whole_draws} are kept whole; ESS is rough outside \
                 the {traced_pixels} traced pixels"
            )?;
        }
        if let Some(AgainstTruth { psnr, ssim, coverage }) = self.against_truth {
            let (level, coverage) =
                ((1e6 * self.config.run.level).round() / 1e4, figure(100.0 * coverage, 1));
            let (psnr, ssim) = (figure(psnr, 2), figure(ssim, 3));
            writeln!(
                out,
                "  truth     PSNR {psnr} dB, SSIM {ssim}, {coverage}% of it inside the {level}% intervals"
            )?;
        }
        coefficients::show(&self.coefficients, out)?;
        if self.theory.exact_chain {
            writeln!(out, "  prox      in closed form, so this is the exact Moreau chain")?;
        }
        let config = serde_json::to_value(&self.config).map_err(|_| fmt::Error)?;
        for key in &self.estimated {
            let value = config.pointer(&format!("/{}", key.replace('.', "/"))).unwrap_or_default();
            let each = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
            let shown: Vec<_> =
                each.iter().filter_map(|value| value.as_f64()).map(|value| format!("{value:.3e}")).collect();
            let value =
                value.as_str().map_or(format!("= {}", shown.join(", ")), |source| format!("from {source}"));
            writeln!(out, "  estimated {key} {value}; the intervals take it as given")?;
        }
        if let Some(audit) = self.audit.as_ref().filter(|audit| audit.warning().is_none()) {
            writeln!(out, "  audit     {}", audit.message)?;
        }
        let folder = self.results.parent().unwrap_or(&self.results);
        for Warning { code, message } in &self.warnings {
            writeln!(out, "warning ({code}): {}", name_folder(message, folder))?;
        }
        write!(out, "The results are in {}; start with report.html", self.results.display())
    }
}
