//! Small files by which processes tell each other how a run fares. No draw depends on them.

use std::fs;
use std::path::Path;

use bytemuck::Pod;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::envelope::{self, HEADER_LEN};
use super::{ChainFolder, FIRST_VERSION, Lock, RunFolder, durable};
use crate::error::Result;

const PROGRESS: &str = "progress.json";
const CHECK: &str = "check.json";
const FIGURES: &str = "figures.bin";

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

    /// Leaves a row for each pixel, with a label. The envelope shows a torn file, so it is not synced, and a failure
    /// only costs a reader the work.
    pub fn leave_figures<R: Pod>(&self, label: &impl Serialize, rows: &[R]) {
        let label = serde_json::to_vec(label).expect("plain data");
        let write =
            |mut file| envelope::seal(FIRST_VERSION, &[bytemuck::cast_slice(rows), &label], &mut file);
        if fs::File::create(self.path.join(FIGURES)).and_then(write).is_err() {
            self.drop_figures();
        }
    }

    pub fn left_figures<L: DeserializeOwned, R: Pod>(&self, rows: usize) -> Option<(L, Vec<R>)> {
        let bytes = fs::read(self.path.join(FIGURES)).ok()?;
        let body_len = envelope::check(&bytes[..], bytes.len() as u64).ok()?.ok()?.body_len;
        let (rows, label) =
            bytes[HEADER_LEN as usize..][..body_len as usize].split_at_checked(rows * size_of::<R>())?;
        Some((serde_json::from_slice(label).ok()?, bytemuck::pod_collect_to_vec(rows)))
    }

    pub fn drop_figures(&self) {
        let _ = fs::remove_file(self.path.join(FIGURES));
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
