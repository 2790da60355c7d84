//! Flat and dark frames as the beam, the offset and the noise of each detector. Odd frames and zingers are left out.

use ndarray::{Array1, Array2, Array3, ArrayView2, ArrayView3, Axis, Zip};

use super::sinogram::{mean, robust_sd, white_noise};
use crate::numeric::{median, quantile};

/// A frame is odd if its level is so many sds from the others'.
const ODD: f64 = 6.0;
/// It must also differ by this share of the beam: a flat, and a dark.
const ODD_SHARE: [f64; 2] = [0.05, 0.005];
/// A flat with less than this share of the usual beam had its shutter closed.
const SHUT: f64 = 0.5;
/// A pixel of one frame is a zinger if it is so many sds from the others.
const ZINGER: f64 = 7.0;
/// Flats of different times are kept apart if their levels differ by so many times their scatter.
const STEP: f64 = 4.0;
/// Or if the mean square of their patterns' difference is so many times that of noise.
const MOVED: f64 = 2.0;
/// Noise would carry values up to this factor above a level that is no ceiling.
const JUST_ABOVE: f64 = 1.1;

/// When the flats were taken, counted in the views that came before.
pub struct Timing {
    /// Of each flat, if the file says.
    pub flats: Option<Vec<f64>>,
    /// Of the scan's start and end.
    pub ends: [f64; 2],
}

/// The mean of the flats of one time, less the dark.
struct Beam {
    time: f64,
    mean: Array2<f64>,
    frames: f64,
}

pub struct Fields {
    pub dark: Array2<f64>,
    pub dark_variance: f64,
    /// The counts that one photon makes, if repeated flats show it.
    pub gain: Option<f64>,
    beams: Vec<Beam>,
    /// What was left out or assumed, in words.
    pub notes: Vec<String>,
}

impl Fields {
    /// Each array has the axes (frame, row, detector). `None` if the flats are no brighter than the darks.
    pub fn new(
        flats: ArrayView3<'_, f64>,
        darks: Option<ArrayView3<'_, f64>>,
        timing: &Timing,
    ) -> Option<Self> {
        let (mut notes, mut zingers) = (Vec::new(), 0);
        let quantum = f64::from(is_whole(flats));
        let (mut dark, mut dark_variance) = (Array2::zeros((flats.dim().1, flats.dim().2)), 0.0);
        if let Some(darks) = darks {
            let of_darks = levels(darks);
            let usual = lower_median(of_darks.iter().copied());
            let least = ODD_SHARE[1] * (median(levels(flats)) - usual).abs();
            let kept = near(&of_darks, &(0..of_darks.len()).collect::<Vec<_>>(), usual, least);
            notes.extend(left_out("dark", of_darks.len(), &kept));
            let darks = darks.select(Axis(0), &kept);
            dark_variance = usual_variance(&darks, |_| 1.0).unwrap_or(0.0);
            dark = clipped_mean(&darks, |_| ZINGER * dark_variance.sqrt() + 3.0 * quantum, &mut zingers);
        }

        let flats = &flats - &dark;
        let of_flats = levels(flats.view());
        let usual = -lower_median(of_flats.iter().map(|level| -level));
        let lit: Vec<usize> =
            (0..of_flats.len()).filter(|&at| usual > 0.0 && of_flats[at] > SHUT * usual).collect();
        lit.first()?;
        let mut groups = by_time(&of_flats, lit, timing);
        for (_, frames) in &mut groups {
            let usual = lower_median(frames.iter().map(|&at| of_flats[at]));
            *frames = near(&of_flats, frames, usual, ODD_SHARE[0] * usual);
        }
        let kept: Vec<usize> = groups.iter().flat_map(|group| group.1.clone()).collect();
        notes.extend(left_out("flat", of_flats.len(), &kept));

        // The beam flickers, so the frames of one time are brought to the same level.
        let steady = |frames: &[usize]| {
            let levels = of_flats.select(Axis(0), frames);
            flats.select(Axis(0), frames)
                * (mean(&levels) / &levels).insert_axis(Axis(1)).insert_axis(Axis(2))
        };
        let steadied: Vec<Array3<f64>> = groups.iter().map(|(_, frames)| steady(frames)).collect();
        let gains = steadied.iter().filter_map(|frames| usual_variance(frames, |mean| mean));
        // Each level takes up one pixel's share of the noise.
        let freed = dark.len() as f64 / (dark.len() - 1) as f64;
        let gain = Some(freed * mean(&gains.collect::<Vec<_>>()) - dark_variance / usual)
            .filter(|&gain| gain > 1e-12 * usual);
        let variance = |level: f64| gain.map_or(f64::INFINITY, |gain| gain * level.max(0.0) + dark_variance);
        let beam = |((time, _), frames): (&(f64, _), &Array3<f64>)| Beam {
            time: *time,
            mean: clipped_mean(frames, |level| ZINGER * variance(level).sqrt() + 3.0 * quantum, &mut zingers),
            frames: frames.dim().0 as f64,
        };
        let mut beams: Vec<Beam> = groups.iter().zip(&steadied).map(beam).collect();
        if beams.windows(2).any(|pair| differ(&pair[0], &pair[1], variance)) {
            let when = if timing.flats.is_some() {
                "as the file marks them"
            } else {
                "taken to be before and after the scan"
            };
            notes.push(format!(
                "the beam is interpolated between {} sets of flats that differ, {when}",
                beams.len()
            ));
        } else {
            let sum =
                beams.iter().fold(Array2::zeros(dark.dim()), |sum, beam| sum + &beam.mean * beam.frames);
            beams = vec![Beam { time: 0.0, mean: sum / kept.len() as f64, frames: kept.len() as f64 }];
        }
        notes.extend(
            (zingers > 0)
                .then(|| format!("{zingers} outlying value(s) of single flats or darks are left out")),
        );
        Some(Self { dark, dark_variance, gain, beams, notes })
    }

