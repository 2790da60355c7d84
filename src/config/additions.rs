//! A library user's own operator and terms, as they were given.

use std::fmt;

use super::Config;
use crate::model::fallible::{Guarded, TryFunction, TryOperator};
use crate::model::term::{AnyFunction, AnyOperator};

impl Config {
    /// Makes `data.observed` a measurement through your own operator, of an unknown with this shape.
    ///
    /// The `[noise]` and `[prior]` settings apply as they do to a built-in operator, but `noise.sigma` cannot be
    /// estimated. With Poisson noise, the operator must have no negative entries. The results cite it by `name`.
    pub fn set_operator(&mut self, name: &str, shape: &[usize], operator: impl TryOperator) -> &mut Self {
        self.additions.operator =
            Some((name.to_owned(), shape.to_vec(), AnyOperator::new(guarded(name, operator))));
        self
    }

    /// Adds `g(x)` to the potential. The function gets the unknown's values in row-major order: of each channel
    /// on its own, and of a complex image the real part first.
    ///
    /// With a term of your own, `prior.tv` is 0 unless you set it.
    pub fn add_term(&mut self, name: &str, function: impl TryFunction) -> &mut Self {
        self.additions.terms.push((name.to_owned(), None, AnyFunction::new(guarded(name, function))));
        self
    }

    /// Adds `g(Kx)` to the potential, as [`Config::add_term`] adds `g(x)`.
    pub fn add_term_through(
        &mut self,
        name: &str,
        operator: impl TryOperator,
        function: impl TryFunction,
    ) -> &mut Self {
        self.additions.terms.push((
            name.to_owned(),
            Some(AnyOperator::new(guarded(name, operator))),
            AnyFunction::new(guarded(name, function)),
        ));
        self
    }
}

fn guarded<P>(name: &str, part: P) -> Guarded<P> {
    Guarded { name: name.to_owned(), part }
}

#[derive(Clone, Default)]
pub struct Additions {
    pub operator: Option<(String, Vec<usize>, AnyOperator)>,
    pub terms: Vec<(String, Option<AnyOperator>, AnyFunction)>,
}

impl fmt::Debug for Additions {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names =
            self.operator.iter().map(|(name, ..)| name).chain(self.terms.iter().map(|(name, ..)| name));
        out.debug_list().entries(names).finish()
    }
}
