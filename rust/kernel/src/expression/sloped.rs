//! Intervals with the intervals of their partial derivatives, rounded to nearest. They show where an
//! expression is monotone, and so takes its extremes on a face of a cell.

use std::collections::BTreeMap;

use super::interval::Interval;
use super::{Function, Number};

type Range = Interval<false>;

/// A root's slope at zero is infinite. Its slope here has the same sign, and can be multiplied.
const NEARLY_ZERO: f64 = 1e-200;

#[derive(Clone)]
pub struct Sloped {
    pub value: Range,
    /// By variable. Those that are left out are zero.
    pub slopes: BTreeMap<usize, Range>,
}

impl Sloped {
    pub fn variable(index: usize, value: Range) -> Sloped {
        Sloped { value, slopes: BTreeMap::from([(index, Range::constant(1.0))]) }
    }

    /// The chain rule, for a value with these derivatives in its operands.
    fn chained(value: Range, operands: &[(&Sloped, Range)]) -> Sloped {
        let mut slopes = BTreeMap::new();
        for (operand, derivative) in operands {
            for (&index, slope) in &operand.slopes {
                let total = slopes.entry(index).or_insert(Range::constant(0.0));
                *total = total.plus(&slope.times(derivative));
            }
        }
        Sloped { value, slopes }
    }
}

fn derivative(function: Function, x: &Range) -> Range {
    let one = Range::constant(1.0);
    let square = || x.apply(function).apply(Function::Power(2.0));
    match function {
        Function::Sin => x.apply(Function::Cos),
        Function::Cos => x.apply(Function::Sin).negated(),
        Function::Tan => one.plus(&square()),
        Function::Tanh => one.plus(&square().negated()),
        Function::Exp => x.apply(function),
        Function::Log => one.over(x),
        Function::Sqrt => derivative(Function::Power(0.5), x),
        Function::Power(0.0) => Range::constant(0.0),
        Function::Power(exponent) => {
            x.apply(Function::Power(exponent - 1.0)).times(&Range::constant(exponent))
        }
    }
}

impl Number for Sloped {
    fn constant(value: f64) -> Sloped {
        Sloped { value: Range::constant(value), slopes: BTreeMap::new() }
    }

    fn negated(&self) -> Sloped {
        Sloped::chained(self.value.negated(), &[(self, Range::constant(-1.0))])
    }

    fn plus(&self, other: &Sloped) -> Sloped {
        let one = Range::constant(1.0);
        Sloped::chained(self.value.plus(&other.value), &[(self, one), (other, one)])
    }

    fn times(&self, other: &Sloped) -> Sloped {
        Sloped::chained(self.value.times(&other.value), &[(self, other.value), (other, self.value)])
    }

    fn over(&self, other: &Sloped) -> Sloped {
        let quotient = self.value.over(&other.value);
        let reciprocal = Range::constant(1.0).over(&other.value);
        Sloped::chained(quotient, &[(self, reciprocal), (other, quotient.times(&reciprocal).negated())])
    }

    fn apply(&self, function: Function) -> Sloped {
        Sloped::chained(self.value.apply(function), &[(self, derivative(function, &self.value))])
    }

    fn root(&self, function: Function) -> Sloped {
        let slope = derivative(function, &self.value.at_least(NEARLY_ZERO));
        Sloped::chained(self.value.root(function), &[(self, slope)])
    }
}
