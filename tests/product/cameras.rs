//! Raw camera frames: the baseline, read noise and gain, and the warnings about photon noise.

use ndarray::{ArrayD, Dimension};
use rand::RngExt;

use crate::support::exact::{frame_of, measure};
use crate::support::{Project, normal, random, scene};

/// For tests of the set-up alone.
pub const BRIEF: &str = "--set run.warmup=0 --set run.steps=4 --set run.chains=2 --threads 1";
pub const GAIN: f64 = 2.3;

pub fn gaussian_psf(sd: f64) -> ArrayD<f64> {
    let square = |at: &[usize]| at.iter().map(|&i| (i as f64 - 6.0).powi(2)).sum::<f64>();
    let psf = ArrayD::from_shape_fn(vec![13, 13], |at| (-square(at.slice()) / (2.0 * sd * sd)).exp());
    &psf / psf.sum()
}

pub fn blurred(scene: &ArrayD<f64>, psf: &ArrayD<f64>) -> ArrayD<f64> {
    frame_of(&measure(scene, psf, 0.0), psf)
}

/// A frame of so many photons on average. The read noise is in photons too.
fn expose(photons: &ArrayD<f64>, offset: f64, read_noise: f64) -> ArrayD<f64> {
    expose_with(3, photons, offset, read_noise)
}

pub fn expose_with(seed: u64, photons: &ArrayD<f64>, offset: f64, read_noise: f64) -> ArrayD<f64> {
    let mut random = random(seed);
    photons.mapv(|mean| {
        // The number of arrivals of a unit Poisson process before the time `mean`.
        let (mut time, mut count) = (0.0, -1.0);
        while time <= mean && mean < 500.0 {
            (time, count) = (time - (1.0 - random.random::<f64>()).ln(), count + 1.0);
        }
        let count = if mean < 500.0 { count } else { (mean + mean.sqrt() * normal(&mut random)).round() };
        offset + GAIN * (count + read_noise * normal(&mut random))
    })
}

fn noise(project: &Project, run: &str, key: &str) -> f64 {
    project.summary(run)["config"]["noise"][key].as_f64().unwrap()
}

#[test]
fn the_gain_is_found_within_a_tenth_with_and_without_the_baseline() {
    let (project, psf, mut random) = (Project::empty(), gaussian_psf(1.4), random(2));
    let shapes = blurred(&scene(&[140, 140]), &psf);
    let spot =
        |_| if random.random::<f64>() < 0.01 { 10_f64.powf(random.random_range(2.0..5.0)) } else { 0.0 };
    let spots = blurred(&ArrayD::from_shape_fn(vec![140, 140], spot), &psf);
    project.save("psf.npy", &psf);
    for (name, photons, offset, read_noise) in [
        ("counts", &shapes * 8.0 + 0.1, 0.0, 0.0),
        ("dim", &shapes * 30.0, 100.0, 1.5),
        ("bright", &shapes * 20_000.0 + 50.0, 500.0, 4.0),
        ("spots", spots + 2.0, 100.0, 1.5),
    ] {
        project.save("frame.npy", &expose(&photons, offset, read_noise));
        let run = format!(
            "run --observed frame.npy --psf psf.npy {BRIEF} --set noise.kind=poisson --set noise.gain=auto --set prior.tv=0.01"
        );
        let known = format!("--set noise.offset={offset} --set noise.read_sd={}", GAIN * read_noise);
        for (out, settings) in [(format!("{name}-alone"), ""), (format!("{name}-known"), &known[..])] {
            project.ok(&format!("{run} {settings} --out {out}"));
            let [gain, baseline, read_sd] =
                ["gain", "offset", "read_sd"].map(|key| noise(&project, &out, key));
            assert!((gain / GAIN - 1.0).abs() < 0.1, "{out}: {gain}");
            // However the baseline and the read noise are split, the variance must be right at the usual level.
            let usual = photons.mean().unwrap();
            let variance = gain * (offset + GAIN * usual - baseline) + read_sd * read_sd;
            assert!(
                (variance / (GAIN * GAIN * (usual + read_noise * read_noise)) - 1.0).abs() < 0.1,
                "{out}"
            );
            assert_eq!(project.summary(&out)["estimated"][0], "noise.gain");
            for code in ["outlying_pixels", "filled_pixels", "saturated_pixels", "below_baseline"] {
                assert_eq!(project.warning(&out, code), None, "{out}");
            }
        }
    }
}

#[test]
fn a_gain_that_cannot_be_told_is_refused_and_the_remedy_works() {
    let project = Project::empty();
    let flat = expose(&ArrayD::from_elem(vec![90, 90], 50.0), 100.0, 2.0);
    project.save("flat.npy", &flat);
    let smoothed = expose(&(scene(&[90, 90]) * 300.0 + 20.0), 100.0, 2.0);
    project.save("smoothed.npy", &blurred(&smoothed, &gaussian_psf(0.6)));
    let run =
        format!("run {BRIEF} --set noise.kind=poisson --set noise.gain=auto --set prior.tv=0.1 --out run");
    project.ipula(&format!("{run} --observed flat.npy")).expect(2, &["noise.gain cannot", "noise.offset"]);
    project.ipula(&format!("{run} --observed smoothed.npy")).expect(2, &["noise.gain cannot", "as a number"]);
    project.ok(&format!("{run} --observed flat.npy --set noise.offset=100 --set noise.read_sd=4.6"));
    assert!((noise(&project, "run", "gain") / GAIN - 1.0).abs() < 0.1);
}

