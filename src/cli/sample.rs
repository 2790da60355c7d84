//! `ipula sample`.

use std::path::PathBuf;

use clap::Args;

use crate::cluster::rank_from_env;
use crate::error::Result;
use crate::run::{Control, Run};

#[derive(Args)]
pub struct Sampling {
    /// The run folder
    dir: PathBuf,
    /// Advance only this chain, counted from 0; without run.steps, by one round
    #[arg(long, value_name = "K", group = "one")]
    chain: Option<u32>,
    /// Where a stack is sampled in P parts, advance only part T % P of chain T / P
    #[arg(long, value_name = "T", group = "one")]
    task: Option<u32>,
    /// Advance that chain or task to this step, warm-up included, however often the command is given
    #[arg(long, value_name = "N", requires = "one")]
    until_step: Option<u64>,
    /// Share the chains among the ranks of srun or mpirun
    #[arg(long, conflicts_with = "one")]
    rank_from_env: bool,
}

pub fn execute(arguments: &Sampling, control: &Control) -> Result<()> {
    let mut run = Run::open(&arguments.dir)?;
    match (arguments.chain, arguments.task) {
        (Some(chain), _) => run.sample_chain_until(chain, arguments.until_step, control),
        (_, Some(task)) => run.sample_tasks(task..task.saturating_add(1), arguments.until_step, control),
        _ if arguments.rank_from_env => run.sample_as(rank_from_env()?, control),
        _ => run.sample(control),
    }?;
    run.leave_figures();
    Ok(())
}
