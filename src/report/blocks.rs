//! The sd of block means, beside what it would be if pixels were independent.

use ndarray::ArrayD;

use crate::diagnostics::blocks::{Blocks, blocks_along};

/// The image at one block size.
pub struct Scale {
    /// The block's length along each axis.
    pub block: Vec<usize>,
    pub sd: ArrayD<f64>,
    pub sd_if_independent: ArrayD<f64>,
}

impl Scale {
    /// For each size, `variances` has those of the blocks' totals.
    pub fn all(sizes: Vec<Vec<usize>>, variances: Vec<Vec<f64>>, pixel_sd: &ArrayD<f64>) -> Vec<Self> {
        let (shape, of_pixels) = (pixel_sd.shape(), pixel_sd.iter().map(|sd| sd * sd).collect::<Vec<_>>());
        let mut blocks = Blocks::new(shape, &sizes);
        let scale = |((block, variances), independent): ((Vec<usize>, Vec<f64>), &[f64])| {
            let size = block.iter().product::<usize>() as f64;
            let [sd, sd_if_independent] = [&variances[..], independent].map(|variances| {
                let sds = variances.iter().map(|variance| variance.sqrt() / size).collect();
                ArrayD::from_shape_vec(blocks_along(shape, &block), sds).expect("one for each block")
            });
            Self { block, sd, sd_if_independent }
        };
        sizes.into_iter().zip(variances).zip(blocks.totals(&of_pixels)).map(scale).collect()
    }

    pub fn width(&self) -> usize {
        self.block.iter().copied().max().unwrap_or(1)
    }
}
