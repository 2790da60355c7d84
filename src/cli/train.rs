//! `ipula train`: the learned prior's weights, from clean images.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::error::{Error, Result};
use crate::formats::npy;
use crate::run::Control;
use crate::store::durable;
use crate::train::Training;

#[derive(Args)]
pub struct Lesson {
    /// Clean images, stacks or folders, in any format that is read; a fifth of the images are held out
    #[arg(required = true)]
    images: Vec<PathBuf>,
    /// A new file for the weights, in NumPy's format
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The rounds of learning
    #[arg(long, value_name = "N", default_value_t = Training::ROUNDS)]
    rounds: u32,
}

pub fn execute(arguments: &Lesson, control: &Control) -> Result<String> {
    let out = &arguments.out;
    if out.exists() {
        return Err(Error::bad_input("the output file exists")
            .at(out.display())
            .help("give --out a new name"));
    }
    if out.extension().is_none_or(|extension| extension != "npy") {
        return Err(Error::bad_input("the weights are written in NumPy's format")
            .at(out.display())
            .help("give --out a name that ends in .npy"));
    }
    // A folder that cannot be made should not show only after the wait.
    out.parent().filter(|&folder| folder != Path::new("")).map(durable::create_folder).transpose()?;
    let mut training = Training::default();
    for path in &arguments.images {
        training.add_file(path);
    }
    let trained = training.rounds(arguments.rounds).learn(control)?;
    durable::replace(out, |file| npy::write(file, trained.weights.view().into_dyn()))?;
    Ok(format!(
        "{trained}\nTo use the weights, give --set {}",
        shlex::try_quote(&format!("prior.weights={}", out.display())).unwrap_or_default()
    ))
}
