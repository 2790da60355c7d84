//! `psf = "points"`: which image the stars or beads are in, and whether they suffice.

use ndarray::ArrayD;

use super::field::{Field, restored};
use super::file;
use super::psfs::Found;
use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::estimate::points::{LeftOut, Measured, measure};
use crate::problem::companion::Target;
use crate::problem::layout::squeezed;
use crate::problem::{Inputs, reading};
use crate::warning::Warning;

pub const KEY: &str = "operator.points";
/// With fewer points than this, nothing shows that they are points and not small objects.
const FEWEST: usize = 5;
/// Beyond this share of the peak, the PSF's noise is too large to use.
const MOST_ERROR: f64 = 0.05;
/// Points that differ from the PSF by more than the first share of its peak, beyond their noise, are worth a warning. Beyond
/// the second they are no images of one PSF.
const DISAGREEMENT: [f64; 2] = [0.04, 0.12];

pub fn find(
    request: &Request<'_>,
    grid: Option<[usize; 2]>,
    field: &Field,
    inputs: &Inputs,
) -> Result<Found> {
    let order = field.upright(request, "operator.psf", "a PSF from points")?;
    let (reach, mut found) = (field.reach(request, &order)?, Found::default());
    let images = images(request, grid.is_some(), field, inputs, &mut found.warnings)?;
    for (channel, image) in images.iter().enumerate() {
        let of = if images.len() > 1 { format!(" of channel {channel}") } else { String::new() };
        tracing::info!("looking for points{of}");
        let upright = image.view().permuted_axes(&order[..]).as_standard_layout().into_owned();
        let measured = measure(&upright, grid.unwrap_or([1, 1]), &reach);
        // Whoever images a bead, or names a file of points, may have just one.
        let fewest = if grid.is_none() && (request.has(KEY) || image.ndim() == 3) { 1 } else { FEWEST };
        found.warnings.extend(judge(request, &measured, grid, fewest, &of)?);
        found.psfs.push(measured.psfs.into_iter().map(|psf| restored(psf, &order)).collect());
    }
    Ok(found)
}

/// An image for each channel, or one for all.
fn images(
    request: &Request<'_>,
    has_grid: bool,
    field: &Field,
    inputs: &Inputs,
    warnings: &mut Vec<Warning>,
) -> Result<Vec<ArrayD<f64>>> {
    // The points of a grid must be where the measurement is, so its crop applies to their file.
    let like_measurement = Target {
        shape: inputs.data.observed.shape(),
        name: "measurement",
        grid: Some((&inputs.layout, &inputs.reference)),
    };
    let placed = if has_grid { like_measurement.read(request, KEY, warnings)? } else { None };
    if let Some(image) = if has_grid { None } else { reading::read(request, KEY)? } {
        let paired = |image: crate::formats::Image| {
            let shape = show_shape(&squeezed(image.values.shape()));
            let (values, doubts) = file::paired(&image, KEY, inputs).ok_or_else(|| {
                request
                    .refuse(KEY, format!("the points ({shape}) and the image ({}) have different numbers of axes", show_shape(&field.frame)))
                    .help("give one image of stars or beads for an image, and one stack for a volume; operator.psf_axes names their axes")
            })?;
            warnings.extend(doubts);
            Ok(values.mapv_into(|value| if value.is_finite() { value } else { f64::NAN }))
        };
        return file::channels(request, KEY, image, field)?.into_iter().map(paired).collect();
    }
    let planes = inputs.layout.split(placed.as_ref().unwrap_or(&inputs.data.observed));
    let of_channel = |channel: usize| {
        let own = (0..planes.len()).filter(|&plane| {
            field.channel_axis.is_none_or(|axis| inputs.layout.index_along(axis, plane) == channel)
        });
        let contrast = |plane: &usize| {
            ndarray::Array1::from_iter(planes[*plane].iter().copied().filter(|v| !v.is_nan())).var(0.0)
        };
        let best = own
            .map(|plane| (contrast(&plane), plane))
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map_or(0, |best| best.1);
        if planes.len() > field.channels.len() {
            tracing::info!("the points are taken from plane {best}, which has the most contrast");
        }
        planes[best].clone()
    };
    Ok((0..field.channels.len()).map(of_channel).collect())
}

/// Logs what was found, and refuses what cannot give a PSF. `of` names the channel.
fn judge(
    request: &Request<'_>,
    measured: &Measured,
    grid: Option<[usize; 2]>,
    fewest: usize,
    of: &str,
) -> Result<Option<Warning>> {
    let Measured { used, scatter, excess, error, .. } = *measured;
    let LeftOut { saturated, crowded, at_edge, unlike, hot_pixels } = measured.left_out;
    let left_out = format!(
        "left out: {saturated} saturated, {crowded} crowded, {at_edge} at an edge, {unlike} extended or unlike the others, \
         and {hot_pixels} hot pixels"
    );
    let refuse = |cause: String| {
        request.refuse(if request.has(KEY) { KEY } else { "operator.psf" }, cause).help(format!(
            "give an image of separate, unsaturated stars or beads as {KEY}; or compute the PSF, with operator.psf = \
             \"widefield\" or \"moffat:FWHM,BETA\""
        ))
    };
    if used < fewest {
        return Err(refuse(format!(
            "too few points{of} for a PSF: {used} can be used, and it takes {fewest} ({left_out})"
        )));
    }
    if let Some(([_, columns], (node, count))) =
        grid.zip(measured.at_nodes.iter().enumerate().min_by_key(|node| node.1))
        && *count < FEWEST
    {
        let (row, column) = (node / columns, node % columns);
        return Err(request
            .refuse("operator.psf_grid", format!(
                "too few points{of} for this grid: node [{row}, {column}] has {count} of the {used}, and each takes {FEWEST} ({left_out})"
            ))
            .help("give operator.psf_grid fewer rows and columns, or leave it out"));
    }
    let [scatter, beyond, noise] = [scatter, excess, error].map(|share| 100.0 * share);
    if error > MOST_ERROR {
        return Err(refuse(format!(
            "the {used} point(s){of} are too few or too faint: the PSF's noise would be {noise:.0}% of its peak"
        )));
    }
    let agreement = format!(
        "a usual point differs from the PSF by {scatter:.1}% of its peak, and by {beyond:.1}% beyond its own noise"
    );
    if excess > DISAGREEMENT[1] {
        return Err(refuse(format!(
            "the {used} spots{of} are not alike, so they are no points: {agreement}"
        )));
    }
    let agreement = if used > 1 { format!("; {agreement}") } else { String::new() };
    tracing::info!(
        "the PSF{of} is measured from {used} point(s), with a noise of {noise:.2}% of its peak{agreement}; {left_out}"
    );
    Ok(if used < FEWEST {
        let message = format!(
            "the PSF{of} rests on {used} point(s), too few to check against each other; if that is a clump or an object of \
             some size, the PSF is too wide and the maps too sharp; look at it with `ipula psf`"
        );
        Some(Warning::new("psf_few_points", message))
    } else {
        let remedy = if grid.is_some() { "a finer operator.psf_grid" } else { "operator.psf_grid" };
        (excess > DISAGREEMENT[0]).then(|| {
            let message = format!(
                "the {used} points{of} disagree{agreement}; they may be objects of some size, or the PSF varies across the \
                 field, which {remedy} follows"
            );
            Warning::new("psf_points_disagree", message)
        })
    })
}
