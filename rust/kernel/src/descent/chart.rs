//! Variables in which descent is well scaled and unconstrained.
//!
//! Each law's basis is made orthonormal over the parameter set and scaled by the gain's natural
//! unit. A gain limit L is kept by the radial map θ = φ sin(g) / g, with g the law's largest size
//! on a sample of α, over L. It covers the feasible set and folds back smoothly at its edge.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::linalg::vector::{add_scaled, dot};
use crate::linalg::{Matrix, scatter};
use crate::network::{Gain, Network, Scenario};

/// Along one parameter; a parabola's extreme between these is missed by 0.1 % of its sag at most.
const SAMPLES_ON_A_PARABOLA: usize = 33;
const SAMPLES_IN_A_CLUSTER: usize = 400;
/// A basis function that the earlier ones span to this share adds nothing.
const DEPENDENT: f64 = 1e-7;
/// At the fold the gradient vanishes, so a start lies this far inside, as a share of the limit.
const INSIDE: f64 = 1.0 - 1e-4;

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
    /// Of the gains that share the law; the first one sets the variables.
    bases: Vec<usize>,
}

pub struct Chart {
    bases: Vec<Basis>,
    laws: Vec<Law>,
    limit: Option<f64>,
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

    /// The largest size of a law on the samples, and the basis functions' signed values there.
    fn largest(&self, law: &[f64]) -> (f64, Vec<f64>) {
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
        let [up, down] = sides;
        if up.0 >= down.0 { up } else { down }
    }
}

impl Chart {
    pub fn new(network: &Network, limit: Option<f64>) -> Chart {
        let (controller, units) = (&network.controller, &network.units().gains);
        let bases: Vec<_> =
            controller.term_lists.iter().map(|terms| Basis::new(network, terms, limit.is_some())).collect();
        let (mut laws, mut variables) = (BTreeMap::new(), 0);
        for (gain, &unit) in controller
            .gains
            .iter()
            .zip(units)
            .filter(|(gain, _)| !controller.term_lists[gain.terms].is_empty())
        {
            let law = laws.entry(gain.first).or_insert_with(|| {
                let first_variable = variables;
                variables += bases[gain.terms].functions.len();
                Law {
                    first: gain.first,
                    first_variable,
                    unit: unit.min(limit.map_or(unit, |limit| 0.5 * limit)),
                    bases: Vec::new(),
                }
            });
            law.bases.push(gain.terms);
        }
        Chart {
            bases,
            laws: laws.into_values().collect(),
            limit,
            coefficient_count: network.coefficient_count,
        }
    }

    /// The chart in which the coefficients are linear, and the limit is left to the caller.
    pub fn without_fold(self) -> Chart {
        Chart { limit: None, ..self }
    }

    /// The slopes in a law's variables of Σ values · coefficients[places], for each row of `values`.
    fn combined(&self, law: &Law, places: &[usize], values: &[f64]) -> Matrix {
        let functions = &self.bases[law.bases[0]].functions;
        Matrix::from_fn(values.len() / places.len(), functions.len(), |row, k| {
            let terms = places.iter().zip(&values[row * places.len()..]);
            law.unit * terms.map(|(&place, value)| functions[k][place] * value).sum::<f64>()
        })
    }

