//! The figures of a passed check, left in the folder for a report that another process will make.
//!
//! They only spare that report the work. It uses them if they are sound and of the very same draws, and otherwise finds
//! them again.

use serde::{Deserialize, Serialize};

use super::merge::Figures;
use super::{Basis, Merged, Pixel, Pool, Run};
use crate::diagnostics::Diagnostics;
use crate::diagnostics::verdict::Tally;

#[derive(Serialize, Deserialize)]
struct Label {
    source: String,
    tallies: Vec<(Tally, usize)>,
    coarse_pixels: Option<usize>,
}

impl Run {
    /// All that the figures follow from. The potential's figures stand for the draws themselves.
    fn source_of_figures(&self, pool: &Pool, potential: Diagnostics) -> String {
        let run = &self.settings().run;
        let version = env!("CARGO_PKG_VERSION");
        format!(
            "{version} {} {:?} {:?} {:?} {potential:?}",
            self.manifest.id, run.level, run.interval, pool.lengths
        )
    }

    /// Leaves the last check's figures, if it passed.
    pub(crate) fn leave_figures(&self) {
        let Some(Merged { pool, figures, potential, .. }) = &self.last_merge else { return };
        let label = Label {
            source: self.source_of_figures(pool, *potential),
            tallies: figures.tallies.clone(),
            coarse_pixels: figures.basis.as_ref().map(|basis| basis.coarse_pixels),
        };
        let row =
            |&Pixel { lower, upper, diagnostics: Diagnostics { rhat, ess_bulk, ess_tail, mcse_mean } }| {
                [lower, upper, rhat, ess_bulk, ess_tail, mcse_mean]
            };
        self.folder.leave_figures(&label, &figures.pixels.iter().map(row).collect::<Vec<_>>());
    }

    pub(super) fn left_figures(&self, pool: &Pool, potential: Diagnostics) -> Option<Figures> {
        let (label, rows): (Label, Vec<[f64; 6]>) = self.folder.left_figures(self.centre().len())?;
        let pixel = |[lower, upper, rhat, ess_bulk, ess_tail, mcse_mean]: [f64; 6]| Pixel {
            lower,
            upper,
            diagnostics: Diagnostics { rhat, ess_bulk, ess_tail, mcse_mean },
        };
        (label.source == self.source_of_figures(pool, potential)).then(|| Figures {
            pixels: rows.into_iter().map(pixel).collect(),
            tallies: label.tallies,
            basis: label.coarse_pixels.map(|coarse| Basis::new(pool, self.settings().run.thin, coarse)),
        })
    }
}
