//! One writer at a time, on any file system: no `flock`, and no descriptor held.
//!
//! A claimant makes an empty file with a name of its own, and then looks for others. Of two that overlap, at
//! least one sees the other and withdraws. A claim is a lease: it lapses when its process is seen to have
//! ended, or when it has not been renewed for [`LEASE`]. No name is ever used twice, so anyone may delete a
//! lapsed claim.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime};
use std::{io, thread};

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps, UTIME_NOW, utimensat};

use super::{Owner, durable};
use crate::error::{Error, ErrorKind, IoContext, Result};

const RENEWAL: Duration = Duration::from_secs(3);
pub const LEASE: Duration = Duration::from_secs(60);
/// Claimants that withdraw for each other try again so often before they take the other for the holder.
const TRIES: u32 = 5;

/// This process's claims. One thread renews them all, for as long as there are any.
struct Held {
    paths: BTreeSet<PathBuf>,
    is_renewed: bool,
}

fn held() -> MutexGuard<'static, Held> {
    static HELD: Mutex<Held> = Mutex::new(Held { paths: BTreeSet::new(), is_renewed: false });
    HELD.lock().unwrap_or_else(PoisonError::into_inner)
}

fn keep_renewing() {
    // "Now" is the file server's, so hosts' clocks need not agree.
    let now = Timespec { tv_sec: 0, tv_nsec: UTIME_NOW };
    loop {
        thread::sleep(RENEWAL);
        let paths = {
            let mut held = held();
            held.is_renewed = !held.paths.is_empty();
            held.paths.clone()
        };
        if paths.is_empty() {
            return;
        }
        for path in paths {
            // A holder that loses its claim over this finds out in `confirm`.
            let _ = utimensat(
                CWD,
                &path,
                &Timestamps { last_access: now, last_modification: now },
                AtFlags::empty(),
            );
        }
    }
}

/// A claim found in a folder.
struct Claim {
    path: PathBuf,
    owner: Owner,
    renewed: SystemTime,
}

impl Claim {
    fn all(folder: &Path, name: &str) -> Result<Vec<Self>> {
        let owner =
            |path: &Path| Owner::parse(path.file_name()?.to_str()?.strip_prefix(name)?.strip_prefix('.')?);
        let mut claims = Vec::new();
        for path in durable::list(folder)? {
            let Some(owner) = owner(&path) else { continue };
            // Opening a file makes NFS ask the server for its times.
            match File::open(&path).and_then(|file| file.metadata()?.modified()) {
                Err(error) if is_gone(&error) => {}
                renewed => claims.push(Self { renewed: renewed.doing("read the lock", &path)?, path, owner }),
            }
        }
        Ok(claims)
    }

    fn has_lapsed(&self, now: SystemTime) -> bool {
        self.owner.is_running() == Some(false)
            || now.duration_since(self.renewed).is_ok_and(|age| age > LEASE)
    }
}

fn is_gone(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::StaleNetworkFileHandle)
}

/// Sleeps for a random part of `longest`, which parts claimants that came together.
fn back_off(longest: Duration) {
    thread::sleep(longest * (RandomState::new().hash_one(()) % 1000) as u32 / 1000);
}

/// Held until dropped.
pub struct Lock {
    path: PathBuf,
    pub owner: Owner,
}

impl Lock {
    /// The lock, or else the claim that stands in its way.
    fn attempt(folder: &Path, name: &str) -> Result<Result<Self, Claim>> {
        let owner = Owner::new();
        let path =
            std::path::absolute(folder.join(format!("{name}.{owner}"))).doing("find the folder", folder)?;
        let made = File::create_new(&path).doing("make the lock", &path)?;
        let lock = Self { path, owner };
        let now = made.metadata().and_then(|file| file.modified()).doing("make the lock", &lock.path)?;
        drop(made);
        for rival in Claim::all(folder, name)?.into_iter().filter(|claim| claim.owner != lock.owner) {
            if !rival.has_lapsed(now) {
                return Ok(Err(rival));
            }
            durable::remove_if_present(&rival.path)?;
        }
        let mut held = held();
        if !held.is_renewed {
            thread::Builder::new().spawn(keep_renewing).doing("start renewing the lock", &lock.path)?;
            held.is_renewed = true;
        }
        held.paths.insert(lock.path.clone());
        Ok(Ok(lock))
    }

