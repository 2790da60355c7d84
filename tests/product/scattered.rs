//! Fourier samples off the grid: MRI along a trajectory, and visibilities.

use std::f64::consts::TAU;
use std::path::Path;

use ipula::formats::{Choice, read, read_complex};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, ArrayD, Axis, Dimension, indices};
use num_complex::Complex64;
use rand::RngExt;

use crate::support::exact::{Score, rms};
use crate::support::{Project, normal, random, scene, shared};

const SHORT: &str = "--set run.steps=20 --set run.warmup=20 --set run.chains=1 --threads 1";

fn copy(project: &Project, from: &str, name: &str) {
    project.write(name, std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join(from)).unwrap());
}

/// A real array with a last axis of 2 is read as complex.
fn parts(shape: &[usize], values: impl IntoIterator<Item = Complex64>) -> ArrayD<f64> {
    let flat = values.into_iter().flat_map(|value| [value.re, value.im]).collect();
    ArrayD::from_shape_vec([shape, &[2]].concat(), flat).unwrap()
}

/// The direct sum's terms, with a row for each sample and a column for each pixel.
fn waves(shape: &[usize], trajectory: &Array2<f64>) -> Array2<Complex64> {
    let pixels: Vec<_> = indices(shape).into_iter().collect();
    Array2::from_shape_fn((trajectory.nrows(), pixels.len()), |(sample, pixel)| {
        let each = pixels[pixel].slice().iter().zip(shape).zip(trajectory.row(sample));
        let turns: f64 = each.map(|((&at, len), k)| k * (at as f64 - (len / 2) as f64)).sum();
        Complex64::cis(-TAU * turns) / (pixels.len() as f64).sqrt()
    })
}

/// The first two are solved as matrices, and the others by a convolution in each step. The last crowds the lowest
/// frequencies, as a spiral does.
#[test]
fn a_real_image_has_the_gaussian_posterior_of_the_direct_sum() {
    let (sigma, fraction, l2, samples) = (0.2_f64, 0.1, 9.0, 150);
    let cases: [(&[usize], usize, &str, i32); 5] = [
        (&[7, 6], 1, "ipula", 1),
        (&[3, 4, 5], 2, "kinetic", 1),
        (&[25, 21], 1, "kinetic", 1),
        (&[9, 6, 10], 2, "ipula", 1),
        (&[25, 21], 2, "ipula", 7),
    ];
    for (shape, coils, method, crowding) in cases {
        let (project, mut random, truth) = (Project::empty(), random(1), scene(shape));
        let trajectory = Array2::from_shape_fn((samples, shape.len()), |_| {
            (2.0 * random.random::<f64>() - 1.0).powi(crowding) / 2.0
        });
        let (waves, pixels) = (waves(shape, &trajectory), truth.len());
        let gain = |coil: usize, pixel: usize| Complex64::cis(0.1 * (coil * pixel) as f64);
        let entry = |row: usize, pixel: usize| waves[[row % samples, pixel]] * gain(row / samples, pixel);
        let measure = |row| {
            let clean: Complex64 = truth.iter().enumerate().map(|(pixel, x)| entry(row, pixel) * x).sum();
            clean + sigma * Complex64::new(normal(&mut random), normal(&mut random))
        };
        let data: Vec<Complex64> = (0..coils * samples).map(measure).collect();
        project.save("data.npy", &parts(&[coils, samples], data.clone()));
        project.save("k.npy", &trajectory.into_dyn());
        let gains = (0..coils * pixels).map(|at| gain(at / pixels, at % pixels));
        project.save("coils.npy", &parts(&[&[coils], shape].concat(), gains));
        project.ok(&format!(
            "run --observed data.npy --out run --threads 1 --set operator.kind=fourier --set operator.trajectory=k.npy \
             --set operator.shape={} --set operator.real=true --set operator.sensitivities=coils.npy --set noise.sigma={sigma} \
             --set noise.fraction={fraction} --set prior.tv=0 --set prior.l2={l2} --set sampler.method={method}",
            format!("{shape:?}").replace(' ', "")
        ));

        let whitened = |row: usize, value: Complex64| {
            [value.re, value.im][row % 2] / sigma.hypot(fraction * data[row / 2].norm())
        };
        let matrix =
            DMatrix::from_fn(2 * data.len(), pixels, |row, pixel| whitened(row, entry(row / 2, pixel)));
        let target = DVector::from_fn(2 * data.len(), |row, _| whitened(row, data[row / 2]));
        // Woodbury's identity leaves a matrix of the data's size.
        let gain = (&matrix * matrix.transpose() + DMatrix::identity(target.len(), target.len()) * l2)
            .cholesky()
            .unwrap()
            .solve(&matrix);
        let sd = gain.component_mul(&matrix).row_sum().map(|explained| ((1.0 - explained) / l2).sqrt());
        let shaped = |values: &[f64]| ArrayD::from_shape_vec(shape, values.to_vec()).unwrap();
        let exact = (shaped(gain.tr_mul(&target).as_slice()), shaped(sd.as_slice()));
        let score = Score::of(&project.map("run", "mean"), &project.map("run", "sd"), &exact);
        assert!(score.holds() && project.summary("run")["converged"] == true, "{shape:?}: {score:?}");
    }
}

