//! The table `report`: regions, contrasts and thresholds. They shape no draw, so they may change at any time.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::config::{
    Form::{self, *},
    Key, Request, Source,
};
use crate::error::{Error, Result, show_shape};
use crate::formats::{Choice, Origin, Reference};
use crate::problem::MapAxes;
use crate::warning::Warning;

const THRESHOLD: Form = Number(-1e100, 1e100, "a number");
pub const KEYS: &[Key] = &[
    Key::new("report.threshold", &[Word("none"), THRESHOLD]).changing(),
    Key::new("report.regions", &[Nested("named boxes, as in {lesion = \"10:20,30:40\"}")]).changing(),
    Key::new("report.labels", &[Word("none"), File]).changing(),
    Key::new("report.label_names", &[Nested("names for labels, as in {1 = \"cortex\"}")]).changing(),
    Key::new("report.contrasts", &[Nested("pairs of names, as in [[\"lesion\", \"cortex\"]]")]).changing(),
    Key::new("report.contrast_threshold", &[THRESHOLD]).changing(),
];

const MAX_REGIONS: usize = 1000;
const MAX_NAME_CHARS: usize = 200;
/// Unless contrasts are listed, up to so many regions are compared in all pairs, and more each with the first.
const ALL_PAIRS_UP_TO: usize = 6;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Questions {
    pub threshold: Option<f64>,
    pub contrast_threshold: f64,
    /// A range for each axis of space, by name.
    boxes: BTreeMap<String, Vec<Range<usize>>>,
    labels: Option<LabelImage>,
    /// A list, because a flattened manifest cannot read numbers back as the keys of a map.
    label_names: Vec<(i64, String)>,
    contrasts: Vec<[String; 2]>,
}

/// The run's own copy of a label image.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct LabelImage {
    file: String,
    /// Such as `0*130 2*5`: each label in row-major order, and how often it repeats. As text, it takes one line
    /// of the manifest.
    runs: String,
}

pub struct Region {
    pub name: String,
    /// Points of space, numbered in row-major order.
    pub runs: Vec<Range<usize>>,
}

impl Plan {
    /// The plan with the questions that the request gives. Those that it leaves out stay as they are.
    pub(super) fn asking(mut self, request: &Request<'_>) -> Result<Self> {
        // Questions are no part of the model, so runs that differ in them alone are the same run.
        self.given.retain(|key, _| !key.starts_with("report."));
        self.input_hashes.retain(|key, _| !key.starts_with("report."));
        let space = MapAxes::new(&self.origin).space_shape();
        for warning in self.questions.update(request, &self.origin, &space)? {
            tracing::warn!("{}", warning.message);
            self.warnings.extend(Some(warning).filter(|warning| !self.warnings.contains(warning)));
        }
        self.questions.check(request, &space)?;
        Ok(self)
    }
}

impl Questions {
    /// Returns any doubts about the label image.
    fn update(&mut self, request: &Request<'_>, origin: &Origin, space: &[usize]) -> Result<Vec<Warning>> {
        let mut warnings = Vec::new();
        if let Some(threshold) = request.value("report.threshold") {
            self.threshold = threshold.as_f64();
        }
        self.contrast_threshold = request.get("report.contrast_threshold").unwrap_or(self.contrast_threshold);
        if let Some(boxes) = nested::<BTreeMap<String, String>>(request, "report.regions")? {
            let parse = |(name, text): (String, String)| {
                let ranges =
                    parse_box(&name, &text, space).map_err(|e| e.at(request.place("report.regions")))?;
                Ok((name, ranges))
            };
            self.boxes = boxes.into_iter().map(parse).collect::<Result<_>>()?;
        }
        if let Some(file) = request.get::<String>("report.labels") {
            let has_copy = self.labels.as_ref().is_some_and(|labels| labels.file == file);
            match request.source("report.labels") {
                None => self.labels = None,
                Some(source) if has_copy && source.is_gone() => {}
                Some(source) => {
                    let runs = read_labels(&source, origin, space, &mut warnings)
                        .map_err(|e| e.at(request.place("report.labels")))?;
                    self.labels = Some(LabelImage { file, runs });
                }
            }
        }
        if let Some(names) = nested::<BTreeMap<_, _>>(request, "report.label_names")? {
            self.label_names = names.into_iter().collect();
        }
        if let Some(contrasts) = nested(request, "report.contrasts")? {
            self.contrasts = contrasts;
        }
        Ok(warnings)
    }

