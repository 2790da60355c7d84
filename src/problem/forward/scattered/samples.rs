//! The samples, their places and their noise, as plain lists.

use ndarray::{ArrayD, Axis};

use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::formats::{Image, Role};
use crate::kind::show_number;
use crate::numeric::median;
use crate::problem::layout::reshaped;
use crate::problem::reading;

/// An image cannot be estimated from fewer.
const FEWEST: usize = 2;

pub struct Samples {
    /// Over coil, sample and part.
    pub values: ArrayD<f64>,
    /// Over sample and the image's axes.
    pub trajectory: ArrayD<f64>,
    /// Laid out as the values are.
    pub sd: Option<ArrayD<f64>>,
}

/// The values over coil, place and part. The image has the axes of `places`, and perhaps one for the coils.
pub fn by_coil(image: &Image, places: &[usize]) -> Option<ArrayD<f64>> {
    let places: Vec<usize> = places.iter().copied().filter(|&len| len != 1).collect();
    let long = image.shape().iter().copied().zip(image.origin.roles()).filter(|&(len, _)| len != 1);
    let (shape, roles): (Vec<usize>, Vec<Role>) = long.unzip();
    let values = reshaped(image.values.view(), &[&shape[..], &[2]].concat());
    let arranged = |values: ndarray::ArrayViewD<'_, f64>| {
        let shape = &values.shape()[..values.ndim() - 1];
        let count: usize = places.iter().product();
        if shape == places {
            return Some(reshaped(values.view(), &[1, count, 2]));
        }
        let fits =
            |&axis: &usize| axis < shape.len() && [&shape[..axis], &shape[axis + 1..]].concat() == places;
        let stated = roles.iter().position(|&role| role == Role::Channel);
        let coil = stated.into_iter().chain(0..shape.len()).find(fits)?;
        let order: Vec<usize> =
            [coil].into_iter().chain((0..values.ndim()).filter(|&axis| axis != coil)).collect();
        Some(reshaped(values.view().permuted_axes(order), &[shape[coil], count, 2]))
    };
    // A real array whose last axis is 2 long holds the two parts there.
    let part = |at| values.index_axis(Axis(shape.len()), at);
    let has_parts = shape.last() == Some(&2) && part(1).iter().all(|&value| value == 0.0);
    has_parts.then(|| arranged(part(0))).flatten().or_else(|| arranged(values.view()))
}

/// The real values of a key's file, laid out as `like` is. One coil's serve for all.
fn map(request: &Request<'_>, key: &str, places: &[usize], like: &[usize]) -> Result<Option<ArrayD<f64>>> {
    let Some(image) = reading::read_complex(request, key)? else { return Ok(None) };
    let real = by_coil(&image, places).map(|parts| parts.select(Axis(2), &[0]));
    let fitted = real.and_then(|real| Some(real.broadcast(like)?.as_standard_layout().into_owned()));
    fitted.map(Some).ok_or_else(|| {
        let (this, that) = (show_shape(image.shape()), show_shape(places));
        request
            .refuse(key, format!("{key} ({this}) and one coil's data ({that}) differ in shape"))
            .help("give one value for each sample")
    })
}

impl Samples {
    /// `trajectory` has the axes of one coil's data, and a last one. What is masked or not finite in any coil is left out.
    /// Without a mask, so is what is zero in all.
    pub fn new(request: &Request<'_>, observed: &Image, trajectory: &ArrayD<f64>) -> Result<Self> {
        let (&rank, places) = trajectory.shape().split_last().expect("it has an axis of coordinates");
        let mut axes = observed.shape().iter().zip(observed.origin.roles());
        if axes.any(|(&len, role)| len > 1 && matches!(role, Role::Slice | Role::Frame)) {
            return Err(request
                .refuse("data.observed", "scattered samples are taken one slice or frame at a time")
                .help("pick one with data.slice or data.frame, and give its trajectory"));
        }
        let values = by_coil(observed, places).ok_or_else(|| {
            let (this, that) = (show_shape(observed.shape()), show_shape(places));
            request
                .refuse(
                    "data.observed",
                    format!("the data ({this}) do not have the trajectory's samples ({that})"),
                )
                .help("give the trajectory the axes of one coil's data, and a last axis of (row, column)")
        })?;
        let (count, read) = (values.shape()[1], |key| map(request, key, places, values.shape()));
        let trajectory = reshaped(trajectory.view(), &[count, rank]);
        let variance =
            read("noise.variance")?.map(|variance| variance.mapv_into(|v| v.abs().sqrt().copysign(v)));
        // A number that the user gives takes the place of the file's weights.
        let stated = observed.sampling.as_ref().and_then(|sampling| sampling.sd.as_ref());
        let stated = stated.filter(|_| !request.is_set("noise.sigma") && !request.has("noise.variance"));
        let stated = stated.map(|sd| ArrayD::from_shape_fn(values.shape(), |at| sd[[at[1]]]));
        let is_stated = stated.is_some();
        let (mask, sd) = (read("data.mask")?, variance.or(read("noise.sigma")?).or(stated));

        let holds = |all: &ArrayD<f64>, at: usize, test: fn(&f64) -> bool| {
            all.index_axis(Axis(1), at).iter().all(test)
        };
        let is_kept = |&at: &usize| {
            holds(&values, at, |value| value.abs() <= 1e32)
                && trajectory.index_axis(Axis(0), at).iter().all(|k| k.is_finite())
                && match &mask {
                    Some(mask) => holds(mask, at, |seen| seen.abs() > 0.0),
                    None => !holds(&values, at, |&value| value == 0.0),
                }
                && sd.iter().all(|sd| holds(sd, at, |sd| sd.is_finite()))
        };
        let kept: Vec<usize> = (0..count).filter(is_kept).collect();
        let of_kept =
            |all: &ArrayD<f64>, axis| all.select(Axis(axis), &kept).as_standard_layout().into_owned();
        let samples = Self {
            values: of_kept(&values, 1),
            trajectory: of_kept(&trajectory, 0),
            sd: sd.map(|sd| of_kept(&sd, 1)),
        };
        if kept.len() < FEWEST || samples.values.iter().all(|&value| value == 0.0) {
            return Err(request
                .refuse("data.observed", "the samples are all zero, NaN or masked, or there is only one")
                .help("data.mask must be nonzero at the samples to be used"));
        }
        if samples.sd.iter().flatten().any(|sd| !(1e-32..1e32).contains(sd)) {
            return Err(request
                .refuse("noise.sigma", "the noise's sd is zero, negative or out of range at some samples")
                .help("make it positive there, or leave those samples out with data.mask"));
        }
        let is_sky = observed.sampling.as_ref().is_some_and(|sampling| sampling.sky.is_some());
        let what = if is_sky {
            "visibilities".to_owned()
        } else {
            format!("samples from {} coil(s)", values.shape()[0])
        };
        tracing::info!(
            "of {count} {what}, {} are masked, zero or not finite, and are left out",
            count - kept.len()
        );
        if let Some(sd) = samples.sd.as_ref().filter(|_| is_stated) {
            tracing::info!(
                "the file's weights give the noise, whose median sd is {}",
                show_number(median(sd.iter().copied()))
            );
        }
        Ok(samples)
    }
}
