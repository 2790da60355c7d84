//! The sd of block means. Neighbours are correlated, so it takes whole draws: pixel sds cannot give it.

use ndarray::{ArrayD, Dimension};

use crate::problem::MapAxes;

/// Blocks are 2, 4 and 8 pixels wide.
const HALVINGS: usize = 3;

/// The image at one block size.
pub struct Scale {
    /// The block's length along each axis. It is 1 along channels and frames, and stops growing along an axis
    /// that it covers over half of.
    pub block: Vec<usize>,
    pub sd: ArrayD<f64>,
    /// What `sd` would be if pixels were independent.
    pub sd_if_independent: ArrayD<f64>,
}

impl Scale {
    pub fn width(&self) -> usize {
        self.block.iter().copied().max().unwrap_or(1)
    }
}

struct Level {
    shape: Vec<usize>,
    block: Vec<usize>,
    /// For each cell of the next finer level, its cell here. Those left over at an odd edge go to a spare one.
    parents: Vec<u32>,
    totals: Vec<f64>,
    sums: Vec<f64>,
    squares: Vec<f64>,
}

impl Level {
    fn gather(&mut self, finer: impl Iterator<Item = f64>) {
        self.totals.fill(0.0);
        finer.zip(&self.parents).for_each(|(value, &parent)| self.totals[parent as usize] += value);
    }
}

pub struct BlockMoments {
    levels: Vec<Level>,
    draws: f64,
}

impl BlockMoments {
    pub fn new(grid: &MapAxes) -> Self {
        let (mut finer, mut block) = (grid.shape.clone(), vec![1; grid.shape.len()]);
        let mut levels = Vec::new();
        for _ in 0..HALVINGS {
            let factor = |axis: usize| if grid.is_space(axis) && finer[axis] > 1 { 2 } else { 1 };
            let shape: Vec<usize> = (0..finer.len()).map(|axis| finer[axis] / factor(axis)).collect();
            if shape == finer {
                break;
            }
            block.iter_mut().enumerate().for_each(|(axis, length)| *length *= factor(axis));
            let cells: usize = shape.iter().product();
            let parent = |index: ndarray::IxDyn| {
                let place = index.slice().iter().enumerate().try_fold(0, |place, (axis, at)| {
                    Some(at / factor(axis)).filter(|&at| at < shape[axis]).map(|at| place * shape[axis] + at)
                });
                place.unwrap_or(cells) as u32
            };
            let parents = ndarray::indices(finer.as_slice()).into_iter().map(parent).collect();
            let (totals, sums, squares) = (vec![0.0; cells + 1], vec![0.0; cells], vec![0.0; cells]);
            levels.push(Level { shape: shape.clone(), block: block.clone(), parents, totals, sums, squares });
            finer = shape;
        }
        Self { levels, draws: 0.0 }
    }

    fn total(&mut self, pixels: impl Iterator<Item = f64>) {
        let Some((first, coarser)) = self.levels.split_first_mut() else { return };
        first.gather(pixels);
        coarser.iter_mut().fold(first, |finer, level| {
            level.gather(finer.totals.iter().copied());
            level
        });
    }

    pub fn add(&mut self, draw: &[f32]) {
        self.total(draw.iter().map(|&offset| offset.into()));
        self.draws += 1.0;
        for Level { totals, sums, squares, .. } in &mut self.levels {
            for ((total, sum), square) in totals.iter().zip(sums).zip(squares) {
                *sum += total;
                *square += total * total;
            }
        }
    }

    pub fn finish(mut self, pixel_sd: &ArrayD<f64>) -> Vec<Scale> {
        self.total(pixel_sd.iter().map(|sd| sd * sd));
        let draws = self.draws;
        let scale = |level: Level| {
            let size = level.block.iter().product::<usize>() as f64;
            let sd_from = |variance: &dyn Fn(usize) -> f64| {
                let values = (0..level.sums.len()).map(|cell| variance(cell).sqrt() / size).collect();
                ArrayD::from_shape_vec(level.shape.clone(), values).expect("one for each cell")
            };
            let sd = sd_from(&|cell| match draws {
                ..2.0 => f64::NAN,
                _ => (level.squares[cell] - level.sums[cell].powi(2) / draws).max(0.0) / (draws - 1.0),
            });
            Scale { sd, sd_if_independent: sd_from(&|cell| level.totals[cell]), block: level.block }
        };
        self.levels.into_iter().map(scale).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::AxisKind::{Channel, Space};

    #[test]
    fn blocks_leave_out_an_odd_edge_and_never_pool_channels() {
        let mut moments = BlockMoments::new(&MapAxes { shape: vec![3, 2], kinds: vec![Space, Channel] });
        moments.add(&[1.0, 1.0, 3.0, -1.0, 50.0, 50.0]);
        moments.add(&[-1.0, -1.0, -3.0, 1.0, 0.0, 0.0]);
        let scales = moments.finish(&ArrayD::ones(vec![3, 2]));
        assert_eq!((scales.len(), &scales[0].block), (1, &vec![2, 1]));
        assert_eq!(scales[0].sd.as_slice().unwrap(), [8_f64.sqrt(), 0.0]);
        assert_eq!(scales[0].sd_if_independent.as_slice().unwrap(), [2_f64.sqrt() / 2.0; 2]);
    }
}
