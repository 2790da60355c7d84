//! How near the verdict is, in steps and in time.

use std::fmt::{self, Display};

use serde::Serialize;

use super::{ChainState, ChainStatus, Run};
use crate::diagnostics::verdict::MIN_PASSING_PERCENT;
use crate::error::Result;

/// What the last check of convergence found. Step counts are of one chain, after warm-up.
#[derive(Clone, Debug, Serialize)]
pub struct Outlook {
    pub converged: bool,
    pub checked_steps: u64,
    pub passing_share: f64,
    pub expected_steps: Option<u64>,
    pub seconds_left: Option<f64>,
    /// The chains that `seconds_left` takes to run at once.
    pub running: usize,
    #[serde(skip)]
    max_steps: u64,
}

impl Run {
    /// There is none before the first check, or for a run of fixed length. Where no chain is running, the time is for
    /// so many threads.
    pub(crate) fn outlook(&self, threads: usize) -> Result<Option<Outlook>> {
        let run = &self.settings().run;
        let Some(check) = self.last_check().filter(|_| run.steps.is_none()) else { return Ok(None) };
        let tasks = self.status()?;
        let running = match tasks.iter().filter(|task| task.state == ChainState::Running).count() {
            0 => threads.min(tasks.len()),
            running => running,
        };
        let paces: Vec<f64> = tasks.iter().filter_map(|task| task.steps_per_second).map(f64::recip).collect();
        let seconds_to = |end: u64| {
            let left = |task: &ChainStatus| end.saturating_sub(task.steps) as f64;
            tasks.iter().map(left).sum::<f64>() * paces.iter().sum::<f64>() / (paces.len() * running) as f64
        };
        Ok(Some(Outlook {
            converged: check.converged,
            checked_steps: self.past_warmup(check.steps),
            passing_share: check.passing_share,
            expected_steps: check.expected_steps.map(|steps| self.past_warmup(steps)),
            seconds_left: check.expected_steps.filter(|_| !paces.is_empty()).map(seconds_to),
            running,
            max_steps: run.max_steps,
        }))
    }
}

/// A time to two figures or so, such as `0.4 ms` or `3.5 h`.
pub fn show_time(seconds: f64) -> String {
    let units = [(172_800.0, 86_400.0, "days"), (7200.0, 3600.0, "h"), (120.0, 60.0, "min"), (1.0, 1.0, "s")];
    let (_, unit, name) = units.into_iter().find(|(from, ..)| seconds >= *from).unwrap_or((0.0, 1e-3, "ms"));
    let value = seconds / unit;
    format!("{value:.*} {name}", (1.0 - value.max(1e-3).log10().floor()).max(0.0) as usize)
}

impl Display for Outlook {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps = self.checked_steps;
        if self.converged {
            return write!(out, "converged after {steps} steps of each chain");
        }
        write!(out, "not converged after {steps} steps of each chain: ")?;
        match (100.0 * self.passing_share).floor() {
            percent if percent < MIN_PASSING_PERCENT as f64 => {
                write!(out, "about {percent}% of pixels pass, and {MIN_PASSING_PERCENT}% must")?;
            }
            _ => write!(out, "nearly all pixels pass")?,
        }
        let Some(expected) = self.expected_steps else { return write!(out, "; no verdict is in sight") };
        write!(out, "; expect the verdict at about {expected} steps")?;
        if let Some(seconds) = self.seconds_left {
            let threads = if self.running == 1 { "thread" } else { "threads" };
            write!(out, ", in {} on {} {threads}", show_time(seconds), self.running)?;
        }
        if expected > self.max_steps {
            write!(out, "; that is beyond run.max_steps = {}", self.max_steps)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_two_figures_and_a_unit_that_suits_it() {
        let shown = [4.2e-5, 0.19, 7.26, 95.0, 1500.0, 12_600.0, 9e5].map(show_time);
        assert_eq!(shown, ["0.042 ms", "190 ms", "7.3 s", "95 s", "25 min", "3.5 h", "10 days"]);
    }
}
