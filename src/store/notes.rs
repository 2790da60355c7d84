//! Small files by which a chain's writer tells other processes how it fares. No draw depends on them.

use std::fs;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{ChainFolder, durable};
use crate::error::Result;

const PROGRESS: &str = "progress.json";
const VERDICT: &str = "verdict.json";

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

/// The outcome of the check after a round, which the first rank leaves for the others.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Verdict {
    pub chains: u32,
    pub steps: u64,
    pub converged: bool,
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

    pub fn verdict(&self) -> Option<Verdict> {
        read(&self.path.join(VERDICT))
    }

    pub fn note_verdict(&self, verdict: Verdict) -> Result<()> {
        durable::replace(&self.path.join(VERDICT), |out| Ok(serde_json::to_writer(out, &verdict)?))
    }
}
