//! Several expressions on one tape, so that the parts they share are evaluated once.

use std::collections::HashMap;
use std::mem::discriminant;

use super::{Expression, Function, Number, Step};

pub struct Batch {
    steps: Vec<Step>,
    /// The place of each expression's value.
    results: Vec<usize>,
}

impl Batch {
    pub fn new<'a>(expressions: impl IntoIterator<Item = &'a Expression>) -> Batch {
        let (mut batch, mut known) = (Batch { steps: Vec::new(), results: Vec::new() }, HashMap::new());
        for expression in expressions {
            let mut places: Vec<usize> = Vec::with_capacity(expression.steps.len());
            for &step in &expression.steps {
                let step = step.with_operands(|operand| places[operand]);
                let (operands, function, number) = match step {
                    Step::Constant(value) => ([0, 0], None, value),
                    Step::Parameter(a) | Step::Negate(a) => ([a, 0], None, 0.0),
                    Step::Add(a, b) | Step::Multiply(a, b) | Step::Divide(a, b) => ([a, b], None, 0.0),
                    Step::Apply(function, a) | Step::Root(function, a) => {
                        let exponent = if let Function::Power(exponent) = function { exponent } else { 0.0 };
                        ([a, 0], Some(discriminant(&function)), exponent)
                    }
                };
                let key = (discriminant(&step), function, operands, number.to_bits());
                places.push(*known.entry(key).or_insert_with(|| {
                    batch.steps.push(step);
                    batch.steps.len() - 1
                }));
            }
            batch.results.extend(places.last());
        }
        batch
    }

    /// The values, in the order of the expressions. `tape` is scratch space.
    pub fn evaluate<'a, T: Number>(&self, alpha: impl Fn(usize) -> T, tape: &'a mut Vec<T>) -> Vec<&'a T> {
        tape.clear();
        for step in &self.steps {
            tape.push(step.evaluate(tape, &alpha));
        }
        self.results.iter().map(|&place| &tape[place]).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::Scope;
    use super::*;

    #[test]
    fn shares_equal_parts_and_no_others() {
        let scope = Scope::new(vec![("a".into(), 0.1, 1.0), ("b".into(), 0.5, 2.0)], Vec::new());
        let texts =
            ["sin(a) * b^3", "cos(a) * b^4", "sin(a) / b^3", "b^3 / sin(a)", "sin(b) + 2", "sin(b) + 3"];
        let expressions = texts.map(|text| scope.parse(text).unwrap());
        let (batch, alpha) = (Batch::new(&expressions), [0.3, 1.7]);
        assert!(batch.steps.len() < expressions.iter().map(|own| own.steps.len()).sum());
        for (expression, value) in expressions.iter().zip(batch.evaluate(|i| alpha[i], &mut Vec::new())) {
            assert_eq!(*value, expression.at(&alpha, &mut Vec::new()));
        }
    }
}
