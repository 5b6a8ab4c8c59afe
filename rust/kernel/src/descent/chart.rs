//! Variables in which descent is well scaled and unconstrained.
//!
//! Each law's basis is made orthonormal over the parameter set and scaled by the gain's natural
//! unit. Bounds and the gain limit are kept by a `Fold`, on a sample of α.

use std::collections::BTreeMap;
use std::ops::Range;

use super::fold::{Extremes, Fold};
use crate::linalg::vector::{add_scaled, dot};
use crate::linalg::{Matrix, scatter};
use crate::network::{Gain, Network};

/// Along one parameter; a parabola's extreme between these is missed by 0.1 % of its sag at most.
const SAMPLES_ON_A_PARABOLA: usize = 33;
const SAMPLES_IN_A_CLUSTER: usize = 400;
/// A basis function that the earlier ones span to this share adds nothing.
const DEPENDENT: f64 = 1e-7;

/// The values of linked basis functions on a sample of their parameters, sample by sample.
struct Table {
    members: Vec<usize>,
    values: Vec<f64>,
}

struct Basis {
    /// The coefficients of each orthonormal function.
    functions: Vec<Vec<f64>>,
    /// Its products with the basis functions, which map coefficients back to variables.
    duals: Vec<Vec<f64>>,
    tables: Vec<Table>,
}

struct Law {
    first: usize,
    first_variable: usize,
    unit: f64,
    fold: Fold,
    /// Of its coefficients, and the place of the constant one.
    count: usize,
    constant: usize,
    /// Of the gains that share the law; the first one sets the variables.
    bases: Vec<usize>,
}

pub struct Chart {
    bases: Vec<Basis>,
    laws: Vec<Law>,
    coefficient_count: usize,
}

impl Basis {
    fn new(network: &Network, terms: &[usize], with_tables: bool) -> Basis {
        let (region, tape) = (&network.region, &mut Vec::new());
        let samples = 48 + 3 * terms.len();
        let mut value = |place: usize, share: &dyn Fn(usize) -> f64| {
            network.controller.basis[terms[place]].evaluate(|i| region.along(i, share(i)), tape)
        };
        let spread =
            |sample: usize, i: usize| 0.5 + 0.5 * (1.6 * scatter(sample * region.dimension() + i)).sin();
        let weight = 1.0 / (samples as f64).sqrt();
        let columns: Vec<Vec<f64>> = (0..terms.len())
            .map(|place| (0..samples).map(|k| weight * value(place, &|i| spread(k, i))).collect())
            .collect();
        let (mut orthonormal, mut functions): (Vec<Vec<f64>>, Vec<Vec<f64>>) = Default::default();
        for (place, column) in columns.iter().enumerate() {
            let (mut rest, mut function) = (column.clone(), vec![0.0; terms.len()]);
            function[place] = 1.0;
            for (earlier, coefficients) in orthonormal.iter().zip(&functions) {
                let part = dot(earlier, &rest);
                add_scaled(&mut rest, -part, earlier);
                add_scaled(&mut function, -part, coefficients);
            }
            let length = dot(&rest, &rest).sqrt();
            if length > DEPENDENT * dot(column, column).sqrt() {
                rest.iter_mut().chain(&mut function).for_each(|x| *x /= length);
                orthonormal.push(rest);
                functions.push(function);
            }
        }
        let duals = orthonormal
            .iter()
            .map(|vector| columns.iter().map(|column| dot(vector, column)).collect())
            .collect();
        let mut tables = Vec::new();
        for cluster in if with_tables { network.clusters(terms) } else { Vec::new() } {
            let rank = |i: usize| cluster.parameters.partition_point(|&j| j < i);
            let mut values = Vec::new();
            if let Some(samples) = region.linkage.samples(&cluster.parameters, SAMPLES_IN_A_CLUSTER) {
                for shares in samples {
                    values.extend(cluster.members.iter().map(|&place| value(place, &|i| shares[rank(i)])));
                }
                tables.push(Table { members: cluster.members, values });
                continue;
            }
            let count = cluster.parameters.len() as u32;
            let is_parabola = |&place: &usize| {
                let [a, b, c, d] = [0.1, 0.37, 0.64, 0.91].map(|share| value(place, &|_| share));
                (a - 3.0 * b + 3.0 * c - d).abs() <= 1e-9 * (a.abs() + d.abs())
            };
            let most = if cluster.members.iter().all(is_parabola) {
                SAMPLES_ON_A_PARABOLA
            } else {
                8 * SAMPLES_ON_A_PARABOLA
            };
            let side = (2..=most)
                .rfind(|side| side.checked_pow(count).is_some_and(|all| all <= SAMPLES_IN_A_CLUSTER));
            for k in 0..side.map_or(SAMPLES_IN_A_CLUSTER, |side| side.pow(count)) {
                let of_extent = |i: usize| match side {
                    Some(side) => (k / side.pow(rank(i) as u32) % side) as f64 / (side - 1) as f64,
                    None => spread(k, i).round(),
                };
                let share = |i: usize| {
                    let (low, high) = region.linkage.extent(i);
                    low + (high - low) * of_extent(i)
                };
                values.extend(cluster.members.iter().map(|&place| value(place, &share)));
            }
            tables.push(Table { members: cluster.members, values });
        }
        Basis { functions, duals, tables }
    }

