//! ADMM's linear step when every operator is circulant: one real FFT pair solves
//! `(1 + γA + γΣρKᵀK) y = rhs + γb`, and gives the smooth part of `U(y)` on the way.

use ndarray::{ArrayD, Zip};

use crate::model::Potential;
use crate::numeric::spectrum::{self, Complex64};
use crate::numeric::{Fft, Real, fuse};

pub struct FourierStep<T: Real> {
    fft: Fft<T>,
    /// The solution's spectrum over `n`, ready for the unnormalised inverse, is `gain·rhs + offset`.
    gain: Vec<T>,
    offset: Vec<T>,
    /// By Parseval, the smooth part of `U` is `½‖weight·spectrum − target‖² + floor`. Written as a
    /// square, it suffers no cancellation.
    weight: Vec<T>,
    target: Vec<T>,
    floor: f64,
    pixels: f64,
}

/// What the linear step learns of its solution.
pub struct Solution {
    pub smooth_potential: f64,
    /// At least `‖y‖`, and at most `√2·‖y‖`.
    pub norm: f64,
}

impl<T: Real> FourierStep<T> {
    /// `penalty` holds the eigenvalues of `ΣρKᵀK`.
    pub fn new(potential: &Potential, gamma: f64, penalty: &ArrayD<f64>) -> Self {
        let shape = potential.shape();
        let pixels = shape.iter().product::<usize>() as f64;
        let (precision, pull) = (potential.precision(), potential.pull());
        let gain = (&precision + penalty).mapv(|a| 1.0 / ((1.0 + gamma * a) * pixels));
        let offset = Zip::from(&pull).and(&gain).map_collect(|b, gain| b * gamma * gain);

        let share = spectrum::multiplicity(shape) / pixels;
        let weight = (&precision * &share).sqrt() * pixels;
        let mut floor = 0.0;
        let observed = spectrum::forward(&potential.observed);
        let target = Zip::from(&observed)
            .and(potential.blur.transfer())
            .and(&precision)
            .and(&share)
            .map_collect(|y, h, &a, &share| {
                let data = y / potential.sigma;
                floor += share * data.norm_sqr() * if a > 0.0 { potential.prior.l2 / a } else { 1.0 } / 2.0;
                if a > 0.0 { data * h.conj() / potential.sigma * (share / a).sqrt() } else { Complex64::ZERO }
            });
        Self {
            fft: Fft::new(shape),
            gain: Fft::arrange_factors(&gain),
            offset: Fft::arrange(&offset),
            weight: Fft::arrange_factors(&weight),
            target: Fft::arrange(&target),
            floor,
            pixels,
        }
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&mut self, field: &mut [T]) -> Solution {
        let [misfit, energy] = fuse(
            [&self.gain, &self.offset, &self.weight, &self.target],
            [self.fft.forward(field)],
            |[gain, offset, weight, target], [value]| {
                *value = gain * *value + offset;
                let residual = weight * *value - target;
                [residual * residual, *value * *value]
            },
        );
        self.fft.inverse(field);
        Solution { smooth_potential: misfit / 2.0 + self.floor, norm: (2.0 * energy * self.pixels).sqrt() }
    }

    /// The smooth part of `U` at `field`, which it overwrites.
    pub fn smooth_potential(&mut self, field: &mut [T]) -> f64 {
        let scale = T::of(1.0 / self.pixels);
        let read = [self.fft.forward(field), &self.weight[..], &self.target[..]];
        let [misfit] = fuse(read, [], move |[value, weight, target], []| {
            let residual = weight * (value * scale) - target;
            [residual * residual]
        });
        misfit / 2.0 + self.floor
    }
}
