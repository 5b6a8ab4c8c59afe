//! The maximum of a sum of basis functions over the parameter set, by branch and bound.
//!
//! A Taylor model bounds the sum on a cell. Where inequalities cut the cell, a linear program bounds
//! the model's linear part, and gives a point of the set to try.

use std::collections::BinaryHeap;

use super::Network;
use super::linkage::Cell;
use super::simplex::Outcome;
use crate::expression::Number;
use crate::expression::bowl::Bowl;
use crate::expression::taylor::Monomial;

/// The bounds meet to this share of the maximum, or to the rounding errors of the sum.
const TOLERANCE: f64 = 1e-11;
/// After so many cells, bounds that meet to `ROUGH` will do.
const USUAL_CELLS: usize = 1500;
const ROUGH: f64 = 1e-4;
/// After so many cells, the bounds are returned as they are. The upper one may be infinite.
const MAX_CELLS: usize = 20_000;
/// A side of a cell gets at most this much shorter than another.
const MOST_ASPECT: f64 = 1e6;

/// A value that is attained, and one that is never exceeded.
#[derive(Clone, Copy, Default)]
pub struct Extreme {
    pub attained: f64,
    pub bound: f64,
}

/// Σ weight · basis[term], which depends on `parameters`.
pub struct Sum<'a> {
    pub network: &'a Network,
    pub terms: Vec<(usize, f64)>,
    pub parameters: &'a [usize],
    /// If not, each parameter is only kept within its own extent.
    pub heeds_links: bool,
}

struct Open {
    bound: f64,
    cell: Cell,
    /// The side to halve.
    axis: usize,
}

impl Ord for Open {
    fn cmp(&self, other: &Open) -> std::cmp::Ordering {
        self.bound.total_cmp(&other.bound)
    }
}

impl PartialOrd for Open {
    fn partial_cmp(&self, other: &Open) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Open {
    fn eq(&self, other: &Open) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Open {}

impl Sum<'_> {
    /// `variable` gives a parameter's value from its place and its index.
    fn evaluate<T: Number>(&self, variable: impl Fn(usize, usize) -> T) -> T {
        let alpha = |i: usize| variable(self.parameters.partition_point(|&other| other < i), i);
        let mut tape = Vec::new();
        self.terms.iter().fold(T::constant(0.0), |total, &(term, weight)| {
            let value = self.network.controller.basis[term].evaluate(alpha, &mut tape);
            total.plus(&value.times(&T::constant(weight)))
        })
    }

    fn at(&self, shares: &[f64]) -> f64 {
        self.evaluate(|k, i| self.network.region.along(i, shares[k]))
    }

    fn model(&self, cell: &[(f64, f64)]) -> Bowl {
        let region = &self.network.region;
        self.evaluate(|k, i| {
            let (low, high) = (region.along(i, cell[k].0), region.along(i, cell[k].1));
            let center = 0.5 * low + 0.5 * high;
            Bowl::variable(k, center, (high - center).max(center - low))
        })
    }

    /// Bounds a cell, and raises `attained` by points in it. `None` if it lies outside the set.
    fn examine(&self, cell: Cell, attained: &mut f64) -> Option<Open> {
        let model = self.model(&cell);
        let range = model.range();
        let mut bound = if range.is_finite() { range.high } else { f64::INFINITY };
        let radii = Vec::from_iter(cell.iter().map(|(low, high)| 0.5 * (high - low)));
        let at_offset = |offset: &dyn Fn(usize) -> f64| {
            Vec::from_iter((0..cell.len()).map(|k| cell[k].0 + radii[k] * (1.0 + offset(k))))
        };
        let center = at_offset(&|_| 0.0);
        let mut points = vec![center.clone(), at_offset(&|k| model.0.slope(k).signum())];
        points.extend(model.summit().map(|offset| at_offset(&|k| offset.get(k).copied().unwrap_or(0.0))));
        if self.heeds_links {
            let linkage = &self.network.region.linkage;
            let slope = |k: usize| Some(model.0.slope(k) / radii[k]).filter(|x| x.is_finite()).unwrap_or(0.0);
            let slopes = Vec::from_iter((0..cell.len()).map(slope));
            let Outcome::Bounded(rise, vertex) = linkage.maximize(self.parameters, &slopes, &cell) else {
                return None;
            };
            let at_center: f64 = slopes.iter().zip(&center).map(|(slope, x)| slope * x).sum();
            bound = bound.min(model.0.highest_but_for_slopes() + rise - at_center);
            points.retain(|point| {
                let only = Vec::from_iter(point.iter().map(|&x| (x, x)));
                self.at(point) > *attained
                    && matches!(
                        linkage.maximize(self.parameters, &slopes, &only),
                        Outcome::Bounded(_, Some(_))
                    )
            });
            points.extend(vertex);
        }
        *attained = points.iter().map(|point| self.at(point)).fold(*attained, f64::max);
        Some(Open { bound, axis: axis_to_halve(&model, &radii), cell })
    }

    /// The search also ends once the bound is at most `enough`.
    pub fn maximum(&self, enough: f64) -> Extreme {
        let whole = Vec::from_iter(self.parameters.iter().map(|&i| self.network.region.linkage.extent(i)));
        let mut attained = f64::NEG_INFINITY;
        let Some(first) = self.examine(whole, &mut attained) else {
            return Extreme { attained, bound: f64::INFINITY };
        };
        let mut open = BinaryHeap::from([first]);
        let mut rounding = 0.0;
        for examined in 0.. {
            let Some(Open { bound, cell, axis }) = open.pop() else { break };
            let middle = |&(low, high): &(f64, f64)| 0.5 * (low + high);
            if examined % 16 == 0 {
                let point = Vec::from_iter(cell.iter().map(|ends| (middle(ends), middle(ends))));
                rounding = 4.0 * self.model(&point).0.error;
            }
            let tolerance = if examined < USUAL_CELLS { TOLERANCE } else { ROUGH };
            if bound <= enough.max(attained + tolerance * attained.abs() + rounding) || examined == MAX_CELLS
            {
                return Extreme { attained, bound: bound.max(attained) };
            }
            for ends in [(cell[axis].0, middle(&cell[axis])), (middle(&cell[axis]), cell[axis].1)] {
                let mut half = cell.clone();
                half[axis] = ends;
                open.extend(
                    self.examine(half, &mut attained).map(|own| Open { bound: own.bound.min(bound), ..own }),
                );
            }
        }
        Extreme { attained, bound: if attained.is_finite() { attained } else { f64::INFINITY } }
    }
}

/// The widest side, weighted by its part in the curved terms if those outweigh the remainder.
fn axis_to_halve(model: &Bowl, radii: &[f64]) -> usize {
    let mut parts = vec![0.0; radii.len()];
    for (key, term) in model.0.terms.iter().filter(|(key, _)| key.degree() > 1) {
        let known = parts.iter_mut().take(Monomial::VARIABLES);
        known.enumerate().for_each(|(k, part)| *part += term.abs() * key.exponent(k) as f64);
    }
    let is_curved = parts.iter().sum::<f64>() > model.0.error;
    let merit = |k: usize| if is_curved { parts[k] * radii[k] } else { radii[k] };
    let widest = radii.iter().copied().fold(0.0, f64::max);
    let sides = (0..radii.len()).filter(|&k| radii[k] * MOST_ASPECT >= widest);
    sides.max_by(|&a, &b| merit(a).total_cmp(&merit(b))).unwrap_or(0)
}
