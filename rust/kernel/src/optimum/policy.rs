//! Policy iteration for J*, from the solution of a nearby plant.
//!
//! With D = 0, Y = X⁻¹ solves A Y + Y Aᵀ + Y Q Y + B Bᵀ / γ² - E Eᵀ = 0. Newton's step from Y₀ is
//! Y = Yₐ - Y_b / γ², where both parts solve a Lyapunov equation in F = A + Y₀ Q, and the least γ
//! that keeps Y ≥ 0 is a lower bound on J*. It converges quadratically if X passes through infinity
//! at the optimum; any other case shows as slow convergence, and is left to the cold method.

use super::Kind;
use super::regular::Regular;
use crate::linalg::Matrix;
use crate::linalg::dense::{inner, is_zero, outer, product, whitening};
use crate::linalg::krylov::largest_eigenvalue;
use crate::linalg::schur::Schur;
use crate::linalg::vector::largest_magnitude;

const MAX_STEPS: usize = 6;
/// The level's error is about the square of F's change over its distance from the axis.
const SETTLED: f64 = 4e-6;

/// Y for the last two plants, in their own coordinates, the latest first.
#[derive(Default, Clone)]
pub struct Trail([Option<Matrix>; 2]);

fn congruent(y: &Matrix, factor: impl Fn(usize) -> f64) -> Matrix {
    y.map_with_location(|i, j, entry| entry * factor(i) * factor(j))
}

impl Trail {
    pub fn restart(&mut self, problem: &Regular, inverse: Option<Matrix>) {
        self.0 = [inverse.map(|y| congruent(&y, |i| problem.scales[i])), None];
    }

    pub fn follow(&mut self, problem: &Regular, in_line: bool) -> Option<f64> {
        let [last, before] = std::mem::take(&mut self.0);
        let system = &problem.system;
        let last = last.filter(|y| {
            y.shape() == system.a.shape() && problem.kind == Kind::Regular && is_zero(&system.d)
        })?;
        let guess = before.filter(|_| in_line).map_or_else(|| last.clone(), |before| &last * 2.0 - before);
        let mut y = congruent(&guess, |i| 1.0 / problem.scales[i]);
        let (q, disturbance, control) = (
            inner(&system.c, &system.c),
            outer(&system.b, &system.b),
            outer(&problem.control, &problem.control),
        );
        let mut feedback = product(&y, &q);
        for _ in 0..MAX_STEPS {
            let schur = Schur::new(&system.a + &feedback).ok()?;
            let clearance = schur.eigenvalues.iter().fold(f64::INFINITY, |least, x| x.re.min(least));
            if !(clearance > 0.0) {
                return None;
            }
            let (free, disturbed) = (
                schur.solve_lyapunov(&(product(&feedback, &y) + &control)),
                schur.solve_lyapunov(&disturbance),
            );
            let whiten = whitening(&free)?;
            let square = largest_eigenvalue(&inner(&whiten, &product(&disturbed, &whiten)));
            y = free - disturbed / square;
            let previous = std::mem::replace(&mut feedback, product(&y, &q));
            if largest_magnitude((previous - &feedback).as_slice()) <= SETTLED * clearance {
                self.0 = [Some(congruent(&y, |i| problem.scales[i])), Some(last)];
                return Some(square.sqrt());
            }
        }
        None
    }
}
