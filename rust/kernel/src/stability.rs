//! Measures of stability and their gradients in A, as signals for the chain rule.

use crate::Result;
use crate::linalg::band::Resolvent;
use crate::linalg::graph::Bandwidth;
use crate::linalg::krylov::generic_vector;
use crate::linalg::schur::Schur;
use crate::linalg::vector::{complex_dot, length, scale};
use crate::linalg::{Complex, Matrix, power_of_two};
use crate::norm::response::Signals;
use crate::system::{Poles, System};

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
    let mut resolvent = Resolvent::new(&a, Bandwidth::of(&a));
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

/// The energy of the states x / scales in all free motions of A - shift I from unit starts, which
/// is smooth, and finite exactly if that matrix is stable. Passes its gradient to `add`.
pub fn energy(a: &Matrix, scales: &[f64], shift: f64, mut add: impl FnMut(&Signals, f64)) -> Result<f64> {
    let n = a.nrows();
    let shifted = a.map_with_location(|i, j, x| if i == j { x - shift } else { x * scales[j] / scales[i] });
    let schur = Schur::new(shifted)?;
    if !schur.eigenvalues.iter().all(|pole| pole.re < 0.0) {
        return Ok(f64::INFINITY);
    }
    let source = -Matrix::identity(n, n);
    let (reach, sight) = (schur.solve_lyapunov(&source), schur.transposed().solve_lyapunov(&source));
    // The gradient is 2 sight · reach, the sum of the products of their columns.
    let mut signals = Signals::default();
    for j in 0..n {
        signals.state = (0..n).map(|i| (reach[(i, j)] * scales[i]).into()).collect();
        signals.costate = (0..n).map(|i| (sight[(i, j)] / scales[i]).into()).collect();
        add(&signals, 2.0);
    }
    Ok(if reach.trace() > 0.0 { reach.trace() } else { f64::INFINITY })
}
