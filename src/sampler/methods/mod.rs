//! The methods. Each file has one method's step, and its `Rules`: its keys, tuning, limits and description.

mod augmentation;
mod descent;
mod envelope;
pub(super) mod fbe;
pub(super) mod grad_sub;
pub(super) mod ipula;
mod keys;
mod kinetic;
pub(super) mod myula;
pub(super) mod prox_sub;
pub(super) mod skrock;
pub(super) mod splitting;

pub(super) use ipula::automatic_lead;
pub use ipula::{IpulaKernel, has_given_step};
pub(super) use keys::{Wishes, tolerance};
pub use kinetic::{Dynamics, KineticKernel};
use ndarray::ArrayD;
use serde::{Deserialize, Serialize};
use splitting::SplitKernel;

use super::finer::{OneStep, Refinement};
use super::{DISPERSION, Eigenvalues, FloatType, Sampler, SamplerSettings, Start, StepInfo};
use crate::config::{AUTO, Form, Key, Request};
use crate::error::Result;
use crate::kind::Listed;
use crate::model::Potential;
use crate::numeric::{Real, Rng, Stream};
use crate::warning::Warning;

macro_rules! methods {
    ($($variant:ident($settings:ident) = $key:literal in $file:ident,)+) => {
        /// The value of `sampler.method`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        pub enum Method {
            $(#[serde(rename = $key)] $variant,)+
        }

        /// A method with its own settings for one plane, which define a Markov kernel.
        #[derive(Clone, Copy)]
        pub enum Kernel {
            $($variant($settings),)+
        }

        $(impl Listed for $file::Rules {})+

        impl Method {
            pub const ALL: [Self; [$($key),+].len()] = [$(Self::$variant),+];
            pub const NAMES: &[Form] = &[AUTO, $(Form::Word($key)),+];

            /// The name that a configuration uses.
            pub fn key(self) -> &'static str {
                [$($key),+][self as usize]
            }

            /// Its kernel for one plane, with every `auto` settled.
            pub fn kernel(self, request: &Request<'_>, eigenvalues: &Eigenvalues<'_>) -> Result<Kernel> {
                match self {
                    $(Self::$variant => $settings::tuned(&$file::Rules, request, eigenvalues).map(Kernel::$variant),)+
                }
            }
        }

        impl Kernel {
            pub fn method(&self) -> Method {
                match self {
                    $(Self::$variant(_) => Method::$variant,)+
                }
            }
        }

        impl SamplerSettings {
            /// One plane's kernel, in a run with so many steps of warm-up.
            pub fn kernel(&self, plane: usize, warmup: u64) -> Kernel {
                match self.method {
                    $(Method::$variant => Kernel::$variant($settings::stored(&$file::Rules, self, plane, warmup)),)+
                }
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

        impl std::ops::Deref for Kernel {
            type Target = dyn KernelRules;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$variant(settings) => settings,)+
                }
            }
        }

        /// The kernel's sampler, at its start.
        pub fn build<T: Real>(potential: &Potential, kernel: Kernel, start: &Start<'_>) -> Box<dyn Sampler<T>> {
            match kernel {
                $(Kernel::$variant(settings) => Box::new($file::$variant::new(potential, settings, start)),)+
            }
        }
    };
}

methods! {
    Ipula(IpulaKernel) = "ipula" in ipula,
    Myula(SplitKernel) = "myula" in myula,
    GradSub(SplitKernel) = "grad-sub" in grad_sub,
    ProxSub(SplitKernel) = "prox-sub" in prox_sub,
    Fbe(SplitKernel) = "fbe" in fbe,
    Skrock(SplitKernel) = "skrock" in skrock,
    Kinetic(KineticKernel) = "kinetic" in kinetic,
}

impl Kernel {
    /// For one chain of a run.
    pub fn of_chain(self, stream: Stream) -> Self {
        match self {
            Self::Kinetic(own) => Self::Kinetic(KineticKernel { stream: Some(stream), ..own }),
            other => other,
        }
    }
}

/// What the set-up, the audit and the report ask of a method. The defaults suit one step for all pixels.
pub trait MethodRules: Listed + Sync {
    /// The name that the literature uses.
    fn title(&self) -> &'static str;
    /// Its name in a sentence, the short citation, and the full one.
    fn source(&self) -> [&'static str; 3];
    /// The keys that it adds to those of all methods. The others pass over them, so that one file serves every method.
    fn keys(&self) -> &'static [Key] {
        &[]
    }

    /// Whether it takes subgradients of the potential's kinks, and so has no envelope and no `γ`.
    fn takes_subgradients(&self) -> bool {
        false
    }

    /// One step for all pixels cannot serve both those that press on a bound and those that are free.
    fn has_one_step(&self) -> bool {
        true
    }

    fn step_in_words(&self, sampler: &SamplerSettings) -> String {
        sampler.step.in_words("step η")
    }

    /// Further sentences for a paper's methods paragraph.
    fn remarks(&self, _: &SamplerSettings, _planes: usize) -> Vec<&'static str> {
        Vec::new()
    }

    fn refinement(&self) -> &'static dyn Refinement {
        &OneStep
    }
}

/// What the set-up asks of a method's settings.
pub trait KernelRules {
    /// Writes them into one plane's table.
    fn store(&self, table: &mut SamplerSettings);
    /// The steps in which a chain forgets its start.
    fn warmup(&self, eigenvalues: &Eigenvalues<'_>) -> u64;
    /// The steps between stored draws.
    fn thin(&self, eigenvalues: &Eigenvalues<'_>) -> u64;
    /// The type that serves a chain near these points: its centre, and any given start.
    fn float_type(&self, eigenvalues: &Eigenvalues<'_>, points: &[&ArrayD<f64>]) -> FloatType;
    /// The bias that can be foreseen. R-hat does not see it.
    fn bias(&self, eigenvalues: &Eigenvalues<'_>) -> Option<Warning>;
    /// The `γ` of the envelope by which its state is wider than the posterior.
    fn start_gamma(&self) -> f64 {
        0.0
    }

    /// Where a chain starts, so that R-hat can tell whether the chains have met.
    fn start<'a>(&self, potential: &Potential, centre: &'a ArrayD<f64>, rng: &mut Rng) -> Start<'a> {
        Start::dispersed(DISPERSION, potential, self.start_gamma(), centre, rng)
    }
}
