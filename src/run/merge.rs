//! Merges the chains into one posterior, with its diagnostics.

use ndarray::ArrayD;

use super::figures::{Figures, Pixel};
use super::{Control, Event, Pool, Run};
use crate::diagnostics::bias::Maps;
use crate::diagnostics::verdict::MIN_DRAWS;
use crate::diagnostics::{Analyser, ChainLayout, Diagnostics};
use crate::error::Result;
use crate::interrupt;

/// The posterior, as far as the chains have seen it.
pub struct Merged {
    pub pool: Pool,
    pub mean: ArrayD<f64>,
    pub sd: ArrayD<f64>,
    pub figures: Figures,
}

impl Merged {
    pub(super) fn new(run: &Run, mut pool: Pool, figures: Figures) -> Self {
        let Maps { mean, sd } = pool.take_maps();
        Self { pool, mean: mean + &run.arrays.centre, sd, figures }
    }

    /// One figure of each pixel, as an image.
    pub fn map(&self, figure: impl Fn(&Pixel) -> f64) -> ArrayD<f64> {
        ArrayD::from_shape_vec(self.mean.shape(), self.figures.pixels.iter().map(figure).collect())
            .expect("one for each pixel")
    }

    pub fn passing_share(&self) -> f64 {
        self.figures.passing_share()
    }

    /// Whether a check would have passed.
    pub(super) fn has_mixed(&self) -> bool {
        self.pool.may_have_mixed(&self.figures.potential) && self.figures.pixels_pass()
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
            let figures = match kept.take().filter(|merged| merged.pool.lengths == pool.lengths) {
                Some(merged) => merged.figures,
                None => pool.figures(self, control, false)?.expect("only a check gives up"),
            };
            describe(self, &Merged::new(self, pool, figures))
        })
    }

    /// As [`Run::with_merge`], with a threshold that the run does not keep.
    pub(crate) fn with_merge_at<R>(
        &mut self,
        threshold: f64,
        control: &Control,
        describe: impl Fn(&Self, &Merged) -> Result<R>,
    ) -> Result<R> {
        let own = self.manifest.plan.questions.threshold.replace(threshold);
        self.last_merge = None;
        let described = interrupt::catch(|| self.with_merge(control, describe));
        self.manifest.plan.questions.threshold = own;
        described
    }
}

impl Pool {
    /// The figures, if the draws pass every test of mixing. It gives up as soon as they cannot, which makes the
    /// checks of an unconverged run cheap.
    pub(super) fn figures_if_mixed(&self, run: &Run, control: &Control) -> Result<Option<Figures>> {
        Ok(self.figures(run, control, true)?.filter(Figures::pixels_pass))
    }

    fn may_have_mixed(&self, potential: &Diagnostics) -> bool {
        potential.passes() && self.judged().all(|(_, chain)| chain.series >= MIN_DRAWS)
    }

    fn figures(&self, run: &Run, control: &Control, give_up: bool) -> Result<Option<Figures>> {
        let layout = ChainLayout::new(&self.series_counts());
        let potential = Analyser::new(&layout).analyse(self.potentials()?.into_iter());
        if give_up && !self.may_have_mixed(&potential) {
            return Ok(None);
        }
        let traced = self.traced.iter().map(|traced| traced.pixels.len()).sum::<usize>();
        control.announce(Event::Merging { pixels: run.centre().len() + traced });
        let figures = if self.is_streamed() {
            self.streamed_figures(run, &layout, potential, control, give_up)
        } else {
            let summarised = self.summarise_series(run, (0, run.centre()), &layout, control, give_up);
            summarised.map(|(pixels, tally)| Some(Figures { pixels, potential, tally, streamed: None }))
        };
        control.announce(Event::Done);
        figures
    }
}
