//! The kinetic method: its posteriors against exact ones, when it is chosen, its audit, and the weight at a bound.

use std::fs;

use ndarray::{ArrayD, Dimension, Zip, arr1, arr2};
use serde_json::Value;

use super::{AT_KINKS, BLURRED, assert_matches, blurred, check, poisson, signal, sum, within, wrapped_tv};
use crate::support::exact::{Score, rms};
use crate::support::{Outcome, Project, metropolis, normal, random, scene, shared};

const UNBOUNDED: f64 = f64::INFINITY;

fn method(project: &Project, run: &str) -> Value {
    project.summary(run)["config"]["sampler"]["method"].clone()
}

#[test]
fn counts_with_no_background_an_open_boundary_and_a_dead_pixel() {
    let (project, y) = (Project::empty(), [0.0, 1.0, 0.0, f64::NAN, 9.0, 30.0, 6.0, 0.0]);
    project.save("observed.npy", &arr1(&y).into_dyn());
    project.save("psf.npy", &arr1(&[0.15, 0.8, 0.05]).into_dyn());
    project.ok("run --observed observed.npy --psf psf.npy --out run --set noise.kind=poisson --set prior.tv=0.3 --set run.steps=60000");
    // The unknown reaches one pixel beyond each end of the frame.
    let potential = |x: &[f64]| {
        within(x, 0.0, UNBOUNDED)
            + sum(8, |i| poisson(blurred(x, i + 1), y[i], 1.0))
            + 0.3 * sum(9, |i| (x[i + 1] - x[i]).abs())
    };
    let (mean, sd) = metropolis::moments(potential, &ArrayD::ones(vec![10]), 100_000);
    let framed = |whole: ArrayD<f64>| whole.slice(ndarray::s![1..9]).to_owned().into_dyn();
    assert_matches(&project, &(framed(mean), framed(sd)), AT_KINKS);
}

#[test]
fn a_bright_spot_beside_pixels_that_are_a_thousand_times_narrower() {
    let observed = arr1(&[0.0, 0.0, 2.0, 150_000.0, 800_000.0, 50_000.0, 1.0, 0.0]).into_dyn();
    let project = Project::empty();
    project.save("observed.npy", &observed);
    project.ok("run --observed observed.npy --out run --set noise.kind=poisson --set prior.tv=0 --set prior.l1=0.5 --set run.steps=100000");
    // The posterior of `y` counts is Gamma(y + 1), with the rate 1 + l1.
    let exact = ((&observed + 1.0) / 1.5, (&observed + 1.0).sqrt() / 1.5);
    assert_matches(&project, &exact, AT_KINKS);
}

#[test]
fn a_star_that_is_thousands_of_sds_bright_converges_with_its_flux() {
    let (project, mut random, flux) = (Project::empty(), random(1), 60_000.0);
    let observed = ArrayD::from_shape_fn(vec![32, 32], |at| {
        let square = (at[0] as f64 - 15.0).powi(2) + (at[1] as f64 - 17.0).powi(2);
        flux * (-square / 8.0).exp() / (4.0 * std::f64::consts::TAU) + normal(&mut random)
    });
    project.save("observed.npy", &observed);
    project.ok(
        "run --observed observed.npy --psf gaussian:2 --out run --strict --set noise.sigma=1 --set prior.tv=0.01 \
         --set prior.lower=0 --set run.max_steps=20000",
    );
    // The bound lifts each dark pixel a little, at the star's cost.
    assert!((project.map("run", "mean")[[15, 17]] / flux - 1.0).abs() < 0.01);
}

#[test]
fn a_volume_between_two_bounds_under_isotropic_tv() {
    let observed = ndarray::arr3(&[[[-0.3, 0.1], [0.9, 1.4]], [[0.0, 0.5], [1.2, 0.8]]]).into_dyn();
    let settings = "noise.sigma=0.3 prior.tv=3 prior.tv_norm=isotropic prior.lower=0 prior.upper=1";
    check(observed, settings, AT_KINKS, |x, y| {
        let along = |i: usize, stride: usize| if i & stride == 0 { x[i + stride] - x[i] } else { 0.0 };
        let variation = sum(8, |i| along(i, 1).hypot(along(i, 2)).hypot(along(i, 4)));
        within(x, 0.0, 1.0) + sum(8, |i| ((x[i] - y[i]) / 0.3).powi(2) / 2.0) + 3.0 * variation
    });
}

