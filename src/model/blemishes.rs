//! Pixels that no scene and no noise explain: saturated ones, fills and placeholders, and lone outliers.

use ndarray::{ArrayD, Axis, Dimension, Slice, indices};

use super::noise_law::{Known, NoiseLaw};
use super::patches::Patches;

/// A value is repeated beyond chance if it is this many times as common as any of the values next to it.
const REPEATED: usize = 10;
/// So many equal pixels in a row are not noise, where the pixels round them are noisy.
const LONG_RUN: usize = 16;
/// An outlier is at least so many noise sds from what its neighbours imply.
const OUTLYING_SDS: f64 = 8.0;
/// It is also this many times as sharp as its surroundings, and well sharper than the PSF.
const SHARPNESS: f64 = 4.0;
/// A PSF whose own peak is sharper than this cannot tell an outlier from a point source.
const SHARPEST_PSF: f64 = 5.0;
const MOST_PATCHES: usize = 1 << 15;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// At the highest value, which the values below run up to.
    Saturated(f64),
    /// One value that stands for no measurement: a fill, a dead column or a placeholder.
    Filled(f64),
    /// Hot or dead pixels, or cosmic rays.
    Outlying,
    /// Whole rows or columns that are too bright or too dark.
    Lines,
}

pub struct Blemish {
    pub kind: Kind,
    /// Flat indices. Of outliers, the worst comes first.
    pub pixels: Vec<usize>,
}

/// What is known of a plane beside its values.
#[derive(Clone, Copy, Default)]
pub struct Context<'a> {
    pub psf: Option<&'a ArrayD<f64>>,
    /// The noise's sd, where it was given as a map.
    pub sigma: Option<&'a ArrayD<f64>>,
    /// Whether the data may be photon counts with no background and no read noise, whose lowest value is common.
    pub has_floor: bool,
}

/// Finds a plane's blemishes, and sets them to NaN.
pub fn remove(plane: &mut ArrayD<f64>, context: Context<'_>) -> Vec<Blemish> {
    *plane = plane.as_standard_layout().into_owned();
    let (levels, grid) = (histogram(plane), Grid::new(plane.shape()));
    let mut found = Vec::new();
    // So few levels are labels, or a drawing without noise.
    if levels.len() < 8 {
        return found;
    }
    let quantum = levels.windows(2).map(|pair| pair[1].0 - pair[0].0).fold(f64::INFINITY, f64::min);
    let mut take = |plane: &mut ArrayD<f64>, kind: Kind, pixels: Vec<usize>| {
        let values = plane.as_slice_mut().expect("standard layout");
        pixels.iter().for_each(|&pixel| values[pixel] = f64::NAN);
        found.extend((!pixels.is_empty()).then_some(Blemish { kind, pixels }));
    };
    let values = |plane: &ArrayD<f64>| plane.iter().copied().collect::<Vec<_>>();
    // Counts go up from their floor in single steps, and the first step is the most common.
    let is_stepped = levels[1].0 - levels[0].0 < 1.5 * quantum;
    let is_floor = if context.has_floor {
        is_stepped || levels[0].0 == 0.0 && levels[1].0 < levels[levels.len() - 1].0 / 10.0
    } else {
        is_stepped && 5 * levels[1].1 > 6 * levels[2].1 && levels[2].1 > levels[4].1
    };
    for kind in repeated_values(&levels) {
        let (Kind::Saturated(value) | Kind::Filled(value)) = kind else { continue };
        let pixels: Vec<usize> = (0..).zip(&*plane).filter(|(_, y)| **y == value).map(|(at, _)| at).collect();
        let is_fill =
            || !(is_floor && value == levels[0].0) && grid.stands_out(&values(plane), &pixels, quantum);
        if kind == Kind::Saturated(value) || is_fill() {
            take(plane, kind, pixels);
        }
    }
    // The lowest value has long runs in the dark parts of photon counts.
    if let Some((value, pixels)) = long_runs(plane).filter(|(value, _)| *value > levels[0].0)
        && grid.stands_out(&values(plane), &pixels, quantum)
    {
        take(plane, Kind::Filled(value), pixels);
    }
    let patches = (plane.ndim() > 1).then(|| Patches::of(&[plane], context.psf, MOST_PATCHES)).flatten();
    let Some(flat) = patches.as_ref().and_then(|patches| NoiseLaw::fit(patches, Known::Slope(0.0))) else {
        return found;
    };
    let growing = patches.and_then(|patches| NoiseLaw::fit(&patches, Known::Nothing));
    let growing = growing.filter(|law| law.slope > 0.0 && law.error < 0.25);
    let least_sd = flat.dark_variance.sqrt().max(quantum);
    let pixels = context.psf.map_or_else(Vec::new, |psf| lines(plane, psf, least_sd));
    take(plane, Kind::Lines, pixels);
    let pixels = outliers(plane, &grid, context, least_sd, growing);
    take(plane, Kind::Outlying, pixels);
    found
}

