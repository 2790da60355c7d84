//! What ArviZ's layout holds beside the draws, and the names of its axes.

use ndarray::ArrayViewD;

use super::Reader;
use crate::formats::{AxisKind, Format, Origin, Role};
use crate::store::TraceRecord;

type Statistic = (&'static str, fn(&TraceRecord) -> f64);

/// The variables of the group `sample_stats`.
pub const STATISTICS: [Statistic; 3] = [
    ("lp", |record| -record.potential),
    ("inner_iterations", |record| record.inner_iterations.into()),
    ("certificate", |record| record.certificate),
];

impl Reader<'_> {
    pub(super) fn axes(&self) -> Vec<String> {
        [vec!["chain".to_owned(), "draw".to_owned()], axis_names(&self.run.plan().origin)].concat()
    }

    /// The measurement, and the names of its axes.
    pub(super) fn observed(&self) -> (ArrayViewD<'_, f64>, Vec<String>) {
        let (observed, origin) = (self.run.arrays.measurement.observed.view(), &self.run.plan().origin);
        if observed.shape() == self.run.arrays.centre.shape() {
            let as_read = observed.into_shape_with_order(origin.shape.clone());
            return (as_read.expect("inputs are in standard layout"), axis_names(origin));
        }
        let axes = (0..observed.ndim()).map(|axis| format!("y_dim_{axis}")).collect();
        (observed, axes)
    }
}

/// Neither `x` nor `y` can name an axis: they are the variables.
fn axis_names(origin: &Origin) -> Vec<String> {
    let count = |kind, axes: &[AxisKind]| axes.iter().filter(|&&other| other == kind).count();
    let space: &[&str] = match (count(AxisKind::Space, &origin.axes), origin.format) {
        (_, Format::Nifti) => &["i", "j", "k"],
        (1, _) => &["index"],
        (2, _) => &["row", "column"],
        (3, _) => &["slice", "row", "column"],
        _ => &[],
    };
    // Where the axes are not in the usual order, their roles name them.
    let (roles, by_role) =
        (origin.roles(), space.len() > 1 && (origin.stated_roles.is_some() || origin.format == Format::Mat));
    let name = |(axis, &kind): (usize, &AxisKind)| match (kind, count(kind, &origin.axes[..axis])) {
        (AxisKind::Space, _) if by_role && origin.format != Format::Nifti => match roles[axis] {
            Role::X => "column".to_owned(),
            Role::Y => "row".to_owned(),
            Role::Z | Role::Slice
                if !roles[..axis].iter().any(|role| matches!(role, Role::Z | Role::Slice)) =>
            {
                "slice".to_owned()
            }
            _ => format!("x_dim_{axis}"),
        },
        (AxisKind::Space, earlier) if earlier < space.len() => space[earlier].to_owned(),
        (AxisKind::Channel | AxisKind::Frame, 0) => kind.to_string(),
        _ => format!("x_dim_{axis}"),
    };
    origin.axes.iter().enumerate().map(name).collect()
}