    fn check(&self, request: &Request<'_>, space: &[usize]) -> Result<()> {
        let names: Vec<String> = self.regions(space).into_iter().map(|region| region.name).collect();
        let refuse = |key: &str, cause: String, remedy: &str| Err(request.refuse(key, cause).help(remedy));
        if names.len() > MAX_REGIONS {
            let cause = format!("there are {} regions, and the most is {MAX_REGIONS}", names.len());
            let key = if self.labels.is_some() { "report.labels" } else { "report.regions" };
            return refuse(
                key,
                cause,
                "give a label image, not one of intensities, or ask in several reports",
            );
        }
        for (place, name) in names.iter().enumerate() {
            let key = if place < self.boxes.len() { "report.regions" } else { "report.label_names" };
            if name.trim().is_empty() || name.chars().count() > MAX_NAME_CHARS {
                let remedy = format!("give it from 1 to {MAX_NAME_CHARS} characters");
                return refuse(key, "a region's name is empty or too long".to_owned(), &remedy);
            }
            if names[..place].contains(name) {
                return refuse(key, format!("two regions are named {name:?}"), "rename one of them");
            }
        }
        match self.contrasts.iter().flatten().find(|name| !names.contains(name)) {
            Some(name) => refuse(
                "report.contrasts",
                format!("a contrast names {name:?}, which is no region"),
                &format!("choose among {:?}, or set report.contrasts=[]", &names[..names.len().min(20)]),
            ),
            None => Ok(()),
        }
    }

    /// Without all that does not say where a region lies.
    pub(super) fn regions_alone(&self) -> Self {
        let labels = self.labels.clone().map(|labels| LabelImage { file: String::new(), ..labels });
        Self { boxes: self.boxes.clone(), labels, ..Self::default() }
    }

    /// The boxes in the order of their names, then the labels in the order of their numbers.
    pub fn regions(&self, space: &[usize]) -> Vec<Region> {
        let mut labelled: BTreeMap<i64, Vec<Range<usize>>> = BTreeMap::new();
        let mut end = 0;
        let runs = self.labels.iter().flat_map(|labels| labels.runs.split(' '));
        for (label, length) in runs.filter_map(|run| run.split_once('*')) {
            let start = end;
            end += length.parse().unwrap_or(0);
            if let Some(label) = label.parse().ok().filter(|&label| label != 0) {
                labelled.entry(label).or_default().push(start..end);
            }
        }
        let boxes = self
            .boxes
            .iter()
            .map(|(name, ranges)| Region { name: name.clone(), runs: box_runs(ranges, space) });
        let names: BTreeMap<i64, String> = self.label_names.iter().cloned().collect();
        let name = |label| names.get(&label).cloned().unwrap_or_else(|| format!("label {label}"));
        boxes.chain(labelled.into_iter().map(|(label, runs)| Region { name: name(label), runs })).collect()
    }

    /// Pairs of places in `regions`. A contrast is the first's mean less the second's.
    pub fn contrasts(&self, regions: &[Region]) -> Vec<(usize, usize)> {
        if self.contrasts.is_empty() {
            let references = if regions.len() <= ALL_PAIRS_UP_TO { regions.len() } else { 1 };
            return (0..references).flat_map(|b| (b + 1..regions.len()).map(move |a| (a, b))).collect();
        }
        let place = |name: &String| regions.iter().position(|region| &region.name == name);
        self.contrasts.iter().filter_map(|[a, b]| Some((place(a)?, place(b)?))).collect()
    }
}

