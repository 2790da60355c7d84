//! PSFs from the optics, from profiles, from points, and for each channel.

use std::f64::consts::PI;

use ndarray::{Array2, ArrayD, Axis, Dimension, Slice};
use rand::RngExt;
use tiff::encoder::{TiffEncoder, colortype};
use tiff::tags::Tag;

use crate::support::{Project, exact, normal, random, scene, shared};

/// The PSF that these arguments give.
#[track_caller]
fn psf(project: &Project, arguments: &str) -> ArrayD<f64> {
    project.ok(&format!("psf {arguments} --out found.npy"));
    ndarray_npy::read_npy(project.path("found.npy")).unwrap()
}

/// `--set operator.KEY=VALUE` for each word.
fn set(words: &str) -> String {
    words.split_whitespace().map(|word| format!(" --set operator.{word}")).collect()
}

fn peak(values: &ArrayD<f64>) -> f64 {
    values.fold(0.0, |peak, &value| value.max(peak))
}

/// The largest difference of two centred PSFs over the second's extent, as a share of the peak.
fn difference(found: &ArrayD<f64>, exact: &ArrayD<f64>) -> f64 {
    let on_exact = ArrayD::from_shape_fn(exact.shape(), |mut at| {
        (0..at.ndim())
            .for_each(|a| at[a] = (at[a] + found.shape()[a] / 2).wrapping_sub(exact.shape()[a] / 2));
        found.get(at).copied().unwrap_or(0.0)
    });
    peak(&(&on_exact / on_exact.sum() - exact / exact.sum()).abs()) / peak(exact) * exact.sum()
}

/// The full width at half maximum through the middle.
fn width(psf: &ArrayD<f64>, axis: usize) -> f64 {
    let line = psf.slice_each_axis(|a| {
        if a.axis.index() == axis { Slice::from(..) } else { Slice::from(a.len / 2..=a.len / 2) }
    });
    let line: Vec<f64> = line.iter().map(|value| value / peak(psf)).collect();
    let above = |pair: &[f64]| ((pair[0].max(pair[1]) - 0.5) / (pair[0] - pair[1]).abs()).clamp(0.0, 1.0);
    line.windows(2).map(above).sum()
}

/// A profile about a place, averaged over each pixel.
fn spot(shape: [usize; 2], centre: [f64; 2], profile: impl Fn(f64, f64) -> f64) -> ArrayD<f64> {
    let value = |(row, column): (usize, usize)| {
        let (y, x) = (row as f64 - centre[0], column as f64 - centre[1]);
        let steps = [-0.4, -0.2, 0.0, 0.2, 0.4];
        let points = steps.into_iter().flat_map(|dy| steps.map(|dx| (y + dy, x + dx)));
        if y.abs().max(x.abs()) > 20.0 { 0.0 } else { points.map(|(y, x)| profile(y, x)).sum::<f64>() / 25.0 }
    };
    Array2::from_shape_fn(shape, value).into_dyn()
}

fn moffat(width: f64) -> impl Fn(f64, f64) -> f64 + Copy {
    move |y, x| (1.0 + 4.0 * (2_f64.powf(1.0 / 3.0) - 1.0) * (y * y + x * x) / (width * width)).powi(-3)
}

