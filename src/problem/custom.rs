//! A library user's own operator and terms. They are code, so a run folder keeps only their names and fingerprints.

use serde::{Deserialize, Serialize};

use crate::config::Additions;
use crate::error::{Error, Result};
use crate::model::functions::Within;
use crate::model::operators::{Cropped, identity};
use crate::model::term::{AnyFunction, AnyOperator, Approximation, Linear, Operator, Term};
use crate::model::{Domain, Window, foreign};

/// What a run folder remembers of a library user's operator or term.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CustomPart {
    pub name: String,
    /// What it gave on a fixed probe.
    pub fingerprint: Vec<f64>,
}

/// Checked, and fitted to the domain.
#[derive(Clone, Default)]
pub struct Custom {
    pub operator: Option<AnyOperator>,
    pub terms: Vec<Term>,
    pub operator_part: Option<CustomPart>,
    pub term_parts: Vec<CustomPart>,
}

impl Additions {
    /// Before anything of the unknown's size is made.
    pub fn check_shape(&self) -> Result<()> {
        let Some((name, shape, operator)) = &self.operator else { return Ok(()) };
        let len =
            shape.iter().try_fold(1_usize, |len, &each| len.checked_mul(each)).filter(|_| !shape.is_empty());
        if len.is_some_and(|len| len > 0 && len == operator.input_len()) {
            return Ok(());
        }
        let cause = format!(
            "the operator takes {} values, and the unknown's shape is {shape:?}",
            operator.input_len()
        );
        Err(Error::bad_input(cause).at(name).help("give the shape whose values the operator takes"))
    }

    /// `measured` is the number of values in the measurement, where that is to be checked.
    pub fn prepare(&self, domain: &Domain, measured: Option<usize>) -> Result<Custom> {
        let mut custom = Custom::default();
        if let Some((name, _, operator)) = &self.operator {
            let mut operator = operator.clone();
            if let Some(len) = measured.filter(|&len| len != operator.output_len()) {
                let cause = format!(
                    "the operator gives {} values, and the measurement has {len}",
                    operator.output_len()
                );
                return Err(Error::bad_input(cause)
                    .at(name)
                    .help("check data.observed, and the operator's `output_len`"));
            }
            foreign::check_operator(&mut operator, domain.pixels()).map_err(|error| error.at(name))?;
            let fingerprint = vec![foreign::operator_fingerprint(&mut operator)];
            custom.operator_part = Some(CustomPart { name: name.clone(), fingerprint });
            custom.operator = Some(operator);
        }
        for (name, operator, function) in &self.terms {
            let (term, fingerprint) =
                term(domain, operator.clone(), function.clone()).map_err(|error| error.at(name))?;
            custom.terms.push(term);
            custom.term_parts.push(CustomPart { name: name.clone(), fingerprint });
        }
        Ok(custom)
    }
}

/// A term of the frame's pixels, and its fingerprint.
fn term(
    domain: &Domain,
    operator: Option<AnyOperator>,
    mut function: AnyFunction,
) -> Result<(Term, Vec<f64>)> {
    let frame = Window::new(&domain.grid, &domain.offset, &domain.frame);
    let Some(mut operator) = operator else {
        let approximation = foreign::approximation(&mut function, frame.pixels())?;
        let fingerprint = vec![foreign::function_fingerprint(&mut function, &approximation)];
        let mut target = vec![f64::NAN; domain.pixels()];
        frame.put(approximation.target.as_deref().unwrap_or_default(), &mut target);
        let approximation = Approximation { target: Some(target.into()), ..approximation };
        return Ok((
            Term::new(identity(&domain.grid), Within::new(frame, function), approximation),
            fingerprint,
        ));
    };
    foreign::check_operator(&mut operator, frame.pixels())?;
    let approximation = foreign::approximation(&mut function, operator.output_len())?;
    let fingerprint = vec![
        foreign::operator_fingerprint(&mut operator),
        foreign::function_fingerprint(&mut function, &approximation),
    ];
    Ok((
        Term::new(Linear::probed(Cropped::new(frame, operator), &domain.grid), function, approximation),
        fingerprint,
    ))
}
