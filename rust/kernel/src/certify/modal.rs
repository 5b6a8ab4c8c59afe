//! A second proof that no state feedback has a norm below a level, for plants with a mode that z
//! does not see, such as a platoon of equal masses. There the first one's P would be singular.
//!
//! Let Aᵀ L + Czᵀ E = L Λ and Buᵀ L + Dzuᵀ E = 0, with Λ + Λᵀ > 0. Then
//! J* ≥ |Bwᵀ L + Dzwᵀ E| / |E|, in the Frobenius norm: the bounded real inequality, taken along the
//! columns of (L, E), has no gain left in it. Λ is constant, from the optimum's saddle point at the
//! center, and (L, E) is the best solution there, moved with α so that it solves the equations exactly.

use super::cell::Cell;
use super::enclosure::{Enclosure, is_positive};
use crate::linalg::Matrix;
use crate::linalg::dense::{self, from_blocks, inner, outer, product, svd, symmetric_eigen, whitening};
use crate::network::Sizes;
use crate::optimum::Solver;

/// The work grows with the cube of the entries of (L, E).
const MOST_UNKNOWNS: usize = 300;
/// Of the size of Λ. It makes Λ + Λᵀ definite, and costs the bound about as much.
const SHIFT: f64 = 1e-7;

/// The best (L, E), column by column, with constraints · v = 0.
fn best_solution(constraints: &Matrix, gain: &Matrix, cost: &Matrix) -> Option<Matrix> {
    let (rows, columns) = constraints.shape();
    let free: Matrix = svd(constraints).ok()?.right.columns(rows, columns.checked_sub(rows)?).into();
    let spent = product(cost, &free);
    let basis = product(&free, &whitening(&inner(&spent, &spent))?);
    let gained = product(gain, &basis);
    let (values, vectors) = symmetric_eigen(&inner(&gained, &gained)).ok()?;
    Some(product(&basis, &vectors.columns(values.len().checked_sub(1)?, 1).into()))
}

/// `square` encloses the level's square.
pub fn proves_lower_bound(cell: &Cell, square: &Enclosure) -> Option<()> {
    let (model, mut solver) = (&cell.network.plant, Solver::default());
    let Sizes { states, disturbances: m, controls, outputs: p, .. } = model.sizes;
    let (n, controls, values) = (states - model.order, controls - model.order, model.at(&cell.center).ok()?);
    let optimum = solver.optimum(model, &values, 0).ok()?.value;
    let (mut motion, rate) = solver.motion(model, &values, optimum)?;
    let count = motion.nrows();
    motion += Matrix::identity(count, count) * (SHIFT * motion.amax().max(rate));
    if count * (n + p) > MOST_UNKNOWNS
        || !is_positive(&Enclosure::constant(motion.clone()).doubled_symmetric())
    {
        return None;
    }
    // Each of these acts on one column of (L, E), and then on all of them.
    let (plant, rows) = (cell.plant(2), Vec::from_iter((0..n).chain(states..states + p)));
    let adjoint = |columns: Vec<usize>| plant.select(&rows, &columns).transposed().diagonal(count);
    let gain = adjoint((states..states + m).collect());
    let cost = Matrix::identity(count, count)
        .kronecker(&from_blocks(&[&[&Matrix::zeros(p, n), &Matrix::identity(p, p)]]));
    let costate = Matrix::from_fn(n + controls, n + p, |i, j| f64::from(i == j && i < n));
    let constraints = adjoint((0..n).chain(states + m..states + m + controls).collect())
        .minus(&Enclosure::constant(motion.transpose().kronecker(&costate)));
    let mut solution = Enclosure::constant(best_solution(&constraints.center, &gain.center, &cost)?);
    // The right inverse that changes E least, and so costs the bound least.
    let reach = constraints.center.transpose();
    let stiffness = inner(&cost, &cost) + outer(&reach, &reach) / reach.amax().powi(2);
    let push = dense::solve(&stiffness, &reach)?;
    let inverse = Enclosure::constant(product(&push, &dense::inverse(&product(&constraints.center, &push))?));
    for degree in 1..=2 {
        let drift = inverse.times(&constraints.times(&solution));
        solution.extend(drift.terms_of(degree).map(|(key, term)| (key, -term)));
    }
    let rest = constraints.times(&inverse).solve(&constraints.times(&solution))?;
    let solution = solution.minus(&inverse.times(&rest));
    let (gained, spent) = (gain.times(&solution), Enclosure::constant(cost).times(&solution));
    gained.inner(&gained).minus(&square.times(&spent.inner(&spent))).is_positive().then_some(())
}
