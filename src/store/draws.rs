//! Thinned draws, stored so that doubling the thinning copies nothing.
//!
//! Draw `j` (from 1) is appended to the file of level `L`, where `2^L` is the largest power of two in `j`.
//! To keep every second draw is then to delete the lowest level.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::checkpoint::Levels;
use super::durable;
use super::journal::{Extent, Journal};
use crate::error::{IoContext, Result};
use crate::numeric::transpose_rows;

/// What is stored of a draw.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kept {
    Whole,
    /// A few thousand of its pixels, and the means of regions.
    Traced,
}

impl Kept {
    pub(super) fn path(self, folder: &Path, level: u32) -> PathBuf {
        let name = if self == Self::Whole { "draws" } else { "traced" };
        folder.join(format!("{name}-{level:02}.f32"))
    }
}

/// Which steps are stored. It depends on step counts alone, never on how long the run is meant to be.
#[derive(Clone, Copy, Debug)]
pub struct Thinning {
    /// Steps between draws, before any doubling.
    pub thin: u64,
    pub capacity: u64,
    /// The doublings that it starts with.
    pub first_doublings: u32,
}

impl Thinning {
    /// How often the thinning has doubled after so many steps past warm-up.
    pub fn doublings(self, steps: u64) -> u32 {
        (self.first_doublings..u64::BITS)
            .find(|doublings| (steps / self.thin) >> doublings <= self.capacity)
            .unwrap_or(u64::BITS - 1)
    }

    /// The level that stores the draw of this step (from 1), if any does.
    pub fn level(self, step: u64) -> Option<u32> {
        let level = (step / self.thin).trailing_zeros();
        (step.is_multiple_of(self.thin) && level >= self.doublings(step)).then_some(level)
    }
}

pub struct DrawWriter {
    folder: PathBuf,
    kept: Kept,
    pub thinning: Thinning,
    levels: BTreeMap<u32, Journal>,
    /// Whether the folder may have names that are not on the disk.
    has_new_names: bool,
}

impl DrawWriter {
    pub fn open(folder: &Path, kept: Kept, thinning: Thinning, committed: &Levels) -> Result<Self> {
        let open = |(&level, &extent)| Ok((level, Journal::open(kept.path(folder, level), extent)?));
        let levels = committed.iter().map(open).collect::<Result<_>>()?;
        Ok(Self { folder: folder.to_owned(), kept, thinning, levels, has_new_names: true })
    }

    /// If it is not, the next draw of this level empties its file first.
    pub fn is_open(&self, level: u32) -> bool {
        self.levels.contains_key(&level)
    }

    pub fn append(&mut self, level: u32, draw: &[f32]) -> Result<()> {
        let journal = match self.levels.entry(level) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                self.has_new_names = true;
                entry.insert(Journal::open(self.kept.path(&self.folder, level), Extent::default())?)
            }
        };
        journal.append(bytemuck::cast_slice(draw))
    }

    /// Stops keeping the levels that are thinned away after so many steps, and says whether there were any. Their
    /// files stay until no checkpoint needs them.
    pub fn thin_out(&mut self, steps: u64) -> bool {
        let level = self.thinning.doublings(steps);
        let any = self.levels.first_key_value().is_some_and(|(&lowest, _)| lowest < level);
        if any {
            self.levels = self.levels.split_off(&level);
        }
        any
    }

    /// The files of the levels that are thinned away after so many steps, where they are still on the disk.
    pub fn stale_files(&self, steps: u64) -> impl Iterator<Item = PathBuf> {
        let levels = 0..self.thinning.doublings(steps);
        levels.map(|level| self.kept.path(&self.folder, level)).filter(|path| path.exists())
    }

    /// Puts the draws on the disk, and the names of all files that the folder had when it was opened.
    pub fn commit(&mut self) -> Result<Levels> {
        self.levels.values_mut().try_for_each(Journal::start_syncing)?;
        if self.has_new_names {
            durable::sync_folder(&self.folder)?;
            self.has_new_names = false;
        }
        self.levels.iter_mut().map(|(&level, journal)| Ok((level, journal.commit()?))).collect()
    }
}

