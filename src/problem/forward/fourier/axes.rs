//! Which axes of Fourier data are slices, coils and frequencies.
//!
//! Where neither the file nor `data.axes` says, the data do: along a frequency axis, the energy peaks at frequency zero.

use ndarray::{ArrayD, Axis};

use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::formats::{AxesBasis, Image, Role};
use crate::problem::layout::reshaped;
use crate::warning::Warning;

/// A peak of so many times the mean energy marks a frequency axis. At the second figure, nothing else is likely.
const PEAK: (f64, f64) = (1.8, 4.0);

/// The axes longer than 1, each with its role. The real and the imaginary part come after them.
pub struct Arrangement {
    shape: Vec<usize>,
    roles: Vec<Role>,
}

/// The values without axes of length 1, and their roles if the file or the user gives them. A real array whose last
/// axis is 2 long holds the two parts there.
fn squeeze(image: &Image) -> (ArrayD<f64>, Option<Vec<Role>>) {
    let long = image.shape().iter().copied().zip(image.origin.roles()).filter(|&(len, _)| len != 1);
    let (shape, roles): (Vec<usize>, Vec<Role>) = long.unzip();
    let values = reshaped(image.values.view(), &[&shape[..], &[2]].concat());
    let part = |at| values.index_axis(Axis(shape.len()), at);
    if image.axes_basis != AxesBasis::Guessed {
        (values, Some(roles))
    } else if shape.len() > 1 && shape.last() == Some(&2) && part(1).iter().all(|&value| value == 0.0) {
        tracing::info!("the last axis, of length 2, is taken as the real and the imaginary part");
        (part(0).as_standard_layout().into_owned(), None)
    } else {
        (values, None)
    }
}

/// Where the energy peaks along an axis, and how many times its mean it is there.
fn peak(values: &ArrayD<f64>, axis: usize) -> (usize, f64) {
    let energy = |slab: ndarray::ArrayViewD<'_, f64>| {
        slab.iter().filter(|value| value.is_finite()).map(|value| value * value).sum()
    };
    let energies: Vec<f64> = values.axis_iter(Axis(axis)).map(energy).collect();
    let top = (0..energies.len()).max_by(|&a, &b| energies[a].total_cmp(&energies[b])).unwrap_or(0);
    (top, energies[top] * energies.len() as f64 / energies.iter().sum::<f64>())
}

/// Whether the energy peaks at least so sharply near frequency zero.
fn peaks_at_zero(values: &ArrayD<f64>, axis: usize, is_centred: bool, least: f64) -> bool {
    let ((top, sharpness), len) = (peak(values, axis), values.shape()[axis]);
    let apart = top.abs_diff(if is_centred { len / 2 } else { 0 });
    apart.min(len - apart) <= len / 8 && sharpness >= least
}

impl Arrangement {
    /// The measurement with the axes slice, coil, frequencies and part, and how it was made so.
    pub fn of_data(request: &Request<'_>, image: &Image, is_centred: bool) -> Result<(Self, ArrayD<f64>)> {
        let (values, stated) = squeeze(image);
        let shape = values.shape()[..values.ndim() - 1].to_vec();
        let refuse = |cause: String| {
            request
                .refuse("data.observed", cause)
                .help("say what the axes are with data.axes, as in \"scyx\", or set operator.dimensions")
        };
        if stated.is_none() && ["data.slice", "data.frame", "data.channel"].iter().any(|key| request.has(key))
        {
            return Err(refuse(
                "a part of Fourier data can be chosen only where their axes are known".to_owned(),
            ));
        }
        let roles = stated.map_or_else(
            || guess(&values, request.get("operator.dimensions"), is_centred).map_err(refuse),
            Ok,
        )?;
        let arrangement = Self { shape, roles };
        let data = arrangement.apply(values);
        let [slices, coils, space @ .., _] = data.shape() else {
            unreachable!("it has slices, coils and parts")
        };
        if !(1..=3).contains(&space.len()) {
            return Err(refuse(format!(
                "the data ({}) have {} frequency axes",
                show_shape(&arrangement.shape),
                space.len()
            )));
        }
        if *slices > 1 && space.len() != 2 {
            return Err(request
                .refuse(
                    "data.observed",
                    "several slices or frames are sampled together only where each is 2-D",
                )
                .help("pick one with data.slice or data.frame"));
        }
        let place = arrangement.roles.iter().position(|&role| role == Role::Channel);
        let place = place.map_or_else(String::new, |axis| {
            format!(" along axis {axis} of {}", show_shape(&arrangement.shape))
        });
        tracing::info!(
            "k-space is read as {slices} slice(s) of {} frequencies, with {coils} coil(s){place}; data.axes can say otherwise",
            show_shape(space)
        );
        Ok((arrangement, data))
    }

