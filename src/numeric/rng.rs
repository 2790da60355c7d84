//! Seeded Gaussian noise, made in SIMD lanes.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use multiversion::multiversion;
use multiversion::target::target_cfg_f;
use rand::{Rng as _, SeedableRng};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};
use serde::{Deserialize, Serialize};

use super::{PART, Real, Strips, in_parts, mul_add};

const LANES: usize = 8;
/// Random words per batch. Each gives two normals.
const WORDS: usize = 128;

/// Names one random stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stream {
    pub seed: u64,
    pub chain: u32,
}

/// Eight xoshiro256++ generators side by side, feeding the Box–Muller transform.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rng {
    /// Indexed by state word, then by lane.
    state: [[u64; LANES]; 4],
}

impl Rng {
    /// Chain `k` starts `k + 1` long jumps (2¹⁹² words each) into its seed's sequence.
    pub fn for_chain(stream: Stream) -> Self {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(stream.seed);
        for _ in 0..=stream.chain {
            generator.long_jump();
        }
        Self::from_generator(generator)
    }

    /// The part of a seed's sequence that no chain uses.
    pub fn reserved(seed: u64) -> Self {
        Self::from_generator(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// The lanes are one jump (2¹²⁸ words) apart.
    fn from_generator(mut generator: Xoshiro256PlusPlus) -> Self {
        let mut state = [[0; LANES]; 4];
        for lane in 0..LANES {
            for (word, bytes) in state.iter_mut().zip(generator.state().as_chunks().0) {
                word[lane] = u64::from_le_bytes(*bytes);
            }
            generator.jump();
        }
        Self { state }
    }

    /// Fills `out` with independent standard normals. They have f32 resolution, and reach 6.6.
    pub fn fill<T: Real>(&mut self, out: &mut [T]) {
        fill_normals(&mut self.state, out);
    }

    /// The same, in parts that threads can share. Each part's generators are seeded from one word of this stream.
    pub fn fill_in_parts<T: Real>(&mut self, out: &mut [T]) {
        if out.len() <= PART {
            return self.fill(out);
        }
        let (mut high, mut low) = ([0; WORDS], [0; WORDS]);
        next_words(&mut self.state, &mut high, &mut low);
        let key = u64::from(high[0]) << 32 | u64::from(low[0]);
        in_parts(out.len().div_ceil(PART), [Strips::new(out, 1, PART)], &|part, [mut out]| {
            // SplitMix64 is the seeder that xoshiro's authors advise. Mixing the part in first keeps the parts' seeds apart.
            let mut seeder =
                SplitMix64::seed_from_u64(key ^ SplitMix64::seed_from_u64(part as u64).next_u64());
            fill_normals(&mut [[0; LANES]; 4].map(|word| word.map(|_| seeder.next_u64())), out.strip(0));
            []
        });
    }

    /// A new array of standard normals.
    pub fn array(&mut self, shape: &[usize]) -> ndarray::ArrayD<f64> {
        let mut values = ndarray::ArrayD::zeros(shape);
        self.fill(values.as_slice_mut().expect("a new array is contiguous"));
        values
    }
}

/// What is left of the last batch is dropped, so that the generators are all the state there is.
fn fill_normals<T: Real>(state: &mut [[u64; LANES]; 4], out: &mut [T]) {
    let (mut high, mut low, mut depths) = ([0; WORDS], [0; WORDS], [0.0; WORDS]);
    // A short loop for each stage lets the processor overlap many values' long chains of arithmetic.
    for batch in out.chunks_mut(2 * WORDS) {
        next_words(state, &mut high, &mut low);
        to_depths(&high, &mut depths);
        match batch.as_chunks_mut().0 {
            [first, second] => to_normals(&depths, &low, first, second),
            _ => {
                let mut whole = [[T::ZERO; WORDS]; 2];
                let [first, second] = &mut whole;
                to_normals(&depths, &low, first, second);
                batch.copy_from_slice(&whole.as_flattened()[..batch.len()]);
            }
        }
    }
}

/// Word `i` comes from lane `i % LANES`, and is given as its two halves.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma+bmi2"))]
fn next_words(state: &mut [[u64; LANES]; 4], high: &mut [u32; WORDS], low: &mut [u32; WORDS]) {
    let [mut s0, mut s1, mut s2, mut s3] = *state;
    for (high, low) in high.as_chunks_mut::<LANES>().0.iter_mut().zip(low.as_chunks_mut::<LANES>().0) {
        for lane in 0..LANES {
            let word = s0[lane].wrapping_add(s3[lane]).rotate_left(23).wrapping_add(s0[lane]);
            (high[lane], low[lane]) = ((word >> 32) as u32, word as u32);
            let shifted = s1[lane] << 17;
            s2[lane] ^= s0[lane];
            s3[lane] ^= s1[lane];
            s1[lane] ^= s2[lane];
            s0[lane] ^= s3[lane];
            s2[lane] ^= shifted;
            s3[lane] = s3[lane].rotate_left(45);
        }
    }
    *state = [s0, s1, s2, s3];
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn to_depths(bits: &[u32; WORDS], depths: &mut [f32; WORDS]) {
    const FUSED: bool = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    let mut exponents = [0.0; WORDS];
    for i in 0..WORDS {
        (exponents[i], depths[i]) = reduced(bits[i]);
    }
    for i in 0..WORDS {
        depths[i] = depth::<FUSED>((exponents[i], depths[i]));
    }
}

#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw", "x86_64+avx2+fma"))]
fn to_normals<T: Real>(
    depths: &[f32; WORDS],
    bits: &[u32; WORDS],
    first: &mut [T; WORDS],
    second: &mut [T; WORDS],
) {
    const FUSED: bool = target_cfg_f!(any(target_feature = "fma", target_arch = "aarch64"));
    for i in 0..WORDS {
        let (cos, sin) = on_circle::<FUSED>(depths[i], bits[i]);
        (first[i], second[i]) = (T::of(f64::from(cos)), T::of(f64::from(sin)));
    }
}

/// `e` and `(m − 1)/(m + 1)`, where a uniform value is `u = 2ᵉ·m` with `m` between √½ and √2.
#[inline(always)]
fn reduced(bits: u32) -> (f32, f32) {
    // This is `2³¹·u`, and the exponent makes up for the factor.
    let uniform = (bits >> 1) as i32 as f32 + 0.5;
    let above = uniform.to_bits().wrapping_sub(FRAC_1_SQRT_2.to_bits() + (31 << 23));
    let mantissa = f32::from_bits((above & ((1 << 23) - 1)) + FRAC_1_SQRT_2.to_bits());
    ((above as i32 >> 23) as f32, (mantissa - 1.0) / (mantissa + 1.0))
}

/// `−ln u`, which is half the squared radius. Here `ln u = e·ln 2 + 2·atanh(ratio)`.
#[inline(always)]
fn depth<const FUSED: bool>((exponent, ratio): (f32, f32)) -> f32 {
    let atanh = series::<FUSED>(ratio * ratio, [-2.0, -2.0 / 3.0, -2.0 / 5.0, -2.0 / 7.0, -2.0 / 9.0]);
    mul_add(FUSED, ratio, atanh, exponent * -LN_2)
}

/// `radius·(cos θ, sin θ)`, with no branch or table, so that it vectorises.
#[inline(always)]
fn on_circle<const FUSED: bool>(depth: f32, bits: u32) -> (f32, f32) {
    // An angle within ±π/4 keeps the series short. Turning it by π/4 and giving each coordinate
    // a random sign then covers the circle.
    const UNIT: f32 = FRAC_PI_2 / (1 << 24) as f32;
    let angle = mul_add(FUSED, ((bits as i32) >> 8) as f32, UNIT, UNIT / 2.0);
    let square = angle * angle;
    let sinc = series::<FUSED>(square, [1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]);
    let cos = series::<FUSED>(square, [1.0, -1.0 / 2.0, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0]);
    let signed = |value: f32, bit: u32| f32::from_bits(value.to_bits() ^ (bits >> bit << 31));
    let (sin, scale) = (angle * sinc, depth.sqrt());
    (signed(scale * (cos - sin), 0), signed(scale * (cos + sin), 1))
}

#[inline(always)]
fn series<const FUSED: bool>(x: f32, [c0, c1, c2, c3, c4]: [f32; 5]) -> f32 {
    let step = |value: f32, factor, term| mul_add(FUSED, value, factor, term);
    step(step(step(step(c4, x, c3), x, c2), x, c1), x, c0)
}

#[cfg(test)]
mod tests {
    use statrs::distribution::{ContinuousCDF, Normal};

    use super::*;

    #[test]
    fn lanes_are_jumped_copies_of_the_reference_generator() {
        let mut rng = Rng::for_chain(Stream { seed: 9, chain: 1 });
        let mut words = Vec::new();
        for _ in 0..3 {
            let (mut high, mut low) = ([0; WORDS], [0; WORDS]);
            next_words(&mut rng.state, &mut high, &mut low);
            words.extend(high.iter().zip(low).map(|(&high, low)| u64::from(high) << 32 | u64::from(low)));
        }
        let mut start = Xoshiro256PlusPlus::seed_from_u64(9);
        start.long_jump();
        start.long_jump();
        for lane in 0..LANES {
            let mut reference = start.clone();
            assert!(words.chunks(LANES).all(|words| words[lane] == reference.next_u64()));
            start.jump();
        }
    }

    #[test]
    fn the_series_match_the_library_functions() {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
        let extremes = [0, u64::MAX, 1 << 31, 1 << 33];
        for word in (0..100_000).map(|_| generator.next_u64()).chain(extremes) {
            let uniform = f64::from((word >> 33) as f32 + 0.5) / 2_f64.powi(31);
            let turn = (f64::from(word as i32 >> 8) + 0.5) / 2_f64.powi(24) + 0.5;
            let (sin, cos) = (turn * std::f64::consts::FRAC_PI_2).sin_cos();
            let radius = (-2.0 * uniform.ln()).sqrt();
            let (high, low) = (reduced((word >> 32) as u32), word as u32);
            for (first, second) in
                [on_circle::<true>(depth::<true>(high), low), on_circle::<false>(depth::<false>(high), low)]
            {
                assert!((f64::from(first.abs()) - radius * cos).abs() < 2e-6);
                assert!((f64::from(second.abs()) - radius * sin).abs() < 2e-6);
            }
        }
    }

    #[test]
    fn values_are_standard_normal_into_the_tails() {
        let mut values = vec![0.0_f64; 1 << 22];
        Rng::reserved(3).fill(&mut values);
        let count = values.len() as f64;
        for threshold in [-4.0, -3.0, -2.0, -0.7, 0.0, 0.3, 1.0, 2.5, 4.0] {
            let exact = Normal::standard().cdf(threshold);
            let found = values.iter().filter(|&&v| v < threshold).count() as f64 / count;
            assert!((found - exact).abs() < 4.5 * (exact * (1.0 - exact) / count).sqrt(), "at {threshold}");
        }
    }

    #[test]
    fn values_and_their_squares_are_uncorrelated_within_and_between_streams() {
        let draw = |seed, chain| {
            Rng::for_chain(Stream { seed, chain }).array(&[1 << 18]).into_raw_vec_and_offset().0
        };
        let base = draw(1, 0);
        let lagged = [1, LANES, WORDS, 2 * WORDS].map(|lag| base[lag..].to_vec());
        for other in lagged.iter().chain(&[draw(1, 1), draw(2, 0)]) {
            let root = (other.len() as f64).sqrt();
            let plain: f64 = base.iter().zip(other).map(|(a, b)| a * b).sum();
            let squares: f64 = base.iter().zip(other).map(|(a, b)| (a * a - 1.0) * (b * b - 1.0) / 2.0).sum();
            assert!(plain.abs() < 4.5 * root && squares.abs() < 4.5 * root);
        }
    }
}
