//! When convergence is checked, and what is said of the wait.

use serde_json::Value;

use crate::support::{Project, scene};

/// Its draws are so close together that the first check comes far too early.
const RUN: &str = "model.toml --set run.thin=1 --set sampler.momentum=0";

fn verdict(project: &Project, run: &str) -> Value {
    serde_json::from_str::<Value>(&project.ok(&format!("status {run} --json")).stdout).unwrap()["verdict"]
        .take()
}

#[test]
fn a_check_that_fails_foretells_the_verdict_and_few_more_follow() {
    let project = Project::small();
    let log = project.ok(&format!("run {RUN} --out whole")).stderr;
    let steps = project.summary("whole")["steps"].as_f64().unwrap();
    // Rounds that grew by a quarter would take more than eight.
    assert!(steps > 2400.0 && (1..=5).contains(&log.matches("expect the verdict at about").count()), "{log}");
    assert!(!project.ok(&format!("run {RUN} --out whole")).stderr.contains("sampling"));

    project.ok(&format!("init {RUN} --out apart")).expect(0, &["a step takes about", "to the next check"]);
    assert!(verdict(&project, "apart").is_null());
    // The report is each round's check, as it is under a scheduler other than Slurm.
    loop {
        (0..4).for_each(|chain| drop(project.ok(&format!("sample apart --chain {chain}"))));
        if project.ipula("report apart --strict").status == Some(0) {
            break;
        }
        let outlook = verdict(&project, "apart");
        assert!(
            (0.4..2.0).contains(&(outlook["expected_steps"].as_f64().unwrap() / steps)),
            "{steps}: {outlook}"
        );
        assert!(outlook["seconds_left"].as_f64().unwrap() > 0.0);
        assert!(project.ok("status apart").stdout.contains("expect the verdict"));
    }
    project.assert_same_bits("whole", "apart");
    assert_eq!(verdict(&project, "apart")["converged"], true);
}

#[test]
fn a_cap_that_is_raised_or_a_merge_does_not_move_the_checks() {
    let project = Project::small();
    project.ok(&format!("run {RUN} --out whole"));
    project.ok(&format!("run {RUN} --out capped --set run.max_steps=777"));
    project.ok("resume capped --set run.max_steps=500000");
    project.assert_same_bits("whole", "capped");
    project.ok("merge whole --out copy");
    assert!(project.warning("copy", "unfinished_chains").is_none());
    project.ok("resume copy");
    project.assert_same_bits("whole", "copy");
}

#[test]
fn a_report_takes_the_figures_that_the_last_check_left_only_if_they_are_its_own() {
    let project = Project::small();
    for (summary, level, is_torn) in
        [("draws", 0.95, false), ("streamed", 0.95, false), ("draws", 0.5, false), ("draws", 0.95, true)]
    {
        let (run, whole) = (format!("{summary}-{level}-{is_torn}"), format!("whole-{summary}-{level}"));
        project
            .ok(&format!("run model.toml --out {whole} --set run.summary={summary} --set run.level={level}"));
        project.ok(&format!("init model.toml --out {run} --set run.summary={summary}"));
        project.ok(&format!("sample {run}"));
        let left = project.path(&format!("{run}/figures.bin"));
        let mut bytes = std::fs::read(&left).unwrap();
        bytes[27] ^= u8::from(is_torn);
        std::fs::write(&left, bytes).unwrap();
        project.ok(&format!("report {run} --set run.level={level}"));
        project.assert_same_bits(&whole, &run);
        assert!(!left.exists());
    }
}

#[test]
fn the_shortest_interval_of_a_dark_pixel_reaches_its_bound() {
    let project = Project::empty();
    // The pixels are independent: half-normal where the measurement is 0, and normal where it is far above.
    let bright = scene(&[8, 8]).mapv(|value| if value == 1.0 { 10.0 } else { 0.0 });
    project.save("observed.npy", &bright);
    project.write(
        "model.toml",
        "data.observed = 'observed.npy'\nnoise.sigma = 1\nprior = { tv = 0, lower = 0 }\n",
    );
    for summary in ["draws", "streamed"] {
        project.ok(&format!("run model.toml --out {summary} --set run.summary={summary}"));
        let widths = |run| (project.map(run, "upper") - project.map(run, "lower")).sum();
        let equal_tailed = widths(summary);
        project.ok(&format!("report {summary} --set run.interval=shortest"));
        assert!(widths(summary) < 0.97 * equal_tailed);
        let ends = ndarray::Zip::from(&bright)
            .and(&project.map(summary, "lower"))
            .and(&project.map(summary, "upper"))
            .map_collect(|&centre, &lower, &upper| {
                assert!(centre > 0.0 || lower == 0.0, "{summary}: {lower}");
                upper - centre
            });
        // Both kinds of pixel end 1.96 above the measurement. The step's bias is allowed for.
        assert!((ends.mean().unwrap() - 1.96).abs() < 0.06 + 4.0 * ends.std(1.0) / 8.0, "{summary}: {ends}");
    }
}
