//! Quantities over the parameter set: at given points, on a grid, and at local maxima.

pub mod ascent;
pub mod batch;
pub mod estimate;
pub mod grid;
mod leap;

use crate::closed_loop::ill_posed;
use crate::descent;
use crate::goal::Kind;
use crate::goal::exact::{self, Blend, Term};
use crate::network::sensitivity::Sensitivity;
use crate::network::{Network, Scenario};
use crate::norm::response::Signals;
use crate::optimum::{Optimum, Solver};
use crate::system::System;
use crate::{Result, stop};
use estimate::Estimate;

/// The step for differences of J*, as a share of a range: about the root of J*'s relative error.
const DIFFERENCE_STEP: f64 = 2e-5;
/// Below this share of the gain without control, a norm is zero but for rounding errors.
const NEGLIGIBLE_COST: f64 = 1e-11;

#[derive(Clone, Copy)]
pub enum Baseline<'a> {
    Centralized,
    /// The same plant with constant gains, which are optimized at each α.
    Structured(&'a Network),
}

#[derive(Clone, Copy)]
pub enum Measure<'a> {
    Cost,
    Ratio(Baseline<'a>),
    /// J*, or a lower bound on every controller where J* is not one.
    LowerBound,
    /// The real part of the rightmost closed-loop pole.
    Abscissa,
    /// Infinite if a pole is right of this shift, and else zero.
    Instability(f64),
    /// The gain at one frequency, which is cheap, and ignores stability. An estimate divides it.
    GainAt(f64, Option<&'a Estimate>),
    Other(Kind),
}

/// A measure at one α, with what its gradient needs.
pub struct Reading {
    pub value: f64,
    pub cost: f64,
    pub optimum: f64,
    pub frequency: f64,
    scenario: Scenario,
    gains: Vec<f64>,
    signals: Option<Signals>,
    /// The gradient of the logarithm in the loop's entries, in place of signals.
    to_entries: Vec<f64>,
    /// The structured baseline's coefficients.
    rival: Vec<f64>,
}

impl Reading {
    fn plain(value: f64, frequency: f64, scenario: Scenario) -> Reading {
        let [gains, to_entries, rival] = Default::default();
        let optimum = f64::NAN;
        Reading { value, cost: value, optimum, frequency, scenario, gains, signals: None, to_entries, rival }
    }
}

/// Zero is a true bound too, so a design need not fail where J* is out of reach.
fn lower_bound(optimum: Result<Optimum>) -> f64 {
    optimum.map_or(0.0, |optimum| optimum.lower_bound)
}

pub struct Probe<'a> {
    pub network: &'a Network,
    coefficients: &'a [f64],
    measure: Measure<'a>,
    solver: Solver,
}