    /// Without the fold: a gain's first variable, and its slopes in them, a row for each scenario.
    pub fn slopes(&self, network: &Network, gain: &Gain, scenarios: &[&Scenario]) -> Option<(usize, Matrix)> {
        let (law, terms) =
            (&self.laws[self.law_of(network, gain)?], &network.controller.term_lists[gain.terms]);
        let values: Vec<f64> =
            scenarios.iter().flat_map(|scenario| terms.iter().map(|&term| scenario.basis[term])).collect();
        Some((law.first_variable, self.combined(law, &Vec::from_iter(0..terms.len()), &values)))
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

    fn largest(&self, law: &Law, coefficients: &[f64]) -> (f64, Vec<f64>) {
        let sizes = law.bases.iter().map(|&basis| self.bases[basis].largest(coefficients));
        sizes.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    }

    pub fn law_of(&self, network: &Network, gain: &Gain) -> Option<usize> {
        let found = self.laws.binary_search_by_key(&gain.first, |law| law.first).ok();
        found.filter(|_| !network.controller.term_lists[gain.terms].is_empty())
    }

    pub fn unit(&self, law: usize) -> f64 {
        self.laws[law].unit
    }

    /// A law's variables.
    pub fn span(&self, law: usize) -> Range<usize> {
        let Law { first_variable, bases, .. } = &self.laws[law];
        *first_variable..first_variable + self.bases[bases[0]].functions.len()
    }

    /// For each variable, the size of its law or of the average one: good gains can be far from their unit.
    pub fn typical_sizes(&self, variables: &[f64], limit: Option<f64>) -> Vec<f64> {
        let own = |law: usize| dot(&variables[self.span(law)], &variables[self.span(law)]).sqrt();
        let mean = (0..self.laws.len()).map(own).sum::<f64>() / self.laws.len() as f64;
        let size =
            |law: usize| own(law).max(mean).max(1.0).min(limit.unwrap_or(f64::INFINITY) / self.unit(law));
        (0..self.laws.len()).flat_map(|law| self.span(law).map(move |_| size(law))).collect()
    }

    /// About how much of a change in a law's variables the gain limit lets through.
    pub fn slope(&self, law: usize, variables: &[f64]) -> f64 {
        let own = &variables[self.span(law)];
        self.limit.map_or(1.0, |limit| libm::cos(self.unit(law) * dot(own, own).sqrt() / limit))
    }

    pub fn variables(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut variables = Vec::new();
        for law in &self.laws {
            let duals = &self.bases[law.bases[0]].duals;
            let own = &coefficients[law.first..][..duals.first().map_or(0, Vec::len)];
            let share =
                self.limit.filter(|_| !own.is_empty()).map_or(0.0, |limit| self.largest(law, own).0 / limit);
            let stretch = if share > 0.0 { share.min(INSIDE).asin() / share } else { 1.0 };
            variables.resize(variables.len().max(law.first_variable + duals.len()), 0.0);
            for (variable, dual) in variables[law.first_variable..].iter_mut().zip(duals) {
                *variable = dot(dual, own) * stretch / law.unit;
            }
        }
        variables
    }

    /// The coefficients, and a map from a gradient in them to the one in the variables.
    pub fn coefficients(&self, variables: &[f64]) -> (Vec<f64>, impl Fn(&mut [f64], &mut [f64]) + use<'_>) {
        let mut coefficients = vec![0.0; self.coefficient_count];
        // For each law, θ = shrink φ, and dθ = shrink dφ + φ (normal · dφ).
        let mut folds = Vec::with_capacity(self.laws.len());
        let mut unfolded = Vec::new();
        if self.limit.is_some() {
            unfolded = coefficients.clone();
        }
        for law in &self.laws {
            let functions = &self.bases[law.bases[0]].functions;
            let own = &mut coefficients[law.first..][..functions.first().map_or(0, Vec::len)];
            functions
                .iter()
                .zip(&variables[law.first_variable..])
                .for_each(|(function, x)| add_scaled(own, law.unit * x, function));
            let mut fold = (1.0, Vec::new());
            if let Some(limit) = self.limit.filter(|_| !own.is_empty()) {
                let (size, mut normal) = self.largest(law, own);
                let angle = size / limit;
                if angle > 1e-6 {
                    let shrink = libm::sin(angle) / angle;
                    normal.iter_mut().for_each(|x| *x *= (libm::cos(angle) - shrink) / size);
                    unfolded[law.first..][..own.len()].copy_from_slice(own);
                    own.iter_mut().for_each(|x| *x *= shrink);
                    fold = (shrink, normal);
                }
            }
            folds.push(fold);
        }
        let pull_back = move |to_coefficients: &mut [f64], to_variables: &mut [f64]| {
            for (law, (shrink, normal)) in self.laws.iter().zip(&folds) {
                let own = &mut to_coefficients[law.first..];
                if !normal.is_empty() {
                    let radial = dot(&unfolded[law.first..][..normal.len()], own);
                    own.iter_mut().zip(normal).for_each(|(x, normal)| *x = shrink * *x + radial * normal);
                }
                for (target, function) in
                    to_variables[law.first_variable..].iter_mut().zip(&self.bases[law.bases[0]].functions)
                {
                    *target = law.unit * dot(function, own);
                }
            }
        };
        (coefficients, pull_back)
    }
}
