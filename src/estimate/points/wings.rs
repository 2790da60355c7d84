//! The faint outer parts of a measured PSF. Each value there is mostly noise, but together they hold much of the light.

use ndarray::{Array1, ArrayD, Zip};

use super::ground::smoothed;

/// The core, in which points are compared, reaches so many widths. The wings are fitted from the second.
pub const CORE: f64 = 1.5;
const FITTED_FROM: f64 = 1.0;
/// Moffat's β, from the wings of a round aperture to nearly a Gaussian's.
const FALLS: [f64; 8] = [1.5, 1.75, 2.0, 2.5, 3.0, 4.0, 6.0, 10.0];
/// The profile is not expected to follow the wings more closely than this share of their height. It and the start of
/// the fit were chosen on simulated fields with five kinds of profile.
const LOOSENESS: f64 = 0.1;
/// So many sds of the noise show a feature of the PSF's own, such as a spike.
const DISTINCT: f64 = 3.0;

/// `radii` are in widths, and `sd` is the PSF's noise.
pub fn mend(psf: &mut ArrayD<f64>, radii: &ArrayD<f64>, sd: f64) {
    let edge = radii.first().map_or(0.0, |corner| corner / 2_f64.sqrt());
    // A volume's PSF has no empty corners.
    if psf.ndim() == 2 && edge > 2.0 * CORE {
        continue_profile(psf, radii, edge);
        return;
    }
    let smooth = smoothed(&smoothed(psf));
    Zip::from(psf).and(&smooth).and(radii).for_each(|value, &smooth, &radius| {
        *value = if radius <= CORE || smooth > DISTINCT * sd { *value } else { smooth };
    });
}

/// The stamps' background is never quite right, and takes some of the wings with it. So a Moffat profile and a level are
/// fitted to the wings. The level is taken off, and the profile stands in wherever the noise hides the PSF.
fn continue_profile(psf: &mut ArrayD<f64>, radii: &ArrayD<f64>, edge: f64) {
    let sd_in_corners = |values: &ArrayD<f64>| {
        let corners = values.iter().zip(radii).filter(|(_, radius)| **radius >= edge);
        Array1::from_iter(corners.map(|(&value, _)| value)).std(0.0)
    };
    let sd = sd_in_corners(psf);
    let weights = Zip::from(&smoothed(psf)).and(radii).map_collect(|height, &radius| {
        if radius < FITTED_FROM { 0.0 } else { (sd * sd + (LOOSENESS * height.max(0.0)).powi(2)).recip() }
    });
    let mean = |values: &ArrayD<f64>| (values * &weights).sum() / weights.sum();
    let fit = |fall: f64| {
        let shape =
            radii.mapv(|radius| (1.0 + 4.0 * (fall.recip().exp2() - 1.0) * radius * radius).powf(-fall));
        let centred = &shape - mean(&shape);
        let profile = shape * (mean(&(&centred * &*psf)) / mean(&centred.pow2())).max(0.0);
        let left = &*psf - &profile;
        let left = &left - mean(&left);
        (mean(&left.pow2()), profile, left)
    };
    let fits = FALLS.into_iter().map(fit).filter(|fit| fit.0.is_finite());
    let Some((_, profile, left)) = fits.min_by(|a, b| a.0.total_cmp(&b.0)) else { return };
    let smooth = smoothed(&smoothed(&left));
    let limit = DISTINCT * sd_in_corners(&smooth);
    *psf = Zip::from(&profile).and(&left).and(&smooth).and(radii).map_collect(
        |&profile, left, smooth, &radius| {
            let is_seen = radius <= CORE || radius < edge && (profile > sd || smooth.abs() > limit);
            if is_seen { profile + left } else { profile }
        },
    );
}
