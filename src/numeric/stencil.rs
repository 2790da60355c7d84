//! Periodic convolution by direct sums, for kernels so small that this beats a pair of FFTs.

use ndarray::{ArrayD, Dimension};

use super::{Aligned, Lanes, PART, Real, Strips, WideLoop, in_parts, unaligned};

/// A pair of FFTs costs about as much as so many taps, and a pass's copy as so many.
const MOST_TAPS: usize = 48;
const TAPS_OF_A_COPY: usize = 4;
/// The fewest vectors that are summed side by side.
const WIDTH: usize = 4;

/// An entry of a kernel that is not zero, with its index on the grid.
type Entry = (Vec<usize>, f64);

pub struct Stencil<T> {
    /// The passes of the convolution and of its adjoint. A separable kernel has one for each axis.
    passes: [Vec<Pass<T>>; 2],
    len: usize,
    /// The field, with `margin` values before and after each row.
    padded: Aligned<T>,
    margin: usize,
}

struct Pass<T> {
    taps: Vec<Tap<T>>,
    /// For each distinct shift of rows, the row that each row reads.
    sources: Vec<Vec<u32>>,
    /// How far it reads beyond the ends of a row.
    reach: usize,
}

struct Tap<T> {
    weight: T,
    source: usize,
    /// It reads so many columns to the right.
    column: isize,
}

impl<T: Real> Stencil<T> {
    /// `kernel` has the grid's shape, and its centre at the origin. `None` where FFTs are faster.
    pub fn new(kernel: &ArrayD<f64>) -> Option<Self> {
        let (shape, len) = (kernel.shape(), kernel.shape()[kernel.ndim() - 1]);
        let negligible = super::spectrum::negligible(kernel);
        let count = kernel.iter().filter(|weight| weight.abs() > negligible).count();
        if len < WIDTH * T::LANES || !(1..=MOST_TAPS * MOST_TAPS).contains(&count) {
            return None;
        }
        let entries = kernel.indexed_iter().filter(|(_, weight)| weight.abs() > negligible);
        let entries: Vec<Entry> = entries.map(|(at, &weight)| (at.slice().to_vec(), weight)).collect();
        let cost =
            |factors: &Vec<Vec<Entry>>| factors.iter().map(|f| f.len() + TAPS_OF_A_COPY).sum::<usize>();
        let factors = separated(&entries, negligible).into_iter().chain([vec![entries]]).min_by_key(cost)?;
        if cost(&factors) > MOST_TAPS {
            return None;
        }
        let passes = [false, true].map(|is_adjoint| {
            factors.iter().map(|entries| Pass::new(shape, entries, is_adjoint)).collect::<Vec<_>>()
        });
        let margin = passes[0].iter().map(|pass| pass.reach).max()?.next_multiple_of(2 * T::LANES);
        Some(Self { passes, len, margin, padded: Aligned::zeros(kernel.len() / len * (len + 2 * margin)) })
    }

    pub fn convolve(&mut self, field: &mut [T], is_adjoint: bool) {
        let (len, margin, pitch) = (self.len, self.margin, self.len + 2 * self.margin);
        let rows_in_part = PART.div_ceil(len);
        let parts = (field.len() / len).div_ceil(rows_in_part);
        for pass in &self.passes[usize::from(is_adjoint)] {
            in_parts(
                parts,
                [Strips::new(&mut self.padded, 1, rows_in_part * pitch)],
                &|part, [mut padded]| {
                    let rows = field[part * rows_in_part * len..].chunks_exact(len);
                    for (padded, row) in padded.strip(0).chunks_exact_mut(pitch).zip(rows) {
                        padded[margin - pass.reach..margin].copy_from_slice(&row[len - pass.reach..]);
                        padded[margin..][..len].copy_from_slice(row);
                        padded[margin + len..][..pass.reach].copy_from_slice(&row[..pass.reach]);
                    }
                    []
                },
            );
            in_parts(parts, [Strips::new(field, 1, rows_in_part * len)], &|part, [mut rows]| {
                Sum { stencil: self, pass, first: part * rows_in_part, rows: rows.strip(0) }
                    .dispatch(len >= 2 * WIDTH * T::LANES);
                []
            });
        }
    }
}

