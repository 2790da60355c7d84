//! The results: maps, previews, `summary.json`, the page and the export.

mod arrays;
mod audit;
mod blocks;
mod canvas;
mod coefficients;
mod compare;
mod export;
mod maps;
mod page;
mod preview;
mod regions;
mod streamed;
mod summary;
mod survey;
mod trace;

pub use arrays::Maps;
pub use compare::Comparison;
pub use summary::{Summary, name_folder};
use survey::Survey;

use std::path::Path;

use crate::error::Result;
use crate::run::{Control, Merged, Run};
use crate::store::durable;

impl Run {
    /// Merges what the chains have saved so far into the folder `results`. The run may be live or unfinished.
    pub fn report(&mut self, control: &Control) -> Result<Summary> {
        control.install(|| self.with_merge(control, |run, merged| run.write_results(merged, control)))
    }

    fn write_results(&self, merged: &Merged, control: &Control) -> Result<Summary> {
        let summary = Summary::new(self, merged, regions::answer(self, merged, control)?);
        let survey = Survey::take(self, merged, control)?;
        let page = page::render(self, merged, &survey, &summary)?;
        self.folder.publish_results(|folder| {
            maps::write(self, merged, &survey, &summary, folder, control)?;
            durable::write_new(&folder.join("report.html"), |out| out.write_all(page.as_bytes()))?;
            if !summary.regions.is_empty() {
                durable::write_new(&folder.join("regions.csv"), |out| {
                    regions::write_csv(&summary.regions, summary.converged, out)
                })?;
            }
            if !summary.coefficients.is_empty() {
                durable::write_new(&folder.join("coefficients.csv"), |out| {
                    coefficients::write_csv(
                        &summary.coefficients,
                        self.settings().run.level,
                        summary.converged,
                        out,
                    )
                })?;
            }
            durable::write_new(&folder.join("trace.npy"), |out| trace::write(&merged.pool, out))?;
            durable::write_new(&folder.join("summary.json"), |out| {
                serde_json::to_writer_pretty(&mut *out, &summary)?;
                writeln!(out)
            })?;
            remove_withdrawn_answers(&summary.results, folder)
        })?;
        Ok(summary)
    }
}

/// Answers to questions that are no longer asked would otherwise be carried over, as if they were the user's files.
fn remove_withdrawn_answers(old: &Path, new: &Path) -> Result<()> {
    let maps =
        ["npy", "png", "nii", "fits", "tif", "csv"].map(|extension| format!("probability.{extension}"));
    let answers = maps.iter().map(String::as_str).chain(["regions.csv"]);
    answers
        .filter(|name| !new.join(name).exists())
        .try_for_each(|name| durable::remove_if_present(&old.join(name)))
}
