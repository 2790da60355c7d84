//! The inexact proximal unadjusted Langevin algorithm: Algorithm 1 of Ghaderi et al.

use super::augmentation::Augmentation;
use super::keys::check_stable;
use super::momentum::Move;
use super::{
    Autoregression, Eigenvalues, Kernel, MethodRules, Record, Refusal, Sampler, Start, StepInfo, Wishes,
};
use crate::config::Form::{Flag, Number, Word};
use crate::config::{AUTO, Key, Request};
use crate::error::Result;
use crate::model::Potential;
use crate::numeric::{Aligned, Real, Rng, both, fuse};
use crate::prox::{InnerSolver, Solver, has_closed_form, lipschitz, suits_dual_ascent};
use crate::sampler::tuning::{BALANCED, default_tolerance};

/// The bias of the sd that is accepted when the state is recorded.
const STATE_BIAS: f64 = 0.015;
/// The paper's `η/γ`.
const STATE_STEP_RATIO: f64 = 0.4;

pub struct Ipula<T: Real> {
    kernel: Kernel,
    prox: InnerSolver<T>,
    augmentation: Option<Augmentation<T>>,
    /// The state, plus the augmentation's shift.
    x: Aligned<T>,
    /// Holds the noise, then the move that was made with it, and then the state where that is recorded.
    moved: Aligned<T>,
    /// With momentum: the last move, plus twice the augmentation's shift.
    carried: Option<Aligned<T>>,
}

impl<T: Real> Ipula<T> {
    pub fn new(potential: &Potential, kernel: Kernel, start: &Start<'_>) -> Self {
        let augmentation = Augmentation::new(potential, kernel.gamma, start.centre, start.departure.as_ref());
        let mut prox =
            InnerSolver::new(kernel.solver, potential, start.centre, kernel.gamma, kernel.max_inner);
        let x = Aligned::narrow(&start.state);
        prox.start_from(&x);
        let carried = (kernel.momentum > 0.0).then(|| Aligned::zeros(x.len()));
        Self { kernel, prox, augmentation, carried, moved: Aligned::zeros(x.len()), x }
    }

    /// Puts the state in `moved`, and returns `U` there.
    fn record_state(&mut self) -> f64 {
        let Some(augmentation) = &mut self.augmentation else {
            self.moved.copy_from_slice(&self.x);
            let smooth = self.prox.smooth_potential(&mut self.moved);
            self.moved.copy_from_slice(&self.x);
            return smooth + self.prox.split_potential(&self.x);
        };
        fuse([&self.x, &augmentation.shift], [&mut self.moved], |[x, shift], [state]| {
            *state = x - shift;
            []
        });
        let smooth = augmentation.smooth_potential(&self.moved, |copy| self.prox.smooth_potential(copy));
        smooth + self.prox.split_potential(&self.moved)
    }
}

impl<T: Real> Sampler<T> for Ipula<T> {
    /// `x ← x + (η/γ)(y − x) + √(2η) Z`, where `y ≈ prox_γU(x)`. [`Move`] adds momentum and augmentation to that.
    fn step(&mut self, index: u64, rng: &mut Rng) -> StepInfo {
        let Kernel { gamma, eta, record, tolerance, damped_steps, momentum, .. } = self.kernel;
        let eta = if index < damped_steps { eta.min(gamma) } else { eta };
        // The first full step draws the whole velocity.
        let kept = if index > damped_steps { momentum } else { 0.0 };

        let target = tolerance.at(index, self.x.len(), gamma, eta);
        let (mut solved, ()) =
            both(self.x.len(), || self.prox.solve(&self.x, target), || rng.fill(&mut self.moved));
        let y = self.prox.point();
        let shift = self.augmentation.as_mut().map(|augmentation| {
            solved.smooth_potential = augmentation.reflect(y, solved.smooth_potential);
            &augmentation.shift[..]
        });
        Move::new(eta, gamma, kept).apply(
            y,
            shift,
            [&mut self.x, &mut self.moved],
            self.carried.as_deref_mut(),
        );
        self.prox.anticipate(&self.moved, self.kernel.lead());

        StepInfo {
            potential: match record {
                Record::Prox => solved.smooth_potential + solved.split_potential,
                Record::State => self.record_state(),
            },
            state_norm: solved.input_norm,
            inner_iterations: solved.iterations,
            certificate: solved.certificate,
            met_tolerance: solved.met_tolerance,
        }
    }

