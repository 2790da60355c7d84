//! A draw's offsets from a centre. These loops mix precisions, which [`super::fuse`] does not.

use multiversion::multiversion;

use super::{PART, Real, Strips, in_parts};

/// Adds each pixel's offset, and its square, to the sums.
pub fn accumulate<T: Real>(draw: &[T], centre: &[f64], sums: &mut [f64], squares: &mut [f64]) {
    let write = [Strips::new(sums, 1, PART), Strips::new(squares, 1, PART)];
    in_parts(draw.len().div_ceil(PART), write, &|part, [mut sums, mut squares]| {
        accumulate_part(&draw[part * PART..], &centre[part * PART..], sums.strip(0), squares.strip(0));
        []
    });
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn accumulate_part<T: Real>(draw: &[T], centre: &[f64], sums: &mut [f64], squares: &mut [f64]) {
    for (((value, centre), sum), square) in draw.iter().zip(centre).zip(sums).zip(squares) {
        let offset = value.wide() - centre;
        *sum += offset;
        *square += offset * offset;
    }
}

/// The offsets as they are stored.
pub fn offsets<T: Real>(draw: &[T], centre: &[f64], offsets: &mut [f32]) {
    in_parts(draw.len().div_ceil(PART), [Strips::new(offsets, 1, PART)], &|part, [mut offsets]| {
        offsets_of_part(&draw[part * PART..], &centre[part * PART..], offsets.strip(0));
        []
    });
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn offsets_of_part<T: Real>(draw: &[T], centre: &[f64], offsets: &mut [f32]) {
    for ((value, centre), offset) in draw.iter().zip(centre).zip(offsets) {
        *offset = (value.wide() - centre) as f32;
    }
}
