//! Two files are paired by what their axes mean, and a doubt about that is said.

use std::fs;

use ipula::formats::{Choice, Origin, decode, encode_like};
use ndarray::{ArrayD, ArrayViewD, Axis, Slice, s};
use serde_json::{Value, json};

use crate::support::{Project, scene};

const QUICK: &str =
    "--set run.steps=8 --set run.warmup=0 --set run.chains=1 --set prior.tv=1 --set sampler.gamma=1e-3";

/// A file in the format of this geometry, with space axes alone.
fn save(project: &Project, name: &str, geometry: &Value, values: ArrayViewD<'_, f64>) {
    let axes = vec!["space"; values.ndim()];
    let origin =
        json!({"format": geometry["kind"], "shape": values.shape(), "axes": axes, "geometry": geometry});
    let origin: Origin = serde_json::from_value(origin).unwrap();
    project.write(name, encode_like(&origin, values).unwrap().unwrap().1);
}

fn nifti(srow: [[i32; 4]; 3]) -> Value {
    json!({"kind": "nifti", "version": 1, "pixdim": vec![1; 8], "xyzt_units": 2, "toffset": 0, "qform_code": 0,
           "quatern": [0, 0, 0], "qoffset": [0, 0, 0], "sform_code": 1, "srow": srow})
}

fn tiff(pixels_per_micron: u32) -> Value {
    let ratio = [pixels_per_micron, 1];
    json!({"kind": "tiff", "resolution": {"x": ratio, "y": ratio, "unit": 1}, "unit": "um"})
}

const UPRIGHT: [[i32; 4]; 3] = [[1, 0, 0, 5], [0, 1, 0, 6], [0, 0, 1, 7]];

/// Whole numbers with no symmetry, which single precision keeps exactly.
fn lopsided(shape: &[usize]) -> ArrayD<f64> {
    ArrayD::from_shape_vec(
        shape,
        (0..shape.iter().product()).map(|at: usize| (1 + at * at % 7) as f64).collect(),
    )
    .unwrap()
}

fn run(project: &Project, out: &str, arguments: &str) -> String {
    let sigma = if arguments.contains("noise.") { "" } else { "--set noise.sigma=1" };
    project.ok(&format!("run --out {out} {QUICK} {sigma} {arguments}")).stderr
}

#[track_caller]
fn assert_same(project: &Project, run: &str, other: &str) {
    let difference = project.map(run, "mean") - project.map(other, "mean");
    assert!(difference.iter().all(|difference| difference.abs() < 1e-4), "{other}");
}

#[test]
fn a_psf_is_laid_along_the_measurements_axes() {
    let (project, psf) = (Project::empty(), lopsided(&[4, 3, 5]));
    save(&project, "scan.nii", &nifti(UPRIGHT), scene(&[8, 9, 10]).view());
    save(&project, "psf.nii", &nifti(UPRIGHT), psf.view());
    save(&project, "psf.tif", &json!({"kind": "tiff"}), psf.t());
    project.save("zyx.npy", &psf.t().to_owned());
    // This one has its axes in the order (y, x, z), and z runs the other way.
    let turned = psf.slice(s![.., .., ..;-1]).permuted_axes([1, 0, 2]).into_dyn();
    save(&project, "turned.nii", &nifti([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0]]), turned);
    run(&project, "plain", "--observed scan.nii --psf psf.nii");
    for (out, psf) in
        [("tif", "psf.tif"), ("turned", "turned.nii"), ("named", "zyx.npy --set operator.psf_axes=zyx")]
    {
        let log = run(&project, out, &format!("--observed scan.nii --psf {psf}"));
        assert!(log.contains("data.observed: NIfTI, 8×9×10, axes xyz (declared by the file)"), "{log}");
        assert_same(&project, "plain", out);
        assert_eq!(project.warning(out, "psf_axes"), None);
    }
    run(&project, "bare", "--observed scan.nii --psf zyx.npy");
    assert!(project.warning("bare", "psf_axes").unwrap().contains("operator.psf_axes"));
}

#[test]
fn a_noise_map_and_labels_are_paired_by_affine_or_by_meaning() {
    let (project, sigma) = (Project::empty(), lopsided(&[6, 7, 8]));
    save(&project, "scan.nii", &nifti(UPRIGHT), scene(&[6, 7, 8]).view());
    project.save("sigma.npy", &sigma);
    save(&project, "sigma.tif", &json!({"kind": "tiff"}), sigma.t());
    save(
        &project,
        "mirrored.nii",
        &nifti([[-1, 0, 0, 10], UPRIGHT[1], UPRIGHT[2]]),
        sigma.slice_axis(Axis(0), Slice::new(0, None, -1)),
    );
    save(&project, "elsewhere.nii", &nifti([[1, 0, 0, 50], UPRIGHT[1], UPRIGHT[2]]), sigma.view());
    let with = |out: &str, file: &str, labels: &str| {
        let keys = format!("--set noise.sigma={file} --set report.labels={labels} --set data.crop=1:5,:,2:");
        run(&project, out, &format!("--observed scan.nii {keys}"));
        fs::read_to_string(project.path(&format!("{out}/results/regions.csv"))).unwrap()
    };
    project.save("labels.npy", &sigma.slice(s![1..5, .., 2..]).to_owned().into_dyn());
    let regions = with("plain", "sigma.npy", "labels.npy");
    assert_eq!(with("mirrored", "mirrored.nii", "mirrored.nii"), regions);
    assert_eq!(with("tif", "sigma.tif", "labels.npy"), regions);
    assert_eq!(project.warning("mirrored", "geometry_differs"), None);
    with("elsewhere", "elsewhere.nii", "labels.npy");
    assert!(project.warning("elsewhere", "geometry_differs").unwrap().contains("noise.sigma"));
}

