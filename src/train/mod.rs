//! Learns the weights of the learned prior from clean images, and tries them on some that it holds out.

mod divergence;
mod images;
mod trial;

use std::fmt;
use std::path::PathBuf;

use ndarray::Array2;
use serde::Serialize;

use crate::config::{Input, Source};
use crate::error::{Error, Result};
use crate::model::learned::Weights;
use crate::run::{Control, Event};

/// Clean images from which to learn a prior.
///
/// ```no_run
/// use ipula::{Config, Control, Input, Training};
///
/// let mut training = Training::default();
/// for number in 0..20 {
///     training.add_file(format!("clean/{number}.tif"));
/// }
/// let trained = training.learn(&Control::default())?;
/// let mut config = Config::example("brain")?;
/// config.set_input("prior.weights", Input::real(trained.weights.view().into_dyn()))?;
/// # Ok::<(), ipula::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Training {
    images: Vec<Clean>,
    rounds: u32,
}

#[derive(Clone, Debug)]
enum Clean {
    File(PathBuf),
    Memory(Input),
}

/// The outcome of a [`Training`]. It displays as a short report.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Trained {
    /// What `prior.weights` takes.
    #[serde(skip)]
    pub weights: Array2<f64>,
    /// The images that it learned from. Each slice or frame of a stack counts as one.
    pub images: usize,
    /// The images that it held out.
    pub held_out: usize,
    /// The patches of those on which the gains were measured. If none had any contrast, the gains are NaN.
    pub patches: usize,
    /// The gain in dB of the posterior mean over that with total variation, on held-out images that were blurred and
    /// made noisy.
    pub gain_over_tv: f64,
    /// The same over that with the built-in weights.
    pub gain_over_built_in: f64,
}

impl Default for Training {
    fn default() -> Self {
        Self { images: Vec::new(), rounds: Self::ROUNDS }
    }
}

impl Training {
    /// The rounds of learning, unless [`Training::rounds`] sets them.
    pub const ROUNDS: u32 = 2000;

    /// Adds an image or a stack of images, in any format that is read, or a folder of such files.
    pub fn add_file(&mut self, path: impl Into<PathBuf>) -> &mut Self {
        self.images.push(Clean::File(path.into()));
        self
    }

    /// Adds an image or a stack of images from memory.
    pub fn add_input(&mut self, input: Input) -> &mut Self {
        self.images.push(Clean::Memory(input));
        self
    }

    /// Sets the rounds of learning. The time is in proportion to them.
    pub fn rounds(&mut self, rounds: u32) -> &mut Self {
        self.rounds = rounds;
        self
    }

    /// Learns the weights. The same images in the same order give the same weights, on any threads.
    pub fn learn(&self, control: &Control) -> Result<Trained> {
        if self.rounds < divergence::FEWEST_ROUNDS {
            return Err(Error::bad_input(format!("{} rounds are too few to learn anything", self.rounds))
                .help(format!("give {} or more", divergence::FEWEST_ROUNDS)));
        }
        control.install(|| {
            control.announce(Event::Preparing { stage: "reading the images" });
            let sources = self.images.iter().flat_map(|image| match image {
                Clean::File(path) => images::files(path).into_iter().map(Source::File).collect(),
                Clean::Memory(input) => vec![Source::Memory(input)],
            });
            let [lessons, held_out] = images::read(&sources.collect::<Vec<_>>())?;
            tracing::info!("learning from {} images, and holding out {}", lessons.images, held_out.images);

            control.announce(Event::Preparing { stage: "learning the weights" });
            let weights = divergence::learn(&lessons.tiles, self.rounds).table();
            let sound = Weights::from_table(weights.view()).map_err(|cause| {
                Error::bad_input(format!("the weights that these images give cannot be used: {cause}"))
                    .help("give more images, and more varied ones")
            })?;

            control.announce(Event::Preparing { stage: "trying the weights" });
            tracing::info!("trying the weights on the images that were held out");
            let (patches, [gain_over_tv, gain_over_built_in]) = trial::gains(&sound, &held_out.tiles);
            control.announce(Event::Done);
            Ok(Trained {
                weights,
                images: lessons.images,
                held_out: held_out.images,
                patches,
                gain_over_tv,
                gain_over_built_in,
            })
        })
    }
}

impl fmt::Display for Trained {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "Learned from {} images, with {} more held out.", self.images, self.held_out)?;
        let patches = match self.patches {
            0 => {
                return write!(
                    out,
                    "Those have too little contrast to try the weights on, so no gain is known."
                );
            }
            1 => "one patch".to_owned(),
            count => format!("{count} patches"),
        };
        writeln!(out, "On {patches} of those, blurred and made noisy, the posterior mean gains")?;
        writeln!(out, "  {:+.2} dB over total variation", self.gain_over_tv)?;
        write!(out, "  {:+.2} dB over the built-in weights", self.gain_over_built_in)?;
        if self.gain_over_built_in <= 0.0 {
            write!(out, ", so those serve these images at least as well")?;
        }
        Ok(())
    }
}
