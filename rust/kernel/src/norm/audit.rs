//! A second opinion on a norm, which takes no eigenvalue of A or of a Hamiltonian.
//!
//! Method: a walk along the axis decides stability and picks the frequencies. The gain is taken at each,
//! and every local peak is closed in on. Small systems are in doubled precision throughout, and larger
//! ones where their rounding errors call for it.
//! Cost: some hundred frequencies, and 30 for each narrow resonance.

use super::climb::NEGLIGIBLE_GAIN;
use super::gauge::Gauge;
use super::march::{FINE_SPACING, march, thinned};
use super::precise::{self, PreciseResolvent};
use super::response::{Realization, Response, Sample, Signals};
use super::{Balanced, sweep};
use crate::linalg::Complex;
use crate::system::{Scaling, System, Time};
use crate::{Result, stop};

/// Up to this order, doubled precision takes milliseconds.
const MOST_PRECISE_STATES: usize = 24;

#[derive(Clone, Copy)]
pub struct Audit {
    /// The highest gain found; infinite if the system is unstable.
    pub value: f64,
    pub frequency: f64,
    /// The highest gain that rounding the system's data could make of it.
    pub ceiling: f64,
}

pub const UNSTABLE: Audit = Audit { value: f64::INFINITY, frequency: f64::NAN, ceiling: f64::INFINITY };

/// `noise` tells how far rounding the data can move the gain that has these signals.
pub fn audit(system: System, noise: impl Fn(&Signals) -> f64) -> Result<Audit> {
    let balanced = Balanced::continuous(system);
    let Balanced { system, scaling, .. } = &balanced;
    if system.d.is_empty() {
        return Ok(Audit { value: 0.0, frequency: 0.0, ceiling: 0.0 });
    }
    let states = system.states();
    let is_small = states <= MOST_PRECISE_STATES;
    let realization = Realization::new(system)?;
    let mut gauge = Gauge::new(&balanced, &realization);
    let log_det = |frequency: f64| match is_small {
        true => PreciseResolvent::new(&system.a, Complex::new(0.0, frequency).into()).determinant.log(),
        false => gauge.response.log_det(frequency),
    };
    let Some(frequencies) = march(states, system.a.norm(), log_det)? else { return Ok(UNSTABLE) };
    let at_infinity = gauge.at_infinity;
    let mut ceiling = at_infinity.gain * scaling.gain();
    let mut sample = |frequency: f64| {
        stop::check()?;
        let (sample, mut signals) = match is_small {
            true => precise::sample(system, Time::Continuous, frequency)?,
            false => (gauge.sample(frequency)?, gauge.response.signals()),
        };
        scaling.restore(&mut signals);
        ceiling = ceiling.max(sample.gain * scaling.gain() + noise(&signals));
        Ok(sample)
    };
    let frequencies = thinned(&frequencies, states, if is_small { 0.0 } else { FINE_SPACING });
    let samples = frequencies.into_iter().map(&mut sample).collect::<Result<Vec<_>>>()?;
    let peak = sweep::summits(&samples, (0.0, 1.0), NEGLIGIBLE_GAIN, &mut sample)?
        .into_iter()
        .fold(at_infinity, Sample::higher);
    Ok(Audit { value: peak.gain * scaling.gain(), frequency: peak.frequency * scaling.time, ceiling })
}

/// The same for a system in discrete time, whose frequencies are 2 tan(θ / 2). The walk is on its image in
/// continuous time, and the gains are its own, in doubled precision.
pub fn sampled_audit(mut system: System, noise: impl Fn(&Signals) -> f64) -> Result<Audit> {
    let scaling = Scaling { states: system.balance_states(), time: 1.0, input: 1.0, output: 1.0 };
    let Some(image) = system.to_continuous() else { return Ok(UNSTABLE) };
    let (states, realization) = (system.states(), Realization::new(&image)?);
    let mut response = Response::new(&realization);
    let Some(frequencies) = march(states, image.a.norm(), |at| response.log_det(at))? else {
        return Ok(UNSTABLE);
    };
    let mut ceiling: f64 = 0.0;
    let mut sample = |frequency: f64| {
        stop::check()?;
        let (sample, mut signals) = precise::sample(&system, Time::Discrete, frequency)?;
        scaling.restore(&mut signals);
        ceiling = ceiling.max(sample.gain + noise(&signals));
        Ok(sample)
    };
    let at_the_end = sample(f64::INFINITY)?;
    let samples = thinned(&frequencies, states, FINE_SPACING).into_iter().map(&mut sample);
    let samples = samples.collect::<Result<Vec<_>>>()?;
    let peaks = sweep::summits(&samples, (0.0, 1.0), NEGLIGIBLE_GAIN, &mut sample)?;
    let peak = peaks.into_iter().fold(at_the_end, Sample::higher);
    Ok(Audit { value: peak.gain, frequency: 2.0 * peak.frequency, ceiling })
}
