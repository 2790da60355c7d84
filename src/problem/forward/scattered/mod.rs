//! Fourier samples off the grid, as in radial or spiral MRI and in radio interferometry. It is
//! `operator.kind = "fourier"` where a key or the measurement's file gives a trajectory.
//!
//! A sample is `Σ S(r)·x(r)·exp(−2πi k·r)/√n`. A visibility lacks the `√n`, so that data and maps are both in Jy.

mod gridding;
mod noise;
mod samples;
mod sky;
mod trajectory;

use gridding::Gridding;
use ndarray::{Array1, ArrayD};
use num_complex::Complex64;
use samples::Samples;
use serde::{Deserialize, Serialize};
use trajectory::Trajectory;

use super::fourier::frequencies::complex;
use super::fourier::noise_scan;
use super::{
    Configured, Coverage, Estimates, Forward, Inputs, Map, Measured, Measurement, PIXEL_SIZE, SHAPE,
    Suspects, inputs, reading,
};
use crate::config::{AUTO, Form::*, Key, Request, Source};
use crate::error::{Result, show_shape};
use crate::formats::{self, Image, Reference};
use crate::model::operators::ScatteredFourier;
use crate::model::term::AnyOperator;
use crate::model::{Domain, on_grid};
use crate::numeric::{Nufft, narrow, norm};

const SENSITIVITIES: &str = "operator.sensitivities";
const FRACTION: &str = "noise.fraction";
/// The names of the operator's arrays. Without sensitivities there is one coil, which sees all alike.
const TRAJECTORY: &str = "trajectory";
const COILS: &str = "sensitivities";
const GRIDDED: &str = "gridded";
const WHITENING: &str = "coil_whitening";
/// Beyond so many unknowns, factorising `HᵀH` in each round of the set-up takes longer than sampling without it.
const MOST_DENSE: usize = 512;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scattered {
    #[serde(skip_serializing_if = "Option::is_none")]
    trajectory: Option<String>,
    /// This and the next two are settled as the measurement is read.
    shape: Vec<usize>,
    real: bool,
    /// Only an image of the sky has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    radians_per_pixel: Option<f64>,
    sensitivities: String,
    noise_fraction: f64,
}

/// Whether the request's Fourier samples are scattered. Where the file cannot say, the keys do, so that its own error is shown.
pub fn is_asked_for(request: &Request<'_>) -> bool {
    let has_field = request.has(SHAPE.name) || request.has(PIXEL_SIZE.name);
    let by_file = match request.source("data.observed") {
        Some(Source::File(path)) => formats::has_trajectory(&path).unwrap_or(has_field),
        _ => false,
    };
    by_file || request.has(trajectory::KEY) || (has_field && request.has("operator.kind"))
}

impl Configured for Scattered {
    const KEYS: &[Key] = &[
        Key::new(trajectory::KEY, &[File]),
        Key::new(trajectory::UNIT, &[Word("cycles"), Word("radians"), Word("grid")]),
        SHAPE,
        PIXEL_SIZE,
        Key::new("operator.real", &[Flag]),
        Key::new(SENSITIVITIES, &[AUTO, File]),
        Key::new(FRACTION, &[Number(0.0, 1.0, "a share from 0 to 1")]),
        noise_scan::KEY,
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        if request.has("data.crop") {
            return Err(request
                .refuse("data.crop", "data.crop has no meaning for Fourier samples")
                .help("choose the image with operator.shape, and the samples with data.mask"));
        }
        Ok(Self {
            trajectory: request.get(trajectory::KEY),
            shape: Vec::new(),
            real: false,
            radians_per_pixel: None,
            sensitivities: request.get(SENSITIVITIES).unwrap_or_else(|| "auto".to_owned()),
            noise_fraction: request.get(FRACTION).unwrap_or(0.0),
        })
    }
}

impl Scattered {
    fn pixels(&self) -> usize {
        self.shape.iter().product()
    }

    /// A sample over the unitary transform's.
    fn gain(&self) -> f64 {
        if self.radians_per_pixel.is_some() { (self.pixels() as f64).sqrt() } else { 1.0 }
    }

