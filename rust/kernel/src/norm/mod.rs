//! The H∞ norm.
//!
//! Method: climb to a local peak from the most promising pole, then confirm by a Hamiltonian
//! level-set test that nothing is higher, and climb again if something is (Benner and Mitchell,
//! "Faster and more accurate computation of the H∞ norm via optimization", 2018). Where rounding blinds
//! that test, the response is swept as well, and where it spoils the response, in doubled precision.
//! Cost: about 35 n³ flops and O(n²) memory when one test is all.
//! Accuracy: the value is a gain attained at the reported frequency, and none exceeds it by more
//! than `tolerance`, relatively, beyond what rounding the matrices' entries changes.

pub mod audit;
pub(crate) mod climb;
mod gauge;
pub mod hamiltonian;
pub(crate) mod level_set;
pub mod march;
mod peaks;
pub mod precise;
mod refine;
pub mod response;
mod square;
mod sweep;
pub mod swept;

pub use peaks::{Peak, peaks};

use crate::linalg::dense::is_zero;
use crate::poles::Poles;
use crate::system::{Scaling, System, Time};
use crate::{Error, Result};
use climb::Climber;
use gauge::Gauge;
use level_set::Verdict;
use response::{ROUGH, Realization, Sample, Signals};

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
    /// The distance from the imaginary axis to the nearest pole, in continuous time; infinite if not known.
    pub margin: f64,
    /// The singular triple at the peak, unless the value is zero or infinite.
    pub signals: Option<Signals>,
}

const OVERFLOW: Error = Error::NoConvergence("the norm, which is outside the range of floating point,");
const UNSTABLE: Norm = Norm { value: f64::INFINITY, frequency: f64::NAN, margin: 0.0, signals: None };

/// A system as the search for peaks takes it: in continuous time, and with entries near 1.
struct Balanced {
    system: System,
    scaling: Scaling,
    /// The system in discrete time that this one stands for. The bilinear map loses the digits of
    /// all other modes to a pole near -1, so doubtful gains come from here.
    sampled: Option<System>,
}

impl Balanced {
    fn continuous(mut system: System) -> Balanced {
        let scaling = system.balance();
        Balanced { system, scaling, sampled: None }
    }

    /// With its poles; `None` if it is unstable.
    fn if_stable(mut system: System, sample_time: f64) -> Result<Option<(Balanced, Poles)>> {
        if sample_time == 0.0 {
            let balanced = Balanced::continuous(system);
            let poles = Poles::of(&balanced.system.a)?;
            return Ok(poles.stable.then_some((balanced, poles)));
        }
        system.balance_states();
        let mut poles = Poles::in_time(&system.a, Time::Discrete)?;
        let Some(image) = poles.stable.then(|| system.to_continuous()).flatten() else { return Ok(None) };
        let balanced = Balanced { sampled: Some(system), ..Balanced::continuous(image) };
        poles.values.iter_mut().for_each(|pole| *pole /= balanced.scaling.time);
        Ok(Some((balanced, poles)))
    }

    /// In rad/s.
    fn given_frequency(&self, frequency: f64, sample_time: f64) -> f64 {
        let warped = frequency * self.scaling.time;
        if sample_time == 0.0 { warped } else { 2.0 * warped.atan() / sample_time }
    }
}

pub fn norm(system: System) -> Result<Norm> {
    sampled_norm(system, 0.0, DEFAULT_TOLERANCE, Confirmation::Any)
}

/// The norm in continuous time if `sample_time` is zero, and else in discrete time.
pub fn sampled_norm(
    system: System,
    sample_time: f64,
    tolerance: f64,
    confirmation: Confirmation,
) -> Result<Norm> {
    let Some((balanced, poles)) = Balanced::if_stable(system, sample_time)? else { return Ok(UNSTABLE) };
    let Balanced { system, scaling, .. } = &balanced;
    let margin = poles.rightmost().map_or(f64::INFINITY, |pole| -pole.re * scaling.time);
    let zero = Norm { value: 0.0, frequency: 0.0, margin, signals: None };
    if system.d.is_empty() {
        return Ok(zero);
    }
    let realization = Realization::new(system)?;
    let mut climber = Climber::new(Gauge::new(&balanced, &realization), &poles)?;
    let best = highest_peak(system, &mut climber, realization.cost(), tolerance, confirmation)?;
    if best.gain == 0.0 {
        return Ok(zero);
    }
    let (gain, mut signals) = climber.gauge.finish(best)?;
    let value = gain * scaling.gain();
    if !value.is_finite() {
        return Err(OVERFLOW);
    }
    scaling.restore(&mut signals);
    let frequency = balanced.given_frequency(best.frequency, sample_time);
    Ok(Norm { value, frequency, margin, signals: (sample_time == 0.0).then_some(signals) })
}

fn highest_peak(
    system: &System,
    climber: &mut Climber,
    cost_of_frequency: usize,
    tolerance: f64,
    confirmation: Confirmation,
) -> Result<Sample> {
    let mut best = first_peak(climber, cost_of_frequency)?;
    if is_zero(&system.b) || is_zero(&system.c) || best.gain == 0.0 {
        return Ok(best);
    }
    // Before the test, which is then spared a round. A higher level would only have fewer blind spots.
    best = level_set::peaks_in_blind_spots(climber, best.gain, 1.0)?.into_iter().fold(best, Sample::higher);
    for _ in 0..MAX_ROUNDS {
        let verdict = match confirmation {
            Confirmation::Any => level_set::quick_test(system, climber, best, tolerance)?,
            Confirmation::AccurateOnly => Verdict::Unsure,
        };
        let higher = match verdict {
            Verdict::Confirmed => None,
            Verdict::Higher(peak) => Some(peak),
            Verdict::Unsure => level_set::accurate_test(system, climber, best, tolerance)?,
        };
        let Some(peak) = higher else { return Ok(best) };
        best = peak;
    }
    Err(Error::NoConvergence("the search for the highest peak"))
}

/// Climbs from the best of a few likely frequencies: as many as cost a fraction of one test.
fn first_peak(climber: &mut Climber, cost_of_frequency: usize) -> Result<Sample> {
    let poles = &climber.poles.values;
    let n = poles.len();
    if n == 0 {
        return Ok(climber.at_zero);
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
        let gain = climber.gauge.response.gain(frequency, ROUGH);
        if gain > start.0 {
            *start = (gain, frequency);
        }
    };
    candidates.into_iter().for_each(|frequency| consider(frequency, &mut start));
    if start.0 == 0.0 {
        // A transfer function of order n that vanishes at n more frequencies is zero.
        (1..=n).for_each(|k| consider(fastest * k as f64 / n as f64, &mut start));
    }
    Ok(climber.climb(start.1)?.higher(climber.at_zero).higher(climber.gauge.at_infinity))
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
