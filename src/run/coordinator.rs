//! Runs chains side by side, for a fixed length or in rounds until they converge.
//!
//! Rounds end at fixed step counts, and the round in hand follows from the checkpoints alone. So an
//! interrupted run stops at the same step as one that was left alone.

use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::chain::Shared;
use super::{Control, Event, Pool, Run};
use crate::config::RunSettings;
use crate::error::{Error, Result};
use crate::store::{Lock, Scrutiny, durable};

/// Stored draws of each chain at the first check.
const FIRST_ROUND_DRAWS: u64 = 400;

/// The step counts, warm-up included, at which convergence is checked: each a quarter more than the last.
fn round_ends(settings: &RunSettings) -> impl Iterator<Item = u64> {
    let &RunSettings { warmup, thin, max_steps, .. } = settings;
    let draws = std::iter::successors(Some(FIRST_ROUND_DRAWS), |draws| Some(draws + draws / 4));
    let below_cap = draws.map(move |draws| draws * thin).take_while(move |&steps| steps < max_steps);
    below_cap.chain([max_steps]).map(move |steps| warmup + steps)
}

/// A chain that this process has the right to write.
struct Claimed {
    chain: u32,
    steps: u64,
    _lock: Lock,
}

impl Run {
    /// Advances all chains for `run.steps`, or else until they converge or reach `run.max_steps`.
    ///
    /// It continues from the checkpoints, and writes no results.
    pub fn sample(&mut self, control: &Control) -> Result<()> {
        self.last_merge = None;
        let settings = self.settings().run.clone();
        self.last_merge = control.install(|| {
            let mut chains = self.claim(0..settings.chains)?;
            let shared = Shared::new(self, control);
            let furthest = chains.iter().map(|claimed| claimed.steps).max().unwrap_or(0);
            if let Some(steps) = settings.steps {
                if furthest > settings.warmup + steps {
                    tracing::info!("the run is already longer than run.steps = {steps}; no step is dropped");
                }
                advance(&shared, &mut chains, furthest.max(settings.warmup + steps), false, control)?;
                return Ok(None);
            }
            for end in round_ends(&settings).filter(|&end| end >= furthest) {
                advance(&shared, &mut chains, end, true, control)?;
                if let Some(merged) = Pool::gather(self, Scrutiny::Lengths)?.merge_if_mixed(self, control)? {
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
        self.last_merge = None;
        let settings = &self.settings().run;
        if chain >= settings.chains {
            return Err(Error::bad_input(format!("there is no chain {chain}"))
                .at("--chain")
                .help(format!("this run's chains are numbered from 0 to {}", settings.chains - 1)));
        }
        control.install(|| {
            let mut chains = self.claim(chain..chain + 1)?;
            let fixed = settings.steps.map(|steps| settings.warmup + steps);
            let target = fixed.or_else(|| round_ends(settings).find(|&end| end > chains[0].steps));
            advance(&Shared::new(self, control), &mut chains, target.unwrap_or(0), false, control)
        })
    }

    /// Locks the chains, and checks what they have stored.
    fn claim(&self, chains: std::ops::Range<u32>) -> Result<Vec<Claimed>> {
        let claim = |chain| {
            let folder = self.chain_folder(chain);
            durable::create_folder(&folder.path)?;
            let lock = Lock::take(&folder.path.join("lock"), &format!("chain {chain}"))?;
            let found = folder.load(Scrutiny::Checksums)?;
            let steps = found.checkpoint.map_or(0, |(_, checkpoint)| checkpoint.steps);
            for damage in found.damage {
                tracing::warn!(
                    "{damage}; chain {chain} goes on from the previous checkpoint, at step {steps}"
                );
            }
            Ok(Claimed { chain, steps, _lock: lock })
        };
        chains.map(claim).collect()
    }
}

/// Brings every chain to `target` steps. When one fails, the others save and stop.
fn advance(
    shared: &Shared<'_>,
    chains: &mut [Claimed],
    target: u64,
    ends_in_check: bool,
    control: &Control,
) -> Result<()> {
    let behind: Vec<(u32, u64)> =
        chains.iter().filter(|c| c.steps < target).map(|c| (c.chain, c.steps)).collect();
    if behind.is_empty() {
        return Ok(());
    }
    control.announce(Event::Round { chains: behind.clone(), target, ends_in_check });
    let failed = AtomicBool::new(false);
    let halt = || control.is_stopped() || failed.load(Ordering::Relaxed);
    let advance_one = |&(chain, from): &(u32, u64)| {
        let outcome = if halt() { Ok(()) } else { shared.advance(chain, from, target, &halt) };
        outcome.inspect_err(|_| failed.store(true, Ordering::Relaxed))
    };
    let outcomes: Vec<Result<()>> = behind.par_iter().with_max_len(1).map(advance_one).collect();
    control.announce(Event::Done);
    outcomes.into_iter().collect::<Result<()>>()?;
    control.check_not_stopped()?;
    chains.iter_mut().for_each(|claimed| claimed.steps = claimed.steps.max(target));
    Ok(())
}
