//! iPULA's keys, limits and automatic settings.

use ndarray::ArrayD;

use super::tolerance::default_tolerance;
use super::{IpulaKernel, automatic_lead};
use crate::config::Form::{Flag, Number, Word};
use crate::config::{AUTO, Key, PerPlane, Request};
use crate::error::Result;
use crate::model::Potential;
use crate::numeric::Real;
use crate::prox::{
    BALANCED, Solver, fewest_subgradient_iterations, has_closed_form, lipschitz, suits_dual_ascent,
};
use crate::sampler::methods::keys::{Limit, Wishes, check_stable, tolerance};
use crate::sampler::methods::{KernelRules, MethodRules};
use crate::sampler::tuning::{Autoregression, NOTABLE_BIAS, odd_spacing};
use crate::sampler::{Eigenvalues, FloatType, Record, SamplerSettings};
use crate::warning::Warning;

/// The bias of the sd that is accepted when the state is recorded.
const STATE_BIAS: f64 = 0.015;
/// The paper's `η/γ`.
const STATE_STEP_RATIO: f64 = 0.4;
/// At most so many first steps are damped, where the start may be far out.
const DAMPED_STEPS: u64 = 10;
/// The largest share of a stiff direction's damping that f32's rounding may undo.
const ROUNDING_SHARE: f64 = 0.01;
/// Beyond this `γa`, a direction is back where it was after two steps.
const FLIPPING: f64 = 30.0;
/// The potential's steps for an independent draw, over the momentum's speed-up: a base, and a share of the mass that
/// augmentation adds. They were tuned with the momentum, and set only the spacing of stored draws.
const POTENTIAL_MEMORY: [f64; 2] = [0.5, 0.8];

pub struct Rules;

impl MethodRules for Rules {
    fn title(&self) -> &'static str {
        "iPULA"
    }

    fn source(&self) -> [&'static str; 3] {
        [
            "the inexact proximal unadjusted Langevin algorithm, iPULA",
            "Ghaderi et al.",
            "Ghaderi, Kabgani, Moreau and Ahookhosh. Speeding Up Nonsmooth Bayesian MCMC Sampling via Inexact Proximal \
             Unadjusted Langevin Algorithm.",
        ]
    }

    fn keys(&self) -> &'static [Key] {
        const {
            &[
                Key::new("sampler.record", &[Word("prox"), Word("state")]).or("'prox'"),
                Key::new("sampler.solver", &[Word("admm"), Word("dual"), Word("subgradient"), Word("exact")]),
                Key::new("sampler.momentum", &[AUTO, Number(0.0, 0.95, "a number from 0 to 0.95")])
                    .or("'auto'"),
                Key::new("sampler.whiten", &[AUTO, Flag]).or("'auto'"),
            ]
        }
    }

    fn remarks(&self, sampler: &SamplerSettings, planes: usize) -> Vec<&'static str> {
        let solver = match sampler.solver {
            Solver::Admm => "Proximal points were found by ADMM, stopped by a duality gap.",
            Solver::Dual => {
                "Proximal points were found by projected gradient ascent on the dual, stopped by a duality gap."
            }
            Solver::Subgradient => {
                "Proximal points were found by projected subgradient descent, stopped by the residual."
            }
            Solver::Exact => "Proximal points had a closed form, so the chain was the exact Moreau chain.",
        };
        let record = match sampler.record {
            Record::Prox => "The proximal point of each step was recorded.",
            Record::State => "The state of each step was recorded.",
        };
        let past_theory = (0..planes)
            .any(|plane| sampler.step.of(plane) >= sampler.gamma.of(plane))
            .then_some("This step lies outside the range η < γ that the method's published theory covers.");
        let lead = sampler.has_lead().then_some(
            "The force of total variation was found slightly ahead of the chain, to offset the energy that momentum gains at its kinks.",
        );
        [solver, record].into_iter().chain(lead).chain(past_theory).collect()
    }
}

