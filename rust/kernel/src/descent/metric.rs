//! A preconditioner for descent.
//!
//! A subsystem's measurements move largely together, so the objective is stiff in some sums of its
//! gains and soft in their differences. Their covariance in the closed loop undoes that.

use std::collections::BTreeMap;

use super::chart::Chart;
use crate::linalg::Matrix;
use crate::linalg::dense::{outer, whitening};
use crate::linalg::schur::Schur;
use crate::network::{Network, Scenario};
use crate::system::System;

/// The covariance is only a model of the curvature, so this share of its diagonal is added.
const RIDGE: f64 = 1e-2;
/// A measurement that does not move counts as moving by this share of the largest variance.
const UNSEEN: f64 = 1e-6;
/// The variance of a noise on every state, beside that of w, so that none is at rest.
const STRAY_NOISE: f64 = 1e-4;

/// For each control, its laws and their covariance in the chart's variables.
pub struct Metric(Vec<(Vec<usize>, Matrix)>);

impl Metric {
    /// `None` unless the loop is stable with A - shift I.
    pub fn of_white_noise(
        network: &Network,
        scenario: &Scenario,
        coefficients: &[f64],
        shift: f64,
        chart: &Chart,
    ) -> Option<Metric> {
        let (units, n) = (network.units(), network.plant.sizes.states);
        let System { a, b, .. } = network.close(coefficients, scenario).ok()?.dense();
        let scales = &units.states;
        let a = a.map_with_location(|i, j, x| if i == j { x - shift } else { x * scales[j] / scales[i] });
        let b = b.map_with_location(|i, _, x| x / scales[i] / units.disturbance);
        let schur = Schur::new(a).ok().filter(|schur| schur.eigenvalues.iter().all(|pole| pole.re < 0.0))?;
        let reach = schur.solve_lyapunov(&-(outer(&b, &b) + Matrix::identity(n, n) * STRAY_NOISE));
        Metric::new(network, scenario, |i, j| reach[(i, j)] * scales[i] * scales[j], chart)
    }

    /// From the covariance of the states.
    pub fn new(
        network: &Network,
        scenario: &Scenario,
        covariance: impl Fn(usize, usize) -> f64,
        chart: &Chart,
    ) -> Option<Metric> {
        let (plant, units) = (&network.plant, network.units());
        if plant.has_feedthrough() {
            // A measurement may then move with the controls alone.
            return None;
        }
        let sensor = |measurement: usize| {
            let entries = plant.sensing[measurement].iter().map(|&k| (plant.places[k].1, scenario.plant[k]));
            entries.filter(|entry| entry.0 < plant.sizes.states)
        };
        let sensed = |first: usize, second: usize| -> f64 {
            sensor(first)
                .map(|(i, x)| sensor(second).map(|(j, y)| x * y * covariance(i, j)).sum::<f64>())
                .sum()
        };
        let mut rows: BTreeMap<Vec<usize>, Matrix> = BTreeMap::new();
        for row in network.controller.gains.chunk_by(|a, b| a.control == b.control) {
            let used: Vec<_> = row
                .iter()
                .filter_map(|gain| Some((gain.measurement, chart.law_of(network, gain)?)))
                .collect();
            let weight = |k: usize| units.drives[row[0].control] * chart.unit(used[k].1);
            let covariance = Matrix::from_fn(used.len(), used.len(), |j, k| {
                sensed(used[j].0, used[k].0) * weight(j) * weight(k)
            });
            *rows
                .entry(used.iter().map(|(_, law)| *law).collect())
                .or_insert_with(|| Matrix::zeros(used.len(), used.len())) += covariance;
        }
        let size = rows.values().map(Matrix::amax).fold(0.0, f64::max);
        size.is_normal()
            .then(|| Metric(rows.into_iter().map(|(laws, covariance)| (laws, covariance / size)).collect()))
    }

    /// Replaces each control's part of `vector` by `change` of it and of the metric at these variables.
    fn apply(
        &self,
        chart: &Chart,
        variables: &[f64],
        vector: &mut [f64],
        change: impl Fn(&Matrix, Matrix) -> Matrix,
    ) {
        for (laws, covariance) in &self.0 {
            let Some(&first) = laws.first() else { continue };
            // A gain at its limit hardly moves with its variable, and so cannot offset another.
            let slopes: Vec<f64> = laws.iter().map(|&law| chart.slope(law, variables)).collect();
            let floor = UNSEEN * covariance.amax() + UNSEEN * UNSEEN;
            let stiffness = covariance.map_with_location(|j, k, x| {
                x * slopes[j] * slopes[k] + if j == k { RIDGE * (x + floor) } else { 0.0 }
            });
            let part = Matrix::from_fn(laws.len(), chart.span(first).len(), |j, k| {
                vector[chart.span(laws[j]).start + k]
            });
            for (&law, row) in laws.iter().zip(change(&stiffness, part).row_iter()) {
                vector[chart.span(law)].iter_mut().zip(row).for_each(|(x, y)| *x = *y);
            }
        }
    }

    pub fn multiply(&self, chart: &Chart, variables: &[f64], vector: &mut [f64]) {
        self.apply(chart, variables, vector, |stiffness, part| stiffness * part);
    }

    pub fn divide(&self, chart: &Chart, variables: &[f64], vector: &mut [f64]) {
        self.apply(chart, variables, vector, |stiffness, part| match whitening(stiffness) {
            Some(whiten) => &whiten * whiten.tr_mul(&part),
            None => part,
        });
    }
}
