//! Cameras whose pixels or channels differ, dark and repeated frames, and data that cannot be counts.

use ndarray::{ArrayD, Axis, arr1, s};
use serde_json::Value;

use crate::cameras::{BRIEF, GAIN, blurred, expose_with, gaussian_psf};
use crate::models::{AT_BOUNDS, AT_KINKS, assert_matches, within};
use crate::support::{Outcome, Project, metropolis, normal, random, scene, shared};

const COUNTS: &str = "--set noise.kind=poisson --set prior.tv=0.05";

fn stack(frames: impl Iterator<Item = ArrayD<f64>>) -> ArrayD<f64> {
    let frames: Vec<_> = frames.collect();
    ndarray::stack(Axis(0), &frames.iter().map(|plane| plane.view()).collect::<Vec<_>>()).unwrap()
}

fn noise(project: &Project, run: &str, key: &str) -> Value {
    project.summary(run)["config"]["noise"][key].clone()
}

fn stored(project: &Project, run: &str, key: &str) -> ArrayD<f64> {
    let path = project.path(&format!("{run}/inputs/noise.{key}.npy"));
    ipula::formats::read(&path, &Default::default()).unwrap().values.index_axis_move(Axis(0), 0)
}

#[test]
fn maps_of_all_four_settings_are_sampled_rightly_with_an_open_boundary() {
    let y = [104.0, 99.0, 116.0, 135.0, 128.0, 111.0];
    let gain = [1.0, 2.0, 1.5, 3.0, 1.0, 2.0];
    let offset = [100.0, 97.0, 103.0, 100.0, 101.0, 99.0];
    let read_sd = [4.0, 7.0, 5.0, 20.0, 0.0, 8.0];
    let background = [2.0, 1.0, 0.0, 3.0, 5.0, 2.0];
    let potential = |x: &[f64]| {
        let of_value = |i: usize| {
            let lift = read_sd[i] * read_sd[i] / gain[i];
            let mean: f64 = 0.15 * x[i + 2] + 0.8 * x[i + 1] + 0.05 * x[i] + background[i] + lift;
            (mean - (y[i] - offset[i] + lift) * mean.ln()) / gain[i]
        };
        let variation: f64 = x.windows(2).map(|pair| (pair[1] - pair[0]).abs()).sum();
        within(x, 0.0, f64::INFINITY) + (0..6).map(of_value).sum::<f64>() + 0.2 * variation
    };
    let (mean, sd) = metropolis::moments(potential, &ArrayD::from_elem(vec![8], 10.0), 200_000);
    let exact = (mean.slice(s![1..7]).into_dyn().to_owned(), sd.slice(s![1..7]).into_dyn().to_owned());
    for (method, bias) in [("auto", AT_KINKS), ("ipula", AT_BOUNDS)] {
        let (project, mut settings) = (Project::empty(), String::new());
        project.save("y.npy", &arr1(&y).into_dyn());
        project.save("psf.npy", &arr1(&[0.15, 0.8, 0.05]).into_dyn());
        for (key, map) in
            [("gain", gain), ("offset", offset), ("read_sd", read_sd), ("background", background)]
        {
            project.save(&format!("{key}.npy"), &arr1(&map).into_dyn());
            settings += &format!(" --set noise.{key}={key}.npy");
        }
        project.ok(&format!(
            "run --observed y.npy --psf psf.npy --out run --threads 1 --set noise.kind=poisson --set prior.tv=0.2 \
             --set run.steps=120000 --set sampler.method={method}{settings}"
        ));
        assert_matches(&project, &exact, bias);
    }
}

/// Light, and a camera with a pattern in its baseline. Every fiftieth pixel has eight times the read noise.
struct Sensor {
    photons: ArrayD<f64>,
    offset: ArrayD<f64>,
    read_sd: ArrayD<f64>,
}

impl Sensor {
    fn new(pattern: f64) -> Self {
        let (photons, mut random) = (blurred(&scene(&[76, 76]), &gaussian_psf(1.4)) * 60.0 + 2.0, random(5));
        let read_sd =
            ArrayD::from_shape_fn(
                photons.shape(),
                |at| if (at[0] * 64 + at[1]) % 50 == 7 { 24.0 } else { 3.0 },
            );
        Self { offset: photons.mapv(|_| 100.0 + pattern * normal(&mut random)), photons, read_sd }
    }

    fn frame(&self, photons: &ArrayD<f64>, seed: u64) -> ArrayD<f64> {
        let mut random = random(1000 + seed);
        expose_with(seed, photons, 0.0, 0.0) + &self.offset + self.read_sd.mapv(|sd| sd * normal(&mut random))
    }

    /// The mean of a map of read noise over the noisy pixels, and over the others.
    fn noisy_and_quiet(&self, map: &ArrayD<f64>) -> [f64; 2] {
        [24.0, 3.0].map(|sd| {
            let among = self.read_sd.mapv(|own| f64::from(own == sd));
            (map * &among).sum() / among.sum()
        })
    }
}