#[test]
fn profiles_and_a_small_aperture_match_their_formulas() {
    let project = Project::empty();
    project.save("y.npy", &ArrayD::zeros(vec![64, 64]));
    let found = psf(&project, "--observed y.npy --psf moffat:3,3");
    assert!(difference(&found, &spot([21, 21], [10.0; 2], moffat(3.0))) < 2e-3);

    // J₁ by Bessel's integral. At NA 0.1 and 500 nm, Airy's pattern is 2.5725 µm wide.
    let j1 = |v: f64| {
        (0..200).map(|at| (f64::from(at) + 0.5) * PI / 200.0).map(|t| (t - v * t.sin()).cos()).sum::<f64>()
            / 200.0
    };
    let airy = spot([21, 21], [10.0; 2], |y, x| {
        let v = (2.0 * PI * 0.1 / 0.5 * 0.7 * y.hypot(x)).max(1e-6);
        (2.0 * j1(v) / v).powi(2)
    });
    assert!(difference(&psf(&project, "--observed y.npy --psf airy:3.675"), &airy) < 2e-3);
    let optics = format!(
        "--observed y.npy --psf widefield --set data.spacing=[0.7,0.7]{}",
        set("na=0.1 immersion=1 wavelength=500")
    );
    assert!(difference(&psf(&project, &optics), &airy) < 5e-3);
    // Beyond a radius v, Airy's pattern has 2/(πv) of its light, and this square reaches from 9.2 to 13.
    let log = project.ok(&format!("psf {optics} --set operator.psf_size=[21,21] --out cut.npy")).stderr;
    let dropped: f64 = log.split("which drops ").nth(1).unwrap().split('%').next().unwrap().parse().unwrap();
    assert!((5.5..6.9).contains(&dropped), "{log}");
}

#[test]
fn scanning_microscopes_have_the_widths_of_the_scalar_theory() {
    let project = Project::empty();
    project.save("y.npy", &ArrayD::zeros(vec![41, 25, 25]));
    // A step is a twentieth of λ/(n − √(n² − NA²)), or of λ/NA.
    let optics = format!(
        "--observed y.npy --set data.spacing=[0.2994,0.0625,0.0625]{}",
        set("na=0.4 immersion=1 wavelength=500 excitation=500")
    );
    // The widths of sinc² and jinc², and of their squares.
    let (single, squared) = ([0.886, 0.514], [0.638, 0.370]);
    for (mode, expected) in [
        ("widefield", single),
        ("two-photon", squared),
        ("confocal --set operator.pinhole=0.05", squared),
        ("confocal --set operator.pinhole=10", single),
    ] {
        let found = psf(&project, &format!("{optics} --psf {mode}"));
        for (axis, expected) in expected.into_iter().enumerate() {
            assert!((width(&found, axis) / 20.0 / expected - 1.0).abs() < 0.025, "{mode}, axis {axis}");
        }
    }
}

#[test]
fn a_mismatch_of_index_skews_the_psf_the_way_that_the_stack_runs() {
    let project = Project::empty();
    project.save("y.npy", &ArrayD::zeros(vec![31, 16, 16]));
    let optics = format!(
        "--observed y.npy --psf widefield --set data.spacing=[0.2,0.08,0.08]{}",
        set("na=1.3 immersion=1.515 wavelength=520 sample_index=1.33 depth=10")
    );
    let (deeper, mut shallower) =
        (psf(&project, &optics), psf(&project, &(optics.clone() + &set("focus=shallower"))));
    // The marginal rays focus beyond the paraxial ones, and make the lobes.
    let on_axis = |z: usize| deeper[[z, deeper.shape()[1] / 2, deeper.shape()[2] / 2]];
    assert_eq!(on_axis(15), peak(&deeper));
    assert!((5..15).all(|z| on_axis(z) < on_axis(z + 1)) && (15..25).any(|z| on_axis(z) < on_axis(z + 1)));
    shallower.invert_axis(Axis(0));
    assert!(difference(&shallower, &deeper) < 1e-9);
}

/// A TIFF of blank pages with this description.
fn write_ome(project: &Project, name: &str, xml: &str, [pages, rows, columns]: [u32; 3]) {
    let mut file = TiffEncoder::new(std::fs::File::create(project.path(name)).unwrap()).unwrap();
    for _ in 0..pages {
        let mut page = file.new_image::<colortype::Gray8>(columns, rows).unwrap();
        page.encoder().write_tag(Tag::ImageDescription, xml).unwrap();
        page.write_data(&vec![0; (rows * columns) as usize]).unwrap();
    }
}

