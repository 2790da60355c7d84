//! One chain: a pure function of the plan and its number, however often it is stopped and resumed.

use std::time::{Duration, Instant};

use super::coordinator::Claimed;
use super::turns::Turns;
use super::{Control, Event, Run};
use crate::error::{Error, ErrorKind, Result};
use crate::numeric::{Real, Rng, accumulate, both, offsets, with_spare_threads};
use crate::plan::Posterior;
use crate::sampler::{FloatType, Sampler, StepInfo};
use crate::store::{
    ChainFolder, Checkpoint, DrawWriter, Journal, Lock, Moments, Progress, Scrutiny, SolverTotals,
    TraceRecord,
};

/// A state this many times larger than any that the posterior or the start explains has run away.
const RUNAWAY_FACTOR: f64 = 1e6;
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// How often a chain tells other processes of its progress.
const NOTE_INTERVAL: Duration = Duration::from_secs(2);

/// What the chains of one call share.
pub(super) struct Shared<'a> {
    run: &'a Run,
    control: &'a Control,
    pub posterior: Posterior<'a>,
    pub turns: Turns,
    runaway_norm: f64,
}

impl<'a> Shared<'a> {
    pub fn new(run: &'a Run, control: &'a Control) -> Self {
        let posterior = Posterior::new(run.plan(), &run.arrays);
        Self {
            run,
            control,
            runaway_norm: RUNAWAY_FACTOR * posterior.state_norm(),
            posterior,
            turns: Turns::default(),
        }
    }

    /// Advances a chain until it has taken `target` steps or `halt` says so.
    pub fn advance(&self, claimed: &Claimed, target: u64, halt: &(dyn Fn() -> bool + Sync)) -> Result<()> {
        match self.run.settings().sampler.precision {
            FloatType::F32 => Chain::<f32>::open(self, claimed)?.advance(target, halt),
            FloatType::F64 => Chain::<f64>::open(self, claimed)?.advance(target, halt),
        }
    }
}

struct Chain<'a, T: Real> {
    shared: &'a Shared<'a>,
    number: u32,
    lock: &'a Lock,
    folder: ChainFolder,
    sampler: Box<dyn Sampler<T>>,
    /// Kept up to date at each step, but for the sampler's state and the files' extents.
    progress: Checkpoint,
    /// The number of the last checkpoint, or 0.
    saved_as: u64,
    trace: Journal,
    draws: DrawWriter,
    offsets: Vec<f32>,
    /// The level for which `offsets` holds a draw. Another thread writes it during the next step, unless a
    /// save comes first.
    unwritten: Option<u32>,
}

impl<'a, T: Real> Chain<'a, T> {
    fn open(shared: &'a Shared<'a>, claimed: &'a Claimed) -> Result<Self> {
        let &Claimed { chain: number, steps: sound_steps, ref lock } = claimed;
        let run = shared.run;
        let folder = run.chain_folder(number);
        let mut stored = folder.load(Scrutiny::Lengths)?.checkpoint;
        if stored.as_ref().is_some_and(|(_, checkpoint)| checkpoint.steps != sound_steps) {
            stored = folder.load(Scrutiny::Checksums)?.checkpoint;
        }
        let centre = &run.arrays.centre;
        let (saved_as, progress, sampler) = match stored {
            Some((saved_as, mut checkpoint)) => {
                let mut sampler = shared.posterior.sampler(None);
                restore(&mut *sampler, &mut checkpoint).ok_or_else(|| {
                    Error::new(ErrorKind::Io, "the checkpoint does not fit this run's sampler")
                        .at(folder.path.display())
                })?;
                (saved_as, checkpoint, sampler)
            }
            None => {
                let mut rng = Rng::for_chain(folder.stream);
                let sampler = shared.posterior.sampler(Some(&mut rng));
                let first = Checkpoint {
                    run_id: folder.run_id.clone(),
                    stream: folder.stream,
                    steps: 0,
                    solver: SolverTotals::default(),
                    trace: Default::default(),
                    draws: Default::default(),
                    rng,
                    state: Vec::new(),
                    moments: Moments::zero(centre.len()),
                };
                (0, first, sampler)
            }
        };
        // Opening a journal shortens it, which only the holder of the lock may do.
        lock.confirm()?;
        let trace = Journal::open(folder.trace_path(), progress.trace)?;
        // Its first commit syncs the trace's name too.
        let draws = DrawWriter::open(&folder.path, &progress.draws)?;
        let offsets = vec![0.0; centre.len()];
        let mut chain = Self {
            shared,
            number,
            lock,
            folder,
            sampler,
            progress,
            saved_as,
            trace,
            draws,
            offsets,
            unwritten: None,
        };
        if chain.folder.has_draws_below(chain.doublings()) {
            chain.shed_draws()?;
        }
        Ok(chain)
    }

