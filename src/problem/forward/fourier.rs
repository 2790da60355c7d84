//! Fourier data as users have them, and the coils' sensitivities.
//!
//! By default frequency zero is in the middle, and so is the image's origin: `y = fftshift(fftn(ifftshift(S·x)))`, unitary.

use std::f64::consts::{PI, TAU};

use ndarray::{ArrayD, Axis, Dimension, IxDyn, indices};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use super::{Configured, Forward, Inputs, Map, Measured, Measurement, inputs};
use crate::config::{AUTO, Form::*, Key, Request};
use crate::error::{Result, show_shape};
use crate::formats::Image;
use crate::model::operators::{CoilFourier, Transform};
use crate::model::term::AnyOperator;
use crate::model::{Domain, on_grid};
use crate::problem::layout::{reshaped, squeezed};

/// The fully sampled middle must reach so many frequencies each way. Beyond the second number, it is not used:
/// sensitivities are smooth.
const CALIBRATION_REACH: (usize, usize) = (3, 16);
/// The noise is estimated from this share of the samples, at the highest frequencies.
const OUTER_SHARE: f64 = 0.05;

/// The frequencies of one coil, as they are laid out in the data.
struct Frequencies<'a> {
    shape: &'a [usize],
    is_centred: bool,
}

impl Frequencies<'_> {
    fn signed(&self, at: &IxDyn, axis: usize) -> isize {
        let len = self.shape[axis];
        let from_lowest = if self.is_centred { at[axis] } else { (at[axis] + len / 2) % len };
        from_lowest as isize - (len / 2) as isize
    }

    /// For each: its place in a plain transform, and the phase that turns the datum into that transform's.
    fn plain(&self) -> Vec<(usize, Complex64)> {
        let of = |at: IxDyn| {
            let (mut place, mut turns) = (0, 0.0);
            for (axis, &len) in self.shape.iter().enumerate() {
                let frequency = self.signed(&at, axis).rem_euclid(len as isize) as usize;
                place = place * len + frequency;
                turns +=
                    if self.is_centred { (frequency * (len / 2) % len) as f64 / len as f64 } else { 0.0 };
            }
            (place, Complex64::cis(-TAU * turns))
        };
        indices(self.shape).into_iter().map(of).collect()
    }

    /// Each coil's image, from its data times `window`, with zeros for what is missing.
    fn images(&self, data: &ArrayD<f64>, window: impl Fn(&IxDyn) -> f64) -> Vec<Vec<Complex64>> {
        let (mut transform, plain) = (Transform::new(self.shape), self.plain());
        let image = |coil: &[Complex64]| {
            for ((value, (place, phase)), at) in coil.iter().zip(&plain).zip(indices(self.shape)) {
                let (place, gain) = (transform.place_of(*place), window(&at) * transform.scale());
                transform.values[place] = if value.is_nan() { Complex64::ZERO } else { value * phase * gain };
            }
            transform.inverse();
            transform.values.clone()
        };
        complex(data).chunks(plain.len()).map(image).collect()
    }
}

fn complex(parts: &ArrayD<f64>) -> &[Complex64] {
    bytemuck::cast_slice(parts.as_slice().expect("standard layout"))
}

fn root_sum_of_squares(images: &[Vec<Complex64>]) -> Vec<f64> {
    (0..images[0].len())
        .map(|at| images.iter().map(|image| image[at].norm_sqr()).sum::<f64>().sqrt())
        .collect()
}

/// With the axes coil, space and part. The coils are the shorter of the first and the last axis.
fn by_coil(request: &Request<'_>, key: &str, parts: ArrayD<f64>) -> Result<ArrayD<f64>> {
    let shape = squeezed(&parts.shape()[..parts.ndim() - 1]);
    let implied = if shape.len() == 3 { 2 } else { shape.len().min(3) };
    let dimensions: usize = request.get("operator.dimensions").unwrap_or(implied);
    if shape.len() == dimensions && shape != [1] {
        return Ok(reshaped(parts.view(), &[&[1], &shape[..], &[2]].concat()));
    }
    if shape.len() != dimensions + 1 {
        return Err(request
            .refuse(
                key,
                format!(
                    "an array of {} is not {dimensions}-D data of one coil or several",
                    show_shape(&shape)
                ),
            )
            .help("give the axes (coil, row, column), or set operator.dimensions"));
    }
    let parts = reshaped(parts.view(), &[&shape[..], &[2]].concat());
    let mut order: Vec<usize> = (0..parts.ndim()).collect();
    if shape[dimensions] < shape[0] {
        order[..=dimensions].rotate_right(1);
    }
    Ok(parts.permuted_axes(order).as_standard_layout().into_owned())
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fourier {
    sensitivities: String,
    zero_frequency: String,
}

impl Configured for Fourier {
    const KEYS: &[Key] = &[
        Key::new("operator.sensitivities", &[AUTO, File]),
        Key::new("operator.dimensions", &[Integer(1, 3)]),
        Key::new("operator.zero_frequency", &[Word("middle"), Word("first")]),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        let of_real_data =
            ["prior.lower", "prior.upper", "data.slice", "data.frame", "data.channel", "data.crop"];
        if let Some(key) = of_real_data.into_iter().find(|key| request.has(key)) {
            return Err(request
                .refuse(key, format!("{key} has no meaning where operator.kind is \"fourier\""))
                .help(format!("remove {key}")));
        }
        let or = |key, default: &str| request.get(key).unwrap_or_else(|| default.to_owned());
        Ok(Self {
            sensitivities: or("operator.sensitivities", "auto"),
            zero_frequency: or("operator.zero_frequency", "middle"),
        })
    }
}

impl Fourier {
    fn frequencies<'a>(&self, shape: &'a [usize]) -> Frequencies<'a> {
        Frequencies { shape, is_centred: self.zero_frequency != "first" }
    }
}

