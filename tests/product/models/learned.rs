//! The learned prior: its posteriors against exact ones, its estimates, two modes, and `ipula train`.

use std::f64::consts::TAU;
use std::fs;

use ndarray::{Array2, Array3, ArrayD, Axis, Dimension, Ix2, arr1, arr2, indices, s};
use num_complex::Complex64;
use rand::RngExt;
use serde_json::Value;

use super::{assert_matches, poisson, sum, within};
use crate::kspace;
use crate::support::exact::{Score, rms};
use crate::support::{Outcome, Project, metropolis, normal, random, scene, shared};

const SWEEPS: usize = 100_000;
/// The bias that any one pixel's mean and sd may have, in units of its sd.
const BIAS: f64 = 0.03;
const SMOOTHNESS: f64 = 0.1;

/// The pixels and the weights that interpolate it.
type Tap = Vec<(usize, f64)>;

/// The prior as the manual gives it, with the weights that a run stored.
struct Formula {
    rows: Vec<Vec<f64>>,
    /// `1/(s·gain)`.
    factor: f64,
    /// For each axis, the finest voxel size over its own.
    shares: Vec<f64>,
    /// For each pixel, its two neighbours along each axis.
    neighbours: Vec<Vec<[usize; 2]>>,
    /// Each pixel with its taps, on each family of planes.
    sites: Vec<(usize, Vec<Tap>)>,
}

impl Formula {
    fn of(project: &Project, shape: &[usize], shares: &[f64], is_periodic: bool) -> Self {
        let prior = &project.summary("run")["config"]["prior"];
        let moved = |pixel: &[usize], moves: &[(usize, isize)]| {
            (0..shape.len()).fold(0, |flat, axis| {
                let by = moves.iter().find(|(along, _)| *along == axis).map_or(0, |&(_, by)| by);
                let (to, len) = (pixel[axis] as isize + by, shape[axis] as isize);
                flat * shape[axis]
                    + if is_periodic { to.rem_euclid(len) } else { to.clamp(0, len - 1) } as usize
            })
        };
        let pixels: Vec<Vec<usize>> =
            indices(shape).into_iter().map(|pixel| pixel.slice().to_vec()).collect();
        let around = |pixel: &Vec<usize>| {
            (0..shape.len()).map(|axis| [-1, 1].map(|by| moved(pixel, &[(axis, by)]))).collect()
        };
        let mut sites = Vec::new();
        for (a, b) in (0..shape.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            for pixel in &pixels {
                let tap = |(down, across): (isize, isize)| {
                    let ends = |axis: usize, by: isize| {
                        [((axis, 0), 1.0 - shares[axis]), ((axis, by), shares[axis])]
                    };
                    let corners = ends(a, down)
                        .into_iter()
                        .flat_map(|first| ends(b, across).map(|second| (first, second)));
                    let corners = corners
                        .map(|(first, second)| (moved(pixel, &[first.0, second.0]), first.1 * second.1));
                    corners.filter(|&(_, weight)| weight > 0.0).collect()
                };
                let taps = (-1..=1).flat_map(|across| (-1..=1).map(move |down| (down, across)));
                sites.push((moved(pixel, &[]), taps.filter(|&tap| tap != (0, 0)).map(tap).collect()));
            }
        }
        let logs = ArrayD::from_shape_fn(vec![16; shape.len()], |wave| {
            let along =
                |axis: usize| shares[axis].powi(2) * (2.0 - 2.0 * (TAU * wave[axis] as f64 / 16.0).cos());
            (1.0 + SMOOTHNESS * sum(shape.len(), along)).ln()
        });
        Self {
            rows: serde_json::from_value(prior["experts"].clone()).unwrap(),
            factor: (-logs.mean().unwrap()).exp() / prior["learned"].as_f64().unwrap(),
            shares: shares.to_vec(),
            neighbours: pixels.iter().map(around).collect(),
            sites,
        }
    }

