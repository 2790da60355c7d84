//! Rings: an offset of each detector that is the same in all its views.
//!
//! The offsets are white noise on the mean of the views, and are filtered out of it. Windows of that profile keep only
//! their cosines that stand above the noise, so the object's edges stay sharp. A true ring lies at the same distance
//! on both sides of the axis, which an offset does only by chance.

use std::f64::consts::{PI, SQRT_2};

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use super::sinogram::{Sinogram, from_neighbours, mean, robust_sd};
use crate::numeric::median;

/// Offsets matter once their sd is so many times the noise of a detector's mean.
const NOTABLE: f64 = 2.0;
/// The filter's windows, and the size in sds above which a cosine is kept. They, and the next constant, were chosen on
/// simulated blobs, discs and ellipses with 32 to 128 detectors and offsets of 4%.
const WINDOWS: [usize; 4] = [4, 8, 16, 32];
const THRESHOLD: f64 = 2.7;
/// The most by which slow cosines of the offsets may exceed quick ones. In a real scan of a tooth, it was 1.8.
const MOST_COLOUR: f64 = 2.0;
/// The variance that is added to a ray's, over that of the offsets which the filter lets through. It makes up for the
/// detail that the filter takes, and for the sharing of one error by all views.
const LEFT_AS_NOISE: f64 = 3.0;
/// What stands out by so many sds on both sides of the axis is the object's.
const TRUE_RING: f64 = 3.0;
/// In detectors, from the widest. The filter itself keeps a pin that is wider still.
const PIN_RADII: [f64; 3] = [1.5, 1.0, 0.5];
/// A single detector that stands out by so many is faulty.
const FAULTY: f64 = 5.0;
/// Over a smaller angle, a detail of the object may stay on one detector.
const LEAST_SPAN: f64 = 0.45 * PI;

pub struct Rings {
    /// Detectors that are far off, and may not be linear either.
    pub faulty: Vec<usize>,
    /// Of the others, if they matter.
    pub offsets: Option<Offsets>,
}

pub struct Offsets {
    pub values: Array1<f64>,
    /// Their sd, and that of a typical ray's noise.
    pub spread: f64,
    pub noise: f64,
    /// The sd to add to that of each detector's rays, for what is left.
    pub left: Array1<f64>,
}

/// `centre` is the detector on which the axis falls.
pub fn find(mut sinogram: Sinogram, centre: f64) -> Rings {
    let (spread, noise) = (spread(&sinogram, Some(centre)), sinogram.noise());
    let views = sinogram.views.len() as f64;
    let sds = noise.mapv(|sd| spread.hypot(sd / views.sqrt()));
    let faulty = if sinogram.span > LEAST_SPAN { faulty(&sinogram, centre, &sds) } else { Vec::new() };
    faulty.iter().for_each(|&at| sinogram.values.column_mut(at).fill(f64::NAN));

    let noise = median(noise);
    let offsets = (spread > NOTABLE * noise / views.sqrt()).then(|| {
        let mut profile = sinogram.filled().map_axis(Axis(0), mean).to_vec();
        super::orbit::fill_gaps(&mut profile);
        let sd = spread.hypot(noise / views.sqrt());
        let (mut smooth, mut passed) = filter(&profile, sd);
        pin(&profile, centre, sd).into_iter().for_each(|at| (smooth[at], passed[at]) = (profile[at], 1.0));
        let found = Array1::from(profile) - smooth;
        let is_true = |at: usize| {
            let (own, least) = (found[at], TRUE_RING * sds[at]);
            let pairs = |other: usize| match other == at {
                true => own > least,
                false => own * found[other] > 0.0 && own.abs().min(found[other].abs()) * SQRT_2 > least,
            };
            mirrors(at, centre, found.len()).any(pairs)
        };
        let values = Array1::from_shape_fn(found.len(), |at| if is_true(at) { 0.0 } else { found[at] });
        Offsets { values, spread, noise, left: (passed * LEFT_AS_NOISE).sqrt() * spread }
    });
    Rings { faulty, offsets }
}

