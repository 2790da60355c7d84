//! Projects an image, saves its sinogram, and prints the CPU seconds of a forward and a back projection.
//!
//! `tomography.py` runs it in turn with ASTRA. Its arguments are `IMAGE.npy SINOGRAM.npy VIEWS DETECTORS REPEATS`,
//! and for a fan the distances from the source to the axis and to the detector.

use std::time::Duration;

use ndarray::Array2;
use rustix::time::{ClockId, clock_gettime};

fn cpu_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().expect("a positive time")
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let numbers: Vec<f64> = words.iter().filter_map(|word| word.parse().ok()).collect();
    let [views, detectors, repeats] =
        std::array::from_fn(|at| numbers.get(at).map_or([180, 256, 20][at], |&n| n as usize));
    let image: Array2<f64> = words
        .first()
        .map_or_else(|| Array2::ones((256, 256)), |path| ndarray_npy::read_npy(path).expect("an image"));
    let fan = numbers.get(3..).and_then(|distances| distances.try_into().ok());
    let mut pair = ipula::workloads::projection_pair(image.dim().into(), views, detectors, fan);
    let (image, mut sinogram) = (image.into_iter().collect::<Vec<_>>(), Array2::zeros((views, detectors)));
    let began = cpu_time();
    (0..repeats).for_each(|_| pair(&image, sinogram.as_slice_mut().expect("standard layout")));
    println!("{:e}", (cpu_time() - began).as_secs_f64() / repeats as f64);
    if let Some(path) = words.get(1) {
        ndarray_npy::write_npy(path, &sinogram).expect("a writable file");
    }
}