    /// `z` holds each part of a complex image in turn.
    fn energy(&self, z: &[f64]) -> f64 {
        let pixels = self.neighbours.len();
        let sharpened = |at: usize| {
            let (part, around) = (&z[at / pixels * pixels..], &self.neighbours[at % pixels]);
            let along = |axis: usize| {
                self.shares[axis].powi(2) * (2.0 * z[at] - part[around[axis][0]] - part[around[axis][1]])
            };
            self.factor * (z[at] + SMOOTHNESS * sum(around.len(), along))
        };
        let (u, parts): (Vec<f64>, _) = ((0..z.len()).map(sharpened).collect(), (z.len() / pixels) as f64);
        let mut total = 0.0;
        for (centre, taps) in &self.sites {
            let mut squares = [0.0; 8];
            for u in u.chunks(pixels) {
                let difference =
                    |t: usize| taps[t].iter().map(|&(at, weight)| weight * u[at]).sum::<f64>() - u[*centre];
                let differences: [f64; 8] = std::array::from_fn(difference);
                for (square, row) in squares.iter_mut().zip(&self.rows) {
                    *square += dot(row, &differences).powi(2) / parts;
                }
            }
            total += self
                .rows
                .iter()
                .map(|row| row[16] / 2.0 * (1.0 + dot(&row[8..], &squares)).ln())
                .sum::<f64>();
        }
        total * parts * pixels as f64 / self.sites.len() as f64
    }
}

fn dot(left: &[f64], right: &[f64; 8]) -> f64 {
    left[..8].iter().zip(right).map(|(a, b)| a * b).sum()
}

fn sets(settings: &str) -> String {
    settings.split_whitespace().map(|setting| format!(" --set {setting}")).collect()
}

fn sample(project: &Project, settings: &str) {
    let settings = sets(&format!("prior.smoothness={SMOOTHNESS} run.steps=60000 {settings}"));
    project.ok(&format!("run --observed observed.npy --out run --threads 1{settings}"));
}

/// Each pixel's mean and sd agree, and the median sd does to 3%.
#[track_caller]
fn assert_exact(project: &Project, exact: &(ArrayD<f64>, ArrayD<f64>)) {
    assert_matches(project, exact, BIAS);
    let score = Score::of(&project.map("run", "mean"), &project.map("run", "sd"), exact);
    println!("{score:?}");
    assert!(score.sd_bias.abs() < 0.03, "{score:?}");
}

fn with_picture(scale: f64) -> (Project, Vec<f64>) {
    let picture = arr2(&[[0.1, 0.0, 0.9, 1.2], [0.0, 0.3, 1.0, 0.8], [0.2, 0.1, 0.4, 1.1]]) * scale;
    let project = Project::empty();
    project.save("observed.npy", &picture.clone().into_dyn());
    project.save("psf.npy", &arr2(&[[0.15, 0.8, 0.05]]).into_dyn());
    (project, picture.into_iter().collect())
}

/// Along rows of four pixels that wrap.
fn blurred(x: &[f64], at: usize) -> f64 {
    super::blurred(&x[at / 4 * 4..][..4], at % 4)
}

#[test]
fn a_blurred_edge() {
    let (project, y) = with_picture(1.0);
    sample(&project, "operator.psf=psf.npy operator.boundary=periodic noise.sigma=0.15 prior.learned=0.6");
    let prior = Formula::of(&project, &[3, 4], &[1.0; 2], true);
    let potential = |x: &[f64]| sum(12, |i| ((blurred(x, i) - y[i]) / 0.15).powi(2) / 2.0) + prior.energy(x);
    assert_exact(&project, &metropolis::moments(potential, &ArrayD::ones(vec![3, 4]), SWEEPS));
}