#[test]
fn laplace_noise_under_an_upper_bound() {
    check(
        signal(),
        &format!("{BLURRED} noise.kind=laplace noise.sigma=0.3 prior.tv=2 prior.upper=0.95"),
        AT_KINKS,
        |x, y| {
            within(x, -UNBOUNDED, 0.95)
                + sum(8, |i| 2_f64.sqrt() * (blurred(x, i) - y[i]).abs() / 0.3)
                + 2.0 * wrapped_tv(x)
        },
    );
}

#[test]
fn a_signed_matrix_whose_intercept_is_free_of_the_bounds() {
    let rows = arr2(&[[1.0, -20.0], [-0.5, 10.0], [2.0, -25.0], [0.3, 15.0], [-1.5, 5.0], [-1.0, 20.0]]);
    let (project, y) = (Project::empty(), [-1.2, -3.4, 0.1, -2.8, -4.0, -4.1]);
    project.save("observed.npy", &arr1(&y).into_dyn());
    project.save("matrix.npy", &rows.clone().into_dyn());
    project.write(
        "model.toml",
        "data.observed = 'observed.npy'\noperator.matrix = 'matrix.npy'\noperator.intercept = true\n\
         noise.sigma = 0.5\nprior.l1 = 1\nprior.lower = 0\nrun.steps = 60000",
    );
    project.ok("run model.toml --out run");
    let potential = |x: &[f64]| {
        let misfit = sum(6, |i| (rows[[i, 0]] * x[0] + rows[[i, 1]] * x[1] + x[2] - y[i]).powi(2) / 0.5);
        within(&x[..2], 0.0, UNBOUNDED) + misfit + x[0] + x[1]
    };
    let exact = metropolis::moments(potential, &arr1(&[1.0, 0.01, -2.0]).into_dyn(), 200_000);
    assert_eq!(method(&project, "run"), "kinetic");
    assert_matches(&project, &exact, AT_KINKS);
}

#[test]
fn auto_chooses_it_for_counts_and_active_bounds_and_says_why() {
    let project = Project::small();
    let cases = [
        ("", "ipula", "neither bounds nor photon counts"),
        ("prior.lower=-5", "ipula", "clear of the bounds"),
        ("prior.lower=0", "kinetic", "press on a bound"),
        ("prior.upper=0.9 sampler.gamma=auto", "kinetic", "press on a bound"),
        ("sampler.exchange=true", "kinetic", "sampler.exchange was given"),
        ("prior.lower=0 sampler.record=prox", "ipula", "sampler.record was given"),
        ("prior.lower=0 sampler.gamma=1e-4", "ipula", "sampler.gamma was given"),
    ];
    for (number, (settings, chosen, reason)) in cases.into_iter().enumerate() {
        let sets: String = settings.split_whitespace().map(|setting| format!(" --set {setting}")).collect();
        let command = format!("run model.toml --out {number} --set run.warmup=20 --set run.steps=20{sets}");
        project.ipula(&command).expect(0, &[chosen, reason]);
        let run = number.to_string();
        assert_eq!(method(&project, &run), chosen);
        assert!(
            fs::read_to_string(project.path(&format!("{run}/results/report.html"))).unwrap().contains(reason)
        );
        assert_eq!(
            project.warning(&run, "step_bias").is_some(),
            chosen == "ipula" && settings.contains("lower=0")
        );
    }
    project
        .ipula("init model.toml --out tiny --set sampler.method=kinetic --set sampler.step=1e-4")
        .expect(2, &["a factor"]);
}

const BOUNDED: &str = "run model.toml --set prior.lower=0";

#[test]
fn kills_in_the_tuning_change_no_bit_and_seeds_merge() {
    let (project, run) = (Project::small(), format!("{BOUNDED} --set run.steps=400 --set run.chains=2"));
    project.ok(&format!("{run} --out calm --threads 1"));
    project.kill_repeatedly(&run);
    project.ok(&format!("{run} --out killed"));
    project.assert_same_bits("calm", "killed");

    project.ok(&format!("{run} --out other --set run.seed=2"));
    project.ok("merge calm other --out both");
    assert_eq!(project.summary("both")["chains"], 4);
}

