//! iPULA's momentum, and the stiff problems on which it is only just stable.

use ndarray::{ArrayD, IxDyn, s};

use crate::support::exact::{Posterior, Score, frame_of, measure};
use crate::support::{Project, normal, random, scene};

/// The solver, and the momentum.
fn chosen(project: &Project, settings: &str) -> (String, f64) {
    let _ = std::fs::remove_dir_all(project.path("run"));
    project.ok(&format!("run model.toml --out run --set run.steps=2 --set run.warmup=2 {settings}"));
    let sampler = &project.summary("run")["config"]["sampler"];
    (sampler["solver"].as_str().unwrap().to_owned(), sampler["momentum"].as_f64().unwrap_or(0.0))
}

#[test]
fn momentum_is_automatic_only_where_it_is_sound() {
    let project = Project::small();
    project.save("hole.npy", &ArrayD::from_shape_fn(vec![15, 18], |at| f64::from(at[0] > 5 || at[1] > 5)));
    for settings in
        ["", "--set data.mask=hole.npy", "--set operator.boundary=open", "--set sampler.momentum=0.6"]
    {
        let (solver, momentum) = chosen(&project, settings);
        assert!(solver == "dual" && (0.5..=0.7).contains(&momentum), "{settings}");
    }
    for plain in [
        "sampler.momentum=0",
        "sampler.solver=admm",
        "sampler.record=state",
        "sampler.gamma=1e-3",
        "sampler.tolerance.c=0.02",
        "prior.l1=1",
        "prior.tv_norm=isotropic",
    ] {
        assert_eq!(chosen(&project, &format!("--set {plain}")), ("admm".to_owned(), 0.0), "{plain}");
    }
    assert_eq!(chosen(&project, "--set sampler.momentum=0.9"), ("admm".to_owned(), 0.9));
    project
        .ipula("run model.toml --out other --set sampler.momentum=0.5 --set sampler.record=state")
        .expect(2, &["sampler.momentum", "help:"]);
    project
        .ipula("run model.toml --out other --set sampler.solver=dual --set prior.l1=1")
        .expect(2, &["sampler.solver", "anisotropic TV", "help:"]);
}

/// The open boundary, the hole and the noise map are all augmented. A tight solve undoes the lead, and shows the heat
/// that it takes out.
#[test]
fn the_lead_keeps_the_sd_right_in_a_hole_and_under_a_noise_map() {
    let (project, psf, tv) = (Project::empty(), ArrayD::ones(vec![3, 3]), 8.0);
    let (whole, is_hole) =
        (scene(&[22, 22]), |at: &IxDyn| (5..14).contains(&at[0]) && (5..14).contains(&at[1]));
    let observed = frame_of(&measure(&whole, &psf, 0.04), &psf);
    let level = |at: IxDyn| if is_hole(&at) { f64::INFINITY } else { 0.04 + 0.002 * at[0] as f64 };
    let sigma = ArrayD::from_shape_fn(observed.shape(), level);
    project.save(
        "y.npy",
        &ArrayD::from_shape_fn(observed.shape(), |at| if is_hole(&at) { f64::NAN } else { observed[at] }),
    );
    project.save("sigma.npy", &sigma.mapv(|sigma| sigma.min(1.0)));
    let (mean, sd) = Posterior::open(&observed, &psf, &sigma, &[tv; 2], 0.0).moments(&whole, 200_000);
    let exact = (frame_of(&mean, &psf), frame_of(&sd, &psf));
    let run = |name: &str, more: &str| {
        project.ok(&format!(
            "run --observed y.npy --psf box:3 --set noise.sigma=sigma.npy --set prior.tv={tv} --set run.steps=10000 --out {name} {more}"
        ));
        Score::of(&project.map(name, "mean"), &project.map(name, "sd"), &exact)
    };
    let score = run("default", "");
    assert!(score.holds() && score.sd_bias.abs() < 0.02, "{score:?}");
    let ratios = project.map("default", "sd") / &exact.1;
    let in_hole = ratios.slice(s![6..13, 6..13]).mean().unwrap();
    assert!((in_hole - 1.0).abs() < 0.03, "{in_hole}");

    let sampler = &project.summary("default")["config"]["sampler"];
    let same_step =
        format!("--set sampler.gamma={} --set sampler.momentum={}", sampler["gamma"], sampler["momentum"]);
    assert!(run("tight", &format!("{same_step} --set sampler.tolerance.c=0.03")).sd_bias > 0.04);
    assert!(project.warning("tight", "step_bias").is_some());
}

