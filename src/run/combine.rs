//! Makes one run of the chains of several that were made apart.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::Value;

use super::{Control, Manifest, Run, thinning};
use crate::diagnostics::Moments;
use crate::diagnostics::blocks::variance;
use crate::error::{Error, Result};
use crate::numeric::Stream;
use crate::plan::Plan;
use crate::store::{ChainFolder, Check, Kept, Lock, Refit, RunFolder, Scrutiny, durable};

/// Of the table `run`, only these say what a chain stores.
const SHAPING_RUN_KEYS: [&str; 3] = ["run.warmup", "run.thin", "run.summary"];

impl Run {
    /// Copies every chain of `first` and `others`, in that order, into a new run with the settings of `first`.
    pub(crate) fn combine(first: &Self, others: &[Self], out: &Path, control: &Control) -> Result<Self> {
        others.iter().try_for_each(|other| check_alike(first, other))?;
        let sources = || std::iter::once(first).chain(others);
        let chains: Vec<(&Self, u32)> =
            sources().flat_map(|run| (0..run.settings().run.chains).map(move |chain| (run, chain))).collect();
        let streams = distinct_streams(&chains)?;
        check_sampled(sources())?;

        let mut plan = first.plan().clone();
        plan.settings.run.chains = streams.len() as u32;
        // The runs have one sampler, so the bias of any is the bias of all.
        let mut audits = sources().filter_map(|run| run.last_audit().ok().flatten());
        if let Some(measured) = audits.find(|audit| audit.biased).and_then(|audit| audit.warning()) {
            plan.warnings.retain(|warning| warning.code != measured.code);
            plan.warnings.push(measured);
        }
        others.iter().for_each(|run| plan.keep_no_more_than(run.plan()));

        let folder = RunFolder { path: out.to_owned() };
        check_unused(&folder)?;
        let turn = folder.lock()?;
        check_unused(&folder)?;
        let manifest = Manifest { streams, ..Manifest::new(plan, &first.arrays, &folder)? };
        let pooled = Self { folder, manifest, arrays: first.arrays.clone(), last_merge: None };
        pooled.folder.write_with_chains(&pooled.manifest, |gathered| {
            for (number, &(run, chain)) in (0..).zip(&chains) {
                for (task, own) in run.tasks_of(chain).zip(pooled.tasks_of(number)) {
                    control.check_not_stopped()?;
                    let to = pooled.task_folder_in(gathered, own);
                    run.copy_task(task, &to, first, pooled.plan(), &turn)?;
                }
            }
            Ok(())
        })?;
        // The pooled run's round in hand is that of its longest source.
        let round_end = |run: &Self| -> Result<u64> {
            let lengths = run.status()?.into_iter().map(|task| task.checkpoint_steps);
            Ok(run.next_check(lengths.max().unwrap_or(0)))
        };
        let next_steps =
            sources().map(round_end).try_fold(0, |latest, end| end.map(|end| end.max(latest)))?;
        pooled.folder.note_check(Check { next_steps, ..Check::default() })?;
        Ok(pooled)
    }

    /// Copies a task into the run that is being made of `plan`, whose centre is that of `like`.
    fn copy_task(&self, task: u32, to: &ChainFolder, like: &Self, plan: &Plan, lock: &Lock) -> Result<()> {
        let (from, part) = (self.task_folder(task), &plan.parts()[self.chain_and_part(task).1 as usize]);
        let shift: Option<Vec<f64>> = (self.centre() != like.centre())
            .then(|| part.places_from(0).map(|place| self.centre()[place] - like.centre()[place]).collect());
        let doublings = |plan, steps| {
            [Kept::Whole, Kept::Traced].map(|kept| thinning(plan, kept).doublings(self.past_warmup(steps)))
        };
        loop {
            let found = from.load(Scrutiny::Checksums)?;
            found
                .damage
                .iter()
                .for_each(|damage| tracing::warn!("{damage}; the previous checkpoint is merged"));
            let Some(saved) = found.saved else { return Ok(()) };
            let (steps, shift) = (saved.checkpoint.steps, shift.as_deref());
            let refit =
                Refit { lowest_levels: doublings(plan, steps), recorded: self.past_warmup(steps), shift };
            if let Some(shift) = shift.filter(|_| plan.streaming.is_some()) {
                check_shift(&saved.moments(0..shift.len())?, shift, refit.recorded, &from)?;
            }
            let copied = from.copy(&saved, to, &refit, lock);
            // A live chain may have thinned away what was being copied.
            let is_unthinned = |(now, _)| doublings(self.plan(), now) <= doublings(self.plan(), steps);
            if copied.is_ok() || from.peek()?.is_none_or(is_unthinned) {
                return copied;
            }
            durable::remove_folder_if_present(&to.path)?;
        }
    }

