//! The kinds of operator `H`, which takes the unknown to what is measured.

pub mod blur;
mod custom;
mod fourier;
mod identity;
mod matrix;
mod scattered;
mod suspects;
mod system;
mod tomography;

use std::collections::BTreeMap;

use ndarray::{ArrayD, ArrayViewD};
use serde::{Deserialize, Serialize};
use suspects::Suspects;

use super::family::Configured;
use super::{CustomPart, Inputs, Measured, Measurement, inputs, reading};
use crate::config::{Form, Key, Request};
use crate::error::Result;
use crate::estimate::held_out::{self, Fit};
use crate::formats::{Image, MAX_VALUES};
use crate::kind::Listed;
use crate::model::term::AnyOperator;
use crate::model::{Domain, Prior};
use crate::warning::Warning;

family!("operator": Operator is Forward {
    blur::Blur,
    identity::Identity,
    fourier::Fourier,
    scattered::Scattered,
    matrix::Matrix,
    system::System,
    tomography::Tomography,
    custom::Custom,
});

pub const KEYS: &[Key] = &[
    Key::new("operator.kind", Operator::NAMES),
    Key::new("operator.boundary", &[Form::Word("open"), Form::Word("periodic")]).or("'open'"),
];

/// For the kinds whose unknown is an image of another shape than the measurement.
const SHAPE: Key = Key::new("operator.shape", &[Form::Nested("a list of lengths, as in [256, 256]")]);

/// A length for a scan, and an angle for the sky.
const PIXEL_SIZE: Key = Key::new(
    "operator.pixel_size",
    &[
        Form::Number(1e-12, 1e12, "a positive length (from 1e-12 to 1e12)"),
        Form::Text("for UVFITS an angle, as in \"4uas\""),
    ],
);

fn shape(request: &Request<'_>) -> Result<Option<Vec<usize>>> {
    let values = |shape: &Vec<usize>| shape.iter().map(|&len| len as f64).product::<f64>();
    let shape = request.get(SHAPE.name).filter(|shape| (2.0..=MAX_VALUES as f64).contains(&values(shape)));
    if shape.is_none() && request.has(SHAPE.name) {
        return Err(request
            .refuse(
                SHAPE.name,
                format!("operator.shape is not that of an image with 2 to {MAX_VALUES} pixels"),
            )
            .help("give a list of whole numbers, as in [256, 256]"));
    }
    Ok(shape)
}

/// What a kind estimates in a way of its own. Its values serve where the request has none.
#[derive(Default)]
pub struct Estimates {
    pub sigma: Option<f64>,
    pub tv: Option<f64>,
    /// The source of a noise map that the kind has made, in words.
    pub map: Option<String>,
    /// Further keys that it took from the data.
    pub keys: Vec<&'static str>,
}

impl Fit {
    pub fn estimates(&self) -> Estimates {
        Estimates { sigma: Some(self.sigma), tv: Some(self.tv), ..Estimates::default() }
    }
}

/// Some of a measurement's scattered Fourier samples, as the report draws them.
#[derive(Serialize)]
pub struct Coverage {
    /// If so, frequencies are in wavelengths, and otherwise in cycles for each pixel.
    is_sky: bool,
    /// Of all samples.
    count: usize,
    across: Vec<f64>,
    up: Vec<f64>,
    radius: Vec<f64>,
    /// Amplitudes.
    measured: Vec<f64>,
    model: Vec<f64>,
}

/// An operator on one plane, as the solvers take it.
pub enum Map<'a> {
    /// With a PSF, or the identity without one. It is circulant, so Fourier transforms invert it.
    Convolution(Option<&'a ArrayD<f64>>),
    General(AnyOperator),
    /// A library user's operator that this process lacks. Such a run can be reported, but not sampled.
    Unavailable,
}