#[test]
fn the_optics_come_from_the_images_own_objective_and_channels() {
    let project = Project::empty();
    let xml = |settings: &str| {
        format!(
            "<OME><Instrument ID='I:0'><Objective ID='O:0' LensNA='0.3' Immersion='Air'/>\
             <Objective ID='O:1' LensNA='1.2' Immersion='Water'/></Instrument><Image ID='M:0'>{settings}\
             <Pixels DimensionOrder='XYCZT' SizeX='40' SizeY='40' SizeZ='1' SizeC='2' SizeT='1' PhysicalSizeX='90' \
             PhysicalSizeXUnit='nm' PhysicalSizeY='0.1'><Channel EmissionWavelength='460'/>\
             <Channel EmissionWavelength='0.00067' EmissionWavelengthUnit='mm'/></Pixels></Image></OME>"
        )
    };
    write_ome(&project, "own.tif", &xml("<ObjectiveSettings ID='O:1'/>"), [2, 40, 40]);
    write_ome(&project, "either.tif", &xml(""), [2, 40, 40]);
    project.save("y.npy", &ArrayD::zeros(vec![40, 40]));
    let both = psf(&project, "--observed own.tif --psf widefield");
    for (channel, wavelength) in [460, 670].into_iter().enumerate() {
        let keys = set(&format!("na=1.2 immersion=1.333 wavelength={wavelength}"));
        let given =
            psf(&project, &format!("--observed y.npy --psf widefield --set data.spacing=[0.1,0.09]{keys}"));
        let chosen =
            psf(&project, &format!("--observed own.tif --psf widefield --set data.channel={channel}"));
        assert!(
            difference(&both.index_axis(Axis(0), channel).to_owned(), &given)
                .max(difference(&chosen, &given))
                < 1e-6
        );
    }
    for (arguments, phrases) in [
        ("either.tif --psf widefield".to_owned(), &["needs operator.na, operator.immersion, which"][..]),
        ("own.tif --psf confocal".to_owned(), &["needs operator.excitation, operator.pinhole, which"]),
        ("y.npy --psf widefield".to_owned(), &["operator.wavelength", "data.spacing"]),
        ("own.tif --psf widefield".to_owned() + &set("na=1.4"), &["not below", "1.333"]),
        ("own.tif --psf widefield".to_owned() + &set("wavelength=0.52"), &["seems to be in µm"]),
        ("own.tif --psf widefield".to_owned() + &set("wavelength=[450,500,600]"), &["3 values", "2 channel"]),
        ("own.tif --psf widefield".to_owned() + &set("depth=5"), &["operator.sample_index"]),
        ("own.tif --psf widefield --set data.spacing=[100,90]".to_owned(), &["far from Nyquist"]),
        ("own.tif --psf box:3".to_owned() + &set("na=1.2"), &["operator.na has no meaning"]),
        ("y.npy --psf moffat:3".to_owned(), &["β above 1"]),
        ("y.npy --psf airy:200".to_owned(), &["too wide"]),
        ("y.npy --psf box:3 --out y.npy".to_owned(), &["would replace"]),
    ] {
        project.ipula(&format!("psf --observed {arguments}")).expect(2, phrases);
    }
    project
        .ipula("psf --observed own.tif --psf widefield --set data.spacing=[0.4,0.4]")
        .expect(0, &["psf_undersampled", "psf_ideal"]);
}

