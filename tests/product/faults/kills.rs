//! Kills and signals at chosen and at random moments.

use std::fs;
use std::time::Instant;

use rand::RngExt;
use signal_hook::consts::{SIGINT, SIGKILL, SIGTERM, SIGUSR1};

use super::{Fault, RUN, with_calm_run};
use crate::support::{Outcome, Project, random, send_signal};

/// Every kind of write, with how many of them a run is sure to make.
const WRITES: [(&str, &str, u32); 12] = [
    ("write", ".ckpt", 24),
    ("write", "draws-", 24),
    ("write", "trace.bin", 12),
    ("write", ".results.new", 16),
    ("sync", "chains/", 60),
    ("rename", ".ckpt", 24),
    ("unlink", ".ckpt", 16),
    ("unlink", "draws-", 12),
    ("write sync rename", "inputs/", 9),
    ("write sync rename", "run.json", 3),
    ("write rename", "progress.json", 16),
    ("sync rename", ".results.new", 16),
];

/// It fails a check of convergence, and both of its thinnings double.
const STREAMED_KINETIC: &str = "run model.toml --set prior.lower=0 --set sampler.method=kinetic \
    --set run.summary=streamed --set run.storage_mb=0.2 --set report.regions={disc='4:8,5:9'} \
    --set run.warmup=100 --set run.thin=1 --set run.max_steps=810";
/// Its own kinds of write, and those that it makes less often. Each chain's thinnings double once.
const STREAMED_WRITES: [(&str, &str, u32); 4] = [
    ("write", "traced-", 24),
    ("unlink", "traced-", 4),
    ("write sync rename", "check.json", 3),
    ("unlink", "draws-", 4),
];

#[test]
fn every_kill_ends_in_the_bits_of_the_uninterrupted_run() {
    kill_and_resume(RUN, &WRITES);
}

#[test]
fn every_kill_ends_in_the_bits_of_the_uninterrupted_streamed_kinetic_run() {
    let shared = WRITES.into_iter().filter(|&(calls, path, _)| (calls, path) != ("unlink", "draws-"));
    kill_and_resume(STREAMED_KINETIC, &STREAMED_WRITES.into_iter().chain(shared).collect::<Vec<_>>());
}

/// `IPULA_KILLS` sets their number. Every second one falls inside a write.
fn kill_and_resume(run: &str, writes: &[(&'static str, &'static str, u32)]) {
    let wanted = std::env::var("IPULA_KILLS").map_or(12, |kills| kills.parse().unwrap());
    let (project, mut random) = (Project::small(), random(7));
    let run = format!("{run} --set run.checkpoint_seconds=0.005 --out");
    let began = Instant::now();
    project.ok(&format!("{run} calm"));
    let (mut span, mut kills) = (began.elapsed(), 0);
    let run = format!("{run} killed");
    while kills < wanted {
        if kills % 2 == 0 {
            let (calls, path, count) = writes[kills / 2 % writes.len()];
            let fault = Fault::at(calls, path, random.random_range(0..count));
            assert_eq!(fault.raising(SIGKILL, &project, &run).status, None, "{fault:?} was never reached");
        } else {
            let (mut child, moment) = (project.spawn(&run), span.mul_f64(random.random()));
            std::thread::sleep(moment);
            child.kill().unwrap();
            if Outcome::of(child).status.is_some() {
                // It came too late, and does not count.
                span = moment;
                fs::remove_dir_all(project.path("killed")).unwrap();
                continue;
            }
        }
        if project.path("killed/results").exists() {
            assert_eq!(project.snapshot("killed/results").len(), project.snapshot("calm/results").len());
            project.assert_same_bits("calm", "killed");
        }
        let resumed = project.ok(&run);
        assert!(!resumed.stderr.contains("damaged"), "{}", resumed.stderr);
        project.assert_same_bits("calm", "killed");
        fs::remove_dir_all(project.path("killed")).unwrap();
        kills += 1;
    }
    println!("{kills} kills, {} of them inside writes, all ended in the same bits", kills.div_ceil(2));
}

