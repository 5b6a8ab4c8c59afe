//! First-order Taylor models: center + Σ slopes[i] δ[i] ± error, for every δ in [-1, 1]ᵖ.
//! Each operation adds its truncation and its rounding to the error, which shrinks with the square
//! of the cell. A model that cannot be bounded has an error that is infinite or NaN.

use super::interval::{Interval, ROUNDING};
use super::{Function, Number};

type Bounds = Interval<true>;

#[derive(Clone, Debug)]
pub struct Affine {
    pub center: f64,
    /// Missing slopes are zero.
    pub slopes: Vec<f64>,
    pub error: f64,
    /// Plain interval arithmetic alongside, which is the tighter one on a wide cell.
    range: Bounds,
}

impl Affine {
    /// center + radius δ[index]
    pub fn variable(index: usize, center: f64, radius: f64) -> Affine {
        let mut slopes = vec![0.0; index + 1];
        slopes[index] = radius;
        Affine { center, slopes, error: 0.0, range: Bounds::hull(&[center - radius, center + radius]) }
    }

    /// `size` bounds the terms that the center and the slopes were summed from.
    fn rounded(center: f64, slopes: Vec<f64>, error: f64, size: f64, range: Bounds) -> Affine {
        let slack = ROUNDING * (2 + slopes.len()) as f64;
        let error = error * (1.0 + slack) + slack * size + f64::MIN_POSITIVE;
        let mut form = Affine { center, slopes, error, range };
        let (middle, radius) = range.ball();
        if range.is_finite() && !(error <= radius + slack * size * 2.0 && center.is_finite()) {
            return Affine { center: middle, slopes: Vec::new(), error: radius, range };
        }
        let own = Bounds::hull(&[center - form.deviation(), center + form.deviation()]);
        // `max` and `min` pass over NaN, so either enclosure serves where the other has failed.
        form.range = Bounds { low: range.low.max(own.low), high: range.high.min(own.high) };
        form
    }

    fn spread(&self) -> f64 {
        self.slopes.iter().map(|slope| slope.abs()).sum()
    }

    /// How far the value can be from the center.
    fn deviation(&self) -> f64 {
        (self.spread() + self.error) * (1.0 + ROUNDING * (1 + self.slopes.len()) as f64)
    }

    fn size(&self) -> f64 {
        self.center.abs() + self.spread()
    }

    pub fn highest(&self) -> f64 {
        if self.range.is_finite() { self.range.high } else { f64::INFINITY }
    }

    fn mix(&self, weight: f64, other: &Affine, other_weight: f64) -> Vec<f64> {
        let slope = |form: &Affine, i: usize| form.slopes.get(i).copied().unwrap_or(0.0);
        let count = self.slopes.len().max(other.slopes.len());
        (0..count).map(|i| weight * slope(self, i) + other_weight * slope(other, i)).collect()
    }
}

/// The second derivative over an interval.
fn curvature(function: Function, x: &Bounds) -> Bounds {
    let constant = Bounds::constant;
    match function {
        Function::Sin | Function::Cos => x.apply(function).negated(),
        Function::Exp => x.apply(function),
        Function::Tan => constant(2.0).times(&x.apply(function)).times(&function.slope(x)),
        Function::Tanh => constant(-2.0).times(&x.apply(function)).times(&function.slope(x)),
        Function::Log => x.apply(Function::Power(-2.0)).negated(),
        Function::Sqrt => curvature(Function::Power(0.5), x),
        Function::Power(exponent) => constant(exponent).times(&Function::Power(exponent - 1.0).slope(x)),
    }
}

impl Number for Affine {
    fn constant(value: f64) -> Affine {
        Affine { center: value, slopes: Vec::new(), error: 0.0, range: Bounds::constant(value) }
    }

    fn negated(&self) -> Affine {
        let slopes = self.slopes.iter().map(|slope| -slope).collect();
        Affine { center: -self.center, slopes, error: self.error, range: self.range.negated() }
    }

    fn plus(&self, other: &Affine) -> Affine {
        let (slopes, range) = (self.mix(1.0, other, 1.0), self.range.plus(&other.range));
        Affine::rounded(
            self.center + other.center,
            slopes,
            self.error + other.error,
            self.size() + other.size(),
            range,
        )
    }

    fn times(&self, other: &Affine) -> Affine {
        // δ² lies in [0, 1], so half of each square term moves into the center.
        let squares = || self.slopes.iter().zip(&other.slopes).map(|(a, b)| 0.5 * a * b);
        let error = self.deviation() * other.deviation() - squares().map(f64::abs).sum::<f64>()
            + self.center.abs() * other.error
            + other.center.abs() * self.error;
        let center = self.center * other.center + squares().sum::<f64>();
        let slopes = self.mix(other.center, other, self.center);
        Affine::rounded(center, slopes, error, self.size() * other.size(), self.range.times(&other.range))
    }

    fn over(&self, other: &Affine) -> Affine {
        self.times(&other.apply(Function::Power(-1.0)))
    }

    /// f(c) + f'(c) (x - c) + f''(ξ) (x - c)² / 2
    fn apply(&self, function: Function) -> Affine {
        let center = Bounds::constant(self.center);
        let between = Bounds::hull(&[self.center, self.range.low, self.range.high]);
        let half_square = Bounds::hull(&[0.0, 0.5 * self.deviation() * self.deviation()]);
        let mut rest = center.apply(function).plus(&curvature(function, &between).times(&half_square));
        let mut slope = function.slope(&center);
        if let Function::Power(exponent) = function {
            // The derivatives' exponents are rounded, which moves x^e by a factor x^(e ε).
            let slack = ROUNDING * 750.0 * (2.0 + exponent.abs()) * f64::from(exponent.fract() != 0.0);
            let factor = Bounds::hull(&[1.0 - slack, 1.0 + slack]);
            let spread = slack * rest.ball().1;
            rest = rest.times(&factor).plus(&Bounds::hull(&[-2.0 * spread, 2.0 * spread]));
            slope = slope.times(&factor);
        }
        let ((value, remainder), (slope, slope_error)) = (rest.ball(), slope.ball());
        let error = remainder + slope.abs() * self.error + slope_error * self.deviation();
        let slopes = self.slopes.iter().map(|x| x * slope).collect();
        Affine::rounded(value, slopes, error, (slope * self.spread()).abs(), self.range.apply(function))
    }
}
