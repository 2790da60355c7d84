//! What each command reads and writes.

use std::fs::{self, File};

use ndarray::{ArrayD, Axis};
use serde_json::Value;

use crate::support::{MAPS, Outcome, Project, normal, random, scene};

#[test]
fn the_readmes_example_writes_every_result() {
    let project = Project::empty();
    let config = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/brain.toml");
    let outcome =
        Outcome::of(project.command("run --set run.steps=200").arg(config).spawn().unwrap()).expect(0, &[]);
    assert!(outcome.stdout.contains("checkpoints/brain/results") && !outcome.stderr.contains('\x1b'));
    for name in MAPS {
        assert_eq!(project.map("checkpoints/brain", name).shape(), [128, 128]);
        let picture = File::open(project.path(&format!("checkpoints/brain/results/{name}.png"))).unwrap();
        assert!(png::Decoder::new(std::io::BufReader::new(picture)).read_info().unwrap().info().width > 128);
    }
    let summary = project.summary("checkpoints/brain");
    assert_eq!(
        (&summary["format_version"], &summary["chains"], &summary["steps"]),
        (&1.into(), &4.into(), &200.into())
    );
    assert!(
        summary["psnr"].as_f64().unwrap() > 34.0 && summary["ssim"].is_f64() && summary["coverage"].is_f64()
    );
    assert!(!summary["config"].to_string().contains("auto"));
}

#[test]
fn png_values_are_used_in_their_own_units() {
    for (depth, peak) in [(png::BitDepth::Eight, 250.0), (png::BitDepth::Sixteen, 60_000.0)] {
        let project = Project::small();
        let counts = (scene(&[15, 18]) * peak).round();
        project.save("observed.npy", &counts);
        let mut encoder = png::Encoder::new(File::create(project.path("observed.png")).unwrap(), 18, 15);
        encoder.set_depth(depth);
        let skipped = usize::from(depth == png::BitDepth::Eight);
        let bytes: Vec<u8> =
            counts.iter().flat_map(|&v| (v as u16).to_be_bytes().into_iter().skip(skipped)).collect();
        encoder.write_header().unwrap().write_image_data(&bytes).unwrap();
        let run = format!(
            "run model.toml --set run.steps=40 --set noise.sigma={} --set prior.tv={}",
            peak / 20.0,
            6.0 / peak
        );
        project.ok(&format!("{run} --out npy"));
        project.ok(&format!("{run} --out png --observed observed.png"));
        project.assert_same_bits("npy", "png");
    }
}

#[test]
fn a_configuration_saved_on_windows_gives_the_same_run() {
    let project = Project::small();
    let text =
        format!("\u{feff}{}", fs::read_to_string(project.path("model.toml")).unwrap().replace('\n', "\r\n"));
    project.write("bom.toml", &text);
    project.write("utf16.toml", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for name in ["model", "bom", "utf16"] {
        project.ok(&format!("run {name}.toml --set run.steps=20"));
        project.assert_same_bits("checkpoints/model", &format!("checkpoints/{name}"));
    }
}

#[test]
fn a_finished_run_is_found_complete_and_another_seed_differs() {
    let project = Project::small();
    project.ok("run model.toml --out run");
    let before = project.snapshot("run");
    project.ok("run model.toml --out run");
    assert!(project.snapshot("run") == before);
    project.ok("run model.toml --out other --set run.seed=2");
    assert_ne!(project.map("run", "mean"), project.map("other", "mean"));
    assert_eq!(project.summary("run")["config"]["sampler"], project.summary("other")["config"]["sampler"]);
}

#[test]
fn one_chain_of_an_open_ended_run_advances_by_one_round() {
    let project = Project::small();
    project.ok("init model.toml --out run --set run.thin=1");
    for expected in [400, 500] {
        project.ok("sample run --chain 1");
        project.ok("report run");
        assert_eq!(project.summary("run")["draws"]["steps"], serde_json::json!([0, expected, 0, 0]));
    }
}

#[test]
fn a_simulated_measurement_has_its_stated_noise_and_its_configuration_runs() {
    let project = Project::empty();
    let (clean, psf) = (scene(&[40, 50]), ArrayD::ones(vec![3, 3]));
    project.save("clean.npy", &clean);
    project.ok("simulate clean.npy --psf box:3 --bsnr 20 --out made");
    project.ok("run made/model.toml --out run --set run.steps=200");
    let observed: ArrayD<f64> = ndarray_npy::read_npy(project.path("made/observed.npy")).unwrap();
    let blurred = crate::support::exact::measure(&clean, &psf, 0.0);
    let sigma = project.summary("run")["config"]["noise"]["sigma"].as_f64().unwrap();
    assert!((sigma * 10.0 / blurred.std(0.0) - 1.0).abs() < 1e-9);
    assert!(((&observed - blurred).std(0.0) / sigma - 1.0).abs() < 4.0 / 4000_f64.sqrt());
    assert!((project.map("run", "mean") - &clean).std(0.0) < (observed - clean).std(0.0));
}

#[test]
fn diagnose_prints_flat_arrays_with_null_where_undefined() {
    let project = Project::empty();
    let mut random = random(3);
    let mut draws = ArrayD::from_shape_simple_fn(vec![4, 500, 2, 3], || normal(&mut random));
    draws.index_axis_mut(Axis(2), 1).index_axis_mut(Axis(2), 0).fill(2.0);
    project.save("draws.npy", &draws);
    let printed: Value = serde_json::from_str(&project.ok("diagnose draws.npy --json").stdout).unwrap();
    for figure in ["rhat", "ess_bulk", "ess_tail", "mcse_mean"] {
        let undefined: Vec<bool> = printed[figure].as_array().unwrap().iter().map(Value::is_null).collect();
        assert_eq!(undefined, [false, false, false, true, false, false]);
    }
    assert!(project.ok("diagnose draws.npy").stdout.contains("5 of 6 variables"));
    project.save("flat.npy", &scene(&[9]));
    project.ipula("diagnose flat.npy").expect(2, &["(chain, draw, …)"]);
}