#[test]
fn samples_that_lie_on_the_grid_give_the_cartesian_posterior() {
    let (project, shape) = (Project::empty(), [8, 7]);
    let (mut random, truth) = (random(2), scene(&shape));
    let all = Array2::from_shape_fn((56, 2), |(at, axis)| {
        [(at / 7) as f64 / 8.0 - 0.5, ((at % 7) as f64 - 3.0) / 7.0][axis]
    });
    let clean = waves(&shape, &all).dot(&ndarray::Array1::from_iter(truth.iter().map(Complex64::from)));
    let noisy =
        clean.iter().map(|value| value + 0.1 * Complex64::new(normal(&mut random), normal(&mut random)));
    project.save("data.npy", &parts(&shape, noisy));
    project.save("k.npy", &all.into_shape_with_order(vec![8, 7, 2]).unwrap());
    project.save("mask.npy", &ArrayD::from_shape_fn(vec![8, 7], |at| f64::from(at[0] % 3 != 2)));
    let run = "run --observed data.npy --threads 1 --set operator.kind=fourier --set data.mask=mask.npy --set noise.sigma=0.1 \
               --set prior.tv=5 --set run.steps=4000";
    project.ok(&format!("{run} --out grid"));
    project.ok(&format!("{run} --out off --set operator.trajectory=k.npy --set operator.shape=[8,7]"));
    let cartesian = (project.map("grid", "mean"), project.map("grid", "sd"));
    let score = Score::of(&project.map("off", "mean"), &project.map("off", "sd"), &cartesian);
    assert!(score.holds(), "{score:?}");
}

/// The scan of `make_radial.py`, and its trajectory.
fn radial() -> (Project, ArrayD<f64>) {
    let project = Project::empty();
    for name in ["radial.mrd", "radial.npz"] {
        copy(&project, &format!("tests/formats/fixtures/{name}"), name);
    }
    let trajectory = read(&project.path("radial.npz::trajectory"), &Choice::default()).unwrap().values;
    (project, trajectory)
}

