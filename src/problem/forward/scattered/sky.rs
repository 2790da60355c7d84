//! Baselines as frequencies of an image of the sky.
//!
//! A visibility is `Σ I·exp(2πi(ul + vm))`, where `l` runs east and `m` north. Rows run north, and columns west.

use ndarray::{ArrayD, Axis};

use super::trajectory::{self, Trajectory};
use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::formats::radians;
use crate::kind::show_number;
use crate::numeric::peak;
use crate::warning::Warning;

const PIXEL_SIZE: &str = crate::problem::forward::PIXEL_SIZE.name;
/// The default has so many pixels in the finest fringe, and so many of the widest fringes in the field.
const PIXELS_IN_FRINGE: f64 = 3.0;
const FRINGES_IN_FIELD: f64 = 3.0;
/// A baseline under this share of the longest, such as one within a site of a VLBI array, does not set the field.
const SHORTEST: f64 = 0.01;
/// A baseline with more fringes in the field than this sees little of an even glow.
const BLIND: f64 = 0.5;
/// Under `l1`, an empty pixel's mean is at most `1/l1`. The advised weight makes their sum this share of the largest amplitude.
const EMPTY_SHARE: f64 = 0.2;
const SIDES: (f64, f64) = (32.0, 512.0);

/// An angle as `operator.pixel_size` takes it.
fn in_words(angle: f64) -> String {
    let per = |unit: &str| angle / radians(&format!("1{unit}")).expect("a known unit");
    let unit = ["arcmin", "arcsec", "mas"].into_iter().find(|unit| per(unit) >= 0.1).unwrap_or("uas");
    format!("{}{unit}", show_number(per(unit)))
}

/// The trajectory of baselines `(u, v)`, and the pixel's size in radians. `shape` is the user's.
pub fn field(
    request: &Request<'_>,
    baselines: &ArrayD<f64>,
    shape: Option<Vec<usize>>,
) -> Result<(Trajectory, f64)> {
    let foreign = [trajectory::KEY, trajectory::UNIT, "operator.sensitivities", "noise.scan", "data.spacing"];
    if let Some(key) = foreign.into_iter().find(|key| request.is_set(key)) {
        return Err(request
            .refuse(key, format!("{key} has no meaning for a UVFITS file"))
            .help(format!("remove {key}")));
    }
    let lengths = baselines.map_axis(Axis(1), |uv| uv[0].hypot(uv[1]));
    let longest = peak(&lengths);
    let size = match request.has(PIXEL_SIZE) {
        true => request.get::<String>(PIXEL_SIZE).and_then(|text| radians(&text)),
        false => Some((PIXELS_IN_FRINGE * longest).recip()),
    };
    let size = size.filter(|size| (1e-18..0.1).contains(size) && size * longest < 1e6).ok_or_else(|| {
        request
            .refuse(PIXEL_SIZE, "the pixel's size is not a small angle with its unit")
            .help("give it as in \"4uas\", \"0.1mas\" or \"2arcsec\"")
    })?;
    let is_chosen = shape.is_none() || !request.has(PIXEL_SIZE);
    let shape = shape.unwrap_or_else(|| {
        let shortest =
            lengths.iter().copied().filter(|&length| length >= SHORTEST * longest).fold(longest, f64::min);
        vec![((FRINGES_IN_FIELD / (shortest * size)).clamp(SIDES.0, SIDES.1) as usize).next_multiple_of(8); 2]
    });
    if shape.len() != 2 || shape.contains(&1) {
        return Err(request
            .refuse("operator.shape", format!("an image of the sky cannot be {}", show_shape(&shape)))
            .help("give its rows and columns, as in [64, 64]"));
    }
    if is_chosen {
        tracing::info!(
            "with what is not given taken from the baselines, operator.shape = {shape:?} and {PIXEL_SIZE} = \"{}\"; the source must lie within these {} by {}",
            in_words(size),
            in_words(size * shape[0] as f64),
            in_words(size * shape[1] as f64)
        );
    }
    let places = ArrayD::from_shape_fn(baselines.shape(), |at| match at[1] {
        0 => -size * baselines[[at[0], 1]],
        _ => size * baselines[[at[0], 0]],
    });
    Ok((Trajectory { places, shape }, size))
}

pub fn doubt(trajectory: &ArrayD<f64>, pixel_size: f64) -> Option<Warning> {
    (peak(trajectory) > 0.5).then(|| {
        let message = format!(
            "the longest baselines have under two pixels in a fringe, so the image cannot hold what they see; make \
             {PIXEL_SIZE} smaller than \"{}\"",
            in_words(pixel_size * 0.5 / peak(trajectory))
        );
        Warning::new("pixels_too_coarse", message)
    })
}

/// Baselines that are blind to an even glow over the field leave its level to the prior, and TV does not hold it down.
/// The real 3C 84, of 15 Jy, then had 370.
pub fn unmeasured_flux(trajectory: &ArrayD<f64>, shape: &[usize], amplitudes: &[f64]) -> Option<Warning> {
    let fringes = trajectory.map_axis(Axis(1), |k| (k[0] * shape[0] as f64).hypot(k[1] * shape[1] as f64));
    fringes.iter().all(|&fringes| fringes > BLIND).then(|| {
        let weight = (shape[0] * shape[1]) as f64 / (EMPTY_SHARE * peak(amplitudes));
        let message = format!(
            "no baseline is short enough to measure the flux of so wide a field, so the empty sky fills with a false glow, \
             and the maps are wrong; set prior.l1 = {weight:.1e}, which holds that glow to about a fifth of the source's flux, \
             or make operator.shape smaller"
        );
        Warning::new("flux_not_measured", message)
    })
}
