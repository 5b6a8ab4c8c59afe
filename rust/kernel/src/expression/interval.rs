//! Interval arithmetic. Bounds are rounded to nearest, so they enclose what floating point computes
//! inside; with `OUTWARD` they are widened to enclose the exact values. An undefined result is NaN.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::{Function, Number};
use crate::linalg::EPSILON;

/// The relative error allowed for one operation: libm's functions stay within 2 units in the last place.
pub const ROUNDING: f64 = 8.0 * EPSILON;

#[derive(Clone, Copy, Debug)]
pub struct Interval<const OUTWARD: bool> {
    pub low: f64,
    pub high: f64,
}

impl<const OUTWARD: bool> Interval<OUTWARD> {
    pub const UNDEFINED: Self = Interval { low: f64::NAN, high: f64::NAN };

    pub fn hull(values: &[f64]) -> Self {
        if !values.iter().all(|x| x.is_finite()) {
            return Self::UNDEFINED;
        }
        let (low, high) =
            values.iter().fold((values[0], values[0]), |(low, high), &x| (x.min(low), x.max(high)));
        let slack = |x: f64| if OUTWARD { ROUNDING * x.abs() + f64::MIN_POSITIVE } else { 0.0 };
        Interval { low: low - slack(low), high: high + slack(high) }
    }

    pub fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    /// The midpoint, and a radius about it that covers the interval.
    pub fn ball(self) -> (f64, f64) {
        let center = 0.5 * self.low + 0.5 * self.high;
        (center, (self.high - center).max(center - self.low) * (1.0 + ROUNDING))
    }

    /// The range of max(x, floor).
    pub fn at_least(self, floor: f64) -> Self {
        if self.is_finite() {
            Interval { low: self.low.max(floor), high: self.high.max(floor) }
        } else {
            self
        }
    }

    pub fn least_size(self) -> f64 {
        self.low.max(-self.high).max(0.0)
    }

    fn spans_zero(self) -> bool {
        self.low <= 0.0 && self.high >= 0.0
    }

    /// Whether some phase + k · period is inside, or too close to tell.
    fn meets(self, phase: f64, period: f64) -> bool {
        let slack = ROUNDING * (1.0 + self.low.abs().max(self.high.abs()));
        ((self.low - slack - phase) / period).ceil() <= (self.high + slack - phase) / period
    }
}

impl<const OUTWARD: bool> Number for Interval<OUTWARD> {
    fn constant(value: f64) -> Self {
        Interval { low: value, high: value }
    }

    fn negated(&self) -> Self {
        Interval { low: -self.high, high: -self.low }
    }

    fn plus(&self, other: &Self) -> Self {
        Self::hull(&[self.low + other.low, self.high + other.high])
    }

    fn times(&self, other: &Self) -> Self {
        Self::hull(&[
            self.low * other.low,
            self.low * other.high,
            self.high * other.low,
            self.high * other.high,
        ])
    }

    fn over(&self, other: &Self) -> Self {
        if other.spans_zero() {
            return Self::UNDEFINED;
        }
        Self::hull(&[
            self.low / other.low,
            self.low / other.high,
            self.high / other.low,
            self.high / other.high,
        ])
    }

    fn apply(&self, function: Function) -> Self {
        if !self.is_finite() {
            return Self::UNDEFINED;
        }
        let (first, last) = (function.at(self.low), function.at(self.high));
        let wave = |crest: f64| {
            let reached = |phase: f64, value: f64| if self.meets(phase, TAU) { value } else { first };
            Self::hull(&[first, last, reached(crest, 1.0), reached(crest + PI, -1.0)])
        };
        match function {
            Function::Sin => wave(FRAC_PI_2),
            Function::Cos => wave(0.0),
            Function::Tan if self.meets(FRAC_PI_2, PI) => Self::UNDEFINED,
            Function::Power(_) if self.spans_zero() => Self::hull(&[first, last, function.at(0.0)]),
            _ => Self::hull(&[first, last]),
        }
    }

    fn root(&self, function: Function) -> Self {
        self.at_least(0.0).apply(function)
    }
}
