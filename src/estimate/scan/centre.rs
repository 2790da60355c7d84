//! Finds the detector on which the axis of rotation falls.

use std::f64::consts::SQRT_2;

use nalgebra::{Matrix3, Vector3};
use ndarray::{Array1, ArrayView2, Axis, s};

use super::orbit::{Orbit, opposite, tilt};
use super::sinogram::robust_sd;
use crate::numeric::{Geometry, median};

/// A trial centre is judged on about so many views.
const VIEWS: usize = 48;
/// The first search looks at about so many detectors of each.
const COARSE_DETECTORS: usize = 128;
/// Opposite rays that differ by more than this share of their variance do not match.
const WORST_MATCH: f64 = 0.2;
/// An object overhangs the detector if an end's line integrals reach this share of the largest.
const OVERHANG: f64 = 0.1;
/// Errors of a centre of mass, such as a drift of the beam, are taken to be shared so far that only so many count.
const INDEPENDENT_VIEWS: f64 = 8.0;
/// A tilt that moves the axis by less than so many detectors over the whole stack does no harm.
const LEAST_TILT: f64 = 0.2;
const ROWS_FOR_SCATTER: usize = 8;

#[derive(Clone, Copy, Debug)]
pub struct Centre {
    pub detector: f64,
    /// A rough standard error, in detectors.
    pub error: f64,
}

impl Centre {
    /// Allows for rings of this sd, which move the centre of mass of every view alike.
    pub fn with_rings(self, sd: f64, sinogram: ArrayView2<'_, f64>) -> Self {
        let detectors = sinogram.ncols() as f64;
        let shift = sd * (detectors / 12.0).sqrt() / super::sinogram::mean(sinogram).abs();
        Self { error: self.error.hypot(shift), ..self }
    }
}

/// The geometry's own centre is not used. `None` if the scan does not show where the axis is.
pub fn find(geometry: &Geometry, sinogram: ArrayView2<'_, f64>) -> Option<Centre> {
    let orbit = Orbit::new(&geometry.angles, sinogram);
    let views: Vec<usize> = orbit.shares().map(|(view, _)| view).collect();
    let has_opposite =
        |view: &usize, beyond| orbit.at(opposite(geometry.angles[*view], 0.0), 0, beyond).is_some();
    let paired = |beyond| views.iter().copied().filter(|view| has_opposite(view, beyond)).collect::<Vec<_>>();
    let overlap = paired(0.0);
    let by_overlap = || by_opposite_rays(geometry, &orbit, &overlap, 0.0);
    // Half a turn has no opposite views, but its last view all but mirrors its first.
    let by_ends = || by_opposite_rays(geometry, &orbit, &paired(1.01), 1.01);
    let by_mass = || by_centre_of_mass(geometry, &orbit, &views);
    let found = if 10 * overlap.len() >= views.len() { by_overlap().or_else(by_mass) } else { by_mass() };
    found.or_else(by_ends).filter(|centre| (0.0..=geometry.detectors as f64 - 1.0).contains(&centre.detector))
}

/// The centre about which rays best equal those that run the other way.
fn by_opposite_rays(geometry: &Geometry, orbit: &Orbit, views: &[usize], beyond: f64) -> Option<Centre> {
    let detectors = geometry.detectors;
    // Trial centres are whole or half detectors, so that no interpolation smooths the noise of some more than others.
    let mismatch = |twice_centre: usize, stride: usize| {
        let (mut count, mut sum, mut squares, mut differences) = (0.0, 0.0, 0.0, 0.0);
        let both_seen = (twice_centre + 1).saturating_sub(detectors)..detectors.min(twice_centre + 1);
        for &view in views.iter().step_by(views.len().div_ceil(VIEWS).max(1)) {
            for detector in both_seen.clone().skip(view % stride).step_by(stride) {
                let tilt = tilt(geometry, detector as f64 - twice_centre as f64 / 2.0);
                let angle = opposite(geometry.angles[view], tilt);
                let Some(other) = orbit.at(angle, twice_centre - detector, beyond) else { continue };
                let own = orbit.values[[view, detector]];
                (count, sum) = (count + 2.0, sum + own + other);
                squares += own * own + other * other;
                differences += (own - other).powi(2);
            }
        }
        Some(differences / (squares - sum * sum / count))
            .filter(|share| *share >= 0.0)
            .unwrap_or(f64::INFINITY)
    };
    let best = |trials: std::ops::Range<usize>, stride: usize| {
        trials.map(|trial| (mismatch(trial, stride), trial)).min_by(|a, b| a.0.total_cmp(&b.0))
    };
    // A few views may match by chance where they overlap little.
    let (is_few, most) = (views.len() < 8, 2 * detectors - 1);
    let edge = (if is_few { detectors / 2 } else { detectors / 10 }).max(1);
    let (_, rough) = best(edge..most - edge, detectors.div_ceil(COARSE_DETECTORS))?;
    let (least, trial) = best(rough.saturating_sub(8).max(1)..(rough + 9).min(most - 1), 1)?;
    let [below, above] = [trial - 1, trial + 1].map(|trial| mismatch(trial, 1));
    let shift = (below - above) / (2.0 * (below + above - 2.0 * least));
    (least < WORST_MATCH && shift.abs() <= 0.5)
        .then_some(Centre { detector: (trial as f64 + shift) / 2.0, error: if is_few { 0.5 } else { 0.25 } })
}

