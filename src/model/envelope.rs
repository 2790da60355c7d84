//! A circulant `C ≥ KᵀK`, for an operator that is nearly a convolution.
//!
//! Augmentation gives each direction the mass `γ(C − KᵀK)`. With a multiple of the identity for `C`, all that a blur erases
//! would move as slowly as what it keeps best.

use std::f64::consts::PI;

use ndarray::ArrayD;

use super::term::{AnyOperator, InPlace};
use crate::interrupt;
use crate::numeric::{Circulant, Rng, dot, power_method, spectrum};

/// An operator that is no convolution moves some power between frequencies, which a floor must cover. These shares of the
/// largest power are tried in turn.
const FLOORS: [f64; 3] = [1e-4, 3e-3, 0.1];
/// A floor is high enough once the envelope is no more than this factor above `KᵀK`'s largest eigenvalue.
const CLOSE: f64 = 2.0;
const POWER_ROUNDS: usize = 40;
/// The power method approaches from below. Among 10⁶ directions, these rounds find a lone one that is this far above
/// the rest.
const MARGIN: f64 = 1.2;
/// A fit takes so many probes through so many rounds. On a real radial and a real spiral scan, more of either lowered
/// the mean of `C` by under 3%.
const PROBES: usize = 2;
const FIT_ROUNDS: usize = 8;
/// The probes' power is smoothed along each axis by so many passes of (1, 2, 1)/4.
const SMOOTHING: i32 = 4;

/// The eigenvalues of `C`, which have about the shape of `power`. `None` if no such `C` is close.
pub fn envelope(
    operator: &AnyOperator,
    shape: &[usize],
    power: &ArrayD<f64>,
    largest: f64,
) -> Option<ArrayD<f64>> {
    let (mut normal, top) = (operator.normal::<f64>(None), power.fold(0.0, |top, &value| value.max(top)));
    FLOORS.into_iter().find_map(|floor| {
        let guess = (power / top + floor) * largest;
        let scale = covering_scale(&mut normal, shape, &guess);
        (scale > 0.0 && scale < CLOSE).then(|| guess * scale)
    })
}

/// The eigenvalues of a `C` with about the least trace, found from the operator alone.
///
/// That is a semidefinite programme. Its dual seeks probes `V` of unit power at each frequency that make `⟨V, KᵀKV⟩`
/// largest, and at its solution `KᵀKV = CV`. So `C` is the size of `KᵀKV` at each frequency, and `C⁻¹KᵀKV` is the next `V`.
/// Smoothing the size over neighbouring frequencies lets few probes do.
pub fn fitted_envelope(operator: &AnyOperator, shape: &[usize], largest: f64) -> Option<ArrayD<f64>> {
    let (mut normal, mut rng) = (operator.normal::<f64>(None), Rng::reserved(1));
    let taper = ArrayD::from_shape_fn(shape, |lag| {
        let of_axis = |(axis, &len)| (PI * lag[axis] as f64 / len as f64).cos().powi(2 * SMOOTHING);
        shape.iter().enumerate().map(of_axis).product::<f64>() / (PROBES * operator.input_len()) as f64
    });
    let mut probes = [(); PROBES].map(|()| rng.array(shape));
    let mut sizes = ArrayD::zeros(spectrum::half_shape(shape));
    for _ in 0..FIT_ROUNDS {
        interrupt::poll();
        let images = probes.map(|mut probe| {
            normal(probe.as_slice_mut().expect("standard layout"));
            spectrum::forward(&(probe / largest))
        });
        sizes.fill(0.0);
        images.iter().for_each(|image| sizes.zip_mut_with(image, |sum, value| *sum += value.norm_sqr()));
        let lags = spectrum::inverse(sizes.mapv(Into::into), shape) * &taper;
        sizes = spectrum::forward(&lags).mapv(|power| power.re.max(0.0).sqrt() + FLOORS[0]);
        probes = images.map(|image| spectrum::inverse(image / &sizes, shape));
    }
    let scale = covering_scale(&mut normal, shape, &(&sizes * largest));
    scale.is_normal().then(|| sizes * (largest * scale))
}

/// The factor that lifts the circulant with these eigenvalues above `KᵀK`.
fn covering_scale(normal: &mut InPlace<f64>, shape: &[usize], guess: &ArrayD<f64>) -> f64 {
    let mut root = Circulant::<f64>::new(shape, &guess.mapv(|value| value.sqrt().recip().into()));
    let mut vector = vec![0.0; shape.iter().product()];
    Rng::reserved(0).fill(&mut vector);
    let size = |vector: &[f64]| dot(vector, vector).sqrt();
    power_method(&mut vector, POWER_ROUNDS, size, |vector| {
        interrupt::poll();
        root.apply(vector);
        normal(vector);
        root.apply(vector);
    });
    MARGIN * size(&vector)
}
