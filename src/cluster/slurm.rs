//! Slurm's own commands.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::error::{Error, ErrorKind, Result};

/// These variables outrank a script's `#SBATCH` lines, or would undo the arrangement of the jobs.
pub const OVERRULING: [&str; 7] = [
    "SBATCH_SIGNAL",
    "SBATCH_NO_REQUEUE",
    "SBATCH_OPEN_MODE",
    "SBATCH_ARRAY_INX",
    "SBATCH_WAIT",
    "SBATCH_CLUSTERS",
    "SLURM_CLUSTERS",
];

/// A job, or one task of an array, that has not ended.
pub struct Queued {
    pub job: String,
    pub task: Option<u32>,
}

/// Runs a command with this on its standard input, and returns what it prints.
fn call(program: &str, arguments: &[String], input: &str) -> Result<String> {
    let mut command = Command::new(program);
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    // A user's defaults for these would filter the jobs that are listed or cancelled.
    for (name, _) in std::env::vars_os() {
        if name.to_str().is_some_and(|name| {
            name.starts_with("SQUEUE_") || name.starts_with("SCANCEL_") || OVERRULING.contains(&name)
        }) {
            command.env_remove(name);
        }
    }
    let output = command.spawn().and_then(|mut child| {
        // A command that has refused its arguments reads nothing, and says why below.
        let _ = child.stdin.take().map(|mut stdin| stdin.write_all(input.as_bytes()));
        child.wait_with_output()
    });
    let output = output.map_err(|error| {
        Error::new(ErrorKind::Io, format!("cannot start {program}: {error}")).at("PATH").help(
            "submit from a host that has Slurm's commands; under another scheduler, run `ipula sample DIR --chain K`",
        )
    })?;
    if !output.status.success() {
        let said = String::from_utf8_lossy(&output.stderr);
        return Err(Error::new(ErrorKind::Io, format!("{program} failed: {}", said.trim()))
            .at(program)
            .help(
                "check the arguments after `--`, and submit again: what is queued already is not repeated",
            ));
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

/// Whether sbatch refused a job for its memory. Where memory is not shared out, nodes are said to have 1 MB.
pub fn is_about_memory(error: &Error) -> bool {
    error.to_string().contains("Memory specification can not be satisfied")
}

/// Returns the job's id.
pub fn submit(arguments: &[String], script: &str) -> Result<String> {
    let said = call("sbatch", arguments, script)?;
    // With --parsable it prints the id, and on a federation `;` and the cluster's name.
    let id = said.lines().last().and_then(|line| line.trim().split(';').next());
    id.filter(|id| id.parse::<u64>().is_ok()).map(str::to_owned).ok_or_else(|| {
        Error::new(ErrorKind::Io, format!("sbatch gave no job id, but `{}`", said.trim()))
            .at("sbatch")
            .help("check the arguments after `--`")
    })
}

/// This user's jobs that have this working directory.
pub fn queued_in(folder: &str) -> Result<Vec<Queued>> {
    let arguments = ["--me", "--all", "--noheader", "--array", "--format=%F|%K|%T|%Z"].map(str::to_owned);
    let parse = |line: &str| match line.splitn(4, '|').collect::<Vec<_>>()[..] {
        [job, task, state, directory] if directory == folder => {
            // A task that is completing may be on its way back into the queue; a report has had its say.
            let task = task.parse().ok();
            (task.is_some() || state != "COMPLETING").then(|| Queued { job: job.to_owned(), task })
        }
        _ => None,
    };
    Ok(call("squeue", &arguments, "")?.lines().filter_map(parse).collect())
}

pub fn cancel(job: &str) -> Result<()> {
    call("scancel", &[job.to_owned()], "").map(drop)
}
