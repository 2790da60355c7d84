//! Runs: chains, their coordinator, the stopping rule, and the merging of draws.

mod audit;
mod chain;
mod combine;
mod control;
mod coordinator;
mod enquiries;
mod judgement;
mod kept;
mod merge;
mod next_draws;
mod outlook;
mod pace;
mod pool;
mod ranks;
mod recorder;
mod replay;
mod rounds;
mod status;
mod summaries;
mod tasks;
mod tiles;
mod turns;

use std::collections::BTreeMap;
use std::path::Path;

pub use audit::{Audit, AuditMaps};
pub use control::{Control, Event};
pub use merge::{Merged, Pixel};
pub use outlook::{Outlook, show_time};
pub use pace::thread_time;
pub use pool::Pool;
pub use ranks::Rank;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
pub use status::{ChainState, ChainStatus, list_chains};
pub use summaries::{Basis, Shares, Spread};

use crate::config::Config;
use crate::diagnostics::blocks::block_sizes;
use crate::error::{Error, ErrorKind, Result};
use crate::interrupt;
use crate::numeric::Stream;
use crate::plan::{Arrays, Plan, Settings, resolve};
use crate::problem::MapAxes;
use crate::store::{Kept, RunFolder, Thinning, Versioned};

/// The content of `run.json`.
#[derive(Clone, Serialize, Deserialize)]
struct Manifest {
    /// Ties checkpoints to this run.
    id: String,
    #[serde(flatten)]
    plan: Plan,
    /// The checksum of each array under `inputs/`.
    arrays: BTreeMap<String, u32>,
    /// The random streams of the chains that were merged into this run.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    streams: Vec<Stream>,
}

impl Manifest {
    /// It stores the arrays in the folder.
    fn new(plan: Plan, arrays: &Arrays, folder: &RunFolder) -> Result<Self> {
        let stored =
            arrays.named().map(|(name, values)| Ok((name.to_owned(), folder.write_input(name, values)?)));
        Ok(Self { id: identify(&plan), plan, arrays: stored.collect::<Result<_>>()?, streams: Vec::new() })
    }

    /// A chain that was not merged in takes the next stream of the run's seed that none of those has.
    fn stream(&self, chain: u32) -> Stream {
        self.streams.get(chain as usize).copied().unwrap_or_else(|| {
            let seed = self.plan.settings.run.seed;
            let taken = self.streams.iter().filter(|stream| stream.seed == seed);
            let free = taken.map(|stream| stream.chain + 1).max().unwrap_or(0);
            Stream { seed, chain: free + chain - self.streams.len() as u32 }
        })
    }
}

impl Versioned for Manifest {
    fn format_version(&self) -> u32 {
        let stored = serde_json::to_value(self).expect("plain data");
        self.plan
            .format_version(|path| stored.pointer(&format!("/{path}")).is_some_and(|value| !value.is_null()))
    }
}

/// A run folder, open for sampling and reporting.
pub struct Run {
    pub(crate) folder: RunFolder,
    manifest: Manifest,
    pub(crate) arrays: Arrays,
    /// The merge that showed convergence, kept for the report.
    last_merge: Option<Merged>,
}

impl Run {
    /// Validates the configuration, resolves every `auto`, and writes a self-contained run folder.
    ///
    /// If the folder already holds this run, it is opened. If it holds anything else, it is left untouched.
    pub fn init(config: &Config, folder: impl AsRef<Path>) -> Result<Self> {
        interrupt::catch(|| Self::set_up(config, folder.as_ref(), &Control::default()))
    }

    /// As [`Run::init`], under a control that limits its threads, can stop it, and hears of its stages.
    pub fn init_with(config: &Config, folder: impl AsRef<Path>, control: &Control) -> Result<Self> {
        let folder = folder.as_ref();
        control.install(|| {
            rayon::broadcast(|_| interrupt::only_set_up());
            Self::set_up(config, folder, control)
        })
    }

