//! Which frequencies were sampled.

use ndarray::{ArrayD, Axis};

use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::problem::layout::squeezed;

/// Rounded data can be exactly zero in all coils at so many of the sampled frequencies, by chance.
const CHANCE_ZEROS: f64 = 0.02;

/// Sets what was not sampled to NaN. That is where the mask is zero, or without one where all coils are.
///
/// `data` has the axes slice, coil, frequencies and part.
pub fn hide_unsampled(
    request: &Request<'_>,
    data: &mut ArrayD<f64>,
    mask: Option<ArrayD<f64>>,
) -> Result<()> {
    let shape = data.shape()[2..data.ndim() - 1].to_vec();
    let mask = mask.map(|mask| {
        let fitted = mask.broadcast(&shape[..]).or_else(|| {
            mask.view().into_shape_with_order(&shape[..]).ok().filter(|_| squeezed(mask.shape()) == shape)
        });
        fitted.map(|mask| mask.iter().map(|seen| seen.abs() > 0.0).collect::<Vec<_>>()).ok_or_else(|| {
            let (this, that) = (show_shape(mask.shape()), show_shape(&shape));
            request
                .refuse(
                    "data.mask",
                    format!("the mask ({this}) and one coil's data ({that}) differ in shape"),
                )
                .help("give one mask for all coils, nonzero at the sampled frequencies")
        })
    });
    let mask = mask.transpose()?;
    for mut slice in data.outer_iter_mut() {
        let in_any_coil = |test: fn(f64) -> bool| -> Vec<bool> {
            let counts =
                slice.mapv(|v| f64::from(test(v))).sum_axis(Axis(slice.ndim() - 1)).sum_axis(Axis(0));
            counts.iter().map(|&count| count > 0.0).collect()
        };
        let (nonzero, faults) = (in_any_coil(|v| v != 0.0), in_any_coil(|v| v.is_nan() || v.abs() > 1e32));
        let sampled: Vec<bool> = mask
            .as_ref()
            .unwrap_or(&nonzero)
            .iter()
            .zip(faults)
            .map(|(&seen, fault)| seen && !fault)
            .collect();
        let count = sampled.iter().filter(|&&sampled| sampled).count();
        let zeros = sampled.iter().zip(nonzero).filter(|&(&sampled, nonzero)| sampled && !nonzero).count();
        if count == 0 {
            return Err(request
                .refuse("data.observed", "no frequency is sampled: all are zero, NaN or masked")
                .help("data.mask must be nonzero at the sampled frequencies"));
        }
        if zeros as f64 > 2.0 + CHANCE_ZEROS * count as f64 {
            return Err(request
                .refuse("data.mask", format!("the mask marks {count} frequencies as sampled, but {zeros} of them are exactly zero in all coils"))
                .help("leave data.mask out, so that zeros count as unsampled; or check its axes: a 1-D mask runs along the last, and a column along the first"));
        }
        let pairs = slice.as_slice_mut().expect("standard layout").chunks_mut(2);
        pairs
            .zip(sampled.iter().cycle())
            .filter(|(_, sampled)| !**sampled)
            .for_each(|(pair, _)| pair.fill(f64::NAN));
    }
    Ok(())
}
