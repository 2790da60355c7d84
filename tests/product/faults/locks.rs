//! One writer to a chain, wherever the others are.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use super::{Fault, RUN, limited, with_calm_run};
use crate::clusters::status;
use crate::support::{Outcome, Project, send_signal, wait_until};

const ELSEWHERE: &str = "run/chains/1/lock.7.4242.1.node17.example";

fn renew(project: &Project, claim: &str, seconds_ago: u64) {
    let file = File::options().append(true).create(true).open(project.path(claim)).unwrap();
    file.set_modified(SystemTime::now() - Duration::from_secs(seconds_ago)).unwrap();
}

fn claim_of(project: &Project, chain: u32) -> String {
    let folder = format!("run/chains/{chain}");
    let mut names = fs::read_dir(project.path(&folder)).unwrap().map(|entry| entry.unwrap().file_name());
    format!("{folder}/{}", names.find(|name| name.to_string_lossy().starts_with("lock.")).unwrap().display())
}

#[test]
fn a_live_owner_on_another_host_is_respected_and_a_dead_ones_lock_clears() {
    let project = with_calm_run();
    project.ok(&format!("{RUN} --out run --set run.steps=100"));
    renew(&project, ELSEWHERE, 0);
    let chain = &status(&project, "run")[1];
    assert!(chain["alive"] == true && chain["host"] == "node17.example");
    let mut second = project.spawn("sample run --chain 1");
    while second.try_wait().unwrap().is_none() {
        renew(&project, ELSEWHERE, 0);
        std::thread::sleep(Duration::from_millis(20));
    }
    Outcome::of(second).expect(2, &["chain 1 is being written by another process (4242 on node17.example)"]);

    // The lease of 60 s runs out while the command waits.
    renew(&project, ELSEWHERE, 59);
    project.ok(&format!("{RUN} --out run"));
    assert!(!project.path(ELSEWHERE).exists());
    project.assert_same_bits("calm", "run");
}

#[test]
fn a_writer_renews_its_lock() {
    let project = Project::small();
    let mut writer = project.spawn(&format!("{RUN} --out run --set run.steps=1000000000 --threads 1"));
    wait_until(|| (0..4).any(|chain| !project.checkpoints("run", chain).is_empty()));
    let claim = claim_of(&project, 3);
    renew(&project, &claim, 1000);
    wait_until(|| status(&project, "run")[3]["alive"] == true);
    writer.kill().unwrap();
    // Not yet waited for, the dead process still has its id.
    wait_until(|| status(&project, "run")[3]["alive"] == false);
    assert!(
        fs::metadata(project.path(&claim)).unwrap().modified().unwrap().elapsed().unwrap().as_secs() < 60
    );
    writer.wait().unwrap();
}

#[test]
fn without_flock_a_second_writer_is_refused_and_one_that_overslept_does_no_harm() {
    let project = with_calm_run();
    project.ok(&format!("{} --out run", RUN.replacen("run", "init", 1)));
    let sleeper = Fault::at("write", "draws-", 12).suspending(&project, "sample run --chain 0");
    let without_flock = |arguments| Fault::at("", "", 0).raising(0, &project, arguments);
    without_flock("sample run --chain 0").expect(2, &["being written by another process"]);

    renew(&project, &claim_of(&project, 0), 61);
    without_flock("resume run").expect(0, &[]);
    send_signal(&sleeper, "CONT");
    Outcome::of(sleeper).expect(1, &["lost its lock"]);
    without_flock("report run").expect(0, &[]);
    project.assert_same_bits("calm", "run");
    assert_eq!(status(&project, "run")[0]["state"], "finished");
}

#[test]
fn chains_may_outnumber_the_file_descriptors() {
    let project = Project::small();
    let run =
        "run model.toml --out run --set run.chains=100 --set run.warmup=2 --set run.steps=8 --set run.thin=1";
    limited(&project, "-n 32", &format!("{run} --threads 2")).expect(0, &[]);
    assert_eq!(project.summary("run")["draws"]["stored"], serde_json::json!(vec![8; 100]));
}

#[test]
fn running_chains_keep_within_the_limit_on_open_files() {
    let project = Project::small();
    let run = "run model.toml --set run.chains=24 --threads 24 --set run.steps=260 --set run.thin=1";
    // A soft limit is raised. Under a hard one, fewer chains run at once.
    for (out, limit, summary) in
        [("soft", "-Sn 64", "draws"), ("hard", "-n 64", "draws"), ("streamed", "-n 48", "streamed")]
    {
        limited(&project, limit, &format!("{run} --out {out} --set run.summary={summary}")).expect(0, &[]);
    }
    project.assert_same_bits("soft", "hard");
    assert_eq!(project.map("soft", "sd"), project.map("streamed", "sd"));
}

#[test]
fn a_rank_that_is_stopped_stops_the_others_and_outlasts_their_saving() {
    let project = Project::small();
    project
        .ok("init model.toml --out run --set run.chains=2 --set run.steps=1000000000 --set run.storage_mb=1");
    let [first, second] = project.spawn_ranks("run");
    wait_until(|| (0..2).all(|chain| status(&project, "run")[chain]["state"] == "running"));
    send_signal(&first, "TERM");
    Outcome::of(first).expect(75, &["saved"]);
    // This is when a launcher would kill the other.
    let traced = fs::metadata(project.path("run/chains/1/trace.bin")).unwrap().len() / 24;
    let chain = &status(&project, "run")[1];
    assert!(chain["state"] != "running" && chain["checkpoint_steps"] == traced, "{chain}");
    Outcome::of(second).expect(75, &["saved"]);
}
