//! Repeated frames of a still scene, or of the dark. How they differ is noise alone.
//!
//! No constant was fitted to data.

use ndarray::{Array1, Array2, ArrayD, Axis, Slice, Zip};

use super::noise_law::{Known, NoiseLaw};
use super::weights::choose_patch;
use super::windows::part;
use super::{mixture, noise_level};
use crate::numeric::{median, quantile};

/// A frame's variance may be this many times another's, and the pixels' mean variance so many times their typical one.
const UNEVEN: f64 = 1.25;
/// A correlation counts as none below this, and three standard errors.
const NEGLIGIBLE: f64 = 0.03;
/// Noise is not correlated over so many pixels.
const FAR: usize = 8;
/// Successive frames must differ by this share of what any two do.
const INDEPENDENT: f64 = 0.9;
/// A pixel with so many times the line's variance has met a cosmic ray, or is broken.
const WILD: f64 = 30.0;
/// Where one frame alone shows white noise of this many times the frames' sd, the sensor has a fixed pattern.
const PATTERNED: f64 = 1.15;
/// One frame has had an event where it holds this share of what it could hold of a pixel's variance.
const BRIEF: f64 = 0.85;
/// Neighbours share an event if both have so many times the usual variance, and their changes have this correlation.
/// Noisy pixels change each on its own.
const LOUD: f64 = 4.0;
const IN_STEP: f64 = 0.7;
/// In telling whether a scene is still, no pixel counts with more than this quantile of the variances.
const LOUDEST: f64 = 0.999;
/// A dark frame's value that lies so many sds above those of the other frames is a cosmic ray's.
const COSMIC: f64 = 15.0;
/// The fewest pixels that tell whether a scene is still.
const FEWEST_PIXELS: usize = 256;

/// Arrays are NaN where a frame is, and at pixels that may be saturated.
pub struct Repeats {
    pub mean: ArrayD<f64>,
    pub variance: ArrayD<f64>,
    /// Each frame less the mean, scaled to the noise's size.
    pub noise: Vec<ArrayD<f64>>,
    /// Whether neighbouring pixels change independently. If not, the noise is correlated or the scene trembles.
    pub is_white: bool,
    /// The variance, but NaN where one frame holds most of it.
    steady: ArrayD<f64>,
    /// For each axis, whether each pixel changes in step with the next along it.
    is_in_step: Vec<ArrayD<bool>>,
    /// One less than the number of frames.
    freedom: f64,
}