    fn draw(&self) -> &[T] {
        match self.kernel.record {
            Record::Prox => self.prox.point(),
            Record::State => &self.moved,
        }
    }

    fn state(&mut self) -> Vec<&mut [T]> {
        let departure = self.augmentation.as_mut().map(|augmentation| &mut augmentation.departure[..]);
        [&mut self.x[..]]
            .into_iter()
            .chain(self.prox.state())
            .chain(departure)
            .chain(self.carried.as_deref_mut())
            .collect()
    }
}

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

    fn remarks(&self, kernels: &[Kernel]) -> Vec<&'static str> {
        let solver = match kernels[0].solver {
            Solver::Admm => "Proximal points were found by ADMM, stopped by a duality gap.",
            Solver::Dual => {
                "Proximal points were found by projected gradient ascent on the dual, stopped by a duality gap."
            }
            Solver::Subgradient => {
                "Proximal points were found by projected subgradient descent, stopped by the residual."
            }
            Solver::Exact => "Proximal points had a closed form, so the chain was the exact Moreau chain.",
        };
        let record = match kernels[0].record {
            Record::Prox => "The proximal point of each step was recorded.",
            Record::State => "The state of each step was recorded.",
        };
        let past_theory = (kernels.iter().any(|kernel| kernel.eta >= kernel.gamma))
            .then_some("This step lies outside the range η < γ that the method's published theory covers.");
        let lead = kernels[0].is_balanced().then_some(
            "The force of total variation was found slightly ahead of the chain, to offset the energy that momentum gains at its kinks.",
        );
        [solver, record].into_iter().chain(lead).chain(past_theory).collect()
    }

    fn configure(
        &self,
        request: &Request<'_>,
        eigenvalues: Option<&Eigenvalues<'_>>,
        mut base: Kernel,
    ) -> Result<Kernel> {
        if let Wishes { gamma: Some(gamma), eta: Some(eta), .. } = Wishes::of(request) {
            check_stable(request, &Kernel { gamma, eta, ..base }, longest_step(gamma))?;
        }
        base.record = request.require("sampler.record")?;
        let Some(eigenvalues) = eigenvalues else { return Ok(base) };
        let (potential, momentum) = (eigenvalues.potential, request.get::<f64>("sampler.momentum"));
        let is_default =
            base.record == Record::Prox && !has_given_step(request) && !request.has("sampler.tolerance.c");
        base.solver = request.get("sampler.solver").unwrap_or_else(|| match has_closed_form(potential) {
            true => Solver::Exact,
            _ if is_default
                && suits_dual_ascent(potential)
                && momentum.is_none_or(|c| BALANCED.contains(&c)) =>
            {
                Solver::Dual
            }
            _ => Solver::Admm,
        });
        base.momentum = momentum.unwrap_or_else(|| {
            if is_default && base.solver == Solver::Dual { eigenvalues.momentum() } else { 0.0 }
        });
        if base.record == Record::Prox && !request.has("sampler.tolerance.c") {
            base.tolerance = default_tolerance(eigenvalues, &base);
        }
        Ok(base)
    }

    fn refusal(&self, kernel: &Kernel, potential: &Potential) -> Option<Refusal> {
        if kernel.momentum > 0.0
            && (kernel.record == Record::State || kernel.eta < 2.0 * kernel.gamma * (1.0 - 1e-9))
        {
            let cause = "momentum is right only where the prox point is recorded, at a step of 2γ";
            return Some(Refusal(
                "sampler.momentum",
                cause.to_owned(),
                "leave out sampler.momentum, or sampler.record and sampler.step",
            ));
        }
        if kernel.solver == Solver::Dual && !suits_dual_ascent(potential) {
            let cause = "dual ascent takes only Gaussian noise under a prior of anisotropic TV and l2, and no matrix of so few \
                         unknowns that it is factorised";
            return Some(Refusal("sampler.solver", cause.to_owned(), "leave out sampler.solver"));
        }
        let cause = "this potential's prox has no closed form: that takes Gaussian noise with nothing unobserved, and a prior \
                     of l2 alone or, without a blur, of l2, l1 and bounds";
        (kernel.solver == Solver::Exact && !has_closed_form(potential))
            .then(|| Refusal("sampler.solver", cause.to_owned(), "leave out sampler.solver"))
    }

    fn start_gamma(&self, kernel: &Kernel) -> f64 {
        kernel.gamma
    }

    fn with_steps(&self, eigenvalues: &Eigenvalues<'_>, base: Kernel, wishes: Wishes) -> Kernel {
        let at_kinks = eigenvalues.longest_at_kinks();
        let (ratio, mut gamma) = match base.record {
            Record::Prox if base.is_balanced() => (2.0, eigenvalues.gamma() / base.bias_factor()),
            Record::Prox => (2.0, eigenvalues.gamma().min(at_kinks / base.bias_factor())),
            // Recording x adds about γ + η/2 to every variance.
            Record::State => {
                let unbiased = 2.0 * STATE_BIAS * eigenvalues.variance() / (1.0 + STATE_STEP_RATIO / 2.0);
                (STATE_STEP_RATIO, unbiased.min(at_kinks))
            }
        };
        if base.solver == Solver::Subgradient {
            // This solver needs iterations in proportion to γL, and its residual stalls in proportion to the share
            // of kinks that the prox lands on. This γ keeps both within the defaults.
            gamma = gamma.min(at_kinks / 4.0).min(10.0 / lipschitz(eigenvalues.potential));
        }
        let gamma = wishes.gamma.or(wishes.eta.map(|eta| eta / ratio)).unwrap_or(gamma);
        Kernel { gamma, eta: wishes.eta.unwrap_or(gamma * ratio), ..base }
    }

    fn stability_limit(&self, kernel: &Kernel, _: &Potential) -> (f64, String, Option<&'static str>) {
        longest_step(kernel.gamma)
    }

    fn length_at_kinks(&self, kernel: &Kernel) -> (&'static str, f64) {
        ("γ", kernel.gamma * kernel.bias_factor())
    }

    fn autoregression(&self, kernel: &Kernel, a: f64) -> Autoregression {
        let Kernel { gamma, eta, record, .. } = *kernel;
        let of_prox = 1.0 / (a * (1.0 + (gamma - eta / 2.0) * a));
        let widening = if record == Record::Prox { 1.0 } else { (1.0 + gamma * a).powi(2) };
        // Momentum acts on soft directions as a longer step would, and on stiff ones as a shorter one.
        let gain = (gamma * a).recip().clamp(kernel.speed_up().recip(), kernel.speed_up());
        Autoregression {
            correlation: 1.0 - gain * eta * a / (1.0 + gain * gamma * a),
            variance: of_prox * widening,
        }
    }
}

/// Whoever gives one of these has the plain step in mind, in the unknown's own units.
pub fn has_given_step(request: &Request<'_>) -> bool {
    ["sampler.gamma", "sampler.step", "sampler.tolerance.schedule"].iter().any(|key| request.is_set(key))
}

fn longest_step(gamma: f64) -> (f64, String, Option<&'static str>) {
    (2.0 * gamma, "2γ".to_owned(), Some("sampler.gamma"))
}