/// The distinct values in order, with their counts.
fn histogram(plane: &ArrayD<f64>) -> Vec<(f64, usize)> {
    let mut values: Vec<f64> = plane.iter().copied().filter(|y| !y.is_nan()).collect();
    values.sort_unstable_by(f64::total_cmp);
    values.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect()
}

/// The few values that are far more common than those next to them, or repeated far outside all others.
fn repeated_values(levels: &[(f64, usize)]) -> Vec<Kind> {
    const MOST: usize = 3;
    let last = levels.len() - 1;
    let mut found: Vec<(usize, Kind)> = Vec::new();
    for (at, &(value, count)) in levels.iter().enumerate().filter(|(_, level)| level.1 > 1) {
        let near = (at.saturating_sub(3)..=(at + 3).min(last)).filter(|&other| other != at);
        let usual = near.map(|other| levels[other].1).max().unwrap_or(1);
        let is_far = (at == 0 && levels[1].0 - value > levels[last - 1].0 - levels[1].0)
            || (at == last && value - levels[last - 1].0 > levels[last - 1].0 - levels[1].0);
        let is_full_scale = [255.0, 1023.0, 4095.0, 16383.0, 32767.0, 65535.0].contains(&value);
        if at == last && !is_far && (count >= 5 * usual || is_full_scale && count >= 2 * usual) {
            found.push((count, Kind::Saturated(value)));
        } else if is_far || count >= REPEATED * usual {
            found.push((count, Kind::Filled(value)));
        }
    }
    found.sort_by_key(|(count, _)| std::cmp::Reverse(*count));
    found.into_iter().take(MOST).map(|(_, kind)| kind).collect()
}

/// The value that most pixels in long runs have, and those pixels. A fill of zeros in a sky of rounded values near
/// zero does not show in the histogram.
fn long_runs(plane: &ArrayD<f64>) -> Option<(f64, Vec<usize>)> {
    let mut in_run = ArrayD::from_elem(plane.shape(), false);
    for axis in (0..plane.ndim()).map(Axis) {
        for (lane, mut marks) in plane.lanes(axis).into_iter().zip(in_run.lanes_mut(axis)) {
            let mut start = 0;
            for end in 1..=lane.len() {
                if end == lane.len() || lane[end] != lane[start] {
                    if end - start >= LONG_RUN {
                        marks.slice_axis_mut(Axis(0), Slice::from(start..end)).fill(true);
                    }
                    start = end;
                }
            }
        }
    }
    let marked = || (0..).zip(plane.iter().zip(&in_run)).filter(|(_, (_, marked))| **marked);
    let levels = histogram(&ndarray::Array1::from_iter(marked().map(|(_, (y, _))| *y)).into_dyn());
    let value = levels.iter().max_by_key(|level| level.1)?.0;
    Some((value, marked().filter(|(_, (y, _))| **y == value).map(|(at, _)| at).collect()))
}