impl<'a> Probe<'a> {
    pub fn new(network: &'a Network, coefficients: &'a [f64], measure: Measure<'a>) -> Probe<'a> {
        Probe { network, coefficients, measure, solver: Solver::default() }
    }

    /// `in_line`: how many of the last points α continues at equal spacing.
    pub fn read(&mut self, alpha: &[f64], in_line: usize) -> Result<Reading> {
        stop::check()?;
        let network = self.network;
        let scenario = network.scenario(alpha)?;
        let closed = match network.close(self.coefficients, &scenario) {
            Err(error) if error == ill_posed() => {
                return Ok(Reading::plain(f64::INFINITY, f64::NAN, scenario));
            }
            closed => closed?,
        };
        let mut to_entries = Vec::new();
        let (value, frequency, signals) = match self.measure {
            Measure::Cost | Measure::Ratio(_) => {
                let found = closed.norm()?;
                (found.value, found.frequency, found.signals)
            }
            Measure::LowerBound => {
                let bound = lower_bound(self.solver.optimum(&network.plant, &scenario.plant, in_line));
                stop::check()?;
                (bound, f64::NAN, None)
            }
            Measure::Abscissa => {
                let pole = closed.rightmost_pole()?;
                (pole.value.re, pole.value.im.abs(), pole.signals)
            }
            Measure::Instability(shift) => {
                (if closed.is_stable(shift)? { 0.0 } else { f64::INFINITY }, f64::NAN, None)
            }
            Measure::GainAt(frequency, _) => {
                let (gain, signals) = closed.swept(0.0)?.sample(frequency);
                (gain, frequency, signals)
            }
            Measure::Other(kind) => {
                let measured = kind.measure(&closed, f64::INFINITY)?;
                to_entries = measured.to_entries;
                (measured.plain, measured.frequency, None)
            }
        };
        let gains = closed.gains;
        let mut reading =
            Reading { gains, signals, to_entries, ..Reading::plain(value, frequency, scenario) };
        if let Measure::Ratio(baseline) = self.measure {
            let optimum = self.solver.optimum(&network.plant, &reading.scenario.plant, in_line)?;
            reading.optimum = optimum.value;
            if let Baseline::Structured(constant) = baseline {
                (reading.optimum, reading.rival) =
                    self.best_structured(constant, &reading, optimum.lower_bound)?;
            }
            reading.value = self.ratio(&reading);
        }
        if let Measure::GainAt(_, Some(estimate)) = self.measure {
            reading.optimum = estimate.at(alpha);
            reading.value = reading.cost / reading.optimum;
        }
        Ok(reading)
    }

    fn ratio(&self, reading: &Reading) -> f64 {
        let scale =
            |system: System| (system.b.amax() * system.c.amax() / system.a.amax()).max(system.d.amax());
        let negligible = || {
            Some(scale(self.network.plant.open_loop(&reading.scenario.plant)))
                .filter(|x| x.is_finite())
                .unwrap_or(0.0)
                * NEGLIGIBLE_COST
        };
        match (reading.cost, reading.optimum) {
            (f64::INFINITY, _) => f64::INFINITY,
            (cost, 0.0) if cost <= negligible() => 1.0,
            (cost, optimum) => cost / optimum,
        }
    }

    /// A local optimum, reached from the strategy's own gains; NaN if those do not stabilize.
    fn best_structured(
        &self,
        constant: &Network,
        reading: &Reading,
        lower_bound: f64,
    ) -> Result<(f64, Vec<f64>)> {
        /// Without a limit, descent gives up the last 0.05 % anyway.
        const CLOSE_ENOUGH: f64 = 1.0 + 1e-4;
        if reading.cost.is_infinite() {
            return Ok((f64::NAN, Vec::new()));
        }
        let terms = [Term::soft(constant, constant.scenario(&reading.scenario.alpha)?, exact::Measure::Norm)];
        let mut start = vec![0.0; constant.coefficient_count];
        let own = self.network.gains(self.coefficients, &reading.scenario);
        constant.controller.gains.iter().zip(own).for_each(|(gain, value)| start[gain.first] = value);
        let settings = descent::Settings {
            iterations: 300,
            tolerance: 1e-5,
            patience: 30,
            target: lower_bound * CLOSE_ENOUGH,
            gain_price: 3e-4,
            threads: 1,
            ..Default::default()
        };
        let outcome = descent::lower_exactly(constant, &terms, Blend::MAXIMUM, &start, &settings)?;
        stop::check()?;
        Ok(if outcome.value < reading.cost {
            (outcome.value, outcome.coefficients)
        } else {
            (reading.cost, start)
        })
    }

    pub fn gradient(&mut self, reading: &Reading) -> Result<Vec<f64>> {
        if reading.gains.len() != self.network.feedthrough().places.len() {
            // An ill-posed loop has no gains, and no slope.
            return Ok(vec![0.0; reading.scenario.alpha.len()]);
        }
        let through_loop = |gains: &[f64], signals: &Option<Signals>, coefficients| {
            let mut sensitivity = Sensitivity::new(self.network, &reading.scenario, gains);
            signals.iter().for_each(|signals| sensitivity.add(signals, 1.0));
            if !reading.to_entries.is_empty() {
                sensitivity
                    .add_entries(&Vec::from_iter(reading.to_entries.iter().map(|x| x * reading.value)));
            }
            sensitivity.to_parameters(coefficients)
        };
        let own = through_loop(&reading.gains, &reading.signals, Some(self.coefficients));
        let baseline = match self.measure {
            Measure::LowerBound => return self.optimum_gradient(reading, reading.value),
            Measure::Ratio(Baseline::Centralized) => self.optimum_gradient(reading, reading.optimum)?,
            Measure::Ratio(Baseline::Structured(constant)) => {
                let scenario = constant.scenario(&reading.scenario.alpha)?;
                let rival = constant.close(&reading.rival, &scenario)?;
                through_loop(&rival.gains, &rival.norm()?.signals, None)
            }
            Measure::GainAt(_, Some(estimate)) => {
                estimate.gradient(&reading.scenario.alpha).iter().map(|x| x * reading.optimum).collect()
            }
            _ => return Ok(own),
        };
        Ok(own
            .iter()
            .zip(baseline)
            .map(|(own, baseline)| (own - reading.value * baseline) / reading.optimum)
            .collect())
    }

    /// The gradient of J*, or of the lower bound: by a formula, or else by differences towards the inside.
    fn optimum_gradient(&self, reading: &Reading, value: f64) -> Result<Vec<f64>> {
        let Network { plant, region, .. } = self.network;
        if let Some(gradient) = self.solver.gradient(plant, &reading.scenario, value) {
            return Ok(gradient);
        }
        let difference = |i: usize| {
            stop::check()?;
            let mut alpha = reading.scenario.alpha.clone();
            let step = (DIFFERENCE_STEP * region.width(i)).copysign(region.along(i, 0.5) - alpha[i]);
            if step == 0.0 {
                return Ok(0.0);
            }
            alpha[i] += step;
            let optimum = self.solver.clone().optimum(plant, &plant.at(&alpha)?, 0);
            Ok((if let Measure::LowerBound = self.measure { lower_bound(optimum) } else { optimum?.value }
                - value)
                / step)
        };
        (0..region.dimension()).map(difference).collect()
    }
}