    fn advance(mut self, target: u64, halt: &dyn Fn() -> bool) -> Result<()> {
        let asked = Duration::from_secs_f64(self.shared.run.settings().run.checkpoint_seconds);
        let mut interval = asked;
        let (began, first) = (Instant::now(), self.progress.steps);
        let (mut saved_at, mut announced_at, mut noted_at) = (began, began, began);
        let mut note = Progress {
            host: self.lock.owner.host.clone(),
            advanced_by: Some(self.lock.owner.to_string()),
            steps: first,
            target,
            ..Progress::default()
        };
        let update = |note: &mut Progress, steps: u64| {
            note.steps = steps;
            note.steps_per_second =
                (steps > first).then(|| (steps - first) as f64 / began.elapsed().as_secs_f64());
        };
        self.folder.note_progress(&note);
        let mut is_saved = true;
        while self.progress.steps < target && !halt() {
            let spare = self.shared.turns.leave_threads_spare();
            let info = with_spare_threads(spare, || self.step())?;
            let now = Instant::now();
            // This comes before the step's writes, because a long gap may be a suspension that cost the lock.
            if now - noted_at >= NOTE_INTERVAL {
                self.lock.confirm()?;
                update(&mut note, self.progress.steps + 1);
                self.folder.note_progress(&note);
                noted_at = now;
            }
            with_spare_threads(spare, || self.record(info, spare))?;
            is_saved = now - saved_at >= interval;
            if is_saved {
                self.save()?;
                saved_at = Instant::now();
                interval = stretched(asked, saved_at - now);
            }
            if now - announced_at >= PROGRESS_INTERVAL || self.progress.steps == target {
                self.shared
                    .control
                    .announce(Event::Advanced { chain: self.number, steps: self.progress.steps });
                announced_at = now;
            }
        }
        if !is_saved {
            self.save()?;
        }
        update(&mut note, self.progress.steps);
        self.folder.note_progress(&Progress { advanced_by: None, ..note });
        Ok(())
    }

    fn step(&mut self) -> Result<StepInfo> {
        let Self { sampler, progress, draws, offsets, unwritten, .. } = self;
        let pixels = offsets.len();
        let write = || unwritten.take().map_or(Ok(()), |level| draws.append(level, offsets));
        let (info, written) = both(pixels, || sampler.step(progress.steps, &mut progress.rng), write);
        written.map(|()| info)
    }

    /// Steps taken since warm-up ended.
    fn recorded(&self) -> u64 {
        self.progress.steps.saturating_sub(self.shared.run.settings().run.warmup)
    }

    fn doublings(&self) -> u32 {
        self.shared.run.thinning().doublings(self.recorded())
    }

    fn record(&mut self, info: StepInfo, has_help: bool) -> Result<()> {
        self.progress.steps += 1;
        check_sane(&info, self.shared.runaway_norm, self.number, self.progress.steps)?;
        self.trace.append(&TraceRecord::from(info).to_bytes())?;
        if self.recorded() == 0 {
            return Ok(());
        }

        let Checkpoint { solver, moments, .. } = &mut self.progress;
        solver.inner_iterations += u64::from(info.inner_iterations);
        solver.missed_tolerance += u64::from(!info.met_tolerance);
        solver.largest_certificate = solver.largest_certificate.max(info.certificate);
        let centre = self.shared.run.arrays.centre.as_slice().expect("inputs are in standard layout");
        accumulate(self.sampler.draw(), centre, &mut moments.sums, &mut moments.squares);

        if let Some(level) = self.shared.run.thinning().level(self.recorded()) {
            let is_open = self.draws.is_open(level);
            if !is_open {
                self.lock.confirm()?;
            }
            offsets(self.sampler.draw(), centre, &mut self.offsets);
            if is_open && has_help {
                self.unwritten = Some(level);
            } else {
                self.draws.append(level, &self.offsets)?;
            }
        }
        if self.draws.drop_below(self.doublings()) { self.shed_draws() } else { Ok(()) }
    }

