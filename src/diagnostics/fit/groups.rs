//! The noise in parts of a sheet: in its bright and its dark values, and from place to place.

use ndarray::ArrayView2;

use super::{MANY_PHOTONS, Ratio, Weighted};

/// The shares of the values that count as dark and as bright. Many scenes are mostly dark.
const DARK: f64 = 0.25;
const BRIGHT: f64 = 0.1;
/// A sheet is cut into so many parts: in both directions if it has rows enough, and otherwise along its length.
pub const PARTS: usize = 16;

/// The part that a place lies in.
pub fn part_of((row, column): (usize, usize), (rows, columns): (usize, usize)) -> usize {
    let down = if rows >= PARTS { PARTS.isqrt() } else { 1 };
    row * down / rows + column * (PARTS / down) / columns * down
}

/// The finest detail of up to 2×2 neighbours. Smooth errors, such as a prior leaves, do not reach it.
struct Cell {
    square: f64,
    variance: f64,
    level: f64,
    part: usize,
}

/// Of the brightest cells over the darkest, and of the noisiest part over the median one.
pub fn compare(sheet: &Weighted, level: ArrayView2<'_, f64>, is_grid: bool) -> (Ratio, Ratio) {
    let (rows, columns) = level.dim();
    let [height, width] = [rows, columns].map(|length| if is_grid { length.min(2) } else { 1 });
    let mut cells = Vec::with_capacity(level.len() / (height * width));
    for top in (0..=rows - height).step_by(height) {
        for left in (0..=columns - width).step_by(width) {
            let part = part_of((top, left), (rows, columns));
            let (mut detail, mut variance, mut sum, mut count) = (0.0, 0.0, 0.0, 0.0);
            for at in
                (top..top + height).flat_map(|row| (left..left + width).map(move |column| (row, column)))
            {
                detail += if (at.0 + at.1) % 2 == 0 { sheet.values[at] } else { -sheet.values[at] };
                variance += sheet.weights[at];
                sum += level[at];
                count += f64::from(sheet.weights[at] > 0.0);
            }
            cells.extend((variance > MANY_PHOTONS * count).then_some(Cell {
                square: detail * detail,
                variance,
                level: sum,
                part,
            }));
        }
    }
    if cells.len() < PARTS {
        return (Ratio::UNKNOWN, Ratio::UNKNOWN);
    }
    let ratio = |[squares, variance]: [f64; 2]| Ratio {
        value: squares / variance,
        freedom: variance / (height * width) as f64,
    };
    let add = |[squares, variance]: [f64; 2], cell: &Cell| [squares + cell.square, variance + cell.variance];

    let mut sums = [[0.0; 2]; PARTS];
    cells.iter().for_each(|cell| sums[cell.part] = add(sums[cell.part], cell));
    let mut parts: Vec<Ratio> = sums.into_iter().map(ratio).filter(|part| part.freedom > 0.0).collect();
    parts.sort_by(|a, b| a.value.total_cmp(&b.value));
    // Where the fit has taken up noise, a typical part is too quiet to be the yardstick.
    let unevenness = parts[parts.len() - 1].times(parts[parts.len() / 2].value.max(1.0).recip());

    let (count, by_level) = (cells.len() as f64, |a: &Cell, b: &Cell| a.level.total_cmp(&b.level));
    let dark = cells.select_nth_unstable_by((DARK * count) as usize, by_level).0.iter().fold([0.0; 2], add);
    let bright = cells
        .select_nth_unstable_by(((1.0 - BRIGHT) * count) as usize, by_level)
        .2
        .iter()
        .fold([0.0; 2], add);
    (ratio(bright).over(ratio(dark)), unevenness)
}