#[test]
fn darks_give_the_baseline_and_the_read_noise_of_each_pixel_and_one_frame_then_the_gain() {
    let (project, sensor) = (Project::empty(), Sensor::new(15.0));
    project.save("y.npy", &sensor.frame(&sensor.photons, 0));
    let mut darks = stack((1..=30).map(|seed| sensor.frame(&(&sensor.photons * 0.0), seed)));
    // A cosmic ray must not move its pixel's baseline.
    darks[[4, 9, 9]] += 4000.0;
    project.save("darks.npy", &darks);
    let run = format!("run --observed y.npy --psf gaussian:1.4 {BRIEF} --set data.darks=darks.npy");
    project.ok(&format!("{run} {COUNTS} --set noise.gain=auto --out run"));
    let gain = noise(&project, "run", "gain").as_f64().unwrap();
    assert!((gain / GAIN - 1.0).abs() < 0.1, "{gain}");
    let errors = (stored(&project, "run", "offset") - &sensor.offset) / &sensor.read_sd * 30_f64.sqrt();
    assert!(errors.iter().all(|error| error.abs() < 5.0));
    let [noisy, quiet] = sensor.noisy_and_quiet(&stored(&project, "run", "read_sd"));
    assert!((noisy / 24.0 - 1.0).abs() < 0.1 && (quiet / 3.0 - 1.0).abs() < 0.05, "{noisy} {quiet}");
    assert_eq!(project.warning("run", "outlying_pixels").or(project.warning("run", "below_baseline")), None);

    project.ok(&format!("{run} {COUNTS} --set noise.gain=2.3 --set data.crop=10:40,5:50 --out crop"));
    assert_eq!(
        stored(&project, "crop", "offset"),
        stored(&project, "run", "offset").slice(s![10..40, 5..50]).into_dyn()
    );
    project.ipula(&format!("{run} --out gaussian")).expect(2, &["dark frames serve only"]);
    project.save("darks.npy", &sensor.offset);
    project.ipula(&format!("{run} {COUNTS} --out one")).expect(2, &["several frames", "noise.offset"]);
}

#[test]
fn repeated_frames_give_the_gain_and_the_noisy_pixels_unless_the_scene_moves() {
    let (project, sensor) = (Project::empty(), Sensor::new(0.0));
    let run = format!("run --observed y.npy {BRIEF} {COUNTS} --set noise.gain=auto --set data.axes=tyx");
    // The light flickers by a few percent.
    let still = |seed: u64| sensor.frame(&(&sensor.photons * (0.97 + 0.03 * (seed % 3) as f64)), seed);
    let mut frames = stack((0..16).map(still));
    // A spark in one frame is no noise of its pixel.
    frames[[3, 1, 1]] += 100.0;
    // Nor is a spot that blinks. Two noisy pixels side by side are no such spot.
    frames.slice_mut(s![..;3, 3, 20..22]).mapv_inplace(|y| y + 80.0);
    frames.slice_mut(s![..;3, 7..9, 30]).mapv_inplace(|y| y + 250.0);
    let mut random = random(8);
    frames.slice_mut(s![.., 5, 20..22]).mapv_inplace(|y| y + 40.0 * normal(&mut random));
    project.save("y.npy", &frames);
    for (out, choice) in [("all", ""), ("one", "--set data.frame=9")] {
        project.ok(&format!("{run} --out {out} {choice}"));
        let gain = noise(&project, out, "gain").as_f64().unwrap();
        let read_sd = stored(&project, out, "read_sd");
        assert!(
            read_sd[[1, 1]].max(read_sd[[3, 20]]).max(read_sd[[8, 30]]) < 10.0
                && read_sd[[5, 20]].min(read_sd[[5, 21]]) > 15.0
        );
        let [noisy, quiet] = sensor.noisy_and_quiet(&read_sd);
        assert!(
            (gain / GAIN - 1.0).abs() < 0.06 && (noisy / 24.0 - 1.0).abs() < 0.15 && quiet < 6.0,
            "{gain} {noisy} {quiet}"
        );
    }
    let wide = blurred(&scene(&[76, 86]), &gaussian_psf(1.4)) * 300.0 + 2.0;
    let moved = |by: usize| {
        expose_with(by as u64, &wide.slice(s![.., by..by + 64]).into_dyn().to_owned(), 100.0, 1.3)
    };
    project.save("y.npy", &stack([0, 4, 1, 5, 2, 3].into_iter().map(moved)));
    project.ok(&format!("{run} --psf gaussian:1.4 --out moving"));
    assert!((noise(&project, "moving", "gain").as_f64().unwrap() / GAIN - 1.0).abs() < 0.1);
    assert!(noise(&project, "moving", "read_sd").is_number());
}

