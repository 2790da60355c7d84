//! Streamed summaries, against the stored draws of the same chains.

use std::fs;

use ndarray::{ArrayD, Axis, Slice};
use serde_json::{Value, json};

use crate::clusters::status;
use crate::support::exact::rms;
use crate::support::{Outcome, Project, normal, random, scene};

const STREAMED: &str = "--set run.summary=streamed";
const REGIONS: &str = "--set report.regions={disc='4:8,5:9',ground='0:3,10:18'} --set report.threshold=0.3";

fn region<'a>(summary: &'a Value, name: &str, minus: Option<&str>) -> &'a Value {
    let rows = summary["regions"].as_array().unwrap();
    rows.iter().find(|row| row["region"] == name && row["minus"].as_str() == minus).unwrap()
}

fn bytes(project: &Project, folder: &str) -> usize {
    project.snapshot(folder).values().map(Vec::len).sum()
}

#[test]
fn streamed_results_match_those_of_the_stored_draws_of_the_same_chains() {
    let project = Project::small();
    project.save("truth.npy", &scene(&[15, 18]));
    let run =
        format!("run model.toml --set run.steps=9000 --set run.thin=3 --set data.truth=truth.npy {REGIONS}");
    project.ok(&format!("{run} --out stored"));
    assert!(project.ok(&format!("{run} --out streamed {STREAMED}")).stdout.contains("streamed  from"));
    let both = |name: &str| [project.map("stored", name), project.map("streamed", name)];
    for name in ["mean", "sd", "trace", "block_sd_2", "block_sd_8"] {
        let [stored, streamed] = both(name);
        assert!((stored - streamed).iter().all(|error| error.abs() < 1e-12), "{name}");
    }
    for (name, unit, limit) in
        [("lower", "sd", 0.05), ("upper", "sd", 0.05), ("mcse", "mcse", 0.25), ("rhat", "rhat", 0.002)]
    {
        let [stored, streamed] = both(name);
        let error = rms((streamed - stored) / project.map("stored", unit));
        assert!(error < limit, "{name}: {error}");
    }
    let [stored, streamed] = both("probability");
    assert!(rms(stored - streamed) < 0.005);

    let [stored, streamed] = ["stored", "streamed"].map(|run| project.summary(run));
    assert!(stored["converged"] == true && streamed["converged"] == true && stored.get("streamed").is_none());
    assert_eq!(streamed["config"]["run"]["summary"], "streamed");
    for (name, minus) in [("disc", None), ("ground", Some("disc"))] {
        let [stored, streamed] = [&stored, &streamed].map(|summary| region(summary, name, minus));
        let error = |end: &str| (stored[end].as_f64().unwrap() - streamed[end].as_f64().unwrap()).abs();
        assert!(stored["draws"] == streamed["draws"] && error("lower").max(error("upper")) < 1e-6);
    }
    assert!(project.warning("streamed", "few_draws").is_none());

    project.ok("report streamed --set report.regions={renamed='4:8,5:9',late='1:5,1:5'}");
    let later = project.summary("streamed");
    assert_eq!(later["streamed"]["regions_from_whole_draws"], json!(["late"]));
    assert_eq!(region(&later, "renamed", None)["lower"], region(&streamed, "disc", None)["lower"]);
    assert_eq!(region(&later, "late", None)["draws"], later["streamed"]["whole_draws"]);
    assert!(project.warning("streamed", "few_draws").unwrap().contains("late"));
}

#[test]
fn too_little_storage_for_a_verdict_streams_converges_and_does_not_grow() {
    let project = Project::small();
    project.save("observed.npy", &scene(&[40, 40]));
    project.ok("run model.toml --out run --set run.storage_mb=8 --strict");
    let summary = project.summary("run");
    assert!(
        summary["streamed"]["traced_pixels"].as_u64().unwrap() < 400
            && summary["streamed"]["coarse_pixels"] == 0
    );
    let steps = summary["steps"].as_u64().unwrap();
    for times in [2, 3] {
        project.ok(&format!("resume run --set run.steps={}", times * steps));
        // Each step's record takes 24 bytes.
        assert!(bytes(&project, "run/chains") < 8_000_000 + 1300 * 1600 + 4 * 24 * (times * steps) as usize);
    }
}

