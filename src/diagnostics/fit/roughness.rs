//! The noise that a measurement shows of itself.
//!
//! Under a weak prior, or without a blur, the image takes up whatever noise the model does not allow, and the residual
//! hides it. But a scene has less power at the finest scale than at the next, and white noise has the same.

use ndarray::{Array2, ArrayView2, Axis, Slice, Zip};

use super::groups::{PARTS, part_of};
use super::{FAR, Join, MANY_PHOTONS, Ratio, Statistics};
use crate::numeric::{MEDIAN_SIZE, median, quantile};

/// The median of the square of a standard normal.
const MEDIAN_SQUARE: f64 = 0.4549;
/// A scene whose power falls as `1/k²`, like a draw of the TV prior, has this much more of it in the middle band than
/// in the fine one. Most real scenes fall faster.
const LEAST_FALL: f64 = 1.85;
/// Roughly the degrees of freedom for each value: of the mean square of overlapping differences, of what two medians of
/// them give, and of the same for Fourier samples.
const FREEDOM: [f64; 3] = [0.25, 0.04, 0.015];
/// Rounded values, and noise that varies, have a variance of up to so many times what their median implies.
const MEDIAN_SLACK: f64 = 2.5;
/// Texture hides the noise, but seldom fills an image. So the flattest quarter of its tiles is judged too. Each has so
/// many values.
const FLAT_SHARE: f64 = 0.25;
const TILE: usize = 64;
/// A part with fewer degrees of freedom is not judged.
const FEWEST_IN_PART: f64 = 3.0;
/// Differences reach so far to each side, and are taken along axes that are longer than twice that.
const MARGIN: usize = 4;

#[derive(Clone, Copy, Debug)]
pub struct Roughness {
    /// The variance of white noise is at least this, by the whole sheet and by its flattest parts.
    pub floors: [Ratio; 2],
    /// It is at most this.
    pub ceiling: Ratio,
    /// The least variance in the noisiest part, over the most in a quiet one.
    pub unevenness: Ratio,
    /// The power in the middle band over that in the fine one.
    pub fall: f64,
}

/// Without the two bands that [`Roughness`] looks at. The filter `[1, 2, 2, 2, 1]/8` is zero at the periods 2 and 4.
pub fn smoothed(image: ArrayView2<'_, f64>) -> Array2<f64> {
    [Axis(0), Axis(1)].into_iter().fold(image.to_owned(), |image, axis| {
        let (mut smooth, length) = (image.clone(), image.len_of(axis));
        if length >= 5 {
            let from = |first: usize| image.slice_axis(axis, Slice::from(first..first + length - 4));
            Zip::from(smooth.slice_axis_mut(axis, Slice::from(2..length - 2)))
                .and(from(0))
                .and(from(1))
                .and(from(2))
                .and(from(3))
                .and(from(4))
                .for_each(|to, a, b, c, d, e| *to = (a + e) / 8.0 + (b + c + d) / 4.0);
        }
        smooth
    })
}

fn long_axes(sheet: ArrayView2<'_, f64>) -> impl Iterator<Item = Axis> {
    [Axis(0), Axis(1)].into_iter().filter(move |&axis| sheet.len_of(axis) > 2 * MARGIN)
}

/// The squares of the second differences along both axes, between values so far apart. White noise keeps its variance.
fn squared_differences(sheet: ArrayView2<'_, f64>, apart: usize) -> Array2<f64> {
    let differences = long_axes(sheet).fold(sheet.to_owned(), |values, axis| {
        let length = values.len_of(axis) - 2 * MARGIN;
        let from = |first: usize| values.slice_axis(axis, Slice::from(first..first + length));
        Zip::from(from(MARGIN - apart))
            .and(from(MARGIN))
            .and(from(MARGIN + apart))
            .map_collect(|a, b, c| (a - 2.0 * b + c) / 6_f64.sqrt())
    });
    differences.mapv_into(|value| value * value)
}

/// The finite values of each part.
fn by_part(values: ArrayView2<'_, f64>) -> [Vec<f64>; PARTS] {
    let mut parts = [const { Vec::new() }; PARTS];
    let finite = values.indexed_iter().filter(|(_, value)| value.is_finite());
    finite.for_each(|(at, &value)| parts[part_of(at, values.dim())].push(value));
    parts
}

/// With NaN for what stands far out in its part. A sharp spot enters nine differences, so a few would move their median.
fn without_spots(rough: ArrayView2<'_, f64>) -> Array2<f64> {
    let limits =
        by_part(rough).map(|part| FAR * (median(part.into_iter().map(f64::abs)) / MEDIAN_SIZE).max(1.0));
    Array2::from_shape_fn(rough.dim(), |at| {
        if rough[at].abs() > limits[part_of(at, rough.dim())] { f64::NAN } else { rough[at] }
    })
}

