//! What the set-up and the report know of the kinetic method. Its `sampler.step` is a factor on the steps that it finds.

use ndarray::ArrayD;

use super::{Dynamics, KineticKernel};
use crate::config::{AUTO, Form, Key, PerPlane, Request};
use crate::error::Result;
use crate::kind::show_number;
use crate::model::Potential;
use crate::numeric::{Real, Rng, peak};
use crate::sampler::finer::{Excess, Refinement, Scale};
use crate::sampler::methods::{KernelRules, MethodRules};
use crate::sampler::{Eigenvalues, FloatType, SamplerSettings, Start};
use crate::warning::Warning;

/// The shortest and the longest automatic warm-up. The learned prior, whose chains must find their mode, has the longest.
const WARMUP: (f64, f64) = (Dynamics::EXCHANGING.shortest_warmup as f64, 2000.0);
/// The warm-up over the root of a pixel's sd in stable steps, and over that of the mode's contrast. They were set on
/// simulated stars, whose neighbours a shorter warm-up leaves stranded.
const WARMUP_FACTORS: [f64; 2] = [110.0, 45.0];
/// Exchanges need the data's curvature to be so many times the mean square of the kinks' force. Nearer to the kinks' own
/// limit they only add heat: on a real scan over 90° they widened the sd by 3%, and gained nothing.
const LEAST_STIFFNESS: f64 = 150.0;
/// About the steps for one independent draw of a typical pixel. They hardly depend on the model, since each pixel's
/// step follows its width.
const THIN: f64 = 9.0;
const FACTORS: std::ops::RangeInclusive<f64> = 0.01..=100.0;
/// The bias grows as the square of the factor. At this one it can reach 5%.
const NOTABLE_FACTOR: f64 = 1.6;

pub struct Rules;

impl MethodRules for Rules {
    fn title(&self) -> &'static str {
        "Kinetic"
    }

    fn source(&self) -> [&'static str; 3] {
        [
            "kinetic Langevin dynamics in the BAOAB scheme",
            "Leimkuhler and Matthews, 2013",
            "Leimkuhler and Matthews (2013). Rational construction of stochastic numerical methods for molecular \
             sampling. Applied Mathematics Research eXpress 2013(1).",
        ]
    }

    fn keys(&self) -> &'static [Key] {
        const { &[Key::new("sampler.exchange", &[AUTO, Form::Flag]).or("'auto'")] }
    }

    fn remarks(&self, sampler: &SamplerSettings, _: usize) -> Vec<&'static str> {
        let exchange =
            "Where pixels mixed slowly, each pair of neighbours had a further velocity that kept their sum.";
        let exchange = sampler.dynamics.filter(|dynamics| dynamics.exchange).map(|_| exchange);
        ["The dynamics followed a subgradient at kinks, and were reflected at any bounds."]
            .into_iter()
            .chain(exchange)
            .collect()
    }

    fn takes_subgradients(&self) -> bool {
        true
    }

    fn has_one_step(&self) -> bool {
        false
    }

    fn step_in_words(&self, sampler: &SamplerSettings) -> String {
        let factor = Some(sampler.step.of(0)).filter(|&factor| factor != 1.0);
        let times = factor.map(|factor| format!(", times {}", show_number(factor)));
        format!("a step for each unknown that each chain tuned in its warm-up{}", times.unwrap_or_default())
    }

    fn refinement(&self) -> &'static dyn Refinement {
        &Rules
    }
}

impl KineticKernel {
    /// No factor takes a step past its limit of stability.
    pub fn tuned(_: &Rules, request: &Request<'_>, eigenvalues: &Eigenvalues<'_>) -> Result<Self> {
        let (potential, asked) = (eigenvalues.potential, request.get::<bool>("sampler.exchange"));
        // A regression's coefficients have no neighbours, and the learned prior sets its own longest step.
        let domain = &potential.domain;
        let can_exchange = domain.support[0] >= domain.frame[0] && potential.prior.learned.is_none();
        if asked == Some(true) && !can_exchange {
            return Err(request
                .refuse(
                    "sampler.exchange",
                    "pixels cannot exchange under the learned prior, or in a regression with an intercept",
                )
                .help("leave out sampler.exchange"));
        }
        let is_stiff =
            || eigenvalues.stiffest() > LEAST_STIFFNESS * potential.roughness() && domain.grid.len() > 1;
        let exchange = asked.unwrap_or_else(|| can_exchange && is_stiff());
        let dynamics = match potential.prior.learned {
            Some(_) => Dynamics::RELEASED,
            None => Dynamics { exchange, ..Dynamics::EXCHANGING },
        };
        let factor = request.get("sampler.step").unwrap_or(1.0);
        FACTORS.contains(&factor).then_some(Self { factor, dynamics, ..Self::plain(0) }).ok_or_else(|| {
            let cause = format!(
                "the kinetic method takes sampler.step as a factor on each pixel's own step, and it is {factor:e}"
            );
            request.refuse("sampler.step", cause).help("give a factor from 0.01 to 100, or set sampler.step to \"auto\"")
        })
    }

