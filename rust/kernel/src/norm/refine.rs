//! One step of iterative refinement for a peak that is sensitive to rounding, as under high gain.

use multiversion::multiversion;

use super::response::{Sample, Signals};
use crate::linalg::vector::{CompensatedSum, length};
use crate::linalg::{Complex, Matrix};
use crate::system::System;

/// Re uᴴ (C x + D v) + Re yᴴ (B v + A x - jω x), which is stationary in all four signals. With the
/// sums in doubled precision, the relative error of the gain is about squared.
pub fn refined_gain(system: &System, peak: Sample, signals: &Signals) -> f64 {
    let refined = weigh(&system.c, &system.d, 0.0, signals, &signals.output)
        + weigh(&system.a, &system.b, peak.frequency, signals, &signals.costate);
    // The output has unit length only up to the error that is being removed.
    let refined = refined / (length(&signals.input) * length(&signals.output));
    if refined.is_finite() { refined.abs() } else { peak.gain }
}

/// Re weightsᴴ (on_state x + on_input v - jω x)
#[multiversion(targets("x86_64+avx2+fma"))]
fn weigh(
    on_state: &Matrix,
    on_input: &Matrix,
    frequency: f64,
    signals: &Signals,
    weights: &[Complex],
) -> f64 {
    let rows = weights.len();
    let mut sums = vec![[CompensatedSum::default(); 2]; rows];
    for (matrix, vector) in [(on_state, &signals.state), (on_input, &signals.input)] {
        for (j, x) in vector.iter().enumerate() {
            for ([re, im], &entry) in sums.iter_mut().zip(&matrix.as_slice()[j * rows..][..rows]) {
                if entry != 0.0 {
                    re.add_product(entry, x.re);
                    im.add_product(entry, x.im);
                }
            }
        }
    }
    for ([re, im], x) in sums.iter_mut().zip(&signals.state) {
        re.add_product(frequency, x.im);
        im.add_product(-frequency, x.re);
    }
    sums.iter().zip(weights).map(|([re, im], weight)| weight.re * re.value() + weight.im * im.value()).sum()
}
