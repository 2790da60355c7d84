//! The automatic settings, from a Gaussian approximation of the posterior.
//!
//! A mode of precision `a` has lag-one correlation `r = 1 − ηa/(1 + γa)`. At `η = 2γ`, a soft mode needs
//! `1/(γa)` steps per independent draw. A stiff one flips its sign, and its square needs `γa/2`.
//! Every rule is free of units, so that rescaled data give a rescaled chain.

use std::f64::consts::PI;

use ndarray::{ArrayViewD, Axis};

use super::{DISPERSION, Kernel, Precision, Record};
use crate::model::Potential;
use crate::numeric::spectrum;
use crate::prox::rounding_allowance;

/// The value of [`Modes::tv_roughness`] that widens the sd by 1 to 2%.
const TV_ROUGHNESS: f64 = 0.05;
/// The bias of the sd that is accepted when the state is recorded.
const STATE_BIAS: f64 = 0.015;
/// The paper's `η/γ`.
const STATE_STEP_RATIO: f64 = 0.4;
const WARMUP_RANGE: (f64, f64) = (100.0, 100_000.0);

/// The scene beyond the frame is not reported, so its slowest modes do not count in full.
const WIDEST_BORDER: usize = 6;

/// The Fourier modes of the approximating Gaussian.
pub struct Modes<'a> {
    potential: &'a Potential,
    /// For each frequency: the precision from the data and from the prior, and its share of all frequencies.
    frequencies: Vec<[f64; 3]>,
    regions: Vec<Region>,
}

/// Pixels that are measured alike.
struct Region {
    share: f64,
    weight: f64,
    /// The precision that a gap gets from its measured surroundings.
    confinement: f64,
}

impl Region {
    fn all_of(potential: &Potential) -> Vec<Self> {
        let Some(weights) = &potential.weights else {
            return vec![Self { share: 1.0, weight: 1.0, confinement: 0.0 }];
        };
        let domain = &potential.domain;
        let measured = potential.measured() as f64;
        let share = measured / domain.support.iter().product::<usize>() as f64;
        let typical = (weights.iter().filter(|&&w| w > 0.0).map(|w| w.ln()).sum::<f64>() / measured).exp();
        // The most precise pixel sets how stiff the completed problem is.
        let mut regions = vec![
            Self { share, weight: typical, confinement: 0.0 },
            Self { share: 0.0, weight: 1.0, confinement: 0.0 },
        ];
        if share < 1.0 {
            let border =
                domain.support.iter().zip(&domain.frame).map(|(all, frame)| all - frame).max().unwrap_or(0);
            let width = widest_gap(domain.crop(weights)).max(border.min(WIDEST_BORDER));
            let confinement = potential.gaussian_weight() * (PI / (width + 1) as f64).powi(2);
            regions.push(Self { share: 1.0 - share, weight: 0.0, confinement });
        }
        regions
    }
}

/// The largest distance across unmeasured pixels, each taken along its shortest axis.
fn widest_gap(weights: ArrayViewD<'_, f64>) -> usize {
    let mut across = weights.mapv(|w| if w > 0.0 { 0 } else { u32::MAX });
    for axis in 0..across.ndim() {
        for mut lane in across.lanes_mut(Axis(axis)) {
            let mut start = 0;
            for end in 0..=lane.len() {
                if lane.get(end).is_none_or(|&gap| gap == 0) {
                    (start..end).for_each(|at| lane[at] = lane[at].min((end - start) as u32));
                    start = end + 1;
                }
            }
        }
    }
    across.fold(0, |widest, &gap| widest.max(gap as usize))
}

impl Record {
    /// The automatic `η/γ`.
    pub fn step_ratio(self) -> f64 {
        match self {
            Self::Prox => 2.0,
            Self::State => STATE_STEP_RATIO,
        }
    }
}

impl<'a> Modes<'a> {
    pub fn of(potential: &'a Potential) -> Self {
        let shares = spectrum::multiplicity(potential.shape()) / potential.observed.len() as f64;
        let (data, prior) = (potential.data_precision(), potential.approximate_prior_precision());
        let frequencies = data
            .iter()
            .zip(&prior)
            .zip(&shares)
            .map(|((&data, &prior), &share)| [data, prior, share])
            .collect();
        Self { potential, frequencies, regions: Region::all_of(potential) }
    }

    /// Each mode's precision, and its share of all modes.
    fn modes(&self) -> impl Iterator<Item = (f64, f64)> {
        self.regions.iter().flat_map(|region| {
            let mode = |&[data, prior, share]: &[f64; 3]| {
                (region.weight * data + prior + region.confinement, region.share * share)
            };
            self.frequencies.iter().map(mode)
        })
    }

