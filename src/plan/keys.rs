//! Every key of the configuration, gathered from where each is declared, and the methods that check against them.

use std::path::Path;
use std::sync::LazyLock;

use super::{comparison, length, questions};
use crate::config::{Config, Input, Keys, Request};
use crate::error::Result;
use crate::problem;
use crate::sampler::Method;

pub static KEYS: LazyLock<Keys> = LazyLock::new(|| {
    let of_runs = [length::KEYS, comparison::KEYS, questions::KEYS].into_iter().flatten();
    let mut keys: Vec<_> = problem::keys().chain(Method::all_keys()).chain(of_runs).collect();
    // Several kinds may share a key.
    let mut seen = std::collections::BTreeSet::new();
    keys.retain(|key| seen.insert(key.name));
    Keys(keys)
});

impl Config {
    /// Reads a TOML file. Paths in it are relative to its folder.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Self::read(&KEYS, path.as_ref())
    }

    /// Sets a dotted key, such as `prior.tv`, to a TOML value. A bare word is a string, and a path is
    /// relative to the working directory.
    pub fn set(&mut self, key: &str, value: &str) -> Result<&mut Self> {
        let (key, value) = (key.trim(), value.trim());
        if key == "sampler.tolerance" {
            self.entries.retain(|old, _| !old.starts_with(key));
        }
        self.put(&KEYS, key, value.parse().unwrap_or_else(|_| value.into()), "--set")?;
        Ok(self)
    }

    /// Gives a key that takes a file its values from memory. The run is the same as from a file of those values.
    pub fn set_input(&mut self, key: &str, input: Input) -> Result<&mut Self> {
        self.put_input(&KEYS, key.trim(), input)?;
        Ok(self)
    }

    /// Sets a key to text that is never read as TOML, on behalf of a command-line flag.
    pub(crate) fn set_text(&mut self, key: &str, text: &str, flag: &str) -> Result<()> {
        self.put(&KEYS, key, text.into(), flag)
    }

    pub(crate) fn request(&self) -> Result<Request<'_>> {
        Request::new(&KEYS, self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_default_is_a_value_that_its_key_accepts() {
        assert!(KEYS.0.iter().all(|key| key.default.is_none() || key.default_value().is_some()));
    }

    #[test]
    fn the_manual_lists_every_key() {
        let manual = include_str!("../../docs/configuration.md");
        let missing: Vec<_> =
            KEYS.0.iter().map(|key| key.name).filter(|name| !manual.contains(name)).collect();
        assert!(missing.is_empty(), "{missing:?}");
    }

    #[test]
    fn an_unknown_key_suggests_the_nearest() {
        for (typed, meant) in [
            ("noise.sigm", "noise.sigma"),
            ("prior.sigma", "noise.sigma"),
            ("priors", "prior"),
            ("run.chian", "run.chains"),
            ("sampler.steps", "run.steps"),
        ] {
            assert!(KEYS.find(typed).err().unwrap().to_string().contains(&format!("`{meant}`?")), "{typed}");
        }
    }
}