#[test]
fn channels_have_cameras_of_their_own() {
    let (project, photons) =
        (Project::empty(), blurred(&scene(&[100, 100]), &gaussian_psf(1.4)) * 200.0 + 2.0);
    project.save(
        "y.npy",
        &stack([1.0, 4.0].into_iter().map(|by| expose_with(by as u64, &photons, 0.0, 1.0) * by + 50.0 * by)),
    );
    let run = format!(
        "run --observed y.npy --psf gaussian:1.4 {BRIEF} {COUNTS} --set data.axes=cyx --set noise.offset=[50,200]"
    );
    project.ok(&format!("{run} --set noise.read_sd=[2.3,9.2] --set noise.gain=auto --out run"));
    let gains: Vec<f64> = serde_json::from_value(noise(&project, "run", "gain")).unwrap();
    assert!((gains[0] / GAIN - 1.0).abs() < 0.1 && (gains[1] / GAIN - 4.0).abs() < 0.4, "{gains:?}");

    project.save("gains.npy", &arr1(&[2.3, 9.2]).into_dyn());
    project.ok(&format!(
        "{run} --set noise.read_sd=9.2 --set noise.gain=gains.npy --set data.channel=1 --out one"
    ));
    assert!(noise(&project, "one", "gain") == 9.2 && noise(&project, "one", "offset") == 200.0);
    for list in ["[1,2,3]", "[1,-2]", "[]"] {
        project
            .ipula(&format!("{run} --set noise.gain={list} --out bad"))
            .expect(2, &["for each of the measurement's channels"]);
    }
    project.save("map.npy", &(&photons - 10.0));
    project
        .ipula(&format!("{run} --set noise.gain=map.npy --out bad"))
        .expect(2, &["map of noise.gain", "data.mask"]);
}

fn counts() -> ArrayD<f64> {
    (expose_with(1, &(scene(&[32, 32]) * 100.0 + 10.0), 0.0, 0.0) / GAIN).round()
}

#[test]
fn data_that_cannot_be_counts_at_the_gain_are_named() {
    let uneven = ArrayD::from_shape_fn(vec![32, 32], |at| 1.0 + 1e-2 * ((32 * at[0] + at[1]) as f64).sqrt());
    for (y, settings, remedy) in [
        (counts(), "", None),
        (counts() * 16.0, "", Some("noise.gain = 16")),
        (counts() * 16.0, "--set noise.gain=16", None),
        (counts() / 1000.0, "", Some("set noise.gain = ")),
        (counts() / 1000.0, "--set noise.gain=0.001", None),
        ((counts() * 2.3).round() + 100.0, "--set noise.gain=2.3 --set noise.offset=100", None),
        (counts() * &uneven, "", Some("noise.read_sd")),
        (counts() * &uneven, "--set noise.read_sd=0", None),
    ] {
        let project = Project::empty();
        project.save("y.npy", &y);
        project.ok(&format!("run --observed y.npy --out run {BRIEF} {COUNTS} {settings}"));
        let warning = project.warning("run", "not_counts");
        assert_eq!(warning.is_some(), remedy.is_some(), "{settings}: {warning:?}");
        assert!(warning.unwrap_or_default().contains(remedy.unwrap_or_default()));
    }
}

#[test]
fn a_detectors_flags_are_counted_and_left_out_but_a_subtracted_background_is_not() {
    let (project, mut flagged) = (Project::empty(), counts());
    flagged.slice_mut(s![.., 14..17]).fill(-1.0);
    flagged[[5, 5]] = -2.0;
    project.save("y.npy", &flagged);
    project.save("mask.npy", &flagged.mapv(|y| f64::from(y >= 0.0)));
    let run = format!("run --observed y.npy --psf gaussian:1.2 {BRIEF} {COUNTS}");
    project.ipula(&format!("{run} --out run")).expect(2, &["97 pixels are negative", "data.mask"]);
    project.ok(&format!("{run} --set data.mask=auto --out auto"));
    project.ok(&format!("{run} --set data.mask=mask.npy --out file"));
    assert_eq!(project.map("auto", "mean"), project.map("file", "mean"));

    project.save(
        "y.npy",
        &((expose_with(1, &ArrayD::from_elem(vec![32, 32], 2.0), 0.0, 0.0) / GAIN).round() - 2.0),
    );
    project.ipula(&format!("{run} --set data.mask=auto --out run")).expect(2, &["background was subtracted"]);
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn a_real_cameras_gain_and_noisy_pixels_come_from_its_repeated_frames() {
    let (project, path) = (Project::empty(), shared().join("data/camera/scmos_20_frames.npy"));
    let mut command = project.command(&format!(
        "run --out run {BRIEF} {COUNTS} --set noise.gain=auto --set data.axes=tyx --set data.frame=0"
    ));
    Outcome::of(command.arg("--observed").arg(&path).spawn().unwrap()).expect(0, &[]);
    let gain = noise(&project, "run", "gain").as_f64().unwrap();
    assert!((gain / 2.18 - 1.0).abs() < 0.1, "{gain}");
    let variance = ipula::formats::read(&path, &Default::default()).unwrap().values.var_axis(Axis(0), 1.0);
    let read_sd = stored(&project, "run", "read_sd");
    let noisy: Vec<f64> =
        read_sd.iter().zip(&variance).filter(|(_, v)| **v > 300.0).map(|(sd, _)| *sd).collect();
    assert!(noisy.len() > 100 && noisy.iter().all(|&sd| sd > 2.5 * read_sd.mean().unwrap()));
}
