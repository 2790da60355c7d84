//! A run folder, open for sampling and for questions.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::config::Config;
use crate::supervisor::Supervisor;

#[pyclass(module = "ipula._native")]
pub struct Run(ipula::Run);

#[pymethods]
impl Run {
    #[staticmethod]
    fn init(config: &Config, folder: PathBuf, supervisor: Supervisor<'_>) -> PyResult<Self> {
        supervisor.watch(|control| ipula::Run::init_with(&config.0, folder, control)).map(Self)
    }

    #[staticmethod]
    fn open(folder: PathBuf, supervisor: Supervisor<'_>) -> PyResult<Self> {
        supervisor.watch(|_| ipula::Run::open(folder)).map(Self)
    }

    fn warnings(&self) -> Vec<(String, String)> {
        self.0.warnings().iter().map(|warning| (warning.code.clone(), warning.message.clone())).collect()
    }

    fn saved_steps(&self, supervisor: Supervisor<'_>) -> PyResult<Vec<u64>> {
        supervisor.watch(|_| self.0.saved_steps())
    }

    fn amend(&mut self, changes: &Config, supervisor: Supervisor<'_>) -> PyResult<()> {
        supervisor.watch(|_| self.0.amend(&changes.0))
    }

    fn sample(&mut self, supervisor: Supervisor<'_>) -> PyResult<()> {
        supervisor.watch(|control| self.0.sample(control))
    }

    fn report(&mut self, supervisor: Supervisor<'_>) -> PyResult<()> {
        supervisor.watch(|control| self.0.report(control)).map(drop)
    }

    fn report_to(&mut self, folder: PathBuf, supervisor: Supervisor<'_>) -> PyResult<()> {
        supervisor.watch(|control| self.0.report_to(folder, control)).map(drop)
    }

    /// As JSON.
    fn audit(&mut self, supervisor: Supervisor<'_>) -> PyResult<String> {
        supervisor.watch(|control| Ok(serde_json::json!(self.0.audit(control)?).to_string()))
    }

    /// As JSON.
    fn region(
        &self,
        mask: PyReadonlyArrayDyn<'_, bool>,
        minus: Option<PyReadonlyArrayDyn<'_, bool>>,
        threshold: Option<f64>,
        supervisor: Supervisor<'_>,
    ) -> PyResult<String> {
        let (mask, minus) = (mask.as_array(), minus.as_ref().map(|minus| minus.as_array()));
        supervisor.watch(|control| {
            Ok(serde_json::json!(self.0.region(mask, minus, threshold, control)?).to_string())
        })
    }

    fn probability<'py>(
        &mut self,
        py: Python<'py>,
        threshold: f64,
        supervisor: Supervisor<'py>,
    ) -> PyResult<Bound<'py, PyArrayDyn<f64>>> {
        Ok(supervisor.watch(|control| self.0.probability(threshold, control))?.into_pyarray(py))
    }

    fn draws<'py>(&self, py: Python<'py>, supervisor: Supervisor<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (draws, fields) = (supervisor.watch(|control| self.0.draws(control))?, PyDict::new(py));
        fields.set_item("values", draws.values.into_pyarray(py))?;
        fields.set_item("axes", draws.axes)?;
        fields.set_item("chains", draws.chains)?;
        fields.set_item("spacing", draws.spacing)?;
        let statistics = draws.statistics.into_iter().map(|(name, values)| (name, values.into_pyarray(py)));
        fields.set_item("statistics", statistics.collect::<Vec<_>>())?;
        fields.set_item("observed", draws.observed.into_pyarray(py))?;
        fields.set_item("observed_axes", draws.observed_axes)?;
        Ok(fields)
    }
}