/// The detectors behind a pin or a hole on the axis, if their mean stands clear of their neighbours'. The filter would
/// round off so narrow a peak, and near the axis a small error of the profile is a large one of the image.
fn pin(profile: &[f64], centre: f64, sd: f64) -> Vec<usize> {
    let between = |near: f64, far: f64| -> Vec<usize> {
        (0..profile.len()).filter(|&at| (near..=far).contains(&(at as f64 - centre).abs())).collect()
    };
    let stands_out = |&radius: &f64| {
        let sets = [between(0.0, radius), between(radius + 1.0, radius + 3.0)];
        let [own, around] = sets.each_ref().map(|set| mean(set.iter().map(|&at| &profile[at])));
        (own - around).abs()
            > TRUE_RING * sd * sets.iter().map(|set| (set.len() as f64).recip()).sum::<f64>().sqrt()
    };
    PIN_RADII.into_iter().find(stands_out).map_or(Vec::new(), |radius| between(0.0, radius))
}

/// The detectors that lie about as far from the axis, on its other side.
fn mirrors(at: usize, centre: f64, detectors: usize) -> impl Iterator<Item = usize> {
    let place = 2.0 * centre - at as f64;
    let near = (place - 1.0).ceil().max(0.0) as usize..(place + 2.0).floor().max(0.0) as usize;
    near.filter(move |&other| other < detectors)
}

/// The offsets' sd, from the fourth differences that the two halves of the scan have in common. The object's own rings
/// can only add to that. They cancel about the axis, and are absent from the detector's ends, so both set a limit.
pub fn spread(sinogram: &Sinogram, centre: Option<f64>) -> f64 {
    let filled = sinogram.filled();
    let (first, second) = filled.view().split_at(Axis(0), filled.nrows() / 2);
    let rough = |half: ArrayView2<'_, f64>| -> Array1<f64> {
        let fourth = |q: &[f64]| (q[0] + q[4] - 4.0 * (q[1] + q[3]) + 6.0 * q[2]) / 70_f64.sqrt();
        half.map_axis(Axis(0), mean).to_vec().windows(5).map(fourth).collect()
    };
    let variance = |values: Array1<f64>| {
        let limit = 3.5 * robust_sd(values.iter().copied());
        mean(&values.mapv(|value| if value.abs() <= limit { value * value } else { f64::NAN }))
    };
    let shared = |[a, b]: &[Array1<f64>; 2]| (variance(a + b) - variance(a - b)) / 4.0;
    let halves = [rough(first), rough(second)];
    let one_sided = centre.map_or(f64::NAN, |centre| {
        let mirror = |at: usize| usize::try_from((2.0 * centre).round() as i64 - at as i64 - 4).ok();
        shared(&halves.each_ref().map(|half| {
            let other = |at| mirror(at).and_then(|at| half.get(at)).copied().unwrap_or(f64::NAN);
            Array1::from_shape_fn(half.len(), |at| (half[at] - other(at)) / SQRT_2)
        }))
    });
    let profile: Array1<f64> = filled.map_axis(Axis(0), mean).into_iter().filter(|q| !q.is_nan()).collect();
    let width = (profile.len() / 10).max(3);
    if profile.len() < 2 * width {
        return 0.0;
    }
    let at_ends =
        (profile.slice(s![..width]).var(1.0) + profile.slice(s![profile.len() - width..]).var(1.0)) / 2.0;
    // The limits come from few values, so they are generous.
    let variance = shared(&halves);
    if variance > 0.0 { variance.min(3.0 * one_sided).min(10.0 * at_ends).max(0.0).sqrt() } else { 0.0 }
}