    /// Deletes the draws that thinning has dropped. Saving twice makes both kept checkpoints free of them.
    fn shed_draws(&mut self) -> Result<()> {
        self.save()?;
        self.save()?;
        self.folder.delete_draws_below(self.doublings())
    }

    fn save(&mut self) -> Result<()> {
        self.unwritten.take().map_or(Ok(()), |level| self.draws.append(level, &self.offsets))?;
        self.trace.start_syncing()?;
        self.progress.draws = self.draws.commit()?;
        self.progress.trace = self.trace.commit()?;
        self.progress.state = self.sampler.state().into_iter().map(|array| T::to_field(array)).collect();
        self.saved_as = self.folder.save(&self.progress, self.saved_as, self.lock)?;
        self.progress.state = Vec::new();
        Ok(())
    }
}

/// The time to the next checkpoint. A large volume's takes seconds to write, so an interval of a minute or more
/// grows until saving takes 0.8% of the time, but not without bound after one stall of the disk. Whoever asks
/// for a shorter interval gets it.
fn stretched(asked: Duration, last_save: Duration) -> Duration {
    if asked < Duration::from_secs(60) { asked } else { (125 * last_save).clamp(asked, 60 * asked) }
}

/// Moves a checkpoint's state into a sampler, if it fits.
fn restore<T: Real>(sampler: &mut dyn Sampler<T>, checkpoint: &mut Checkpoint) -> Option<()> {
    let (arrays, stored) = (sampler.state(), std::mem::take(&mut checkpoint.state));
    (arrays.len() == stored.len()).then_some(())?;
    arrays.into_iter().zip(&stored).try_for_each(|(array, field)| {
        let values = T::from_field(field).filter(|values| values.len() == array.len())?;
        array.copy_from_slice(values);
        Some(())
    })
}

fn check_sane(info: &StepInfo, runaway_norm: f64, chain: u32, step: u64) -> Result<()> {
    let what = if !(info.potential.is_finite() && info.state_norm.is_finite()) {
        "its state or its potential is no longer finite".to_owned()
    } else if info.state_norm > runaway_norm {
        format!("its state has run away, to a norm of {:.1e}", info.state_norm)
    } else {
        return Ok(());
    };
    Err(Error::new(ErrorKind::Diverged, format!("chain {chain} diverged at step {step}: {what}")).help(
        "check that sampler.init is in the data's units, and leave sampler.gamma, sampler.step and \
         sampler.precision at \"auto\"; then start again in a new --out folder",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slow_checkpoints_are_spaced_out_unless_frequent_ones_were_asked_for() {
        let next = |asked, save| stretched(Duration::from_secs(asked), Duration::from_millis(save)).as_secs();
        assert_eq!([next(60, 10), next(60, 4000), next(60, 900_000), next(5, 4000)], [60, 500, 3600, 5]);
    }

    #[test]
    fn a_runaway_or_non_finite_state_is_a_divergence_that_names_chain_and_step() {
        let check = |potential, state_norm| {
            let info = StepInfo {
                potential,
                state_norm,
                inner_iterations: 1,
                certificate: 0.0,
                met_tolerance: true,
            };
            check_sane(&info, 1e9, 2, 17)
        };
        assert!(check(5.0, 1e8).is_ok());
        for error in [check(5.0, 1e10), check(f64::NAN, 1.0), check(5.0, f64::NAN)].map(Result::unwrap_err) {
            assert!(
                error.kind() == ErrorKind::Diverged
                    && error.to_string().contains("chain 2 diverged at step 17")
            );
        }
    }
}
