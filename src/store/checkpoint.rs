//! A chain's checkpoints: all that shapes its future, and how much of its other files is committed.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;
use std::{fs, io};

use serde::{Deserialize, Serialize};

use super::draws::level_path;
use super::envelope::{self, Unreadable};
use super::journal::Extent;
use super::{Lock, Owner, durable, newer_format};
use crate::error::{Error, ErrorKind, IoContext, Result};
use crate::numeric::{Field, Rng, Stream};

const LOCK: &str = "lock";

/// The order of the fields is the stored format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Checkpoint {
    pub run_id: String,
    pub stream: Stream,
    /// Steps taken, warm-up included.
    pub steps: u64,
    pub solver: SolverTotals,
    pub trace: Extent,
    /// By level.
    pub draws: BTreeMap<u32, Extent>,
    pub rng: Rng,
    /// The sampler's position and its solver's warm start.
    pub state: Vec<Field>,
    pub moments: Moments,
}

/// Sums over the steps after warm-up, of each pixel's offset from the centre and of its square.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moments {
    pub sums: Vec<f64>,
    pub squares: Vec<f64>,
}

impl Moments {
    pub fn zero(pixels: usize) -> Self {
        Self { sums: vec![0.0; pixels], squares: vec![0.0; pixels] }
    }
}

/// Totals over the steps after warm-up.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct SolverTotals {
    pub inner_iterations: u64,
    pub missed_tolerance: u64,
    pub largest_certificate: f64,
}

/// How closely the draws and the trace are held against a checkpoint.
#[derive(Clone, Copy, PartialEq)]
pub enum Scrutiny {
    Lengths,
    Checksums,
}

/// What a chain's folder was found to hold.
pub struct Found {
    /// The newest sound checkpoint and its number. `None` for a chain that starts from the beginning.
    pub checkpoint: Option<(u64, Checkpoint)>,
    /// What was wrong with newer ones.
    pub damage: Vec<String>,
}

/// The folder `chains/K`.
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

    /// Takes the right to write the chain, which is number `chain` of its run.
    pub fn lock(&self, chain: u32, may_wait: impl Fn() -> Result<()>) -> Result<Lock> {
        durable::create_folder(&self.path)?;
        Lock::take(&self.path, LOCK, &format!("chain {chain}"), may_wait)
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
            let mut checkpoint = None;
            for (number, path) in &listed {
                match self.read(path, scrutiny)? {
                    Ok(sound) => {
                        checkpoint = Some((*number, sound));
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
            if checkpoint.is_none() && listed.first().is_some_and(|&(newest, _)| newest > 1) {
                damage.dedup();
                return Err(Error::new(ErrorKind::Io, format!("the chain has no sound checkpoint: {}", damage.join("; ")))
                    .at(self.path.display())
                    .help("restore this folder from a backup; or delete it, and `ipula resume` samples the chain again"));
            }
            return Ok(Found { checkpoint, damage });
        }
    }

    /// The inner error says what is damaged.
    fn read(&self, path: &Path, scrutiny: Scrutiny) -> Result<Result<Checkpoint, String>> {
        let bytes = match fs::read(path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
            bytes => bytes.doing("read the checkpoint", path)?,
        };
        let checkpoint: Checkpoint = match envelope::open(&bytes) {
            Ok(checkpoint) => checkpoint,
            Err(Unreadable::Newer(version)) => return Err(newer_format(version, path)),
            Err(Unreadable::Damaged(how)) => {
                return Ok(Err(format!("{} is damaged ({how})", path.display())));
            }
        };
        if checkpoint.run_id != self.run_id || checkpoint.stream != self.stream {
            return Err(Error::bad_input("this checkpoint belongs to another run or another chain")
                .at(path.display())
                .help("move its folder back to where it came from"));
        }
        let draws = checkpoint.draws.iter().map(|(&level, &extent)| (level_path(&self.path, level), extent));
        for (file, extent) in draws.chain([(self.trace_path(), checkpoint.trace)]) {
            if !extent.is_held_by(&file, scrutiny == Scrutiny::Checksums)? {
                return Ok(Err(format!("{} is damaged or cut short", file.display())));
            }
        }
        Ok(Ok(checkpoint))
    }

    /// Writes the checkpoint that follows number `previous` (0 for none), keeps those two, and returns its number.
    ///
    /// Writing can take long, and what a successor has saved meanwhile must not be deleted as stale.
    pub fn save(&self, checkpoint: &Checkpoint, previous: u64, lock: &Lock) -> Result<u64> {
        let number = previous + 1;
        lock.confirm()?;
        durable::replace(&self.path.join(format!("{number:08}.ckpt")), |out| {
            envelope::seal(checkpoint, out)
        })?;
        lock.confirm()?;
        let stale = self.checkpoints()?.into_iter().filter(|(other, _)| ![previous, number].contains(other));
        stale.into_iter().try_for_each(|(_, path)| durable::remove_if_present(&path))?;
        Ok(number)
    }

    /// Deletes the draws below a level. Neither kept checkpoint may need them.
    pub fn delete_draws_below(&self, level: u32) -> Result<()> {
        (0..level).try_for_each(|level| durable::remove_if_present(&level_path(&self.path, level)))
    }

    /// Whether draws below this level are still on the disk.
    pub fn has_draws_below(&self, level: u32) -> bool {
        (0..level).any(|level| level_path(&self.path, level).exists())
    }
}