impl Repeats {
    /// `None` unless the frames show one scene, with noise of their own that is alike in all.
    pub fn of(frames: &[ArrayD<f64>]) -> Option<Self> {
        let count = Some(frames.len() as f64).filter(|&count| count > 1.0)?;
        let mut mean = frames[1..].iter().fold(frames[0].clone(), |sum, frame| sum + frame) / count;
        let top = frames.iter().flatten().fold(f64::NEG_INFINITY, |top, &y| top.max(y));
        // A highest value that comes only once is no ceiling.
        let is_ceiling = frames.iter().flatten().filter(|&&y| y == top).count() > 1;
        for frame in frames.iter().filter(|_| is_ceiling) {
            mean.zip_mut_with(frame, |mean, &y| *mean = if y == top { f64::NAN } else { *mean });
        }
        let pixels =
            Some(mean.iter().filter(|mean| !mean.is_nan()).count()).filter(|&n| n >= FEWEST_PIXELS)? as f64;
        let scene = &mean - total(&mean) / pixels;
        // The light may flicker or bleach, and the baseline drift.
        let noise_of = |frame: &ArrayD<f64>| {
            let change = frame - &mean;
            let flicker = total(&(&change * &scene)) / total(&scene.pow2()).max(f64::MIN_POSITIVE);
            (&change - total(&change) / pixels - &scene * flicker) * (count / (count - 1.0)).sqrt()
        };
        let noise: Vec<ArrayD<f64>> = frames.iter().map(noise_of).collect();
        let variance = noise.iter().fold(&mean * 0.0, |sum, noise| sum + noise.pow2()) / count;

        let loudest = quantile(variance.iter().copied(), LOUDEST);
        let damping =
            variance.mapv(|variance| if variance > loudest { (loudest / variance).sqrt() } else { 1.0 });
        let damped: Vec<ArrayD<f64>> = noise.iter().map(|noise| noise * &damping).collect();
        let capped = &variance * damping.pow2();
        let whole = Some(total(&capped)).filter(|&whole| whole > 1e-20 * total(&mean.pow2()))?;
        let chance = 3.0 * total(&capped.pow2()).sqrt() / whole;
        let sizes = || damped.iter().map(|noise| total(&noise.pow2()));
        let is_even =
            sizes().fold(0.0, f64::max) < (UNEVEN + 2.0 * chance) * sizes().fold(f64::INFINITY, f64::min);
        let steps: f64 = damped.windows(2).map(|pair| total(&(&pair[1] - &pair[0]).pow2())).sum();
        let is_independent = steps / (2.0 * count * whole) > INDEPENDENT - chance.min(0.1);
        let is_unrelated = |lag: usize| {
            (0..mean.ndim()).map(Axis).filter(|&axis| mean.len_of(axis) > lag).all(|axis| {
                let product = |noise| total(&products(noise, axis, lag));
                let correlation = damped.iter().map(product).sum::<f64>() / (count * whole);
                // The products of correlated noise are themselves correlated.
                correlation.abs()
                    < NEGLIGIBLE + chance.min(0.1) * (lag as f64 / (count - 1.0)).sqrt().min(1.5)
            })
        };
        let is_white = is_unrelated(1);
        let mut steady = variance.clone();
        for noise in &noise {
            steady.zip_mut_with(noise, |variance, &noise| {
                if noise * noise > BRIEF * (count - 1.0) * *variance {
                    *variance = f64::NAN;
                }
            });
        }
        let in_step_along = |axis: usize| {
            let least = products(&variance, Axis(axis), 1).sqrt() * IN_STEP * count;
            noise
                .iter()
                .fold(least, |left, noise| left - products(noise, Axis(axis), 1))
                .mapv(|left| left < 0.0)
        };
        let is_in_step = (0..mean.ndim()).map(in_step_along).collect();
        (is_even && is_independent && is_unrelated(FAR)).then_some(Self {
            mean,
            variance,
            noise,
            is_white,
            steady,
            is_in_step,
            freedom: count - 1.0,
        })
    }

    /// The same about another mean, without the pixels at which that is NaN.
    pub fn about(&self, mean: ArrayD<f64>) -> Self {
        let [variance, steady] = [&self.variance, &self.steady].map(|variance| variance + &mean * 0.0);
        Self { variance, steady, mean, noise: Vec::new(), is_in_step: self.is_in_step.clone(), ..*self }
    }

    /// The noise's sd, if it is about the same at all pixels, and one frame shows no more. The median of `χ²/ν` is near `(1 − 2/9ν)³`.
    pub fn sigma(&self, frame: &ArrayD<f64>) -> Option<f64> {
        let measured = Array1::from_iter(self.variance.iter().copied().filter(|variance| !variance.is_nan()));
        let typical = median(measured.iter().copied()) / (1.0 - 2.0 / (9.0 * self.freedom)).powi(3);
        let sigma = measured.mean().filter(|&mean| mean < UNEVEN * typical)?.sqrt();
        let alone = noise_level::estimate(&part(frame, &choose_patch(frame, None, 1 << 14)).to_owned(), None);
        alone.is_none_or(|alone| !alone.is_white || alone.sigma < PATTERNED * sigma).then_some(sigma)
    }