    fn operator(&self, data: &Measurement) -> AnyOperator {
        let scale = self.gain() / (self.pixels() as f64).sqrt();
        let sensitivities = match data.of_operator.get(COILS) {
            Some(coils) => complex(coils).iter().map(|gain| gain * scale).collect(),
            None => vec![Complex64::from(scale); self.pixels()].into(),
        };
        let transform = Nufft::new(&self.shape, &narrow(&data.of_operator[TRAJECTORY]));
        AnyOperator::new(ScatteredFourier::new(transform, sensitivities, self.real))
    }

    /// Refuses the keys that mean nothing for this measurement.
    fn check_keys(&self, request: &Request<'_>) -> Result<()> {
        let is_number = |key: &&str| request.get::<f64>(key).is_some();
        if let Some(key) = ["prior.lower", "prior.upper"].into_iter().find(is_number).filter(|_| !self.real) {
            return Err(request
                .refuse(key, format!("{key} has no meaning for a complex image"))
                .help(format!("set operator.real = true, or remove {key}")));
        }
        if request.has(PIXEL_SIZE.name) && self.radians_per_pixel.is_none() {
            return Err(request
                .refuse(
                    PIXEL_SIZE.name,
                    "operator.pixel_size is for UVFITS: a trajectory is in cycles for each pixel",
                )
                .help("remove it; data.spacing gives the shape of a voxel"));
        }
        Ok(())
    }

    fn given_sensitivities(&self, request: &Request<'_>, coils: usize) -> Result<Option<ArrayD<f64>>> {
        let Some(given) = self.read(request, SENSITIVITIES)? else { return Ok(None) };
        let is_sound = |all: &ArrayD<f64>| all.shape()[0] == coils && all.iter().any(|&value| value != 0.0);
        let arranged = samples::by_coil(&given, &self.shape).filter(is_sound).ok_or_else(|| {
            let (this, that) = (show_shape(given.shape()), show_shape(&self.shape));
            request
                .refuse(
                    SENSITIVITIES,
                    format!("the sensitivities ({this}) are all zero, or are not {coils} image(s) of {that}"),
                )
                .help("give one image for each coil, or \"auto\"")
        })?;
        inputs::check_finite(request, SENSITIVITIES, arranged).map(Some)
    }
}

/// The root sum of squares over the coils, for each of so many samples.
fn amplitudes(values: &[Complex64], samples: usize) -> Vec<f64> {
    (0..samples)
        .map(|at| values[at..].iter().step_by(samples).map(Complex64::norm_sqr).sum::<f64>().sqrt())
        .collect()
}

/// The stored measurement and sensitivities run over coil, place and part.
impl Forward for Scattered {
    fn read(&self, request: &Request<'_>, key: &str) -> Result<Option<Image>> {
        let of_samples =
            ["data.observed", "data.mask", "noise.sigma", "noise.variance", noise_scan::KEY.name];
        if !of_samples.contains(&key) && ![trajectory::KEY, SENSITIVITIES].contains(&key) {
            return reading::read(request, key);
        }
        let image = reading::read_complex(request, key)?;
        if let Some((image, own)) = image.as_ref().and_then(|image| Some((image, image.sampling.as_ref()?))) {
            let arrays = [&image.values, &own.trajectory].into_iter().chain(&own.sd).chain(&own.noise);
            reading::note_hash(request, key, &arrays.collect::<Vec<_>>());
        }
        Ok(image)
    }

    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        let (own, shape) = (observed.sampling.as_deref(), super::shape(request)?);
        let pointing = own.and_then(|own| Some((own.sky.as_ref()?, &own.trajectory)));
        let Trajectory { places, shape } = match pointing {
            Some((_, baselines)) => {
                let (trajectory, size) = sky::field(request, baselines, shape)?;
                self.radians_per_pixel = Some(size);
                trajectory
            }
            None => Trajectory::new(request, &observed, shape)?,
        };
        (self.shape, self.real) = (shape, request.get("operator.real").unwrap_or(pointing.is_some()));
        self.check_keys(request)?;
        let Samples { values, trajectory, sd } = Samples::new(request, &observed, &places)?;
        let (coils, count) = (values.shape()[0], values.shape()[1]);
        let doubt = match self.radians_per_pixel {
            Some(size) => sky::doubt(&trajectory, size),
            None => trajectory::doubt(&trajectory, &self.shape, &amplitudes(complex(&values), count))
                .or_else(|| {
                    trajectory::uneven(&trajectory).filter(|_| own.is_some() && !request.has(SHAPE.name))
                }),
        };

