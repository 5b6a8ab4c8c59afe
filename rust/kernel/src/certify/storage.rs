//! The storage function xᵀ X x of the bounded real inequality, as a power series in δ. It is only
//! a candidate, so nothing here needs to be exact.
//!
//! The inequality is M = γ² |w|² - |C x + D w|² - 2 xᵀ X (A x + B w) > 0. A Riccati solution lies at
//! the edge of the X that satisfy it, and swings wildly with α near an optimal design. A maximizer
//! of log det M - c log det X lies inside and moves slowly; c > 1 keeps it from growing for nothing.
//!
//! Take states in which X = I, and T with Tᵀ M T = I. Let the columns of U and F be the states and
//! their rates along those of T, and Λ(P) = Uᵀ P F + Fᵀ P U. The maximizer has Λ*(I) + c I = 0, and
//! the Hessian is c - Λ* Λ. Newton's method finds it at the center, and the same Hessian then gives
//! each term of X and of T. Cost: n⁶ / 24 for each Newton step.

use super::enclosure::Enclosure;
use crate::linalg::Matrix;
use crate::linalg::dense::{
    self, from_blocks, inner, outer, product, symmetric_eigen, symmetrize, whitening,
};
use crate::linalg::schur::Schur;
use crate::linalg::vector::largest_magnitude;
use crate::norm::hamiltonian::Hamiltonian;
use crate::norm::norm;
use crate::optimum::riccati::stabilizing_solution;
use crate::system::System;

/// Past this order the Hessian costs more than it saves, and the series follows the Riccati solution.
const MOST_STATES_TO_CENTER: usize = 30;
const MAX_NEWTON_STEPS: usize = 40;
/// The squared Newton decrement. A point this near the maximizer serves as well.
const CENTERED: f64 = 1e-3;

/// c
const THRIFT: f64 = 1.3;
/// Shares of the room between the norm and the level. At the start, z grows by one and so does w,
/// and the states are added to z with another. The last one stays, or X could vanish on a mode
/// that z does not see.
const GROWTH: f64 = 0.1;
const FIRST_STATE_WEIGHT: f64 = 0.2;
const STATE_WEIGHT: f64 = 0.005;

/// X = Wᵀ P W, and coordinates T in which M is near the identity.
pub struct Storage {
    /// W
    pub weight: Matrix,
    /// P, which is exactly symmetric, and the identity at the center.
    pub core: Enclosure,
    pub coordinates: Enclosure,
    /// The outputs that M counts beside z, from (x, w).
    pub watch: Matrix,
    core_inverse: Enclosure,
    frame: Frame,
    /// The eigenvalues of M along the columns of T.
    stiffness: Vec<f64>,
    rule: Rule,
}

/// What fixes a term of P.
enum Rule {
    /// Λ* Λ - c, and c.
    Center(dense::Cholesky, f64),
    /// The transposed loop under the worst disturbance, and the right inverse of U that follows it.
    Riccati(Schur, Matrix),
}

/// U and F, in the states W x.
struct Frame {
    states: Matrix,
    rates: Matrix,
}

fn doubled_symmetric(matrix: Matrix) -> Matrix {
    matrix.transpose() + matrix
}

