//! What descent minimizes: a soft or hard maximum over scenarios, on a logarithmic scale.

use super::units::Units;
use crate::linalg::vector::add_scaled;
use crate::network::sensitivity::Sensitivity;
use crate::network::{Network, Scenario};
use crate::norm::norm;
use crate::norm::response::{Realization, Response};
use crate::threads::try_map;
use crate::{Error, Result, stability};

/// A term this far below the largest, in units of 1 / sharpness, has no weight.
const WEIGHTLESS: f64 = 16.0;
/// In the mean, a scenario counts as at most this far below the worst, as a logarithm.
const DEEPEST: f64 = 5.0;
/// Descent likes to cancel a pole and push it onto the axis, where the norm hangs on rounding errors.
/// Below this margin, in units of the plant's rate, each factor e costs ever more of this price.
const SMALL_MARGIN: f64 = 2e-5;
const MARGIN_PRICE: f64 = 1e-4;

#[derive(Clone, Copy)]
pub enum Objective<'a> {
    /// The `sharpness`-norm of J / divisor over the scenarios; their maximum if that is infinite.
    Norm { divisors: &'a [f64], sharpness: f64 },
    /// The Schatten norm of order 2^squarings of T / divisor over samples of scenario, frequency and divisor.
    /// It is smooth, but a pole can cross the axis between the samples, so it is infinite if unstable.
    Sampled { samples: &'a [(usize, f64, f64)], squarings: u32 },
    /// The squared H₂ norm with A - shift I, in which w and z weigh `focus` times as much as the states.
    Energy { shift: f64, focus: f64 },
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
    /// The share of the scenarios' mean in the objective.
    pub averaging: f64,
    /// How far that put the last value below the maximum.
    pub relief: f64,
    /// The scenario to try first, as it was the highest last time.
    pub leader: usize,
    /// Each term's share of the last gradient.
    pub shares: Vec<f64>,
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
            Objective::Energy { shift, focus } => {
                let weights = (focus / self.units.disturbance, focus / self.units.output);
                let energy =
                    stability::energy(&system, &self.units.states, weights, shift, |signals, weight| {
                        sensitivity.add(signals, weight)
                    })?;
                (libm::log(energy), 1.0 / energy)
            }
            Objective::Abscissa => {
                let pole = stability::rightmost_pole(system)?;
                pole.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0));
                (pole.value.re / self.units.rate, 1.0 / self.units.rate)
            }
            Objective::Sampled { .. } => unreachable!("samples have terms of their own"),
            Objective::Norm { divisors, .. } => {
                let found = norm(system)?;
                let value = found.value.max(f64::MIN_POSITIVE);
                found.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0 / value));
                let shortfall = libm::log(SMALL_MARGIN * self.units.rate / found.margin).max(0.0);
                if shortfall > 0.0 && value.is_finite() {
                    let pole = stability::rightmost_pole(self.network.closed_loop(&gains, scenario)?)?;
                    pole.signals.iter().for_each(|signals| {
                        sensitivity.add(signals, 2.0 * MARGIN_PRICE * shortfall / found.margin)
                    });
                }
                (libm::log(value / divisors[index]) + MARGIN_PRICE * shortfall * shortfall, 1.0)
            }
        };
        Ok((value, sensitivity.to_gains.iter().map(|x| x * derivative).collect()))
    }

    fn sample_terms(
        &self,
        coefficients: &[f64],
        samples: &[(usize, f64, f64)],
        squarings: u32,
    ) -> Result<Vec<Term>> {
        let close = |scenario| {
            let gains = self.network.gains(coefficients, scenario);
            let system = self.network.closed_loop(&gains, scenario)?;
            Ok((Realization::new(&system), gains, system))
        };
        let loops = try_map(self.scenarios.len(), self.threads, |index| close(&self.scenarios[index]))?;
        // A cheap look at each sample's largest gain spares the work on those without weight.
        let tops = try_map(samples.len(), self.threads, |k| {
            let (index, frequency, divisor) = samples[k];
            Ok(libm::log(Response::new(&loops[index].0).gain(frequency, 1e-2) / divisor))
        })?;
        let mut floors = vec![f64::NEG_INFINITY; loops.len()];
        let group = |k: usize| if self.averaging > 0.0 { samples[k].0 } else { 0 };
        for (k, top) in tops.iter().enumerate() {
            floors[group(k)] = floors[group(k)].max(top - WEIGHTLESS / self.objective.sharpness() - 2e-3);
        }
        // The tests of stability share the threads with the samples.
        let work = |job: usize| {
            let Some(k) = job.checked_sub(loops.len()) else {
                let stable = stability::is_stable(loops[job].2.clone())?;
                return if stable {
                    Ok(Term::default())
                } else {
                    Err(Error::NoConvergence("an unstable loop"))
                };
            };
            let (index, frequency, divisor) = samples[k];
            if tops[k] < floors[group(k)] {
                return Ok((f64::NEG_INFINITY, Vec::new()));
            }
            let (realization, gains, _) = &loops[index];
            let mut sensitivity = Sensitivity::new(self.network, &self.scenarios[index], gains);
            let value = Response::new(realization)
                .schatten(frequency, squarings, &mut |signals| sensitivity.add(signals, 1.0));
            Ok((libm::log(value / divisor), sensitivity.to_gains))
        };
        Ok(try_map(loops.len() + samples.len(), self.threads, work)?.split_off(loops.len()))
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
            Objective::Sampled { samples, squarings } => (
                self.sample_terms(coefficients, samples, squarings).ok()?,
                samples.iter().map(|sample| sample.0).collect(),
            ),
            _ => {
                let work = |k: usize| {
                    let index = (k + self.leader) % count;
                    self.scenario_term(coefficients, index)
                        .ok()
                        .filter(|term| term.0 <= ceiling + 2.0 * self.relief && term.0 < f64::INFINITY)
                        .ok_or(index)
                };
                let mut terms =
                    try_map(count, self.threads, work).inspect_err(|&index| self.leader = index).ok()?;
                terms.rotate_right(self.leader);
                (terms, (0..count).collect())
            }
        };
        let (values, sharpness): (Vec<f64>, _) =
            (terms.iter().map(|term| term.0).collect(), self.objective.sharpness());
        let (soft, highest, mut shares) = soft_maximum(&values, sharpness)?;
        let mut blend = soft;
        if self.averaging > 0.0 {
            shares.iter_mut().for_each(|share| *share *= 1.0 - self.averaging);
            let (weight, mut first) = (self.averaging / count as f64, 0);
            for run in owners.chunk_by(usize::eq) {
                let (own, _, own_shares) = soft_maximum(&values[first..first + run.len()], sharpness)?;
                // A scenario that can be driven to zero must not outweigh the rest.
                blend += weight * (own.max(soft - DEEPEST) - soft);
                if own > soft - DEEPEST {
                    add_scaled(&mut shares[first..], weight, &own_shares);
                } else {
                    shares[highest] += weight;
                }
                first += run.len();
            }
        }
        for (k, &share) in shares.iter().enumerate().filter(|(_, share)| **share > 0.0) {
            self.network.add_to_coefficients(&self.scenarios[owners[k]], &terms[k].1, share, gradient);
        }
        (self.leader, self.relief, self.shares) = (owners[highest], soft - blend, shares);
        Some((blend, values[highest]))
    }
}

/// log Σ exp(sharpness · value) / sharpness, the place of the highest value, and each one's share.
pub fn soft_maximum(values: &[f64], sharpness: f64) -> Option<(f64, usize, Vec<f64>)> {
    let highest = (0..values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b]))?;
    let weight = |k: usize| match sharpness * (values[k] - values[highest]) {
        _ if k == highest => 1.0,
        exponent if exponent > -2.0 * WEIGHTLESS => libm::exp(exponent),
        _ => 0.0,
    };
    let total: f64 = (0..values.len()).map(weight).sum();
    Some((
        values[highest] + libm::log(total) / sharpness,
        highest,
        (0..values.len()).map(|k| weight(k) / total).collect(),
    ))
}
