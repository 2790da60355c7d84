//! The methods. Each file has one method's step, and its `Rules`: its keys, tuning, limits and description.

mod augmentation;
mod descent;
mod envelope;
mod fbe;
mod grad_sub;
mod ipula;
mod keys;
mod kinetic;
mod momentum;
mod myula;
mod prox_sub;
mod skrock;
mod splitting;

pub use ipula::{Ipula, has_given_step};
pub use keys::Wishes;
use serde::{Deserialize, Serialize};

use super::{Eigenvalues, FloatType, Sampler, Start, StepInfo};
use crate::config::{AUTO, Form, Key, Request};
use crate::error::Result;
use crate::kind::Listed;
use crate::model::Potential;
use crate::numeric::Real;
use crate::prox::{Solver, Tolerance};
use crate::warning::Warning;

macro_rules! methods {
    ($($variant:ident = $key:literal in $file:ident,)+) => {
        /// The value of `sampler.method`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum Method {
            $(#[serde(rename = $key)] $variant,)+
        }

        $(impl Listed for $file::Rules {})+

        impl Method {
            pub const ALL: [Self; [$($key),+].len()] = [$(Self::$variant),+];
            pub const NAMES: &[Form] = &[AUTO, $(Form::Word($key)),+];

            /// The name that a configuration uses.
            pub fn key(self) -> &'static str {
                [$($key),+][self as usize]
            }
        }

        impl std::ops::Deref for Method {
            type Target = dyn MethodRules;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$variant => &$file::Rules,)+
                }
            }
        }

        /// The kernel's sampler, at its start.
        pub fn build<T: Real>(potential: &Potential, kernel: Kernel, start: &Start<'_>) -> Box<dyn Sampler<T>> {
            match kernel.method {
                $(Method::$variant => Box::new($file::$variant::new(potential, kernel, start)),)+
            }
        }
    };
}

methods! {
    Ipula = "ipula" in ipula,
    Myula = "myula" in myula,
    GradSub = "grad-sub" in grad_sub,
    ProxSub = "prox-sub" in prox_sub,
    Fbe = "fbe" in fbe,
    Skrock = "skrock" in skrock,
    Kinetic = "kinetic" in kinetic,
}

/// All that the set-up and the report need to know of a method.
pub trait MethodRules: Listed + Sync {
    /// The name that the literature uses.
    fn title(&self) -> &'static str;
    /// Its name in a sentence, the short citation, and the full one.
    fn source(&self) -> [&'static str; 3];
    /// The keys that it adds to those of all methods. The others pass over them, so that one file serves every method.
    fn keys(&self) -> &'static [Key] {
        &[]
    }

