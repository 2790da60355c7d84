//! Where the unknown lives: the image's frame, the scene that reaches into it, and the solver's grid.

use ndarray::{ArrayD, ArrayViewD, Dimension, Slice};
use serde::{Deserialize, Serialize};

/// Three nested boxes. The support starts at the grid's origin. With a periodic boundary all are one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Domain {
    pub frame: Vec<usize>,
    /// Where the frame starts.
    pub offset: Vec<usize>,
    /// The frame and the PSF's reach beyond it: the pixels that the posterior is over.
    pub support: Vec<usize>,
    /// The support, padded to a size that transforms fast. No term of the potential touches the padding.
    pub grid: Vec<usize>,
    pub periodic: bool,
}

impl Domain {
    pub fn periodic(frame: &[usize]) -> Self {
        let (offset, frame) = (vec![0; frame.len()], frame.to_vec());
        Self { offset, support: frame.clone(), grid: frame.clone(), frame, periodic: true }
    }

    pub fn open(frame: &[usize], psf: Option<&ArrayD<f64>>) -> Self {
        let (mut offset, mut after) = (vec![0; frame.len()], vec![0; frame.len()]);
        if let Some(psf) = psf {
            // Entry j brings in the scene at c − j from the pixel that is measured.
            for (index, _) in psf.indexed_iter().filter(|(_, weight)| **weight != 0.0) {
                for (axis, &len) in psf.shape().iter().enumerate() {
                    offset[axis] = index[axis].saturating_sub(len / 2).max(offset[axis]);
                    after[axis] = (len / 2).saturating_sub(index[axis]).max(after[axis]);
                }
            }
        }
        let support: Vec<usize> =
            (0..frame.len()).map(|axis| offset[axis] + frame[axis] + after[axis]).collect();
        let grid = support.iter().map(|&len| fast_length(len)).collect();
        Self { frame: frame.to_vec(), offset, support, grid, periodic: false }
    }

    pub fn of_image(frame: &[usize], psf: Option<&ArrayD<f64>>, is_periodic: bool) -> Self {
        if is_periodic { Self::periodic(frame) } else { Self::open(frame, psf) }
    }

    /// With nothing beyond the frame.
    pub fn unpadded(frame: &[usize], periodic: bool) -> Self {
        Self { periodic, ..Self::periodic(frame) }
    }

    pub fn pixels(&self) -> usize {
        self.grid.iter().product()
    }

    fn window(&self, axis: usize) -> Slice {
        Slice::from(self.offset[axis]..self.offset[axis] + self.frame[axis])
    }

    /// The frame's part of an array on the grid.
    pub fn crop<'a, V>(&self, whole: &'a ArrayD<V>) -> ArrayViewD<'a, V> {
        whole.slice_each_axis(|axis| self.window(axis.axis.index()))
    }

    /// An array on the grid, with its frame replaced.
    pub fn embed(&self, framed: &ArrayD<f64>, mut surround: ArrayD<f64>) -> ArrayD<f64> {
        surround.slice_each_axis_mut(|axis| self.window(axis.axis.index())).assign(framed);
        surround
    }

    /// 1 on the support, and 0 on the padding.
    pub fn support_mask(&self) -> ArrayD<f64> {
        self.box_mask(&self.support)
    }

    /// 1 where a pixel's difference to the next along `axis` counts. `None` where all do.
    pub fn edge_mask(&self, axis: usize) -> Option<ArrayD<f64>> {
        let mut inner = self.support.clone();
        inner[axis] -= 1;
        (!self.periodic).then(|| self.box_mask(&inner))
    }

    fn box_mask(&self, size: &[usize]) -> ArrayD<f64> {
        let mut mask = ArrayD::zeros(self.grid.clone());
        mask.slice_each_axis_mut(|axis| Slice::from(..size[axis.axis.index()])).fill(1.0);
        mask
    }

    /// The grid's array whose every pixel is the nearest one of the frame.
    pub fn extend(&self, framed: &ArrayD<f64>) -> ArrayD<f64> {
        ArrayD::from_shape_fn(self.grid.clone(), |mut index| {
            for (axis, i) in index.slice_mut().iter_mut().enumerate() {
                *i = i.saturating_sub(self.offset[axis]).min(self.frame[axis] - 1);
            }
            framed[index]
        })
    }
}

/// The next length with only the factors 2, 3 and 5, and a multiple of what SIMD transforms like.
pub fn fast_length(least: usize) -> usize {
    let multiple = match least {
        0..=8 => return least,
        9..=64 => 2,
        _ => 8,
    };
    let is_smooth =
        |len: &usize| [2, 3, 5].iter().fold(*len, |rest, &p| rest / largest_power_in(rest, p)) == 1;
    (least.next_multiple_of(multiple)..).step_by(multiple).find(is_smooth).expect("a power of two comes")
}

fn largest_power_in(number: usize, prime: usize) -> usize {
    if number.is_multiple_of(prime) { prime * largest_power_in(number / prime, prime) } else { 1 }
}

#[cfg(test)]
mod tests {
    use ndarray::arr1;

    use super::*;

    #[test]
    fn the_support_is_the_frame_and_the_reach_of_the_nonzero_weights() {
        // The centre is entry 3. Entry 2 looks one pixel ahead, and entry 5 two pixels back.
        let domain = Domain::open(&[178], Some(&arr1(&[0.0, 0.0, 1.0, 0.0, 0.0, 1.0]).into_dyn()));
        assert_eq!((domain.offset, domain.support, domain.grid), (vec![2], vec![181], vec![192]));
    }
}
