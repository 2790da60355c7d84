//! What `ipula audit` has left in the run folder, if anything.

use std::{fs, io};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::layers::Layers;
use crate::formats::npy;
use crate::run::Run;

#[derive(Serialize, Deserialize)]
struct Audit {
    gamma_ratio: Option<f64>,
    median_sd_ratio: Option<f64>,
    mean_shift_rms: Option<f64>,
    biased: bool,
    message: String,
}

/// Adds the audit's maps, and returns its figures. An audit that cannot be read does not hold up the report.
pub fn read(run: &Run, layers: &mut Layers<'_>) -> Value {
    let folder = run.folder.path.join("audit");
    let audit = match fs::read(folder.join("audit.json")) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Value::Null,
        bytes => bytes.ok().and_then(|bytes| serde_json::from_slice::<Audit>(&bytes).ok()),
    };
    let Some(audit) = audit else { return json!({"unreadable": true}) };
    for name in ["mean_change", "sd_ratio"] {
        let map = npy::read(&folder.join(name).with_extension("npy")).ok();
        if let Some(map) = map.and_then(|map| map.into_shape_with_order(run.arrays.centre.shape()).ok()) {
            layers.add(name, &map);
        }
    }
    json!(audit)
}
