//! The `--set` flag.

use crate::config::Config;
use crate::error::{Error, Result};

/// Applies the values of `--set`.
pub fn apply_settings(settings: &[String], mut config: Config) -> Result<Config> {
    for setting in settings {
        let (key, value) = setting.split_once('=').ok_or_else(|| {
            Error::bad_input(format!("`{setting}` has no value"))
                .at("--set")
                .help("write KEY=VALUE, as in --set prior.tv=20")
        })?;
        config.set(key, value)?;
    }
    Ok(config)
}
