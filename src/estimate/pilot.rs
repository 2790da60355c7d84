//! Short chains that the set-up runs to see what a posterior is like. Their kernels are all built here.

use ndarray::ArrayD;

use crate::interrupt;
use crate::model::Potential;
use crate::model::learned::Fit;
use crate::numeric::{Real, Rng};
use crate::sampler::{Eigenvalues, FloatType, IpulaKernel, Kernel, KineticKernel, Start, build};

/// A kind of chain. Give it a random stream from `Rng::reserved`, so that no estimate depends on the run's seed.
#[derive(Clone, Copy)]
pub struct Pilot {
    kernel: Kernel,
    pub float: FloatType,
}

impl Pilot {
    /// iPULA with the step `gamma`, for draws about as large as `centre`.
    pub fn proximal(eigenvalues: &Eigenvalues<'_>, gamma: f64, centre: &ArrayD<f64>) -> Self {
        let kernel = Kernel::Ipula(IpulaKernel::automatic(gamma));
        Self { kernel, float: kernel.float_type(eigenvalues, &[centre]) }
    }

    /// The same for a step that may be far too long: the first steps are damped, and the prox is cut short.
    pub fn cautious(mut self, damped_steps: u64, max_inner: u32) -> Self {
        if let Kernel::Ipula(kernel) = &mut self.kernel {
            (kernel.damped_steps, kernel.max_inner) = (damped_steps, max_inner);
        }
        self
    }

    /// The kinetic method, which finds each pixel's step within `warmup` steps.
    pub fn kinetic(eigenvalues: &Eigenvalues<'_>, warmup: u64, centre: &ArrayD<f64>) -> Self {
        let kernel = Kernel::Kinetic(KineticKernel::plain(warmup));
        Self { kernel, float: kernel.float_type(eigenvalues, &[centre]) }
    }

    /// Runs a chain from each start, in step with each other. `look` sees their draws after each step that is wanted,
    /// with its number. The last draws are returned.
    pub fn run<const N: usize>(
        self,
        potential: &Potential,
        starts: [Start<'_>; N],
        steps: u64,
        rng: &mut Rng,
        is_wanted: impl Fn(u64) -> bool,
        mut look: impl FnMut(u64, &[ArrayD<f64>; N]),
    ) -> [ArrayD<f64>; N] {
        self.steer(potential, starts, steps, rng, is_wanted, |index, draws| {
            look(index, draws);
            None
        })
    }

    /// The same, where `look` may change the learned prior's scale and smoothness for the steps that follow.
    pub fn steer<const N: usize>(
        self,
        potential: &Potential,
        starts: [Start<'_>; N],
        steps: u64,
        rng: &mut Rng,
        is_wanted: impl Fn(u64) -> bool,
        mut look: impl FnMut(u64, &[ArrayD<f64>; N]) -> Option<Fit>,
    ) -> [ArrayD<f64>; N] {
        fn advancing<T: Real>(potential: &Potential, kernel: Kernel, start: &Start<'_>) -> Advance {
            let mut chain = build::<T>(potential, kernel, start);
            Box::new(move |index, rng, fit, draw| {
                fit.into_iter().for_each(|fit| chain.refit(fit));
                chain.step(index, rng);
                draw.into_iter().flatten().zip(chain.draw()).for_each(|(wide, value)| *wide = value.wide());
            })
        }
        let advancing = if self.float == FloatType::F32 { advancing::<f32> } else { advancing::<f64> };
        let mut chains = starts.each_ref().map(|start| advancing(potential, self.kernel, start));
        let mut draws = starts.map(|start| start.state.as_standard_layout().into_owned());
        let mut fit = None;
        for index in 0..steps {
            interrupt::poll();
            let is_needed = is_wanted(index) || index + 1 == steps;
            for (advance, draw) in chains.iter_mut().zip(&mut draws) {
                advance(index, rng, fit, draw.as_slice_mut().filter(|_| is_needed));
            }
            fit = is_wanted(index).then(|| look(index, &draws)).flatten();
        }
        draws
    }
}

/// Takes a chain's step of this number after any change of its prior, and copies its draw if there is a place for it.
type Advance = Box<dyn FnMut(u64, &mut Rng, Option<Fit>, Option<&mut [f64]>)>;
