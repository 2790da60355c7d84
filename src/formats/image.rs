//! What reading a file gives: its values, the meaning of their axes, and how they were obtained.

use std::fmt::Display;
use std::sync::Arc;

use ndarray::{ArrayD, Axis};

use super::axes::{self, AxesBasis, SpaceOrder, letters};
use super::geometry::{Calibration, Geometry};
use super::microscope::Microscope;
use super::parts::{self, Part, listed};
use super::samples::from_c_order;
use super::sampling::Sampling;
use super::units::conversion;
use super::{AxisKind, Column, Format, Origin, Role};
use crate::error::{Error, Result, show_shape};
use crate::warning::Warning;

/// The content of a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Image {
    /// In C order, with axes as the format's usual Python reader orders them. Axes of length 1 are
    /// kept, and a chosen slice, frame or channel stays as one.
    pub values: ArrayD<f64>,
    /// One kind for each axis of `values`. [`Origin::roles`] says more.
    pub axes: Vec<AxisKind>,
    /// Who says what the axes are.
    pub axes_basis: AxesBasis,
    /// The positive step along each axis, if the file gives it for all space axes. These share one
    /// unit, the file's own. Other axes have 1 unless the file says more.
    pub spacing: Option<Vec<f64>>,
    /// Whether low values are meant to be shown white. This is for previews: `values` are as stored.
    pub inverted: bool,
    /// What [`encode_like`](super::encode_like) needs to write a map like this image.
    pub origin: Origin,
    /// The name of this array in its container.
    pub part: Option<String>,
    /// The steps that the file gives, even if it leaves others out.
    pub(crate) steps: Vec<Option<f64>>,
    /// The shape in the file and the part of it that was read, if a part was chosen.
    pub(super) chosen: Option<(Vec<usize>, Vec<std::ops::Range<usize>>)>,
    /// Of the steps in space.
    pub(super) unit: Option<String>,
    /// Of a table that was read as records.
    pub(crate) columns: Vec<Column>,
    pub(crate) microscope: Microscope,
    /// Where the file holds nothing, so that a value is only the array's fill value.
    pub(crate) unwritten: Option<ArrayD<bool>>,
    /// What was done to the file's content that a user must hear of.
    pub(crate) warnings: Vec<Warning>,
    /// Of Fourier samples that lie on no grid.
    pub(crate) sampling: Option<Arc<Sampling>>,
    notes: Vec<(&'static str, String)>,
}

impl Image {
    /// How the file was read, as labels and values in the order in which to show them.
    pub fn describe(&self) -> Vec<(&'static str, String)> {
        let rank = self.shape().len();
        let mut lines = vec![("format", self.origin.format.to_string())];
        lines.extend(self.notes.iter().cloned());
        if !lines.iter().any(|(label, _)| *label == "scaling") {
            lines.push(("scaling", "none".to_owned()));
        }
        lines.push(("shape", show_shape(self.shape())));
        lines.push(("axes", listed(&self.axes[..rank])));
        lines.push(("letters", self.show_letters()));
        lines.push(("spacing", self.show_spacing().unwrap_or_else(|| "not given".to_owned())));
        lines.extend(self.unit.as_ref().map(|unit| ("unit", unit.replace("\\u00B5", "µ"))));
        if self.inverted {
            lines.push(("previews", "inverted: low values are white".to_owned()));
        }
        lines
    }

    /// The shape in the file, before a part was chosen.
    pub(crate) fn whole_shape(&self) -> &[usize] {
        self.chosen.as_ref().map_or(&self.origin.shape, |(whole, _)| whole)
    }

    /// The gist of [`Image::describe`] in one line.
    pub fn summary(&self) -> String {
        let part = self.part.as_ref().map_or_else(String::new, |name| format!(" {name:?}"));
        let complex = if self.is_complex() { " complex" } else { "" };
        let (format, shape) = (self.origin.format, show_shape(self.shape()));
        let mut line = format!("{format}{part}, {shape}{complex}, axes {}", self.show_letters());
        if let Some(spacing) = self.show_spacing() {
            line += &format!(
                ", spacing {spacing} {}",
                self.unit.as_deref().unwrap_or_default().replace("\\u00B5", "µ")
            );
        }
        line.trim_end().to_owned()
    }