    /// All that must agree between runs, by dotted key. A file counts by its values, not by its name.
    fn shaping(&self) -> BTreeMap<String, String> {
        let tables = serde_json::to_value(self.settings()).expect("settings are plain data");
        let mut keys = BTreeMap::new();
        for (table, entries) in tables.as_object().into_iter().flatten() {
            let entries = entries.as_object().into_iter().flatten();
            keys.extend(entries.map(|(name, value)| (format!("{table}.{name}"), Value::to_string(value))));
        }
        let files = self.plan().input_hashes.iter();
        keys.extend(files.map(|(key, hash)| (key.clone(), format!("a file with SHA-256 {hash:.16}"))));
        keys.insert("the image's shape".to_owned(), format!("{:?}", self.arrays.centre.shape()));
        keys.extend(self.plan().traced_in_words());
        keys.retain(|key, _| {
            key != "data.truth" && (!key.starts_with("run.") || SHAPING_RUN_KEYS.contains(&key.as_str()))
        });
        keys
    }
}

fn check_alike(first: &Run, other: &Run) -> Result<()> {
    let (ours, theirs) = (first.shaping(), other.shaping());
    let keys = ours.keys().chain(theirs.keys().filter(|key| !ours.contains_key(*key)));
    let show = |value: Option<&String>| value.map_or("not set", String::as_str).to_owned();
    let (here, there) = (first.folder.path.display(), other.folder.path.display());
    let differences: Vec<String> = keys
        .filter(|key| ours.get(*key) != theirs.get(*key))
        .map(|key| {
            format!("{key} is {} in {here}, but {} in {there}", show(ours.get(key)), show(theirs.get(key)))
        })
        .collect();
    if differences.is_empty() {
        return Ok(());
    }
    Err(Error::bad_input(format!("these runs differ in their model or sampler: {}", differences.join("; ")))
        .at(there)
        .help("merge only runs that differ in run.seed, run.chains and length; where a value was \"auto\", give \
               every run the same number; set all of them up with one release of ipula"))
}

fn distinct_streams(chains: &[(&Run, u32)]) -> Result<Vec<Stream>> {
    let mut users = BTreeMap::new();
    let check = |&(run, chain): &(&Run, u32)| {
        let (stream, name) =
            (run.manifest.stream(chain), format!("chain {chain} of {}", run.folder.path.display()));
        match users.insert((stream.seed, stream.chain), name.clone()) {
            None => Ok(stream),
            Some(earlier) => Err(Error::bad_input(format!(
                "{earlier} and {name} have the same random stream (seed {}, stream {}), and so the same draws",
                stream.seed, stream.chain
            ))
            .at(run.folder.path.display())
            .help("give each run its own run.seed, and name each run once")),
        }
    };
    chains.iter().map(check).collect()
}

fn check_sampled<'a>(runs: impl Iterator<Item = &'a Run>) -> Result<()> {
    if runs.map(Run::saved_steps).collect::<Result<Vec<_>>>()?.concat().iter().any(|&steps| steps > 0) {
        return Ok(());
    }
    Err(Error::bad_input("no chain of these runs has saved a step past its warm-up")
        .at("DIR")
        .help("sample them first, with `ipula sample`"))
}

/// A histogram cannot be moved to another centre, so the two must be all but the same.
fn check_shift(moments: &Moments, shift: &[f64], steps: u64, from: &ChainFolder) -> Result<()> {
    const LARGEST_IN_SDS: f64 = 0.02;
    let variances = moments.sums.iter().zip(&moments.squares).map(|(&a, &b)| variance([a, b], steps as f64));
    if variances.zip(shift).any(|(variance, shift)| (shift / LARGEST_IN_SDS).powi(2) > variance) {
        return Err(Error::bad_input("these streamed runs were set up with different rounding")
            .at(from.path.display())
            .help("set up streamed runs that are to be merged with one ipula on one kind of CPU; they may be sampled on any"));
    }
    Ok(())
}

fn check_unused(folder: &RunFolder) -> Result<()> {
    if folder.holds_run() && !folder.lacks_gathered_chains() {
        return Err(Error::bad_input("the folder already holds a run").at(folder.path.display()).help(
            "give --out a new or empty folder; if that run is this merge, `ipula report` writes its results",
        ));
    }
    folder.check_free()
}
