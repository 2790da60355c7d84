//! Point spread functions: the built-in ones, and making a given one fit an image.

use ndarray::{ArrayD, Axis, Dimension};

use crate::error::{Error, Result, show_shape};

/// A PSF given by name and size, such as `box:5`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Builtin {
    Box { width: usize },
    Gaussian { sd: f64 },
}

impl Builtin {
    /// Whether `text` names a built-in PSF, and not a file.
    pub fn is_named_by(text: &str) -> bool {
        text.starts_with("box:") || text.starts_with("gaussian:")
    }

    pub fn parse(text: &str) -> Result<Self> {
        let parsed = match text.split_once(':') {
            Some(("box", width)) => {
                width.trim().parse().ok().filter(|&width| width > 0).map(|width| Self::Box { width })
            }
            Some(("gaussian", sd)) => {
                sd.trim().parse().ok().filter(|sd| (1e-6..1e9).contains(sd)).map(|sd| Self::Gaussian { sd })
            }
            _ => None,
        };
        parsed.ok_or_else(|| {
            Error::bad_input(format!("`{text}` has no usable size"))
                .help("give a whole width in pixels, as in box:5, or a positive sd, as in gaussian:1.5")
        })
    }

    /// The normalised kernel for an image of this shape.
    pub fn kernel(self, shape: &[usize]) -> Result<ArrayD<f64>> {
        let width = |len: usize| match self {
            Self::Box { width } => width,
            // Four sd, or as few as three where the image has no room for more.
            Self::Gaussian { sd } => {
                2 * ((len - 1) / 2).clamp((3.0 * sd).ceil() as usize, (4.0 * sd).ceil() as usize) + 1
            }
        };
        let size: Vec<usize> = shape.iter().map(|&len| width(len)).collect();
        check_fits(&size, shape)?;
        normalise(ArrayD::from_shape_fn(size.clone(), |index| match self {
            Self::Box { .. } => 1.0,
            Self::Gaussian { sd } => {
                let offsets =
                    index.slice().iter().zip(&size).map(|(&i, &len)| (i as f64 - (len / 2) as f64) / sd);
                (-offsets.map(|d| d * d).sum::<f64>() / 2.0).exp()
            }
        }))
    }
}

/// Gives a PSF the axes of an image of shape `grid`, which was read with shape `read_as`, and sum 1.
pub fn fit(mut psf: ArrayD<f64>, read_as: &[usize], grid: &[usize]) -> Result<ArrayD<f64>> {
    let given = show_shape(psf.shape());
    // Where the axes pair off, the image's show which ones to drop: a 1×5 PSF blurs along rows only.
    if psf.ndim() == read_as.len() {
        for axis in (0..read_as.len()).rev() {
            if read_as[axis] == 1 && psf.shape()[axis] == 1 && psf.ndim() > grid.len() {
                psf = psf.remove_axis(Axis(axis));
            }
        }
    }
    while psf.ndim() > grid.len() {
        let ends_first = [psf.ndim() - 1].into_iter().chain(0..psf.ndim());
        let Some(axis) = ends_first.into_iter().find(|&axis| psf.shape()[axis] == 1) else { break };
        psf = psf.remove_axis(Axis(axis));
    }
    if psf.ndim() != grid.len() {
        return Err(Error::bad_input(format!(
            "the PSF ({given}) and the image ({}) have different numbers of axes",
            show_shape(grid)
        ))
        .help("give the PSF one axis for each of the image's, of length 1 where it does not blur"));
    }
    check_fits(psf.shape(), grid)?;
    normalise(psf)
}

fn check_fits(size: &[usize], shape: &[usize]) -> Result<()> {
    if size.iter().zip(shape).all(|(psf, image)| psf <= image) {
        return Ok(());
    }
    Err(Error::bad_input(format!(
        "the PSF ({}) is larger than the image ({})",
        show_shape(size),
        show_shape(shape)
    ))
    .help("crop the PSF, or check that --observed and --psf are not swapped"))
}

pub fn normalise(psf: ArrayD<f64>) -> Result<ArrayD<f64>> {
    let (sum, mass) = (psf.sum(), psf.iter().map(|v| v.abs()).sum::<f64>());
    if !mass.is_finite() {
        return Err(Error::bad_input("the PSF holds NaN or infinite values").help("replace them with zeros"));
    }
    // A kernel that was meant to sum to zero does so only to f32 rounding.
    if sum.abs() <= 1e-6 * mass {
        return Err(Error::bad_input("the PSF sums to zero, so it cannot be normalised")
            .help("give the blur's own kernel, not a derivative, a mean-subtracted copy or an empty image"));
    }
    Ok(psf / sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gaussian_has_the_sd_that_it_names() {
        let kernel = Builtin::parse("gaussian:1.5").unwrap().kernel(&[64]).unwrap();
        let centre = (kernel.len() / 2) as f64;
        let variance: f64 = kernel.iter().enumerate().map(|(i, w)| w * (i as f64 - centre).powi(2)).sum();
        assert!((variance.sqrt() - 1.5).abs() < 1e-3);
    }

    #[test]
    fn a_line_psf_keeps_its_direction_when_axes_of_length_one_are_dropped() {
        let fitted =
            |psf: &[usize], image: &[usize]| fit(ArrayD::ones(psf), image, &[8, 9]).unwrap().shape().to_vec();
        assert_eq!(fitted(&[1, 5], &[8, 9]), [1, 5]);
        assert_eq!(fitted(&[1, 5, 1], &[1, 8, 9]), [5, 1]);
        assert_eq!(fitted(&[1, 5, 1], &[8, 9, 1]), [1, 5]);
        assert_eq!(fitted(&[1, 3, 5], &[8, 9]), [3, 5]);
        assert!(fit(ArrayD::ones(vec![5]), &[8, 9], &[8, 9]).is_err());
    }
}