/// Lone pixels that are far from their neighbours, and sharper than anything that the PSF lets through.
fn outliers(
    plane: &ArrayD<f64>,
    grid: &Grid,
    context: Context<'_>,
    least_sd: f64,
    growing: Option<NoiseLaw>,
) -> Vec<usize> {
    let map: Option<Vec<f64>> = context.sigma.map(|map| map.iter().copied().collect());
    let noise = |pixel: usize, level: f64| {
        // Counts near zero have a long tail, for which one more photon allows.
        let grown = growing.map_or(0.0, |law| law.variance(level) + law.slope * law.slope);
        map.as_ref().map_or_else(|| grown.sqrt().max(least_sd), |map| map[pixel])
    };
    let of_psf = context.psf.map(sharpness_of_peak).filter(|&sharpness| sharpness < SHARPEST_PSF);
    let sharpness = of_psf.map_or(SHARPNESS, |sharpness| (2.5 * sharpness).max(SHARPNESS));

    let mut values: Vec<f64> = plane.iter().copied().collect();
    let mut found: Vec<(f64, usize)> = Vec::new();
    // An outlier can hide behind a larger one beside it.
    for _ in 0..3 {
        let outlying = |pixel: usize| {
            let least = OUTLYING_SDS * noise(pixel, values[pixel]);
            let excess = grid.excess(&values, pixel, least)?;
            let is_far = excess.abs() > OUTLYING_SDS * noise(pixel, values[pixel] - excess);
            (is_far && excess.abs() > sharpness * grid.roughness_round(&values, pixel)?)
                .then_some((excess.abs(), pixel))
        };
        let more: Vec<_> = (0..values.len()).filter_map(outlying).collect();
        if more.is_empty() {
            break;
        }
        more.iter().for_each(|&(_, pixel)| values[pixel] = f64::NAN);
        found.extend(more);
    }
    if of_psf.is_none() {
        // Without a blur a lone pixel may be the scene. It is, if there is nothing else, or if it is no brighter.
        let range = crate::numeric::finite_range(&values).map_or(0.0, |(low, high)| high - low);
        let has_scene = range > 2.0 * OUTLYING_SDS * least_sd;
        found.retain(|&(excess, _)| has_scene && excess > range / 2.0);
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().map(|(_, pixel)| pixel).collect()
}

/// The pixels of the rows and columns of a picture that stand out along most of their length, more sharply than a
/// blurred line would.
fn lines(plane: &ArrayD<f64>, psf: &ArrayD<f64>, sd: f64) -> Vec<usize> {
    let &[rows, columns] = plane.shape() else { return Vec::new() };
    let mut is_bad = [vec![false; rows], vec![false; columns]];
    for (axis, is_bad) in is_bad.iter_mut().enumerate().filter(|_| rows.min(columns) >= LONG_RUN) {
        let blurred_line =
            [&[0.0; 4][..], &psf.sum_axis(Axis(1 - axis)).flatten().to_vec(), &[0.0; 4]].concat();
        if !lone_peaks(&blurred_line, 0.05 / psf.shape()[axis] as f64, SHARPNESS / 2.0).is_empty() {
            continue;
        }
        // The typical steps from each line to the next add up to a profile that most of the scene does not reach.
        let mut profile = vec![0.0];
        for at in 1..is_bad.len() {
            let steps = &plane.index_axis(Axis(axis), at) - &plane.index_axis(Axis(axis), at - 1);
            profile.push(profile[at - 1] + median(steps.iter().copied()));
        }
        lone_peaks(&profile, OUTLYING_SDS / 2.0 * sd, SHARPNESS).into_iter().for_each(|at| is_bad[at] = true);
    }
    let is_in_line = |pixel: usize| is_bad[0][pixel / columns] || is_bad[1][pixel % columns];
    (0..).zip(plane).filter(|&(pixel, y)| is_in_line(pixel) && !y.is_nan()).map(|(pixel, _)| pixel).collect()
}

/// Where a profile is further from its running median than `least`, and than `sharpness` times that median's steps.
fn lone_peaks(profile: &[f64], least: f64, sharpness: f64) -> Vec<usize> {
    let near = |values: &[f64], at: usize| values[at.saturating_sub(2)..(at + 3).min(values.len())].to_vec();
    let smooth: Vec<f64> = (0..profile.len()).map(|at| median(near(profile, at).into_iter())).collect();
    let is_peak = |&at: &usize| {
        let steps =
            near(&smooth, at).windows(2).fold(0.0, |top: f64, pair| top.max((pair[1] - pair[0]).abs()));
        (profile[at] - smooth[at]).abs() > least.max(sharpness * steps)
    };
    (0..profile.len()).filter(is_peak).collect()
}

/// Of the values that are not NaN, or zero.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    super::noise_law::quantile(values.filter(|value| !value.is_nan()).collect(), 0.5)
}

