//! The angles of the views, in degrees.

use std::f64::consts::TAU;

use crate::config::Request;
use crate::error::{Result, show_shape};
use crate::problem::layout::squeezed;
use crate::problem::reading;

pub const KEY: &str = "operator.angles";
const MOST: usize = 1 << 20;

/// The three parts of the key's text, if it is `START:END:COUNT` and no file's name.
pub fn range(request: &Request<'_>) -> Option<[f64; 3]> {
    let text: String = request.get(KEY)?;
    text.split(':').map(|part| part.trim().parse().ok()).collect::<Option<Vec<f64>>>()?.try_into().ok()
}

/// Those of the configuration, if it has any.
pub fn given(request: &Request<'_>) -> Result<Option<Vec<f64>>> {
    if let Some([start, end, count]) = range(request) {
        if count.fract() != 0.0 || !(1.0..=MOST as f64).contains(&count) {
            return Err(request
                .refuse(KEY, format!("{count} is not a number of views"))
                .help("write START:END:COUNT, as in \"0:180:90\" for 0°, 2°, …, 178°"));
        }
        return Ok(Some(
            (0..count as usize).map(|view| start + (end - start) * view as f64 / count).collect(),
        ));
    }
    let Some(image) = reading::read(request, KEY)? else {
        return request.has(KEY).then(|| request.require(KEY)).transpose();
    };
    if squeezed(image.values.shape()).len() > 1 {
        return Err(request
            .refuse(KEY, format!("the angles are an array of {}", show_shape(image.values.shape())))
            .help("give one list, with an angle in degrees for each view"));
    }
    Ok(Some(image.values.into_iter().collect()))
}

/// `shape` is the sinogram's: views, rows and detectors.
pub fn check(request: &Request<'_>, angles: &[f64], shape: [usize; 3]) -> Result<()> {
    let ([views, rows, detectors], count) = (shape, angles.len());
    if count != views {
        let cause = format!(
            "there are {count} angles, and the sinogram ({}) has {views} views",
            show_shape(&squeezed(&shape))
        );
        return Err(if count == detectors || count == rows {
            request
                .refuse(KEY, format!("the sinogram looks transposed: {cause}"))
                .help("give it the axes (angle, detector), or (angle, row, detector) for a stack")
        } else {
            request.refuse(KEY, cause).help("give one angle for each index of the sinogram's first axis")
        });
    }
    if !angles.iter().all(|angle| angle.abs() < 1e9) {
        return Err(request
            .refuse(KEY, "an angle is NaN or out of range")
            .help("give each view its angle in degrees"));
    }
    let largest = angles.iter().fold(0.0, |largest: f64, angle| largest.max(angle.abs()));
    if count > 1 && largest < 1.01 * TAU {
        return Err(request
            .refuse(KEY, format!("the angles look like radians: none is beyond {largest:.3}"))
            .help("give them in degrees; if the scan truly turns so little, add 360 to each"));
    }
    Ok(())
}
