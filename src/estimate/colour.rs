//! Whether a measurement's noise is not white, as after demosaicing, resampling or compression.

use ndarray::{Array1, ArrayD, Dimension};

use super::blocks::{Blocks, blur_power, is_low, is_middle, power, radius, window};
use crate::model::Blur;
use crate::numeric::{quantile, spectrum};

/// One band must have this many times the noise power of another. White noise stays below 1.
const MARGIN: f64 = 1.3;
/// A dip of the blur is where its power is below this share of its surroundings', and a null below the second.
const DIP_DEPTH: f64 = 0.8;
const NULL_DEPTH: f64 = 0.25;
/// A band counts if it has so many of them.
const FEWEST_NULLS: f64 = 20.0;
/// The standard errors by which the dips must show it in a crop of so many pixels. Fitted on 792 simulations with white
/// noise, of which five pass.
const EVIDENCE: f64 = 4.0;
/// The same for noise beyond that of the rounding. It lies between 96 crops of six photographs with camera shake, and the
/// same scenes blurred and rounded without noise.
const EVIDENCE_BEYOND_ROUNDING: f64 = 3.0;
const CROP: f64 = 128.0 * 128.0;

/// Whether the noise is shown to be stronger in one band than in another. Where the blur erases the scene, little but
/// noise is left. `rounding` is the sd at the finest scale, where that is only the rounding's, as in photographs.
pub fn is_coloured(observed: &ArrayD<f64>, psf: &ArrayD<f64>, rounding: Option<f64>) -> bool {
    let measured = observed.iter().filter(|value| !value.is_nan());
    if 100 * measured.clone().count() < 99 * observed.len() || observed.shape().iter().any(|&len| len < 5) {
        return false;
    }
    let mut last = measured.copied().next().unwrap_or(0.0);
    let filled = observed.mapv(|value| {
        last = if value.is_nan() { last } else { value };
        last
    });
    let centred = &filled - filled.mean().unwrap_or(0.0);
    // A scene's own structure biases the dips a little, which must not pass for evidence in a large image.
    let scale = (observed.len() as f64 / CROP).sqrt().max(1.0);
    if Seen::through(&window(observed.shape()), &centred, psf).nulls_differ() {
        return true;
    }
    let seen = Seen::through(&window(observed.shape()).sqrt(), &centred, psf);
    // The rounding's level is known well, so all the dips together can be held against it.
    let beyond_rounding =
        rounding.zip(seen.noise_in(0.15..0.5)).map(|(sd, (noise, error))| (noise - sd * sd) / error);
    seen.evidence_of_dips() > EVIDENCE * scale
        || beyond_rounding.is_some_and(|evidence| evidence > EVIDENCE_BEYOND_ROUNDING * scale)
}

/// A whole image's power at one frequency.
struct Frequency {
    radius: f64,
    power: f64,
    /// The mean power round it, and the blur's power over its mean there.
    surroundings: f64,
    depth: f64,
}

struct Seen {
    frequencies: Vec<Frequency>,
    /// So many frequencies are worth one.
    redundancy: f64,
}

impl Seen {
    fn through(window: &ArrayD<f64>, centred: &ArrayD<f64>, psf: &ArrayD<f64>) -> Self {
        let (shape, count, window) =
            (centred.shape(), centred.len() as f64, window / window.pow2().sum().sqrt());
        let leakage = spectrum::forward(&(power(&window) / count));
        let passed = spectrum::inverse(spectrum::forward(&blur_power(psf, shape)) * leakage, shape);
        let near = ArrayD::<f64>::ones(shape.iter().map(|len| 2 * (len / 32).max(2) + 1).collect::<Vec<_>>());
        let (around, seen) = (Blur::new(&(&near / near.sum()), shape), power(&(centred * &window)));
        let (depth, surroundings) = (&passed / around.forward(&passed), around.forward(&seen));
        let frequencies =
            seen.indexed_iter().zip(depth).zip(surroundings).map(|(((at, &power), depth), surroundings)| {
                Frequency { radius: radius(at.slice(), shape), power, surroundings, depth }
            });
        Self { frequencies: frequencies.collect(), redundancy: 2.0 * window.powi(4).sum() * count }
    }

