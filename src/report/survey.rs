//! All that the pixels' own summaries do not hold: blocks, probabilities, coverage and single draws.

use ndarray::ArrayD;

use super::blocks::Scale;
use crate::diagnostics::Diagnostics;
use crate::diagnostics::blocks::{BlockMoments, variance};
use crate::error::Result;
use crate::run::{Control, Merged, Pool, Run};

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
}

/// For each pixel, the shares of its draws below a value and above it.
type Shares = Vec<[f64; 2]>;

impl Survey {
    pub fn take(run: &Run, merged: &Merged, control: &Control) -> Result<Self> {
        let (pool, shape, sizes) = (&merged.pool, run.arrays.centre.shape(), run.block_sizes());
        let image = |values| ArrayD::from_shape_vec(shape, values).expect("one for each pixel");
        let (variances, [threshold, truth]) = match &merged.figures.streamed {
            None => count_draws(run, pool, control)?,
            Some(streamed) => {
                let variances = (0..sizes.len()).map(|size| pool.streamed_block_variances(run, size));
                let shares = |up_to: &Vec<f32>| {
                    up_to.iter().map(|&share| [share, 1.0 - share].map(f64::from)).collect()
                };
                let marks = [&streamed.up_to_threshold, &streamed.up_to_truth];
                (variances.collect::<Result<_>>()?, marks.map(|up_to| up_to.as_ref().map(shares)))
            }
        };
        let levels = (1..20).map(|step| f64::from(step) / 20.0).chain([0.99]);
        let curve = |shares: Shares| levels.map(|level| [level, coverage(&shares, level)]).collect();
        Ok(Self {
            scales: Scale::all(sizes, variances, &merged.sd),
            probability: threshold.map(|shares| image(shares.iter().map(|[_, above]| *above).collect())),
            coverage: truth.filter(|_| pool.judged().next().is_some()).map(curve).unwrap_or_default(),
            draws: single_draws(run, pool)?.into_iter().map(image).collect(),
            worst: worst_pixels(run, merged)?,
        })
    }
}

/// For each pixel, the share of the whole draws that lie above the threshold.
pub fn shares_above(run: &Run, pool: &Pool, threshold: f64, control: &Control) -> Result<Vec<f64>> {
    let (mut sides, total) =
        (Sides::of(threshold - &run.arrays.centre), pool.draw_counts().iter().sum::<usize>());
    pool.each_draw(control, |draw| sides.add(draw))?;
    Ok(sides.above.into_iter().map(|count| f64::from(count) / total as f64).collect())
}

/// The variances of the blocks' totals, and the shares about the threshold and the truth.
type Counted = (Vec<Vec<f64>>, [Option<Shares>; 2]);

fn count_draws(run: &Run, pool: &Pool, control: &Control) -> Result<Counted> {
    let (centre, total) = (&run.arrays.centre, pool.draw_counts().iter().sum::<usize>() as f64);
    let mut blocks = BlockMoments::new(centre.shape(), &run.block_sizes());
    let mut marks = [
        run.plan().questions.threshold.map(|threshold| Sides::of(threshold - centre)),
        run.arrays.truth.as_ref().map(|truth| Sides::of(truth - centre)),
    ];
    pool.each_draw(control, |draw| {
        blocks.add(draw);
        marks.iter_mut().flatten().for_each(|sides| sides.add(draw));
    })?;
    let variances = blocks.sums.iter().map(|size| size.iter().map(|&sums| variance(sums, total)).collect());
    let shares = |Sides { below, above, .. }: Sides| {
        below
            .into_iter()
            .zip(above)
            .map(|counts| <[u32; 2]>::from(counts).map(|n| f64::from(n) / total))
            .collect()
    };
    Ok((variances.collect(), marks.map(|sides| sides.map(shares))))
}

/// An equal-tailed interval holds the mark unless more than its own share and one tail lie on one side.
fn coverage(shares: &Shares, level: f64) -> f64 {
    let held = shares.iter().filter(|[below, above]| below.max(*above) <= (1.0 + level) / 2.0);
    held.count() as f64 / shares.len() as f64
}

fn single_draws(run: &Run, pool: &Pool) -> Result<Vec<Vec<f64>>> {
    let all: Vec<_> =
        pool.started().flat_map(|(_, chain)| (0..chain.draws).map(move |draw| (chain, draw))).collect();
    let (count, mut offsets) = (SINGLE_DRAWS.min(all.len()), vec![0.0; run.centre().len()]);
    let read = |number: usize| {
        let (chain, draw) = all[(number * all.len()).div_ceil(count) - 1];
        pool.read_draw(chain, draw, 0, &mut offsets)?;
        Ok(run.centre().iter().zip(&offsets).map(|(centre, &offset)| centre + f64::from(offset)).collect())
    };
    (1..=count).map(read).collect()
}

/// Among the pixels that have a series, the worst by each figure, where it is not the worst by an earlier one.
/// Undefined is worst of all.
fn worst_pixels(run: &Run, merged: &Merged) -> Result<Vec<WatchedPixel>> {
    let (figures, mut worst) = (&merged.figures, Vec::<WatchedPixel>::new());
    let traced = figures.streamed.as_ref().map(|streamed| &streamed.traced);
    let mut watch = |reason, badness: fn(&Diagnostics) -> f64| {
        let places =
            (0..traced.map_or(figures.pixels.len(), Vec::len)).map(|at| traced.map_or(at, |all| all[at]));
        let score =
            |place: usize| Some(badness(&figures.pixels[place].diagnostics)).filter(|score| !score.is_nan());
        let scores = places.map(|place| (place, score(place).unwrap_or(f64::INFINITY)));
        let place = scores.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(place, _)| place);
        if worst.iter().all(|pixel| pixel.place != place) {
            let offsets = merged.pool.pixel_series(place)?.into_iter().flatten();
            let draws = offsets.map(|offset| run.centre()[place] + f64::from(offset)).collect();
            worst.push(WatchedPixel { reason, place, draws });
        }
        Ok(())
    };
    watch("largest R-hat", |figures| figures.rhat)?;
    watch("smallest bulk ESS", |figures| -figures.ess_bulk)?;
    watch("smallest tail ESS", |figures| -figures.ess_tail)?;
    Ok(worst)
}
