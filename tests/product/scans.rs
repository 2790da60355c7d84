//! Scans as beamlines give them: with flaws, odd flats, a tilted axis, and files that declare their meaning.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use ipula::formats::{Choice, read};
use ndarray::{Array1, Array2, Array3, ArrayD, Axis, s, stack};
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::Value;

use crate::support::{Project, normal, random, shared};

/// Parabolic blobs, each with its place, radius and height. Their projections have a closed form.
const BLOBS: [[f64; 4]; 4] =
    [[0.6, 0.0, 12.0, 0.045], [4.8, 3.2, 4.5, 0.036], [-4.0, -2.4, 3.5, -0.021], [0.8, -7.2, 3.2, 0.045]];
const LINES: &str = "data.observed=lines.npy operator.angles=0:180:45";
const RAW: &str =
    "data.observed=views.npy data.flats=flats.npy data.darks=darks.npy operator.angles=0:180:45";

pub fn poisson(random: &mut Xoshiro256PlusPlus, mean: f64) -> f64 {
    if mean > 100.0 {
        return (mean + mean.sqrt() * normal(random)).round();
    }
    let products = std::iter::successors(Some(1.0), |product| Some(product * random.random::<f64>()));
    products.skip(1).take_while(|&product| product > (-mean).exp()).count() as f64
}

fn project_blobs(blobs: &[[f64; 4]], degrees: &[f64], centre: f64) -> Array2<f64> {
    Array2::from_shape_fn((degrees.len(), 32), |(view, detector)| {
        let (sin, cos) = degrees[view].to_radians().sin_cos();
        let of_blob = |&[x, y, radius, height]: &[f64; 4]| {
            let half_chord =
                (radius * radius - (detector as f64 - centre - x * cos - y * sin).powi(2)).max(0.0).sqrt();
            4.0 / 3.0 * height * half_chord.powi(3) / (radius * radius)
        };
        blobs.iter().map(of_blob).sum()
    })
}

fn degrees() -> Vec<f64> {
    (0..45).map(|view| 4.0 * f64::from(view)).collect()
}

fn sinogram(centre: f64) -> Array2<f64> {
    project_blobs(&BLOBS, &degrees(), centre)
}

fn truth() -> ArrayD<f64> {
    ArrayD::from_shape_fn(vec![32, 32], |at| {
        let (x, y) = (at[1] as f64 - 15.5, 15.5 - at[0] as f64);
        BLOBS
            .iter()
            .map(|[a, b, radius, height]| height * (1.0 - ((x - a).hypot(y - b) / radius).powi(2)).max(0.0))
            .sum()
    })
}

fn noisy(lines: Array2<f64>, seed: u64) -> Array2<f64> {
    let mut random = random(seed);
    lines.mapv(|line| line + 0.02 * normal(&mut random))
}

/// Views, 20 flats and 20 darks, with the axes (frame, row, detector).
fn frames(rows: &[Array2<f64>], light: f64) -> [Array3<f64>; 3] {
    let (lines, mut random) =
        (stack(Axis(1), &rows.iter().map(|row| row.view()).collect::<Vec<_>>()).unwrap(), random(1));
    let field = Array3::ones((20, rows.len(), 32));
    [(-lines).exp() * light, &field * light, field * 0.0].map(|means| {
        means.mapv(|mean| (100.0 + poisson(&mut random, mean) + 2.0 * normal(&mut random)).round())
    })
}

/// A scratch project with the stored scans.
struct Bench(Project, AtomicUsize);

/// A run that has been set up.
struct SetUp {
    run: Value,
    sinogram: ArrayD<f64>,
    back_projection: ArrayD<f64>,
}

impl SetUp {
    fn notes(&self) -> String {
        self.run["settings"]["operator"]["notes"].to_string()
    }

    fn warnings(&self) -> String {
        self.run["warnings"].to_string()
    }

    /// The mean error of the line integrals in the first row.
    fn bias(&self) -> f64 {
        let errors = (&self.sinogram - sinogram(15.5).into_dyn()).into_iter().filter(|error| !error.is_nan());
        errors.collect::<Array1<f64>>().mean().unwrap()
    }
}

impl Bench {
    fn new() -> Self {
        let project = Project::empty();
        std::os::unix::fs::symlink(
            concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/scans"),
            project.path("scans"),
        )
        .unwrap();
        Self(project, AtomicUsize::new(0))
    }

