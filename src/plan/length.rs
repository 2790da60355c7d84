//! The `[run]` table: how long chains run, and how they are summarised.

use ndarray::ArrayD;

use super::RunSettings;
use super::storage::Storage;
use crate::config::{AUTO, Form::*, Key, POSITIVE, Request};
use crate::error::Result;
use crate::sampler::{Eigenvalues, Kernel};

pub const KEYS: &[Key] = &[
    Key::new("run.chains", &[Integer(1, 10_000)]).or("4").changing(),
    Key::new("run.seed", &[Integer(0, i64::MAX as u64)]).or("1"),
    Key::new("run.warmup", &[AUTO, Integer(0, MAX_STEPS)]).or("'auto'"),
    Key::new("run.steps", &[Integer(1, MAX_STEPS)]).changing(),
    Key::new("run.max_steps", &[Integer(1, MAX_STEPS)]).changing(),
    Key::new("run.thin", &[AUTO, Integer(1, 1 << 32)]).or("'auto'"),
    Key::new("run.checkpoint_seconds", &[Number(0.0, 1e9, "a number of seconds from 0")]).or("60").changing(),
    Key::new("run.level", &[Number(1e-6, 1.0 - 1e-9, "a number between 0 and 1, such as 0.95")])
        .or("0.95")
        .changing(),
    Key::new("run.summary_memory_mb", &[POSITIVE]).or("128").changing(),
    Key::new("run.storage_mb", &[POSITIVE]),
    Key::new("run.summary", &[AUTO, Word("draws"), Word("streamed")]).or("'auto'"),
    Key::new("run.interval", &[Word("equal-tailed"), Word("shortest")]).or("'equal-tailed'").changing(),
];

/// One plane's kernel, and the eigenvalues that it was tuned on.
pub type Tuned<'a> = (Kernel, Eigenvalues<'a>);

const MAX_STEPS: u64 = 1 << 48;
const DEFAULT_MAX_STEPS: u64 = 500_000;

/// The stored draws of each chain at the first check, where no pixel is near a bound, and the more where all are.
const FIRST_CHECK: [f64; 2] = [400.0, 120.0];

/// Pixels near a bound are skewed, and their far ends need more draws than the verdict does.
pub fn first_check(tuned: &[Tuned<'_>], modes: &[ArrayD<f64>]) -> u64 {
    let near = |((_, eigenvalues), mode): (&Tuned<'_>, _)| eigenvalues.share_near_bounds(mode, 1.0);
    let share = tuned.iter().zip(modes).map(near).fold(0.0, f64::max);
    (FIRST_CHECK[0] + FIRST_CHECK[1] * share * share) as u64
}

/// The run's settings, and what it stores.
pub fn run(request: &Request<'_>, tuned: &[Tuned<'_>], pixels: usize) -> Result<(RunSettings, Storage)> {
    let chains: u32 = request.require("run.chains")?;
    let storage = Storage::choose(request, chains, pixels)?;
    let of_slowest_plane = |rule: fn(&Tuned<'_>) -> u64| tuned.iter().map(rule).max().unwrap_or(1);
    let automatic_thin = of_slowest_plane(|(kernel, eigenvalues)| kernel.thin(eigenvalues));
    // Where no verdict is in reach, stop at about 500 independent draws of each chain.
    let cap = if storage.warning.is_some() { 500 * automatic_thin } else { DEFAULT_MAX_STEPS };
    let settings = RunSettings {
        chains,
        seed: request.require("run.seed")?,
        warmup: request
            .get("run.warmup")
            .unwrap_or_else(|| of_slowest_plane(|(kernel, eigenvalues)| kernel.warmup(eigenvalues))),
        steps: request.get("run.steps"),
        max_steps: request.get("run.max_steps").unwrap_or(cap),
        thin: request.get("run.thin").unwrap_or(automatic_thin),
        first_check: None,
        checkpoint_seconds: request.require("run.checkpoint_seconds")?,
        level: request.require("run.level")?,
        summary_memory_mb: request.require("run.summary_memory_mb")?,
        storage_mb: storage.megabytes,
        summary: storage.summary,
        interval: request.require("run.interval")?,
    };
    Ok((settings, storage))
}