    fn mean(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.modes().map(|(a, share)| share * of(a)).sum()
    }

    /// A pixel's variance.
    fn variance(&self) -> f64 {
        self.mean(f64::recip)
    }

    /// `γ·tv²` in two dimensions: the bias from TV's kinks follows it.
    pub fn tv_roughness(&self, gamma: f64) -> f64 {
        let axes: f64 = self.potential.prior.axis_weights.iter().map(|weight| weight * weight).sum();
        gamma * self.potential.prior.tv.powi(2) * axes / 2.0
    }

    pub fn gamma(&self, record: Record) -> f64 {
        let gaussian = match record {
            // Balances the pixels, which soft modes slow, against the potential, which stiff modes slow.
            // It is 1/a where all modes are alike, and near 1/√(a_min·a_max) otherwise.
            Record::Prox => (self.mean(|a| a.powi(-2)) / self.variance() / self.mean(|a| a)).sqrt(),
            // Recording x adds about γ + η/2 to every variance.
            Record::State => 2.0 * STATE_BIAS * self.variance() / (1.0 + STATE_STEP_RATIO / 2.0),
        };
        gaussian.min(TV_ROUGHNESS / self.tv_roughness(1.0))
    }

    /// The ratio of a pixel's sampled sd to its true one, from the closed forms for a Gaussian.
    pub fn sd_ratio(&self, &Kernel { gamma, eta, record, .. }: &Kernel) -> f64 {
        let sampled = self.mean(|a| {
            let of_prox = 1.0 / (a * (1.0 + (gamma - eta / 2.0) * a));
            if record == Record::Prox { of_prox } else { of_prox * (1.0 + gamma * a).powi(2) }
        });
        (sampled / self.variance()).sqrt()
    }

    /// Long enough for both kinds of slow mode to forget a dispersed start.
    pub fn warmup(&self, kernel: &Kernel) -> u64 {
        // Eight times the steps in which the softest mode shrinks by a factor e: TV's tails are slower than
        // a Gaussian's.
        let softest = self.modes().map(|(a, _)| correlation(kernel, a)).fold(0.0, f64::max);
        let mut steps = (8.0 / (1.0 - softest)).clamp(WARMUP_RANGE.0, WARMUP_RANGE.1);
        // Stiff modes are too narrow to show in a pixel. They must only have cooled enough that their excess is
        // a small part of the potential's own sd, √(n/2).
        let pixels = self.potential.observed.len() as f64;
        let excess = |steps: f64| {
            let left = self.mean(|a| correlation(kernel, a).min(0.0).powi(2 * steps as i32));
            pixels * left * (DISPERSION.powi(2) - 1.0) / 2.0
        };
        while steps < WARMUP_RANGE.1 && excess(steps) > 0.3 * (pixels / 2.0).sqrt() {
            steps = (1.5 * steps).min(WARMUP_RANGE.1);
        }
        steps.round() as u64
    }

    /// About three stored draws for each independent one.
    pub fn thin(&self, kernel: &Kernel) -> u64 {
        let memory = |a| (1.0 + correlation(kernel, a)) / (1.0 - correlation(kernel, a));
        let steps_per_draw = self.mean(|a| memory(a) / a) / self.variance();
        // A chain that hardly moves is still worth looking at, so the first thinning is limited.
        (steps_per_draw / 3.0).clamp(1.0, 16.0).round() as u64
    }

    /// The norm of a dispersed state about a centre of this norm.
    pub fn state_norm(&self, gamma: f64, centre_norm: f64) -> f64 {
        let variance = self.mean(|a| (1.0 + gamma * a).powi(2) / a);
        centre_norm + DISPERSION * (variance * self.potential.observed.len() as f64).sqrt()
    }

    /// f32, unless its rounding would use up a tenth of the tolerance, show in the draws, or overflow.
    pub fn precision(&self, &Kernel { gamma, eta, tolerance, .. }: &Kernel, centre_norm: f64) -> Precision {
        let pixels = self.potential.observed.len();
        let norm = self.state_norm(gamma, centre_norm);
        let finest = gamma.min(eta).min(self.variance()).sqrt();
        let visible = 0.1 * finest * (pixels as f64).sqrt() / gamma;
        let limit = 0.1 * tolerance.floor(pixels, gamma, eta).min(visible);
        let squares_fit = finest > 1e-12 && norm < 1e12;
        if squares_fit && rounding_allowance::<f32>(self.potential, gamma, norm) <= limit {
            Precision::F32
        } else {
            Precision::F64
        }
    }
}

fn correlation(kernel: &Kernel, precision: f64) -> f64 {
    1.0 - kernel.eta * precision / (1.0 + kernel.gamma * precision)
}
