//! Numbers of about 32 digits, each the unevaluated sum of two doubles (Dekker, 1971). An operation's
//! error is about ε² times its operands, which is all that a backward stable method needs.

use std::ops::{Add, Mul, Neg, Sub};

use super::Complex;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Double {
    high: f64,
    low: f64,
}

impl Double {
    #[inline(always)]
    fn normalized(high: f64, low: f64) -> Double {
        let sum = high + low;
        Double { high: sum, low: low - (sum - high) }
    }
}

impl Add for Double {
    type Output = Double;
    #[inline(always)]
    fn add(self, other: Double) -> Double {
        let sum = self.high + other.high;
        let taken = sum - self.high;
        let lost = (self.high - (sum - taken)) + (other.high - taken);
        Double::normalized(sum, lost + (self.low + other.low))
    }
}

impl Neg for Double {
    type Output = Double;
    #[inline(always)]
    fn neg(self) -> Double {
        Double { high: -self.high, low: -self.low }
    }
}

impl Mul for Double {
    type Output = Double;
    #[inline(always)]
    fn mul(self, other: Double) -> Double {
        let high = self.high * other.high;
        let lost = self.high.mul_add(other.high, -high);
        // A sum follows every product, and normalizes it.
        Double { high, low: self.high.mul_add(other.low, self.low.mul_add(other.high, lost)) }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DoubleComplex {
    re: Double,
    im: Double,
}

impl DoubleComplex {
    #[inline(always)]
    pub fn rounded(self) -> Complex {
        Complex::new(self.re.high + self.re.low, self.im.high + self.im.low)
    }

    #[inline(always)]
    pub fn is_zero(self) -> bool {
        self.re.high == 0.0 && self.im.high == 0.0
    }

    /// One Newton step doubles the digits of the reciprocal in double precision.
    #[inline(always)]
    pub fn reciprocal(self) -> DoubleComplex {
        let guess = DoubleComplex::from(self.rounded().finv());
        guess + guess * (DoubleComplex::from(1.0) - self * guess)
    }
}

impl From<Complex> for DoubleComplex {
    #[inline(always)]
    fn from(x: Complex) -> DoubleComplex {
        DoubleComplex { re: Double { high: x.re, low: 0.0 }, im: Double { high: x.im, low: 0.0 } }
    }
}

impl From<f64> for DoubleComplex {
    #[inline(always)]
    fn from(x: f64) -> DoubleComplex {
        Complex::from(x).into()
    }
}

impl Add for DoubleComplex {
    type Output = DoubleComplex;
    #[inline(always)]
    fn add(self, other: DoubleComplex) -> DoubleComplex {
        DoubleComplex { re: self.re + other.re, im: self.im + other.im }
    }
}

impl Sub for DoubleComplex {
    type Output = DoubleComplex;
    #[inline(always)]
    fn sub(self, other: DoubleComplex) -> DoubleComplex {
        DoubleComplex { re: self.re + -other.re, im: self.im + -other.im }
    }
}

impl Mul for DoubleComplex {
    type Output = DoubleComplex;
    #[inline(always)]
    fn mul(self, other: DoubleComplex) -> DoubleComplex {
        DoubleComplex {
            re: self.re * other.re + -(self.im * other.im),
            im: self.re * other.im + self.im * other.re,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::scatter;

    #[test]
    fn a_quotient_times_its_divisor_is_right_to_thirty_digits() {
        for k in 0..100 {
            let [a, b] = [0, 2].map(|at| Complex::new(scatter(4 * k + at), scatter(4 * k + at + 1)));
            let quotient = DoubleComplex::from(a) * DoubleComplex::from(b).reciprocal();
            assert!((quotient * b.into() - a.into()).rounded().norm() < 1e-30);
        }
    }
}
