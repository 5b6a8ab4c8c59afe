//! The Riccati equation Aᵀ X + X A + X (t B Bᵀ - E Eᵀ) X + Q = 0, with t = 1/γ², by doubling iterations.
//!
//! They take products and inverses alone, so all lanes go the same way. Each starts with Cayley's transform,
//! whose `shift` should be a typical modulus of the closed loop's poles.
//! Reference: Chu, Fan and Lin,
//! "A structure-preserving doubling algorithm for continuous-time algebraic Riccati equations", 2005.

use super::hermitian::Leading;
use super::number::{Mask, ONE, Real, Wave, ZERO};
use super::stack::{
    Stack, congruence, inverse, largest, outer, product, symmetric_outer, transposed, whitening,
};
use crate::linalg::EPSILON;
use crate::optimum::newton::{MAX_STEPS, SEMIDEFINITE};

/// For an estimate of the level's relative error, which is some hundred times the usual one.
const TOLERANCE: f64 = 1e-8;
/// A Lyapunov series ends where the power of its matrix is below this. Newton's method makes up for the rest.
const SMALL_POWER: f64 = 3e-3;
/// Enough for poles whose real parts are a thousandth of the shift.
const MAX_LYAPUNOV_DOUBLINGS: usize = 12;
/// The error of X is about the square of this power.
const NEGLIGIBLE_POWER: f64 = 1e-6;
/// A level 1e-7 above the least one has a pole 3e-4 from the axis, which takes about 12.
const MAX_RICCATI_DOUBLINGS: usize = 22;
/// A larger power is not going to vanish.
const DIVERGED: f64 = 1e8;
/// Q is raised by this share of its largest entry, which makes the inequality strict.
const STRICTNESS: f64 = 1e-10;

pub struct Riccati {
    pub a: Stack,
    pub q: Stack,
    /// B Bᵀ and E Eᵀ.
    pub disturbance: Stack,
    pub control: Stack,
}

struct Lyapunov {
    solutions: [Stack; 2],
    /// A lower bound on the real parts of the eigenvalues.
    clearance: Real,
    /// A bound on the solutions' relative error.
    truncation: Real,
}

/// The X of a X + X aᵀ = c for two c, by Smith's series. It converges only if -a is stable.
fn lyapunov(a: Stack, shift: Real, sides: [Stack; 2], wanted: Mask) -> (Lyapunov, Mask) {
    let order = a.rows as f64;
    let resolvent = inverse(a.shifted(shift));
    let mut power = resolvent.times(shift * -2.0).shifted(ONE);
    let resolvent = resolvent.times((shift * 2.0).sqrt());
    let mut solutions = sides.map(|side| congruence(&resolvent, &side));
    let (mut clearance, mut size) = (shift * 1.5, ONE);
    for _ in 0..MAX_LYAPUNOV_DOUBLINGS {
        solutions = solutions.map(|x| congruence(&power, &x).plus(ONE, &x));
        power = product(&power, &power);
        size = largest(&power.entries) * order;
        clearance = clearance * 0.5;
        if !(wanted & Real::all(SMALL_POWER).is_below(size) & size.is_below(Real::all(DIVERGED))).any() {
            break;
        }
    }
    (Lyapunov { solutions, clearance, truncation: size * size }, size.is_below(Real::all(SMALL_POWER)))
}

fn largest_eigenvalue(symmetric: &Stack) -> Real {
    let mut hermitian = Stack::blank(symmetric.rows, symmetric.rows);
    hermitian.entries.iter_mut().zip(&symmetric.entries).for_each(|(y, &x)| *y = Wave::real(x));
    Leading::of(hermitian).value()
}

