//! Settles what the keys leave open: the noise of raw counts, the centre of rotation, and the image's grid.

use ndarray::{Array3, Axis};

use super::{CENTRE, Counts, FLATS, PIXEL_SIZE, SOURCE, Tomography, centre, counts, doubts, representative};
use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::kind::show_number;
use crate::problem::Inputs;
use crate::problem::forward::{SHAPE, shape};

/// A pixel may be at most so many times wider or narrower than a detector's shadow at the axis.
const MOST_RATIO: f64 = 1e3;
/// Up to this length of a side, `f32` places a ray within a five-hundredth of a pixel.
const LONGEST_SIDE: usize = 1 << 15;
/// A centre is not taken if its standard error is over so many detectors.
const WORST_CENTRE: f64 = 2.0;

impl Tomography {
    /// The line integrals of raw counts, and their sds unless the user gives the noise.
    pub(super) fn convert(
        &mut self,
        request: &Request<'_>,
        counts: &Array3<f64>,
        flats: &Array3<f64>,
        darks: Option<&Array3<f64>>,
    ) -> Result<(Array3<f64>, Option<Array3<f64>>)> {
        let kind: String = request.require("noise.kind")?;
        if kind != "gaussian" && kind != "laplace" {
            return Err(request
                .refuse(
                    "noise.kind",
                    format!("counts with flats become line integrals, whose noise is not \"{kind}\""),
                )
                .help("remove noise.kind: each ray gets the variance that its counts imply"));
        }
        let found = counts::line_integrals(counts.view(), flats.view(), darks.map(|darks| darks.view()))
            .ok_or_else(|| {
                request
                    .refuse(FLATS, "the flats are no brighter than the darks")
                    .help("check that data.flats and data.darks are not swapped")
            })?;
        let counts::LineIntegrals { values, sd, is_calibrated, dead_detectors, opaque_rays } = found;
        if dead_detectors + opaque_rays > 0 {
            tracing::info!("{dead_detectors} dead detectors and {opaque_rays} opaque rays are left out");
        }
        if request.is_set("noise.sigma") || request.has("noise.variance") {
            return Ok((values, None));
        }
        self.counts = Some(if is_calibrated { Counts::WithGain } else { Counts::WithoutGain });
        Ok((values, Some(sd)))
    }

    /// A scan that describes itself is a real one, whose axis is never at the middle by design.
    pub(super) fn settle_centre(
        &mut self,
        request: &Request<'_>,
        inputs: &mut Inputs,
        describes_itself: bool,
    ) -> Result<()> {
        self.centre = request.get(CENTRE).unwrap_or((self.detectors as f64 - 1.0) / 2.0);
        if request.is_set(CENTRE) {
            return Ok(());
        }
        let observed = self.stack(&inputs.data.observed);
        let found = centre::find(
            &self.geometry(&inputs.data),
            observed.index_axis(Axis(0), representative(observed)),
        );
        if !describes_itself && !request.has(CENTRE) {
            inputs.warnings.extend(found.and_then(|found| doubts::off_centre(self.centre, found)));
            return Ok(());
        }
        let found = found.filter(|found| found.error <= WORST_CENTRE).ok_or_else(|| {
            request.refuse(CENTRE, "the scan does not show where its axis of rotation is").help(format!(
                "set operator.centre to a detector's index (the middle is {}); finding it needs views over about half a \
                 turn, or air on both sides of the object",
                self.centre
            ))
        })?;
        tracing::info!("the axis of rotation is at detector {:.2} ± {:.2}", found.detector, found.error);
        (self.centre, self.is_centre_found) = ((100.0 * found.detector).round() / 100.0, true);
        Ok(())
    }

    /// Without a shape or a pixel size, the image spans what the detector sees at the axis.
    pub(super) fn settle_image(&mut self, request: &Request<'_>) -> Result<()> {
        let (detectors, spacing) =
            (self.detectors as f64, self.detector_spacing / self.without_views().magnification());
        let longer_side = (self.centre + 0.5).max(detectors - 0.5 - self.centre);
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
