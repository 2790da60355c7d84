//! How each chain fares, seen from any process. Looking changes nothing.

use serde::Serialize;

use super::Run;
use crate::error::Result;
use crate::store::Scrutiny;
use crate::warning::Warning;

/// So many failures are spelt out in a report.
const MOST_FAILURES: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ChainState {
    NotStarted,
    Running,
    /// A live process holds it, and is busy with other chains or with a check.
    Waiting,
    Stopped,
    Failed,
    /// It has reached the end of the run, or of the round in hand.
    Finished,
}

/// Step counts include warm-up.
#[derive(Clone, Debug, Serialize)]
pub struct ChainStatus {
    pub chain: u32,
    /// Where a stack is sampled in parts, each has an entry.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<u32>,
    pub state: ChainState,
    pub alive: bool,
    pub steps: u64,
    pub target: u64,
    pub steps_per_second: Option<f64>,
    pub seconds_left: Option<f64>,
    /// Where it runs, or last ran.
    pub host: Option<String>,
    pub checkpoint_steps: u64,
    pub checkpoint_age_seconds: Option<f64>,
    pub failure: Option<String>,
}

/// Ascending numbers as Slurm writes them, such as `0-2,5`.
pub fn list_chains(chains: &[u32]) -> String {
    let spans = chains.chunk_by(|a, b| a + 1 == *b).map(|span| match span {
        [first, .., last] => format!("{first}-{last}"),
        _ => span[0].to_string(),
    });
    spans.collect::<Vec<_>>().join(",")
}

impl Run {
    pub(crate) fn status(&self) -> Result<Vec<ChainStatus>> {
        let look = |task| {
            let (folder, (chain, part)) = (self.task_folder(task), self.chain_and_part(task));
            let (writer, progress, saved) =
                (folder.writer()?, folder.progress().unwrap_or_default(), folder.peek()?);
            let running =
                writer.as_ref().is_some_and(|owner| progress.advanced_by == Some(owner.to_string()));
            let checkpoint_steps = saved.map_or(0, |(steps, _)| steps);
            let state = match (&writer, &progress.failure) {
                _ if running => ChainState::Running,
                (Some(_), _) => ChainState::Waiting,
                (None, Some(_)) => ChainState::Failed,
                (None, None) if saved.is_none() && progress.host.is_empty() => ChainState::NotStarted,
                (None, None) => ChainState::Stopped,
            };
            Ok(ChainStatus {
                chain,
                part: (self.part_count() > 1).then_some(part),
                state,
                alive: writer.is_some(),
                steps: if running { progress.steps.max(checkpoint_steps) } else { checkpoint_steps },
                target: if running { progress.target } else { 0 },
                steps_per_second: progress.steps_per_second,
                seconds_left: None,
                host: writer.map(|owner| owner.host).or(Some(progress.host).filter(|host| !host.is_empty())),
                checkpoint_steps,
                checkpoint_age_seconds: saved
                    .map(|(_, time)| time.elapsed().unwrap_or_default().as_secs_f64()),
                failure: progress.failure.filter(|_| state == ChainState::Failed),
            })
        };
        let mut chains = self.tasks().map(look).collect::<Result<Vec<_>>>()?;
        let end = self.round_end(chains.iter().map(|status| status.steps).max().unwrap_or(0));
        for status in &mut chains {
            status.target = status.target.max(end);
            let left = status.target - status.steps;
            status.seconds_left = status.steps_per_second.map(|rate| left as f64 / rate);
            if left == 0 && matches!(status.state, ChainState::Stopped | ChainState::Waiting) {
                status.state = ChainState::Finished;
            }
        }
        Ok(chains)
    }

    /// Each task's steps at its last sound checkpoint. One that has none to go on from has 0, and says why when
    /// it is sampled.
    pub(crate) fn sound_lengths(&self) -> Vec<u64> {
        let length = |task| self.task_folder(task).load(Scrutiny::Checksums).map_or(0, |found| found.steps());
        self.tasks().map(length).collect()
    }

    /// Names the chains whose tasks, at these lengths, are short of the run's end or the round's.
    pub(super) fn warn_of_unfinished(&self, lengths: &[u64]) -> Result<Vec<Warning>> {
        let end = self.round_end(lengths.iter().copied().max().unwrap_or(0));
        let (mut warnings, mut live, mut idle) = (Vec::new(), Vec::new(), Vec::new());
        for (task, _) in (0..).zip(lengths).filter(|&(_, &steps)| steps < end) {
            let (folder, (chain, _)) = (self.task_folder(task), self.chain_and_part(task));
            if folder.writer()?.is_some() {
                live.push(chain);
                continue;
            }
            idle.push(chain);
            if let Some(progress) = folder.progress().filter(|_| warnings.len() < MOST_FAILURES)
                && let Some(failure) = progress.failure
            {
                let message = format!("{} failed on {}: {failure}", self.task_name(task), progress.host);
                warnings.push(Warning::new("chain_failed", message));
            }
        }
        live.dedup();
        idle.dedup();
        let subject = |chains: &[u32]| match chains {
            [chain] => format!("chain {chain} is"),
            _ => format!("chains {} are", list_chains(chains)),
        };
        if !idle.is_empty() {
            let remedy = "resume the run, or submit it again";
            let message = format!("{} short of step {end} and not running; {remedy}", subject(&idle));
            warnings.push(Warning::new("unfinished_chains", message));
        }
        if !live.is_empty() {
            let used =
                "only steps up to the last checkpoints are used, as `draws` in summary.json lists them";
            warnings
                .push(Warning::new("live_run", format!("{} still being sampled; {used}", subject(&live))));
        }
        Ok(warnings)
    }
}