#[test]
fn however_a_streamed_run_is_cut_up_it_ends_in_the_same_bits() {
    let project = Project::small();
    let run = format!("run model.toml {STREAMED} --set run.thin=1 --set run.storage_mb=1 {REGIONS}");
    project.ok(&format!("{run} --out long --set run.steps=1900 --threads 1"));
    project.ok(&format!("{run} --out grown --set run.steps=3 --set run.summary_memory_mb=0.05 --threads 3"));
    for steps in [37, 768, 1900] {
        project.ok(&format!("resume grown --set run.steps={steps}"));
    }
    project.assert_same_bits("long", "grown");
    assert_eq!(project.map("long", "block_sd_4"), project.map("grown", "block_sd_4"));

    project.ok(&format!("{run} --out other --set run.steps=1000 --set run.seed=2"));
    project.ok("merge long other --out both");
    project.ok("resume other --set run.steps=1900");
    project.ok("merge long other --out even");
    project.ok("resume both");
    project.assert_same_bits("even", "both");
    assert_eq!(project.summary("both")["streamed"]["draws"], 8 * 1900);

    project.ok("run model.toml --out stored --set run.thin=1 --set run.steps=5 --set run.seed=3");
    project.ipula("merge long stored --out no").expect(2, &["run.summary is \"streamed\""]);
}

/// The last chain samples a measurement that differs in one patch, under the first's name and centre.
#[test]
fn a_patch_that_is_shifted_in_one_chain_fails_the_verdict_though_it_is_hardly_traced() {
    let project = Project::empty();
    project.save("observed.npy", &ArrayD::zeros(vec![128, 128]));
    project.write("model.toml", "data.observed = 'observed.npy'\nnoise.sigma = 1\nprior.tv = 0\n");
    let run = "model.toml --set run.steps=600 --set run.storage_mb=6";
    project.ok(&format!("run {run} --out sound --strict"));
    project.ok(&format!("init {run} --out run"));
    (0..3).for_each(|chain| drop(project.ok(&format!("sample run --chain {chain}"))));

    let in_patch = |at: ndarray::IxDyn| f64::from((50..58).contains(&at[0]) && (70..78).contains(&at[1]));
    let shifted = ArrayD::from_shape_fn(vec![128, 128], in_patch);
    project.save("run/inputs/observed.npy", &shifted);
    let mut manifest: Value =
        serde_json::from_slice(&fs::read(project.path("run/run.json")).unwrap()).unwrap();
    let words = [128_u64, 128].into_iter().chain(shifted.iter().map(|value| value.to_bits()));
    manifest["run"]["arrays"]["observed"] =
        crc32fast::hash(&words.flat_map(u64::to_le_bytes).collect::<Vec<_>>()).into();
    manifest["checksum"] = crc32fast::hash(manifest["run"].to_string().as_bytes()).into();
    project.write("run/run.json", manifest.to_string());

    project.ipula("resume run --strict").expect(3, &[]);
    assert!(project.warning("run", "not_converged").unwrap().contains("64 pixels have R-hat > 1.05"));
    assert_eq!(project.map("run", "rhat").mapv(|rhat| f64::from(rhat > 1.05)), shifted);
}

