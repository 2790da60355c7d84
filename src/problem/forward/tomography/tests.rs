use std::f64::consts::PI;

use ndarray::{Array1, Array2, Array3, Axis};

use super::back_projection::filtered_back_projection;
use super::doubts;
use crate::estimate::scan::fields::{Fields, Timing};
use crate::estimate::scan::{centre, counts};
use crate::numeric::{Fan, Geometry, Rng};

/// Each has its centre, its radius and what it adds to the attenuation.
const DISCS: [([f64; 2], f64, f64); 3] =
    [([4.0, -3.0], 20.0, 1.0), ([12.0, 4.0], 5.0, 1.5), ([-6.0, -8.0], 4.0, -0.8)];
const FAN: Fan = Fan { source_to_axis: 90.0, source_to_detector: 135.0 };

fn scan(degrees: f64, views: usize, centre: f64, fan: Option<Fan>) -> Geometry {
    let angles = (0..views).map(|view| (20.0 + degrees * view as f64 / views as f64).to_radians()).collect();
    Geometry { shape: [56, 64], pixel_size: 1.0, angles, detectors: 100, spacing: 1.0, centre, fan }
}

/// The lengths of the discs' chords, in closed form.
fn sinogram(geometry: &Geometry) -> Array2<f64> {
    Array2::from_shape_fn((geometry.angles.len(), geometry.detectors), |(view, detector)| {
        let (sin, cos) = geometry.angles[view].sin_cos();
        let along = (detector as f64 - geometry.centre) * geometry.spacing;
        let chord = |([x, y], radius, value): ([f64; 2], f64, f64)| {
            let (across, depth) = (x * cos + y * sin, y * cos - x * sin);
            let miss = geometry.fan.map_or(
                across - along,
                |Fan { source_to_axis: near, source_to_detector: far }| {
                    (across * far - (depth + near) * along) / far.hypot(along)
                },
            );
            2.0 * value * (radius * radius - miss * miss).max(0.0).sqrt()
        };
        DISCS.map(chord).iter().sum()
    })
}

fn noise(seed: u64, shape: (usize, usize)) -> Array2<f64> {
    Rng::reserved(seed).array(&[shape.0, shape.1]).into_dimensionality().unwrap()
}

#[test]
fn back_projection_gives_the_attenuation_for_half_short_whole_and_offset_scans() {
    for (name, geometry) in [
        ("half a turn", scan(180.0, 120, 47.3, None)),
        ("three quarters", scan(270.0, 180, 49.5, None)),
        ("two turns", scan(720.0, 480, 49.5, None)),
        ("offset detector", scan(360.0, 240, 12.2, None)),
        ("fan", scan(360.0, 240, 52.0, Some(FAN))),
        ("short fan", scan(230.0, 160, 49.5, Some(FAN))),
        ("backwards", scan(-230.0, 160, 49.5, Some(FAN))),
    ] {
        let mut measured = sinogram(&geometry);
        measured.row_mut(7).fill(f64::NAN);
        measured.column_mut(55).fill(f64::NAN);
        let mut errors = Vec::new();
        for ((row, column), found) in filtered_back_projection(&geometry, measured.view()).indexed_iter() {
            let (x, y) = (column as f64 - 31.5, 27.5 - row as f64);
            let depths = DISCS.map(|([x0, y0], radius, value)| (radius - (x - x0).hypot(y - y0), value));
            if x.hypot(y) < 27.0 && depths.iter().all(|(depth, _)| depth.abs() > 2.0) {
                errors
                    .push(found - depths.iter().filter(|disc| disc.0 > 0.0).map(|disc| disc.1).sum::<f64>());
            }
        }
        let (bias, size) = (Array1::from(errors.clone()).mean().unwrap(), Array1::from(errors).std(0.0));
        assert!(bias.abs() < 0.005 && size < 0.04, "{name}: {bias} {size}");
    }
}

#[test]
fn the_centre_is_found_within_half_a_detector() {
    let overhung = |degrees, views| Geometry { spacing: 0.3, ..scan(degrees, views, 44.8, None) };
    for (name, geometry) in [
        ("half a turn", scan(180.0, 90, 41.3, None)),
        ("few views", scan(180.0, 12, 58.8, None)),
        ("a wedge", scan(120.0, 60, 55.1, None)),
        ("a whole turn", scan(360.0, 45, 41.3, None)),
        ("offset detector", scan(360.0, 120, 12.2, None)),
        ("overhanging, half a turn", overhung(180.0, 180)),
        ("overhanging, a whole turn", overhung(360.0, 90)),
        ("fan", scan(360.0, 90, 53.6, Some(FAN))),
        ("fan, half a turn", scan(180.0, 90, 46.4, Some(FAN))),
        ("short fan", scan(230.0, 115, 46.4, Some(FAN))),
    ] {
        let exact = sinogram(&geometry);
        let measured = noise(1, exact.dim()) * 0.2 + exact + 0.5;
        let found = centre::find(&Geometry { centre: 0.0, ..geometry.clone() }, measured.view()).expect(name);
        assert!((found.detector - geometry.centre).abs() < 0.5, "{name}: {found:?}");
    }
    let hopeless = overhung(90.0, 45);
    assert!(centre::find(&hopeless, sinogram(&hopeless).view()).is_none());
}

