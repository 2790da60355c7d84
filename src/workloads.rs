//! The inner loops as closures, for the benchmarks and the allocation test. This is not a stable interface.

use ndarray::{ArrayD, Dimension};

use crate::config::Config;
use crate::model::learned::{Fit, Learned};
use crate::model::operators::convolution;
use crate::model::psf::Builtin;
use crate::model::{Blur, Domain, Likelihood, NoiseLevel, Potential, Prior};
use crate::numeric::{Aligned, Fan, Filter, Geometry, Projector, Rng, Stream, narrow, spectrum};
use crate::problem::noise::poisson;
use crate::problem::priors::learned::LearnedPrior;
use crate::prox::{Admm, Target, approximate_mode};
use crate::sampler::{Dynamics, Eigenvalues, Kernel, KineticKernel, Method, Start, build};

/// A blurred chequerboard, with the brain example's noise and prior.
fn problem(shape: &[usize], periodic: bool) -> (Potential, f64) {
    let scene =
        ArrayD::from_shape_fn(shape, |at| (at.slice().iter().map(|i| i / 16).sum::<usize>() % 2) as f64);
    let psf = Builtin::Box { width: 5 }.weights(shape).expect("five pixels or more");
    let observed = Blur::new(&psf, shape).forward(&scene) + Rng::reserved(1).array(shape) * 0.004;
    let domain = if periodic { Domain::periodic(shape) } else { Domain::open(shape, Some(&psf)) };
    let prior = Prior { tv: 20.0, axis_weights: vec![1.0; shape.len()], l2: 0.01, ..Prior::default() };
    let potential = Potential::deblurring(domain, &observed, Some(&psf), NoiseLevel::Uniform(0.004), prior);
    let gamma = Eigenvalues::of(&potential).gamma();
    (potential, gamma)
}

/// The step's forward and inverse f32 transform.
pub fn fft_pair(shape: &[usize]) -> impl FnMut() + use<> {
    let (mut filter, mut field) = (Filter::<f32>::new(shape), Aligned::zeros(shape.iter().product()));
    move || {
        filter.apply(&mut field, &|_, _| [0.0; 2]);
    }
}

/// The same in f64 through ndrustfft, which plans and allocates at each call.
pub fn setup_fft_pair(shape: &[usize]) -> impl FnMut() + use<> {
    let mut field = ArrayD::zeros(shape);
    move || field = spectrum::inverse(spectrum::forward(&field), field.shape())
}

/// One ADMM iteration with its certificate.
pub fn inner_iteration(shape: &[usize]) -> impl FnMut() + use<> {
    let (potential, gamma) = problem(shape, true);
    let (mut solver, x) = (
        Admm::<f32>::new(&potential, gamma, 1),
        Aligned::narrow(&potential.likelihood.convolved().expect("a blur").observed),
    );
    move || {
        solver.solve(&x, Target::Absolute(0.0));
    }
}

/// One step with the default settings.
pub fn step(shape: &[usize], periodic: bool) -> impl FnMut() + use<> {
    let (potential, gamma) = problem(shape, periodic);
    let centre = approximate_mode(&potential, gamma);
    let kernel = Config::default()
        .request()
        .and_then(|request| Method::Ipula.kernel(&request, &Eigenvalues::of(&potential)));
    let mut sampler =
        build::<f32>(&potential, kernel.expect("the defaults are valid"), &Start::at_centre(&centre));
    let mut noise = Rng::reserved(2);
    move || {
        sampler.step(0, &mut noise);
    }
}

/// One kinetic step with x ≥ 0, on the problem of [`step`] or on its photon counts. The steps are numbered from
/// `first`, and a chain is tuned until step 1,000.
pub fn kinetic_step(shape: &[usize], periodic: bool, has_counts: bool, first: u64) -> impl FnMut() + use<> {
    let (mut potential, _) = problem(shape, periodic);
    let data = potential.likelihood.convolved().expect("a blur").clone();
    potential.prior.bounds.lower = 0.0;
    if has_counts {
        let (blur, counts) = (convolution(&data.blur, potential.shape()), narrow(&data.observed.abs()));
        potential.likelihood = Likelihood::NonGaussian(poisson::term(blur, &counts, 0.001, 0.01));
    }
    let kernel =
        Kernel::Kinetic(KineticKernel { dynamics: Dynamics::EXCHANGING, ..KineticKernel::plain(1200) });
    let mut sampler = build::<f32>(&potential, kernel, &Start::at_centre(&data.observed));
    let (mut rng, mut index) = (Rng::reserved(2), 0);
    let mut step = move || {
        sampler.step(index, &mut rng);
        index += 1;
    };
    (0..first).for_each(|_| step());
    step
}

/// The same from its first step, under the learned prior.
pub fn learned_step(shape: &[usize], periodic: bool, is_of_root: bool) -> impl FnMut() + use<> {
    let (mut potential, _) = problem(shape, periodic);
    let start = potential.likelihood.convolved().expect("a blur").observed.clone();
    let (fit, prior) = (Fit { scale: 0.3, smoothness: 0.1 }, &mut potential.prior);
    prior.learned =
        Some(Learned::new(LearnedPrior::built_in(), fit, is_of_root, &potential.domain, &prior.axis_weights));
    (prior.tv, prior.bounds.lower) = (0.0, 0.0);
    let kernel = KineticKernel { stream: Some(Stream { seed: 1, chain: 1 }), ..KineticKernel::plain(1200) };
    let mut sampler = build::<f32>(&potential, Kernel::Kinetic(kernel), &Start::at_centre(&start));
    let (mut rng, mut index) = (Rng::reserved(2), 0);
    move || {
        sampler.step(index, &mut rng);
        index += 1;
    }
}

/// A forward projection of an image into a sinogram, and the back projection of that, over half a turn. Pixels and
/// detectors have size 1. A fan has the distances from its source to the axis and to the detector.
pub fn projection_pair(
    shape: [usize; 2],
    views: usize,
    detectors: usize,
    fan: Option<[f64; 2]>,
) -> impl FnMut(&[f64], &mut [f64]) {
    let angles = (0..views).map(|view| std::f64::consts::PI * view as f64 / views as f64).collect();
    let fan = fan.map(|[source_to_axis, source_to_detector]| Fan { source_to_axis, source_to_detector });
    let centre = (detectors as f64 - 1.0) / 2.0;
    let geometry = Geometry { shape, pixel_size: 1.0, angles, detectors, spacing: 1.0, centre, fan };
    let (mut projector, mut back) = (Projector::new(&geometry), vec![0.0; geometry.pixels()]);
    move |image, sinogram| {
        projector.project(image, sinogram);
        projector.back_project(sinogram, &mut back);
    }
}

/// So many f32 normals.
pub fn noise(count: usize) -> impl FnMut() {
    let (mut noise, mut values) = (Rng::reserved(1), vec![0.0_f32; count]);
    move || noise.fill(&mut values)
}

/// AR(1) draws with axes (chain, draw, variable).
pub fn draws(shape: [usize; 3], correlation: f64) -> ArrayD<f64> {
    let mut draws = Rng::reserved(1).array(&shape);
    draws.accumulate_axis_inplace(ndarray::Axis(1), |&before, value| *value += correlation * before);
    draws
}
