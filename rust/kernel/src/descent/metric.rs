//! A preconditioner for descent.
//!
//! A subsystem's measurements move largely together, so the objective is stiff in some sums of its
//! gains and soft in their differences. Their covariance in the closed loop undoes that.

use std::collections::BTreeMap;

use super::chart::Chart;
use super::units::Units;
use crate::linalg::Matrix;
use crate::linalg::dense::{block, outer, product, whitening};
use crate::linalg::schur::Schur;
use crate::network::{Network, Scenario, Sizes};

/// The covariance is only a model of the curvature, so this share of its diagonal is added.
const RIDGE: f64 = 1e-2;

/// For each control, its laws and their covariance in the chart's variables.
pub struct Metric(Vec<(Vec<usize>, Matrix)>);

impl Metric {
    /// `None` unless the loop is stable with A - shift I.
    pub fn new(
        network: &Network,
        scenario: &Scenario,
        coefficients: &[f64],
        shift: f64,
        units: &Units,
        chart: &Chart,
    ) -> Option<Metric> {
        let Sizes { states: n, outputs, measurements, .. } = network.plant.sizes;
        let system = network.closed_loop(&network.gains(coefficients, scenario), scenario).ok()?;
        let schur = Schur::new(system.a - Matrix::identity(n, n) * shift).ok()?;
        let floor = Matrix::from_fn(n, n, |i, j| {
            if i == j { (1e-2 * units.disturbance * units.states[i]).powi(2) } else { 0.0 }
        });
        let reach = schur.solve_lyapunov(&-(outer(&system.b, &system.b) + floor));
        let sensors = block(&network.plant.stacked(&scenario.plant), (n + outputs, 0), (measurements, n));
        let sensed = product(&sensors, &reach);
        let mut rows: BTreeMap<Vec<usize>, Matrix> = BTreeMap::new();
        for row in network.structure.gains.chunk_by(|a, b| a.control == b.control) {
            let used: Vec<_> = row
                .iter()
                .filter_map(|gain| Some((gain.measurement, chart.law_of(network, gain)?)))
                .collect();
            let weight = |k: usize| units.drives[row[0].control] * chart.unit(used[k].1);
            let covariance = Matrix::from_fn(used.len(), used.len(), |j, k| {
                sensed.row(used[j].0).dot(&sensors.row(used[k].0)) * weight(j) * weight(k)
            });
            *rows
                .entry(used.iter().map(|(_, law)| *law).collect())
                .or_insert_with(|| Matrix::zeros(used.len(), used.len())) += covariance;
        }
        let size = rows.values().map(Matrix::amax).fold(0.0, f64::max);
        let usable = schur.eigenvalues.iter().all(|pole| pole.re < 0.0) && size.is_normal();
        usable.then(|| Metric(rows.into_iter().map(|(laws, covariance)| (laws, covariance / size)).collect()))
    }

    /// Multiplies by the inverse of the metric at these variables.
    pub fn precondition(&self, chart: &Chart, variables: &[f64], direction: &mut [f64]) {
        for (laws, covariance) in &self.0 {
            let Some(&first) = laws.first() else { continue };
            // A gain at its limit hardly moves with its variable, and so cannot offset another.
            let slopes: Vec<f64> = laws.iter().map(|&law| chart.slope(law, variables)).collect();
            let stiffness = covariance.map_with_location(|j, k, x| {
                x * slopes[j] * slopes[k]
                    + if j == k { RIDGE * (x + 1e-6 * covariance.amax()) + 1e-12 } else { 0.0 }
            });
            let Some(whiten) = whitening(&stiffness) else { continue };
            let part = Matrix::from_fn(laws.len(), chart.span(first).len(), |j, k| {
                direction[chart.span(laws[j]).start + k]
            });
            let solved = &whiten * whiten.tr_mul(&part);
            laws.iter().zip(solved.row_iter()).for_each(|(&law, row)| {
                direction[chart.span(law)].iter_mut().zip(row).for_each(|(x, y)| *x = *y)
            });
        }
    }
}
