//! Scales of the states that do not depend on the units in which a plant was written.
//!
//! Least squares on the logarithms of the nonzero entries of [A Bw Bu; Cz Dzw Dzu], over the scales of
//! the states, of each control, and of w, z and time, leaves the same entries whatever the units were
//! (Curtis and Reid). Osborne's sweeps then even out the largest ones.
//! Cost: a Cholesky factorization of order n + controls, or a few if some entries are tiny.

use super::OpenLoop;
use crate::linalg::Matrix;
use crate::linalg::dense::Cholesky;
use crate::linalg::vector::largest_magnitude;
use crate::system::{System, balancing_factor};

/// Settles the scales that change no entry. It is far below the least other curvature, about 1 / n².
const RIDGE: f64 = 1e-11;
/// Below this logarithm, an entry weighs the less the smaller it is: it may be a zero's rounding error.
const TINY: f64 = -5.0;
/// The fit is repeated until no weight changes by this share. Any fit is independent of the units.
const SETTLED: f64 = 0.1;
const MAX_FITS: usize = 12;
/// Long chains even out slowly, and half way is good enough.
const MAX_SWEEPS: usize = 40;

#[derive(Clone, Default)]
pub struct Units {
    /// x = diag(states) x'
    pub states: Vec<f64>,
    /// The plant's typical rate, in 1/s. Unlike the size of A, it is never zero.
    pub rate: f64,
}

/// The logarithm of a nonzero entry, and the signs with which those of the scales add to it.
struct Entry {
    logarithm: f64,
    scales: [(usize, f64); 3],
}

impl Entry {
    fn scaled(&self, logarithms: &[f64]) -> f64 {
        self.scales.iter().fold(self.logarithm, |sum, &(k, sign)| sum + sign * logarithms[k])
    }
}

/// The scales are those of x, u, w and time. The one of z is 1.
fn entries(OpenLoop { system, bu, dzu }: &OpenLoop) -> Vec<Entry> {
    let n = system.states();
    let (w, time) = (n + bu.ncols(), n + bu.ncols() + 1);
    let mut entries = Vec::new();
    let mut add = |entry: f64, scales| {
        if entry != 0.0 {
            entries.push(Entry { logarithm: libm::log(entry.abs()), scales });
        }
    };
    let columns = [(&system.a, &system.c, 0, 1), (bu, dzu, n, 1), (&system.b, &system.d, w, 0)];
    for (rates, outputs, first, stride) in columns {
        for j in 0..rates.ncols() {
            let own = (first + stride * j, 1.0);
            (0..n).for_each(|i| add(rates[(i, j)], [own, (i, -1.0), (time, -1.0)]));
            (0..outputs.nrows()).for_each(|i| add(outputs[(i, j)], [own, (0, 0.0), (0, 0.0)]));
        }
    }
    entries
}

fn least_squares(entries: &[Entry], weights: &[f64], count: usize) -> Option<Vec<f64>> {
    let (mut normal, mut logarithms) = (Matrix::identity(count, count) * RIDGE, vec![0.0; count]);
    for (Entry { logarithm, scales }, weight) in entries.iter().zip(weights) {
        for &(k, sign) in scales {
            logarithms[k] -= weight * sign * logarithm;
            scales.iter().for_each(|&(l, other)| normal[(k, l)] += weight * sign * other);
        }
    }
    Cholesky::new(&normal)?.solve(&mut logarithms);
    Some(logarithms)
}

fn fitted(plant: &OpenLoop) -> Option<Units> {
    let (n, entries) = (plant.system.states(), entries(plant));
    let time = n + plant.bu.ncols() + 1;
    let (mut weights, mut logarithms) = (vec![1.0; entries.len()], Vec::new());
    for _ in 0..MAX_FITS {
        logarithms = least_squares(&entries, &weights, time + 1)?;
        let weight = |entry: &Entry| (TINY / entry.scaled(&logarithms).min(TINY)).powi(2);
        let last = std::mem::replace(&mut weights, entries.iter().map(weight).collect());
        if last.iter().zip(&weights).all(|(last, weight)| (weight / last - 1.0).abs() < SETTLED) {
            break;
        }
    }
    // With the root of time in the states' scales, all blocks of the Hamiltonian are rates.
    let states = Vec::from_iter(logarithms[..n].iter().map(|x| libm::exp(x + 0.5 * logarithms[time])));
    let rate = libm::exp(logarithms[time]);
    (rate.is_normal() && states.iter().all(|x| x.is_normal())).then_some(Units { states, rate })
}

/// Osborne's sweeps on A, with one more column for all inputs and one more row for z.
fn evened(OpenLoop { system: System { a, b, c, .. }, bu, .. }: &OpenLoop, rate: f64) -> Vec<f64> {
    let n = a.nrows();
    let mut links = a.abs();
    // Those two get the size of the fastest short loop, which no scaling changes.
    let square = links.iter().zip(&links.transpose()).fold(rate * rate, |most, (x, y)| most.max(x * y));
    let (mut reach, weight) = (vec![0.0; n], 0.25 * square.sqrt());
    for input in bu.as_slice().chunks_exact(n.max(1)).chain([b.as_slice()]) {
        let size = largest_magnitude(input);
        input.iter().enumerate().for_each(|(k, x)| reach[k % n] = f64::max(reach[k % n], x.abs() / size));
    }
    let size = largest_magnitude(c.as_slice());
    let sight = Vec::from_iter(c.column_iter().map(|column| (column.amax() / size).max(0.0)));
    links.fill_diagonal(0.0);
    let mut scales = vec![1.0; n];
    for _ in 0..MAX_SWEEPS {
        let mut changed = false;
        for i in 0..n {
            let row = links.row(i).sum() + weight * reach[i] / scales[i];
            let column = links.column(i).sum() + weight * sight[i] * scales[i];
            let factor = balancing_factor(row, column, weight);
            if factor != 1.0 {
                changed = true;
                scales[i] *= factor;
                links.row_mut(i).unscale_mut(factor);
                links.column_mut(i).scale_mut(factor);
            }
        }
        if !changed {
            break;
        }
    }
    scales
}

impl Units {
    /// Changes the plant to its natural units.
    pub fn impose(plant: &mut OpenLoop) -> Units {
        let n = plant.system.states();
        let mut units = fitted(plant).unwrap_or_else(|| Units { states: vec![1.0; n], rate: 1.0 });
        plant.rescale(&units.states);
        let factors = evened(plant, units.rate);
        plant.rescale(&factors);
        units.states.iter_mut().zip(factors).for_each(|(scale, factor)| *scale *= factor);
        units
    }
}