#[test]
fn an_open_boundary_with_bounds_and_a_dead_pixel() {
    let (project, _) = with_picture(1.0);
    let y = arr2(&[[0.1, f64::NAN, 0.9], [-0.2, 0.3, 1.0]]);
    project.save("observed.npy", &y.clone().into_dyn());
    sample(&project, "operator.psf=psf.npy noise.sigma=0.2 prior.learned=1 prior.lower=0 prior.upper=1.1");
    // The unknown reaches one pixel beyond each end of a row.
    let prior = Formula::of(&project, &[2, 5], &[1.0; 2], false);
    let misfit =
        |x: &[f64], i: usize| (super::blurred(&x[i / 3 * 5..][..5], i % 3 + 1) - y[[i / 3, i % 3]]) / 0.2;
    let potential =
        |x: &[f64]| within(x, 0.0, 1.1) + sum(6, |i| misfit(x, i).powi(2) / 2.0) + prior.energy(x);
    let (mean, sd) = metropolis::moments(potential, &ArrayD::ones(vec![2, 5]), SWEEPS);
    let framed = |whole: ArrayD<f64>| whole.slice(s![.., 1..4]).to_owned().into_dyn();
    assert_exact(&project, &(framed(mean), framed(sd)));
}

#[test]
fn photon_counts_with_the_prior_on_their_square_root() {
    let (project, y) = with_picture(20.0);
    sample(&project, "operator.psf=psf.npy operator.boundary=periodic noise.kind=poisson prior.learned=3");
    let prior = Formula::of(&project, &[3, 4], &[1.0; 2], true);
    let squares = |z: &[f64]| z.iter().map(|z| z * z).collect::<Vec<_>>();
    let potential = |z: &[f64]| {
        let x = squares(z);
        within(z, 0.0, f64::INFINITY) + sum(12, |i| poisson(blurred(&x, i), y[i], 1.0)) + prior.energy(z)
    };
    assert_exact(&project, &metropolis::moments_of(potential, &[2.0; 12], SWEEPS, &[3, 4], squares));
}

#[test]
fn a_volume_with_long_voxels() {
    let (project, y) = (Project::empty(), [-0.1, 0.1, 0.9, 1.3, 0.0, 0.5, 1.2, 0.8]);
    project.save("observed.npy", &arr1(&y).into_shape_with_order(vec![2, 2, 2]).unwrap());
    sample(&project, "noise.sigma=0.25 prior.learned=1 data.spacing=[2.5,1,1] data.axes=zyx");
    let prior = Formula::of(&project, &[2, 2, 2], &[0.4, 1.0, 1.0], false);
    let potential = |x: &[f64]| sum(8, |i| ((x[i] - y[i]) / 0.25).powi(2) / 2.0) + prior.energy(x);
    assert_exact(&project, &metropolis::moments(potential, &ArrayD::ones(vec![2, 2, 2]), SWEEPS));
}

#[test]
fn the_magnitude_of_a_complex_image() {
    let project = Project::empty();
    let image = Array2::from_shape_fn((2, 3), |(i, j)| {
        Complex64::from_polar(0.2 + 0.5 * j as f64, 0.4 * i as f64 + 0.5)
    });
    kspace::save(&project, "observed.npy", &(kspace::transform(&image, -1.0).insert_axis(Axis(0))));
    kspace::save(&project, "coil.npy", &Array3::from_elem((1, 2, 3), Complex64::ONE));
    sample(&project, "operator.kind=fourier operator.sensitivities=coil.npy noise.sigma=0.2 prior.learned=1");
    let prior = Formula::of(&project, &[2, 3], &[1.0; 2], false);
    // The transform is unitary, so this is denoising.
    let y: Vec<f64> = image.iter().map(|value| value.re).chain(image.iter().map(|value| value.im)).collect();
    let potential = |x: &[f64]| sum(12, |i| ((x[i] - y[i]) / 0.2).powi(2) / 2.0) + prior.energy(x);
    let magnitudes = |x: &[f64]| (0..6).map(|i| x[i].hypot(x[i + 6])).collect();
    assert_exact(&project, &metropolis::moments_of(potential, &y, SWEEPS, &[2, 3], magnitudes));
}