    /// Warns of a bare array that is read as a volume, though it looks like a colour picture or has further axes.
    pub(crate) fn doubt_of_axes(&self) -> Option<Warning> {
        let space =
            axes::axes_of(&self.axes, AxisKind::Space).into_iter().map(|axis| self.origin.shape[axis]);
        let long: Vec<usize> = space.filter(|&length| length > 1).collect();
        let example = match long[..] {
            _ if self.axes_basis != AxesBasis::Guessed => return None,
            [rows, columns, last @ (3 | 4)] if rows.min(columns) >= 4 * last => "yxc",
            [_, _, _, _, ..] => "tzyx",
            _ => return None,
        };
        let message = format!(
            "the file does not say what its axes ({}) are, and all were taken as space; \
             say what they are with data.axes, as in \"{example}\"",
            show_shape(self.shape())
        );
        Some(Warning::new("axes_guessed", message))
    }

    /// The steps in µm, where the file gives them in a unit of length.
    pub(crate) fn micrometres(&self) -> Vec<Option<f64>> {
        let factor = self.unit.as_deref().and_then(|unit| conversion(unit, "µm"));
        self.steps.iter().map(|&step| Some(step? * factor?)).collect()
    }

    /// The axis of channels. Of several, it is the longest in the file, as for a [`Choice`](super::Choice).
    pub(crate) fn channel_axis(&self) -> Option<usize> {
        let in_file = self.chosen.as_ref().map_or(&self.origin.shape, |(all, _)| all);
        axes::axes_of(&self.axes[..self.shape().len()], AxisKind::Channel)
            .into_iter()
            .rev()
            .max_by_key(|&axis| in_file[axis])
    }

    /// The channels that were read, and how many the file has.
    pub(crate) fn channels(&self) -> (std::ops::Range<usize>, usize) {
        match (self.channel_axis(), &self.chosen) {
            (Some(axis), Some((all, window))) => (window[axis].clone(), all[axis]),
            (Some(axis), None) => (0..self.origin.shape[axis], self.origin.shape[axis]),
            (None, _) => (0..1, 1),
        }
    }

    /// Whether the last axis of `values` holds real and imaginary parts.
    pub fn is_complex(&self) -> bool {
        self.origin.roles().last() == Some(&Role::Parts)
    }

    /// The shape as users know it: without an axis of real and imaginary parts.
    pub fn shape(&self) -> &[usize] {
        &self.origin.shape[..self.origin.shape.len() - usize::from(self.is_complex())]
    }

    fn show_letters(&self) -> String {
        let basis = match self.axes_basis {
            AxesBasis::Guessed => "guessed",
            AxesBasis::Declared => "declared by the file",
            AxesBasis::Given => "as given",
        };
        format!("{} ({basis})", letters(&self.origin.roles()[..self.shape().len()]))
    }

    fn show_spacing(&self) -> Option<String> {
        // Headers often hold single precision, whose tail of digits would only distract.
        let step = |axis: usize| match (self.steps[axis], self.axes[axis]) {
            (None, AxisKind::Space) => "not given".to_owned(),
            (step, _) => (step.unwrap_or(1.0) as f32).to_string(),
        };
        self.steps.iter().any(Option::is_some).then(|| listed((0..self.shape().len()).map(step)))
    }

    pub(super) fn new(
        format: Format,
        values: ArrayD<f64>,
        axes: Vec<AxisKind>,
        stored: impl Display,
    ) -> Self {
        let unread = Self::unread(format, values.shape(), axes, stored);
        Self { values, ..unread }
    }

    /// Without its values, which are still in the file.
    pub(super) fn unread(format: Format, shape: &[usize], axes: Vec<AxisKind>, stored: impl Display) -> Self {
        // A picture has rows and columns, but what a stack of pictures runs over is for the file to say.
        let planes =
            axes::axes_of(&axes, AxisKind::Space).into_iter().rev().skip(2).any(|axis| shape[axis] > 1);
        let axes_basis = match format.space_order() {
            SpaceOrder::Xyz => AxesBasis::Declared,
            SpaceOrder::Zyx if !planes => AxesBasis::Declared,
            _ => AxesBasis::Guessed,
        };
        Self {
            values: ArrayD::zeros(vec![0]),
            origin: Origin::new(format, shape, &axes),
            steps: vec![None; axes.len()],
            axes,
            axes_basis,
            spacing: None,
            inverted: false,
            part: None,
            unit: None,
            chosen: None,
            columns: Vec::new(),
            microscope: Microscope::default(),
            sampling: None,
            unwritten: None,
            warnings: Vec::new(),
            notes: vec![("stored as", stored.to_string())],
        }
    }

    /// An unread array of which the file tells no more than its shape. `shape` leaves out the parts of complex values.
    pub(super) fn bare(format: Format, shape: &[usize], complex: bool, stored: impl Display) -> Self {
        if !complex {
            return Self::unread(format, shape, vec![AxisKind::Space; shape.len()], stored);
        }
        let axes = vec![AxisKind::Space; shape.len() + 1];
        Self::unread(format, &[shape, &[2]].concat(), axes, format!("complex, two of {stored}")).complex()
    }

