//! A scan's noise, its prior's weight and its misfit, from a fit of one typical slice.

use ndarray::{Array2, ArrayD, Axis, NewAxis, s};

use super::back_projection::filtered_back_projection;
use super::{BACK_PROJECTION, CENTRE, Counts, LEFT_OF_RINGS, Tomography, doubts, filled_slices};
use crate::config::Request;
use crate::error::Result;
use crate::estimate::held_out::{self, Fit};
use crate::kind::show_number;
use crate::model::term::AnyOperator;
use crate::numeric::{Projector, narrow};
use crate::problem::Inputs;
use crate::problem::forward::Estimates;

impl Tomography {
    /// It also keeps each slice's filtered back-projection.
    pub(super) fn estimate(&self, request: &Request<'_>, inputs: &mut Inputs) -> Result<Estimates> {
        let left = inputs.data.of_operator.remove(LEFT_OF_RINGS);
        let observed = self.stack(&inputs.data.observed);
        let slice = filled_slices(observed)[0];
        let (geometry, sinogram) = (self.geometry(&inputs.data, slice), observed.index_axis(Axis(0), slice));
        let levels = inputs.data.sigma.as_ref().map(|map| narrow(self.stack(map).index_axis(Axis(0), slice)));
        let operator = AnyOperator::new(Projector::new(&geometry));
        let fit =
            held_out::fit(request, operator, &self.shape, &narrow(sinogram), levels.as_deref(), Some(0.0));
        let images = (0..).zip(observed.outer_iter()).map(|(slice, views)| {
            filtered_back_projection(&self.geometry(&inputs.data, slice), views).into_dyn()
        });
        let back_projection = inputs.layout.join(images);

        let mut estimates = fit.as_ref().map(Fit::estimates).unwrap_or_default();
        estimates.keys.extend(self.is_centre_found.then_some(CENTRE));
        // The noise that the model assumes, as a multiple of the levels.
        let assumed = match (self.counts, &fit) {
            (Some(Counts::WithGain), _) => Some(fit.as_ref().map_or(1.0, |fit| fit.sigma.max(1.0))),
            (Some(Counts::WithoutGain), None) => {
                return Err(request
                    .refuse("noise.sigma", format!("noise.sigma cannot be estimated: {}", held_out::FAILURE))
                    .help("give noise.sigma as a number, or several flats"));
            }
            (None, _) if levels.is_some() => Some(1.0),
            _ if request.get::<String>("noise.kind").as_deref() == Some("poisson") => None,
            _ => request
                .get("noise.sigma")
                .or(request.get("noise.variance").map(f64::sqrt))
                .or(estimates.sigma),
        };
        inputs.warnings.extend(doubts::missing_wedge(&geometry.angles, sinogram));
        if let Some((fit, assumed)) = fit.zip(assumed) {
            let residual = Array2::from_shape_vec(sinogram.dim(), fit.residual).expect("one for each ray");
            let sd = Array2::from_shape_fn(sinogram.dim(), |(view, detector)| {
                let level = levels.as_ref().map_or(1.0, |levels| levels[view * self.detectors + detector]);
                left.as_ref().map_or(assumed, |left| assumed.hypot(left[[slice, detector]] / level))
            });
            inputs.warnings.extend(doubts::misfit(
                (residual / sd).view(),
                fit.sigma / assumed,
                self.repair.is_empty(),
            ));
        }
        if let (Some(_), Some(map), Some(factor)) = (self.counts, &mut inputs.data.sigma, assumed) {
            *map *= factor;
            estimates.keys.push("noise.sigma");
            estimates.map = Some(match self.counts {
                Some(Counts::WithGain) => format!("the counts, times {factor:.2}"),
                _ => "the counts".to_owned(),
            });
        }
        if let Some((left, assumed)) = left.zip(assumed) {
            let map = inputs
                .data
                .sigma
                .get_or_insert_with(|| ArrayD::from_elem(inputs.data.observed.shape(), assumed));
            let mut stack = map.view_mut().into_shape_with_order(observed.dim()).expect("standard layout");
            stack.zip_mut_with(&left.slice(s![.., NewAxis, ..]), |sd, left| *sd = sd.hypot(*left));
            if self.counts.is_none() && !request.is_set("noise.sigma") && !request.has("noise.variance") {
                estimates.keys.push("noise.sigma");
            }
            let source = estimates.map.take().unwrap_or_else(|| match levels {
                Some(_) => "the given map".to_owned(),
                None => format!("a level of {}", show_number(assumed)),
            });
            estimates.map = Some(format!("{source}, and what is left of the rings"));
        }
        inputs.data.of_operator.insert(BACK_PROJECTION.to_owned(), back_projection);
        Ok(estimates)
    }
}
