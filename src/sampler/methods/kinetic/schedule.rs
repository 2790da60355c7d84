//! When a chain does what in its warm-up. It all follows from the step's number.

use std::ops::Range;

use super::KineticKernel;

/// The steps after which a chain is tuned anew, in a warm-up of [`USUAL_WARMUP`]. Another one scales them.
const WINDOW_ENDS: [u64; 17] =
    [10, 20, 30, 40, 60, 80, 100, 125, 150, 170, 190, 220, 250, 300, 400, 600, 1000];
const USUAL_WARMUP: u64 = 1200;
/// The first factor on the learned prior's scale.
const LOOSEST: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// With no noise, towards the mode. Steps that suit the posterior would be far too short for the way there.
    Descent,
    /// At a raised temperature, which disperses the chains. Each pixel is spread in proportion to its own width.
    Hot,
    /// In place of those two under the learned prior, whose scale starts large and shrinks to its own. A descent would
    /// take every chain to one mode, and heat would make the prior improper.
    Loose,
    /// At the posterior's own temperature, with steps that will be set anew.
    Tuning,
    Frozen,
}

impl Phase {
    /// Whether the chain follows the posterior itself.
    pub fn is_cool(self) -> bool {
        matches!(self, Self::Tuning | Self::Frozen)
    }
}

pub struct Schedule {
    ends: [u64; WINDOW_ENDS.len()],
    descent_end: u64,
    hot_end: u64,
    is_learned: bool,
}

impl Schedule {
    pub fn new(KineticKernel { warmup, dynamics, .. }: KineticKernel, is_learned: bool) -> Self {
        let stretched = |end: u64| {
            u128::from(end) * u128::from(warmup.max(dynamics.shortest_warmup)) / u128::from(USUAL_WARMUP)
        };
        let ends = WINDOW_ENDS.map(|end| stretched(end) as u64);
        let last_within = |steps: u64| ends.into_iter().filter(|&end| end <= steps).max().unwrap_or(0);
        Self { ends, descent_end: last_within(warmup / 8), hot_end: last_within(warmup / 4), is_learned }
    }

    pub fn phase(&self, index: u64) -> Phase {
        match index {
            _ if index < self.hot_end && self.is_learned => Phase::Loose,
            _ if index < self.descent_end => Phase::Descent,
            _ if index < self.hot_end => Phase::Hot,
            _ if index < self.ends[self.ends.len() - 1] => Phase::Tuning,
            _ => Phase::Frozen,
        }
    }

    /// The factor on the learned prior's scale. It changes only between windows, so that the steps can follow it.
    pub fn looseness(&self, index: u64) -> f64 {
        let window = (self.phase(index) == Phase::Loose).then(|| self.window(index)).flatten();
        window.map_or(1.0, |window| LOOSEST.powf(1.0 - window.start as f64 / self.hot_end as f64))
    }

    /// The window that holds this step. After the last one, the tuning is frozen.
    pub fn window(&self, index: u64) -> Option<Range<u64>> {
        let at = self.ends.iter().position(|&end| index < end)?;
        Some(if at == 0 { 0 } else { self.ends[at - 1] }..self.ends[at])
    }
}
