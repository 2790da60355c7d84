//! Correlated noise: sampled rightly with either boundary, estimated, and noticed where it is not modelled.

use ndarray::{ArrayD, Axis, IxDyn, Slice, Zip, arr1, arr2, s};
use serde_json::Value;

use crate::cameras::BRIEF;
use crate::support::exact::{Posterior, Score, frame_of, measure};
use crate::support::{Project, normal, random, scene, shared};

/// The noise is white noise smoothed by these weights along the rows and the columns.
const SMOOTHING: [[f64; 3]; 2] = [[0.3, 1.0, 0.3], [0.15, 1.0, 0.3]];

fn along(axis: usize, lag: usize) -> f64 {
    let product =
        |lag| SMOOTHING[axis].iter().zip(SMOOTHING[axis].iter().skip(lag)).map(|(a, b)| a * b).sum::<f64>();
    product(lag) / product(0)
}

fn autocorrelation() -> ArrayD<f64> {
    ArrayD::from_shape_fn(vec![5, 5], |at| along(0, at[0].abs_diff(2)) * along(1, at[1].abs_diff(2)))
}

/// Its sd is 1.
fn noise(shape: &[usize], seed: u64) -> ArrayD<f64> {
    let (kernel, mut random) =
        (ArrayD::from_shape_fn(vec![3, 3], |at| SMOOTHING[0][at[0]] * SMOOTHING[1][at[1]]), random(seed));
    measure(&ArrayD::from_shape_fn(shape, |_| normal(&mut random)), &kernel, 0.0) * kernel.sum()
        / kernel.pow2().sum().sqrt()
}

/// Runs both default samplers on a frame of this shape. `spoil` may make gaps in the data, and vary their sd.
fn check(
    shape: [usize; 2],
    psf: &ArrayD<f64>,
    [tv, l2]: [f64; 2],
    wraps: bool,
    spoil: fn(&mut ArrayD<f64>, &mut ArrayD<f64>),
) {
    let border = if wraps { 0 } else { psf.shape()[0] - 1 };
    let whole = scene(&shape.map(|len| len + border));
    let framed = |values: &ArrayD<f64>| if wraps { values.clone() } else { frame_of(values, psf) };
    let mut sd = ArrayD::from_elem(&shape[..], 0.15);
    let mut observed = framed(&measure(&whole, psf, 0.0)) + noise(&shape, 1) * &sd;
    spoil(&mut observed, &mut sd);
    let covariance = |a: &IxDyn, b: &IxDyn| {
        let lag = |axis: usize| {
            let apart = a[axis].abs_diff(b[axis]);
            if wraps { apart.min(shape[axis] - apart) } else { apart }
        };
        sd[a] * sd[b] * along(0, lag(0)) * along(1, lag(1))
    };
    let exact = Posterior::correlated(&observed, psf, covariance, [tv, l2], wraps);
    let (mean, exact_sd) = if tv > 0.0 { exact.moments(&whole, 30_000) } else { exact.gaussian_moments() };

    let project = Project::empty();
    for (name, values) in [("y", &observed), ("psf", psf), ("sd", &sd), ("c", &autocorrelation())] {
        project.save(&format!("{name}.npy"), values);
    }
    let boundary = if wraps { "periodic" } else { "open" };
    let blur = if psf.len() > 1 { "--psf psf.npy" } else { "" };
    for method in ["auto", "kinetic"] {
        project.ok(&format!(
            "run --observed y.npy {blur} --out {method} --threads 1 --strict --set operator.boundary={boundary} \
             --set noise.sigma=sd.npy --set noise.correlation=c.npy --set prior.tv={tv} --set prior.l2={l2} \
             --set sampler.method={method}"
        ));
        let score = Score::of(
            &project.map(method, "mean"),
            &project.map(method, "sd"),
            &(framed(&mean), framed(&exact_sd)),
        );
        println!("{method}: {score:?} in {} steps", project.summary(method)["steps"]);
        assert!(score.holds(), "{method}: {score:?}");
    }
}

fn psf() -> ArrayD<f64> {
    arr2(&[[0.0, 1.0, 0.5], [1.0, 5.0, 2.0], [0.0, 1.0, 0.0]]).into_dyn()
}

#[test]
fn a_periodic_blur_is_sampled_rightly() {
    check([8, 9], &psf(), [5.0, 0.0], true, |_, _| ());
}

#[test]
fn an_open_blur_is_sampled_rightly() {
    check([7, 9], &psf(), [5.0, 0.0], false, |_, _| ());
}

#[test]
fn denoising_with_gaps_and_a_noise_map_is_sampled_rightly() {
    check([9, 9], &ArrayD::ones(vec![1, 1]), [5.0, 0.0], false, |observed, sd| {
        (observed[[0, 3]], observed[[4, 4]], observed[[4, 5]]) = (f64::NAN, f64::NAN, f64::NAN);
        sd.slice_mut(s![6.., ..]).fill(0.25);
    });
}

#[test]
fn a_frame_wider_than_the_filter_matches_the_closed_form() {
    check([19, 25], &psf(), [0.0, 20.0], false, |observed, _| observed[[12, 10]] = f64::NAN);
}

