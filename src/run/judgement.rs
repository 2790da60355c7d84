//! The verdict on a merged run, in words.

use super::Merged;
use crate::diagnostics::verdict::{MIN_DRAWS, MIN_ESS, MIN_PASSING_PERCENT, RHAT_CEILING, RHAT_LIMIT};

impl Merged {
    /// Why the run has not converged. It has converged when there is no reason.
    pub fn doubts(&self) -> Vec<String> {
        let mut doubts = Vec::new();
        let (chains, tallies) = (&self.pool.chains, &self.figures.tallies);
        let (tally, _) = tallies[0];
        if chains.len() == 1 {
            doubts.push("one chain cannot show that its start is forgotten".to_owned());
        } else if chains.len() < self.pool.fewest_chains {
            doubts.push(format!(
                "this posterior can have several modes, so a verdict needs {} chains or more",
                self.pool.fewest_chains
            ));
        }
        let shortest = chains.iter().enumerate().map(|(number, chain)| (chain.series, number)).min();
        if let Some((draws, chain)) = shortest.filter(|&(draws, _)| draws < MIN_DRAWS) {
            doubts.push(format!(
                "chain {chain} has {draws} stored draws, and a verdict needs {MIN_DRAWS} or more"
            ));
        }
        if tallies.iter().any(|&(tally, pixels)| tally.too_many_fail(pixels)) {
            doubts.push(format!(
                "{:.1}% of pixels have R-hat < {RHAT_LIMIT} and both ESS ≥ {MIN_ESS}, and {MIN_PASSING_PERCENT}% must",
                (1000.0 * self.figures.passing_share()).floor() / 10.0
            ));
            if tally.undefined > 0 {
                doubts.push(format!(
                    "{} pixels are constant or have too few draws for R-hat and ESS",
                    tally.undefined
                ));
            }
        }
        if tally.above_ceiling > 0 {
            doubts.push(format!("{} pixels have R-hat > {RHAT_CEILING}", tally.above_ceiling));
        }
        let potential = self.potential;
        if (potential.rhat + potential.ess_bulk + potential.ess_tail).is_nan() {
            doubts.push("the potential's trace is constant or too short for R-hat and ESS".to_owned());
        } else if !potential.passes() {
            doubts.push(format!(
                "the potential's trace has R-hat {:.3}, bulk ESS {:.0} and tail ESS {:.0}",
                potential.rhat, potential.ess_bulk, potential.ess_tail
            ));
        }
        doubts
    }
}
