//! The transpose. A vector holds neighbouring pixels of a line, and each collects from the rays beside it.
//!
//! No two threads then write one pixel. A ray's weight at a pixel is computed from the same rounded place as in the
//! forward projection.

use super::geometry::{Affine, Geometry};
use super::lanes::{Lanes, Loop, WIDEST};
use super::sheaf::{Lines, Sheaf};

/// Rays that are a pixel apart but for rounding count as a pixel apart.
const LEAST_GAP: f64 = 1.0 - 1e-9;
const COUNTING: [f32; WIDEST] = [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.];

/// Every so many rays of a sheaf, chosen to be at least a pixel apart on each line.
///
/// So only the two rays on either side of a pixel have weight there, and the rays of a vector of pixels fit one
/// vector. The lists have one unused entry before the rays, and a window of them after the rays.
pub struct Comb {
    pub view: usize,
    /// Where its values are among those of all combs.
    pub at: usize,
    starts: Vec<f32>,
    slopes: Vec<f32>,
    lengths: Vec<f64>,
    detectors: Vec<u32>,
    /// A pixel lies at the index `offset/depth` of the lists. Each has a constant, and factors of the line and of
    /// the pixel, which are counted from the middle.
    offset: [f64; 3],
    depth: [f64; 3],
}

impl Comb {
    /// Deals a sheaf's rays into combs. `used` counts the values of the combs so far.
    pub fn deal(geometry: &Geometry, sheaf: &Sheaf, used: &mut usize) -> Vec<Self> {
        let (rays, lines) = (&sheaf.rays, Lines::of(geometry, sheaf.axis));
        let apart =
            |&stride: &usize| rays.iter().zip(&rays[stride..]).all(|(a, b)| a.gaps_to(b).0 >= LEAST_GAP);
        let stride = (1..rays.len()).find(apart).unwrap_or(rays.len());
        let detectors_apart = if sheaf.detectors_fall() { -(stride as f64) } else { stride as f64 };
        let from_middle = |map: Affine| {
            let (line, pixel) = (lines.middle_line() as f64, lines.middle_pixel() as f64);
            match sheaf.axis {
                0 => [map.at(line, pixel), map.per_row, map.per_column],
                _ => [map.at(pixel, line), map.per_column, map.per_row],
            }
        };
        let shadow = geometry.shadow(sheaf.view);
        let (offset, depth) = (from_middle(shadow.offset), from_middle(shadow.depth));
        let comb = |first: usize| {
            let teeth = || rays[first..].iter().step_by(stride);
            let padded = |which: usize| {
                let values = teeth().map(|tooth| lines.rounded(&tooth.ray)[which]);
                [0.0].into_iter().chain(values).chain([0.0; WIDEST]).collect::<Vec<f32>>()
            };
            let centre_at = 1.0 + (geometry.centre - rays[first].detector as f64) / detectors_apart;
            let comb = Self {
                view: sheaf.view,
                at: *used,
                starts: padded(0),
                slopes: padded(1),
                lengths: teeth().map(|tooth| tooth.ray.length).collect(),
                detectors: teeth().map(|tooth| tooth.detector as u32).collect(),
                offset: std::array::from_fn(|k| offset[k] / detectors_apart + centre_at * depth[k]),
                depth,
            };
            *used += comb.starts.len();
            comb
        };
        (0..stride).map(comb).collect()
    }

    /// Takes its rays' values from their view, each times the ray's length.
    pub fn take(&self, view: &[f64], values: &mut [f32]) {
        let rays = self.detectors.iter().zip(&self.lengths);
        for (value, (&detector, length)) in values[self.at + 1..].iter_mut().zip(rays) {
            *value = (view[detector as usize] * length) as f32;
        }
    }
}

/// The values from one line of sums to the next.
pub fn pitch(lines: Lines) -> usize {
    (lines.len.div_ceil(WIDEST) | 1) * WIDEST
}

/// Some lines of the image. In a parallel beam all rays of a comb have one slope, and the depth is 1.
pub struct BackProject<'a, const FAN: bool> {
    pub combs: &'a [Comb],
    pub values: &'a [f32],
    pub lines: Lines,
    pub first_line: usize,
    pub out: &'a mut [f32],
}

impl<const FAN: bool> Loop for BackProject<'_, FAN> {
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { lines, out, .. } = self;
        out.fill(0.0);
        let (zero, one) = (V::splat(0.0), V::splat(1.0));
        let first_pixels = V::load(&COUNTING).sub(V::splat(lines.middle_pixel() as f32));
        for comb in self.combs {
            let len = comb.starts.len();
            let (starts, slopes, values) =
                (&comb.starts[..], &comb.slopes[..len], &self.values[comb.at..][..len]);
            let last = V::splat(comb.detectors.len() as f32);
            let (offset_step, depth_step) = (V::splat(comb.offset[2] as f32), V::splat(comb.depth[2] as f32));
            let common_slope = V::splat(slopes[1]);
            for (line, sums) in (self.first_line..).zip(out.chunks_exact_mut(pitch(lines))) {
                let line = line as f64 - lines.middle_line() as f64;
                let offset = V::splat((comb.offset[0] + line * comb.offset[1]) as f32);
                let depth = V::splat((comb.depth[0] + line * comb.depth[1]) as f32);
                let (line, mut pixel) = (V::splat(line as f32), first_pixels);
                for sums in sums[..lines.len.next_multiple_of(V::COUNT)].chunks_exact_mut(V::COUNT) {
                    let mut index = pixel.mul_add(offset_step, offset);
                    if FAN {
                        index = index.div(pixel.mul_add(depth_step, depth));
                    }
                    let (first, places) = index.max(zero).min(last).floor().window();
                    let window = first as usize..(first as usize).wrapping_add(V::COUNT + 1);
                    let (starts, slopes, values) =
                        (&starts[window.clone()], &slopes[window.clone()], &values[window]);
                    let mut sum = V::load(sums);
                    for side in 0..2 {
                        let slope = if FAN { V::load(&slopes[side..]).pick(places) } else { common_slope };
                        let place = line.mul_add(slope, V::load(&starts[side..]).pick(places));
                        let weight = one.sub(place.sub(pixel).abs()).max(zero);
                        sum = weight.mul_add(V::load(&values[side..]).pick(places), sum);
                    }
                    sum.store(sums);
                    pixel = pixel.add(V::splat(V::COUNT as f32));
                }
            }
        }
    }
}
