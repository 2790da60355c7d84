//! What the chains have committed at one moment, pooled in the order of their numbers.

use std::path::PathBuf;

use ndarray::ArrayD;

use super::summaries::{self, Summaries};
use super::{Control, Run};
use crate::diagnostics::Moments;
use crate::diagnostics::bias::Maps;
use crate::diagnostics::blocks::variance;
use crate::diagnostics::verdict::fewest_chains;
use crate::error::{Error, Result};
use crate::plan::{Part, Traced};
use crate::store::{DrawReader, Kept, Saved, Scrutiny, SolverTotals, descriptors};
use crate::warning::Warning;

/// Moments are read for so many pixels at a time.
const STRETCH: usize = 1 << 16;

pub struct PooledChain {
    /// Warm-up included. Where the chain has several parts, these are the steps of the shortest.
    pub total_steps: u64,
    /// After warm-up.
    pub steps: u64,
    /// Its whole draws.
    pub draws: usize,
    /// Its draws that R-hat and ESS are taken of. They are the traced ones of a streamed run, and otherwise the whole.
    pub series: usize,
    pub(super) tasks: Vec<PooledTask>,
}

/// One part of one chain.
pub(super) struct PooledTask {
    /// After warm-up.
    steps: u64,
    pub trace_path: PathBuf,
    pub draws: DrawReader,
    pub series: DrawReader,
}

pub struct Pool {
    /// Every chain of the run, started or not.
    pub chains: Vec<PooledChain>,
    /// A verdict needs so many.
    pub fewest_chains: usize,
    /// Steps between the whole draws that are used, and between those of the series: the widest of any chain.
    pub spacing: u64,
    pub series_spacing: u64,
    /// Whether the whole draws are only a few, beside longer series of some values.
    pub has_few_whole_draws: bool,
    pub solver: SolverTotals,
    pub warnings: Vec<Warning>,
    pub(super) parts: Vec<Part>,
    pub(super) summaries: Box<dyn Summaries>,
    /// For each part, the values that have a series.
    pub(super) traced: Vec<Traced>,
    /// Of each task, warm-up included.
    pub(super) lengths: Vec<u64>,
    moments: Moments,
    shape: Vec<usize>,
}

impl Pool {
    pub(super) fn gather(run: &Run, scrutiny: Scrutiny, control: &Control) -> Result<Self> {
        let summaries = summaries::of(run.plan());
        let (of_series, traced) = summaries.series(run.plan());
        let mut pool = Self {
            chains: Vec::new(),
            fewest_chains: fewest_chains(run.settings().prior.is_log_concave()),
            spacing: 0,
            series_spacing: 0,
            has_few_whole_draws: of_series != Kept::Whole,
            solver: SolverTotals::default(),
            warnings: Vec::new(),
            parts: run.plan().parts(),
            summaries,
            traced,
            lengths: Vec::new(),
            moments: Moments::zero(run.centre().len()),
            shape: run.arrays.centre.shape().to_vec(),
        };
        let most_open = descriptors::available() / 2;
        for task in run.tasks() {
            control.check_not_stopped()?;
            let found = run.task_folder(task).load(scrutiny)?;
            pool.warnings.extend(found.damage.iter().map(|damage| {
                let remedy =
                    "the results use the previous checkpoint; `ipula resume` samples the lost steps again";
                Warning::new("damaged_checkpoint", format!("{damage}; {remedy}"))
            }));
            pool.lengths.push(found.steps());
            if let Some(mut saved) = found.saved {
                let (part, steps) =
                    (run.chain_and_part(task).1 as usize, run.past_warmup(saved.checkpoint.steps));
                pool.add(&saved, part)?;
                if task as usize >= most_open {
                    saved.close();
                }
                pool.summaries.take(saved, part, steps);
            }
        }
        pool.arrange(run, of_series);
        let unfinished = run.warn_of_unfinished(&pool.lengths)?;
        if pool.steps() == 0 {
            let causes: String =
                unfinished.iter().map(|warning| format!("\n  {}", warning.message)).collect();
            let warmup = run.settings().run.warmup;
            return Err(Error::bad_input(format!("no chain has saved a step past its warm-up of {warmup}{causes}"))
                .at(run.folder.path.display())
                .help("sample first, with `ipula resume` or `ipula sample`; a live run saves every run.checkpoint_seconds"));
        }
        pool.warnings.extend(unfinished);
        Ok(pool)
    }