        let of_flux = (self.radians_per_pixel.is_some() && !request.has("prior.l1"))
            .then(|| sky::unmeasured_flux(&trajectory, &self.shape, &amplitudes(complex(&values), count)));
        let doubt = doubt.into_iter().chain(of_flux.flatten());

        let mut inputs = Inputs::of_unknown(request, values, &self.shape)?.keeping(TRAJECTORY, trajectory);
        inputs.data.sigma = sd.map(|sd| on_grid(inputs.data.observed.shape(), narrow(&sd)));
        inputs.warnings.extend(doubt.chain(own.iter().flat_map(|own| own.warnings.clone())));
        if let Some(((sky, _), size)) = pointing.zip(self.radians_per_pixel) {
            inputs.origin = sky.origin(&self.shape, size);
            inputs.reference = Reference::from(&inputs.origin);
        }
        let whitening = noise_scan::whitening(request, own.and_then(|own| own.noise.as_ref()), coils)?;
        let is_by_coil = |sd: &ArrayD<f64>| {
            let all: Vec<f64> = narrow(sd);
            all[2 * count..] != all[..all.len() - 2 * count]
        };
        if whitening.is_some() && inputs.data.sigma.as_ref().is_some_and(is_by_coil) {
            return Err(request
                .refuse(
                    noise_scan::KEY.name,
                    "the noise is given for each coil, and the noise scan would mix the coils",
                )
                .help("give one map for all coils, or set noise.scan = \"none\""));
        }
        for (name, array) in [(COILS, self.given_sensitivities(request, coils)?), (WHITENING, whitening)] {
            inputs.data.of_operator.extend(array.map(|array| (name.to_owned(), array)));
        }
        Ok(inputs)
    }

    fn prepare(&self, request: &Request<'_>, inputs: &mut Inputs) -> Result<Estimates> {
        let Measurement { observed, of_operator, .. } = &mut inputs.data;
        let (frequencies, values): (Vec<f64>, _) = (narrow(&of_operator[TRAJECTORY]), complex(observed));
        let coils = values.len() / of_operator[TRAJECTORY].shape()[0];
        let gridded = if self.real && coils == 1 && !of_operator.contains_key(COILS) {
            Gridding::of_real(&self.shape, &frequencies, values)
        } else {
            let gridding = Gridding::new(&self.shape, &frequencies);
            if coils > 1 && !of_operator.contains_key(COILS) {
                let estimate = on_grid(&[coils, self.pixels(), 2], gridding.sensitivities(request, values)?);
                of_operator.insert(COILS.to_owned(), estimate);
            }
            gridding.magnitude(values)
        };
        of_operator.insert(GRIDDED.to_owned(), on_grid(&self.shape, gridded) / self.gain());
        // It comes after the sensitivities, so that the image keeps its brightness.
        if let Some(matrix) = of_operator.remove(WHITENING) {
            for values in of_operator.get_mut(COILS).into_iter().chain([observed]) {
                noise_scan::whiten(&matrix, values, 1);
            }
        }
        let mut estimates = self.settle_noise(request, &mut inputs.data)?;
        let of_sky = [SHAPE.name, PIXEL_SIZE.name].into_iter().filter(|_| self.radians_per_pixel.is_some());
        estimates.keys.extend(of_sky.filter(|key| !request.has(key)));
        Ok(estimates)
    }

    fn map<'a>(&self, measured: &Measured<'a>, _: usize) -> Map<'a> {
        Map::General(self.operator(measured.data))
    }

    fn crowds_frequencies(&self) -> bool {
        true
    }

    fn describe(&self, observed: &str, _: &str) -> String {
        if self.radians_per_pixel.is_some() {
            return format!(
                "the Fourier transform of the sky at the baselines in {observed}, for a narrow field"
            );
        }
        let coils = match self.sensitivities.as_str() {
            "auto" => "estimated from the lowest frequencies, or 1 for a single coil".to_owned(),
            file => format!("from {file}"),
        };
        format!(
            "the Fourier transform, along the trajectory in {}, of the {} image times each coil's sensitivity ({coils})",
            self.trajectory.as_deref().unwrap_or(observed),
            if self.real { "real" } else { "complex" }
        )
    }

    fn domain(&self, _: &Inputs, is_periodic: bool) -> Domain {
        let parts = (!self.real).then_some(2);
        Domain::unpadded(
            &parts.into_iter().chain(self.shape.iter().copied()).collect::<Vec<_>>(),
            is_periodic,
        )
    }

    fn is_matrix_free(&self, _: &Measurement) -> bool {
        self.pixels() * if self.real { 1 } else { 2 } > MOST_DENSE
    }

    fn is_complex(&self) -> bool {
        !self.real
    }

    /// Samples that follow each other are no neighbours in an image, so they are one list.
    fn split(&self, _: &Measured<'_>, values: &ArrayD<f64>) -> Vec<ArrayD<f64>> {
        vec![Array1::from_iter(values.iter().copied()).into_dyn()]
    }

    fn has_negative_weights(&self, _: &Measurement) -> bool {
        true
    }

    fn noise_level(&self, measured: &Measured<'_>) -> Result<f64, &'static str> {
        self.noise_sd(measured.data)
    }

    fn default_lower(&self) -> Option<f64> {
        (self.real && self.radians_per_pixel.is_some()).then_some(0.0)
    }

    fn suspects(&self) -> Suspects {
        if self.radians_per_pixel.is_some() { Suspects::SKY } else { Suspects::TRAJECTORY }
    }

    fn picture<'a>(&self, data: &'a Measurement) -> (&'static str, &'a ArrayD<f64>) {
        (
            if self.radians_per_pixel.is_some() { "Dirty image" } else { "Gridded image" },
            &data.of_operator[GRIDDED],
        )
    }

    fn coverage(&self, data: &Measurement, unknown: &ArrayD<f64>) -> Option<Coverage> {
        /// The page shows about so many samples.
        const MOST_SHOWN: usize = 4000;
        let (trajectory, predicted) =
            (&data.of_operator[TRAJECTORY], self.operator(data).once(&narrow(unknown)));
        let (count, rank) = (trajectory.shape()[0], self.shape.len());
        // Steps of the golden ratio fall in with no pattern of spokes or baselines.
        let golden =
            |number: usize| ((number as f64 * (5_f64.sqrt() - 1.0) / 2.0).fract() * count as f64) as usize;
        let shown: Vec<usize> =
            if count > MOST_SHOWN { (0..MOST_SHOWN).map(golden).collect() } else { (0..count).collect() };
        let each = |value: &dyn Fn(usize) -> f64| shown.iter().map(|&at| value(at)).collect();
        let [measured, model] =
            [complex(&data.observed), bytemuck::cast_slice(&predicted)].map(|all| amplitudes(all, count));
        let [across, up] = self.radians_per_pixel.map_or([1.0; 2], |size| [1.0 / size, -1.0 / size]);
        Some(Coverage {
            is_sky: self.radians_per_pixel.is_some(),
            count,
            across: each(&|at| across * trajectory[[at, rank - 1]]),
            up: each(&|at| up * trajectory[[at, rank - 2]]),
            radius: each(&|at| across * norm(trajectory.index_axis(ndarray::Axis(0), at))),
            measured: each(&|at| measured[at]),
            model: each(&|at| model[at]),
        })
    }
}
