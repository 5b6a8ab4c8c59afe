//! Taylor models: a polynomial in δ ± an error, for every δ in [-1, 1]ᵖ. Each operation adds its
//! truncation and its rounding to the error, which shrinks with the cell's width to the power of the
//! degree plus one. A model that cannot be bounded has an error that is infinite or NaN.

use std::collections::BTreeMap;

use super::interval::{Interval, ROUNDING};
use super::{Function, Number};

type Bounds = Interval<true>;

/// So that products fit a `Monomial`.
pub const MAX_DEGREE: usize = 7;

/// Four bits for each exponent, under a byte for their sum. A product is the sum of the words.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Monomial(u64);

impl Monomial {
    pub const ONE: Monomial = Monomial(0);
    pub const VARIABLES: usize = 14;

    pub fn variable(index: usize) -> Monomial {
        Monomial(1 << 56 | 1 << (4 * index))
    }

    pub fn times(self, other: Monomial) -> Monomial {
        Monomial(self.0 + other.0)
    }

    pub fn degree(self) -> usize {
        (self.0 >> 56) as usize
    }

    pub fn exponent(self, index: usize) -> usize {
        (self.0 >> (4 * index) & 15) as usize
    }

    /// Then it lies in [0, 1], and half of a dropped term can move into the center.
    pub fn is_square(self) -> bool {
        self.0 & 0x0011_1111_1111_1111 == 0
    }
}

#[derive(Clone, Debug)]
pub struct Taylor {
    pub center: f64,
    /// All but the constant one.
    pub terms: BTreeMap<Monomial, f64>,
    pub error: f64,
    /// Terms above it are dropped into the error.
    pub degree: usize,
    /// Plain interval arithmetic alongside, which is the tighter one on a wide cell.
    range: Bounds,
}

impl Taylor {
    /// center + radius δ[index]; a plain interval if there are not so many variables.
    pub fn variable(index: usize, center: f64, radius: f64, degree: usize) -> Taylor {
        let range = Bounds::hull(&[center - radius, center + radius]);
        if index >= Monomial::VARIABLES {
            return Taylor::within(range);
        }
        Taylor {
            center,
            terms: BTreeMap::from([(Monomial::variable(index), radius)]),
            error: 0.0,
            degree,
            range,
        }
    }

    fn within(range: Bounds) -> Taylor {
        let (center, error) = range.ball();
        Taylor { center, terms: BTreeMap::new(), error, degree: 0, range }
    }

    /// Adds the rounding errors of sums of up to `count` terms, all of whose sizes add up to `size`.
    fn rounded(mut self, count: usize, size: f64) -> Taylor {
        let slack = ROUNDING * (2 + count) as f64;
        let truncation = self.error;
        self.error = truncation * (1.0 + slack) + slack * size + f64::MIN_POSITIVE;
        if self.range.is_finite()
            && !(truncation <= self.range.ball().1 && (self.center + self.error).is_finite())
        {
            return Taylor::within(self.range);
        }
        let own = Bounds::hull(&[self.center - self.deviation(), self.center + self.deviation()]);
        self.cut(own)
    }

    /// Takes in another enclosure of the same values.
    pub(super) fn cut(mut self, other: Bounds) -> Taylor {
        // `max` and `min` pass over NaN, so either enclosure serves where the other has failed.
        self.range = Bounds { low: self.range.low.max(other.low), high: self.range.high.min(other.high) };
        self
    }

    fn spread(&self) -> f64 {
        self.terms.values().map(|x| x.abs()).sum()
    }

    /// How far the value can be from the center.
    fn deviation(&self) -> f64 {
        (self.spread() + self.error) * (1.0 + ROUNDING * (1 + self.terms.len()) as f64)
    }

    pub(super) fn size(&self) -> f64 {
        self.center.abs() + self.spread()
    }

    fn all_terms(&self) -> impl Iterator<Item = (Monomial, f64)> {
        [(Monomial::ONE, self.center)].into_iter().chain(self.terms.iter().map(|(&key, &x)| (key, x)))
    }

