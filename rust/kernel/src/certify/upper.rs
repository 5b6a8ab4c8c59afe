//! Proof that a closed loop is stable, with a norm below a level, throughout a cell.
//!
//! By the bounded real lemma it is enough that X(α) > 0 and, for all (x, w) ≠ 0,
//! γ² |w|² - |C x + D w|² - 2 xᵀ X (A x + B w) > 0. That inequality keeps X from being singular, so X
//! need only be semidefinite at the center, as Wᵀ W is. X is a polynomial, whose degree rises while
//! that pays: under high gain, large terms must cancel to many digits.
//!
//! In discrete time the last term is x⁺ᵀ X x⁺ - xᵀ X x. That is the same form in the mean state (x⁺ + x) / 2
//! and the rate x⁺ - x.

use super::cell::Cell;
use super::enclosure::Enclosure;
use super::series::{Series, Verdict, highest_degree};
use super::storage::Storage;
use crate::linalg::Matrix;
use crate::linalg::dense::{self, from_blocks, product};
use crate::network::Sizes;
use crate::system::{System, Time};

/// For a loop as `ClosedLoop` holds it, from the continuous loop in the mean state.
fn sampled_storage(System { a, b, c, d }: System, cost: f64, square: f64) -> Option<Storage> {
    let (n, m) = b.shape();
    let inputs = from_blocks(&[&[&Matrix::zeros(m, n), &Matrix::identity(m, m)]]);
    let to_mean =
        from_blocks(&[&[&(Matrix::identity(n, n + m) + from_blocks(&[&[&a, &b]]) * 0.5)], &[&inputs]]);
    let from_mean = dense::inverse(&to_mean)?;
    let whole = product(&from_blocks(&[&[&a, &b], &[&c, &d]]), &from_mean);
    let part = |corner, shape| dense::block(&whole, corner, shape);
    let image = System {
        a: part((0, 0), (n, n)),
        b: part((0, n), (n, m)),
        c: part((n, 0), c.shape()),
        d: part((n, n), d.shape()),
    };
    let mut storage = Storage::new(&image, cost, square)?;
    storage.coordinates = Enclosure::constant(product(&from_mean, &storage.coordinates.center));
    storage.watch = product(&storage.watch, &to_mean);
    Some(storage)
}

/// `cost` is the norm at the center, and `square` encloses γ².
pub fn prove_upper_bound(cell: &Cell, coefficients: &[f64], cost: f64, square: &Enclosure) -> Verdict {
    let network = cell.network;
    let Sizes { states: n, disturbances: m, controls, outputs: p, measurements } = network.plant.sizes;
    let is_sampled = network.plant.time == Time::Discrete;
    let start = || {
        let scenario = network.scenario(&cell.center).ok()?;
        let nominal = network.close(coefficients, &scenario).ok()?.dense();
        if is_sampled {
            sampled_storage(nominal, cost, square.center[0])
        } else {
            Storage::new(&nominal, cost, square.center[0])
        }
    };
    let (mut storage, top) = (start().ok_or_else(Vec::new)?, highest_degree(cell.axes.len()));
    let (plant, mut controller) = (cell.plant(top), cell.controller(coefficients, top));
    if network.plant.has_feedthrough() {
        let around = controller.times(&plant.block((n + p, n + m), (measurements, controls)));
        let identity = Enclosure::constant(Matrix::identity(controls, controls));
        controller = identity.minus(&around).solve_closely(&controller).ok_or_else(Vec::new)?;
    }
    let [weight, watch] = [&storage.weight, &storage.watch].map(|x| Enclosure::constant(x.clone()));
    let mut series = Series::new(cell.axes.len(), top);
    loop {
        let degree = series.degree;
        let [plant, controller, t] = [&plant, &controller, &storage.coordinates].map(|x| x.at_degree(degree));
        // Multiplying from the right keeps each error in line with the signal that it acts on.
        let control = controller.times(&plant.block((n + p, 0), (measurements, n + m)).times(&t));
        let image = plant
            .block((0, 0), (n + p, n + m))
            .times(&t)
            .plus(&plant.block((0, n + m), (n + p, controls)).times(&control));
        let (input, output, watched) = (t.rows(n, m), image.rows(n, p), watch.times(&t));
        let (mut states, mut rates) = (t.rows(0, n), image.rows(0, n));
        if is_sampled {
            (states, rates) = (rates.clone().plus(&states).halved(), rates.minus(&states));
        }
        let (states, rates) = (weight.times(&states), weight.times(&rates));
        let form = input
            .inner(&square.diagonal(m).times(&input))
            .minus(&output.inner(&output))
            .minus(&watched.inner(&watched))
            .minus(&storage.core.times(&states).inner(&rates).doubled_symmetric());
        if let Some(verdict) = series.judge(&form) {
            return verdict;
        }
        storage.extend(degree, &form, &states, &rates);
    }
}
