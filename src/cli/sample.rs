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
    #[arg(long, value_name = "K")]
    chain: Option<u32>,
    /// Advance that chain to this step, warm-up included, however often the command is given
    #[arg(long, value_name = "N", requires = "chain")]
    until_step: Option<u64>,
    /// Share the chains among the ranks of srun or mpirun
    #[arg(long, conflicts_with = "chain")]
    rank_from_env: bool,
}

pub fn execute(arguments: &Sampling, control: &Control) -> Result<()> {
    let mut run = Run::open(&arguments.dir)?;
    match arguments.chain {
        Some(chain) => run.sample_chain_until(chain, arguments.until_step, control),
        None if arguments.rank_from_env => run.sample_as(rank_from_env()?, control),
        None => run.sample(control),
    }
}