#[test]
fn arrays_bart_and_ismrmrd_give_the_same_run() {
    let (project, trajectory) = radial();
    let data = read_complex(&project.path("radial.npz::data"), &Choice::default()).unwrap().values;
    let bart = |name: &str, dimensions: &str, values: Vec<f64>| {
        project.write(&format!("{name}.hdr"), format!("# Dimensions\n{dimensions}\n"));
        project.write(
            &format!("{name}.cfl"),
            values.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect::<Vec<_>>(),
        );
    };
    bart("data", "1 15 12 2", data.iter().copied().collect());
    bart(
        "k",
        "3 15 12",
        trajectory.rows().into_iter().flat_map(|k| [8.0 * k[0], 0.0, 16.0 * k[1], 0.0, 0.0, 0.0]).collect(),
    );
    let run = |name: &str, more: &str| {
        project.ok(&format!("run --out {name} {SHORT} --set noise.sigma=0.1 --set prior.tv=3 {more}"))
    };
    let arrays = "--observed radial.npz::data --set operator.trajectory=radial.npz::trajectory --set operator.shape=[8,16]";
    run("arrays", &format!("{arrays} --set noise.scan=radial.npz::noise"));
    run("ismrmrd", "--observed radial.mrd");
    project.assert_same_bits("arrays", "ismrmrd");
    run("raw", "--observed radial.mrd --set noise.scan=none");
    assert!(project.map("raw", "mean") != project.map("ismrmrd", "mean"));
    // The spokes reach 3.5 and 7 frequencies.
    run("spanned", "--observed data.cfl --set operator.trajectory=k.cfl");
    assert_eq!(project.map("spanned", "mean").shape(), [8, 14]);
    // BART's first axis is the readout, so its samples come in another order.
    run("bart", "--observed data.cfl --set operator.trajectory=k.cfl --set operator.shape=[8,16]");
    assert!(
        rms((project.map("bart", "mean") - project.map("raw", "mean")) / project.map("raw", "sd")) < 0.01
    );
}

/// One coil sees the image. The other sees only the noise that it shares with the first, and so can take most of that away.
#[test]
fn a_noise_scan_gives_the_posterior_of_correlated_coils() {
    let (project, mut random, shared) = (Project::empty(), random(3), Complex64::new(0.0, 0.8));
    let mut noise = |count: usize| {
        let own: Vec<_> =
            (0..2 * count).map(|_| 0.1 * Complex64::new(normal(&mut random), normal(&mut random))).collect();
        (0..2 * count)
            .map(|at| if at < count { own[at] } else { shared * own[at - count] + 0.6 * own[at] })
            .collect::<Vec<_>>()
    };
    let scan = parts(&[2, 20_000], noise(20_000));
    project.write("noise.hdr", "# Dimensions\n20000 1 1 2\n");
    project
        .write("noise.cfl", scan.iter().flat_map(|&value| (value as f32).to_le_bytes()).collect::<Vec<_>>());
    let mut data = noise(64);
    data[36] += 80.0;
    project.save("data.npy", &parts(&[2, 8, 8], data));
    project.save("coils.npy", &parts(&[2, 8, 8], (0..128).map(|at| f64::from(at < 64).into())));
    project.save("k.npy", &ArrayD::from_shape_fn(vec![8, 8, 2], |at| at[at[2]] as f64 / 8.0 - 0.5));
    for (name, more) in [("grid", ""), ("off", "--set operator.trajectory=k.npy --set operator.shape=[8,8]")]
    {
        project.ok(&format!(
            "run --observed data.npy --out {name} --threads 1 --set operator.kind=fourier --set operator.sensitivities=coils.npy \
             --set noise.scan=noise.cfl --set noise.sigma=0.1 --set prior.tv=0 --set prior.l2=1e-6 {more}"
        ));
        let (error, sd) = (rms(project.map(name, "mean") - 10.0), rms(project.map(name, "sd")));
        // With 64 pixels, the error's size is known to 9%.
        assert!((sd / 0.06 - 1.0).abs() < 0.03 && (error / 0.06 - 1.0).abs() < 0.3, "{name}: {error}, {sd}");
    }
}

/// A sharp disc on 24 spokes, whose outermost samples are far above the noise.
fn spokes_of_a_disc(project: &Project, shape: &[usize], sigma: f64) -> ArrayD<f64> {
    let trajectory = Array2::from_shape_fn((24 * 32, 2), |(at, axis)| {
        let (sin, cos) = (TAU * (at / 32) as f64 / 48.0).sin_cos();
        [sin, cos][axis] * ((at % 32) as f64 / 32.0 - 0.5)
    });
    let disc =
        indices(shape).into_iter().map(|at| f64::from((at[0] as f64 - 8.0).hypot(at[1] as f64 - 9.0) < 5.5));
    let (clean, mut random) =
        (waves(shape, &trajectory).dot(&ndarray::Array1::from_iter(disc.map(Complex64::from))), random(6));
    let data = parts(&[24, 32], clean).mapv(|part| part + sigma * normal(&mut random));
    project.save("k.npy", &trajectory.into_shape_with_order(vec![24, 32, 2]).unwrap());
    project.save("data.npy", &data);
    data
}