    fn save_lines(&self, lines: Array2<f64>) {
        self.0.save("lines.npy", &lines.as_standard_layout().into_owned().into_dyn());
    }

    fn save_frames(&self, frames: &[Array3<f64>; 3]) {
        for (name, values) in ["views.npy", "flats.npy", "darks.npy"].into_iter().zip(frames) {
            self.0.save(name, &values.as_standard_layout().into_owned().into_dyn());
        }
    }

    /// The command's arguments, and its new folder.
    fn arguments(&self, settings: &str) -> (String, String) {
        let out = format!("run{}", self.1.fetch_add(1, Ordering::Relaxed));
        let settings: String =
            settings.split_whitespace().map(|setting| format!(" --set {setting}")).collect();
        (format!("--out {out} --threads 1 --set operator.kind=tomography{settings}"), out)
    }

    #[track_caller]
    fn init(&self, settings: &str) -> SetUp {
        let (arguments, out) = self.arguments(settings);
        self.0.ok(&format!("init {arguments}"));
        let mut manifest: Value =
            serde_json::from_slice(&std::fs::read(self.0.path(&format!("{out}/run.json"))).unwrap()).unwrap();
        let input =
            |name: &str| ndarray_npy::read_npy(self.0.path(&format!("{out}/inputs/{name}.npy"))).unwrap();
        SetUp {
            run: manifest["run"].take(),
            sinogram: input("observed"),
            back_projection: input("back_projection"),
        }
    }

    #[track_caller]
    fn refuses(&self, settings: &str, phrases: &[&str]) {
        self.0.ipula(&format!("init {}", self.arguments(settings).0)).expect(2, phrases);
    }

    /// The mean's error in decibels, and inside the object its share of the truth and the intervals' coverage.
    fn score(&self, settings: &str, truth: &ArrayD<f64>) -> [f64; 3] {
        let (arguments, out) =
            self.arguments(&format!("{settings} run.chains=2 run.warmup=1200 run.steps=2500"));
        self.0.ok(&format!("run {arguments}"));
        let [mean, lower, upper] = ["mean", "lower", "upper"].map(|name| self.0.map(&out, name));
        let inside = truth.mapv(|x| f64::from(x > 0.005));
        let covered = (truth - lower) * (upper - truth);
        [
            10.0 * (&mean - truth).pow2().sum().log10(),
            (mean * &inside).sum() / (truth * &inside).sum(),
            (covered.mapv(|both| f64::from(both >= 0.0)) * &inside).sum() / inside.sum(),
        ]
    }
}

#[test]
fn each_flaw_is_named_and_its_repair_brings_the_scan_back() {
    let (bench, truth, clean, mut random) = (Bench::new(), truth(), noisy(sinogram(15.5), 1), random(2));
    let repaired = format!("{LINES} data.repair=auto");
    bench.save_lines(clean.clone());
    let (untouched, [unspoilt, ..]) = (bench.init(&repaired), bench.score(LINES, &truth));
    assert!(
        untouched.sinogram == clean.clone().into_dyn() && untouched.warnings() == "[]",
        "{}",
        untouched.run
    );

    let mut hit = clean.clone();
    for (ray, size) in [([5, 10], 2.0), ([20, 17], 0.4), ([33, 22], 1.0), ([33, 23], 1.0), ([0, 31], 1.0)] {
        hit[ray] -= size;
    }
    let beam = Array2::from_shape_fn((45, 1), |(view, _)| 0.004 * view as f64 + 0.04 * normal(&mut random));
    for (lines, name) in [(hit, "zingers"), (&clean + beam, "flux")] {
        bench.save_lines(lines);
        assert!(bench.init(LINES).warnings().contains(&format!("\\\"{name}\\\" to its list")), "{name}");
        assert!(
            bench
                .init(&format!("{LINES} data.repair=[\"{name}\"]"))
                .notes()
                .contains(&format!("repaired {name}"))
        );
        let [error, _, coverage] = bench.score(&repaired, &truth);
        assert!(error < unspoilt + 1.5 && coverage >= 0.88, "{name}: {error} against {unspoilt}, {coverage}");
    }

    bench.save_lines(&clean + Array1::from_shape_simple_fn(32, || 0.04 * normal(&mut random)));
    assert!(bench.init(LINES).warnings().contains("\\\"rings\\\" to its list"));
    let ([spoilt, ..], [error, _, coverage]) = (bench.score(LINES, &truth), bench.score(&repaired, &truth));
    assert!(error < spoilt - 2.0 && coverage >= 0.88, "{error} against {spoilt}, {coverage}");
    bench.refuses(&format!("{LINES} data.repair=[\"spots\"]"), &["\"zingers\", \"rings\" and \"flux\""]);
}