#[test]
fn threads_inside_a_step_change_no_bit() {
    let project = Project::small();
    project.save("observed.npy", &(scene(&[400, 360]) * 50.0).round());
    project.write(
        "counts.toml",
        "data.observed = 'observed.npy'\noperator.psf = 'box:3'\nnoise.kind = 'poisson'\nprior.tv = 0.001",
    );
    for threads in [1, 3] {
        project.ok(&format!(
            "init counts.toml --out {threads} --set run.chains=1 --set run.warmup=80 --set run.steps=9 --set sampler.exchange=true"
        ));
        project.ok(&format!("sample {threads} --threads {threads}"));
    }
    let last = |run| fs::read(project.checkpoints(run, 0).last().unwrap()).unwrap();
    assert!(last("1") == last("3"));
}

#[test]
fn neither_the_units_nor_a_far_start_change_the_posterior() {
    let project = Project::small();
    let observed: ArrayD<f64> = ndarray_npy::read_npy(project.path("observed.npy")).unwrap();
    project.save("start.npy", &ArrayD::from_elem(observed.shape(), 1e4));
    project.save("tiny.npy", &(&observed * 1e-9));
    project.save("raised.npy", &(&observed + 1e6));
    let cases = [
        ("", 1.0, 0.0),
        ("--set sampler.init=start.npy", 1.0, 0.0),
        ("--set data.observed=tiny.npy --set noise.sigma=5e-11 --set prior.tv=6e9", 1e-9, 0.0),
        ("--set data.observed=raised.npy --set prior.lower=1e6", 1.0, 1e6),
    ];
    let maps: Vec<_> = (0..)
        .zip(cases)
        .map(|(number, (settings, unit, offset)): (u32, _)| {
            project.ok(&format!("{BOUNDED} --out {number} --set run.steps=8000 {settings}"));
            (
                (project.map(&number.to_string(), "mean") - offset) / unit,
                project.map(&number.to_string(), "sd") / unit,
            )
        })
        .collect();
    for (mean, sd) in &maps[1..] {
        let score = Score::of(mean, sd, &maps[0]);
        assert!(score.holds(), "{score:?}");
    }
}

#[test]
fn the_audit_clears_the_automatic_steps_and_cures_long_ones() {
    let project = Project::small();
    let run = format!("{BOUNDED} --set run.steps=6000");
    project.ok(&format!("{run} --out automatic"));
    assert!(project.ok("audit automatic").stdout.contains("No bias that matters"));

    project.ok(&format!("{run} --out long --set sampler.method=kinetic --set sampler.step=3"));
    assert!(project.warning("long", "step_bias").is_some());
    project.ok("audit long");
    let audit = &project.summary("long")["audit"];
    assert_eq!(audit["biased"], true, "{audit}");
    project
        .ok(&format!("{run} --out cured {}", audit["message"].as_str().unwrap().split('`').nth(1).unwrap()));
    let exact = (project.map("automatic", "mean"), project.map("automatic", "sd"));
    let holds = |run| Score::of(&project.map(run, "mean"), &project.map(run, "sd"), &exact).holds();
    assert!(holds("cured") && !holds("long"));
}

/// Two thin bright lines on an empty ground, blurred by `gaussian:1.3`. `measure` takes the light and a standard normal.
fn lines(project: &Project, measure: fn(f64, f64) -> f64) -> ArrayD<f64> {
    let width = 1.3_f64;
    let truth = ArrayD::from_shape_fn(vec![40, 40], |at| {
        400.0 * f64::from((9..32).contains(&at[0]) && (at[1] == at[0] / 2 + 3 || at[1] == 30))
    });
    let mut random = random(2);
    let observed = ArrayD::from_shape_fn(vec![40, 40], |at| {
        let light = |(from, value): (ndarray::IxDyn, &f64)| {
            let square: f64 =
                from.slice().iter().zip(at.slice()).map(|(&a, &b)| (a as f64 - b as f64).powi(2)).sum();
            value * (-square / (2.0 * width * width)).exp() / (std::f64::consts::TAU * width * width)
        };
        measure(truth.indexed_iter().filter(|(_, value)| **value > 0.0).map(light).sum(), normal(&mut random))
    });
    project.save("observed.npy", &observed);
    truth
}

fn coverage(project: &Project, run: &str, truth: &ArrayD<f64>, counted: &ArrayD<f64>) -> f64 {
    let [lower, upper] = ["lower", "upper"].map(|end| project.map(run, end));
    let inside = Zip::from(&lower).and(truth).and(&upper);
    (inside.map_collect(|lower, truth, upper| f64::from(lower <= truth && truth <= upper)) * counted).sum()
        / counted.sum()
}