/// A point source's excess over its neighbours, in units of the roughness round it.
fn sharpness_of_peak(psf: &ArrayD<f64>) -> f64 {
    let mut padded = ArrayD::zeros(psf.shape().iter().map(|len| len + 4).collect::<Vec<_>>());
    padded.slice_each_axis_mut(|axis| Slice::from(2..axis.len - 2)).assign(psf);
    let (grid, values) = (Grid::new(padded.shape()), padded.iter().copied().collect::<Vec<f64>>());
    let peak = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(0);
    let excess = grid.excess(&values, peak, 0.0).unwrap_or(0.0);
    if excess > 0.0 { excess / grid.roughness_round(&values, peak).unwrap_or(0.0) } else { 0.0 }
}

/// Neighbours in a flattened array.
struct Grid {
    shape: Vec<usize>,
    /// One of each opposite pair of steps to a neighbour, diagonal ones too. Those along an axis come first.
    steps: Vec<Vec<isize>>,
}

impl Grid {
    fn new(shape: &[usize]) -> Self {
        let all = indices(vec![3; shape.len()]).into_iter().skip(3_usize.pow(shape.len() as u32) / 2 + 1);
        let mut steps: Vec<Vec<isize>> =
            all.map(|at| at.slice().iter().map(|&i| i as isize - 1).collect()).collect();
        steps.sort_by_key(|step| step.iter().filter(|&&by| by != 0).count());
        Self { shape: shape.to_vec(), steps }
    }

    fn moved(&self, pixel: usize, step: &[isize], sign: isize) -> Option<usize> {
        let (mut rest, mut stride, mut moved) = (pixel, 1, 0);
        for (&len, by) in self.shape.iter().zip(step).rev() {
            moved += stride * (rest % len).checked_add_signed(sign * by).filter(|&at| at < len)?;
            (rest, stride) = (rest / len, stride * len);
        }
        Some(moved)
    }

    fn neighbours<'a>(&'a self, pixel: usize, steps: &'a [Vec<isize>]) -> impl Iterator<Item = usize> + 'a {
        steps.iter().flat_map(move |step| [1, -1].map(|sign| self.moved(pixel, step, sign))).flatten()
    }

    /// A pixel less the mean of its two neighbours along a step, unless one of them is `without`.
    fn bend(&self, values: &[f64], pixel: usize, step: &[isize], without: Option<usize>) -> Option<f64> {
        let pair = [self.moved(pixel, step, 1)?, self.moved(pixel, step, -1)?];
        Some(values[pixel] - (values[pair[0]] + values[pair[1]]) / 2.0)
            .filter(|bend| !bend.is_nan() && without.is_none_or(|without| !pair.contains(&without)))
    }

    /// The smallest of a pixel's bends, if all have one sign and are larger than `least`.
    fn excess(&self, values: &[f64], pixel: usize, least: f64) -> Option<f64> {
        let mut bends = self.steps.iter().filter_map(|step| self.bend(values, pixel, step, None));
        let first = bends.next().filter(|bend| bend.abs() > least)?;
        bends.try_fold(first, |smallest: f64, bend| {
            (bend * first.signum() > least).then(|| if bend.abs() < smallest.abs() { bend } else { smallest })
        })
    }

    /// A large one of the bends of a pixel's neighbours. It takes no account of the pixel, nor of one more outlier.
    fn roughness_round(&self, values: &[f64], pixel: usize) -> Option<f64> {
        let of_neighbour =
            |other| self.steps.iter().filter_map(move |step| self.bend(values, other, step, Some(pixel)));
        let mut bends: Vec<f64> =
            self.neighbours(pixel, &self.steps).flat_map(of_neighbour).map(f64::abs).collect();
        bends.sort_by(f64::total_cmp);
        (bends.len() > 2).then(|| bends[bends.len() - 1 - (bends.len() / 6).min(self.steps.len() + 1)])
    }

    /// Whether the pixels that border these equal ones differ from them by more than a rounding would.
    fn stands_out(&self, values: &[f64], pixels: &[usize], quantum: f64) -> bool {
        let along_axes = &self.steps[..self.shape.len()];
        let steps = pixels.iter().flat_map(|&pixel| {
            self.neighbours(pixel, along_axes).map(move |other| (values[other] - values[pixel]).abs())
        });
        let (far, all) = steps
            .filter(|&step| step > 0.0)
            .fold((0, 0), |(far, all), step| (far + usize::from(step > 1.5 * quantum), all + 1));
        5 * far > 2 * all
    }
}
