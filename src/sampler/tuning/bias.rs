//! The biases that can be foreseen from a kernel. R-hat sees none of them.

use crate::prox::{Solver, fewest_subgradient_iterations};
use crate::sampler::methods::Wishes;
use crate::sampler::{Eigenvalues, Kernel, Record};
use crate::warning::Warning;

/// The error of the sd, and the multiple of [`Eigenvalues::longest_at_kinks`] that causes about as much, that are worth a warning.
const NOTABLE_BIAS: f64 = 0.05;
const NOTABLE_EXCESS: f64 = 2.4;

pub fn step_bias(eigenvalues: &Eigenvalues<'_>, kernel: &Kernel) -> Option<Warning> {
    if let Some(rules) = kernel.method.self_tuning() {
        return rules.bias(kernel);
    }
    let warn = |message: String| Some(Warning::new("step_bias", message));
    let error = 100.0 * (kernel.sd_ratio(eigenvalues) - 1.0);
    let (too_long, length) = kernel.method.length_at_kinks(kernel);
    let fewest = fewest_subgradient_iterations(eigenvalues.potential, kernel.gamma);
    let cause = match kernel.record {
        Record::Prox if kernel.eta < 2.0 * kernel.gamma * (1.0 - 1e-9) => {
            format!(
                "recording the prox point with a step below 2γ narrows the intervals, by about {:.1}%",
                -error
            )
        }
        Record::State if kernel.method.start_gamma(kernel) > 0.0 && error > 100.0 * NOTABLE_BIAS => {
            format!("recording the state at this γ widens the intervals, by about {error:.0}%")
        }
        _ if error.abs() > 100.0 * NOTABLE_BIAS => {
            format!(
                "at this step {} changes the width of the intervals by about {error:+.0}%",
                kernel.method.title()
            )
        }
        _ if length / eigenvalues.longest_at_kinks() > NOTABLE_EXCESS => {
            format!(
                "{too_long} is too large for this model's kinks or bounds, which can put the intervals out by over 5%"
            )
        }
        _ if kernel.solver == Solver::Subgradient && kernel.max_inner < fewest => {
            return warn(format!(
                "the subgradient solver stops short of the prox, which widens the intervals; at this γ it needs sampler.max_inner = {fewest}"
            ));
        }
        Record::State if eigenvalues.longest_at_bounds.is_finite() => {
            return warn(
                "the draws are states, which cross the bounds, so means and intervals near a bound reach too far; \
                 sampler.method = \"kinetic\" keeps to them".to_owned(),
            );
        }
        _ => return None,
    };
    let automatic = kernel.method.with_steps(eigenvalues, *kernel, Wishes::default());
    let remedy = if kernel.method.takes_subgradients() {
        format!("set sampler.step to {:.2e} or less", automatic.eta)
    } else {
        format!("set sampler.gamma to {:.2e} or less, and sampler.step to \"auto\"", automatic.gamma)
    };
    warn(format!("{cause}; {remedy}"))
}
