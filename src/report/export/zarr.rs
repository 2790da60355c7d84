//! A Zarr v3 store in ArviZ's layout: the groups `posterior`, `sample_stats` and `observed_data`.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;
use std::{fs, io};

use ndarray::Dimension;
use serde_json::{Value, json};
use zarrs::array::{Array, ArrayBuilder, ArrayMetadataOptions, DataType, FillValue};
use zarrs::filesystem::FilesystemStore;
use zarrs::group::GroupBuilder;

use super::Reader;
use super::layout::STATISTICS;
use crate::error::{Error, ErrorKind, Result};
use crate::store::TraceRecord;

const GROUPS: [&str; 3] = ["posterior", "sample_stats", "observed_data"];

struct Store<'a> {
    files: Arc<FilesystemStore>,
    path: &'a Path,
    /// The most values in a chunk.
    piece: usize,
}

fn failed(path: &Path, cause: impl Display) -> Error {
    Error::new(ErrorKind::Io, format!("cannot write the export: {cause}"))
        .at(path.display())
        .help("check the path, its permissions and the room on the disk")
}

pub fn write(draws: &Reader<'_>, path: &Path) -> Result<()> {
    let run = draws.run;
    let files = Arc::new(FilesystemStore::new(path).map_err(|cause| failed(path, cause))?);
    let store = Store { files, path, piece: draws.piece };
    // Attributes are plain values, so that xarray can pass them on to netCDF.
    let attributes = json!({
        "inference_library": "ipula",
        "inference_library_version": env!("CARGO_PKG_VERSION"),
        "steps_between_draws": draws.pool.spacing,
        "config": json!(run.settings()).to_string(),
    });
    for group in [""].into_iter().chain(GROUPS) {
        store.group(&format!("/{group}"), &attributes)?;
    }
    for group in ["posterior", "sample_stats"] {
        store.coordinate(group, "chain", draws.chains.iter().copied())?;
        store.coordinate(group, "draw", 0..draws.length)?;
    }

    let (shape, axes) = (draws.shape(), draws.axes());
    store.floats("/posterior/x", &shape, &axes, |first, out| draws.read(first, out))?;

    let statistic = |name: &str, figure: fn(&TraceRecord) -> f64| {
        let mut held = (usize::MAX, Vec::new());
        store.floats(&format!("/sample_stats/{name}"), &shape[..2], &axes[..2], |first, out| {
            let chain = draws.chains[first / draws.length];
            if held.0 != chain {
                held = (chain, draws.pool.chains[chain].records_every(draws.pool.spacing)?);
            }
            out.iter_mut()
                .zip(&held.1[first % draws.length..])
                .for_each(|(out, record)| *out = figure(record));
            Ok(())
        })
    };
    STATISTICS.into_iter().try_for_each(|(name, figure)| statistic(name, figure))?;

    let (observed, axes) = draws.observed();
    let values = observed.as_slice().expect("inputs are in standard layout");
    store.floats("/observed_data/y", observed.shape(), &axes, |first, out| {
        out.copy_from_slice(&values[first..][..out.len()]);
        Ok(())
    })?;
    store.check(consolidate(path))
}

/// Copies every node's metadata into the root's. xarray warns of a store that lacks this.
fn consolidate(root: &Path) -> io::Result<()> {
    let metadata = |node: &str| {
        Ok::<Value, io::Error>(serde_json::from_slice(&fs::read(root.join(node).join("zarr.json"))?)?)
    };
    let mut nodes = BTreeMap::new();
    for group in GROUPS {
        nodes.insert(group.to_owned(), metadata(group)?);
        for entry in fs::read_dir(root.join(group))? {
            let name = format!("{group}/{}", entry?.file_name().display());
            if root.join(&name).is_dir() {
                nodes.insert(name.clone(), metadata(&name)?);
            }
        }
    }
    let mut all = metadata("")?;
    all["consolidated_metadata"] = json!({"kind": "inline", "must_understand": false, "metadata": nodes});
    fs::write(root.join("zarr.json"), all.to_string())
}

fn wide(lengths: &[usize]) -> Vec<u64> {
    lengths.iter().map(|&len| len as u64).collect()
}

impl Store<'_> {
    fn check<T>(&self, outcome: Result<T, impl Display>) -> Result<T> {
        outcome.map_err(|cause| failed(self.path, cause))
    }

    fn group(&self, name: &str, attributes: &Value) -> Result<()> {
        let attributes = attributes.as_object().cloned().unwrap_or_default();
        let group = self.check(GroupBuilder::new().attributes(attributes).build(self.files.clone(), name))?;
        self.check(group.store_metadata())
    }

    fn create(&self, name: &str, mut array: ArrayBuilder, axes: &[String]) -> Result<Array<FilesystemStore>> {
        let named = array.dimension_names(Some(axes.iter().map(String::as_str)));
        let array = self.check(named.build(self.files.clone(), name))?;
        let options = ArrayMetadataOptions::default().with_include_zarrs_metadata(false);
        self.check(array.store_metadata_opt(&options))?;
        Ok(array)
    }

    fn coordinate(&self, group: &str, axis: &str, values: impl Iterator<Item = usize>) -> Result<()> {
        let values: Vec<i64> = values.map(|value| value as i64).collect();
        let shape = wide(&[values.len()]);
        let array = ArrayBuilder::new(shape.clone(), shape, DataType::Int64, FillValue::from(-1_i64));
        let array = self.create(&format!("/{group}/{axis}"), array, &[axis.to_owned()])?;
        self.check(array.store_chunk_elements(&[0], &values))
    }

    /// Each chunk is one stretch of the array in row-major order, within one chain. `read` is given its start.
    fn floats(
        &self,
        name: &str,
        shape: &[usize],
        axes: &[String],
        mut read: impl FnMut(usize, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let inner = |axis: usize| shape[axis + 1..].iter().product::<usize>();
        let length = |axis: usize| match axes[axis].as_str() {
            "chain" => 1,
            _ => (self.piece / inner(axis)).clamp(1, shape[axis]),
        };
        let chunk: Vec<usize> = (0..shape.len()).map(length).collect();
        let array =
            ArrayBuilder::new(wide(shape), wide(&chunk), DataType::Float64, FillValue::from(f64::NAN));
        let array = self.create(name, array, axes)?;
        let counts: Vec<usize> = shape.iter().zip(&chunk).map(|(len, &chunk)| len.div_ceil(chunk)).collect();
        let mut values = vec![0.0; chunk.iter().product()];
        for index in ndarray::indices(counts) {
            let start = |axis: usize| index[axis] * chunk[axis];
            let first = (0..shape.len()).map(|axis| start(axis) * inner(axis)).sum();
            let inside = (0..shape.len()).map(|axis| chunk[axis].min(shape[axis] - start(axis))).product();
            read(first, &mut values[..inside])?;
            values[inside..].fill(f64::NAN);
            self.check(array.store_chunk_elements(&wide(index.slice()), &values))?;
        }
        Ok(())
    }
}