/// In parallel views, the centre of mass moves on a sinusoid about the axis. A fan is first sorted into such views.
fn by_centre_of_mass(geometry: &Geometry, orbit: &Orbit, views: &[usize]) -> Option<Centre> {
    let air = air_level(orbit.values.select(Axis(0), views).view())?;
    let mut centre = Centre { detector: (geometry.detectors as f64 - 1.0) / 2.0, error: f64::INFINITY };
    for _ in 0..if geometry.fan.is_some() { 4 } else { 1 } {
        let place = |view: &usize| {
            let (angle, mut mass, mut moment) = (geometry.angles[*view], 0.0, 0.0);
            for detector in 0..geometry.detectors {
                let from_centre = detector as f64 - centre.detector;
                let tilt = tilt(geometry, from_centre);
                // The ray passes the axis at `from_centre·cos(tilt)`, whose derivative is the cube of that cosine.
                let part = (orbit.at(angle + tilt, detector, 0.0)? - air) * tilt.cos().powi(3);
                (mass, moment) = (mass + part, moment + part * from_centre * tilt.cos());
            }
            (mass > 0.0).then(|| (Vector3::new(1.0, angle.cos(), angle.sin()), moment / mass))
        };
        let places: Vec<_> = views.iter().filter_map(place).collect();
        let free = Some(places.len() as f64 - 3.0).filter(|&free| free > 0.0)?;
        let inverse =
            places.iter().map(|(terms, _)| terms * terms.transpose()).sum::<Matrix3<f64>>().try_inverse()?;
        let fit = inverse * places.iter().map(|(terms, place)| terms * *place).sum::<Vector3<f64>>();
        let variance =
            places.iter().map(|(terms, place)| (terms.dot(&fit) - place).powi(2)).sum::<f64>() / free;
        let sharing = (places.len() as f64 / INDEPENDENT_VIEWS).max(1.0);
        centre =
            Centre { detector: centre.detector + fit[0], error: (variance * sharing * inverse[0]).sqrt() };
    }
    Some(centre).filter(|centre| centre.error.is_finite())
}

/// The mean of the detector's two ends, unless the object overhangs one.
fn air_level(views: ArrayView2<'_, f64>) -> Option<f64> {
    let width = views.ncols().div_ceil(50);
    let ends = [views.slice(s![.., ..width]), views.slice(s![.., views.ncols() - width..])];
    let largest = views.fold(0.0, |largest: f64, &value| largest.max(value));
    let mut levels: Vec<f64> = ends.iter().flat_map(|end| end.mean_axis(Axis(1))).flatten().collect();
    let noise = robust_sd(levels.windows(2).map(|pair| (pair[1] - pair[0]) / SQRT_2));
    levels.sort_by(f64::total_cmp);
    let (median, high) = (*levels.get(levels.len() / 2)?, levels[levels.len() * 19 / 20]);
    (high < OVERHANG * largest + 2.0 * noise).then_some(median)
}

/// The axis in a stack's first and last row.
#[derive(Clone, Copy, Debug)]
pub struct Line {
    /// They are the same unless the rows show a tilt.
    pub ends: [f64; 2],
    pub error: f64,
    /// The row whose own centre is furthest from the line, if that is beyond doubt, with that centre.
    pub stray: Option<(usize, f64)>,
}

/// Fits a line to the rows that show their centre. A few may be wrong.
pub fn through_rows(rows: &[Option<Centre>]) -> Option<Line> {
    let last = (rows.len() as f64 - 1.0).max(1.0);
    let known: Vec<(f64, Centre)> = rows
        .iter()
        .enumerate()
        .filter_map(|(row, found)| Some((row as f64 / last, found.filter(|found| found.error.is_finite())?)))
        .collect();
    let best = known.iter().map(|row| row.1.error).min_by(f64::total_cmp)?;
    // Rows that hold little of the object have no say.
    let known: Vec<_> = known.into_iter().filter(|row| row.1.error <= (4.0 * best).max(LEAST_TILT)).collect();
    let half = known.len().div_ceil(2);
    let slopes = known.iter().zip(&known[half..]).map(|(a, b)| (b.1.detector - a.1.detector) / (b.0 - a.0));
    let slope = Some(median(slopes)).filter(|slope| !slope.is_nan()).unwrap_or(0.0);
    // Of an even number of rows, it is the mean of the middle two.
    let start = |slope: f64| {
        let starts = known.iter().map(|(place, found)| found.detector - slope * place);
        (median(starts.clone()) - median(starts.map(|start| -start))) / 2.0
    };
    let misses = |slope: f64| {
        let start = start(slope);
        known.iter().map(move |(place, found)| found.detector - start - slope * place)
    };
    // Rows share much of their error, so many of them tell a tilt better by their own scatter.
    let error = median(known.iter().map(|row| row.1.error));
    let scatter = if known.len() >= ROWS_FOR_SCATTER { robust_sd(misses(slope)) } else { error };
    let places: Array1<f64> = known.iter().map(|row| row.0).collect();
    let is_tilted =
        slope.abs() > LEAST_TILT.max(3.0 * scatter / (places.var(0.0) * places.len() as f64).sqrt());
    let slope = if is_tilted { slope } else { 0.0 };
    let strays = known.iter().zip(misses(slope)).filter(|(row, miss)| miss.abs() > 0.5 + 4.0 * row.1.error);
    let stray = strays.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
    let stray = stray.map(|((place, found), _)| ((place * last).round() as usize, found.detector));
    Some(Line { ends: [start(slope), start(slope) + slope], error, stray })
}
