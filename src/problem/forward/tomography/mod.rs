//! Tomography: line integrals along parallel or fan beams. The rows of a stack are sampled apart.
//!
//! The run keeps a stack's sinogram with the axes (slice, view, detector).

mod angle_table;
mod angles;
mod back_projection;
mod centre;
mod containers;
mod doubts;
mod estimate;
mod frames;
mod load;
mod part;
mod raw;
mod repair;
mod scan;
mod settle;
#[cfg(test)]
mod tests;

use ndarray::{ArrayD, ArrayView2, ArrayView3};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Configured, Estimates, Forward, Inputs, Map, Measured, Measurement, SHAPE, held_out, reading};
use crate::config::{AUTO, Form, Form::*, Key, Request};
use crate::error::Result;
use crate::formats::Image;
use crate::kind::show_number;
use crate::model::on_grid;
use crate::model::term::{AnyOperator, Operator};
use crate::numeric::{Fan, Geometry, Projector};
use centre::Centre;
use frames::{DARKS, FLATS, OBSERVED};
use repair::Flaw;

/// The names of the arrays that the run keeps.
const ANGLES: &str = "angles";
const BACK_PROJECTION: &str = "back_projection";
/// The sd that the repair of rings leaves at each slice's detectors, until it joins the noise.
const LEFT_OF_RINGS: &str = "left_of_rings";
const PIXEL_SIZE: &str = "operator.pixel_size";
const CENTRE: &str = "operator.centre";
const SOURCE: &str = "operator.source_to_axis";
const DETECTOR: &str = "operator.source_to_detector";
const LENGTH: &[Form] = &[Number(1e-12, 1e12, "a positive length (from 1e-12 to 1e12)")];

/// The noise map comes from raw counts. Their gain is known if there are several flats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Counts {
    WithGain,
    WithoutGain,
}

/// What the keys leave open is settled as the scan is read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tomography {
    #[serde(skip_serializing_if = "Option::is_none")]
    angles: Option<Value>,
    views: usize,
    detectors: usize,
    shape: [usize; 2],
    pixel_size: f64,
    detector_spacing: f64,
    centre: Centre,
    is_centre_found: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    counts: Option<Counts>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source_to_axis: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    source_to_detector: Option<f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    repair: Vec<Flaw>,
    /// What was repaired, left out or assumed as the scan was read.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    notes: Vec<String>,
}

impl Configured for Tomography {
    const KEYS: &[Key] = &[
        Key::new(angles::KEY, &[File, Text("\"START:END:COUNT\""), Nested("a list of degrees")]),
        SHAPE,
        super::PIXEL_SIZE,
        Key::new("operator.detector_spacing", LENGTH).or("1"),
        Key::new(
            CENTRE,
            &[AUTO, Number(-1e6, 1e6, "a detector's index"), Nested("[FIRST, LAST] for a stack's rows")],
        ),
        Key::new(SOURCE, LENGTH),
        Key::new(DETECTOR, LENGTH),
        Key::new(FLATS.key, &[Word("none"), File]),
        repair::KEY,
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        if request.get::<String>(PIXEL_SIZE).is_some() {
            return Err(request
                .refuse(PIXEL_SIZE, "a scan's pixel size is a number")
                .help("give it in the unit of operator.detector_spacing"));
        }
        let (source_to_axis, source_to_detector) = match request.has(SOURCE) || request.has(DETECTOR) {
            true => (Some(request.require(SOURCE)?), Some(request.require(DETECTOR)?)),
            false => (None, None),
        };
        if source_to_detector < source_to_axis {
            return Err(request
                .refuse(DETECTOR, "the detector is nearer to the source than the axis of rotation is")
                .help("measure both distances from the source, and check that they are not swapped"));
        }
        Ok(Self {
            angles: request.value(angles::KEY).filter(Value::is_string),
            detector_spacing: request.require("operator.detector_spacing")?,
            source_to_axis,
            source_to_detector,
            repair: repair::asked(request)?,
            ..Self::default()
        })
    }
}

impl Operator for Projector {
    fn input_len(&self) -> usize {
        self.pixels()
    }

    fn output_len(&self) -> usize {
        self.rays()
    }

    fn forward(&mut self, x: &[f64], out: &mut [f64]) {
        self.project(x, out);
    }

    fn adjoint(&mut self, v: &[f64], out: &mut [f64]) {
        self.back_project(v, out);
    }
}