#[test]
fn pixel_sizes_that_disagree_are_warned_of() {
    let project = Project::empty();
    save(&project, "y.tif", &tiff(10), scene(&[12, 12]).view());
    save(&project, "same.tif", &tiff(10), lopsided(&[3, 3]).view());
    save(&project, "fine.tif", &tiff(20), lopsided(&[3, 3]).view());
    save(
        &project,
        "model.fits",
        &json!({"kind": "fits", "cards": ["OVERSAMP= 4"]}),
        lopsided(&[3, 3]).view(),
    );
    for (psf, words) in
        [("same.tif", None), ("fine.tif", Some("0.05×0.05 um")), ("model.fits", Some("oversampled 4"))]
    {
        run(&project, &format!("run-{psf}"), &format!("--observed y.tif --psf {psf}"));
        let warning = project.warning(&format!("run-{psf}"), "pixel_size_differs");
        assert_eq!(warning.map(|warning| warning.contains(words.unwrap())), words.map(|_| true), "{psf}");
    }
}

#[test]
fn a_psf_may_be_longer_than_the_stack_under_an_open_boundary() {
    let project = Project::empty();
    project.save("y.npy", &ArrayD::from_elem(vec![3, 10, 10], 50.0));
    project.save("psf.npy", &lopsided(&[11, 3, 3]));
    // Any blur leaves a constant as it is.
    project.ok("run --observed y.npy --psf psf.npy --out run --set noise.sigma=0.1 --set prior.tv=5 --set run.steps=100");
    assert!(project.map("run", "mean").iter().all(|mean| (mean - 50.0).abs() < 0.5));
    project
        .ipula("run --observed y.npy --psf psf.npy --set operator.boundary=periodic")
        .expect(2, &["larger than the image", "\"open\""]);
    project.save("small.npy", &lopsided(&[2, 3, 3]));
    project.ipula("run --observed small.npy --psf y.npy").expect(2, &["swapped"]);
}

#[test]
fn axes_that_were_guessed_or_mislabelled_can_be_named() {
    let project = Project::empty();
    let colours = scene(&[12, 13, 3]);
    project.save("rgb.npy", &colours);
    project.save("plane.npy", &colours.index_axis(Axis(2), 1).to_owned());
    run(&project, "guessed", "--observed rgb.npy");
    assert!(project.warning("guessed", "axes_guessed").unwrap().contains("yxc"));
    run(&project, "green", "--observed rgb.npy --psf box:3 --set data.axes=yxc --set data.channel=1");
    run(&project, "plane", "--observed plane.npy --psf box:3");
    assert_eq!(project.map("green", "mean").index_axis(Axis(2), 0), project.map("plane", "mean"));

    project.save("psf.npy", &lopsided(&[3, 3, 3]));
    project
        .ipula("run --observed rgb.npy --psf psf.npy --set data.axes=yxc")
        .expect(2, &["space, space, channel", "data.axes"]);
    project
        .ipula("run --observed rgb.npy --psf psf.npy --set operator.psf_axes=cyx")
        .expect(2, &["channels that differ", "psf_axes"]);
}

#[test]
fn a_noise_map_is_not_the_measurement_and_r_hat_has_no_unit() {
    let project = Project::empty();
    let cards =
        |name: &str| json!({"kind": "fits", "cards": [format!("EXTNAME = '{name}'"), "BUNIT   = 'Jy'"]});
    save(&project, "sci", &cards("SCI"), (scene(&[8, 9]) + 5.0).view());
    save(&project, "err", &cards("ERR"), lopsided(&[8, 9]).view());
    let mut extension = fs::read(project.path("err")).unwrap();
    extension[..30].copy_from_slice(format!("{:30}", "XTENSION= 'IMAGE'").as_bytes());
    project.write("cal.fits", [fs::read(project.path("sci")).unwrap(), extension].concat());
    for key in ["noise.sigma", "noise.variance"] {
        project
            .ipula(&format!("run --observed cal.fits --set {key}=cal.fits"))
            .expect(2, &["itself", "noise.hdu", "ERR (8×9)"]);
    }
    run(&project, "run", "--observed cal.fits --set noise.sigma=cal.fits::ERR");
    let has_unit = |name: &str| {
        let map =
            decode(&fs::read(project.path(&format!("run/results/{name}.fits"))).unwrap(), &Choice::default());
        json!(map.unwrap().origin).to_string().contains("Jy")
    };
    assert_eq!(["mean", "sd", "mcse", "rhat", "ess_bulk"].map(has_unit), [true, true, true, false, false]);
}

#[test]
fn a_run_is_named_after_the_container_and_its_array() {
    let project = Project::empty();
    project.write("scan.h5", include_bytes!("../formats/fixtures/arrays.h5"));
    project.ok(&format!("run --observed scan.h5::group/gzip --set noise.sigma=1 {QUICK}"));
    assert_eq!(project.map("checkpoints/scan-group-gzip", "mean").shape(), [3, 4, 5]);
}
