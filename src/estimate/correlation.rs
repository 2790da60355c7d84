//! The autocorrelation of noise, from the spectra of blocks that hold little else.
//!
//! The constants were chosen on four crops of a real wide-field frame, and on simulated noise of three smoothnesses.

use ndarray::{Array1, ArrayD, Axis, Dimension};

use super::blocks::{Blocks, is_low, mended, unfolded};
use super::weights::choose_patch;
use super::windows::part;
use crate::model::{Blur, Correlation, on_grid};
use crate::numeric::{Rng, finite_range, quantile, spectrum};

/// A block of a scene counts as flat up to this many times the low power that a tenth of the blocks stay below.
/// Of blocks of pure noise, nearly all do.
const FLAT: f64 = 3.5;
/// In steps of a block's frequencies. Below the first the scene rules, and the noise is continued from the next two rings.
const RINGS: [f64; 3] = [1.6, 2.4, 3.5];
/// This share of the mean power is added at every frequency, since the least powers are the least sure.
const WHITE_SHARE: f64 = 0.01;
/// The logarithm of the spectrum is smoothed by keeping its lags up to the first of these, and none from the second.
const LAGS: (f64, f64) = (2.0, 5.0);
/// The blocks of a picture have this side, to which the steps and the lags belong.
const SIDE: f64 = 16.0;

/// The noise's power at each frequency of a block.
#[derive(Clone)]
pub struct Spectrum {
    power: ArrayD<f64>,
    is_measured: Vec<bool>,
}

impl Spectrum {
    /// From the flat blocks of a patch of about `budget` pixels. `None` where it is too small, too broken or constant.
    pub fn of_scene(observed: &ArrayD<f64>, budget: usize) -> Option<Self> {
        let patch = part(observed, &choose_patch(observed, None, budget)).to_owned();
        let blocks = Blocks::of(&mended(&patch).unwrap_or(patch))?;
        let low = blocks.power_in(is_low)?;
        let limit = FLAT * quantile(low.iter().copied(), 0.1);
        let flat: Vec<usize> = (0..low.len()).filter(|&block| low[block] <= limit).collect();
        Self::smoothed(&blocks, blocks.power.select(Axis(0), &flat).mean_axis(Axis(0))?)
    }

    /// From planes of one shape that hold nothing but noise.
    pub fn of_noise(planes: &[ArrayD<f64>], budget: usize) -> Option<Self> {
        let window = choose_patch(planes.first()?, None, budget);
        let blocks_of = |plane| {
            let patch = part(plane, &window).to_owned();
            Blocks::of(&mended(&patch).unwrap_or(patch))
        };
        let all: Vec<Blocks> =
            planes.iter().take(budget.div_ceil(planes[0].len())).filter_map(blocks_of).collect();
        let sum = all
            .iter()
            .filter_map(|blocks| blocks.power.mean_axis(Axis(0)))
            .reduce(|sum, power| sum + power)?;
        Self::smoothed(&all[0], sum / all.len() as f64)
    }

    fn smoothed(blocks: &Blocks, mut power: Array1<f64>) -> Option<Self> {
        let shape = &blocks.shape[..];
        let side = shape.iter().fold(SIDE, |side, &len| side.max(len as f64));
        let [core, near, far] = RINGS.map(|steps| steps / side);
        let ring = |from: f64, to: f64| {
            let band = blocks.band(|radius| (from..to).contains(&radius));
            let squares = Array1::from_iter(band.iter().map(|&at| blocks.radii[at].powi(2)));
            Some((power.select(Axis(0), &band).mean()?.ln(), squares.mean()?))
        };
        let (inner, outer) = (ring(core, near)?, ring(near, far)?);
        let fall = ((inner.0 - outer.0) / (outer.1 - inner.1)).max(0.0);
        for at in blocks.band(|radius| radius < core) {
            power[at] = (inner.0 + fall * (inner.1 - blocks.radii[at].powi(2))).exp();
        }
        let logs = on_grid(shape, (&power + WHITE_SHARE * power.mean()?).ln().to_vec());
        let mut by_lag = spectrum::forward(&logs);
        for (at, value) in by_lag.indexed_iter_mut() {
            let lags = at.slice().iter().zip(shape).map(|(&i, len)| i.min(len - i) as f64 * SIDE / side);
            *value *= lags.map(|lag| ((LAGS.1 - lag) / (LAGS.1 - LAGS.0)).clamp(0.0, 1.0)).product::<f64>();
        }
        let power = spectrum::inverse(by_lag, shape).exp();
        let is_measured = blocks.radii.iter().map(|&radius| radius >= core).collect();
        power.iter().all(|power| power.is_normal()).then_some(Self { power, is_measured })
    }

