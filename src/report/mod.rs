//! The results: maps, previews and `summary.json`.

mod canvas;
mod maps;
mod preview;
mod summary;
mod trace;

pub use summary::Summary;

use crate::error::Result;
use crate::run::{Control, Run};
use crate::store::durable;

impl Run {
    /// Merges what the chains have saved so far into the folder `results`. The run may be live or unfinished.
    pub fn report(&mut self, control: &Control) -> Result<Summary> {
        control.install(|| {
            let merged = self.merge(control)?;
            let summary = Summary::new(self, &merged);
            self.folder.publish_results(|folder| {
                maps::write(self, &merged, &summary, folder, control)?;
                durable::write_new(&folder.join("trace.npy"), |out| trace::write(&merged.pool, out))?;
                durable::write_new(&folder.join("summary.json"), |out| {
                    serde_json::to_writer_pretty(&mut *out, &summary)?;
                    writeln!(out)
                })
            })?;
            Ok(summary)
        })
    }
}
