//! A PSF from the stars or beads in an image or a volume.
//!
//! The last two axes are the rows and the columns. A volume's slices come before them.

mod combine;
mod ground;
mod halos;
mod search;
mod stamp;
mod wings;

use nalgebra::DMatrix;
use ndarray::ArrayD;

use super::psf_repair::without_negatives;
use crate::model::psf::{Reach, nodes};
use crate::numeric::{finite_range, median, quantile};
use halos::Halos;
use search::Field;
use stamp::{Fault, Stamp};

/// How many widths the PSF reaches: in an image, and in a volume along its axis and sideways, where its cones are.
const REACH: f64 = 4.0;
const REACH_IN_VOLUME: [f64; 2] = [3.0, 6.0];
/// The stamps together have at most so many values. The faintest are passed over.
const MOST_VALUES: usize = 1 << 23;
/// A point is compared in size with so many of the nearest, since the PSF may vary.
const NEAREST: usize = 24;
/// A point may be this much larger than the smaller ones near it, in mean square radius under the window, and beyond
/// what noise explains. That is about 8% in width.
const SIZE_TOLERANCE: f64 = 0.08;

/// The points that were passed over, by the reason.
#[derive(Clone, Copy, Debug, Default)]
pub struct LeftOut {
    pub saturated: usize,
    pub crowded: usize,
    /// Of the image, or of a gap in it.
    pub at_edge: usize,
    /// Extended, or otherwise unlike the others.
    pub unlike: usize,
    pub hot_pixels: usize,
}

#[derive(Default)]
pub struct Measured {
    /// One for each node, row by row. There is none without points.
    pub psfs: Vec<ArrayD<f64>>,
    pub used: usize,
    /// The number of points that weigh on each node.
    pub at_nodes: Vec<usize>,
    pub left_out: LeftOut,
    /// As shares of the peak: how far a usual point is from the PSF, how far beyond its noise, and the PSF's own noise.
    pub scatter: f64,
    pub excess: f64,
    pub error: f64,
}

/// Measures the PSF at each node of a grid. `image` is NaN where nothing was measured.
pub fn measure(image: &ArrayD<f64>, grid: [usize; 2], reach: &Reach) -> Measured {
    let mut measured = Measured::default();
    let Some((_, top)) = finite_range(image) else { return measured };
    let mut light = ground::above_background(image);
    let noise = ground::noise(&light);
    measured.left_out.hot_pixels = ground::mend_hot_pixels(&mut light, noise);
    // Two equal values may be chance, unless they are the most that so many bits hold.
    let is_full = top >= 255.0 && (top + 1.0).log2().fract() == 0.0;
    let is_ceiling = is_full || image.iter().filter(|&&value| value == top).count() > 2;
    let Some(field) = Field::search(&light, &image.mapv(|value| is_ceiling && value == top), noise) else {
        return measured;
    };
    let stamps = stamps(&Halos::of(light, &field, noise), &field, reach, noise, &mut measured.left_out);
    if stamps.is_empty() {
        return measured;
    }

    let (first, count) = (image.ndim() - 2, grid[0] * grid[1]);
    let shares = DMatrix::from_fn(stamps.len(), count, |stamp, node| {
        let along = |axis: usize, node| {
            nodes::weight(
                node,
                grid[axis],
                stamps[stamp].place[first + axis] as f64,
                image.shape()[first + axis],
            )
        };
        along(0, node / grid[1]) * along(1, node % grid[1])
    });
    let across = (0..count).filter(|node| node % grid[1] > 0).map(|node| (node - 1, node));
    let links: Vec<_> = across.chain((grid[1]..count).map(|node| (node - grid[1], node))).collect();
    let Some(combined) = combine::combine(&stamps, &shares, &links, &field.widths, noise) else {
        return measured;
    };
    let used = combined.is_used.iter().filter(|&&is_used| is_used).count();
    measured.left_out.unlike += stamps.len() - used;
    let at_node =
        |node| (0..stamps.len()).filter(|&at| combined.is_used[at] && shares[(at, node)] >= 0.25).count();
    Measured {
        at_nodes: (0..count).map(at_node).collect(),
        psfs: combined.psfs.into_iter().map(without_negatives).collect(),
        used,
        scatter: combined.scatter,
        excess: combined.excess,
        error: combined.error,
        ..measured
    }
}

/// The stamps of the points that stand alone, within the image, and are no larger than their neighbours.
fn stamps(halos: &Halos, field: &Field, reach: &Reach, noise: f64, left_out: &mut LeftOut) -> Vec<Stamp> {
    let (light, points) = (&halos.rest, field.usable(left_out));
    let along = |axis: usize| {
        let widths = if light.ndim() == 3 { REACH_IN_VOLUME[axis.min(1)] } else { REACH };
        // Half of the points must show the PSF's far end.
        let room = |&number: &usize| {
            let at = field.points[number].place[axis];
            at.max(light.shape()[axis] - 1 - at) as f64
        };
        reach.along(axis, (widths * field.widths[axis]).min(median(points.iter().map(room)))).max(1)
    };
    let reach: Vec<usize> = (0..light.ndim()).map(along).collect();
    let most = (MOST_VALUES / reach.iter().map(|reach| 2 * reach + 1).product::<usize>()).max(1);
    let cut = points.iter().filter_map(|&number| {
        let count = |fault| match fault {
            Fault::AtEdge => left_out.at_edge += 1,
            Fault::NoCentre => left_out.unlike += 1,
        };
        Stamp::new(halos, field, number, &reach).map_err(count).ok()
    });
    let stamps: Vec<Stamp> = cut.take(most).collect();

    // The window's sum of white noise has about this sd.
    let window_noise = noise * field.widths.iter().map(|width| 0.75 * width.max(2.4)).product::<f64>().sqrt();
    let is_usual = |stamp: &Stamp| {
        let distance = |other: &Stamp| -> usize {
            stamp.place.iter().zip(&other.place).map(|(a, b)| a.abs_diff(*b).pow(2)).sum()
        };
        let mut near: Vec<(usize, f64)> = stamps.iter().map(|other| (distance(other), other.size)).collect();
        let count = NEAREST.min(near.len());
        near.select_nth_unstable_by_key(count - 1, |(distance, _)| *distance);
        let usual = quantile(near[..count].iter().map(|(_, size)| *size), 0.3);
        let (excess, by_chance) = (stamp.size / usual - 1.0, 3.0 * window_noise / stamp.brightness);
        // Cosmic rays are smaller than any point.
        (-3.0 * SIZE_TOLERANCE - by_chance..SIZE_TOLERANCE + by_chance).contains(&excess)
    };
    let is_usual: Vec<bool> = stamps.iter().map(is_usual).collect();
    left_out.unlike += is_usual.iter().filter(|is_usual| !**is_usual).count();
    stamps.into_iter().zip(is_usual).filter_map(|(stamp, is_usual)| is_usual.then_some(stamp)).collect()
}
