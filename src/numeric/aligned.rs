//! Arrays that start on a cache line, so that no vector straddles two.

use std::ops::{Deref, DerefMut};

use super::Real;

const CACHE_LINE: usize = 64;

pub struct Aligned<T> {
    values: Vec<T>,
    start: usize,
}

impl<T: Real> Aligned<T> {
    pub fn zeros(len: usize) -> Self {
        let mut values = vec![T::ZERO; len + CACHE_LINE / size_of::<T>()];
        let start = values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
        values.truncate(start + len);
        Self { values, start }
    }

    /// Rounds set-up values to a chain's precision.
    pub fn narrow<'a>(values: impl IntoIterator<Item = &'a f64, IntoIter: ExactSizeIterator>) -> Self {
        let values = values.into_iter();
        let mut narrowed = Self::zeros(values.len());
        let places = &mut narrowed[..];
        values.enumerate().for_each(|(at, &value)| places[at] = T::of(value));
        narrowed
    }
}

impl<T> Deref for Aligned<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.values[self.start..]
    }
}

impl<T> DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.values[self.start..]
    }
}
