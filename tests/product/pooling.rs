//! Runs that grow by chains: added to them, or merged in from others.

use std::fs;

use ndarray::Axis;

use crate::support::{Project, flip_a_bit, scene};

const RUN: &str =
    "run model.toml --set run.steps=200 --set run.warmup=30 --set run.thin=1 --set run.summary=draws";

#[test]
fn added_chains_are_those_that_the_run_would_have_had_from_the_start() {
    let project = Project::small();
    project.ok(&format!("{RUN} --out six --set run.chains=6"));
    project.ok(&format!("{RUN} --out grown --set run.chains=2"));
    project.ok("resume grown --set run.chains=6");
    project.assert_same_bits("six", "grown");
}

#[test]
fn a_merge_pools_every_step_and_goes_on_as_its_parts_would() {
    let project = Project::small();
    fs::copy(project.path("observed.npy"), project.path("renamed.npy")).unwrap();
    project.ok(&format!("{RUN} --out a --set run.chains=2"));
    project.ok(&format!(
        "{RUN} --out b --set run.chains=3 --set run.seed=2 --set run.storage_mb=0.2 --observed renamed.npy"
    ));
    let sources = [project.snapshot("a"), project.snapshot("b")];
    project.ok("merge a b --out both");
    assert!(sources == [project.snapshot("a"), project.snapshot("b")]);

    let mean = (project.map("a", "mean") * 2.0 + project.map("b", "mean") * 3.0) / 5.0;
    assert!((project.map("both", "mean") - mean).iter().all(|error| error.abs() < 1e-12));
    assert_eq!(project.summary("both")["draws"]["stored"], serde_json::json!(vec![50; 5]));

    // The chain that is added takes the first stream of seed 1 that is free.
    project.ok("resume both --set run.steps=300 --set run.chains=6");
    project.ok("resume a --set run.steps=300 --set run.chains=3");
    project.ok("resume b --set run.steps=300");
    let chains = |run, which: &[usize]| project.map(run, "trace").select(Axis(0), which);
    assert_eq!(chains("both", &[0, 1, 5]), chains("a", &[0, 1, 2]));
    assert_eq!(chains("both", &[2, 3, 4]), chains("b", &[0, 1, 2]));

    // A merged chain that is lost is sampled again from its own stream.
    project.ok("merge both --out copy");
    fs::remove_dir_all(project.path("copy/chains/3")).unwrap();
    project.ok("resume copy");
    project.assert_same_bits("both", "copy");
}

#[test]
fn a_merge_refuses_what_does_not_belong_together_and_names_it() {
    let project = Project::small();
    project.save("other.npy", &scene(&[15, 18]));
    project.ok(&format!("{RUN} --out a"));
    project.ok(&format!("{RUN} --out b --set run.seed=2"));
    project.ok("merge a b --out both");
    for (name, change) in [
        ("prior", "--set run.seed=3 --set prior.tv=7"),
        ("sampler", "--set run.seed=3 --set sampler.max_inner=33"),
        ("data", "--set run.seed=3 --observed other.npy"),
        ("twin", ""),
    ] {
        project.ok(&format!("{} --out {name} {change}", RUN.replacen("run", "init", 1)));
    }
    let before = project.snapshot("");
    for (arguments, phrase) in [
        ("a prior --out new", "prior.tv is 6.0 in a, but 7.0 in prior"),
        ("a sampler --out new", "but 33 in sampler"),
        ("a data --out new", "data.observed is a file with SHA-256"),
        (
            "a twin --out new",
            "chain 0 of a and chain 0 of twin have the same random stream (seed 1, stream 0)",
        ),
        ("both b --out new", "chain 4 of both and chain 0 of b"),
        ("twin --out new", "no chain of these runs has saved a step"),
        ("a b --out a", "already holds a run"),
        ("a b --out .", "holds other files"),
    ] {
        project.ipula(&format!("merge {arguments}")).expect(2, &[phrase]);
        assert!(project.snapshot("") == before, "{arguments}");
    }

    project.ok("resume b --set run.steps=210");
    flip_a_bit(&project.path("b/chains/1/draws-00.f32"));
    project.ipula("merge a b --out new").expect(1, &["b/chains/1", "draws-00.f32 is damaged"]);
    assert!(!project.path("new/run.json").exists());
}
