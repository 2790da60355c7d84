//! What new weights gain on held-out images. Each is blurred and made noisy, and restored as a run would restore it.

use ndarray::{Array2, ArrayD, s};
use rayon::prelude::*;

use crate::estimate::learned::{self, Given};
use crate::estimate::pilot::Pilot;
use crate::estimate::weights;
use crate::model::learned::Weights;
use crate::model::{Blur, Domain, NoiseLevel, Potential, Prior};
use crate::numeric::Rng;
use crate::problem::priors::learned::LearnedPrior;
use crate::prox::approximate_mode;
use crate::sampler::{Eigenvalues, Start};

/// At most so many patches are tried, of at most this side.
const PATCHES: usize = 12;
const SIDE: usize = 64;
/// Along each axis. Its sd is one pixel.
const BLUR: [f64; 5] = [0.0625, 0.25, 0.375, 0.25, 0.0625];
/// The noise's sd over the blurred patch's, which is 26 dB.
const NOISE: f64 = 0.05;
/// TV's mean is that of the last half, as the learned prior's is.
const STEPS: u64 = 1600;

/// The number of patches that could be tried, and the mean gains in dB over TV and over the built-in weights.
pub fn gains(weights: &Weights, tiles: &[Array2<f32>]) -> (usize, [f64; 2]) {
    let (count, built_in) = (tiles.len().min(PATCHES), LearnedPrior::built_in());
    let of_tile = |number: usize| {
        errors(&patch(&tiles[number * tiles.len() / count]), [weights, &built_in], number as u64)
    };
    let found: Vec<[f64; 3]> = (0..count).into_par_iter().filter_map(of_tile).collect();
    let gains = [2, 1].map(|other| {
        found.iter().map(|errors| 10.0 * (errors[other] / errors[0]).log10()).sum::<f64>()
            / found.len() as f64
    });
    (found.len(), gains)
}

/// The part of a tile with the most contrast.
fn patch(tile: &Array2<f32>) -> ArrayD<f64> {
    let [rows, columns] = [tile.nrows(), tile.ncols()].map(|len| len.min(SIDE));
    // The last part along an axis ends at the tile's edge.
    let starts = |len: usize, side: usize| (0..len).step_by(side).map(move |start| start.min(len - side));
    let corners =
        starts(tile.nrows(), rows).flat_map(|top| starts(tile.ncols(), columns).map(move |left| (top, left)));
    let parts = corners
        .map(|(top, left)| tile.slice(s![top..top + rows, left..left + columns]).mapv(f64::from).into_dyn());
    parts.max_by(|a, b| a.std(0.0).total_cmp(&b.std(0.0))).expect("a tile has a part")
}

/// The squared errors of the posterior mean under each set of weights, and under TV.
fn errors(truth: &ArrayD<f64>, sets: [&Weights; 2], seed: u64) -> Option<[f64; 3]> {
    let psf = ArrayD::from_shape_fn(vec![BLUR.len(); 2], |at| BLUR[at[0]] * BLUR[at[1]]);
    let (domain, mut rng) = (Domain::open(truth.shape(), Some(&psf)), Rng::reserved(seed));
    let blurred = domain.crop(&Blur::new(&psf, &domain.grid).forward(&domain.extend(truth))).to_owned();
    let sigma = Some(NOISE * blurred.std(0.0)).filter(|sigma| sigma.is_normal())?;
    let (observed, noise) = (blurred + rng.array(truth.shape()) * sigma, NoiseLevel::Uniform(sigma));
    let prior = |tv| Prior::new(tv, 0.0, &[1.0; 2]);
    let potential = |tv| Potential::deblurring(domain.clone(), &observed, Some(&psf), noise, prior(tv));
    let error = |mean: &ArrayD<f64>| (&domain.crop(mean) - truth).pow2().sum();

    let given = weights::Given { noise: Some(noise), tv: None };
    let convex = potential(
        weights::of_image(&observed, &domain, (Some(&psf), None), prior(0.0), given, usize::MAX)?.tv,
    );
    let eigenvalues = Eigenvalues::of(&convex);
    let mode = approximate_mode(&convex, eigenvalues.gamma());
    let (mut sum, mut looks) = (ArrayD::zeros(mode.shape()), 0.0);
    let is_wanted = |index: u64| index >= STEPS / 2 && index.is_multiple_of(5);
    Pilot::kinetic(&eigenvalues, 0, &mode).run(
        &convex,
        [Start::at_centre(&mode)],
        STEPS,
        &mut rng,
        is_wanted,
        |_, [x]| {
            sum += x;
            looks += 1.0;
        },
    );
    let [own, built_in] = sets.map(|weights| {
        let given = Given { weights, is_of_root: false, is_dark: false, scale: None, smoothness: None };
        learned::fit(potential(0.0), &mode, &given).map(|found| error(&found.mean))
    });
    Some([own?, built_in?, error(&(sum / looks))])
}
