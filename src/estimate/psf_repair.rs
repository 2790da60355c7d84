//! Measured PSFs: finding and removing a background, and finding and moving the centre.

use ndarray::{ArrayD, Axis, Dimension};

use crate::model::likelihood::or_zero;
use crate::model::psf::widths;
use crate::numeric::quantile;

/// The rim of a smaller PSF is part of the PSF.
const LEAST_SIDE: usize = 7;
/// A peak is distinct if it is this many times the pedestal.
const DISTINCT: f64 = 3.0;
/// Values below this share of the peak are left out of the moments, where their noise would outweigh the peak.
const FAINT: f64 = 0.02;

/// The median of the outermost values.
pub fn background(psf: &ArrayD<f64>) -> f64 {
    rim_quantile(psf, 0.5)
}

fn rim_quantile(psf: &ArrayD<f64>, share: f64) -> f64 {
    let is_outermost =
        |index: &[usize]| index.iter().zip(psf.shape()).any(|(&i, &len)| len > 1 && (i == 0 || i == len - 1));
    let rim = psf.indexed_iter().filter(|(index, _)| is_outermost(index.slice()));
    or_zero(quantile(rim.map(|(_, &value)| value), share))
}

fn peak(psf: &ArrayD<f64>) -> (Vec<usize>, f64) {
    let place = widths::peak(psf);
    let height = psf[&place[..]];
    (place, height)
}

/// The share of the PSF's sum that is a pedestal under a distinct peak.
pub fn background_share(psf: &ArrayD<f64>) -> f64 {
    // A pedestal lifts the whole rim. The PSF's own tails lift only parts of it.
    let level = rim_quantile(psf, 0.1);
    let has_room = psf.shape().iter().all(|&len| len == 1 || len >= LEAST_SIDE);
    if has_room && peak(psf).1 > DISTINCT * level { level * psf.len() as f64 / psf.sum() } else { 0.0 }
}

/// What goes below zero is kept: clipping the noise would leave a pedestal of its own.
pub fn subtract(psf: ArrayD<f64>, level: f64) -> ArrayD<f64> {
    let rounding = f64::from(f32::EPSILON) * level.abs();
    psf.mapv_into(|value| if (value - level).abs() <= rounding { 0.0 } else { value - level })
}

/// Whether it is stored as FFT routines want it, with its centre at index 0 and wrapped into the corners.
fn is_wrapped(psf: &ArrayD<f64>) -> bool {
    let (at, height) = peak(psf);
    let middle: Vec<usize> = psf.shape().iter().map(|len| len / 2).collect();
    let in_corner = at.iter().zip(psf.shape()).all(|(&i, &len)| i.min(len - i) <= len / 8);
    in_corner && psf[middle.as_slice()].abs() < 0.01 * height
}

/// The centre of mass along each axis, from the array's centre, and the sd about it.
fn moments(psf: &ArrayD<f64>) -> Vec<(f64, f64)> {
    let (level, height) = (background(psf).max(0.0), peak(psf).1);
    let level = if background_share(psf) > 0.0 { level } else { 0.0 };
    let bright = psf.mapv(|value| if value - level > FAINT * (height - level) { value - level } else { 0.0 });
    let along = |axis: usize| {
        let places = (0..).map(|i| f64::from(i) - (psf.shape()[axis] / 2) as f64);
        let profile: Vec<(f64, f64)> =
            places.zip(bright.axis_iter(Axis(axis)).map(|plane| plane.sum())).collect();
        let average = |of: &dyn Fn(f64) -> f64| {
            profile.iter().map(|&(at, mass)| of(at) * mass).sum::<f64>() / bright.sum()
        };
        let mean = average(&|at| at);
        (mean, average(&|at| (at - mean).powi(2)).sqrt())
    };
    (0..psf.ndim()).map(along).collect()
}

/// The RMS distance of its light from the centre of mass, in pixels.
pub fn extent(psf: &ArrayD<f64>) -> f64 {
    moments(psf).iter().map(|(_, sd)| sd * sd).sum::<f64>().sqrt()
}

/// How far the mass is from the centre, where that is more than two pixels and more than the PSF's own width.
pub fn far_offset(psf: &ArrayD<f64>) -> Option<Vec<f64>> {
    if is_wrapped(psf) {
        return Some(psf.shape().iter().map(|&len| -((len / 2) as f64)).collect());
    }
    let moments = moments(psf);
    let width = extent(psf);
    moments
        .iter()
        .any(|(mean, _)| mean.abs() > width.max(2.0))
        .then(|| moments.iter().map(|&(mean, _)| mean).collect())
}

/// Moves the peak or the centre of mass to the centre, by whole pixels. The array grows as far as it must, and
/// as the frame allows.
pub fn recentre(psf: ArrayD<f64>, on_peak: bool, frame: &[usize]) -> ArrayD<f64> {
    let shape = psf.shape().to_vec();
    let psf = if is_wrapped(&psf) {
        ArrayD::from_shape_fn(shape.clone(), |mut index| {
            index.slice_mut().iter_mut().zip(&shape).for_each(|(i, len)| *i = (*i + len - len / 2) % len);
            psf[index]
        })
    } else {
        psf
    };
    let centre = if on_peak {
        peak(&psf).0
    } else {
        moments(&psf)
            .iter()
            .zip(&shape)
            .map(|((mean, _), len)| (mean + (len / 2) as f64).round() as usize)
            .collect()
    };
    let grown = |axis: usize| (2 * centre[axis].max(shape[axis] - 1 - centre[axis]) + 1).min(frame[axis]);
    let size: Vec<usize> = (0..shape.len()).map(grown).collect();
    ArrayD::from_shape_fn(size.clone(), |mut index| {
        (0..size.len())
            .for_each(|axis| index[axis] = (index[axis] + centre[axis]).wrapping_sub(size[axis] / 2));
        psf.get(index).copied().unwrap_or(0.0)
    })
}

/// The nearest PSF that has the same sum and no negative value: `max(h − t, 0)` for one level `t`. Clipping alone would
/// turn the noise into a pedestal. The sum must be positive.
pub fn without_negatives(psf: ArrayD<f64>) -> ArrayD<f64> {
    let (sum, mut level, mut count) = (psf.sum(), 0.0, usize::MAX);
    if psf.iter().all(|&value| value >= 0.0) {
        return psf;
    }
    // Michelot's iteration: the level rises until no more values drop below it.
    loop {
        let above = psf.iter().filter(|&&value| value > level);
        let (light, left) = above.fold((0.0, 0), |(light, left), value| (light + value, left + 1));
        if left >= count {
            return psf.mapv_into(|value| (value - level).max(0.0));
        }
        (level, count) = (((light - sum) / left as f64).max(0.0), left);
    }
}
