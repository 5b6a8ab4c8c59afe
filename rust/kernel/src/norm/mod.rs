//! The H∞ norm.
//!
//! Method: climb to a local peak from the most promising pole, then confirm by a Hamiltonian
//! level-set test that nothing is higher, and climb again if something is (Benner and Mitchell,
//! "Faster and more accurate computation of the H∞ norm via optimization", 2018).
//! Cost: about 35 n³ flops and O(n²) memory when one test is all.
//! Accuracy: the value is a gain attained at the reported frequency, and none exceeds it by more
//! than `tolerance`, relatively, beyond what rounding the matrices' entries changes.

mod climb;
pub mod hamiltonian;
mod level_set;
mod peaks;
mod refine;
pub mod response;
mod square;

pub use peaks::{Peak, peaks};

use crate::linalg::dense::is_zero;
use crate::linalg::krylov::largest_singular_value;
use crate::system::{Poles, Scaling, System};
use crate::{Error, Result};
use climb::Climber;
use level_set::Verdict;
use response::{EXACT, ROUGH, Realization, Response, Sample, Signals};

pub const DEFAULT_TOLERANCE: f64 = 1e-10;
/// Each round ends on a higher local peak, and one or two rounds are usual.
const MAX_ROUNDS: usize = 100;

/// Which level-set tests may confirm a peak. Only tests of the tests need anything but `Any`.
#[derive(Clone, Copy, PartialEq)]
pub enum Confirmation {
    Any,
    AccurateOnly,
}

pub struct Norm {
    /// Infinite if the system is unstable.
    pub value: f64,
    /// NaN if the system is unstable.
    pub frequency: f64,
    /// The distance from the imaginary axis to the nearest pole, in continuous time.
    pub margin: f64,
    /// The singular triple at the peak, unless the value is zero or infinite.
    pub signals: Option<Signals>,
}

const UNSTABLE: Norm = Norm { value: f64::INFINITY, frequency: f64::NAN, margin: 0.0, signals: None };

/// The norm in continuous time if `sample_time` is zero, and else in discrete time.
pub fn sampled_norm(
    system: System,
    sample_time: f64,
    tolerance: f64,
    confirmation: Confirmation,
) -> Result<Norm> {
    if sample_time == 0.0 {
        return continuous_norm(system, tolerance, confirmation);
    }
    let Some(system) = system.to_continuous() else { return Ok(UNSTABLE) };
    let norm = continuous_norm(system, tolerance, confirmation)?;
    Ok(Norm { frequency: unwarp(norm.frequency, sample_time), signals: None, ..norm })
}

/// The frequency of a discrete-time system that `System::to_continuous` maps to this one.
fn unwarp(frequency: f64, sample_time: f64) -> f64 {
    if sample_time == 0.0 { frequency } else { 2.0 * frequency.atan() / sample_time }
}

pub fn norm(system: System) -> Result<Norm> {
    continuous_norm(system, DEFAULT_TOLERANCE, Confirmation::Any)
}

fn continuous_norm(mut system: System, tolerance: f64, confirmation: Confirmation) -> Result<Norm> {
    const OVERFLOW: Error = Error::NoConvergence("the norm, which is outside the range of floating point,");
    let scaling = system.balance();
    let poles = Poles::of(&system.a)?;
    if !poles.stable {
        return Ok(UNSTABLE);
    }
    let margin = poles.rightmost().map_or(f64::INFINITY, |pole| -pole.re * scaling.time);
    let zero = Norm { value: 0.0, frequency: 0.0, margin, signals: None };
    if system.d.is_empty() {
        return Ok(zero);
    }
    let realization = Realization::new(&system);
    let mut climber = start_climber(&system, &realization, &poles);
    let mut best = first_peak(&mut climber, realization.cost());
    let constant = is_zero(&system.b) || is_zero(&system.c);
    let mut rounds = 0;
    while !constant && best.gain > 0.0 {
        rounds += 1;
        if rounds > MAX_ROUNDS {
            return Err(Error::NoConvergence("the search for the highest peak"));
        }
        let verdict = match confirmation {
            Confirmation::Any => level_set::quick_test(&system, &mut climber, best, tolerance)?,
            Confirmation::AccurateOnly => Verdict::Unsure,
        };
        let higher = match verdict {
            Verdict::Confirmed => None,
            Verdict::Higher(peak) => Some(peak),
            Verdict::Unsure => level_set::accurate_test(&system, &mut climber, best, tolerance)?,
        };
        let Some(peak) = higher else { break };
        best = peak;
    }
    if best.gain == 0.0 {
        return Ok(zero);
    }
    let mut signals = climber.response.signals_at(best.frequency);
    let value = refine::refined_gain(&system, best, &signals) * scaling.gain();
    scaling.restore(&mut signals);
    let norm = Norm { value, frequency: best.frequency * scaling.time, margin, signals: Some(signals) };
    if value.is_finite() { Ok(norm) } else { Err(OVERFLOW) }
}

fn start_climber<'a>(system: &System, realization: &'a Realization, poles: &'a Poles) -> Climber<'a> {
    let mut response = Response::new(realization);
    let at_zero = Sample { frequency: 0.0, gain: response.gain(0.0, EXACT), slope: 0.0 };
    let at_infinity =
        Sample { frequency: f64::INFINITY, gain: largest_singular_value(&system.d), slope: 0.0 };
    Climber { response, poles, at_zero, at_infinity }
}

/// Climbs from the best of a few likely frequencies: as many as cost a fraction of one test.
fn first_peak(climber: &mut Climber, cost_of_frequency: usize) -> Sample {
    let poles = &climber.poles.values;
    let n = poles.len();
    if n == 0 {
        return climber.at_zero;
    }
    let affordable = (2 * n * n * n / cost_of_frequency).max(2 + n / 8);
    let mut resonances: Vec<_> = poles.iter().filter(|pole| pole.im > -0.5 * pole.re).collect();
    resonances.sort_by(|a, b| b.re.total_cmp(&a.re));
    let mut candidates: Vec<f64> = Vec::with_capacity(affordable.min(n) + 1);
    for pole in resonances {
        if candidates.len() < affordable
            && candidates.iter().all(|other| (other - pole.im).abs() > -0.5 * pole.re)
        {
            candidates.push(pole.im);
        }
    }
    let (slowest, fastest) = climber.poles.extent();
    if candidates.len() < affordable {
        candidates.push((slowest * fastest).sqrt());
    }
    let mut start = (climber.at_zero.gain, 0.0);
    let mut consider = |frequency: f64, start: &mut (f64, f64)| {
        let gain = climber.response.gain(frequency, ROUGH);
        if gain > start.0 {
            *start = (gain, frequency);
        }
    };
    candidates.into_iter().for_each(|frequency| consider(frequency, &mut start));
    if start.0 == 0.0 {
        // A transfer function of order n that vanishes at n more frequencies is zero.
        (1..=n).for_each(|k| consider(fastest * k as f64 / n as f64, &mut start));
    }
    let peak = climber.climb(start.1);
    if climber.at_infinity.gain > peak.gain { climber.at_infinity } else { peak }
}

impl Scaling {
    /// Turns the signals of the balanced system into those of the original.
    pub fn restore(&self, signals: &mut Signals) {
        for (i, scale) in self.states.iter().enumerate() {
            signals.state[i] *= scale * (self.input / self.time);
            signals.costate[i] *= self.output / self.time / scale;
        }
    }
}
