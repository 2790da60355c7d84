//! How each pixel's mean and sd have come about, which gives its split R-hat and its Monte Carlo error.
//!
//! All of it is read off the chain's running sums at a few steps, so it adds nothing to the other steps.

use super::super::Moments;

/// Marks are made after 2, 3, 4, 6, 8, 12, … steps. One of the last three splits a chain of any length between 40%
/// and 60% of the way.
const MARKS: usize = 3;

/// One pixel of one chain, as checkpoints hold it. Spreads are held as roots, since a square can leave f32's range.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct History {
    /// The mean and the sd up to each of the last marks.
    marks: [[f32; 2]; MARKS],
    /// The mean up to the end of the last batch.
    mean: f32,
    /// The root of the weighted sum of the batches' squared surprises.
    scatter: f32,
}

/// Its slot and its steps.
type Mark = (usize, f64);

fn mark_step(mark: u32) -> u64 {
    (2 + u64::from(mark % 2)) << (mark / 2)
}

/// Batch `k` ends after about `k^2.5` steps, so that batches grow both in number and in length.
fn batch_end(batch: u64) -> u64 {
    batch * batch * (16 * batch).isqrt() / 4
}

/// Where a chain of a given length stands among the marks and the batches.
#[derive(Clone, Copy)]
pub struct Stage {
    steps: u64,
    /// How many of each are done.
    marks: u32,
    batches: u64,
}

impl Stage {
    pub fn at(steps: u64) -> Self {
        let marks = (0..).take_while(|&mark| mark_step(mark) <= steps).count() as u32;
        Self { steps, marks, batches: (1..).take_while(|&batch| batch_end(batch) <= steps).count() as u64 }
    }

    /// Follows one step, which `moments` includes.
    pub fn advance(&mut self, histories: &mut [History], moments: &Moments) {
        self.steps += 1;
        let steps = self.steps as f64;
        if self.steps == mark_step(self.marks) {
            let slot = self.marks as usize % MARKS;
            for ((history, sum), square) in histories.iter_mut().zip(&moments.sums).zip(&moments.squares) {
                let Span { mean, variance, .. } = Span::of(steps, *sum, *square);
                history.marks[slot] = [mean as f32, variance.sqrt() as f32];
            }
            self.marks += 1;
        }
        if self.steps == batch_end(self.batches + 1) {
            // A batch of l steps after n others moves the mean by d. Then d²·n(n + l)/l estimates the variance of a
            // mean times its steps, independently of the earlier batches. Long batches are the least biased, so each
            // has the weight l.
            let weight = batch_end(self.batches) as f64 * steps;
            for (history, sum) in histories.iter_mut().zip(&moments.sums) {
                let moved = sum / steps - f64::from(history.mean);
                history.scatter = (f64::from(history.scatter).powi(2) + weight * moved * moved).sqrt() as f32;
                history.mean = (sum / steps) as f32;
            }
            self.batches += 1;
        }
    }

    /// The mark that is nearest to half way.
    fn middle(self) -> Option<Mark> {
        let kept = self.marks.saturating_sub(MARKS as u32)..self.marks;
        let mark = kept.min_by_key(|&mark| (2 * mark_step(mark)).abs_diff(self.steps))?;
        (self.steps >= 4).then(|| (mark as usize % MARKS, mark_step(mark) as f64))
    }
}

impl History {
    /// For a centre that has moved down by so much.
    pub fn shift(&mut self, by: f64) {
        for mean in self.marks.iter_mut().map(|[mean, _]| mean).chain([&mut self.mean]) {
            *mean = (f64::from(*mean) + by) as f32;
        }
    }
}

/// A stretch of one pixel's steps.
#[derive(Clone, Copy)]
struct Span {
    steps: f64,
    mean: f64,
    variance: f64,
}

impl Span {
    fn of(steps: f64, sum: f64, square: f64) -> Self {
        let mean = sum / steps;
        Self { steps, mean, variance: (square / steps - mean * mean).max(0.0) }
    }
}

