//! The light that points spread round them, which would pass for their neighbours' background.

use ndarray::ArrayD;

use super::search::Field;
use crate::numeric::median;

/// A halo is followed for at most so many widths, in rings of this share of a width or else of one pixel.
const REACH: f64 = 8.0;
const RING: f64 = 1.0 / 3.0;
/// In the first pass a halo holds some of its fainter neighbours'. The second has those taken off.
const PASSES: usize = 2;

/// A pixel's rows and columns from a point, and its distance in widths.
struct Step([isize; 2], f64);

/// Each point's own radial profile, so that galaxies and saturated stars need no model. A volume's points have none.
pub struct Halos {
    /// The light without them.
    pub rest: ArrayD<f64>,
    rings: Vec<Vec<Step>>,
    /// Each ring's mean distance.
    radii: Vec<f64>,
    /// For each of the field's points, its level in each ring until that is lost in the noise.
    profiles: Vec<Vec<f64>>,
}

impl Halos {
    pub fn of(light: ArrayD<f64>, field: &Field, noise: f64) -> Self {
        let rings = if light.ndim() == 2 { rings(&field.widths, light.shape()) } else { Vec::new() };
        let radii = rings.iter().map(|ring| ring.iter().map(|step| step.1).sum::<f64>() / ring.len() as f64);
        let (radii, profiles) = (radii.collect(), vec![Vec::new(); field.points.len()]);
        let (mut halos, mut rest) = (Self { rest: ArrayD::default(vec![]), rings, radii, profiles }, light);
        for (number, point) in (0..PASSES).flat_map(|_| field.points.iter().enumerate()) {
            halos.add(number, 1.0, &mut rest, &point.place);
            halos.profiles[number] = halos.profile(&rest, &point.place, noise);
            halos.add(number, -1.0, &mut rest, &point.place);
        }
        Self { rest, ..halos }
    }

    /// The rings' medians, which other points hardly move. They never rise.
    fn profile(&self, light: &ArrayD<f64>, place: &[usize], noise: f64) -> Vec<f64> {
        let mut least = f64::INFINITY;
        let level = |ring: &Vec<Step>| {
            let level = median(ring.iter().filter_map(|step| light.get(step.from(place)).copied()));
            least = least.min(level);
            (level > noise / (ring.len() as f64).sqrt()).then_some(least)
        };
        self.rings.iter().map_while(level).collect()
    }

    /// Adds a multiple of the halo of the point with this number, about a place in `values`.
    pub fn add(&self, number: usize, factor: f64, values: &mut ArrayD<f64>, place: &[usize]) {
        let profile = &self.profiles[number];
        let level = |ring: usize| profile.get(ring).copied().unwrap_or(0.0);
        for (ring, steps) in self.rings.iter().enumerate().take(profile.len() + 1) {
            for step in steps {
                let inner = if step.1 < self.radii[ring] { ring.saturating_sub(1) } else { ring };
                let span = self.radii.get(inner + 1).map_or(f64::INFINITY, |outer| outer - self.radii[inner]);
                let share = ((step.1 - self.radii[inner]) / span).max(0.0);
                if let Some(value) = values.get_mut(step.from(place)) {
                    *value += factor * ((1.0 - share) * level(inner) + share * level(inner + 1));
                }
            }
        }
    }
}

impl Step {
    /// Beyond the first row or column it wraps, to an index that no array has.
    fn from(&self, place: &[usize]) -> [usize; 2] {
        [0, 1].map(|axis| place[axis].wrapping_add_signed(self.0[axis]))
    }
}

fn rings(widths: &[f64], shape: &[usize]) -> Vec<Vec<Step>> {
    let breadth = RING.max(widths[0].min(widths[1]).recip());
    let [down, across] = [0, 1].map(|axis| (REACH * widths[axis]).min(shape[axis] as f64) as isize);
    let mut rings: Vec<Vec<Step>> = (0..(REACH / breadth) as usize).map(|_| Vec::new()).collect();
    for (row, column) in (-down..=down).flat_map(|row| (-across..=across).map(move |column| (row, column))) {
        let radius = (row as f64 / widths[0]).hypot(column as f64 / widths[1]);
        if let Some(ring) = rings.get_mut((radius / breadth).round() as usize) {
            ring.push(Step([row, column], radius));
        }
    }
    rings.retain(|ring| !ring.is_empty());
    rings
}
