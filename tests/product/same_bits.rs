//! The draws of each model and method, against recorded hashes. A change that moves no bit cannot have changed a result.
//!
//! Rounding depends on the instruction set and the system's mathematical library, so the hashes hold for one kind of machine.
#![cfg(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"))]

use std::fs;
use std::process::Command;

use sha2::{Digest, Sha256};

use crate::support::{MAPS, Project};

fn rounds_as_recorded() -> bool {
    let has_both = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
    if !has_both {
        eprintln!("the hashes were recorded with AVX2 and FMA, which this processor lacks");
    }
    has_both
}

/// Of these maps and the trace.
fn hash_of(project: &Project, run: &str, maps: &[&str]) -> String {
    let read = |name| fs::read(project.path(&format!("{run}/results/{name}.npy"))).unwrap();
    let files: Vec<_> = maps.iter().chain(&["trace"]).map(read).collect();
    Sha256::digest(files.concat())[..8].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The hashes are of release db4357d, which resumed the same runs through the whole of their tuning.
#[test]
fn a_stored_kinetic_run_keeps_the_dynamics_of_its_release() {
    if !rounds_as_recorded() {
        return;
    }
    let project = Project::empty();
    for (kind, released) in [("kinetic", "b664216b535fb419"), ("poisson", "9a6d2bdd55aa8d12")] {
        let stored = format!("{}/tests/fixtures/kinds-2/{kind}", env!("CARGO_MANIFEST_DIR"));
        assert!(Command::new("cp").args(["-R", &stored]).arg(project.path(kind)).status().unwrap().success());
        project.ok(&format!("resume {kind} --set run.steps=1500"));
        assert_eq!(hash_of(&project, kind, &MAPS[..2]), released, "{kind}");
    }
}

#[test]
fn every_model_and_method_draws_the_recorded_bits() {
    if !rounds_as_recorded() {
        return;
    }
    let project = Project::empty();
    std::os::unix::fs::symlink(concat!(env!("CARGO_MANIFEST_DIR"), "/configs"), project.path("configs"))
        .unwrap();
    let shape = ndarray_npy::read_npy::<_, ndarray::ArrayD<f32>>(project.path("configs/small/noisy.npy"))
        .unwrap()
        .raw_dim();
    project.save(
        "mask.npy",
        &ndarray::ArrayD::from_shape_fn(shape.clone(), |at| f64::from((at[0] + 2 * at[1]) % 7 != 0)),
    );
    project.save("sigma.npy", &ndarray::ArrayD::from_shape_fn(shape, |at| (4 + at[0] % 3) as f64 / 64.0));

    let cases = include_str!("../fixtures/draw-hashes.txt").lines().filter(|line| !line.starts_with('#'));
    let changed = cases.enumerate().filter_map(|(number, line)| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let length = ["run.chains=2", "run.warmup=20", "run.steps=30", "run.thin=1"];
        let settings: String =
            length.iter().chain(&words[2..]).map(|setting| format!(" --set {setting}")).collect();
        project.ok(&format!("run configs/{}.toml --out {number}{settings}", words[1]));
        let maps = if line.contains("run.summary") { &MAPS[..] } else { &MAPS[..2] };
        let hash = hash_of(&project, &number.to_string(), maps);
        (hash != words[0]).then(|| format!("{hash} {}", words[1..].join(" ")))
    });
    let changed: Vec<_> = changed.collect();
    assert!(changed.is_empty(), "these draws have changed:\n{}", changed.join("\n"));
}
