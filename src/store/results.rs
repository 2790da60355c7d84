//! Puts a run's results in place whole.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Lock, RunFolder, durable};
use crate::error::Result;

impl RunFolder {
    pub fn results_path(&self) -> PathBuf {
        self.path.join("results")
    }

    /// Has `fill` write the results aside, and then puts them in place whole.
    pub fn publish_results(&self, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
        let turn = Lock::wait_for(&self.path, ".results.lock")?;
        let (results, new, old) =
            (self.results_path(), self.path.join(".results.new"), self.path.join(".results.old"));
        durable::remove_folder_if_present(&new)?;
        durable::create_folder(&new)?;
        let filled = fill(&new);
        turn.confirm()?;
        filled.inspect_err(|_| {
            // It would keep a full disk full. The write's own error is the one to report.
            let _ = fs::remove_dir_all(&new);
        })?;
        durable::sync_folder(&new)?;
        if results.exists() {
            retire(&old, &results)?;
            supersede(&results, &new, &old, exchange)?;
        } else {
            durable::rename(&new, &results)?;
        }
        retire(&old, &results)
    }
}

/// Moves `results` to `old`, and `new` to `results`. Where two folders can be exchanged, `results` is never absent.
fn supersede(results: &Path, new: &Path, old: &Path, exchange: fn(&Path, &Path) -> bool) -> Result<()> {
    // The superseded results may hold the user's files, so they must never bear the name that is swept away.
    durable::rename(new, old)?;
    if exchange(old, results) {
        return durable::sync_parent(results);
    }
    durable::rename(old, new)?;
    durable::rename(results, old)?;
    durable::rename(new, results)
}

/// Whether it was done. NFS, for one, cannot do it.
#[cfg(any(target_os = "linux", target_vendor = "apple"))]
fn exchange(one: &Path, other: &Path) -> bool {
    use rustix::fs::{CWD, RenameFlags, renameat_with};
    renameat_with(CWD, one, CWD, other, RenameFlags::EXCHANGE).is_ok()
}

#[cfg(not(any(target_os = "linux", target_vendor = "apple")))]
fn exchange(_: &Path, _: &Path) -> bool {
    false
}

/// Deletes superseded results. Files that the user put among them are carried over.
fn retire(old: &Path, results: &Path) -> Result<()> {
    for path in durable::list(old)? {
        let kept = results.join(path.file_name().unwrap_or_default());
        if !kept.exists() {
            durable::rename(&path, &kept)?;
        }
    }
    durable::remove_folder_if_present(old)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_are_superseded_with_or_without_an_exchange() {
        for exchange in [exchange, |_: &Path, _: &Path| false] {
            let folder = tempfile::tempdir().unwrap();
            let [results, new, old] = ["results", "new", "old"].map(|name| folder.path().join(name));
            for (path, text) in [(&results, "before"), (&new, "after")] {
                fs::create_dir(path).unwrap();
                fs::write(path.join("map"), text).unwrap();
            }
            supersede(&results, &new, &old, exchange).unwrap();
            let read = |path: &Path| fs::read_to_string(path.join("map")).unwrap();
            assert_eq!([read(&results), read(&old)], ["after", "before"]);
            assert!(!new.exists());
        }
    }
}
