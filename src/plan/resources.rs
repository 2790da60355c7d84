//! What a run will need of memory and disk, held against what there is.

use std::path::Path;

use super::storage::{Summarising, draws_for_a_verdict};
use super::{Plan, RunSettings};
use crate::diagnostics::streamed::Streamed;
use crate::error::{Error, Result};
use crate::memory::{memory_limit, show_bytes};
use crate::model::{Domain, Potential};

/// The sizes that a run's needs follow from.
pub struct Extent {
    /// Pixels of the image, and of all planes' grids.
    image: f64,
    grids: f64,
    axes: f64,
    /// Whether measurements are missing or uneven, as they are beyond an open boundary.
    incomplete: bool,
    /// What a chain holds for the terms beyond a Gaussian blur and anisotropic TV.
    term_bytes: f64,
    /// The values that a chain holds for the learned prior.
    learned_values: f64,
    /// Whether there are bounds or a learned prior, and so perhaps a step for each pixel.
    has_pixel_steps: bool,
    /// The share of the planes that a running chain holds. Until the run is planned, it is the least that it can be.
    share: f64,
    is_streamed: bool,
    /// The arrays of the exchanges between neighbours.
    exchange_arrays: f64,
}

impl Extent {
    pub fn new(domain: &Domain, planes: usize, has_gaps: bool) -> Self {
        Self {
            image: (planes * domain.frame.iter().product::<usize>()) as f64,
            grids: (planes * domain.pixels()) as f64,
            axes: domain.grid.len() as f64,
            incomplete: has_gaps || domain.grid != domain.frame,
            term_bytes: 0.0,
            learned_values: 0.0,
            has_pixel_steps: false,
            share: 1.0 / planes as f64,
            is_streamed: false,
            exchange_arrays: 0.0,
        }
    }

    /// Once the whole model is known.
    pub fn of(planes: &[&Potential]) -> Self {
        // In f64, a split has seven arrays of its operator's output, and four of its input with the operator's own.
        let of_operator = |outputs: usize, inputs: usize| 8.0 * (7 * outputs + 4 * inputs) as f64;
        let of_plane = |potential: &&Potential| {
            let (terms, pixels) = (potential.all_terms(), potential.domain.pixels());
            let linears = terms
                .iter()
                .map(|term| &term.linear)
                .chain(potential.likelihood.least_squares().map(|data| &data.linear));
            let pointwise = if potential.prior.is_pointwise() { 32.0 * pixels as f64 } else { 0.0 };
            linears.map(|linear| of_operator(linear.operator.output_len(), pixels)).sum::<f64>() + pointwise
        };
        // Beside the prior's own arrays, a chain may hold the centre that it is mirrored about, and the squares of roots.
        let of_learned = |potential: &&Potential| {
            let Some(learned) = &potential.prior.learned else { return 0.0 };
            let squares = if learned.is_of_root { potential.pixels() } else { 0 };
            (learned.working_values() + potential.pixels() + squares) as f64
        };
        let has_gaps = planes.iter().any(|potential| potential.needs_augmentation());
        Self {
            term_bytes: planes.iter().map(of_plane).sum(),
            learned_values: planes.iter().map(of_learned).sum(),
            has_pixel_steps: planes[0].prior.bounds.exist() || planes[0].prior.learned.is_some(),
            ..Self::new(&planes[0].domain, planes.len(), has_gaps)
        }
    }

    pub fn in_run(self, plan: &Plan) -> Self {
        let parts = plan.parts();
        let share = parts[0].pixels() as f64 / parts.iter().map(|part| part.pixels() as f64).sum::<f64>();
        let has_exchange = plan.settings.sampler.dynamics.is_some_and(|dynamics| dynamics.exchange);
        let exchange_arrays = f64::from(has_exchange) * (3.0 * self.axes + 1.0);
        Self { share, is_streamed: plan.streaming.is_some(), exchange_arrays, ..self }
    }

    fn checkpoint_bytes(&self, value_bytes: f64) -> f64 {
        let arrays = if self.has_pixel_steps {
            10.0 + 3.0 * self.axes
        } else {
            3.0 + self.axes + f64::from(self.incomplete)
        };
        self.grids * value_bytes * arrays + 16.0 * self.image
    }