const DISC: &str = "--set operator.trajectory=k.npy --set operator.shape=[17,20] --set prior.tv=10";

#[test]
fn the_noise_is_found_below_the_outermost_signal() {
    for sigma in [0.01, 0.3] {
        let project = Project::empty();
        spokes_of_a_disc(&project, &[17, 20], sigma);
        project.ok(&format!("run --observed data.npy --out run {DISC} {SHORT}"));
        let found = project.summary("run")["config"]["noise"]["sigma"].as_f64().unwrap();
        // Each estimate is a median of 100 to 400 values, which is good to 8%.
        assert!((found / sigma - 1.0).abs() < 0.25, "{found} for {sigma}");
    }
}

#[test]
fn spokes_that_are_filled_with_zeros_are_not_measured() {
    let project = Project::empty();
    let mask = ArrayD::from_shape_fn(vec![24, 32], |at| f64::from(at[0] % 3 > 0 && at[1] >= 8));
    project
        .save("zeros.npy", &(spokes_of_a_disc(&project, &[17, 20], 0.1) * mask.view().insert_axis(Axis(2))));
    project.save("mask.npy", &mask);
    project.ok(&format!("run --observed zeros.npy --out zeros {DISC} {SHORT}"));
    project.ok(&format!("run --observed data.npy --out masked --set data.mask=mask.npy {DISC} {SHORT}"));
    project.assert_same_bits("zeros", "masked");
}

#[test]
fn unusable_trajectories_are_refused_or_doubted_with_the_cause() {
    let (project, trajectory) = radial();
    for (name, factor) in [("radians", TAU), ("grid", 16.0), ("doubled", 2.0), ("short", 0.01)] {
        project.save(&format!("{name}.npy"), &(&trajectory * factor));
    }
    project.save("turned.npy", &trajectory.clone().permuted_axes(vec![1, 0, 2]));
    project.save("first.npy", &trajectory.clone().permuted_axes(vec![2, 0, 1]));
    project.save("rolled.npy", &trajectory.select(Axis(1), &Vec::from_iter((7..15).chain(0..7))));
    project.save("hollow.npy", &ArrayD::from_shape_fn(vec![12, 15], |at| f64::from(at[1].abs_diff(7) > 5)));
    let run = |name: &str, settings: &str| {
        project.ipula(&format!(
            "run --observed radial.npz::data --out {name} {SHORT} --set operator.kind=fourier --set operator.shape=[16,16] \
             --set operator.trajectory=radial.npz::trajectory --set prior.tv=3 --set {settings}"
        ))
    };
    for (setting, cause) in [
        ("operator.trajectory=radians.npy", "looks like radians"),
        ("operator.trajectory=grid.npy", "looks like grid units"),
        ("operator.trajectory=doubled.npy", "from −0.5 to 0.5"),
        ("operator.trajectory=turned.npy", "do not have the trajectory's samples"),
        ("operator.trajectory=first.npy", "coordinates at its end"),
        ("operator.shape=[4,4,4]", "has 2 coordinates"),
        ("operator.sensitivities=grid.npy", "are not 2 image"),
        ("operator.pixel_size=1mas", "is for UVFITS"),
        ("data.mask=hollow.npy", "densely sampled"),
        ("noise.scan=hollow.npy", "is not of 2 coils"),
        ("prior.lower=0", "operator.real = true"),
    ] {
        run("refused", setting).expect(2, &[cause, "help:"]);
    }
    for (name, code) in [("short", "trajectory_short"), ("rolled", "kspace_not_centred")] {
        project.save("ones.npy", &ArrayD::ones(vec![2, 16, 16]));
        run(name, &format!("operator.trajectory={name}.npy --set operator.sensitivities=ones.npy"))
            .expect(0, &[]);
        assert!(project.warning(name, code).is_some(), "{name}");
    }
    run("cycles", "run.seed=1").expect(0, &[]);
    run("named", "run.seed=1 --set operator.trajectory=grid.npy --set operator.trajectory_unit=grid")
        .expect(0, &[]);
    project.assert_same_bits("cycles", "named");
}