/// All that the set-up and the report need to know of a kind of operator.
pub trait Forward: Listed + Sync {
    /// Makes sense of the measurement, and reads the operator's own files.
    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs>;
    fn map<'a>(&self, measured: &Measured<'a>, plane: usize) -> Map<'a>;
    /// What `H` is, in words. `observed` names the measurement's file.
    fn describe(&self, observed: &str, boundary: &str) -> String;

    /// For the part of a plane that starts at `corner`, and whose domain `measured` has.
    fn map_of_window<'a>(&self, measured: &Measured<'a>, plane: usize, _corner: &[usize]) -> Map<'a> {
        self.map(measured, plane)
    }

    /// A plane's PSF, or one that stands for all of a varying blur's.
    fn usual_psf<'a>(&self, _: &Measured<'a>, _plane: usize) -> Option<&'a ArrayD<f64>> {
        None
    }

    /// For a [`Map::General`] that is a convolution in each part of the image: the largest of their gains at each frequency
    /// of the grid, squared.
    fn most_power(&self, _: &Measured<'_>, _plane: usize) -> Option<ArrayD<f64>> {
        None
    }

    /// Whether a [`Map::General`] measures some frequencies far more often than others, as spokes and spirals do.
    fn crowds_frequencies(&self) -> bool {
        false
    }

    /// A blur's PSFs for each channel, or once for all. Their first two axes are the rows and the columns of the nodes.
    fn psfs<'a>(&self, _: &'a Measurement) -> Vec<ArrayViewD<'a, f64>> {
        Vec::new()
    }

    /// Reads the file of a key, if it names one.
    fn read(&self, request: &Request<'_>, key: &str) -> Result<Option<Image>> {
        reading::read(request, key)
    }

    /// The costly part of the set-up, which waits until the problem is known to fit in memory.
    fn prepare(&self, _: &Request<'_>, _: &mut Inputs) -> Result<Estimates> {
        Ok(Estimates::default())
    }

    fn domain(&self, inputs: &Inputs, is_periodic: bool) -> Domain {
        Domain::unpadded(&inputs.layout.frame(), is_periodic)
    }

    /// Whether the unknown lies where the measurement does, in its units.
    fn is_on_measurement_grid(&self) -> bool {
        false
    }

    /// Whether a [`Map::General`] is so cheap to apply that `HᵀH` is not worth forming, even for a small unknown.
    fn is_matrix_free(&self, _: &Measurement) -> bool {
        false
    }

    /// Whether the unknown is complex. The results are then of its magnitude.
    fn is_complex(&self) -> bool {
        false
    }

    /// Cuts an array that is shaped like the measurement into what [`Forward::map`] predicts for each plane.
    fn split(&self, measured: &Measured<'_>, values: &ArrayD<f64>) -> Vec<ArrayD<f64>> {
        if self.is_on_measurement_grid() { measured.layout.split(values) } else { vec![values.clone()] }
    }

    /// The inverse of [`Forward::split`], for a real measurement.
    fn join(&self, measured: &Measured<'_>, mut planes: Vec<ArrayD<f64>>) -> ArrayD<f64> {
        if self.is_on_measurement_grid() { measured.layout.join(planes) } else { planes.remove(0) }
    }

    /// Whether it can take an unknown that is not negative to a value that is.
    fn has_negative_weights(&self, _: &Measurement) -> bool {
        false
    }

    /// The noise's sd under a [`Map::General`], or why it cannot be estimated.
    fn noise_level(&self, _: &Measured<'_>) -> Result<f64, &'static str> {
        Err("nothing is known of this operator's null space")
    }

    /// Whether it follows `data.mask = "auto"` itself.
    fn finds_blemishes(&self) -> bool {
        false
    }

    /// `prior.tv` where none is given, if it is not to be estimated.
    fn default_tv(&self) -> Option<f64> {
        None
    }

    /// `prior.lower` where none is given.
    fn default_lower(&self) -> Option<f64> {
        None
    }

    fn check_prior(&self, _: &Request<'_>, _: &Prior, _: &Domain) -> Result<()> {
        Ok(())
    }

    /// What speaks against the operator, given a first estimate of the unknown.
    fn doubts(&self, _: &Measured<'_>, _estimate: &ArrayD<f64>) -> Vec<Warning> {
        Vec::new()
    }

    /// What the check of fit should name as likely causes.
    fn suspects(&self) -> Suspects {
        Suspects::GENERAL
    }

    /// What pictures show of the measurement, and its title.
    fn picture<'a>(&self, data: &'a Measurement) -> (&'static str, &'a ArrayD<f64>) {
        ("Measurement", &data.observed)
    }

    /// Where Fourier samples lie, if not on a grid, and what this unknown predicts for them.
    fn coverage(&self, _: &Measurement, _unknown: &ArrayD<f64>) -> Option<Coverage> {
        None
    }

    /// The name and the title of a classical estimate among the operator's arrays, to show beside the mean.
    fn direct_estimate(&self) -> Option<(&'static str, &'static str)> {
        None
    }

    /// The library user's operator, if it is one.
    fn user_part(&self) -> Option<&CustomPart> {
        None
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct OperatorSettings {
    #[serde(flatten)]
    kind: Operator,
    pub boundary: String,
}

impl std::ops::Deref for OperatorSettings {
    type Target = dyn Forward;

    fn deref(&self) -> &Self::Target {
        &*self.kind
    }
}

impl OperatorSettings {
    /// Without `operator.kind`, the other keys imply it.
    pub fn from_request(request: &Request<'_>) -> Result<Self> {
        let implied = [("operator.psf", "blur"), ("operator.matrix", "matrix"), ("data.column", "matrix")];
        let implied = implied.into_iter().find(|(key, _)| request.has(key)).map(|(_, kind)| kind.to_owned());
        let kind = match (request.get("operator.kind").or(implied), &request.config.additions.operator) {
            (Some(kind), Some(_)) if kind != "custom" => {
                return Err(request
                    .refuse(
                        "operator.kind",
                        format!(
                            "the program gives an operator of its own, and the settings ask for \"{kind}\""
                        ),
                    )
                    .help("remove operator.kind, operator.psf and operator.matrix"));
            }
            (kind, None)
                if kind.as_deref().is_none_or(|kind| kind == "fourier")
                    && scattered::is_asked_for(request) =>
            {
                "scattered".to_owned()
            }
            (kind, own) => {
                kind.unwrap_or_else(|| if own.is_some() { "custom" } else { "identity" }.to_owned())
            }
        };
        let kind = if kind == "matrix" && request.has(SHAPE.name) { "system" } else { &kind };
        Ok(Self { kind: Operator::named(kind, request)?, boundary: request.require("operator.boundary")? })
    }

    /// Reads the measurement and the operator's files, and checks a library user's parts against them.
    pub fn load(&mut self, request: &Request<'_>) -> Result<(Inputs, Domain)> {
        let observed = self.read(request, "data.observed")?.ok_or_else(|| {
            request
                .refuse("data.observed", "no measurement is given")
                .help("give --observed FILE, or a configuration file that sets data.observed")
        })?;
        let mut inputs = self.kind.inputs(request, observed)?;
        let domain = self.domain(&inputs, self.boundary == "periodic");
        inputs.data.custom = request.config.additions.prepare(&domain, Some(inputs.data.observed.len()))?;
        if let Operator::Custom(own) = &mut self.kind {
            own.custom.clone_from(&inputs.data.custom.operator_part);
        }
        Ok((inputs, domain))
    }

    /// The hash of the values in the file that a key names.
    pub fn hash_input(&self, request: &Request<'_>, key: &str) -> Result<Option<String>> {
        let known = || request.hashes.lock().expect("no panic holds this lock").get(key).cloned();
        if known().is_none() {
            self.read(request, key)?;
        }
        Ok(known())
    }

    pub fn hash_inputs(&self, request: &Request<'_>) -> Result<BTreeMap<String, String>> {
        let hashed = request
            .given()
            .into_keys()
            .map(|key| Ok(self.hash_input(request, &key)?.map(|hash| (key, hash))));
        hashed.filter_map(Result::transpose).collect()
    }
}