    /// On the samples.
    fn extremes(&self, law: &[f64]) -> Extremes {
        let mut sides = [(0.0, vec![0.0; law.len()]), (0.0, vec![0.0; law.len()])];
        for Table { members, values } in &self.tables {
            let mut extremes = [(f64::NEG_INFINITY, &values[..members.len()]); 2];
            for sample in values.chunks_exact(members.len()) {
                let total: f64 = members.iter().zip(sample).map(|(&place, value)| law[place] * value).sum();
                for (extreme, signed) in extremes.iter_mut().zip([total, -total]) {
                    if signed > extreme.0 {
                        *extreme = (signed, sample);
                    }
                }
            }
            for ((side, (extreme, sample)), sign) in sides.iter_mut().zip(extremes).zip([1.0, -1.0]) {
                side.0 += extreme;
                members.iter().zip(sample).for_each(|(&place, value)| side.1[place] = sign * value);
            }
        }
        sides
    }
}

impl Chart {
    pub fn new(network: &Network, limit: Option<f64>) -> Chart {
        let (controller, units) = (&network.controller, &network.units().gains);
        let is_bounded = limit.is_some() || controller.has_bounds();
        let bases: Vec<_> =
            controller.term_lists.iter().map(|terms| Basis::new(network, terms, is_bounded)).collect();
        let (mut laws, mut variables) = (BTreeMap::new(), 0);
        for (gain, &unit) in controller.gains.iter().zip(units) {
            let count = controller.term_lists[gain.terms].len();
            if count == 0 {
                continue;
            }
            let law = laws.entry(gain.first).or_insert_with(|| {
                let (low, high) = gain.bounds_under(limit);
                // A bound says more of a gain's size than the plant does.
                let unit = unit.max(low).max(-high).min(0.25 * high - 0.25 * low);
                let (first_variable, fold) = (variables, Fold::new((low, high), unit));
                variables += if low < high { bases[gain.terms].functions.len() } else { 0 };
                let constant = controller.constant_place(gain).unwrap_or(0);
                Law { first: gain.first, first_variable, unit, fold, count, constant, bases: Vec::new() }
            });
            law.bases.push(gain.terms);
        }
        Chart { bases, laws: laws.into_values().collect(), coefficient_count: network.coefficient_count }
    }

    /// The chart in which the coefficients are linear, and the limit is left to the caller.
    pub fn without_fold(mut self) -> Chart {
        self.laws.iter_mut().for_each(|law| law.fold = Fold::Free);
        self
    }

    /// The slopes in a law's variables of Σ values · coefficients[places], for each row of `values`.
    fn combined(&self, law: &Law, places: &[usize], values: &[f64]) -> Matrix {
        let functions = &self.bases[law.bases[0]].functions;
        Matrix::from_fn(values.len() / places.len(), functions.len(), |row, k| {
            let terms = places.iter().zip(&values[row * places.len()..]);
            law.unit * terms.map(|(&place, value)| functions[k][place] * value).sum::<f64>()
        })
    }

    /// Without the fold: each gain's variables, and for each of its clusters the map from them to its samples.
    pub fn sampled_laws(&self) -> impl Iterator<Item = (Range<usize>, Vec<Matrix>)> {
        self.laws.iter().enumerate().flat_map(move |(index, law)| {
            law.bases.iter().map(move |&basis| {
                let tables = self.bases[basis].tables.iter();
                (
                    self.span(index),
                    tables.map(|table| self.combined(law, &table.members, &table.values)).collect(),
                )
            })
        })
    }