impl Forward for Tomography {
    fn read(&self, request: &Request<'_>, key: &str) -> Result<Option<Image>> {
        match key {
            OBSERVED => frames::read_views(request),
            _ if key == FLATS.key => FLATS.given(request),
            _ if key == DARKS.key => DARKS.given(request),
            angles::KEY if angles::range(request).is_some() => Ok(None),
            angles::KEY => angle_table::read(request),
            _ => reading::read(request, key),
        }
    }

    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        self.load(request, observed)
    }

    fn prepare(&self, request: &Request<'_>, inputs: &mut Inputs) -> Result<Estimates> {
        self.estimate(request, inputs)
    }

    fn map<'a>(&self, measured: &Measured<'a>, slice: usize) -> Map<'a> {
        Map::General(AnyOperator::new(Projector::new(&self.geometry(measured.data, slice))))
    }

    fn suspects(&self) -> super::Suspects {
        super::Suspects::SCAN
    }

    fn describe(&self, _: &str, _: &str) -> String {
        let beam = self.fan().map_or("a parallel beam".to_owned(), |fan| {
            let [axis, detector] = [fan.source_to_axis, fan.source_to_detector].map(show_number);
            format!("a fan beam whose source is {axis} from the axis and {detector} from the detector")
        });
        let ([spacing, pixel], centre) =
            ([self.detector_spacing, self.pixel_size].map(show_number), self.centre);
        let notes: String = self.notes.iter().map(|note| format!("; {note}")).collect();
        format!(
            "Joseph's projector for {beam} ({} views, {} detectors {spacing} apart, the axis at detector {centre}, \
             pixels of size {pixel}{notes})",
            self.views, self.detectors
        )
    }

    fn is_matrix_free(&self, _: &Measurement) -> bool {
        true
    }

    fn split(&self, _: &Measured<'_>, values: &ArrayD<f64>) -> Vec<ArrayD<f64>> {
        self.stack(values).outer_iter().map(|slice| slice.to_owned().into_dyn()).collect()
    }

    fn join(&self, measured: &Measured<'_>, planes: Vec<ArrayD<f64>>) -> ArrayD<f64> {
        on_grid(measured.data.observed.shape(), planes.into_iter().flatten().collect())
    }

    fn noise_level(&self, _: &Measured<'_>) -> Result<f64, &'static str> {
        Err(held_out::FAILURE)
    }

    fn finds_blemishes(&self) -> bool {
        true
    }

    fn default_lower(&self) -> Option<f64> {
        Some(0.0)
    }

    fn picture<'a>(&self, data: &'a Measurement) -> (&'static str, &'a ArrayD<f64>) {
        ("Sinogram", &data.observed)
    }

    fn direct_estimate(&self) -> Option<(&'static str, &'static str)> {
        Some((BACK_PROJECTION, "Filtered back-projection"))
    }
}

impl Tomography {
    fn fan(&self) -> Option<Fan> {
        Some(Fan { source_to_axis: self.source_to_axis?, source_to_detector: self.source_to_detector? })
    }

    fn geometry(&self, data: &Measurement, slice: usize) -> Geometry {
        Geometry {
            centre: self.centre.of(slice, self.stack(&data.observed).dim().0),
            angles: data.of_operator[ANGLES].iter().map(|angle| angle.to_radians()).collect(),
            ..self.without_views()
        }
    }

    fn without_views(&self) -> Geometry {
        let Self { shape, pixel_size, detectors, detector_spacing: spacing, centre, .. } = *self;
        Geometry {
            shape,
            pixel_size,
            angles: Vec::new(),
            detectors,
            spacing,
            centre: centre.ends()[0],
            fan: self.fan(),
        }
    }

    /// An array like the measurement, with the axes (slice, view, detector) even where one has length 1.
    fn stack<'a>(&self, values: &'a ArrayD<f64>) -> ArrayView3<'a, f64> {
        let shape = [values.len() / (self.views * self.detectors), self.views, self.detectors];
        values.view().into_shape_with_order(shape).expect("the run keeps its arrays in standard layout")
    }
}

/// The slices with at least a tenth of the largest mass. The first stands for the stack: of those with at least half,
/// it is the median one.
fn filled_slices(stack: ArrayView3<'_, f64>) -> Vec<usize> {
    let mass = |slice: ArrayView2<'_, f64>| slice.iter().filter(|value| !value.is_nan()).sum::<f64>().abs();
    let mut slices: Vec<(f64, usize)> = stack.outer_iter().map(mass).zip(0..).collect();
    slices.sort_by(|a, b| b.0.total_cmp(&a.0));
    let [heavy, filled] =
        [2.0, 10.0].map(|ratio| slices.partition_point(|slice| slice.0 >= slices[0].0 / ratio));
    slices.swap(0, (heavy - 1) / 2);
    slices[..filled].iter().map(|slice| slice.1).collect()
}
