//! What the tuning rules know of a posterior: the eigenvalues of its Gaussian approximation, and its kinks.

use ndarray::{ArrayD, ArrayViewD, Axis};

use crate::model::Potential;
use crate::numeric::finite_range;

/// The value of `γ` times [`Potential::roughness`] that widens the sd by 1 to 2%.
const ROUGHNESS: f64 = 0.2;

/// The scene beyond the frame is not reported, so its slowest directions do not count in full.
const WIDEST_BORDER: usize = 6;

/// The eigenvalues of the Gaussian approximation's precision. An eigenvector is called soft if its eigenvalue is small,
/// and stiff if it is large.
pub struct Eigenvalues<'a> {
    pub potential: &'a Potential,
    /// For each frequency: the precision from a blur and from the rest, and its share of all frequencies.
    frequencies: Vec<[f64; 3]>,
    zones: Vec<Zone>,
    /// The longest step that the bounds allow, once a pilot has seen how hard the posterior presses on them.
    pub longest_at_bounds: f64,
    /// The mode's [`Eigenvalues::contrast_of`], once the set-up has found it.
    pub contrast: f64,
}

/// Pixels that are measured alike.
struct Zone {
    share: f64,
    /// Its share of the frame, which is all that is reported.
    of_frame: f64,
    weight: f64,
    /// The precision that a gap gets from its measured surroundings.
    confinement: f64,
}

