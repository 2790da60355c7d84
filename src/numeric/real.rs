//! The two floating-point types that a chain's state can have.

use rustfft::FftNum;
use rustfft::num_traits::Float;

use super::vector::{Narrow, Portable};
use super::{Vector, VectorLoop, WideLoop};

/// `f32` or `f64`.
pub trait Real: FftNum + PartialOrd + bytemuck::Pod {
    const ZERO: Self;
    /// The largest relative error of one rounding.
    const ROUNDOFF: f64;
    /// The values in a [`Vector`](super::Vector).
    const LANES: usize = 32 / size_of::<Self>();

    /// See [`VectorLoop::dispatch`].
    fn dispatch<K: VectorLoop<Self>>(kernel: K) -> K::Output;
    /// See [`WideLoop::dispatch`].
    fn dispatch_wide<K: WideLoop<Self>>(kernel: K) -> K::Output;
    fn of(value: f64) -> Self;
    fn wide(self) -> f64;

    /// Written as a comparison so that it is one SIMD instruction, which `f32::max` is not.
    #[inline(always)]
    fn at_least(self, floor: Self) -> Self {
        if self < floor { floor } else { self }
    }

    #[inline(always)]
    fn at_most(self, ceiling: Self) -> Self {
        if self > ceiling { ceiling } else { self }
    }

    /// The nearest point of `[−bound, bound]`.
    #[inline(always)]
    fn clip(self, bound: Self) -> Self {
        self.at_least(-bound).at_most(bound)
    }
}

/// Kept out of line, so that other processors do not pay for its large stack frame at each call.
#[inline(never)]
fn portably<T: Real, V: Vector<T>, K: VectorLoop<T>>(kernel: K) -> K::Output {
    kernel.run::<V>()
}

macro_rules! real {
    ($float:ty, $with_avx:ident $(, $with_avx512:ident)?) => {
        impl Real for $float {
            const ZERO: Self = 0.0;
            const ROUNDOFF: f64 = <$float>::EPSILON as f64 / 2.0;

            fn dispatch<K: VectorLoop<Self>>(kernel: K) -> K::Output {
                #[cfg(target_arch = "x86_64")]
                if super::avx::is_available() {
                    return super::avx::$with_avx(kernel);
                }
                portably::<Self, Portable<Self, { Self::LANES }>, K>(kernel)
            }

            fn dispatch_wide<K: WideLoop<Self>>(kernel: K) -> K::Output {
                $(
                    #[cfg(target_arch = "x86_64")]
                    if super::avx::has_avx512() {
                        return super::avx512::$with_avx512(kernel);
                    }
                )?
                Self::dispatch(Narrow(kernel))
            }

            #[inline(always)]
            fn of(value: f64) -> Self {
                value as $float
            }

            #[inline(always)]
            fn wide(self) -> f64 {
                self as f64
            }
        }
    };
}

real!(f32, with_f32, with_f32);
real!(f64, with_f64);

/// `value·factor + term`. A processor that cannot fuse them would take a slow call to do so.
#[inline(always)]
pub fn mul_add<T: Float>(is_fused: bool, value: T, factor: T, term: T) -> T {
    if is_fused { value.mul_add(factor, term) } else { value * factor + term }
}

/// Rounds set-up values to a chain's precision.
pub fn narrow<'a, T: Real>(values: impl IntoIterator<Item = &'a f64>) -> Vec<T> {
    values.into_iter().map(|&v| T::of(v)).collect()
}