    fn add(&mut self, saved: &Saved, part: usize) -> Result<()> {
        let (part, solver) = (&self.parts[part], &saved.checkpoint.solver);
        for first in (0..part.pixels()).step_by(STRETCH) {
            let Moments { sums, squares } = saved.moments(first..part.pixels().min(first + STRETCH))?;
            for ((sum, square), place) in sums.into_iter().zip(squares).zip(part.places_from(first)) {
                self.moments.sums[place] += sum;
                self.moments.squares[place] += square;
            }
        }
        self.solver.inner_iterations += solver.inner_iterations;
        self.solver.missed_tolerance += solver.missed_tolerance;
        self.solver.largest_certificate = self.solver.largest_certificate.max(solver.largest_certificate);
        Ok(())
    }

    /// Sorts the tasks into chains, and finds the draws that they have at one spacing.
    fn arrange(&mut self, run: &Run, of_series: Kept) {
        let longest = run.past_warmup(self.lengths.iter().copied().max().unwrap_or(0));
        let spacing = |kept| run.settings().run.thin << run.thinning(kept).doublings(longest);
        (self.spacing, self.series_spacing) = (spacing(Kept::Whole), spacing(of_series));
        for chain in 0..run.settings().run.chains {
            let total_steps = run.tasks_of(chain).map(|task| self.lengths[task as usize]).min().unwrap_or(0);
            let steps = run.past_warmup(total_steps);
            let count = |kept| (steps / spacing(kept)) as usize;
            let task = |(part, task): (usize, u32)| {
                let folder = run.task_folder(task);
                let reader = |kept, width| DrawReader {
                    folder: folder.path.clone(),
                    kept,
                    width,
                    doublings: run.thinning(kept).doublings(longest),
                    count: count(kept),
                };
                PooledTask {
                    steps: run.past_warmup(self.lengths[task as usize]),
                    trace_path: folder.trace_path(),
                    draws: reader(Kept::Whole, self.parts[part].pixels()),
                    series: reader(of_series, self.traced[part].width()),
                }
            };
            let tasks = run.tasks_of(chain).enumerate().map(task).collect();
            let (draws, series) = (count(Kept::Whole), count(of_series));
            self.chains.push(PooledChain { total_steps, steps, draws, series, tasks });
        }
    }

    /// The places in the maps of a part's pixels that have a series.
    pub(super) fn traced_places(&self, part: usize) -> impl Iterator<Item = usize> {
        self.traced[part].pixels.iter().map(move |&pixel| self.parts[part].place(pixel))
    }

    /// The same of all parts.
    pub fn watched_places(&self) -> impl Iterator<Item = usize> {
        (0..self.parts.len()).flat_map(|part| self.traced_places(part))
    }

    /// Steps after warm-up, over all chains.
    pub fn steps(&self) -> u64 {
        self.chains.iter().map(|chain| chain.steps).sum()
    }

    /// The same over all tasks, which is what [`Pool::solver`] counts.
    pub fn task_steps(&self) -> u64 {
        self.chains.iter().flat_map(|chain| &chain.tasks).map(|task| task.steps).sum()
    }

    /// The steps of every task, warm-up included, if they all have as many.
    pub(super) fn common_length(&self) -> Option<u64> {
        self.lengths.first().copied().filter(|first| self.lengths.iter().all(|steps| steps == first))
    }

    /// Which draws these are, in words.
    pub(super) fn describe(&self) -> String {
        let range = |figure: fn(&PooledChain) -> u64| {
            let figures = self.chains.iter().map(figure);
            let (least, most) = (figures.clone().min().unwrap_or(0), figures.max().unwrap_or(0));
            if least == most { least.to_string() } else { format!("{least} to {most}") }
        };
        format!(
            "each chain's first {} steps after warm-up, with {}{} stored draws at a spacing of {}",
            range(|chain| chain.steps),
            if self.has_few_whole_draws { "streamed summaries and " } else { "" },
            range(|chain| chain.draws as u64),
            self.spacing
        )
    }

    /// The mean's offset from the centre, and the sd, over every step. It uses up the pool's sums.
    pub fn take_maps(&mut self) -> Maps {
        let Moments { sums: mut mean, squares: mut sd } =
            std::mem::replace(&mut self.moments, Moments::zero(0));
        for (number, part) in self.parts.iter().enumerate() {
            let count = self.chains.iter().map(|chain| chain.tasks[number].steps).sum::<u64>() as f64;
            for place in part.places_from(0) {
                let sum = mean[place];
                sd[place] = variance([sum, sd[place]], count).sqrt();
                mean[place] = sum / count;
            }
        }
        let image = |values| ArrayD::from_shape_vec(self.shape.clone(), values).expect("one for each pixel");
        Maps { mean: image(mean), sd: image(sd) }
    }
}
