//! What reading a file gives: its values, the meaning of their axes, and how they were obtained.

use std::fmt::{self, Display};

use ndarray::ArrayD;
use serde::{Deserialize, Serialize};

use super::Format;
use super::origin::{Geometry, Origin};
use crate::error::show_shape;

/// What an axis of an [`Image`] runs over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum AxisKind {
    /// Rows, columns or slices.
    Space,
    /// Colours or other components of one pixel.
    Channel,
    /// Time, or repeated measurements.
    Frame,
}

impl Display for AxisKind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Space => "space",
            Self::Channel => "channel",
            Self::Frame => "frame",
        })
    }
}

/// The positions of the axes of one kind.
pub(super) fn axes_of(axes: &[AxisKind], kind: AxisKind) -> Vec<usize> {
    (0..axes.len()).filter(|&axis| axes[axis] == kind).collect()
}

/// The content of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Image {
    /// In C order, with axes as the format's usual Python reader orders them. Axes of length 1 are
    /// kept, and a chosen slice, frame or channel stays as one.
    pub values: ArrayD<f64>,
    /// One kind for each axis of `values`.
    pub axes: Vec<AxisKind>,
    /// The positive step along each axis, if the file gives it for all space axes. These share one
    /// unit, the file's own. Other axes have 1 unless the file says more.
    pub spacing: Option<Vec<f64>>,
    /// Whether low values are meant to be shown white. This is for previews: `values` are as stored.
    pub inverted: bool,
    /// What [`encode_like`](super::encode_like) needs to write a map like this image.
    pub origin: Origin,
    /// The names that a table's header gives its columns, if it has one.
    pub(crate) column_names: Vec<String>,
    notes: Vec<(&'static str, String)>,
}

impl Image {
    /// How the file was read, as labels and values in the order in which to show them.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let mut lines = vec![("format", self.origin.format.to_string())];
        lines.extend(self.notes.iter().cloned());
        if !lines.iter().any(|(label, _)| *label == "scaling") {
            lines.push(("scaling", "none".to_owned()));
        }
        lines.push(("shape", show_shape(self.values.shape())));
        lines.push(("axes", listed(&self.axes)));
        // Headers often hold single precision, whose tail of digits would only distract.
        let spacing = self.spacing.as_ref().map(|steps| listed(steps.iter().map(|&step| step as f32)));
        lines.push(("spacing", spacing.unwrap_or_else(|| "not given".to_owned())));
        if self.inverted {
            lines.push(("previews", "inverted: low values are white".to_owned()));
        }
        lines
    }

    pub(super) fn new(
        format: Format,
        values: ArrayD<f64>,
        axes: Vec<AxisKind>,
        stored: impl Display,
    ) -> Self {
        let origin =
            Origin { format, shape: values.shape().to_vec(), axes: axes.clone(), geometry: Geometry::None };
        Self {
            values,
            axes,
            spacing: None,
            inverted: false,
            origin,
            column_names: Vec::new(),
            notes: vec![("stored as", stored.to_string())],
        }
    }

    /// Sets the geometry, and the spacing from the step that the file gives for each axis.
    pub(super) fn placed(mut self, geometry: Geometry, steps: impl IntoIterator<Item = Option<f64>>) -> Self {
        let usable = |(step, kind): (Option<f64>, &AxisKind)| {
            step.map(f64::abs).filter(|step| step.is_normal()).or((*kind != AxisKind::Space).then_some(1.0))
        };
        self.spacing = steps.into_iter().zip(&self.axes).map(usable).collect();
        self.origin.geometry = geometry;
        self
    }

    pub(super) fn noting(mut self, label: &'static str, value: impl Display) -> Self {
        // Notes quote the file, whose control characters must not reach a terminal.
        self.notes.push((label, value.to_string().replace(char::is_control, " ")));
        self
    }

    /// Applies the scaling that the file declares between stored and physical values.
    pub(super) fn scaled(mut self, slope: f64, intercept: f64) -> Self {
        if (slope, intercept) == (1.0, 0.0) {
            return self;
        }
        self.values.mapv_inplace(|stored| stored * slope + intercept);
        self.noting("scaling", show_scaling(slope, intercept))
    }
}

pub(super) fn show_scaling(slope: f64, intercept: f64) -> String {
    format!("stored × {slope} {} {}", if intercept < 0.0 { '−' } else { '+' }, intercept.abs())
}

pub(super) fn listed(items: impl IntoIterator<Item = impl Display>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
