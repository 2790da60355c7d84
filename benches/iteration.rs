//! Prints the seconds of one iteration of ADMM with its certificate, as a plain step takes it.
//!
//! `speed.py` gives it the image's side and the number of iterations, in turn with FFTW.

use std::time::Instant;

fn main() {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse::<usize>().ok());
    let (side, count) = (numbers.next().unwrap_or(128), numbers.next().unwrap_or(1000));
    let mut iterate = ipula::workloads::inner_iteration(&[side, side]);
    iterate();
    let began = Instant::now();
    (0..count).for_each(|_| iterate());
    println!("{:e}", began.elapsed().as_secs_f64() / count as f64);
}