fn coverage(project: &Project, run: &str, truth: &ArrayD<f64>) -> f64 {
    let [lower, upper] = ["lower", "upper"].map(|name| project.map(run, name));
    let inside = Zip::from(truth).and(&lower).and(&upper);
    inside.fold(0.0, |sum, x, lower, upper| sum + f64::from((lower..=upper).contains(&x)))
        / truth.len() as f64
}

const SHORT: &str = "--threads 1 --set run.chains=2 --set run.steps=400";

#[test]
fn smoothed_noise_is_noticed_by_default_and_estimated_on_request() {
    let (project, truth) = (Project::empty(), scene(&[96, 96]));
    project.save("smoothed.npy", &(&truth + noise(&[96, 96], 2) * 0.1));
    project.save("white.npy", &measure(&truth, &ArrayD::ones(vec![1, 1]), 0.1));
    project.save("c.npy", &autocorrelation());
    for (name, is_named) in [("smoothed", true), ("white", false)] {
        project.ok(&format!("run --observed {name}.npy --out {name} {BRIEF}"));
        assert_eq!(project.warning(name, "noise_not_white").is_some(), is_named, "{name}");
        assert_eq!(project.summary(name)["fit"]["passes"], !is_named, "{name}");
    }
    for (run, correlation) in [("auto", "auto"), ("given", "c.npy")] {
        project.ok(&format!(
            "run --observed smoothed.npy --out {run} {SHORT} --set noise.correlation={correlation}"
        ));
        let sigma = project.summary(run)["config"]["noise"]["sigma"].as_f64().unwrap();
        assert!((sigma / 0.1 - 1.0).abs() < 0.1 && coverage(&project, run, &truth) > 0.9, "{run}: {sigma}");
    }
    let found = ipula::formats::read(&project.path("auto/inputs/noise.correlation.npy"), &Default::default())
        .unwrap();
    let error = &found.values.slice(s![0, 5..10, 5..10]).into_dyn() - autocorrelation();
    assert!(error.iter().all(|error| error.abs() < 0.08), "{error:.2}");
}

/// The scene has nothing at the fine scales, where the data are most precise.
#[test]
fn the_automatic_weight_does_not_flatten_a_smooth_scene() {
    let project = Project::empty();
    let truth = ArrayD::from_shape_fn(vec![64, 64], |at| {
        (at[0] as f64 / 4.0).sin() * (at[1] as f64 / 5.0).sin() + 1.0
    });
    project.save("y.npy", &(&truth + noise(&[64, 64], 5) * 0.3));
    project.save("c.npy", &autocorrelation());
    project.ok(&format!(
        "run --observed y.npy --out run {SHORT} --set noise.sigma=0.3 --set noise.correlation=c.npy"
    ));
    let covered = coverage(&project, "run", &truth);
    assert!(covered > 0.88, "{covered}");
}

/// In one frame, this texture could not be told from noise.
#[test]
fn repeated_frames_give_the_noise_under_a_texture() {
    let (project, texture) = (Project::empty(), noise(&[48, 48], 9));
    let white = |seed| {
        let mut random = random(seed);
        texture.mapv(|_| normal(&mut random))
    };
    for (name, correlation) in [("white", "none"), ("smoothed", "auto")] {
        let frame =
            |seed| &texture + if name == "white" { white(seed) } else { noise(&[48, 48], seed) } * 0.1;
        let frames: Vec<_> = (0..6).map(frame).collect();
        project.save(
            "y.npy",
            &ndarray::stack(Axis(0), &frames.iter().map(|plane| plane.view()).collect::<Vec<_>>()).unwrap(),
        );
        project.ok(&format!(
            "run --observed y.npy --out {name} {BRIEF} --set data.axes=tyx --set data.frame=2 --set noise.correlation={correlation}"
        ));
        let sigma = project.summary(name)["config"]["noise"]["sigma"].as_f64().unwrap();
        assert!((sigma / 0.1 - 1.0).abs() < 0.06, "{name}: {sigma}");
    }
}

#[test]
fn a_fixed_pattern_counts_as_noise_though_the_frames_share_it() {
    let (project, mut random) = (Project::empty(), random(4));
    let patterned = scene(&[48, 48]).mapv(|x| x + 0.1 * normal(&mut random));
    project.save(
        "y.npy",
        &ArrayD::from_shape_fn(vec![4, 48, 48], |at| patterned[[at[1], at[2]]] + 0.03 * normal(&mut random)),
    );
    project.ok(&format!(
        "run --observed y.npy --out run {BRIEF} --set data.axes=tyx --set data.frame=0 --set prior.tv=5"
    ));
    let sigma = project.summary("run")["config"]["noise"]["sigma"].as_f64().unwrap();
    assert!(sigma > 0.09, "{sigma}");
}

