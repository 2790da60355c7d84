//! The noise level and the TV weight of an image seen through any operator, from measurements that are held out.
//!
//! A tenth of the measurements is set aside. The rest are fitted under ever weaker TV, until the fit stops getting
//! better at predicting that tenth. That image is about as rough as the scene, so it gives the weight: the pixels
//! that the scene fills, over its total variation. Empty background, which rules a marginal likelihood, has no say.
//!
//! Where a fit takes up the share `h` of a measurement's freedom, its residual has the variance `σ²(1 − h)`, and that
//! of a held-out one `σ²/(1 − h)`. So `σ` is the geometric mean of their sizes. It includes what the model cannot fit.

use super::Estimates;
use crate::config::Request;
use crate::interrupt;
use crate::model::Bounds;
use crate::model::term::{AnyOperator, Operator};
use crate::numeric::{Rng, dot, norm};

/// The standard normal's quantile with a tenth above it.
const HELD_ABOVE: f64 = 1.2816;
const FEWEST_HELD: usize = 8;
/// The first penalty, over the force that a residual as large as the data's contrast puts on a pixel.
const FIRST_PENALTY: f64 = 0.5;
/// Each penalty is so many times weaker than the last.
const WEAKENING: f64 = 2.5;
const MOST_PENALTIES: usize = 14;
/// A weaker penalty is better if it predicts with less than this share of the error.
const GAIN: f64 = 0.97;
const ITERATIONS: usize = 40;
const DUAL_ITERATIONS: usize = 3;
const POWER_ITERATIONS: usize = 8;
/// Data with no noise are given this share of their size, since a chain could not move otherwise.
const LEAST_NOISE: f64 = 1e-4;

pub struct Fit {
    /// The noise's sd, as a multiple of the levels that were given.
    pub sigma: f64,
    pub tv: f64,
    /// The measurements less the image's prediction, over their levels. NaN where there are none.
    pub residual: Vec<f64>,
}

impl Fit {
    pub fn estimates(&self) -> Estimates {
        Estimates { sigma: Some(self.sigma), tv: Some(self.tv), ..Estimates::default() }
    }
}

/// Why [`fit`] has no result.
pub const FAILURE: &str = "the measurements are too few, or show no contrast";

/// `observed` is NaN where nothing was measured, and `levels` is the sd of each value up to a common factor.
/// `lower` is the bound that holds unless the request has one of its own.
pub fn fit(
    request: &Request<'_>,
    operator: AnyOperator,
    shape: &[usize],
    observed: &[f64],
    levels: Option<&[f64]>,
    lower: Option<f64>,
) -> Option<Fit> {
    let lower = if request.has("prior.lower") { request.get("prior.lower") } else { lower };
    let upper = request.get("prior.upper").unwrap_or(f64::INFINITY);
    let bounds = Bounds { lower: lower.unwrap_or(f64::NEG_INFINITY), upper };
    fit_within(operator, shape, observed, levels.unwrap_or(&vec![1.0; observed.len()]), bounds)
}

fn fit_within(
    operator: AnyOperator,
    shape: &[usize],
    observed: &[f64],
    levels: &[f64],
    bounds: Bounds,
) -> Option<Fit> {
    let mut normals = vec![0.0; observed.len()];
    Rng::reserved(0).fill(&mut normals);
    let measured = (0..observed.len()).filter(|&at| !observed[at].is_nan());
    let (held, kept): (Vec<usize>, Vec<usize>) = measured.partition(|&at| normals[at] > HELD_ABOVE);
    if held.len() < FEWEST_HELD {
        return None;
    }
    let (mut weights, mut target) = (vec![0.0; observed.len()], vec![0.0; observed.len()]);
    kept.iter().for_each(|&at| (weights[at], target[at]) = (levels[at].powi(-2), observed[at]));
    let size = |values: &[f64], among: &[usize]| {
        (among.iter().map(|&at| values[at].powi(2)).sum::<f64>() / among.len() as f64).sqrt()
    };
    let mut solver = Solver::new(operator, shape, weights, target, bounds);
    let standardised = |predicted: Vec<f64>| -> Vec<f64> {
        predicted.iter().zip(observed).zip(levels).map(|((fit, y), level)| (y - fit) / level).collect()
    };
    let least_sigma = LEAST_NOISE * size(&standardised(vec![0.0; observed.len()]), &kept);
    let contrast = size(&standardised(solver.operator.of(&solver.image)), &kept);
    let mut penalty = Some(FIRST_PENALTY * contrast * solver.column).filter(|penalty| penalty.is_normal())?;

    let mut best: Option<(f64, f64, Fit)> = None;
    for _ in 0..MOST_PENALTIES {
        solver.descend(penalty);
        let residual = standardised(solver.operator.of(&solver.image));
        let (error, variation) = (size(&residual, &held), total_variation(&solver.image, shape));
        // While the penalty keeps the image flat, the error stays as it is.
        if best
            .as_ref()
            .is_some_and(|best| error > GAIN * best.0 && (error > best.0 || variation < 2.0 * best.1))
        {
            break;
        }
        let filled =
            solver.image.iter().map(|x| x.abs()).sum::<f64>().powi(2) / dot(&solver.image, &solver.image);
        let sigma = (error * size(&residual, &kept)).sqrt().max(least_sigma);
        best = Some((error, variation, Fit { sigma, tv: filled / variation, residual }));
        penalty /= WEAKENING;
    }
    best.map(|best| best.2)
        .filter(|fit| [fit.sigma, fit.tv].iter().all(|value| (1e-30..1e30).contains(value)))
}

