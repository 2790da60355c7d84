//! The mode of a blurred image near its bounds, by the kinetic method's own descent.
//!
//! The general solver splits every term and works in f64. On a stack it takes ten times as long, and ends further from
//! the mode.

use ndarray::{ArrayD, Zip};

use super::pilot::Pilot;
use crate::model::{Gram, Potential, on_grid};
use crate::numeric::{Rng, narrow};
use crate::sampler::{Eigenvalues, Start};

/// The steps, and a warm-up that would stop descending after them.
const DESCENT: [u64; 2] = [300, 2400];
/// Up to this contrast of the data, the descent came as near to the mode of simulated stars as the general solver did.
const MOST_CONTRAST: f64 = 200.0;

/// `None` where there is no [`start`].
pub fn mode(eigenvalues: &Eigenvalues<'_>) -> Option<ArrayD<f64>> {
    let ([steps, warmup], start) = (DESCENT, start(eigenvalues)?);
    let (pilot, rng) = (Pilot::kinetic(eigenvalues, warmup, &start), &mut Rng::reserved(2));
    let [mode] =
        pilot.run(eigenvalues.potential, [Start::at_centre(&start)], steps, rng, |_| false, |_, _| {});
    mode.iter().all(|value| value.is_finite()).then_some(mode)
}

/// The measurement in the image's units. A hole has the average, and what lies beyond the frame has the nearest pixel.
///
/// `None` unless there is a bound, the data lie on the image's grid, and every other term is TV or acts on single pixels.
/// The descent is too slow to gather the light of a very bright spot, so the contrast must be moderate too.
pub fn start(eigenvalues: &Eigenvalues<'_>) -> Option<ArrayD<f64>> {
    let potential = eigenvalues.potential;
    let Potential { domain, likelihood, prior, user_terms } = potential;
    if !prior.bounds.exist() || prior.has_terms() || !user_terms.is_empty() {
        return None;
    }
    let (values, gain) = match (likelihood.convolved(), likelihood.term()) {
        (Some(data), _) => {
            let weights = data.weigh(ArrayD::ones(potential.shape()));
            let values = Zip::from(&data.observed)
                .and(&weights)
                .map_collect(|&y, &w| if w > 0.0 { y } else { f64::NAN });
            (values, data.blur.transfer().first()?.re)
        }
        (_, Some(term)) => {
            let Gram::Circulant(powers) = &term.linear.gram else { return None };
            let target = term.approximation.target.as_deref().filter(|_| term.counts.is_some())?;
            let values =
                (target.len() == potential.pixels()).then(|| on_grid(potential.shape(), narrow(target)))?;
            (values, powers.first()?.sqrt())
        }
        _ => return None,
    };
    let framed = domain.crop(&values);
    let measured = || framed.iter().filter(|value| !value.is_nan());
    let average = Some(measured().sum::<f64>() / measured().count() as f64)
        .filter(|average| (average / gain).is_finite())?;
    let filled = framed.mapv(|value| prior.bounds.clamp(if value.is_nan() { average } else { value } / gain));
    Some(domain.extend(&filled) * domain.support_mask())
        .filter(|start| eigenvalues.contrast_of(start) <= MOST_CONTRAST)
}