#[test]
fn a_scan_from_two_directions() {
    let (project, y) = (Project::empty(), [0.4, 2.1, 1.2, 0.3, 1.9, 1.5]);
    let crosses = |ray: usize, pixel: usize| if ray < 3 { pixel / 3 == ray } else { pixel % 3 == ray - 3 };
    project.save("observed.npy", &arr1(&y).into_dyn());
    project.save(
        "rays.npy",
        &Array2::from_shape_fn((6, 9), |(ray, pixel)| f64::from(crosses(ray, pixel))).into_dyn(),
    );
    sample(
        &project,
        "operator.matrix=rays.npy operator.shape=[3,3] noise.sigma=0.3 prior.learned=1 prior.lower=0",
    );
    let prior = Formula::of(&project, &[3, 3], &[1.0; 2], false);
    let misfit =
        |x: &[f64], ray: usize| (sum(9, |pixel| f64::from(crosses(ray, pixel)) * x[pixel]) - y[ray]) / 0.3;
    let potential = |x: &[f64]| {
        within(x, 0.0, f64::INFINITY) + sum(6, |ray| misfit(x, ray).powi(2) / 2.0) + prior.energy(x)
    };
    assert_exact(&project, &metropolis::moments(potential, &ArrayD::ones(vec![3, 3]), SWEEPS));
}

/// The blur adds the two halves of the image. The prior prefers one whole spot to two halves, on either side alike.
#[test]
fn a_spot_that_may_be_in_either_of_two_places_does_not_converge_in_one() {
    let (project, mut random) = (Project::empty(), random(3));
    let spots = ArrayD::from_shape_fn(vec![8, 16], |at| {
        f64::from((3..5).contains(&at[0]) && (3..5).contains(&(at[1] % 8)))
    });
    project.save("observed.npy", &spots.mapv(|light| light + 0.02 * normal(&mut random)));
    project.save("psf.npy", &Array2::from_shape_fn((1, 9), |(_, at)| f64::from(at % 8 == 0)).into_dyn());
    for seed in 0..12 {
        // Two independent chains would take the same side in half of the runs.
        let settings = format!(
            "operator.boundary=periodic noise.sigma=0.02 prior.learned=auto run.chains=2 run.steps=4000 run.seed={seed}"
        );
        project.ok(&format!("run --observed observed.npy --psf psf.npy --out {seed}{}", sets(&settings)));
        let rhat = project.map(&seed.to_string(), "rhat")[[3, 7]];
        assert!(rhat > 1.5, "seed {seed}: {rhat}");
    }
    let settings = sets("operator.boundary=periodic noise.sigma=0.02 prior.learned=auto run.max_steps=8000");
    project.ok(&format!("run --observed observed.npy --psf psf.npy --out four{settings}"));
    assert!(project.summary("four")["converged"] == false && project.map("four", "rhat")[[3, 7]] > 1.5);
}

/// Soft blobs with sharp rims on a dark ground, between 0 and about 1.
fn cells(side: usize, seed: u64) -> ArrayD<f64> {
    let mut random = random(seed);
    let blobs: Vec<[f64; 3]> = (0..side * side / 300)
        .map(|_| [side as f64, side as f64, 6.0].map(|most| most * random.random::<f64>()))
        .collect();
    ArrayD::from_shape_fn(vec![side; 2], |at| {
        let light = |[row, column, size]: &[f64; 3]| {
            1.0 - (at[0] as f64 - row).hypot(at[1] as f64 - column).powi(2) / (size + 3.0).powi(2)
        };
        blobs.iter().map(light).fold(0.0, f64::max)
    })
}

/// Holds `observed.npy`, a noisy image, and returns the truth.
fn noisy_cells(project: &Project) -> ArrayD<f64> {
    let (truth, mut random) = (cells(40, 1), random(2));
    project.save("observed.npy", &truth.mapv(|light| light + 0.1 * normal(&mut random)));
    truth
}