/// The stored measurement and sensitivities run over coil, place and part.
impl Forward for Fourier {
    fn read(&self, request: &Request<'_>, key: &str) -> Result<Option<Image>> {
        let is_complex = ["data.observed", "operator.sensitivities"].contains(&key);
        if is_complex { inputs::read_complex(request, key) } else { inputs::read(request, key) }
    }

    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        if let Some(key) =
            ["noise.sigma", "noise.variance"].into_iter().find(|key| request.source(key).is_some())
        {
            return Err(request
                .refuse(key, "Fourier data take one noise level")
                .help("whiten the coils, and give a number"));
        }
        let mut data = by_coil(request, "data.observed", observed.values)?;
        let shape = data.shape()[1..data.ndim() - 1].to_vec();
        hide_unsampled(request, &mut data, &shape)?;
        let frequencies = self.frequencies(&shape);
        let sensitivities = match self.read(request, "operator.sensitivities")? {
            Some(given) => given_sensitivities(request, given.values, data.shape())?,
            None if data.shape()[0] == 1 => {
                ArrayD::from_shape_fn(data.shape(), |at| f64::from(at[at.ndim() - 1] == 0))
            }
            None => estimated_sensitivities(request, &frequencies, &data)?,
        };
        let mut inputs = Inputs::of_unknown(request, ArrayD::zeros(vec![1]), &shape)?;
        let zero_filled = on_grid(&shape, root_sum_of_squares(&frequencies.images(&data, |_| 1.0)));
        inputs.data.observed = data;
        Ok(inputs.keeping("zero_filled", zero_filled).keeping("sensitivities", sensitivities))
    }

    fn map<'a>(&self, measured: &Measured<'a>, _: usize) -> Map<'a> {
        let (shape, data) = (&measured.domain.grid[1..], measured.data);
        let all = self.frequencies(shape).plain().into_iter().zip(complex(&data.observed));
        let sampled: Vec<_> = all.filter(|(_, value)| !value.is_nan()).map(|((place, _), _)| place).collect();
        Map::General(AnyOperator::new(CoilFourier::new(
            shape,
            complex(&data.of_operator["sensitivities"]),
            &sampled,
        )))
    }

    fn describe(&self, _: &str, _: &str) -> String {
        let coils = match self.sensitivities.as_str() {
            "auto" => "estimated from the lowest frequencies, or 1 for a single coil".to_owned(),
            file => format!("from {file}"),
        };
        format!(
            "the unitary Fourier transform, at the sampled frequencies, of the complex image times each coil's sensitivity ({coils})"
        )
    }

    fn domain(&self, inputs: &Inputs, is_periodic: bool) -> Domain {
        Domain::unpadded(&[vec![2], inputs.layout.frame()].concat(), is_periodic)
    }

    fn is_complex(&self) -> bool {
        true
    }

    fn split(&self, measured: &Measured<'_>, values: &ArrayD<f64>) -> Vec<ArrayD<f64>> {
        let plain = self.frequencies(&measured.domain.grid[1..]).plain();
        let turned =
            complex(values).iter().zip(plain.iter().cycle()).map(|(value, (_, phase))| value * phase);
        let parts = turned.filter(|value| !value.is_nan()).flat_map(|value| [value.re, value.im]);
        vec![ndarray::Array1::from_iter(parts).into_dyn()]
    }

    fn picture<'a>(&self, data: &'a Measurement) -> (&'static str, &'a ArrayD<f64>) {
        ("Zero-filled image", &data.of_operator["zero_filled"])
    }

    /// The sd of each part, from the median magnitude at the highest frequencies. Signal there can only raise it.
    fn noise_level(&self, measured: &Measured<'_>) -> Result<f64, &'static str> {
        let frequencies = self.frequencies(&measured.domain.grid[1..]);
        let radius = |at: IxDyn| -> f64 {
            (0..at.ndim())
                .map(|axis| (frequencies.signed(&at, axis) as f64 / frequencies.shape[axis] as f64).powi(2))
                .sum()
        };
        let radii: Vec<f64> = indices(frequencies.shape).into_iter().map(radius).collect();
        let mut samples: Vec<_> = complex(&measured.data.observed)
            .iter()
            .zip(radii.iter().cycle())
            .filter(|(y, _)| !y.is_nan())
            .collect();
        samples.sort_by(|a, b| b.1.total_cmp(a.1));
        let count = ((OUTER_SHARE * samples.len() as f64) as usize).max(100).min(samples.len().div_ceil(2));
        let mut sizes: Vec<f64> = samples[..count].iter().map(|(value, _)| value.norm()).collect();
        // Rayleigh's median is σ·√(2 ln 2).
        let sigma = *sizes.select_nth_unstable_by(count / 2, f64::total_cmp).1 / (2.0 * 2_f64.ln()).sqrt();
        if sigma > 1e-30 { Ok(sigma) } else { Err("the highest frequencies are zero") }
    }
}

