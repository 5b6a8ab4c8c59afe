//! Expressions in the parameters: parsed to a tape, evaluated on numbers, intervals or Taylor
//! models, and differentiated exactly in reverse mode.

pub mod batch;
pub mod bowl;
pub mod cubic;
mod domain;
pub mod interval;
mod parse;
mod sloped;
pub mod taylor;

pub use parse::Scope;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Sin,
    Cos,
    Tan,
    Exp,
    Log,
    Sqrt,
    Tanh,
    /// With a constant exponent.
    Power(f64),
}

impl Function {
    /// libm's errors are known and the same on every platform, which the proofs rely on.
    pub fn at(self, x: f64) -> f64 {
        match self {
            Function::Sin => libm::sin(x),
            Function::Cos => libm::cos(x),
            Function::Tan => libm::tan(x),
            Function::Exp => libm::exp(x),
            Function::Log => libm::log(x),
            Function::Sqrt => x.sqrt(),
            Function::Tanh => libm::tanh(x),
            Function::Power(2.0) => x * x,
            Function::Power(exponent) => libm::pow(x, exponent),
        }
    }

    fn is_root(self) -> bool {
        self == Function::Sqrt || matches!(self, Function::Power(exponent) if exponent.fract() != 0.0)
    }

    fn slope(self, x: f64) -> f64 {
        match self {
            Function::Sin => libm::cos(x),
            Function::Cos => -libm::sin(x),
            Function::Tan => 1.0 + self.at(x) * self.at(x),
            Function::Exp => self.at(x),
            Function::Log => 1.0 / x,
            Function::Sqrt => 0.5 / self.at(x),
            Function::Tanh => 1.0 - self.at(x) * self.at(x),
            Function::Power(0.0) => 0.0,
            Function::Power(exponent) => exponent * Function::Power(exponent - 1.0).at(x),
        }
    }
}

pub trait Number: Clone {
    fn constant(value: f64) -> Self;
    fn negated(&self) -> Self;
    fn plus(&self, other: &Self) -> Self;
    fn times(&self, other: &Self) -> Self;
    fn over(&self, other: &Self) -> Self;
    fn apply(&self, function: Function) -> Self;

    /// A root of something that is known not to be negative, whatever its enclosure says.
    fn root(&self, function: Function) -> Self {
        self.apply(function)
    }
}

impl Number for f64 {
    fn constant(value: f64) -> f64 {
        value
    }
    fn negated(&self) -> f64 {
        -self
    }
    fn plus(&self, other: &f64) -> f64 {
        self + other
    }
    fn times(&self, other: &f64) -> f64 {
        self * other
    }
    fn over(&self, other: &f64) -> f64 {
        self / other
    }
    fn apply(&self, function: Function) -> f64 {
        function.at(*self)
    }
}

/// Operands are earlier places on the tape.
#[derive(Clone, Copy, Debug)]
enum Step {
    Constant(f64),
    Parameter(usize),
    Negate(usize),
    Add(usize, usize),
    Multiply(usize, usize),
    Divide(usize, usize),
    Apply(Function, usize),
    /// Its argument was shown not to be negative anywhere in the parameters' ranges.
    Root(Function, usize),
}

impl Step {
    fn evaluate<T: Number>(self, tape: &[T], alpha: &impl Fn(usize) -> T) -> T {
        match self {
            Step::Constant(value) => T::constant(value),
            Step::Parameter(index) => alpha(index),
            Step::Negate(a) => tape[a].negated(),
            Step::Add(a, b) => tape[a].plus(&tape[b]),
            Step::Multiply(a, b) => tape[a].times(&tape[b]),
            Step::Divide(a, b) => tape[a].over(&tape[b]),
            Step::Apply(function, a) => tape[a].apply(function),
            Step::Root(function, a) => tape[a].root(function),
        }
    }

