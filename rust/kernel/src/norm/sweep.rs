//! Peaks found by sampling the response, which needs no eigenvalue of the Hamiltonian.

use super::climb::close_in;
use super::response::Sample;
use crate::Result;
use crate::poles::Poles;

/// Of the logarithmic lattice: four points in a decade. With slopes, that resolves any damped pole.
const SPACING: f64 = 1.78;
/// The lattice reaches this factor beyond the slowest and the fastest pole.
const REACH: f64 = 8.0;
/// A pole with less damping gets frequencies of its own.
const RESONANT: f64 = 0.4;
/// A peak rises above a sample by less than this times what its slope promises over the interval.
const BEND: f64 = 2.0;

/// In ascending order.
pub fn lattice(poles: &Poles) -> Vec<f64> {
    let (slowest, fastest) = poles.extent();
    let rising = std::iter::successors(Some(slowest / REACH), |frequency| Some(frequency * SPACING));
    let mut frequencies: Vec<f64> = rising.take_while(|&frequency| frequency < REACH * fastest).collect();
    for pole in poles.values.iter().filter(|pole| -pole.re < RESONANT * pole.im) {
        frequencies.extend([pole.im + pole.re, pole.im, pole.im - pole.re]);
    }
    frequencies.sort_unstable_by(f64::total_cmp);
    frequencies.dedup();
    frequencies
}

/// The local peaks between ascending samples that may exceed `floor`, from the most promising on.
/// Each peak lifts the floor to `share` of its gain.
pub fn summits(
    samples: &[Sample],
    (mut floor, share): (f64, f64),
    negligible: f64,
    sample: &mut impl FnMut(f64) -> Result<Sample>,
) -> Result<Vec<Sample>> {
    let mut brackets = Vec::new();
    for pair in samples.windows(2) {
        let (high, low) = if pair[0].gain >= pair[1].gain { (pair[0], pair[1]) } else { (pair[1], pair[0]) };
        let rise = high.slope * (low.frequency - high.frequency);
        if rise > 0.0 {
            brackets.push((high.gain + BEND * rise, high, low));
        }
    }
    brackets.sort_by(|a, b| b.1.gain.total_cmp(&a.1.gain));
    let mut found = Vec::from_iter(samples.iter().copied().reduce(Sample::higher));
    floor = found.iter().fold(floor, |floor, peak| floor.max(share * peak.gain));
    for (promise, high, low) in brackets {
        if promise > floor {
            let peak = close_in(high, low, negligible, sample)?;
            floor = floor.max(share * peak.gain);
            found.retain(|other| other.frequency != high.frequency);
            found.push(peak);
        }
    }
    Ok(found)
}
