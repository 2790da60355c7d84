//! Adds up the work's events into one figure of progress.

use std::collections::BTreeMap;

use ipula::Event;

/// The stage in hand. Its total is 0 where its length is not known.
#[derive(Default)]
pub struct Progress {
    pub stage: &'static str,
    pub done: u64,
    pub total: u64,
    chains: BTreeMap<u32, u64>,
}

impl Progress {
    pub fn note(&mut self, event: Event) {
        match event {
            Event::Preparing { stage, .. } => *self = Self { stage, ..Self::default() },
            Event::Round { chains, target, ends_in_check, .. } => {
                *self = Self {
                    stage: if ends_in_check { "sampling to the next check" } else { "sampling" },
                    done: chains.iter().map(|&(_, steps)| steps).sum(),
                    total: target * chains.len() as u64,
                    chains: chains.into_iter().collect(),
                }
            }
            Event::Advanced { chain, steps, .. } => {
                self.done += steps.saturating_sub(self.chains.insert(chain, steps).unwrap_or(0));
            }
            Event::Merging { pixels, .. } => {
                *self = Self { stage: "merging the chains", total: pixels as u64, ..Self::default() }
            }
            Event::Merged { pixels, .. } => self.done += pixels as u64,
            Event::Done => *self = Self::default(),
            _ => {}
        }
    }
}
