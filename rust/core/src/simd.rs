//! Instruction sets chosen at run time, and vector arithmetic for both float types.

use std::any::TypeId;
use std::ops::{Add, AddAssign, Div, Mul, Sub};

use bytemuck::Pod;
use pulp::{Scalar128b, Simd, WithSimd};

use crate::Result;
use crate::error::choose;

/// An instruction set that this CPU has.
#[derive(Debug, Clone, Copy)]
pub enum Path {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    /// 128-bit vectors: NEON on ARM, and whatever the compiler finds elsewhere.
    Portable,
}

impl Path {
    /// The paths of this CPU, best first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            Some(Self::Portable),
        ]
        .into_iter()
        .flatten()
    }

    pub fn best() -> Self {
        Self::available().next().unwrap_or(Self::Portable)
    }

    pub fn named(name: &str) -> Result<Self> {
        let choices: Vec<_> = Self::available().map(|path| (path.name(), path)).collect();
        choose("on this CPU, path", name, &choices)
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            Self::Portable => "portable",
        }
    }

    pub(crate) fn run<K: WithSimd>(self, kernel: K) -> K::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => Simd::vectorize(simd, kernel),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => Simd::vectorize(simd, kernel),
            Self::Portable => {
                #[cfg(target_arch = "aarch64")]
                if let Some(simd) = pulp::aarch64::Neon::try_new() {
                    return Simd::vectorize(simd, kernel);
                }
                Simd::vectorize(Scalar128b, kernel)
            }
        }
    }

    /// Runs `work`, which must be inlined throughout, compiled for this instruction set.
    #[inline(always)]
    pub(crate) fn vectorized<R>(self, work: impl FnOnce() -> R) -> R {
        struct Work<F>(F);
        impl<R, F: FnOnce() -> R> WithSimd for Work<F> {
            type Output = R;

            #[inline(always)]
            fn with_simd<S: Simd>(self, _: S) -> R {
                self.0()
            }
        }
        self.run(Work(work))
    }

    /// The number of values of type `F` in a vector, and the number of vector registers.
    pub(crate) fn geometry<F: Real>(self) -> (usize, usize) {
        struct Probe;
        impl WithSimd for Probe {
            type Output = (usize, usize);
            fn with_simd<S: Simd>(self, _: S) -> Self::Output {
                (size_of::<S::f32s>(), S::REGISTER_COUNT)
            }
        }
        let (bytes, registers) = self.run(Probe);
        (bytes / size_of::<F>(), registers)
    }
}

/// `f32` or `f64`, with the vector operations that the kernels need.
pub trait Real:
    Pod
    + Default
    + PartialOrd
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + AddAssign
    + Into<f64>
    + faer::traits::ComplexField
    + Send
    + Sync
{
    type Vector<S: Simd>: Pod;

    const ZERO: Self;
    const ONE: Self;

    fn narrow(value: f64) -> Self;
    fn absolute(self) -> Self;
    fn root(self) -> Self;
    /// Of a whole number from 0 to 255. Unlike a cast, it is quick in vector code.
    fn small_integer(self) -> u8;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn magnitude<S: Simd>(simd: S, a: Self::Vector<S>) -> Self::Vector<S>;
    fn plus<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn minus<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    fn larger<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// `sum += a * b`
    fn add_product<S: Simd>(
        simd: S,
        sum: &mut Self::Vector<S>,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
    );
    /// `sum -= a * b`
    fn sub_product<S: Simd>(
        simd: S,
        sum: &mut Self::Vector<S>,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
    );
}

/// Without hardware support a fused multiply-add is a slow library call.
#[inline(always)]
fn fuses<S: Simd>() -> bool {
    TypeId::of::<S>() != TypeId::of::<Scalar128b>()
}

macro_rules! impl_real {
    ($float:ty, $vector:ident: $splat:ident $abs:ident $add:ident $sub:ident $mul:ident $max:ident
     $fused_add:ident $fused_sub:ident) => {
        impl Real for $float {
            type Vector<S: Simd> = S::$vector;

            const ZERO: Self = 0.0;
            const ONE: Self = 1.0;

            #[inline(always)]
            fn narrow(value: f64) -> Self {
                value as $float
            }
            #[inline(always)]
            fn absolute(self) -> Self {
                self.abs()
            }
            #[inline(always)]
            fn root(self) -> Self {
                self.sqrt()
            }
            #[inline(always)]
            fn small_integer(self) -> u8 {
                // This moves the units to the last bit.
                (self + 1.0 / <$float>::EPSILON).to_bits() as u8
            }
            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }
            #[inline(always)]
            fn magnitude<S: Simd>(simd: S, a: S::$vector) -> S::$vector {
                simd.$abs(a)
            }
            #[inline(always)]
            fn plus<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn minus<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$sub(a, b)
            }
            #[inline(always)]
            fn larger<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$max(a, b)
            }
            #[inline(always)]
            fn add_product<S: Simd>(simd: S, sum: &mut S::$vector, a: S::$vector, b: S::$vector) {
                *sum = match fuses::<S>() {
                    true => simd.$fused_add(a, b, *sum),
                    false => simd.$add(*sum, simd.$mul(a, b)),
                };
            }
            #[inline(always)]
            fn sub_product<S: Simd>(simd: S, sum: &mut S::$vector, a: S::$vector, b: S::$vector) {
                *sum = match fuses::<S>() {
                    true => simd.$fused_sub(a, b, *sum),
                    false => simd.$sub(*sum, simd.$mul(a, b)),
                };
            }
        }
    };
}

impl_real!(f32, f32s: splat_f32s abs_f32s add_f32s sub_f32s mul_f32s max_f32s
    mul_add_f32s negate_mul_add_f32s);
impl_real!(f64, f64s: splat_f64s abs_f64s add_f64s sub_f64s mul_f64s max_f64s
    mul_add_f64s negate_mul_add_f64s);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::assert_invalid;

    #[test]
    fn each_name_gives_its_own_vector_width() {
        for name in Path::available().map(Path::name) {
            let lanes = Path::named(name).unwrap().geometry::<f64>().0;
            assert!([("avx512", 8), ("avx2", 4), ("portable", 2)].contains(&(name, lanes)));
        }
        assert_invalid(Path::named("mmx"), "\"portable\"");
    }
}
