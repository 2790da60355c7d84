//! Checks against published values and exact posteriors. They need the folder that `IPULA_SHARED` names.

use ndarray::ArrayD;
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
