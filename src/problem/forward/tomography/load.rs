//! From a scan's frames to the sinogram that the run keeps, with its axis found and its flaws repaired.

use ndarray::{Array1, Array3, ArrayD, ArrayView2, Axis};

use super::repair::{self, Search};
use super::scan::Scan;
use super::{ANGLES, Counts, LEFT_OF_RINGS, SOURCE, Tomography, doubts, filled_slices, raw};
use crate::config::Request;
use crate::error::Result;
use crate::estimate::scan::centre;
use crate::formats::{Image, Origin};
use crate::problem::layout::{reshaped, squeezed};
use crate::problem::noise::transmission::SHORTFALLS;
use crate::problem::{Inputs, Layout, Measurement};
use crate::warning::Warning;

impl Tomography {
    pub(super) fn load(&mut self, request: &Request<'_>, observed: Image) -> Result<Inputs> {
        let mut scan = Scan::new(request, observed)?;
        let (count, slices, detectors) = scan.views.dim();
        if slices > 1 && self.source_to_axis.is_some() {
            return Err(request
                .refuse(
                    SOURCE,
                    format!("a point source and {slices} rows make a cone beam, whose slices are not apart"),
                )
                .help("choose the central row with data.slice, or give the geometry as operator.matrix"));
        }
        let is_noise_given = request.is_set("noise.sigma") || request.has("noise.variance");
        let raw = raw::convert(request, &mut scan, is_noise_given)?;
        let (has_flats, Scan { views, angles, describes_itself, selection, notes, warnings, .. }) =
            (raw.is_some(), scan);
        let kind = |is_calibrated| if is_calibrated { Counts::WithGain } else { Counts::WithoutGain };
        self.counts = raw.as_ref().filter(|_| !is_noise_given).map(|raw| kind(raw.is_calibrated));
        let (values, levels, shortfalls) = raw
            .map_or((views, None, None), |raw| (raw.values, self.counts.and(Some(raw.sd)), raw.shortfalls));
        let inputs = Inputs::of_unknown(request, values.into_dyn(), &[detectors; 2])?;
        let mut inputs = inputs.masked_with(request, false, |key| selection.companion(request, key))?;
        (self.notes, inputs.warnings) = (notes, [inputs.warnings, warnings].concat());
        let by_slice = |values: &ArrayD<f64>| {
            let as_read = values.to_shape([count, slices, detectors]).expect("the same number of values");
            reshaped(
                as_read.permuted_axes([1, 0, 2]).view().into_dyn(),
                &squeezed(&[slices, count, detectors]),
            )
        };
        inputs.data.sigma = inputs.data.sigma.or(levels.map(Array3::into_dyn)).as_ref().map(by_slice);
        inputs.data.observed = by_slice(&inputs.data.observed);
        inputs
            .data
            .of_operator
            .extend(shortfalls.map(|values| (SHORTFALLS.to_owned(), by_slice(&values.into_dyn()))));
        let mut inputs = inputs.keeping(ANGLES, Array1::from(angles).into_dyn());
        (self.views, self.detectors) = (count, detectors);
        let is_blank = |slice: ArrayView2<'_, f64>| slice.iter().all(|value| value.is_nan());
        if let Some(row) = self.stack(&inputs.data.observed).outer_iter().position(is_blank) {
            return Err(request
                .refuse(
                    "data.observed",
                    format!("no ray of row {row} is measured: all are dead, opaque or masked"),
                )
                .help("leave that row out with data.crop; data.mask must be nonzero at the rays to use"));
        }
        self.survey(request, &mut inputs, describes_itself)?;
        self.settle_image(request)?;
        inputs.warnings.extend(self.appearance(&inputs.data, has_flats));
        self.notes.iter().for_each(|note| tracing::info!("{note}"));
        inputs.origin = Origin::plain(&squeezed(&[slices, self.shape[0], self.shape[1]]));
        inputs.layout = Layout::new(&inputs.origin, true);
        Ok(inputs)
    }

    /// Searches every slice for its flaws and its axis, and repairs what is asked.
    fn survey(&mut self, request: &Request<'_>, inputs: &mut Inputs, describes_itself: bool) -> Result<()> {
        let (data, kind) = (&mut inputs.data, request.require::<String>("noise.kind")?);
        let (geometry, stack) = (self.geometry(data, 0), self.stack(&data.observed));
        let search = Search {
            stack,
            levels: data.sigma.as_ref().map(|map| self.stack(map)),
            angles: &geometry.angles,
        };
        let (mut found, centres) =
            search.first(|views, rings| Some(centre::find(&geometry, views)?.with_rings(rings, views)));
        inputs.warnings.extend(self.settle_centre(request, &centres, describes_itself)?);
        // The noise of emitted counts grows with them, which the searches do not allow for.
        if kind == "poisson" {
            return Ok(());
        }
        let (centre, shape) = (self.centre, stack.dim());
        search.rings(&mut found, |slice| centre.of(slice, shape.0));
        let stack = data.observed.view_mut().into_shape_with_order(shape).expect("standard layout");
        let left = repair::apply(&found, &self.repair, stack);
        data.of_operator.extend(left.map(|left| (LEFT_OF_RINGS.to_owned(), left.into_dyn())));
        let (notes, warnings) = repair::tell(&found, &self.repair, kind == "laplace" || kind == "huber");
        self.notes.extend(notes);
        inputs.warnings.extend(warnings);
        Ok(())
    }

    /// The first mistake that any slice's look suggests.
    fn appearance(&self, data: &Measurement, has_flats: bool) -> Option<Warning> {
        let stack = self.stack(&data.observed);
        let doubt = |slice| {
            doubts::appearance(&self.geometry(data, slice), stack.index_axis(Axis(0), slice), has_flats)
        };
        doubts::mostly_unmeasured(stack).or_else(|| filled_slices(stack).into_iter().find_map(doubt))
    }
}
