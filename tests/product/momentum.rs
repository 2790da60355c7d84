//! iPULA's momentum, and the stiff problems on which it is only just stable.

use ndarray::ArrayD;

use crate::support::{Project, normal, random, scene};

fn momentum(project: &Project, settings: &str) -> Option<f64> {
    let _ = std::fs::remove_dir_all(project.path("run"));
    project.ok(&format!("run model.toml --out run --set run.steps=2 --set run.warmup=2 {settings}"));
    project.summary("run")["config"]["sampler"]["momentum"].as_f64()
}

#[test]
fn momentum_is_automatic_only_where_it_is_sound() {
    let project = Project::small();
    project.save("hole.npy", &ArrayD::from_shape_fn(vec![15, 18], |at| f64::from(at[0] > 5 || at[1] > 5)));
    assert_eq!(momentum(&project, ""), Some(0.5));
    for plain in [
        "sampler.momentum=0",
        "data.mask=hole.npy",
        "sampler.gamma=1e-3",
        "sampler.tolerance.c=0.02",
        "prior.l1=1",
    ] {
        assert_eq!(momentum(&project, &format!("--set {plain}")), None, "{plain}");
    }
    project
        .ipula("run model.toml --out other --set sampler.momentum=0.5 --set sampler.record=state")
        .expect(2, &["sampler.momentum", "help:"]);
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
