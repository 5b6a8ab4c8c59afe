//! Numbers that know how rounding errors move them, so that a zero can be told from a small number.
//!
//! Each carries its derivative along two fixed patterns of relative errors, in the data and in every
//! operation. A difference that is no larger than those errors make it becomes exactly zero. No size
//! is ever compared with that of another entry, so units do not matter.

// The product and quotient rules add and subtract.
#![allow(clippy::suspicious_arithmetic_impl)]

use std::ops::{Add, Div, Mul, Neg};

use crate::linalg::scatter;

/// A difference is never zero above this share of its terms. Long eliminations lose every digit of
/// some entries, and still stand for a plant close to the given one.
const CANCELLED: f64 = 1e-6;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Traced {
    pub value: f64,
    drift: [f64; 2],
}

impl Traced {
    /// A number is zero below this share of its drift: data that went through a few products are that exact.
    pub const NOISE: f64 = 1e-13;

    /// A number whose error is that of rounding one of size `spread`. `seed` picks its pattern.
    pub fn rough(value: f64, spread: f64, seed: usize) -> Traced {
        let pattern = |lane: usize| {
            let draw = scatter(2 * seed + lane);
            draw + 0.5_f64.copysign(draw)
        };
        if value.abs() <= Traced::NOISE * spread {
            return Traced::default();
        }
        Traced { value, drift: [0, 1].map(|lane| spread * pattern(lane)) }
    }

    pub fn new(value: f64, seed: usize) -> Traced {
        Traced::rough(value, value.abs(), seed)
    }

    pub fn is_zero(self) -> bool {
        self.value == 0.0
    }

    pub fn size(self) -> f64 {
        self.value.abs()
    }

    fn rounded(value: f64, drift: impl Fn(usize) -> f64) -> Traced {
        let own = Traced::new(value, (value.to_bits() >> 2) as usize);
        Traced { value, drift: [0, 1].map(|lane| drift(lane) + own.drift[lane]) }
    }
}

impl Add for Traced {
    type Output = Traced;

    fn add(self, other: Traced) -> Traced {
        let sum = Traced::rounded(self.value + other.value, |lane| self.drift[lane] + other.drift[lane]);
        let noise = Traced::NOISE * sum.drift[0].abs().max(sum.drift[1].abs()).max(other.size());
        if sum.size() <= noise.min(CANCELLED * other.size()) { Traced::default() } else { sum }
    }
}

impl Neg for Traced {
    type Output = Traced;

    fn neg(self) -> Traced {
        Traced { value: -self.value, drift: self.drift.map(|x| -x) }
    }
}

impl Mul for Traced {
    type Output = Traced;

    fn mul(self, other: Traced) -> Traced {
        let drift = |lane: usize| self.drift[lane] * other.value + self.value * other.drift[lane];
        Traced::rounded(self.value * other.value, drift)
    }
}

impl Div for Traced {
    type Output = Traced;

    fn div(self, other: Traced) -> Traced {
        let quotient = self.value / other.value;
        Traced::rounded(quotient, |lane| (self.drift[lane] - quotient * other.drift[lane]) / other.value)
    }
}
