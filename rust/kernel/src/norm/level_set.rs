//! The level-set test: is there a frequency with more gain than the best peak known?
//!
//! The quick test squares the Hamiltonian, and so loses accuracy. It therefore looks at a level
//! below the peak by more than its own error, and confirms only if it sees that peak's crossings,
//! where they belong, and nothing else. Every doubt goes to the accurate test. Neither decides by
//! a threshold alone: eigenvalues near the axis only say where to evaluate the response.
//! Beside slow, repeated or nearly cancelled poles they do not even say that, and a sweep stands in.

use super::climb::{Climber, NEGLIGIBLE_GAIN};
use super::hamiltonian::{Factors, Hamiltonian, eigenvalues_from_pencil, lacks_mirror_image};
use super::response::Sample;
use super::square::squared_eigenvalues;
use super::sweep;
use crate::linalg::{Complex, EPSILON, schur};
use crate::poles::Poles;
use crate::system::System;
use crate::{Error, Result};

/// Closer than this to σ(D), relatively, the R⁻¹ in the Hamiltonian costs too many digits.
const FEEDTHROUGH_CLEARANCE: f64 = 1e-3;
/// The quick test's level lies below the peak by this multiple of its estimated error,
const SAFETY_FACTOR: f64 = 4.0;
/// and by at least this much, so that the peak's crossings are well apart.
pub const LEAST_DROP: f64 = 1e-8;
/// With a larger drop, the crossings are too far from the peak to vouch for it.
pub const LARGEST_DROP: f64 = 2e-4;
/// Of the Hamiltonian of a balanced system, for a first guess of the drop.
pub const USUAL_SIZE: f64 = 4.0;
/// A drop above this share of that leaves no room for a second try.
const USABLE_SHARE: f64 = 0.5;
/// The test says nothing of the gains beside a pole where its error is larger than this.
const LARGEST_BLUR: f64 = 1e-2;
/// The peak's crossings must lie this close to it, in distances to the nearest pole.
const PEAK_WINDOW: f64 = 0.1;
/// An eigenvalue this close to the axis, in distances to the nearest pole, is looked into.
const NEAR_AXIS_QUICK: f64 = 1e-3;
const NEAR_AXIS_ACCURATE: f64 = 3e-2;
/// A probe this close to the best gain, relatively, may sit on the flank of a higher peak.
const WORTH_A_CLIMB: f64 = 1e-3;
/// Where rounding blurs the gains that the Hamiltonian sees by more than this, the response is swept too.
const TRUSTED_BLUR: f64 = 1e-8;

pub enum Verdict {
    Confirmed,
    Higher(Sample),
    Unsure,
}

pub fn quick_test(system: &System, climber: &mut Climber, best: Sample, tolerance: f64) -> Result<Verdict> {
    let poles = climber.poles;
    if climber.gauge.at_infinity.gain > best.gain * (1.0 - FEEDTHROUGH_CLEARANCE) {
        return Ok(Verdict::Unsure);
    }
    let mut drop = trusted_drop(climber, best.gain, USUAL_SIZE)?.max(LEAST_DROP);
    let mut trusted = None;
    for _ in 0..2 {
        let level = best.gain * (1.0 - drop);
        let Some(mut factors) = (drop <= LARGEST_DROP).then(|| Factors::new(system, level)).flatten() else {
            break;
        };
        let mut hamiltonian = factors.expand();
        let scales = hamiltonian.balance();
        let needed = trusted_drop(climber, best.gain, hamiltonian.size())?;
        if needed <= drop {
            trusted = squared_eigenvalues(factors, &hamiltonian, &scales).ok();
            break;
        }
        drop = 1.5 * needed;
    }
    let Some(squares) = trusted else { return Ok(Verdict::Unsure) };
    let crossings = Crossings::new(&squares, poles);
    if crossings.are_only_of(best.frequency, poles) {
        return Ok(Verdict::Confirmed);
    }
    Ok(find_higher(climber, &crossings.frequencies, best, tolerance)?
        .map_or(Verdict::Unsure, Verdict::Higher))
}

/// The share by which the quick test's level must lie below the peak, for a Hamiltonian of this size.
pub fn needed_drop(poles: &[Complex], size: f64) -> f64 {
    // Near a pole p the response changes over |Re p| |p| in ω², which is where the error falls.
    let finest = poles.iter().map(|p| p.re * p.re * p.norm_sqr()).fold(f64::INFINITY, f64::min).sqrt();
    SAFETY_FACTOR * EPSILON * size * size / finest
}

/// The same without the resonances that would take too large a drop, if they stay far below the level.
fn trusted_drop(climber: &mut Climber, level: f64, size: f64) -> Result<f64> {
    let poles = &climber.poles.values;
    let whole = needed_drop(poles, size);
    if !(whole > USABLE_SHARE * LARGEST_DROP && whole < LARGEST_BLUR) {
        return Ok(whole);
    }
    let mut others = Vec::new();
    for &pole in poles.iter().filter(|pole| pole.im >= 0.0) {
        if needed_drop(&[pole], size) <= USABLE_SHARE * LARGEST_DROP {
            others.push(pole);
        } else if !sweep::stays_below(pole, level, &mut |frequency| climber.sample(frequency))? {
            return Ok(whole);
        }
    }
    Ok(needed_drop(&others, size))
}

/// What the squares of the Hamiltonian's eigenvalues say.
pub struct Crossings {
    /// Of those on or near the axis, in ascending order.
    pub frequencies: Vec<f64>,
    on_axis: usize,
}

