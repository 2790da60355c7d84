//! Thinned draws, stored so that doubling the thinning copies nothing.
//!
//! Draw `j` (from 1) is appended to the file of level `L`, where `2^L` is the largest power of two in `j`.
//! To keep every second draw is then to delete the lowest level.

use std::collections::btree_map::{BTreeMap, Entry};
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::durable;
use super::journal::{Extent, Journal};
use crate::error::{IoContext, Result};

pub(super) fn level_path(folder: &Path, level: u32) -> PathBuf {
    folder.join(format!("draws-{level:02}.f32"))
}

/// Which steps are stored. It depends on step counts alone, never on how long the run is meant to be.
#[derive(Clone, Copy, Debug)]
pub struct Thinning {
    /// Steps between draws at first.
    pub thin: u64,
    pub capacity: u64,
}

impl Thinning {
    /// How often the thinning has doubled after so many steps past warm-up.
    pub fn doublings(self, steps: u64) -> u32 {
        (0..u64::BITS)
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
    levels: BTreeMap<u32, Journal>,
    /// Whether the folder may have names that are not on the disk.
    has_new_names: bool,
}

impl DrawWriter {
    pub fn open(folder: &Path, committed: &BTreeMap<u32, Extent>) -> Result<Self> {
        let open = |(&level, &extent)| Ok((level, Journal::open(level_path(folder, level), extent)?));
        let levels = committed.iter().map(open).collect::<Result<_>>()?;
        Ok(Self { folder: folder.to_owned(), levels, has_new_names: true })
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
                entry.insert(Journal::open(level_path(&self.folder, level), Extent::default())?)
            }
        };
        journal.append(bytemuck::cast_slice(draw))
    }

    /// Stops keeping the levels below this one, and says whether there were any. Their files stay until no
    /// checkpoint needs them.
    pub fn drop_below(&mut self, level: u32) -> bool {
        let any = self.levels.first_key_value().is_some_and(|(&lowest, _)| lowest < level);
        if any {
            self.levels = self.levels.split_off(&level);
        }
        any
    }

    /// Puts the draws on the disk, and the names of all files that the folder had when it was opened.
    pub fn commit(&mut self) -> Result<BTreeMap<u32, Extent>> {
        self.levels.values_mut().try_for_each(Journal::start_syncing)?;
        if self.has_new_names {
            durable::sync_folder(&self.folder)?;
            self.has_new_names = false;
        }
        self.levels.iter_mut().map(|(&level, journal)| Ok((level, journal.commit()?))).collect()
    }
}

/// One chain's draws at a given thinning. It holds no file open between reads, so chains may be many.
pub struct DrawReader {
    pub folder: PathBuf,
    pub pixels: usize,
    pub doublings: u32,
    pub count: usize,
}

impl DrawReader {
    /// Draws are moved to pixel-major order in groups that fill a cache line.
    const GROUP: usize = 16;

    /// The scratch that [`DrawReader::read_tile`] takes for each pixel.
    pub const SCRATCH_BYTES: usize = 4 * Self::GROUP;

    /// Puts draw `d` of the tile's pixel `p` at `out[p * stride + d]`.
    pub fn read_tile(&self, tile: Range<usize>, out: &mut [f32], stride: usize) -> Result<()> {
        let open = |above: u32| {
            let path = level_path(&self.folder, self.doublings + above);
            Ok((File::open(&path).doing("open the stored draws", &path)?, path))
        };
        let files: Vec<_> = (0..usize::BITS - self.count.leading_zeros()).map(open).collect::<Result<_>>()?;
        let mut group = vec![0.0_f32; Self::GROUP * tile.len()];
        for first in (0..self.count).step_by(Self::GROUP) {
            let draws = first..self.count.min(first + Self::GROUP);
            for (draw, row) in draws.clone().zip(group.chunks_exact_mut(tile.len())) {
                let above = (draw + 1).trailing_zeros();
                let (file, path) = &files[above as usize];
                let offset =
                    4 * (((draw + 1) >> (above + 1)) as u64 * self.pixels as u64 + tile.start as u64);
                file.read_exact_at(bytemuck::cast_slice_mut(row), offset)
                    .doing("read the stored draws", path)?;
            }
            for pixel in 0..tile.len() {
                let column = group[pixel..].iter().step_by(tile.len());
                out[pixel * stride..][draws.clone()]
                    .iter_mut()
                    .zip(column)
                    .for_each(|(out, value)| *out = *value);
            }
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
        let thinning = Thinning { thin: 3, capacity: 21 };
        let mut writer = DrawWriter::open(folder.path(), &BTreeMap::new()).unwrap();
        for step in 1..=400 {
            let doublings = thinning.doublings(step);
            writer.drop_below(doublings);
            if let Some(level) = thinning.level(step) {
                writer.append(level, &[0.0, step as f32, -(step as f32)]).unwrap();
            }
            let held = writer.commit().unwrap().values().map(|extent| extent.len / 12).sum::<u64>();
            let spacing = 3 << doublings;
            assert!(held == step / spacing && held <= 21 && (doublings == 0 || held > 10));

            let count = held as usize;
            let mut tile = vec![0.0; 2 * count];
            let reader = DrawReader { folder: folder.path().to_owned(), pixels: 3, doublings, count };
            reader.read_tile(1..3, &mut tile, count).unwrap();
            let steps = (1..=held).map(|draw| (draw * spacing) as f32);
            assert!(steps.clone().chain(steps.map(|step| -step)).eq(tile));
        }
    }
}