/// Precise data make the hole's smooth directions heavy, and a forecast that ignores this brakes them.
#[test]
fn a_wide_hole_among_precise_data_has_the_sd_of_the_plain_step() {
    let (project, psf) = (Project::empty(), ArrayD::ones(vec![5, 5]));
    let mut observed = measure(&scene(&[32, 32]), &psf, 0.004);
    observed.slice_mut(s![7..25, 7..25]).fill(f64::NAN);
    project.save("y.npy", &observed);
    let sd_in_hole = |name: &str, more: &str| {
        project.ok(&format!(
            "run --observed y.npy --psf box:5 --set operator.boundary=periodic --set noise.sigma=0.004 --set prior.tv=20 --out {name} {more}"
        ));
        project.map(name, "sd").slice(s![11..21, 11..21]).mean().unwrap()
    };
    let plain = sd_in_hole("plain", "--set run.steps=40000 --set sampler.tolerance.c=0.05");
    let ratio = sd_in_hole("default", "--set run.steps=10000") / plain;
    // The plain step is itself 1 to 2% too wide.
    assert!((0.96..1.02).contains(&ratio), "{ratio}");
}

/// A Gaussian posterior of a signal with a gap, at a step at which stiff directions only flip their sign.
#[test]
fn with_momentum_a_gaussian_is_sampled_exactly_where_measurements_are_missing() {
    const LEN: usize = 16;
    let (project, is_seen) = (Project::empty(), |at: usize| at >= 5);
    project
        .save("y.npy", &ArrayD::from_shape_fn(vec![LEN], |at| if is_seen(at[0]) { 0.0 } else { f64::NAN }));
    let blur = nalgebra::DMatrix::from_fn(LEN, LEN, |i, j| {
        f64::from(is_seen(i) && (i + LEN + 1 - j) % LEN < 3) / 3.0
    });
    let covariance =
        (blur.tr_mul(&blur) * 400.0 + nalgebra::DMatrix::identity(LEN, LEN)).try_inverse().unwrap();
    project.ok(
        "run --observed y.npy --psf box:3 --set operator.boundary=periodic --set noise.sigma=0.05 --set prior.tv=0 --set prior.l2=1 \
         --set sampler.gamma=0.05 --set sampler.momentum=0.6 --set run.steps=40000 --out run",
    );
    let (sd, ess) = (project.map("run", "sd"), project.map("run", "ess_tail"));
    for at in 0..LEN {
        let error = sd[at] / covariance[(at, at)].sqrt() - 1.0;
        assert!(
            ess[at] > 4000.0 && error.abs() < 4.0 / ess[at].sqrt(),
            "pixel {at}: {error} with an ESS of {}",
            ess[at]
        );
    }
}

#[test]
fn a_weak_prior_under_an_open_boundary_neither_diverges_nor_misses_its_tolerance() {
    let (project, mut random) = (Project::empty(), random(6));
    project.save("y.npy", &scene(&[32, 32]).mapv(|value| 100.0 + 500.0 * value + 5.0 * normal(&mut random)));
    for (run, tv) in [2e-4, 5e-4, 1.5e-3, 4e-3].into_iter().enumerate() {
        project.ok(&format!(
            "run --observed y.npy --psf gaussian:1.3 --set noise.sigma=5 --set prior.tv={tv} --set run.chains=1 --set run.steps=3000 \
             --set sampler.momentum=0 --out {run}"
        ));
        assert_eq!(project.warning(&run.to_string(), "prox_tolerance_missed"), None, "tv = {tv}");
    }
}
