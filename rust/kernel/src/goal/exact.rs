//! Goals with one exact term for each scenario.

use super::{Goal, Value, soft_maximum};
use crate::network::sensitivity::Sensitivity;
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Result, stability};

/// Starting a thread pays from about this many scenarios times (states + 3)³.
const WORK_FOR_THREADS: usize = 12_000;
/// In the mean, a scenario counts as at most this far below the worst, as a logarithm.
const DEEPEST: f64 = 5.0;
/// Descent likes to cancel a pole and push it onto the axis, where the norm hangs on rounding errors.
/// Below this margin, in units of the plant's rate, each factor e costs ever more of this price.
const SMALL_MARGIN: f64 = 2e-5;
const MARGIN_PRICE: f64 = 1e-4;

#[derive(Clone, Copy)]
pub enum Measure<'a> {
    /// J / divisor. The terms are joined by their `sharpness`-norm, with a share `averaging` of their mean,
    /// which keeps those that are not the worst good.
    Norm { divisors: &'a [f64], sharpness: f64, averaging: f64 },
    /// The squared H₂ norm from and to all states, with A - shift I. The terms are added.
    Energy { shift: f64 },
    /// The largest real part of a pole, over the plant's rate. This one is not a logarithm.
    Abscissa,
}

pub struct Exact<'a> {
    network: &'a Network,
    scenarios: &'a [Scenario],
    measure: Measure<'a>,
    threads: usize,
    /// How far the mean put the last value below the maximum.
    relief: f64,
    /// The scenario to try first, as it was the highest last time.
    leader: usize,
}

struct Term {
    value: f64,
    /// Without the logarithm and without any price.
    plain: f64,
    to_gains: Vec<f64>,
}

impl<'a> Exact<'a> {
    pub fn new(
        network: &'a Network,
        scenarios: &'a [Scenario],
        measure: Measure<'a>,
        threads: usize,
    ) -> Self {
        let is_heavy = scenarios.len() * (network.plant.sizes.states + 3).pow(3) >= WORK_FOR_THREADS;
        Exact {
            network,
            scenarios,
            measure,
            threads: if is_heavy { threads } else { 1 },
            relief: 0.0,
            leader: 0,
        }
    }

    fn term(&self, coefficients: &[f64], index: usize) -> Result<Term> {
        let (closed, units) =
            (self.network.close(coefficients, &self.scenarios[index])?, self.network.units());
        let mut sensitivity = Sensitivity::new(self.network, closed.scenario, &closed.gains);
        let (value, plain) = match self.measure {
            Measure::Energy { shift } => {
                let add = |signals: &_, weight| sensitivity.add(signals, weight);
                let energy = stability::energy(&closed.dense().a, &units.states, shift, add)?;
                (libm::log(energy), energy)
            }
            Measure::Abscissa => {
                let pole = closed.rightmost_pole()?;
                pole.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0 / units.rate));
                (pole.value.re / units.rate, pole.value.re)
            }
            Measure::Norm { divisors, .. } => {
                let found = closed.norm()?;
                let norm = found.value.max(f64::MIN_POSITIVE);
                found.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0 / norm));
                let shortfall = libm::log(SMALL_MARGIN * units.rate / found.margin).max(0.0);
                if shortfall > 0.0 && norm.is_finite() {
                    let slope = 2.0 * MARGIN_PRICE * shortfall / found.margin;
                    closed
                        .rightmost_pole()?
                        .signals
                        .iter()
                        .for_each(|signals| sensitivity.add(signals, slope));
                }
                let relative = norm / divisors[index];
                (libm::log(relative) + MARGIN_PRICE * shortfall * shortfall, relative)
            }
        };
        Ok(Term { value, plain, to_gains: sensitivity.to_gains })
    }
}

impl Goal for Exact<'_> {
    fn evaluate(&mut self, coefficients: &[f64], ceiling: f64, gradient: &mut [f64]) -> Option<Value> {
        let count = self.scenarios.len();
        let work = |k: usize| {
            let index = (k + self.leader) % count;
            let is_low =
                |term: &Term| term.value <= ceiling + 2.0 * self.relief && term.value < f64::INFINITY;
            self.term(coefficients, index).ok().filter(is_low).ok_or(index)
        };
        let mut terms = try_map(count, self.threads, work).inspect_err(|&index| self.leader = index).ok()?;
        terms.rotate_right(self.leader);
        let (sharpness, averaging) = match self.measure {
            Measure::Norm { sharpness, averaging, .. } => (sharpness, averaging),
            Measure::Energy { .. } => (1.0, 0.0),
            Measure::Abscissa => (f64::INFINITY, 0.0),
        };
        let values = Vec::from_iter(terms.iter().map(|term| term.value));
        let (top, highest, mut shares) = soft_maximum(&values, sharpness)?;
        let (mut soft, weight) = (top, averaging / count as f64);
        if averaging > 0.0 {
            shares.iter_mut().for_each(|share| *share *= 1.0 - averaging);
            for (k, &value) in values.iter().enumerate() {
                // A scenario that can be driven to zero must not outweigh the rest.
                soft += weight * (value - top).max(-DEEPEST);
                shares[if value > top - DEEPEST { k } else { highest }] += weight;
            }
        }
        for (k, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            self.network.add_to_coefficients(&self.scenarios[k], &terms[k].to_gains, share, gradient);
        }
        (self.leader, self.relief) = (highest, top - soft);
        Some(Value { soft, hard: terms.iter().map(|term| term.plain).fold(f64::NEG_INFINITY, f64::max) })
    }

    fn is_smooth(&self) -> bool {
        matches!(self.measure, Measure::Energy { .. })
    }
}
