//! Peaks found by sampling the response, which needs no eigenvalue of the Hamiltonian.

use super::climb::close_in;
use super::response::Sample;
use crate::Result;
use crate::linalg::Complex;
use crate::poles::Poles;

/// Of the logarithmic lattice: four points in a decade. With slopes, that resolves any damped pole.
const SPACING: f64 = 1.78;
/// The lattice reaches this factor beyond the slowest and the fastest pole.
const REACH: f64 = 8.0;
/// A pole with less damping gets frequencies of its own.
const RESONANT: f64 = 0.4;
/// Near a resonance the response moves on a circle. One whose center and surroundings are below this share
/// of a level stays below the level.
const NEAR_LEVEL: f64 = 0.5;
/// The square of a slower pole underflows.
const SLOWEST: f64 = 1e-150;
/// A peak rises above a sample by less than this times what its slope promises over the interval.
const BEND: f64 = 2.0;

/// Samples, in ascending order, of the frequencies where `matters` holds, and of their neighbours.
/// A resonance gets samples on its flanks only if it comes near `level`.
pub fn around_poles(
    poles: &Poles,
    matters: impl Fn(f64) -> bool,
    level: f64,
    sample: &mut impl FnMut(f64) -> Result<Sample>,
) -> Result<Vec<Sample>> {
    let (slowest, fastest) = poles.extent();
    let rising =
        std::iter::successors(Some(slowest.max(SLOWEST) / REACH), |frequency| Some(frequency * SPACING));
    // Each frequency, with the half width of its resonance.
    let mut lattice = Vec::from_iter(rising.take_while(|&at| at < REACH * fastest).map(|at| (at, 0.0)));
    let resonances = poles.values.iter().filter(|pole| -pole.re < RESONANT * pole.im);
    lattice.extend(resonances.map(|pole| (pole.im, -pole.re)));
    lattice.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let around = |k: usize, count: usize| k.saturating_sub(1)..count.min(k + 2);
    let wanted = Vec::from_iter(lattice.iter().map(|own| matters(own.0)));
    let chosen = (0..lattice.len()).filter(|&k| wanted[around(k, wanted.len())].contains(&true));
    let chosen = Vec::from_iter(chosen.map(|k| lattice[k]));
    let mut samples = chosen.iter().map(|own| sample(own.0)).collect::<Result<Vec<_>>>()?;
    for (k, &(frequency, width)) in chosen.iter().enumerate() {
        if width > 0.0 && samples[around(k, chosen.len())].iter().any(|own| own.gain > NEAR_LEVEL * level) {
            samples.extend([sample(frequency - width)?, sample(frequency + width)?]);
        }
    }
    samples.sort_unstable_by(|a, b| a.frequency.total_cmp(&b.frequency));
    Ok(samples)
}

/// Whether the pole is a resonance whose center and flanks show that it stays below the level.
pub fn stays_below(
    pole: Complex,
    level: f64,
    sample: &mut impl FnMut(f64) -> Result<Sample>,
) -> Result<bool> {
    let mut is_below = -pole.re < RESONANT * pole.im;
    for offset in [0.0, -pole.re, pole.re] {
        is_below = is_below && sample(pole.im + offset)?.gain < NEAR_LEVEL * level;
    }
    Ok(is_below)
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
