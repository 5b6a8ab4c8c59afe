//! Proof that no state feedback has a norm below a level, anywhere in a cell.
//!
//! Let Buᵀ + Dzuᵀ E = 0, F = A + Eᵀ Cz and W = Bwᵀ + Dzwᵀ E. If P > 0 and Fᵀ P + P F > 0, then
//! J*² ≥ tr(W P Wᵀ) / tr(E P Eᵀ): the bounded real inequality, taken along (λ, E λ) and averaged
//! with covariance P, has no gain left in it. E and P are affine in α, from the optimum's saddle point.

use super::cell::Cell;
use super::enclosure::{Enclosure, is_positive, is_positive_form};
use crate::linalg::Matrix;
use crate::linalg::dense::{
    self, from_blocks, inner, outer, product, symmetric_eigen, symmetrize, whitening,
};
use crate::linalg::schur::Schur;
use crate::network::{Plant, Sizes};
use crate::optimum::saddle_point;

/// E and P at one α, which give up about three quarters of `slack`, relatively, for room.
fn witness(plant: &Plant, alpha: &[f64], optimum: f64, slack: f64) -> Option<[Matrix; 2]> {
    let (system, bu, dzu) = plant.for_state_feedback(&plant.at(alpha).ok()?);
    // The bound can fall with the root of the distance from the optimum.
    let level = optimum * (1.0 + slack * slack / 8.0);
    let (x, feedback) = saddle_point(&system, &bu, &dzu, level, 0.0, 0.0).ok()??;
    let e = product(
        &(&system.c + product(&from_blocks(&[&[&(&system.d / level), &dzu]]), &feedback)),
        &dense::inverse(&x)?,
    );
    let (schur, w) =
        (Schur::new(&system.a + inner(&e, &system.c)).ok()?, system.b.transpose() + inner(&system.d, &e));
    let whiten = whitening(&schur.solve_lyapunov(&inner(&e, &e)))?;
    let (_, vectors) =
        symmetric_eigen(&inner(&whiten, &product(&schur.solve_lyapunov(&inner(&w, &w)), &whiten))).ok()?;
    let n = x.nrows();
    let worst = product(&whiten, &vectors.columns(n.checked_sub(1)?, 1).into());
    let mut p = schur
        .transposed()
        .solve_lyapunov(&(outer(&worst, &worst) + outer(&whiten, &whiten) * (0.5 * slack / n as f64)));
    symmetrize(&mut p);
    Some([e, p])
}

/// `square` encloses the level's square, which lies below `optimum(α)` by about `slack`, relatively.
pub fn proves_lower_bound(
    cell: &Cell,
    square: &Enclosure,
    slack: f64,
    mut optimum: impl FnMut(&[f64]) -> Option<f64>,
) -> Option<()> {
    let (model, plant) = (&cell.network.plant, cell.plant(1));
    let Sizes { states, disturbances: m, controls, outputs, .. } = model.sizes;
    let mut witness = |alpha: &[f64]| witness(model, alpha, optimum(alpha)?, slack);
    let n = states - model.order;
    let columns = [(0, n), (states, m), (states + m, controls - model.order)];
    let [a, bw, bu] = columns.map(|(first, count)| plant.block((0, first), (n, count)));
    let [cz, dzw, dzu] = columns.map(|(first, count)| plant.block((states, first), (outputs, count)));
    let holds = |[e, p]: [Enclosure; 2]| {
        let excess = dzu.inner(&dzu).solve(&dzu.inner(&e).plus(&bu.transposed()))?;
        let e = e.minus(&dzu.times(&excess));
        let (f, w) = (e.inner(&cz).plus(&a), dzw.inner(&e).plus(&bw.transposed()));
        let surplus = w.times(&p).dot(&w).minus(&square.times(&e.times(&p).dot(&e)));
        let rate = product(&p.center, &f.center);
        let expands = || {
            is_positive_form(&(rate.transpose() + &rate), |t| {
                p.times(t).inner(&f.times(t)).doubled_symmetric()
            })
        };
        (surplus.is_positive() && is_positive(&p) && expands()).then_some(())
    };
    let at_center = witness(&cell.center)?;
    // Where the worst direction switches, the witness has no slope, and a constant one must do.
    cell.tangents(&at_center, witness).and_then(holds).or_else(|| holds(at_center.map(Enclosure::constant)))
}
