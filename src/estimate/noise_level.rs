//! The noise's sd, from the spectra of small blocks of a measurement.
//!
//! One prior weight for a whole image is too weak in its flat parts, so a fit under that prior takes noise
//! there for signal. Here each block has a signal strength of its own.
//!
//! The constants for blocks were developed on three images under four blurs with white noise, and on real
//! photographs with camera shake. No fit is on record of those that choose between blocks and patches.

use ndarray::{Array1, Array2, ArrayD, Axis, Dimension, Slice, indices};

use super::blocks::{
    Blocks, HIGH_START, blur_power, frequency, is_middle, mended, power, radius, unfolded, window,
};
use super::colour::{is_coloured, plateau};
use super::levels::quantum;
use super::mixture;
use super::noise_law::{Known, NoiseLaw};
use super::patches::{MOST_PATCHES, Patches};
use super::psf_repair::extent;
use crate::model::Difference;
use crate::numeric::spectrum;

/// A block's scene has the spectrum `exp(−a·f²)/|D|²` at frequency `f`, for one of these `a`: from sharp edges
/// to those of a smoothly resampled image.
const ROLL_OFFS: [f64; 3] = [0.0, 8.0, 20.0];
/// The fit uses frequencies above this along some axis, where the scene is weakest.
const FINE: f64 = 0.32;
/// The search for the level spans these multiples of the flattest blocks'. Below them the likelihood is flat.
const SEARCHED: (f64, f64) = (0.1, 1.3);
/// A level within this factor of the search's lower end, or of the rounding's, cannot be told from that.
const AT_END: f64 = 1.2;
const AT_ROUNDING: f64 = 1.3;
/// Patches overrule the blocks where those give this many times their level, in a whole image and in one with gaps.
const OVERRULED: [f64; 2] = [1.1, 1.03];
/// Patches have no say with a larger relative standard error.
const VAGUEST: f64 = 0.3;
/// Correlated noise leaves less than this share of the patches plain, and is less than so many times its finest part.
const PLAIN_SHARE: f64 = 0.05;
const MOST_COLOURED: f64 = 20.0;
/// A photograph's PSF is taken to misplace light by this share of its extent, since a shake also turns the camera. It
/// was fitted on the longest of six measured shakes, and hardly touches the other five.
pub const PSF_ERROR: f64 = 0.05;
/// The slope of a wave of unit size in the middle band, at 0.22 cycles a pixel.
const MIDDLE_SLOPE: f64 = 1.4;

/// Signs that the noise is not white.
#[derive(Clone, Copy)]
pub enum Colour {
    /// The levels at the finest and at middle frequencies, where the blur's nulls show it. `σ` is the second, or else
    /// what an inexact PSF leaves there.
    Shown([f64; 2]),
    /// The same, of what may also be an even texture.
    Suspected([f64; 2]),
}

pub struct NoiseEstimate {
    pub sigma: f64,
    pub colour: Option<Colour>,
    /// Whether the patches show white noise, and not just the finest detail of a scene without any.
    pub is_white: bool,
}

/// `None` where the image is too small, too broken or constant. NaN marks a missing pixel.
pub fn estimate(observed: &ArrayD<f64>, psf: Option<&ArrayD<f64>>) -> Option<NoiseEstimate> {
    let (blocks, mended) = (Blocks::of(observed), mended(observed));
    let of_mended = mended.as_ref().and_then(Blocks::of);
    let fullest = of_mended.as_ref().or(blocks.as_ref());
    let middle = fullest.and_then(|blocks| blocks.flat_level(is_middle));
    let whole = mended.as_ref().unwrap_or(observed);
    let found =
        choose(observed, psf, blocks.as_ref().and_then(|blocks| from_blocks(blocks, whole, psf, middle)))?;
    let suspected = fullest.and_then(plateau).filter(|&[_, middle]| middle > AT_END * found.sigma);
    Some(NoiseEstimate { colour: found.colour.or(suspected.map(Colour::Suspected)), ..found })
}

