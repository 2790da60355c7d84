//! What goes wrong under a long run: kills, signals, full disks and contested locks.
#![cfg(target_os = "linux")]

mod disks;
mod kills;
mod locks;

use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use crate::support::{Outcome, Project, wait_until};

/// Short, and with so little room that the thinning doubles several times.
const RUN: &str = "run model.toml --set run.steps=300 --set run.warmup=40 --set run.thin=1 --set run.storage_mb=0.2 \
     --set run.summary=draws";

static SHIM: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let (built, library) = (folder.join(format!("shim-{}.so", std::process::id())), folder.join("shim.so"));
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/product/faults/shim.c");
    assert!(
        Command::new("cc")
            .args(["-shared", "-fPIC", source, "-ldl", "-o"])
            .arg(&built)
            .status()
            .unwrap()
            .success()
    );
    // Another test program may have the last one loaded.
    std::fs::rename(built, &library).unwrap();
    library
});

/// Chosen system calls, as `shim.c` describes them.
#[derive(Clone, Copy, Debug)]
struct Fault {
    calls: &'static str,
    path: &'static str,
    skip: u32,
}

impl Fault {
    fn at(calls: &'static str, path: &'static str, skip: u32) -> Self {
        Self { calls, path, skip }
    }

    fn spawn(self, project: &Project, arguments: &str, effect: &str, number: i32) -> Child {
        let mut command = project.command(arguments);
        command.env("LD_PRELOAD", &*SHIM).env("FAULT_CALLS", self.calls).env("FAULT_PATH", self.path);
        command.env("FAULT_SKIP", self.skip.to_string()).env(effect, number.to_string()).spawn().unwrap()
    }

    fn raising(self, signal: i32, project: &Project, arguments: &str) -> Outcome {
        Outcome::of(self.spawn(project, arguments, "FAULT_SIGNAL", signal))
    }

    fn failing(self, errno: rustix::io::Errno, project: &Project, arguments: &str) -> Outcome {
        Outcome::of(self.spawn(project, arguments, "FAULT_ERRNO", errno.raw_os_error()))
    }

    /// Returns once the command has been suspended there.
    fn suspending(self, project: &Project, arguments: &str) -> Child {
        let child = self.spawn(project, arguments, "FAULT_SIGNAL", signal_hook::consts::SIGSTOP);
        wait_until(|| {
            std::fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap().contains(") T ")
        });
        child
    }
}

/// The command under one of the shell's limits, such as `-n 64`.
fn limited(project: &Project, limit: &str, arguments: &str) -> Outcome {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("ulimit {limit} && exec \"$0\" \"$@\""), env!("CARGO_BIN_EXE_ipula")]);
    command.args(arguments.split_whitespace()).current_dir(project.path(""));
    Outcome::of(command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap())
}

/// A project whose run `calm` was left alone.
fn with_calm_run() -> Project {
    let project = Project::small();
    project.ok(&format!("{RUN} --out calm"));
    project
}
