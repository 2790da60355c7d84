//! The inexact proximal unadjusted Langevin algorithm: Algorithm 1 of Ghaderi et al.

use ndarray::ArrayD;

use super::{Kernel, Record, Sampler, StepInfo};
use crate::model::Potential;
use crate::numeric::{Noise, Real, fuse, narrow};
use crate::prox::Admm;

pub struct Ipula<T: Real> {
    kernel: Kernel,
    prox: Admm<T>,
    x: Vec<T>,
    /// Holds the noise, and then the move that was made with it.
    moved: Vec<T>,
}

impl<T: Real> Ipula<T> {
    pub fn new(potential: &Potential, kernel: Kernel, start: &ArrayD<f64>) -> Self {
        let x = narrow(start);
        let mut prox = Admm::new(potential, kernel.gamma, kernel.max_inner);
        prox.start_from(&x);
        Self { kernel, prox, moved: vec![T::ZERO; x.len()], x }
    }
}

impl<T: Real> Sampler<T> for Ipula<T> {
    /// `x ← x + (η/γ)(y − x) + √(2η) Z`, where `y ≈ prox_γU(x)`.
    fn step(&mut self, index: u64, noise: &mut Noise) -> StepInfo {
        let Kernel { gamma, eta, record, tolerance, damped_steps, .. } = self.kernel;
        let eta = if index < damped_steps { eta.min(gamma) } else { eta };

        let solved = self.prox.solve(&self.x, tolerance.at(index, self.x.len(), gamma, eta));
        noise.fill(&mut self.moved);
        let (pull, spread) = (T::of(eta / gamma), T::of((2.0 * eta).sqrt()));
        fuse([self.prox.point()], [&mut self.x, &mut self.moved], move |[y], [x, moved]| {
            *moved = pull * (y - *x) + spread * *moved;
            *x = *x + *moved;
            []
        });
        self.prox.anticipate(&self.moved);

        StepInfo {
            potential: match record {
                Record::Prox => solved.potential,
                Record::State => {
                    self.moved.copy_from_slice(&self.x);
                    self.prox.potential(&mut self.moved)
                }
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
            Record::State => &self.x,
        }
    }

    fn state(&mut self) -> Vec<&mut [T]> {
        [&mut self.x[..]].into_iter().chain(self.prox.state()).collect()
    }
}
