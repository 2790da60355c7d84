//! One run's share of the Monte Carlo error of a comparison, by batch means.
//!
//! To first order, a draw `x` moves a pixel's mean in proportion to `x − m`, and its log sd in proportion to
//! `(x − m)²/2s²`. These are averaged over each region before their scatter between batches is taken, which
//! allows for correlation in space as well as in time.

use ndarray::{ArrayD, Zip};

use super::{Change, Maps, median};

/// Few, so that each is long against the chains' memory.
pub const BATCHES: usize = 20;

/// Squared standard errors. They are infinite where there are too few draws for the batches.
pub struct Errors {
    /// By level and region.
    pub log_sd: Vec<ArrayD<f64>>,
    pub mean: Vec<ArrayD<f64>>,
    /// Of the median over pixels of the change in log sd.
    pub median: f64,
    /// Each pixel's `1/ESS`.
    pub slowness: ArrayD<f64>,
}

/// Takes a run's draws, one chain after another.
pub struct Batches<'a> {
    change: &'a Change,
    own: &'a Maps,
    draws: usize,
    /// For each pixel, the error of its maps over that of these draws, where that is not 1.
    gains: Option<ArrayD<f64>>,
    seen: usize,
    /// Over the batch in hand: its draws, and their sums of `x − m` and of its square.
    length: f64,
    sums: ArrayD<f64>,
    squares: ArrayD<f64>,
    mean: Scatter,
    log_sd: Scatter,
    medians: Vec<f64>,
}

/// Sums over batches of a figure of each region, and of its square.
#[derive(Default)]
struct Scatter(Vec<[ArrayD<f64>; 2]>);

impl Scatter {
    fn add(&mut self, levels: Vec<ArrayD<f64>>) {
        if self.0.is_empty() {
            self.0 = levels.into_iter().map(|values| [values.pow2(), values]).collect();
            return;
        }
        for ([squares, sums], values) in self.0.iter_mut().zip(levels) {
            *sums += &values;
            squares.zip_mut_with(&values, |square, value| *square += value * value);
        }
    }

    fn squared_errors(self) -> Vec<ArrayD<f64>> {
        let count = BATCHES as f64;
        let of_level = |[mut squares, sums]: [ArrayD<f64>; 2]| {
            squares.zip_mut_with(&sums, |square, sum| {
                *square = (*square - sum * sum / count).max(0.0) / (count * (count - 1.0));
            });
            squares
        };
        self.0.into_iter().map(of_level).collect()
    }
}

impl<'a> Batches<'a> {
    pub fn new(change: &'a Change, own: &'a Maps, draws: usize) -> Self {
        let zeros = || ArrayD::zeros(own.mean.shape());
        let (mean, log_sd, medians) = Default::default();
        Self {
            change,
            own,
            draws,
            gains: None,
            seen: 0,
            length: 0.0,
            sums: zeros(),
            squares: zeros(),
            mean,
            log_sd,
            medians,
        }
    }

    /// For maps that rest on many more steps than these few draws, and that have this ESS in each pixel. A region can
    /// be slower than its pixels, so only half of that ESS is counted on.
    pub fn of_longer_run(self, ess: ArrayD<f64>) -> Self {
        let gains = ess.mapv_into(|ess| (2.0 * self.draws as f64 / ess).min(1.0).sqrt());
        Self { gains: Some(gains), ..self }
    }

    pub fn add(&mut self, draw: &[f32]) {
        let [sums, squares] =
            [&mut self.sums, &mut self.squares].map(|sums| sums.as_slice_mut().expect("a new array"));
        let means = self.own.mean.as_slice().expect("maps are in standard layout");
        for (((sum, square), &value), mean) in sums.iter_mut().zip(squares).zip(draw).zip(means) {
            let offset = f64::from(value) - mean;
            *sum += offset;
            *square += offset * offset;
        }
        self.seen += 1;
        self.length += 1.0;
        if self.seen * BATCHES >= (self.medians.len() + 1) * self.draws {
            self.close_batch();
        }
    }

    fn close_batch(&mut self) {
        let (change, length) = (self.change, std::mem::take(&mut self.length));
        let [mut mean, mut log_sd] = [&mut self.sums, &mut self.squares]
            .map(|sums| std::mem::replace(sums, ArrayD::zeros(sums.shape())));
        mean.zip_mut_with(&change.unit, |sum, unit| *sum /= length * unit);
        log_sd.zip_mut_with(&self.own.sd, |square, &sd| {
            *square = if sd > 0.0 { (*square / length / (sd * sd) - 1.0) / 2.0 } else { 0.0 };
        });
        if let Some(gains) = &self.gains {
            mean *= gains;
            log_sd *= gains;
        }
        // A median is not linear. It is taken again of a map that is disturbed by as much as its own error.
        let weight = (BATCHES as f64).sqrt().recip();
        self.medians.push(median(change.log_sd.iter().zip(&log_sd).map(|(all, own)| all + weight * own)));
        self.mean.add(change.pyramid.means(mean));
        self.log_sd.add(change.pyramid.means(log_sd));
    }

    pub fn finish(self) -> Errors {
        if self.draws < 2 * BATCHES {
            let unknown = self.change.pyramid.means(self.sums + f64::INFINITY);
            let slowness = ArrayD::ones(unknown[0].shape());
            return Errors { log_sd: unknown.clone(), mean: unknown, median: f64::INFINITY, slowness };
        }
        let mean = self.mean.squared_errors();
        let slowness =
            Zip::from(&mean[0]).and(&self.change.unit).and(&self.own.sd).map_collect(|error, unit, &sd| {
                if sd > 0.0 { (error * (unit / sd).powi(2)).min(1.0) } else { 0.0 }
            });
        let median = ndarray::Array1::from(self.medians).var(1.0);
        Errors { log_sd: self.log_sd.squared_errors(), mean, median, slowness }
    }
}