const AUTOMATIC: &str = "run --observed observed.npy --set prior.learned=auto";

#[test]
fn the_estimates_gain_on_tv_in_any_units_and_are_stored_and_audited() {
    let project = Project::empty();
    let truth = noisy_cells(&project);
    project.ok(&format!("{AUTOMATIC} --out learned --strict"));
    project.ok("run --observed observed.npy --out tv --set run.steps=1000");
    let error = |run| rms(project.map(run, "mean") - &truth);
    assert!(error("learned") < 0.9 * error("tv"), "{} and {}", error("learned"), error("tv"));

    let summary = project.summary("learned");
    assert_eq!(summary["estimated"], serde_json::json!(["noise.sigma", "prior.learned", "prior.smoothness"]));
    assert!(summary["config"]["prior"]["tv"] == 0.0 && summary["config"]["sampler"]["method"] == "kinetic");
    assert!(summary["theory"]["constants"]["fails"].as_str().unwrap().contains("not log-concave"));
    let manifest: Value =
        serde_json::from_slice(&fs::read(project.path("learned/run.json")).unwrap()).unwrap();
    assert_eq!(manifest["format_version"], 3);
    assert!(project.ok("audit learned").stdout.contains("No bias that matters"));

    let observed: ArrayD<f64> = ndarray_npy::read_npy(project.path("observed.npy")).unwrap();
    project.save("observed.npy", &((observed + 1e5) * 1e-9));
    project.ok(&format!("{AUTOMATIC} --out tiny"));
    let (mean, sd) = (project.map("tiny", "mean") * 1e9 - 1e5, project.map("tiny", "sd") * 1e9);
    let score = Score::of(&mean, &sd, &(project.map("learned", "mean"), project.map("learned", "sd")));
    assert!(score.holds(), "{score:?}");
}

#[test]
fn a_verdict_needs_four_chains() {
    let project = Project::empty();
    noisy_cells(&project);
    project.ipula(&format!("{AUTOMATIC} --out run --set run.chains=3")).expect(0, &["will get none"]);
    let doubt = project.warning("run", "not_converged").unwrap();
    assert!(
        doubt.contains("several modes") && doubt.contains("run.chains=4") && !doubt.contains("R-hat"),
        "{doubt}"
    );
    project.ok("resume run --strict --set run.chains=4");
}

#[test]
fn a_psf_that_is_too_wide_takes_the_estimates_to_a_limit_and_is_warned_of() {
    let (project, mut random) = (Project::empty(), random(2));
    project.save(
        "observed.npy",
        &cells(40, 1).mapv(|light| f64::from(light > 0.3) + light + 0.03 * normal(&mut random)),
    );
    let run = format!("{AUTOMATIC}{}", sets("noise.sigma=0.03 run.chains=1 run.steps=100"));
    project.ok(&format!("{run} --out wrong --psf gaussian:0.8"));
    assert!(project.warning("wrong", "prior_at_limit").unwrap().contains("PSF is probably too wide"));
    project.ok(&format!("{run} --out right"));
    assert_eq!(project.warning("right", "prior_at_limit"), None);
}

#[test]
fn none_turns_it_off() {
    let project = Project::small();
    project.ok("run model.toml --out tv --set run.steps=50");
    project.ok(&format!(
        "run model.toml --out off{}",
        sets("run.steps=50 prior.smoothness=1 prior.learned=none")
    ));
    project.assert_same_bits("tv", "off");
}

#[test]
fn its_arrays_count_in_the_memory_that_a_run_needs() {
    let project = Project::empty();
    project.save("observed.npy", &scene(&[20, 100, 100]));
    let megabytes = |name: &str, settings: &str| {
        let settings =
            sets(&format!("data.axes=zyx noise.sigma=0.1 prior.tv=1 sampler.method=kinetic {settings}"));
        let log = project.ok(&format!("init --observed observed.npy --out {name}{settings}")).stderr;
        let (before, _) = log.split_once(" MB more for each running chain").expect(&log);
        before.rsplit(' ').next().unwrap().parse::<f64>().unwrap()
    };
    // At least three arrays of 24×104×104 values in f32, which is 3.1 MB.
    assert!(megabytes("learned", "prior.learned=1 prior.smoothness=0") >= megabytes("tv", "") + 3.0);
}

