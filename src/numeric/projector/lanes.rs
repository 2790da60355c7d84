//! The vectors of the projector's loops: 16 lanes with AVX-512, 8 with AVX2, and one elsewhere.
//!
//! They differ from [`Vector`](crate::numeric::Vector) in having the processor's full width, and in looking
//! values up in a window of memory. That is one load and one permutation, where a gather loads each lane apart.
//!
//! The intrinsics are unsafe because a processor may lack them. Their types are private, and a loop is given
//! them only by a [`Width`], which is made only after the processor has been asked.
#![allow(unsafe_code)]

/// The most lanes that any processor has. Arrays are padded by so many values.
pub const WIDEST: usize = 16;

pub trait Lanes: Copy {
    const COUNT: usize;
    /// Each lane's place in a window of `COUNT` values.
    type Places: Copy;

    fn splat(value: f32) -> Self;
    fn load(values: &[f32]) -> Self;
    fn store(self, values: &mut [f32]);
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn div(self, other: Self) -> Self;
    /// `self·factor + term`.
    fn mul_add(self, factor: Self, term: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn floor(self) -> Self;
    /// Of whole numbers: the first lane, and how far each lane is beyond it, up to the window's end.
    fn window(self) -> (isize, Self::Places);
    fn pick(self, places: Self::Places) -> Self;
}

/// A loop over lanes. All that it calls with them must be `#[inline(always)]`.
pub trait Loop {
    fn run<V: Lanes>(self);
}

/// A number of lanes that this processor has.
#[derive(Clone, Copy, Debug)]
pub struct Width(usize);

impl Width {
    /// The widest comes first.
    pub fn available() -> impl Iterator<Item = Self> {
        #[cfg(target_arch = "x86_64")]
        let wide = [
            (16, is_x86_feature_detected!("avx512f")),
            (8, is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")),
        ];
        #[cfg(not(target_arch = "x86_64"))]
        let wide: [(usize, bool); 0] = [];
        wide.into_iter().filter(|&(_, found)| found).map(|(lanes, _)| Self(lanes)).chain([Self(1)])
    }

    pub fn lanes(self) -> usize {
        self.0
    }

    pub fn run(self, work: impl Loop) {
        match self.0 {
            // SAFETY: `available` has found the instructions.
            #[cfg(target_arch = "x86_64")]
            16 => unsafe { x86::with_avx512(work) },
            #[cfg(target_arch = "x86_64")]
            8 => unsafe { x86::with_avx2(work) },
            _ => work.run::<f32>(),
        }
    }
}

/// Defines methods of [`Lanes`] from their expressions.
macro_rules! methods {
    ($($name:ident($($argument:tt)*) $(-> $result:ty)? = $body:expr;)+) => {
        $(#[inline(always)] fn $name($($argument)*) $(-> $result)? { $body })+
    };
}

impl Lanes for f32 {
    const COUNT: usize = 1;
    type Places = ();

    methods! {
        splat(value: f32) -> Self = value;
        load(values: &[f32]) -> Self = values[0];
        store(self, values: &mut [f32]) = values[0] = self;
        add(self, other: Self) -> Self = self + other;
        sub(self, other: Self) -> Self = self - other;
        div(self, other: Self) -> Self = self / other;
        mul_add(self, factor: Self, term: Self) -> Self = self * factor + term;
        min(self, other: Self) -> Self = if self < other { self } else { other };
        max(self, other: Self) -> Self = if self > other { self } else { other };
        abs(self) -> Self = f32::abs(self);
        window(self) -> (isize, ()) = (self as isize, ());
        pick(self, _places: ()) -> Self = self;
    }

    /// `f32::floor` is a call on the oldest x86 processors.
    #[inline(always)]
    fn floor(self) -> Self {
        if !cfg!(target_arch = "x86_64") {
            return f32::floor(self);
        }
        let whole = self as i32;
        (whole - i32::from(whole as f32 > self)) as f32
    }
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Lanes, Loop};

    #[target_feature(enable = "avx512f")]
    pub fn with_avx512(work: impl Loop) {
        work.run::<Avx512>();
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn with_avx2(work: impl Loop) {
        work.run::<Avx2>();
    }

    #[derive(Clone, Copy)]
    struct Avx512(__m512);

    impl Lanes for Avx512 {
        const COUNT: usize = 16;
        type Places = __m512i;

        methods! {
            splat(value: f32) -> Self = Self(unsafe { _mm512_set1_ps(value) });
            load(values: &[f32]) -> Self = Self(unsafe { _mm512_loadu_ps(values[..16].as_ptr()) });
            store(self, values: &mut [f32]) = unsafe { _mm512_storeu_ps(values[..16].as_mut_ptr(), self.0) };
            add(self, other: Self) -> Self = Self(unsafe { _mm512_add_ps(self.0, other.0) });
            sub(self, other: Self) -> Self = Self(unsafe { _mm512_sub_ps(self.0, other.0) });
            div(self, other: Self) -> Self = Self(unsafe { _mm512_div_ps(self.0, other.0) });
            mul_add(self, by: Self, term: Self) -> Self = Self(unsafe { _mm512_fmadd_ps(self.0, by.0, term.0) });
            min(self, other: Self) -> Self = Self(unsafe { _mm512_min_ps(self.0, other.0) });
            max(self, other: Self) -> Self = Self(unsafe { _mm512_max_ps(self.0, other.0) });
            abs(self) -> Self = Self(unsafe { _mm512_abs_ps(self.0) });
            floor(self) -> Self = Self(unsafe { _mm512_roundscale_ps::<_MM_FROUND_FLOOR>(self.0) });
            pick(self, places: __m512i) -> Self = Self(unsafe { _mm512_permutexvar_ps(places, self.0) });
        }

        #[inline(always)]
        fn window(self) -> (isize, __m512i) {
            unsafe {
                let whole = _mm512_cvttps_epi32(self.0);
                let first = _mm512_castsi512_si128(whole);
                let beyond = _mm512_sub_epi32(whole, _mm512_broadcastd_epi32(first));
                (_mm_cvtsi128_si32(first) as isize, _mm512_min_epi32(beyond, _mm512_set1_epi32(15)))
            }
        }
    }

    #[derive(Clone, Copy)]
    struct Avx2(__m256);

    impl Lanes for Avx2 {
        const COUNT: usize = 8;
        type Places = __m256i;

        methods! {
            splat(value: f32) -> Self = Self(unsafe { _mm256_set1_ps(value) });
            load(values: &[f32]) -> Self = Self(unsafe { _mm256_loadu_ps(values[..8].as_ptr()) });
            store(self, values: &mut [f32]) = unsafe { _mm256_storeu_ps(values[..8].as_mut_ptr(), self.0) };
            add(self, other: Self) -> Self = Self(unsafe { _mm256_add_ps(self.0, other.0) });
            sub(self, other: Self) -> Self = Self(unsafe { _mm256_sub_ps(self.0, other.0) });
            div(self, other: Self) -> Self = Self(unsafe { _mm256_div_ps(self.0, other.0) });
            mul_add(self, by: Self, term: Self) -> Self = Self(unsafe { _mm256_fmadd_ps(self.0, by.0, term.0) });
            min(self, other: Self) -> Self = Self(unsafe { _mm256_min_ps(self.0, other.0) });
            max(self, other: Self) -> Self = Self(unsafe { _mm256_max_ps(self.0, other.0) });
            abs(self) -> Self = Self(unsafe { _mm256_andnot_ps(_mm256_set1_ps(-0.0), self.0) });
            floor(self) -> Self = Self(unsafe { _mm256_floor_ps(self.0) });
            pick(self, places: __m256i) -> Self = Self(unsafe { _mm256_permutevar8x32_ps(self.0, places) });
        }

        #[inline(always)]
        fn window(self) -> (isize, __m256i) {
            unsafe {
                let whole = _mm256_cvttps_epi32(self.0);
                let first = _mm256_castsi256_si128(whole);
                let beyond = _mm256_sub_epi32(whole, _mm256_broadcastd_epi32(first));
                (_mm_cvtsi128_si32(first) as isize, _mm256_min_epi32(beyond, _mm256_set1_epi32(7)))
            }
        }
    }
}
