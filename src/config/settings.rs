//! The configuration's tables with every `auto` resolved, as the run folder and `summary.json` hold them.

use serde::{Deserialize, Serialize};

use crate::prox::Tolerance;
use crate::sampler::{Kernel, Precision, Record};

/// At most so many first steps are damped, where the start may be far out.
const DAMPED_STEPS: u64 = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub data: DataSettings,
    pub operator: OperatorSettings,
    pub noise: NoiseSettings,
    pub prior: PriorSettings,
    pub sampler: SamplerSettings,
    pub run: RunSettings,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DataSettings {
    pub observed: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub truth: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OperatorSettings {
    pub kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub psf: Option<String>,
    pub boundary: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NoiseSettings {
    pub kind: String,
    pub sigma: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PriorSettings {
    pub tv: f64,
    pub tv_norm: String,
    pub l2: f64,
    pub l1: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SamplerSettings {
    pub method: String,
    pub gamma: f64,
    pub step: f64,
    pub record: Record,
    pub init: String,
    pub solver: String,
    pub tolerance: Tolerance,
    pub max_inner: u32,
    pub precision: Precision,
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
    pub checkpoint_seconds: f64,
    pub level: f64,
    pub summary_memory_mb: f64,
    pub storage_mb: f64,
}

impl Settings {
    pub fn starts_dispersed(&self) -> bool {
        self.sampler.init == "dispersed"
    }

    pub fn kernel(&self) -> Kernel {
        let SamplerSettings { gamma, step: eta, record, tolerance, max_inner, .. } = self.sampler;
        // A dispersed start has the right width in the stiff modes, which damping would take away.
        let damped_steps = if self.starts_dispersed() { 0 } else { DAMPED_STEPS.min(self.run.warmup / 2) };
        Kernel { gamma, eta, record, tolerance, max_inner, damped_steps }
    }
}
