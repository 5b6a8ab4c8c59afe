//! Measures of stability and their gradients in A, as signals for the chain rule.

use crate::Result;
use crate::linalg::band::BandResolvent;
use crate::linalg::graph::Bandwidth;
use crate::linalg::krylov::generic_vector;
use crate::linalg::schur::Schur;
use crate::linalg::vector::{complex_dot, length, scale};
use crate::linalg::{Complex, Matrix, power_of_two};
use crate::norm::response::Signals;
use crate::poles::Poles;
use crate::system::System;

pub struct Pole {
    pub value: Complex,
    /// Its eigenvectors, with d Re λ = Re costateᴴ dA state; `None` if it is defective.
    pub signals: Option<Signals>,
}

/// Minus infinity for a system without states.
pub fn rightmost_pole(mut system: System) -> Result<Pole> {
    let scales = system.balance_states();
    let time = power_of_two(system.a.amax());
    let a = system.a / time;
    let Some(value) = Poles::of(&a)?.rightmost() else {
        return Ok(Pole { value: f64::NEG_INFINITY.into(), signals: None });
    };
    let mut resolvent = BandResolvent::new(&a, Bandwidth::of(&a));
    // Just off the pole, inverse iteration converges at once and cannot overflow.
    resolvent.factor(value + 1e-13);
    let (mut state, mut costate) = (generic_vector(a.nrows(), 0), generic_vector(a.nrows(), 1));
    for _ in 0..2 {
        resolvent.solve(&mut state);
        resolvent.solve_adjoint(&mut costate);
        for vector in [&mut state, &mut costate] {
            let factor = 1.0 / length(vector);
            scale(vector, factor);
        }
    }
    let overlap = complex_dot::<true>(&costate, &state);
    for (i, scale) in scales.iter().enumerate() {
        state[i] *= scale / overlap;
        costate[i] /= scale;
    }
    let signals =
        state.iter().all(|x| x.is_finite()).then(|| Signals { state, costate, ..Default::default() });
    Ok(Pole { value: value * time, signals })
}

/// A bound on the rightmost real part, from tests of whether all poles are left of a shift.
pub fn bracket_abscissa(rate: f64, is_left_of: impl Fn(f64) -> Result<bool>) -> Result<f64> {
    /// In units of the rate. Bisection on the logarithm ends within about 4 %.
    const RANGE: (f64, f64) = (1e-12, 1e6);
    const BISECTIONS: usize = 10;
    let sign = if is_left_of(0.0)? { -1.0 } else { 1.0 };
    let (mut near, mut far) = (RANGE.0 * rate, RANGE.1 * rate);
    for _ in 0..BISECTIONS {
        let middle = (near * far).sqrt();
        *(if is_left_of(sign * middle)? == (sign > 0.0) { &mut far } else { &mut near }) = middle;
    }
    Ok(if sign > 0.0 { far } else { -near })
}

/// The squared H₂ norm of (s I - A + shift I)⁻¹ in the states x / scales. It is smooth, and finite exactly
/// if that is stable. Passes the gradient of its logarithm to `add`.
pub fn energy(a: &Matrix, scales: &[f64], shift: f64, mut add: impl FnMut(&Signals, f64)) -> Result<f64> {
    let n = a.nrows();
    let shifted = a.map_with_location(|i, j, x| if i == j { x - shift } else { x * scales[j] / scales[i] });
    let schur = Schur::new(shifted)?;
    if !schur.eigenvalues.iter().all(|pole| pole.re < 0.0) {
        return Ok(f64::INFINITY);
    }
    let reach = schur.solve_lyapunov(&-Matrix::identity(n, n));
    let sight = schur.transposed().solve_lyapunov(&-Matrix::identity(n, n));
    let energy = reach.trace();
    // The gradient is 2 sight · reach, column by column.
    for j in 0..n {
        let state = (0..n).map(|i| Complex::from(reach[(i, j)] * scales[i])).collect();
        let costate = (0..n).map(|i| Complex::from(sight[(i, j)] / scales[i])).collect();
        add(&Signals { state, costate, ..Default::default() }, 2.0 / energy);
    }
    Ok(if energy > 0.0 { energy } else { f64::INFINITY })
}

/// Whether all poles are left of `shift`.
pub fn is_stable(mut system: System, shift: f64) -> Result<bool> {
    (0..system.states()).for_each(|i| system.a[(i, i)] -= shift);
    system.balance();
    Ok(Poles::of(&system.a)?.stable)
}
