//! Runs: chains, their coordinator, the stopping rule, and the merging of draws.

mod audit;
mod chain;
mod combine;
mod control;
mod coordinator;
mod judgement;
mod merge;
mod pool;
mod ranks;
mod replay;
mod status;
mod tiles;
mod turns;

use std::collections::BTreeMap;
use std::path::Path;

pub use audit::{Audit, AuditMaps};
pub use control::{Control, Event};
pub use merge::{Merged, Pixel};
pub use pool::Pool;
pub use ranks::Rank;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
pub use status::{ChainState, ChainStatus, list_chains};

use crate::config::Config;
use crate::error::{Error, ErrorKind, Result};
use crate::interrupt;
use crate::numeric::Stream;
use crate::plan::{Arrays, Plan, Settings, resolve};
use crate::store::{ChainFolder, RunFolder, Thinning};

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
        control.install(|| Self::set_up(config, folder, control))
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
                let checksums = store_arrays(&folder, &arrays)?;
                let manifest = Manifest { id: identify(&plan), plan, arrays: checksums, streams: Vec::new() };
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

    fn chain_folder(&self, chain: u32) -> ChainFolder {
        let stream = self.manifest.stream(chain);
        ChainFolder { path: self.folder.chain_path(chain), run_id: self.manifest.id.clone(), stream }
    }

    fn thinning(&self) -> Thinning {
        Thinning { thin: self.settings().run.thin, capacity: self.plan().draw_capacity }
    }
}

/// Returns their checksums.
fn store_arrays(folder: &RunFolder, arrays: &Arrays) -> Result<BTreeMap<String, u32>> {
    arrays.named().map(|(name, values)| Ok((name.to_owned(), folder.write_input(name, values)?))).collect()
}

/// A name for all that shapes a chain but its random stream.
fn identify(plan: &Plan) -> String {
    let Settings { data, operator, noise, prior, sampler, run, .. } = &plan.settings;
    let model = (&plan.input_hashes, &plan.layout, &data.spacing, operator, noise, prior);
    let shaping = (model, sampler, run.warmup, run.thin, plan.draw_capacity);
    let digest = Sha256::digest(serde_json::to_vec(&shaping).expect("plain data"));
    digest[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}
