//! `ipula submit`.

use std::num::NonZeroU32;
use std::path::PathBuf;

use clap::Args;

use super::{print, report, stop_on_signals};
use crate::cluster::{AfterRound, Submission, task_word};
use crate::error::{Error, ErrorKind, Result};
use crate::run::{Control, Run, list_chains};

#[derive(Args)]
pub struct Submitting {
    /// The run folder, on a file system that the nodes share
    dir: PathBuf,
    /// Print the scripts, and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// Run at most so many chains at once
    #[arg(long, value_name = "N")]
    max_running: Option<NonZeroU32>,
    /// Be the job that follows the round which ends at this step
    #[arg(long, hide = true, value_name = "N", conflicts_with = "dry_run")]
    after_step: Option<u64>,
    /// Given to sbatch for every job, as in -- --time=24:00:00 --mem=4G
    #[arg(last = true, value_name = "SBATCH_ARGS")]
    sbatch_arguments: Vec<String>,
}

pub fn execute(arguments: Submitting, control: Control) -> Result<u8> {
    let Submitting { dir, dry_run, max_running, after_step, sbatch_arguments } = arguments;
    let submission = Submission { sbatch_arguments, max_running, threads: control.thread_limit(), dry_run };
    let Some(end) = after_step else {
        return print(submission.start(&Run::open(dir)?)?).map(|()| 0);
    };
    let control = stop_on_signals(control)?;
    let mut run = Run::open(&dir)?;
    match submission.after_round(&mut run, end, &control)? {
        AfterRound::Submitted(said) => print(said).map(|()| 0),
        AfterRound::Complete => report(&mut run, false, &control),
        AfterRound::Short(chains) => {
            match report(&mut run, false, &control) {
                Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
                Err(error) => tracing::warn!("there are no results: {error}"),
                Ok(_) => {}
            }
            let unit = task_word(&run);
            let cause =
                format!("these {unit}s failed or were cancelled before step {end}: {}", list_chains(&chains));
            Err(Error::new(ErrorKind::Io, cause).at(dir.join("slurm").display()).help(format!(
                "see {unit}-K.log there, mend the cause, and submit again: only those {unit}s are run"
            )))
        }
    }
}
