//! Finding the point sources, and telling which of them stand alone.

use ndarray::{ArrayD, Dimension, Slice};

use super::LeftOut;
use super::ground::{self, smoothed};
use crate::model::psf::widths::{peak, width_at};
use crate::numeric::quantile;

/// In sds of the smoothed image's noise: a peak counts from the first, and is bright enough to use from the second.
const SEEN: f64 = 6.0;
const USABLE: f64 = 15.0;
/// Only the brightest peaks are looked at, which bounds the time.
const MOST_PEAKS: usize = 8000;
/// A peak below this share of one within `RINGS` widths may be its ring, and is no point of its own.
const OUTSHONE: f64 = 0.1;
const RINGS: f64 = 6.0;
/// In a volume, the cone of a bright bead has peaks far from it. They stay below this share of it.
const CONE: f64 = 0.03;
/// Two points nearer than so many widths share their cores.
const APART: f64 = 2.0;
/// Points above this share of the highest value are clipped if they are so many times wider than the rest.
const NEAR_TOP: f64 = 0.9;
const CLIPPED: f64 = 1.05;

pub struct Peak {
    pub place: Vec<usize>,
    /// In the smoothed image.
    pub height: f64,
    is_saturated: bool,
}

impl Peak {
    /// The distance to a place in widths, over the axes from `first` on.
    fn distance(&self, place: &[usize], widths: &[f64], first: usize) -> f64 {
        let steps =
            (first..widths.len()).map(|axis| self.place[axis].abs_diff(place[axis]) as f64 / widths[axis]);
        steps.map(|step| step * step).sum::<f64>().sqrt()
    }

    /// Whether `other` may be part of this point's own pattern: a ring, a lobe along the axis, or noise on its top.
    fn explains(&self, other: &Self, widths: &[f64]) -> bool {
        let distance = |first| self.distance(&other.place, widths, first);
        other.height < OUTSHONE * self.height && distance(0) < RINGS
            || distance(widths.len() - 2) < 1.0 && distance(0) < RINGS
    }
}

pub struct Field {
    /// The brightest first.
    pub points: Vec<Peak>,
    /// A usual point's full width at half maximum along each axis.
    pub widths: Vec<f64>,
    least_height: f64,
}

impl Field {
    /// `light` has no background. `None` if no peak has a width.
    pub fn search(light: &ArrayD<f64>, is_saturated: &ArrayD<bool>, noise: f64) -> Option<Self> {
        let smooth = smoothed(light);
        // Each pass of the smoothing leaves √(3/8) of white noise.
        let noise = ground::noise(&smooth).max(noise * 0.375_f64.sqrt().powi(light.ndim() as i32));
        let mut peaks = peaks(&smooth, is_saturated, SEEN * noise);
        mark_clipped(light, &mut peaks, USABLE * noise);
        let brightest = peaks.iter().find(|peak| !peak.is_saturated)?.height;
        let least_height = (USABLE * noise).max(if light.ndim() == 3 { CONE * brightest } else { 0.0 });
        peaks.retain(|peak| peak.height >= least_height * SEEN / USABLE);

        let mut measured: Vec<(&Peak, Vec<f64>)> = Vec::new();
        for peak in peaks.iter().take_while(|peak| peak.height >= least_height) {
            if measured.len() < 200 && !measured.iter().any(|(other, widths)| other.explains(peak, widths)) {
                measured.extend(own_widths(light, &peak.place).map(|widths| (peak, widths)));
            }
        }
        measured.retain(|(peak, _)| !peak.is_saturated);
        // Whatever is no point is wider than one, so the usual point is among the narrower ones.
        let usual = |axis: usize| quantile(measured.iter().map(|(_, widths)| widths[axis]), 0.3);
        let widths: Vec<f64> = (!measured.is_empty()).then(|| (0..light.ndim()).map(usual).collect())?;

        let mut points: Vec<Peak> = Vec::new();
        for peak in peaks {
            if !points.iter().any(|point| point.explains(&peak, &widths)) {
                points.push(peak);
            }
        }
        Some(Self { points, widths, least_height })
    }

