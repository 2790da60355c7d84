//! The rays of a view, sorted into the runs that both loops work on.

use std::ops::Range;

use super::geometry::{Geometry, Ray};

/// A ray that meets the image.
pub struct Crossing {
    pub detector: usize,
    pub ray: Ray,
    /// The lines on which it may have weight.
    pub lines: Range<usize>,
}

/// Neighbouring rays of one view that walk the same lines, in the order in which they cross each line.
pub struct Sheaf {
    pub view: usize,
    pub axis: usize,
    pub rays: Vec<Crossing>,
}

impl Sheaf {
    /// Whether the detector's index falls along the lines. It grows to the right, as seen from the source.
    pub fn detectors_fall(&self) -> bool {
        self.rays[0].ray.rises == (self.axis == 0)
    }
}

/// The rows or the columns of an image.
#[derive(Clone, Copy)]
pub struct Lines {
    pub count: usize,
    pub len: usize,
}

impl Lines {
    pub fn of(geometry: &Geometry, axis: usize) -> Self {
        Self { count: geometry.shape[axis], len: geometry.shape[1 - axis] }
    }

    /// The loops count pixels and lines from the middle ones, where `f32` is finest.
    #[inline(always)]
    pub fn middle_pixel(self) -> usize {
        self.len / 2
    }

    #[inline(always)]
    pub fn middle_line(self) -> usize {
        self.count / 2
    }

    /// The `start` and `slope` of a ray, counted from the middle. Both loops take them from here, so they
    /// compute the same weights.
    pub fn rounded(self, ray: &Ray) -> [f32; 2] {
        [(ray.at(self.middle_line()) - self.middle_pixel() as f64) as f32, ray.slope as f32]
    }

    /// Those that the ray crosses less than a pixel from a pixel's centre.
    fn met_by(self, ray: &Ray) -> Range<usize> {
        // A ray along the lines' normal has infinite ends, which the casts bring into range.
        let slope = if ray.slope == 0.0 { f64::MIN_POSITIVE } else { ray.slope };
        let [one, other] = [-1.0, self.len as f64].map(|edge| (edge - ray.start) / slope);
        one.min(other).ceil() as usize..((one.max(other) + 1.0) as usize).min(self.count)
    }
}

impl Crossing {
    /// The least and the greatest distance to a later ray of the sheaf, on the lines that either meets.
    pub fn gaps_to(&self, later: &Self) -> (f64, f64) {
        self.gaps_on(later, &hull(&self.lines, &later.lines))
    }

    pub fn gaps_on(&self, later: &Self, lines: &Range<usize>) -> (f64, f64) {
        let [first, last] = [lines.start, lines.end - 1].map(|line| later.ray.at(line) - self.ray.at(line));
        (first.min(last), first.max(last))
    }
}

pub fn hull(one: &Range<usize>, other: &Range<usize>) -> Range<usize> {
    one.start.min(other.start)..one.end.max(other.end)
}

pub fn sheaves(geometry: &Geometry, view: usize) -> Vec<Sheaf> {
    let mut sheaves: Vec<Sheaf> = Vec::new();
    for detector in 0..geometry.detectors {
        let ray = geometry.ray(view, detector);
        let lines = Lines::of(geometry, ray.axis).met_by(&ray);
        if lines.is_empty() {
            continue;
        }
        let continues = |last: &Crossing| {
            (last.detector + 1, last.ray.axis, last.ray.rises) == (detector, ray.axis, ray.rises)
        };
        match sheaves.last_mut().filter(|sheaf| sheaf.rays.last().is_some_and(continues)) {
            Some(sheaf) => sheaf.rays.push(Crossing { detector, ray, lines }),
            None => {
                sheaves.push(Sheaf { view, axis: ray.axis, rays: vec![Crossing { detector, ray, lines }] })
            }
        }
    }
    sheaves.iter_mut().filter(|sheaf| sheaf.detectors_fall()).for_each(|sheaf| sheaf.rays.reverse());
    sheaves
}
