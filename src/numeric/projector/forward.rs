//! The forward projection. A vector holds neighbouring rays, which walk the lines together.

use std::ops::Range;

use super::lanes::{Lanes, Loop, WIDEST};
use super::sheaf::{Lines, Sheaf, hull};

/// More than the rounding of a ray's place, in pixels.
const MARGIN: f64 = 0.01;

/// Rays that stay so close that the pixels which they meet on a line fit one vector.
pub struct Bundle {
    axis: usize,
    lines: Range<usize>,
    /// Where its rays are in the lists of [`Bundles`].
    rays: Range<usize>,
}

/// All the rays of one view.
#[derive(Default)]
pub struct Bundles {
    bundles: Vec<Bundle>,
    starts: Vec<f32>,
    slopes: Vec<f32>,
    lengths: Vec<f64>,
    detectors: Vec<u32>,
}

impl Bundles {
    pub fn new(sheaves: &[Sheaf], lines: [Lines; 2], lanes: usize) -> Self {
        let mut all = Self::default();
        for sheaf in sheaves {
            let mut rest = &sheaf.rays[..];
            while let Some(first) = rest.first() {
                let (mut count, mut met) = (1, first.lines.clone());
                while let Some(next) = rest.get(count).filter(|_| count < lanes) {
                    let wider = hull(&met, &next.lines);
                    if first.gaps_on(next, &wider).1 > (lanes - 1) as f64 - MARGIN {
                        break;
                    }
                    (count, met) = (count + 1, wider);
                }
                let at = all.starts.len();
                all.bundles.push(Bundle { axis: sheaf.axis, lines: met, rays: at..at + count });
                for crossing in &rest[..count] {
                    let [start, slope] = lines[sheaf.axis].rounded(&crossing.ray);
                    all.starts.push(start);
                    all.slopes.push(slope);
                    all.lengths.push(crossing.ray.length);
                    all.detectors.push(crossing.detector as u32);
                }
                rest = &rest[count..];
            }
        }
        all.starts.extend([0.0; WIDEST]);
        all.slopes.extend([0.0; WIDEST]);
        all
    }
}

/// The values from one padded line to the next. A line has one zero before it, and a window of zeros after it.
/// An odd number of cache lines spreads a column over the whole cache.
pub fn pitch(lines: Lines) -> usize {
    ((lines.len + 2 + WIDEST).div_ceil(WIDEST) | 1) * WIDEST
}

/// One view.
pub struct Project<'a> {
    pub view: &'a Bundles,
    pub lines: [Lines; 2],
    /// The image's padded rows and padded columns.
    pub image: [&'a [f32]; 2],
    pub out: &'a mut [f64],
}

impl Loop for Project<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self) {
        let Self { view, out, .. } = self;
        out.fill(0.0);
        for Bundle { axis, lines: met, rays } in &view.bundles {
            let (lines, pitch) = (self.lines[*axis], pitch(self.lines[*axis]));
            let (start, slope) = (V::load(&view.starts[rays.start..]), V::load(&view.slopes[rays.start..]));
            let zero_at = lines.middle_pixel() as isize + 1;
            let (low, high) =
                (V::splat(-zero_at as f32), V::splat((lines.len - lines.middle_pixel()) as f32));
            let mut line = V::splat(met.start as f32 - lines.middle_line() as f32);
            let mut sum = V::splat(0.0);
            for pixels in self.image[*axis][met.start * pitch..met.end * pitch].chunks_exact(pitch) {
                let place = line.mul_add(slope, start).max(low).min(high);
                let pixel = place.floor();
                let (first, places) = pixel.window();
                let window = &pixels[first.wrapping_add(zero_at) as usize..][..V::COUNT + 1];
                let (left, right) = (V::load(window).pick(places), V::load(&window[1..]).pick(places));
                sum = sum.add(place.sub(pixel).mul_add(right.sub(left), left));
                line = line.add(V::splat(1.0));
            }
            let mut sums = [0.0; WIDEST];
            sum.store(&mut sums);
            for (ray, sum) in rays.clone().zip(sums) {
                out[view.detectors[ray] as usize] = f64::from(sum) * view.lengths[ray];
            }
        }
    }
}
