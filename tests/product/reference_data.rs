//! Checks against published values and exact posteriors. They need the folder that `IPULA_SHARED` names.

use ndarray::{ArrayD, s};
use serde_json::Value;

use crate::support::exact::{Score, rms};
use crate::support::{Outcome, Project, shared};

#[test]
#[ignore = "needs IPULA_SHARED"]
fn default_runs_converge_to_the_exact_posteriors() {
    for case in ["gauss48", "brain128"] {
        let (project, folder) = (Project::empty(), shared().join("data/posteriors").join(case));
        let run = project.command("run --strict --out run").arg(folder.join("model.toml")).spawn().unwrap();
        Outcome::of(run).expect(0, &[]);
        let exact = |name| {
            ndarray_npy::read_npy::<_, ArrayD<f32>>(folder.join(format!("{name}.npy")))
                .unwrap()
                .mapv(f64::from)
        };
        let score =
            Score::of(&project.map("run", "mean"), &project.map("run", "sd"), &(exact("mean"), exact("sd")));
        let [lower, upper] =
            ["lower", "upper"].map(|end| rms((project.map("run", end) - exact(end)) / exact("sd")));
        assert!(
            score.holds() && lower.hypot(upper) / 2_f64.sqrt() <= 0.15,
            "{case}: {score:?}, {lower}, {upper}"
        );
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn streamed_runs_converge_to_the_exact_posteriors_and_match_their_own_draws() {
    for case in std::fs::read_dir(shared().join("data/posteriors")).unwrap() {
        let (project, folder) = (Project::empty(), case.unwrap().path());
        let run = |options: &str| {
            let mut command = project.command(&format!("run {options}"));
            Outcome::of(command.arg(folder.join("model.toml")).spawn().unwrap()).expect(0, &[]);
        };
        run("--strict --out streamed --set run.summary=streamed");
        run(&format!("--out stored --set run.steps={}", project.summary("streamed")["steps"]));
        let exact = |name: &str| {
            ipula::formats::read(&folder.join(format!("{name}.npy")), &Default::default()).unwrap().values
        };
        let of_ends = |other: &dyn Fn(&str) -> ArrayD<f64>| {
            let [lower, upper] =
                ["lower", "upper"].map(|end| rms((project.map("streamed", end) - other(end)) / exact("sd")));
            lower.hypot(upper) / 2_f64.sqrt()
        };
        let (from_exact, from_stored) = (of_ends(&exact), of_ends(&|end| project.map("stored", end)));
        let score = Score::of(
            &project.map("streamed", "mean"),
            &project.map("streamed", "sd"),
            &(exact("mean"), exact("sd")),
        );
        assert!(
            score.holds() && from_exact <= 0.15 && from_stored < 0.05,
            "{folder:?}: {score:?}, {from_exact}, {from_stored}"
        );
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn diagnose_matches_the_published_values() {
    // The others were published with few digits: these are their rounding, for R-hat and for the rest.
    for (case, rounding) in
        [("blocker", [0.0, 0.0]), ("bernoulli", [1e-5, 1e-4]), ("eight_schools", [0.005, 0.5])]
    {
        let file = |ending| shared().join(format!("data/diagnostics/{case}_{ending}"));
        let reference: Value =
            serde_json::from_slice(&std::fs::read(file("reference.json")).unwrap()).unwrap();
        let project = Project::empty();
        let printed = Outcome::of(project.command("diagnose --json").arg(file("draws.npy")).spawn().unwrap());
        let found: Value = serde_json::from_str(&printed.stdout).unwrap();
        for (ours, theirs) in [
            ("rhat", "rhat_rank"),
            ("ess_bulk", "ess_bulk"),
            ("ess_tail", "ess_tail"),
            ("mcse_mean", "mcse_mean"),
        ] {
            if (case, ours) == ("eight_schools", "mcse_mean") {
                continue;
            }
            let numbers = |values: &Value| serde_json::from_value::<Vec<f64>>(values.clone()).unwrap();
            let (found, published) = (numbers(&found[ours]), numbers(&reference["published"][theirs]));
            assert_eq!(found.len(), published.len());
            for (found, published) in found.into_iter().zip(published) {
                let allowed = (1e-6 * published).max(rounding[usize::from(ours != "rhat")]);
                assert!((found - published).abs() <= allowed, "{case} {ours}: {found} against {published}");
            }
        }
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn real_camera_shake_is_undone_with_no_parameter_given() {
    let folder = shared().join("data/levin");
    let shifts: Value = serde_json::from_slice(&std::fs::read(folder.join("shifts.json")).unwrap()).unwrap();
    // The targets are for converged runs. Two chains of 400 steps meet them already.
    for (image, kernel, target) in
        [("im1", "kernel5", 30.1), ("im2", "kernel1", 31.2), ("im3", "kernel4", 28.2)]
    {
        let (project, pair) = (Project::empty(), format!("{image}_{kernel}"));
        let mut command = project.command("run --out run --set run.chains=2 --set run.steps=400");
        command.arg("--observed").arg(folder.join(format!("{pair}_blurred.png")));
        command.arg("--psf").arg(folder.join(format!("{kernel}.npy")));
        Outcome::of(command.spawn().unwrap()).expect(0, &[]);

        let sharp = ipula::formats::read(&folder.join(format!("{image}_sharp.png")), &Default::default())
            .unwrap()
            .values;
        let [down, right] = [0, 1].map(|axis| shifts[&pair][axis].as_i64().unwrap() as isize);
        let sharp = sharp.slice(s![25 - down..230 - down, 25 - right..230 - right]).into_dyn();
        let error = rms(&project.map("run", "mean").slice(s![25..230, 25..230]).into_dyn() - &sharp);
        let psnr = 20.0 * (255.0 / error).log10();
        assert!(psnr >= target, "{pair}: {psnr}");
    }
}
