//! Summaries of a chain in a fixed number of bytes a pixel, however long it runs. `docs/results.md` gives the rules.

mod distribution;
mod histogram;
mod history;
#[cfg(test)]
mod tests;

pub use distribution::Distribution;
pub use histogram::Histogram;
use histogram::Histograms;
pub use history::History;
use history::{Comparison, Stage};

use super::blocks::BlockMoments;
use super::{Diagnostics, Moments};

/// What one chain keeps of its steps after warm-up.
pub struct Streamed {
    thin: u64,
    stage: Stage,
    histories: Vec<History>,
    histograms: Histograms,
    blocks: BlockMoments,
}

/// How often the counts have been halved once there are so many draws.
fn halvings(draws: u64) -> u32 {
    (draws.saturating_sub(1) / Histograms::MOST_DRAWS).checked_ilog2().map_or(0, |log| log + 1)
}

impl Streamed {
    /// In a checkpoint and in memory, with the blocks of a flat image.
    pub const STORED_BYTES_PER_PIXEL: usize = size_of::<Histogram>() + size_of::<History>() + 6;
    pub const BYTES_PER_PIXEL: usize = Histograms::BYTES_PER_PIXEL + size_of::<History>() + 8;

    /// For a chain that has taken so many steps after warm-up. Unless that is 0, [`Streamed::arrays`] must be filled.
    pub fn new(shape: &[usize], block_sizes: &[Vec<usize>], thin: u64, steps: u64) -> Self {
        let pixels = shape.iter().product();
        Self {
            thin,
            stage: Stage::at(steps),
            histories: bytemuck::zeroed_vec(pixels),
            histograms: Histograms::new(pixels),
            blocks: BlockMoments::new(shape, block_sizes),
        }
    }

    /// Follows every step after warm-up, once it has been added to `moments`.
    pub fn add_step(&mut self, moments: &Moments) {
        self.stage.advance(&mut self.histories, moments);
    }

    /// Takes the draw of every `thin`th step, as offsets from the centre.
    pub fn add_draw(&mut self, step: u64, draw: &[f32]) {
        let number = step / self.thin;
        self.blocks.add(draw);
        if halvings(number) > halvings(number - 1) {
            self.histograms.halve();
        }
        if number.trailing_zeros() >= halvings(number) {
            self.histograms.add(draw);
        }
    }

    /// All that a checkpoint must hold: the histograms, the histories, and the sums of each size of block.
    pub fn arrays(&mut self) -> Vec<&mut [u8]> {
        let of_pixels = [
            bytemuck::cast_slice_mut(self.histograms.settled()),
            bytemuck::cast_slice_mut(&mut self.histories),
        ];
        of_pixels
            .into_iter()
            .chain(self.blocks.sums.iter_mut().map(|sums| bytemuck::cast_slice_mut(sums)))
            .collect()
    }
}

/// What one chain has streamed of a stretch of pixels.
pub struct Stretch {
    /// After warm-up.
    pub steps: u64,
    pub moments: Moments,
    pub histograms: Vec<Histogram>,
    pub histories: Vec<History>,
}

/// Pools the chains, one pixel at a time.
pub struct Pooler<'a> {
    chains: &'a [Stretch],
    weights: Vec<f32>,
    comparison: Comparison,
    /// Of the pixel last pooled.
    pub distribution: Distribution,
}

impl<'a> Pooler<'a> {
    /// Bins that are so many sds wide no longer resolve an interval.
    const COARSE_BIN: f64 = 2.0;

    pub fn new(chains: &'a [Stretch], thin: u64) -> Self {
        Self {
            chains,
            weights: chains.iter().map(|chain| (1_u64 << halvings(chain.steps / thin)) as f32).collect(),
            comparison: Comparison::new(chains.iter().map(|chain| chain.steps)),
            distribution: Distribution::default(),
        }
    }

    /// Both ESS are that of the mean, from batches, which is good to about a fifth.
    pub fn pool(&mut self, pixel: usize) -> Diagnostics {
        let chains = self.chains.iter();
        self.distribution
            .pool(chains.clone().map(|own| &own.histograms[pixel]).zip(self.weights.iter().copied()));
        self.comparison.take(
            chains.map(|own| (&own.histories[pixel], own.moments.sums[pixel], own.moments.squares[pixel])),
        );
        let split = self.comparison.split_rhat(self.distribution.kurtosis());
        if split.is_nan() || !self.distribution.has_spread() {
            return Diagnostics::UNDEFINED;
        }
        let (mcse_mean, ess) = self.comparison.error_and_ess();
        Diagnostics {
            rhat: split.max(self.distribution.rank_rhat()),
            ess_bulk: ess,
            ess_tail: ess,
            mcse_mean,
        }
    }

    /// Whether a few far draws have left the last pixel's bins too wide.
    pub fn is_coarse(&self) -> bool {
        self.distribution.has_spread()
            && self.distribution.width.powi(2) > Self::COARSE_BIN.powi(2) * self.comparison.variance()
    }
}
