//! The figures that a verdict rests on.

use crate::diagnostics::Diagnostics;
use crate::diagnostics::verdict::Tally;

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

/// All that the verdict rests on.
pub struct Figures {
    pub pixels: Vec<Pixel>,
    pub potential: Diagnostics,
    /// Of every pixel. In a streamed run it counts R-hat alone.
    pub tally: Tally,
    pub streamed: Option<StreamedFigures>,
}

impl Figures {
    /// Each set of pixels that is held to the limits, with its size.
    pub(super) fn tallies(&self) -> impl Iterator<Item = (Tally, usize)> {
        let traced = self.streamed.iter().map(|streamed| (streamed.tally, streamed.traced.len()));
        traced.chain([(self.tally, self.pixels.len())])
    }

    pub(super) fn passing_share(&self) -> f64 {
        self.tallies().map(|(tally, pixels)| 1.0 - tally.failing as f64 / pixels as f64).fold(1.0, f64::min)
    }

    pub(super) fn pixels_pass(&self) -> bool {
        self.tallies().all(|(tally, pixels)| !tally.fails(pixels))
    }
}

/// What only a streamed run has.
pub struct StreamedFigures {
    /// The places of the traced pixels in the maps, and their count against all limits.
    pub traced: Vec<usize>,
    pub tally: Tally,
    /// For each pixel, the share of its draws up to the threshold and up to the truth, where the run has one.
    pub up_to_threshold: Option<Vec<f32>>,
    pub up_to_truth: Option<Vec<f32>>,
    /// The pixels whose histograms are too coarse for their intervals.
    pub coarse: usize,
}
