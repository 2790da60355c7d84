//! Verdicts, warnings and budgets, on runs that are short, uneven or degenerate.

use ndarray::{ArrayD, Axis};

use crate::support::{MAPS, Project, scene};

fn doubts(project: &Project, run: &str) -> String {
    assert_eq!(project.summary(run)["converged"], false);
    project.warning(run, "not_converged").unwrap()
}

#[test]
fn one_chain_gives_maps_and_split_rhat_but_no_pass() {
    let project = Project::small();
    project.ok("run model.toml --out run --set run.chains=1");
    assert_eq!(
        doubts(&project, "run").split(';').next(),
        Some("one chain cannot show that its start is forgotten")
    );
    assert!(MAPS.iter().all(|name| project.map("run", name).iter().all(|value| value.is_finite())));
}

#[test]
fn too_few_draws_give_a_reason_and_exit_3_only_when_strict() {
    let project = Project::small();
    for (steps, chains) in [(1, 1), (1, 4), (3, 2), (9, 4), (40, 4)] {
        let run = format!("run{steps}x{chains}");
        let outcome = project
            .ok(&format!("run model.toml --out {run} --set run.steps={steps} --set run.chains={chains}"));
        assert!(outcome.stdout.starts_with("NOT CONVERGED"));
        assert!(doubts(&project, &run).contains("stored draws") || steps == 40);
        assert!(project.map(&run, "mean").iter().all(|value| value.is_finite()));
        project.ipula(&format!("report {run} --strict")).expect(3, &[]);
    }
}

#[test]
fn chains_of_unequal_length_are_merged_and_a_missing_one_bars_the_pass() {
    let project = Project::small();
    project.ok("init model.toml --out run --set run.steps=20000");
    project.ipula("report run").expect(2, &["no chain has saved a step"]);
    (0..3).for_each(|chain| drop(project.ok(&format!("sample run --chain {chain}"))));
    project.ok("report run");
    assert!(doubts(&project, "run").starts_with("chain 3 has 0 stored draws"));

    project.ok("init model.toml --out run --set run.steps=15001");
    project.ok("sample run --chain 3");
    project.ok("report run --strict");
    assert!(project.warning("run", "unequal_chains").unwrap().contains("from 15001 to 20000"));
}

#[test]
fn chains_that_cannot_move_never_pass() {
    let project = Project::small();
    project.save("observed.npy", &(scene(&[15, 18]) + 10.0));
    project.ok(
        "run model.toml --out run --set run.steps=500 --set run.warmup=0 --set sampler.init=wiener --set run.thin=1 \
         --set sampler.record=state --set sampler.gamma=1e-3 --set sampler.step=1e-30 --set sampler.precision=f32",
    );
    assert!(doubts(&project, "run").contains("270 pixels are constant"));
    assert!(project.map("run", "rhat").iter().all(|value| value.is_nan()));
}

#[test]
fn constant_and_tiny_images_converge() {
    for shape in [&[1, 1][..], &[2], &[1, 5, 1], &[3, 2]] {
        let project = Project::empty();
        project.save("flat.npy", &ArrayD::from_elem(shape, 3.0));
        project.ok(
            "run --observed flat.npy --set data.truth=flat.npy --set noise.sigma=1 --set prior.tv=1 --strict",
        );
        let (mean, error) =
            (project.map("checkpoints/flat", "mean"), project.map("checkpoints/flat", "mcse"));
        assert_eq!(mean.shape(), shape);
        assert!(((mean - 3.0) / error).iter().all(|score| score.abs() < 4.5));
    }
}

#[test]
fn the_papers_form_runs_to_the_cap_and_says_that_it_has_not_converged() {
    let project = Project::small();
    project.ok(
        "run model.toml --out run --set sampler.record=state --set sampler.gamma=1e-6 --set sampler.step=4e-7 \
         --set sampler.init=wiener --set run.warmup=0 --set run.thin=1 --set run.max_steps=700",
    );
    assert!(doubts(&project, "run").contains("R-hat > 1.05"));
    assert!(project.warning("run", "starts_not_dispersed").is_some());
    assert_eq!(project.summary("run")["steps"], 700);
}

