//! A task is what one thread advances, in a folder of its own: a chain, or one part of a chain of a stack.
//!
//! Tasks are numbered by chain and then by part. So where there is one part, a task has its chain's number.

use std::ops::Range;
use std::path::Path;

use super::Run;
use crate::numeric::Stream;
use crate::store::ChainFolder;

/// An odd number with no pattern, which sets the seeds of a chain's parts far apart.
const PART_SEED_STEP: u64 = 0xd1b5_4a32_d192_ed03;

impl Run {
    pub(crate) fn part_count(&self) -> u32 {
        self.plan().part_count() as u32
    }

    pub(crate) fn tasks(&self) -> Range<u32> {
        0..self.settings().run.chains * self.part_count()
    }

    pub(super) fn tasks_of(&self, chain: u32) -> Range<u32> {
        chain * self.part_count()..(chain + 1) * self.part_count()
    }

    pub(super) fn chain_and_part(&self, task: u32) -> (u32, u32) {
        (task / self.part_count(), task % self.part_count())
    }

    /// Such as `chain 2`, or `part 5 of chain 2`.
    pub(super) fn task_name(&self, task: u32) -> String {
        match self.chain_and_part(task) {
            (chain, _) if self.part_count() == 1 => format!("chain {chain}"),
            (chain, part) => format!("part {part} of chain {chain}"),
        }
    }

    pub(super) fn task_folder(&self, task: u32) -> ChainFolder {
        self.task_folder_in(&self.folder.chains_path(), task)
    }

    pub(super) fn task_folder_in(&self, chains: &Path, task: u32) -> ChainFolder {
        let (chain, part) = self.chain_and_part(task);
        let (mut path, stream) = (chains.join(chain.to_string()), self.manifest.stream(chain));
        if self.part_count() > 1 {
            path.push(format!("part-{part}"));
        }
        let seed = stream.seed.wrapping_add(PART_SEED_STEP.wrapping_mul(part.into()));
        ChainFolder { path, run_id: self.manifest.id.clone(), stream: Stream { seed, ..stream } }
    }
}
