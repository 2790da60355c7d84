//! One run spread over processes. `.ci/cluster` has the checks that need a real Slurm or MPI.

use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::support::{Outcome, Project, send_signal, wait_until};

const ENDLESS: &str = "model.toml --out run --set run.steps=1000000000 --set run.warmup=10 --set run.thin=1 \
                       --set run.storage_mb=0.5 --set run.summary=draws";

/// Each chain's entry.
pub fn status(project: &Project, run: &str) -> Value {
    serde_json::from_str::<Value>(&project.ok(&format!("status {run} --json")).stdout).unwrap()["chains"]
        .take()
}

#[test]
fn ranks_share_the_chains_and_stop_at_the_step_where_one_process_does() {
    let project = Project::small();
    for (name, length, rank, size, count) in [
        ("open", "", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE", 3),
        ("fixed", "--set run.steps=90", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", 5),
    ] {
        project.ok(&format!("run model.toml --out {name}-whole {length}"));
        project.ok(&format!("init model.toml --out {name} {length}"));
        let start = |index: u32| {
            let mut command = project.command(&format!("sample {name} --rank-from-env"));
            // As under an `mpirun` inside a job, where every rank inherits the same Slurm variables.
            command.env("SLURM_PROCID", "0").env("SLURM_STEP_NUM_TASKS", "1");
            command.env(rank, index.to_string()).env(size, count.to_string()).spawn().unwrap()
        };
        // The second launch finds the run complete.
        for _ in 0..2 {
            let ranks: Vec<_> = (0..count).map(start).collect();
            ranks.into_iter().for_each(|rank| drop(Outcome::of(rank).expect(0, &[])));
        }
        project.ok(&format!("report {name}"));
        project.assert_same_bits(&format!("{name}-whole"), name);
    }
    let launch = |variables: &[(&str, &str)]| {
        let mut command = project.command("sample fixed --rank-from-env");
        Outcome::of(command.env_clear().envs(variables.iter().copied()).spawn().unwrap())
    };
    launch(&[("SLURM_PROCID", "0"), ("SLURM_NTASKS", "4")]).expect(2, &["no launcher's variables"]);
    launch(&[("PMI_RANK", "2"), ("PMI_SIZE", "2")]).expect(2, &["PMI_RANK=2 and PMI_SIZE=2"]);
}

#[test]
fn a_chain_with_a_target_goes_no_further_when_it_is_started_again() {
    let project = Project::small();
    project.ok("init model.toml --out run");
    (0..2).for_each(|_| drop(project.ok("sample run --chain 1 --until-step 77")));
    let chains = status(&project, "run");
    assert!(
        chains[1]["steps"] == 77 && chains[1]["state"] == "stopped" && chains[0]["state"] == "not_started"
    );
}

#[test]
fn max_time_stops_with_75_and_every_step_saved() {
    let project = Project::small();
    project.ok(&format!("init {ENDLESS}"));
    wait_until(|| {
        project.ipula("sample run --chain 0 --max-time 0.2s").expect(75, &["--max-time"]);
        !project.checkpoints("run", 0).is_empty()
    });
    let traced = fs::metadata(project.path("run/chains/0/trace.bin")).unwrap().len() / 24;
    assert_eq!(status(&project, "run")[0]["checkpoint_steps"], traced);
    project.ipula("sample run --max-time soon").expect(2, &["such as 90s"]);
}

#[test]
fn status_and_report_follow_a_live_run() {
    let project = Project::small();
    project.ok(&format!("init {ENDLESS}"));
    let child = project.spawn("sample run --chain 2");
    wait_until(|| status(&project, "run")[2]["steps_per_second"].is_number());
    let (live, table) = (status(&project, "run"), project.ok("status run").stdout);
    let report = project.ipula("report run");
    send_signal(&child, "USR1");
    Outcome::of(child).expect(75, &[]);

    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    assert!(live[2]["alive"] == true && live[2]["state"] == "running" && live[2]["host"] == host.as_str());
    assert!(live[2]["seconds_left"].as_f64().unwrap() > 0.0 && live[2]["target"] == 1_000_000_010);
    assert!(live[0]["alive"] == false && live[0]["checkpoint_age_seconds"].is_null());
    assert!(table.contains("running") && table.contains("1 of 4 alive"), "{table}");
    let used = project.summary("run")["draws"]["steps"][2].as_u64().unwrap();
    report.expect(0, &[&format!("first 0 to {used} steps")]);
    assert!(project.warning("run", "live_run").unwrap().starts_with("chain 2 is still"));
    assert!(project.warning("run", "unfinished_chains").unwrap().starts_with("chains 0-1,3 are"));

    let before = project.snapshot("run");
    let stopped = &status(&project, "run")[2];
    assert!(stopped["alive"] == false && stopped["checkpoint_steps"].as_u64().unwrap() >= used + 10);
    assert!(project.snapshot("run") == before);
}

#[test]
fn a_dry_run_prints_scripts_that_a_shell_reads_back_word_for_word() {
    let (project, name) = (Project::small(), "it's $(a) `run`; \"here\"");
    project.ok("run model.toml --out calm --set run.steps=60");
    project.ok("init model.toml --out run --set run.steps=60");
    project.ok("sample run --chain 1");
    project.ipula("submit run --dry-run -- --array=0-1").expect(2, &["--array", "--max-running"]);
    Outcome::of(project.command("submit run").env("PATH", "").spawn().unwrap())
        .expect(1, &["cannot start squeue"]);
    fs::rename(project.path("run"), project.path(name)).unwrap();
    let before = project.snapshot(name);
    let mut command = project.command("submit --dry-run --max-running 2");
    let scripts =
        Outcome::of(command.args([name, "--", "--comment=a b; $c"]).spawn().unwrap()).expect(0, &[]).stdout;
    assert!(project.snapshot(name) == before);

    // This stands in for sbatch: it prints its arguments, and runs the script for each task.
    let sbatch = r#"sbatch() {
        printf '<%s>' "$@"; script=$(cat); tasks=none; [[ $* != *--array=0,2-3%2* ]] || tasks='0 2 3'
        for task in $tasks; do SLURM_ARRAY_TASK_ID=$task bash -c "$script" || exit; done
    }"#;
    let output = Command::new("bash").args(["-c", &format!("{sbatch}\n{scripts}")]).output().unwrap();
    let said = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert_eq!(said.matches("<--comment=a b; $c>").count(), 2);
    assert!(scripts.matches("#SBATCH --mem=").count() == 2 && scripts.starts_with("unset SBATCH_SIGNAL"));
    assert!(!project.ok("submit calm --dry-run -- --mem-per-cpu=1G").stdout.contains("#SBATCH --mem"));
    assert!(said.contains(&format!("{name}/slurm>")) && said.contains("<--dependency=afterany:"), "{said}");
    project.assert_same_bits("calm", name);
}
