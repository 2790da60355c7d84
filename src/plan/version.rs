//! The oldest format version that can hold a run. An older reader would pass over what it does not know, and go on
//! with another model or sampler.

use super::Plan;
use crate::prox::Solver;

impl Plan {
    /// `has` looks in the manifest, as in `settings/prior/tv`, `given/prior.tv` or `arrays/psf`.
    pub fn format_version(&self, has: impl Fn(&str) -> bool) -> u32 {
        let sampler = &self.settings.sampler;
        // A line for each feature, with the version that brought it.
        let features = [
            (2, has("streaming")),
            (2, sampler.momentum.is_some() || sampler.solver == Solver::Dual || sampler.whiten),
            (self.settings.noise.format_version(), true),
            (3, sampler.lead != sampler.released_lead() || sampler.dynamics.is_some()),
            (3, ["notes", "repair", "centre/1"].iter().any(|key| has(&format!("settings/operator/{key}")))),
            (3, has("arrays/shortfalls")),
            (3, has("settings/prior/huber") || has("settings/operator/complex")),
            (
                3,
                ["na", "psf_grid", "psf_channel_axis"]
                    .iter()
                    .any(|name| has(&format!("settings/operator/{name}"))),
            ),
            (3, has("given/operator.points") || has("given/operator.psf_size")),
            (3, has("settings/operator/noise_fraction") || has("given/noise.scan")),
            (3, has("settings/prior/learned")),
        ];
        features.into_iter().filter_map(|(since, is_used)| is_used.then_some(since)).max().unwrap_or(1)
    }
}