    /// The f64 arrays that a process holds for all its chains.
    pub fn shared_bytes(&self) -> f64 {
        8.0 * (3.0 * self.image + self.grids * (3.0 + 2.0 * f64::from(self.incomplete)))
    }

    /// One chain's arrays, and what it holds besides while it is set up.
    pub fn chain_bytes(&self, value_bytes: f64) -> f64 {
        let arrays = 11.0 + self.axes + if self.incomplete { 9.0 + self.axes } else { 0.0 };
        // The kinetic method has ten arrays of its own, and five for the data.
        let arrays =
            if self.exchange_arrays > 0.0 { arrays.max(15.0 + self.exchange_arrays) } else { arrays };
        // The streamed summaries are made once the set-up's arrays are gone.
        let streamed = if self.is_streamed { Streamed::BYTES_PER_PIXEL as f64 * self.image } else { 0.0 };
        let besides = streamed.max(64.0 * self.grids);
        let values = self.grids * arrays + self.learned_values;
        self.share * (value_bytes * values + 24.0 * self.image + self.term_bytes + besides)
    }

    /// What a report holds, but for its budget for draws.
    pub fn report_bytes(&self) -> f64 {
        self.shared_bytes() + 200.0 * self.image + 48.0 * self.grids
    }

    /// Says what the run needs, unless that is too much.
    pub fn state_memory(&self, value_bytes: f64) -> Result<()> {
        self.check_memory(value_bytes, memory_limit())?;
        let [shared, chain] = [self.shared_bytes(), self.chain_bytes(value_bytes)].map(show_bytes);
        tracing::info!("the run needs about {shared} of memory, and {chain} more for each running chain");
        Ok(())
    }

    /// How many chains fit at once: one at least.
    pub fn chains_that_fit(&self, value_bytes: f64, limit: Option<f64>) -> usize {
        limit
            .map_or(usize::MAX, |limit| {
                ((limit - self.shared_bytes()) / self.chain_bytes(value_bytes)) as usize
            })
            .max(1)
    }

    /// Refuses a problem of which not even one chain fits. Where several do not, they take turns.
    pub fn check_memory(&self, value_bytes: f64, limit: Option<f64>) -> Result<()> {
        let needed = self.shared_bytes() + self.chain_bytes(value_bytes);
        match limit.filter(|&limit| needed > limit) {
            None => Ok(()),
            Some(limit) => Err(Error::bad_input(format!(
                "one chain of this problem needs about {} of memory, and {} are allowed here",
                show_bytes(needed),
                show_bytes(limit)
            ))
            .at("data.observed")
            .help("take a part with data.crop, data.slice or data.channel, crop the PSF, make any operator.shape smaller, or use a larger machine")),
        }
    }

    /// Refuses a run whose least needs exceed the free space. `capacity` is the most whole draws of a chain.
    pub fn check_disk(
        &self,
        value_bytes: f64,
        run: &RunSettings,
        capacity: u64,
        folder: &Path,
    ) -> Result<()> {
        let draws = run.steps.map_or(draws_for_a_verdict(run.chains), |steps| steps / run.thin).min(capacity);
        let streamed =
            if run.summary == Summarising::Streamed { Streamed::STORED_BYTES_PER_PIXEL } else { 0 };
        let checkpoint = self.checkpoint_bytes(value_bytes) + streamed as f64 * self.image;
        // Two checkpoints are kept while a third is written, and the results are written beside the last ones.
        let of_chain = 3.0 * checkpoint + 4.0 * self.image * draws as f64;
        let needed = f64::from(run.chains) * of_chain + 8.0 * self.grids + 216.0 * self.image;
        tracing::info!("the run needs about {} of disk, or more if it is long", show_bytes(needed));
        let absolute = std::path::absolute(folder).unwrap_or_default();
        let free = absolute.ancestors().find_map(|place| rustix::fs::statvfs(place).ok());
        // Some network file systems report no size at all.
        let free =
            free.filter(|disk| disk.f_blocks > 0).map(|disk| disk.f_bavail as f64 * disk.f_frsize as f64);
        match free.filter(|&free| needed > free) {
            None => Ok(()),
            Some(free) => Err(Error::bad_input(format!(
                "the run needs about {} of disk, and {} are free",
                show_bytes(needed),
                show_bytes(free)
            ))
            .at(folder.display())
            .help("lower run.storage_mb or run.chains, or give --out a folder on a larger disk")),
        }
    }
}
