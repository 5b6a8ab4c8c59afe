//! Every frequency that attains the norm, with the leading eigenspace of T Tᴴ there.

use super::climb::Climber;
use super::gauge::Gauge;
use super::response::{Realization, Sample};
use super::{Balanced, Confirmation, highest_peak, level_set};
use crate::Result;
use crate::linalg::ComplexMatrix;
use crate::linalg::dense::{is_zero, left_singular_vectors};
use crate::system::System;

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
    let Some((balanced, poles)) = Balanced::if_stable(system, sample_time)? else { return Ok(Vec::new()) };
    let system = &balanced.system;
    if system.d.is_empty() {
        return Ok(Vec::new());
    }
    let tie = TIE.max(tolerance);
    let realization = Realization::new(system)?;
    let mut climber = Climber::new(Gauge::new(&balanced, &realization), &poles)?;
    let top = highest_peak(system, &mut climber, realization.cost(), tolerance, Confirmation::Any)?;
    let mut frequencies = vec![if top.gain > 0.0 { top.frequency } else { 0.0 }];
    if top.gain > 0.0 && !is_zero(&system.b) && !is_zero(&system.c) {
        for peak in rivals(system, &mut climber, top, tie)? {
            let mut is_new = peak.gain >= top.gain * (1.0 - tie);
            for &other in &frequencies {
                is_new = is_new && dips_between(&mut climber, peak, other, tie)?;
            }
            if is_new {
                frequencies.push(peak.frequency);
            }
        }
    }
    frequencies.sort_by(f64::total_cmp);
    let describe = |frequency: f64| {
        let (values, vectors) = left_singular_vectors(&climber.gauge.response.matrix(frequency))?;
        let tied = values.iter().take_while(|&&value| value >= values[0] * (1.0 - tie)).count();
        let basis = vectors.columns(0, tied).into();
        Ok(Peak { frequency: balanced.given_frequency(frequency, sample_time), basis })
    };
    frequencies.into_iter().map(describe).collect()
}

/// The local peaks that may tie with the highest, some of them more than once.
fn rivals(system: &System, climber: &mut Climber, top: Sample, tie: f64) -> Result<Vec<Sample>> {
    let share = 1.0 - (LEVEL_DROP * tie).min(0.5);
    let at_infinity = climber.gauge.at_infinity;
    let crossings = level_set::crossings(system, climber.poles, share * top.gain, at_infinity.gain)?;
    let mut found = vec![climber.at_zero, at_infinity];
    for start in level_set::probe(climber, &crossings)? {
        if start.gain >= share * top.gain {
            found.push(climber.climb(start.frequency)?);
        }
    }
    found.extend(level_set::peaks_in_blind_spots(climber, top.gain, share)?);
    Ok(found)
}

fn dips_between(climber: &mut Climber, peak: Sample, other: f64, tie: f64) -> Result<bool> {
    let low = other.min(peak.frequency);
    let high = other.max(peak.frequency).min(4.0 * low.max(climber.poles.extent().1));
    for share in [0.5, 0.31, 0.07] {
        if low < high && climber.sample(low + share * (high - low))?.gain < peak.gain * (1.0 - tie) {
            return Ok(true);
        }
    }
    Ok(false)
}
