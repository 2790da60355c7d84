//! Holds a new request against an existing run. Only what does not shape the draws may differ.

use serde_json::Value;

use super::Plan;
use crate::config::{Key, Request};
use crate::error::Result;

impl Plan {
    /// The plan under a full description of the run, in which a key that is left out has its default.
    pub fn restated(&self, request: &Request<'_>) -> Result<Self> {
        let given = request.given();
        // A key that neither gave is not compared, so a run outlives a change of its default.
        self.with(request, |key| {
            given.contains_key(key.name) || (self.given.contains_key(key.name) && !key.may_change)
        })
    }

    /// The plan with a few settings changed.
    pub fn amended(&self, request: &Request<'_>) -> Result<Self> {
        let given = request.given();
        self.with(request, |key| given.contains_key(key.name))
    }

    fn with(&self, request: &Request<'_>, applies: impl Fn(&Key) -> bool) -> Result<Self> {
        let mut tables = serde_json::to_value(&self.settings).expect("settings are plain data");
        for key in request.keys.0.iter().filter(|key| applies(key)) {
            let new = request.value(key.name);
            if let Some((table, name)) = key.name.split_once('.').filter(|_| key.may_change) {
                tables[table][name] = new.unwrap_or_default();
            } else {
                let resolved = tables.pointer(&format!("/{}", key.name.replace('.', "/")));
                self.check_unchanged(request, key, new, resolved)?;
            }
        }
        let mut plan = self.clone();
        plan.settings = serde_json::from_value(tables).expect("each value was checked against its key");
        let (before, after) = (self.settings.run.chains, plan.settings.run.chains);
        if after < before {
            return Err(request
                .refuse("run.chains", format!("run.chains is {after}, but this run has {before}"))
                .help("chains can be added, but not removed; for fewer, give another --out folder"));
        }
        plan.asking(request)
    }

    fn check_unchanged(
        &self,
        request: &Request<'_>,
        key: &Key,
        new: Option<Value>,
        resolved: Option<&Value>,
    ) -> Result<()> {
        let old = self.given.get(key.name).cloned().or_else(|| key.default_value());
        let old_hash = self.input_hashes.get(key.name);
        if old_hash.is_some() && new == old && request.source(key.name).is_some_and(|source| source.is_gone())
        {
            tracing::info!("the file of {} is gone: using the run's own copy", key.name);
            return Ok(());
        }
        let new_hash = self.settings.operator.hash_input(request, key.name)?;
        let same = match (old_hash, &new_hash) {
            (None, None) => new == old || (new.is_some() && new.as_ref() == resolved),
            (old, new) => old == new.as_ref(),
        };
        if same {
            return Ok(());
        }
        let show = |value: Option<&Value>, hash: Option<&String>| match (value, hash) {
            (Some(name), Some(hash)) => format!("{name} (SHA-256 {hash:.12})"),
            (Some(value), None) => value.to_string(),
            (None, _) => "not set".to_owned(),
        };
        let was = show(self.given.get(key.name).or(resolved), old_hash);
        let is = show(new.as_ref(), new_hash.as_ref());
        Err(request
            .refuse(key.name, format!("{} is {is}, but the run in this folder has {was}", key.name))
            .help("to continue that run, put the value back; for a new run, give another --out folder"))
    }
}
