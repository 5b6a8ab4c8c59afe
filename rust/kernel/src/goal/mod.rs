//! What descent minimizes: the logarithm of a soft or hard maximum over samples, with its derivatives.

pub mod barrier;
pub mod exact;
pub mod growth;
mod h2;
pub mod region;
pub mod soft_norm;

use crate::Result;
use crate::closed_loop::ClosedLoop;

/// A term this far below the largest, in units of 1 / sharpness, has no weight.
const WEIGHTLESS: f64 = 32.0;

/// A scenario, a frequency and a divisor.
pub type Sample = (usize, f64, f64);

#[derive(Clone, Copy)]
pub struct Value {
    /// What is minimized.
    pub soft: f64,
    /// The largest term, in its own units.
    pub hard: f64,
}

/// What can be measured on a loop besides its H∞ norm. Each is infinite if the loop is unstable.
#[derive(Clone, Copy)]
pub enum Kind {
    H2,
    Poles(region::Region),
    Growth(growth::Growth),
}

pub struct Measured {
    pub plain: f64,
    /// Its logarithm, with a soft maximum over poles or pairs.
    pub soft: f64,
    pub frequency: f64,
    /// The gradient of `soft` in the loop's entries.
    pub to_entries: Vec<f64>,
}

impl Measured {
    const INFINITE: Measured =
        Measured { plain: f64::INFINITY, soft: f64::INFINITY, frequency: f64::NAN, to_entries: Vec::new() };
}

impl Kind {
    pub fn measure(self, closed: &ClosedLoop, sharpness: f64) -> Result<Measured> {
        match self {
            Kind::H2 => h2::measure(closed),
            Kind::Poles(region) => region::measure(closed, region, sharpness),
            Kind::Growth(growth) => growth::measure(closed, growth, sharpness),
        }
    }
}

pub trait Goal {
    /// Adds the gradient in the coefficients. Returns `None` for a soft value above `ceiling`, as soon as
    /// that shows, and where a term fails, as it may at a trial point with absurd gains.
    fn evaluate(&mut self, coefficients: &[f64], ceiling: f64, gradient: &mut [f64]) -> Option<Value>;
    fn is_smooth(&self) -> bool;
}

/// log Σ exp(sharpness · value) / sharpness, the place of the highest value, and each one's share.
pub fn soft_maximum(values: &[f64], sharpness: f64) -> Option<(f64, usize, Vec<f64>)> {
    let highest = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b]))?;
    let weight = |k: usize| match sharpness * (values[k] - values[highest]) {
        _ if k == highest => 1.0,
        exponent if exponent > -WEIGHTLESS => libm::exp(exponent),
        _ => 0.0,
    };
    let total: f64 = (0..values.len()).map(weight).sum();
    let shares = (0..values.len()).map(|k| weight(k) / total).collect();
    Some((values[highest] + libm::log(total) / sharpness, highest, shares))
}