    fn extremes(&self, law: &Law, coefficients: &[f64]) -> Extremes {
        let higher = |[up, down]: Extremes, [other_up, other_down]: Extremes| {
            [(up, other_up), (down, other_down)].map(|(a, b)| if b.0 >= a.0 { b } else { a })
        };
        law.bases
            .iter()
            .map(|&basis| self.bases[basis].extremes(coefficients))
            .reduce(higher)
            .unwrap_or_default()
    }

    /// `None` for a gain without variables.
    pub fn law_of(&self, network: &Network, gain: &Gain) -> Option<usize> {
        let found = self.laws.binary_search_by_key(&gain.first, |law| law.first).ok();
        found.filter(|&law| {
            !network.controller.term_lists[gain.terms].is_empty() && !self.span(law).is_empty()
        })
    }

    pub fn unit(&self, law: usize) -> f64 {
        self.laws[law].unit
    }

    /// A law's variables.
    pub fn span(&self, law: usize) -> Range<usize> {
        let Law { first_variable, bases, fold, .. } = &self.laws[law];
        let count = if let Fold::Fixed(_) = fold { 0 } else { self.bases[bases[0]].functions.len() };
        *first_variable..first_variable + count
    }

    /// For each variable, the size of its law or of the average one: good gains can be far from their unit.
    pub fn typical_sizes(&self, variables: &[f64], limit: Option<f64>) -> Vec<f64> {
        let own = |law: usize| dot(&variables[self.span(law)], &variables[self.span(law)]).sqrt();
        let mean = (0..self.laws.len()).map(own).sum::<f64>() / self.laws.len() as f64;
        let size =
            |law: usize| own(law).max(mean).max(1.0).min(limit.unwrap_or(f64::INFINITY) / self.unit(law));
        (0..self.laws.len()).flat_map(|law| self.span(law).map(move |_| size(law))).collect()
    }

    /// About how much of a change in a law's variables its fold lets through.
    pub fn slope(&self, index: usize, variables: &[f64]) -> f64 {
        let (law, own) = (&self.laws[index], &variables[self.span(index)]);
        let Fold::Between { half, .. } = law.fold else { return 1.0 };
        let (mean, rest) =
            (law.unit * own[0] + law.fold.origin(), law.unit * dot(&own[1..], &own[1..]).sqrt());
        libm::cos(libm::hypot(mean, rest) / half)
    }

    pub fn variables(&self, coefficients: &[f64]) -> Vec<f64> {
        let count = (0..self.laws.len()).map(|law| self.span(law).end).max().unwrap_or(0);
        let mut variables = vec![0.0; count];
        for (index, law) in self.laws.iter().enumerate() {
            let mut own = coefficients[law.first..][..law.count].to_vec();
            law.fold.undo(&mut own, law.constant, |own| self.extremes(law, own));
            own[law.constant] -= law.fold.origin();
            for (variable, dual) in
                variables[self.span(index)].iter_mut().zip(&self.bases[law.bases[0]].duals)
            {
                *variable = dot(dual, &own) / law.unit;
            }
        }
        variables
    }

    /// The coefficients, and a map from a gradient in them to the one in the variables.
    pub fn coefficients(&self, variables: &[f64]) -> (Vec<f64>, impl Fn(&mut [f64], &mut [f64]) + use<'_>) {
        let mut coefficients = vec![0.0; self.coefficient_count];
        let mut jacobians = Vec::with_capacity(self.laws.len());
        for (index, law) in self.laws.iter().enumerate() {
            let own = &mut coefficients[law.first..][..law.count];
            own[law.constant] = law.fold.origin();
            for (function, x) in self.bases[law.bases[0]].functions.iter().zip(&variables[self.span(index)]) {
                add_scaled(own, law.unit * x, function);
            }
            jacobians.push(law.fold.apply(own, law.constant, |own| self.extremes(law, own)));
        }
        let pull_back = move |to_coefficients: &mut [f64], to_variables: &mut [f64]| {
            for (index, (law, jacobian)) in self.laws.iter().zip(&jacobians).enumerate() {
                let own = &mut to_coefficients[law.first..];
                jacobian.iter().for_each(|jacobian| jacobian.pull_back(own));
                let functions = &self.bases[law.bases[0]].functions;
                for (target, function) in to_variables[self.span(index)].iter_mut().zip(functions) {
                    *target = law.unit * dot(function, own);
                }
            }
        };
        (coefficients, pull_back)
    }
}
