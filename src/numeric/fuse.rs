//! One SIMD loop that every element-wise kernel shares.

use multiversion::multiversion;

use super::{PART, Real, Strips, in_parts};

const LANES: usize = 16;
/// Sums move to f64 after this many values, which keeps their error independent of the length.
const BLOCK: usize = 64 * LANES;

/// Runs `body` on each index of equally long arrays, and sums each of the terms that it returns.
///
/// `body` is a scalar formula. It is inlined into a copy of this loop for each instruction set, and the
/// copy is chosen at run time. The order of summation is fixed, and the same for all of them and any threads.
pub fn fuse<T: Real, const READ: usize, const WRITE: usize, const SUMS: usize>(
    read: [&[T]; READ],
    write: [&mut [T]; WRITE],
    body: impl Fn([T; READ], &mut [T; WRITE]) -> [T; SUMS] + Sync,
) -> [f64; SUMS] {
    let len = common_len(&read, &write);
    if len <= PART {
        return fuse_part(read, write, &body);
    }
    in_parts(len.div_ceil(PART), in_strips(write), &|part, mut write| {
        let (read, write) = part_of(part, read, &mut write);
        fuse_part(read, write, &body)
    })
}

// These helpers do not depend on the body, and so are not compiled again for each.

fn in_strips<T: Real, const WRITE: usize>(write: [&mut [T]; WRITE]) -> [Strips<'_, T>; WRITE] {
    write.map(|array| Strips::new(array, 1, PART))
}

fn part_of<'a, T: Real, const READ: usize, const WRITE: usize>(
    part: usize,
    read: [&'a [T]; READ],
    write: &'a mut [Strips<'_, T>; WRITE],
) -> ([&'a [T]; READ], [&'a mut [T]; WRITE]) {
    let read = read.map(|array| &array[part * PART..array.len().min((part + 1) * PART)]);
    (read, write.each_mut().map(|strips| strips.strip(0)))
}

#[inline(always)]
fn common_len<T, const READ: usize, const WRITE: usize>(
    read: &[&[T]; READ],
    write: &[&mut [T]; WRITE],
) -> usize {
    let len = read.first().map_or_else(|| write[0].len(), |first| first.len());
    for array in read {
        assert!(array.len() == len);
    }
    for array in write {
        assert!(array.len() == len);
    }
    len
}

#[inline(always)]
fn column<T: Real, const COUNT: usize>(arrays: &[impl AsRef<[T]>; COUNT], at: usize) -> [T; COUNT] {
    let mut values = [T::ZERO; COUNT];
    for k in 0..COUNT {
        values[k] = arrays[k].as_ref()[at];
    }
    values
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn fuse_part<T: Real, const READ: usize, const WRITE: usize, const SUMS: usize>(
    read: [&[T]; READ],
    write: [&mut [T]; WRITE],
    body: &impl Fn([T; READ], &mut [T; WRITE]) -> [T; SUMS],
) -> [f64; SUMS] {
    // Checked again here, it spares the loop its bounds checks.
    let len = common_len(&read, &write);

    let mut totals = [0.0; SUMS];
    let whole = len - len % LANES;
    let mut at = 0;
    while at < whole {
        let block_end = whole.min(at + BLOCK);
        let mut sums = [[T::ZERO; LANES]; SUMS];
        while at < block_end {
            let mut inputs = [[T::ZERO; LANES]; READ];
            let mut outputs = [[T::ZERO; LANES]; WRITE];
            for k in 0..READ {
                inputs[k].copy_from_slice(&read[k][at..at + LANES]);
            }
            for k in 0..WRITE {
                outputs[k].copy_from_slice(&write[k][at..at + LANES]);
            }
            for lane in 0..LANES {
                let mut out = column(&outputs, lane);
                let terms = body(column(&inputs, lane), &mut out);
                for k in 0..WRITE {
                    outputs[k][lane] = out[k];
                }
                for k in 0..SUMS {
                    sums[k][lane] = sums[k][lane] + terms[k];
                }
            }
            for k in 0..WRITE {
                write[k][at..at + LANES].copy_from_slice(&outputs[k]);
            }
            at += LANES;
            // Otherwise the compiler may vectorise this loop too, with gathers that are many times slower.
            std::hint::black_box(());
        }
        for k in 0..SUMS {
            totals[k] += total(&sums[k]);
        }
    }
    for at in whole..len {
        let mut out = column(&write, at);
        let terms = body(column(&read, at), &mut out);
        for k in 0..WRITE {
            write[k][at] = out[k];
        }
        for k in 0..SUMS {
            totals[k] += terms[k].wide();
        }
    }
    totals
}

/// Kept out of line: inlined, it makes the compiler hold the lanes' sums in scalar registers.
#[inline(never)]
fn total<T: Real>(lanes: &[T; LANES]) -> f64 {
    let quarter =
        |i: usize| (lanes[i].wide() + lanes[i + 4].wide()) + (lanes[i + 8].wide() + lanes[i + 12].wide());
    (quarter(0) + quarter(2)) + (quarter(1) + quarter(3))
}

/// `sum ← sum + factor·values`.
pub fn add_multiple<T: Real>(sum: &mut [T], factor: T, values: &[T]) {
    fuse([values], [sum], move |[value], [sum]| {
        *sum = *sum + factor * value;
        []
    });
}

/// The inner product.
pub fn dot<T: Real>(left: &[T], right: &[T]) -> f64 {
    fuse([left, right], [], |[a, b], []| [a * b])[0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_index_is_visited_once_at_any_length() {
        for len in [0, 1, 15, 16, 17, 1023, 1024, 1041, 5000, 40_000] {
            let ramp: Vec<f64> = (0..len).map(f64::from).collect();
            let mut out = vec![1.0; ramp.len()];
            let [count, sum] = fuse([&ramp], [&mut out], |[v], [out]| {
                *out += v;
                [1.0, v]
            });
            assert_eq!((count, sum), (f64::from(len), f64::from(len * (len - 1) / 2)));
            assert!(out.iter().zip(&ramp).all(|(out, v)| *out == v + 1.0));
        }
    }

    #[test]
    fn long_f32_sums_keep_their_digits() {
        let tenths = vec![0.1_f32; 1 << 22];
        let exact = f64::from(0.1_f32).powi(2) * tenths.len() as f64;
        assert!((dot(&tenths, &tenths) / exact - 1.0).abs() < 2e-6);
    }
}