    /// In each ring, the power at the nulls bounds the noise from above. Less the signal that the surroundings predict,
    /// and two standard errors, it bounds it from below. This needs many nulls, and assumes little.
    fn nulls_differ(&self) -> bool {
        // Rings of 1/12 cycle a pixel. The last holds all beyond 1/2.
        let mut bands = [[0.0; 4]; 7];
        for null in self.frequencies.iter().filter(|at| (0.0..NULL_DEPTH).contains(&at.depth)) {
            let terms = [1.0, null.power, null.power.powi(2), null.depth * null.surroundings];
            bands[((12.0 * null.radius) as usize).min(6)]
                .iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
        let (mut lower, mut upper) = (0.0_f64, f64::INFINITY);
        for [count, power, squares, signal] in
            bands.into_iter().filter(|[count, ..]| count / 2.0 > FEWEST_NULLS)
        {
            let error = (2.0 * squares).sqrt() / count;
            (lower, upper) =
                (lower.max((power - signal) / count - 2.0 * error), upper.min(power / count + error));
        }
        lower > MARGIN * upper
    }

    /// By how many standard errors one ring's noise exceeds another's. It makes the most of the few nulls of a crop.
    fn evidence_of_dips(&self) -> f64 {
        const RINGS: [(f64, f64); 5] =
            [(0.15, 0.33), (0.25, 0.42), (0.33, 0.5), (0.42, 0.5), (0.5, f64::INFINITY)];
        let rings: Vec<_> = RINGS.into_iter().filter_map(|(from, to)| self.noise_in(from..to)).collect();
        let finest = self.frequencies.iter().filter(|at| at.radius > 0.5).map(|at| at.power);
        let finest = Array1::from_iter(finest).mean().unwrap_or(f64::INFINITY);
        let upper = rings.iter().fold(finest, |upper, (noise, error)| upper.min(noise + error));
        rings.iter().fold(0.0, |most, (noise, error)| f64::max(most, (noise - MARGIN * upper) / error))
    }

    /// The noise power `N` and its standard error, by weighted least squares on `power = depth·surroundings + (1 − depth)·N`.
    fn noise_in(&self, ring: std::ops::Range<f64>) -> Option<(f64, f64)> {
        let is_dip = |at: &&Frequency| ring.contains(&at.radius) && (0.0..DIP_DEPTH).contains(&at.depth);
        let dips: Vec<_> = self.frequencies.iter().filter(is_dip).collect();
        let mut noise = Array1::from_iter(dips.iter().map(|dip| dip.surroundings)).mean()?;
        let mut information = 0.0;
        for _ in 0..15 {
            let mut excess = 0.0;
            information = 0.0;
            for dip in &dips {
                let weight =
                    (1.0 - dip.depth) / (dip.depth * (dip.surroundings - noise).max(0.0) + noise).powi(2);
                excess += weight * (dip.power - dip.depth * dip.surroundings);
                information += weight * (1.0 - dip.depth);
            }
            noise = (excess / information).max(noise / 3.0);
        }
        (dips.len() as f64 / 2.0 >= FEWEST_NULLS).then(|| (noise, (self.redundancy / information).sqrt()))
    }
}

/// The levels at the finest and at middle frequencies, where they look like smoothed noise. Its spectrum is flat at first and
/// then falls, and it is as strong in all blocks. A scene's falls from the start, and varies.
///
/// The limits lie between four crops of a real wide-field frame and 14 photographs with white noise. Two of those, which
/// are all texture, pass.
pub fn plateau(blocks: &Blocks) -> Option<[f64; 2]> {
    /// As ratios of sds: the least fall to the finest band, the most from the lowest, and the most between blocks.
    const LIMITS: [f64; 3] = [1.3, 1.4, 1.2];
    let is_fine = |radius: f64| radius > 0.36;
    let (low, middle, fine) =
        (blocks.flat_level(is_low)?, blocks.flat_level(is_middle)?, blocks.flat_level(is_fine)?);
    let common = quantile(blocks.power_in(is_middle)?, 0.4).sqrt();
    let share = 1.0 / blocks.band(is_middle).len() as f64 + 1.0 / blocks.band(is_fine).len() as f64;
    let error = 0.5 * (blocks.redundancy() * share / blocks.flattest()?.len() as f64).sqrt();
    let falls = middle > LIMITS[0] * (2.0 * error).exp() * fine;
    (falls && low < LIMITS[1] * middle && common < LIMITS[2] * middle).then_some([fine, middle])
}
