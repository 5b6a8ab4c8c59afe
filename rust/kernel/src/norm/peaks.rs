//! Every frequency that attains the norm, with the leading eigenspace of T Tᴴ there.

use super::response::{EXACT, Realization};
use super::{Norm, level_set, start_climber, unwarp};
use crate::Result;
use crate::linalg::ComplexMatrix;
use crate::linalg::dense::{is_zero, left_singular_vectors};
use crate::system::{Poles, System};

/// Gains this close to the norm, relatively, tie with it, unless the tolerance is looser still.
const TIE: f64 = 1e-8;
/// The level that isolates the peaks lies this many tie widths below the norm.
const LEVEL_DROP: f64 = 100.0;

pub struct Peak {
    pub frequency: f64,
    /// Orthonormal columns: the paper's Q.
    pub basis: ComplexMatrix,
}

/// The peaks in ascending order; none if the system is unstable. A stretch over which the gain
/// stays level, as in an all-pass system, is represented by one frequency.
pub fn peaks(system: System, sample_time: f64, tolerance: f64) -> Result<Vec<Peak>> {
    let Some(mut system) = (if sample_time == 0.0 { Some(system) } else { system.to_continuous() }) else {
        return Ok(Vec::new());
    };
    let scaling = system.balance();
    let Norm { value, frequency, .. } =
        super::continuous_norm(system.clone(), tolerance, super::Confirmation::Any)?;
    if value.is_infinite() || system.d.is_empty() {
        return Ok(Vec::new());
    }
    let tie = TIE.max(tolerance);
    let poles = Poles::of(&system.a)?;
    let realization = Realization::new(&system);
    let mut climber = start_climber(&system, &realization, &poles);
    let mut frequencies = vec![frequency];
    if value > 0.0 && !is_zero(&system.b) && !is_zero(&system.c) {
        // Refinement may have moved the value; ties are judged among unrefined gains.
        let top = climber.response.gain(frequency, EXACT);
        let level = top * (1.0 - (LEVEL_DROP * tie).min(0.5));
        let crossings = level_set::crossings(&system, &poles, level, climber.at_infinity.gain)?;
        let mut found = vec![climber.at_zero, climber.at_infinity];
        for (gain, frequency) in level_set::probe(&mut climber, &crossings) {
            if gain >= level {
                found.push(climber.climb(frequency));
            }
        }
        for peak in found.into_iter().filter(|peak| peak.gain >= top * (1.0 - tie)) {
            let mut dips_towards = |other: f64| {
                let (low, high) = (other.min(peak.frequency), other.max(peak.frequency));
                let high = high.min(4.0 * low.max(poles.extent().1));
                let between = [0.5, 0.31, 0.07].map(|share| low + share * (high - low));
                low < high
                    && between.iter().any(|&at| climber.response.gain(at, EXACT) < peak.gain * (1.0 - tie))
            };
            if frequencies.iter().all(|&other| dips_towards(other)) {
                frequencies.push(peak.frequency);
            }
        }
    }
    frequencies.sort_by(f64::total_cmp);
    let describe = |frequency: f64| {
        let (values, vectors) = left_singular_vectors(&climber.response.matrix(frequency))?;
        let tied = values.iter().take_while(|&&value| value >= values[0] * (1.0 - tie)).count();
        Ok(Peak {
            frequency: unwarp(frequency * scaling.time, sample_time),
            basis: vectors.columns(0, tied).into(),
        })
    };
    frequencies.into_iter().map(describe).collect()
}
