//! A regression: the response, the matrix of predictors, and the names of its columns.

use nalgebra::{DMatrix, DVector};
use ndarray::{ArrayD, Axis, concatenate};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Configured, Forward, Inputs, Map, Measured, Measurement, inputs};
use crate::config::{Form::*, INDEX, Key, Request};
use crate::error::{Result, show_shape};
use crate::formats::Image;
use crate::model::term::AnyOperator;
use crate::model::{Domain, MOST_DENSE, Prior, operators};
use crate::problem::layout::{reshaped, squeezed};

const MATRIX: &str = "operator.matrix";
const COLUMN: &str = "data.column";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Matrix {
    #[serde(skip_serializing_if = "Option::is_none")]
    matrix: Option<String>,
    intercept: bool,
}

impl Configured for Matrix {
    const KEYS: &[Key] = &[
        Key::new("data.column", &[INDEX, Text("a column's name")]),
        Key::new("operator.matrix", &[File]),
        Key::new("operator.intercept", &[Flag]),
    ];

    fn from_request(request: &Request<'_>) -> Result<Self> {
        Ok(Self {
            matrix: request.get(MATRIX),
            intercept: request.get("operator.intercept").unwrap_or(false),
        })
    }
}

/// The stored matrix has the intercept's column of ones.
impl Forward for Matrix {
    fn inputs(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        read(request, observed)
    }

    fn map<'a>(&self, measured: &Measured<'a>, _: usize) -> Map<'a> {
        Map::General(AnyOperator::new(operators::Matrix::new(&measured.data.of_operator["matrix"])))
    }

    fn describe(&self, observed: &str, _: &str) -> String {
        let intercept = if self.intercept { ", with an intercept that the prior leaves free" } else { "" };
        format!("the matrix of predictors in {}{intercept}", self.matrix.as_deref().unwrap_or(observed))
    }

    /// No prior touches what lies beyond the support, so that is where an intercept goes.
    fn domain(&self, inputs: &Inputs, is_periodic: bool) -> Domain {
        let frame = inputs.layout.frame();
        let support = vec![frame[0] - usize::from(self.intercept)];
        Domain { support, ..Domain::unpadded(&frame, is_periodic && !self.intercept) }
    }

    fn has_negative_weights(&self, data: &Measurement) -> bool {
        self.intercept || data.of_operator["matrix"].iter().any(|&weight| weight < 0.0)
    }

    fn noise_level(&self, measured: &Measured<'_>) -> Result<f64, &'static str> {
        residual_sd(&measured.data.of_operator["matrix"], &measured.data.observed)
    }

    /// Coefficients have no order, and so no neighbours.
    fn default_tv(&self) -> Option<f64> {
        Some(0.0)
    }

    fn check_prior(&self, request: &Request<'_>, prior: &Prior, domain: &Domain) -> Result<()> {
        if self.intercept && prior.l2 > 0.0 && domain.pixels() > MOST_DENSE {
            return Err(request
                .refuse(
                    "operator.intercept",
                    format!("with over {MOST_DENSE} coefficients, prior.l2 cannot spare an intercept"),
                )
                .help("centre the response and the columns, and remove operator.intercept"));
        }
        Ok(())
    }
}

/// A table's values, and a name for each column.
fn columns(request: &Request<'_>, key: &str, image: Image) -> Result<(ArrayD<f64>, Vec<String>)> {
    let shape = match image.values.shape() {
        &[rows, columns] => [rows, columns],
        other => match squeezed(other)[..] {
            [rows] => [rows, 1],
            [rows, columns] => [rows, columns],
            _ => {
                return Err(request
                    .refuse(key, format!("an array of shape {} is not a matrix", show_shape(other)))
                    .help("give one row for each observation, and one column for each coefficient"));
            }
        },
    };
    let given = Some(image.column_names).filter(|names| names.len() == shape[1]).unwrap_or_default();
    let name = |at: usize| {
        given.get(at).filter(|name| !name.is_empty()).cloned().unwrap_or_else(|| format!("x{at}"))
    };
    Ok((reshaped(image.values.view(), &shape), (0..shape[1]).map(name).collect()))
}