impl Crossings {
    pub fn new(squares: &[Complex], poles: &Poles) -> Crossings {
        let mut crossings = Crossings { frequencies: Vec::new(), on_axis: 0 };
        for square in squares.iter().filter(|square| square.re < 0.0) {
            let frequency = (-square.re).sqrt();
            crossings.on_axis += usize::from(square.im == 0.0);
            if square.im.abs() <= 2.0 * NEAR_AXIS_QUICK * frequency * poles.distance(frequency) {
                crossings.frequencies.push(frequency);
            }
        }
        crossings.frequencies.sort_unstable_by(f64::total_cmp);
        crossings
    }

    /// Whether they are those of the peak at this frequency, and no others.
    pub fn are_only_of(&self, peak: f64, poles: &Poles) -> bool {
        let window = PEAK_WINDOW * poles.distance(peak);
        let is_around = match self.frequencies[..] {
            [right] => peak < right && right < window,
            [left, right] => left < peak && peak < right && right - left < 2.0 * window,
            _ => false,
        };
        is_around && self.on_axis == self.frequencies.len()
    }
}

/// A higher peak, if there is one.
pub fn accurate_test(
    system: &System,
    climber: &mut Climber,
    best: Sample,
    tolerance: f64,
) -> Result<Option<Sample>> {
    let crossings =
        crossings(system, climber.poles, best.gain * (1.0 + tolerance), climber.gauge.at_infinity.gain)?;
    find_higher(climber, &crossings, best, tolerance)
}

/// In ascending order, every frequency where a singular value may equal `level`.
pub fn crossings(system: &System, poles: &Poles, level: f64, feedthrough: f64) -> Result<Vec<f64>> {
    let eigenvalues = if feedthrough > level * (1.0 - FEEDTHROUGH_CLEARANCE) {
        let (slowest, fastest) = poles.extent();
        // The factor keeps the shift off the mirror image of a lone pole.
        eigenvalues_from_pencil(system, level, 1.37 * (slowest * fastest).sqrt())?
    } else {
        let mut hamiltonian =
            Hamiltonian::new(system, level).ok_or(Error::NoConvergence("the level-set test"))?;
        hamiltonian.balance();
        schur::eigenvalues(hamiltonian.matrix())?
    };
    let suspect = |&k: &usize| {
        let value = eigenvalues[k];
        value.im > 0.0
            && (value.re.abs() <= NEAR_AXIS_ACCURATE * poles.distance(value.im)
                || lacks_mirror_image(value, &eigenvalues))
    };
    let mut crossings: Vec<f64> = (0..eigenvalues.len()).filter(suspect).map(|k| eigenvalues[k].im).collect();
    crossings.sort_unstable_by(f64::total_cmp);
    Ok(crossings)
}

/// The gain between neighbouring crossings, and beyond the outer ones, with the highest first.
/// A pair that rounding has pushed off the axis has one frequency, which is then its own midpoint.
pub fn probe(climber: &mut Climber, crossings: &[f64]) -> Result<Vec<Sample>> {
    let (Some(first), Some(last)) = (crossings.first(), crossings.last()) else { return Ok(Vec::new()) };
    let between = crossings.windows(2).map(|pair| (pair[0] * pair[1]).sqrt());
    let beyond = (climber.gauge.at_infinity.gain > 0.0).then_some(2.0 * last);
    let frequencies = between.chain([0.5 * first]).chain(beyond);
    let mut probes = frequencies.map(|frequency| climber.sample(frequency)).collect::<Result<Vec<_>>>()?;
    probes.sort_by(|a, b| b.gain.total_cmp(&a.gain));
    Ok(probes)
}

fn find_higher(
    climber: &mut Climber,
    crossings: &[f64],
    best: Sample,
    tolerance: f64,
) -> Result<Option<Sample>> {
    let mut highest = best;
    for start in probe(climber, crossings)? {
        if start.gain < highest.gain * (1.0 - WORTH_A_CLIMB) {
            break;
        }
        highest = highest.higher(climber.climb(start.frequency)?);
    }
    Ok((highest.gain > best.gain * (1.0 + 0.25 * tolerance)).then_some(highest))
}

/// A test at `level`, which exceeds σ(D) by the share `clearance`, is blind this near to a pole.
///
/// An error of ε ‖H‖ in the Hamiltonian acts like one of ε ‖H‖ |(x, y)|² in the gain.
pub fn blind_distance(level: f64, clearance: f64, non_normality: f64) -> f64 {
    let size = 1.0 + 1.0 / (level * clearance);
    (EPSILON * size * non_normality / (level * TRUSTED_BLUR)).sqrt()
}

/// The peaks above `share` of `level`, or of each other, at the frequencies where a test at that level is blind.
pub fn peaks_in_blind_spots(climber: &mut Climber, level: f64, share: f64) -> Result<Vec<Sample>> {
    let poles = climber.poles;
    let clearance = (1.0 - climber.gauge.at_infinity.gain / level).max(FEEDTHROUGH_CLEARANCE);
    let blind_distance = blind_distance(level, clearance, climber.non_normality);
    if poles.rightmost().is_none_or(|pole| -pole.re > blind_distance) {
        return Ok(Vec::new());
    }
    let mut sample = |frequency: f64| climber.gauge.sample(frequency);
    let samples = sweep::around_poles(poles, |at| poles.distance(at) <= blind_distance, level, &mut sample)?;
    let mut peaks = sweep::summits(&samples, (share * level, share), NEGLIGIBLE_GAIN, &mut sample)?;
    peaks.retain(|peak| peak.gain > share * level);
    // The highest sample may be at an end of the sweep, and so not yet a peak.
    peaks.into_iter().map(|peak| Ok(peak.higher(climber.climb(peak.frequency)?))).collect()
}
