//! One point, cut out of the image, with its place to a fraction of a pixel.

use std::f64::consts::PI;

use ndarray::{ArrayD, Axis, IxDyn};

use super::halos::Halos;
use super::search::{Field, Peak};
use crate::numeric::median;

/// A Gaussian's full width at half maximum, in sds.
const WIDTH_IN_SDS: f64 = 2.355;
/// A neighbour as bright as the point hides the pixels within so many widths of it.
const HIDDEN: f64 = 1.3;
/// The ring round a stamp that gives its background is this share of its reach wide.
const RIM: f64 = 0.4;

pub struct Stamp {
    /// The middle pixel's place in the image.
    pub place: Vec<usize>,
    /// From the middle pixel to the point's centre.
    pub offset: Vec<f64>,
    /// Without the background, and NaN where a neighbour, a gap or the image's edge hides them.
    pub values: ArrayD<f64>,
    /// The light under a Gaussian window of the usual width, and the mean square radius there, in widths.
    pub brightness: f64,
    pub size: f64,
}

/// Why a point gives no stamp.
pub enum Fault {
    AtEdge,
    NoCentre,
}

/// The distance of each pixel from the middle of a box, in widths.
pub fn radii(shape: &[usize], widths: &[f64]) -> ArrayD<f64> {
    ArrayD::from_shape_fn(shape, |index| {
        let steps = (0..shape.len()).map(|axis| index[axis].abs_diff(shape[axis] / 2) as f64 / widths[axis]);
        steps.map(|step| step * step).sum::<f64>().sqrt()
    })
}

/// The box of this reach about a place, with NaN outside the image.
fn cut(light: &ArrayD<f64>, place: &[usize], reach: &[usize]) -> ArrayD<f64> {
    ArrayD::from_shape_fn(reach.iter().map(|reach| 2 * reach + 1).collect::<Vec<_>>(), |mut index| {
        (0..place.len()).for_each(|axis| index[axis] = (index[axis] + place[axis]).wrapping_sub(reach[axis]));
        light.get(index).copied().unwrap_or(f64::NAN)
    })
}

impl Stamp {
    pub fn new(halos: &Halos, field: &Field, number: usize, reach: &[usize]) -> Result<Self, Fault> {
        let (point, widths, first) = (&field.points[number], &field.widths, reach.len() - 2);
        let rim = |axis: usize| if axis < first { 0 } else { (RIM * reach[axis] as f64).ceil() as usize };
        let outer: Vec<usize> = (0..reach.len()).map(|axis| reach[axis] + rim(axis)).collect();
        let mut values = cut(&halos.rest, &point.place, &outer);
        halos.add(number, 1.0, &mut values, &outer);
        if values
            .iter()
            .zip(&radii(values.shape(), widths))
            .any(|(value, &radius)| radius < 1.0 && value.is_nan())
        {
            return Err(Fault::AtEdge);
        }
        hide_neighbours(&mut values, field, point);
        let is_rim =
            |index: &IxDyn| (first..reach.len()).any(|axis| index[axis].abs_diff(outer[axis]) > reach[axis]);
        let ground =
            median(values.indexed_iter().filter(|(index, _)| is_rim(index)).map(|(_, &value)| value));
        if !ground.is_nan() {
            values -= ground;
        }

        let (centre, brightness, size) = centre(&values, widths).ok_or(Fault::NoCentre)?;
        let middle: Vec<usize> = centre.iter().map(|at| at.round() as usize).collect();
        Ok(Self {
            place: (0..reach.len())
                .map(|axis| (point.place[axis] + middle[axis]).saturating_sub(outer[axis]))
                .collect(),
            offset: centre.iter().map(|at| at - at.round()).collect(),
            values: cut(&values, &middle, reach),
            brightness,
            size,
        })
    }
}

