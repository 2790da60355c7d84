use ndarray::Dimension;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::numeric::{Rng, narrow, with_spare_threads};

/// Its flux depends on the state that it changes, so that a flux taken twice or too late would show.
#[derive(Clone, Copy)]
struct Probe<const ADDED: bool>;

impl<T: Real, const ADDED: bool> Rule<T> for Probe<ADDED> {
    const CHANGES_STATE: bool = true;
    const HAS_TERMS: bool = true;
    const DIVERGENCE: Divergence = if ADDED { Divergence::Added } else { Divergence::Squared };

    #[inline(always)]
    fn apply<V: Lanes<T>>(self, difference: V, [weight, _]: [V; 2], state: &mut V) -> (V, Terms<V>) {
        *state = weight.mul_add(difference, *state);
        (*state, [[weight, V::splat(T::of(1.0))], [weight * difference, difference]])
    }

    fn scale(self) -> T {
        T::of(0.5)
    }
}

fn check<T: Real>(shape: &[usize], weights: &[f64], support: Option<&[usize]>) {
    let mut edges = Edges::<T>::new(shape, weights, support);
    let (field, start) = (Rng::reserved(1).array(shape), Rng::reserved(2).array(&[edges.count()]));
    let (mut states, mut divergence, mut sums) = (Vec::new(), &field * 0.0, [0.0; 3]);
    for (axis, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        for (here, value) in field.indexed_iter() {
            let mut next = here.clone();
            next[axis] += 1;
            let counts = support.is_none_or(|ends| next.slice().iter().zip(ends).all(|(at, end)| at < end));
            next[axis] %= shape[axis];
            let (weight, difference) = (weight * f64::from(counts), field[&next] - value);
            let flux = start[states.len()] + weight * difference;
            states.push(flux);
            divergence[here] -= flux;
            divergence[next] += flux;
            (sums[0], sums[1]) = (sums[0] + weight, sums[1] + weight * difference * difference);
        }
    }
    sums[2] = divergence.pow2().sum();
    let close = |found: f64, exact: f64| {
        (found - exact).abs() < 200.0 * T::ROUNDOFF * exact.abs().max(1.0) + 1e-12 * exact.abs()
    };

    let values = narrow::<T>(&field);
    // Only `sweep_onto` takes the planar pass.
    for other_base in [None, Some(Rng::reserved(3).array(shape))] {
        let (mut state, mut sum) = (narrow::<T>(&start), vec![T::ZERO; field.len()]);
        let base = other_base.as_ref().unwrap_or(&field);
        let [.., energy] = match other_base {
            Some(_) => edges.sweep_onto(Probe::<true>, [&values, &narrow(base)], &mut state, &mut sum),
            None => edges.sweep(Probe::<true>, &values, &mut state, &mut sum),
        };
        assert!(close(energy, base.pow2().sum()), "{shape:?}");
        assert!(state.iter().zip(&states).all(|(found, &exact)| close(found.wide(), exact)), "{shape:?}");
        assert!(
            sum.iter().zip(&divergence * 0.5 + base).all(|(found, exact)| close(found.wide(), exact)),
            "{shape:?}"
        );
        let mut squared = || match other_base {
            Some(_) => edges.sweep_onto(Probe::<false>, [&values; 2], &mut narrow(&start), &mut []),
            None => edges.sweep(Probe::<false>, &values, &mut narrow(&start), &mut []),
        };
        let [alone, helped] = [false, true].map(|spare| with_spare_threads(spare, &mut squared));
        assert!(
            alone == helped && alone.iter().zip(sums).all(|(&found, exact)| close(found, exact)),
            "{shape:?}"
        );
    }
}

#[test]
fn a_sweep_matches_index_arithmetic() {
    let shapes: [&[usize]; 16] = [
        &[1],
        &[7],
        &[5000],
        &[1, 16],
        &[9, 1],
        &[20, 45],
        &[450, 300],
        &[450, 304],
        &[2, 8],
        &[2, 30, 16],
        &[40, 70, 64],
        &[3, 4500],
        &[4, 1, 24],
        &[5, 4, 3],
        &[40, 33, 64],
        &[3, 2, 4, 9],
    ];
    for shape in shapes {
        let support: Vec<usize> = shape.iter().map(|len| len - len / 4).collect();
        for weights in [[1.0, 0.5, 2.0, 1.0], [0.0, 1.0, 0.0, 3.0], [0.0, 1.0, 0.5, 0.0]] {
            check::<f32>(shape, &weights[..shape.len()], Some(&support));
            check::<f64>(shape, &weights[..shape.len()], None);
        }
    }
}

#[test]
fn blocks_and_parts_end_anywhere_without_changing_a_sweep() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..300 {
        let axes = random.random_range(1..=4);
        let longest = [3000, 300, 45, 12][axes - 1];
        let mut length = || {
            if random.random_bool(0.3) {
                random.random_range(1..=3)
            } else {
                random.random_range(1..=longest)
            }
        };
        let shape: Vec<usize> = (0..axes).map(|_| length()).collect();
        let weights: Vec<f64> = (0..axes).map(|_| [0.0, 1.0, 1.0, 0.5][random.random_range(0..4)]).collect();
        let support: Vec<usize> = shape.iter().map(|&len| random.random_range(1..=len)).collect();
        check::<f32>(&shape, &weights, random.random_bool(0.5).then_some(&support));
    }
}