/// One kernel along each axis, if their convolution is this one. They are its lines through the largest entry.
fn separated(entries: &[Entry], negligible: f64) -> Option<Vec<Vec<Entry>>> {
    let (peak, height) = entries.iter().max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))?;
    let line = |axis: usize| -> Vec<Entry> {
        let others = move || (0..peak.len()).filter(move |&other| other != axis);
        let on_line = entries.iter().filter(|(at, _)| others().all(|other| at[other] == peak[other]));
        let along =
            |at: &[usize]| (0..at.len()).map(|other| if other == axis { at[axis] } else { 0 }).collect();
        on_line.map(|(at, weight)| (along(at), if axis == 0 { *weight } else { weight / height })).collect()
    };
    let lines: Vec<_> = (0..peak.len()).map(line).collect();
    let product = |at: &[usize]| -> f64 {
        let factor = |(axis, line): (usize, &Vec<Entry>)| {
            line.iter().find(|(place, _)| place[axis] == at[axis]).map_or(0.0, |(_, weight)| *weight)
        };
        lines.iter().enumerate().map(factor).product()
    };
    let fills_its_box = lines.iter().map(Vec::len).product::<usize>() == entries.len();
    (fills_its_box && entries.iter().all(|(at, weight)| (product(at) - weight).abs() <= negligible))
        .then_some(lines)
}

impl<T: Real> Pass<T> {
    fn new(shape: &[usize], entries: &[Entry], is_adjoint: bool) -> Self {
        let (last, len) = (shape.len() - 1, shape[shape.len() - 1]);
        let (mut shifts, mut taps) = (Vec::new(), Vec::new());
        for (at, weight) in entries {
            let ahead =
                |axis: usize| if is_adjoint { at[axis] } else { (shape[axis] - at[axis]) % shape[axis] };
            let (shift, column) = ((0..last).map(ahead).collect::<Vec<_>>(), ahead(last));
            let source = shifts.iter().position(|other| *other == shift).unwrap_or_else(|| {
                shifts.push(shift);
                shifts.len() - 1
            });
            let column = column as isize - if 2 * column > len { len as isize } else { 0 };
            taps.push(Tap { weight: T::of(*weight), source, column });
        }
        let rows_read = |shift: &Vec<usize>| {
            shift.iter().zip(shape).fold(vec![0], |rows, (&by, &count)| {
                let moved =
                    move |row: u32| (0..count).map(move |at| row * count as u32 + ((at + by) % count) as u32);
                rows.into_iter().flat_map(moved).collect()
            })
        };
        let reach = taps.iter().map(|tap| tap.column.unsigned_abs()).max().unwrap_or(0);
        Self { taps, sources: shifts.iter().map(rows_read).collect(), reach }
    }
}

/// One pass, for the rows from `first`.
struct Sum<'a, T> {
    stencil: &'a Stencil<T>,
    pass: &'a Pass<T>,
    first: usize,
    rows: &'a mut [T],
}

impl<T: Real> WideLoop<T> for Sum<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Lanes<T>>(self) {
        // Each sum waits for its last product, so it takes eight of them to keep the processor busy.
        if self.stencil.len >= 2 * WIDTH * V::COUNT {
            self.by::<V, { 2 * WIDTH }>()
        } else {
            self.by::<V, WIDTH>()
        }
    }
}

impl<T: Real> Sum<'_, T> {
    #[inline(always)]
    fn by<V: Lanes<T>, const SUMS: usize>(self) {
        let (&Stencil { len, margin, ref padded, .. }, width) = (self.stencil, SUMS * V::COUNT);
        let (padded, reads) = (&padded[..], &mut [(0, T::ZERO); MOST_TAPS][..self.pass.taps.len()]);
        for (out, row) in self.rows.chunks_exact_mut(len).zip(self.first..) {
            for (read, tap) in reads.iter_mut().zip(&self.pass.taps) {
                let start = self.pass.sources[tap.source][row] as usize * (len + 2 * margin) + margin;
                *read = (start.wrapping_add_signed(tap.column), tap.weight);
            }
            let whole = len - len % width;
            for at in (0..whole).step_by(width) {
                sum_taps::<T, V, SUMS>(reads, &padded[at..], &mut out[at..]);
            }
            // The last stretch overlaps the one before, if the length is ragged.
            for at in (whole..len).step_by(WIDTH * V::COUNT).map(|at| at.min(len - WIDTH * V::COUNT)) {
                sum_taps::<T, V, WIDTH>(reads, &padded[at..], &mut out[at..]);
            }
        }
    }
}

/// `reads` has where each tap starts in `padded`, and its weight.
#[inline(always)]
fn sum_taps<T: Real, V: Lanes<T>, const SUMS: usize>(reads: &[(usize, T)], padded: &[T], out: &mut [T]) {
    let mut sums = [V::zeroed(); SUMS];
    for &(start, weight) in reads {
        for (sum, &values) in sums.iter_mut().zip(unaligned(&padded[start..], 0..SUMS)) {
            *sum = V::from_bytes(values).mul_add(V::splat(weight), *sum);
        }
    }
    out[..SUMS * V::COUNT].copy_from_slice(bytemuck::cast_slice(&sums));
}
