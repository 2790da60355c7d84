//! However a run is cut up, it ends in the same bits.

use std::fs;
use std::time::{Duration, Instant};

use rand::RngExt;

use crate::support::{Outcome, Project, flip_a_bit, random, scene, send_signal, wait_until};

/// Little enough room that the thinning doubles several times.
const RUN: &str = "run model.toml --set run.storage_mb=0.5 --set run.summary=draws --set run.thin=1";

#[test]
fn thread_count_and_memory_budget_do_not_change_a_bit() {
    let project = Project::small();
    project.ok("run model.toml --out one --threads 1");
    project.ok("run model.toml --out two --threads 2 --set run.summary_memory_mb=0.3");
    project.assert_same_bits("one", "two");
    assert_eq!(project.summary("one")["converged"], true);
}

#[test]
fn threads_inside_a_step_do_not_change_a_bit() {
    for (shape, boundary) in [(&[400, 360][..], "periodic"), (&[70, 44, 44], "open")] {
        let project = Project::small();
        project.save("observed.npy", &scene(shape));
        for threads in [1, 3] {
            project.ok(&format!(
                "init model.toml --out {threads} --set operator.boundary={boundary} --set run.chains=1 \
                 --set run.warmup=2 --set run.steps=12 --set run.thin=1"
            ));
            project.ok(&format!("sample {threads} --threads {threads}"));
        }
        // A checkpoint holds the state, the sums, and the checksums of the trace and the draws.
        let last = |run| fs::read(project.checkpoints(run, 0).last().unwrap()).unwrap();
        assert!(last("1") == last("3"), "{shape:?}");
    }
}

#[test]
fn one_process_for_each_chain_matches_one_process() {
    let project = Project::small();
    project.ok("run model.toml --out whole --set run.steps=500");
    project.ok("init model.toml --out parts --set run.steps=500");
    let children = [3, 1, 0, 2].map(|chain| project.spawn(&format!("sample parts --chain {chain}")));
    children.into_iter().for_each(|child| drop(Outcome::of(child).expect(0, &[])));
    assert!(!project.path("parts/results").exists());
    project.ok("report parts");
    project.assert_same_bits("whole", "parts");
}

#[test]
fn a_lengthened_run_matches_one_that_was_long_from_the_start() {
    let project = Project::small();
    project.ok(&format!("{RUN} --out long --set run.steps=1500"));
    project.ok(&format!("{RUN} --out grown --set run.steps=37 --set run.chains=4"));
    project.ok("resume grown --set run.steps=400");
    project.ok(&format!("{RUN} --out grown --set run.steps=1500"));
    project.assert_same_bits("long", "grown");
    assert_eq!(project.summary("grown")["steps"], 1500);
}

#[test]
fn resume_after_kills_matches_the_uninterrupted_run() {
    // With a fixed length, and with the stopping rule.
    for run in [format!("{RUN} --set run.steps=4000"), "run model.toml".to_owned()] {
        let project = Project::small();
        let began = Instant::now();
        project.ok(&format!("{run} --out calm"));
        let (mut random, mut patience, mut kills) = (random(5), began.elapsed().as_secs_f64() / 20.0, 0);
        loop {
            let mut child = project.spawn(&format!("{run} --out killed --set run.checkpoint_seconds=0.002"));
            std::thread::sleep(Duration::from_secs_f64(random.random_range(0.0..patience)));
            child.kill().unwrap();
            let outcome = Outcome::of(child);
            if outcome.status.is_some() {
                outcome.expect(0, &[]);
                break;
            }
            // The moments spread out, so that the last kills fall in the report and one attempt ends it.
            (patience, kills) = (patience * 1.15, kills + 1);
        }
        assert!(kills >= 3);
        project.assert_same_bits("calm", "killed");
    }
}

#[test]
fn ctrl_c_saves_and_exits_75_and_the_same_command_continues() {
    let project = Project::small();
    let child = project.spawn(&format!("{RUN} --out stopped --set run.steps=1000000000"));
    wait_until(|| !project.checkpoints("stopped", 0).is_empty());
    project.ipula("sample stopped --chain 0").expect(2, &["chain 0 is being written by another process"]);
    send_signal(&child, "INT");
    Outcome::of(child).expect(75, &["saved", "same command"]);

    project.ok("report stopped");
    let saved: Vec<u64> =
        serde_json::from_value(project.summary("stopped")["draws"]["steps"].clone()).unwrap();
    let steps = saved.iter().max().unwrap() + 100;
    project.ok(&format!("{RUN} --out stopped --set run.steps={steps}"));
    project.ok(&format!("{RUN} --out calm --set run.steps={steps}"));
    project.assert_same_bits("calm", "stopped");
}

#[test]
fn a_damaged_checkpoint_gives_way_to_the_previous_one() {
    let project = Project::small();
    project.ok("run model.toml --out calm --set run.steps=600");
    project.ok("run model.toml --out hurt --set run.steps=200");
    project.ok("resume hurt --set run.steps=400");
    assert_eq!(project.checkpoints("hurt", 0).len(), 2);
    flip_a_bit(&project.checkpoints("hurt", 0)[1]);
    fs::write(&project.checkpoints("hurt", 1)[1], b"IPULA").unwrap();

    project.ok("report hurt");
    assert!(project.warning("hurt", "damaged_checkpoint").is_some());
    project.ipula("resume hurt --set run.steps=600").expect(0, &["is damaged", "previous checkpoint"]);
    project.assert_same_bits("calm", "hurt");
    assert!(project.warning("hurt", "damaged_checkpoint").is_none());
}

#[test]
fn damaged_draws_are_never_summarised_and_deleting_the_chain_mends_the_run() {
    let project = Project::small();
    project.ok("run model.toml --out calm --set run.steps=420");
    project.ok("run model.toml --out hurt --set run.steps=400");
    project.ok("resume hurt --set run.steps=420");
    flip_a_bit(&project.path("hurt/chains/2/draws-01.f32"));
    project.ipula("report hurt").expect(1, &["draws-01.f32 is damaged"]);
    project.ipula("resume hurt").expect(1, &["draws-01.f32 is damaged", "delete it"]);
    fs::remove_dir_all(project.path("hurt/chains/2")).unwrap();
    project.ok("resume hurt");
    project.assert_same_bits("calm", "hurt");
}

#[test]
fn a_moved_run_goes_on_without_its_inputs() {
    let project = Project::small();
    project.ok("run model.toml --out calm --set run.steps=300");
    project.ok("run model.toml --out first --set run.steps=100");
    fs::rename(project.path("first"), project.path("moved")).unwrap();
    fs::remove_file(project.path("observed.npy")).unwrap();
    project.write("moved/results/notes.txt", "mine");
    project.ok("resume moved --set run.steps=200");
    project.ok("run model.toml --out moved --set run.steps=300");
    project.assert_same_bits("calm", "moved");
    assert_eq!(fs::read(project.path("moved/results/notes.txt")).unwrap(), b"mine");
}

#[test]
fn a_half_made_folder_that_has_gained_other_files_is_left_alone() {
    let project = Project::small();
    fs::create_dir(project.path("half")).unwrap();
    project.write("half/.ipula.lock", "");
    project.write("half/thesis.tex", "mine");
    let before = project.snapshot("half");
    project.ipula("init model.toml --out half").expect(2, &["holds other files"]);
    assert!(project.snapshot("half") == before);
}
