//! Which departures from white noise count: those that are beyond chance, and large enough to matter.
//!
//! No prior is exact, so with values enough every run departs in some way. The limits here were set on the right models
//! of `checks/fit.py`, with seeds below 1000, and on the exact reference posteriors.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, Normal};

use super::spectrum::Spectrum;
use super::{Ratio, Statistics};

/// The chance that noise alone gives a run a finding, and about how many tests of each sheet share it.
const RISK: f64 = 0.005;
const TESTS: usize = 25;
/// Each limit is on a ratio of variances. A finding must be past it, and surely past its square root.
const SIZE: f64 = 1.44;
const CONTRAST: f64 = 2.25;
const BAND: f64 = 2.0;
const LINES: f64 = 3.0;
/// A pattern must hold this share of the noise's variance. A single wave needs less, since it leaks into its band.
const LEAST_SHARE: f64 = 0.02;
const LEAST_SHARE_OF_WAVE: f64 = 0.005;
/// A wrong blur leaves faint waves too. Stripes alone are blamed only if one is so many times beyond chance.
const CLEAR_WAVE: f64 = 3.0;
/// Outliers must be this share of the values, and so many more.
const OUTLIERS: (f64, f64) = (0.001, 3.0);
/// In sds of the noise.
const OFFSET: f64 = 0.3;
/// A bound lifts an empty ground. Each pixel that presses on it adds at most 1 to the expected sum of squares, so the
/// square of the lift, in sds of the noise, is at most the number of pixels for each value. This is the range allowed.
const LIFT: (f64, f64) = (1.0, 1.5);
/// A finding is taken for a part of some structure that is this many times as large.
const OVERSHADOWING: f64 = 1.2;
/// Up to this fall of power towards the finest scale, what a measurement shows there is white noise.
const WHITE: f64 = 1.5;

/// In the order in which they are reported: an earlier one can be the cause of a later one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    Offset,
    GrowsWithLevel,
    FallsWithLevel,
    MoreNoise,
    Rows,
    Columns,
    Stripes,
    Structure,
    SmoothNoise,
    LessNoise,
    Uneven,
    Outliers,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Finding {
    pub fault: Fault,
    /// An sd over the model's. For outliers it is their number over the expected one, and for an offset it is in sds.
    pub factor: f64,
}

/// What a sheet is allowed.
#[derive(Clone, Copy)]
pub struct Tolerance {
    /// The fit's degrees of freedom for each value.
    pub fitted: f64,
    /// The mean of the draws' residual, where the unknown has bounds.
    pub lift: Option<f64>,
    /// Of the unknown, over the measured values.
    pub pixels_per_value: f64,
    /// Whether the model may have more noise than the data, because it was meant to.
    pub is_cautious: bool,
}

