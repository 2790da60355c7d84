//! A pass over pictures whose rows are whole vectors. One loop takes both axes and the divergence, so that a flux
//! waits in a register or in one row's buffer. That takes a fifth less time than the general pass.

use super::geometry::{Axis, Geometry};
use super::sweep::Sweep;
use super::{Divergence, Rule, Terms};
use crate::numeric::{Lanes, Real, Sums, WideLoop, unaligned, unaligned_mut};

impl<T: Real> Geometry<T> {
    /// The axis down the columns and the one along the rows, if this pass can take the grid.
    pub fn planar_axes(&self) -> Option<[&Axis<T>; 2]> {
        let [down, along] = &self.axes[..] else { return None };
        (down.stride == 1 && along.stride == 0 && self.len.is_multiple_of(T::LANES)).then_some([down, along])
    }
}

pub(super) struct Planar<'a, 'b, T, R>(pub Sweep<'a, 'b, T, R>);

#[inline(always)]
fn add_terms<T: Real, V: Lanes<T>>(sums: &mut [V; 3], [first, second]: Terms<V>) {
    (sums[0], sums[1]) = (first[0].mul_add(first[1], sums[0]), second[0].mul_add(second[1], sums[1]));
}

impl<T: Real, R: Rule<T>> WideLoop<T> for Planar<'_, '_, T, R> {
    type Output = [f64; 3];

    #[inline(always)]
    fn run<V: Lanes<T>>(self) -> [f64; 3] {
        const { assert!(R::READS_DIFFERENCES && !matches!(R::DIVERGENCE, Divergence::Unused)) };
        let Sweep { pass, mut state, base, sum, scratch } = self.0;
        let (geometry, rule, first, len) = (pass.geometry, pass.rule, pass.first, pass.geometry.len);
        let [down, along] = geometry.planar_axes().expect("the grid is planar");
        let (count, [down_states, along_states]) = (len / V::COUNT, state.two_strips());
        let (down_weight, along_weight) = (V::splat(down.weight), V::splat(along.weight));
        let (scale, mut sums) = (V::splat(rule.scale()), Sums::<T, V, 3>::new());
        for row in first..geometry.rows.min(first + geometry.rows_in_part) {
            let (link, start) = (down.links[row], (row - first) * len);
            // The flux into a picture's first row comes from its last. Along the grid's first axis, `Inflow` has found it.
            let previous = link.previous as usize;
            if previous >= row && !down.is_first {
                let weights = if down.links[previous].is_cut { &geometry.zeros } else { &down.weights };
                let read = [
                    &pass.field[previous * len..],
                    &pass.field[row * len..],
                    &down_states[(previous - first) * len..],
                    weights,
                ];
                let [from, to, states, weights] = read.map(|values| unaligned::<T, V>(values, 0..count));
                for (at, flux) in
                    unaligned_mut::<T, V>(&mut scratch[down.waiting..], 0..count).iter_mut().enumerate()
                {
                    let (difference, weight) =
                        (V::from_bytes(to[at]) - V::from_bytes(from[at]), V::from_bytes(weights[at]));
                    *flux = bytemuck::cast(
                        rule.apply(difference, [weight, down_weight], &mut V::from_bytes(states[at])).0,
                    );
                }
            }
            let is_cut = |axis: &'_ Axis<T>| axis.links[row].is_cut;
            let down_weights =
                unaligned(if is_cut(down) { &geometry.zeros } else { &down.weights }, 0..count);
            let along_weights =
                unaligned(if is_cut(along) { &geometry.zeros } else { &along.weights }, 0..count);
            let here = unaligned(&pass.field[row * len..], 0..count);
            let below = unaligned(&pass.field[link.next as usize * len..], 0..count);
            let down_states = unaligned_mut(&mut down_states[start..], 0..count);
            let along_states = unaligned_mut(&mut along_states[start..], 0..count);
            let from_above = unaligned_mut(&mut scratch[down.waiting..], 0..count);
            let (base, sum) = match R::DIVERGENCE {
                Divergence::Added => (
                    unaligned(&base[row * len..], 0..count),
                    unaligned_mut::<T, V>(&mut sum[start..], 0..count),
                ),
                _ => (&[][..], &mut [][..]),
            };

            // The row's last edge leads into its first pixel.
            let (last, mut value) = (V::from_bytes(here[count - 1]), V::from_bytes(here[0]));
            let weights = [V::from_bytes(along_weights[count - 1]), along_weight];
            let mut before = rule
                .apply(last.advanced(value) - last, weights, &mut V::from_bytes(along_states[count - 1]))
                .0;
            let mut lanes = [V::zeroed(); 3];
            for at in 0..count {
                let next = V::from_bytes(here[if at + 1 < count { at + 1 } else { 0 }]);
                let mut states = [V::from_bytes(down_states[at]), V::from_bytes(along_states[at])];
                let weights = [V::from_bytes(down_weights[at]), down_weight];
                let (downward, terms) = rule.apply(V::from_bytes(below[at]) - value, weights, &mut states[0]);
                let weights = [V::from_bytes(along_weights[at]), along_weight];
                let (onward, more_terms) = rule.apply(value.advanced(next) - value, weights, &mut states[1]);
                if R::CHANGES_STATE {
                    (down_states[at], along_states[at]) =
                        (bytemuck::cast(states[0]), bytemuck::cast(states[1]));
                }
                if R::HAS_TERMS {
                    add_terms(&mut lanes, terms);
                    add_terms(&mut lanes, more_terms);
                }
                let mut net = (V::from_bytes(from_above[at]) - downward) + (onward.delayed(before) - onward);
                (from_above[at], before, value) = (bytemuck::cast(downward), onward, next);
                if R::DIVERGENCE == Divergence::Added {
                    let base = V::from_bytes(base[at]);
                    sum[at] = bytemuck::cast(net.mul_add(scale, base));
                    net = base;
                }
                lanes[2] = net.mul_add(net, lanes[2]);
            }
            sums.add_lanes(lanes);
        }
        sums.totals()
    }
}
