//! What a chain keeps of its steps after warm-up: moments, stored draws and streamed summaries.

use std::borrow::Cow;
use std::path::PathBuf;

use super::Run;
use crate::diagnostics::Moments;
use crate::diagnostics::streamed::Streamed;
use crate::error::Result;
use crate::numeric::{Real, accumulate, offsets};
use crate::plan::{Part, Traced};
use crate::store::{ChainFolder, Checkpoint, Contents, DrawWriter, Kept, Levels, Lock, Saved};

pub(super) struct Recorder<'a> {
    centre: Cow<'a, [f64]>,
    moments: Moments,
    offsets: Vec<f32>,
    draws: DrawWriter,
    stream: Option<StreamRecorder<'a>>,
}

/// What only a streamed run has.
struct StreamRecorder<'a> {
    summaries: Streamed,
    traced: &'a Traced,
    row: Vec<f32>,
    rows: DrawWriter,
}

/// The first draw of a level empties its file, which only the holder of the lock may do.
fn store(writer: &mut DrawWriter, level: u32, values: &[f32], lock: &Lock) -> Result<()> {
    if !writer.is_open(level) {
        lock.confirm()?;
    }
    writer.append(level, values)
}

impl<'a> Recorder<'a> {
    /// It drops whatever the files hold beyond the checkpoint.
    pub fn open(
        run: &'a Run,
        (part, traced): (&Part, Option<&'a Traced>),
        folder: &ChainFolder,
        saved: Option<&Saved>,
    ) -> Result<Self> {
        let (pixels, checkpoint, none) = (part.pixels(), saved.map(|saved| &saved.checkpoint), Levels::new());
        let writer = |kept, levels: Option<&Levels>| {
            DrawWriter::open(&folder.path, kept, run.thinning(kept), levels.unwrap_or(&none))
        };
        let stream = |traced: &'a Traced| -> Result<StreamRecorder<'a>> {
            let steps = run.past_warmup(checkpoint.map_or(0, |checkpoint| checkpoint.steps));
            let mut summaries =
                Streamed::new(&part.shape, &run.block_sizes(), run.settings().run.thin, steps);
            saved.map(|saved| saved.restore_streamed(summaries.arrays())).transpose()?;
            let rows = writer(Kept::Traced, checkpoint.and_then(|checkpoint| checkpoint.traced.as_ref()))?;
            Ok(StreamRecorder { summaries, traced, row: vec![0.0; traced.width()], rows })
        };
        Ok(Self {
            centre: part.of(run.centre()),
            moments: saved.map_or_else(|| Ok(Moments::zero(pixels)), |saved| saved.moments(0..pixels))?,
            offsets: vec![0.0; pixels],
            stream: traced.map(stream).transpose()?,
            draws: writer(Kept::Whole, checkpoint.map(|checkpoint| &checkpoint.draws))?,
        })
    }

    /// Takes the draw of a step, counted from 1 at the end of warm-up. Returns whether a thinning has doubled.
    pub fn add<T: Real>(&mut self, step: u64, draw: &[T], lock: &Lock) -> Result<bool> {
        let Self { centre, moments, draws, stream, .. } = self;
        accumulate(draw, centre, &mut moments.sums, &mut moments.squares);
        stream.iter_mut().for_each(|stream| stream.summaries.add_step(moments));
        if !step.is_multiple_of(draws.thinning.thin) {
            return Ok(false);
        }
        let level = draws.thinning.level(step);
        if level.is_some() || stream.is_some() {
            offsets(draw, centre, &mut self.offsets);
        }
        level.map(|level| store(draws, level, &self.offsets, lock)).transpose()?;
        let mut has_doubled = draws.thin_out(step);
        if let Some(StreamRecorder { summaries, traced, row, rows }) = stream {
            summaries.add_draw(step, &self.offsets);
            if let Some(level) = rows.thinning.level(step) {
                traced.fill(&self.offsets, row);
                store(rows, level, row, lock)?;
            }
            has_doubled |= rows.thin_out(step);
        }
        Ok(has_doubled)
    }

    /// The files of draws that are thinned away after so many steps.
    pub fn stale_files(&self, steps: u64) -> Vec<PathBuf> {
        let writers = [&self.draws].into_iter().chain(self.stream.iter().map(|stream| &stream.rows));
        writers.flat_map(|writer| writer.stale_files(steps)).collect()
    }

    /// Puts the draws on the disk, enters them in the checkpoint, and gives its arrays.
    pub fn commit<'b, T: Real>(
        &'b mut self,
        checkpoint: &mut Checkpoint,
        state: Vec<&'b mut [T]>,
    ) -> Result<Contents<'b>> {
        checkpoint.draws = self.draws.commit()?;
        checkpoint.traced = self.stream.as_mut().map(|stream| stream.rows.commit()).transpose()?;
        let streamed = self.stream.iter_mut().flat_map(|stream| stream.summaries.arrays());
        Ok(Contents {
            value_bytes: size_of::<T>(),
            state: state.into_iter().map(|array| bytemuck::cast_slice(array)).collect(),
            moments: &self.moments,
            streamed: streamed.map(|array| &*array).collect(),
        })
    }
}
