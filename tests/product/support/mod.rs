//! Scratch projects, and the command run inside them.

pub mod exact;
pub mod metropolis;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use ndarray::{ArrayD, Dimension};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

pub const MAPS: [&str; 8] = ["mean", "sd", "lower", "upper", "rhat", "ess_bulk", "ess_tail", "mcse"];

pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn normal(random: &mut Xoshiro256PlusPlus) -> f64 {
    (-2.0 * (1.0 - random.random::<f64>()).ln()).sqrt()
        * (std::f64::consts::TAU * random.random::<f64>()).cos()
}

/// A disc and a ramp on a flat ground, between 0 and 1.
pub fn scene(shape: &[usize]) -> ArrayD<f64> {
    ArrayD::from_shape_fn(shape, |index| {
        let at: Vec<f64> = index.slice().iter().zip(shape).map(|(&i, &len)| i as f64 / len as f64).collect();
        let in_disc = at.iter().map(|x| (x - 0.4).powi(2)).sum::<f64>() < 0.07;
        if in_disc { 1.0 } else { (at[0] - 0.6).max(0.0) }
    })
}

/// The folder of reference data, for the ignored tests.
pub fn shared() -> PathBuf {
    fs::canonicalize(std::env::var("IPULA_SHARED").expect("set IPULA_SHARED to the reference folder"))
        .unwrap()
}

pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { status: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    /// Requires this exit status, and each of these phrases on stderr.
    #[track_caller]
    pub fn expect(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        phrases
            .iter()
            .for_each(|phrase| assert!(self.stderr.contains(phrase), "no `{phrase}` in: {}", self.stderr));
        self
    }
}

/// A scratch working directory.
pub struct Project(tempfile::TempDir);

impl Project {
    pub fn empty() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Holds `model.toml`, a small deblurring problem that converges in a few thousand steps.
    pub fn small() -> Self {
        let project = Self::empty();
        let mut random = random(1);
        project.save("observed.npy", &scene(&[15, 18]).mapv(|v| v + 0.05 * normal(&mut random)));
        project.write(
            "model.toml",
            "[data]\nobserved = 'observed.npy'\n[operator]\npsf = 'box:3'\nboundary = 'periodic'\n\
             [noise]\nsigma = 0.05\n[prior]\ntv = 6.0\n",
        );
        project
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn save(&self, name: &str, values: &ArrayD<f64>) {
        ndarray_npy::write_npy(self.path(name), values).unwrap();
    }

    /// The command with these arguments, which are split at spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_ipula"));
        command.args(arguments.split_whitespace()).current_dir(self.0.path());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, arguments: &str) -> Child {
        self.command(arguments).spawn().unwrap()
    }

    /// Two processes that share a run's chains, as a launcher starts them.
    pub fn spawn_ranks(&self, run: &str) -> [Child; 2] {
        ["0", "1"].map(|rank| {
            let mut command = self.command(&format!("sample {run} --rank-from-env"));
            command.env("PMI_RANK", rank).env("PMI_SIZE", "2").spawn().unwrap()
        })
    }

    pub fn ipula(&self, arguments: &str) -> Outcome {
        Outcome::of(self.spawn(arguments))
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Outcome {
        self.ipula(arguments).expect(0, &[])
    }

    /// Starts a run with `--out killed` and kills it at its next checkpoint, six times over.
    pub fn kill_repeatedly(&self, run: &str) {
        for _ in 0..6 {
            let before = self.checkpoints("killed", 0).pop();
            let mut child = self.spawn(&format!("{run} --out killed --set run.checkpoint_seconds=0.0005"));
            wait_until(|| {
                self.checkpoints("killed", 0).pop() > before || self.path("killed/results").exists()
            });
            child.kill().unwrap();
            Outcome::of(child);
        }
    }

    pub fn map(&self, run: &str, name: &str) -> ArrayD<f64> {
        ndarray_npy::read_npy(self.path(&format!("{run}/results/{name}.npy"))).unwrap()
    }

    pub fn summary(&self, run: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(&format!("{run}/results/summary.json"))).unwrap()).unwrap()
    }

    /// The message of the run's warning with this code.
    pub fn warning(&self, run: &str, code: &str) -> Option<String> {
        let summary = self.summary(run);
        let warning =
            summary["warnings"].as_array().unwrap().iter().find(|warning| warning["code"] == code)?;
        Some(warning["message"].as_str().unwrap().to_owned())
    }

    #[track_caller]
    pub fn assert_same_bits(&self, run: &str, other: &str) {
        for name in MAPS.iter().chain(&["trace"]) {
            let bytes = |run| fs::read(self.path(&format!("{run}/results/{name}.npy"))).unwrap();
            assert!(bytes(run) == bytes(other), "{name} differs between {run} and {other}");
        }
    }

    /// Every file under a folder, with its bytes.
    pub fn snapshot(&self, folder: &str) -> BTreeMap<PathBuf, Vec<u8>> {
        fn visit(folder: &Path, files: &mut BTreeMap<PathBuf, Vec<u8>>) {
            for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
                if path.is_dir() {
                    visit(&path, files);
                } else {
                    files.insert(path.clone(), fs::read(path).unwrap());
                }
            }
        }
        let mut files = BTreeMap::new();
        visit(&self.path(folder), &mut files);
        files
    }

    /// A chain's checkpoints, oldest first.
    pub fn checkpoints(&self, run: &str, chain: u32) -> Vec<PathBuf> {
        let entries =
            fs::read_dir(self.path(&format!("{run}/chains/{chain}"))).into_iter().flatten().flatten();
        let mut paths: Vec<_> = entries
            .map(|entry| entry.path())
            .filter(|path| path.extension() == Some("ckpt".as_ref()))
            .collect();
        paths.sort();
        paths
    }
}

#[track_caller]
pub fn wait_until(condition: impl Fn() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < Duration::from_secs(120), "waited in vain");
        std::thread::sleep(Duration::from_millis(2));
    }
}

pub fn send_signal(child: &Child, signal: &str) {
    let command = format!("kill -s {signal} {}", child.id());
    assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
}

pub fn flip_a_bit(path: &Path) {
    let mut bytes = fs::read(path).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 4;
    fs::write(path, bytes).unwrap();
}