#[test]
fn a_true_ring_and_a_pin_on_the_axis_are_kept_and_a_faulty_detector_is_not() {
    let (bench, blobs) = (Bench::new(), [[0.0, 0.0, 9.0, 0.15], [0.0, 0.0, 7.0, -0.1], [0.0, 0.0, 1.0, 0.4]]);
    for centre in [15.0, 15.5, 16.3] {
        let mut lines = noisy(sinogram(centre) + project_blobs(&blobs, &degrees(), centre), 3);
        bench.save_lines(lines.clone());
        let settings = format!("{LINES} operator.centre={centre} data.repair=auto");
        let kept = bench.init(&settings);
        assert!(kept.sinogram == lines.clone().into_dyn(), "{centre}: {}", kept.notes());
        lines.column_mut(4).mapv_inplace(|line| line + 0.3);
        bench.save_lines(lines);
        assert!(bench.init(&settings).sinogram[[7, 4]].is_nan(), "{centre}");
    }
}

#[test]
fn a_pin_on_the_axis_is_kept_among_rings() {
    let (bench, mut random) = (Bench::new(), random(4));
    let clean = sinogram(15.5) * 0.3 + project_blobs(&[[0.0, 0.0, 1.4, 0.17]], &degrees(), 15.5);
    for seed in 0..4 {
        let lines = noisy(&clean + Array1::from_shape_simple_fn(32, || 0.04 * normal(&mut random)), seed);
        bench.save_lines(lines.clone());
        let found = bench.init(&format!("{LINES} data.repair=rings"));
        assert!(found.notes().contains("filtered out"), "{}", found.notes());
        assert_eq!(found.sinogram.slice(s![.., 15..17]), lines.slice(s![.., 15..17]), "{seed}");
    }
}

#[test]
fn every_slice_is_searched_and_has_its_own_centre() {
    let bench = Bench::new();
    let mut scan = frames(&[14.5, 15.5, 16.5].map(sinogram), 4000.0);
    scan[0][[20, 0, 17]] = 40_000.0;
    bench.save_frames(&scan);
    let found = bench.init(&format!("{RAW} operator.centre=auto"));
    let ends: [f64; 2] = serde_json::from_value(found.run["settings"]["operator"]["centre"].clone()).unwrap();
    assert!((ends[0] - 14.5).abs() < 0.15 && (ends[1] - 16.5).abs() < 0.15, "{ends:?}");
    assert!(found.warnings().contains("in slice 0, as at view 20, detector 17"), "{}", found.warnings());
    assert!(bench.init(&format!("{RAW} operator.centre=15.5")).warnings().contains("the rows disagree"));

    let given = bench.init(&format!("{RAW} operator.centre=[14.5,16.5] data.mask=auto"));
    assert!(!given.warnings().contains("axis_off_centre") && given.sinogram[[0, 20, 17]].is_nan());
    // A wrong centre would leave an error of 0.006.
    assert!(given.back_projection.outer_iter().all(|slice| (&slice - truth()).std(0.0) < 0.004));
    bench.refuses(&format!("{RAW} operator.centre=[14.5,16.5] data.slice=1"), &["[FIRST, LAST]"]);
}

