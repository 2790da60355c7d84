//! Whether the residual looks like the noise that was assumed.
//!
//! If the scene were a draw of the prior, the residual of a posterior draw would be distributed as the noise
//! itself. That of the posterior mean is smaller and correlated, because the mean has fitted some of the noise.

use std::f64::consts::PI;

use ndarray::{ArrayD, Axis, Slice, Zip};
use serde::Serialize;
use serde_json::{Value, json};

use super::histogram::Histogram;
use crate::problem::MapAxes;

const LAGS: usize = 8;
/// In units of the noise's sd.
const REACH: f64 = 5.0;

/// How far a draw's residual can be from white noise, with the right noise level, in a scene that is smoother
/// than the prior expects. Real scenes mostly are.
#[derive(Debug, Serialize)]
struct Explained {
    /// Of the RMS below 1.
    shortfall: f64,
    correlation: f64,
}

impl Explained {
    /// Where the data determine a share `s` of a mode, the mean's residual keeps `(1 − s)²` of the noise's
    /// variance, and a draw adds `s`. The scene's own misfit only adds more, so the mode lacks `s(1 − s)` at most.
    ///
    /// `fitted` is the mean of `s`, which is the fit's degrees of freedom for each measurement. The mean of
    /// `s(1 − s)` is at most `fitted·(1 − fitted)`. No mode lacks over 1/4, which bounds an autocovariance by `1/4π`.
    fn by_fit(fitted: f64) -> Self {
        let lack = (fitted * (1.0 - fitted)).max(0.0);
        Self { shortfall: 1.0 - (1.0 - lack).sqrt(), correlation: lack.min(0.25 / PI) / (1.0 - lack) }
    }
}

pub fn describe(of_mean: &ArrayD<f64>, of_draw: Option<&ArrayD<f64>>, grid: &MapAxes) -> Value {
    let Some(residual) = of_draw else { return Value::Null };
    let finite = || residual.iter().filter(|value| value.is_finite());
    let along = |axis: usize| {
        let lags = 1..=LAGS.min(grid.shape[axis] / 2);
        json!({"axis": axis, "values": lags.map(|lag| correlation(residual, axis, lag)).collect::<Vec<_>>()})
    };
    json!({
        "count": finite().count(),
        "rms": mean_square(residual).sqrt(),
        "rmsOfMean": mean_square(of_mean).sqrt(),
        "explained": Explained::by_fit(mean_square(&(residual - of_mean))),
        "beyondFour": finite().filter(|value| value.abs() > 4.0).count(),
        "histogram": Histogram::between(residual, -REACH, REACH),
        "correlations": (0..residual.ndim()).filter(|&axis| grid.is_space(axis)).map(along).collect::<Vec<_>>(),
    })
}

fn add_finite((sum, count): (f64, f64), value: f64) -> (f64, f64) {
    if value.is_finite() { (sum + value, count + 1.0) } else { (sum, count) }
}

fn mean_square(residual: &ArrayD<f64>) -> f64 {
    let (sum, count) = residual.iter().map(|value| value * value).fold((0.0, 0.0), add_finite);
    sum / count
}

/// About zero, which is the noise's mean, and over the pairs of which both are observed.
fn correlation(residual: &ArrayD<f64>, axis: usize, lag: usize) -> f64 {
    let pairs = residual.shape()[axis] - lag;
    let from = |first: usize| residual.slice_axis(Axis(axis), Slice::from(first..first + pairs));
    let (sum, count) =
        Zip::from(from(0)).and(from(lag)).fold((0.0, 0.0), |so_far, a, b| add_finite(so_far, a * b));
    sum / count / mean_square(residual)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blank_scene_under_a_gaussian_prior_falls_short_by_just_what_is_explained() {
        let (mut noise, count) = (crate::numeric::Rng::reserved(1), 200_000);
        for share in [0.05, 0.5, 0.8_f64] {
            let of_mean = noise.array(&[count]) * (1.0 - share);
            let of_draw = &of_mean + noise.array(&[count]) * share.sqrt();
            let explained = Explained::by_fit(mean_square(&(&of_draw - &of_mean)));
            let shortfall = 1.0 - mean_square(&of_draw).sqrt();
            assert!((shortfall - explained.shortfall).abs() < 4.0 / (count as f64).sqrt(), "{explained:?}");
        }
    }

    #[test]
    fn stripes_correlate_along_one_axis_and_unobserved_pixels_are_passed_over() {
        let mut stripes = ArrayD::from_shape_fn(vec![4, 6], |at| if at[1] % 2 == 0 { 2.0 } else { -2.0 });
        stripes[[1, 1]] = f64::NAN;
        assert_eq!(
            (mean_square(&stripes), correlation(&stripes, 0, 1), correlation(&stripes, 1, 1)),
            (4.0, 1.0, -1.0)
        );
    }
}