/// One chain's draws at a given thinning. It holds no file open between reads, so chains may be many.
#[derive(Clone)]
pub struct DrawReader {
    pub folder: PathBuf,
    pub kept: Kept,
    /// The values of one draw.
    pub width: usize,
    pub doublings: u32,
    pub count: usize,
}

/// A level's file, open for reading.
struct Level(File, PathBuf);

impl DrawReader {
    /// Draws are moved to pixel-major order in groups that fill a cache line.
    const GROUP: usize = 16;

    /// The scratch that [`DrawReader::read_tile`] takes for each pixel.
    pub const SCRATCH_BYTES: usize = 4 * Self::GROUP;

    /// Levels are counted from the lowest that is in use.
    fn open(&self, above: u32) -> Result<Level> {
        let path = self.kept.path(&self.folder, self.doublings + above);
        Ok(Level(File::open(&path).doing("open the stored draws", &path)?, path))
    }

    fn read_from(&self, Level(file, path): &Level, draw: usize, first: usize, out: &mut [f32]) -> Result<()> {
        let row = (draw + 1) >> ((draw + 1).trailing_zeros() + 1);
        let offset = 4 * (row as u64 * self.width as u64 + first as u64);
        file.read_exact_at(bytemuck::cast_slice_mut(out), offset).doing("read the stored draws", path)
    }

    /// Fills `out` with a draw's values, from number `first` on.
    pub fn read(&self, draw: usize, first: usize, out: &mut [f32]) -> Result<()> {
        self.read_from(&self.open((draw + 1).trailing_zeros())?, draw, first, out)
    }

    /// Puts draw `d` of the tile's pixel `p` at `out[p * stride + d]`.
    pub fn read_tile(&self, tile: Range<usize>, out: &mut [f32], stride: usize) -> Result<()> {
        let levels = (0..usize::BITS - self.count.leading_zeros()).map(|above| self.open(above));
        let levels: Vec<Level> = levels.collect::<Result<_>>()?;
        let mut group = vec![0.0_f32; Self::GROUP * tile.len()];
        for first in (0..self.count).step_by(Self::GROUP) {
            let draws = first..self.count.min(first + Self::GROUP);
            for (draw, row) in draws.clone().zip(group.chunks_exact_mut(tile.len())) {
                self.read_from(&levels[(draw + 1).trailing_zeros() as usize], draw, tile.start, row)?;
            }
            transpose_rows([draws.len(), tile.len()], (&group, tile.len()), (&mut out[first..], stride));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_draws_are_evenly_spaced_and_within_capacity_after_any_number_of_steps() {
        let folder = tempfile::tempdir().unwrap();
        let thinning = Thinning { thin: 3, capacity: 21, first_doublings: 0 };
        let mut writer = DrawWriter::open(folder.path(), Kept::Whole, thinning, &Levels::new()).unwrap();
        for step in 1..=400 {
            let doublings = thinning.doublings(step);
            writer.thin_out(step);
            if let Some(level) = thinning.level(step) {
                writer.append(level, &[0.0, step as f32, -(step as f32)]).unwrap();
            }
            let held = writer.commit().unwrap().values().map(|extent| extent.len / 12).sum::<u64>();
            let spacing = 3 << doublings;
            assert!(held == step / spacing && held <= 21 && (doublings == 0 || held > 10));

            let count = held as usize;
            let mut tile = vec![0.0; 2 * count];
            let reader = DrawReader {
                folder: folder.path().to_owned(),
                kept: Kept::Whole,
                width: 3,
                doublings,
                count,
            };
            reader.read_tile(1..3, &mut tile, count).unwrap();
            let steps = (1..=held).map(|draw| (draw * spacing) as f32);
            assert!(steps.clone().chain(steps.map(|step| -step)).eq(tile));
        }
    }
}