    /// Sensitivities in the same order. They are laid out as their file says, as the data are, or with the coils first or last.
    pub fn of_sensitivities(&self, image: &Image, wanted: &[usize]) -> ArrayD<f64> {
        let (values, stated) = squeeze(image);
        let (shape, space) = (values.shape()[..values.ndim() - 1].to_vec(), &wanted[2..wanted.len() - 1]);
        let roles =
            stated.or_else(|| (shape == self.shape).then(|| self.roles.clone())).unwrap_or_else(|| {
                let coil = if shape.ends_with(space) {
                    shape.len().checked_sub(space.len() + 1)
                } else {
                    shape.len().checked_sub(1)
                };
                (0..shape.len())
                    .map(|axis| if Some(axis) == coil { Role::Channel } else { Role::Other })
                    .collect()
            });
        Self { shape, roles }.apply(values)
    }

    fn apply(&self, values: ArrayD<f64>) -> ArrayD<f64> {
        let rank = |&axis: &usize| match self.roles.get(axis) {
            Some(Role::Slice | Role::Frame) => 0,
            Some(Role::Channel) => 1,
            _ => 2,
        };
        let mut order: Vec<usize> = (0..values.ndim()).collect();
        order.sort_by_key(rank);
        let lengths =
            |of| order.iter().filter(move |axis| rank(axis) == of).map(|&axis| values.shape()[axis]);
        let shape: Vec<usize> =
            [lengths(0).product(), lengths(1).product()].into_iter().chain(lengths(2)).collect();
        reshaped(values.view().permuted_axes(order.clone()), &shape)
    }
}

fn guess(values: &ArrayD<f64>, dimensions: Option<usize>, is_centred: bool) -> Result<Vec<Role>, String> {
    let (rank, shape) = (values.ndim() - 1, &values.shape()[..values.ndim() - 1]);
    let is_frequency = |axis| peaks_at_zero(values, axis, is_centred, PEAK.0);
    if dimensions.is_none() && rank == 3 && (0..3).all(|axis| peaks_at_zero(values, axis, is_centred, PEAK.1))
    {
        return Err(format!(
            "all three axes of the data ({}) look like frequencies, so they may be one coil's volume",
            show_shape(shape)
        ));
    }
    let is_stack = rank == 4 && !is_frequency(1) && is_frequency(2) && is_frequency(3);
    let dimensions = dimensions.unwrap_or(if rank == 3 || is_stack { 2 } else { rank.min(3) });
    let mut roles = vec![Role::Other; rank];
    match rank.checked_sub(dimensions) {
        Some(0) => {}
        Some(1) => {
            let [first, last] = [0, rank - 1].map(is_frequency);
            let is_last = if first == last { shape[rank - 1] < shape[0] } else { first };
            roles[if is_last { rank - 1 } else { 0 }] = Role::Channel;
        }
        Some(2) if dimensions == 2 => roles[..2].copy_from_slice(&[Role::Slice, Role::Channel]),
        _ => {
            return Err(format!(
                "an array of {} is not {dimensions}-D data of one coil or several",
                show_shape(shape)
            ));
        }
    }
    Ok(roles)
}

/// `data` has the axes slice, coil, frequencies and part.
pub fn misplaced_zero(data: &ArrayD<f64>, is_centred: bool) -> Option<Warning> {
    let mut axes = (2..data.ndim() - 1).filter(|&axis| data.shape()[axis] >= 8);
    let (seen, value) = if is_centred { ("at the edge", "first") } else { ("in the middle", "middle") };
    axes.any(|axis| peaks_at_zero(data, axis, !is_centred, PEAK.0)).then(|| {
        let message = format!(
            "k-space peaks {seen} of the array, which is not where frequency zero is taken to be, so the maps are likely \
             wrong; set operator.zero_frequency = \"{value}\", or shift all its axes alike"
        );
        Warning::new("kspace_not_centred", message)
    })
}
