//! The real FFT of a grid's rows, two vectors' worth of rows at a time.
//!
//! Half of the rows are the real parts of one complex transform `Z`, and half are the imaginary parts. Their
//! spectra are `A(k) = (Z(k) + Z̄(−k))/2` and `B(k) = (Z(k) − Z̄(−k))/2i`. These go to bands: a band holds a
//! vector's worth of neighbouring frequencies, as one cell for each row.

use std::array;

use super::butterflies::{Butterflies, Way, positions};
use super::{Cell, Real, Strips, Vector, VectorLoop};

pub struct RowTransform<T> {
    len: usize,
    butterflies: Butterflies<T>,
    /// Where `Z(k)` and `Z(−k)` lie. The lanes that fill the last band point to a spare cell after them all.
    mirrors: Vec<[u32; 2]>,
}

impl<T: Real> RowTransform<T> {
    /// The rows that are transformed together.
    pub const GROUP: usize = 2 * T::LANES;

    /// A row must be at least as long as a vector.
    pub fn new(radices: Vec<usize>) -> Self {
        let positions = positions(&radices);
        let len = positions.len();
        let mut mirrors: Vec<_> =
            (0..=len / 2).map(|k| [positions[k], positions[(len - k) % len]].map(|at| at as u32)).collect();
        mirrors.resize(mirrors.len().next_multiple_of(T::LANES), [len as u32; 2]);
        Self { len, butterflies: Butterflies::new(&[radices]), mirrors }
    }

    pub fn bands(&self) -> usize {
        self.mirrors.len() / T::LANES
    }

    pub fn scratch_len(&self) -> usize {
        (self.len + 1) * Self::GROUP
    }

    /// `bands` has a strip for each band, with a cell for each of these rows.
    pub fn forward(&self, rows: &[T], bands: &mut Strips<'_, T>, scratch: &mut [T]) {
        let (cells, spare) = (self.len * Self::GROUP, self.len * Self::GROUP..);
        scratch[spare].fill(T::ZERO);
        for (rows, first) in rows.chunks(cells).zip((0..).step_by(Self::GROUP)) {
            Gather { rows, cells: &mut scratch[..cells] }.dispatch();
            self.butterflies.transform(&mut scratch[..cells], Way::Forward, &|_, _| [0.0; 2]);
            Separate { mirrors: &self.mirrors, cells: scratch, bands, first }.dispatch();
        }
    }

    pub fn inverse(&self, bands: &mut Strips<'_, T>, rows: &mut [T], scratch: &mut [T]) {
        let cells = self.len * Self::GROUP;
        for (rows, first) in rows.chunks_mut(cells).zip((0..).step_by(Self::GROUP)) {
            Combine(Separate { mirrors: &self.mirrors, cells: scratch, bands, first }).dispatch();
            self.butterflies.transform(&mut scratch[..cells], Way::Inverse, &|_, _| [0.0; 2]);
            Scatter { cells: &scratch[..cells], rows }.dispatch();
        }
    }
}

/// The most rows in a group, of either precision.
const LARGEST_GROUP: usize = 16;

/// Where each tile of a row starts. The last overlaps the one before, if the length is ragged.
#[inline(always)]
fn tiles<T: Real>(len: usize) -> impl Iterator<Item = usize> {
    assert!(len >= T::LANES);
    (0..len.div_ceil(T::LANES)).map(move |tile| (tile * T::LANES).min(len - T::LANES))
}

/// Makes a cell of each column. The last row stands in for those that are missing from the last group.
struct Gather<'a, T> {
    rows: &'a [T],
    cells: &'a mut [T],
}

impl<T: Real> VectorLoop<T> for Gather<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let cells: &mut [Cell<V>] = bytemuck::cast_slice_mut(self.cells);
        let len = cells.len();
        for part in 0..2 {
            let start = |row: usize| ((part * T::LANES + row) * len).min(self.rows.len() - len);
            let rows: [&[T]; LARGEST_GROUP / 2] = array::from_fn(|row| &self.rows[start(row)..][..len]);
            for at in tiles::<T>(len) {
                let cells = &mut cells[at..at + T::LANES];
                V::transpose(
                    #[inline(always)]
                    |row| V::load(&rows[row][at..at + T::LANES]),
                    #[inline(always)]
                    |column, lane, values| cells[column][part].set_lanes(lane, values),
                );
            }
        }
    }
}

struct Scatter<'a, T> {
    cells: &'a [T],
    rows: &'a mut [T],
}

