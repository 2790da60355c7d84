//! Grad-sub, of Habring, Holler and Pock (2024): a subgradient step on `G`, then a gradient step on `F`.

use super::descent::{CITATION, Descent, REFERENCE, STEP_AT_KINKS, refuse_bounds};
use super::envelope::euler_step;
use super::splitting::accurate_step;
use super::{Autoregression, Eigenvalues, Kernel, MethodRules, Refusal, Sampler, Start, StepInfo, Wishes};
use crate::model::Potential;
use crate::numeric::{Real, Rng};
use crate::prox::lipschitz;

pub struct GradSub<T: Real>(Descent<T>);

impl<T: Real> GradSub<T> {
    pub fn new(potential: &Potential, kernel: Kernel, start: &Start<'_>) -> Self {
        Self(Descent::new(potential, kernel.eta, start))
    }
}

impl<T: Real> Sampler<T> for GradSub<T> {
    /// `v = x − ηKᵀp` is the draw, and `x ← v − η∇F(v) + √(2η) Z`.
    fn step(&mut self, _: u64, rng: &mut Rng) -> StepInfo {
        let info = self.0.along_subgradient(rng);
        euler_step(&mut self.0.x, &self.0.gradient, &self.0.normals, self.0.eta);
        info
    }

    fn draw(&self) -> &[T] {
        &self.0.v
    }

    fn state(&mut self) -> Vec<&mut [T]> {
        vec![&mut self.0.x]
    }
}

pub struct Rules;

impl MethodRules for Rules {
    fn title(&self) -> &'static str {
        "Grad-sub"
    }

    fn source(&self) -> [&'static str; 3] {
        ["the Grad-sub Langevin algorithm", CITATION, REFERENCE]
    }

    fn takes_subgradients(&self) -> bool {
        true
    }

    fn refusal(&self, _: &Kernel, potential: &Potential) -> Option<Refusal> {
        refuse_bounds(self.title(), potential)
    }

    fn with_steps(&self, eigenvalues: &Eigenvalues<'_>, base: Kernel, wishes: Wishes) -> Kernel {
        let longest =
            (STEP_AT_KINKS * eigenvalues.longest_at_kinks()).min(lipschitz(eigenvalues.potential).recip());
        accurate_step(eigenvalues, wishes.eta, longest.min(eigenvalues.variance()), |eta| Kernel {
            gamma: eta,
            eta,
            ..base
        })
    }

    fn stability_limit(&self, _: &Kernel, potential: &Potential) -> (f64, String, Option<&'static str>) {
        (2.0 / lipschitz(potential), "2/L".to_owned(), None)
    }

    fn length_at_kinks(&self, kernel: &Kernel) -> (&'static str, f64) {
        ("η", kernel.eta / STEP_AT_KINKS)
    }

    fn autoregression(&self, kernel: &Kernel, a: f64) -> Autoregression {
        Autoregression::capped_euler(kernel.eta, a)
    }
}