/// For each axis: the values in a block that differ only along it and later axes, and those between neighbours.
fn blocks(shape: &[usize]) -> impl Iterator<Item = (usize, usize)> {
    (0..shape.len()).map(|axis| (shape[axis..].iter().product(), shape[axis + 1..].iter().product()))
}

fn total_variation(image: &[f64], shape: &[usize]) -> f64 {
    let along = |(block, stride): (usize, usize)| {
        image
            .chunks_exact(block)
            .flat_map(move |x| x.iter().zip(&x[stride..]))
            .map(|(a, b)| (a - b).abs())
            .sum::<f64>()
    };
    blocks(shape).map(along).sum()
}

/// Minimises `Σ weight·(Hx − target)²/2 + penalty·TV(x)` within bounds, roughly, by FISTA.
struct Solver<'a> {
    operator: AnyOperator,
    shape: &'a [usize],
    weights: Vec<f64>,
    target: Vec<f64>,
    bounds: Bounds,
    /// At least the largest eigenvalue of the data term's Hessian.
    curvature: f64,
    /// The root mean square norm of a weighted column.
    column: f64,
    image: Vec<f64>,
    /// For each axis, TV's subgradient on each edge. It carries over from one proximal step to the next.
    duals: Vec<Vec<f64>>,
}

impl<'a> Solver<'a> {
    /// Starts from the best constant image.
    fn new(
        mut operator: AnyOperator,
        shape: &'a [usize],
        weights: Vec<f64>,
        target: Vec<f64>,
        bounds: Bounds,
    ) -> Self {
        let (pixels, mut probe) = (operator.input_len(), vec![0.0; weights.len()]);
        let weighted = |values: &[f64]| values.iter().zip(&weights).map(|(v, w)| v * w).collect::<Vec<_>>();
        Rng::reserved(1).fill(&mut probe);
        probe.iter_mut().zip(&weights).for_each(|(z, weight)| *z *= weight.sqrt());
        let mut vector = operator.adjoint_of(&probe);
        let column = norm(&vector) / (pixels as f64).sqrt();
        // With no negative weights the leading eigenvector is near a constant. The probe serves other operators.
        vector.iter_mut().for_each(|value| *value += column);
        for _ in 0..POWER_ITERATIONS {
            let size = norm(&vector);
            vector.iter_mut().for_each(|value| *value /= size);
            let seen = weighted(&operator.of(&vector));
            vector = operator.adjoint_of(&seen);
        }
        let flat = operator.of(&vec![1.0; pixels]);
        let level = dot(&weighted(&flat), &target) / dot(&weighted(&flat), &flat).max(f64::MIN_POSITIVE);
        let image = vec![level.max(bounds.lower).min(bounds.upper); pixels];
        let (curvature, duals) = (1.2 * norm(&vector), vec![vec![0.0; pixels]; shape.len()]);
        Self { operator, shape, weights, target, bounds, curvature, column, image, duals }
    }

    fn descend(&mut self, penalty: f64) {
        let (mut ahead, mut next) = (self.image.clone(), self.image.clone());
        let (mut residual, mut gradient) = (self.target.clone(), self.image.clone());
        for iteration in 0..ITERATIONS {
            interrupt::poll();
            self.operator.forward(&ahead, &mut residual);
            residual
                .iter_mut()
                .zip(&self.target)
                .zip(&self.weights)
                .for_each(|((r, y), w)| *r = (*r - y) * w);
            self.operator.adjoint(&residual, &mut gradient);
            ahead.iter_mut().zip(&gradient).for_each(|(x, slope)| *x -= slope / self.curvature);
            self.denoise(&ahead, penalty / self.curvature, &mut next);
            let momentum = iteration as f64 / (iteration + 3) as f64;
            for ((ahead, next), last) in ahead.iter_mut().zip(&next).zip(&self.image) {
                *ahead = next + momentum * (next - last);
            }
            std::mem::swap(&mut self.image, &mut next);
        }
    }

    /// A few steps of projected gradient on the dual of `‖x − noisy‖²/2 + strength·TV(x)`.
    fn denoise(&mut self, noisy: &[f64], strength: f64, out: &mut [f64]) {
        // The squared norm of the differences is 4 an axis, and steps up to twice its inverse are stable.
        let step = 0.48 / (self.shape.len() as f64 * strength);
        for iteration in 0..=DUAL_ITERATIONS {
            out.copy_from_slice(noisy);
            for ((block, stride), dual) in blocks(self.shape).zip(&self.duals) {
                for (x, dual) in out.chunks_exact_mut(block).zip(dual.chunks_exact(block)) {
                    x.iter_mut().zip(dual).for_each(|(x, dual)| *x -= strength * dual);
                    x[stride..].iter_mut().zip(dual).for_each(|(x, dual)| *x += strength * dual);
                }
            }
            out.iter_mut().for_each(|x| *x = x.max(self.bounds.lower).min(self.bounds.upper));
            if iteration == DUAL_ITERATIONS {
                return;
            }
            for ((block, stride), dual) in blocks(self.shape).zip(&mut self.duals) {
                for (x, dual) in out.chunks_exact(block).zip(dual.chunks_exact_mut(block)) {
                    for ((dual, here), next) in dual.iter_mut().zip(x).zip(&x[stride..]) {
                        *dual = (*dual + step * (here - next)).clamp(-1.0, 1.0);
                    }
                }
            }
        }
    }
}
