//! Pools the chains' streamed summaries, a stretch of pixels at a time.
//!
//! Each pixel is pooled alone, so neither the stretches nor the threads can change a result.

use ndarray::{ArrayD, ArrayViewD, Axis, Slice};
use rayon::prelude::*;

use super::{Basis, Figures, Source, Spread, Summaries};
use crate::diagnostics::blocks::{blocks_along, variance};
use crate::diagnostics::streamed::{Pooler, Streamed, Stretch};
use crate::diagnostics::verdict::Tally;
use crate::diagnostics::{ChainLayout, Diagnostics};
use crate::error::Result;
use crate::numeric::median;
use crate::plan::{Plan, Traced};
use crate::run::{Event, Pixel};
use crate::store::{Kept, Saved, descriptors};

/// So many pixels of four chains stay in the cache.
const LONGEST_STRETCH: usize = 2048;

/// The checkpoints that have steps after warm-up, each with its part and those steps.
#[derive(Default)]
pub struct Streams(Vec<(Saved, usize, u64)>);

impl Streams {
    fn of_part(&self, part: usize) -> impl Iterator<Item = (&Saved, u64)> {
        self.0.iter().filter(move |(_, own, _)| *own == part).map(|(saved, _, steps)| (saved, *steps))
    }

    /// Has `read` look at each pixel once it is pooled, and hands what it finds to `keep`. Both are given its place.
    fn pool_pixels<R: Send>(
        &self,
        (pool, run, control): Source<'_>,
        read: impl Fn(usize, Diagnostics, &Pooler<'_>) -> R + Sync,
        mut keep: impl FnMut(usize, R),
    ) -> Result<()> {
        let budget = (run.settings().run.summary_memory_mb * 1e6) as usize;
        // Some stretches for each thread are in hand at once, so that none waits long for the others.
        let threads = rayon::current_num_threads().min(descriptors::chains_at_once());
        let per_pixel =
            (pool.chains.len() * (Streamed::STORED_BYTES_PER_PIXEL + 16) + 8 * size_of::<R>()) * threads;
        let length = (budget / per_pixel).clamp(1, LONGEST_STRETCH);
        control.announce(Event::Merging { pixels: run.centre().len() });
        for (number, part) in pool.parts.iter().enumerate() {
            let of_stretch = |&first: &usize| -> Result<Vec<R>> {
                control.check_not_stopped()?;
                let pixels = first..part.pixels().min(first + length);
                let chains = self.of_part(number).map(|(saved, steps)| saved.stretch(pixels.clone(), steps));
                let chains: Vec<Stretch> = chains.collect::<Result<_>>()?;
                let mut pooler = Pooler::new(&chains, run.settings().run.thin);
                let of_pixel = |(pixel, place)| read(place, pooler.pool(pixel), &pooler);
                Ok((0..pixels.len()).zip(part.places_from(first)).map(of_pixel).collect())
            };
            let starts: Vec<usize> = (0..part.pixels()).step_by(length).collect();
            for starts in starts.chunks(8 * threads) {
                let found: Vec<Vec<R>> = starts.par_iter().map(of_stretch).collect::<Result<_>>()?;
                control.announce(Event::Merged { pixels: found.iter().map(Vec::len).sum() });
                let places = part.places_from(starts[0]);
                found.into_iter().flatten().zip(places).for_each(|(found, place)| keep(place, found));
            }
        }
        control.announce(Event::Done);
        Ok(())
    }

    /// The variance of each block's total, for the size of this number among [`Run::block_sizes`].
    fn block_variances(&self, (pool, run, _): Source<'_>, size: usize) -> Result<Vec<f64>> {
        let block = &run.block_sizes()[size];
        let mut variances = ArrayD::zeros(blocks_along(run.arrays.centre.shape(), block));
        for (number, part) in pool.parts.iter().enumerate() {
            let shape = blocks_along(&part.shape, block);
            let (mut totals, mut draws) = (vec![[0.0; 2]; shape.iter().product()], 0);
            for (saved, steps) in self.of_part(number) {
                let sums = saved.block_sums(size, totals.len())?;
                totals
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(sums.as_flattened())
                    .for_each(|(total, sum)| *total += sum);
                draws += steps / run.settings().run.thin;
            }
            let first = part.range.start / block[part.axis];
            let mut own =
                variances.slice_axis_mut(Axis(part.axis), Slice::from(first..first + shape[part.axis]));
            let totals = ArrayViewD::from_shape(shape, &totals).expect("one for each block");
            own.zip_mut_with(&totals, |own, &sums| *own = variance(sums, draws as f64));
        }
        Ok(variances.into_raw_vec_and_offset().0)
    }
}

impl Summaries for Streams {
    fn series(&self, plan: &Plan) -> (Kept, Vec<Traced>) {
        (Kept::Traced, plan.traced())
    }