#[test]
fn the_audit_of_a_streamed_run_clears_an_exact_sampler_and_measures_a_known_bias() {
    let project = Project::empty();
    project.save("observed.npy", &scene(&[12, 12]));
    project.write("model.toml", "data.observed = 'observed.npy'\nnoise.sigma = 0.1\nprior.tv = 0\n");
    let audit = |out: &str, settings: &str| {
        project.ok(&format!("run model.toml --out {out} {STREAMED} --set run.steps=4000 {settings}"));
        project.ok(&format!("audit {out}"));
        project.summary(out)["audit"].take()
    };
    let exact = audit("exact", "");
    assert!(exact["biased"] == false && exact["conclusive"] == true, "{exact}");
    let found = audit("state", "--set sampler.record=state --set sampler.gamma=0.002");
    // var(x) = 1/(b(1 − ηb/2)), with b = a/(1 + γa).
    let b: f64 = 100.0 / 1.2;
    let error = found["sd_bias"].as_f64().unwrap() - ((100.0 / (b * (1.0 - 0.0004 * b))).sqrt() - 1.0);
    assert!(
        found["biased"] == true && error.abs() < 4.0 * found["sd_bias_error"].as_f64().unwrap(),
        "{found}"
    );
}

/// Each pixel's posterior is Gaussian about its measurement, with an sd of 1.
#[test]
fn a_stack_is_sampled_in_parts_which_are_put_back_in_their_places() {
    let (project, mut random) = (Project::empty(), random(3));
    let observed = ArrayD::from_shape_simple_fn(vec![19, 128, 128], || 20.0 * normal(&mut random));
    project.save("observed.npy", &observed);
    project.write(
        "model.toml",
        "data = { observed = 'observed.npy', stack = 'planes' }\nnoise.sigma = 1\nprior.tv = 0\n\
         run = { chains = 2, steps = 40, thin = 1, warmup = 4, summary = 'streamed', storage_mb = 200 }\n\
         report.regions.across = '6:18,0:3,5:7'\n",
    );
    project.ok("init model.toml --out run").expect(0, &["in 3 parts"]);
    assert!(project.ok("submit run --dry-run").stdout.contains("--array=0-5"));
    project.ok("sample run --task 4");
    let tasks = status(&project, "run");
    assert!(
        tasks[4]["chain"] == 1 && tasks[4]["part"] == 1 && tasks[4]["steps"] == 44 && tasks[3]["steps"] == 0
    );
    project.spawn_ranks("run").into_iter().for_each(|rank| drop(Outcome::of(rank).expect(0, &[])));
    project.ok("merge run --out copy");
    project.ok("export copy draws.npy");

    let draws: ArrayD<f64> = ndarray_npy::read_npy(project.path("draws.npy")).unwrap();
    let draws = draws.into_shape_with_order(vec![80, 19, 128, 128]).unwrap();
    let near = |a: ArrayD<f64>, b: &ArrayD<f64>, limit: f64| {
        assert!((a - b).iter().all(|error| error.abs() < limit))
    };
    near(project.map("copy", "mean"), &draws.mean_axis(Axis(0)).unwrap(), 1e-5);
    near(project.map("copy", "mean"), &observed, 1.2);
    near((project.map("copy", "lower") + project.map("copy", "upper")) / 2.0, &observed, 2.0);
    // Parts that shared their random numbers would have the same errors.
    let errors = project.map("copy", "mean") - &observed;
    assert!(rms(&errors.index_axis(Axis(0), 0) - &errors.index_axis(Axis(0), 8)) > rms(errors.clone()));

    let sd_of_mean = |ranges: [std::ops::Range<usize>; 3]| {
        let own = draws.slice_each_axis(|axis| {
            axis.axis.index().checked_sub(1).map_or((..).into(), |at| Slice::from(ranges[at].clone()))
        });
        own.outer_iter().map(|draw| draw.mean().unwrap()).collect::<ndarray::Array1<f64>>().std(1.0)
    };
    let across = region(&project.summary("copy"), "across", None)["sd"].as_f64().unwrap();
    assert!((across - sd_of_mean([6..18, 0..3, 5..7])).abs() < 1e-5);
    assert!((project.map("copy", "block_sd_2")[[8, 3, 5]] - sd_of_mean([16..18, 6..8, 10..12])).abs() < 1e-5);
    assert!((project.map("copy", "block_sd_8")[[1, 2, 0]] - sd_of_mean([8..16, 16..24, 0..8])).abs() < 1e-5);
}
