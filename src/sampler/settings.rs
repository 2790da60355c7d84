//! The `[sampler]` table with every `auto` resolved, as it is stored. One table serves every method and plane.

use serde::{Deserialize, Deserializer, Serialize};

use super::methods::{Dynamics, automatic_lead, tolerance};
use super::{FloatType, Kernel, Method};
use crate::config::{PerPlane, Request};
use crate::error::Result;
use crate::prox::{Lead, Solver, Tolerance};

pub const DEFAULT_MAX_INNER: u32 = 200;

/// Which point of a step is the draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Record {
    /// `y_k`, which at `η = 2γ` has the right variance on every Gaussian.
    Prox,
    /// `x_k`, as in the paper.
    State,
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
    /// Of dual ascent.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lead: Option<Lead<PerPlane>>,
    /// Whether iPULA runs in whitened variables, which `gamma` and `step` are then of.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub whiten: bool,
    /// Of the kinetic method.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dynamics: Option<Dynamics>,
    pub record: Record,
    pub init: String,
    pub solver: Solver,
    pub tolerance: Tolerance,
    pub max_inner: u32,
    pub precision: FloatType,
}

impl SamplerSettings {
    /// The table that serves the kernels of all planes. `needed` is the precision that they need.
    pub fn of(request: &Request<'_>, kernels: &[Kernel], needed: FloatType) -> Result<Self> {
        let asked = Self {
            method: kernels[0].method(),
            gamma: PerPlane::Same(0.0),
            step: PerPlane::Same(0.0),
            stages: None,
            momentum: None,
            lead: None,
            whiten: false,
            dynamics: None,
            record: Record::State,
            init: request.require("sampler.init")?,
            solver: Solver::Admm,
            tolerance: tolerance(request)?,
            max_inner: request.require("sampler.max_inner")?,
            precision: request.get("sampler.precision").unwrap_or(needed),
        };
        let mut tables = vec![asked; kernels.len()];
        kernels.iter().zip(&mut tables).for_each(|(kernel, table)| kernel.store(table));
        let (each, floor) = (|| tables.iter(), |table: &Self| table.tolerance.floor(1, 1.0, 1.0));
        let momentum = each().map(|table| table.momentum_of(0)).collect();
        let mut all = Self {
            gamma: each().map(|table| table.gamma.of(0)).collect(),
            step: each().map(|table| table.step.of(0)).collect(),
            stages: each().filter_map(|table| table.stages).max(),
            dynamics: each().filter_map(|table| table.dynamics).max_by_key(|dynamics| dynamics.exchange),
            momentum: (momentum != PerPlane::Same(0.0)).then_some(momentum),
            // Planes differ in this only where some have gaps, and ADMM serves them all.
            solver: each()
                .map(|table| table.solver)
                .find(|&solver| solver != Solver::Exact)
                .unwrap_or(Solver::Exact),
            // The tightest tolerance comes with it.
            ..each().min_by(|a, b| floor(a).total_cmp(&floor(b))).expect("there is a plane").clone()
        };
        all.lead = all.lead_by(|momentum| automatic_lead(all.solver, momentum, all.tolerance));
        Ok(all)
    }

    pub fn starts_dispersed(&self) -> bool {
        self.init == "dispersed"
    }

    pub fn has_lead(&self) -> bool {
        self.lead_of(0).gain > 0.0
    }

    pub(super) fn momentum_of(&self, plane: usize) -> f64 {
        self.momentum.as_ref().map_or(0.0, |momentum| momentum.of(plane))
    }

    pub(super) fn lead_of(&self, plane: usize) -> Lead {
        let of_plane =
            |lead: &Lead<PerPlane>| Lead { gain: lead.gain.of(plane), unevenness: lead.unevenness };
        self.lead.as_ref().map(of_plane).unwrap_or_default()
    }

    /// The lead that a rule gives each plane's momentum.
    fn lead_by(&self, rule: impl Fn(f64) -> Lead) -> Option<Lead<PerPlane>> {
        let gain = match &self.momentum {
            Some(PerPlane::Each(each)) => each.iter().map(|&momentum| rule(momentum).gain).collect(),
            _ => PerPlane::Same(rule(self.momentum_of(0)).gain),
        };
        (self.solver == Solver::Dual).then(|| Lead { gain, unevenness: rule(0.0).unevenness })
    }

    /// The lead that the readers of format version 2 work out. These numbers define their runs, and never change.
    pub fn released_lead(&self) -> Option<Lead<PerPlane>> {
        let is_loose = matches!(self.tolerance, Tolerance::Scaled { c } if c >= 0.4);
        let gain = |c: f64| if is_loose && (0.5..=0.7).contains(&c) { 0.5 / (c * c.sqrt()) } else { 0.0 };
        self.lead_by(|momentum| Lead { gain: gain(momentum), unevenness: 1.8 })
    }

    /// Reads a table, which may be older than the storing of the lead.
    pub fn migrated<'de, D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let table = Self::deserialize(from)?;
        Ok(Self { lead: table.lead.clone().or_else(|| table.released_lead()), ..table })
    }
}