    pub fn slope(&self, index: usize) -> f64 {
        (index < Monomial::VARIABLES)
            .then(|| self.terms.get(&Monomial::variable(index)))
            .flatten()
            .map_or(0.0, |&x| x)
    }

    pub fn range(&self) -> Bounds {
        self.range
    }

    /// A bound on the model without its terms of degree one.
    pub fn highest_but_for_slopes(&self) -> f64 {
        let curved = self.terms.iter().filter(|(key, _)| key.degree() > 1);
        let rise: f64 = curved.map(|(key, x)| if key.is_square() { x.max(0.0) } else { x.abs() }).sum();
        self.center + rise + self.error + ROUNDING * (1 + self.terms.len()) as f64 * self.size()
    }
}

/// The derivative of this order over an interval, divided by the order's factorial.
fn coefficient(function: Function, order: usize, x: &Bounds) -> Bounds {
    let (constant, k) = (Bounds::constant, order as f64);
    let falling = |from: f64, count: usize| {
        (0..count)
            .fold(constant(1.0), |product, i| product.times(&constant(from).plus(&constant(-(i as f64)))))
    };
    let derivative = match function {
        _ if order == 0 => return x.apply(function),
        Function::Exp => x.apply(function),
        Function::Sin | Function::Cos => {
            let quarters = order + usize::from(function == Function::Cos);
            let wave = x.apply(if quarters.is_multiple_of(2) { Function::Sin } else { Function::Cos });
            if quarters % 4 < 2 { wave } else { wave.negated() }
        }
        Function::Tan | Function::Tanh => {
            // With y' = 1 ± y², every derivative is a polynomial in y with small whole coefficients.
            let sign = if function == Function::Tan { 1.0 } else { -1.0 };
            let mut polynomial = vec![0.0, 1.0];
            for _ in 0..order {
                let slope = |i: usize| {
                    polynomial.get(i.wrapping_add(1)).map_or(0.0, |x| x * i.wrapping_add(1) as f64)
                };
                polynomial =
                    (0..=polynomial.len()).map(|i| slope(i) + sign * slope(i.wrapping_sub(2))).collect();
            }
            let y = x.apply(function);
            let horner = polynomial
                .iter()
                .rev()
                .fold(constant(0.0), |sum, &weight| sum.times(&y).plus(&constant(weight)));
            if function == Function::Tanh {
                // That overestimates badly on an interval. The poles at jπ (i + ½) give a bound too:
                // Σ |x - pole|^(-k-1) ≤ (x² + π²/4)^((1-k)/2) Σ |pole|⁻², whose last sum is 1.
                let distance = x.apply(Function::Power(2.0)).plus(&constant(2.46));
                let bound = distance.apply(Function::Power(0.5 * (1.0 - k))).high;
                let own = horner.over(&falling(k, order));
                return Bounds { low: own.low.max(-bound), high: own.high.min(bound) };
            }
            horner
        }
        Function::Log => falling(-1.0, order - 1).times(&x.apply(Function::Power(-k))),
        Function::Sqrt => return coefficient(Function::Power(0.5), order, x),
        // Only for a whole exponent is exponent - k exact.
        Function::Power(exponent) if exponent.fract() == 0.0 && exponent.abs() < 1e15 => {
            if (0.0..k).contains(&exponent) {
                return constant(0.0);
            }
            falling(exponent, order).times(&x.apply(Function::Power(exponent - k)))
        }
        Function::Power(exponent) => {
            falling(exponent, order).times(&x.apply(function)).times(&x.apply(Function::Power(-k)))
        }
    };
    derivative.over(&falling(k, order))
}

impl Number for Taylor {
    fn constant(value: f64) -> Taylor {
        Taylor {
            center: value,
            terms: BTreeMap::new(),
            error: 0.0,
            degree: 0,
            range: Bounds::constant(value),
        }
    }

