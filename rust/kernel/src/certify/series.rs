//! When to raise the degree of a form's series, and when to halve its cell instead.

use super::enclosure::Enclosure;
use crate::expression::taylor::MAX_DEGREE;

/// The most pairs of terms in one product. Past it, a higher degree costs more than halving the cell.
const MOST_PAIRS: usize = 2000;
/// From this degree on the series shrinks about geometrically, if at all,
const SETTLED: usize = 3;
/// and it is given up unless that would bring the form this near to the identity.
const HOPEFUL: f64 = 3.0;
/// A remainder that shrinks this much more slowly than the terms comes from the plant's expressions.
const STAGNANT: f64 = 4.0;

/// A failure has, for each axis of the cell, how much halving it would help; or nothing.
pub type Verdict = Result<(), Vec<f64>>;

pub fn highest_degree(axes: usize) -> usize {
    let pairs = |degree: usize| (1..=degree).fold(1, |count, k| count * (2 * axes + k) / k);
    (2..=MAX_DEGREE).rfind(|&degree| pairs(degree) <= MOST_PAIRS).unwrap_or(2)
}

pub struct Series {
    pub degree: usize,
    top: usize,
    axes: usize,
    last_deviation: f64,
    last_terms: f64,
}

impl Series {
    pub fn new(axes: usize, top: usize) -> Series {
        Series { degree: 1, top, axes, last_deviation: f64::INFINITY, last_terms: f64::INFINITY }
    }

    /// Each axis's part in the highest terms.
    fn blame(&self, form: &Enclosure) -> Vec<f64> {
        let mut parts = vec![0.0; self.axes];
        for (key, term) in form.terms_of(self.degree) {
            let size = term.amax() / self.degree as f64;
            parts.iter_mut().enumerate().for_each(|(axis, part)| *part += size * key.exponent(axis) as f64);
        }
        parts
    }

    /// On a form of the present degree that should be near the identity. Without a verdict, the degree rises.
    pub fn judge(&mut self, form: &Enclosure) -> Option<Verdict> {
        if form.is_positive() {
            return Some(Ok(()));
        }
        let (deviation, blame) = (form.deviation(), self.blame(form));
        let (decay, terms) = (deviation / self.last_deviation, blame.iter().sum::<f64>());
        let is_hopeful = || deviation * decay.powi((self.top - self.degree) as i32) < HOPEFUL;
        if self.degree == self.top || (self.degree >= SETTLED && !is_hopeful()) {
            return Some(Err(if decay < STAGNANT * terms / self.last_terms { blame } else { Vec::new() }));
        }
        (self.last_deviation, self.last_terms) = (deviation, terms);
        self.degree += 1;
        None
    }
}
