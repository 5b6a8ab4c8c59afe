//! Projected gradient ascent in α, with Barzilai-Borwein steps measured in shares of each range.
//! A maximum of a norm is a smooth point, as ties between peaks make valleys and not ridges.

use super::{Probe, Reading};
use crate::Result;

const MAX_STEPS: usize = 200;
const MAX_BACKTRACKS: usize = 12;
const SUFFICIENT_RISE: f64 = 1e-4;

/// Climbs until a step promises less than `tolerance`, relatively. The first step moves by
/// `reach` of a range at most. Returns the value, its α, and the frequency of its peak.
pub fn ascend(probe: &mut Probe, start: &[f64], reach: f64, tolerance: f64) -> Result<(f64, Vec<f64>, f64)> {
    let region = &probe.network.region;
    let mut alpha = start.to_vec();
    region.project(&mut alpha, false);
    let mut reading = probe.read(&alpha, 0)?;
    let mut last: Option<(Vec<f64>, Vec<f64>)> = None;
    let mut length = f64::NAN;
    'climb: for _ in 0..MAX_STEPS {
        if !reading.value.is_finite() || alpha.is_empty() {
            break;
        }
        let slope = scaled_gradient(probe, &reading)?;
        let free = |i: &usize| {
            if slope[*i] > 0.0 { alpha[*i] < region.upper[*i] } else { alpha[*i] > region.lower[*i] }
        };
        let steepest = (0..slope.len()).filter(free).fold(0.0, |steepest, i| slope[i].abs().max(steepest));
        if steepest == 0.0 {
            break;
        }
        length = match &last {
            None => reach / steepest,
            Some((step, before)) => {
                let bend: f64 = (0..step.len()).map(|i| step[i] * (before[i] - slope[i])).sum();
                let growth =
                    if bend > 0.0 { step.iter().map(|x| x * x).sum::<f64>() / bend } else { f64::INFINITY };
                growth.min(30.0 * length.max(reach / steepest))
            }
        };
        for _ in 0..MAX_BACKTRACKS {
            let mut next: Vec<f64> =
                (0..alpha.len()).map(|i| alpha[i] + length * slope[i] * region.width(i)).collect();
            region.project(&mut next, false);
            let share =
                |i: usize| if next[i] == alpha[i] { 0.0 } else { (next[i] - alpha[i]) / region.width(i) };
            let step: Vec<f64> = (0..alpha.len()).map(share).collect();
            let promise: f64 = step.iter().zip(&slope).map(|(step, slope)| step * slope).sum();
            if !(promise > tolerance * reading.value.abs()) {
                break 'climb;
            }
            let trial = probe.read(&next, 0)?;
            if trial.value > reading.value + SUFFICIENT_RISE * promise {
                (alpha, reading, last) = (next, trial, Some((step, slope)));
                continue 'climb;
            }
            length = (0.3 * length).min(0.5 / steepest);
        }
        break;
    }
    Ok((reading.value, alpha, reading.frequency))
}

fn scaled_gradient(probe: &mut Probe, reading: &Reading) -> Result<Vec<f64>> {
    // A root has an infinite slope at zero; any large one leads the same way.
    let cap = 1e12 * (reading.value.abs() + f64::MIN_POSITIVE);
    let tame = |slope: f64| if slope.is_nan() { 0.0 } else { slope.clamp(-cap, cap) };
    let gradient = probe.gradient(reading)?;
    Ok(gradient.iter().enumerate().map(|(i, slope)| tame(slope * probe.network.region.width(i))).collect())
}