    pub fn stored(_: &Rules, table: &SamplerSettings, plane: usize, warmup: u64) -> Self {
        let dynamics = table.dynamics.unwrap_or(Dynamics::RELEASED);
        Self { factor: table.step.of(plane), dynamics, ..Self::plain(warmup) }
    }
}

impl KernelRules for KineticKernel {
    /// Nothing reads its `gamma`, but the released files have one.
    fn store(&self, table: &mut SamplerSettings) {
        (table.gamma, table.step) = (PerPlane::Same(self.factor), PerPlane::Same(self.factor));
        table.dynamics = Some(self.dynamics);
    }

    fn warmup(&self, eigenvalues: &Eigenvalues<'_>) -> u64 {
        let slowness = (eigenvalues.stiffest() * eigenvalues.variance()).sqrt();
        let foreseen =
            (WARMUP_FACTORS[0] * slowness.sqrt()).max(WARMUP_FACTORS[1] * eigenvalues.contrast.sqrt());
        let is_convex = eigenvalues.potential.prior.learned.is_none();
        let steps = if is_convex { foreseen.min(WARMUP.1).max(WARMUP.0) } else { WARMUP.1 };
        ((steps / 100.0).round() * 100.0 / self.factor.min(1.0)).round() as u64
    }

    fn thin(&self, _: &Eigenvalues<'_>) -> u64 {
        (THIN / self.factor.min(1.0)).round() as u64 | 1
    }

    /// f32, unless rounding would take a hundredth of a step, or squares would leave its range.
    fn float_type(&self, eigenvalues: &Eigenvalues<'_>, points: &[&ArrayD<f64>]) -> FloatType {
        let peak = peak(points.iter().copied().flatten());
        let potential = eigenvalues.potential;
        let finest = eigenvalues.stiffest().sqrt().recip() * self.factor.min(1.0);
        // The brightest counts are also the noisiest.
        let counts = potential.likelihood.counts();
        let at_peak = counts.map_or(finest, |counts| finest.max((counts.gain.largest() * peak).sqrt()));
        let is_resolved =
            |value: f64, step: f64| value.is_infinite() || f32::ROUNDOFF * value.abs() < 0.01 * step;
        // A pixel on a bound can be a hundred times narrower than a free one.
        let bounds = [potential.prior.bounds.lower, potential.prior.bounds.upper];
        let near_bounds =
            bounds.iter().all(|&bound| bound.abs() > 2.0 * peak || is_resolved(bound, 0.01 * finest));
        let squares_fit = finest > 1e-12 && peak.max(eigenvalues.variance().sqrt()) < 1e12;
        if is_resolved(peak, at_peak) && near_bounds && squares_fit { FloatType::F32 } else { FloatType::F64 }
    }

    fn bias(&self, _: &Eigenvalues<'_>) -> Option<Warning> {
        let message =
            "at this sampler.step, kinks and bounds can put the intervals out by over 5%; set it to \"auto\"";
        (self.factor > NOTABLE_FACTOR).then(|| Warning::new("step_bias", message))
    }

    /// A chain disperses itself in its warm-up.
    fn start<'a>(&self, _: &Potential, centre: &'a ArrayD<f64>, _: &mut Rng) -> Start<'a> {
        Start::at_centre(centre)
    }
}

impl Refinement for Rules {
    /// To half of the automatic steps or of the run's, whichever are shorter.
    fn shrink(&self, sampler: &SamplerSettings, _: &[f64]) -> f64 {
        2.0 * sampler.step.of(0).max(1.0)
    }

    fn gain(&self, shrink: f64) -> f64 {
        shrink * shrink
    }

    /// Its steps mix no faster for being too long.
    fn stretch(&self, _: f64) -> u64 {
        2
    }

    fn finer(&self, sampler: &SamplerSettings, shrink: f64, scale: Scale) -> SamplerSettings {
        sampler.shrunk(shrink, scale.planes)
    }

    /// The factor is at most the automatic one. A step alone would imply iPULA.
    fn cure(&self, sampler: &SamplerSettings, _: f64, excess: Excess, _: Scale) -> Vec<(String, String)> {
        let factor =
            (sampler.step.of(0) / excess.median.max(excess.region).sqrt()).clamp(*FACTORS.start(), 1.0);
        vec![
            ("method".to_owned(), sampler.method.key().to_owned()),
            ("step".to_owned(), format!("{factor:.2}")),
        ]
    }
}