    /// The line of the variance against the level. A pixel's own mean is noisy, which would flatten the line, so the
    /// mean of its neighbours serves as the instrument.
    pub fn law(&self, known: Known) -> Option<NoiseLaw> {
        let (means, variances): (Vec<f64>, Vec<f64>) = self.mean.iter().zip(&self.variance).unzip();
        let points = means
            .windows(3)
            .zip(&variances[1..])
            .map(|(means, &variance)| [(means[0] + means[2]) / 2.0, means[1], variance]);
        let points: Vec<[f64; 3]> = points.filter(|point| !point.iter().sum::<f64>().is_nan()).collect();
        let [dark, bright] = [0.005, 0.99].map(|share| quantile(points.iter().map(|point| point[0]), share));
        let usual = Array1::from_iter(points.iter().map(|point| point[2])).mean()?;
        let mut law =
            NoiseLaw { dark, dark_variance: usual, slope: 0.0, error: 0.0, bright, is_white: self.is_white };
        for round in 0..5 {
            let expected = |level: f64| law.variance(level.max(dark)).max(1e-3 * usual) + law.slope.powi(2);
            let weight = |&[near, level, variance]: &[f64; 3]| {
                let is_wild = round > 1 && variance > WILD * expected(near.max(level));
                if is_wild { 0.0 } else { (usual / expected(near)).powi(2) }
            };
            let sum = |of: &dyn Fn(&[f64; 3], f64) -> f64| {
                points.iter().map(|point| of(point, weight(point))).sum::<f64>()
            };
            let [near, level, variance] = match known {
                Known::Point { level, variance } => [level, level, variance],
                _ => [0, 1, 2].map(|at| sum(&|point, w| w * point[at]) / sum(&|_, w| w)),
            };
            let spread = sum(&|point, w| w * (point[0] - near) * (point[1] - level));
            let (slope, error) = if let Known::Slope(slope) = known {
                (slope, 0.0)
            } else {
                let slope = sum(&|point, w| w * (point[0] - near) * (point[2] - variance)) / spread;
                let off = |point: &[f64; 3]| point[2] - variance - slope * (point[1] - level);
                (
                    slope,
                    sum(&|point, w| (w * (point[0] - near) * off(point)).powi(2)).sqrt()
                        / (slope * spread).abs(),
                )
            };
            law = NoiseLaw {
                dark_variance: variance + slope * (dark - level),
                slope: slope.max(0.0),
                error,
                ..law
            };
        }
        (law.slope > 0.0 && law.error.is_finite()).then_some(law)
    }

    /// Each pixel's variance beyond what `explained` gives for its mean. Events in the scene do not count.
    pub fn excess(&self, explained: impl Fn(f64) -> f64) -> ArrayD<f64> {
        let (explained, usual) = (self.mean.mapv(explained), median(self.variance.iter().copied()));
        let is_loud =
            Zip::from(&self.variance).and(&explained).map_collect(|&seen, &own| seen > LOUD * usual.max(own));
        let mut steady = self.steady.clone();
        for (axis, is_in_step) in (0..).map(Axis).zip(&self.is_in_step) {
            let pair = [Slice::from(1..), Slice::from(..-1)];
            let is_shared =
                is_in_step & &is_loud.slice_axis(axis, pair[0]) & is_loud.slice_axis(axis, pair[1]);
            for side in pair {
                steady.slice_axis_mut(axis, side).zip_mut_with(&is_shared, |variance, &is_shared| {
                    *variance = if is_shared { f64::NAN } else { *variance };
                });
            }
        }
        excess_variance(&steady, &explained, self.freedom)
    }
}

/// Of each value and the one so far ahead along an axis.
fn products(values: &ArrayD<f64>, axis: Axis, lag: usize) -> ArrayD<f64> {
    &values.slice_axis(axis, Slice::from(lag..)) * &values.slice_axis(axis, Slice::from(..-(lag as isize)))
}

/// Of the values that are not NaN.
fn total(values: &ArrayD<f64>) -> f64 {
    values.iter().filter(|value| !value.is_nan()).sum()
}

