//! Reads a trajectory, and brings it to cycles for each pixel.

use std::f64::consts::{PI, TAU};

use ndarray::{ArrayD, Axis, Slice};

use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::formats::{Format, Image, Role};
use crate::kind::show_number;
use crate::numeric::peak;
use crate::problem::layout::reshaped;
use crate::problem::reading;
use crate::warning::Warning;

pub const KEY: &str = "operator.trajectory";
pub const UNIT: &str = "operator.trajectory_unit";
/// In cycles for each pixel. The corners of a turned Cartesian grid reach 0.71.
const FURTHEST: f64 = 0.75;
/// Below this reach, a resolved feature is over 12 pixels wide.
const LEAST_REACH: f64 = 0.04;
/// Spokes and spirals reach as far along both axes of a plane, within this factor.
const UNEVEN: f64 = 1.15;

pub struct Trajectory {
    /// With the axes of one coil's data, and a last one for the image's axes.
    pub places: ArrayD<f64>,
    pub shape: Vec<usize>,
}

/// The unit that a trajectory of this reach seems to have.
fn likely_unit(reach: f64) -> Option<&'static str> {
    match reach {
        ..=FURTHEST => Some("cycles"),
        _ if (0.8 * PI..=TAU * FURTHEST).contains(&reach) => Some("radians"),
        _ if reach > PI => Some("grid"),
        _ => None,
    }
}

/// The coordinates along a last axis, and whether the file is BART's, which has them first and in complex numbers.
fn read(request: &Request<'_>) -> Result<Option<(ArrayD<f64>, bool)>> {
    let Some(image) = reading::read_complex(request, KEY)? else { return Ok(None) };
    let (rank, is_bart) = (image.shape().len(), image.origin.format == Format::Bart);
    let part = |at| image.values.index_axis(Axis(rank), at);
    let has_frames =
        image.origin.roles().iter().zip(image.shape()).any(|(&role, &len)| role == Role::Frame && len > 1);
    let order: Vec<usize> = (0..rank).map(|axis| (axis + usize::from(is_bart)) % rank).collect();
    let places = part(0).permuted_axes(order).to_owned();
    let cause = if part(1).iter().any(|&value| value != 0.0) {
        "the trajectory is complex".to_owned()
    } else if rank < 2 || !matches!(places.shape()[rank - 1], 2 | 3) {
        format!("the trajectory ({}) has no axis of 2 or 3 coordinates at its end", show_shape(image.shape()))
    } else if has_frames {
        "the trajectory has several frames".to_owned()
    } else {
        return Ok(Some((places, is_bart)));
    };
    Err(request.refuse(KEY, cause).help(
        "give real numbers, with the axes of one coil's data in one frame, and a last axis of (row, column)",
    ))
}

