//! `ipula status`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use indicatif::HumanDuration;
use serde_json::json;

use crate::error::Result;
use crate::run::{ChainState, ChainStatus, Outlook, Run};

const HEADINGS: [&str; 7] = ["chain", "state", "steps", "steps/s", "left", "host", "last checkpoint"];

#[derive(Args)]
pub struct Enquiry {
    /// The run folder
    dir: PathBuf,
    /// Print JSON, with null where a figure is not known
    #[arg(long)]
    json: bool,
}

pub fn describe(arguments: &Enquiry) -> Result<String> {
    let run = Run::open(&arguments.dir)?;
    let (chains, settings) = (run.status()?, &run.settings().run);
    let outlook = run.outlook(1)?;
    if arguments.json {
        let status = json!({ "warmup": settings.warmup, "fixed_length": settings.steps.is_some(), "verdict": outlook, "chains": chains });
        return Ok(format!("{status:#}"));
    }
    let rows: Vec<_> = std::iter::once(HEADINGS.map(str::to_owned)).chain(chains.iter().map(row)).collect();
    let widths: [usize; HEADINGS.len()] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let line = |row: &[String; HEADINGS.len()]| {
        let cells: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        cells.trim_end().to_owned()
    };
    let failures = chains
        .iter()
        .filter_map(|status| Some(format!("chain {} failed: {}", name(status), status.failure.as_ref()?)));
    let alive = chains.iter().filter(|status| status.alive).count();
    let goal = if settings.steps.is_some() { "the end of the run" } else { "the next check of convergence" };
    let footer = format!(
        "{alive} of {} alive. Steps include {} of warm-up, and count to {goal}.",
        chains.len(),
        settings.warmup
    );
    let verdict = outlook.map(|outlook: Outlook| format!("Last check: {outlook}."));
    Ok(rows.iter().map(line).chain(failures).chain([footer]).chain(verdict).collect::<Vec<_>>().join("\n"))
}

fn name(status: &ChainStatus) -> String {
    status.part.map_or_else(|| status.chain.to_string(), |part| format!("{}, part {part}", status.chain))
}

fn row(status: &ChainStatus) -> [String; HEADINGS.len()] {
    let time = |seconds: f64| {
        Duration::try_from_secs_f64(seconds).ok().map(|time| format!("{:#}", HumanDuration(time)))
    };
    let state = match status.state {
        ChainState::NotStarted => "not started",
        ChainState::Running => "running",
        ChainState::Waiting => "waiting",
        ChainState::Stopped => "stopped",
        ChainState::Failed => "failed",
        ChainState::Finished => "finished",
    };
    [
        Some(name(status)),
        Some(state.to_owned()),
        Some(format!("{}/{}", status.steps, status.target)),
        status.steps_per_second.map(|rate| format!("{rate:.*}", if rate < 10.0 { 3 } else { 0 })),
        status.seconds_left.filter(|&seconds| seconds > 0.0).and_then(time),
        status.host.clone(),
        status
            .checkpoint_age_seconds
            .and_then(time)
            .map(|age| format!("step {}, {age} ago", status.checkpoint_steps)),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".to_owned()))
}
