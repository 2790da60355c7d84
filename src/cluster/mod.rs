//! Hands a run to Slurm or to an MPI launcher. They do the distributing; chains meet only in the run folder.

mod arguments;
mod launcher;
mod script;
mod slurm;
mod submission;

pub use launcher::rank_from_env;
pub use submission::{AfterRound, PROGRAM, Submission, task_word};