#[test]
fn every_step_is_traced_and_a_missed_tolerance_is_a_warning() {
    let project = Project::small();
    let run = "run model.toml --set run.steps=50 --set run.warmup=10 --set sampler.tolerance={schedule='fixed',c=0.01}";
    project.ok(&format!("{run} --out met --set sampler.max_inner=5000"));
    project.ok(&format!("{run} --out missed --set sampler.max_inner=3"));
    let figure = |run, index| project.map(run, "trace").index_axis_move(Axis(2), index);
    assert_eq!(figure("met", 0).shape(), [4, 60]);
    assert!(figure("met", 2).iter().all(|&certificate| certificate <= 0.01));
    assert!(figure("missed", 1).iter().all(|&iterations| iterations == 3.0));
    assert!(project.warning("met", "prox_tolerance_missed").is_none());
    assert!(project.warning("missed", "prox_tolerance_missed").unwrap().contains("200 of 200"));
}

#[test]
fn settings_with_a_foreseeable_bias_are_warned_of() {
    let project = Project::small();
    for (run, settings, biased) in [
        ("short", "--set sampler.gamma=1e-3 --set sampler.step=1e-3", true),
        ("rough", "--set sampler.gamma=0.02", true),
        ("wide", "--set sampler.gamma=1e-3 --set sampler.record=state", true),
        ("state", "--set sampler.record=state", false),
        ("finer", "--set sampler.step=1e-3", false),
    ] {
        project.ok(&format!("run model.toml --set run.steps=5 --out {run} {settings}"));
        assert_eq!(project.warning(run, "step_bias").is_some(), biased, "{run}");
    }
}

#[test]
fn stored_draws_keep_to_their_budget_while_the_mean_uses_every_step() {
    let project = Project::small();
    project.ok("run model.toml --out ample --set run.steps=3000");
    project.ok(
        "run model.toml --out tight --set run.steps=3000 --set run.storage_mb=0.4 --set run.summary=draws",
    );
    let files = project.snapshot("tight/chains");
    let stored: usize =
        files.iter().filter(|(path, _)| path.extension() == Some("f32".as_ref())).map(|(_, b)| b.len()).sum();
    assert!((190_000..=400_000).contains(&stored), "{stored}");
    assert_eq!(project.map("tight", "mean"), project.map("ample", "mean"));
    assert_eq!(project.map("tight", "sd"), project.map("ample", "sd"));
    assert!(project.warning("tight", "storage_too_small").is_some());
}

#[test]
fn a_check_that_puts_pixels_off_stops_at_the_first_round_that_a_whole_merge_passes() {
    let project = Project::small();
    let log = project.ok("run model.toml --out checked --threads 1 --set run.thin=1").stderr;
    let last_failure = log.lines().rev().find_map(|line| line.split_once("not converged after "));
    let failed = last_failure.unwrap().1.split(' ').next().unwrap();
    project.ok(&format!("run model.toml --out fixed --set run.thin=1 --set run.steps={failed}"));
    assert_eq!(project.summary("fixed")["converged"], false);
    project.ok(&format!("resume fixed --set run.steps={}", project.summary("checked")["steps"]));
    project.assert_same_bits("checked", "fixed");
    assert_eq!(project.summary("checked")["diagnostics"], project.summary("fixed")["diagnostics"]);
}

#[test]
fn a_wide_file_is_diagnosed_in_slabs_as_it_would_be_whole() {
    let (project, mut random) = (Project::empty(), crate::support::random(4));
    let narrow = ndarray::ArrayD::from_shape_simple_fn(vec![3, 3001, 10, 15], || {
        crate::support::normal(&mut random) as f32
    });
    let draws = narrow.mapv(f64::from);
    ndarray_npy::write_npy(project.path("f32.npy"), &narrow).unwrap();
    project.save("f64.npy", &draws);
    let whole: Vec<f64> =
        ipula::diagnose(draws.view()).unwrap().iter().map(|found| found.mcse_mean).collect();
    for file in ["f32.npy", "f64.npy"] {
        let printed = project.ok(&format!("diagnose {file} --json")).stdout;
        assert_eq!(
            serde_json::from_str::<serde_json::Value>(&printed).unwrap()["mcse_mean"],
            serde_json::json!(whole)
        );
    }
    let bytes = std::fs::read(project.path("f32.npy")).unwrap();
    project.write("cut.npy", &bytes[..bytes.len() - 4]);
    project.ipula("diagnose cut.npy").expect(2, &["cut.npy"]);
}