#[test]
fn each_channel_is_blurred_by_its_own_psf() {
    let project = Project::empty();
    let psfs = [1.5, 4.0].map(|width| spot([9, 9], [4.0; 2], moffat(width)));
    let measured = psfs.each_ref().map(|psf| exact::measure(&scene(&[20, 22]), psf, 0.01));
    project.save("y.npy", &ndarray::stack![Axis(2), measured[0], measured[1]]);
    project.save("psfs.npy", &ndarray::stack![Axis(0), psfs[0], psfs[1]]);
    project.save("second.npy", &psfs[1]);
    let run = |out: &str, arguments: &str| {
        project.ok(&format!(
            "run --observed y.npy --set data.axes=yxc --set operator.boundary=periodic --set noise.sigma=0.01 \
             --set prior.tv=0 --set prior.l2=10 --set run.steps=1000 --set run.chains=2 --out {out} {arguments}"
        ))
    };
    run("both", "--psf psfs.npy --set operator.psf_axes=cyx");
    for channel in 0..2 {
        let (mean, sd) = exact::Posterior::periodic(&measured[channel], &psfs[channel], 0.01, 0.0, 10.0)
            .gaussian_moments();
        let [found, error] =
            ["mean", "mcse"].map(|map| project.map("both", map).index_axis_move(Axis(2), channel));
        assert!(
            exact::rms((&found - &mean) / error) < 1.3 && exact::rms((found - mean) / sd) < 0.2,
            "channel {channel}"
        );
    }
    run("chosen", "--psf psfs.npy --set operator.psf_axes=cyx --set data.channel=1");
    run("alone", "--psf second.npy --set data.channel=1");
    project.assert_same_bits("chosen", "alone");

    // What `ipula psf` writes, a run reads.
    project.ok(
        "psf --observed y.npy --set data.axes=yxc --psf psfs.npy --set operator.psf_axes=cyx --out out.tif",
    );
    let again = psf(&project, "--observed y.npy --set data.axes=yxc --psf out.tif");
    assert!((0..2).all(|c| difference(&again.index_axis(Axis(0), c).to_owned(), &psfs[c]) < 1e-6));
    assert!(project.path("out.png").exists());
}

#[test]
fn a_noisy_bead_serves_photon_counts_and_keeps_no_pedestal() {
    let (project, mut random) = (Project::empty(), random(2));
    let exact = spot([21, 21], [10.0; 2], moffat(2.5));
    project.save("y.npy", &scene(&[24, 24]).mapv(|v| (20.0 + 100.0 * v).round()));
    project.save("bead.npy", &exact.mapv(|v| 100.0 + 1000.0 * v + 3.0 * normal(&mut random)));
    let arguments =
        "--observed y.npy --psf bead.npy --set noise.kind=poisson --set operator.psf_background=100";
    let found = psf(&project, arguments);
    // Clipping would add 441·3/√(2π) = 530 to a sum of 9,400.
    assert!(
        found.iter().all(|&v| v >= 0.0) && (peak(&found) * exact.sum() / peak(&exact) - 1.0).abs() < 0.025
    );
    project.ok(&format!("init {arguments} --set prior.tv=0.1"));
    project.save(
        "sharpens.npy",
        &ndarray::array![[0.0, -1.0, 0.0], [-1.0, 6.0, -1.0], [0.0, -1.0, 0.0]].into_dyn(),
    );
    project
        .ipula("init --observed y.npy --psf sharpens.npy --set noise.kind=poisson --out refused")
        .expect(2, &["negative weight"]);
}

/// Stars with the width that `width` gives for a column, with galaxies, hot pixels, a sloping sky, noise and saturation.
fn star_field(seed: u64, shape: [usize; 2], stars: usize, width: impl Fn(f64) -> f64) -> ArrayD<f64> {
    let mut random = random(seed);
    let mut sky = ArrayD::from_shape_fn(&shape[..], |at| 100.0 + 0.2 * at[1] as f64);
    for star in 0..stars {
        let centre = shape.map(|len| len as f64 * random.random::<f64>());
        let size = width(centre[1]) * if star % 8 == 7 { 2.0 } else { 1.0 };
        sky.scaled_add(300.0 * 100_f64.powf(random.random()), &spot(shape, centre, moffat(size)));
    }
    sky.mapv(|mean| {
        let hot = if random.random::<f64>() < 5e-4 { 3000.0 } else { 0.0 };
        (mean + hot + mean.sqrt() * normal(&mut random)).min(15_000.0)
    })
}

