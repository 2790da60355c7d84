//! The configuration's tables with every `auto` resolved, as the run folder and `summary.json` hold them.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::config::PerPlane;
use crate::formats::Choice;
use crate::problem::{Noise, OperatorSettings, PriorSettings};
use crate::prox::{Solver, Tolerance};
use crate::sampler::{FloatType, Kernel, Method, Record};

/// At most so many first steps are damped, where the start may be far out.
const DAMPED_STEPS: u64 = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Settings {
    pub data: DataSettings,
    pub operator: OperatorSettings,
    pub noise: Noise,
    pub prior: PriorSettings,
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
pub struct SamplerSettings {
    pub method: Method,
    pub gamma: PerPlane,
    pub step: PerPlane,
    /// Of SK-ROCK.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stages: Option<u32>,
    /// Of iPULA. A run that has none keeps no velocity.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub momentum: Option<PerPlane>,
    /// Whether iPULA runs in whitened variables, which `gamma` and `step` are then of.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub whiten: bool,
    pub record: Record,
    pub init: String,
    pub solver: Solver,
    pub tolerance: Tolerance,
    pub max_inner: u32,
    pub precision: FloatType,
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
    #[serde(default)]
    pub summary: super::storage::Summarising,
    #[serde(default)]
    pub interval: crate::diagnostics::Interval,
}

impl Settings {
    pub fn starts_dispersed(&self) -> bool {
        self.sampler.init == "dispersed"
    }

    pub fn kernel(&self, plane: usize) -> Kernel {
        let SamplerSettings { method, stages, record, solver, tolerance, max_inner, .. } = self.sampler;
        let (gamma, eta) = (self.sampler.gamma.of(plane), self.sampler.step.of(plane));
        // A dispersed start has the right width in the stiff directions, which damping would take away.
        let damped_steps = if self.starts_dispersed() { 0 } else { DAMPED_STEPS.min(self.run.warmup / 2) };
        Kernel {
            method,
            gamma,
            eta,
            stages: stages.unwrap_or(1),
            momentum: self.sampler.momentum.as_ref().map_or(0.0, |momentum| momentum.of(plane)),
            record,
            solver,
            tolerance,
            max_inner,
            damped_steps,
            warmup: self.run.warmup,
        }
    }
}
