//! Joseph's projector for parallel and fan beams, and its transpose.
//!
//! A ray steps through the rows or the columns, whichever it crosses faster. On each it interpolates linearly
//! between the two nearest pixels, with zeros outside the image, and weights by its length for the step.
//! The sums are in `f32`. Each is made by one thread in a fixed order, so threads do not change the bits.

mod backward;
mod forward;
mod geometry;
mod lanes;
mod sheaf;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use backward::{BackProject, Comb};
use forward::{Bundles, Project};
pub use geometry::{Fan, Geometry};
use lanes::Width;
use sheaf::Lines;

use super::{Aligned, Strips, in_parts};

/// The crossings of a ray and a line in one thread's part: some tens of microseconds of work.
const PART: usize = 1 << 17;
/// The lines that are summed or transposed together, which stay in the nearest cache.
const STRIP: usize = 8;

/// What depends on the geometry alone. Where there are two of a thing, they are for rows and for columns.
struct Tables {
    lines: [Lines; 2],
    detectors: usize,
    is_fan: bool,
    width: Width,
    views: Vec<Bundles>,
    combs: [Vec<Comb>; 2],
    comb_values: usize,
}

/// Projects an image (row, column) to a sinogram (view, detector). Clones share their tables.
pub struct Projector {
    tables: Arc<Tables>,
    padded: [Aligned<f32>; 2],
    sums: [Aligned<f32>; 2],
    comb_values: Vec<f32>,
}

impl Clone for Projector {
    fn clone(&self) -> Self {
        Self::with_tables(self.tables.clone())
    }
}

impl Projector {
    pub fn new(geometry: &Geometry) -> Self {
        Self::with_width(geometry, Width::available().next().expect("one lane is always available"))
    }

    fn with_width(geometry: &Geometry, width: Width) -> Self {
        let lines = [0, 1].map(|axis| Lines::of(geometry, axis));
        let (mut views, mut combs, mut comb_values) = (Vec::new(), [Vec::new(), Vec::new()], 0);
        for view in 0..geometry.angles.len() {
            let sheaves = sheaf::sheaves(geometry, view);
            views.push(Bundles::new(&sheaves, lines, width.lanes()));
            for sheaf in &sheaves {
                combs[sheaf.axis].extend(Comb::deal(geometry, sheaf, &mut comb_values));
            }
        }
        let (detectors, is_fan) = (geometry.detectors, geometry.fan.is_some());
        Self::with_tables(Arc::new(Tables { lines, detectors, is_fan, width, views, combs, comb_values }))
    }

    fn with_tables(tables: Arc<Tables>) -> Self {
        Self {
            padded: tables.lines.map(|lines| Aligned::zeros(lines.count * forward::pitch(lines))),
            sums: tables.lines.map(|lines| Aligned::zeros(lines.count * backward::pitch(lines))),
            comb_values: vec![0.0; tables.comb_values],
            tables,
        }
    }

    pub fn pixels(&self) -> usize {
        self.tables.lines[0].count * self.tables.lines[0].len
    }

    pub fn rays(&self) -> usize {
        self.tables.views.len() * self.tables.detectors
    }

    /// Overwrites `sinogram` with the line integrals of `image`.
    pub fn project(&mut self, image: &[f64], sinogram: &mut [f64]) {
        self.pad(image);
        let Tables { lines, detectors, width, ref views, .. } = *self.tables;
        let (image, together) = ([&*self.padded[0], &*self.padded[1]], PART.div_ceil(self.pixels()));
        let parts = Strips::new(sinogram, 1, together * detectors);
        in_parts(views.len().div_ceil(together), [parts], &|part, [mut out]| {
            for (view, out) in views[part * together..].iter().zip(out.strip(0).chunks_exact_mut(detectors)) {
                width.run(Project { view, lines, image, out });
            }
            []
        });
    }

    /// Overwrites `image` with the transpose of the projection, applied to `sinogram`.
    pub fn back_project(&mut self, sinogram: &[f64], image: &mut [f64]) {
        let Tables { lines, detectors, is_fan, width, ref combs, .. } = *self.tables;
        for comb in combs.iter().flatten() {
            comb.take(&sinogram[comb.view * detectors..], &mut self.comb_values);
        }
        let values = &self.comb_values[..];
        for ((lines, combs), sums) in lines.into_iter().zip(combs).zip(&mut self.sums) {
            let strips = PART.div_ceil(STRIP * lines.len * combs.len().max(1));
            let strip_len = STRIP * backward::pitch(lines);
            let parts = Strips::new(sums, 1, strips * strip_len);
            in_parts(lines.count.div_ceil(strips * STRIP), [parts], &|part, [mut out]| {
                for (strip, out) in (part * strips..).zip(out.strip(0).chunks_mut(strip_len)) {
                    let first_line = strip * STRIP;
                    match is_fan {
                        true => width.run(BackProject::<true> { combs, values, lines, first_line, out }),
                        false => width.run(BackProject::<false> { combs, values, lines, first_line, out }),
                    }
                }
                []
            });
        }
        self.add_sums(image);
    }

    /// Copies an image into its padded rows and its padded columns.
    fn pad(&mut self, image: &[f64]) {
        let [rows, columns] = &mut self.padded;
        let [row_pitch, column_pitch] = self.tables.lines.map(forward::pitch);
        let len = self.tables.lines[0].len;
        for (strip, (image, rows)) in
            image.chunks(STRIP * len).zip(rows.chunks_mut(STRIP * row_pitch)).enumerate()
        {
            for (row, padded) in image.chunks_exact(len).zip(rows.chunks_exact_mut(row_pitch)) {
                padded[1..].iter_mut().zip(row).for_each(|(padded, &value)| *padded = value as f32);
            }
            let count = image.len() / len;
            for (at, column) in columns.chunks_exact_mut(column_pitch).enumerate() {
                for (row, padded) in column[1 + strip * STRIP..][..count].iter_mut().enumerate() {
                    *padded = rows[row * row_pitch + 1 + at];
                }
            }
        }
    }

    /// Adds what the rays that walk the rows have left to what those that walk the columns have.
    fn add_sums(&self, image: &mut [f64]) {
        let [rows, columns] = &self.sums;
        let [row_pitch, column_pitch] = self.tables.lines.map(backward::pitch);
        let image = image.chunks_exact_mut(self.tables.lines[0].len);
        for (at, (out, row)) in image.zip(rows.chunks_exact(row_pitch)).enumerate() {
            for ((out, sum), column) in out.iter_mut().zip(row).zip(columns.chunks_exact(column_pitch)) {
                *out = f64::from(sum + column[at]);
            }
        }
    }
}
