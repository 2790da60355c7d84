//! The noise of scattered samples: its level where none is given, and the share that `noise.fraction` adds.

use ndarray::ArrayD;

use super::{Scattered, TRAJECTORY};
use crate::config::Request;
use crate::error::Result;
use crate::interrupt;
use crate::kind::show_number;
use crate::numeric::{Nufft, Rng, add_multiple, median, narrow, norm, power_method, quantile};
use crate::problem::Measurement;
use crate::problem::forward::Estimates;
use crate::problem::forward::fourier::frequencies::{complex, outermost_sd};

/// The fit takes so many steps, which leave under 1% of every direction above this share of the largest eigenvalue.
const FIT: (usize, f64) = (20, 0.02);
const POWER_ROUNDS: usize = 10;
const MARGIN: f64 = 1.2;
/// Its residual is judged in this outer share of the samples, where inexact sensitivities matter least.
const OUTER: f64 = 0.25;
/// A receiver's filter and correlated coils make the residual a little quieter than the noise. So its level is taken
/// only below this share of the outermost samples'.
const CLEARLY_LESS: f64 = 0.7;

impl Scattered {
    /// The outermost samples and the residual of a fit both hold the noise, and signal can only add to it.
    pub(super) fn noise_sd(&self, data: &Measurement) -> Result<f64, &'static str> {
        if self.radians_per_pixel.is_some() {
            return Err(
                "the file has no weights, and a compact source is as strong on long baselines as on short ones",
            );
        }
        let radii: Vec<f64> = data.of_operator[TRAJECTORY].outer_iter().map(|k| norm(&k)).collect();
        let (outermost, left) =
            (outermost_sd(complex(&data.observed), &radii)?, self.residual_sd(data, &radii));
        tracing::debug!(
            "the outermost samples have an sd of {outermost:e}, and a fit's residual one of {left:e}"
        );
        // Data with no noise keep some, since a chain could not move otherwise.
        Ok(if left < CLEARLY_LESS * outermost { left.max(0.01 * outermost) } else { outermost })
    }

    /// What a least-squares image leaves of the data, over what it leaves of unit noise. Chebyshev's iteration is the
    /// same linear map for both, so the ratio holds however far the fit has come.
    fn residual_sd(&self, data: &Measurement, radii: &[f64]) -> f64 {
        let (mut operator, mut rng) = (self.operator(data), Rng::reserved(0));
        let areas = Nufft::new(&self.shape, &narrow(&data.of_operator[TRAJECTORY])).areas();
        let weights: Vec<f64> =
            areas.iter().flat_map(|&area| [area; 2]).cycle().take(operator.output_len()).collect();
        let (mut normal, mut probe) =
            (operator.normal::<f64>(Some(&weights)), narrow(&rng.array(&[operator.input_len()])));
        power_method(&mut probe, POWER_ROUNDS, |vector| norm(vector), &mut normal);
        let largest = MARGIN * norm(&probe);
        let (middle, reach) = (largest * (1.0 + FIT.1) / 2.0, (1.0 - FIT.1) / (1.0 + FIT.1));
        let inner = quantile(radii.iter().copied(), 1.0 - OUTER);
        let mut left_of = |values: Vec<f64>| {
            let weighted: Vec<f64> =
                values.iter().zip(&weights).map(|(value, weight)| value * weight).collect();
            let mut force = operator.adjoint_of(&weighted);
            let (mut image, mut step, mut gain) = (vec![0.0; force.len()], vec![0.0; force.len()], 2.0);
            for round in 0..FIT.0 {
                interrupt::poll();
                gain = if round == 0 { gain } else { (1.0 - gain * reach * reach / 4.0).recip() };
                let (kept, pull) = if round == 0 { (0.0, 1.0) } else { (gain - 1.0, gain) };
                step.iter_mut()
                    .zip(&force)
                    .for_each(|(step, force)| *step = kept * *step + pull * force / middle);
                add_multiple(&mut image, 1.0, &step);
                probe.copy_from_slice(&step);
                normal(&mut probe);
                add_multiple(&mut force, -1.0, &probe);
            }
            let sizes = operator.of(&image).into_iter().zip(values).map(|(fit, value)| (value - fit).abs());
            median(
                sizes
                    .zip(radii.iter().flat_map(|&radius| [radius; 2]).cycle())
                    .filter(|at| at.1 >= inner)
                    .map(|at| at.0),
            )
        };
        left_of(narrow(&data.observed)) / left_of(narrow(&rng.array(&[weights.len()])))
    }

    /// Adds `noise.fraction` to the noise, which makes it a map.
    pub(super) fn settle_noise(&self, request: &Request<'_>, data: &mut Measurement) -> Result<Estimates> {
        let file = ["noise.variance", "noise.sigma"].into_iter().find(|key| request.source(key).is_some());
        let mut words =
            file.and_then(|key| request.get(key)).unwrap_or_else(|| "the file's weights".to_owned());
        let mut keys = Vec::new();
        if self.noise_fraction > 0.0 {
            if data.sigma.is_none() {
                let given = request.get("noise.sigma").or(request.get("noise.variance").map(f64::sqrt));
                keys.extend(given.is_none().then_some("noise.sigma"));
                let sigma = given.map_or_else(|| self.noise_sd(data), Ok).map_err(|cause| {
                    request
                        .refuse("noise.sigma", format!("noise.sigma cannot be estimated: {cause}"))
                        .help("give noise.sigma as a number")
                })?;
                (data.sigma, words) =
                    (Some(ArrayD::from_elem(data.observed.shape(), sigma)), show_number(sigma));
            }
            let amplitudes = complex(&data.observed).iter().flat_map(|value| [value.norm(); 2]);
            for (sd, amplitude) in data.sigma.iter_mut().flatten().zip(amplitudes) {
                *sd = sd.hypot(self.noise_fraction * amplitude);
            }
            words += &format!(" and {}% of each amplitude", show_number(100.0 * self.noise_fraction));
        }
        Ok(Estimates { map: data.sigma.is_some().then_some(words), keys, ..Estimates::default() })
    }
}