impl IpulaKernel {
    pub fn tuned(rules: &Rules, request: &Request<'_>, eigenvalues: &Eigenvalues<'_>) -> Result<Self> {
        let (potential, momentum) = (eigenvalues.potential, request.get::<f64>("sampler.momentum"));
        let record = request.require("sampler.record")?;
        let is_free = record == Record::Prox && !request.has("sampler.tolerance.c");
        let is_default = is_free && !has_given_step(request);
        let solver = request.get("sampler.solver").unwrap_or_else(|| match has_closed_form(potential) {
            true => Solver::Exact,
            _ if is_default
                && suits_dual_ascent(potential)
                && momentum.is_none_or(|c| BALANCED.contains(&c)) =>
            {
                Solver::Dual
            }
            _ => Solver::Admm,
        });
        let momentum = momentum
            .or_else(|| (is_default && solver == Solver::Dual).then(|| eigenvalues.momentum()))
            .unwrap_or(0.0);
        let automatic = is_free.then(|| default_tolerance(eigenvalues, solver, momentum)).flatten();
        let (tolerance, max_inner) =
            (automatic.unwrap_or(tolerance(request)?), request.require("sampler.max_inner")?);
        let lead = automatic_lead(solver, momentum, tolerance);
        let base = Self { momentum, lead, record, solver, tolerance, max_inner, ..Self::automatic(0.0) };
        let kernel = base.with_steps(eigenvalues, Wishes::of(request));
        kernel.check(request, potential)?;
        check_stable(request, rules, kernel.eta, longest_step(kernel.gamma)).map(|()| kernel)
    }

    pub fn stored(_: &Rules, table: &SamplerSettings, plane: usize, warmup: u64) -> Self {
        let SamplerSettings { record, solver, tolerance, max_inner, .. } = *table;
        // A dispersed start has the right width in the stiff directions, which damping would take away.
        let damped_steps = if table.starts_dispersed() { 0 } else { DAMPED_STEPS.min(warmup / 2) };
        let (gamma, eta) = (table.gamma.of(plane), table.step.of(plane));
        let (momentum, lead) = (table.momentum_of(plane), table.lead_of(plane));
        Self { gamma, eta, momentum, lead, record, solver, tolerance, max_inner, damped_steps }
    }

    /// With the wished `γ` and `η`, or else the automatic ones.
    pub fn with_steps(self, eigenvalues: &Eigenvalues<'_>, wishes: Wishes) -> Self {
        let at_kinks = eigenvalues.longest_at_kinks();
        let (ratio, mut gamma) = match self.record {
            Record::Prox if self.is_balanced() => (2.0, eigenvalues.gamma() / self.bias_factor()),
            Record::Prox => (2.0, eigenvalues.gamma().min(at_kinks / self.bias_factor())),
            // Recording x adds about γ + η/2 to every variance.
            Record::State => {
                let unbiased = 2.0 * STATE_BIAS * eigenvalues.variance() / (1.0 + STATE_STEP_RATIO / 2.0);
                (STATE_STEP_RATIO, unbiased.min(at_kinks))
            }
        };
        if self.solver == Solver::Subgradient {
            // This solver needs iterations in proportion to γL, and its residual stalls in proportion to the share
            // of kinks that the prox lands on. This γ keeps both within the defaults.
            gamma = gamma.min(at_kinks / 4.0).min(10.0 / lipschitz(eigenvalues.potential));
        }
        let gamma = wishes.gamma.or(wishes.eta.map(|eta| eta / ratio)).unwrap_or(gamma);
        Self { gamma, eta: wishes.eta.unwrap_or(gamma * ratio), ..self }
    }

    fn check(&self, request: &Request<'_>, potential: &Potential) -> Result<()> {
        if self.momentum > 0.0 && (self.record == Record::State || self.is_short()) {
            return Err(request
                .refuse(
                    "sampler.momentum",
                    "momentum is right only where the prox point is recorded, at a step of 2γ",
                )
                .help("leave out sampler.momentum, or sampler.record and sampler.step"));
        }
        let cause = match self.solver {
            Solver::Dual if !suits_dual_ascent(potential) => {
                "dual ascent takes only Gaussian noise under a prior of anisotropic TV and l2, and no matrix of so few \
                 unknowns that it is factorised"
            }
            Solver::Exact if !has_closed_form(potential) => {
                "this potential's prox has no closed form: that takes Gaussian noise with nothing unobserved, and a prior \
                 of l2 alone or, without a blur, of l2, l1 and bounds"
            }
            _ => return Ok(()),
        };
        Err(request.refuse("sampler.solver", cause).help("leave out sampler.solver"))
    }

    /// Whether `η < 2γ`, by more than rounding.
    fn is_short(&self) -> bool {
        self.eta < 2.0 * self.gamma * (1.0 - 1e-9)
    }

    /// Its draws along an eigenvector of precision `a`.
    pub fn autoregression(&self, a: f64) -> Autoregression {
        let Self { gamma, eta, record, .. } = *self;
        let of_prox = 1.0 / (a * (1.0 + (gamma - eta / 2.0) * a));
        let widening = if record == Record::Prox { 1.0 } else { (1.0 + gamma * a).powi(2) };
        // Momentum acts on soft directions as a longer step would, and on stiff ones as a shorter one.
        let gain = (gamma * a).recip().clamp(self.speed_up().recip(), self.speed_up());
        Autoregression {
            correlation: 1.0 - gain * eta * a / (1.0 + gain * gamma * a),
            variance: of_prox * widening,
        }
    }
}