#[test]
fn a_raw_frame_has_nearly_the_posterior_of_the_exact_poisson_and_gaussian_likelihood() {
    let (project, read_sd) = (Project::empty(), 1.5 * GAIN);
    let frame = ndarray::arr2(&[[96.0, 101.0, 108.0], [99.0, 125.0, 160.0]]).into_dyn();
    project.save("frame.npy", &frame);
    project.ok(&format!(
        "run --observed frame.npy --set noise.kind=poisson --set noise.gain={GAIN} --set noise.offset=100 \
         --set noise.read_sd={read_sd} --set noise.background=1 --set prior.tv=0 --set prior.l1=0.05 \
         --set run.steps=600000 --threads 1 --out run"
    ));
    let likelihood = |x: f64, y: f64| {
        let mean = (x + 1.0) / GAIN;
        let (mut chance, mut sum) = ((-mean).exp(), 0.0);
        for count in (0..45).map(f64::from) {
            sum += chance * (-((y - 100.0 - GAIN * count) / read_sd).powi(2) / 2.0).exp();
            chance *= mean / (count + 1.0);
        }
        sum
    };
    // The pixels are independent, so sums over a fine grid give their moments.
    let moment = |power: i32| {
        let of = |y: f64, power: i32| -> f64 {
            let places = (0..3000).map(|at| 0.05 * (f64::from(at) + 0.5));
            places.map(|x| x.powi(power) * (-0.05 * x).exp() * likelihood(x, y)).sum()
        };
        frame.mapv(|y| of(y, power) / of(y, 0))
    };
    let (mean, sd) = (moment(1), (moment(2) - moment(1).pow2()).sqrt());
    // The approximation is at its worst for the value well below the baseline, whose sd it makes a sixth too small.
    let (off, ratio) = ((project.map("run", "mean") - mean) / &sd, project.map("run", "sd") / &sd);
    assert!(
        off.iter().all(|off| off.abs() < 0.15)
            && ratio.iter().zip(&frame).all(|(r, &y)| (r - 1.0).abs() < if y < 98.0 { 0.2 } else { 0.1 }),
        "{off} {ratio}"
    );
}

#[test]
fn values_below_the_baseline_add_no_light() {
    // Two levels, each measured 20,000 times. A quarter of the dark one's values are negative even after the shift.
    let (project, rows) = (Project::empty(), 40_000);
    project.save("matrix.npy", &ArrayD::from_shape_fn(vec![rows, 2], |at| f64::from(at[0] % 2 == at[1])));
    let photons = ArrayD::from_shape_fn(vec![rows], |at| 0.1 + [0.05, 10.0][at[0] % 2]);
    project.save("frame.npy", &expose(&photons, 100.0, 0.5));
    let run = format!(
        "run --observed frame.npy --set operator.matrix=matrix.npy --set operator.intercept=false --set noise.kind=poisson \
         --set noise.gain={GAIN} --set noise.offset=100 --set noise.background={} --set run.warmup=300 \
         --set run.steps=200 --set run.chains=2 --threads 1 --out run",
        0.1 * GAIN
    );
    project.ipula(&run).expect(2, &["below the baseline", "noise.read_sd"]);
    project.ok(&format!("{run} --set noise.read_sd={}", 0.5 * GAIN));
    // Counting those as zero and doing no more would add 0.09 photons. The estimate's own sd is 0.005.
    let found = project.map("run", "mean") / GAIN;
    assert!((found[0] - 0.05).abs() < 0.02 && (found[1] - 10.0).abs() < 0.2, "{found}");
}

#[test]
fn gaussian_noise_that_grows_with_the_level_is_named_as_poisson() {
    let (project, psf, mut random) = (Project::empty(), gaussian_psf(1.4), random(4));
    let photons = blurred(&scene(&[90, 90]), &psf) * 400.0 + 10.0;
    project.save("photons.npy", &expose(&photons, 100.0, 1.5));
    project.save("even.npy", &photons.mapv(|mean| mean + 5.0 * normal(&mut random)));
    project.save("variance.npy", &((photons + 2.25) * GAIN * GAIN));
    for (out, arguments, warns) in [
        ("photons", "photons.npy", true),
        ("even", "even.npy", false),
        ("mapped", "photons.npy --set noise.variance=variance.npy", false),
    ] {
        project.ok(&format!(
            "run --observed {arguments} --psf gaussian:1.4 --set prior.tv=0.05 {BRIEF} --out {out}"
        ));
        let warning = project.warning(out, "noise_grows_with_level");
        assert_eq!(warning.is_some_and(|message| message.contains("\"poisson\"")), warns, "{out}");
    }
}

#[test]
fn the_example_of_cells_converges_and_is_nearer_the_truth_than_its_measurement() {
    let project = Project::empty();
    project.ok("run --example cells --out run");
    let summary = project.summary("run");
    assert!(summary["converged"] == true && summary["warnings"] == serde_json::json!([]), "{summary}");
    let small = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/small");
    let truth: ArrayD<f32> = ndarray_npy::read_npy(format!("{small}/cells_truth.npy")).unwrap();
    let frame: ArrayD<u16> = ndarray_npy::read_npy(format!("{small}/cells.npy")).unwrap();
    let error = |image: ArrayD<f64>| (image - truth.mapv(f64::from)).pow2().sum();
    assert!(error(project.map("run", "mean")) < 0.7 * error(frame.mapv(|y| f64::from(y) - 104.0)));
}
