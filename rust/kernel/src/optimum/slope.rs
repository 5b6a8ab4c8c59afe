//! The gradient of J* in α, for regular plants, by the envelope theorem.
//!
//! J* is the value of a game, so only the plant's own change counts: along the saddle point's state
//! x, costate λ and signals, J* dJ* |w|² = λᵀ (dA x + dBw w + dBu u) + zᵀ (dCz x + dDzw w + dDzu u).
//! The saddle point is a sinusoid where one frequency sets J*, and else the mix of motions that
//! makes X infinite. Cost: one linear system of order 2n, or one Lyapunov equation.

use super::regular::Regular;
use crate::linalg::Matrix;
use crate::linalg::dense::{self, from_blocks, inner, product};
use crate::network::{Plant, Scenario};

/// Signals in a `Regular`'s states, as columns. Their products are averaged with `covariance`.
pub struct Saddle {
    pub state: Matrix,
    pub costate: Matrix,
    pub disturbance: Matrix,
    pub covariance: Matrix,
    /// The signals' rates are their products with minus this.
    pub decay: Matrix,
}

impl Saddle {
    /// `decay` on the motions that count, in coordinates where their covariance is I.
    pub fn motion(&self) -> Option<Matrix> {
        /// Of the largest variance. Leaving a motion out costs a bound about its share.
        const NEGLIGIBLE: f64 = 1e-4;
        let (variances, axes) = dense::symmetric_eigen(&self.covariance).ok()?;
        let least = NEGLIGIBLE * variances.last()?;
        let kept = Vec::from_iter((0..variances.len()).filter(|&k| variances[k] > least));
        let axes = axes.select_columns(&kept);
        let spread = |k: usize| variances[kept[k]].sqrt();
        Some(
            inner(&axes, &product(&self.decay, &axes)).map_with_location(|i, j, x| x * spread(j) / spread(i)),
        )
    }
}

pub fn gradient(
    plant: &Plant,
    scenario: &Scenario,
    problem: &Regular,
    saddle: &Saddle,
    optimum: f64,
) -> Option<Vec<f64>> {
    let ((system, bu, dzu), w) = (plant.for_state_feedback(&scenario.plant), &saddle.disturbance);
    let x = saddle.state.map_with_location(|i, _, x| x * problem.units.states[i]);
    let costate = saddle.costate.map_with_location(|i, _, x| x / problem.units.states[i]);
    let undriven = product(&system.c, &x) + product(&system.d, w);
    let u = -dense::solve(&inner(&dzu, &dzu), &(inner(&dzu, &undriven) + inner(&bu, &costate)))?;
    let z = undriven + product(&dzu, &u);
    // The controllers' own states and signals take no part.
    let (idle, unread) =
        (Matrix::zeros(plant.order, w.ncols()), Matrix::zeros(plant.sizes.measurements, w.ncols()));
    let left = product(&from_blocks(&[&[&costate], &[&idle], &[&z], &[&unread]]), &saddle.covariance);
    let right = from_blocks(&[&[&x], &[&idle], &[w], &[&u], &[&idle]]);
    let scale = 1.0 / (optimum * product(w, &saddle.covariance).dot(w));
    let (mut gradient, mut tape) = (vec![0.0; scenario.alpha.len()], Vec::new());
    for (entry, expression) in &plant.varying {
        let (row, column) = plant.places[*entry];
        let weight = scale * left.row(row).dot(&right.row(column));
        expression.add_gradient(&scenario.alpha, weight, &mut gradient, &mut tape);
    }
    gradient.iter().all(|x| x.is_finite()).then_some(gradient)
}

#[cfg(test)]
mod tests {
    use crate::network::example::random_network;
    use crate::optimum::Solver;

    #[test]
    fn matches_differences_whatever_sets_the_optimum() {
        // By a pole, at frequency zero, at another frequency.
        let mut counts = [0; 3];
        for seed in 0..150 {
            let network = random_network(seed, seed % 2 == 0, 2.0 * (seed % 3) as f64);
            let (plant, scenario) = (&network.plant, network.scenario(&[0.3, -0.2]).unwrap());
            let optimum = |a: f64, b: f64| {
                Solver::default().optimum(plant, &plant.at(&[0.3 + a, b - 0.2]).unwrap(), 0).unwrap().value
            };
            let mut solver = Solver::default();
            let value = solver.optimum(plant, &scenario.plant, 0).unwrap().value;
            let Some(gradient) = solver.gradient(plant, &scenario, value) else { continue };
            let step = 1e-3;
            let changes =
                [optimum(step, 0.0) - optimum(-step, 0.0), optimum(0.0, step) - optimum(0.0, -step)];
            for (slope, change) in gradient.iter().zip(changes) {
                assert!((slope - change / (2.0 * step)).abs() < 1e-4 * (value + slope.abs()), "seed {seed}");
            }
            let by_pole =
                Solver { trail: Default::default(), ..solver }.gradient(plant, &scenario, value).is_none();
            counts[if by_pole { 0 } else { 1 + usize::from(solver.frequency > 0.0) }] += 1;
        }
        assert!(counts.iter().all(|&count| count >= 10), "{counts:?}");
    }
}