#[test]
fn odd_flats_and_darks_are_left_out_and_named() {
    let (bench, sound) = (Bench::new(), frames(&[sinogram(15.5)], 4000.0));
    let spoilt = |spoil: &dyn Fn(&mut [Array3<f64>; 3])| {
        let mut scan = sound.clone();
        spoil(&mut scan);
        bench.save_frames(&scan);
    };
    let check = |phrase: &str| {
        let found = bench.init(RAW);
        // The flats' noise leaves 0.0006 in the mean.
        assert!(
            found.notes().contains(phrase) && found.bias().abs() < 0.003,
            "{}: {}",
            found.notes(),
            found.bias()
        );
    };
    spoilt(&|scan| scan[1].slice_mut(s![0, .., ..]).fill(100.0));
    check("flat frame(s) 0 of 20");
    spoilt(&|scan| scan[1].slice_mut(s![7, .., ..]).mapv_inplace(|value| 0.7 * value));
    check("flat frame(s) 7 of 20");
    spoilt(&|scan| scan[2].slice_mut(s![3, .., ..]).fill(4100.0));
    check("dark frame(s) 3 of 20");
    spoilt(&|scan| (scan[1][[3, 0, 14]], scan[2][[5, 0, 2]]) = (65_535.0, 30_000.0));
    check("2 outlying value(s)");
    spoilt(&|scan| {
        let fade = |value: f64, share: f64| 100.0 + (value - 100.0) * (1.0 - 0.3 * share);
        scan[0].indexed_iter_mut().for_each(|(at, value)| *value = fade(*value, (at.0 as f64 + 0.5) / 45.0));
        scan[1].slice_mut(s![10.., .., ..]).mapv_inplace(|value| fade(value, 1.0));
    });
    check("before and after the scan");
    for top in [4095.0, 3000.0] {
        spoilt(&|scan| scan.iter_mut().for_each(|frames| frames.mapv_inplace(|value| value.min(top))));
        bench.refuses(RAW, &[&format!("saturated at {top}")]);
    }
    spoilt(&|scan| {
        for frames in &mut scan[..2] {
            frames.mapv_inplace(|value| value.min(3000.0));
            frames.slice_mut(s![.., 0, 1]).fill(u32::MAX.into());
        }
        (scan[1][[2, 0, 7]], scan[1][[4, 0, 9]]) = (60_000.0, 3100.0);
    });
    bench.refuses(RAW, &["saturated at 3000"]);
}

#[test]
fn views_that_were_not_taken_are_not_measured() {
    let (bench, mut scan) = (Bench::new(), frames(&[sinogram(15.5)], 4000.0));
    let absent = |found: &SetUp| -> Vec<usize> {
        let views = found.sinogram.axis_iter(Axis(found.sinogram.ndim() - 2)).enumerate();
        views.filter(|(_, view)| view.iter().all(|ray| ray.is_nan())).map(|(at, _)| at).collect()
    };
    scan[0].slice_mut(s![42.., .., ..]).fill(0.0);
    scan[0].slice_mut(s![7, .., ..]).fill(101.0);
    bench.save_frames(&scan);
    let mut lines = noisy(sinogram(15.5), 1);
    [7, 42, 43, 44].into_iter().for_each(|view| lines.row_mut(view).fill(0.0));
    bench.save_lines(lines);
    for found in [RAW, LINES].map(|settings| bench.init(settings)) {
        assert_eq!(absent(&found), [7, 42, 43, 44]);
        assert!(found.warnings().contains("4 view(s), from view 7 on") && found.bias().abs() < 0.003);
        assert_eq!(found.run["settings"]["noise"]["kind"], "gaussian");
    }

    let aborted = "data.observed=scans/aborted.h5 operator.centre=13.2";
    bench.refuses(aborted, &["left_behind.h5"]);
    bench.refuses(&format!("{aborted} data.crop=2:24,:,:"), &["holds no values", "data.darks"]);
    let found = bench.init(&format!("{aborted} data.crop=2:24,:,: data.darks=scans/exchange.h5"));
    assert!(
        absent(&found) == [18, 19, 20, 21] && found.warnings().contains("values_absent"),
        "{}",
        found.run
    );
    let whole = bench.init("data.observed=scans/exchange.h5").sinogram;
    assert_eq!(found.sinogram.slice(s![.., ..18, ..28]), whole.slice(s![.., 2..20, ..28]));
}

#[test]
fn few_counts_are_not_biased() {
    let bench = Bench::new();
    bench.save_frames(&frames(&[sinogram(15.5) * 3.0], 60.0));
    let score = |noise: &str| bench.score(&format!("{RAW} prior.tv=40 {noise}"), &(truth() * 3.0));
    let ([_, share, coverage], [_, by_logarithm, _]) = (score(""), score("noise.kind=gaussian"));
    assert!(share > 0.89 && coverage > 0.85 && by_logarithm < 0.85, "{share}, {coverage}, {by_logarithm}");

    bench.save_frames(&frames(&[sinogram(14.0) * 1.5], 40.0));
    let centre =
        bench.init(&format!("{RAW} operator.centre=auto")).run["settings"]["operator"]["centre"].take();
    assert!((centre.as_f64().unwrap() - 14.0).abs() < 0.5, "{centre}");
}

