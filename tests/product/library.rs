//! The library as a program uses it: arrays in and out, stops, logs, and code of its own that fails.

use std::error::Error as _;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use ipula::{Config, Control, ErrorKind, Event, Input, Run, TryFunction, TryOperator, UserError};
use ndarray::{ArrayD, Axis};
use num_complex::Complex64;

use crate::support::{MAPS, Project, normal, random, scene};

const SHORT: &str = "run.chains=2 run.warmup=10 run.steps=40 run.thin=1";
const SHAPE: [usize; 2] = [6, 7];

fn settings(text: &str) -> Config {
    let mut config = Config::default();
    for (key, value) in SHORT.split(' ').chain(text.split(' ')).filter_map(|each| each.split_once('=')) {
        config.set(key, value).unwrap();
    }
    config
}

fn noisy(shape: &[usize]) -> ArrayD<f64> {
    let mut random = random(1);
    scene(shape).mapv(|value| value + 0.05 * normal(&mut random))
}

fn denoising(shape: &[usize]) -> Config {
    let mut config = settings("noise.sigma=0.05 prior.tv=6");
    config.set_input("data.observed", Input::real(noisy(shape).view())).unwrap();
    config
}

fn finish(config: &Config, project: &Project, folder: &str) -> ipula::Result<Run> {
    let control = Control::default().threads(2);
    let mut run = Run::init_with(config, project.path(folder), &control)?;
    run.sample(&control)?;
    run.report(&control)?;
    Ok(run)
}

#[test]
fn inputs_from_memory_give_the_bits_of_their_files() {
    let image = noisy(&[9, 8]).reversed_axes();
    let kspace = image.mapv(|value| Complex64::new(value, 1.0 - value));
    let table = "dose,age,y\n1.5,2,3.5\n0.5,1,4\n3,5,9\n4,3,8.5\n5,1,8\n";
    let project = Project::empty();
    project.save("image.npy", &image);
    project.write("table.csv", table);
    let parts = ndarray::stack![Axis(2), kspace.mapv(|value| value.re), kspace.mapv(|value| value.im)];
    let header = "{'descr': '<c16', 'fortran_order': False, 'shape': (8, 9), }";
    let header = [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes()].concat();
    project
        .write("kspace.npy", [header, parts.iter().flat_map(|part| part.to_le_bytes()).collect()].concat());

    for (file, input, model) in [
        ("image.npy", Input::real(image.view()), "operator.psf=box:3 prior.tv=6"),
        ("kspace.npy", Input::complex(kspace.view()), "operator.kind=fourier prior.tv=6"),
        ("table.csv", Input::file_content(table.into()), "data.column=y prior.l1=1"),
    ] {
        let (mut config, [from_file, from_memory]) = (
            settings(&format!("noise.sigma=0.05 {model}")),
            ["file", "memory"].map(|way| format!("{way}-{file}")),
        );
        config.set("data.observed", project.path(file).to_str().unwrap()).unwrap();
        finish(&config, &project, &from_file).unwrap();
        config.set_input("data.observed", input).unwrap();
        finish(&config, &project, &from_memory).unwrap();
        project.assert_same_bits(&from_file, &from_memory);
        // The values make the run, wherever they come from.
        finish(&config, &project, &from_file).unwrap();
    }
}

#[test]
fn another_array_does_not_continue_a_run() {
    let project = Project::empty();
    finish(&denoising(&SHAPE), &project, "run").unwrap();
    let mut other = denoising(&SHAPE);
    other.set_input("data.observed", Input::real(scene(&SHAPE).view())).unwrap();
    assert_eq!(finish(&other, &project, "run").err().unwrap().kind(), ErrorKind::BadInput);
    assert!(other.set_input("prior.tv", Input::file_content(Vec::new())).is_err());
}

#[test]
fn results_in_memory_equal_their_files() {
    let (project, control, mut config) = (Project::empty(), Control::default(), denoising(&[6, 1, 7]));
    config.set("report.threshold", "0.2").unwrap().set("report.regions", "{top='0:2,0:7'}").unwrap();
    let mut run = finish(&config, &project, "run").unwrap();
    run.export(project.path("draws.npy"), &control).unwrap();
    let before = project.snapshot("run");

    let maps = run.maps(&control).unwrap();
    assert!(!maps.converged);
    let arrays =
        [maps.mean, maps.sd, maps.lower, maps.upper, maps.rhat, maps.ess_bulk, maps.ess_tail, maps.mcse];
    run.report_to(project.path("apart/results"), &control).unwrap();
    project.assert_same_bits("run", "apart");
    for (name, array) in MAPS.iter().zip(arrays) {
        assert_eq!(array.mapv(f64::to_bits), project.map("run", name).mapv(f64::to_bits), "{name}");
    }
    assert_eq!(run.probability(0.2, &control).unwrap(), project.map("run", "probability"));
    let exported: ArrayD<f64> = ndarray_npy::read_npy(project.path("draws.npy")).unwrap();
    assert_eq!(run.draws(&control).unwrap().values, exported);

    let top = ArrayD::from_shape_fn(vec![6, 1, 7], |at| at[0] < 2);
    let (answer, row) = (run.region(top.view(), None, Some(0.2), &control).unwrap(), project.summary("run"));
    let figures = [answer.mean, answer.sd, answer.lower, answer.probability.unwrap()];
    assert_eq!(
        figures,
        ["mean", "sd", "lower", "probability"].map(|name| row["regions"][0][name].as_f64().unwrap())
    );
    assert_eq!(run.saved_steps().unwrap(), [40, 40]);
    assert!(project.snapshot("run") == before);
}

/// As an operator it is the identity, and as a function ‖z‖²/2. It counts its calls.
#[derive(Clone)]
struct Device {
    calls: Arc<AtomicUsize>,
    fails_from: Arc<AtomicUsize>,
    /// Is set at each call.
    flag: Arc<AtomicBool>,
}