#[test]
fn visibilities_give_a_fits_image_of_the_sky() {
    let project = Project::empty();
    copy(&project, "configs/small/jet.uvfits", "jet.uvfits");
    copy(&project, "configs/small/jet_truth.npy", "truth.npy");
    let run =
        |name: &str, more: &str| project.ipula(&format!("run --observed jet.uvfits --out {name} {more}"));
    let field = "--set operator.shape=[24,24] --set operator.pixel_size=0.2mas";
    run("sky", &format!("{field} --threads 1 --set run.chains=1 --set run.steps=500 --set run.warmup=1500"))
        .expect(0, &[]);
    let truth = read(&project.path("truth.npy"), &Choice::default()).unwrap().values;
    let mean = project.map("sky", "mean");
    assert!(rms(&mean - &truth) < 0.25 * rms(truth.clone()));
    // The bound lifts the empty sky: a long Metropolis chain at tv = 20 has 1.782 ± 0.004 Jy, where the truth has 1.7.
    assert!((mean.sum() - 1.782).abs() < 2.0 * 0.004, "{}", mean.sum());
    // The outer knot's flux has a posterior sd of 0.0065 Jy.
    assert!((mean - truth).slice(ndarray::s![14..21, 14..21]).sum().abs() < 3.0 * 0.0065);
    let file = std::fs::read(project.path("sky/results/mean.fits")).unwrap();
    let header = String::from_utf8_lossy(&file[..2880]).replace(' ', "");
    for card in [
        "CTYPE1='RA---SIN'",
        "CRVAL2=5.00000000000000E1",
        "CDELT1=-5.55555555555",
        "CRPIX1=1.30",
        "BUNIT='Jy/pixel'",
    ] {
        assert!(header.contains(card), "{card}: {header}");
    }

    run("chosen", &format!("{SHORT} --set operator.shape=[8,8]")).expect(0, &[]);
    assert!(project.summary("chosen")["estimated"].to_string().contains("operator.pixel_size"));
    run("coarse", &format!("{SHORT} --set operator.shape=[8,8] --set operator.pixel_size=1mas"))
        .expect(0, &[]);
    assert!(project.warning("coarse", "pixels_too_coarse").is_some());
    // The shortest baseline has one fringe in 30 mas.
    let wide = format!("{SHORT} --set operator.shape=[8,8] --set operator.pixel_size=3mas --set prior.tv=1");
    for (name, more) in [("wide", ""), ("held", "--set prior.l1=200")] {
        run(name, &format!("{wide} {more}")).expect(0, &[]);
    }
    let doubted = ["sky", "wide", "held"].map(|name| project.warning(name, "flux_not_measured").is_some());
    assert_eq!(doubted, [false, true, false]);
    run("refused", "--set operator.pixel_size=4").expect(2, &["with its unit", "4uas"]);
    std::fs::create_dir(project.path("night.ms")).unwrap();
    project.write("night.ms/table.dat", "");
    for more in ["", field] {
        project
            .ipula(&format!("run --observed night.ms --out refused {more}"))
            .expect(2, &["Measurement Set", "exportuvfits"]);
    }
    run("refused", "--set data.spacing=[1,3]").expect(2, &["no meaning for a UVFITS file"]);
}