/// Of each array, the values in the tiles where `level` varies least.
fn in_flat_tiles(squares: &[Array2<f64>; 2], mut level: ArrayView2<'_, f64>) -> [Vec<f64>; 2] {
    long_axes(level).for_each(|axis| {
        level.slice_axis_inplace(axis, Slice::from(MARGIN..level.len_of(axis) - MARGIN));
    });
    let height = level.nrows().min(TILE.isqrt());
    let tile = (height, (TILE / height).min(level.ncols()));
    let spreads: Vec<f64> = level.exact_chunks(tile).into_iter().map(|tile| tile.var(0.0)).collect();
    let limit = quantile(spreads.iter().copied(), FLAT_SHARE);
    squares.each_ref().map(|squares| {
        let flat =
            squares.exact_chunks(tile).into_iter().zip(&spreads).filter(|(_, spread)| **spread <= limit);
        flat.flat_map(|(tile, _)| tile).copied().filter(|square| square.is_finite()).collect()
    })
}

/// What is left of the fine band's power, if the scene makes all of the middle band's excess.
fn floor(([fine, middle], freedom): ([f64; 2], f64)) -> Ratio {
    Ratio { value: (fine - (middle - fine).max(0.0) / (LEAST_FALL - 1.0)).max(0.0), freedom }
}

impl Roughness {
    /// `rough` is the measurement less a [`smoothed`] prediction `level`, in sds of the model's noise. `own` is of the
    /// sheet's residual.
    pub fn of(rough: ArrayView2<'_, f64>, level: ArrayView2<'_, f64>, own: &Statistics) -> Option<Self> {
        let weight = own.size.freedom / own.values as f64;
        long_axes(rough).next()?;
        let differences = |rough: ArrayView2<'_, f64>| [1, 2].map(|apart| squared_differences(rough, apart));
        let finite = |squares: &Array2<f64>| {
            Vec::from_iter(squares.iter().copied().filter(|square| square.is_finite()))
        };
        let bands = |squares: [Vec<f64>; 2]| {
            let freedom = FREEDOM[1] * weight * squares[1].len() as f64;
            (squares.map(|squares| median(squares) / MEDIAN_SQUARE), freedom)
        };
        let whole = differences(rough).each_ref().map(finite);
        whole.iter().all(|squares| !squares.is_empty()).then_some(())?;
        let (count, mean) = (whole[1].len() as f64, whole[0].iter().sum::<f64>() / whole[0].len() as f64);
        let ([fine, middle], _) = bands(whole);
        // Sharp edges can rule the mean square. The median is free of them, but means little where counts are few.
        let has_many = weight > MANY_PHOTONS;
        let ceiling = if has_many { mean.min(MEDIAN_SLACK * fine) } else { mean / weight };

        let squares = differences(without_spots(rough).view());
        let mut found = Self {
            floors: [floor(bands(squares.each_ref().map(finite))), Ratio::UNKNOWN],
            ceiling: Ratio { value: ceiling, freedom: FREEDOM[0] * weight * count },
            unevenness: Ratio::UNKNOWN,
            fall: middle / fine,
        };
        if has_many {
            let [fine, middle] = squares.each_ref().map(|squares| by_part(squares.view()));
            let parts: Vec<_> = fine.into_iter().zip(middle).map(|both| bands(both.into())).collect();
            let quiet = quantile(parts.iter().map(|([fine, _], _)| *fine), FLAT_SHARE).max(1.0);
            let floors = parts.into_iter().map(floor).filter(|floor| floor.freedom >= FEWEST_IN_PART);
            let noisiest = floors.max_by(|a, b| a.value.total_cmp(&b.value));
            found.unevenness = noisiest.map_or(Ratio::UNKNOWN, |floor| floor.times(quiet.recip()));
            found.floors[1] = floor(bands(in_flat_tiles(&squares, level)));
        }
        Some(found)
    }

    /// For Fourier samples in sds of the model's noise. `outer` is their sd at the highest frequencies, and most lie
    /// well within those.
    pub fn of_samples(samples: ArrayView2<'_, f64>, outer: f64) -> Self {
        let middle = median(samples.iter().map(|sample| sample * sample)) / MEDIAN_SQUARE;
        let (fine, freedom) = (middle.min(outer * outer), FREEDOM[2] * samples.len() as f64);
        // Their fall is the scene's, and tells nothing of the noise.
        Self {
            floors: [floor(([fine, middle], freedom)), Ratio::UNKNOWN],
            unevenness: Ratio::UNKNOWN,
            ceiling: Ratio { value: fine, freedom },
            fall: 1.0,
        }
    }

    /// Where nothing is known but the least variance, with its degrees of freedom.
    pub fn at_least([value, freedom]: [f64; 2]) -> Self {
        Self {
            floors: [Ratio::UNKNOWN, Ratio { value, freedom }],
            ceiling: Ratio::UNKNOWN,
            unevenness: Ratio::UNKNOWN,
            fall: 1.0,
        }
    }

    pub(super) fn joined(self, other: Self, join: Join) -> Self {
        Self {
            floors: [0, 1].map(|at| self.floors[at].joined(other.floors[at], join)),
            ceiling: self.ceiling.joined(other.ceiling, join),
            unevenness: self.unevenness.joined(other.unevenness, join),
            ..self
        }
    }
}
