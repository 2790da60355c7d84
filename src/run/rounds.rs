//! When convergence is checked. A check that fails sets the next one where the verdict may hold.
//!
//! That follows from the draws alone, and is noted before any chain goes on. So an interrupted run stops at the same
//! step as one that was left alone.

use super::{Control, Merged, Pool, Run};
use crate::diagnostics::outlook::Evidence;
use crate::diagnostics::{ChainLayout, Diagnostics};
use crate::error::Result;
use crate::store::{Check, Scrutiny};

/// Stored draws of each chain at the first check.
const FIRST_ROUND_DRAWS: u64 = 400;
/// The same for a stored run of the kinetic method that names none.
const FIRST_ROUND_DRAWS_AT_BOUNDS: u64 = 625;
/// The factors by which a round lengthens the chains. Short chains overstate their ESS, so the outlook is renewed.
const GROWTH: (f64, f64) = (1.1, 3.0);
/// Where draws are stored this closely, a check that nearly passes costs as much as half of the steps before it. So a
/// round then adds at least this factor.
const DENSE: (u64, f64) = (2, 1.25);
/// Where the outlook cannot explain a failure, something rare is amiss, and the chains grow by this factor.
const BLIND_GROWTH: f64 = 1.25;
/// A run can fail by chance at up to so many times the length that it is expected to need.
const BAD_LUCK: f64 = 1.3;

impl Run {
    pub(super) fn past_warmup(&self, steps: u64) -> u64 {
        steps.saturating_sub(self.settings().run.warmup)
    }

    /// The step, warm-up included, beyond which the run does not go.
    fn last_step(&self) -> u64 {
        let run = &self.settings().run;
        run.warmup + run.steps.unwrap_or(run.max_steps)
    }

    /// The next check of chains that have so many steps, were there no last step. Where no check has said when, rounds
    /// grow by a quarter.
    pub(crate) fn next_check(&self, furthest: u64) -> u64 {
        let run = &self.settings().run;
        let is_for_bounds = !self.settings().sampler.method.has_one_step();
        let first = run.first_check.unwrap_or(if is_for_bounds {
            FIRST_ROUND_DRAWS_AT_BOUNDS
        } else {
            FIRST_ROUND_DRAWS
        });
        let draws = std::iter::successors(Some(first), |draws| draws.checked_add(draws / 4));
        let unplanned = draws.map(|draws| run.warmup.saturating_add(draws.saturating_mul(run.thin)));
        let planned = self.folder.last_check().map(|check| check.next_steps);
        planned.into_iter().chain(unplanned).find(|&end| end >= furthest).unwrap_or(furthest)
    }

    /// The end of the round in hand, when the longest chain has so many steps. No step is ever dropped. A run of
    /// fixed length is one round.
    pub(crate) fn round_end(&self, furthest: u64) -> u64 {
        let is_fixed = self.settings().run.steps.is_some();
        let end = if is_fixed { self.last_step() } else { self.next_check(furthest).min(self.last_step()) };
        end.max(furthest)
    }

    /// `None` when the run may go no further.
    pub(crate) fn next_round_end(&self, steps: u64) -> Option<u64> {
        (steps < self.last_step()).then(|| self.round_end(steps + 1))
    }

    /// The last check, unless chains have been added since.
    pub(super) fn last_check(&self) -> Option<Check> {
        self.folder.last_check().filter(|check| check.chains == self.settings().run.chains)
    }

    /// Checks chains that have all reached `end`, unless that has been done. A pass comes with its merge, if it is new.
    pub(super) fn check(&self, end: u64, control: &Control) -> Result<(bool, Option<Merged>)> {
        if let Some(check) = self.last_check().filter(|check| check.steps == end) {
            return Ok((check.converged, None));
        }
        let pool = Pool::gather(self, Scrutiny::Lengths, control)?;
        let potential = pool.potential()?;
        let figures = pool.figures_if_mixed(self, &potential, control)?;
        self.note_check(&pool, potential, end, figures.as_ref().map(|figures| figures.passing_share()))?;
        if let Some(outlook) =
            figures.is_none().then(|| self.outlook(rayon::current_num_threads())).transpose()?
        {
            outlook.inspect(|outlook| tracing::info!("{outlook}"));
        }
        Ok((figures.is_some(), figures.map(|figures| Merged::new(self, pool, figures, potential))))
    }

    /// The check that ends a round which other processes have sampled. A pass is kept for the report.
    pub(crate) fn has_mixed(&mut self, end: u64, control: &Control) -> Result<bool> {
        let converged;
        (converged, self.last_merge) = control.install(|| self.check(end, control))?;
        Ok(converged)
    }

    /// A report at the end of a round is that round's check. It also corrects one that another kind of CPU made.
    pub(crate) fn note_report(&self, merged: &Merged) -> Result<()> {
        self.folder.drop_figures();
        let Some(end) = merged.pool.common_length().filter(|_| self.settings().run.steps.is_none()) else {
            return Ok(());
        };
        let is_due = match self.last_check().filter(|check| check.steps == end) {
            Some(check) => check.converged != merged.has_mixed(),
            None => end == self.next_check(end),
        };
        let share = merged.has_mixed().then(|| merged.figures.passing_share());
        if is_due { self.note_check(&merged.pool, merged.potential, end, share) } else { Ok(()) }
    }

    /// `passed` has the share of pixels that pass, if the chains have mixed.
    fn note_check(&self, pool: &Pool, potential: Diagnostics, steps: u64, passed: Option<f64>) -> Result<()> {
        let run = &self.settings().run;
        let check = Check { chains: run.chains, steps, ..Check::default() };
        if let Some(passing_share) = passed {
            let (expected_steps, next_steps) = (Some(steps), steps);
            return self.folder.note_check(Check {
                converged: true,
                passing_share,
                expected_steps,
                next_steps,
                ..check
            });
        }
        let lengths = pool.series_counts();
        let layout = ChainLayout::new(&lengths);
        let sample = pool.sample_of_pixels(&layout)?;
        let evidence = Evidence {
            sample: &sample,
            potential,
            pixels: self.centre().len(),
            chains: lengths.len(),
            draws: layout.draws(),
        };
        let needed =
            evidence.growth().map(|needed| if needed * BAD_LUCK < 1.0 { BLIND_GROWTH } else { needed });
        let draws = (self.past_warmup(steps) / run.thin) as f64;
        let least = if run.thin <= DENSE.0 { DENSE.1 } else { GROWTH.0 };
        let grown = |factor: f64| run.warmup + (factor.max(least) * draws).ceil() as u64 * run.thin;
        self.folder.note_check(Check {
            passing_share: sample.iter().filter(|pixel| pixel.passes()).count() as f64 / sample.len() as f64,
            expected_steps: needed.map(grown),
            next_steps: grown(needed.map_or(BLIND_GROWTH, |needed| needed.min(GROWTH.1))).max(steps + 1),
            ..check
        })
    }
}