    /// Marks the last axis as the real and the imaginary part.
    pub(super) fn complex(mut self) -> Self {
        let rank = self.axes.len() - 1;
        let mut roles = self.origin.format.space_order().roles(&self.axes[..rank], &self.origin.shape);
        roles.push(Role::Parts);
        self.set_roles(roles);
        self
    }

    /// With the roles that the file gives its axes. An axis of parts needs none.
    pub(super) fn declaring(mut self, roles: &[Role]) -> Self {
        let roles: Vec<Role> =
            roles.iter().copied().chain(self.is_complex().then_some(Role::Parts)).collect();
        self.axes_basis = AxesBasis::Declared;
        if roles != self.origin.roles() || self.origin.format.space_order() == SpaceOrder::Unstated {
            self.set_roles(roles);
        }
        self
    }

    /// With the roles that the user gives its axes.
    pub(super) fn given(mut self, letters: &str) -> Result<Self> {
        let roles = axes::parse(letters, &self.origin.shape, &self.origin.roles())?;
        for (axis, role) in roles.iter().enumerate().filter(|(axis, role)| role.kind() != self.axes[*axis]) {
            // Programs that mislabel a TIFF's slices as channels or frames still write the slices' spacing.
            self.steps[axis] = match &self.origin.geometry {
                Geometry::Tiff(calibration) if role.kind() == AxisKind::Space => calibration.slice_step(),
                _ => None,
            };
        }
        self.axes_basis = AxesBasis::Given;
        self.set_roles(roles);
        Ok(self)
    }

    fn set_roles(&mut self, roles: Vec<Role>) {
        self.origin.set_roles(roles);
        self.axes = self.origin.axes.clone();
        self.update_spacing();
    }

    /// Makes the axis of real and imaginary parts the last one, and the values C-ordered.
    pub(super) fn in_standard_order(mut self) -> Self {
        let roles = self.origin.roles();
        let mut order: Vec<usize> = (0..roles.len()).collect();
        order.sort_by_key(|&axis| roles[axis] == Role::Parts);
        if !order.is_sorted() {
            self.values = self.values.permuted_axes(order.clone());
            self.unwritten = self.unwritten.map(|gaps| gaps.permuted_axes(order.clone()));
            self.steps = order.iter().map(|&axis| self.steps[axis]).collect();
            self.origin = Origin::new(self.origin.format, self.values.shape(), &self.axes);
            self.set_roles(order.iter().map(|&axis| roles[axis]).collect());
        }
        if !self.values.is_standard_layout() {
            self.values = self.values.as_standard_layout().into_owned();
        }
        self
    }

    /// Notes which values are only the fill value. One that is NaN already passes for no measurement.
    pub(super) fn with_unwritten(mut self, unwritten: Option<ArrayD<bool>>, is_whole: bool) -> Result<Self> {
        let Some(mut gaps) = unwritten else { return Ok(self) };
        if is_whole
            && gaps.iter().all(|&gap| gap)
            && self.values.iter().all(|&value| value == 0.0 || value.is_nan())
        {
            return Err(Error::bad_input("the array holds no values: no chunk of it was found")
                .help("copy all of the store or file again, or check the step that wrote it"));
        }
        gaps.zip_mut_with(&self.values, |gap, value| *gap &= !value.is_nan());
        self.unwritten = gaps.iter().any(|&gap| gap).then_some(gaps);
        Ok(match self.show_unwritten() {
            Some(gaps) => self.noting(
                "unwritten",
                format!("{gaps}; in a measurement they count as missing, unless data.unwritten is \"fill\""),
            ),
            None => self,
        })
    }

    pub(crate) fn count_unwritten(&self) -> usize {
        self.unwritten.iter().flatten().filter(|&&gap| gap).count() >> usize::from(self.is_complex())
    }

    pub(crate) fn show_unwritten(&self) -> Option<String> {
        let (_, fill) = self.unwritten.as_ref()?.iter().zip(&self.values).find(|(gap, _)| **gap)?;
        let (count, all) = (self.count_unwritten(), self.values.len() >> usize::from(self.is_complex()));
        Some(format!(
            "{count} of {all} values are absent from the file, which has only its fill value {fill} for them"
        ))
    }

    /// Refuses complex values.
    pub(crate) fn real(self) -> Result<Self> {
        if self.is_complex() {
            return Err(Error::bad_input("the array is complex, and real values are needed here").help(
                "for k-space data, set operator.kind = \"fourier\"; otherwise save real numbers, such as abs(array)",
            ));
        }
        Ok(self)
    }