impl Trajectory {
    /// From `operator.trajectory`, or else from the measurement's own file. `shape` is the user's.
    pub fn new(request: &Request<'_>, observed: &Image, shape: Option<Vec<usize>>) -> Result<Self> {
        let own = observed.sampling.as_deref();
        let reach = |places: &ArrayD<f64>| peak(places.iter().filter(|k| k.is_finite()));
        let (mut places, usual) = match (read(request)?, own) {
            (Some((places, is_bart)), _) => (places, if is_bart { "grid" } else { "cycles" }),
            (None, Some(own)) => {
                (own.trajectory.clone(), likely_unit(reach(&own.trajectory)).unwrap_or("cycles"))
            }
            (None, None) => {
                return Err(request
                    .refuse(KEY, "the image's field is given, but not where the samples lie")
                    .help("give operator.trajectory; for samples on a grid, remove operator.shape and operator.pixel_size"));
            }
        };
        let (last, unit) = (Axis(places.ndim() - 1), request.get(UNIT).unwrap_or_else(|| usual.to_owned()));
        let shape = shape.or_else(|| own?.shape.clone());
        let is_flat = places.len_of(last) == 3 && places.index_axis(last, 2).iter().all(|&k| k == 0.0);
        if is_flat && shape.as_ref().is_none_or(|shape| shape.len() == 2) {
            places = places.slice_axis(last, Slice::from(..2)).to_owned();
        }
        let spanned = || {
            let sides = places.axis_iter(last).map(|along| 2.0 * (reach(&along.to_owned()) - 1e-3).ceil());
            let sides: Vec<f64> = sides.collect();
            let is_sound =
                unit == "grid" && sides.iter().product::<f64>() <= crate::formats::MAX_VALUES as f64;
            is_sound.then(|| sides.iter().map(|&side| side as usize).collect())
        };
        let shape: Vec<usize> =
            shape.or_else(spanned).map_or_else(|| request.require("operator.shape"), Ok)?;
        if shape.len() != places.len_of(last) || shape.iter().any(|&len| len < 2) {
            let cause = format!(
                "the trajectory has {} coordinates, and the image is {}",
                places.len_of(last),
                show_shape(&shape)
            );
            return Err(request
                .refuse("operator.shape", cause)
                .help("give a length of 2 or more for each coordinate"));
        }

        let given = reach(&places);
        for (mut along, &len) in places.axis_iter_mut(last).zip(&shape) {
            along /= match unit.as_str() {
                "radians" => TAU,
                "grid" => len as f64,
                _ => 1.0,
            };
        }
        if reach(&places) > FURTHEST {
            let (looks, remedy) = match likely_unit(given).filter(|&likely| likely != unit) {
                Some("radians") => (", so it looks like radians", format!("set {UNIT} = \"radians\"")),
                Some("grid") => (", so it looks like grid units", format!("set {UNIT} = \"grid\"")),
                _ if unit == "grid" => (
                    "",
                    "in grid units it must run from −size/2 to size/2: scale it with operator.shape, and check their order"
                        .to_owned(),
                ),
                _ => (
                    "",
                    "scale and shift it to run from −0.5 to 0.5, or check operator.shape and its order"
                        .to_owned(),
                ),
            };
            let cause = format!(
                "the trajectory reaches {} cycles for each pixel, where an image holds 0.5{looks}",
                show_number(reach(&places))
            );
            return Err(request.refuse(KEY, cause).help(remedy));
        }
        tracing::info!(
            "the trajectory is read in the unit \"{unit}\", for an image of {}",
            show_shape(&shape)
        );
        Ok(Self { places: reshaped(places.view(), places.shape()), shape })
    }
}

/// What speaks against a trajectory. `amplitudes` has one value for each of its rows.
pub fn doubt(trajectory: &ArrayD<f64>, shape: &[usize], amplitudes: &[f64]) -> Option<Warning> {
    /// The middle is so many of the image's frequencies each way. An image has at least this share of its peak there.
    const MIDDLE: (f64, f64) = (2.0, 0.1);
    if peak(trajectory) < LEAST_REACH {
        let message = format!(
            "the trajectory reaches only {} cycles for each pixel, where an image holds 0.5; check its unit, or make the pixels larger",
            show_number(peak(trajectory))
        );
        return Some(Warning::new("trajectory_short", message));
    }
    let is_central = |k: &ndarray::ArrayViewD<'_, f64>| {
        k.iter().zip(shape).all(|(k, &len)| k.abs() * len as f64 <= MIDDLE.0)
    };
    let central = trajectory
        .outer_iter()
        .zip(amplitudes)
        .filter(|(k, _)| is_central(k))
        .map(|(_, &amplitude)| amplitude);
    (central.reduce(f64::max)? < MIDDLE.1 * peak(amplitudes)).then(|| {
        let message = "k-space does not peak where the trajectory is zero, so the maps are likely wrong; check that the \
                       trajectory is centred, and that its samples are in the data's order";
        Warning::new("kspace_not_centred", message)
    })
}

/// For a shape from a file's header, which may count an oversampled readout, or the spokes, and not the image's pixels.
pub fn uneven(trajectory: &ArrayD<f64>) -> Option<Warning> {
    let [rows, columns] =
        [2, 1].map(|back| peak(trajectory.index_axis(Axis(1), trajectory.shape()[1] - back)));
    (rows.max(columns) > UNEVEN * rows.min(columns)).then(|| {
        let message = format!(
            "the trajectory reaches {} cycles for each pixel along the rows and {} along the columns, so the header's matrix \
             may not be the image's, and the object may be stretched; give operator.shape",
            show_number(rows),
            show_number(columns)
        );
        Warning::new("trajectory_uneven", message)
    })
}
