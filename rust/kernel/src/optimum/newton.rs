//! Newton's method for J* where X passes through infinity, from a nearby solution.
//!
//! Z = (I + X)⁻¹ stays smooth there, and also where X is singular. With W = I - Z, t = 1/γ² and
//! D = 0 it solves Z Aᵀ W + W A Z + W (t B Bᵀ - E Eᵀ) W + Z Q Z = 0. A step takes two Lyapunov
//! equations, one for the part without t and one for the part with it, and then the t that makes Z
//! singular. Any other kind of optimum shows as slow convergence, and is left to the search.

use super::regular::Regular;
use super::slope::Saddle;
use crate::linalg::Matrix;
use crate::linalg::dense::{inner, is_zero, outer, product, symmetric_eigen, symmetrize, whitening};
use crate::linalg::krylov::largest_eigenvalue;
use crate::linalg::lyapunov::{self, Solved};
use crate::linalg::vector::largest_magnitude;

pub const MAX_STEPS: usize = 7;
/// For an estimate of the level's relative error.
const TOLERANCE: f64 = 2e-9;
/// X may have an eigenvalue of zero, which rounding moves by less than this.
pub const SEMIDEFINITE: f64 = 1e-7;
/// In the logarithm of the level. Past it the plant may be a degenerate one, which a cold start tells.
pub const LONGEST_STEP: f64 = 2.0;
/// What a Lyapunov series may leave out: of a step, which the next one makes up for, and of a gradient.
const STEP_TRUNCATION: f64 = 1e-5;
const SLOPE_TRUNCATION: f64 = 1e-9;

#[derive(Clone)]
pub struct Solution {
    pub level: f64,
    pub z: Matrix,
}

pub fn converge(problem: &Regular, Solution { level, mut z }: Solution) -> Option<Solution> {
    let Regular { system, control, .. } = problem;
    if !is_zero(&system.d) {
        return None;
    }
    let identity = Matrix::identity(z.nrows(), z.nrows());
    let (q, disturbance, control) =
        (inner(&system.c, &system.c), outer(&system.b, &system.b), outer(control, control));
    let size = |matrix: &Matrix| largest_magnitude(matrix.as_slice());
    let mut t = level.powi(-2);
    for _ in 0..MAX_STEPS {
        let w = &identity - &z;
        let (pushed, pulled) = (product(&disturbance, &w), product(&q, &z) + inner(&system.a, &w));
        let undisturbed = product(&system.a, &z) - product(&control, &w);
        // The negative of the closed loop, transposed.
        let decay = (&pulled - &undisturbed - &pushed * t).transpose();
        let sides = [product(&z, &pulled) + product(&w, &undisturbed), product(&w, &pushed)];
        let Solved { solutions: [correction, disturbed], clearance, truncation } =
            lyapunov::solve(decay, sides, STEP_TRUNCATION)?;
        let free = &z - correction;
        let whiten = whitening(&free)?;
        let last_t = t;
        t = 1.0 / largest_eigenvalue(&inner(&whiten, &product(&disturbed, &whiten)));
        let previous = std::mem::replace(&mut z, free - disturbed * t);
        // Left alone, rounding errors in the other triangle grow a hundredfold with each step.
        symmetrize(&mut z);
        let curvature = size(&system.a) + size(&q) + size(&control) + t * size(&disturbance);
        let step = size(&(previous - &z));
        let residual = step * (step * curvature + 2.0 * (t - last_t).abs() * size(&disturbance));
        if (residual / clearance + step * truncation) * size(&whiten).powi(2) <= TOLERANCE {
            return whitening(&(identity * (1.0 + SEMIDEFINITE) - &z))
                .map(|_| Solution { level: t.powf(-0.5), z });
        }
    }
    None
}

/// Z must stay singular. So the motions count as far as their terms in the equation move Z along
/// its null vector, which the adjoint of a step's Lyapunov equation tells.
fn saddle(problem: &Regular, Solution { level, z }: &Solution) -> Option<Saddle> {
    let Regular { system, control, .. } = problem;
    let costate = Matrix::identity(z.nrows(), z.nrows()) - z;
    let disturbance = inner(&system.b, &costate) / (level * level);
    let rate = product(&system.a, z) + product(&system.b, &disturbance)
        - product(control, &inner(control, &costate));
    let pulled = inner(&system.c, &product(&system.c, z)) + inner(&system.a, &costate);
    let null: Matrix = symmetric_eigen(z).ok()?.1.columns(0, 1).into();
    let decay = pulled - rate;
    let [covariance] = lyapunov::solve(decay.clone(), [outer(&null, &null)], SLOPE_TRUNCATION)?.solutions;
    Some(Saddle { state: z.clone(), costate, disturbance, covariance, decay })
}

/// The last solutions, the latest first.
#[derive(Default, Clone)]
pub struct Trail {
    solutions: Vec<Solution>,
}

impl Trail {
    pub fn new(solution: Solution) -> Trail {
        Trail { solutions: vec![solution] }
    }

    pub fn is_empty(&self) -> bool {
        self.solutions.is_empty()
    }

    pub fn latest(&self) -> Option<&Solution> {
        self.solutions.first()
    }

    /// Of the latest solution, if that has this level.
    pub fn saddle(&self, problem: &Regular, level: f64) -> Option<Saddle> {
        saddle(problem, self.latest().filter(|solution| solution.level == level)?)
    }

    /// The problem is in the units of the solutions. `in_line` says how many of the last plants it
    /// continues at equal spacing.
    pub fn follow(&mut self, problem: &Regular, in_line: usize) -> Option<f64> {
        let mut solutions = std::mem::take(&mut self.solutions);
        let mut guess = solutions.first()?.clone();
        let weights: &[f64] = match in_line.min(solutions.len()) {
            0 | 1 => &[],
            2 => &[-1.0],
            _ => &[-3.0, 1.0],
        };
        for (weight, older) in weights.iter().zip(&solutions[1..]) {
            guess.z += (&older.z - &solutions[0].z) * *weight;
            guess.level += (older.level - solutions[0].level) * weight;
        }
        let is_near = |found: &Solution| (found.level / solutions[0].level).ln().abs() < LONGEST_STEP;
        solutions.insert(0, converge(problem, guess).filter(is_near)?);
        solutions.truncate(3);
        self.solutions = solutions;
        Some(self.solutions[0].level)
    }
}