/// A frequency is sampled where the mask says so, or without one where it is not zero in all coils.
fn hide_unsampled(request: &Request<'_>, data: &mut ArrayD<f64>, shape: &[usize]) -> Result<()> {
    let over_coils = |test: fn(f64) -> bool| {
        data.mapv(|v| f64::from(test(v))).sum_axis(Axis(data.ndim() - 1)).sum_axis(Axis(0))
    };
    let mask =
        inputs::read(request, "data.mask")?.map_or_else(|| over_coils(|v| v != 0.0), |mask| mask.values);
    let seen = mask.broadcast(shape).or_else(|| {
        mask.view().into_shape_with_order(shape).ok().filter(|_| squeezed(mask.shape()) == shape)
    });
    let seen = seen.ok_or_else(|| {
        let (this, that) = (show_shape(mask.shape()), show_shape(shape));
        request
            .refuse("data.mask", format!("the mask ({this}) and one coil's data ({that}) differ in shape"))
            .help("give one mask for all coils, nonzero at the sampled frequencies")
    })?;
    let faults = over_coils(|v| v.is_nan() || v.abs() > 1e32);
    let sampled: Vec<bool> =
        seen.iter().zip(faults).map(|(&seen, faults)| seen.abs() > 0.0 && faults == 0.0).collect();
    if !sampled.contains(&true) {
        return Err(request
            .refuse("data.observed", "no frequency is sampled: all are zero, NaN or masked")
            .help("data.mask must be nonzero at the sampled frequencies"));
    }
    let pairs = data.as_slice_mut().expect("standard layout").chunks_mut(2);
    pairs
        .zip(sampled.iter().cycle())
        .filter(|(_, sampled)| !**sampled)
        .for_each(|(pair, _)| pair.fill(f64::NAN));
    Ok(())
}

fn given_sensitivities(request: &Request<'_>, parts: ArrayD<f64>, wanted: &[usize]) -> Result<ArrayD<f64>> {
    const KEY: &str = "operator.sensitivities";
    let coils = inputs::check_finite(request, KEY, by_coil(request, KEY, parts)?)?;
    if coils.shape() != wanted || coils.iter().all(|&value| value == 0.0) {
        let [this, that] = [coils.shape(), wanted].map(|shape| show_shape(&shape[..shape.len() - 1]));
        return Err(request
            .refuse(
                KEY,
                format!("the sensitivities ({this}) are all zero, or differ in shape from the data ({that})"),
            )
            .help("give one image for each coil, or \"auto\""));
    }
    Ok(coils)
}

/// Each coil's low-resolution image over their root sum of squares. The object's own smooth phase goes with them.
fn estimated_sensitivities(
    request: &Request<'_>,
    frequencies: &Frequencies<'_>,
    data: &ArrayD<f64>,
) -> Result<ArrayD<f64>> {
    let axes = 0..frequencies.shape.len();
    let missing =
        indices(frequencies.shape).into_iter().zip(complex(data)).filter(|(_, value)| value.is_nan());
    let distance =
        |at: &IxDyn| axes.clone().map(|axis| frequencies.signed(at, axis).unsigned_abs()).max().unwrap_or(0);
    let gap = missing.map(|(at, _)| distance(&at)).fold(CALIBRATION_REACH.1 + 1, usize::min);
    if gap <= CALIBRATION_REACH.0 {
        let width = 2 * CALIBRATION_REACH.0 + 1;
        return Err(request
            .refuse("operator.sensitivities", format!("to estimate sensitivities, the lowest {width} frequencies of each axis must all be sampled"))
            .help("give operator.sensitivities as a file, or check operator.zero_frequency"));
    }
    let hann =
        |k: isize| if k.unsigned_abs() < gap { 0.5 + 0.5 * (PI * k as f64 / gap as f64).cos() } else { 0.0 };
    let images =
        frequencies.images(data, |at| axes.clone().map(|axis| hann(frequencies.signed(at, axis))).product());
    let totals = root_sum_of_squares(&images);
    let shares = images
        .iter()
        .flat_map(|image| image.iter().zip(&totals).map(|(value, total)| value / total.max(1e-150)));
    Ok(on_grid(data.shape(), shares.flat_map(|share| [share.re, share.im]).collect()))
}
