use ndarray::ArrayD;

use super::*;
use crate::model::functions::{Absolute, PerValue};
use crate::model::operators::{Cropped, convolution, identity};
use crate::model::term::{Approximation, Counts, Linear, Term};
use crate::model::testing::{random_incomplete_potential, random_potential};
use crate::model::{Bounds, Likelihood, Symmetric, Window, on_grid};
use crate::numeric::{narrow, norm};

/// Every route to a gradient, on periodic and open grids of one to three axes.
fn potential_of_kind(seed: u64) -> Potential {
    let mut potential =
        [random_potential, random_incomplete_potential][seed as usize % 2](seed, 0.3, 2.0, 0.5);
    let (data, shape, len) = (potential.data().clone(), potential.shape().to_vec(), potential.pixels());
    let blur = convolution(&data.blur, &shape);
    let weights = data.weights.unwrap_or_else(|| ArrayD::ones(shape.clone()));
    let kinks = Approximation::of_kinks(1.0, 1.0);
    let counted = |linear| {
        let count = |(y, &w): (&f64, &f64)| if w > 0.0 { 0.5 * (4.0 * y.abs()).floor() } else { f64::NAN };
        let counts = Counts {
            observed: data.observed.iter().zip(&weights).map(count).collect(),
            gain: PerValue((0..if seed % 4 < 2 { 1 } else { len }).map(|at| 0.5 + (at % 3) as f64).collect()),
            background: 0.1.into(),
        };
        Likelihood::NonGaussian(Term::of_counts(linear, counts, kinks.clone()))
    };
    match seed / 6 % 5 {
        0 => potential.prior.l1 = 1.5,
        1 => potential.prior.isotropic = true,
        2 => potential.likelihood = counted(blur),
        // Cropped to all of itself, it works only in f64.
        3 => {
            let whole = Window::new(&shape, &vec![0; shape.len()], &shape);
            potential.likelihood =
                counted(Linear { operator: Cropped::new(whole, blur.operator).into(), gram: blur.gram })
        }
        _ => potential.user_terms.push(Term::new(
            identity(&shape),
            Absolute::about_zero(vec![1.0; len].into()),
            kinks,
        )),
    }
    potential
}

#[test]
fn the_force_is_the_slope_of_the_potentials_formula() {
    for seed in 0..90 {
        let (potential, mut rng) = (potential_of_kind(seed), Rng::reserved(seed));
        let (shape, support) = (potential.shape(), potential.domain.support_mask());
        let [centre, x] = [(); 2].map(|()| (rng.array(shape).abs() * 30.0 + 1.0) * &support);
        let (way, mut gradient) = (rng.array(shape) * &support, vec![0.0; x.len()]);
        let value = Force::<f64>::new(&potential, &centre, x.len()).gradient(&narrow(&x), &mut gradient);
        assert!((value / potential.value(&x) - 1.0).abs() < 1e-6, "seed {seed}");

        let slope = (potential.value(&(&x + &way * 1e-5)) - potential.value(&(&x - &way * 1e-5))) / 2e-5;
        let found = (on_grid(shape, gradient.clone()) * &way).sum();
        assert!((found - slope).abs() < 1e-4 * norm(&gradient), "seed {seed}: {found} against {slope}");
    }
}

fn kernel(factor: f64) -> KineticKernel {
    KineticKernel { factor, ..KineticKernel::plain(1200) }
}

#[test]
fn tuned_steps_are_stable_even_where_the_rows_sums_cancel() {
    for seed in 0..9 {
        let mut potential = random_potential(seed, 0.1, 0.0, 1.0);
        if seed % 2 == 1 {
            // A filter that passes only high frequencies.
            let Likelihood::Convolved(data) = &mut potential.likelihood else { unreachable!() };
            let taps =
                ArrayD::from_shape_fn(data.observed.shape(), |at| if at[0] % 2 == 0 { 1.0 } else { -1.0 });
            data.blur = crate::model::Blur::new(&taps, data.observed.shape());
        }
        let (centre, mut rng) = (ArrayD::zeros(potential.shape()), Rng::reserved(seed));
        // So large a factor leaves stability as the only limit.
        let mut chain = Kinetic::<f64>::new(&potential, kernel(10.0), &Start::at_centre(&centre));
        (0..1000).for_each(|index| _ = chain.step(index, &mut rng));
        let mut hessian = Symmetric::of(potential.precision()).to_matrix(potential.shape());
        let steps = &chain.pixels.step;
        hessian = hessian.map_with_location(|i, j, entry| steps[i] * entry * steps[j]);
        let turn = hessian.symmetric_eigenvalues().max().sqrt();
        assert!((1.2..1.95).contains(&turn), "seed {seed}: {turn}");
    }
}

#[test]
fn a_chain_goes_on_from_its_state_alone_at_any_step_and_keeps_to_its_bounds() {
    for seed in (0..30).step_by(7) {
        let mut potential = potential_of_kind(seed);
        potential.prior.bounds = Bounds { lower: 0.05, upper: 0.9 };
        let centre = potential.domain.support_mask() * 0.5;
        let dynamics = [Dynamics::RELEASED, Dynamics::EXCHANGING][seed as usize % 2];
        let fresh = || {
            Kinetic::<f32>::new(
                &potential,
                KineticKernel { dynamics, ..kernel(1.0) },
                &Start::at_centre(&centre),
            )
        };
        let (mut calm, mut broken) = ((fresh(), Rng::reserved(1)), (fresh(), Rng::reserved(1)));
        for index in 0..1100 {
            if index % 25 == 0 {
                let mut next = fresh();
                next.state()
                    .into_iter()
                    .zip(broken.0.state())
                    .for_each(|(to, from)| to.copy_from_slice(from));
                broken.0 = next;
            }
            let [one, other] = [&mut calm, &mut broken].map(|(chain, rng)| chain.step(index, rng).potential);
            assert!(one == other && calm.0.draw() == broken.0.draw(), "seed {seed}, step {index}");
            let mut held = calm.0.draw().iter().zip(&centre).filter(|(_, centre)| **centre > 0.0);
            assert!(held.all(|(x, _)| (0.05..=0.9).contains(&x.wide())));
        }
    }
}

#[test]
fn steps_that_have_become_unstable_are_shortened() {
    let potential = random_potential(1, 0.1, 0.0, 1.0);
    let (centre, mut rng) = (ArrayD::zeros(potential.shape()), Rng::reserved(1));
    let mut chain = Kinetic::<f32>::new(&potential, kernel(1.0), &Start::at_centre(&centre));
    let mut mean_potential = |chain: &mut Kinetic<f32>, steps: std::ops::Range<u64>| {
        steps.clone().map(|index| chain.step(index, &mut rng).potential).sum::<f64>() / steps.count() as f64
    };
    mean_potential(&mut chain, 0..300);
    chain.pixels.step.iter_mut().for_each(|step| *step *= 100.0);
    mean_potential(&mut chain, 300..1200);
    let calm = {
        let mut other = Kinetic::<f32>::new(&potential, kernel(1.0), &Start::at_centre(&centre));
        mean_potential(&mut other, 0..1200);
        mean_potential(&mut other, 1200..6000)
    };
    // The potential's own sd is √(n/2), and its mean over these steps is good to a tenth of that.
    let found = mean_potential(&mut chain, 1200..6000);
    assert!((found - calm).abs() < 0.5 * (centre.len() as f64 / 2.0).sqrt(), "{found} against {calm}");
}