    /// The sd of one pixel.
    pub fn sigma(&self) -> f64 {
        (self.power.sum() / self.power.len() as f64).sqrt()
    }

    /// The sd of one pixel, where the correlation is known. The scene and the blocks' window only add power, so it
    /// comes from the frequencies that have the least for that correlation.
    pub fn sigma_under(&self, correlation: Correlation<'_>) -> f64 {
        let shape = self.power.shape();
        let ratios = &self.power / unfolded(&correlation.spectrum(shape), shape);
        quantile(
            ratios.into_iter().zip(&self.is_measured).filter(|(_, is)| **is).map(|(ratio, _)| ratio),
            0.25,
        )
        .sqrt()
    }

    pub fn correlation(&self) -> ArrayD<f64> {
        let shape = self.power.shape();
        let by_lag = unfolded(&spectrum::forward(&self.power).mapv(|value| value.re), shape);
        let sides: Vec<usize> = shape.iter().map(|len| (len - 1) | 1).collect();
        let centred = ArrayD::from_shape_fn(sides.clone(), |mut at| {
            (0..shape.len())
                .for_each(|axis| at[axis] = (at[axis] + shape[axis] - sides[axis] / 2) % shape[axis]);
            by_lag[at] / self.power.sum()
        });
        Correlation(&centred).floored().0
    }
}

/// A draw of noise, and an sd. Added to noise with this correlation and an sd of 1, the draw gives white noise of that sd.
///
/// Where the noise is smoothed, the scene mostly is too. Its precise and empty fine frequencies would call for a prior
/// that wipes out the coarse ones. Under noise as strong at every frequency as at its worst, they have no such say.
pub fn complement(correlation: Correlation<'_>, shape: &[usize]) -> (ArrayD<f64>, f64) {
    let power = correlation.spectrum(shape);
    let most = power.fold(0.0, |most, &power| power.max(most));
    (Blur::of_gains(&(most - power).sqrt()).forward(&Rng::reserved(7).array(shape)), most.sqrt())
}

/// The least variance of the white noise in a whitened measurement, and its degrees of freedom.
///
/// Whitening can raise a scene's fine detail to pass for noise in two bands, but hardly in five. So this is the least
/// power of five rings in the flattest blocks, less the rings' range. The rule was chosen on 86 real images with
/// simulated noise of two smoothnesses.
pub fn least_white_noise(whitened: &ArrayD<f64>) -> Option<[f64; 2]> {
    const EDGES: [f64; 6] = [0.1, 0.2, 0.3, 0.4, 0.5, f64::INFINITY];
    const FLAT_SHARE: f64 = 0.25;
    const BUDGET: usize = 1 << 14;
    let patch = part(whitened, &choose_patch(whitened, None, BUDGET)).to_owned();
    let blocks = Blocks::of(&mended(&patch).unwrap_or(patch))?;
    let low = blocks.power_in(is_low)?;
    let limit = quantile(low.iter().copied(), FLAT_SHARE);
    let flat: Vec<usize> = (0..low.len()).filter(|&block| low[block] <= limit).collect();
    let ring = |edges: &[f64]| {
        blocks.power_in(|radius| (edges[0]..edges[1]).contains(&radius))?.select(Axis(0), &flat).mean()
    };
    let (least, most) = finite_range(&EDGES.windows(2).filter_map(ring).collect::<Vec<_>>())?;
    // Of one ring. Each frequency that counts has two parts.
    let freedom = 2.0 * (flat.len() * blocks.radii.len() / (EDGES.len() - 1)) as f64 / blocks.redundancy();
    Some([(2.0 * least - most).max(0.0), freedom])
}