#[test]
fn a_resumed_run_with_correlated_noise_has_the_same_bits() {
    let project = Project::empty();
    project.save("y.npy", &(scene(&[40, 40]) + noise(&[40, 40], 3) * 0.1));
    let run = "run --observed y.npy --psf box:3 --set noise.correlation=auto --set prior.tv=5 --set run.chains=2 \
               --set run.warmup=20 --set run.thin=1";
    for (out, steps) in [("whole", 40), ("resumed", 20), ("resumed", 40)] {
        project.ok(&format!("{run} --out {out} --set run.steps={steps}"));
    }
    project.assert_same_bits("whole", "resumed");
}

#[test]
fn what_is_no_autocorrelation_is_refused() {
    let project = Project::empty();
    project.save("y.npy", &scene(&[12, 12]));
    let run = "init --observed y.npy --out run --set prior.tv=1 --set noise.correlation";
    for (values, cause) in [
        (arr2(&[[0.5, 1.0]]).into_dyn(), "odd sides"),
        (arr2(&[[1.0, 4.0, 1.0]]).into_dyn(), "1 in its middle"),
        (arr2(&[[0.4, 1.0, 0.1]]).into_dyn(), "opposite lags"),
        (arr2(&[[f64::NAN, 1.0, f64::NAN]]).into_dyn(), "opposite lags"),
        (arr2(&[[0.9, 1.0, 0.9]]).into_dyn(), "far below zero"),
        (arr1(&[0.4, 1.0, 0.4]).into_dyn(), "numbers of axes"),
    ] {
        project.save("c.npy", &values);
        project.ipula(&format!("{run}=c.npy --set noise.sigma=1")).expect(2, &[cause, "help"]);
    }
    project.ipula(&format!("{run}=auto")).expect(2, &["too small"]);
    project.ipula(&format!("{run}=auto --set noise.kind=poisson")).expect(2, &["only Gaussian noise"]);
    project.save("c.npy", &arr2(&[[0.5, 1.0, 0.5]]).into_dyn());
    project.ok(&format!(
        "run --observed y.npy --out run {BRIEF} --set noise.sigma=1 --set noise.correlation=c.npy"
    ));
    assert!(project.warning("run", "correlation_floor").is_some());
}

fn read(path: &str) -> ArrayD<f64> {
    ipula::formats::read(&shared().join("data").join(path), &Default::default()).unwrap().values
}

fn crop(values: &ArrayD<f64>, corner: [isize; 2]) -> ArrayD<f64> {
    values
        .slice_each_axis(|axis| Slice::from(corner[axis.axis.index()]..corner[axis.axis.index()] + 128))
        .to_owned()
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn the_reference_posterior_is_matched_with_defaults() {
    let project = Project::empty();
    let mut command = project.command("run --out run --strict");
    command.arg(shared().join("data/instruments/correlated/model.toml"));
    crate::support::Outcome::of(command.spawn().unwrap()).expect(0, &[]);
    let [mean, sd] = ["mean", "sd"].map(|name| read(&format!("instruments/correlated/{name}.npy")));
    let score = Score::of(&project.map("run", "mean"), &project.map("run", "sd"), &(mean, sd));
    assert!(score.holds(), "{score:?}");
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn each_quarter_of_a_real_frame_is_warned_of_and_covered_once_its_correlation_is_estimated() {
    let (frame, reference) = (read("camera/correlated_frame.npy"), read("camera/correlated_reference.npy"));
    for corner in [[0, 0], [0, 128], [128, 0], [128, 128]] {
        let project = Project::empty();
        project.save("y.npy", &crop(&frame, corner));
        project.ok(&format!("run --observed y.npy --out white {BRIEF}"));
        assert!(project.warning("white", "noise_not_white").is_some(), "{corner:?}");
        project.ok(&format!("run --observed y.npy --out run {SHORT} --set noise.correlation=auto"));
        let covered = coverage(&project, "run", &crop(&reference, corner));
        println!("{corner:?}: {covered:.3}, {}", project.summary("run")["config"]["noise"]);
        assert!(covered >= 0.88, "{corner:?}: {covered}");
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn crops_of_photographs_with_camera_shake_are_warned_of_and_covered() {
    let shifts: Value =
        serde_json::from_slice(&std::fs::read(shared().join("data/levin/shifts.json")).unwrap()).unwrap();
    let pairs = shifts.as_object().unwrap();
    for ((pair, shift), at) in [64, 100].into_iter().flat_map(|at| pairs.iter().zip(std::iter::repeat(at))) {
        let (project, (image, kernel)) = (Project::empty(), pair.split_once('_').unwrap());
        project.save("y.npy", &crop(&read(&format!("levin/{pair}_blurred.png")), [at, at]));
        project.save("psf.npy", &read(&format!("levin/{kernel}.npy")));
        project.ok(&format!("run --observed y.npy --psf psf.npy --out run {SHORT}"));
        let corner = [0, 1].map(|axis| at - shift[axis].as_i64().unwrap() as isize);
        let covered = coverage(&project, "run", &crop(&read(&format!("levin/{image}_sharp.png")), corner));
        println!("{pair} at {at}: {covered:.3}");
        assert!(project.warning("run", "noise_not_white").is_some(), "{pair} at {at}");
        assert!(covered >= 0.88, "{pair} at {at}: {covered}");
    }
}
