//! Pools the chains' streamed summaries, a stretch of pixels at a time.
//!
//! Each pixel is pooled alone, so neither the stretches nor the threads can change a result.

use ndarray::{ArrayD, ArrayViewD, Axis, Slice};
use rayon::prelude::*;

use super::figures::{Figures, StreamedFigures};
use super::{Control, Event, Pixel, Pool, Run};
use crate::diagnostics::bias::median;
use crate::diagnostics::blocks::{blocks_along, variance};
use crate::diagnostics::streamed::{Pooler, Streamed, Stretch};
use crate::diagnostics::verdict::Tally;
use crate::diagnostics::{ChainLayout, Diagnostics};
use crate::error::Result;
use crate::store::{Saved, descriptors};

/// So many pixels of four chains stay in the cache.
const LONGEST_STRETCH: usize = 2048;

/// What is read off one pixel's pooled summaries.
struct Reading {
    pixel: Pixel,
    up_to: [f32; 2],
    is_coarse: bool,
}

impl Pool {
    /// The checkpoints of one part that have steps after warm-up, with those steps.
    fn streams(&self, part: usize) -> impl Iterator<Item = (&Saved, u64)> {
        let tasks = self.chains.iter().map(move |chain| &chain.tasks[part]).filter(|task| task.steps > 0);
        tasks.filter_map(|task| Some((task.saved.as_ref()?, task.steps)))
    }

    /// Has `read` look at each pixel once it is pooled, and hands what it finds to `keep`. Both are given its place.
    fn pool_pixels<R: Send>(
        &self,
        run: &Run,
        control: &Control,
        read: impl Fn(usize, Diagnostics, &Pooler<'_>) -> R + Sync,
        mut keep: impl FnMut(usize, R),
    ) -> Result<()> {
        let budget = (run.settings().run.summary_memory_mb * 1e6) as usize;
        // Some stretches for each thread are in hand at once, so that none waits long for the others.
        let threads = rayon::current_num_threads().min(descriptors::chains_at_once());
        let per_pixel =
            (self.chains.len() * (Streamed::STORED_BYTES_PER_PIXEL + 16) + 8 * size_of::<R>()) * threads;
        let length = (budget / per_pixel).clamp(1, LONGEST_STRETCH);
        for (number, part) in self.parts.iter().enumerate() {
            let of_stretch = |&first: &usize| -> Result<Vec<R>> {
                control.check_not_stopped()?;
                let pixels = first..part.pixels().min(first + length);
                let chains = self.streams(number).map(|(saved, steps)| saved.stretch(pixels.clone(), steps));
                let chains: Vec<Stretch> = chains.collect::<Result<_>>()?;
                let mut pooler = Pooler::new(&chains, self.thin);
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
        Ok(())
    }

    /// With `give_up`, it stops once the traced pixels have failed.
    pub(super) fn streamed_figures(
        &self,
        run: &Run,
        layout: &ChainLayout,
        potential: Diagnostics,
        control: &Control,
        give_up: bool,
    ) -> Result<Option<Figures>> {
        let (centre, mut traced, mut tally) = (run.centre(), Vec::new(), Tally::default());
        for (number, (part, own)) in self.parts.iter().zip(&self.traced).enumerate() {
            let places: Vec<usize> = own.pixels.iter().map(|&pixel| part.place(pixel)).collect();
            let centres: Vec<f64> = places.iter().map(|&place| centre[place]).collect();
            let (pixels, own) = self.summarise_series(run, (number, &centres), layout, control, false)?;
            traced.extend(places.into_iter().zip(pixels.into_iter().map(|pixel| pixel.diagnostics)));
            tally.join(own);
        }
        if give_up && tally.fails(traced.len()) {
            return Ok(None);
        }

        let threshold = run.plan().questions.threshold;
        let truth = run.arrays.truth.as_ref().map(|truth| truth.as_slice().expect("standard layout"));
        let read = |place: usize, diagnostics, pooler: &Pooler<'_>| {
            let [lower, upper] = run.interval(centre[place], |share| pooler.distribution.quantile(share));
            // Draws are stored in f32, and one that equals a mark must still do so.
            let share =
                |mark: f64| pooler.distribution.share_up_to(((mark - centre[place]) as f32).into()) as f32;
            let up_to = [threshold, truth.map(|truth| truth[place])].map(|mark| mark.map_or(0.0, share));
            Reading { pixel: Pixel { lower, upper, diagnostics }, up_to, is_coarse: pooler.is_coarse() }
        };
        let (mut pixels, mut coarse) = (vec![Pixel::UNDEFINED; centre.len()], 0);
        let mut shares = [threshold.is_some(), truth.is_some()].map(|is| is.then(|| vec![0.0; centre.len()]));
        self.pool_pixels(run, control, read, |place, reading| {
            pixels[place] = reading.pixel;
            coarse += usize::from(reading.is_coarse);
            for (map, share) in shares.iter_mut().zip(reading.up_to) {
                map.iter_mut().for_each(|map| map[place] = share);
            }
        })?;
        calibrate(&mut pixels, &traced);

        let (mut of_all, mut tally) = (Tally::default(), Tally::default());
        pixels.iter().for_each(|pixel| of_all.add_rhat(pixel.diagnostics.rhat));
        traced.iter().for_each(|&(place, _)| tally.add(&pixels[place].diagnostics));
        let [up_to_threshold, up_to_truth] = shares;
        let traced = traced.into_iter().map(|(place, _)| place).collect();
        let streamed = StreamedFigures { traced, tally, up_to_threshold, up_to_truth, coarse };
        Ok(Some(Figures { pixels, potential, tally: of_all, streamed: Some(streamed) }))
    }

    /// Each pixel's ESS for its mean over every step.
    pub(super) fn streamed_ess(&self, run: &Run, control: &Control) -> Result<ArrayD<f64>> {
        let mut sizes = vec![f64::NAN; run.centre().len()];
        self.pool_pixels(run, control, |_, figures, _| figures.ess_bulk, |place, ess| sizes[place] = ess)?;
        Ok(ArrayD::from_shape_vec(run.arrays.centre.shape(), sizes).expect("one for each pixel"))
    }

    /// The variance of each block's total, for the size of this number among [`Run::block_sizes`].
    pub fn streamed_block_variances(&self, run: &Run, size: usize) -> Result<Vec<f64>> {
        let block = &run.block_sizes()[size];
        let mut variances = ArrayD::zeros(blocks_along(run.arrays.centre.shape(), block));
        for (number, part) in self.parts.iter().enumerate() {
            let shape = blocks_along(&part.shape, block);
            let (mut totals, mut draws) = (vec![[0.0; 2]; shape.iter().product()], 0);
            for (saved, steps) in self.streams(number) {
                let sums = saved.block_sums(size, totals.len())?;
                totals
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(sums.as_flattened())
                    .for_each(|(total, sum)| *total += sum);
                draws += steps / self.thin;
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
