//! The configuration's tables with every `auto` resolved, as the run folder and `summary.json` hold them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::formats::Choice;
use crate::problem::{Noise, OperatorSettings, PriorSettings};
use crate::sampler::{Kernel, SamplerSettings};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub data: DataSettings,
    pub operator: OperatorSettings,
    pub noise: Noise,
    pub prior: PriorSettings,
    #[serde(deserialize_with = "SamplerSettings::migrated")]
    pub sampler: SamplerSettings,
    pub run: RunSettings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DataSettings {
    pub observed: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truth: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mask: Option<String>,
    #[serde(flatten)]
    pub part: Choice,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<Value>,
    pub stack: String,
    pub spacing: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunSettings {
    pub chains: u32,
    pub seed: u64,
    pub warmup: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub steps: Option<u64>,
    pub max_steps: u64,
    pub thin: u64,
    /// The stored draws of each chain at the first check of convergence, where a rule of the set-up chose them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_check: Option<u64>,
    pub checkpoint_seconds: f64,
    pub level: f64,
    pub summary_memory_mb: f64,
    pub storage_mb: f64,
    #[serde(default)]
    pub summary: super::storage::Summarising,
    #[serde(default)]
    pub interval: crate::diagnostics::Interval,
}

impl Settings {
    pub fn kernel(&self, plane: usize) -> Kernel {
        self.sampler.kernel(plane, self.run.warmup)
    }
}