/// The value of a key that holds a table or a list, if it is given.
fn nested<T: DeserializeOwned>(request: &Request<'_>, key: &str) -> Result<Option<T>> {
    let Some(value) = request.value(key) else { return Ok(None) };
    let expected = request.keys.find(key)?.expectation();
    let refuse = || request.refuse(key, format!("{key} cannot be {value}")).help(format!("give {expected}"));
    request.get(key).map(Some).ok_or_else(refuse)
}

fn parse_box(name: &str, text: &str, space: &[usize]) -> Result<Vec<Range<usize>>> {
    let whole = space.iter().map(|len| format!("0:{len}")).collect::<Vec<_>>().join(",");
    let refuse = |cause: String| {
        Error::bad_input(format!("region {name:?} {cause}"))
            .help(format!("give start:end for each axis, with the end excluded, within \"{whole}\""))
    };
    let parts: Vec<&str> = text.split(',').map(str::trim).collect();
    if parts.len() != space.len() {
        return Err(refuse(format!("needs {} ranges, not {}", space.len(), parts.len())));
    }
    let range = |(part, &len): (&str, &usize)| {
        let bound = |text: &str, default| if text.is_empty() { Some(default) } else { text.parse().ok() };
        let range = part.split_once(':').and_then(|(a, b)| Some(bound(a.trim(), 0)?..bound(b.trim(), len)?));
        let range = range.ok_or_else(|| refuse(format!("has {part:?}, which is not a range")))?;
        if range.is_empty() || range.end > len {
            return Err(refuse(format!("has {part}, which is empty or outside 0:{len}")));
        }
        Ok(range)
    };
    parts.into_iter().zip(space).map(range).collect()
}

fn box_runs(ranges: &[Range<usize>], space: &[usize]) -> Vec<Range<usize>> {
    let (Some((last, outer)), Some(width)) = (ranges.split_last(), space.last()) else { return Vec::new() };
    let rows = outer.iter().zip(space).fold(vec![0], |rows, (range, len)| {
        rows.iter().flat_map(|row| range.clone().map(move |at| row * len + at)).collect()
    });
    rows.into_iter().map(|row| row * width + last.start..row * width + last.end).collect()
}

fn read_labels(
    source: &Source<'_>,
    origin: &Origin,
    space: &[usize],
    warnings: &mut Vec<Warning>,
) -> Result<String> {
    const KEY: &str = "report.labels";
    let (image, reference) = (source.read(&Choice::default())?, Reference::from(origin));
    let (values, how, doubts) = match reference.picture(&image, KEY) {
        Some(paired) => (paired.values, paired.how, paired.warnings),
        None => (image.values.clone(), "index by index", reference.doubts_by_index(&image, KEY)),
    };
    tracing::info!("{KEY}: {}, paired with the measurement {how}", image.summary());
    warnings.extend(doubts);
    let refuse = |cause: String, remedy: &str| Err(Error::bad_input(cause).at(source).help(remedy));
    let long = |shape: &[usize]| shape.iter().copied().filter(|&len| len != 1).collect::<Vec<_>>();
    if long(values.shape()) != long(space) {
        let (this, that) = (show_shape(values.shape()), show_shape(space));
        let cause = format!("the label image ({this}) and the image ({that}) differ in shape");
        return refuse(cause, "give one channel of whole numbers, on the grid of the result maps");
    }
    if let Some(value) = values.iter().find(|value| value.fract() != 0.0 || value.abs() > 1e15) {
        let remedy = "number the regions from 1, with 0 for none, and resample labels by nearest neighbour";
        return refuse(format!("the label image holds {value}, which is no label"), remedy);
    }
    let labels: Vec<i64> = values.iter().map(|&value| value as i64).collect();
    if labels.iter().all(|&label| label == 0) {
        return refuse("the label image is 0 everywhere".to_owned(), "number the regions from 1");
    }
    let runs = labels.chunk_by(|a, b| a == b).map(|run| format!("{}*{}", run[0], run.len()));
    Ok(runs.collect::<Vec<_>>().join(" "))
}