    /// The beam during a view, and its variance over that of one flat.
    pub fn beam(&self, view: usize) -> (Array2<f64>, f64) {
        let time = view as f64 + 0.5;
        let next = self.beams.partition_point(|beam| beam.time < time);
        let (before, after) =
            (&self.beams[next.saturating_sub(1)], &self.beams[next.min(self.beams.len() - 1)]);
        let late =
            if after.time > before.time { (time - before.time) / (after.time - before.time) } else { 0.0 };
        let mean = &before.mean * (1.0 - late) + &after.mean * late;
        (mean, (1.0 - late).powi(2) / before.frames + late * late / after.frames)
    }
}

/// The value at which a detector clips, if many values are piled up there. Zingers and the marks of bad pixels may lie
/// far above it.
pub fn ceiling(views: ArrayView3<'_, f64>, flats: ArrayView3<'_, f64>) -> Option<f64> {
    let all = || views.iter().chain(&flats).copied();
    let below = |limit: f64| all().filter(|&value| value < limit).fold(f64::MIN, f64::max);
    let count = |value: f64| all().filter(|&other| other == value).count();
    let flats_vary = flats.outer_iter().any(|flat| flat != flats.index_axis(Axis(0), 0));
    // A simulation may have one exact value for its beam, which no view exceeds.
    let is_measured = |top: f64| {
        let is_full_scale = top >= 255.0 && (top + 1.0).log2().fract() == 0.0;
        flats_vary
            || (is_whole(views)
                && (is_full_scale || views.iter().any(|&value| value == top))
                && gain_of(views.mapv(|value| if value < top { value } else { f64::NAN }).view()) > 0.05)
    };
    let is_ceiling = |&top: &f64| {
        let (piled, just_above) =
            (count(top), all().filter(|&value| value > top && value < JUST_ABOVE * top));
        just_above.count() <= usize::from(flats_vary) * piled / 20
            && piled >= 4 + 3 * count(below(top))
            && is_measured(top)
    };
    let high = [0.9, 0.99].map(|share| quantile(flats.iter().copied(), share));
    high.into_iter().chain([below(f64::INFINITY)]).find(is_ceiling)
}

/// The counts' variance over their mean, from the views alone. The object's detail adds to it.
pub fn gain_of(counts: ArrayView3<'_, f64>) -> f64 {
    let of_row = |row: ArrayView2<'_, f64>| {
        let mut levels = row.sqrt();
        for ((view, detector), level) in
            levels.indexed_iter_mut().filter(|((view, _), _)| (1..row.nrows() - 1).contains(view))
        {
            *level = mean(row.column(detector).slice(ndarray::s![view - 1..=view + 1])).sqrt();
        }
        white_noise(row, levels.view()).powi(2)
    };
    median(counts.axis_iter(Axis(1)).map(of_row))
}

fn is_whole(frames: ArrayView3<'_, f64>) -> bool {
    frames.iter().all(|value| value.is_nan() || value.fract() == 0.0)
}

/// The mean of each frame, with its brightest and darkest twentieth cut back.
fn levels(frames: ArrayView3<'_, f64>) -> Array1<f64> {
    let level = |frame: ArrayView2<'_, f64>| {
        let [low, high] = [0.05, 0.95].map(|share| quantile(frame.iter().copied(), share));
        mean(&frame.mapv(|value| if value.is_finite() { value.max(low).min(high) } else { f64::NAN }))
    };
    frames.outer_iter().map(level).collect()
}