impl Riccati {
    /// The steps of `optimum::newton` on Z = (I + X)⁻¹ and t. Returns the lanes that now have a stabilizing
    /// X ≥ 0 that passes through infinity, so that every higher level is feasible and no lower one is.
    pub fn converge(&self, z: &mut Stack, t: &mut Real, shift: Real, mut open: Mask) -> Mask {
        let size = |matrix: &Stack| largest(&matrix.entries);
        let (at, push) = (transposed(&self.a), size(&self.disturbance));
        let fixed_curvature = size(&self.a) + size(&self.q) + size(&self.control);
        let mut converged = Mask::default();
        for _ in 0..MAX_STEPS {
            if !open.any() {
                break;
            }
            // These three are the transposes of those in `optimum::newton`.
            let w = z.times(-ONE).shifted(ONE);
            let pushed = outer(&w, &self.disturbance);
            let pulled = outer(z, &self.q).plus(ONE, &outer(&w, &at));
            let undisturbed = outer(z, &self.a).plus(-ONE, &outer(&w, &self.control));
            let rest = symmetric_outer(z, &pulled).plus(ONE, &symmetric_outer(&w, &undisturbed));
            let sides = [rest, symmetric_outer(&w, &pushed)];
            let decay = pulled.plus(-ONE, &undisturbed).plus(-*t, &pushed);
            let (Lyapunov { solutions: [correction, disturbed], clearance, truncation }, is_stable) =
                lyapunov(decay, shift, sides, open);
            let free = z.clone().plus(-ONE, &correction);
            let (whiten, is_definite) = whitening(&free);
            let new_t = ONE / largest_eigenvalue(&congruence(&whiten, &disturbed));
            open = open & is_stable & is_definite & ZERO.is_below(new_t);
            let new_z = free.plus(-new_t, &disturbed);
            let step = size(&new_z.clone().plus(-ONE, z));
            let curvature = fixed_curvature + new_t * push;
            let residual = step * (step * curvature + (new_t - *t).abs() * push * 2.0) + curvature * EPSILON;
            let error = (residual / clearance + step * truncation) * size(&whiten) * size(&whiten);
            z.copy_lanes(open, &new_z);
            *t = open.select(new_t, *t);
            converged = converged | (open & error.is_below(Real::all(TOLERANCE)));
            open = open & !converged;
        }
        converged & whitening(&z.times(-ONE).shifted(Real::all(1.0 + SEMIDEFINITE))).1
    }

    /// The stabilizing solution with a slightly larger Q, and the lanes where it was found.
    pub fn solve(&self, t: Real, shift: Real, mut open: Mask) -> (Stack, Mask) {
        let q = self.q.clone().shifted(largest(&self.q.entries) * STRICTNESS);
        let (g, twice) = (self.control.clone().plus(-t, &self.disturbance), shift * 2.0);
        let shifted = self.a.clone().shifted(-shift);
        let resolvent = inverse(shifted.clone());
        let reach = outer(&resolvent, &g);
        let core = inverse(transposed(&shifted).plus(ONE, &product(&q, &reach))).times(twice);
        let mut power = transposed(&core).shifted(ONE);
        let mut dual = symmetric_outer(&reach, &transposed(&core));
        let mut x = symmetric_outer(&outer(&core, &q), &transposed(&resolvent));
        let (mut solution, mut found) = (x.clone(), Mask::default());
        for _ in 0..MAX_RICCATI_DOUBLINGS {
            let (coupling, columns) = (inverse(outer(&dual, &x).shifted(ONE)), transposed(&power));
            // With M the coupling and P the power: P M, and (M P)ᵀ.
            let (left, right) = (product(&power, &coupling), outer(&columns, &coupling));
            dual = symmetric_outer(&outer(&left, &dual), &power).plus(ONE, &dual);
            x = symmetric_outer(&outer(&columns, &x), &right).plus(ONE, &x);
            power = outer(&left, &columns);
            let size = largest(&power.entries);
            let is_done = open & size.is_below(Real::all(NEGLIGIBLE_POWER));
            solution.copy_lanes(is_done, &x);
            found = found | is_done;
            open = open & !is_done & size.is_below(Real::all(DIVERGED));
            if !open.any() {
                break;
            }
        }
        (solution, found)
    }

    /// Where x is positive definite and makes the equation's left side negative definite, by more than
    /// rounding errors. Then u = -Eᵀ X x stabilizes, with a norm below the level, however x was found.
    pub fn is_feasible(&self, t: Real, x: &Stack) -> Mask {
        let size = |matrix: &Stack| largest(&matrix.entries);
        let g = self.control.clone().plus(-t, &self.disturbance);
        let flow = product(x, &self.a);
        let slack = congruence(x, &g).plus(-ONE, &self.q).plus(-ONE, &flow).plus(-ONE, &transposed(&flow));
        let reach = size(&self.control) + t * size(&self.disturbance);
        let terms = size(&self.q) + size(x) * (size(&self.a) * 2.0 + size(x) * reach);
        let rounding = EPSILON * (x.rows * x.rows) as f64;
        whitening(&slack.shifted(terms * -rounding)).1 & whitening(&x.clone().shifted(size(x) * -rounding)).1
    }
}
