//! Shares a run among processes that were started together, and that meet only in its folder.
//!
//! At the end of a round, rank 0 waits for every chain, makes the check, and leaves its verdict for the others.
//! So they stop at the same step as one process would.

use std::thread;
use std::time::{Duration, Instant};

use super::chain::Shared;
use super::{Control, Pool, Run};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{LEASE, Scrutiny, Verdict};

/// How long a chain that is waited for may have no writer. Ranks do not all start at once.
const PATIENCE: Duration = LEASE.saturating_mul(2);
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// One of `count` processes, numbered from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rank {
    pub index: u32,
    pub count: u32,
}

impl Run {
    /// Does this rank's part of [`Run::sample`]: every `count`th chain, from its own number on.
    pub(crate) fn sample_as(&self, rank: Rank, control: &Control) -> Result<()> {
        let count = self.settings().run.chains;
        if rank.index >= count {
            tracing::info!("rank {} has nothing to do: the run has {count} chains", rank.index);
            return Ok(());
        }
        control.install(|| {
            let mut chains = self.claim((rank.index..count).step_by(rank.count as usize), control)?;
            let shared = Shared::new(self, control);
            for end in self.round_ends_from(self.furthest()?) {
                let ends_in_check = self.next_round_end(end).is_some();
                self.advance(&shared, &mut chains, end, ends_in_check, control)?;
                let judge = if rank.index == 0 { Self::give_verdict } else { Self::await_verdict };
                if ends_in_check && judge(self, end, control)? {
                    break;
                }
            }
            Ok(())
        })
    }

    /// The steps of the longest chain. Only a checkpoint that proves sound may set the run's course.
    fn furthest(&self) -> Result<u64> {
        let mut furthest = 0;
        for folder in (0..self.settings().run.chains).map(|chain| self.chain_folder(chain)) {
            if folder.peek()?.is_some_and(|(steps, _)| steps > self.round_end(furthest)) {
                let sound = folder.load(Scrutiny::Lengths)?.checkpoint;
                furthest = furthest.max(sound.map_or(0, |(_, checkpoint)| checkpoint.steps));
            }
        }
        Ok(furthest)
    }

    fn give_verdict(&self, end: u64, control: &Control) -> Result<bool> {
        let chains = self.settings().run.chains;
        for chain in 0..chains {
            let folder = self.chain_folder(chain);
            self.wait_on(chain, control, || {
                let seems_there = folder.peek()?.is_some_and(|(steps, _)| steps >= end);
                let sound = if seems_there { folder.load(Scrutiny::Checksums)?.checkpoint } else { None };
                Ok(sound.filter(|(_, checkpoint)| checkpoint.steps >= end).map(drop))
            })?;
        }
        // An earlier launch may have given it, and the other ranks have then gone on already.
        if let Some(converged) = self.verdict_at(end) {
            return Ok(converged);
        }
        let converged =
            Pool::gather(self, Scrutiny::Lengths, control)?.merge_if_mixed(self, control)?.is_some();
        self.chain_folder(0).note_verdict(Verdict { chains, steps: end, converged })?;
        Ok(converged)
    }

    fn await_verdict(&self, end: u64, control: &Control) -> Result<bool> {
        self.wait_on(0, control, || Ok(self.verdict_at(end)))
    }

    fn verdict_at(&self, end: u64) -> Option<bool> {
        let verdict = self.chain_folder(0).verdict()?;
        (verdict.chains == self.settings().run.chains && verdict.steps >= end)
            .then_some(verdict.converged && verdict.steps == end)
    }

    /// Waits for something that the writer of `chain` brings about.
    fn wait_on<T>(&self, chain: u32, control: &Control, look: impl Fn() -> Result<Option<T>>) -> Result<T> {
        let (folder, began) = (self.chain_folder(chain), Instant::now());
        let mut seen_at = began;
        loop {
            if let Some(found) = look()? {
                return Ok(found);
            }
            control.check_not_stopped()?;
            if folder.writer()?.is_some() {
                seen_at = Instant::now();
            } else if seen_at.elapsed() > PATIENCE {
                return Err(Error::new(
                    ErrorKind::Io,
                    format!("the rank that has chain {chain} is not running"),
                )
                .at(folder.path.display())
                .help(
                    "see that rank's messages, then start all the ranks again: the steps so far are saved",
                ));
            }
            thread::sleep((began.elapsed() / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
    }
}
