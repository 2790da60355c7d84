//! Turns a scan's raw counts into line integrals, unless they are something else, or were clipped.

use ndarray::{Array2, ArrayView3, Axis, s};

use super::frames::{FLATS, OBSERVED};
use super::scan::Scan;
use crate::config::Request;
use crate::error::Result;
use crate::estimate::scan::counts::{LineIntegrals, line_integrals};
use crate::estimate::scan::fields::{Fields, ceiling};
use crate::estimate::scan::sinogram::mean;
use crate::kind::show_number;
use crate::numeric::{median, quantile};

/// A detector is saturated if over this share of its flats are.
const CLIPPED_FLATS: f64 = 0.25;
/// If over this share of a row's detectors are, what is left is no scan.
const CLIPPED_DETECTORS: f64 = 0.2;
/// A view had no beam if it has less than this share of the light of the brighter ones.
const UNLIT: f64 = 0.02;
/// Where views have so many rays that are not zero, even few counts leave none blank by chance.
const FILLED: f64 = 12.0;

/// `None` for a scan without flats.
pub fn convert(
    request: &Request<'_>,
    scan: &mut Scan,
    is_noise_given: bool,
) -> Result<Option<LineIntegrals>> {
    let kind: String = request.require("noise.kind")?;
    let Some(flats) = scan.flats.take() else {
        if kind != "poisson" {
            leave_out_blank(scan);
        }
        return Ok(None);
    };
    if !["gaussian", "laplace", "huber", "transmission"].contains(&kind.as_str()) {
        return Err(request
            .refuse(
                "noise.kind",
                format!("counts with flats become line integrals, whose noise is not \"{kind}\""),
            )
            .help("remove noise.kind, or set it to \"transmission\" for the counts' own likelihood"));
    }
    let is_simulated =
        flats.iter().all(|value| value.fract() == 0.0) && scan.views.iter().any(|value| value.fract() != 0.0);
    leave_out_saturated(request, scan, flats.view())?;
    let fields = Fields::new(flats.view(), scan.darks.as_ref().map(|darks| darks.view()), &scan.timing).ok_or_else(|| {
        request.refuse(FLATS.key, "the flats are no brighter than the darks").help(
            "check that data.flats and data.darks are not swapped; data.flats = \"none\" sets a file's own aside",
        )
    })?;
    if (is_simulated || fields.gain.is_none()) && looks_logged(scan.views.view(), &fields) {
        return Err(request
            .refuse(OBSERVED, "the views already look like line integrals: they are near zero at their ends, where counts are highest")
            .help("set data.flats = \"none\", so that the logarithm is not taken twice"));
    }
    leave_out_unlit(scan, &fields);
    let are_few = (is_noise_given || request.has("noise.kind")).then_some(kind == "transmission");
    let found = line_integrals(scan.views.view(), &fields, are_few);
    scan.notes.extend(fields.notes);
    let LineIntegrals { dead_detectors, opaque_rays, .. } = found;
    if dead_detectors + opaque_rays > 0 {
        scan.notes
            .push(format!("{dead_detectors} dead detectors and {opaque_rays} opaque rays are left out"));
    }
    if found.shortfalls.is_some() && are_few.is_none() {
        scan.notes.push(
            "the counts are too few for their logarithm, so the model has their own likelihood".to_owned(),
        );
    }
    Ok(Some(found))
}

/// A clipped flat makes the beam seem weaker, and so lowers every line integral of its detector.
fn leave_out_saturated(request: &Request<'_>, scan: &mut Scan, flats: ArrayView3<'_, f64>) -> Result<()> {
    let Some(top) = ceiling(scan.views.view(), flats) else { return Ok(()) };
    let least = (CLIPPED_FLATS * flats.dim().0 as f64).max(flats.dim().0.min(2) as f64 - 1.0);
    let clipped: Array2<bool> =
        flats.map_axis(Axis(0), |values| values.iter().filter(|&&value| value >= top).count() as f64 > least);
    let counts = clipped.map_axis(Axis(1), |row| row.iter().filter(|is| **is).count());
    let (shown, most) = (show_number(top), counts.fold(0, |most, &count| count.max(most)));
    if most as f64 > CLIPPED_DETECTORS * clipped.ncols() as f64 {
        return Err(request
            .refuse(FLATS.key, format!("the flats are saturated at {shown} in {most} of a row's {} detectors, so the beam is not known", clipped.ncols()))
            .help("give data.flats from a shorter exposure, scaled to the views'; or cut those detectors off with data.crop"));
    }
    let rays = scan.views.iter().filter(|&&value| value >= top).count();
    scan.views.zip_mut_with(&clipped, |value, &clipped| {
        *value = if clipped || *value >= top { f64::NAN } else { *value }
    });
    scan.notes.push(format!(
        "{} detector(s) and {rays} ray(s) are saturated at {shown}, and are left out",
        counts.sum()
    ));
    Ok(())
}

/// An aborted scan leaves views that were never written.
fn leave_out_blank(scan: &mut Scan) {
    let filled =
        scan.views.map_axis(Axis(2), |rays| rays.iter().filter(|&&value| value != 0.0).count() as f64);
    let usual = filled.map_axis(Axis(0), |views| median(views.iter().copied().filter(|&count| count > 0.0)));
    scan.leave_out("are all zero", |view, row| filled[[view, row]] == 0.0 && usual[row] >= FILLED);
}

/// A closed shutter or an aborted scan leaves views with no beam, which would pass for an opaque object.
fn leave_out_unlit(scan: &mut Scan, fields: &Fields) {
    let light = (&scan.views - &fields.dark).map_axis(Axis(2), mean);
    let usual = light.map_axis(Axis(0), |views| quantile(views.iter().copied(), 0.9));
    // A slab that is seen edge on lets little light through too, but more than the noise of a dark frame.
    let floor = 3.0 * (fields.dark_variance.sqrt() + fields.gain.unwrap_or(0.0));
    scan.leave_out("have no beam", |view, row| {
        usual[row] > 0.0 && light[[view, row]] <= floor.min(UNLIT * usual[row])
    });
}

/// Counts are highest in the air at a view's ends, and line integrals are zero there.
fn looks_logged(views: ArrayView3<'_, f64>, fields: &Fields) -> bool {
    let (beam, detectors) = (fields.beam(0).0, views.dim().2);
    let width = detectors.div_ceil(50);
    let parts = [0..width, detectors - width..detectors, detectors / 4..detectors - detectors / 4];
    let [left, right, middle] = parts.clone().map(|part| mean(views.slice(s![.., .., part])));
    // Slits darken the flats too.
    let [lit_left, lit_right, lit_middle] = parts.map(|part| mean(beam.slice(s![.., part])));
    let is_dark = |end: f64, lit: f64| end.abs() < 0.2 * middle && lit > 0.5 * lit_middle;
    let has_negatives = views.iter().filter(|&&value| value < 0.0).count() * 20 > views.len();
    is_dark(left, lit_left) && is_dark(right, lit_right) || has_negatives && middle > left.max(right)
}