impl Device {
    fn new() -> Self {
        Self { calls: Arc::default(), fails_from: Arc::new(usize::MAX.into()), flag: Arc::default() }
    }

    fn call(&self) -> Result<(), UserError> {
        self.flag.store(true, Ordering::Relaxed);
        if self.calls.fetch_add(1, Ordering::Relaxed) >= self.fails_from.load(Ordering::Relaxed) {
            return Err(io::Error::from(io::ErrorKind::TimedOut).into());
        }
        Ok(())
    }

    fn fail_after(&self, calls: usize) {
        self.calls.store(0, Ordering::Relaxed);
        self.fails_from.store(calls, Ordering::Relaxed);
    }
}

impl TryOperator for Device {
    fn lengths(&self) -> (usize, usize) {
        (SHAPE[0] * SHAPE[1], SHAPE[0] * SHAPE[1])
    }

    fn try_forward(&mut self, x: &[f64], out: &mut [f64]) -> Result<(), UserError> {
        out.copy_from_slice(x);
        self.call()
    }

    fn try_adjoint(&mut self, v: &[f64], out: &mut [f64]) -> Result<(), UserError> {
        self.try_forward(v, out)
    }
}

impl TryFunction for Device {
    fn try_value(&mut self, z: &[f64]) -> Result<f64, UserError> {
        self.call().map(|()| z.iter().map(|z| z * z / 2.0).sum())
    }

    fn try_prox(&mut self, z: &mut [f64], step: f64) -> Result<(), UserError> {
        z.iter_mut().for_each(|z| *z /= 1.0 + step);
        self.call()
    }
}

/// With the device as the operator, or as a term.
fn using(device: &Device, as_operator: bool) -> Config {
    let mut config = denoising(&SHAPE);
    if as_operator {
        config.set_operator("device", &SHAPE, device.clone());
    } else {
        config.add_term("device", device.clone());
    }
    config
}

#[track_caller]
fn assert_is_the_devices(error: &ipula::Error) {
    assert_eq!(error.kind(), ErrorKind::UserCode, "{error}");
    assert_eq!(error.source().unwrap().downcast_ref::<io::Error>().unwrap().kind(), io::ErrorKind::TimedOut);
    assert!(error.to_string().contains("--> device"));
}

#[test]
fn an_error_of_the_programs_own_code_ends_the_set_up_and_leaves_nothing() {
    for as_operator in [true, false] {
        let (project, device) = (Project::empty(), Device::new());
        let config = using(&device, as_operator);
        Run::init(&config, project.path("sound")).unwrap();
        let calls = device.calls.load(Ordering::Relaxed);
        for sound_calls in [0, calls / 2, calls - 1] {
            device.fail_after(sound_calls);
            assert_is_the_devices(&Run::init(&config, project.path("run")).err().unwrap());
            assert!(!project.path("run").exists());
        }
    }
}

#[test]
fn after_an_error_in_sampling_the_run_goes_on_to_the_same_bits() {
    for (as_operator, bound) in [(true, None), (false, None), (true, Some("0")), (false, Some("0"))] {
        let (project, device, control) = (Project::empty(), Device::new(), Control::default().threads(2));
        let mut config = using(&device, as_operator);
        bound.map(|bound| config.set("prior.lower", bound).unwrap());
        config.set("run.checkpoint_seconds", "1e-3").unwrap();
        let [mut run, mut calm] = ["run", "calm"].map(|folder| {
            let mut run = finish(&config, &project, folder).unwrap();
            run.amend(Config::default().set("run.steps", "200").unwrap()).unwrap();
            run
        });
        device.fail_after(usize::MAX);
        calm.sample(&control).unwrap();
        device.fail_after(device.calls.load(Ordering::Relaxed) * 3 / 4);
        assert_is_the_devices(&run.sample(&control).unwrap_err());
        let saved = run.saved_steps().unwrap();
        assert!((40..200).contains(saved.iter().min().unwrap()), "{saved:?}");

        device.fail_after(usize::MAX);
        config.set("run.steps", "200").unwrap();
        finish(&config, &project, "run").unwrap();
        calm.report(&control).unwrap();
        project.assert_same_bits("run", "calm");
    }
}

#[test]
fn a_stopped_set_up_ends_early_and_leaves_nothing() {
    let (project, device) = (Project::empty(), Device::new());
    let config = using(&device, true);
    let (control, events) = Control::default().stop_flag(Arc::clone(&device.flag)).watched();
    let error = Run::init_with(&config, project.path("run"), &control).err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Interrupted);
    assert!(!project.path("run").exists());
    assert!(matches!(events.try_iter().next(), Some(Event::Preparing { .. })));

    let stopped_after = device.calls.swap(0, Ordering::Relaxed);
    Run::init(&config, project.path("run")).unwrap();
    assert!(2 * stopped_after < device.calls.load(Ordering::Relaxed));
}

#[test]
fn the_log_goes_to_the_subscriber_of_the_calling_thread() {
    let project = Project::empty();
    let file = Arc::new(std::fs::File::create(project.path("log")).unwrap());
    let mut config = denoising(&SHAPE);
    config.set_input("data.mask", Input::real(scene(&SHAPE).view())).unwrap();
    let subscriber = tracing_subscriber::fmt().with_writer(file).finish();
    // While there is only one subscriber, another test's thread could switch its events off for all.
    let _second = tracing::Dispatch::new(tracing::subscriber::NoSubscriber::default());
    tracing::subscriber::with_default(subscriber, || finish(&config, &project, "run").unwrap());
    assert!(std::fs::read_to_string(project.path("log")).unwrap().contains("count as unobserved"));
}
