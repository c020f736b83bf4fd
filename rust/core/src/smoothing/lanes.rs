//! Eight components side by side, with arithmetic that the compiler turns into vector code.
//!
//! No operation is fused or reordered, so every instruction set gives the same bits.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use ndarray::{ArrayView1, ArrayViewMut1};

use crate::Real;

pub const LANES: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

pub const ZERO: Lanes = Lanes([0.0; LANES]);
pub const ONE: Lanes = Lanes([1.0; LANES]);

impl From<f64> for Lanes {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; LANES])
    }
}

impl Lanes {
    #[inline(always)]
    pub fn widened<F: Real>(values: &[F; LANES]) -> Self {
        Self(values.map(Into::into))
    }

    #[inline(always)]
    pub fn narrowed<F: Real>(self) -> [F; LANES] {
        self.0.map(F::narrow)
    }

    /// Up to eight values; the other lanes are zero.
    #[inline(always)]
    pub fn load<F: Real>(values: ArrayView1<F>) -> Self {
        let mut lanes = ZERO;
        match values.as_slice().and_then(<[F]>::first_chunk::<LANES>) {
            Some(whole) => lanes = Self::widened(whole),
            None => lanes.0.iter_mut().zip(values).for_each(|(lane, &x)| *lane = x.into()),
        }
        lanes
    }

    #[inline(always)]
    pub fn store<F: Real>(self, mut values: ArrayViewMut1<F>) {
        match values.as_slice_mut().and_then(<[F]>::first_chunk_mut::<LANES>) {
            Some(whole) => *whole = self.narrowed(),
            None => values.iter_mut().zip(self.0).for_each(|(x, lane)| *x = F::narrow(lane)),
        }
    }

    #[inline(always)]
    fn zip(mut self, other: impl Into<Self>, operation: impl Fn(f64, f64) -> f64) -> Self {
        let other = other.into();
        for lane in 0..LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }

    #[inline(always)]
    pub fn min(self, other: impl Into<Self>) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    pub fn max(self, other: impl Into<Self>) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        self.zip(ZERO, |a, _| a.abs())
    }

    /// Clipped to this distance from zero.
    #[inline(always)]
    pub fn within(self, reach: Self) -> Self {
        self.min(reach).max(ZERO - reach)
    }

    /// 1 in the lanes that exceed `other`, and 0 elsewhere. Such flags multiply as "and".
    #[inline(always)]
    pub fn above(self, other: impl Into<Self>) -> Self {
        self.zip(other, |a, b| if a > b { 1.0 } else { 0.0 })
    }

    #[inline(always)]
    pub fn is_number(self) -> Self {
        self.zip(ZERO, |a, _| if a.is_nan() { 0.0 } else { 1.0 })
    }

    /// `yes` where this flag is set, and `no` elsewhere.
    #[inline(always)]
    pub fn select(self, yes: Self, mut no: Self) -> Self {
        for lane in 0..LANES {
            no.0[lane] = if self.0[lane] > 0.0 { yes.0[lane] } else { no.0[lane] };
        }
        no
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.0.iter().fold(false, |found, &flag| found | (flag > 0.0))
    }

    /// One step of an exponential mean.
    #[inline(always)]
    pub fn approach(&mut self, target: Self, rate: impl Into<Self>) {
        *self += (target - *self) * rate.into();
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<T: Into<Lanes>> $name<T> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.zip(other, f64::$method)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

// SAFETY: it is an array of `f64` whose size is its alignment, so it has no padding.
unsafe impl bytemuck::Zeroable for Lanes {}
unsafe impl bytemuck::Pod for Lanes {}
