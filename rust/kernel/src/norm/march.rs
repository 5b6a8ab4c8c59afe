//! A walk up the imaginary axis that finds stability and the frequencies that matter, without eigenvalues.
//!
//! Method: follow f = log det(jω I - A), in steps that are short enough for a parabola through the last
//! three points to predict it. They shrink with the distance to the nearest pole. The phase of f gains
//! π/2 for each stable pole, and loses as much for each other one (Mikhailov's criterion). A turn that
//! is stepped over is lost from that total, so a full count also shows that no resonance was missed.
//! Cost: one factorization for each of some 10 to 100 steps in a decade, and 30 for a narrow resonance.

use std::f64::consts::{FRAC_PI_2, TAU};

use crate::linalg::Complex;
use crate::{Error, Result, stop};

/// How far f may be from its prediction. A second, finer walk follows one that falls short.
const MISSES: [f64; 2] = [0.6, 0.1];
/// Steps are in log ω.
const LONGEST_STEP: f64 = 0.7;
/// Samples this far apart in log ω, with their slopes, resolve any peak that has no short steps.
pub const FINE_SPACING: f64 = 0.35;
/// A pole that needs shorter steps is on the axis, as far as a double can tell.
const SHORTEST_STEP: f64 = 1e-14;
/// A pole this far below the fastest is at zero.
const SLOWEST: f64 = 1e-40;
/// For each state. A resonance at the limit of `SHORTEST_STEP` takes about 400.
const MOST_STEPS: usize = 1000;

/// Ascending frequencies, from far below all poles to far above; `None` unless A is stable.
/// `radius` is a bound on the poles' moduli.
pub fn march(
    states: usize,
    radius: f64,
    mut log_det: impl FnMut(f64) -> Complex,
) -> Result<Option<Vec<f64>>> {
    let mut last_count = None;
    for miss in MISSES {
        let Some((count, frequencies)) = walk(states, radius, miss, &mut log_det)? else { break };
        if count == states as i64 {
            return Ok(Some(frequencies));
        }
        last_count = Some(count);
    }
    match last_count {
        Some(count) if count > states as i64 => Err(Error::NoConvergence("the count of stable poles")),
        _ => Ok(None),
    }
}

/// The value of the logarithm that is nearest to `expected`.
fn unwrapped(value: Complex, expected: Complex) -> Complex {
    Complex::new(value.re, value.im + TAU * ((expected.im - value.im) / TAU).round())
}

fn parabola(known: &[(f64, Complex); 3], at: f64) -> Complex {
    let [(t0, f0), (t1, f1), (t2, f2)] = *known;
    let (earlier, later) = ((f1 - f0) / (t1 - t0), (f2 - f1) / (t2 - t1));
    f2 + (later + (later - earlier) * ((at - t1) / (t2 - t0))) * (at - t2)
}

/// The quarter turns of the phase, and the frequencies; `None` if a pole is on the axis, or det(-A) < 0.
fn walk(
    states: usize,
    radius: f64,
    miss: f64,
    log_det: &mut impl FnMut(f64) -> Complex,
) -> Result<Option<(i64, Vec<f64>)>> {
    let at_rest = log_det(0.0);
    if !(at_rest.is_finite() && at_rest.im.abs() < FRAC_PI_2) {
        return Ok(None);
    }
    // Past this, all poles together have less than a quarter of a radian left to turn.
    let last = 4.0 * radius * states as f64;
    let mut first = radius;
    while !((log_det(first) - at_rest).l1_norm() < 0.2 * miss) {
        first /= 10.0;
        if !(first > SLOWEST * radius) {
            return Ok(None);
        }
    }
    let path = follow(first, last, miss, states, log_det)?;
    Ok(path.map(|(end, frequencies)| ((end.im / FRAC_PI_2).round() as i64, frequencies)))
}

/// The last value of a logarithm, and the frequencies on the way; `None` if it is singular somewhere.
pub fn follow(
    first: f64,
    last: f64,
    miss: f64,
    states: usize,
    mut log_det: impl FnMut(f64) -> Complex,
) -> Result<Option<(Complex, Vec<f64>)>> {
    let mut frequencies = vec![first / 4.0, first / 2.0, first];
    let mut known = [0, 1, 2].map(|k| (libm::log(frequencies[k]), log_det(frequencies[k])));
    let mut step = LONGEST_STEP;
    for _ in 0..MOST_STEPS * (states + 1) {
        stop::check()?;
        let at = known[2].0 + step;
        let (frequency, expected) = (libm::exp(at), parabola(&known, at));
        let value = unwrapped(log_det(frequency), expected);
        let error = libm::hypot(value.re - expected.re, value.im - expected.im);
        if error < miss {
            known = [known[1], known[2], (at, value)];
            frequencies.push(frequency);
            if frequency > last {
                return Ok(Some((value, frequencies)));
            }
        }
        let change = if error.is_finite() { libm::cbrt(0.4 * miss / error) } else { 0.0 };
        step = (step * change.clamp(0.25, 1.6)).min(LONGEST_STEP);
        if step < SHORTEST_STEP * at.abs().max(1.0) {
            return Ok(None);
        }
    }
    Err(Error::NoConvergence("the walk along the imaginary axis"))
}

/// Zero, and those of a march's frequencies at which to take the gain, at most `spacing` apart in log ω.
/// Many poles together shorten the steps by the cube root of their number, which the gain does not need.
/// Shorter steps than that mean a resonance, and are all kept.
pub fn thinned(frequencies: &[f64], states: usize, spacing: f64) -> Vec<f64> {
    let resonant = MISSES[0] / libm::cbrt(states as f64);
    let mut kept = vec![0.0, frequencies[0]];
    for around in frequencies.windows(3) {
        let is_far = libm::log(around[2] / kept[kept.len() - 1]) > spacing;
        if is_far || libm::log(around[2] / around[0]) < 2.0 * resonant {
            kept.push(around[1]);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::determinant::Determinant;
    use crate::linalg::scatter;

    #[test]
    fn tells_stability_of_slow_narrow_and_repeated_poles() {
        for seed in 0..400 {
            let draw = |k: usize| scatter(100 * seed + k);
            let mut poles = Vec::new();
            for k in 0..1 + seed % 7 {
                let (size, damping) = (10f64.powf(5.0 * draw(k) - 5.0), 10f64.powf(4.0 * draw(k + 10) - 4.0));
                let side = if seed % 2 == 1 && k == 0 { 1.0 } else { -1.0 };
                let pole = Complex::new(side * damping, 1.0) * size;
                (0..1 + (seed / 7 + k) % 3).for_each(|_| poles.extend([pole, pole.conj()]));
            }
            let log_det = |frequency: f64| {
                let mut determinant = Determinant::default();
                poles.iter().for_each(|pole| determinant.multiply(Complex::new(0.0, frequency) - pole));
                determinant.log()
            };
            assert_eq!(march(poles.len(), 2.0, log_det).unwrap().is_some(), seed % 2 == 0, "seed {seed}");
        }
    }
}