/// The mean of figures of spans, and their variance, with each weighted by its steps.
fn spread(spans: &[Span], figure: impl Fn(&Span) -> f64) -> (f64, f64) {
    let (steps, count) = (spans.iter().map(|span| span.steps).sum::<f64>(), spans.len() as f64);
    let mean = spans.iter().map(|span| span.steps * figure(span)).sum::<f64>() / steps;
    let squares: f64 = spans.iter().map(|span| span.steps * (figure(span) - mean).powi(2)).sum();
    (mean, squares / steps * count / (count - 1.0))
}

/// Sets one pixel's chains side by side. Its buffers are kept between pixels.
pub struct Comparison {
    /// Of each chain: its steps, its middle mark, and the weight of its batches.
    chains: Vec<(f64, Option<Mark>, f64)>,
    wholes: Vec<Span>,
    halves: Vec<Span>,
    scatter: f64,
}

impl Comparison {
    /// For chains of so many steps after warm-up, none of them 0.
    pub fn new(lengths: impl Iterator<Item = u64>) -> Self {
        let of_chain =
            |stage: Stage| (stage.steps as f64, stage.middle(), batch_end(stage.batches) as f64 - 1.0);
        let chains = lengths.map(Stage::at).map(of_chain).collect();
        Self { chains, wholes: Vec::new(), halves: Vec::new(), scatter: 0.0 }
    }

    /// Each chain's history, with its sum and its sum of squares.
    pub fn take<'a>(&mut self, chains: impl Iterator<Item = (&'a History, f64, f64)>) {
        self.wholes.clear();
        self.halves.clear();
        self.scatter = 0.0;
        for ((history, sum, square), &(steps, middle, _)) in chains.zip(&self.chains) {
            self.wholes.push(Span::of(steps, sum, square));
            self.scatter += f64::from(history.scatter).powi(2);
            if let Some((slot, early)) = middle {
                let [mean, sd] = history.marks[slot].map(f64::from);
                let late =
                    Span::of(steps - early, sum - early * mean, square - early * (sd * sd + mean * mean));
                self.halves.extend([Span { steps: early, mean, variance: sd * sd }, late]);
            }
        }
    }

    /// Over every step of every chain.
    pub fn variance(&self) -> f64 {
        let (mean, _) = spread(&self.wholes, |span| span.mean);
        spread(&self.wholes, |span| span.variance + (span.mean - mean).powi(2)).0
    }

    /// The split R-hat of the values, or of their spread if that is larger.
    ///
    /// One draw's share in the error of an sd has the variance `σ²(κ − 1)/4`, where `κ` is the kurtosis. That is the
    /// yardstick for the halves' sds, as `σ²` is for their means.
    pub fn split_rhat(&self, kurtosis: f64) -> f64 {
        /// Of a uniform distribution. No density with one peak is flatter.
        const LEAST_KURTOSIS: f64 = 1.8;
        let (within, _) = spread(&self.halves, |span| span.variance);
        let (_, of_means) = spread(&self.halves, |span| span.mean);
        let (_, of_sds) = spread(&self.halves, |span| span.variance.sqrt());
        (1.0 + of_means.max(4.0 * of_sds / (kurtosis.max(LEAST_KURTOSIS) - 1.0)) / within).sqrt()
    }

    /// The Monte Carlo error of the mean of every step, and the effective sample size that it implies.
    pub fn error_and_ess(&self) -> (f64, f64) {
        let (steps, weight) =
            self.chains.iter().fold((0.0, 0.0), |sums, own| (sums.0 + own.0, sums.1 + own.2));
        let squared_error = self.scatter / weight / steps;
        // Chains that disagree by more than their batches explain are believed in proportion to the excess.
        let of_chains = spread(&self.wholes, |span| span.mean).1 / self.wholes.len() as f64;
        let squared_error = squared_error.max(of_chains / DISAGREEMENT);
        (squared_error.sqrt(), self.variance() / squared_error)
    }
}

/// Chance alone makes the variance of four chains' means so many times too large in one pixel in five hundred.
const DISAGREEMENT: f64 = 5.0;
