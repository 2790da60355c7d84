//! `ipula merge`.

use std::path::PathBuf;

use clap::Args;

use crate::error::Result;
use crate::run::{Control, Run};

#[derive(Args)]
pub struct Merging {
    /// The run folder whose settings the pooled run takes
    #[arg(value_name = "DIR")]
    first: PathBuf,
    /// Runs of the same model and sampler, each with its own run.seed
    #[arg(value_name = "DIR")]
    others: Vec<PathBuf>,
    /// A new folder for the pooled run
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Exit with status 3 if the pooled chains have not converged
    #[arg(long)]
    strict: bool,
}

pub fn execute(arguments: &Merging, control: &Control) -> Result<u8> {
    let mut pooled = {
        let first = Run::open(&arguments.first)?;
        let others = arguments.others.iter().map(Run::open).collect::<Result<Vec<_>>>()?;
        Run::combine(&first, &others, &arguments.out, control)?
    };
    super::report(&mut pooled, arguments.strict, control)
}
