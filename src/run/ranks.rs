//! Shares a run among processes that were started together, and that meet only in its folder.
//!
//! At the end of a round, rank 0 waits for every chain, makes the check, and leaves its verdict for the others.
//! So they stop at the same step as one process would.

use std::sync::atomic::Ordering;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use super::{ChainState, ChainStatus, Control, Merged, Run};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{LEASE, Lock, Scrutiny};

/// How long a chain that is waited for may have no writer. Ranks do not all start at once.
const PATIENCE: Duration = LEASE.saturating_mul(2);
const SHORTEST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// A rank holds the lock of this name to ask the others to stop, and they look for it so often.
const STOPPING: &str = ".stopping.lock";
const LISTENING: Duration = Duration::from_secs(1);

/// One of `count` processes, numbered from 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rank {
    pub index: u32,
    pub count: u32,
}

impl Run {
    /// Does this rank's part of [`Run::sample`]: every `count`th task, from its own number on.
    pub(crate) fn sample_as(&mut self, rank: Rank, control: &Control) -> Result<()> {
        if !self.tasks().contains(&rank.index) {
            tracing::info!(
                "rank {} has nothing to do: the run needs {} at most",
                rank.index,
                self.tasks().end
            );
            return Ok(());
        }
        let (working, done) = channel::<()>();
        let outcome = thread::scope(|scope| {
            let path = &self.folder.path;
            scope.spawn(move || {
                while done.recv_timeout(LISTENING) == Err(RecvTimeoutError::Timeout) {
                    if Lock::holder(path, STOPPING).is_ok_and(|holder| holder.is_some()) {
                        control.stopper().store(true, Ordering::Relaxed);
                    }
                }
            });
            let _working = working;
            control.install(|| self.take_share(rank, control))
        });
        if outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Interrupted) {
            self.let_others_save();
        }
        self.last_merge = outcome?;
        Ok(())
    }

    fn take_share(&self, rank: Rank, control: &Control) -> Result<Option<Merged>> {
        let mut chains =
            self.claim(self.tasks().skip(rank.index as usize).step_by(rank.count as usize), control)?;
        let judge = |end| match rank.index {
            0 => self.give_verdict(end, control),
            _ => Ok((self.await_verdict(end, control)?, None)),
        };
        self.take_rounds(&mut chains, self.furthest()?, control, judge)
    }

    /// Open MPI kills the other ranks a second after one has exited with a status that is not 0. So a rank that has
    /// stopped asks the others to, and waits while any is still taking steps or saving them.
    fn let_others_save(&self) {
        let (began, mut request) = (Instant::now(), None);
        let is_running = |task: &ChainStatus| task.state == ChainState::Running;
        while began.elapsed() < PATIENCE && self.status().is_ok_and(|tasks| tasks.iter().any(is_running)) {
            request = request.or_else(|| Lock::if_free(&self.folder.path, STOPPING).ok().flatten());
            thread::sleep((began.elapsed() / 10).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
        }
    }

    /// The steps of the longest chain. Only a checkpoint that proves sound may set the run's course.
    fn furthest(&self) -> Result<u64> {
        let mut furthest = 0;
        for folder in self.tasks().map(|task| self.task_folder(task)) {
            if folder.peek()?.is_some_and(|(steps, _)| steps > self.round_end(furthest)) {
                furthest = furthest.max(folder.load(Scrutiny::Lengths)?.steps());
            }
        }
        Ok(furthest)
    }

    fn give_verdict(&self, end: u64, control: &Control) -> Result<(bool, Option<Merged>)> {
        for task in self.tasks() {
            let folder = self.task_folder(task);
            self.wait_on(task, control, || {
                let seems_there = folder.peek()?.is_some_and(|(steps, _)| steps >= end);
                Ok((seems_there && folder.load(Scrutiny::Checksums)?.steps() >= end).then_some(()))
            })?;
        }
        self.check(end, control)
    }

    fn await_verdict(&self, end: u64, control: &Control) -> Result<bool> {
        let verdict = || self.last_check().filter(|check| check.steps >= end);
        self.wait_on(0, control, || Ok(verdict().map(|check| check.converged && check.steps == end)))
    }

    /// Waits for something that the writer of `task` brings about.
    fn wait_on<T>(&self, task: u32, control: &Control, look: impl Fn() -> Result<Option<T>>) -> Result<T> {
        let (folder, began) = (self.task_folder(task), Instant::now());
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
                    format!("the rank that has {} is not running", self.task_name(task)),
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
