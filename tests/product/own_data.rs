//! Measurements as users bring them: no parameters, colours, stacks, masks, and PSFs in any state.

use std::fs::{self, File};

use ndarray::{ArrayD, Axis, Dimension, Slice, arr2, s, stack};
use serde_json::Value;

use crate::support::exact::{Posterior, frame_of, measure, rms};
use crate::support::{Outcome, Project, scene};

const QUICK: &str = "--set run.steps=60 --set run.chains=2";

fn blob() -> ArrayD<f64> {
    arr2(&[[0.0, 1.0, 2.0, 1.0, 0.0], [1.0, 4.0, 8.0, 3.0, 1.0], [0.0, 2.0, 3.0, 1.0, 1.0]]).into_dyn()
}

/// A project with `observed.npy` and `psf.npy`.
fn blurred(shape: &[usize], sigma: f64) -> (Project, ArrayD<f64>) {
    let (project, observed) = (Project::empty(), frame_of(&measure(&scene(shape), &blob(), sigma), &blob()));
    project.save("observed.npy", &observed);
    project.save("psf.npy", &blob());
    (project, observed)
}

fn resolved(project: &Project, run: &str, table: &str, key: &str) -> Value {
    project.summary(run)["config"][table][key].clone()
}

#[track_caller]
fn assert_scaled(project: &Project, run: &str, other: &str, factor: f64) {
    for name in ["mean", "sd"] {
        let difference =
            (project.map(other, name) / factor - project.map(run, name)) / project.map(run, "sd");
        assert!(rms(difference.clone()) < 0.01, "{other}, {name}: {}", rms(difference));
    }
}

#[test]
fn the_noise_level_is_found_within_a_tenth_and_marked_as_estimated() {
    for sigma in [0.004, 0.05] {
        let (project, _) = blurred(&[70, 80], sigma);
        let printed =
            project.ok(&format!("run --observed observed.npy --psf psf.npy --out run {QUICK}")).stdout;
        assert!((resolved(&project, "run", "noise", "sigma").as_f64().unwrap() / sigma - 1.0).abs() < 0.1);
        assert_eq!(project.summary("run")["estimated"], serde_json::json!(["noise.sigma", "prior.tv"]));
        assert!(printed.contains("the intervals take it as given"));
    }
}

#[test]
fn the_weight_of_a_scene_drawn_from_the_prior_is_recovered() {
    let (nothing, flat) = (ArrayD::from_elem(vec![64, 64], f64::NAN), ArrayD::zeros(vec![64, 64]));
    let prior = Posterior::open(&nothing, &ArrayD::ones(vec![1, 1]), &nothing, &[10.0, 10.0], 0.0);
    let scene = prior.last_draw(&flat, 3000);
    let project = Project::empty();
    project.save("observed.npy", &frame_of(&measure(&scene, &blob(), 0.005), &blob()));
    project.save("psf.npy", &blob());
    project.ok(&format!("run --observed observed.npy --psf psf.npy --out run {QUICK}"));
    let tv = resolved(&project, "run", "prior", "tv").as_f64().unwrap();
    // The data determine about 2,500 parameters, so the estimate's own sd is about 2%.
    assert!((tv / 10.0 - 1.0).abs() < 0.08, "{tv}");
}

#[test]
fn data_multiplied_by_2000_give_maps_multiplied_by_2000_and_the_seed_changes_no_estimate() {
    let (project, observed) = blurred(&[34, 40], 0.02);
    project.save("bright.npy", &(observed * 2000.0));
    for (run, file, more) in [
        ("plain", "observed", "--set sampler.momentum=0"),
        ("bright", "bright", "--set sampler.momentum=0"),
        ("default", "observed", ""),
        ("bright-default", "bright", ""),
        ("other", "observed", "--set run.seed=9 --threads 1"),
    ] {
        project.ok(&format!("run --observed {file}.npy --psf psf.npy --out {run} {QUICK} {more}"));
    }
    assert_scaled(&project, "plain", "bright", 2000.0);
    // With momentum, rounding errors grow at the kinks. The maps still differ far less than those of two seeds.
    let setting = |run, key| resolved(&project, run, "sampler", key).as_f64().unwrap();
    assert!((setting("bright-default", "gamma") / setting("default", "gamma") / 4e6 - 1.0).abs() < 1e-4);
    assert_eq!(setting("bright-default", "momentum"), setting("default", "momentum"));
    for name in ["mean", "sd"] {
        let distance = |run, factor: f64| rms(project.map(run, name) / factor - project.map("default", name));
        assert!(distance("bright-default", 2000.0) < distance("other", 1.0) / 2.0, "{name}");
    }
    assert_eq!(project.summary("plain")["config"]["prior"], project.summary("other")["config"]["prior"]);
}

