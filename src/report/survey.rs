//! One pass over the stored draws, for all that the pixels' own summaries do not hold.

use ndarray::ArrayD;

use super::blocks::{BlockMoments, Scale};
use crate::diagnostics::Diagnostics;
use crate::error::Result;
use crate::problem::MapAxes;
use crate::run::{Control, Merged, Run};

const SINGLE_DRAWS: usize = 3;

pub struct Survey {
    pub scales: Vec<Scale>,
    /// P(x > threshold) of each pixel, where a threshold is asked for.
    pub probability: Option<ArrayD<f64>>,
    /// With a truth: nominal levels, each with the share of pixels whose interval at that level holds it.
    pub coverage: Vec<[f64; 2]>,
    /// A few draws, far apart.
    pub draws: Vec<ArrayD<f64>>,
    pub worst: Vec<WatchedPixel>,
}

pub struct WatchedPixel {
    pub reason: &'static str,
    pub place: usize,
    /// One chain after another.
    pub draws: Vec<f64>,
}

/// Counts, for each pixel, the draws on either side of a value. Ties matter where draws are pinned at a bound.
struct Sides {
    /// As offsets from the centre.
    marks: Vec<f32>,
    below: Vec<u32>,
    above: Vec<u32>,
}

impl Sides {
    fn of(offsets: ArrayD<f64>) -> Self {
        let (marks, zeros) = (offsets.iter().map(|&offset| offset as f32).collect(), vec![0; offsets.len()]);
        Self { marks, below: zeros.clone(), above: zeros }
    }

    fn add(&mut self, draw: &[f32]) {
        for (((value, mark), below), above) in
            draw.iter().zip(&self.marks).zip(&mut self.below).zip(&mut self.above)
        {
            *below = below.wrapping_add(u32::from(value < mark));
            *above = above.wrapping_add(u32::from(value > mark));
        }
    }

    /// A central interval holds the mark unless more than its own share and one tail lie on one side.
    fn coverage(&self, level: f64, draws: usize) -> f64 {
        let most = (1.0 + level) / 2.0 * draws as f64;
        let held = self.below.iter().zip(&self.above).filter(|&(&a, &b)| f64::from(a.max(b)) <= most);
        held.count() as f64 / self.marks.len() as f64
    }
}

impl Survey {
    pub fn take(run: &Run, merged: &Merged, control: &Control) -> Result<Self> {
        let (centre, total) = (&run.arrays.centre, merged.pool.draw_counts().iter().sum::<usize>());
        let flat_centre = centre.as_slice().expect("inputs are in standard layout");
        let image = |values| ArrayD::from_shape_vec(centre.shape(), values).expect("one for each pixel");
        let mut blocks = BlockMoments::new(&MapAxes::of(&run.plan().origin, centre.shape()));
        let mut threshold = run.plan().questions.threshold.map(|threshold| Sides::of(threshold - centre));
        let mut truth = run.arrays.truth.as_ref().map(|truth| Sides::of(truth - centre));
        let (mut worst, mut draws, mut seen) = (worst_pixels(merged), Vec::new(), 0);
        merged.pool.each_draw(control, |draw| {
            blocks.add(draw);
            threshold.iter_mut().chain(&mut truth).for_each(|sides| sides.add(draw));
            let value = |place: usize| flat_centre[place] + f64::from(draw[place]);
            worst.iter_mut().for_each(|pixel| pixel.draws.push(value(pixel.place)));
            seen += 1;
            if seen * SINGLE_DRAWS >= (draws.len() + 1) * total {
                draws.push(image((0..draw.len()).map(value).collect()));
            }
        })?;
        let levels = (1..20).map(|step| f64::from(step) / 20.0).chain([0.99]);
        let curve = |sides: Sides| levels.map(|level| [level, sides.coverage(level, total)]).collect();
        Ok(Self {
            scales: blocks.finish(&merged.sd),
            probability: threshold.map(|sides| {
                image(sides.above.iter().map(|&count| f64::from(count) / total as f64).collect())
            }),
            coverage: truth.filter(|_| total > 0).map(curve).unwrap_or_default(),
            draws,
            worst,
        })
    }
}

/// The pixel that is worst by each figure, where it is not the worst by an earlier one. Undefined is worst of all.
fn worst_pixels(merged: &Merged) -> Vec<WatchedPixel> {
    let mut worst: Vec<WatchedPixel> = Vec::new();
    let mut watch = |reason, badness: fn(&Diagnostics) -> f64| {
        let scores = merged.pixels.iter().map(|pixel| badness(&pixel.diagnostics));
        let scores = scores.map(|score| if score.is_nan() { f64::INFINITY } else { score }).enumerate();
        let place = scores.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(place, _)| place);
        if worst.iter().all(|pixel| pixel.place != place) {
            worst.push(WatchedPixel { reason, place, draws: Vec::new() });
        }
    };
    watch("largest R-hat", |figures| figures.rhat);
    watch("smallest bulk ESS", |figures| -figures.ess_bulk);
    watch("smallest tail ESS", |figures| -figures.ess_tail);
    worst
}
