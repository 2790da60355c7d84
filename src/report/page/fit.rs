//! Whether the residual looks like the noise that was assumed.
//!
//! Under a right model, the residual of a posterior draw is distributed as the noise itself. That of the
//! posterior mean is not: it is smaller and correlated, because the mean has fitted some of the noise.

use ndarray::{ArrayD, Axis, Slice, Zip};
use serde_json::{Value, json};

use super::histogram::Histogram;
use crate::config::Grid;

const LAGS: usize = 8;
/// In units of the noise's sd.
const REACH: f64 = 5.0;

pub fn describe(of_mean: &ArrayD<f64>, of_draw: Option<&ArrayD<f64>>, grid: &Grid) -> Value {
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
    fn stripes_correlate_along_one_axis_and_unobserved_pixels_are_passed_over() {
        let mut stripes = ArrayD::from_shape_fn(vec![4, 6], |at| if at[1] % 2 == 0 { 2.0 } else { -2.0 });
        stripes[[1, 1]] = f64::NAN;
        assert_eq!(
            (mean_square(&stripes), correlation(&stripes, 0, 1), correlation(&stripes, 1, 1)),
            (4.0, 1.0, -1.0)
        );
    }
}
