//! The `[run]` table: how long chains run, and how many of their draws are stored.

use super::RunSettings;
use crate::config::{AUTO, Form::*, Key, POSITIVE, Request};
use crate::diagnostics::verdict::MIN_DRAWS;
use crate::error::Result;
use crate::sampler::{Eigenvalues, Kernel};
use crate::warning::Warning;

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
];

/// One plane's kernel, and the eigenvalues that it was tuned on.
pub type Tuned<'a> = (Kernel, Eigenvalues<'a>);

const MAX_STEPS: u64 = 1 << 48;
const DEFAULT_MAX_STEPS: u64 = 500_000;
const DEFAULT_STORAGE_MB: f64 = 2000.0;
/// With automatic thinning a chain stores no more draws than this: further ones only slow the summary.
const USEFUL_DRAWS: u64 = 16_384;
/// With fewer stored draws in all, even independent ones leave over 1% of pixels with R-hat above 1.01.
pub const DRAWS_FOR_A_VERDICT: u64 = 1600;

/// The run's settings, a chain's capacity for draws, and a warning if that is too small for a verdict.
pub fn run(
    request: &Request<'_>,
    tuned: &[Tuned<'_>],
    pixels: usize,
) -> Result<(RunSettings, u64, Option<Warning>)> {
    let chains: u32 = request.require("run.chains")?;
    let megabytes_for = |draws: u64| (draws * u64::from(chains)) as f64 * pixels as f64 * 4.0 / 1e6;
    // Doubling the thinning halves the number stored, so a chain needs room for twice what it must keep.
    let least = megabytes_for(2 * MIN_DRAWS as u64);
    let storage_mb = request.get("run.storage_mb").unwrap_or(DEFAULT_STORAGE_MB.max(least.ceil()));
    let affordable = (storage_mb / megabytes_for(1)) as u64;
    if affordable < 2 {
        return Err(request
            .refuse(
                "run.storage_mb",
                format!("{storage_mb} MB cannot hold two draws of each of {chains} chains"),
            )
            .help(format!("raise run.storage_mb to {} or more", least.ceil())));
    }
    let given_thin: Option<u64> = request.get("run.thin");
    let capacity = if given_thin.is_some() { affordable } else { affordable.min(USEFUL_DRAWS) };
    let of_slowest_plane = |rule: fn(&Tuned<'_>) -> u64| tuned.iter().map(rule).max().unwrap_or(1);
    let automatic_thin = of_slowest_plane(|(kernel, eigenvalues)| eigenvalues.thin(kernel));
    let thin = given_thin.unwrap_or(automatic_thin);

    let needed = DRAWS_FOR_A_VERDICT.div_ceil(chains.into()).max(2 * MIN_DRAWS as u64);
    let warning = (capacity < needed).then(|| {
        Warning::new(
            "storage_too_small",
            format!(
                "run.storage_mb holds {capacity} draws of each chain, too few to show convergence; the mean and sd \
                 use every step, but sound intervals and a verdict need run.storage_mb = {}",
                megabytes_for(2 * needed).ceil()
            ),
        )
    });
    // Where no verdict is in reach, stop at about 500 independent draws of each chain.
    let cap = if warning.is_some() { 1500 * automatic_thin } else { DEFAULT_MAX_STEPS };
    let settings = RunSettings {
        chains,
        seed: request.require("run.seed")?,
        warmup: request
            .get("run.warmup")
            .unwrap_or_else(|| of_slowest_plane(|(kernel, eigenvalues)| eigenvalues.warmup(kernel))),
        steps: request.get("run.steps"),
        max_steps: request.get("run.max_steps").unwrap_or(cap),
        thin,
        checkpoint_seconds: request.require("run.checkpoint_seconds")?,
        level: request.require("run.level")?,
        summary_memory_mb: request.require("run.summary_memory_mb")?,
        storage_mb,
    };
    Ok((settings, capacity, warning))
}
