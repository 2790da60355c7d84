//! What the user wrote, as dotted keys that remember where they came from.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

use super::{Additions, Form, Input, Keys};
use crate::error::{Error, Result};

/// The description of a run: a configuration file, single settings, or both.
///
/// Keys are checked as they are added; values, when a run is initialised.
#[derive(Clone, Debug, Default)]
pub struct Config {
    pub(crate) entries: BTreeMap<String, Entry>,
    pub(crate) file: Option<PathBuf>,
    /// Keeps a built-in example's files on the disk for as long as they are named here.
    pub(crate) unpacked: Option<std::sync::Arc<tempfile::TempDir>>,
    pub(crate) additions: Additions,
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub value: toml::Value,
    /// Such as `model.toml:6`.
    pub place: String,
    /// The folder that a relative path starts from.
    pub base: PathBuf,
    /// What stands in for the file.
    pub input: Option<Input>,
}

impl Config {
    pub(crate) fn read(keys: &Keys, path: &Path) -> Result<Self> {
        let text = read_text(path).map_err(|error| error.at(path.display()))?;
        let place = |offset: usize| {
            format!("{}:{}", path.display(), 1 + text.bytes().take(offset).filter(|&b| b == b'\n').count())
        };
        let syntax = |error: toml::de::Error| {
            Error::bad_input(format!("the configuration is not valid TOML: {}", error.message().trim()))
                .at(place(error.span().map_or(0, |span| span.start)))
                .help("write `key = value` under a `[table]`, with words and paths in 'quotes' and numbers like 0.5")
        };
        let mut offsets = BTreeMap::new();
        note_offsets("", DeTable::parse(&text).map_err(syntax)?.get_ref(), &mut offsets);

        let mut config = Self { file: Some(path.to_owned()), ..Self::default() };
        let place_of = |key: &str| place(offsets.get(key).copied().unwrap_or(0));
        for (key, value) in text.parse::<toml::Table>().map_err(syntax)? {
            config.insert(keys, key, value, &place_of, path.parent().unwrap_or(Path::new("")))?;
        }
        Ok(config)
    }

    pub(crate) fn put(&mut self, keys: &Keys, key: &str, value: toml::Value, place: &str) -> Result<()> {
        self.insert(keys, key.to_owned(), value, &|_| place.to_owned(), Path::new(""))
    }

    pub(crate) fn put_input(&mut self, keys: &Keys, key: &str, input: Input) -> Result<()> {
        let known = keys.find(key)?;
        if !known.forms.contains(&Form::File) {
            return Err(Error::bad_input(format!("{key} takes no array"))
                .help(format!("give {}", known.expectation())));
        }
        let (value, place) = (Input::NAME.into(), "in memory".to_owned());
        self.entries.insert(key.to_owned(), Entry { value, place, base: PathBuf::new(), input: Some(input) });
        Ok(())
    }

    /// The run's default name: that of the configuration file, or else of the measurement and of its array.
    pub(crate) fn name(&self) -> String {
        let observed = self.entries.get("data.observed");
        let observed =
            observed.and_then(|entry| Some(crate::formats::split(&entry.base.join(entry.value.as_str()?))));
        let (file, array) = self.file.clone().map(|file| (file, None)).or(observed).unwrap_or_default();
        let file = file.file_name().map_or("run".into(), |name| name.to_string_lossy());
        let stem = Path::new(file.trim_end_matches(".gz")).file_stem();
        let stem = stem.map_or("run".into(), |stem| stem.to_string_lossy());
        let words = array
            .iter()
            .flat_map(|name| name.split(|letter: char| !letter.is_alphanumeric() && letter != '_'));
        words.filter(|word| !word.is_empty()).fold(stem.into_owned(), |name, word| name + "-" + word)
    }

    fn insert(
        &mut self,
        keys: &Keys,
        key: String,
        value: toml::Value,
        place: &dyn Fn(&str) -> String,
        base: &Path,
    ) -> Result<()> {
        match value {
            toml::Value::Table(table) if keys.is_table(&key) => {
                (table.into_iter()).try_for_each(|(inner, value)| {
                    self.insert(keys, format!("{key}.{inner}"), value, place, base)
                })
            }
            value => {
                keys.find(&key).map_err(|error| error.at(place(&key)))?;
                let entry = Entry { value, place: place(&key), base: base.to_owned(), input: None };
                self.entries.insert(key, entry);
                Ok(())
            }
        }
    }
}

fn note_offsets(prefix: &str, table: &DeTable<'_>, offsets: &mut BTreeMap<String, usize>) {
    for (key, value) in table {
        let dotted = format!("{prefix}{}", key.get_ref());
        if let DeValue::Table(inner) = value.get_ref() {
            note_offsets(&format!("{dotted}."), inner, offsets);
        }
        offsets.insert(dotted, key.span().start);
    }
}

/// Reads UTF-8, or UTF-16 with a byte-order mark, as Windows editors and shells write it.
fn read_text(path: &Path) -> Result<String> {
    let bytes = fs::read(path).map_err(|error| {
        Error::bad_input(format!("cannot read the configuration: {error}"))
            .help("check the path of the TOML file")
    })?;
    let (text, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
    if malformed || text.contains('\0') {
        return Err(Error::bad_input("the configuration is not UTF-8 text").help(
            "save it as UTF-8; to name an image in place of a configuration, put --observed before it",
        ));
    }
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
