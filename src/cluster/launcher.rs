//! Which of a launcher's processes this one is.

use crate::error::{Error, Result};
use crate::run::Rank;

/// The variables for the rank and for the number of ranks.
///
/// Slurm comes last, because the ranks of an `mpirun` inside a job inherit its variables. `SLURM_NTASKS` will not
/// do: the batch script has it too, and a process started there without `srun` would take only the first share.
const VARIABLES: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
];

pub fn rank_from_env() -> Result<Rank> {
    let read = |name| std::env::var(name).ok();
    let refuse = |cause: String| {
        Error::bad_input(cause)
            .at("--rank-from-env")
            .help("start it with srun or mpirun, or give --chain K instead")
    };
    for (index_name, count_name) in VARIABLES {
        let Some((index, count)) = read(index_name).zip(read(count_name)) else { continue };
        return match (index.parse(), count.parse()) {
            (Ok(index), Ok(count)) if index < count => Ok(Rank { index, count }),
            _ => Err(refuse(format!("{index_name}={index} and {count_name}={count} name no rank"))),
        };
    }
    let pairs = VARIABLES.map(|(index, count)| format!("{index} with {count}"));
    Err(refuse(format!("no launcher's variables are set: {}", pairs.join(", "))))
}
