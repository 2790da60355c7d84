//! Threads inside a step. Work is cut into parts by its size alone, and their sums are added in a fixed
//! order, so the bits are the same however many threads take the parts.

use std::cell::Cell;
use std::ops::Range;

use ndarray::{ArrayViewMut2, Axis};

/// The values in a part: some tens of microseconds of work.
pub const PART: usize = 1 << 15;
/// With fewer parts than this, handing them out costs what it gains.
const FEWEST_SHARED: usize = 4;

thread_local! {
    static HAS_HELP: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, whose large loops are shared with the pool's other threads if some are `spare`.
///
/// None may be called spare while long jobs wait in the pool: a thread that waits for a part would take one.
pub fn with_spare_threads<R>(spare: bool, work: impl FnOnce() -> R) -> R {
    let before = HAS_HELP.replace(spare);
    let result = work();
    HAS_HELP.set(before);
    result
}

/// Runs two jobs on so many values, side by side if that pays.
pub fn both<A: Send, B: Send>(
    values: usize,
    main: impl FnOnce() -> A + Send,
    other: impl FnOnce() -> B + Send,
) -> (A, B) {
    if HAS_HELP.get() && values >= FEWEST_SHARED * PART {
        // The first job of a join runs on the thread that calls it.
        return rayon::join(main, other);
    }
    (main(), other())
}

/// Equally long strips of an array, of each of which a part may write one stretch.
pub struct Strips<'a, T> {
    view: ArrayViewMut2<'a, T>,
    stretch: usize,
}

impl<'a, T> Strips<'a, T> {
    /// The last part's stretch may be shorter.
    pub fn new(values: &'a mut [T], strips: usize, stretch: usize) -> Self {
        let shape = (strips, values.len() / strips.max(1));
        Self { view: ArrayViewMut2::from_shape(shape, values).expect("the strips fill the array"), stretch }
    }

    #[inline(always)]
    pub fn strip(&mut self, index: usize) -> &mut [T] {
        self.view.row_mut(index).into_slice().expect("a strip is contiguous")
    }

    #[inline(always)]
    pub fn two_strips(&mut self) -> [&mut [T]; 2] {
        let (first, second) = self.view.view_mut().split_at(Axis(0), 1);
        [first, second].map(|strip| strip.into_slice().expect("a strip is contiguous"))
    }

    /// From one strip's start to the next's.
    pub fn pitch_bytes(&self) -> usize {
        self.view.strides()[0].unsigned_abs() * size_of::<T>()
    }

    /// Takes the stretches of the first parts away.
    fn take(&mut self, parts: usize) -> Self {
        let whole = std::mem::replace(self, Self::new(&mut [], 0, 0));
        let at = (parts * whole.stretch).min(whole.view.ncols());
        let (first, rest) = whole.view.split_at(Axis(1), at);
        *self = Self { view: rest, stretch: whole.stretch };
        Self { view: first, stretch: whole.stretch }
    }
}

type Work<'w, T, const WRITE: usize, const SUMS: usize> =
    dyn Fn(usize, [Strips<'_, T>; WRITE]) -> [f64; SUMS] + Sync + 'w;

/// Calls `work` with each part's number and stretches, and sums each of the terms that it returns.
pub fn in_parts<T: Send, const WRITE: usize, const SUMS: usize>(
    parts: usize,
    write: [Strips<'_, T>; WRITE],
    work: &Work<'_, T, WRITE, SUMS>,
) -> [f64; SUMS] {
    halve(0..parts, HAS_HELP.get() && parts >= FEWEST_SHARED, write, work)
}

fn halve<T: Send, const WRITE: usize, const SUMS: usize>(
    parts: Range<usize>,
    shared: bool,
    mut write: [Strips<'_, T>; WRITE],
    work: &Work<'_, T, WRITE, SUMS>,
) -> [f64; SUMS] {
    if parts.len() <= 1 {
        return work(parts.start, write);
    }
    let middle = parts.start + parts.len() / 2;
    let first = write.each_mut().map(|strips| strips.take(middle - parts.start));
    let first = || halve(parts.start..middle, shared, first, work);
    let second = || halve(middle..parts.end, shared, write, work);
    let (first, second) = if shared { rayon::join(first, second) } else { (first(), second()) };
    add(first, second)
}

/// Adds two sets of sums.
pub fn add<const SUMS: usize>(left: [f64; SUMS], right: [f64; SUMS]) -> [f64; SUMS] {
    std::array::from_fn(|k| left[k] + right[k])
}