impl Statistics {
    /// For one of so many sheets.
    pub fn findings(&self, tolerance: Tolerance, sheets: usize) -> Vec<Finding> {
        let margin = -Normal::standard().inverse_cdf(RISK / (TESTS * sheets) as f64);
        let above = |ratio: &Ratio, limit: f64| ratio.value > limit && ratio.bound(margin) > limit.sqrt();
        let below = |ratio: &Ratio, limit: f64| {
            ratio.value * limit < 1.0 && ratio.bound(-margin) * limit.sqrt() < 1.0
        };
        // An empty ground is lifted and the rest is not, which is a pattern of about that size.
        let most_lift = tolerance.pixels_per_value.sqrt().clamp(LIFT.0, LIFT.1);
        let lift = tolerance.lift.map_or(0.0, |lift| lift.abs().min(most_lift).powi(2));
        let mut found = Vec::new();
        let mut note = |fault, variance: Option<f64>| {
            found.extend(variance.map(|variance| Finding { fault, factor: variance.sqrt() }))
        };
        let past = |ratio: Ratio, limit: f64| above(&ratio, limit).then_some(ratio.value);

        note(Fault::GrowsWithLevel, past(self.growth, CONTRAST));
        note(Fault::FallsWithLevel, below(&self.growth, CONTRAST).then_some(self.growth.value));
        let varies = above(&self.growth, CONTRAST) || below(&self.growth, CONTRAST);

        // On a grid the noise shows at the finest scale. An excess at coarser ones has other causes.
        let finest = self.spectrum.as_ref().map_or(self.size, |spectrum| spectrum.bands[0]);
        let sizes = [finest].into_iter().chain(self.roughness.iter().flat_map(|roughness| roughness.floors));
        let more = sizes.filter_map(|size| past(size, SIZE)).reduce(f64::max);
        // Without a blur the image takes up a part's extra noise, and only the measurement shows it.
        let in_part = self.roughness.and_then(|roughness| past(roughness.unevenness, CONTRAST));
        note(Fault::MoreNoise, more.filter(|&more| !varies && in_part.is_none_or(|in_part| more > in_part)));
        let yardstick = finest.value.max(1.0).recip();
        let mut structure = None;
        if let Some(Spectrum { bands, lines, lengths, peak }) = &self.spectrum {
            let all = self.size.freedom;
            for ((fault, line), length) in [Fault::Rows, Fault::Columns].into_iter().zip(lines).zip(lengths) {
                note(fault, past(*line, LINES.max(1.0 + (LEAST_SHARE + lift / 2.0) * *length as f64)));
            }
            // The power of one wave is exponential, and it has a mirror image.
            let chance = BAND.sqrt() * (all.ln() + margin * margin / 2.0);
            let wave = Some(*peak).filter(|&peak| peak > chance && 2.0 * peak > LEAST_SHARE_OF_WAVE * all);
            let excess = |band: &Ratio| {
                past(band.times(yardstick), BAND.max(1.0 + (LEAST_SHARE + lift) * all / band.freedom))
            };
            let whole = past(self.size.times(yardstick), SIZE + 2.0 * lift);
            let broad = bands.iter().filter_map(excess).chain(whole).reduce(f64::max);
            let is_clear = wave.is_some_and(|peak| peak > CLEAR_WAVE * chance);
            note(Fault::Stripes, wave.filter(|_| is_clear || broad.is_none()));
            structure = broad.or(wave).filter(|_| !is_clear);
            note(Fault::Structure, structure);
        }

        // Where the data determine a share s of a mode, the mean's residual keeps (1 − s)² of the noise's variance, and a
        // draw adds s. The scene's own misfit only adds more. So a right model lacks at most d(1 − d), for a mean share d.
        let fitted = tolerance.fitted.clamp(0.0, 1.0);
        let sizes = [self.size.times((1.0 - fitted * (1.0 - fitted)).recip())]
            .into_iter()
            .chain(self.roughness.map(|roughness| roughness.ceiling));
        let less =
            sizes.filter(|size| below(size, SIZE * (1.0 + lift))).map(|size| size.value).reduce(f64::min);
        let is_white =
            self.roughness.is_none_or(|roughness| roughness.fall < WHITE || roughness.fall.is_nan());
        note(
            if is_white { Fault::LessNoise } else { Fault::SmoothNoise },
            less.filter(|_| !tolerance.is_cautious && !varies),
        );

        let uneven = past(self.unevenness, CONTRAST).into_iter().chain(in_part).reduce(f64::max);
        let is_uneven = varies || uneven.is_some();
        note(Fault::Uneven, uneven.filter(|_| !varies));
        let values = self.values as f64;
        if !is_uneven && structure.is_none() && self.outliers > OUTLIERS.0 * values + OUTLIERS.1 {
            let expected = 2.0 * Normal::standard().cdf(-super::FAR) * values;
            found.push(Finding { fault: Fault::Outliers, factor: self.outliers / expected });
        }
        let limit = if tolerance.lift.is_some() { most_lift } else { OFFSET };
        let chance = margin * (self.size.value / self.size.freedom).sqrt();
        if self.mean.abs() > (limit / yardstick.sqrt()).max(limit / 2.0 + chance) {
            found.push(Finding { fault: Fault::Offset, factor: self.mean });
        }
        let is_symptom =
            |fault| matches!(fault, Fault::MoreNoise | Fault::Rows | Fault::Columns | Fault::Uneven);
        found.retain(|own| {
            !is_symptom(own.fault) || OVERSHADOWING * own.factor > structure.map_or(0.0, f64::sqrt)
        });
        found
    }
}
