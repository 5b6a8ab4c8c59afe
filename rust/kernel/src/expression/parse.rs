//! Recursive descent over
//!
//! ```text
//! sum = product {(+ | -) product}      product = signed {(* | /) signed}
//! signed = (+ | -) signed | atom [(^ | **) signed]
//! atom = number | name | function "(" sum ")" | "(" sum ")"
//! ```

use std::collections::HashMap;

use super::{Expression, Function, Step};
use crate::{Error, Result};

/// Far above any formula that a person writes, and far below what the stack holds.
const MAX_DEPTH: usize = 100;
const MAX_LENGTH: usize = 100_000;

const FUNCTIONS: [(&str, Function); 7] = [
    ("sin", Function::Sin),
    ("cos", Function::Cos),
    ("tan", Function::Tan),
    ("exp", Function::Exp),
    ("log", Function::Log),
    ("sqrt", Function::Sqrt),
    ("tanh", Function::Tanh),
];

/// The names that an expression may use.
pub struct Scope {
    /// Name, lower and upper bound.
    pub(super) parameters: Vec<(String, f64, f64)>,
    meanings: HashMap<String, Step>,
    /// By lower case; `None` where names differ only in case.
    folded: HashMap<String, Option<Step>>,
}

impl Scope {
    pub fn new(parameters: Vec<(String, f64, f64)>, constants: Vec<(String, f64)>) -> Scope {
        let mut meanings = HashMap::from([("pi".to_owned(), Step::Constant(std::f64::consts::PI))]);
        meanings.extend(constants.into_iter().map(|(name, value)| (name, Step::Constant(value))));
        meanings
            .extend(parameters.iter().enumerate().map(|(i, (name, ..))| (name.clone(), Step::Parameter(i))));
        let mut folded = HashMap::new();
        for (name, &step) in &meanings {
            folded.entry(name.to_lowercase()).and_modify(|meaning| *meaning = None).or_insert(Some(step));
        }
        Scope { parameters, meanings, folded }
    }

    fn meaning(&self, name: &str) -> Option<Step> {
        self.meanings.get(name).copied().or_else(|| *self.folded.get(&name.to_lowercase())?)
    }

    /// Also checks that the expression is finite throughout the parameters' ranges.
    pub fn parse(&self, text: &str) -> Result<Expression> {
        if text.len() > MAX_LENGTH {
            return Err(Error::Input(format!("the expression is longer than {MAX_LENGTH} characters")));
        }
        let mut parser = Parser { scope: self, text, rest: text, steps: Vec::new(), depth: 0 };
        parser.sum()?;
        if !parser.rest.trim().is_empty() {
            return Err(parser.unexpected("an operator"));
        }
        let mut expression = Expression::new(parser.steps);
        self.check_domain(&mut expression)?;
        Ok(expression)
    }
}

struct Parser<'a> {
    scope: &'a Scope,
    text: &'a str,
    rest: &'a str,
    steps: Vec<Step>,
    depth: usize,
}

