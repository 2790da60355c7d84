//! Reads the files that a request names, and checks them against each other.

use std::collections::BTreeMap;
use std::path::Path;

use ndarray::ArrayD;
use sha2::{Digest, Sha256};

use super::Request;
use crate::error::{Error, Result, show_shape};
use crate::formats::{self, AxisKind, Choice};
use crate::model::psf::{self, Builtin};

/// The SHA-256 of an array's values, and of its shape without axes of length 1. It does not depend on the
/// file's format.
fn content_hash(values: &ArrayD<f64>) -> String {
    let mut hash = Sha256::new();
    grid_shape(values.shape()).iter().for_each(|&len| hash.update((len as u64).to_le_bytes()));
    let values = values.as_standard_layout();
    hash.update(bytemuck::cast_slice::<f64, u8>(values.as_slice().expect("standard layout")));
    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect()
}

fn grid_shape(shape: &[usize]) -> Vec<usize> {
    let grid: Vec<usize> = shape.iter().copied().filter(|&len| len != 1).collect();
    if grid.is_empty() { vec![1] } else { grid }
}

/// A file's values, which must be finite and of one channel.
pub(super) fn read_values(path: &Path) -> Result<ArrayD<f64>> {
    let image = formats::read(path, &Choice::default())?;
    let refuse = |cause: String, remedy| Err(Error::bad_input(cause).at(path.display()).help(remedy));
    let values = image.values;
    if values.is_empty() {
        return refuse(
            format!("the array ({}) is empty", show_shape(values.shape())),
            "give a file with pixels in it",
        );
    }
    if image.axes.iter().zip(values.shape()).any(|(&kind, &len)| kind != AxisKind::Space && len > 1) {
        return refuse("the image has several channels".to_owned(), "save one channel as a grey image");
    }
    match values.iter().filter(|v| !v.is_finite()).count() {
        0 => Ok(values),
        count => refuse(format!("{count} values are NaN or infinite"), "replace them with finite values"),
    }
}

/// An image without its axes of length 1, and the shape that it had with them.
pub fn read_image(path: &Path) -> Result<(ArrayD<f64>, Vec<usize>)> {
    let values = read_values(path)?;
    let read_as = values.shape().to_vec();
    Ok((values.to_shape(grid_shape(&read_as)).expect("the same number of values").into_owned(), read_as))
}

/// The normalised PSF that `name` stands for. A file is looked for at `path`.
pub fn read_psf(name: &str, path: &Path, read_as: &[usize]) -> Result<ArrayD<f64>> {
    let grid = grid_shape(read_as);
    if Builtin::is_named_by(name) {
        Builtin::parse(name)?.kernel(&grid)
    } else {
        psf::fit(read_values(path)?, read_as, &grid)
    }
}

/// A request's files.
pub(super) struct Inputs {
    pub observed: ArrayD<f64>,
    pub origin: formats::Origin,
    pub psf: Option<ArrayD<f64>>,
    pub truth: Option<ArrayD<f64>>,
    pub start: Option<ArrayD<f64>>,
}

impl Inputs {
    pub fn read(request: &Request<'_>) -> Result<Self> {
        let path = request.file("data.observed").ok_or_else(|| {
            request
                .refuse("data.observed", "no measurement is given")
                .help("give --observed FILE, or a configuration file that sets data.observed")
        })?;
        let (observed, image_shape) =
            read_image(&path).map_err(|error| error.at(request.place("data.observed")))?;
        let like_observed = |key: &str| {
            let Some(path) = request.file(key) else { return Ok(None) };
            let (values, _) = read_image(&path).map_err(|error| error.at(request.place(key)))?;
            if values.shape() != observed.shape() {
                let (this, that) = (show_shape(values.shape()), show_shape(observed.shape()));
                return Err(request
                    .refuse(key, format!("{key} ({this}) and the measurement ({that}) differ in shape"))
                    .help("give an image of the measurement's shape"));
            }
            Ok(Some(values))
        };
        let psf = request.get::<String>("operator.psf").map(|name| {
            let path = request.file("operator.psf").unwrap_or_default();
            read_psf(&name, &path, &image_shape).map_err(|error| error.at(request.place("operator.psf")))
        });
        Ok(Self {
            psf: psf.transpose()?,
            truth: like_observed("data.truth")?,
            start: like_observed("sampler.init")?,
            observed,
            origin: formats::read(&path, &request.choice())?.origin,
        })
    }
}

/// The hash of the file that a key names.
pub(super) fn hash_input(request: &Request<'_>, key: &str) -> Result<Option<String>> {
    let hash = |path: std::path::PathBuf| read_values(&path).map(|values| content_hash(&values));
    request.file(key).map(hash).transpose().map_err(|error| error.at(request.place(key)))
}

pub(super) fn hash_inputs(request: &Request<'_>) -> Result<BTreeMap<String, String>> {
    let hashed =
        request.given().into_keys().map(|key| Ok(hash_input(request, &key)?.map(|hash| (key, hash))));
    hashed.filter_map(Result::transpose).collect()
}
