//! The residual of one draw in one plane, cut into the sheets that are judged apart.

use ndarray::{Array3, ArrayD, ArrayView2, Axis, Zip};

use super::scores::Scores;
use crate::diagnostics::fit::{Roughness, Sheet, Statistics, smoothed};
use crate::error::Result;
use crate::estimate::correlation::least_white_noise;
use crate::formats::AxisKind;
use crate::model::on_grid;
use crate::numeric::norm;
use crate::plan::{Plan, Posterior};
use crate::problem::Plane;
use crate::run::{Merged, Run};

/// The page's histogram rests on about so many values at most.
const SAMPLE: usize = 1 << 18;

/// What one draw of a chain predicts for these planes, which are those of the part with this number.
///
/// A program's own terms are not at hand in every process, so such a run's last stored draw serves.
pub fn predictions<'a>(
    run: &Run,
    (posterior, merged): (&Posterior<'_>, &Merged),
    (chain, part): (u32, usize),
    planes: impl Iterator<Item = &'a Plane<'a>>,
) -> Result<Option<std::vec::IntoIter<ArrayD<f64>>>> {
    let pooled = &merged.pool.chains[chain as usize];
    let predicted: Option<Vec<_>> = if run.plan().custom_parts().is_empty() {
        let draw = run.next_draw(posterior, chain, part)?;
        draw.and_then(|draw| planes.zip(draw).map(|(plane, x)| posterior.predicted(plane, &x)).collect())
    } else if let Some(last) = pooled.draws.checked_sub(1) {
        let images = run.plan().layout.split(&merged.pool.draw(run, pooled, last)?);
        planes.map(|plane| posterior.predicted_by_image(plane, &images[plane.index])).collect()
    } else {
        None
    };
    Ok(predicted.map(Vec::into_iter))
}

/// Each array has the axes (sheet, row, column).
pub struct Residual {
    values: Array3<f64>,
    level: Array3<f64>,
    photons: Option<Array3<f64>>,
    rough: Option<Rough>,
    is_grid: bool,
}

/// The measurement in sds of the model's noise, where its finest scales can be taken for noise.
enum Rough {
    /// Less a smoothed prediction, which comes second.
    Image([Array3<f64>; 2]),
    /// Without the noise's correlation.
    Whitened(Array3<f64>),
    /// Fourier samples, and their sd at the highest frequencies.
    Samples(Array3<f64>, f64),
}

/// Makes a run's residuals.
pub struct Residuals<'a> {
    plan: &'a Plan,
    scores: Option<Scores>,
    /// Whether the scene's power can be taken to fall towards fine scales. Under a prior on single pixels alone it need not.
    is_smooth: bool,
    /// The sd of Fourier samples at the highest frequencies, in the data's units.
    outer: Option<f64>,
    /// Whether the slices of a volume run along its last axis.
    slices_last: bool,
    pub sample: Vec<f64>,
}

impl<'a> Residuals<'a> {
    pub fn new(run: &'a Run) -> Self {
        let plan = run.plan();
        let is_volume = plan.settings.operator.is_on_measurement_grid() && plan.layout.frame().len() == 3;
        let slices_last = is_volume && plan.origin.format.slices_last();
        let (scores, pixelwise) = (Scores::of(&plan.settings.noise), &plan.settings.prior.pixelwise);
        let has_tv = plan.settings.prior.tv.tv.of(0) > 0.0;
        let is_smooth = has_tv || pixelwise.l1 + pixelwise.l2 == 0.0;
        let measured = plan.measured(&run.arrays);
        let has_one_level =
            is_smooth && scores.is_none() && measured.operator.is_complex() && measured.data.sigma.is_none();
        let outer = has_one_level.then(|| measured.operator.noise_level(&measured).ok()).flatten();
        Self { plan, scores, is_smooth, outer, slices_last, sample: Vec::new() }
    }

    pub fn has_heavy_tails(&self) -> bool {
        self.scores.is_some()
    }