#[test]
fn kills_while_the_chains_disperse_and_threads_change_no_bit() {
    let project = Project::empty();
    project.save("observed.npy", &(cells(30, 1) * 50.0).round());
    let run =
        format!("{AUTOMATIC}{}", sets("operator.psf=box:3 noise.kind=poisson run.steps=200 run.chains=2"));
    project.ok(&format!("{run} --out calm --threads 1"));
    project.kill_repeatedly(&run);
    project.ok(&format!("{run} --out killed --threads 3"));
    project.assert_same_bits("calm", "killed");
}

#[test]
fn what_it_cannot_serve_is_refused_with_the_cause() {
    let project = Project::small();
    project.save("signal.npy", &scene(&[30]));
    project.save("light.npy", &ArrayD::from_elem(vec![8, 17], 0.1));
    project.save("negative.npy", &ArrayD::from_elem(vec![8, 17], -1.0));
    for (setting, cause) in [
        ("data.observed=signal.npy", "for images and volumes"),
        ("sampler.method=ipula", "only the kinetic method"),
        ("sampler.gamma=0.01", "only the kinetic method"),
        ("prior.smoothness=-1", "from −0.06"),
        ("prior.weights=observed.npy", "shape of a table"),
        ("prior.weights=light.npy", "improper"),
        ("prior.weights=negative.npy", "negative"),
    ] {
        project.ipula(&format!("{AUTOMATIC} --out run --set {setting}")).expect(2, &[cause, "help:"]);
    }
}

/// Single bright pixels on a quiet ground. A general prior expects spots to have some width.
fn specks(seed: u64) -> ArrayD<f64> {
    let mut random = random(seed);
    ArrayD::from_shape_simple_fn(vec![104; 2], || {
        f64::from(random.random_bool(0.03)) * (1.0 + random.random::<f64>()) + 0.01 * normal(&mut random)
    })
}

#[test]
fn training_takes_a_folder_and_finds_the_contrast_at_the_rim_of_a_held_out_image() {
    let project = Project::empty();
    fs::create_dir(project.path("clean")).unwrap();
    (0..4).for_each(|number| project.save(&format!("clean/{number}.npy"), &specks(number)));
    // All of its contrast lies beyond the first patch.
    let rim = ArrayD::from_shape_fn(vec![104; 2], |at| f64::from(at[0] > 99 && at[1] > 99));
    project.save("clean/4.npy", &rim);
    project.write("clean/README.txt", "These images are clean.\nThey were drawn.\n");
    let report = project.ok("train clean --rounds 50 --out weights.npy").stdout;
    assert!(
        report.contains("from 4 images") && report.contains("On one patch") && !report.contains("NaN"),
        "{report}"
    );
    project.ipula("train clean --out weights.tif").expect(2, &[".npy", "help:"]);
}

