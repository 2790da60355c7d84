//! A system matrix, which may be sparse: `operator.kind = "matrix"` where `operator.shape` makes the unknown an image.

use ndarray::{Array1, ArrayD};
use serde::{Deserialize, Serialize};

use super::held_out::{self, Fit};
use super::{Configured, Estimates, Forward, Inputs, Map, Measured, Measurement, SHAPE, reading};
use crate::config::{Form::File, Key, Request};
use crate::error::{Result, show_shape};
use crate::formats::{Csr, Image};
use crate::model::operators::{Matrix, Sparse};
use crate::model::term::AnyOperator;
use crate::numeric::narrow;

const MATRIX: &str = "operator.matrix";
/// The names under which the run keeps a sparse matrix's compressed rows.
const PARTS: [&str; 3] = ["matrix_row_starts", "matrix_columns", "matrix_values"];

/// A sparse matrix's shape, and its [`PARTS`].
type Compressed = ([usize; 2], [ArrayD<f64>; 3]);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct System {
    matrix: String,
    shape: Vec<usize>,
}

impl Configured for System {
    const KEYS: &[Key] = &[Key::new(MATRIX, &[File]), SHAPE];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        let shape = super::shape(request)?.map_or_else(|| request.require(SHAPE.name), Ok)?;
        Ok(Self { matrix: request.require(MATRIX)?, shape })
    }
}

impl Forward for System {
    fn read(&self, request: &Request<'_>, key: &str) -> Result<Option<Image>> {
        if key == MATRIX && read_sparse(request)?.is_some() { Ok(None) } else { reading::read(request, key) }
    }

    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        read(request, observed, &self.shape)
    }

    fn prepare(&self, request: &Request<'_>, inputs: &mut Inputs) -> Result<Estimates> {
        let (data, has_noise) =
            (&inputs.data, request.is_set("noise.sigma") || request.has("noise.variance"));
        if has_noise && request.is_set("prior.tv") {
            return Ok(Estimates::default());
        }
        let (observed, levels) = (narrow(&data.observed), data.sigma.as_ref().map(narrow));
        let (operator, frame) = (operator(data, &self.shape), inputs.layout.frame());
        let fit = held_out::fit(request, operator, &frame, &observed, levels.as_deref(), None);
        Ok(fit.as_ref().map(Fit::estimates).unwrap_or_default())
    }

    fn map<'a>(&self, measured: &Measured<'a>, _: usize) -> Map<'a> {
        Map::General(operator(measured.data, &self.shape))
    }

    fn describe(&self, _: &str, _: &str) -> String {
        format!("the system matrix in {}", self.matrix)
    }

    fn is_matrix_free(&self, data: &Measurement) -> bool {
        data.of_operator.contains_key(PARTS[0])
    }

    fn has_negative_weights(&self, data: &Measurement) -> bool {
        weights(data).iter().any(|&weight| weight < 0.0)
    }

    fn noise_level(&self, _: &Measured<'_>) -> Result<f64, &'static str> {
        Err(held_out::FAILURE)
    }
}

/// The matrix, if its file holds a sparse one. Its hash is noted.
fn read_sparse(request: &Request<'_>) -> Result<Option<Compressed>> {
    let sparse = request.source(MATRIX).map(|source| source.read_sparse()).transpose();
    let Some(Csr { shape, row_starts, columns, values }) =
        sparse.map_err(|error| error.at(request.place(MATRIX)))?.flatten()
    else {
        return Ok(None);
    };
    let parts = [
        row_starts.into_iter().map(|at| at as f64).collect(),
        columns.into_iter().map(f64::from).collect(),
        values,
    ];
    let parts = parts.map(|values: Vec<f64>| Array1::from(values).into_dyn());
    reading::note_hash(request, MATRIX, &parts.each_ref());
    Ok(Some((shape, parts)))
}

/// Each row of the matrix is one value of the measurement, and each column one pixel, both in row-major order.
fn read(request: &Request<'_>, observed: Image, shape: &[usize]) -> Result<Inputs> {
    let (found, arrays): (Vec<usize>, Vec<_>) = match read_sparse(request)? {
        Some((shape, parts)) => (shape.into(), PARTS.into_iter().zip(parts).collect()),
        None => {
            let dense = reading::read(request, MATRIX)?.expect("the key names a file").values;
            (dense.shape().into(), vec![("matrix", dense)])
        }
    };
    let wanted = [observed.values.len(), shape.iter().product()];
    if found != wanted {
        let cause = format!(
            "the matrix is {}, but the measurement has {} values and an image of {} has {}",
            show_shape(&found),
            wanted[0],
            show_shape(shape),
            wanted[1]
        );
        let is_transposed = found.iter().rev().eq(&wanted);
        return Err(request.refuse(MATRIX, cause).help(match is_transposed {
            true => "transpose the matrix".to_owned(),
            false => format!(
                "give it a row for each measured value and a column for each pixel, or correct {}",
                SHAPE.name
            ),
        }));
    }
    let inputs = Inputs::of_unknown(request, observed.values, shape)?.masked(request, false)?;
    let inputs = arrays.into_iter().fold(inputs, |inputs, (name, values)| inputs.keeping(name, values));
    let weights = weights(&inputs.data);
    if !weights.iter().all(|weight| weight.abs() <= 1e32) || weights.iter().all(|&weight| weight == 0.0) {
        return Err(request
            .refuse(MATRIX, "the matrix is all zeros, or has entries that are NaN or out of range")
            .help("check it with `ipula inspect`"));
    }
    Ok(inputs)
}

/// The entries that are stored.
fn weights(data: &Measurement) -> &ArrayD<f64> {
    data.of_operator.get("matrix").unwrap_or_else(|| &data.of_operator[PARTS[2]])
}

fn operator(data: &Measurement, shape: &[usize]) -> AnyOperator {
    if let Some(dense) = data.of_operator.get("matrix") {
        return AnyOperator::new(Matrix::new(dense));
    }
    let [starts, columns, values] = PARTS.map(|name| data.of_operator[name].iter().copied());
    let (starts, columns) = (starts.map(|at| at as usize).collect(), columns.map(|at| at as u32).collect());
    AnyOperator::new(Sparse::new(starts, columns, values.collect(), shape.iter().product()))
}
