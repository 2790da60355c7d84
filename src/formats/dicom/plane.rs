//! Where each DICOM frame lies in the patient, and the volume that frames form.

use std::array::from_fn;
use std::cmp::Ordering;

use dicom_dictionary_std::tags;

use super::dataset::Dataset;
use crate::error::Result;
use crate::formats::nifti::{Placement, Vector, cross, dot, norm};

/// Positions are written with few decimals. In millimetres.
const SAME_PLACE: f64 = 1e-4;

#[derive(Clone)]
pub struct Plane {
    /// The slope and the intercept.
    pub rescale: [f64; 2],
    instance: Option<usize>,
    pose: Option<Pose>,
    /// From row to row, then from column to column.
    pixel_size: Option<[f64; 2]>,
    slice_spacing: Option<f64>,
}

/// The first pixel's centre, and the directions in which the row and column numbers grow.
#[derive(Clone, Copy)]
struct Pose {
    position: Vector,
    down: Vector,
    along: Vector,
}

impl Plane {
    pub fn of(dataset: &Dataset<'_>, frame: usize) -> Result<Self> {
        let [slope] = dataset.numbers(frame, tags::RESCALE_SLOPE)?.unwrap_or([1.0]);
        let [intercept] = dataset.numbers(frame, tags::RESCALE_INTERCEPT)?.unwrap_or([0.0]);
        // The values are usable without their geometry, so what is unreadable here counts as absent.
        let position = dataset
            .numbers(frame, tags::IMAGE_POSITION_PATIENT)
            .ok()
            .flatten()
            .filter(|_| dataset.places(frame));
        let cosines = dataset.numbers::<6>(frame, tags::IMAGE_ORIENTATION_PATIENT).ok().flatten();
        let pose = position.zip(cosines).map(|(position, cosines)| Pose {
            position,
            down: from_fn(|axis| cosines[3 + axis]),
            along: from_fn(|axis| cosines[axis]),
        });
        let pair = |tag| {
            dataset.numbers(frame, tag).ok().flatten().filter(|sizes| sizes.iter().all(|&size| size > 0.0))
        };
        let single = |tag| {
            dataset.numbers(frame, tag).ok().flatten().map(|[size]| size.abs()).filter(|&size| size > 0.0)
        };
        Ok(Self {
            // Some writers put a slope of 0 where they mean none.
            rescale: [if slope == 0.0 { 1.0 } else { slope }, intercept],
            instance: dataset.count(tags::INSTANCE_NUMBER),
            pose: pose.filter(|pose| (norm(cross(pose.along, pose.down)) - 1.0).abs() < 0.01),
            pixel_size: pair(tags::PIXEL_SPACING).or_else(|| pair(tags::IMAGER_PIXEL_SPACING)),
            slice_spacing: single(tags::SPACING_BETWEEN_SLICES).or_else(|| single(tags::SLICE_THICKNESS)),
        })
    }

    pub fn normal(&self) -> Option<Vector> {
        self.pose.map(|pose| cross(pose.along, pose.down))
    }

    /// By height along `normal`, then by instance number.
    pub fn order(&self, other: &Self, normal: Option<Vector>) -> Ordering {
        let height = |plane: &Self| {
            plane
                .pose
                .zip(normal)
                .map(|(pose, normal)| (dot(pose.position, normal) / SAME_PLACE).round() as i64)
        };
        (height(self), self.instance).cmp(&(height(other), other.instance))
    }
}

fn minus(u: Vector, v: Vector) -> Vector {
    from_fn(|axis| u[axis] - v[axis])
}

fn times(u: Vector, factor: f64) -> Vector {
    u.map(|part| part * factor)
}

pub fn all_in_one_place(planes: &[Plane]) -> bool {
    let offset = |plane: &Plane| Some(norm(minus(plane.pose?.position, planes[0].pose?.position)));
    planes.len() > 1 && planes.iter().all(|plane| offset(plane).is_some_and(|offset| offset < SAME_PLACE))
}

/// The first plane that is turned, or whose step from the one before is unlike the first step.
pub fn first_out_of_step(planes: &[Plane]) -> Option<usize> {
    if planes.iter().all(|plane| plane.pose.is_none()) {
        return None;
    }
    let in_step = |index: usize| {
        let (first, second) = (planes[0].pose?, planes[1].pose?);
        let (before, here) = (planes[index - 1].pose?, planes[index].pose?);
        let step = minus(second.position, first.position);
        let turn = norm(minus(here.down, first.down)) + norm(minus(here.along, first.along));
        let slip = norm(minus(minus(here.position, before.position), step));
        Some(turn < 1e-2 && slip <= 0.1 * norm(step) + SAME_PLACE)
    };
    (1..planes.len()).find(|&index| in_step(index) != Some(true))
}

/// A volume's map keeps the array's axes. A single plane's map has the normal as its third.
fn in_map_order<T>(is_volume: bool, [across, down, along]: [T; 3]) -> [T; 3] {
    if is_volume { [across, down, along] } else { [down, along, across] }
}

/// The spacing of frames, rows and columns, and the placement of a map.
pub fn place(planes: &[Plane], is_volume: bool) -> ([Option<f64>; 3], Placement) {
    let planes = if is_volume { planes } else { &planes[..1] };
    let (first, last) = (&planes[0], &planes[planes.len() - 1]);
    let [row_size, column_size] = first.pixel_size.unwrap_or([1.0; 2]);
    let thickness = first.slice_spacing.unwrap_or(1.0);
    let poses = first.pose.zip(last.pose).filter(|_| first_out_of_step(planes).is_none());
    let (across, placement) = match poses {
        Some((start, end)) => {
            let across = if is_volume {
                times(minus(end.position, start.position), 1.0 / (planes.len() - 1) as f64)
            } else {
                times(cross(start.along, start.down), thickness)
            };
            let steps = in_map_order(
                is_volume,
                [across, times(start.down, row_size), times(start.along, column_size)],
            );
            // DICOM's x and y grow to the patient's left and back, and NIfTI's to the right and front.
            let to_ras = |[x, y, z]: Vector| [-x, -y, z];
            (Some(norm(across)), Placement::in_scanner(steps.map(to_ras), to_ras(start.position)))
        }
        None => {
            let sizes = in_map_order(is_volume, [thickness, row_size, column_size]);
            (first.slice_spacing, Placement::sized(sizes))
        }
    };
    let [down, along] = first.pixel_size.map_or([None; 2], |sizes| sizes.map(Some));
    ([across.filter(|_| is_volume), down, along], placement)
}