/// Blocks cope best with texture and with correlated noise. Gaps leave too few of them, and lone outliers and very
/// bright edges reach into all. Small patches then find the lower, true level.
fn choose(
    observed: &ArrayD<f64>,
    psf: Option<&ArrayD<f64>>,
    blocks: Option<(NoiseEstimate, bool)>,
) -> Option<NoiseEstimate> {
    let fitted = Patches::of(&[observed], psf, MOST_PATCHES).and_then(|all| {
        let law = NoiseLaw::fit(&all, Known::Slope(0.0)).filter(|law| law.error < VAGUEST)?;
        Some((law, law.share_of_plain(&all)))
    });
    let Some((law, plain_share)) = fitted else { return blocks.map(|(found, _)| found) };
    let has_gaps = observed.iter().any(|value| value.is_nan());
    let patches = NoiseEstimate { sigma: law.dark_variance.sqrt(), colour: None, is_white: law.is_white };
    // The error is the variance's, and so twice the sd's.
    let limit = patches.sigma * (OVERRULED[usize::from(has_gaps)] + law.error);
    let Some((blocks, is_lost)) = blocks else {
        return (law.is_white || has_gaps && psf.is_none()).then_some(patches);
    };
    // A photograph's finest noise may be only that of its rounding, which is white, but is not all there is.
    let is_trusted = law.is_white || is_lost || has_gaps && psf.is_none();
    // Outliers and very high contrast can pass for correlated noise.
    let is_coloured =
        blocks.colour.is_some() && plain_share < PLAIN_SHARE && blocks.sigma < MOST_COLOURED * patches.sigma;
    let overrules =
        is_trusted && !is_coloured && blocks.sigma > limit && !is_rounding(patches.sigma, observed);
    Some(if overrules { patches } else { NoiseEstimate { is_white: law.is_white, ..blocks } })
}

fn is_rounding(sigma: f64, observed: &ArrayD<f64>) -> bool {
    sigma < AT_ROUNDING * quantum(observed) / 12_f64.sqrt()
}

/// With it, whether the noise is lost under the scene even in the flattest blocks. `middle` is their level at middle
/// frequencies.
fn from_blocks(
    blocks: &Blocks,
    observed: &ArrayD<f64>,
    psf: Option<&ArrayD<f64>>,
    middle: Option<f64>,
) -> Option<(NoiseEstimate, bool)> {
    let upper_bound = blocks.flat_level(|radius| radius > HIGH_START)?;
    // Without a blur, nothing tells the finest signal from noise.
    let Some(psf) = psf.filter(|psf| psf.len() > 1) else {
        return Some((NoiseEstimate { sigma: upper_bound, colour: None, is_white: false }, false));
    };
    let white = blocks.most_likely_level(psf, upper_bound);
    // Demosaicing, resampling and compression take the finest noise away. What then disturbs the estimate is
    // the noise at middle frequencies, which the deblurring amplifies.
    let rounding = is_rounding(white, observed).then_some(white);
    let middle = middle.filter(|&middle| middle > white && is_coloured(observed, psf, rounding));
    // The flattest blocks show nothing of the PSF's error, which is the scene's slope times the light's displacement.
    let of_psf = rounding.and_then(|_| blocks.power_in(is_middle)?.mean());
    let of_psf = of_psf.map_or(0.0, |power| PSF_ERROR * extent(psf) * MIDDLE_SLOPE * power.sqrt());
    let colour = middle.map(|middle| Colour::Shown([white, middle]));
    let found =
        NoiseEstimate { sigma: middle.map_or(white, |middle| middle.max(of_psf)), colour, is_white: false };
    Some((found, white < AT_END * SEARCHED.0 * upper_bound))
}

impl Blocks {
    /// What a block's spectrum shows of a blurred scene of each roll-off, with mean 1 over the band.
    fn signal_spectra(&self, psf: &ArrayD<f64>, band: &[usize]) -> [Array1<f64>; 3] {
        let finer: Vec<usize> =
            self.shape.iter().zip(psf.shape()).map(|(side, psf)| (psf.div_ceil(*side) + 1).max(4)).collect();
        let fine: Vec<usize> = self.shape.iter().zip(&finer).map(|(side, finer)| side * finer).collect();
        let mut padded = ArrayD::zeros(fine.clone());
        padded
            .slice_each_axis_mut(|axis| Slice::from(..self.shape[axis.axis.index()]))
            .assign(&window(&self.shape));
        let leakage = spectrum::forward(&power(&padded));
        let (blur, roughness) =
            (blur_power(psf, &fine), unfolded(&Difference::laplacian(&fine, &vec![1.0; fine.len()]), &fine));
        let squares = ArrayD::from_shape_fn(fine.clone(), |at| radius(at.slice(), &fine).powi(2));
        ROLL_OFFS.map(|roll_off| {
            let scene = roughness.mapv(|d| if d > 0.0 { d.recip() } else { 0.0 })
                * (&squares * -roll_off).exp()
                * &blur;
            let seen = spectrum::inverse(spectrum::forward(&scene) * &leakage, &fine);
            let sampled = seen.slice_each_axis(|axis| Slice::new(0, None, finer[axis.axis.index()] as isize));
            let in_band = sampled.flatten().select(Axis(0), band).abs();
            &in_band / in_band.mean().unwrap_or(1.0)
        })
    }

