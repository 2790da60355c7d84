//! Copies what a chain has committed into another run.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::journal::Extent;
use super::{ChainFolder, Contents, Journal, Kept, Lock, Saved, durable};
use crate::diagnostics::Moments;
use crate::diagnostics::streamed::History;
use crate::error::{Error, ErrorKind, IoContext, Result};

/// Words of four bytes that are copied at a time.
const BLOCK: usize = 1 << 16;

/// How a chain must change to fit its new run.
pub struct Refit<'a> {
    /// Whole draws and traced ones below these levels are left behind.
    pub lowest_levels: [u32; 2],
    /// Steps after warm-up.
    pub recorded: u64,
    /// The old centre less the new, where they differ, as they can in their last digits between kinds of CPU.
    pub shift: Option<&'a [f64]>,
}

impl ChainFolder {
    /// Makes `to` a chain whose only checkpoint is this one of ours. `lock` guards `to`.
    ///
    /// Histograms, block sums and traced draws stay about their old centre, so the shift must be a small part of an sd.
    pub fn copy(&self, saved: &Saved, to: &Self, refit: &Refit<'_>, lock: &Lock) -> Result<()> {
        durable::create_folder(&to.path)?;
        let mut checkpoint = saved.checkpoint.clone();
        checkpoint.run_id.clone_from(&to.run_id);
        checkpoint.trace = copy_journal(&self.trace_path(), checkpoint.trace, &to.trace_path(), None)?;
        let whole = (Kept::Whole, &mut checkpoint.draws, refit.shift);
        let traced = checkpoint.traced.as_mut().map(|levels| (Kept::Traced, levels, None));
        for ((kept, levels, shift), lowest) in [whole].into_iter().chain(traced).zip(refit.lowest_levels) {
            levels.retain(|&level, _| level >= lowest);
            for (&level, extent) in levels {
                *extent =
                    copy_journal(&kept.path(&self.path, level), *extent, &kept.path(&to.path, level), shift)?;
            }
        }
        let ([state, mut streamed], mut moments) = (saved.words()?, saved.moments(0..saved.pixels())?);
        if let Some(shift) = refit.shift {
            shift_moments(&mut moments, shift, refit.recorded as f64);
            let histories = streamed.get_mut(1).into_iter().flat_map(|words| bytemuck::cast_slice_mut(words));
            histories.zip(shift).for_each(|(history, &by): (&mut History, _)| history.shift(by));
        }
        let [state, streamed] = [&state, &streamed]
            .map(|arrays| arrays.iter().map(|words| bytemuck::cast_slice(words)).collect());
        let contents = Contents { value_bytes: saved.value_bytes, state, moments: &moments, streamed };
        to.save(&checkpoint, &contents, 0, lock).map(drop)
    }
}

/// `Σ(v + d) = Σv + nd` and `Σ(v + d)² = Σv² + 2dΣv + nd²`.
fn shift_moments(moments: &mut Moments, shift: &[f64], count: f64) {
    for ((sum, square), d) in moments.sums.iter_mut().zip(&mut moments.squares).zip(shift) {
        *square += 2.0 * d * *sum + count * d * d;
        *sum += count * d;
    }
}

fn copy_journal(from: &Path, extent: Extent, to: &Path, shift: Option<&[f64]>) -> Result<Extent> {
    let mut source = File::open(from).doing("open the file", from)?;
    let mut copy = Journal::open(to.to_owned(), Extent::default())?;
    let (mut words, mut hasher) = (vec![0.0_f32; BLOCK], crc32fast::Hasher::new());
    let mut shifts = shift.unwrap_or_default().iter().cycle();
    for start in (0..extent.len / 4).step_by(BLOCK) {
        let block = &mut words[..(extent.len / 4 - start).min(BLOCK as u64) as usize];
        source.read_exact(bytemuck::cast_slice_mut(block)).doing("read the file", from)?;
        hasher.update(bytemuck::cast_slice(block));
        block.iter_mut().zip(&mut shifts).for_each(|(value, d)| *value = (f64::from(*value) + d) as f32);
        copy.append(bytemuck::cast_slice(block))?;
    }
    // The copy gets a checksum of its own, which must not vouch for bytes that were misread.
    if hasher.finalize() != extent.checksum {
        return Err(Error::new(ErrorKind::Io, "the file is damaged")
            .at(from.display())
            .help("restore it from a backup; or delete its chain's folder, and resume that run"));
    }
    copy.commit()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shifted_chain_describes_the_same_values_about_its_new_centre() {
        let folder = tempfile::tempdir().unwrap();
        let (from, to) = (folder.path().join("from"), folder.path().join("to"));
        let mut journal = Journal::open(from.clone(), Extent::default()).unwrap();
        // Three pixels do not divide a block, so the shift has to carry across blocks.
        journal.append(bytemuck::cast_slice(&[1.0_f32, 2.0, 3.0].repeat(BLOCK))).unwrap();
        let copied = copy_journal(&from, journal.commit().unwrap(), &to, Some(&[0.5, 0.0, -4.0])).unwrap();
        assert!(copied.is_held_by(&to, true).unwrap());
        assert!(
            std::fs::read(to).unwrap() == bytemuck::cast_slice::<f32, u8>(&[1.5, 2.0, -1.0].repeat(BLOCK))
        );

        let mut moments = Moments { sums: vec![1.0 + 3.0], squares: vec![1.0 + 9.0] };
        shift_moments(&mut moments, &[2.0], 2.0);
        assert_eq!((moments.sums[0], moments.squares[0]), (3.0 + 5.0, 9.0 + 25.0));
    }
}
