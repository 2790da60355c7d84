//! R-hat and effective sample size of one series, held as half-chains of equal length.

use crate::numeric::{Fft, dot, fuse};

/// Beyond this lag, one FFT of each half-chain is cheaper than further inner products.
const DIRECT_LAGS: usize = 48;

pub struct SplitChains {
    length: usize,
    /// One half-chain after another. [`SplitChains::centre`] removes each one's mean.
    pub values: Vec<f64>,
    means: Vec<f64>,
    /// The autocovariance, summed over half-chains, once the FFT has been needed.
    all_lags: Vec<f64>,
    fft: Option<Fft<f64>>,
    power: Vec<f64>,
}

/// The within-chain variance `W`, and the estimate `var⁺` of the marginal variance.
#[derive(Clone, Copy)]
pub struct Variances {
    within: f64,
    pub marginal: f64,
}

impl Variances {
    /// NaN for a constant series, and infinite for half-chains that are stuck at different values.
    pub fn rhat(self) -> f64 {
        (self.marginal / self.within).sqrt()
    }
}

impl SplitChains {
    pub fn new(halves: usize, length: usize) -> Self {
        let (values, means) = (vec![0.0; halves * length], vec![0.0; halves]);
        Self { length, values, means, all_lags: Vec::new(), fft: None, power: Vec::new() }
    }

    pub fn centre(&mut self) -> Variances {
        let (length, halves) = (self.length as f64, self.means.len() as f64);
        let mut squares = 0.0;
        for (half, mean) in self.values.chunks_exact_mut(self.length).zip(&mut self.means) {
            // Measuring from the first value makes a constant half-chain come out as exact zeros.
            let first = half[0];
            let shift = fuse([half], [], move |[value], []| [value - first])[0] / length;
            *mean = first + shift;
            squares += fuse([], [half], move |[], [value]| {
                *value = (*value - first) - shift;
                [*value * *value]
            })[0];
        }
        let shifts = self.means.iter().map(|mean| mean - self.means[0]);
        let average = shifts.clone().sum::<f64>() / halves;
        let between = shifts.map(|shift| (shift - average).powi(2)).sum::<f64>() / (halves - 1.0);
        Variances {
            within: squares / (halves * (length - 1.0)),
            marginal: squares / (halves * length) + between,
        }
    }

    /// Geyer's initial monotone sequence estimator, on a centred series.
    pub fn ess(&mut self, variances: Variances) -> f64 {
        if variances.marginal == 0.0 || self.length < 3 {
            return f64::NAN;
        }
        self.all_lags.clear();
        let (length, count) = (self.length, self.values.len() as f64);
        let mut correlation =
            |lag| 1.0 - (variances.within - self.lagged_sum(lag) / count) / variances.marginal;

        let (mut even, mut pair) = (1.0, 1.0 + correlation(1));
        let (mut sum, mut ceiling, mut lag) = (0.0, f64::INFINITY, 2);
        while lag + 2 < length && pair > 0.0 {
            ceiling = ceiling.min(pair);
            sum += ceiling;
            even = correlation(lag);
            pair = even + correlation(lag + 1);
            lag += 2;
        }
        // The even lag that follows the last pair steadies the estimate for antithetic chains.
        let last = if pair >= 0.0 { even } else { even.max(0.0) };
        count / (2.0 * sum - 1.0 + last).max(1.0 / count.log10())
    }

    fn lagged_sum(&mut self, lag: usize) -> f64 {
        if lag < DIRECT_LAGS {
            let halves = self.values.chunks_exact(self.length);
            return halves.map(|half| dot(&half[lag..], &half[..half.len() - lag])).sum();
        }
        if self.all_lags.is_empty() {
            self.transform();
        }
        self.all_lags[lag]
    }

    /// Wiener–Khinchin, with enough zeros that no lag wraps.
    fn transform(&mut self) {
        let padded = (2 * self.length).next_power_of_two();
        let fft = self.fft.get_or_insert_with(|| Fft::new(&[padded]));
        self.power.clear();
        let halves = self.values.chunks_exact(self.length);
        let last = halves.len() - 1;
        for (index, half) in halves.enumerate() {
            self.all_lags.clear();
            self.all_lags.extend_from_slice(half);
            self.all_lags.resize(padded, 0.0);
            let (spectrum, _) = fft.forward(&mut self.all_lags).as_chunks_mut();
            self.power.resize(spectrum.len(), 0.0);
            for (power, value) in self.power.iter_mut().zip(spectrum) {
                let [re, im] = *value;
                *power += re * re + im * im;
                if index == last {
                    *value = [*power / padded as f64, 0.0];
                }
            }
        }
        fft.inverse(&mut self.all_lags);
    }
}
