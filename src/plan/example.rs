//! The examples that are built in, so that they need no checkout.

use std::fs;
use std::sync::Arc;

use crate::config::Config;
use crate::error::{Error, IoContext, Result};

/// The configuration comes first.
type Files = &'static [(&'static str, &'static [u8])];

const BRAIN: Files = &[
    ("brain.toml", include_bytes!("../../configs/brain.toml")),
    ("brain128/observed.npy", include_bytes!("../../configs/brain128/observed.npy")),
    ("brain128/psf.npy", include_bytes!("../../configs/brain128/psf.npy")),
    ("brain128/truth.npy", include_bytes!("../../configs/brain128/truth.npy")),
];

const CELLS: Files = &[
    ("cells.toml", include_bytes!("../../configs/cells.toml")),
    ("small/cells.npy", include_bytes!("../../configs/small/cells.npy")),
    ("small/cells_truth.npy", include_bytes!("../../configs/small/cells_truth.npy")),
];

impl Config {
    /// A built-in problem, with its truth. `"cells"` is a simulated 64×64 camera frame of fluorescent cells.
    /// `"brain"` is a blurred, noisy 128×128 slice of the ICBM152 2009a template. That image is under these terms:
    ///
    /// ```text
    #[doc = include_str!("../../configs/brain128/LICENSE.txt")]
    /// ```
    pub fn example(name: &str) -> Result<Self> {
        let files = match name {
            "brain" => BRAIN,
            "cells" => CELLS,
            _ => {
                return Err(Error::bad_input(format!("there is no example named `{name}`"))
                    .help("choose `brain` or `cells`"));
            }
        };
        let scratch = tempfile::tempdir().doing("unpack the example", &std::env::temp_dir())?;
        for (name, bytes) in files {
            let path = scratch.path().join(name);
            (path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, bytes)))
                .doing("unpack the example", &path)?;
        }
        let mut config = Self::from_file(scratch.path().join(files[0].0))?;
        config.unpacked = Some(Arc::new(scratch));
        Ok(config)
    }
}
