//! R-hat and effective sample size of one series, held as half-chains of equal length.

use multiversion::multiversion;
use multiversion::target::target_cfg_f;

use crate::numeric::{Fft, fuse, mul_add};

/// Lags are summed so many at a time, which shares their loads.
const LAG_GROUP: usize = 8;
/// Beyond this lag, one FFT of each half-chain is cheaper than further inner products.
const DIRECT_LAGS: usize = 16 * LAG_GROUP;

/// How a series is held: one half-chain after another, with zeros between that spare the loops their edges.
#[derive(Clone, Copy)]
pub struct Halves {
    pub count: usize,
    pub length: usize,
}

impl Halves {
    pub fn stride(self) -> usize {
        self.length.next_multiple_of(64) + 64
    }

    pub fn draws(self) -> usize {
        self.count * self.length
    }
}

/// The within-chain variance `W`, and the estimate `var⁺` of the marginal variance.
#[derive(Clone, Copy)]
pub struct Variances {
    within: f64,
    marginal: f64,
}

impl Variances {
    /// From the half-chains' means, and the sum of all squared departures from them.
    pub fn new(halves: Halves, squares: f64, means: impl Iterator<Item = f64> + Clone) -> Self {
        let (length, count) = (halves.length as f64, halves.count as f64);
        let first = means.clone().next().unwrap_or(0.0);
        let shifts = means.map(|mean| mean - first);
        let average = shifts.clone().sum::<f64>() / count;
        let between = shifts.map(|shift| (shift - average).powi(2)).sum::<f64>() / (count - 1.0);
        Self { within: squares / (count * (length - 1.0)), marginal: squares / (count * length) + between }
    }

    /// NaN for a constant series, and infinite for half-chains that are stuck at different values.
    pub fn rhat(self) -> f64 {
        (self.marginal / self.within).sqrt()
    }

    /// Geyer's initial monotone sequence estimator. It asks for the centred series' sums of lagged products in
    /// order, from lag 1.
    pub fn ess(self, halves: Halves, mut lagged_sum: impl FnMut(usize) -> f64) -> f64 {
        if self.marginal == 0.0 || halves.length < 3 {
            return f64::NAN;
        }
        let count = halves.draws() as f64;
        let mut correlation = |lag| 1.0 - (self.within - lagged_sum(lag) / count) / self.marginal;

        let (mut even, mut pair) = (1.0, 1.0 + correlation(1));
        let (mut sum, mut ceiling, mut lag) = (0.0, f64::INFINITY, 2);
        while lag + 2 < halves.length && pair > 0.0 {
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
}

pub struct SplitChains {
    halves: Halves,
    /// [`SplitChains::centre`] removes each half-chain's mean.
    pub values: Vec<f64>,
    means: Vec<f64>,
    /// The sums of lagged products that have been needed so far, from lag 0.
    lags: Vec<f64>,
    fft: Option<Fft>,
    power: Vec<f64>,
}

impl SplitChains {
    pub fn new(halves: Halves) -> Self {
        let (values, means) = (vec![0.0; halves.count * halves.stride()], vec![0.0; halves.count]);
        Self { halves, values, means, lags: Vec::new(), fft: None, power: Vec::new() }
    }

    pub fn halves_mut(&mut self) -> impl Iterator<Item = &mut [f64]> {
        self.values.chunks_exact_mut(self.halves.stride()).map(|half| &mut half[..self.halves.length])
    }

    pub fn centre(&mut self) -> Variances {
        let (length, mut squares) = (self.halves.length, 0.0);
        for (half, mean) in self.values.chunks_exact_mut(self.halves.stride()).zip(&mut self.means) {
            // Measuring from the first value makes a constant half-chain come out as exact zeros.
            let (first, half) = (half[0], &mut half[..length]);
            let shift = fuse([half], [], move |[value], []| [value - first])[0] / length as f64;
            *mean = first + shift;
            squares += fuse([], [half], move |[], [value]| {
                *value = (*value - first) - shift;
                [*value * *value]
            })[0];
        }
        Variances::new(self.halves, squares, self.means.iter().copied())
    }

    /// Of a centred series.
    pub fn ess(&mut self, variances: Variances) -> f64 {
        self.lags.clear();
        variances.ess(self.halves, |lag| {
            match self.lags.len() {
                known if lag < known => {}
                DIRECT_LAGS => self.transform(),
                known => self.lags.extend(lagged_sums(&self.values, self.halves, known)),
            }
            self.lags[lag]
        })
    }

    /// Wiener–Khinchin, with enough zeros that no lag wraps.
    fn transform(&mut self) {
        let padded = (2 * self.halves.length).next_power_of_two();
        let fft = self.fft.get_or_insert_with(|| Fft::new(&[padded]));
        self.power.clear();
        for (index, half) in self.values.chunks_exact(self.halves.stride()).enumerate() {
            self.lags.clear();
            self.lags.extend_from_slice(&half[..self.halves.length]);
            self.lags.resize(padded, 0.0);
            let (spectrum, _) = fft.forward(&self.lags).as_chunks_mut();
            self.power.resize(spectrum.len(), 0.0);
            for (power, value) in self.power.iter_mut().zip(spectrum) {
                let [re, im] = *value;
                *power += re * re + im * im;
                if index + 1 == self.halves.count {
                    *value = [*power / padded as f64, 0.0];
                }
            }
        }
        fft.inverse(&mut self.lags);
    }
}

/// The sums of products at a group of lags from `first` on, over all half-chains.
fn lagged_sums(values: &[f64], halves: Halves, first: usize) -> [f64; LAG_GROUP] {
    let mut sums = [[0.0; 4]; LAG_GROUP];
    for half in values.chunks_exact(halves.stride()) {
        let pairs = (halves.length - first).next_multiple_of(4);
        add_products(&half[..pairs], std::array::from_fn(|lag| &half[first + lag..][..pairs]), &mut sums);
    }
    sums.map(|[a, b, c, d]| (a + c) + (b + d))
}

/// A late value pairs with the early one at lag `l`, and with the one before that in its lane at lag `l + 4`.
/// The four lags come as four slices, or the compiler would replace their loads by slower shuffles.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_products(early: &[f64], late: [&[f64]; 4], totals: &mut [[f64; 4]; LAG_GROUP]) {
    // Fused, the products need no registers, and all sums stay in theirs.
    let is_fused = target_cfg_f!(target_feature = "fma");
    let early = early.as_chunks::<4>().0;
    let late = late.map(|late| &late.as_chunks::<4>().0[..early.len()]);
    let (mut sums, mut before) = (*totals, [0.0; 4]);
    for (at, &now) in early.iter().enumerate() {
        for lag in 0..4 {
            let late = late[lag][at];
            for lane in 0..4 {
                sums[lag][lane] = mul_add(is_fused, now[lane], late[lane], sums[lag][lane]);
                sums[lag + 4][lane] = mul_add(is_fused, before[lane], late[lane], sums[lag + 4][lane]);
            }
        }
        before = now;
    }
    *totals = sums;
}
