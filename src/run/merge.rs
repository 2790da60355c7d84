//! Merges the chains into one posterior, with its diagnostics.

use ndarray::ArrayD;

use super::{Basis, Control, Event, Pool, Run};
use crate::diagnostics::bias::Maps;
use crate::diagnostics::verdict::{MIN_DRAWS, Tally};
use crate::diagnostics::{Analyser, ChainLayout, Diagnostics};
use crate::error::Result;

/// What the draws say of one pixel.
#[derive(Clone, Copy)]
pub struct Pixel {
    pub lower: f64,
    pub upper: f64,
    pub diagnostics: Diagnostics,
}

impl Pixel {
    pub(super) const UNDEFINED: Self =
        Self { lower: f64::NAN, upper: f64::NAN, diagnostics: Diagnostics::UNDEFINED };
}

/// The pixels' part in the verdict.
pub struct Figures {
    pub pixels: Vec<Pixel>,
    /// Each set of pixels that is held to the limits, with its size. The first has every pixel.
    pub(super) tallies: Vec<(Tally, usize)>,
    /// What the figures rest on, unless that is the whole draws.
    pub basis: Option<Basis>,
}

impl Figures {
    pub fn passing_share(&self) -> f64 {
        self.tallies
            .iter()
            .map(|&(tally, pixels)| 1.0 - tally.failing as f64 / pixels as f64)
            .fold(1.0, f64::min)
    }

    fn pass(&self) -> bool {
        self.tallies.iter().all(|&(tally, pixels)| !tally.fails(pixels))
    }
}

/// The posterior, as far as the chains have seen it.
pub struct Merged {
    pub pool: Pool,
    pub mean: ArrayD<f64>,
    pub sd: ArrayD<f64>,
    pub figures: Figures,
    pub potential: Diagnostics,
}

impl Merged {
    pub(super) fn new(run: &Run, mut pool: Pool, figures: Figures, potential: Diagnostics) -> Self {
        let Maps { mean, sd } = pool.take_maps();
        Self { pool, mean: mean + &run.arrays.centre, sd, figures, potential }
    }

    /// One figure of each pixel, as an image.
    pub fn map(&self, figure: impl Fn(&Pixel) -> f64) -> ArrayD<f64> {
        ArrayD::from_shape_vec(self.mean.shape(), self.figures.pixels.iter().map(figure).collect())
            .expect("one for each pixel")
    }

    /// Whether a check would have passed.
    pub(super) fn has_mixed(&self) -> bool {
        self.pool.may_have_mixed(&self.potential) && self.figures.pass()
    }
}

impl Run {
    /// Has `describe` work on the merge of what the chains have committed, after checking every stored byte.
    pub(crate) fn with_merge<R>(
        &mut self,
        control: &Control,
        describe: impl Fn(&Self, &Merged) -> Result<R>,
    ) -> Result<R> {
        let mut kept = self.last_merge.take();
        self.read_draws(control, |pool| {
            tracing::info!("using {}", pool.describe());
            let potential = pool.potential()?;
            let in_hand = kept.take().filter(|merged| merged.pool.lengths == pool.lengths);
            let figures =
                match in_hand.map(|merged| merged.figures).or_else(|| self.left_figures(&pool, potential)) {
                    Some(figures) => figures,
                    None => pool.figures(self, control, false)?,
                };
            describe(self, &Merged::new(self, pool, figures, potential))
        })
    }
}

impl Pool {
    /// The figures, if the draws pass every test of mixing. It gives up as soon as they cannot, which makes the
    /// checks of an unconverged run cheap.
    pub(super) fn figures_if_mixed(
        &self,
        run: &Run,
        potential: &Diagnostics,
        control: &Control,
    ) -> Result<Option<Figures>> {
        let figures = self.may_have_mixed(potential).then(|| self.figures(run, control, true));
        Ok(figures.transpose()?.filter(Figures::pass))
    }

    pub(super) fn potential(&self) -> Result<Diagnostics> {
        Ok(Analyser::new(&ChainLayout::new(&self.series_counts())).analyse(self.potentials()?.into_iter()))
    }

    fn may_have_mixed(&self, potential: &Diagnostics) -> bool {
        potential.passes() && self.judged().all(|(_, chain)| chain.series >= MIN_DRAWS)
    }

    fn figures(&self, run: &Run, control: &Control, give_up: bool) -> Result<Figures> {
        control.announce(Event::Merging { pixels: self.watched_places().count() });
        let figures =
            self.summaries.figures((self, run, control), &ChainLayout::new(&self.series_counts()), give_up);
        control.announce(Event::Done);
        figures
    }
}
