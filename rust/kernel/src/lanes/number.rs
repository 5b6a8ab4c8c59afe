//! Real and complex numbers in lanes. All is inlined, so that it takes the caller's instruction set.

use std::ops::{Add, AddAssign, BitAnd, BitOr, Div, Mul, MulAssign, Neg, Not, Sub, SubAssign};

use crate::linalg::power_of_two;

pub const WIDTH: usize = 8;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Real(pub [f64; WIDTH]);

#[derive(Clone, Copy, Default)]
pub struct Wave {
    pub re: Real,
    pub im: Real,
}

/// A set of lanes.
#[derive(Clone, Copy, Default)]
pub struct Mask(pub [bool; WIDTH]);

pub const ZERO: Real = Real::all(0.0);
pub const ONE: Real = Real::all(1.0);

macro_rules! each {
    ($type:ident, $lane:ident => $value:expr) => {{
        let mut result = $type::default();
        for $lane in 0..WIDTH {
            result.0[$lane] = $value;
        }
        result
    }};
}

macro_rules! operator {
    ($trait:ident, $name:ident, ($a:ident: $left:ty, $b:ident: $right:ty) => $value:expr) => {
        impl $trait<$right> for $left {
            type Output = $left;

            #[inline(always)]
            fn $name(self, $b: $right) -> $left {
                let $a = self;
                $value
            }
        }
    };
}

macro_rules! assignment {
    ($trait:ident, $name:ident, $operation:ident, $($left:ty, $right:ty);*) => {$(
        impl $trait<$right> for $left {
            #[inline(always)]
            fn $name(&mut self, other: $right) {
                *self = self.$operation(other);
            }
        }
    )*};
}

operator!(Add, add, (a: Real, b: Real) => each!(Real, l => a.0[l] + b.0[l]));
operator!(Sub, sub, (a: Real, b: Real) => each!(Real, l => a.0[l] - b.0[l]));
operator!(Mul, mul, (a: Real, b: Real) => each!(Real, l => a.0[l] * b.0[l]));
operator!(Div, div, (a: Real, b: Real) => each!(Real, l => a.0[l] / b.0[l]));
operator!(Mul, mul, (a: Real, b: f64) => a * Real::all(b));
operator!(Add, add, (a: Wave, b: Wave) => Wave { re: a.re + b.re, im: a.im + b.im });
operator!(Sub, sub, (a: Wave, b: Wave) => Wave { re: a.re - b.re, im: a.im - b.im });
operator!(Mul, mul, (a: Wave, b: Real) => Wave { re: a.re * b, im: a.im * b });
operator!(Mul, mul, (a: Wave, b: Wave) => Wave { re: a.re * b.re - a.im * b.im, im: a.re * b.im + a.im * b.re });
operator!(Mul, mul, (a: Wave, b: f64) => a * Real::all(b));
operator!(BitAnd, bitand, (a: Mask, b: Mask) => each!(Mask, l => a.0[l] & b.0[l]));
operator!(BitOr, bitor, (a: Mask, b: Mask) => each!(Mask, l => a.0[l] | b.0[l]));
assignment!(AddAssign, add_assign, add, Real, Real; Wave, Wave);
assignment!(SubAssign, sub_assign, sub, Real, Real; Wave, Wave);
assignment!(MulAssign, mul_assign, mul, Real, Real; Wave, Real; Wave, Wave);

impl Neg for Real {
    type Output = Real;

    #[inline(always)]
    fn neg(self) -> Real {
        each!(Real, l => -self.0[l])
    }
}

impl Not for Mask {
    type Output = Mask;

    #[inline(always)]
    fn not(self) -> Mask {
        each!(Mask, l => !self.0[l])
    }
}

impl Real {
    #[inline(always)]
    pub const fn all(value: f64) -> Real {
        Real([value; WIDTH])
    }

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Real {
        each!(Real, l => value(l))
    }

    #[inline(always)]
    pub fn abs(self) -> Real {
        each!(Real, l => self.0[l].abs())
    }

    #[inline(always)]
    pub fn sqrt(self) -> Real {
        each!(Real, l => self.0[l].sqrt())
    }

    #[inline(always)]
    pub fn copysign(self, sign: Real) -> Real {
        each!(Real, l => self.0[l].copysign(sign.0[l]))
    }

    #[inline(always)]
    pub fn power_of_two(self) -> Real {
        each!(Real, l => power_of_two(self.0[l]))
    }

    /// `other` where either is NaN.
    #[inline(always)]
    pub fn max(self, other: Real) -> Real {
        other.if_below(self, self, other)
    }

    /// False where either is NaN.
    #[inline(always)]
    pub fn is_below(self, other: Real) -> Mask {
        each!(Mask, l => self.0[l] < other.0[l])
    }

    #[inline(always)]
    pub fn if_below(self, other: Real, then: Real, otherwise: Real) -> Real {
        each!(Real, l => if self.0[l] < other.0[l] { then.0[l] } else { otherwise.0[l] })
    }

    /// The reciprocal of a sum of squares; zero where that is zero or near to underflow.
    #[inline(always)]
    pub fn reciprocal_or_zero(self) -> Real {
        const LEAST_SQUARE: f64 = 1e-250;
        Real::all(LEAST_SQUARE).if_below(self, ONE / self, ZERO)
    }
}

impl Wave {
    #[inline(always)]
    pub fn real(re: Real) -> Wave {
        Wave { re, im: ZERO }
    }

    #[inline(always)]
    pub fn conj(self) -> Wave {
        Wave { re: self.re, im: -self.im }
    }

    /// The conjugate of this, times `other`.
    #[inline(always)]
    pub fn conj_times(self, other: Wave) -> Wave {
        Wave { re: self.re * other.re + self.im * other.im, im: self.re * other.im - self.im * other.re }
    }

    #[inline(always)]
    pub fn square(self) -> Real {
        self.re * self.re + self.im * self.im
    }
}

impl Mask {
    pub fn from_fn(mut holds: impl FnMut(usize) -> bool) -> Mask {
        each!(Mask, l => holds(l))
    }

    #[inline(always)]
    pub fn any(self) -> bool {
        self.0 != [false; WIDTH]
    }

    pub fn lanes(self) -> impl Iterator<Item = usize> {
        (0..WIDTH).filter(move |&lane| self.0[lane])
    }

    #[inline(always)]
    pub fn select(self, then: Real, otherwise: Real) -> Real {
        each!(Real, l => if self.0[l] { then.0[l] } else { otherwise.0[l] })
    }
}

/// In a loop's body, this keeps the compiler from vectorizing across the loop instead of the lanes.
#[inline(always)]
pub fn keep_in_lanes() {
    std::hint::black_box(());
}
