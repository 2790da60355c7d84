//! Bad input exits 2 with its cause, its place and a remedy, and changes nothing.

use std::fs;

use ndarray::{ArrayD, arr2};

use crate::support::{Project, flip_a_bit, scene};

#[test]
fn bad_input_is_refused_before_any_work() {
    let project = Project::small();
    project.write("cut.npy", &fs::read(project.path("observed.npy")).unwrap()[..500]);
    project.save("edge.npy", &arr2(&[[1.0, -1.0]]).into_dyn());
    project.save("wide.npy", &ArrayD::ones(vec![3, 41]));
    project.save("huge.npy", &(scene(&[15, 18]) * 1e300));
    project.save("empty.npy", &ArrayD::ones(vec![0, 4]));
    project.write("typo.toml", "[data]\nobserved = 'observed.npy'\n\n[noise]\nsigam = 0.1\n");
    project.write("broken.toml", "[data]\nobserved = observed.npy\n");
    project.write("negative.toml", "[data]\nobserved = 'observed.npy'\n[noise]\nsigma = -1\n");
    let before = project.snapshot("");
    for (arguments, phrases) in [
        ("", &["no measurement", "--observed"][..]),
        ("absent.toml", &["cannot read", "absent.toml"]),
        ("observed.npy", &["not UTF-8", "--observed"]),
        ("broken.toml", &["not valid TOML", "broken.toml:2"]),
        ("typo.toml", &["unknown key `noise.sigam`", "typo.toml:5", "`noise.sigma`"]),
        ("negative.toml", &["noise.sigma cannot be -1", "negative.toml:4", "positive"]),
        ("model.toml --observed absent.npy", &["absent.npy", "data.observed"]),
        ("model.toml --observed cut.npy", &["cut.npy", "data.observed"]),
        ("model.toml --observed empty.npy", &["empty.npy"]),
        ("model.toml --observed huge.npy", &["overflows"]),
        ("model.toml --psf edge.npy", &["sums to zero", "operator.psf"]),
        ("model.toml --psf wide.npy", &["PSF (3×41) is larger than the image (15×18)"]),
        ("model.toml --psf box:99999999999", &["larger than the image"]),
        ("model.toml --psf gaussian:0", &["no usable size"]),
        ("model.toml --set data.truth=wide.npy", &["differ in shape"]),
        ("model.toml --set sampler.gamma=1e-4 --set sampler.step=3e-4", &["above 2γ", "sampler.step"]),
        ("model.toml --set prior.tv=0", &["improper", "prior.l2"]),
        ("model.toml --set prior.tv=nan", &["prior.tv cannot be nan"]),
        ("model.toml --set operator.kind=identity", &["takes no PSF"]),
        ("model.toml --set run.chains=0", &["run.chains cannot be 0"]),
        ("model.toml --set run.steps=2.5", &["whole number"]),
        ("model.toml --set run.level=95", &["between 0 and 1"]),
        ("model.toml --set run.storage_mb=0.001", &["cannot hold"]),
        ("model.toml --set sampler.tolerance=0.1", &["is a table"]),
        ("model.toml --set run.steps", &["KEY=VALUE"]),
    ] {
        project
            .ipula(&format!("run {arguments}"))
            .expect(2, phrases)
            .expect(2, &["error: ", "--> ", "help: "]);
        assert!(project.snapshot("") == before && !project.path("checkpoints").exists(), "{arguments}");
    }
}

#[test]
fn a_changed_model_is_refused_with_both_values_and_no_byte_changes() {
    let project = Project::small();
    project.save("other.npy", &scene(&[15, 18]));
    project.ok("run model.toml --out run --set run.steps=20 --set prior.l2=0.5");
    let before = project.snapshot("run");
    let again = "run model.toml --out run --set run.steps=40";
    for (arguments, phrase) in [
        (
            format!("{again} --set prior.l2=0.5 --set prior.tv=7"),
            "prior.tv is 7.0, but the run in this folder has 6.0",
        ),
        (
            format!("{again} --set prior.l2=0.5 --observed other.npy"),
            "data.observed is \"other.npy\" (SHA-256",
        ),
        (again.to_owned(), "prior.l2 is 0.0, but the run in this folder has 0.5"),
        ("resume run --set run.seed=2".to_owned(), "run.seed is 2, but the run in this folder has 1"),
        ("resume run --set run.chains=3".to_owned(), "not removed"),
        ("sample run --chain 4".to_owned(), "from 0 to 3"),
    ] {
        project.ipula(&arguments).expect(2, &[phrase]);
        assert!(project.snapshot("run") == before, "{arguments}");
    }
}

#[test]
fn a_folder_with_other_files_is_left_alone() {
    let project = Project::small();
    let before = project.snapshot("");
    project.ipula("run model.toml --out .").expect(2, &["holds other files"]);
    project.ipula("run model.toml --out observed.npy").expect(2, &["is a file"]);
    project.ipula("simulate observed.npy --out .").expect(2, &["in use"]);
    project.ipula("resume .").expect(2, &["not a run folder"]);
    assert!(project.snapshot("") == before);
}

#[test]
fn an_edited_manifest_a_damaged_input_and_a_newer_format_are_each_named() {
    let project = Project::small();
    project.ok("init model.toml --out run");
    let manifest = fs::read_to_string(project.path("run/run.json")).unwrap();
    project.write("run/run.json", manifest.replace("0.05", "0.06"));
    project.ipula("sample run").expect(1, &["run.json", "edited"]);
    project.write("run/run.json", manifest.replace("\"format_version\": ", "\"format_version\": 99"));
    project.ipula("sample run").expect(2, &["format version 99"]);
    project.write("run/run.json", manifest);
    flip_a_bit(&project.path("run/inputs/observed.npy"));
    project.ipula("sample run").expect(1, &["observed.npy", "damaged"]);
}

#[test]
fn a_diverging_chain_exits_4_naming_chain_and_step() {
    let project = Project::small();
    project.save("far.npy", &(scene(&[15, 18]) * 1e200));
    project
        .ipula("run model.toml --out run --set sampler.init=far.npy --threads 1")
        .expect(4, &["chain 0 diverged at step 1"]);
    assert!(!project.path("run/results").exists());
}
