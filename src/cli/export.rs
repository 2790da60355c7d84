//! `ipula export`: the stored draws, for ArviZ or NumPy.

use std::path::PathBuf;

use clap::Args;

use crate::error::{Result, show_shape};
use crate::run::{Control, Run};

const EXAMPLES: &str = "\
Examples:
  ipula export checkpoints/brain brain.zarr
  ipula export checkpoints/brain draws.npy

In Python:
  tree = xarray.open_datatree(\"brain.zarr\", engine=\"zarr\", consolidated=False)
  arviz.rhat(tree[\"posterior\"].to_dataset())";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Export {
    /// The run folder
    dir: PathBuf,
    /// A new NAME.zarr for ArviZ, or NAME.npy for a plain array
    out: PathBuf,
}

pub fn write(Export { dir, out }: &Export, control: &Control) -> Result<String> {
    let shape = Run::open(dir)?.export(out, control)?;
    Ok(format!("The draws are in {}: {}, with axes (chain, draw, …)", out.display(), show_shape(&shape)))
}