fn triangle(order: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

impl Frame {
    fn along(&self, coordinates: &Matrix) -> Frame {
        Frame { states: product(&self.states, coordinates), rates: product(&self.rates, coordinates) }
    }

    fn weighted(&self, weight: &Matrix) -> Frame {
        Frame { states: product(weight, &self.states), rates: product(weight, &self.rates) }
    }

    /// Λ
    fn apply(&self, core: &Matrix) -> Matrix {
        doubled_symmetric(inner(&self.states, &product(core, &self.rates)))
    }

    /// Λ*
    fn adjoint(&self, form: &Matrix) -> Matrix {
        doubled_symmetric(outer(&product(&self.rates, form), &self.states))
    }

    /// Λ* Λ - c on the matrices eᵢ eⱼᵀ + eⱼ eᵢᵀ, and c, which is lowered until that is definite.
    fn hessian(&self) -> Option<(dense::Cholesky, f64)> {
        let Frame { states, rates } = self;
        let (p, q, g) = (outer(rates, rates), outer(states, states), outer(rates, states));
        let pairs: Vec<_> = triangle(p.nrows()).collect();
        let half = |i: usize, j: usize, k: usize, l: usize| {
            p[(i, k)] * q[(j, l)] + q[(i, k)] * p[(j, l)] + g[(i, k)] * g[(l, j)] + g[(k, i)] * g[(j, l)]
        };
        let square = Matrix::from_fn(pairs.len(), pairs.len(), |row, column| {
            let ((i, j), (k, l)) = (pairs[row], pairs[column]);
            if row < column { 0.0 } else { half(i, j, k, l) + half(i, j, l, k) }
        });
        [THRIFT, 0.5 * THRIFT, 0.0].into_iter().find_map(|thrift| {
            let mut shifted = square.clone();
            for (k, (i, j)) in pairs.iter().enumerate() {
                shifted[(k, k)] -= if i == j { 2.0 * thrift } else { thrift };
            }
            Some((dense::Cholesky::new(&shifted)?, thrift))
        })
    }
}

fn solve_symmetric(hessian: &dense::Cholesky, side: &Matrix) -> Matrix {
    let n = side.nrows();
    let mut weights: Vec<f64> = triangle(n).map(|place| side[place]).collect();
    hessian.solve(&mut weights);
    let mut half = Matrix::zeros(n, n);
    triangle(n).zip(weights).for_each(|(place, weight)| half[place] = weight);
    doubled_symmetric(half)
}

/// Damped Newton steps on W. `form` is M without its term in X.
fn center(plain: &Frame, form: &Matrix, start: &Matrix) -> Option<Matrix> {
    let identity = Matrix::identity(start.nrows(), start.nrows());
    let log_det = |whiten: &Matrix| -2.0 * whiten.diagonal().map(libm::log).sum();
    let mut weight = start.clone();
    for _ in 0..MAX_NEWTON_STEPS {
        let frame = plain.weighted(&weight);
        let whiten = whitening(&(form - frame.apply(&identity)))?;
        let own = frame.along(&whiten);
        let slope = -doubled_symmetric(outer(&own.rates, &own.states)) - &identity * THRIFT;
        let step = solve_symmetric(&own.hessian()?.0, &slope);
        let (rise, change) = (step.dot(&slope), own.apply(&step));
        if !(rise > CENTERED) {
            break;
        }
        let whiten = (0..30).map(|halvings| 0.5_f64.powi(halvings)).find_map(|length| {
            let core = whitening(&(&identity + &step * length))?;
            let form = whitening(&(Matrix::identity(form.nrows(), form.nrows()) - &change * length))?;
            (log_det(&form) - THRIFT * log_det(&core) > 0.2 * length * rise).then_some(core)
        })?;
        weight = dense::solve(&whiten, &weight)?;
    }
    Some(weight)
}

/// The sizes of the states under a unit disturbance, then those of its inputs.
fn natural_sizes(system: &System) -> Option<Vec<f64>> {
    /// Of the largest entry of B. It gives a size to the states that w does not reach.
    const NOISE: f64 = 1e-3;
    let (n, m) = (system.states(), system.b.ncols());
    let or_one = |x: f64| if x > 0.0 { x } else { 1.0 };
    let mut balanced = system.clone();
    let scales = balanced.balance_states();
    // Balancing alone leaves the scale of a hidden mode to chance.
    let noise = Matrix::identity(n, n) * (NOISE * or_one(largest_magnitude(balanced.b.as_slice()))).powi(2);
    let variance =
        Schur::new(balanced.a.clone()).ok()?.solve_lyapunov(&-(outer(&balanced.b, &balanced.b) + noise));
    let spreads = variance.diagonal().map(|x| or_one(x).sqrt());
    let c = Matrix::from_diagonal(&spreads.map(f64::recip));
    let reach = or_one(norm(System { c, d: Matrix::zeros(n, m), ..balanced }).ok()?.value);
    Some((0..n).map(|i| scales[i] * spreads[i] * reach).chain(vec![1.0; m]).collect())
}

/// W, from the Riccati equation of a slightly worse loop.
fn riccati_weight(system: &System, sizes: &[f64], room: f64, square: f64) -> Option<Matrix> {
    let growth = (1.0 + GROWTH * room / square).sqrt();
    let worse = System { c: &system.c * growth, d: &system.d * growth, ..system.clone() };
    let mut hamiltonian = Hamiltonian::new(&worse, square.sqrt() / growth)?;
    (0..system.states()).for_each(|i| hamiltonian.q[(i, i)] += FIRST_STATE_WEIGHT * room / sizes[i].powi(2));
    dense::inverse(&whitening(&stabilizing_solution(hamiltonian).ok()??)?)
}

impl Storage {
    /// The constant terms, for a loop whose norm is `cost`, and γ² = `square`.
    pub fn new(system: &System, cost: f64, square: f64) -> Option<Storage> {
        let (System { a, b, c, d }, n) = (system, system.states());
        let (sizes, room) = (natural_sizes(system)?, (square - cost * cost).min(0.8 * square));
        let plain = Frame { states: Matrix::identity(n, sizes.len()), rates: from_blocks(&[&[a, b]]) };
        let watch = plain.states.map_with_location(|i, _, x| x * (STATE_WEIGHT * room).sqrt() / sizes[i]);
        let (output, identity) = (from_blocks(&[&[c, d], &[&watch]]), Matrix::identity(n, n));
        let mut form = -inner(&output, &output);
        (n..form.nrows()).for_each(|i| form[(i, i)] += square);
        let start = riccati_weight(system, &sizes, room, square)?;
        let centered = (n <= MOST_STATES_TO_CENTER).then(|| center(&plain, &form, &start)).flatten();
        let weight = centered.clone().unwrap_or(start);
        let weighted = plain.weighted(&weight);
        form -= weighted.apply(&identity);
        let (stiffness, axes) =
            symmetric_eigen(&form.map_with_location(|i, j, x| x * sizes[i] * sizes[j])).ok()?;
        let axes = axes.map_with_location(|i, _, x| x * sizes[i]);
        let coordinates = product(&axes, &whitening(&inner(&axes, &product(&form, &axes)))?);
        let frame = weighted.along(&coordinates);
        let rule = match centered.and_then(|_| frame.hessian()) {
            Some((hessian, thrift)) => Rule::Center(hessian, thrift),
            None => {
                let inverse = dense::solve(&outer(&frame.states, &frame.states), &frame.states)?.transpose();
                Rule::Riccati(Schur::new(product(&frame.rates, &inverse).transpose()).ok()?, inverse)
            }
        };
        let [core, coordinates] = [identity, coordinates].map(Enclosure::constant);
        Some(Storage { weight, core_inverse: core.clone(), core, coordinates, watch, frame, stiffness, rule })
    }

    /// Adds the terms of one degree, given Tᵀ M T, U and F without them.
    pub fn extend(&mut self, degree: usize, form: &Enclosure, states: &Enclosure, rates: &Enclosure) {
        let zeros = Matrix::zeros(self.weight.nrows(), self.weight.nrows());
        let moments = rates.terms_of_product(&states.transposed(), degree);
        let defects = self.core.terms_of_product(&self.core_inverse, degree);
        for (key, residual) in form.terms_of(degree) {
            let [moment, defect] = [&moments, &defects].map(|terms| terms.get(&key).unwrap_or(&zeros));
            let mut term = match &self.rule {
                Rule::Center(hessian, thrift) => solve_symmetric(
                    hessian,
                    &(self.frame.adjoint(residual) - moment - moment.transpose() + defect * *thrift),
                ),
                Rule::Riccati(schur, inverse) => {
                    schur.solve_lyapunov(&inner(inverse, &product(residual, inverse)))
                }
            };
            symmetrize(&mut term);
            // Of the changes of T that cancel the rest, this is the least: soft axes turn along stiff ones.
            let turn = (self.frame.apply(&term) - residual)
                .map_with_location(|i, j, x| x * self.stiffness[i] / (self.stiffness[i] + self.stiffness[j]));
            self.coordinates.extend([(key, product(&self.coordinates.center, &turn))]);
            self.core_inverse.extend([(key, -(defect + &term))]);
            self.core.extend([(key, term)]);
        }
    }
}
