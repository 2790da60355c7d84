//! Settles what the keys leave open: the centre of rotation, and the image's grid.

use super::{CENTRE, Centre, PIXEL_SIZE, SOURCE, Tomography, doubts};
use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::estimate::scan::centre;
use crate::kind::show_number;
use crate::problem::forward::{SHAPE, shape};
use crate::warning::Warning;

/// A pixel may be at most so many times wider or narrower than a detector's shadow at the axis.
const MOST_RATIO: f64 = 1e3;
/// Up to this length of a side, `f32` places a ray within a five-hundredth of a pixel.
const LONGEST_SIDE: usize = 1 << 15;
/// A centre is not taken if its standard error is over so many detectors.
const WORST_CENTRE: f64 = 2.0;

impl Tomography {
    /// `rows` has the centre that each shows. A scan that describes itself is a real one, whose axis is never at the
    /// middle by design.
    pub(super) fn settle_centre(
        &mut self,
        request: &Request<'_>,
        rows: &[Option<centre::Centre>],
        describes_itself: bool,
    ) -> Result<Option<Warning>> {
        let (middle, found) = ((self.detectors as f64 - 1.0) / 2.0, centre::through_rows(rows));
        let is_given = request.is_set(CENTRE);
        self.centre = Centre::Upright(middle);
        if is_given {
            let fits = |given: &Centre| rows.len() > 1 || given.ends()[0] == given.ends()[1];
            self.centre = request.get(CENTRE).filter(fits).ok_or_else(|| {
                request
                    .refuse(CENTRE, format!("operator.centre does not fit a scan of {} row(s)", rows.len()))
                    .help("give one number, or [FIRST, LAST] for the first and the last row of a stack, after any data.crop")
            })?;
        } else if describes_itself || request.has(CENTRE) {
            let found = found.filter(|found| found.error <= WORST_CENTRE).ok_or_else(|| {
                request.refuse(CENTRE, "the scan does not show where its axis of rotation is").help(format!(
                    "set operator.centre to a detector's index (the middle is {middle}); finding it needs views over about \
                     half a turn, or air on both sides of the object, and enough counts"
                ))
            })?;
            let [first, last] = found.ends.map(|end| (100.0 * end).round() / 100.0);
            self.centre = if first == last { Centre::Upright(first) } else { Centre::Tilted([first, last]) };
            self.is_centre_found = true;
            tracing::info!("the axis of rotation is at detector {} ± {:.2}", self.centre, found.error);
        }
        let is_settled = is_given || self.is_centre_found;
        Ok(found.and_then(|found| doubts::off_centre(self.centre.ends(), found, is_settled)))
    }

    /// Without a shape or a pixel size, the image spans what the detector sees at the axis.
    pub(super) fn settle_image(&mut self, request: &Request<'_>) -> Result<()> {
        let (detectors, spacing) =
            (self.detectors as f64, self.detector_spacing / self.without_views().magnification());
        let longer_side = self
            .centre
            .ends()
            .map(|centre| (centre + 0.5).max(detectors - 0.5 - centre))
            .into_iter()
            .fold(0.0, f64::max);
        if longer_side > 2.0 * detectors {
            return Err(request
                .refuse(CENTRE, format!("the centre, {}, is far from the {detectors} detectors", self.centre))
                .help("give it as a detector's index, counted from 0 and after any data.crop"));
        }
        // An axis near the detector's end is there to double the field, over a whole turn.
        let field =
            spacing * if longer_side > 0.75 * detectors { (2.0 * longer_side).ceil() } else { detectors };
        let pixel_size: Option<f64> = request.get(PIXEL_SIZE);
        let side = (field / pixel_size.unwrap_or(spacing)).round() as usize;
        let shape = shape(request)?.unwrap_or(vec![side; 2]);
        let usable = |shape: &[usize; 2]| shape.iter().all(|len| (2..=LONGEST_SIDE).contains(len));
        self.shape = shape[..].try_into().ok().filter(usable).ok_or_else(|| {
            request
                .refuse(SHAPE.name, format!("a slice cannot have the shape {}", show_shape(&shape)))
                .help(format!("give its rows and columns, each from 2 to {LONGEST_SIDE}, as in [256, 256]"))
        })?;
        self.pixel_size = pixel_size.unwrap_or(field / self.shape[0].max(self.shape[1]) as f64);
        let ratio = self.pixel_size / spacing;
        if !(MOST_RATIO.recip()..=MOST_RATIO).contains(&ratio) {
            return Err(request
                .refuse(PIXEL_SIZE, format!("a pixel is {} detectors wide", show_number(ratio)))
                .help("give operator.pixel_size and operator.detector_spacing in one unit"));
        }
        let reach = self.without_views().reach();
        if self.source_to_axis.is_some_and(|distance| distance <= reach) {
            return Err(request
                .refuse(
                    SOURCE,
                    format!(
                        "the source passes through the image, whose corners are {} from the axis",
                        show_number(reach)
                    ),
                )
                .help(
                    "give all lengths in one unit, or make operator.shape or operator.pixel_size smaller",
                ));
        }
        Ok(())
    }
}