    /// Further sentences for a paper's methods paragraph.
    fn remarks(&self, _: &[Kernel]) -> Vec<&'static str> {
        Vec::new()
    }

    /// Whether it takes subgradients of the potential's kinks, and so has no envelope and no `γ`.
    fn takes_subgradients(&self) -> bool {
        false
    }

    /// Sets all of the kernel but its steps. Without `eigenvalues`, it only finds mistakes in the keys.
    fn configure(&self, _: &Request<'_>, _: Option<&Eigenvalues<'_>>, base: Kernel) -> Result<Kernel> {
        Ok(base)
    }

    /// `base` with its `γ`, `η` and stages.
    fn with_steps(&self, eigenvalues: &Eigenvalues<'_>, base: Kernel, wishes: Wishes) -> Kernel;
    /// All that rules it out for a model, but for a step that is too long.
    fn refusal(&self, _: &Kernel, _: &Potential) -> Option<Refusal> {
        None
    }

    /// The longest `η` that is stable with the kernel's other settings, its formula, and what else would allow more.
    fn stability_limit(&self, kernel: &Kernel, potential: &Potential) -> (f64, String, Option<&'static str>);
    /// Which of `γ` and `η` biases it at kinks, and the `γ` at which iPULA would be as biased.
    fn length_at_kinks(&self, kernel: &Kernel) -> (&'static str, f64);
    /// Its draws along an eigenvector of the smooth part, whose precision is `a`.
    fn autoregression(&self, kernel: &Kernel, a: f64) -> Autoregression;
    /// The `γ` of the envelope by which its state is wider than the posterior.
    fn start_gamma(&self, _: &Kernel) -> f64 {
        0.0
    }

    fn self_tuning(&self) -> Option<&dyn SelfTuning> {
        None
    }
}

/// A method whose chains disperse themselves, and find a step for each pixel in their warm-up. These rules take the
/// place of those for one step. Its `η` is a factor on all the steps, and its bias grows as the square of that.
pub trait SelfTuning {
    fn warmup(&self, kernel: &Kernel) -> u64;
    fn thin(&self, kernel: &Kernel) -> u64;
    /// `peak` is the largest magnitude of the centre and the start.
    fn float_type(&self, eigenvalues: &Eigenvalues<'_>, kernel: &Kernel, peak: f64) -> FloatType;
    fn bias(&self, kernel: &Kernel) -> Option<Warning>;
    fn steps_in_words(&self, kernel: &Kernel) -> String;
}

/// The lag-one correlation and the variance of a series of draws.
pub struct Autoregression {
    pub correlation: f64,
    pub variance: f64,
}

impl Autoregression {
    /// Of Euler's method on a precision `b`, written without the cancellation in `1 − correlation²`.
    fn euler(eta: f64, b: f64) -> Self {
        Self { correlation: 1.0 - eta * b, variance: 1.0 / (b * (1.0 - eta * b / 2.0)) }
    }

    /// The Gaussian approximation counts TV as curvature, which can exceed what the step is stable for.
    fn capped_euler(eta: f64, a: f64) -> Self {
        Self::euler(eta, a.min(1.9 / eta))
    }
}

/// Why a kernel cannot sample a potential: the key to change, the cause and the remedy.
pub struct Refusal(pub &'static str, pub String, pub &'static str);

/// Which point of a step is the draw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Record {
    /// `y_k`, which at `η = 2γ` has the right variance on every Gaussian.
    Prox,
    /// `x_k`, as in the paper.
    State,
}

/// The numbers that define a Markov kernel.
#[derive(Clone, Copy, Debug)]
pub struct Kernel {
    pub method: Method,
    /// A method that has no envelope has `η` here.
    pub gamma: f64,
    pub eta: f64,
    /// The gradients in a step of SK-ROCK, and 1 for any other method.
    pub stages: u32,
    /// The share of its velocity that iPULA keeps, and 0 for any other method.
    pub momentum: f64,
    pub record: Record,
    pub solver: Solver,
    pub tolerance: Tolerance,
    pub max_inner: u32,
    /// So many first steps have `η ≤ γ`. At `η = 2γ` a stiff direction only flips its sign, and would keep the
    /// memory of a far start for long.
    pub damped_steps: u64,
    /// The run's, within which a method may tune itself.
    pub warmup: u64,
}

impl Kernel {
    pub const DEFAULT_MAX_INNER: u32 = 200;

    /// The default kernel at this `γ`.
    pub fn automatic(gamma: f64) -> Self {
        let tolerance = Tolerance::Scaled { c: Tolerance::DEFAULT_SCALE };
        Self {
            method: Method::Ipula,
            stages: 1,
            momentum: 0.0,
            gamma,
            eta: 2.0 * gamma,
            record: Record::Prox,
            solver: Solver::Admm,
            tolerance,
            max_inner: Self::DEFAULT_MAX_INNER,
            damped_steps: 0,
            warmup: 0,
        }
    }

    pub fn autoregression(&self, a: f64) -> Autoregression {
        self.method.autoregression(self, a)
    }

    /// The ratio of a pixel's sampled sd to its true one, from the closed forms for a Gaussian.
    pub fn sd_ratio(&self, eigenvalues: &Eigenvalues<'_>) -> f64 {
        (eigenvalues.mean(|a| self.autoregression(a).variance) / eigenvalues.variance()).sqrt()
    }
}