fn hide_neighbours(values: &mut ArrayD<f64>, field: &Field, point: &Peak) {
    let (shape, widths) = (values.shape().to_vec(), &field.widths);
    for other in field.others(point) {
        let radius = HIDDEN * (other.height / point.height).powf(0.25);
        let within =
            |axis: usize| other.place[axis] as f64 - point.place[axis] as f64 + (shape[axis] / 2) as f64;
        let is_near = |axis: usize| {
            (-radius * widths[axis]..shape[axis] as f64 + radius * widths[axis]).contains(&within(axis))
        };
        if (0..shape.len()).all(is_near) {
            for (index, value) in values.indexed_iter_mut() {
                let steps = (0..shape.len()).map(|axis| (index[axis] as f64 - within(axis)) / widths[axis]);
                if steps.map(|step| step * step).sum::<f64>() < radius * radius {
                    *value = f64::NAN;
                }
            }
        }
    }
}

/// The place on which a Gaussian window's centroid stays, the light under that window, and its mean square radius.
fn centre(values: &ArrayD<f64>, widths: &[f64]) -> Option<(Vec<f64>, f64, f64)> {
    let middle: Vec<f64> = values.shape().iter().map(|len| (len / 2) as f64).collect();
    // A window of under a pixel's sd would pull the centre towards a pixel's middle.
    let sds: Vec<f64> = widths.iter().map(|width| (width / WIDTH_IN_SDS).max(1.0)).collect();
    let is_near = |index: &IxDyn| {
        (0..sds.len()).all(|axis| (index[axis] as f64 - middle[axis]).abs() < 4.5 * sds[axis])
    };
    let near: Vec<_> =
        values.indexed_iter().filter(|(index, value)| !value.is_nan() && is_near(index)).collect();
    let mut centre = middle.clone();
    for _ in 0..60 {
        let (mut light, mut size, mut pull) = (0.0, 0.0, vec![0.0; sds.len()]);
        for (index, value) in &near {
            let step = |axis: usize| (index[axis] as f64 - centre[axis]) / sds[axis];
            let square: f64 = (0..sds.len()).map(|axis| step(axis).powi(2)).sum();
            let weighted = *value * (-square / 2.0).exp();
            (light, size) = (light + weighted, size + weighted * square);
            (0..sds.len()).for_each(|axis| pull[axis] += weighted * step(axis));
        }
        (0..sds.len()).for_each(|axis| centre[axis] += pull[axis] / light * sds[axis]);
        let has_strayed =
            |axis: usize| (centre[axis] - middle[axis]).abs() > (1.5 * sds[axis]).min(middle[axis]);
        if light <= 0.0 || (0..sds.len()).any(has_strayed) {
            return None;
        }
        if pull.iter().all(|pull| pull.abs() < 2e-4 * light) {
            return Some((centre, light, size / light));
        }
    }
    None
}

/// The values at each pixel's place plus `sign·offset`, by Lanczos's interpolation.
pub fn shifted(values: &ArrayD<f64>, offset: &[f64], sign: f64) -> ArrayD<f64> {
    const LOBES: isize = 5;
    let sinc = |t: f64| if t == 0.0 { 1.0 } else { (PI * t).sin() / (PI * t) };
    let mut values = values.clone();
    for (axis, offset) in offset.iter().enumerate() {
        let tap = |step: isize| {
            let t = step as f64 - sign * offset;
            if t.abs() < LOBES as f64 { sinc(t) * sinc(t / LOBES as f64) } else { 0.0 }
        };
        let taps: Vec<f64> = (-LOBES..=LOBES).map(tap).collect();
        let (sum, mut padded) = (taps.iter().sum::<f64>(), Vec::new());
        for mut lane in values.lanes_mut(Axis(axis)) {
            let last = lane.len() as isize - 1;
            padded.clear();
            padded.extend((-LOBES..=last + LOBES).map(|at| lane[at.clamp(0, last) as usize]));
            for (value, window) in lane.iter_mut().zip(padded.windows(taps.len())) {
                *value = window.iter().zip(&taps).map(|(value, tap)| value * tap).sum::<f64>() / sum;
            }
        }
    }
    values
}