#[test]
fn counts_become_line_integrals_with_their_true_sd_and_without_bad_rays() {
    let (gain, offset, read_sd, mut rng) = (2.5, 100.0, 12.0, Rng::reserved(2));
    let integral = |view: usize| if view == 0 { 30.0 } else { view as f64 / 100.0 };
    let mut frames = |count: usize, light: &dyn Fn(usize) -> f64| {
        let normals = rng.array(&[count, 1, 500]);
        Array3::from_shape_fn((count, 1, 500), |(frame, _, at)| {
            let mean = if at == 3 {
                0.0
            } else {
                light(frame) * (20_000.0 + 5_000.0 * (at as f64 * PI / 7.0).sin())
            };
            offset + mean + (gain * mean + read_sd * read_sd).sqrt() * normals[[frame, 0, at]]
        })
    };
    let mut views = frames(400, &|view| (-integral(view)).exp());
    let (flats, darks) = (frames(10, &|frame| 1.0 + 0.01 * (frame as f64 - 4.5)), frames(10, &|_| 0.0));
    views.index_axis_mut(Axis(2), 9).fill(4095.0);
    let timing = Timing { flats: None, ends: [0.0, 400.0] };
    let fields = Fields::new(flats.view(), Some(darks.view()), &timing).unwrap();
    let found = counts::line_integrals(views.view(), &fields, None);
    assert!(found.is_calibrated && found.dead_detectors == 2 && (470..=498).contains(&found.opaque_rays));
    for views in [1..100, 300..400] {
        let errors =
            found.values.indexed_iter().filter(|(at, value)| views.contains(&at.0) && !value.is_nan());
        let errors: Array1<f64> = errors.map(|(at, value)| (value - integral(at.0)) / found.sd[at]).collect();
        // The gain comes from a median of 500 variances with 9 degrees of freedom: 1.4% in the sd.
        assert!(errors.len() > 49_000 && (errors.std(0.0) - 1.0).abs() < 0.05, "{}", errors.std(0.0));
    }
    assert!(Fields::new(darks.view(), Some(flats.view()), &timing).is_none());
}

#[test]
fn errors_that_rays_share_are_named_and_independent_ones_are_not() {
    let white = noise(3, (60, 100));
    let message = |residual: Array2<f64>, size| {
        doubts::misfit(residual.view(), size, true).map(|warning| warning.message)
    };
    assert_eq!(message(white.clone(), 1.0), None);
    assert!(message(&white + noise(4, (1, 100)) * 0.3, 1.0).unwrap().contains("rings"));
    assert!(message(&white + noise(5, (60, 1)) * 0.3, 1.0).unwrap().contains("drifting"));
    assert!(message(white, 2.0).unwrap().contains("noise.sigma is too low"));
}

#[test]
fn a_sinogram_that_is_transposed_or_of_counts_or_of_too_large_an_object_is_named() {
    let geometry = scan(180.0, 100, 49.5, None);
    let right = sinogram(&geometry);
    let code = |geometry: &Geometry, values: &Array2<f64>| {
        doubts::appearance(geometry, values.view(), false).map(|doubt| doubt.code)
    };
    assert_eq!(code(&geometry, &right), None);
    assert_eq!(code(&geometry, &right.t().to_owned()).unwrap(), "sinogram_transposed");
    assert_eq!(code(&geometry, &(&right / -40.0).exp()).unwrap(), "sinogram_not_logarithmic");
    assert_eq!(code(&Geometry { shape: [24, 24], ..geometry }, &right).unwrap(), "object_beyond_image");
}

#[test]
fn a_missing_wedge_is_measured_over_half_a_turn() {
    let message = |degrees, views| {
        let geometry = scan(degrees, views, 49.5, None);
        doubts::missing_wedge(&geometry.angles, sinogram(&geometry).view()).map(|doubt| doubt.message)
    };
    assert!(message(120.0, 40).unwrap().contains("60°"));
    assert_eq!(
        [message(180.0, 5), message(170.0, 85), message(360.0, 8), message(250.0, 100)],
        [const { None }; 4]
    );
}
