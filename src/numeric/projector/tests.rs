use std::f64::consts::{PI, TAU};

use super::*;
use crate::numeric::{Rng, dot, norm, with_spare_threads};

fn normals(rng: &mut Rng, len: usize) -> Vec<f64> {
    rng.array(&[len]).into_iter().collect()
}

/// Oblong images, coarse and fine detectors, axes off the middle, and fans whose source almost touches the image.
fn random_geometry(seed: u64) -> Geometry {
    let mut draws = normals(&mut Rng::reserved(seed), 16).into_iter().map(|z| (z * 1e3).rem_euclid(1.0));
    let mut uniform = || draws.next().unwrap();
    let shape = [(); 2].map(|()| 1 + (44.0 * uniform()) as usize);
    let (pixel_size, detectors) = (0.1 + uniform(), 1 + (90.0 * uniform()) as usize);
    // Every third has what is commonest and nearest to a tie: rays a pixel apart, along the grid and its diagonals.
    let is_aligned = seed.is_multiple_of(3);
    let angle = |k: u8| if is_aligned { f64::from(k) * PI / 4.0 } else { TAU * uniform() };
    let angles = (0..8).map(angle).collect();
    let spacing = pixel_size * if is_aligned { 1.0 } else { 40_f64.powf(uniform() - 0.5) };
    let centre = if is_aligned { (detectors / 2) as f64 } else { detectors as f64 * uniform() };
    let mut geometry = Geometry { shape, pixel_size, angles, detectors, spacing, centre, fan: None };
    if seed % 2 == 1 {
        let source_to_axis = geometry.reach() * (1.001 + 4.0 * uniform().powi(3));
        geometry.fan = Some(Fan { source_to_axis, source_to_detector: source_to_axis * (1.0 + uniform()) });
    }
    geometry
}

/// The matrix's row for one ray, straight from the definition.
fn weights(geometry: &Geometry, angle: f64, detector: usize) -> Vec<f64> {
    let (sin, cos) = angle.sin_cos();
    let along = (detector as f64 - geometry.centre) * geometry.spacing;
    let ((x0, y0), (dx, dy)) = match geometry.fan {
        None => ((along * cos, along * sin), (-sin, cos)),
        Some(Fan { source_to_axis: near, source_to_detector: far }) => {
            ((near * sin, -near * cos), (along * cos - far * sin, along * sin + far * cos))
        }
    };
    let ([rows, columns], size) = (geometry.shape, geometry.pixel_size);
    let weight = |pixel: usize| {
        let x = ((pixel % columns) as f64 - (columns as f64 - 1.0) / 2.0) * size;
        let y = ((rows as f64 - 1.0) / 2.0 - (pixel / columns) as f64) * size;
        let faster = dx.abs().max(dy.abs());
        let miss = ((x - x0) * dy - (y - y0) * dx).abs() / faster;
        (size - miss).max(0.0) * dx.hypot(dy) / faster
    };
    (0..rows * columns).map(weight).collect()
}

fn both_ways(projector: &mut Projector, x: &[f64], v: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let (mut sinogram, mut image) = (vec![f64::NAN; v.len()], vec![f64::NAN; x.len()]);
    projector.project(x, &mut sinogram);
    projector.back_project(v, &mut image);
    (sinogram, image)
}

#[test]
fn both_directions_apply_josephs_matrix_with_every_width_of_vector() {
    for seed in 0..300 {
        let (geometry, mut rng) = (random_geometry(seed), Rng::reserved(seed));
        let (pixels, detectors) = (geometry.pixels(), geometry.detectors);
        let (x, v) = (normals(&mut rng, pixels), normals(&mut rng, 8 * detectors));
        let (mut sinogram, mut image) = (vec![0.0; v.len()], vec![0.0; x.len()]);
        for ray in 0..v.len() {
            let row = weights(&geometry, geometry.angles[ray / detectors], ray % detectors);
            sinogram[ray] = dot(&row, &x);
            image.iter_mut().zip(&row).for_each(|(sum, weight)| *sum += weight * v[ray]);
        }
        for width in Width::available() {
            let found = both_ways(&mut Projector::with_width(&geometry, width), &x, &v);
            let mut pairs = found.0.iter().zip(&sinogram).chain(found.1.iter().zip(&image));
            assert!(pairs.all(|(a, b)| (a - b).abs() < 1e-4 * geometry.pixel_size), "seed {seed}, {width:?}");
            let mismatch = dot(&found.0, &v) - dot(&x, &found.1);
            assert!(mismatch.abs() <= 2e-7 * norm(&found.0) * norm(&v), "seed {seed}, {width:?}: {mismatch}");
        }
    }
}

#[test]
fn threads_do_not_change_the_bits() {
    let angles = (0..90).map(|view| f64::from(view) * 0.07).collect();
    let fan = Some(Fan { source_to_axis: 300.0, source_to_detector: 400.0 });
    let geometry = Geometry {
        shape: [130, 150],
        pixel_size: 1.0,
        angles,
        detectors: 200,
        spacing: 1.2,
        centre: 97.3,
        fan,
    };
    let (mut projector, mut rng) = (Projector::new(&geometry), Rng::reserved(0));
    let (x, v) = (normals(&mut rng, projector.pixels()), normals(&mut rng, projector.rays()));
    let alone = both_ways(&mut projector, &x, &v);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(3).build().unwrap();
    assert_eq!(
        alone,
        pool.install(|| with_spare_threads(true, || both_ways(&mut projector.clone(), &x, &v)))
    );
}
