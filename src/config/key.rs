//! A configuration key: what it accepts, its default, and whether it may change during a run.

use serde_json::Value;

use crate::error::{Error, Result};

/// One form that a value may take.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    Word(&'static str),
    /// A number between two bounds, and the words for that.
    Number(f64, f64, &'static str),
    Integer(u64, u64),
    /// A list of positive numbers.
    Sizes,
    /// Any string, and the words for what it should be.
    Text(&'static str),
    File,
    Flag,
    /// Text that starts with one of these, and the words for what it should be.
    Prefixed(&'static [&'static str], &'static str),
    /// A table or a list, and the words for what it should hold.
    Nested(&'static str),
}

use Form::{File, Flag, Integer, Number, Prefixed, Sizes, Text, Word};

pub struct Key {
    pub name: &'static str,
    pub forms: &'static [Form],
    /// In TOML. Without one, the key may be absent.
    pub default: Option<&'static str>,
    /// It does not shape the draws, and so may differ from one command to the next.
    pub may_change: bool,
}

pub const AUTO: Form = Word("auto");
pub const POSITIVE: Form = Number(1e-100, 1e100, "a positive number");
pub const WEIGHT: Form = Number(0.0, 1e100, "a number from 0");
/// Stored draws are f32 offsets from the mode, which bounds the scale of the noise.
pub const NOISE_LEVEL: Form = Number(1e-32, 1e32, "a positive number (from 1e-32 to 1e32)");
pub const INDEX: Form = Integer(0, 1 << 32);

/// The keys that a configuration may have.
pub struct Keys(pub Vec<&'static Key>);

impl Keys {
    pub fn is_table(&self, name: &str) -> bool {
        self.0.iter().any(|key| key.name.strip_prefix(name).is_some_and(|rest| rest.starts_with('.')))
    }

    /// The key of this name, or an error that suggests the nearest.
    pub fn find(&self, name: &str) -> Result<&'static Key> {
        if let Some(key) = self.0.iter().find(|key| key.name == name) {
            return Ok(key);
        }
        if self.is_table(name) {
            let inside: Vec<_> =
                self.0.iter().map(|key| key.name).filter(|key| key.starts_with(name)).collect();
            return Err(Error::bad_input(format!("`{name}` is a table, not a single value"))
                .help(format!("set one of its keys: {}", inside.join(", "))));
        }
        // A right name in the wrong table is nearer than any misspelling.
        let leaf = |dotted: &str| dotted.rsplit('.').next().unwrap_or(dotted).to_lowercase();
        let distance = |known: &&str| {
            let whole = strsim::damerau_levenshtein(&name.to_lowercase(), known);
            (whole.min(strsim::damerau_levenshtein(&leaf(name), &leaf(known))), whole)
        };
        let tables = self.0.iter().filter_map(|key| Some(key.name.rsplit_once('.')?.0));
        let nearest =
            self.0.iter().map(|key| key.name).chain(tables).min_by_key(distance).unwrap_or_default();
        Err(Error::bad_input(format!("unknown key `{name}`")).help(format!("did you mean `{nearest}`?")))
    }
}

impl Key {
    pub const fn new(name: &'static str, forms: &'static [Form]) -> Self {
        Self { name, forms, default: None, may_change: false }
    }

    /// With a default, in TOML.
    pub const fn or(self, default: &'static str) -> Self {
        Self { default: Some(default), ..self }
    }

    pub const fn changing(self) -> Self {
        Self { may_change: true, ..self }
    }

    pub fn default_value(&self) -> Option<Value> {
        self.accept(&self.default?.parse().ok()?).map(|(_, value)| value)
    }

    /// The first form that fits, and the value in one spelling: `20` and `20.0` are the same.
    pub fn accept(&self, value: &toml::Value) -> Option<(Form, Value)> {
        let as_number =
            |value: &toml::Value| value.as_float().or(value.as_integer().map(|whole| whole as f64));
        let number = as_number(value);
        let whole = value.as_integer().or(number.filter(|n| n.fract() == 0.0).map(|n| n as i64));
        let text = value.as_str();
        self.forms.iter().find_map(|&form| {
            let accepted = match form {
                Word(word) => text.filter(|&text| text == word).map(Value::from),
                Number(low, high, _) => number.filter(|n| (low..=high).contains(n)).map(Value::from),
                Integer(low, high) => {
                    u64::try_from(whole?).ok().filter(|n| (low..=high).contains(n)).map(Value::from)
                }
                Sizes => {
                    let size = |entry| Some(as_number(entry)?).filter(|size| (1e-30..1e30).contains(size));
                    value.as_array()?.iter().map(size).collect::<Option<Vec<_>>>().map(Value::from)
                }
                Prefixed(starts, _) => {
                    text.filter(|text| starts.iter().any(|start| text.starts_with(start))).map(Value::from)
                }
                Form::Nested(_) => serde_json::to_value(value).ok().filter(|v| v.is_object() || v.is_array()),
                Flag => value.as_bool().map(Value::from),
                File | Text(_) => text.filter(|text| !text.is_empty()).map(Value::from),
            };
            Some((form, accepted?))
        })
    }

    /// What the key accepts, in words.
    pub fn expectation(&self) -> String {
        let words = self.forms.iter().map(|form| match *form {
            Word(word) => format!("\"{word}\""),
            Number(_, _, words) | Text(words) | Prefixed(_, words) | Form::Nested(words) => words.to_owned(),
            Integer(low, high) if high > 1 << 31 => format!("a whole number from {low}"),
            Integer(low, high) => format!("a whole number from {low} to {high}"),
            Sizes => "a list of positive numbers, as in [2.5, 1, 1]".to_owned(),
            Flag => "true or false".to_owned(),
            File => "a file's path in quotes".to_owned(),
        });
        words.collect::<Vec<_>>().join(" or ")
    }
}
