//! The largest size of each gain over the parameters' ranges, by branch and bound. Basis functions
//! that share no parameter add their extremes, so the usual bases need only searches along a line.

use super::{Gain, Network};
use crate::expression::Number;
use crate::expression::taylor::Taylor;

/// The bounds meet to this share of the terms' size.
const TOLERANCE: f64 = 1e-11;
const MAX_CELLS: usize = 3000;

/// Basis functions that are linked by their parameters.
pub struct Cluster {
    pub parameters: Vec<usize>,
    /// Places in the term list.
    pub members: Vec<usize>,
}

impl Network {
    pub fn clusters(&self, terms: &[usize]) -> Vec<Cluster> {
        let mut clusters: Vec<Cluster> = Vec::new();
        for (place, &term) in terms.iter().enumerate() {
            let own = &self.structure.basis[term].parameters;
            let mut merged = Cluster { parameters: own.clone(), members: vec![place] };
            for linked in
                clusters.extract_if(.., |cluster| cluster.parameters.iter().any(|i| own.contains(i)))
            {
                merged.parameters.extend(linked.parameters);
                merged.members.extend(linked.members);
            }
            merged.parameters.sort_unstable();
            merged.parameters.dedup();
            clusters.push(merged);
        }
        clusters
    }

    /// For each gain, a size that it attains and one that it never exceeds.
    fn gain_sizes(&self, coefficients: &[f64]) -> Vec<(f64, f64)> {
        let clusters: Vec<_> = self.structure.term_lists.iter().map(|terms| self.clusters(terms)).collect();
        let size = |gain: &Gain| {
            let side = |sign: f64| {
                clusters[gain.terms].iter().fold((0.0, 0.0), |total, cluster| {
                    let term = |&k: &usize| {
                        (self.structure.term_lists[gain.terms][k], sign * coefficients[gain.first + k])
                    };
                    let sum: Vec<_> =
                        cluster.members.iter().map(term).filter(|(_, weight)| *weight != 0.0).collect();
                    let (attained, bound) = self.maximum(&sum, &cluster.parameters);
                    (total.0 + attained, total.1 + bound)
                })
            };
            let (up, down): ((f64, f64), _) = (side(1.0), side(-1.0));
            (up.0.max(down.0), up.1.max(down.1))
        };
        self.structure.gains.iter().map(size).collect()
    }

    pub fn largest_gain(&self, coefficients: &[f64]) -> f64 {
        self.gain_sizes(coefficients).into_iter().fold(0.0, |largest, (attained, _)| attained.max(largest))
    }

    /// Scales down each law that exceeds the limit anywhere.
    pub fn limit_gains(&self, coefficients: &mut [f64], limit: f64) {
        let mut factors = vec![1.0; coefficients.len()];
        for (gain, (attained, bound)) in self.structure.gains.iter().zip(self.gain_sizes(coefficients)) {
            let size = if bound.is_finite() { bound } else { attained };
            if size > limit {
                let law = &mut factors[gain.first..][..self.structure.term_lists[gain.terms].len()];
                law.iter_mut().for_each(|factor| *factor = (limit / size * (1.0 - TOLERANCE)).min(*factor));
            }
        }
        coefficients.iter_mut().zip(factors).for_each(|(coefficient, factor)| *coefficient *= factor);
    }

    /// Bounds on the maximum of Σ weight · basis[term], from below and from above.
    fn maximum(&self, sum: &[(usize, f64)], parameters: &[usize]) -> (f64, f64) {
        fn total<T: Number>(network: &Network, sum: &[(usize, f64)], alpha: impl Fn(usize) -> T) -> T {
            let mut tape = Vec::new();
            sum.iter().fold(T::constant(0.0), |total, &(term, weight)| {
                total.plus(
                    &network.structure.basis[term].evaluate(&alpha, &mut tape).times(&T::constant(weight)),
                )
            })
        }
        let place = |index: usize| parameters.partition_point(|&other| other < index);
        // A cell is the center and the radius of each share of a range.
        let point = |cell: &[(f64, f64)], toward: &dyn Fn(usize) -> f64| {
            total(self, sum, |i| self.region.along(i, cell[place(i)].0 + toward(place(i)) * cell[place(i)].1))
        };
        let whole = vec![(0.5, 0.5); parameters.len()];
        let mut attained = point(&whole, &|_| 0.0);
        if sum.is_empty() || parameters.is_empty() {
            return (attained, attained);
        }
        let size: f64 =
            sum.iter().map(|term| total(self, &[*term], |i| self.region.along(i, 0.9)).abs()).sum();
        let mut open = vec![(f64::INFINITY, whole)];
        for _ in 0..MAX_CELLS {
            let Some((bound, cell)) = open.pop() else { break };
            if bound <= attained + TOLERANCE * (size + attained.abs()) {
                return (attained, bound.max(attained));
            }
            let widest = (0..cell.len()).max_by(|&a, &b| cell[a].1.total_cmp(&cell[b].1)).unwrap_or(0);
            for side in [-0.5, 0.5] {
                let mut half = cell.clone();
                half[widest] = (cell[widest].0 + side * cell[widest].1, 0.5 * cell[widest].1);
                let form = total(self, sum, |i| {
                    let (center, radius) = half[place(i)];
                    Taylor::variable(place(i), self.region.along(i, center), radius * self.region.width(i), 1)
                });
                let uphill = point(&half, &|k| form.slope(k).signum());
                attained = attained.max(uphill).max(point(&half, &|_| 0.0));
                open.insert(
                    open.partition_point(|(other, _)| *other <= form.highest()),
                    (form.highest(), half),
                );
            }
        }
        (attained, open.last().map_or(attained, |(bound, _)| bound.max(attained)))
    }
}