#[test]
fn one_psf_saved_in_each_way_gives_one_result() {
    let (project, observed) = blurred(&[34, 40], 0.02);
    let placed = |shape: &[usize], centre: [usize; 2]| {
        let mut canvas = ArrayD::zeros(shape);
        for (at, &weight) in blob().indexed_iter() {
            canvas[[
                (at[0] + centre[0] + shape[0] - 1) % shape[0],
                (at[1] + centre[1] + shape[1] - 2) % shape[1],
            ]] = weight;
        }
        canvas
    };
    let run = format!("run --observed observed.npy --set noise.sigma=0.02 --set prior.tv=8 {QUICK}");
    project.ok(&format!("{run} --psf psf.npy --out plain"));
    let centroid = ("psf_off_centre", "operator.psf_centre=centroid");
    for (name, psf, repair) in [
        ("unnormalised", blob() * 731.0, None),
        ("even", placed(&[4, 6], [2, 3]), None),
        ("as-large", placed(observed.shape(), [16, 18]), None),
        ("larger", placed(&[51, 50], [25, 25]), None),
        ("extra-axis", blob().insert_axis(Axis(0)), None),
        (
            "pedestal",
            placed(&[11, 11], [5, 5]) + 1.42,
            Some(("psf_background", "operator.psf_background=auto")),
        ),
        ("shifted", placed(&[15, 15], [3, 10]), Some(centroid)),
        ("wrapped", placed(observed.shape(), [0, 0]), Some(centroid)),
    ] {
        project.save(&format!("{name}.npy"), &psf);
        let mut command = format!("{run} --psf {name}.npy");
        if let Some((code, setting)) = repair {
            project.ok(&format!("{command} --out raw-{name}"));
            assert!(
                project
                    .warning(&format!("raw-{name}"), code)
                    .unwrap()
                    .contains(setting.split('=').next().unwrap())
            );
            command += &format!(" --set {setting}");
        }
        assert!(!project.ok(&format!("{command} --out {name}")).stdout.contains("psf_"), "{name}");
        assert_scaled(&project, "plain", name, 1.0);
    }
}

#[test]
fn a_table_gives_the_same_bits_as_an_array_and_gets_its_maps_as_tables() {
    let (project, observed) = blurred(&[20, 24], 0.02);
    let row = |row: ndarray::ArrayView1<f64>| {
        row.iter().map(|v| v.to_string().replace('.', ",")).collect::<Vec<_>>().join(";")
    };
    project.write("observed.csv", observed.rows().into_iter().map(row).collect::<Vec<_>>().join("\r\n"));
    project.ok(&format!("run --observed observed.npy --psf psf.npy --out array {QUICK}"));
    project.ok(&format!("run --observed observed.csv --psf psf.npy --out table {QUICK}"));
    project.assert_same_bits("array", "table");
    let inspected: Value =
        serde_json::from_str(&project.ok("inspect table/results/mean.csv --at 3,5 --json").stdout).unwrap();
    assert!((inspected["value"].as_f64().unwrap() - project.map("table", "mean")[[3, 5]]).abs() < 1e-6);
    project.ipula("inspect observed.csv --at 3,50").expect(2, &["outside the image"]);
}

#[test]
fn a_mask_is_the_same_as_nan_and_a_crop_applies_to_it_too() {
    let (project, mut observed) = blurred(&[30, 34], 0.02);
    let mut mask = observed.mapv(|_| 255.0);
    mask.slice_mut(s![8..12, 9..14]).fill(0.0);
    project.save("mask.npy", &mask);
    observed.slice_mut(s![8..12, 9..14]).fill(f64::NAN);
    project.save("holed.npy", &observed.slice(s![2..22, 4..]).to_owned().into_dyn());
    project
        .ipula(&format!("run --observed holed.npy --psf psf.npy --out nan {QUICK}"))
        .expect(0, &["20 of 520 pixels"]);
    project.ok(&format!("run --observed observed.npy --psf psf.npy --out mask {QUICK} --set data.mask=mask.npy --set data.crop=2:22,4:"));
    project.assert_same_bits("nan", "mask");
}

#[test]
fn an_open_masked_run_resumes_to_the_same_bits() {
    let (project, mut observed) = blurred(&[21, 23], 0.02);
    observed[[4, 4]] = f64::NAN;
    project.save("observed.npy", &observed);
    for record in ["prox", "state"] {
        let run = format!(
            "run --observed observed.npy --psf psf.npy --set sampler.record={record} --set run.warmup=9"
        );
        project.ok(&format!("{run} --out whole-{record} --set run.steps=90"));
        project.ok(&format!("{run} --out cut-{record} --set run.steps=31"));
        project.ok(&format!("{run} --out cut-{record} --set run.steps=90"));
        project.assert_same_bits(&format!("whole-{record}"), &format!("cut-{record}"));
    }
}

