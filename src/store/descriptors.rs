//! The limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// macOS refuses more, whatever its hard limit says.
const MOST_ON_MACOS: u64 = 10_240;
/// Enough for a thousand running chains.
const MOST_WANTED: u64 = 1 << 16;
/// For the standard streams, the inputs and the results.
const SPARE: u64 = 16;

/// How many files the chains may hold open, once the soft limit has been raised as far as it can be.
pub fn available() -> usize {
    let limit = getrlimit(Resource::Nofile);
    let raised = [MOST_WANTED, MOST_ON_MACOS]
        .map(|wanted| wanted.min(limit.maximum.unwrap_or(wanted)))
        .into_iter()
        .filter(|&wanted| limit.current.is_some_and(|current| current < wanted))
        .find(|&wanted| setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), ..limit }).is_ok());
    raised.or(limit.current).unwrap_or(MOST_WANTED).saturating_sub(SPARE) as usize
}

/// How many chains can be written or read at once: one at least. Each has a file for every level of its draws.
pub fn chains_at_once() -> usize {
    const OF_A_CHAIN: usize = 32;
    (available() / OF_A_CHAIN).max(1)
}