/// Each rule leaves its value as the last step.
impl<'a> Parser<'a> {
    fn take(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn take_while(&mut self, accepts: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(|c| !accepts(c)).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let rest = self.rest.trim_start();
        let column = self.text[..self.text.len() - rest.len()].chars().count() + 1;
        Error::Input(match rest.chars().next() {
            None => format!("expected {wanted}, but the expression ends"),
            Some(',') => format!("a comma at character {column}: write decimals with a point, as in 0.5"),
            Some(found) => format!("expected {wanted} at character {column}, but found {found:?}"),
        })
    }

    fn last(&self) -> usize {
        self.steps.len() - 1
    }

    /// Adds a step on the values from `first` on, folded to a number if they are all numbers.
    fn push(&mut self, first: usize, step: impl Fn(usize, usize) -> Step) -> Result<()> {
        let last = self.last();
        if let (Step::Constant(a), Step::Constant(b)) = (self.steps[first], self.steps[last]) {
            let value = step(0, 1).evaluate(&[a, b], &|_| f64::NAN);
            self.steps.truncate(first);
            return self.push_number(value);
        }
        self.steps.push(step(first, last));
        Ok(())
    }

    fn push_number(&mut self, value: f64) -> Result<()> {
        self.steps.push(Step::Constant(value));
        let cause = "a constant part of the expression is undefined or infinite";
        if value.is_finite() { Ok(()) } else { Err(Error::Input(cause.into())) }
    }

    fn negate(&mut self) -> Result<()> {
        self.push(self.last(), |a, _| Step::Negate(a))
    }

    fn apply(&mut self, function: Function) -> Result<()> {
        self.push(self.last(), |a, _| Step::Apply(function, a))
    }

    fn sum(&mut self) -> Result<()> {
        self.product()?;
        loop {
            let left = self.last();
            if self.take("+") {
                self.product()?;
            } else if self.take("-") {
                self.product()?;
                self.negate()?;
            } else {
                return Ok(());
            }
            self.push(left, Step::Add)?;
        }
    }

    fn product(&mut self) -> Result<()> {
        self.signed()?;
        loop {
            let left = self.last();
            let step = match () {
                () if self.take("*") => Step::Multiply,
                () if self.take("/") => Step::Divide,
                () => return Ok(()),
            };
            self.signed()?;
            self.push(left, step)?;
        }
    }

    fn signed(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(Error::Input(format!("the expression is nested more than {MAX_DEPTH} deep")));
        }
        if self.take("-") {
            self.signed()?;
            self.negate()?;
        } else if self.take("+") {
            self.signed()?;
        } else {
            self.atom()?;
            if self.take("^") || self.take("**") {
                self.exponent()?;
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn exponent(&mut self) -> Result<()> {
        let base = self.last();
        self.signed()?;
        let exponent = self.last();
        if let Step::Constant(value) = self.steps[exponent] {
            self.steps.pop();
            return self.apply(Function::Power(value));
        }
        self.steps.extend([Step::Apply(Function::Log, base), Step::Multiply(exponent, exponent + 1)]);
        self.apply(Function::Exp)
    }

    fn bracketed(&mut self) -> Result<()> {
        self.sum()?;
        if self.take(")") { Ok(()) } else { Err(self.unexpected("an operator or ')'")) }
    }

    fn atom(&mut self) -> Result<()> {
        if self.take("(") {
            return self.bracketed();
        }
        match self.rest.chars().next() {
            Some('0'..='9' | '.') => self.number(),
            Some(first) if first.is_alphabetic() || first == '_' => self.name(),
            _ => Err(self.unexpected("a number, a name or '('")),
        }
    }

    fn number(&mut self) -> Result<()> {
        let start = self.rest;
        self.take_while(|c| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = self.rest.strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                self.rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
            }
        }
        let token = &start[..start.len() - self.rest.len()];
        self.push_number(token.parse().map_err(|_| Error::Input(format!("'{token}' is not a number")))?)
    }

    fn name(&mut self) -> Result<()> {
        let name = self.take_while(|c| c.is_alphanumeric() || c == '_');
        let function = FUNCTIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        match (self.take("("), function, self.scope.meaning(name)) {
            (true, Some(&(_, function)), _) => self.bracketed().and_then(|()| self.apply(function)),
            (true, None, _) => {
                let known = FUNCTIONS.map(|(name, _)| name).join(", ");
                Err(Error::Input(format!("unknown function '{name}'; the functions are {known}")))
            }
            (false, _, Some(step)) => {
                self.steps.push(step);
                Ok(())
            }
            (false, Some(_), None) => Err(Error::Input(format!("'{name}' needs its argument in brackets"))),
            (false, None, None) => Err(Error::Input(format!("unknown name '{name}'"))),
        }
    }
}
