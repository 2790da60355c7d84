//! The inexact proximal unadjusted Langevin algorithm: Algorithm 1 of Ghaderi et al.

use super::augmentation::Augmentation;
use super::keys::check_stable;
use super::momentum::{Move, speed_up};
use super::{
    Autoregression, Eigenvalues, Kernel, MethodRules, Record, Refusal, Sampler, Start, StepInfo, Wishes,
};
use crate::config::Form::{Flag, Number, Word};
use crate::config::{AUTO, Key, Request};
use crate::error::Result;
use crate::model::Potential;
use crate::numeric::{Aligned, Real, Rng, both, fuse};
use crate::prox::{InnerSolver, Solver, Tolerance, has_closed_form, lipschitz};

/// The bias of the sd that is accepted when the state is recorded.
const STATE_BIAS: f64 = 0.015;
/// The paper's `η/γ`.
const STATE_STEP_RATIO: f64 = 0.4;
/// The tolerance's `c` for a blurred 2-D image under TV alone. One iteration mostly meets it, and its errors then nearly
/// cancel. So loose a tolerance would narrow the intervals of a 1-D signal or of denoising, and widen those of a volume.
pub const IMAGE_SCALE: f64 = 0.2;
/// Beyond this mean of `γa`, stiff directions spoil the warm start, and a short solve widens an image's intervals too.
const STIFF: f64 = 0.75;
const WIDEST_MILD_HOLE: usize = 3;
const TIGHTEST_SCALE: f64 = 0.06;
/// The certificate is a mean over all values. A few weakly identified coefficients can hold all of its error, and
/// a looser tolerance narrows their intervals.
const REGRESSION_SCALE: f64 = 0.04;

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
        let augmented = augmentation.as_ref().map(|_| potential.augmented_at(start.centre));
        let solved_for = augmented.as_ref().unwrap_or(potential);
        let mut prox =
            InnerSolver::new(kernel.solver, solved_for, start.centre, kernel.gamma, kernel.max_inner);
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
        augmentation.smooth_potential(&self.moved) + self.prox.split_potential(&self.moved)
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
            solved.smooth_potential = augmentation.reflect(y);
            &augmentation.shift[..]
        });
        Move::new(eta, gamma, kept).apply(
            y,
            shift,
            [&mut self.x, &mut self.moved],
            self.carried.as_deref_mut(),
        );
        self.prox.anticipate(&self.moved);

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
                Key::new("sampler.solver", &[Word("admm"), Word("subgradient"), Word("exact")]),
                Key::new("sampler.momentum", &[AUTO, Number(0.0, 0.95, "a number from 0 to 0.95")])
                    .or("'auto'"),
                Key::new("sampler.whiten", &[AUTO, Flag]).or("'auto'"),
            ]
        }
    }

    fn remarks(&self, kernels: &[Kernel]) -> Vec<&'static str> {
        let solver = match kernels[0].solver {
            Solver::Admm => "Proximal points were found by ADMM, stopped by a duality gap.",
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
        [solver, record].into_iter().chain(past_theory).collect()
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
        let is_closed = eigenvalues.is_some_and(|eigenvalues| has_closed_form(eigenvalues.potential));
        base.record = request.require("sampler.record")?;
        base.momentum = request.get("sampler.momentum").unwrap_or(0.0);
        base.solver =
            request.get("sampler.solver").unwrap_or(if is_closed { Solver::Exact } else { Solver::Admm });
        if (base.record, base.solver) == (Record::Prox, Solver::Admm) && !request.has("sampler.tolerance.c") {
            base.tolerance = eigenvalues.map_or(base.tolerance, default_tolerance);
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
            Record::Prox => (2.0, eigenvalues.gamma().min(at_kinks / speed_up(base.momentum))),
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
        ("γ", kernel.gamma * speed_up(kernel.momentum))
    }

    fn autoregression(&self, kernel: &Kernel, a: f64) -> Autoregression {
        let Kernel { gamma, eta, record, .. } = *kernel;
        let of_prox = 1.0 / (a * (1.0 + (gamma - eta / 2.0) * a));
        let widening = if record == Record::Prox { 1.0 } else { (1.0 + gamma * a).powi(2) };
        // Momentum acts on soft directions as a longer step would, and on stiff ones as a shorter one.
        let gain = (gamma * a).recip().clamp(speed_up(kernel.momentum).recip(), speed_up(kernel.momentum));
        Autoregression {
            correlation: 1.0 - gain * eta * a / (1.0 + gain * gamma * a),
            variance: of_prox * widening,
        }
    }
}

fn longest_step(gamma: f64) -> (f64, String, Option<&'static str>) {
    (2.0 * gamma, "2γ".to_owned(), Some("sampler.gamma"))
}

/// The automatic tolerance of ADMM, where the prox point is recorded.
///
/// In units of `√γ`, TV moves the prox by an amount that is proportional to `√γ`. So where the step is shorter
/// than the kinks allow, the tolerance must shrink too, or it would pass a solve that ignored TV.
pub fn default_tolerance(eigenvalues: &Eigenvalues<'_>) -> Tolerance {
    let (prior, gamma) = (&eigenvalues.potential.prior, eigenvalues.gamma());
    if prior.tv == 0.0
        && (eigenvalues.potential.is_dense() || eigenvalues.potential.likelihood.least_squares().is_some())
    {
        return Tolerance::Scaled { c: REGRESSION_SCALE };
    }
    let Some(data) = eigenvalues.potential.tv_deblurring().filter(|_| prior.tv > 0.0) else {
        return Tolerance::Scaled { c: Tolerance::DEFAULT_SCALE };
    };
    let is_blurred = data.blur.transfer().iter().any(|gain| gain.norm() < 0.5);
    let is_mild = is_blurred && prior.dimensions() == 2.0 && gamma * eigenvalues.mean(|a| a) < STIFF;
    // The certificate is a mean over all pixels. One iteration would pass it, and leave the sd in a hole 10% too wide.
    let loosest = if is_mild && eigenvalues.widest_hole() <= WIDEST_MILD_HOLE {
        IMAGE_SCALE
    } else {
        Tolerance::DEFAULT_SCALE
    };
    let c = loosest * (gamma / eigenvalues.longest_at_kinks()).sqrt();
    // Two decimals keep rounding in the data's units from changing it.
    Tolerance::Scaled { c: (100.0 * c.max(TIGHTEST_SCALE)).round() / 100.0 }
}