#[test]
fn uncalibrated_phases_fail_the_check_of_fit() {
    let (project, mut random) = (Project::empty(), random(5));
    let mut bytes =
        std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("configs/small/jet.uvfits")).unwrap();
    project.write("right.uvfits", &bytes);
    // A group has three parameters and four products. Each baseline has ten times.
    let errors: Vec<f64> = (0..80).map(|_| 0.5 * normal(&mut random)).collect();
    let pairs = (0..8).flat_map(|first| (first + 1..8).map(move |second| (first, second)));
    let turns =
        pairs.flat_map(|(first, second)| (0..10).map(move |time| (10 * first + time, 10 * second + time)));
    let start = (bytes.chunks(80).position(|card| card.starts_with(b"END ")).unwrap() * 80 + 80)
        .next_multiple_of(2880);
    for (group, (first, second)) in bytes[start..].chunks_exact_mut(60).zip(turns) {
        for product in group[12..].chunks_exact_mut(12) {
            let part = |at: usize| f64::from(f32::from_be_bytes(product[at..at + 4].try_into().unwrap()));
            let turned = Complex64::new(part(0), part(4)) * Complex64::cis(errors[first] - errors[second]);
            product[..8].copy_from_slice(
                [turned.re, turned.im].map(|part| (part as f32).to_be_bytes()).as_flattened(),
            );
        }
    }
    project.write("wrong.uvfits", &bytes);
    for name in ["right", "wrong"] {
        project.ok(&format!(
            "run --observed {name}.uvfits --out {name} --set operator.shape=[24,24] --set operator.pixel_size=0.2mas \
             --threads 1 --set run.chains=2 --set run.steps=200 --set run.warmup=1000"
        ));
    }
    assert_eq!(project.warning("right", "model_misfit"), None);
    assert!(project.warning("wrong", "model_misfit").unwrap().contains("may not be calibrated"));
}

#[test]
fn a_damaged_uvfits_file_is_refused_or_read() {
    let intact =
        std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("configs/small/jet.uvfits")).unwrap();
    let (mut random, mut refused) = (random(4), 0);
    for _ in 0..1000 {
        // A card's value ends in column 30, in the first header or in the table's.
        let (mut bytes, card) = (intact.clone(), random.random_range(0..36) * 80);
        let header = if random.random::<bool>() { 0 } else { intact.len() - 2 * 2880 };
        bytes[header + card + random.random_range(10..30).max(random.random_range(10..30))] =
            b"019- "[random.random_range(0..5)];
        refused += usize::from(ipula::formats::decode_complex(&bytes, &Choice::default()).is_err());
    }
    assert!((100..900).contains(&refused), "{refused}");
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn real_uvfits_files_give_the_stokes_i_of_their_reference() {
    for name in ["eht_m87_selfcal", "3c84_43GHz", "m87_8GHz"] {
        let values = |end: &str| {
            read_complex(&shared().join(format!("data/noncartesian/{name}.{end}")), &Choice::default())
                .unwrap()
                .values
        };
        let sorted = |values: ArrayD<f64>| {
            let mut all: Vec<f64> = values.into_iter().collect();
            all.sort_by(f64::total_cmp);
            ndarray::Array1::from(all).into_dyn()
        };
        assert!(rms(sorted(values("uvfits")) - sorted(values("npz::vis"))) < 1e-6, "{name}");
    }
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn the_scattered_reference_posterior_is_met_with_defaults() {
    let (project, folder) = (Project::empty(), shared().join("data/instruments/scattered"));
    project.ok(&format!("run {} --out run", folder.join("model.toml").display()));
    let exact = |name: &str| read(&folder.join(name), &Choice::default()).unwrap().values;
    let score = Score::of(
        &project.map("run", "mean"),
        &project.map("run", "sd"),
        &(exact("mean.npy"), exact("sd.npy")),
    );
    assert!(score.holds() && project.summary("run")["converged"] == true, "{score:?}");
}

#[test]
#[ignore = "needs IPULA_SHARED"]
fn the_ring_of_m87_is_found() {
    let (project, folder) = (Project::empty(), shared().join("data/noncartesian"));
    project.ok(&format!(
        "run --observed {} --out run --set operator.shape=[32,32] --set operator.pixel_size=4uas --set noise.fraction=0.02",
        folder.join("eht_m87_selfcal.uvfits").display()
    ));
    let maps = [
        project.map("run", "mean"),
        read(&folder.join("eht_m87_mean.npy"), &Choice::default()).unwrap().values,
    ];
    let [own, exact] = maps.map(|map| (&map - map.mean().unwrap()) / map.std(0.0));
    assert!((own * exact).mean().unwrap() >= 0.95 && project.summary("run")["converged"] == true);
}