    fn with_operands(self, mut moved: impl FnMut(usize) -> usize) -> Step {
        match self {
            Step::Constant(_) | Step::Parameter(_) => self,
            Step::Negate(a) => Step::Negate(moved(a)),
            Step::Add(a, b) => Step::Add(moved(a), moved(b)),
            Step::Multiply(a, b) => Step::Multiply(moved(a), moved(b)),
            Step::Divide(a, b) => Step::Divide(moved(a), moved(b)),
            Step::Apply(function, a) => Step::Apply(function, moved(a)),
            Step::Root(function, a) => Step::Root(function, moved(a)),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Expression {
    steps: Vec<Step>,
    /// In ascending order.
    pub parameters: Vec<usize>,
}

impl Expression {
    fn new(steps: Vec<Step>) -> Expression {
        let index = |step: &Step| if let Step::Parameter(index) = step { Some(*index) } else { None };
        let mut parameters: Vec<usize> = steps.iter().filter_map(index).collect();
        parameters.sort_unstable();
        parameters.dedup();
        Expression { steps, parameters }
    }

    /// `tape` is scratch space, and holds every intermediate value afterwards.
    pub fn evaluate<T: Number>(&self, alpha: impl Fn(usize) -> T, tape: &mut Vec<T>) -> T {
        tape.clear();
        for step in &self.steps {
            tape.push(step.evaluate(tape, &alpha));
        }
        tape[tape.len() - 1].clone()
    }

    pub fn at(&self, alpha: &[f64], tape: &mut Vec<f64>) -> f64 {
        self.evaluate(|index| alpha[index], tape)
    }

    /// gradient += weight · ∇(α)
    pub fn add_gradient(&self, alpha: &[f64], weight: f64, gradient: &mut [f64], tape: &mut Vec<f64>) {
        let length = self.steps.len();
        self.at(alpha, tape);
        tape.resize(2 * length, 0.0);
        let (values, adjoints) = tape.split_at_mut(length);
        adjoints[length - 1] = weight;
        for (place, step) in self.steps.iter().enumerate().rev() {
            let adjoint = adjoints[place];
            match *step {
                // Skipping zeros keeps an infinite slope, as of sqrt at 0, from turning into NaN.
                _ if adjoint == 0.0 => {}
                Step::Constant(_) => {}
                Step::Parameter(index) => gradient[index] += adjoint,
                Step::Negate(a) => adjoints[a] -= adjoint,
                Step::Add(a, b) => {
                    adjoints[a] += adjoint;
                    adjoints[b] += adjoint;
                }
                Step::Multiply(a, b) => {
                    adjoints[a] += adjoint * values[b];
                    adjoints[b] += adjoint * values[a];
                }
                Step::Divide(a, b) => {
                    adjoints[a] += adjoint / values[b];
                    adjoints[b] -= adjoint * values[place] / values[b];
                }
                Step::Apply(function, a) | Step::Root(function, a) => {
                    adjoints[a] += adjoint * function.slope(values[a])
                }
            }
        }
    }

    /// The constant term, then the coefficient of each of `count` parameters, if the form is linear.
    pub fn linear_form(&self, count: usize) -> Option<Vec<f64>> {
        let fixed = |place: usize| matches!(self.steps[place], Step::Constant(_));
        let linear = |step: &Step| match *step {
            Step::Multiply(a, b) => fixed(a) || fixed(b),
            Step::Divide(_, b) => fixed(b),
            Step::Apply(..) | Step::Root(..) => false,
            _ => true,
        };
        if !self.steps.iter().all(linear) || self.parameters.last() >= Some(&count) {
            return None;
        }
        let (origin, tape) = (vec![0.0; count], &mut Vec::new());
        let mut form = vec![0.0; count + 1];
        form[0] = self.at(&origin, tape);
        self.add_gradient(&origin, 1.0, &mut form[1..], tape);
        Some(form)
    }

    /// The same text for expressions that differ only in spacing, brackets or spelling of numbers.
    pub fn fingerprint(&self) -> String {
        format!("{:?}", self.steps)
    }
}

#[cfg(test)]
mod tests {
    use super::taylor::{MAX_DEGREE, Taylor};
    use super::*;
    use crate::linalg::scatter;

    const SAMPLES: [&str; 6] = [
        "sin(3*a)*cos(b) - a/b",
        "tan(a - 0.4) + tanh(4*a*b - 2)",
        "exp(-a^2) * log(b + 1)",
        "sqrt(a + b) / (1 + a^3)",
        "b^a - (a - 0.5)^4 + b^-2",
        "(a + 0.1)^0.3 + 2^-b",
    ];

    fn scope() -> Scope {
        Scope::new(vec![("a".into(), 0.0, 1.0), ("b".into(), 0.5, 2.0)], Vec::new())
    }

    #[test]
    fn gradients_match_differences() {
        for text in SAMPLES {
            let (expression, tape) = (scope().parse(text).unwrap(), &mut Vec::new());
            let mut gradient = [0.0; 2];
            expression.add_gradient(&[0.3, 1.2], 1.0, &mut gradient, tape);
            let by_a = (expression.at(&[0.300001, 1.2], tape) - expression.at(&[0.299999, 1.2], tape)) / 2e-6;
            let by_b = (expression.at(&[0.3, 1.200001], tape) - expression.at(&[0.3, 1.199999], tape)) / 2e-6;
            assert!((gradient[0] - by_a).abs() + (gradient[1] - by_b).abs() < 1e-7, "{text}");
        }
    }

    #[test]
    fn taylor_models_enclose_and_tighten_with_their_degree() {
        for (text, degree) in SAMPLES.into_iter().flat_map(|text| [(text, 1), (text, 4), (text, MAX_DEGREE)])
        {
            let expression = scope().parse(text).unwrap();
            for radius in [0.3, 0.03, 0.003] {
                let center = [0.4, 1.1];
                let form =
                    expression.evaluate(|i| Taylor::variable(i, center[i], radius, degree), &mut Vec::new());
                assert!(form.error < (15.0 * radius).powi(1 + degree as i32) + 1e-11, "{text}");
                for k in 0..500 {
                    let offset = [scatter(2 * k), scatter(2 * k + 1)].map(|x| (1.5 * x).clamp(-1.0, 1.0));
                    let value =
                        expression.at(&[0, 1].map(|i| center[i] + radius * offset[i]), &mut Vec::new());
                    let terms = form
                        .terms
                        .iter()
                        .map(|(key, x)| (0..2).fold(*x, |x, i| x * offset[i].powi(key.exponent(i) as i32)));
                    assert!((value - form.center - terms.sum::<f64>()).abs() <= form.error, "{text}");
                }
            }
        }
    }
}