#[test]
fn training_gains_on_images_of_its_kind_and_a_run_keeps_the_weights() {
    let project = Project::empty();
    (0..5).for_each(|number| project.save(&format!("{number}.npy"), &specks(number)));
    project.ipula("train 0.npy 1.npy 2.npy 3.npy --out few.npy").expect(2, &["too few images", "help:"]);
    let train = "train 0.npy 1.npy 2.npy 3.npy 4.npy --rounds 150";
    let report = project
        .ipula(&format!("{train} --out weights.npy --threads 1"))
        .expect(0, &["round 150 of 150"])
        .stdout;
    let gain =
        report.lines().find_map(|line| line.strip_suffix(" dB over the built-in weights")).expect(&report);
    assert!(gain.trim().parse::<f64>().unwrap() > 3.0, "{report}");
    project.ipula(&format!("{train} --out weights.npy")).expect(2, &["exists"]);
    project.ok(&format!("{train} --out again.npy --threads 3"));
    assert!(fs::read(project.path("weights.npy")).unwrap() == fs::read(project.path("again.npy")).unwrap());

    let (truth, mut random) = (specks(9).slice(s![..24, ..24]).to_owned().into_dyn(), random(10));
    let boxed =
        |at: &[usize]| sum(9, |tap| truth[[(at[0] + 23 + tap / 3) % 24, (at[1] + 23 + tap % 3) % 24]] / 9.0);
    project.save(
        "observed.npy",
        &ArrayD::from_shape_fn(vec![24; 2], |at| boxed(at.slice()) + 0.02 * normal(&mut random)),
    );
    let run = format!(
        "{AUTOMATIC}{}",
        sets("operator.psf=box:3 operator.boundary=periodic noise.sigma=0.02 run.steps=500")
    );
    project.ok(&format!("{run} --out general"));
    project.ok(&format!("{run} --out own --set prior.weights=weights.npy"));
    assert!(rms(project.map("own", "mean") - &truth) < 0.8 * rms(project.map("general", "mean") - &truth));

    let table: ArrayD<f64> = ndarray_npy::read_npy(project.path("weights.npy")).unwrap();
    project.save("weights.npy", &(&table * 1.1));
    project
        .ipula(&format!("{run} --out own --set prior.weights=weights.npy"))
        .expect(2, &["prior.weights is"]);
    fs::remove_file(project.path("weights.npy")).unwrap();
    project.ok("resume own --set run.steps=600");
    assert_eq!(
        project.summary("own")["config"]["prior"]["experts"][1][2],
        table.into_dimensionality::<Ix2>().unwrap()[[1, 2]]
    );
}

/// Two kinds of photon counts, a blurred photograph and a noisy one. `benches/learned.py` runs the whole gallery.
#[test]
#[ignore = "needs IPULA_SHARED"]
fn real_images_converge_and_gain_on_tv_what_the_prototype_did() {
    /// The prototype's figures come from short chains, and scatter by about this many dB.
    const SCATTER: f64 = 0.2;
    for case in ["actin_dim", "w2s_084_0", "house", "astronaut_noisy"] {
        let (project, folder) = (Project::empty(), shared().join("data/gallery").join(case));
        let mut command = project.command("run --strict --out run --set prior.learned=auto");
        Outcome::of(command.arg(folder.join("model.toml")).spawn().unwrap()).expect(0, &[]);
        let truth = ipula::formats::read(&folder.join("truth.npy"), &Default::default()).unwrap().values;
        let span =
            truth.fold(f64::MIN, |most, &v| most.max(v)) - truth.fold(f64::MAX, |least, &v| least.min(v));
        let psnr = 20.0 * (span / rms(project.map("run", "mean") - &truth)).log10();
        let [lower, upper] = ["lower", "upper"].map(|end| project.map("run", end));
        let missed = (&lower - &truth).mapv(|by| by.max(0.0)) + (&truth - &upper).mapv(|by| by.max(0.0));
        let score = 100.0 * (upper - lower + missed * 40.0).mean().unwrap() / span;

        let peers: Value = serde_json::from_slice(&fs::read(folder.join("peers.json")).unwrap()).unwrap();
        let of = |peer: &str, figure: &str| peers[peer][figure].as_f64().unwrap();
        println!("{case}: {psnr:.2} dB, interval score {score:.2}");
        assert!(psnr > of("prototype", "psnr") - SCATTER && psnr > of("released_tv", "psnr") + 1.0, "{case}");
        assert!(score < 0.9 * of("released_tv", "interval_score"), "{case}");
        assert_eq!(project.warning("run", "prior_at_limit"), None, "{case}");
    }
}
