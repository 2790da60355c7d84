//! The splits that ADMM judges and moves alike.

use super::Split;
use super::term_split::TermSplit;
use super::tv_split::TvSplit;
use crate::numeric::{Real, fuse};

pub struct Splits<T> {
    pub terms: Vec<TermSplit<T>>,
    pub tv: Option<TvSplit<T>>,
}

impl<T: Real> Splits<T> {
    /// Their order is that of a checkpoint's arrays.
    pub(super) fn each(&mut self) -> impl Iterator<Item = &mut dyn Split<T>> {
        let terms = self.terms.iter_mut().map(|split| split as &mut dyn Split<T>);
        terms.chain(self.tv.iter_mut().map(|split| split as &mut dyn Split<T>))
    }

    /// Sets the right-hand side of the linear step to `x + γΣρKᵀ(z − u)`, and returns `‖x‖²`.
    pub fn build_rhs(&mut self, x: &[T], rhs: &mut [T]) -> f64 {
        let energy = match &mut self.tv {
            Some(tv) => tv.build_rhs(x, rhs),
            None => fuse([x], [rhs], |[x], [rhs]| {
                *rhs = x;
                [x * x]
            })[0],
        };
        self.terms.iter_mut().for_each(|split| split.add_to_rhs(rhs));
        energy
    }
}