/// The baseline and the read noise of each pixel, from two or more dark frames along the first axis. The read noise
/// includes the baseline's own error.
pub fn of_darks(darks: &ArrayD<f64>) -> [ArrayD<f64>; 2] {
    let darks = without_cosmic_rays(darks);
    let (count, variance) = (darks.len_of(Axis(0)) as f64, darks.var_axis(Axis(0), 1.0));
    let mean = darks.sum_axis(Axis(0)) / count;
    let variance = excess_variance(&variance, &ArrayD::zeros(mean.shape()), count - 1.0);
    [mean, (variance * (1.0 + 1.0 / count)).sqrt()]
}

/// Each ray is replaced by its pixel's mean in the other frames.
fn without_cosmic_rays(darks: &ArrayD<f64>) -> ArrayD<f64> {
    let (usual, others) = (median(darks.var_axis(Axis(0), 1.0)), darks.len_of(Axis(0)) as f64 - 1.0);
    let (mut darks, mut rays) = (darks.clone(), 0);
    for mut pixel in darks.lanes_mut(Axis(0)).into_iter().filter(|_| usual > 0.0 && others > 1.0) {
        let at = (0..pixel.len()).max_by(|&a, &b| pixel[a].total_cmp(&pixel[b])).expect("several frames");
        let mean = (pixel.sum() - pixel[at]) / others;
        let squares: f64 =
            (0..pixel.len()).filter(|&other| other != at).map(|other| (pixel[other] - mean).powi(2)).sum();
        if pixel[at] - mean > COSMIC * usual.max(squares / (others - 1.0)).sqrt() {
            (pixel[at], rays) = (mean, rays + 1);
        }
    }
    if rays > 0 {
        tracing::info!("{rays} values of the dark frames stand far out, like cosmic rays, and are left out");
    }
    darks
}

/// The posterior mean of each pixel's variance beyond what is explained, under the distribution of that excess over all
/// pixels. So a few frames show the noisy pixels, and their chance scatter gives no pixel too much weight.
fn excess_variance(variance: &ArrayD<f64>, explained: &ArrayD<f64>, freedom: f64) -> ArrayD<f64> {
    const MOST_PIXELS: usize = 1 << 13;
    let usual = median(variance.iter().copied().filter(|&variance| variance > 0.0));
    if !usual.is_normal() {
        return ArrayD::zeros(variance.shape());
    }
    // Three candidates to an octave, from far below the usual variance to the largest.
    let octaves = (variance.fold(usual, |top, &variance| top.max(variance)) / usual).log2().min(30.0);
    let candidates = Array1::from_iter(
        (-18..=(3.0 * octaves) as i32 + 1).map(|step| usual * (f64::from(step) / 3.0).exp2()),
    );
    let likelihoods = |seen: f64, explained: f64| {
        let logs = candidates
            .mapv(|excess| -freedom / 2.0 * ((explained + excess).ln() + seen / (explained + excess)));
        let top = logs.fold(f64::NEG_INFINITY, |top, &log| top.max(log));
        logs.mapv_into(|log| (log - top).exp())
    };
    let pixels = variance.iter().zip(explained).filter(|(seen, explained)| (*seen + *explained).is_finite());
    let mut some = Array2::zeros((0, candidates.len()));
    for (&seen, &explained) in pixels.step_by(variance.len().div_ceil(MOST_PIXELS) | 1) {
        some.push_row(likelihoods(seen, explained).view()).expect("one length");
    }
    // A kind of pixel may be too rare to be among those.
    let prior = mixture::weights(&some, 100).mapv(|weight| weight.max(0.1 / MOST_PIXELS as f64));
    Zip::from(variance).and(explained).map_collect(|&seen, &explained| {
        let posterior = if (seen + explained).is_finite() {
            likelihoods(seen, explained) * &prior
        } else {
            prior.clone()
        };
        posterior.dot(&candidates) / posterior.sum()
    })
}
