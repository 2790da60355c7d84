//! The moments of block totals. Neighbours are correlated, so it takes whole draws: pixel sds cannot give them.

use multiversion::multiversion;
use ndarray::Dimension;

/// Blocks are 2, 4 and 8 pixels wide.
const HALVINGS: usize = 3;
pub const WIDEST_BLOCK: usize = 1 << HALVINGS;

/// Each size's length along each axis. It is 1 along channels and frames, and stops growing along an axis that it
/// covers over half of.
pub fn block_sizes(shape: &[usize], is_space: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
    let grown = |block: &Vec<usize>| {
        let grows = |axis: usize| is_space(axis) && shape[axis] / block[axis] > 1;
        let next: Vec<usize> = (0..shape.len()).map(|axis| block[axis] << usize::from(grows(axis))).collect();
        (next != *block).then_some(next)
    };
    std::iter::successors(Some(vec![1; shape.len()]), grown).skip(1).take(HALVINGS).collect()
}

/// How many whole blocks lie along each axis.
pub fn blocks_along(shape: &[usize], block: &[usize]) -> Vec<usize> {
    shape.iter().zip(block).map(|(length, block)| length / block).collect()
}

/// The blocks of one size, made from those of the size below.
struct Level {
    /// For each row of the finer level, the start of its row here. One that is left over at an odd edge has none.
    rows: Vec<Option<u32>>,
    finer_width: usize,
    width: usize,
    totals: Vec<f64>,
}

impl Level {
    fn new(finer: &[usize], factors: &[usize]) -> Self {
        let (shape, last) = (blocks_along(finer, factors), finer.len() - 1);
        let start = |index: ndarray::IxDyn| {
            let row = index.slice().iter().enumerate().try_fold(0, |row, (axis, at)| {
                Some(at / factors[axis]).filter(|&at| at < shape[axis]).map(|at| row * shape[axis] + at)
            });
            row.map(|row| (row * shape[last]) as u32)
        };
        let rows = ndarray::indices(&finer[..last]).into_iter().map(start).collect();
        Self { rows, finer_width: finer[last], width: shape[last], totals: vec![0.0; shape.iter().product()] }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn gather<T: Copy + Into<f64>>(level: &mut Level, finer: &[T]) {
    level.totals.fill(0.0);
    for (row, start) in finer.chunks_exact(level.finer_width.max(1)).zip(&level.rows) {
        let Some(start) = *start else { continue };
        let totals = level.totals[start as usize..][..level.width].iter_mut();
        if level.width == level.finer_width {
            totals.zip(row).for_each(|(total, &value)| *total += value.into());
        } else {
            totals.zip(row.as_chunks().0).for_each(|(total, &[a, b])| *total += a.into() + b.into());
        }
    }
}

/// Sums an image over blocks of each size.
pub struct Blocks(Vec<Level>);

impl Blocks {
    pub fn new(shape: &[usize], sizes: &[Vec<usize>]) -> Self {
        let mut below = vec![1; shape.len()];
        let level = |block: &Vec<usize>| {
            let level = Level::new(&blocks_along(shape, &below), &blocks_along(block, &below));
            below.clone_from(block);
            level
        };
        Self(sizes.iter().map(level).collect())
    }

    /// The totals of each size, in row-major order.
    pub fn totals<T: Copy + Into<f64>>(&mut self, image: &[T]) -> impl Iterator<Item = &[f64]> {
        if let Some((first, coarser)) = self.0.split_first_mut() {
            gather(first, image);
            coarser.iter_mut().fold(first, |finer, level| {
                gather(level, &finer.totals);
                level
            });
        }
        self.0.iter().map(|level| level.totals.as_slice())
    }
}

/// For each size and block, the sum over draws of the block's total, and of its square.
pub struct BlockMoments {
    blocks: Blocks,
    pub sums: Vec<Vec<[f64; 2]>>,
}

impl BlockMoments {
    pub fn new(shape: &[usize], sizes: &[Vec<usize>]) -> Self {
        let blocks = Blocks::new(shape, sizes);
        Self { sums: blocks.0.iter().map(|level| vec![[0.0; 2]; level.totals.len()]).collect(), blocks }
    }

    pub fn add(&mut self, draw: &[f32]) {
        for (totals, sums) in self.blocks.totals(draw).zip(&mut self.sums) {
            add_totals(sums, totals);
        }
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn add_totals(sums: &mut [[f64; 2]], totals: &[f64]) {
    for ([sum, square], total) in sums.iter_mut().zip(totals) {
        *sum += total;
        *square += total * total;
    }
}

/// The variance of a total, from its sums over so many draws.
pub fn variance([sum, square]: [f64; 2], draws: f64) -> f64 {
    if draws < 2.0 { f64::NAN } else { (square - sum * sum / draws).max(0.0) / (draws - 1.0) }
}

#[cfg(test)]
mod tests {
    use ndarray::ArrayD;

    use super::*;

    #[test]
    fn totals_match_plain_sums_leave_out_odd_edges_and_never_pool_channels() {
        for (shape, channel_axis) in
            [(vec![3, 2], 1), (vec![19], 9), (vec![5, 11, 9], 9), (vec![3, 17, 8], 0)]
        {
            let image: ArrayD<f64> = crate::numeric::Rng::reserved(1).array(&shape);
            let sizes = block_sizes(&shape, |axis| axis != channel_axis);
            assert!(sizes.iter().all(|block| block.get(channel_axis).is_none_or(|&length| length == 1)));
            let mut blocks = Blocks::new(&shape, &sizes);
            for (totals, block) in blocks.totals(image.as_slice().unwrap()).zip(&sizes) {
                let plain: Vec<f64> =
                    image.exact_chunks(block.clone()).into_iter().map(|b| b.sum()).collect();
                assert_eq!(totals.len(), plain.len());
                assert!(totals.iter().zip(plain).all(|(a, b)| (a - b).abs() < 1e-12), "{shape:?}");
            }
        }
        assert_eq!(block_sizes(&[3, 40], |_| true), [[2, 2], [2, 4], [2, 8]]);
    }
}
