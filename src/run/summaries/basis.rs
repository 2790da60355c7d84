//! What a streamed run's results rest on.

use serde::Serialize;

use crate::run::Pool;
use crate::warning::Warning;

/// The results that come from streamed summaries, where they are written.
const STREAMED: [&str; 8] =
    ["lower", "upper", "rhat", "ess_bulk", "ess_tail", "mcse", "block_sd", "probability"];
/// A warning names so many regions.
const MOST_NAMED: usize = 5;
/// A heavy tail now and then spoils a histogram by chance. One pixel in so many is no cause for a warning.
const RARE: usize = 1000;

/// The field `streamed` of `summary.json`.
#[derive(Clone, Debug, Serialize)]
pub struct Basis {
    figures: [&'static str; STREAMED.len()],
    /// Over all chains.
    pub draws: u64,
    pub traced_pixels: usize,
    traced_draws: usize,
    pub whole_draws: usize,
    /// The regions that were not named at the start.
    pub regions_from_whole_draws: Vec<String>,
    pub(in crate::run) coarse_pixels: usize,
}

impl Basis {
    pub(in crate::run) fn new(pool: &Pool, thin: u64, coarse_pixels: usize) -> Self {
        Self {
            figures: STREAMED,
            draws: pool.chains.iter().map(|chain| chain.steps / thin).sum(),
            traced_pixels: pool.watched_places().count(),
            traced_draws: pool.series_counts().iter().sum(),
            whole_draws: pool.draw_counts().iter().sum(),
            regions_from_whole_draws: Vec::new(),
            coarse_pixels,
        }
    }

    pub fn warnings(&self, pixels: usize) -> impl Iterator<Item = Warning> {
        let late = &self.regions_from_whole_draws;
        let few = (!late.is_empty()).then(|| {
            let (named, others) = late.split_at(late.len().min(MOST_NAMED));
            let others = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
            let message = format!(
                "the sds, intervals and probabilities of the regions {named:?}{others} rest on only {} whole draws; a \
                 streamed run keeps every draw of the regions that are named at its start, where run.storage_mb has room",
                self.whole_draws
            );
            Warning::new("few_draws", message)
        });
        let coarse = (self.coarse_pixels * RARE > pixels).then(|| {
            let message = format!(
                "in {} pixels a few far draws have widened the histogram's bins to over two sds, so their intervals \
                 are rough; start a new run with a longer run.warmup, or with run.summary = \"draws\"",
                self.coarse_pixels
            );
            Warning::new("coarse_intervals", message)
        });
        few.into_iter().chain(coarse)
    }
}
