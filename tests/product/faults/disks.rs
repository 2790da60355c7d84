//! Disks that are full, or that cannot keep what they were given.

use rustix::io::Errno;

use super::{Fault, RUN, limited, with_calm_run};
use crate::clusters::status;
use crate::support::Project;

#[test]
fn a_full_disk_or_a_failed_sync_names_the_file_and_the_run_resumes() {
    let project = with_calm_run();
    for (calls, errno, remedy) in [("write", Errno::NOSPC, "make room"), ("sync", Errno::IO, "the disk")] {
        // One run meets each fault in turn, and gets a little further each time.
        let run = format!("{RUN} --out {calls}");
        for (path, skip) in [("run.json", 0), ("draws-", 5), ("trace.bin", 3), (".ckpt", 4), ("sd.npy", 0)] {
            Fault::at(calls, path, skip)
                .failing(errno, &project, &run)
                .expect(1, &[&format!("cannot {calls}"), path, remedy]);
            assert!(!project.path(&format!("{calls}/results")).exists());
        }
        project.ok(&run);
        project.assert_same_bits("calm", calls);
    }
}

#[test]
fn a_share_that_cannot_flush_its_drive_gets_a_plain_sync() {
    let project = with_calm_run();
    for (out, path) in [("checkpoint", ".ckpt"), ("draws", "draws-"), ("manifest", "run.json")] {
        Fault::at("sync", path, 0)
            .failing(Errno::NOTSUP, &project, &format!("{RUN} --out {out}"))
            .expect(0, &[]);
        project.assert_same_bits("calm", out);
    }
}

#[test]
fn a_sync_that_fails_while_the_chain_samples_on_commits_nothing() {
    let project = Project::small();
    // The draws are so many that some go to the disk before the only checkpoint.
    let run = "run model.toml --set run.chains=1 --set run.steps=16000 --set run.thin=1 --out run";
    Fault::at("sync", "draws-00", 0)
        .failing(Errno::IO, &project, run)
        .expect(1, &["cannot sync", "draws-00"]);
    assert!(std::fs::metadata(project.path("run/chains/0/draws-00.f32")).unwrap().len() >= 1 << 22);
    assert!(!project.path("run/chains/0/00000001.ckpt").exists());
}

#[test]
fn a_limit_on_file_size_is_an_error_that_status_and_the_report_name() {
    let project = with_calm_run();
    project.ok(&format!("{} --out run", RUN.replacen("run", "init", 1)));
    [0, 1, 3].iter().for_each(|chain| drop(project.ok(&format!("sample run --chain {chain}"))));
    limited(&project, "-f 8", "sample run --chain 2").expect(1, &["chains/2/draws-", "make room"]);
    assert_eq!(status(&project, "run")[2]["state"], "failed");
    project.ok("report run");
    let failure = project.warning("run", "chain_failed").unwrap();
    assert!(failure.starts_with("chain 2 failed") && failure.contains("draws-"), "{failure}");
    assert!(project.warning("run", "unfinished_chains").unwrap().starts_with("chain 2 is short"));

    project.ok("resume run");
    project.assert_same_bits("calm", "run");
    assert!(project.warning("run", "chain_failed").is_none());
}