    /// Class labels have none.
    pub fn of(&self, plane: &Plane<'_>, predicted: ArrayD<f64>) -> Option<Residual> {
        let (operator, noise) = (&self.plan.settings.operator, &self.plan.settings.noise);
        let standardised = |predicted: ArrayD<f64>| {
            let mut values = noise.standardise(plane, predicted)?;
            self.scores.iter().for_each(|scores| values.mapv_inplace(|z| scores.of_value(z)));
            Some(values)
        };
        let values = standardised(predicted.clone())?;
        let photons = noise.photons(plane, &predicted).map(|photons| self.cut(photons));
        let is_grid = operator.is_on_measurement_grid() || (values.ndim() > 1 && !operator.is_complex());
        let mut level = self.cut(predicted);
        let whole = || standardised(ArrayD::zeros(values.shape()));
        let rough = if !is_grid {
            level.mapv_inplace(f64::abs);
            self.outer.and_then(|outer| {
                let samples = whole()?;
                let outer = outer * norm(&samples) / norm(&plane.observed);
                Some(Rough::Samples(self.cut(samples), outer))
            })
        } else if !(operator.is_on_measurement_grid() && self.is_smooth) {
            None
        } else if plane.correlation().is_some() {
            whole().map(|whitened| Rough::Whitened(self.cut(whitened)))
        } else {
            let mut smooth = level.clone();
            smooth
                .outer_iter_mut()
                .zip(level.outer_iter())
                .for_each(|(mut to, from)| to.assign(&smoothed(from)));
            let in_order =
                if self.slices_last { smooth.view().permuted_axes([1, 2, 0]) } else { smooth.view() };
            let rough = standardised(on_grid(values.shape(), in_order.iter().copied().collect()));
            rough.map(|rough| Rough::Image([self.cut(rough), smooth]))
        };
        Some(Residual { values: self.cut(values), level, photons, rough, is_grid })
    }

    fn cut(&self, values: ArrayD<f64>) -> Array3<f64> {
        let length = |back: usize| values.ndim().checked_sub(back).map_or(1, |axis| values.shape()[axis]);
        let shape = [values.len() / (length(2) * length(1)), length(2), length(1)];
        let sheets = values.into_shape_clone(shape).expect("the same number of values");
        if self.slices_last { sheets.permuted_axes([2, 0, 1]) } else { sheets }
    }

    /// Adds to the sample the share of one of so many planes.
    pub fn keep_some(&mut self, residual: &Residual, planes: usize) {
        // An odd stride does not line up with the columns.
        self.sample.extend(residual.values.iter().step_by((residual.values.len() * planes / SAMPLE) | 1));
    }

    /// Such as `frame 3, slice 0`.
    pub fn name(&self, plane: usize, sheet: usize) -> String {
        let Plan { origin, layout, settings, .. } = self.plan;
        let (mut names, mut rest) = (Vec::new(), plane);
        if settings.operator.is_on_measurement_grid() && layout.frame().len() > 2 || sheet > 0 {
            names.push(format!("slice {sheet}"));
        }
        for axis in
            (0..origin.shape.len()).rev().filter(|&axis| !layout.within[axis] && origin.shape[axis] > 1)
        {
            let kind = if origin.axes[axis] == AxisKind::Space {
                "slice".to_owned()
            } else {
                origin.axes[axis].to_string()
            };
            names.insert(0, format!("{kind} {}", rest % origin.shape[axis]));
            rest /= origin.shape[axis];
        }
        names.join(", ")
    }
}

impl Residual {
    pub fn sheets(&self) -> usize {
        self.values.len_of(Axis(0))
    }

    pub fn statistics(&self, sheet: usize) -> Statistics {
        fn of(all: &Array3<f64>, sheet: usize) -> ArrayView2<'_, f64> {
            all.index_axis(Axis(0), sheet)
        }
        let (residual, level) = (of(&self.values, sheet), of(&self.level, sheet));
        let photons = self.photons.as_ref().map(|all| of(all, sheet));
        let mut statistics = Sheet { residual, level, photons, is_grid: self.is_grid }.statistics();
        statistics.roughness = self.rough.as_ref().and_then(|rough| match rough {
            Rough::Image([rough, smooth]) => Roughness::of(of(rough, sheet), of(smooth, sheet), &statistics),
            Rough::Whitened(all) => {
                least_white_noise(&of(all, sheet).to_owned().into_dyn().squeeze()).map(Roughness::at_least)
            }
            Rough::Samples(all, outer) => Some(Roughness::of_samples(of(all, sheet), *outer)),
        });
        statistics
    }

    /// The mean square of the difference.
    pub fn distance(&self, other: &Self, sheet: usize) -> f64 {
        let [own, other] = [self, other].map(|residual| residual.values.index_axis(Axis(0), sheet));
        let add = |(sum, count): (f64, f64), a: &f64, b: &f64| {
            if (a - b).is_finite() { (sum + (a - b).powi(2), count + 1.0) } else { (sum, count) }
        };
        let (sum, count) = Zip::from(own).and(other).fold((0.0, 0.0), add);
        sum / count
    }
}
