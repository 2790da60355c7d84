//! Runs chains side by side, for a fixed length or in rounds until they converge.
//!
//! Rounds end at fixed step counts, and the round in hand follows from the checkpoints alone. So an
//! interrupted run stops at the same step as one that was left alone.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::chain::Shared;
use super::{Control, Event, Pool, Run};
use crate::error::{Error, ErrorKind, Result};
use crate::interrupt;
use crate::plan::RunSettings;
use crate::store::{Lock, Progress, Scrutiny};

/// Stored draws of each chain at the first check.
const FIRST_ROUND_DRAWS: u64 = 400;

/// A chain that this process has the right to write.
pub(super) struct Claimed {
    pub chain: u32,
    /// The length up to which the chain's files are known to be sound.
    pub steps: u64,
    pub lock: Lock,
}

impl Run {
    /// Advances all chains for `run.steps`, or else until they converge or reach `run.max_steps`.
    ///
    /// It continues from the checkpoints, and writes no results.
    pub fn sample(&mut self, control: &Control) -> Result<()> {
        self.last_merge = None;
        let settings = &self.settings().run;
        self.last_merge = control.install(|| {
            let mut chains = self.claim(0..settings.chains, control)?;
            let shared = Shared::new(self, control);
            let furthest = chains.iter().map(|claimed| claimed.steps).max().unwrap_or(0);
            if let Some(steps) = settings.steps {
                if furthest > settings.warmup + steps {
                    tracing::info!("the run is already longer than run.steps = {steps}; no step is dropped");
                }
                self.advance(&shared, &mut chains, self.round_end(furthest), false, control)?;
                return Ok(None);
            }
            for end in self.round_ends_from(furthest) {
                self.advance(&shared, &mut chains, end, true, control)?;
                if let Some(merged) =
                    Pool::gather(self, Scrutiny::Lengths, control)?.merge_if_mixed(self, control)?
                {
                    return Ok(Some(merged));
                }
                tracing::info!("not converged after {} steps of each chain", end - settings.warmup);
            }
            Ok(None)
        })?;
        Ok(())
    }

    /// Advances one chain (from 0) for `run.steps`, or else for one round. Other processes may advance the
    /// others meanwhile.
    pub fn sample_chain(&mut self, chain: u32, control: &Control) -> Result<()> {
        self.sample_chain_until(chain, None, control)
    }

    /// With a `target`, which counts warm-up, a job that is started twice does not take two rounds.
    pub(crate) fn sample_chain_until(
        &mut self,
        chain: u32,
        target: Option<u64>,
        control: &Control,
    ) -> Result<()> {
        self.last_merge = None;
        let count = self.settings().run.chains;
        if chain >= count {
            return Err(Error::bad_input(format!("there is no chain {chain}"))
                .at("--chain")
                .help(format!("this run's chains are numbered from 0 to {}", count - 1)));
        }
        control.install(|| {
            let mut chains = self.claim([chain], control)?;
            let target = target.or_else(|| self.next_round_end(chains[0].steps)).unwrap_or(0);
            self.advance(&Shared::new(self, control), &mut chains, target, false, control)
        })
    }

    /// The step counts, warm-up included, at which convergence is checked: each a quarter more than the last.
    /// A run of fixed length is one round.
    fn round_ends(&self) -> impl Iterator<Item = u64> + use<> {
        let RunSettings { warmup, thin, steps, max_steps, .. } = self.settings().run;
        let (first, last) = (steps.is_none().then_some(FIRST_ROUND_DRAWS), steps.unwrap_or(max_steps));
        let draws = std::iter::successors(first, |draws| Some(draws + draws / 4));
        let below_cap = draws.map(move |draws| draws * thin).take_while(move |&steps| steps < last);
        below_cap.chain([last]).map(move |steps| warmup + steps)
    }

    /// The end of the round in hand, when the longest chain has so many steps. No step is ever dropped.
    pub(crate) fn round_end(&self, furthest: u64) -> u64 {
        self.round_ends().find(|&end| end >= furthest).unwrap_or(furthest)
    }