#[test]
fn stars_give_their_psf_despite_crowding_galaxies_saturation_and_hot_pixels() {
    let project = Project::empty();
    for (seed, width) in [(1, 1.7), (2, 2.5), (3, 4.0)] {
        project.save("y.npy", &star_field(seed, [300, 300], 110, |_| width));
        let error = difference(
            &psf(&project, "--observed y.npy --psf points"),
            &spot([19, 19], [9.0; 2], moffat(width)),
        );
        assert!(error < 0.03, "{width} pixels wide: {error}");
    }
    // A flat field leaves the saturated stars no common value. Here they are the majority, and must still be left out.
    let (clipped, mut random) = (star_field(7, [300, 300], 110, |_| 3.0).mapv(|v| v.min(2000.0)), random(9));
    project.save("flat.npy", &clipped.mapv(|v| v * (1.0 + 0.01 * normal(&mut random))));
    project.save("raw.npy", &clipped);
    for name in ["flat", "raw"] {
        let found = psf(&project, &format!("--observed {name}.npy --psf points"));
        let error = difference(&found, &spot([19, 19], [9.0; 2], moffat(3.0)));
        assert!(error < 0.03, "{name}: {error}");
    }
    project.save("few.npy", &star_field(4, [100, 100], 3, |_| 2.5));
    project.ipula("psf --observed few.npy --psf points").expect(2, &["too few points"]);
    project
        .ipula("psf --observed y.npy --psf points --set operator.psf_grid=[8,8]")
        .expect(2, &["too few points for this grid"]);
    project.save("scene.npy", &exact::measure(&scene(&[90, 90]), &ArrayD::ones(vec![3, 3]), 0.02));
    project.ipula("psf --observed scene.npy --psf points").expect(2, &["too few points"]);
    let borrowed = psf(&project, "--observed scene.npy --psf points --set operator.points=y.npy");
    assert_eq!(borrowed, psf(&project, "--observed y.npy --psf points"));
}

/// The wings hold a tenth of the light, and are below the noise in each star.
#[test]
fn faint_stars_keep_their_wings() {
    let (project, shape) = (Project::empty(), [240, 240]);
    let errors = [1, 2, 3, 4].map(|seed| {
        let (mut random, mut sky) = (random(seed), ArrayD::from_elem(&shape[..], 100.0));
        for _ in 0..45 {
            let centre = shape.map(|len| len as f64 * random.random::<f64>());
            sky.scaled_add(250.0 * 3_f64.powf(random.random()), &spot(shape, centre, moffat(3.0)));
        }
        project.save("y.npy", &sky.mapv(|mean| mean + mean.sqrt() * normal(&mut random)));
        difference(&psf(&project, "--observed y.npy --psf points"), &spot([19, 19], [9.0; 2], moffat(3.0)))
    });
    assert!(errors.iter().all(|&error| error < 0.03), "{errors:?}");
}

#[test]
fn photon_noise_on_a_dark_ground_is_no_disagreement_and_stars_of_many_shapes_are() {
    let (project, shape) = (Project::empty(), [240, 240]);
    for (spread, disagree) in [(0.0, false), (1.0, true)] {
        let (mut random, mut sky) = (random(1), ArrayD::from_elem(&shape[..], 2.0));
        for _ in 0..45 {
            let centre = shape.map(|len| len as f64 * random.random::<f64>());
            let (width, tilt) = (3.0, spread * random.random_range(-0.8..0.8));
            sky.scaled_add(
                60.0,
                &spot(shape, centre, |y, x| moffat(width)(y * f64::exp(tilt), x / f64::exp(tilt))),
            );
        }
        project.save("y.npy", &sky.mapv(|mean| mean + mean.sqrt() * normal(&mut random)));
        let log = project.ipula("psf --observed y.npy --psf points --out found.npy").stderr;
        assert!(log.contains("a usual point differs"), "{log}");
        assert_eq!(log.contains("psf_points_disagree") || log.contains("not alike"), disagree, "{log}");
    }
}

#[test]
fn a_grid_follows_stars_that_widen_across_the_field() {
    let project = Project::empty();
    let widths = [2.2, 2.7, 3.2];
    project.save("y.npy", &star_field(5, [300, 600], 260, |x| (2.2 + (x - 99.5) / 400.0).clamp(2.2, 3.2)));
    let grid = psf(&project, "--observed y.npy --psf points --set operator.psf_grid=[1,3]");
    for (found, width) in grid.index_axis(Axis(0), 0).outer_iter().zip(widths) {
        let error = difference(&found.to_owned(), &spot([17, 17], [8.0; 2], moffat(width)));
        assert!(error < 0.04, "{width} pixels wide: {error}");
    }
}