#[test]
fn each_signal_saves_and_exits_75_in_each_phase() {
    let project = with_calm_run();
    let phases = [
        // A chain notes its progress just before its first step of warm-up.
        (Fault::at("write", "chains/1/progress.json", 0), "warm-up"),
        (Fault::at("write", "chains/1/draws-", 2), "sampling"),
        (Fault::at("sync", ".ckpt", 5), "saving"),
        (Fault::at("pread", "draws-", 3), "summarising"),
    ];
    for (fault, phase) in phases {
        for signal in [SIGTERM, SIGINT, SIGUSR1] {
            let name = format!("{phase}{signal}");
            let run = format!("{RUN} --out {name}");
            fault.raising(signal, &project, &run).expect(75, &["saved"]);
            assert!(!project.path(&format!("{name}/results")).exists());
            let chains = crate::clusters::status(&project, &name);
            for chain in 0..4 {
                let traced = fs::metadata(project.path(&format!("{name}/chains/{chain}/trace.bin")));
                let saved = &chains[chain]["checkpoint_steps"];
                assert_eq!(*saved, traced.map_or(0, |file| file.len() / 24), "{name}: a step is not saved");
            }
        }
        project.ok(&format!("resume {phase}{SIGTERM}"));
        project.assert_same_bits("calm", &format!("{phase}{SIGTERM}"));
    }
}

#[test]
fn a_signal_is_heard_while_the_run_is_being_set_up() {
    let project = with_calm_run();
    let run = format!("{RUN} --out stopped");
    // While this one holds the manifest's lock, the other cannot get past its set-up.
    let mut holder = Fault::at("write", "inputs/", 0).suspending(&project, &run);
    let waiter = Fault::at("unlink", ".ipula.lock", 0).suspending(&project, &run);
    ["TERM", "CONT"].iter().for_each(|signal| send_signal(&waiter, signal));
    Outcome::of(waiter).expect(75, &["setting up"]);
    holder.kill().unwrap();
    holder.wait().unwrap();
    project.ok(&run);
    project.assert_same_bits("calm", "stopped");
}

#[test]
fn a_kill_while_results_are_replaced_leaves_whole_results_and_the_users_files() {
    let project = with_calm_run();
    project.ok(&format!("{RUN} --out again"));
    project.write("again/results/notes.txt", "mine");
    for fault in [("write", ".results.new", 3), ("rename", ".results.new", 0), ("rename", "notes.txt", 0)] {
        assert_eq!(
            Fault::at(fault.0, fault.1, fault.2).raising(SIGKILL, &project, "report again").status,
            None
        );
        project.assert_same_bits("calm", "again");
        project.ok("report again");
        assert_eq!(fs::read(project.path("again/results/notes.txt")).unwrap(), b"mine");
    }
}

#[test]
fn a_report_outlasts_a_live_chain_that_deletes_the_draws_it_was_reading() {
    let project = with_calm_run();
    project.ok(&format!("{RUN} --out live --set run.steps=40"));
    project.ok(&format!("{} --out live", RUN.replacen("run", "init", 1)));
    let report = Fault::at("pread", "draws-", 0).suspending(&project, "report live");
    project.ok("sample live");
    send_signal(&report, "CONT");
    Outcome::of(report).expect(0, &["first 40 steps", "starting again", "first 300 steps"]);
    project.assert_same_bits("calm", "live");
}

#[test]
fn a_killed_merge_is_completed_by_the_same_command() {
    let project = with_calm_run();
    for (out, fault) in
        [("early", Fault::at("write", "draws-", 2)), ("late", Fault::at("rename", ".ipula.chains", 4))]
    {
        let merge = format!("merge calm --out {out}");
        assert_eq!(fault.raising(SIGKILL, &project, &merge).status, None);
        project.ok(&merge);
        project.assert_same_bits("calm", out);
    }
}
