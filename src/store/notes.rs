//! Small files by which processes tell each other how a run fares. No draw depends on them.

use std::fs;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{ChainFolder, Lock, RunFolder, durable};
use crate::error::Result;

const PROGRESS: &str = "progress.json";
const CHECK: &str = "check.json";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    pub host: String,
    /// The owner of the lock, for as long as it is taking steps.
    pub advanced_by: Option<String>,
    /// Warm-up included, and saved or not.
    pub steps: u64,
    pub target: u64,
    pub steps_per_second: Option<f64>,
    /// Why the last attempt ended, if it failed.
    pub failure: Option<String>,
}

/// The last check of convergence. It follows from the draws alone, and sets the end of the next round.
///
/// Step counts are of one chain, warm-up included.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Check {
    /// The run's chains and their length at the check.
    pub chains: u32,
    pub steps: u64,
    pub converged: bool,
    /// Of a sample of the pixels.
    pub passing_share: f64,
    /// The length at which the verdict is expected, if one is in sight.
    pub expected_steps: Option<u64>,
    pub next_steps: u64,
}

fn read<T: DeserializeOwned>(path: &Path) -> Option<T> {
    serde_json::from_slice(&fs::read(path).ok()?).ok()
}

impl ChainFolder {
    pub fn progress(&self) -> Option<Progress> {
        read(&self.path.join(PROGRESS))
    }

    /// It is not synced, and a failure is no reason to stop sampling: the next checkpoint reports a bad disk.
    pub fn note_progress(&self, progress: &Progress) {
        let path = self.path.join(PROGRESS);
        let (partial, text) = (durable::with_suffix(&path, ".partial"), serde_json::to_vec(progress));
        let _ = fs::write(&partial, text.expect("plain data")).and_then(|()| fs::rename(&partial, &path));
    }
}

impl RunFolder {
    pub fn last_check(&self) -> Option<Check> {
        read(&self.path.join(CHECK))
    }

    /// A report that was slow cannot put its check in the place of a later one.
    pub fn note_check(&self, check: Check) -> Result<()> {
        let _turn = Lock::wait_for(&self.path, ".check.lock")?;
        if self.last_check().is_some_and(|last| last == check || last.steps > check.steps) {
            return Ok(());
        }
        durable::replace(&self.path.join(CHECK), |out| Ok(serde_json::to_writer(out, &check)?))
    }
}
