//! Proof that a closed loop is stable, with a norm below a level, throughout a cell.
//!
//! By the bounded real lemma it is enough that X(α) > 0 and, for all (x, w) ≠ 0,
//! γ² |w|² - |C x + D w|² - 2 xᵀ X (A x + B w) > 0. X is a polynomial in α, and comes from the Riccati
//! equation of a slightly worse loop, which leaves room for the terms of higher order.

use super::cell::Cell;
use super::enclosure::Enclosure;
use crate::linalg::Matrix;
use crate::linalg::dense::{from_blocks, inner, whitening};
use crate::network::Sizes;
use crate::norm::hamiltonian::Hamiltonian;
use crate::norm::norm;
use crate::optimum::riccati::stabilizing_solution;
use crate::system::System;

/// `cost` is the norm at the center. `level(α)` is about γ, and `square` encloses γ².
pub fn proves_upper_bound(
    cell: &Cell,
    plant: &Enclosure,
    coefficients: &[f64],
    cost: f64,
    square: &Enclosure,
    mut level: impl FnMut(&[f64]) -> Option<f64>,
) -> Option<()> {
    let network = cell.network;
    let closed_loop = |alpha: &[f64]| {
        let scenario = network.scenario(alpha).ok()?;
        network.closed_loop(&network.gains(coefficients, &scenario), &scenario).ok()
    };
    let Sizes { states: n, disturbances: m, controls, outputs: p, measurements } = network.plant.sizes;
    let (nominal, top) = (closed_loop(&cell.center)?, square.center[0]);
    // The room is shared: z grows, the states are added to it, w grows, and a part is left.
    let room = (top - cost * cost).min(0.8 * top);
    let mut balanced = nominal.clone();
    let scales = balanced.balance_states();
    let to_states = System { c: Matrix::identity(n, n), d: Matrix::zeros(n, m), ..balanced };
    let reach = Some(norm(to_states).ok()?.value).filter(|&reach| reach > 0.0).unwrap_or(1.0);
    let (state_weight, growth) = (0.4 * room / (reach * reach), (1.0 + 0.2 * room / top).sqrt());
    // X, with coordinates S in which it is the identity, and T in which the quadratic form is. At a
    // high degree they turn with α, as the stiff directions of a loop under high gain do.
    let witness = |system: System, level: f64| {
        let worse = System { c: &system.c * growth, d: &system.d * growth, ..system.clone() };
        let mut hamiltonian = Hamiltonian::new(&worse, level / growth)?;
        (0..n).for_each(|i| hamiltonian.q[(i, i)] += state_weight / (scales[i] * scales[i]));
        let x = stabilizing_solution(hamiltonian).ok()??;
        let System { a, b, c, d } = &system;
        let (motion, output) = (from_blocks(&[&[a, b]]), from_blocks(&[&[c, d]]));
        let rate = from_blocks(&[&[&inner(&x, &motion)], &[&Matrix::zeros(m, n + m)]]);
        let mut form = -(inner(&output, &output) + rate.transpose() + rate);
        (n..n + m).for_each(|i| form[(i, i)] += level * level);
        Some([whitening(&x)?, x, whitening(&form)?])
    };
    let [s, x, t] =
        cell.fit(&witness(nominal, top.sqrt())?, |alpha| witness(closed_loop(alpha)?, level(alpha)?))?;
    let dissipates = |t: &Enclosure| {
        // Multiplying from the right keeps each error in line with the signal that it acts on.
        let control =
            cell.controller(coefficients).times(&plant.block((n + p, 0), (measurements, n + m)).times(t));
        let image = plant
            .block((0, 0), (n + p, n + m))
            .times(t)
            .plus(&plant.block((0, n + m), (n + p, controls)).times(&control));
        let (input, output) = (t.rows(n, m), image.rows(n, p));
        let rate = x.times(&t.rows(0, n)).inner(&image.rows(0, n)).doubled_symmetric();
        input
            .inner(&square.diagonal(m).times(&input))
            .minus(&output.inner(&output))
            .minus(&rate)
            .is_positive()
    };
    let t = if cell.degree == 1 { Enclosure::constant(t.center) } else { t };
    let s = if cell.degree == 1 { Enclosure::constant(s.center) } else { s };
    (s.inner(&x.times(&s)).is_positive() && dissipates(&t)).then_some(())
}
