//! The noise's sd and TV's weight where the request leaves them open: first guesses, and the pilot that refines them.

use std::ops::Range;

use ndarray::{Array1, ArrayD, ArrayViewD, Axis, Slice};

use super::calibration::{Unknown, calibrate};
use super::levels::quantum;
use super::noise_level::{self, Colour};
use super::windows::{lattice, part};
use crate::model::{Domain, Likelihood, NoiseLevel, Potential, Prior, on_grid};
use crate::numeric::{MEDIAN_SIZE, median};

/// Beyond these the pilot's squares overflow.
const SCALES: Range<f64> = 1e-30..1e30;
/// Data that show no noise are given this share of their roughness, since a chain could not move otherwise.
/// The second holds where white noise was seen.
const LEAST_NOISE: [f64; 2] = [1e-3, 1e-6];

/// A plane's values. `None` is to be estimated.
#[derive(Clone, Copy)]
pub struct Given<'a> {
    pub noise: Option<NoiseLevel<'a>>,
    pub tv: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Found {
    /// `None` with a noise map.
    pub sigma: Option<f64>,
    pub tv: f64,
    pub colour: Option<Colour>,
}

/// The likelihood of a window with its domain and its `σ`, under a blur that one PSF only resembles.
pub type Exact<'a> = dyn Fn(&[Slice], &Domain, f64) -> Likelihood + 'a;

/// Under a blur, from a patch of about `budget` pixels. `None` for a plane with no contrast.
pub fn of_image(
    whole: &ArrayD<f64>,
    domain: &Domain,
    (psf, exact): (Option<&ArrayD<f64>>, Option<&Exact<'_>>),
    prior: Prior,
    given: Given<'_>,
    budget: usize,
) -> Option<Found> {
    let window = choose_patch(whole, psf, budget);
    let observed = part(whole, &window).to_owned();
    let domain =
        if observed.shape() == domain.frame { domain.clone() } else { Domain::open(observed.shape(), psf) };
    let roughness = Some(roughness(observed.view())).filter(|roughness| SCALES.contains(roughness))?;
    let seen = given.noise.is_none().then(|| noise_level::estimate(&observed, psf)).flatten();
    // Data that were rounded have at least the noise of their rounding.
    let is_white = seen.as_ref().is_some_and(|found| found.is_white);
    let least_sigma =
        (quantum(&observed) / 12_f64.sqrt()).max(LEAST_NOISE[usize::from(is_white)] * roughness);
    let guess = || seen.as_ref().map_or_else(|| finest_noise(&observed), |found| found.sigma);
    let map;
    let (noise, sigma) = match given.noise.unwrap_or_else(|| NoiseLevel::Uniform(guess().max(least_sigma))) {
        NoiseLevel::Uniform(sigma) => (NoiseLevel::Uniform(sigma), Some(sigma)),
        NoiseLevel::Map(whole) => {
            map = part(whole, &window).to_owned();
            (NoiseLevel::Map(&map), None)
        }
    };
    let tv = given.tv.unwrap_or(1.0 / (observed.ndim() as f64 * roughness));
    let mut potential = Potential::deblurring(domain, &observed, psf, noise, Prior { tv, ..prior });
    // The pilot finds σ only where the image is too small or too broken for blocks, and a prior restrains the fit.
    let finds_sigma = given.noise.is_none() && seen.is_none() && (tv > 0.0 || potential.prior.l2 > 0.0);
    // The pilot can change `σ` only under a convolution.
    if let Some(exact) = exact.filter(|_| !finds_sigma && given.tv.is_none()) {
        potential.likelihood = exact(&window, &potential.domain, sigma.unwrap_or(1.0));
    }
    let unknown = Unknown { sigma: finds_sigma.then_some(least_sigma), tv: given.tv.is_none() };
    let found = (finds_sigma || unknown.tv).then(|| calibrate(potential, unknown));
    let (sigma, tv) =
        found.map_or((sigma, tv), |(found, tv)| (if finds_sigma { Some(found) } else { sigma }, tv));
    Some(Found { sigma, tv, colour: seen.and_then(|found| found.colour) })
}

/// TV's weight under any other operator. `None` where the data show no contrast, or do not fix the image's mean.
pub fn through_operator(mut potential: Potential) -> Option<f64> {
    let data = potential.likelihood.least_squares()?;
    let back = data.gradient(&vec![0.0; potential.pixels()]);
    let back = on_grid(potential.shape(), back) / data.largest();
    potential.prior.tv = 1.0 / (potential.prior.dimensions() * roughness(back.view()));
    let is_sound = SCALES.contains(&potential.prior.tv) && potential.check_proper().is_ok();
    is_sound.then(|| calibrate(potential, Unknown { sigma: None, tv: true }).1)
}

fn difference(values: ArrayViewD<'_, f64>, axis: usize) -> ArrayD<f64> {
    &values.slice_axis(Axis(axis), Slice::from(1..)) - &values.slice_axis(Axis(axis), Slice::from(..-1))
}

/// The mean absolute difference of measured neighbours. Where there are none, it is the sd of the measured pixels.
pub fn roughness(values: ArrayViewD<'_, f64>) -> f64 {
    let steps =
        (0..values.ndim()).flat_map(|axis| difference(values.view(), axis)).filter(|step| !step.is_nan());
    let (sum, count) = steps.fold((0.0, 0.0), |(sum, count), step| (sum + step.abs(), count + 1.0));
    if count > 0.0 {
        return sum / count;
    }
    let mut measured: Vec<f64> = values.iter().copied().filter(|value| !value.is_nan()).collect();
    measured.sort_by(f64::total_cmp);
    if measured.len() < 2 { 0.0 } else { Array1::from(measured).std(0.0) }
}

/// The noise level that the median of the mixed difference over all axes implies. Each difference doubles the variance.
fn finest_noise(values: &ArrayD<f64>) -> f64 {
    let mixed = (0..values.ndim()).fold(values.clone(), |values, axis| difference(values.view(), axis));
    let size = median(mixed.iter().map(|value| value.abs()).filter(|&size| size > 0.0));
    let sigma = size / MEDIAN_SIZE / 2_f64.powi(values.ndim() as i32).sqrt();
    if sigma.is_nan() { roughness(values.view()) / 10.0 } else { sigma }
}

/// The whole plane if it is small. Otherwise, of a lattice of patches, the one whose roughness is nearest the
/// whole's, among those that are mostly measured.
pub fn choose_patch(observed: &ArrayD<f64>, psf: Option<&ArrayD<f64>>, budget: usize) -> Vec<Slice> {
    let patches = lattice(observed.shape(), psf, budget).into_iter().map(|window| {
        let view = part(observed, &window);
        (view.iter().filter(|value| !value.is_nan()).count() as f64, roughness(view), window)
    });
    let patches: Vec<_> = patches.collect();
    let measured = patches.iter().map(|patch| patch.0);
    let fullest = measured.clone().fold(0.0, f64::max);
    let overall = patches.iter().map(|patch| patch.0 * patch.1).sum::<f64>() / measured.sum::<f64>();
    let distance = |roughness: f64| (roughness / overall).ln().abs();
    let best = patches
        .into_iter()
        .filter(|patch| patch.0 >= fullest / 2.0)
        .min_by(|a, b| distance(a.1).total_cmp(&distance(b.1)));
    best.expect("the fullest patch qualifies").2
}
