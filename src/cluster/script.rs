//! The batch scripts. Their `#SBATCH` lines are defaults, which the user's arguments override.

use std::borrow::Cow;

/// Slurm looks at time limits only now and then, so its warning can be early or late. This leaves time to save.
const WARNING_SECONDS: u32 = 120;
/// A report saves nothing when it is stopped, so one that cannot fit its time limit must not come back for ever.
const MOST_REPORT_RESTARTS: u32 = 5;
/// Slurm kills a job that overruns its memory, so it is asked for this multiple of the estimate, and for the program.
const MEMORY_MARGIN: f64 = 1.5;
const PROGRAM_MIB: f64 = 200.0;

/// Words as a shell must be given them.
pub fn quote<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    // Only a NUL cannot be quoted, and no path or argument holds one.
    let quoted: Vec<Cow<'_, str>> =
        words.into_iter().map(|word| shlex::try_quote(word).unwrap_or_default()).collect();
    quoted.join(" ")
}

/// `command` is a line of shell, and `memory` is in bytes.
pub fn chains(command: &str, memory: Option<f64>) -> String {
    script("ipula-chain", "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID", command, "", memory)
}

pub fn report(command: &str, memory: Option<f64>) -> String {
    let limit = format!(" && [ \"${{SLURM_RESTART_COUNT:-0}}\" -lt {MOST_REPORT_RESTARTS} ]");
    script("ipula-report", "$SLURM_JOB_ID", command, &limit, memory)
}

fn script(name: &str, job: &str, command: &str, further_condition: &str, memory: Option<f64>) -> String {
    let mebibytes = memory.map(|bytes| (MEMORY_MARGIN * bytes / f64::from(1 << 20)).ceil() + PROGRAM_MIB);
    let memory = mebibytes.map(|amount| format!("#SBATCH --mem={amount}M\n")).unwrap_or_default();
    format!(
        r#"#!/bin/bash
#SBATCH --job-name={name}
#SBATCH --open-mode=append
#SBATCH --ntasks=1
{memory}#SBATCH --requeue
#SBATCH --signal=B:USR1@{WARNING_SECONDS}
job="{job}"
child= signalled=
# The warning goes to this shell alone, which passes it on. It runs a trap only while it is in `wait`.
trap 'signalled=1 woken=1; [ -z "$child" ] || kill -s TERM "$child" 2>/dev/null' USR1 TERM
echo "job $job starts on ${{SLURMD_NODENAME:-$HOSTNAME}}, after ${{SLURM_RESTART_COUNT:-0}} restarts"
{command} &
child=$!
[ -z "$signalled" ] || kill -s TERM "$child"
woken=1
while [ -n "$woken" ]; do
  woken=
  wait "$child"
  status=$?
done
# A signal that comes before ipula has set up its handlers ends it outright.
if [ -n "$signalled" ] && [ "$status" = 143 ]; then status=75; fi
# A job that was cancelled, or that Slurm is requeueing itself, is no longer RUNNING.
if [ "$status" = 75 ]{further_condition} &&
  [ "$(squeue --noheader --jobs="$job" --format=%T)" = RUNNING ]; then
  echo "job $job requeues itself"
  scontrol requeue "$job"
fi
exit "$status"
"#
    )
}
