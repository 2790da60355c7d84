//! Regions, thresholds and block sds, which stored draws answer; and the page and the export as files.

use std::collections::HashMap;
use std::f64::consts::{PI, TAU};
use std::fs;

use ndarray::{ArrayD, Axis};
use serde_json::Value;
use statrs::distribution::{ContinuousCDF, Normal};

use crate::support::{Outcome, Project, normal, random, scene};

type Row = HashMap<String, String>;

fn rows(project: &Project) -> Vec<Row> {
    let table = csv::Reader::from_path(project.path("run/results/regions.csv")).unwrap();
    table.into_deserialize().collect::<Result<_, _>>().unwrap()
}

fn page(project: &Project) -> String {
    fs::read_to_string(project.path("run/results/report.html")).unwrap()
}

fn page_data(project: &Project) -> Value {
    let page = page(project);
    let (_, rest) = page.split_once("type=\"application/json\">").unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

fn report_with(project: &Project, setting: &str) -> Outcome {
    Outcome::of(project.command("report run --set").arg(setting).spawn().unwrap())
}

const SHAPE: [usize; 2] = [8, 10];
const SIGMA: f64 = 0.2;
const L2: f64 = 4.0;

/// The posterior mean and sd of `Σ weights·x` under a 3×3 periodic box blur, by a Fourier sum written out.
fn closed_form(observed: &ArrayD<f64>, weights: &ArrayD<f64>) -> (f64, f64) {
    let (mut mean, mut variance) = (0.0, 0.0);
    for (k, _) in observed.indexed_iter() {
        let angles = [0, 1].map(|axis| TAU * k[axis] as f64 / SHAPE[axis] as f64);
        let transform = |image: &ArrayD<f64>| {
            image.indexed_iter().fold((0.0, 0.0), |(re, im), (at, value)| {
                let phase = angles[0] * at[0] as f64 + angles[1] * at[1] as f64;
                (re + value * phase.cos(), im + value * phase.sin())
            })
        };
        let gain: f64 = angles.iter().map(|angle| (1.0 + 2.0 * angle.cos()) / 3.0).product();
        let (precision, w, y) = ((gain / SIGMA).powi(2) + L2, transform(weights), transform(observed));
        mean += (w.0 * y.0 + w.1 * y.1) * gain / SIGMA.powi(2) / precision;
        variance += (w.0 * w.0 + w.1 * w.1) / precision;
    }
    (mean / observed.len() as f64, (variance / observed.len() as f64).sqrt())
}

fn average_over(inside: impl Fn(usize, usize) -> bool) -> ArrayD<f64> {
    let mask = ArrayD::from_shape_fn(&SHAPE[..], |at| f64::from(inside(at[0], at[1])));
    &mask / mask.sum()
}

#[test]
fn regions_thresholds_and_blocks_match_the_gaussian_closed_form() {
    let (project, mut random) = (Project::empty(), random(3));
    let observed = scene(&SHAPE).mapv(|v| v + SIGMA * normal(&mut random));
    let (boxed, labelled) =
        (average_over(|i, j| (2..5).contains(&i) && (3..6).contains(&j)), average_over(|i, j| i + j == 6));
    project.save("observed.npy", &observed);
    project.save("labels.npy", &labelled.mapv(|weight| if weight > 0.0 { 7.0 } else { 0.0 }));
    project.write(
        "model.toml",
        format!(
            "data.observed = 'observed.npy'\noperator = {{ psf = 'box:3', boundary = 'periodic' }}\n\
             noise.sigma = {SIGMA}\nprior = {{ tv = 0, l2 = {L2} }}\n\
             run = {{ steps = 8000, thin = 2, level = 0.9 }}\n\
             [report]\nthreshold = 0.6\ncontrast_threshold = 0.3\nlabels = 'labels.npy'\n\
             label_names = {{ 7 = 'diagonal' }}\nregions.disc = '2:5,3:6'\ncontrasts = [['disc', 'diagonal']]\n"
        ),
    );
    project.ok("run model.toml --out run");

    let (rows, standard) = (rows(&project), Normal::standard());
    let expected = [
        ("disc", "", &boxed, 0.6),
        ("diagonal", "", &labelled, 0.6),
        ("disc", "diagonal", &(&boxed - &labelled), 0.3),
    ];
    assert_eq!(rows.len(), expected.len());
    for (row, (region, minus, weights, threshold)) in rows.iter().zip(expected) {
        assert_eq!((row["region"].as_str(), row["minus"].as_str()), (region, minus));
        let figure = |name: &str| row[name].parse::<f64>().unwrap();
        let ((mean, sd), z) = (closed_form(&observed, weights), standard.inverse_cdf(0.95));
        let ess = figure("ess_bulk").min(figure("ess_tail"));
        assert!(ess > 2000.0 && figure("rhat") < 1.01, "{row:?}");
        let chance = standard.sf((threshold - mean) / sd);
        let quantile_error = sd * (0.05 * 0.95 / ess * 2.0 * PI).sqrt() * (z * z / 2.0).exp();
        for (name, exact, error) in [
            ("mean", mean, sd / ess.sqrt()),
            ("sd", sd, sd / (2.0 * ess).sqrt()),
            ("lower", mean - z * sd, quantile_error),
            ("upper", mean + z * sd, quantile_error),
            ("probability", chance, (chance * (1.0 - chance) / ess).sqrt() + 1.0 / ess),
        ] {
            let errors = (figure(name) - exact) / error;
            println!("{region} {minus} {name}: {exact:.4}, off by {errors:.2} Monte Carlo errors");
            assert!(errors.abs() < 4.0, "{name} should be {exact}: {row:?}");
        }
    }

    let least = |name| project.map("run", name).iter().copied().fold(f64::INFINITY, f64::min);
    let ess = least("ess_bulk").min(least("ess_tail"));
    let (_, block_sd) = closed_form(&observed, &average_over(|i, j| i < 4 && j < 4));
    let blocks = project.map("run", "block_sd_4");
    assert_eq!(blocks.shape(), [2, 2]);
    assert!(blocks.iter().all(|sd| (sd / block_sd - 1.0).abs() < 4.0 / (2.0 * ess).sqrt()), "{blocks}");
    let (mean, sd) = closed_form(&observed, &average_over(|i, j| (i, j) == (3, 4)));
    let error = project.map("run", "probability")[[3, 4]] - standard.sf((0.6 - mean) / sd);
    assert!(error.abs() < 4.0 * 0.5 / ess.sqrt());
}

#[test]
fn questions_change_without_sampling_and_withdrawn_answers_go() {
    let project = Project::small();
    project.save("labels.npy", &scene(&[15, 18]).mapv(|v| (2.0 * v).ceil()));
    project.ok("run model.toml --out run --set run.steps=100");
    let (chains, plain) = (project.snapshot("run/chains"), page(&project));
    project.ok("report run --set report.labels=labels.npy --set report.threshold=0.5 --set report.label_names={2='disc'}");
    let answers = rows(&project);
    assert_eq!((answers.len(), &*answers[2]["region"], &*answers[2]["minus"]), (3, "disc", "label 1"));

    fs::remove_file(project.path("labels.npy")).unwrap();
    project.ok("run model.toml --out run --threads 1 --set run.summary_memory_mb=0.001");
    assert_eq!(rows(&project), answers);
    project.ok(
        "report run --set report.labels=none --set report.threshold=none --set run.summary_memory_mb=128",
    );
    for name in ["regions.csv", "probability.npy", "probability.png"] {
        assert!(!project.path("run/results").join(name).exists(), "{name}");
    }
    assert!(project.snapshot("run/chains") == chains && page(&project) == plain);
}

#[test]
fn bad_questions_are_refused_and_change_nothing() {
    let project = Project::small();
    project.save("small.npy", &ArrayD::ones(vec![4, 4]));
    project.save("ramp.npy", &scene(&[15, 18]));
    project.ok("run model.toml --out run --set run.steps=20");
    let before = project.snapshot("run");
    for (setting, phrase) in [
        ("report.regions={a='0:16,0:3'}", "outside 0:15"),
        ("report.regions={a='3:3,0:3'}", "empty"),
        ("report.regions={a='0:3'}", "needs 2 ranges"),
        ("report.regions={a='-1:3,0:3'}", "not a range"),
        ("report.regions={a=[0,3]}", "named boxes"),
        ("report.regions={''='0:3,0:3'}", "name is empty"),
        ("report.labels=small.npy", "differ in shape"),
        ("report.labels=ramp.npy", "no label"),
        ("report.label_names={one='a'}", "names for labels"),
        ("report.contrasts=[['a','b']]", "no region"),
        ("report.threshold=nan", "a number"),
    ] {
        report_with(&project, setting).expect(2, &[phrase, setting.split_once('=').unwrap().0, "help:"]);
    }
    assert!(project.snapshot("run") == before);
}

#[test]
fn names_stay_text_in_the_page_and_in_a_spreadsheet() {
    let project = Project::small();
    project.ok("run model.toml --out run --set run.steps=20");
    let names = ["1-2", "</script><b>", "=1+1", "a;=2", "naïve, \"quoted\""];
    let boxes = names.map(|name| format!("'{name}'='0:2,0:2'")).join(",");
    report_with(&project, &format!("report.regions={{{boxes}}}")).expect(0, &[]);
    let written: Vec<String> = rows(&project)[..5].iter().map(|row| row["region"].clone()).collect();
    assert_eq!(written, ["'1-2", "'</script><b>", "'=1+1", "a;'=2", "naïve, \"quoted\""]);
    assert_eq!(page_data(&project)["regionNames"], serde_json::json!(names));
    assert!(page(&project).contains("<h2>Not converged") && rows(&project)[0]["run_converged"] == "false");
}

#[test]
fn exported_draws_give_the_reports_figures_under_any_memory_budget() {
    let project = Project::small();
    project.save("truth.npy", &scene(&[15, 18]));
    project.ok("run model.toml --out run --set run.steps=150 --set run.thin=1 --set data.truth=truth.npy");
    project.ok("export run draws.npy");
    let draws: ArrayD<f64> = ndarray_npy::read_npy(project.path("draws.npy")).unwrap();
    assert_eq!(draws.shape(), [4, 150, 15, 18]);
    let mean = draws.mean_axis(Axis(0)).unwrap().mean_axis(Axis(0)).unwrap();
    assert!((mean - project.map("run", "mean")).iter().all(|error| error.abs() < 1e-6));

    // The curve counts ranks and the summary interpolates, so they may differ on a truth between two draws.
    let curve = &page_data(&project)["coverage"][18];
    let (level, covered) = (curve[0].as_f64().unwrap(), curve[1].as_f64().unwrap());
    assert!(
        level == 0.95
            && (covered - project.summary("run")["coverage"].as_f64().unwrap()).abs() <= 3.0 / 270.0
    );

    project.ok("report run --set run.summary_memory_mb=0.001");
    project.ok("export run pieces.npy");
    assert!(fs::read(project.path("pieces.npy")).unwrap() == fs::read(project.path("draws.npy")).unwrap());
    project.ipula("export run draws.npy").expect(2, &["in use"]);
    project.ipula("export run draws.nc").expect(2, &[".zarr"]);
    project.ipula("export run nowhere/draws.zarr").expect(2, &["does not exist"]);
}

#[test]
fn the_example_needs_no_files_and_is_continued() {
    let project = Project::empty();
    project.ok("init --example brain");
    project.ok("run --example brain --set run.steps=2");
    assert!(project.summary("checkpoints/brain")["psnr"].is_f64());
    assert!(project.ok("completions bash").stdout.contains("--example"));
}