/// Of two values it is the lower, since zingers and stray light only add.
fn lower_median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.filter(|value| !value.is_nan()).collect();
    values
        .len()
        .checked_sub(1)
        .map_or(f64::NAN, |last| *values.select_nth_unstable_by(last / 2, f64::total_cmp).1)
}

/// Those of the frames whose level is not odd.
fn near(levels: &Array1<f64>, frames: &[usize], usual: f64, least: f64) -> Vec<usize> {
    let scatter = if frames.len() > 2 { robust_sd(frames.iter().map(|&at| levels[at] - usual)) } else { 0.0 };
    // Of two flats that both have a beam, neither can be called the odd one.
    let least = if frames.len() == 2 { least / ODD_SHARE[0] } else { least };
    frames.iter().copied().filter(|&at| (levels[at] - usual).abs() <= least.max(ODD * scatter)).collect()
}

fn left_out(kind: &str, frames: usize, kept: &[usize]) -> Option<String> {
    let odd: Vec<String> =
        (0..frames).filter(|at| kept.binary_search(at).is_err()).map(|at| at.to_string()).collect();
    let which = odd.join(", ");
    (!odd.is_empty())
        .then(|| format!("{kind} frame(s) {which} of {frames} are far from the others, and are left out"))
}

/// The flats of each time. Where the file gives no times, a step in their level parts those before the scan from those after.
fn by_time(levels: &Array1<f64>, frames: Vec<usize>, timing: &Timing) -> Vec<(f64, Vec<usize>)> {
    if let Some(times) = &timing.flats {
        return frames
            .chunk_by(|&a, &b| times[a] == times[b])
            .map(|set| (times[set[0]], set.to_vec()))
            .collect();
    }
    let step = |split: usize| {
        let sets = [&frames[..split], &frames[split..]].map(|set| levels.select(Axis(0), set));
        let [first, second] = sets.each_ref().map(|set| median(set.iter().copied()));
        let scatter = mean(&(&sets[0] - first).abs()).max(mean(&(&sets[1] - second).abs()));
        ((first - second).abs() / scatter.max(1e-3 * first), split)
    };
    // Each set has at least a quarter of the frames.
    let fewest = (frames.len() / 4).max(2);
    let splits = (fewest..(frames.len() + 1).saturating_sub(fewest)).step_by(frames.len().div_ceil(400));
    // A steady drift over the frames has a step of about four times its mean scatter.
    match splits.map(step).max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((size, split)) if size > 2.0 * STEP => {
            vec![(timing.ends[0], frames[..split].to_vec()), (timing.ends[1], frames[split..].to_vec())]
        }
        _ => vec![(0.0, frames)],
    }
}

/// Whether two beams differ by more than noise, in their level or in their pattern.
fn differ(first: &Beam, second: &Beam, variance: impl Fn(f64) -> f64) -> bool {
    let share = first.frames.recip() + second.frames.recip();
    // Without a gain, a difference of a thousandth counts.
    let sd = |level: f64| {
        Some((share * variance(level)).sqrt()).filter(|sd| sd.is_finite()).unwrap_or(1e-3 * level)
    };
    let scores =
        Zip::from(&first.mean).and(&second.mean).map_collect(|a, b| ((a - b) / sd(*a)).clamp(-1e3, 1e3));
    let chance = STEP / (scores.len() as f64).sqrt();
    mean(&scores).abs() > chance || robust_sd(scores.iter().copied()).powi(2) > MOVED + 2.0 * chance
}

/// The common value of the pixels' variances, each over `scale` of its mean. The median of `χ²/ν` is near `(1 − 2/9ν)³`.
fn usual_variance(frames: &Array3<f64>, scale: impl Fn(f64) -> f64) -> Option<f64> {
    let of_pixel = |values: ndarray::ArrayView1<'_, f64>| values.var(1.0) / scale(mean(values));
    let free = Some(frames.dim().0 as f64 - 1.0).filter(|&free| free > 0.0)?;
    let usual =
        median(frames.lanes(Axis(0)).into_iter().map(of_pixel).filter(|variance| variance.is_finite()));
    Some(usual / (1.0 - 2.0 / (9.0 * free)).powi(3)).filter(|usual| !usual.is_nan())
}

/// Each pixel's mean over the frames, without the values that are over `reach` from its median.
fn clipped_mean(frames: &Array3<f64>, reach: impl Fn(f64) -> f64, left_out: &mut usize) -> Array2<f64> {
    frames.map_axis(Axis(0), |values| {
        let usual = lower_median(values.iter().copied());
        let is_far = |value: &f64| (value - usual).abs() > reach(usual);
        *left_out += values.iter().filter(|value| is_far(value)).count();
        mean(values.iter().filter(|value| !is_far(value)))
    })
}
