//! The examples that are built in, so that they need no checkout.

use std::fs;
use std::sync::Arc;

use crate::config::Config;
use crate::error::{Error, IoContext, Result};

const BRAIN: [(&str, &[u8]); 4] = [
    ("brain.toml", include_bytes!("../../configs/brain.toml")),
    ("brain128/observed.npy", include_bytes!("../../configs/brain128/observed.npy")),
    ("brain128/psf.npy", include_bytes!("../../configs/brain128/psf.npy")),
    ("brain128/truth.npy", include_bytes!("../../configs/brain128/truth.npy")),
];

impl Config {
    /// A built-in problem. `"brain"` is a blurred, noisy 128×128 slice of the ICBM152 2009a template, with its
    /// truth. That image is under these terms:
    ///
    /// ```text
    #[doc = include_str!("../../configs/brain128/LICENSE.txt")]
    /// ```
    pub fn example(name: &str) -> Result<Self> {
        if name != "brain" {
            return Err(
                Error::bad_input(format!("there is no example named `{name}`")).help("choose `brain`")
            );
        }
        let scratch = tempfile::tempdir().doing("unpack the example", &std::env::temp_dir())?;
        for (name, bytes) in BRAIN {
            let path = scratch.path().join(name);
            (path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, bytes)))
                .doing("unpack the example", &path)?;
        }
        let mut config = Self::from_file(scratch.path().join(BRAIN[0].0))?;
        config.unpacked = Some(Arc::new(scratch));
        Ok(config)
    }
}