impl<T: Real> VectorLoop<T> for Scatter<'_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let cells: &[Cell<V>] = bytemuck::cast_slice(self.cells);
        let len = cells.len();
        for (part, rows) in self.rows.chunks_mut(T::LANES * len).take(2).enumerate() {
            let mut each = rows.chunks_exact_mut(len);
            let mut rows: [_; LARGEST_GROUP / 2] = array::from_fn(|_| each.next());
            for at in tiles::<T>(len) {
                let cells = &cells[at..at + T::LANES];
                V::transpose(
                    |column| cells[column][part % 2],
                    #[inline(always)]
                    |row, lane, values| {
                        if let Some(row) = &mut rows[row] {
                            row[at..at + T::LANES][lane..][..values.len()].copy_from_slice(values);
                        }
                    },
                );
            }
        }
    }
}

/// From `Z` to `A` and `B`, for the group that starts at row `first`.
struct Separate<'a, 'b, T> {
    mirrors: &'a [[u32; 2]],
    cells: &'a mut [T],
    bands: &'a mut Strips<'b, T>,
    first: usize,
}

/// The processor does not foresee the leap from band to band. Short bands are in its cache anyway.
#[inline(always)]
fn prefetch_next_band<T: Real, V: Vector<T>>(group: &[Cell<V>], pitch: usize) {
    if pitch >= 1 << 14 {
        group.iter().for_each(|cell| V::prefetch(cell, pitch));
    }
}

/// Repeats a statement for each pair of constants, so that it is compiled with them.
macro_rules! for_each_pair {
    ($pair:pat, $body:expr) => {
        for_each_pair!($pair, $body, (0, 0), (0, 1), (1, 0), (1, 1))
    };
    ($pair:pat, $body:expr, $($value:expr),+) => {
        { $({ let $pair: (usize, usize) = $value; $body; })+ }
    };
}

impl<T: Real> VectorLoop<T> for Separate<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let cells: &[Cell<V>] = bytemuck::cast_slice(self.cells);
        let (half, mut ragged) = (V::splat(T::of(0.5)), [[V::zeroed(); 2]; LARGEST_GROUP]);
        let pitch = self.bands.pitch_bytes();
        for (band, mirrors) in self.mirrors.chunks_exact(T::LANES).enumerate() {
            let rows = &mut bytemuck::cast_slice_mut::<T, Cell<V>>(self.bands.strip(band))[self.first..];
            let group = rows.get_mut(..2 * T::LANES).unwrap_or(&mut ragged[..2 * T::LANES]);
            prefetch_next_band(group, pitch);
            for_each_pair!(
                (of, part),
                V::transpose(
                    #[inline(always)]
                    |lane| {
                        let (z, mirror) =
                            (&cells[mirrors[lane][0] as usize], &cells[mirrors[lane][1] as usize]);
                        half * match (of, part) {
                            (0, 0) => z[0] + mirror[0],
                            (0, _) => z[1] - mirror[1],
                            (_, 0) => z[1] + mirror[1],
                            (_, _) => mirror[0] - z[0],
                        }
                    },
                    #[inline(always)]
                    |row, lane, values| group[of * T::LANES + row][part].set_lanes(lane, values),
                )
            );
            if rows.len() < 2 * T::LANES {
                rows.copy_from_slice(&ragged[..rows.len()]);
            }
        }
    }
}

/// The way back: `Z(k) = A(k) + iB(k)` and `Z(−k) = Ā(k) + iB̄(k)`.
struct Combine<'a, 'b, T>(Separate<'a, 'b, T>);

impl<T: Real> VectorLoop<T> for Combine<'_, '_, T> {
    type Output = ();

    #[inline(always)]
    fn run<V: Vector<T>>(self) {
        let Separate { mirrors, cells, bands, first } = self.0;
        let cells: &mut [Cell<V>] = bytemuck::cast_slice_mut(cells);
        let mut ragged = [[V::zeroed(); 2]; LARGEST_GROUP];
        let pitch = bands.pitch_bytes();
        for (band, mirrors) in mirrors.chunks_exact(T::LANES).enumerate() {
            let rows = &bytemuck::cast_slice::<T, Cell<V>>(bands.strip(band))[first..];
            if rows.len() < 2 * T::LANES {
                ragged[..rows.len()].copy_from_slice(rows);
            }
            let group = rows.get(..2 * T::LANES).unwrap_or(&ragged[..2 * T::LANES]);
            prefetch_next_band(group, pitch);
            for_each_pair!(
                (side, part),
                V::transpose(
                    #[inline(always)]
                    |row| {
                        let (a, b) = (&group[row], &group[T::LANES + row]);
                        match (side, part) {
                            (0, 0) => a[0] - b[1],
                            (0, _) => a[1] + b[0],
                            (_, 0) => a[0] + b[1],
                            (_, _) => b[0] - a[1],
                        }
                    },
                    #[inline(always)]
                    |k, lane, values| cells[mirrors[k][side] as usize][part].set_lanes(lane, values),
                )
            );
        }
    }
}