#[test]
fn colours_get_their_own_estimates_and_their_own_posteriors() {
    let project = Project::empty();
    let channel =
        |peak: f64, sigma: f64| (measure(&scene(&[24, 26]), &blob(), sigma) * peak + 5000.0).round();
    let channels = [channel(300.0, 0.05), channel(40_000.0, 0.01), channel(2000.0, 0.02)];
    let colour = stack(Axis(2), &channels.each_ref().map(|channel| channel.view())).unwrap();
    let mut encoder = png::Encoder::new(File::create(project.path("colour.png")).unwrap(), 26, 24);
    encoder.set_depth(png::BitDepth::Sixteen);
    encoder.set_color(png::ColorType::Rgb);
    let bytes: Vec<u8> = colour.iter().flat_map(|&value| (value as u16).to_be_bytes()).collect();
    encoder.write_header().unwrap().write_image_data(&bytes).unwrap();
    project.save("psf.npy", &blob());

    let run = "run --observed colour.png --psf psf.npy --set run.steps=3000 --set run.chains=2";
    project.ok(&format!("{run} --out all"));
    project.ok(&format!("{run} --out green --set data.channel=1"));
    assert_eq!(resolved(&project, "all", "noise", "sigma")[1], resolved(&project, "green", "noise", "sigma"));
    let green = |name| project.map("all", name).slice_axis(Axis(2), Slice::from(1..2)).to_owned();
    let error = (green("mcse").pow2() + project.map("green", "mcse").pow2()).sqrt();
    assert!(rms((green("mean") - project.map("green", "mean")) / error) < 1.3);
    assert!(project.path("all/results/sd.tif").exists());
}

#[test]
fn a_stack_with_a_flat_psf_is_ambiguous_until_an_option_settles_it() {
    let (project, plane) = blurred(&[20, 24], 0.02);
    project.save("stack.npy", &stack![Axis(0), plane, &plane * 8.0]);
    let run = format!("run --observed stack.npy --psf psf.npy --out run {QUICK}");
    project.ipula(&run).expect(2, &["ambiguous", "data.stack"]);
    project.ok(&format!("{run} --set data.stack=planes"));
    let tv: Vec<f64> = serde_json::from_value(resolved(&project, "run", "prior", "tv")).unwrap();
    assert!((tv[0] / tv[1] - 8.0).abs() < 0.01);
    assert_eq!(project.map("run", "mean").shape(), [2, 18, 20]);
}

#[test]
fn a_periodic_boundary_warns_only_where_opposite_edges_disagree() {
    let project = Project::small();
    for (name, slope) in [("wave", 0.0), ("ramp", 0.05)] {
        let wave = |at: &[usize]| (at[0] as f64 / 30.0 * std::f64::consts::TAU).sin() + slope * at[1] as f64;
        project.save(
            "observed.npy",
            &measure(
                &ArrayD::from_shape_fn(vec![30, 30], |at| wave(at.slice())),
                &ArrayD::ones(vec![1, 1]),
                0.05,
            ),
        );
        project.ok(&format!("run model.toml --out {name} {QUICK}"));
        assert_eq!(project.warning(name, "edges_not_periodic").is_some(), slope > 0.0);
    }
}

#[test]
fn what_cannot_be_sampled_or_cannot_fit_is_refused_with_its_figures() {
    let (project, observed) = blurred(&[20, 24], 0.02);
    project.save("zeros.npy", &(&observed * 0.0));
    for (arguments, phrases) in [
        ("--observed zeros.npy", &["cannot be estimated", "constant"][..]),
        ("--observed observed.npy --set data.mask=zeros.npy", &["no pixel"]),
        ("--observed observed.npy --set noise.variance=zeros.npy", &["360 measured pixels"]),
        ("--observed observed.npy --set noise.variance=1 --set noise.sigma=1", &["keep one"]),
        ("--observed observed.npy --set data.spacing=[1,2,3]", &["2 space axes"]),
        ("--observed observed.npy --psf psf.npy --set prior.tv=0", &["improper"]),
        (
            "--observed observed.npy --set run.thin=1 --set run.steps=1e14 --set run.storage_mb=1e12",
            &["GB of disk", "are free"],
        ),
    ] {
        project.ipula(&format!("run --out run {arguments}")).expect(2, phrases);
    }

    ndarray_npy::write_npy(project.path("large.npy"), &ArrayD::<u8>::zeros(vec![3000, 3000])).unwrap();
    let limited = format!(
        "ulimit -v 1500000; exec '{}' init --observed large.npy --psf psf.npy --out run",
        env!("CARGO_BIN_EXE_ipula")
    );
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", &limited]).current_dir(project.path("")).stderr(std::process::Stdio::piped());
    Outcome::of(shell.spawn().unwrap()).expect(2, &["GB of memory", "1.5 GB are allowed"]);
    assert!(fs::metadata(project.path("run")).is_err());
}