    fn negated(&self) -> Taylor {
        let terms = self.terms.iter().map(|(&key, x)| (key, -x)).collect();
        Taylor { center: -self.center, terms, range: self.range.negated(), ..*self }
    }

    fn plus(&self, other: &Taylor) -> Taylor {
        let mut terms = self.terms.clone();
        other.terms.iter().for_each(|(&key, x)| *terms.entry(key).or_default() += x);
        let (center, error) = (self.center + other.center, self.error + other.error);
        let sum = Taylor {
            center,
            terms,
            error,
            degree: self.degree.max(other.degree),
            range: self.range.plus(&other.range),
        };
        sum.rounded(0, self.size() + other.size())
    }

    fn times(&self, other: &Taylor) -> Taylor {
        let error = self.size() * other.error + self.error * (other.size() + other.error);
        let (degree, range) = (self.degree.max(other.degree), self.range.times(&other.range));
        let mut product = Taylor { center: 0.0, terms: BTreeMap::new(), error, degree, range };
        for (left, a) in self.all_terms() {
            for (right, b) in other.all_terms() {
                match left.times(right) {
                    Monomial::ONE => product.center += a * b,
                    key if key.degree() <= degree => *product.terms.entry(key).or_default() += a * b,
                    key if key.is_square() => {
                        product.center += 0.5 * a * b;
                        product.error += 0.5 * (a * b).abs();
                    }
                    _ => product.error += (a * b).abs(),
                }
            }
        }
        product.rounded((1 + self.terms.len()) * (1 + other.terms.len()), self.size() * other.size())
    }

    fn over(&self, other: &Taylor) -> Taylor {
        self.times(&other.apply(Function::Power(-1.0)))
    }

    /// Taylor's formula about the center, with Lagrange's remainder.
    fn apply(&self, function: Function) -> Taylor {
        let range = self.range.apply(function);
        if self.terms.is_empty() {
            return Taylor::within(range);
        }
        let center = Bounds::constant(self.center);
        let offset = Taylor { center: 0.0, range: self.range.plus(&center.negated()), ..self.clone() };
        let term = |order: usize| Taylor::within(coefficient(function, order, &center));
        let polynomial = (0..self.degree)
            .rev()
            .fold(term(self.degree), |sum, order| sum.times(&offset).plus(&term(order)));
        let between = Bounds::hull(&[self.center, self.range.low, self.range.high]);
        let reach = offset.range.apply(Function::Power((self.degree + 1) as f64));
        let remainder = Taylor::within(coefficient(function, self.degree + 1, &between).times(&reach));
        Taylor { range, ..polynomial.plus(&remainder) }.rounded(0, 0.0)
    }

    fn root(&self, function: Function) -> Taylor {
        Taylor { range: self.range.at_least(0.0), ..self.clone() }.apply(function)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tanh_has_its_derivatives_inside_their_bounds() {
        // Cauchy's integral over a circle, by the trapezoid rule.
        let exact = |order: usize, x: f64| {
            let term = |k: usize| {
                let turn = crate::linalg::Complex::from_polar(1.0, std::f64::consts::TAU * k as f64 / 128.0);
                ((x + turn).tanh() / turn.powi(order as i32)).re / 128.0
            };
            (0..128).map(term).sum::<f64>()
        };
        for order in 1..=MAX_DEGREE + 1 {
            for (low, high) in [(-0.8, 0.8), (0.0, 1.5), (1.0, 4.0), (-3.0, -0.2)] {
                let bounds = coefficient(Function::Tanh, order, &Bounds { low, high });
                for value in (0..=50).map(|k| exact(order, low + (high - low) * k as f64 / 50.0)) {
                    assert!(bounds.low - 1e-14 <= value && value <= bounds.high + 1e-14);
                }
                assert!(bounds.high - bounds.low < 2.1 * 0.64_f64.powi(order as i32 - 1));
            }
        }
    }
}