#[test]
fn advice_fits_the_cause() {
    let bench = Bench::new();
    bench.save_lines(1.0 + (noisy(sinogram(15.5) * -0.5, 1) / 4.0));
    assert!(bench.init(LINES).warnings().contains("sinogram_not_logarithmic"));

    bench.save_lines(noisy(sinogram(15.5), 1));
    bench.0.save("flats.npy", &ArrayD::ones(vec![32]));
    bench
        .refuses(&format!("{LINES} data.flats=flats.npy"), &["already look like line integrals", "\"none\""]);

    let slab: Vec<_> =
        (-14..=14).map(|at| 3.5 * f64::from(at)).map(|x| [x, 0.8 * x.sin(), 2.6, 0.03]).collect();
    bench.save_lines(noisy(project_blobs(&slab, &Array1::linspace(-60.0, 60.0, 41).to_vec(), 15.5), 1));
    let warnings = bench.init("data.observed=lines.npy operator.angles=-60:63:41").warnings();
    assert!(warnings.contains("object_beyond_image") && !warnings.contains("transposed"), "{warnings}");
}

#[test]
fn axes_are_put_in_order_and_a_mask_may_have_the_detectors_shape() {
    let (bench, lines) = (Bench::new(), noisy(sinogram(15.5), 1));
    bench.save_lines(lines.t().to_owned());
    for axes in ["xy", "xt"] {
        assert_eq!(bench.init(&format!("{LINES} data.axes={axes}")).sinogram, lines.clone().into_dyn());
    }
    bench.refuses(&format!("{LINES} data.axes=ct"), &["no meaning for a scan"]);
    bench.refuses(&format!("{LINES} data.axes=ytx"), &["3 axes are named"]);

    bench.0.save("mask.npy", &ArrayD::from_shape_fn(vec![2, 32], |at| f64::from((at[0], at[1]) != (1, 9))));
    let masked =
        |more: &str| bench.init(&format!("data.observed=scans/nxtomo.nx data.mask=mask.npy {more}")).sinogram;
    let (stack, row) = (masked(""), masked("data.slice=1 data.crop=2:,1:"));
    assert!(
        stack[[1, 5, 9]].is_nan()
            && !stack[[0, 5, 9]].is_nan()
            && row[[5, 8]].is_nan()
            && !row[[5, 9]].is_nan()
    );

    // With as many rows as views, the mask has the shape of a row's sinogram too.
    bench.0.save(
        "lines.npy",
        &ndarray::stack(Axis(1), &[lines.view(); 45]).unwrap().as_standard_layout().into_owned().into_dyn(),
    );
    bench.0.save("mask.npy", &ArrayD::from_shape_fn(vec![45, 32], |at| f64::from((at[0], at[1]) != (5, 9))));
    let row = bench.init(&format!("{LINES} data.mask=mask.npy data.slice=5")).sinogram;
    assert!(row.indexed_iter().all(|(at, ray)| ray.is_nan() == (at[1] == 9)));
}

#[test]
fn what_a_file_declares_is_followed() {
    let bench = Bench::new();
    let init = |file: &str| bench.init(&format!("data.observed=scans/{file}"));
    let plain = init("exchange.h5");
    let assert_same = |other: &SetUp, tolerance: f64| {
        let error = (&other.back_projection - &plain.back_projection).pow2().mean().unwrap().sqrt();
        assert!(error <= tolerance, "{error}: {}", other.notes());
    };
    assert_same(&init("sinograms.h5"), 0.0);
    assert_eq!(init("sinograms.h5 data.slice=1").sinogram.shape(), [30, 32]);
    assert_same(&init("lost_darks.h5 data.darks=scans/exchange.h5"), 0.0);
    assert_same(&init("exchange.h5 data.flats=scans/nxtomo.nx data.darks=scans/nxtomo.nx"), 0.0);
    bench.refuses("data.observed=scans/lost_darks.h5", &["left_behind.h5", "data.darks = \"none\""]);
    init("lost_darks.h5 data.darks=none");
    assert!(init("exchange.h5 data.flats=none operator.centre=13").sinogram.mean().unwrap() > 1000.0);

    // The disc's attenuation is 0.05 or more. Without its darks the error would be 0.002.
    let [constant, mirrored, faded] = ["constant_dark.h5", "mirrored.nx", "faded.nx"].map(init);
    [&constant, &mirrored].into_iter().for_each(|scan| assert_same(scan, 0.0005));
    // Each of its views has a beam of its own, from two sets of four flats, and so not the noise of the plain scan's.
    let frames = read(&bench.0.path("scans/faded.nx"), &Choice::default()).unwrap().values;
    let of = |range: Range<usize>| frames.slice(s![range, 0, ..]).mean_axis(Axis(0)).unwrap();
    for view in 0..30 {
        let late = (view as f64 + 0.5) / 30.0;
        let beam = of(4..8) * (1.0 - late) + of(38..42) * late - of(0..4);
        let errors =
            (beam / (of(8 + view..9 + view) - of(0..4))).ln() - faded.sinogram.slice(s![0, view, ..]);
        // Detector 28 is dead.
        assert!(
            errors.iter().enumerate().all(|(at, error)| at == 28 || error.abs() < 0.0005),
            "{view}: {errors}"
        );
    }
    assert!(constant.notes().contains("dark_field_value") && faded.notes().contains("2 sets of flats"));
    assert!(mirrored.notes().contains("left to right") && mirrored.notes().contains("6.5 um"));
}