    fn set_up(config: &Config, folder: &Path, control: &Control) -> Result<Self> {
        let request = config.request()?;
        let folder = RunFolder { path: folder.to_owned() };
        if !folder.holds_run() {
            folder.check_free()?;
            let (plan, arrays) = resolve(&request, &folder.path, |stage| {
                interrupt::poll();
                control.announce(Event::Preparing { stage });
            })?;
            control.announce(Event::Done);
            let _turn = folder.lock()?;
            // Another process may have made the run meanwhile.
            if !folder.holds_run() {
                let manifest = Manifest::new(plan, &arrays, &folder)?;
                folder.write_manifest(&manifest)?;
                return Ok(Self { folder, manifest, arrays, last_merge: None });
            }
        }
        let mut run = Self::open(&folder.path)?;
        run.arrays.measurement.custom = run.plan().recognise(&request)?;
        run.adopt(run.plan().restated(&request)?)?;
        Ok(run)
    }

    /// Opens an existing run folder.
    ///
    /// A run with a program's own operator or terms can be reported after this, but sampled only after [`Run::init`].
    pub fn open(folder: impl AsRef<Path>) -> Result<Self> {
        let folder = RunFolder { path: folder.as_ref().to_owned() };
        let manifest: Manifest = folder.read_manifest()?;
        let arrays = Arrays::from_named(folder.read_inputs(&manifest.arrays)?).ok_or_else(|| {
            Error::new(ErrorKind::Io, "the run's manifest lists no measurement").at(folder.path.display())
        })?;
        Ok(Self { folder, manifest, arrays, last_merge: None })
    }

    /// Changes settings that do not shape the draws, such as `run.steps` and `run.level`.
    pub fn amend(&mut self, changes: &Config) -> Result<()> {
        self.adopt(self.plan().amended(&changes.request()?)?)
    }

    fn adopt(&mut self, plan: Plan) -> Result<()> {
        if plan != self.manifest.plan {
            let manifest = Manifest { plan, ..self.manifest.clone() };
            let _turn = self.folder.lock()?;
            self.folder.write_manifest(&manifest)?;
            (self.manifest, self.last_merge) = (manifest, None);
        }
        Ok(())
    }

    pub(crate) fn plan(&self) -> &Plan {
        &self.manifest.plan
    }

    /// What pictures show of the measurement, and its title.
    pub(crate) fn picture(&self) -> (&'static str, &ndarray::ArrayD<f64>) {
        self.settings().operator.picture(&self.arrays.measurement)
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.plan().settings
    }

    /// In row-major order.
    pub(crate) fn centre(&self) -> &[f64] {
        self.arrays.centre.as_slice().expect("inputs are in standard layout")
    }

    pub(crate) fn block_sizes(&self) -> Vec<Vec<usize>> {
        let axes = MapAxes::of(&self.plan().origin, self.arrays.centre.shape());
        block_sizes(&axes.shape, |axis| axes.is_space(axis))
    }

    /// The credible interval of a value that obeys the prior's bounds, from the quantiles of its offsets from `centre`.
    pub(crate) fn interval(&self, centre: f64, quantile: impl Fn(f64) -> f64) -> [f64; 2] {
        let (run, bounds) = (&self.settings().run, self.settings().prior.bounds());
        run.interval
            .ends(run.level, [bounds.lower, bounds.upper], |share| bounds.restore(centre, quantile(share)))
    }

    fn thinning(&self, kept: Kept) -> Thinning {
        thinning(self.plan(), kept)
    }
}

fn thinning(plan: &Plan, kept: Kept) -> Thinning {
    let (capacity, first_doublings) = match (&plan.streaming, kept) {
        (Some(streaming), Kept::Traced) => (streaming.traced_capacity, 0),
        (Some(streaming), Kept::Whole) => (plan.draw_capacity, streaming.first_doublings),
        (None, _) => (plan.draw_capacity, 0),
    };
    Thinning { thin: plan.settings.run.thin, capacity, first_doublings }
}

/// A name for all that shapes a chain but its random stream.
fn identify(plan: &Plan) -> String {
    let Settings { data, operator, noise, prior, sampler, run, .. } = &plan.settings;
    let model = (&plan.input_hashes, &plan.layout, &data.spacing, operator, noise, prior);
    let shaping = (model, sampler, run.warmup, run.thin, plan.draw_capacity);
    let text = match &plan.streaming {
        Some(streaming) => serde_json::to_vec(&(shaping, streaming)),
        None => serde_json::to_vec(&shaping),
    };
    let digest = Sha256::digest(text.expect("plain data"));
    digest[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
