//! `∇U`, with a subgradient at kinks. The bounds are left to the step.

use ndarray::ArrayD;

use super::counts::{BlurredCounts, GeneralCounts};
use crate::model::operators::blur_of;
use crate::model::term::Term;
use crate::model::{Likelihood, Potential};
use crate::numeric::{Real, Variation, fuse, signed, spectrum};
use crate::prox::{Probed, Smooth};

/// A general function offers only its prox. Over a step this short, in its own units, that gives a gradient which is
/// rounded off only within a thousandth of a kink's width. A function that works in single precision still resolves it.
const PROBE: f64 = 1e-3;

pub struct Force<T: Real> {
    data: Data<T>,
    /// Any other likelihood, and a user's terms.
    extra_terms: Vec<Probed>,
    prior_terms: Vec<Probed>,
    variation: Option<Variation<T>>,
    /// `l1`, and `l2` unless the data have it. They act on so many first pixels.
    pointwise: Option<([T; 2], usize)>,
    /// Whether the Hessian of [`Force::of_data`] is known to have no negative entries that matter.
    pub is_non_negative: bool,
}

/// The likelihoods that have loops of their own.
enum Data<T: Real> {
    /// It includes `l2`.
    Gaussian(Smooth<T>),
    BlurredCounts(BlurredCounts<T>),
    GeneralCounts(GeneralCounts),
    Other,
}

impl<T: Real> Force<T> {
    /// The prior acts on the first `held` pixels, but for padding, which must be 0.
    pub fn new(potential: &Potential, centre: &ArrayD<f64>, held: usize) -> Self {
        let (prior, domain) = (&potential.prior, &potential.domain);
        let mut extra_terms = potential.user_terms.clone();
        let (data, is_non_negative) = match &potential.likelihood {
            Likelihood::NonGaussian(Term { counts: Some(counts), linear, .. }) => {
                match blur_of(&linear.operator) {
                    Some(blur) => (Data::BlurredCounts(BlurredCounts::new(counts, blur, centre)), true),
                    None => (Data::GeneralCounts(GeneralCounts::new(counts, &linear.operator)), true),
                }
            }
            Likelihood::NonGaussian(term) => {
                extra_terms.push(term.clone());
                (Data::Other, false)
            }
            Likelihood::Absent => (Data::Other, true),
            gaussian => {
                let psf = gaussian
                    .convolved()
                    .map(|data| spectrum::inverse(data.blur.transfer().clone(), &domain.grid));
                let is_non_negative = psf.is_some_and(|psf| psf.abs().sum() < 1.01 * psf.sum());
                (Data::Gaussian(Smooth::new(potential, centre)), is_non_negative)
            }
        };
        let l2 = if let Data::Gaussian(_) = data { 0.0 } else { prior.l2 };
        let weights: Vec<f64> = prior.axis_weights.iter().map(|share| share * prior.tv).collect();
        let support = (!domain.periodic).then_some(&domain.support[..]);
        Self {
            data,
            is_non_negative: is_non_negative && extra_terms.is_empty(),
            extra_terms: extra_terms.into_iter().map(|term| Probed::new(term, PROBE)).collect(),
            prior_terms: prior.all_terms(domain).into_iter().map(|term| Probed::new(term, PROBE)).collect(),
            variation: (prior.anisotropic_tv() > 0.0)
                .then(|| Variation::new(&domain.grid, &weights, support)),
            pointwise: (prior.l1 + l2 > 0.0).then_some(([prior.l1, l2].map(T::of), held)),
        }
    }

    /// Writes `∇U(x)`, and returns `U(x)`.
    pub fn gradient(&mut self, x: &[T], gradient: &mut [T]) -> f64 {
        let mut value = self.of_data(x, gradient);
        for term in &mut self.prior_terms {
            value += term.add_gradient(x, gradient);
        }
        if let Some(variation) = &self.variation {
            value += variation.add_subgradient(x, gradient);
        }
        if let Some(([l1, l2], held)) = self.pointwise {
            value += fuse([&x[..held]], [&mut gradient[..held]], move |[x], [sum]| {
                *sum = *sum + (signed(l1, x) + l2 * x);
                [(signed(l1, x) + T::of(0.5) * l2 * x) * x]
            })[0];
        }
        value
    }

    /// The same for the likelihood and a user's terms alone. Only they can make a step unstable: the priors' forces
    /// are bounded, or act on one pixel each.
    pub fn of_data(&mut self, x: &[T], gradient: &mut [T]) -> f64 {
        let value = match &mut self.data {
            Data::Gaussian(smooth) => smooth.gradient(x, gradient),
            Data::BlurredCounts(counts) => counts.gradient(x, gradient),
            Data::GeneralCounts(counts) => counts.gradient(x, gradient),
            Data::Other => {
                gradient.fill(T::ZERO);
                0.0
            }
        };
        self.extra_terms.iter_mut().fold(value, |value, term| value + term.add_gradient(x, gradient))
    }

    /// The share of a step over which a difference of [`Force::of_data`] stands for its Hessian. The curvature of
    /// counts changes within a step, and that of a kink shows only across a whole one.
    pub fn secant(&self) -> f64 {
        if self.extra_terms.is_empty() { 0.25 } else { 1.0 }
    }
}