fn find_column(request: &Request<'_>, wanted: &Value, names: &[String]) -> Result<usize> {
    let by_number = wanted.as_u64().map(|number| number as usize).filter(|&number| number < names.len());
    let name = wanted.as_str().map(str::trim);
    let exactly = names.iter().position(|other| name == Some(other));
    let loosely = names.iter().position(|other| name.is_some_and(|name| name.eq_ignore_ascii_case(other)));
    by_number.or(exactly).or(loosely).ok_or_else(|| {
        request.refuse(COLUMN, format!("the table has no column {wanted}")).help(format!(
            "give a number from 0 to {}, or a name such as {:?}",
            names.len() - 1,
            &names[..names.len().min(20)]
        ))
    })
}

fn read(request: &Request<'_>, observed: Image) -> Result<Inputs> {
    let (table, mut names) = columns(request, "data.observed", observed)?;
    let (response, others) = match request.value(COLUMN) {
        Some(wanted) => {
            let at = find_column(request, &wanted, &names)?;
            let rest: Vec<usize> = (0..names.len()).filter(|&other| other != at).collect();
            names.remove(at);
            (
                table.index_axis(Axis(1), at).to_owned(),
                (!rest.is_empty()).then(|| (table.select(Axis(1), &rest), names)),
            )
        }
        None if squeezed(table.shape()).len() == 1 => (table, None),
        None => {
            return Err(request
                .refuse(
                    "data.observed",
                    format!("the response is a table of {}, not one column", show_shape(table.shape())),
                )
                .help("name its column with data.column"));
        }
    };
    if response.iter().all(|value| value.is_nan()) {
        return Err(request
            .refuse("data.observed", "the response has no values")
            .help("fill it in, or name another column with data.column"));
    }
    let given = inputs::read(request, MATRIX)?.map(|image| columns(request, MATRIX, image)).transpose()?;
    let key = if given.is_some() { MATRIX } else { "data.observed" };
    let (mut matrix, mut names) = given.or(others).ok_or_else(|| {
        request
            .refuse(MATRIX, "a regression needs a matrix")
            .help("set operator.matrix to a .npy or CSV file, or name the response among the table's columns with data.column")
    })?;
    if matrix.shape()[0] != response.len() {
        let cause = format!(
            "the matrix is {}, and the response has {} values",
            show_shape(matrix.shape()),
            response.len()
        );
        return Err(request
            .refuse(MATRIX, cause)
            .help("give one row for each observation; the matrix may need transposing"));
    }
    if let Some((at, _)) = matrix.indexed_iter().find(|(_, value)| value.is_nan() || value.abs() > 1e32) {
        return Err(request
            .refuse(key, format!("row {} of column {:?} is missing or out of range", at[0] + 1, names[at[1]]))
            .help("fill it in, or remove the row"));
    }
    if request.get("operator.intercept") == Some(true) {
        matrix = concatenate![Axis(1), matrix, ArrayD::ones(vec![response.len(), 1])];
        names.push("intercept".to_owned());
    }
    let mut inputs = Inputs::of_unknown(request, response, &[names.len()])?.masked(request, false)?;
    inputs.coefficients = names;
    Ok(inputs.keeping("matrix", matrix.as_standard_layout().into_owned()))
}

/// The residual sd of the least-squares fit, or why there is none.
fn residual_sd(matrix: &ArrayD<f64>, response: &ArrayD<f64>) -> Result<f64, &'static str> {
    let rows: Vec<usize> = (0..response.len()).filter(|&row| !response[[row]].is_nan()).collect();
    let columns = matrix.shape()[1];
    if rows.len() < columns + 3 || columns > MOST_DENSE {
        return Err("least squares needs more rows than columns, and not over 1,024 columns");
    }
    let mut design = DMatrix::from_fn(rows.len(), columns, |row, column| matrix[[rows[row], column]]);
    design.column_iter_mut().for_each(|mut column| _ = column.try_normalize_mut(0.0));
    let y = DVector::from_fn(rows.len(), |row, _| response[[rows[row]]]);
    let parts = design.tr_mul(&design).symmetric_eigen();
    let inverses = parts.eigenvalues.map(|value| if value > 1e-12 { value.recip() } else { 0.0 });
    let fit = &parts.eigenvectors * parts.eigenvectors.tr_mul(&design.tr_mul(&y)).component_mul(&inverses);
    let free = rows.len() - inverses.iter().filter(|&&inverse| inverse > 0.0).count();
    let sigma = (&y - design * fit).norm() / (free as f64).sqrt();
    if sigma > 1e-9 * y.amax() && sigma < 1e32 {
        Ok(sigma)
    } else {
        Err("the columns fit the response exactly")
    }
}
