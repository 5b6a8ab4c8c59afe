//! Measures of stability and their gradients in A, as signals for the chain rule.

use crate::Result;
use crate::linalg::band::Resolvent;
use crate::linalg::dense::{inner, outer, product};
use crate::linalg::graph::Bandwidth;
use crate::linalg::krylov::generic_vector;
use crate::linalg::schur::Schur;
use crate::linalg::vector::{complex_dot, length, scale};
use crate::linalg::{Complex, Matrix, ZERO, power_of_two};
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

/// The squared H₂ norm of the loop with A - shift I, where w and z are weighted by `weights`, and
/// every state x / scales is also pushed and watched with weight 1. It is smooth, and finite exactly
/// if that matrix is stable. Passes its gradient to `add`.
pub fn energy(
    system: &System,
    scales: &[f64],
    weights: (f64, f64),
    shift: f64,
    mut add: impl FnMut(&Signals, f64),
) -> Result<f64> {
    let n = system.states();
    let schur = Schur::new(
        system.a.map_with_location(|i, j, x| if i == j { x - shift } else { x * scales[j] / scales[i] }),
    )?;
    if !schur.eigenvalues.iter().all(|pole| pole.re < 0.0) {
        return Ok(f64::INFINITY);
    }
    let b = system.b.map_with_location(|i, _, x| weights.0 * x / scales[i]);
    let c = system.c.map_with_location(|_, j, x| weights.1 * x * scales[j]);
    let watched = inner(&c, &c) + Matrix::identity(n, n);
    let reach = schur.solve_lyapunov(&-(outer(&b, &b) + Matrix::identity(n, n)));
    let sight = schur.transposed().solve_lyapunov(&-&watched);
    // The gradient is 2 [sight; C] [reach, 0] + 2 [sight B; 0] [0, I], column by column.
    let column = |matrix: &Matrix, j: usize, factor: &dyn Fn(usize) -> f64| {
        matrix.column(j).iter().enumerate().map(|(i, x)| Complex::from(x * factor(i))).collect()
    };
    for j in 0..n {
        let (state, costate) = (column(&reach, j, &|i| scales[i]), column(&sight, j, &|i| 1.0 / scales[i]));
        add(&Signals { state, costate, output: column(&c, j, &|_| weights.1), input: Vec::new() }, 2.0);
    }
    let (pushed, identity) = (product(&sight, &b), Matrix::identity(b.ncols(), b.ncols()));
    for j in 0..b.ncols() {
        let (input, costate) =
            (column(&identity, j, &|_| weights.0), column(&pushed, j, &|i| 1.0 / scales[i]));
        add(&Signals { state: vec![ZERO; n], costate, output: Vec::new(), input }, 2.0);
    }
    Ok(Some(watched.dot(&reach)).filter(|&energy| energy > 0.0).unwrap_or(f64::INFINITY))
}

pub fn is_stable(mut system: System) -> Result<bool> {
    system.balance();
    Ok(Poles::of(&system.a)?.stable)
}