#[test]
fn the_weight_for_counts_suits_the_bright_structure() {
    let project = Project::empty();
    let truth = lines(&project, |light, z| (light + 2.0 + (light + 2.0).sqrt() * z).round().max(0.0));
    let run = "run --observed observed.npy --psf gaussian:1.3 --set operator.boundary=periodic";
    project.ok(&format!("{run} --out unbounded --set run.steps=20"));
    let usual = &project.summary("unbounded")["config"]["prior"]["tv"];
    let counted = format!("{run} --set noise.kind=poisson --set noise.background=2 --set run.steps=1500");
    project.ok(&format!("{counted} --out automatic"));
    project.ok(&format!("{counted} --out usual --set prior.tv={usual}"));
    let covered = |run| coverage(&project, run, &truth, &truth.mapv(|value| f64::from(value > 0.0)));
    let error = |run| rms(project.map(run, "mean") - &truth);
    assert!(covered("automatic") > covered("usual") && error("automatic") < error("usual"));
}

#[test]
fn an_estimated_sigma_is_raised_only_to_cover_what_the_bound_cannot_fit() {
    let project = Project::empty();
    let run = "run --observed observed.npy --psf gaussian:1.3 --set prior.lower=0 --set run.steps=20";
    lines(&project, |light, z| light + z);
    project.ok(&format!("{run} --out sound"));
    assert_eq!(project.warning("sound", "model_misfit"), None);

    // Too much background was subtracted, which leaves residuals of 4 over the ground.
    lines(&project, |light, z| light + z - 4.0);
    project.ok(&format!("{run} --out estimated"));
    let sigma = project.summary("estimated")["config"]["noise"]["sigma"].as_f64().unwrap();
    assert!((4.0..9.0).contains(&sigma) && project.warning("estimated", "model_misfit").is_some(), "{sigma}");
    project.ok(&format!("{run} --out given --set noise.sigma=1"));
    assert_eq!(project.summary("given")["config"]["noise"]["sigma"], 1.0);
}

fn shared_run(project: &Project, case: &str, arguments: &str) -> impl Fn(&str) -> ArrayD<f64> + use<> {
    let folder = shared().join("data").join(case);
    Outcome::of(project.command(arguments).arg(folder.join("model.toml")).spawn().unwrap()).expect(0, &[]);
    move |name| {
        let path = folder.join(format!("{name}.npy"));
        let mask = || ndarray_npy::read_npy::<_, ArrayD<bool>>(&path).unwrap().mapv(f64::from);
        ndarray_npy::read_npy::<_, ArrayD<f32>>(&path)
            .map_or_else(|_| mask(), |values| values.mapv(f64::from))
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn bounded_runs_converge_to_the_exact_posteriors_and_pass_their_audit() {
    for case in ["positive48", "camera40", "runaway22", "dim48", "filaments48", "stars48"] {
        let project = Project::empty();
        let exact = shared_run(
            &project,
            &format!("posteriors/{case}"),
            "run --strict --out run --set run.max_steps=30000",
        );
        let score = || {
            Score::of(&project.map("run", "mean"), &project.map("run", "sd"), &(exact("mean"), exact("sd")))
        };
        assert!(score().sd_bias.abs() <= 0.03, "{case}: {:?}", score());
        project.ok("resume run --set run.steps=10000");
        let [lower, upper] =
            ["lower", "upper"].map(|end| rms((project.map("run", end) - exact(end)) / exact("sd")));
        assert!(
            score().holds() && lower.hypot(upper) / 2_f64.sqrt() <= 0.15,
            "{case}: {:?}, {lower}, {upper}",
            score()
        );
        assert!(project.ok("audit run").stdout.contains("No bias that matters"), "{case}");
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn photon_scenes_come_near_richardson_lucy_and_cover_their_bright_structure() {
    for case in ["cell", "coins", "filaments", "galaxies"] {
        let project = Project::empty();
        let given = shared_run(&project, &format!("scenes/{case}"), "run --strict --out run");
        let peers: Value = serde_json::from_slice(
            &fs::read(shared().join(format!("data/scenes/{case}/peers.json"))).unwrap(),
        )
        .unwrap();
        let error = rms(project.map("run", "mean") - given("truth"));
        let loss = 20.0 * (error / peers["richardson_lucy_best_rmse"].as_f64().unwrap()).log10();
        let covered = coverage(&project, "run", &given("truth"), &given("structure"));
        assert!(loss <= 1.2 && covered >= 0.78, "{case}: {loss} dB, {covered}");
    }
}
