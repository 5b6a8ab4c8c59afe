//! Quantities over the parameter set: at given points, on a grid, and at local maxima.

pub mod ascent;
pub mod batch;
pub mod grid;
mod leap;

use crate::closed_loop::ClosedLoop;
use crate::descent;
use crate::goal::exact;
use crate::network::sensitivity::Sensitivity;
use crate::network::{Network, Scenario};
use crate::norm::response::Signals;
use crate::optimum::{Optimum, Solver};
use crate::system::System;
use crate::{Result, stop};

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
    /// The gain at one frequency, which is cheap, and ignores stability.
    GainAt(f64),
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
    /// The structured baseline's gains.
    rival: Vec<f64>,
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
        let closed = network.close(self.coefficients, &scenario)?;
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
            Measure::GainAt(frequency) => {
                let (gain, signals) = closed.swept(0.0)?.sample(frequency);
                (gain, frequency, signals)
            }
        };
        let (gains, rival) = (closed.gains, Vec::new());
        let mut reading =
            Reading { value, cost: value, optimum: f64::NAN, frequency, scenario, gains, signals, rival };
        if let Measure::Ratio(baseline) = self.measure {
            let optimum = self.solver.optimum(&network.plant, &reading.scenario.plant, in_line)?;
            reading.optimum = optimum.value;
            if let Baseline::Structured(constant) = baseline {
                (reading.optimum, reading.rival) =
                    self.best_structured(constant, &reading, optimum.lower_bound)?;
            }
            reading.value = self.ratio(&reading);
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
        let scenarios = [constant.scenario(&reading.scenario.alpha)?];
        let settings = descent::Settings {
            iterations: 300,
            tolerance: 1e-5,
            patience: 30,
            target: lower_bound * CLOSE_ENOUGH,
            gain_limit: None,
            gain_price: 3e-4,
            damping: 0.0,
            threads: 1,
        };
        let norm = exact::Measure::Norm { divisors: &[1.0], sharpness: f64::INFINITY, averaging: 0.0 };
        let outcome = descent::lower_exactly(constant, &scenarios, norm, &reading.gains, &settings)?;
        stop::check()?;
        Ok(if outcome.value < reading.cost {
            (outcome.value, outcome.coefficients)
        } else {
            (reading.cost, reading.gains.clone())
        })
    }

    pub fn gradient(&mut self, reading: &Reading) -> Result<Vec<f64>> {
        let through_loop = |gains: &[f64], signals: &Option<Signals>, coefficients| {
            let mut sensitivity = Sensitivity::new(self.network, &reading.scenario, gains);
            signals.iter().for_each(|signals| sensitivity.add(signals, 1.0));
            sensitivity.to_parameters(coefficients)
        };
        let own = through_loop(&reading.gains, &reading.signals, Some(self.coefficients));
        let baseline = match self.measure {
            Measure::LowerBound => return self.optimum_gradient(reading, reading.value),
            Measure::Ratio(Baseline::Centralized) => self.optimum_gradient(reading, reading.optimum)?,
            Measure::Ratio(Baseline::Structured(_)) => {
                let found =
                    ClosedLoop::new(self.network, &reading.scenario, reading.rival.clone())?.norm()?;
                through_loop(&reading.rival, &found.signals, None)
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
