//! A chain's folder: its lock, and the finding and saving of its checkpoints.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use super::envelope::{self, Unreadable};
use super::{Checkpoint, Contents, Kept, Lock, Owner, Saved, durable, newer_format};
use crate::error::{Error, ErrorKind, IoContext, Result};
use crate::numeric::Stream;

const LOCK: &str = "lock";

/// How closely the draws and the trace are held against a checkpoint.
#[derive(Clone, Copy, PartialEq)]
pub enum Scrutiny {
    Lengths,
    Checksums,
}

/// What a chain's folder was found to hold.
pub struct Found {
    /// The newest sound checkpoint. `None` for a chain that starts from the beginning.
    pub saved: Option<Saved>,
    /// What was wrong with newer ones.
    pub damage: Vec<String>,
}

impl Found {
    /// Warm-up included.
    pub fn steps(&self) -> u64 {
        self.saved.as_ref().map_or(0, |saved| saved.checkpoint.steps)
    }
}

/// The folder `chains/K`, or `chains/K/part-P` where a stack is sampled in parts.
#[derive(Clone)]
pub struct ChainFolder {
    pub path: PathBuf,
    pub run_id: String,
    pub stream: Stream,
}

impl ChainFolder {
    pub fn trace_path(&self) -> PathBuf {
        self.path.join("trace.bin")
    }

    /// Takes the right to write the chain, which messages call `name`.
    pub fn lock(&self, name: &str, may_wait: impl Fn() -> Result<()>) -> Result<Lock> {
        durable::create_folder(&self.path)?;
        Lock::take(&self.path, LOCK, name, may_wait)
    }

    pub fn writer(&self) -> Result<Option<Owner>> {
        Lock::holder(&self.path, LOCK)
    }

    /// The steps and the time of the last checkpoint, from its first bytes alone. It may yet prove damaged.
    pub fn peek(&self) -> Result<Option<(u64, SystemTime)>> {
        let peek = |path: &Path| {
            let (file, mut start) = (fs::File::open(path).ok()?, Vec::new());
            (&file).take(envelope::PEEK_LEN as u64).read_to_end(&mut start).ok()?;
            let (_, _, steps): (String, Stream, u64) = envelope::peek(&start)?;
            Some((steps, file.metadata().ok()?.modified().ok()?))
        };
        loop {
            let listed = self.checkpoints()?;
            let found = listed.iter().find_map(|(_, path)| peek(path));
            if found.is_some() || self.checkpoints()? == listed {
                return Ok(found);
            }
        }
    }

    /// The checkpoints' numbers and paths, newest first.
    fn checkpoints(&self) -> Result<Vec<(u64, PathBuf)>> {
        let number = |path: &Path| path.file_name()?.to_str()?.strip_suffix(".ckpt")?.parse().ok();
        let mut all: Vec<_> =
            durable::list(&self.path)?.into_iter().filter_map(|path| Some((number(&path)?, path))).collect();
        all.sort_by(|a, b| b.cmp(a));
        Ok(all)
    }

    /// Finds the newest checkpoint that is sound, along with the files that it commits. Changes nothing.
    pub fn load(&self, scrutiny: Scrutiny) -> Result<Found> {
        loop {
            let listed = self.checkpoints()?;
            let mut damage = Vec::new();
            let mut saved = None;
            for (number, path) in &listed {
                match self.read(path, *number, scrutiny)? {
                    Ok(sound) => {
                        saved = Some(sound);
                        break;
                    }
                    Err(problem) => damage.push(problem),
                }
            }
            // A live chain may have moved on and deleted what was being read.
            if !damage.is_empty() && self.checkpoints()? != listed {
                continue;
            }
            // What comes before the first checkpoint is the start, so little is lost by going back to it.
            if saved.is_none() && listed.first().is_some_and(|&(newest, _)| newest > 1) {
                damage.dedup();
                return Err(Error::new(ErrorKind::Io, format!("the chain has no sound checkpoint: {}", damage.join("; ")))
                    .at(self.path.display())
                    .help("restore this folder from a backup; or delete it, and `ipula resume` samples the chain again"));
            }
            return Ok(Found { saved, damage });
        }
    }

    /// The inner error says what is damaged.
    fn read(&self, path: &Path, number: u64, scrutiny: Scrutiny) -> Result<Result<Saved, String>> {
        let opened = match Saved::open(path, number) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(Unreadable::Damaged("it is gone")),
            opened => opened.doing("read the checkpoint", path)?,
        };
        let saved = match opened {
            Ok(saved) => saved,
            Err(Unreadable::Newer(version)) => return Err(newer_format(version, path)),
            Err(Unreadable::Damaged(how)) => {
                return Ok(Err(format!("{} is damaged ({how})", path.display())));
            }
        };
        let checkpoint = &saved.checkpoint;
        if checkpoint.run_id != self.run_id || checkpoint.stream != self.stream {
            return Err(Error::bad_input("this checkpoint belongs to another run or another chain")
                .at(path.display())
                .help("move its folder back to where it came from"));
        }
        let whole = checkpoint.draws.iter().map(|level| (Kept::Whole, level));
        let traced = checkpoint.traced.iter().flatten().map(|level| (Kept::Traced, level));
        let draws =
            whole.chain(traced).map(|(kept, (&level, &extent))| (kept.path(&self.path, level), extent));
        for (file, extent) in draws.chain([(self.trace_path(), checkpoint.trace)]) {
            if !extent.is_held_by(&file, scrutiny == Scrutiny::Checksums)? {
                return Ok(Err(format!("{} is damaged or cut short", file.display())));
            }
        }
        Ok(Ok(saved))
    }

    /// Writes the checkpoint that follows number `previous` (0 for none), keeps those two, and returns its number.
    ///
    /// Writing can take long, and what a successor has saved meanwhile must not be deleted as stale.
    pub fn save(
        &self,
        checkpoint: &Checkpoint,
        contents: &Contents<'_>,
        previous: u64,
        lock: &Lock,
    ) -> Result<u64> {
        let number = previous + 1;
        lock.confirm()?;
        durable::replace(&self.path.join(format!("{number:08}.ckpt")), |out| {
            checkpoint.write(contents, out)
        })?;
        lock.confirm()?;
        let stale = self.checkpoints()?.into_iter().filter(|(other, _)| ![previous, number].contains(other));
        stale.into_iter().try_for_each(|(_, path)| durable::remove_if_present(&path))?;
        Ok(number)
    }
}
