//! What a program can learn of a problem or a run without sampling or merging it.

use ndarray::ArrayD;

use super::{Control, Run};
use crate::config::Config;
use crate::error::Result;
use crate::formats::Choice;
use crate::problem::OperatorSettings;
use crate::warning::Warning;

impl Config {
    /// The text that a key was given, such as a file's name or `gaussian:1.5`.
    pub fn text(&self, key: &str) -> Option<&str> {
        self.entries.get(key)?.value.as_str()
    }

    /// All the real values in the file or array that a key names, if it names one.
    pub fn array(&self, key: &str) -> Result<Option<ArrayD<f64>>> {
        let request = self.request()?;
        request.keys.find(key)?;
        request.source(key).map(|source| Ok(source.read(&Choice::default())?.values)).transpose()
    }

    /// The shape of the values that a term of [`Config::add_term`] gets. It reads the inputs to find that.
    pub fn term_shape(&self, control: &Control) -> Result<Vec<usize>> {
        control.install(|| {
            let request = self.request()?;
            Ok(OperatorSettings::from_request(&request)?.load(&request)?.1.frame)
        })
    }
}

impl Run {
    /// The doubts that the set-up has of the model. Every [`Summary`](crate::Summary) repeats them.
    pub fn warnings(&self) -> &[Warning] {
        &self.plan().warnings
    }

    /// Each chain's steps after warm-up, at its last checkpoint. The run may be live.
    pub fn saved_steps(&self) -> Result<Vec<u64>> {
        let of_chain = |chain| {
            let saved = self
                .tasks_of(chain)
                .map(|task| Ok(self.task_folder(task).peek()?.map_or(0, |(steps, _)| steps)));
            Ok(self.past_warmup(saved.collect::<Result<Vec<u64>>>()?.into_iter().min().unwrap_or(0)))
        };
        (0..self.settings().run.chains).map(of_chain).collect()
    }
}
