//! From stamps to the PSF at each node: a robust, weighted fit of the blur's own bilinear model.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use ndarray::{Array1, ArrayD, Axis, Zip};

use super::stamp::{Stamp, radii, shifted};
use super::wings::{self, CORE};
use crate::numeric::median;

const ROUNDS: usize = 5;
/// No point is trusted beyond this share of its peak, so that the brightest does not decide alone.
const LEAST_ERROR: f64 = 0.01;
/// A pixel counts as no further from the model than so many sds.
const CLIP: f64 = 4.0;
/// A point is left out if its misfit, in units of its own expected one, is so many times the median.
const UNLIKE: f64 = 2.5;
/// Interpolation loses about this share of the peak of a Moffat profile that is `w` pixels wide, times `w⁻³`. The loss
/// is fitted too, as far as the points are precise enough to show it.
const ALIASING: f64 = 0.1;

pub struct Combined {
    /// One for each node, with sum 1.
    pub psfs: Vec<ArrayD<f64>>,
    /// For each stamp.
    pub is_used: Vec<bool>,
    /// The median over the points of their RMS difference from the PSF in its core, as a share of the peak.
    pub scatter: f64,
    /// The same, less what their noise explains.
    pub excess: f64,
    /// The noise of the noisiest node's PSF, as a share of its peak.
    pub error: f64,
}

/// A stamp beside the model.
struct Compared {
    model: ArrayD<f64>,
    flux: f64,
    peak: f64,
    /// The RMS difference in the core.
    misfit: f64,
    /// The variance that changes from pixel to pixel there. Photons give such, and a difference of shape gives little.
    grain: f64,
    /// The model's mean there.
    level: f64,
}

/// `shares` has a row for each stamp, with the weight of each node at its place. `links` are the pairs of neighbouring
/// nodes. `None` if the points hold no light.
pub fn combine(
    stamps: &[Stamp],
    shares: &DMatrix<f64>,
    links: &[(usize, usize)],
    widths: &[f64],
    noise: f64,
) -> Option<Combined> {
    let radii = radii(stamps[0].values.shape(), widths);
    let core = radii.mapv(|radius| radius <= CORE);
    let mut psfs = vec![first_guess(stamps); shares.ncols()];
    let mut outcome = None;
    for round in 0..ROUNDS {
        let compare_one = |(at, stamp): (usize, &Stamp)| {
            let local = weighted_sum(shares.row(at).iter().copied().zip(&psfs), core.shape());
            compare(stamp, shifted(&local, &stamp.offset, -1.0), &core)
        };
        let compared: Vec<Compared> = stamps.iter().enumerate().map(compare_one).collect();
        let scatter = median(compared.iter().map(|each| each.misfit / each.peak));
        let beyond_noise =
            |each: &Compared| (each.misfit.powi(2) - noise * noise).max(0.0).sqrt() / each.peak;
        let excess = median(compared.iter().map(beyond_noise));
        // Photons make a point's variance grow with its light.
        let gain = median(compared.iter().map(|each| beyond_noise(each).powi(2) * each.peak));
        let variance = |light: f64| noise * noise + gain * light.abs() + (LEAST_ERROR * light).powi(2);
        let relative =
            |each: &Compared| each.misfit / (variance(each.peak) + (excess * each.peak).powi(2)).sqrt();
        let usual = median(compared.iter().map(relative)).max(0.3);
        // A varying PSF needs a round before its outer points can be judged.
        let is_used: Vec<bool> = compared
            .iter()
            .map(|each| each.flux > 0.0 && (round == 0 || relative(each) <= UNLIKE * usual))
            .collect();

        let used =
            || stamps.iter().zip(&compared).zip(&is_used).filter(|(_, used)| **used).map(|(pair, _)| pair);
        let aligned: Vec<ArrayD<f64>> = used()
            .map(|(stamp, each)| {
                let mended = Zip::from(&stamp.values).and(&each.model).map_collect(|&value, &model| {
                    let limit = CLIP * (variance(4.0 * model) + (0.1 * excess * each.peak).powi(2)).sqrt();
                    if value.is_nan() { model } else { value.clamp(model - limit, model + limit) }
                });
                shifted(&mended, &stamp.offset, 1.0) / each.flux
            })
            .collect();
        let weights: Vec<f64> = used().map(|(_, each)| each.peak.powi(2) / variance(each.peak)).collect();
        let rows: Vec<usize> = (0..stamps.len()).filter(|&at| is_used[at]).collect();
        let design = shares.select_rows(&rows);
        let plain = solve(&design, &weights, links, &[])?;
        let (phases, holds) = phases(&used().map(|(stamp, _)| stamp).collect::<Vec<_>>(), widths);
        let nodes = design.ncols();
        let with_phases = DMatrix::from_fn(rows.len(), nodes + phases.ncols(), |row, column| {
            if column < nodes { design[(row, column)] } else { phases[(row, column - nodes)] }
        });
        let sharp = solve(&with_phases, &weights, links, &holds)?;

        let of_photons = median(used().map(|(_, each)| (each.grain - noise * noise) / each.level)).max(0.0);
        let mut error: f64 = 0.0;
        for (node, psf) in psfs.iter_mut().enumerate() {
            let sum = |factors: &DMatrix<f64>| {
                weighted_sum(factors.row(node).iter().copied().zip(&aligned), core.shape())
            };
            *psf = sum(&plain);
            if phases.ncols() > 0 {
                Zip::from(&mut *psf).and(&sum(&sharp)).and(&core).for_each(|value, &sharp, &is_core| {
                    *value = if is_core { sharp } else { *value };
                });
            }
            let factors = plain.row(node);
            let sd_with = |gain: f64| {
                let variances =
                    used().map(|(_, each)| (noise * noise + gain * each.peak) / each.flux.powi(2));
                factors
                    .iter()
                    .zip(variances)
                    .map(|(factor, variance)| factor * factor * variance)
                    .sum::<f64>()
                    .sqrt()
            };
            error = error.max(sd_with(of_photons) / psf.fold(0.0, |peak, &value| value.max(peak)));
            if round == ROUNDS - 1 {
                wings::mend(psf, &radii, sd_with(0.0));
            }
        }
        let of_shape = |each: &Compared| {
            (each.misfit.powi(2) - noise * noise - of_photons * each.level).max(0.0).sqrt() / each.peak
        };
        outcome = Some((is_used, scatter, median(compared.iter().map(of_shape)), error));
    }
    let (is_used, scatter, excess, error) = outcome?;
    let psfs =
        psfs.into_iter().map(|psf| (psf.sum() > 0.0).then(|| &psf / psf.sum())).collect::<Option<_>>()?;
    Some(Combined { psfs, is_used, scatter, excess, error })
}