impl KernelRules for IpulaKernel {
    fn store(&self, table: &mut SamplerSettings) {
        (table.gamma, table.step) = (PerPlane::Same(self.gamma), PerPlane::Same(self.eta));
        table.momentum = (self.momentum > 0.0).then_some(PerPlane::Same(self.momentum));
        (table.record, table.solver, table.tolerance) = (self.record, self.solver, self.tolerance);
    }

    /// Momentum leaves the directions that augmentation makes heavy with less friction, and so they cool later.
    fn warmup(&self, eigenvalues: &Eigenvalues<'_>) -> u64 {
        let still_hot = |steps: f64| {
            let heavy = |added: f64| (-2.0 * steps / (self.speed_up() * (1.0 + self.gamma * added))).exp();
            if self.momentum > 0.0 { eigenvalues.over_augmented(heavy) } else { 0.0 }
        };
        eigenvalues.warmup(|a| self.autoregression(a), still_hot)
    }

    /// The verdict also waits for the potential. Momentum slows it, by more where augmentation adds mass.
    fn thin(&self, eigenvalues: &Eigenvalues<'_>) -> u64 {
        let (potential, [base, share]) = (eigenvalues.potential, POTENTIAL_MEMORY);
        let mut spacing = eigenvalues.spacing(|a| self.autoregression(a));
        if self.momentum > 0.0 && potential.needs_augmentation() {
            let mass = eigenvalues.over_augmented(|added| self.gamma * added);
            spacing = spacing.max(self.speed_up() * (base + share * mass) / 2.0);
        }
        // A stored draw costs as much as several of these steps, and a spacing of 3 would put off the first check.
        let may_be_even = self.is_balanced() && self.gamma * lipschitz(potential) < FLIPPING;
        if may_be_even && spacing < 4.0 { 2 } else { odd_spacing(spacing) }
    }

    /// At η = 2γ the stiffest direction shrinks by only 2/(γa) in a step. Data augmentation feeds rounding errors back
    /// into it, magnified by γa. So the chain grows without bound once ε·(γa)² nears 1. Momentum weakens the damping.
    fn float_type(&self, eigenvalues: &Eigenvalues<'_>, points: &[&ArrayD<f64>]) -> FloatType {
        let potential = eigenvalues.potential;
        let feedback = if potential.needs_augmentation() { self.gamma * lipschitz(potential) } else { 0.0 };
        match f32::ROUNDOFF * feedback * feedback * self.speed_up() < ROUNDING_SHARE {
            true => eigenvalues.float_type([self.gamma, self.eta], Some(self.tolerance), points),
            false => FloatType::F64,
        }
    }

    fn bias(&self, eigenvalues: &Eigenvalues<'_>) -> Option<Warning> {
        let error = 100.0 * (eigenvalues.sd_ratio(|a| self.autoregression(a)) - 1.0);
        let cause = match self.record {
            Record::Prox if self.is_short() => Some(format!(
                "recording the prox point with a step below 2γ narrows the intervals, by about {:.1}%",
                -error
            )),
            Record::State if error > NOTABLE_BIAS => {
                Some(format!("recording the state at this γ widens the intervals, by about {error:.0}%"))
            }
            _ => eigenvalues.cause_of_bias(Rules.title(), error, ("γ", self.gamma * self.bias_factor())),
        };
        let fewest = fewest_subgradient_iterations(eigenvalues.potential, self.gamma);
        let message = match cause {
            Some(cause) => {
                let gamma = self.with_steps(eigenvalues, Wishes::default()).gamma;
                format!("{cause}; set sampler.gamma to {gamma:.2e} or less, and sampler.step to \"auto\"")
            }
            None if self.solver == Solver::Subgradient && self.max_inner < fewest => format!(
                "the subgradient solver stops short of the prox, which widens the intervals; at this γ it needs sampler.max_inner = {fewest}"
            ),
            None => return eigenvalues.bias_of_states().filter(|_| self.record == Record::State),
        };
        Some(Warning::new("step_bias", message))
    }

    fn start_gamma(&self) -> f64 {
        self.gamma
    }
}

/// Whoever gives one of these has the plain step in mind, in the unknown's own units.
pub fn has_given_step(request: &Request<'_>) -> bool {
    ["sampler.gamma", "sampler.step", "sampler.tolerance.schedule"].iter().any(|key| request.is_set(key))
}

pub fn longest_step(gamma: f64) -> Limit {
    (2.0 * gamma, "2γ".to_owned(), Some("sampler.gamma"))
}