    /// `None` when the run may go no further.
    pub(crate) fn next_round_end(&self, steps: u64) -> Option<u64> {
        self.round_ends().find(|&end| end > steps)
    }

    pub(super) fn round_ends_from(&self, furthest: u64) -> impl Iterator<Item = u64> {
        std::iter::successors(Some(self.round_end(furthest)), |&end| self.next_round_end(end))
    }

    /// The check that ends a round which other processes have sampled. A pass is kept for the report.
    pub(crate) fn has_mixed(&mut self, control: &Control) -> Result<bool> {
        self.last_merge = control
            .install(|| Pool::gather(self, Scrutiny::Lengths, control)?.merge_if_mixed(self, control))?;
        Ok(self.last_merge.is_some())
    }

    /// Locks the chains, and checks what they have stored.
    pub(super) fn claim(
        &self,
        chains: impl IntoIterator<Item = u32>,
        control: &Control,
    ) -> Result<Vec<Claimed>> {
        self.plan().check_has_custom_parts(&self.arrays)?;
        let claim = |chain| {
            control.check_not_stopped()?;
            let folder = self.chain_folder(chain);
            let lock = folder.lock(chain, || control.check_not_stopped())?;
            let found = folder
                .load(Scrutiny::Checksums)
                .inspect_err(|error| self.note_failure(chain, &lock, error))?;
            let steps = found.checkpoint.map_or(0, |(_, checkpoint)| checkpoint.steps);
            for damage in found.damage {
                tracing::warn!(
                    "{damage}; chain {chain} goes on from the previous checkpoint, at step {steps}"
                );
            }
            Ok(Claimed { chain, steps, lock })
        };
        chains.into_iter().map(claim).collect()
    }

    /// Leaves the cause for `status` and the report. A refusal changes nothing, and so leaves none.
    fn note_failure(&self, chain: u32, lock: &Lock, error: &Error) {
        if !matches!(error.kind(), ErrorKind::BadInput | ErrorKind::Interrupted) && lock.confirm().is_ok() {
            let (folder, text) = (self.chain_folder(chain), error.to_string());
            let cause = text.split("\n  help:").next().unwrap_or_default().replace("\n  -->", ", at");
            folder.note_progress(&Progress {
                host: lock.owner.host.clone(),
                advanced_by: None,
                failure: Some(cause),
                ..folder.progress().unwrap_or_default()
            });
        }
    }

    /// Brings every chain to `target` steps. When one fails, the others save and stop.
    pub(super) fn advance(
        &self,
        shared: &Shared<'_>,
        chains: &mut [Claimed],
        target: u64,
        ends_in_check: bool,
        control: &Control,
    ) -> Result<()> {
        let behind: Vec<&Claimed> = chains.iter().filter(|claimed| claimed.steps < target).collect();
        if behind.is_empty() {
            return Ok(());
        }
        let starts = behind.iter().map(|claimed| (claimed.chain, claimed.steps)).collect();
        control.announce(Event::Round { chains: starts, target, ends_in_check });
        let failed = AtomicBool::new(false);
        let halt = || control.is_stopped() || failed.load(Ordering::Relaxed);
        let advance_one = |claimed: &&Claimed| {
            let outcome =
                if halt() { Ok(()) } else { interrupt::catch(|| shared.advance(claimed, target, &halt)) };
            outcome.inspect_err(|error| {
                failed.store(true, Ordering::Relaxed);
                self.note_failure(claimed.chain, &claimed.lock, error);
            })
        };
        // Each turn is one chain, unless memory is short: then it is several, one after another.
        let turns = behind.par_chunks(behind.len().div_ceil(shared.posterior.chains_that_fit()));
        shared.turns.expect(turns.len());
        let take_turn = |turn: &[&Claimed]| shared.turns.take(|| turn.iter().try_for_each(advance_one));
        let outcomes: Vec<Result<()>> = turns.with_max_len(1).map(take_turn).collect();
        control.announce(Event::Done);
        outcomes.into_iter().collect::<Result<()>>()?;
        control.check_not_stopped()?;
        chains.iter_mut().for_each(|claimed| claimed.steps = claimed.steps.max(target));
        Ok(())
    }
}