#[test]
fn beads_in_a_volume_give_their_psf_whichever_axis_is_z() {
    let (project, mut random) = (Project::empty(), random(6));
    let bead = |shape: &[usize], centre: [f64; 3]| {
        let square = |at: &ndarray::IxDyn| {
            (0..3).map(|a| ((at[a] as f64 - centre[a]) / [2.0, 1.1, 1.4][a]).powi(2)).sum::<f64>()
        };
        ArrayD::from_shape_fn(shape, |at| (-square(&at) / 2.0).exp())
    };
    let mut stack = ArrayD::from_elem(vec![24, 100, 100], 200.0);
    for at in 0..9 {
        let centre = [10.0, 18.0 + 30.0 * f64::from(at / 3), 18.0 + 30.0 * f64::from(at % 3)];
        stack.scaled_add(3000.0, &bead(&[24, 100, 100], centre.map(|at| at + 4.0 * random.random::<f64>())));
    }
    let stack = stack.mapv(|mean| mean + mean.sqrt() * normal(&mut random));
    project.save("zyx.npy", &stack);
    project.save("yxz.npy", &stack.permuted_axes(&[1, 2, 0][..]).as_standard_layout().into_owned());
    let found = psf(&project, "--observed zyx.npy --psf points");
    assert!(difference(&found, &bead(&[15, 11, 13], [7.0, 5.0, 6.0])) < 0.03);
    let turned = psf(&project, "--observed yxz.npy --set data.axes=yxz --psf points");
    assert!(difference(&turned.permuted_axes(&[2, 0, 1][..]), &found) < 1e-9);
}

#[test]
#[ignore = "needs the reference folder"]
fn computed_and_measured_psfs_match_the_references() {
    let (project, folder) = (Project::empty(), shared().join("data/optics"));
    project.save("y.npy", &ArrayD::zeros(vec![31, 41, 41]));
    for (name, keys, spacing) in [
        ("oil_145", "na=1.45 immersion=1.512 wavelength=461", "0.3,0.13,0.13"),
        ("air_085", "na=0.85 immersion=1 wavelength=520", "0.3,0.13,0.13"),
        ("water_120", "na=1.2 immersion=1.333 wavelength=600", "0.2,0.08,0.08"),
    ] {
        let exact: ArrayD<f32> = ndarray_npy::read_npy(folder.join(format!("widefield_{name}.npy"))).unwrap();
        let found = psf(
            &project,
            &format!("--observed y.npy --psf widefield --set data.spacing=[{spacing}]{}", set(keys)),
        );
        assert!(difference(&found, &exact.mapv(f64::from)) < 0.03, "{name}");
    }
    let bead =
        psf(&project, &format!("--observed {} --psf points", folder.join("bead_na0.85.tif").display()));
    for (axis, step, expected) in [(0, 300.0, 1390.0), (1, 130.0, 415.0), (2, 130.0, 415.0)] {
        assert!((width(&bead, axis) * step / expected - 1.0).abs() < 0.1, "axis {axis}");
    }
    for (name, shape, phrases) in [
        ("seq0000xy01c1", [1, 2060, 2044], "needs operator.immersion, which"),
        ("tubhiswt", [20, 512, 512], "needs operator.wavelength, data.spacing, which"),
    ] {
        let xml = std::fs::read_to_string(folder.join(format!("{name}.ome.xml"))).unwrap();
        let name = if name == "tubhiswt" { "tubhiswt_C0.ome.tif" } else { "other.ome.tif" };
        write_ome(&project, name, &xml.replace('µ', "&#181;"), shape);
        project.ipula(&format!("psf --observed {name} --psf widefield")).expect(2, &[phrases]);
    }
}