    /// Maximises Whittle's likelihood of the upper frequencies, in which blocks are drawn from a mixture over
    /// roll-offs and strengths whose weights are fitted too.
    fn most_likely_level(&self, psf: &ArrayD<f64>, upper_bound: f64) -> f64 {
        let is_upper = |at: &ndarray::IxDyn| frequency(at.slice(), &self.shape).any(|f| f > FINE);
        let band: Vec<usize> = indices(self.shape.clone())
            .into_iter()
            .zip(0..)
            .filter(|(at, _)| is_upper(at))
            .map(|(_, i)| i)
            .collect();
        let power = self.power.select(Axis(1), &band) / upper_bound.powi(2);
        let strongest = power.sum_axis(Axis(1)).fold(1.0, |top: f64, &sum| top.max(sum / band.len() as f64));
        let strengths: Vec<f64> =
            (-12..=strongest.log2().min(50.0) as i32).map(|octave| 2_f64.powi(octave)).collect();
        let shapes = self.signal_spectra(psf, &band);
        let signals = Array2::from_shape_fn((band.len(), 3 * strengths.len()), |(k, c)| {
            shapes[c % 3][k] * strengths[c / 3]
        });
        let redundancy = self.redundancy();
        let likelihood = |log_level: f64| {
            let variances = &signals + (2.0 * log_level).exp();
            mixture::likelihood(
                (power.dot(&variances.recip()) + variances.ln().sum_axis(Axis(0))) / -redundancy,
            )
        };
        upper_bound * golden_maximum(likelihood, SEARCHED.0.ln(), SEARCHED.1.ln()).exp()
    }
}

fn golden_maximum(function: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    const GOLDEN: f64 = 0.618_033_988_749_895;
    let probe = |at: f64| (at, function(at));
    let (mut left, mut right) = (probe(high - GOLDEN * (high - low)), probe(low + GOLDEN * (high - low)));
    for _ in 0..13 {
        if left.1 > right.1 {
            (high, right) = (right.0, left);
            left = probe(high - GOLDEN * (high - low));
        } else {
            (low, left) = (left.0, right);
            right = probe(low + GOLDEN * (high - low));
        }
    }
    (low + high) / 2.0
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Blur;
    use crate::numeric::Rng;

    #[test]
    fn smoothed_noise_is_told_from_white_and_given_its_level_at_middle_frequencies() {
        let shape = [200, 220];
        let scene = ArrayD::from_shape_fn(&shape[..], |at| ((at[0] / 70 + at[1] / 60) % 2) as f64);
        let (psf, noise) = (ArrayD::from_elem(vec![7, 7], 1.0 / 49.0), Rng::reserved(1).array(&shape) * 0.02);
        let blurred = Blur::new(&psf, &shape).forward(&scene);

        let white = estimate(&(&blurred + &noise), Some(&psf)).unwrap();
        assert!(white.colour.is_none() && (white.sigma / 0.02 - 1.0).abs() < 0.03, "{}", white.sigma);

        // Averaging 2×2 pixels leaves cos(πf₁)·cos(πf₂) of the noise: from 0.64 to 0.89 in the middle band.
        let smoothed = Blur::new(&ArrayD::from_elem(vec![2, 2], 0.25), &shape).forward(&noise);
        let coloured = estimate(&(blurred + smoothed), Some(&psf)).unwrap();
        assert!(
            coloured.colour.is_some() && (0.64..0.89).contains(&(coloured.sigma / 0.02)),
            "{}",
            coloured.sigma
        );
    }
}
