//! ADMM's linear step when every operator is circulant: one real FFT pair solves
//! `(1 + γA + γΣρKᵀK) y = rhs + γb`, and gives the smooth part of `U(y)` on the way.

use ndarray::{ArrayD, Zip};

use crate::model::{Convolved, Potential};
use crate::numeric::spectrum;
use crate::numeric::{Aligned, Cell, Filter, Real, Sums, Vector, VectorLoop, batches, fuse};

pub struct FourierStep<T: Real> {
    filter: Filter<T>,
    tables: Tables<T>,
    floor: f64,
    pixels: f64,
}

struct Tables<T> {
    /// The solution's spectrum over `n`, ready for the unnormalised inverse, is `gain·rhs + lift·target`.
    gain: Aligned<T>,
    lift: Aligned<T>,
    /// By Parseval, the smooth part of `U` is `½‖weight·spectrum − target‖² + floor`. Written as a
    /// square, it suffers no cancellation.
    weight: Aligned<T>,
    target: Aligned<T>,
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
        let (shape, filter) = (potential.shape(), Filter::new(potential.shape()));
        let pixels = shape.iter().product::<usize>() as f64;
        let (precision, share) = (potential.precision(), spectrum::multiplicity(shape) / pixels);

        let (mut target, mut floor) = (ArrayD::zeros(precision.shape()), 0.0);
        if let Some(Convolved { observed, blur, sigma, .. }) = potential.likelihood.convolved() {
            target = spectrum::forward(observed);
            Zip::from(&mut target).and(blur.transfer()).and(&precision).and(&share).for_each(
                |target, h, &a, &share| {
                    let data = *target / sigma;
                    floor +=
                        share * data.norm_sqr() * if a > 0.0 { potential.prior.l2 / a } else { 1.0 } / 2.0;
                    *target = data * h.conj() / sigma * if a > 0.0 { (share / a).sqrt() } else { 0.0 };
                },
            );
        }
        let table = |of: &dyn Fn(f64, f64, f64) -> f64| {
            filter.arrange_factors(&Zip::from(&precision).and(penalty).and(&share).map_collect(
                |&a, penalty, &share| of(a, share, 1.0 / ((1.0 + gamma * (a + penalty)) * pixels)),
            ))
        };
        let tables = Tables {
            gain: table(&|_, _, gain| gain),
            lift: table(&|a, share, gain| gamma * gain * (a / share).sqrt()),
            weight: table(&|a, share, _| (a * share).sqrt() * pixels),
            target: filter.arrange(&target),
        };
        Self { filter, tables, floor, pixels }
    }

    /// Replaces the right-hand side by the solution.
    pub fn solve(&mut self, field: &mut [T]) -> Solution {
        let tables = &self.tables;
        let [misfit, energy] =
            self.filter.apply(field, &|at, values| Stretch::<T, true> { tables, at, values }.dispatch());
        Solution { smooth_potential: misfit / 2.0 + self.floor, norm: (2.0 * energy * self.pixels).sqrt() }
    }

    /// The smooth part of `U` at `field`, which it overwrites.
    pub fn smooth_potential(&mut self, field: &mut [T]) -> f64 {
        let (tables, scale) = (&self.tables, T::of(1.0 / self.pixels));
        fuse([], [field], move |[], [value]| {
            *value = *value * scale;
            []
        });
        let [misfit, _] =
            self.filter.inspect(field, &|at, values| Stretch::<T, false> { tables, at, values }.dispatch());
        misfit / 2.0 + self.floor
    }
}

/// The part of a spectrum that starts at cell `at`. The loop returns its misfit and its energy. With `SOLVE`, it first
/// replaces the right-hand side by the solution.
struct Stretch<'a, T, const SOLVE: bool> {
    tables: &'a Tables<T>,
    at: usize,
    values: &'a mut [T],
}

impl<T: Real, const SOLVE: bool> VectorLoop<T> for Stretch<'_, T, SOLVE> {
    type Output = [f64; 2];

    #[inline(always)]
    fn run<V: Vector<T>>(self) -> [f64; 2] {
        // Cells. The tables are read in bursts, too short for the processor to fetch them ahead by itself.
        const AHEAD: usize = 32;
        let values: &mut [Cell<V>] = bytemuck::cast_slice_mut(self.values);
        let (Tables { gain, lift, weight, target }, cells) = (self.tables, self.at..self.at + values.len());
        let [gain, lift, weight] =
            [gain, lift, weight].map(|table| &bytemuck::cast_slice::<T, V>(table)[cells.clone()]);
        let target = &bytemuck::cast_slice::<T, Cell<V>>(target)[cells];
        let mut sums = Sums::<T, V, 4>::new();
        for batch in batches(values.len()) {
            let mut lanes = [V::zeroed(); 4];
            for ((((value, target), gain), lift), weight) in values[batch.clone()]
                .iter_mut()
                .zip(&target[batch.clone()])
                .zip(&gain[batch.clone()])
                .zip(&lift[batch.clone()])
                .zip(&weight[batch])
            {
                V::prefetch(target, AHEAD * size_of::<Cell<V>>());
                for table in [gain, lift, weight] {
                    V::prefetch(table, AHEAD * size_of::<V>());
                }
                let [gain, lift, weight] = [*gain, *lift, *weight];
                let (target, mut solution) = (*target, *value);
                if SOLVE {
                    solution =
                        [gain.mul_add(value[0], lift * target[0]), gain.mul_add(value[1], lift * target[1])];
                    *value = solution;
                }
                let (re, im) =
                    (weight.mul_from(solution[0], target[0]), weight.mul_from(solution[1], target[1]));
                for (lanes, term) in lanes.iter_mut().zip([re, im, solution[0], solution[1]]) {
                    *lanes = term.mul_add(term, *lanes);
                }
            }
            sums.add_lanes(lanes);
        }
        let totals = sums.totals();
        [totals[0] + totals[1], totals[2] + totals[3]]
    }
}