/// The detectors that stand out alike in each third of the scan, and have no partner across the axis.
fn faulty(sinogram: &Sinogram, centre: f64, sds: &Array1<f64>) -> Vec<usize> {
    let departures = sinogram.departures(Axis(1));
    let of_third = |third: ArrayView2<'_, f64>| {
        // The object's curvature moves the neighbours' departures too.
        let usual = third.map_axis(Axis(0), |views| median(views.iter().copied()));
        Array1::from_shape_fn(usual.len(), |at| {
            let beyond = usual[at] - from_neighbours(usual.view(), at);
            if beyond * usual[at] <= 0.0 { 0.0 } else { beyond.abs().min(usual[at].abs()).copysign(beyond) }
        })
    };
    let thirds: Vec<_> =
        departures.axis_chunks_iter(Axis(0), departures.nrows().div_ceil(3)).map(of_third).collect();
    let sizes = Array1::from_shape_fn(sds.len(), |at| median(thirds.iter().map(|third| third[at])));
    let is_faulty = |&at: &usize| {
        let mut partners = mirrors(at, centre, sizes.len()).peekable();
        // A departure has about twice the variance of a mean.
        sizes[at].abs() > FAULTY * SQRT_2 * sds[at]
            && thirds.iter().all(|third| (0.6..1.7).contains(&(third[at] / sizes[at])))
            && partners.peek().is_some()
            && !partners.any(|other| sizes[other] / sizes[at] > 0.3)
    };
    // The outermost have no neighbours on one side, so any slope would make them stand out.
    (1..sizes.len() - 1).filter(is_faulty).collect()
}

/// A scintillator makes neighbours share part of their offsets, so slow cosines hold more of them than quick ones. This is
/// a cosine's size in the outer eighths of a wide detector, where the object has least detail, over the white `sd`.
fn colour(profile: &[f64], cosine: ArrayView1<'_, f64>, sd: f64) -> f64 {
    let reach = profile.len() / 8;
    if reach < WINDOWS[WINDOWS.len() - 1] {
        return 1.0;
    }
    let ends = [&profile[..reach], &profile[profile.len() - reach..]];
    let windows = ends.into_iter().flat_map(|end| end.windows(cosine.len()));
    (robust_sd(windows.map(|window| cosine.dot(&ArrayView1::from(window)))) / sd).clamp(1.0, MOST_COLOUR)
}

/// The profile without its white noise of this sd, and at each place the share of that noise which is still in it.
fn filter(profile: &[f64], sd: f64) -> (Array1<f64>, Array1<f64>) {
    let len = profile.len() as isize;
    let reflected = |at: isize| at.rem_euclid(2 * len).min(2 * len - 1 - at.rem_euclid(2 * len)) as usize;
    let [mut sums, mut shares, mut weights] = [(); 3].map(|()| Array1::<f64>::zeros(profile.len()));
    for width in WINDOWS {
        let cosines = Array2::from_shape_fn((width, width), |(order, at)| {
            let scale = (if order == 0 { 1.0 } else { 2.0 } / width as f64).sqrt();
            scale * (PI * order as f64 * (at as f64 + 0.5) / width as f64).cos()
        });
        let sds: Vec<f64> = cosines.outer_iter().map(|cosine| sd * colour(profile, cosine, sd)).collect();
        for start in 1 - width as isize..len {
            let window: Array1<f64> = (start..).take(width).map(|at| profile[reflected(at)]).collect();
            let (mut kept, mut count) = (Array1::zeros(width), 0.0);
            for (order, cosine) in cosines.outer_iter().enumerate() {
                let size = cosine.dot(&window);
                if order == 0 || size.abs() > THRESHOLD * sds[order] {
                    kept.scaled_add(size, &cosine);
                    count += 1.0;
                }
            }
            // A window that needs few cosines holds no edge, and is trusted most.
            let weight = 1.0 / (count * count);
            for (at, value) in (start..).zip(kept).filter(|(at, _)| (0..len).contains(at)) {
                sums[at as usize] += weight * value;
                shares[at as usize] += weight * count / width as f64;
                weights[at as usize] += weight;
            }
        }
    }
    (sums / &weights, shares / &weights)
}
