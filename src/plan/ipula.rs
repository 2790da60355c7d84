//! Whether iPULA samples a regression in whitened variables.

use ndarray::ArrayD;

use crate::config::Request;
use crate::error::Result;
use crate::model::{MOST_DENSE, Potential, Whitening};
use crate::sampler::{Method, has_given_step};

/// The factor `L` by which a regression is whitened, if it is to be.
pub fn whitening(
    request: &Request<'_>,
    method: Method,
    potential: &Potential,
    is_regression: bool,
) -> Result<Option<ArrayD<f64>>> {
    const KEY: &str = "sampler.whiten";
    let asked: Option<bool> = request.get(KEY);
    if method != Method::Ipula || !asked.unwrap_or(!has_given_step(request) && !request.has("sampler.solver"))
    {
        return Ok(None);
    }
    let can = is_regression && potential.pixels() <= MOST_DENSE && !potential.prior.bounds.exist();
    match can.then(|| Whitening::find(potential)).flatten() {
        None if asked.is_some() => Err(request
            .refuse(KEY, format!("only a well-posed regression without bounds, of up to {MOST_DENSE} coefficients, can be whitened"))
            .help(format!("leave out {KEY}"))),
        found => Ok(found),
    }
}
