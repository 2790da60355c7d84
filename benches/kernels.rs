//! The inner loops: `cargo bench`.

use criterion::{Criterion, criterion_group, criterion_main};
use ipula::workloads;

fn step(criterion: &mut Criterion) {
    for shape in [&[128, 128][..], &[512, 512], &[181, 217], &[64, 64, 64]] {
        let size = shape.iter().map(usize::to_string).collect::<Vec<_>>().join("x");
        let mut time = |name: &str, work: &mut dyn FnMut()| {
            criterion.bench_function(&format!("{name}/{size}"), |bencher| bencher.iter(&mut *work));
        };
        time("fft_pair", &mut workloads::fft_pair(shape));
        time("setup_fft_pair", &mut workloads::setup_fft_pair(shape));
        time("inner_iteration", &mut workloads::inner_iteration(shape));
        time("noise", &mut workloads::noise(shape.iter().product()));
        time("step", &mut workloads::step(shape, true));
        time("open_step", &mut workloads::step(shape, false));
        time("kinetic_step", &mut workloads::kinetic_step(shape, true, false, 1000));
        time("poisson_step", &mut workloads::kinetic_step(shape, true, true, 1000));
    }
}

fn diagnostics(criterion: &mut Criterion) {
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("one thread");
    for (name, correlation) in [("mixed", 0.5), ("stuck", 0.999)] {
        let draws = workloads::draws([4, 1000, 100], correlation);
        criterion.bench_function(&format!("diagnose_4x1000x100/{name}"), |bencher| {
            bencher.iter(|| one_thread.install(|| ipula::diagnose(draws.view())))
        });
    }
}

criterion_group!(benches, step, diagnostics);
criterion_main!(benches);