    fn take(&mut self, saved: Saved, part: usize, steps: u64) {
        self.0.extend((steps > 0).then_some((saved, part, steps)));
    }

    /// Every pixel is held to the limits on R-hat, and the traced ones to all limits.
    fn figures(&self, source: Source<'_>, layout: &ChainLayout, give_up: bool) -> Result<Figures> {
        let (pool, run, control) = source;
        let (centre, mut traced, mut tally) = (run.centre(), Vec::new(), Tally::default());
        for part in 0..pool.parts.len() {
            let centres: Vec<f64> = pool.traced_places(part).map(|place| centre[place]).collect();
            let (pixels, own) = pool.summarise_series(run, (part, &centres), layout, control, false)?;
            traced.extend(pool.traced_places(part).zip(pixels.into_iter().map(|pixel| pixel.diagnostics)));
            tally.join(own);
        }
        if give_up && tally.fails(traced.len()) {
            return Ok(Figures { pixels: Vec::new(), tallies: vec![(tally, traced.len())], basis: None });
        }

        let read = |place: usize, diagnostics, pooler: &Pooler<'_>| {
            let [lower, upper] = run.interval(centre[place], |share| pooler.distribution.quantile(share));
            (Pixel { lower, upper, diagnostics }, pooler.is_coarse())
        };
        let (mut pixels, mut coarse) = (vec![Pixel::UNDEFINED; centre.len()], 0);
        self.pool_pixels(source, read, |place, (pixel, is_coarse)| {
            pixels[place] = pixel;
            coarse += usize::from(is_coarse);
        })?;
        calibrate(&mut pixels, &traced);

        let (mut of_all, mut tally) = (Tally::default(), Tally::default());
        pixels.iter().for_each(|pixel| of_all.add_rhat(pixel.diagnostics.rhat));
        traced.iter().for_each(|&(place, _)| tally.add(&pixels[place].diagnostics));
        let basis = Some(Basis::new(pool, run.settings().run.thin, coarse));
        Ok(Figures { tallies: vec![(of_all, pixels.len()), (tally, traced.len())], pixels, basis })
    }

    fn spread(&self, source: Source<'_>, sizes: &[Vec<usize>], marks: &[Vec<f32>]) -> Result<Spread> {
        let mut shares: Vec<_> = marks.iter().map(|marks| vec![[0.0; 2]; marks.len()]).collect();
        let read = |place: usize, _, pooler: &Pooler<'_>| -> Vec<f32> {
            marks.iter().map(|marks| pooler.distribution.share_up_to(marks[place].into()) as f32).collect()
        };
        if !marks.is_empty() {
            self.pool_pixels(source, read, |place, found| {
                for (shares, share) in shares.iter_mut().zip(found) {
                    shares[place] = [share, 1.0 - share].map(f64::from);
                }
            })?;
        }
        Ok(Spread {
            block_variances: (0..sizes.len())
                .map(|size| self.block_variances(source, size))
                .collect::<Result<_>>()?,
            shares,
        })
    }

    fn ess_beyond_draws(&self, source: Source<'_>) -> Result<Option<ArrayD<f64>>> {
        let mut sizes = vec![f64::NAN; source.1.centre().len()];
        self.pool_pixels(source, |_, figures, _| figures.ess_bulk, |place, ess| sizes[place] = ess)?;
        Ok(Some(ArrayD::from_shape_vec(source.1.arrays.centre.shape(), sizes).expect("one for each pixel")))
    }
}

/// Batches give only the ESS of the mean. Its median ratio to the traced pixels' bulk and tail ESS turns it into
/// those. The traced pixels keep their own, and the larger of their two R-hats.
fn calibrate(pixels: &mut [Pixel], traced: &[(usize, Diagnostics)]) {
    let ratio = |ess: fn(&Diagnostics) -> f64| {
        let ratios = traced.iter().map(|(place, exact)| ess(exact) / pixels[*place].diagnostics.ess_bulk);
        let mut ratios = ratios.filter(|ratio| ratio.is_finite()).peekable();
        if ratios.peek().is_some() { median(ratios) } else { f64::NAN }
    };
    let (bulk, tail) = (ratio(|exact| exact.ess_bulk), ratio(|exact| exact.ess_tail));
    for Pixel { diagnostics, .. } in &mut *pixels {
        diagnostics.ess_bulk *= bulk;
        diagnostics.ess_tail *= tail;
    }
    for &(place, exact) in traced {
        let streamed = &mut pixels[place].diagnostics;
        *streamed =
            Diagnostics { rhat: exact.rhat.max(streamed.rhat), mcse_mean: streamed.mcse_mean, ..exact };
    }
}
