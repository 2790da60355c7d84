//! Help at the prompt: examples for `--help`, and shell completions.

use clap::{Args, Command};
use clap_complete::Shell;

pub const RUN_EXAMPLES: &str = "\
Examples:
  ipula run --example brain
  ipula run model.toml --out runs/first
  ipula run --observed blurred.png --psf gaussian:1.5";

pub const REPORT_EXAMPLES: &str = "\
Examples, none of which samples again:
  ipula report checkpoints/brain --set run.level=0.99
  ipula report checkpoints/brain --set report.threshold=0.8
  ipula report checkpoints/brain --set 'report.regions={left=\"40:48,44:52\", right=\"40:48,76:84\"}'
  ipula report checkpoints/brain --set report.labels=atlas.nii";

const COMPLETION_EXAMPLES: &str = "\
Examples:
  ipula completions bash > ~/.local/share/bash-completion/completions/ipula
  ipula completions fish > ~/.config/fish/completions/ipula.fish";

#[derive(Args)]
#[command(after_help = COMPLETION_EXAMPLES)]
pub struct Completions {
    /// The shell that is to read the script
    shell: Shell,
}

pub fn completion_script(Completions { shell }: &Completions, mut grammar: Command) -> String {
    let mut script = Vec::new();
    clap_complete::generate(*shell, &mut grammar, "ipula", &mut script);
    String::from_utf8_lossy(&script).into_owned()
}
