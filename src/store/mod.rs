//! The run folder: manifest, inputs, checkpoints, draws and traces. `docs/run-folder.md` gives the bytes.

mod checkpoint;
mod copy;
mod draw_rows;
mod draws;
pub mod durable;
mod envelope;
mod folder;
mod journal;
mod lock;
mod notes;
mod owner;
mod results;
mod trace;

pub use checkpoint::{ChainFolder, Checkpoint, Moments, Scrutiny, SolverTotals};
pub use copy::Refit;
pub use draws::{DrawReader, DrawWriter, Thinning};
pub use folder::RunFolder;
pub use journal::Journal;
pub use lock::{LEASE, Lock};
pub use notes::{Progress, Verdict};
pub use owner::Owner;
pub use trace::TraceRecord;

use crate::error::Error;

/// The version of the run folder that this build writes, and the newest that it reads.
pub const FORMAT_VERSION: u32 = 1;

#[cfg(target_endian = "big")]
compile_error!("stored draws are little-endian, and are read and written without conversion");

fn newer_format(version: u32, path: &std::path::Path) -> Error {
    Error::bad_input(format!(
        "this run has format version {version}, and this ipula reads up to version {FORMAT_VERSION}"
    ))
    .at(path.display())
    .help("use the newer ipula that wrote it")
}
