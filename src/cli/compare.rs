//! `ipula compare`.

use std::path::PathBuf;

use clap::Args;

use super::settings::apply_settings;
use super::simulate::Simulation;
use super::stopping::abandon_on_stop;
use crate::config::Config;
use crate::error::{IoContext, Result};
use crate::plan::Degradation;
use crate::report::Comparison;
use crate::run::Control;

const EXAMPLES: &str = "\
Examples:
  ipula compare configs/paper.toml
  ipula compare configs/paper.toml --set data.truth=slice.npy --set compare.bsnr=40 --out slice
  ipula compare model.toml --set 'compare.methods=[\"ipula\", \"skrock\"]'";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Comparing {
    /// A TOML configuration; each method runs it in turn
    config: PathBuf,
    /// The folder for the runs, the table and the pictures [default: checkpoints/<name>-compare]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Set a dotted key to a TOML value, as in run.steps=1000; may be repeated
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub fn execute(arguments: &Comparing, control: &Control) -> Result<Comparison> {
    let mut config = apply_settings(&arguments.set, Config::from_file(&arguments.config)?)?;
    let default = || PathBuf::from("checkpoints").join(format!("{}-compare", config.name()));
    let folder = arguments.out.clone().unwrap_or_else(default);
    let mut comparison = abandon_on_stop(control, || {
        // Each run keeps its own copy of a measurement that is made here.
        let scratch = tempfile::tempdir().doing("make a scratch folder", &std::env::temp_dir())?;
        if let Some(Degradation { truth, psf, bsnr }) = config.degradation()? {
            let out = scratch.path().to_owned();
            super::simulate::write(&Simulation { clean: truth, out, psf, bsnr, sigma: None, seed: 1 })?;
            config.use_measurement_of(Config::from_file(scratch.path().join("model.toml"))?);
        }
        control.install(|| Comparison::prepare(&config, &folder))
    })?;
    comparison.carry_out(control)?;
    Ok(comparison)
}