impl Zone {
    fn all_of(potential: &Potential) -> Vec<Self> {
        let Some((_, weights)) = potential.likelihood.incomplete() else {
            return vec![Self { share: 1.0, of_frame: 1.0, weight: 1.0, confinement: 0.0 }];
        };
        let domain = &potential.domain;
        let measured = potential.likelihood.measured() as f64;
        let share = measured / domain.support.iter().product::<usize>() as f64;
        let of_frame = measured / domain.frame.iter().product::<usize>() as f64;
        let typical = (weights.iter().filter(|&&w| w > 0.0).map(|w| w.ln()).sum::<f64>() / measured).exp();
        // The most precise pixel sets how stiff the augmented problem is.
        let mut zones = vec![
            Self { share, of_frame, weight: typical, confinement: 0.0 },
            Self { share: 0.0, of_frame: 0.0, weight: 1.0, confinement: 0.0 },
        ];
        if share < 1.0 {
            let border =
                domain.support.iter().zip(&domain.frame).map(|(all, frame)| all - frame).max().unwrap_or(0);
            let width = widest_gap(domain.crop(weights)).max(border.min(WIDEST_BORDER));
            let confinement = potential.confinement(width);
            zones.push(Self { share: 1.0 - share, of_frame: 1.0 - of_frame, weight: 0.0, confinement });
        }
        zones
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

impl<'a> Eigenvalues<'a> {
    pub fn of(potential: &'a Potential) -> Self {
        let shape = potential.shape();
        let frequencies = if potential.is_dense() {
            let eigenvalues = potential.approximate_precision().eigenvalues(shape);
            eigenvalues.into_iter().map(|(precision, share)| [0.0, precision, share]).collect()
        } else {
            let (data, rest) = (potential.blur_precision(), potential.approximate_rest().eigenvalues(shape));
            data.iter().zip(rest).map(|(&data, (rest, share))| [data, rest, share]).collect()
        };
        Self {
            potential,
            frequencies,
            zones: Zone::all_of(potential),
            longest_at_bounds: f64::INFINITY,
            contrast: 0.0,
        }
    }

    /// Each eigenvalue, and its share of all.
    pub(super) fn each(&self) -> impl Iterator<Item = (f64, f64)> {
        self.weighted(|zone| zone.share)
    }

    fn weighted(&self, share_of: impl Fn(&Zone) -> f64) -> impl Iterator<Item = (f64, f64)> {
        self.zones.iter().flat_map(move |zone| {
            let of_zone = share_of(zone);
            let mode = move |&[data, prior, share]: &[f64; 3]| {
                (zone.weight * data + prior + zone.confinement, of_zone * share)
            };
            self.frequencies.iter().map(mode)
        })
    }

    pub(super) fn mean(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.each().map(|(a, share)| share * of(a)).sum()
    }

    pub(super) fn mean_in_frame(&self, of: impl Fn(f64) -> f64) -> f64 {
        self.weighted(|zone| zone.of_frame).map(|(a, share)| share * of(a)).sum()
    }

    /// Data augmentation adds precision to the inner problem, and `γ` times that acts on a direction as a mass. This
    /// sums a function of the added precision over the directions that have any, each by its share of all.
    pub(super) fn over_augmented(&self, of: impl Fn(f64) -> f64) -> f64 {
        if let Some(data) = self.potential.likelihood.matrix_free() {
            let column = data.linear.gram.column(self.potential.shape());
            if let Some(envelope) = &data.envelope {
                let each =
                    || envelope.iter().zip(&self.frequencies).map(|(&whole, &[.., share])| (whole, share));
                let unmeasured = 1.0 - column / each().map(|(whole, share)| share * whole).sum::<f64>();
                return each().map(|(whole, share)| share * of(unmeasured * whole)).sum();
            }
            let measured = column / data.largest();
            return (1.0 - measured) * of(data.largest());
        }
        let of_zone = |zone: &Zone| {
            let each = self.frequencies.iter().map(|[data, _, share]| share * of((1.0 - zone.weight) * data));
            zone.share * each.sum::<f64>()
        };
        self.zones.iter().filter(|zone| zone.weight < 1.0).map(of_zone).sum()
    }

    /// The largest distance across unmeasured pixels of the frame.
    pub fn widest_hole(&self) -> usize {
        self.potential
            .likelihood
            .incomplete()
            .map_or(0, |(_, weights)| widest_gap(self.potential.domain.crop(weights)))
    }

    /// The largest eigenvalue.
    pub(super) fn stiffest(&self) -> f64 {
        self.each().fold(0.0, |most, (a, _)| a.max(most))
    }

    /// An image's range, in the sds of the direction that the data fix best. The noise of counts grows on the way up.
    pub fn contrast_of(&self, image: &ArrayD<f64>) -> f64 {
        /// With it, a spot of counts is about as hard to sample as one of the same contrast under Gaussian noise.
        const OF_COUNTS: f64 = 3.0;
        let range = finite_range(self.potential.domain.crop(image)).map_or(0.0, |(low, high)| high - low);
        match self.potential.likelihood.counts() {
            Some(counts) => {
                let light =
                    self.potential.likelihood.term().map_or(1.0, |term| term.linear.gram.largest().sqrt());
                OF_COUNTS * (light * range / counts.gain.largest()).sqrt()
            }
            None => range * self.stiffest().sqrt(),
        }
    }

    /// A pixel's variance.
    pub(super) fn variance(&self) -> f64 {
        self.mean(f64::recip)
    }

    /// The share of the frame's pixels whose mode lies within so many sds of a bound.
    pub fn share_near_bounds(&self, mode: &ArrayD<f64>, sds: f64) -> f64 {
        let (Potential { domain, prior, .. }, reach) = (self.potential, sds * self.variance().sqrt());
        // A regression's intercept is in the frame, and no bound holds it.
        let held = domain.support_mask();
        let is_near = |(&x, &held): (&f64, &f64)| {
            held > 0.0 && (x - prior.bounds.lower).min(prior.bounds.upper - x) < reach
        };
        let framed = domain.crop(mode);
        framed.iter().zip(domain.crop(&held)).filter(|&pixel| is_near(pixel)).count() as f64
            / framed.len() as f64
    }

    /// The longest step that the potential's kinks and bounds allow: beyond it they widen the sd too much.
    pub fn longest_at_kinks(&self) -> f64 {
        (ROUGHNESS / self.potential.roughness()).min(self.longest_at_bounds)
    }

    /// The `γ` that balances the pixels, which soft directions slow, against the potential, which stiff ones slow.
    /// It is `1/a` where all eigenvalues are alike, and near `1/√(a_min·a_max)` otherwise.
    pub fn gamma(&self) -> f64 {
        (self.mean(|a| a.powi(-2)) / self.variance() / self.mean(|a| a)).sqrt().min(self.longest_at_kinks())
    }
}