    /// Refuses if a live process holds it. A holder on another host is watched until it either renews its claim
    /// or lets it lapse, or until `may_wait` fails. `what` names the thing that the lock guards.
    pub fn take(folder: &Path, name: &str, what: &str, may_wait: impl Fn() -> Result<()>) -> Result<Self> {
        let (mut first_seen, mut tries) = (BTreeMap::new(), 0);
        loop {
            let Claim { path, owner, renewed } = match Self::attempt(folder, name)? {
                Ok(lock) => return Ok(lock),
                Err(rival) => rival,
            };
            let Owner { host, pid, .. } = &owner;
            let is_remote = owner.is_running().is_none();
            let first = *first_seen.entry(path.clone()).or_insert_with(|| {
                if is_remote {
                    let most = LEASE.as_secs();
                    tracing::info!("{what} is locked from {host}; waiting up to {most} s for a sign of life");
                }
                renewed
            });
            tries += u32::from(!is_remote);
            if renewed != first || tries >= TRIES {
                return Err(Error::bad_input(format!(
                    "{what} is being written by another process ({pid} on {host})"
                ))
                .at(path.display())
                .help("wait for that process to end, or stop it"));
            }
            may_wait()?;
            back_off(Duration::from_millis(if is_remote { 500 } else { 40 }));
        }
    }

    /// The lock, unless another has it or wants it now.
    pub fn if_free(folder: &Path, name: &str) -> Result<Option<Self>> {
        Ok(Self::attempt(folder, name)?.ok())
    }

    /// Waits for its turn.
    pub fn wait_for(folder: &Path, name: &str) -> Result<Self> {
        loop {
            match Self::attempt(folder, name)? {
                Ok(lock) => return Ok(lock),
                Err(_) => back_off(Duration::from_millis(200)),
            }
        }
    }

    /// Who holds the lock. It changes nothing, so it goes by this host's clock.
    pub fn holder(folder: &Path, name: &str) -> Result<Option<Owner>> {
        let live = Claim::all(folder, name)?.into_iter().filter(|claim| !claim.has_lapsed(SystemTime::now()));
        Ok(live.max_by_key(|claim| claim.renewed).map(|claim| claim.owner))
    }

    /// Fails if the lock has passed to another process, as it can while this one is suspended or cut off.
    pub fn confirm(&self) -> Result<()> {
        match File::open(&self.path) {
            Err(error) if is_gone(&error) => Err(Error::new(
                ErrorKind::Io,
                "this process has lost its lock, and writes no more",
            )
            .at(self.path.display())
            .help(
                "another process took over while this one was suspended or cut off, or the folder was \
                           moved; `ipula status` shows whether the run goes on",
            )),
            outcome => outcome.map(drop).doing("read the lock", &self.path),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        held().paths.remove(&self.path);
        // A claim that stays behind lapses.
        let _ = fs::remove_file(&self.path);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU32, Ordering};

    use super::*;

    #[test]
    fn claimants_that_race_never_hold_the_lock_together() {
        let (folder, inside) = (tempfile::tempdir().unwrap(), AtomicU32::new(0));
        let take_turns = || {
            for _ in 0..25 {
                let _turn = Lock::wait_for(folder.path(), "lock").unwrap();
                assert_eq!(inside.fetch_add(1, Ordering::SeqCst), 0);
                thread::sleep(Duration::from_micros(200));
                inside.fetch_sub(1, Ordering::SeqCst);
            }
        };
        thread::scope(|scope| (0..6).for_each(|_| drop(scope.spawn(take_turns))));
        assert!(durable::list(folder.path()).unwrap().is_empty());
    }
}