    /// The numbers of the points that are bright enough, and neither saturated nor crowded.
    pub fn usable(&self, left_out: &mut LeftOut) -> Vec<usize> {
        let bright = self.points.iter().take_while(|point| point.height >= self.least_height);
        let is_usable = |&number: &usize| {
            let point = &self.points[number];
            // A far brighter neighbour reaches further.
            let is_crowded = self.others(point).any(|other| {
                let reach = APART * (other.height / point.height).max(1.0).powf(0.2);
                other.distance(&point.place, &self.widths, 0) < reach
            });
            left_out.saturated += usize::from(point.is_saturated);
            left_out.crowded += usize::from(is_crowded && !point.is_saturated);
            !is_crowded && !point.is_saturated
        };
        (0..bright.count()).filter(is_usable).collect()
    }

    pub fn others(&self, point: &Peak) -> impl Iterator<Item = &Peak> {
        self.points.iter().filter(move |other| !std::ptr::eq(*other, point))
    }
}

/// The slices that take a pixel and its neighbours.
fn around(place: &[usize]) -> impl FnMut(ndarray::AxisDescription) -> Slice {
    |axis| {
        let at = place[axis.axis.index()];
        Slice::from(at.saturating_sub(1)..axis.len.min(at + 2))
    }
}

/// The local maxima above a height, with the highest first.
fn peaks(smooth: &ArrayD<f64>, is_saturated: &ArrayD<bool>, least: f64) -> Vec<Peak> {
    let high = smooth.indexed_iter().filter(|(_, height)| **height > least);
    let highest = high.filter(|(place, height)| {
        smooth.slice_each_axis(around(place.slice())).iter().all(|other| other <= height)
    });
    let mut peaks: Vec<Peak> = highest
        .map(|(place, &height)| Peak {
            is_saturated: is_saturated.slice_each_axis(around(place.slice())).iter().any(|&is| is),
            place: place.slice().to_vec(),
            height,
        })
        .collect();
    peaks.sort_by(|a, b| b.height.total_cmp(&a.height));
    peaks.truncate(MOST_PEAKS);
    peaks
}

/// Flat-fielding leaves saturated points no common value. They still pile up near the top, and are wider than the fainter ones.
fn mark_clipped(light: &ArrayD<f64>, peaks: &mut [Peak], least_height: f64) {
    let top_of =
        |peak: &Peak| light.slice_each_axis(around(&peak.place)).fold(0.0, |top: f64, &value| value.max(top));
    let tops: Vec<f64> = peaks.iter().map(top_of).collect();
    let ceiling = NEAR_TOP * tops.iter().copied().fold(0.0, f64::max);
    let widths = |is_high: bool| -> Vec<f64> {
        let alike = (0..peaks.len())
            .filter(|&at| peaks[at].height >= least_height && (tops[at] >= ceiling) == is_high);
        alike.take(200).filter_map(|at| own_widths(light, &peaks[at].place)?.last().copied()).collect()
    };
    let (high, low) = (widths(true), widths(false));
    let [below, usual, above] = [0.16, 0.5, 0.84].map(|share| quantile(low.iter().copied(), share));
    // Noise scatters the widths. This is a little over two standard errors of the high points' median.
    let chance = 1.5 * (above - below) / (high.len() as f64).sqrt();
    if high.len().min(low.len()) >= 3
        && quantile(high.iter().copied(), 0.5) > (CLIPPED * usual).max(usual + chance)
    {
        peaks.iter_mut().zip(&tops).for_each(|(peak, &top)| peak.is_saturated |= top >= ceiling);
    }
}

/// The widths through the brightest pixel at or beside a place.
fn own_widths(light: &ArrayD<f64>, place: &[usize]) -> Option<Vec<f64>> {
    let top = peak(&light.slice_each_axis(around(place)).to_owned());
    let top: Vec<usize> = place.iter().zip(top).map(|(at, step)| at.saturating_sub(1) + step).collect();
    (0..light.ndim()).map(|axis| width_at(light.view(), &top, axis).filter(|&width| width >= 0.5)).collect()
}
