//! Eight series side by side, with arithmetic that the compiler turns into vector code.
//!
//! No operation is fused or reordered, so every instruction set gives the same bits.

use std::ops::{Add, AddAssign, Div, Mul, Sub};

use ndarray::{ArrayView1, ArrayViewMut1};

use crate::Real;

pub const LANES: usize = 8;

/// A flag is 1 in the lanes where it is set, and 0 elsewhere. Flags multiply as "and".
#[derive(Clone, Copy, Default)]
#[repr(C, align(32))]
pub struct Lanes<F>(pub [F; LANES]);

impl<F: Real> From<f64> for Lanes<F> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([F::narrow(value); LANES])
    }
}

impl<F: Real> Lanes<F> {
    pub const ZERO: Self = Self([F::ZERO; LANES]);
    pub const ONE: Self = Self([F::ONE; LANES]);

    /// Up to eight values; the other lanes are zero.
    #[inline(always)]
    pub fn load(values: ArrayView1<F>) -> Self {
        let mut lanes = Self::ZERO;
        match values.as_slice().and_then(<[F]>::first_chunk::<LANES>) {
            Some(whole) => lanes.0 = *whole,
            None => lanes.0.iter_mut().zip(values).for_each(|(lane, &x)| *lane = x),
        }
        lanes
    }

    #[inline(always)]
    pub fn store(self, values: ArrayViewMut1<F>) {
        self.store_as(values, |x| x);
    }

    /// Into up to eight places.
    #[inline(always)]
    pub fn store_as<T>(self, mut values: ArrayViewMut1<T>, convert: impl Fn(F) -> T) {
        match values.as_slice_mut().and_then(<[T]>::first_chunk_mut::<LANES>) {
            Some(whole) => (0..LANES).for_each(|lane| whole[lane] = convert(self.0[lane])),
            None => values.iter_mut().zip(self.0).for_each(|(x, lane)| *x = convert(lane)),
        }
    }

    #[inline(always)]
    fn zip(mut self, other: impl Into<Self>, operation: impl Fn(F, F) -> F) -> Self {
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
        self.zip(self, |a, _| a.absolute())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.zip(self, |a, _| a.root())
    }

    /// Negated in the lanes where `other` is negative.
    #[inline(always)]
    pub fn times_sign(self, other: Self) -> Self {
        Self::ZERO.above(other).select(Self::ZERO - self, self)
    }

    /// Clipped to this distance from zero.
    #[inline(always)]
    pub fn within(self, reach: Self) -> Self {
        self.min(reach).max(Self::ZERO - reach)
    }

    #[inline(always)]
    pub fn above(self, other: impl Into<Self>) -> Self {
        self.zip(other, |a, b| if a > b { F::ONE } else { F::ZERO })
    }

    #[inline(always)]
    pub fn equals(self, other: impl Into<Self>) -> Self {
        self.zip(other, |a, b| if a == b { F::ONE } else { F::ZERO })
    }

    #[inline(always)]
    pub fn is_number(self) -> Self {
        self.equals(self)
    }

    /// The opposite flag.
    #[inline(always)]
    pub fn unset(self) -> Self {
        Self::ONE - self
    }

    /// `yes` where this flag is set, and `no` elsewhere.
    #[inline(always)]
    pub fn select(self, yes: impl Into<Self>, no: impl Into<Self>) -> Self {
        let (yes, mut no) = (yes.into(), no.into());
        for lane in 0..LANES {
            no.0[lane] = if self.0[lane] > F::ZERO { yes.0[lane] } else { no.0[lane] };
        }
        no
    }

    /// Takes the `value` in the lanes where the `flag` is set.
    #[inline(always)]
    pub fn set(&mut self, flag: Self, value: impl Into<Self>) {
        *self = flag.select(value, *self);
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.0.iter().fold(false, |found, &flag| found | (flag > F::ZERO))
    }

    #[inline(always)]
    pub fn total(self) -> f64 {
        let [a, b, c, d] = [0, 1, 2, 3].map(|lane| self.0[lane].into() + self.0[lane + 4].into());
        (a + c) + (b + d)
    }

    /// One step of an exponential mean.
    #[inline(always)]
    pub fn approach(&mut self, target: Self, rate: impl Into<Self>) {
        *self += (target - *self) * rate.into();
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl<F: Real, T: Into<Lanes<F>>> $name<T> for Lanes<F> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: T) -> Self {
                self.zip(other, <F as $name>::$method)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl<F: Real> AddAssign for Lanes<F> {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Lets a slice of `Lanes` be read as a `repr(C)` struct that holds nothing else.
macro_rules! plain_lanes {
    ($($name:ident),*) => {$(
        // SAFETY: the size of eight floats is a multiple of their alignment, so there is no padding.
        unsafe impl<F: Real> bytemuck::Zeroable for $name<F> {}
        unsafe impl<F: Real> bytemuck::Pod for $name<F> {}
    )*};
}
pub(crate) use plain_lanes;
plain_lanes!(Lanes);
