//! What descent minimizes: a soft or hard maximum over scenarios, on a logarithmic scale.

use super::units::Units;
use crate::network::sensitivity::Sensitivity;
use crate::network::{Network, Scenario};
use crate::norm::norm;
use crate::norm::response::{Realization, Response};
use crate::threads::try_map;
use crate::{Result, stability};

/// A term this far below the largest, in units of 1 / sharpness, has no weight.
const WEIGHTLESS: f64 = 16.0;

#[derive(Clone, Copy)]
pub enum Objective<'a> {
    /// The `sharpness`-norm of J / divisor over the scenarios; their maximum if that is infinite.
    Norm { divisors: &'a [f64], sharpness: f64 },
    /// The Schatten norm of order 2^squarings of T / divisor over pairs of scenario and frequency.
    /// It is smooth, and blind to stability.
    Sampled { divisors: &'a [f64], samples: &'a [(usize, f64)], squarings: u32 },
    /// The energy of the free motions of A - shift I.
    Energy { shift: f64 },
    /// The largest real part of a pole, over the plant's rate. This one is not a logarithm.
    Abscissa,
}

/// One scenario's, or one sample's, value and gradient in the gains.
type Term = (f64, Vec<f64>);

pub struct Evaluator<'a> {
    pub network: &'a Network,
    pub scenarios: &'a [Scenario],
    pub objective: Objective<'a>,
    pub units: &'a Units,
    pub threads: usize,
    /// The scenario to try first, as it was the highest last time.
    pub leader: usize,
}

impl Objective<'_> {
    pub fn sharpness(self) -> f64 {
        match self {
            Objective::Norm { sharpness, .. } => sharpness,
            Objective::Sampled { squarings, .. } => f64::from(1 << squarings),
            Objective::Energy { .. } => 1.0,
            Objective::Abscissa => f64::INFINITY,
        }
    }
}

impl Evaluator<'_> {
    fn scenario_term(&self, coefficients: &[f64], index: usize) -> Result<Term> {
        let scenario = &self.scenarios[index];
        let gains = self.network.gains(coefficients, scenario);
        let system = self.network.closed_loop(&gains, scenario)?;
        let mut sensitivity = Sensitivity::new(self.network, scenario, &gains);
        let (value, derivative) = match self.objective {
            Objective::Energy { shift } => {
                let energy = stability::energy(&system.a, &self.units.states, shift, |signals, weight| {
                    sensitivity.add(signals, weight)
                })?;
                (libm::log(energy), 1.0 / energy)
            }
            Objective::Abscissa => {
                let pole = stability::rightmost_pole(system)?;
                pole.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0));
                (pole.value.re / self.units.rate, 1.0 / self.units.rate)
            }
            Objective::Norm { divisors, .. } | Objective::Sampled { divisors, .. } => {
                let found = norm(system)?;
                found.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0));
                let value = found.value.max(f64::MIN_POSITIVE);
                (libm::log(value / divisors[index]), 1.0 / value)
            }
        };
        Ok((value, sensitivity.to_gains.iter().map(|x| x * derivative).collect()))
    }

    fn sample_terms(
        &self,
        coefficients: &[f64],
        divisors: &[f64],
        samples: &[(usize, f64)],
        squarings: u32,
    ) -> Result<Vec<Term>> {
        let close = |scenario| {
            let gains = self.network.gains(coefficients, scenario);
            Ok((Realization::new(&self.network.closed_loop(&gains, scenario)?), gains))
        };
        let loops = try_map(self.scenarios.len(), self.threads, |index| close(&self.scenarios[index]))?;
        // A cheap look at each sample's largest gain spares the work on those without weight.
        let tops = try_map(samples.len(), self.threads, |k| {
            let (index, frequency) = samples[k];
            Ok(libm::log(Response::new(&loops[index].0).gain(frequency, 1e-2) / divisors[index]))
        })?;
        let floor = tops.iter().fold(f64::NEG_INFINITY, |top, x| x.max(top))
            - WEIGHTLESS / self.objective.sharpness()
            - 2e-3;
        try_map(samples.len(), self.threads, |k| {
            let (index, frequency) = samples[k];
            if tops[k] < floor {
                return Ok((f64::NEG_INFINITY, Vec::new()));
            }
            let (realization, gains) = &loops[index];
            let mut sensitivity = Sensitivity::new(self.network, &self.scenarios[index], gains);
            let value = Response::new(realization)
                .schatten(frequency, squarings, &mut |signals| sensitivity.add(signals, 1.0));
            Ok((libm::log(value / divisors[index]), sensitivity.to_gains))
        })
    }

    /// The soft and the hard maximum; adds the soft one's gradient. Returns `None` as soon as a
    /// term exceeds `ceiling` or fails, which a trial point with absurd gains may do.
    pub fn evaluate(
        &mut self,
        coefficients: &[f64],
        ceiling: f64,
        gradient: &mut [f64],
    ) -> Option<(f64, f64)> {
        let count = self.scenarios.len();
        let (terms, owners): (Vec<Term>, Vec<usize>) = match self.objective {
            Objective::Sampled { divisors, samples, squarings } => (
                self.sample_terms(coefficients, divisors, samples, squarings).ok()?,
                samples.iter().map(|sample| sample.0).collect(),
            ),
            _ => {
                let work = |k: usize| {
                    let index = (k + self.leader) % count;
                    self.scenario_term(coefficients, index)
                        .ok()
                        .filter(|term| term.0 <= ceiling && term.0 < f64::INFINITY)
                        .ok_or(index)
                };
                let mut terms =
                    try_map(count, self.threads, work).inspect_err(|&index| self.leader = index).ok()?;
                terms.rotate_right(self.leader);
                (terms, (0..count).collect())
            }
        };
        let highest = (0..terms.len()).max_by(|&a, &b| terms[a].0.total_cmp(&terms[b].0))?;
        let (top, sharpness) = (terms[highest].0, self.objective.sharpness());
        self.leader = owners[highest];
        let weight = |k: usize| match sharpness * (terms[k].0 - top) {
            _ if k == highest => 1.0,
            exponent if exponent > -2.0 * WEIGHTLESS => libm::exp(exponent),
            _ => 0.0,
        };
        let total: f64 = (0..terms.len()).map(weight).sum();
        for k in (0..terms.len()).filter(|&k| weight(k) > 0.0) {
            self.network.add_to_coefficients(
                &self.scenarios[owners[k]],
                &terms[k].1,
                weight(k) / total,
                gradient,
            );
        }
        Some((top + libm::log(total) / sharpness, top))
    }
}