fn weighted_sum<'a>(terms: impl Iterator<Item = (f64, &'a ArrayD<f64>)>, shape: &[usize]) -> ArrayD<f64> {
    let mut sum = ArrayD::zeros(shape);
    terms.filter(|(factor, _)| *factor != 0.0).for_each(|(factor, values)| sum.scaled_add(factor, values));
    sum
}

/// Each pixel's median over the aligned stamps that show it.
fn first_guess(stamps: &[Stamp]) -> ArrayD<f64> {
    let aligned = |stamp: &Stamp| {
        let filled = stamp.values.mapv(|value| if value.is_nan() { 0.0 } else { value / stamp.brightness });
        shifted(&filled, &stamp.offset, 1.0) + &stamp.values * 0.0
    };
    let aligned: Vec<ArrayD<f64>> = stamps.iter().map(aligned).collect();
    ArrayD::from_shape_fn(stamps[0].values.shape(), |index| {
        Some(median(aligned.iter().map(|values| values[&index])))
            .filter(|value| !value.is_nan())
            .unwrap_or(0.0)
    })
}

/// Scales a PSF that was moved to the stamp's centre, by least squares in the core.
fn compare(stamp: &Stamp, psf: ArrayD<f64>, core: &ArrayD<bool>) -> Compared {
    let pairs =
        stamp.values.iter().zip(&psf).zip(core).filter(|((value, _), is_core)| **is_core && !value.is_nan());
    let pairs: Vec<(f64, f64)> = pairs.map(|((&value, &psf), _)| (value, psf)).collect();
    let sum =
        |term: &dyn Fn(f64, f64) -> f64| pairs.iter().map(|&(value, psf)| term(value, psf)).sum::<f64>();
    let flux = sum(&|value, psf| value * psf) / sum(&|_, psf| psf * psf);
    let misfit = (sum(&|value, psf| (value - flux * psf).powi(2)) / pairs.len() as f64).sqrt();
    let model = psf * flux;
    let level = flux * sum(&|_, psf| psf) / pairs.len() as f64;
    let left = Zip::from(&stamp.values).and(&model).and(core);
    let left = left.map_collect(|value, model, &is_core| if is_core { value - model } else { f64::NAN });
    // A difference along the rows and the columns has four times the variance of independent values.
    let mixed = [1, 2].into_iter().fold(left, |left, back| left.diff(1, Axis(core.ndim() - back)));
    let grain =
        Array1::from_iter(mixed.into_iter().filter(|step| !step.is_nan())).pow2().mean().unwrap_or(0.0) / 4.0;
    Compared { peak: model.fold(0.0, |peak, &value| value.max(peak)), model, flux, misfit, grain, level }
}

/// Interpolating an undersampled point errs by a harmonic of its offset, and not at all where that is zero. These are
/// the harmonics for each stamp, and the weights that hold their sizes to zero. Few stamps cannot show them.
fn phases(stamps: &[&Stamp], widths: &[f64]) -> (DMatrix<f64>, Vec<f64>) {
    let count = if stamps.len() >= 6 * widths.len() { 2 * widths.len() } else { 0 };
    let harmonics = DMatrix::from_fn(stamps.len(), count, |row, column| {
        let (sine, cosine) = (TAU * stamps[row].offset[column / 2]).sin_cos();
        [1.0 - cosine, sine][column % 2]
    });
    (harmonics, (0..count).map(|column| (widths[column / 2].powi(3) / ALIASING).powi(2)).collect())
}

/// The factors by which the stamps make each coefficient of a weighted least-squares fit. A difference between linked
/// nodes is held to zero with a quarter of a usual stamp's weight, and the last coefficients with `holds`.
fn solve(
    design: &DMatrix<f64>,
    weights: &[f64],
    links: &[(usize, usize)],
    holds: &[f64],
) -> Option<DMatrix<f64>> {
    let weighted =
        DMatrix::from_fn(design.ncols(), design.nrows(), |column, row| design[(row, column)] * weights[row]);
    let (mut normal, hold) = (&weighted * design, median(weights.iter().copied()) / 4.0);
    for &(a, b) in links {
        for (place, sign) in [((a, a), 1.0), ((b, b), 1.0), ((a, b), -1.0), ((b, a), -1.0)] {
            normal[place] += sign * hold;
        }
    }
    (design.ncols() - holds.len()..).zip(holds).for_each(|(at, hold)| normal[(at, at)] += hold);
    Some(normal.cholesky()?.solve(&weighted))
}
