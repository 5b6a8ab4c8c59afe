//! Proof that a closed loop is stable, with a norm below a level, throughout a cell.
//!
//! By the bounded real lemma it is enough that X(α) > 0 and, for all (x, w) ≠ 0,
//! γ² |w|² - |C x + D w|² - 2 xᵀ X (A x + B w) > 0. That inequality keeps X from being singular, so X
//! need only be semidefinite at the center, as Wᵀ W is. X is a polynomial, whose degree rises while
//! that pays: under high gain, large terms must cancel to many digits.

use super::cell::Cell;
use super::enclosure::Enclosure;
use super::storage::Storage;
use crate::expression::taylor::MAX_DEGREE;
use crate::network::Sizes;

/// The most pairs of terms in one product. Past it, a higher degree costs more than halving the cell.
const MOST_PAIRS: usize = 2000;
/// From this degree on the series shrinks about geometrically, if at all,
const SETTLED: usize = 3;
/// and it is given up unless that would bring the form this near to the identity.
const HOPEFUL: f64 = 3.0;
/// A remainder that shrinks this much more slowly than the terms comes from the plant's expressions.
const STAGNANT: f64 = 4.0;

/// A failure has, for each axis of the cell, how much halving it would help; or nothing.
pub type Verdict = Result<(), Vec<f64>>;

fn highest_degree(axes: usize) -> usize {
    let pairs = |degree: usize| (1..=degree).fold(1, |count, k| count * (2 * axes + k) / k);
    (2..=MAX_DEGREE).rfind(|&degree| pairs(degree) <= MOST_PAIRS).unwrap_or(2)
}

/// Each axis's part in the terms of one degree.
fn blame(form: &Enclosure, degree: usize, axes: usize) -> Vec<f64> {
    let mut parts = vec![0.0; axes];
    for (key, term) in form.terms_of(degree) {
        let size = term.amax() / degree as f64;
        parts.iter_mut().enumerate().for_each(|(axis, part)| *part += size * key.exponent(axis) as f64);
    }
    parts
}

/// `cost` is the norm at the center, and `square` encloses γ².
pub fn prove_upper_bound(cell: &Cell, coefficients: &[f64], cost: f64, square: &Enclosure) -> Verdict {
    let network = cell.network;
    let Sizes { states: n, disturbances: m, controls, outputs: p, measurements } = network.plant.sizes;
    let start = || {
        let scenario = network.scenario(&cell.center).ok()?;
        let nominal = network.close(coefficients, &scenario).ok()?.dense();
        Storage::new(&nominal, cost, square.center[0])
    };
    let (mut storage, top) = (start().ok_or_else(Vec::new)?, highest_degree(cell.axes.len()));
    let (plant, controller) = (cell.plant(top), cell.controller(coefficients, top));
    let [weight, watch] = [&storage.weight, &storage.watch].map(|x| Enclosure::constant(x.clone()));
    let (mut degree, mut last_deviation, mut last_terms) = (1, f64::INFINITY, f64::INFINITY);
    loop {
        let [plant, controller, t] = [&plant, &controller, &storage.coordinates].map(|x| x.at_degree(degree));
        // Multiplying from the right keeps each error in line with the signal that it acts on.
        let control = controller.times(&plant.block((n + p, 0), (measurements, n + m)).times(&t));
        let image = plant
            .block((0, 0), (n + p, n + m))
            .times(&t)
            .plus(&plant.block((0, n + m), (n + p, controls)).times(&control));
        let (input, output, watched) = (t.rows(n, m), image.rows(n, p), watch.times(&t));
        let (states, rates) = (weight.times(&t.rows(0, n)), weight.times(&image.rows(0, n)));
        let form = input
            .inner(&square.diagonal(m).times(&input))
            .minus(&output.inner(&output))
            .minus(&watched.inner(&watched))
            .minus(&storage.core.times(&states).inner(&rates).doubled_symmetric());
        if form.is_positive() {
            return Ok(());
        }
        let (deviation, blame) = (form.deviation(), blame(&form, degree, cell.axes.len()));
        let (decay, terms) = (deviation / last_deviation, blame.iter().sum::<f64>());
        if degree == top || (degree >= SETTLED && !(deviation * decay.powi((top - degree) as i32) < HOPEFUL))
        {
            return Err(if decay < STAGNANT * terms / last_terms { blame } else { Vec::new() });
        }
        storage.extend(degree, &form, &states, &rates);
        (degree, last_deviation, last_terms) = (degree + 1, deviation, terms);
    }
}