#[test]
fn angles_are_found_in_a_table_and_a_bad_cell_is_named() {
    let bench = Bench::new();
    bench.save_lines(noisy(sinogram(15.5), 1));
    let (plain, settings) = (bench.init(LINES), "data.observed=lines.npy operator.angles=angles.txt");
    let write = |head: &str, line: &dyn Fn(usize) -> String| {
        bench.0.write("angles.txt", (0..45).fold(head.to_owned(), |text, view| text + &line(view) + "\n"));
    };
    let reads = |head: &str, line: &dyn Fn(usize) -> String| {
        write(head, line);
        assert_eq!(bench.init(settings).back_projection, plain.back_projection, "{}", line(1));
    };
    reads("", &|view| format!("{} {}", view + 1, 4 * view));
    reads("", &|view| format!("{}.0, 0.25", 4 * view));
    reads("", &|view| format!("view_{view}.tif\t{}", 4 * view));
    reads("frame,time,Angle (deg)\n", &|view| format!("{view},{},{}", 8 * view, 4 * view));
    for head in ["omega,temperature_degC\n", "phi,proton_current\n", "position,T (deg C)\n"] {
        reads(head, &|view| format!("{},21.{}", 4 * view, view * view % 7));
    }
    reads("omega,tilt\n", &|view| format!("{},30", 4 * view));
    write("position,tilt\n", &|view| format!("{},30.{}", 4 * view, view % 3));
    bench.refuses(settings, &["not clear which"]);
    for (at, cell, phrase) in [
        (0, "O", "line 1, \"O\""),
        (9, "3b", "\"3b\" on line 10"),
        (9, "", "line 10 is empty"),
        (9, "#N/A", "view 9"),
    ] {
        write("", &|view| if view == at { cell.to_owned() } else { (4 * view).to_string() });
        bench.refuses(settings, &[phrase]);
    }
    write("", &|view| format!("{} {}", 4 * view, 8 * view));
    bench.refuses(settings, &["not clear which"]);
    write("", &|view| if view == 9 { 63 } else { 4 * view }.to_string());
    assert!(bench.init(settings).warnings().contains("view 9 is 63"));
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn the_tooths_rings_are_found_and_made_fainter() {
    let bench = Bench::new();
    std::os::unix::fs::symlink(shared().join("data/ct/tooth/tooth.h5"), bench.0.path("tooth.h5")).unwrap();
    let [plain, repaired] = ["none", "auto"].map(|repair| {
        bench
            .init(&format!("data.observed=tooth.h5 data.slice=0 operator.shape=[32,32] data.repair={repair}"))
    });
    assert!(repaired.notes().contains("repaired rings"), "{}", repaired.notes());
    // Rings are what the views' mean has at the scale of single detectors, in the air and behind the tooth.
    for part in [0..80, 200..400] {
        let stripes = |found: &SetUp| {
            let means = found.sinogram.slice(s![.., part.clone()]).mean_axis(Axis(0)).unwrap().to_vec();
            let curves = means.windows(3).map(|near| (near[0] - 2.0 * near[1] + near[2]).abs());
            curves.filter(|curve| !curve.is_nan()).collect::<Array1<f64>>().mean().unwrap()
        };
        assert!(stripes(&repaired) < 0.5 * stripes(&plain), "{}, {}", stripes(&repaired), stripes(&plain));
    }
}