    /// As a complex array. Real values get an imaginary part of zero.
    pub(crate) fn with_parts(mut self) -> Self {
        if self.is_complex() {
            return self;
        }
        let parts = self.values.iter().flat_map(|&real| [real, 0.0]).collect();
        self.origin.shape.push(2);
        self.values = ArrayD::from_shape_vec(self.origin.shape.clone(), parts).expect("two parts a value");
        let twice = |gaps: ArrayD<bool>| {
            gaps.insert_axis(Axis(self.steps.len()))
                .broadcast(self.values.shape())
                .map(|gaps| gaps.to_owned())
        };
        self.unwritten = self.unwritten.take().and_then(twice);
        self.steps.push(None);
        let mut roles = self.origin.roles();
        roles.push(Role::Parts);
        self.set_roles(roles);
        self
    }

    /// The absolute value of each complex number, or real values as they are.
    pub fn magnitude(&self) -> ndarray::CowArray<'_, f64, ndarray::IxDyn> {
        if !self.is_complex() {
            return self.values.view().into();
        }
        self.values.map_axis(Axis(self.shape().len()), |parts| parts[0].hypot(parts[1])).into()
    }

    /// Sets the geometry, and the spacing from the step that the file gives for each axis.
    pub(super) fn placed(mut self, geometry: Geometry, steps: impl IntoIterator<Item = Option<f64>>) -> Self {
        let usable = steps.into_iter().map(|step| step.map(f64::abs).filter(|step| step.is_normal()));
        self.steps = usable.chain(std::iter::repeat(None)).take(self.axes.len()).collect();
        self.origin.geometry = geometry;
        self.update_spacing();
        self
    }

    /// A single picture of rows, columns and channels.
    pub(super) fn picture(
        format: Format,
        shape: [usize; 3],
        values: Vec<f64>,
        stored: impl Display,
    ) -> Result<Self> {
        let rank = if shape[2] == 1 { 2 } else { 3 };
        let axes = [AxisKind::Space, AxisKind::Space, AxisKind::Channel][..rank].to_vec();
        Ok(Self::new(format, from_c_order(&shape[..rank], values)?, axes, stored))
    }

    pub(super) fn calibrated(mut self, calibration: Calibration) -> Self {
        let step = |(role, &length): (Role, &usize)| {
            let given = match role {
                Role::X => calibration.pixel_size().map(|[x, _]| x),
                Role::Y => calibration.pixel_size().map(|[_, y]| y),
                Role::Z => calibration.slice_step(),
                Role::Frame => calibration.frame_interval,
                _ => None,
            };
            // An axis of length 1 has no step, and must not void the others.
            given.or((length == 1 && calibration.resolution.is_some()).then_some(1.0))
        };
        let steps: Vec<_> = self.origin.roles().into_iter().zip(&self.origin.shape).map(step).collect();
        if let Some(code) = calibration.orientation {
            self = self.noting(
                "orientation",
                format!("{code}: pixels are in stored order, and maps are marked alike"),
            );
        }
        self.in_unit(calibration.unit.as_deref().or(calibration.tag_unit()))
            .placed(Geometry::Tiff(calibration), steps)
    }

    fn update_spacing(&mut self) {
        let step =
            |(step, kind): (&Option<f64>, &AxisKind)| step.or((*kind != AxisKind::Space).then_some(1.0));
        self.spacing = self.steps.iter().zip(&self.axes).map(step).collect();
    }

    pub(super) fn in_unit(mut self, unit: Option<&str>) -> Self {
        self.unit = unit.map(|unit| unit.replace(char::is_control, " "));
        self
    }

    /// As the array `name` of a container that holds `all`.
    pub(super) fn named(mut self, name: &str, all: &[Part]) -> Self {
        self.part = Some(name.to_owned());
        self = self.noting("array", name);
        if all.len() > 1 { self.noting("all arrays", parts::menu(all, 6)) } else { self }
    }

    pub(super) fn stored_as(&self) -> &str {
        &self.notes[0].1
    }

    pub(super) fn noting(mut self, label: &'static str, value: impl Display) -> Self {
        // Notes quote the file, whose control characters must not reach a terminal.
        self.notes.push((label, value.to_string().replace(char::is_control, " ")));
        self
    }
}

pub(super) fn show_scaling(slope: f64, intercept: f64) -> String {
    format!("stored × {slope} {} {}", if intercept < 0.0 { '−' } else { '+' }, intercept.abs())
}
