//! Reads stored draws one at a time, for figures that need many pixels of the same draw.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use super::DrawReader;
use super::draws::level_path;
use crate::error::{IoContext, Result};

/// One chain's draws, with their files open.
pub struct DrawRows {
    levels: Vec<(File, PathBuf)>,
    pixels: usize,
}

impl DrawReader {
    pub fn rows(&self) -> Result<DrawRows> {
        let open = |above: u32| {
            let path = level_path(&self.folder, self.doublings + above);
            Ok((File::open(&path).doing("open the stored draws", &path)?, path))
        };
        let levels = (0..usize::BITS - self.count.leading_zeros()).map(open).collect::<Result<_>>()?;
        Ok(DrawRows { levels, pixels: self.pixels })
    }
}

impl DrawRows {
    /// Fills `out` with a draw's offsets from the centre, from pixel `first` on.
    pub fn read(&self, draw: usize, first: usize, out: &mut [f32]) -> Result<()> {
        let above = (draw + 1).trailing_zeros();
        let (file, path) = &self.levels[above as usize];
        let offset = 4 * (((draw + 1) >> (above + 1)) as u64 * self.pixels as u64 + first as u64);
        file.read_exact_at(bytemuck::cast_slice_mut(out), offset).doing("read the stored draws", path)
    }
}
