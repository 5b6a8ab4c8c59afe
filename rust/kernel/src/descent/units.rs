//! Natural scales of a plant, so that descent does not depend on the units of its model.

use crate::linalg::dense::{block, from_blocks};
use crate::linalg::{Matrix, schur};
use crate::network::{Network, Scenario, Sizes};
use crate::system::System;

pub struct Units {
    /// Of the states, which balance the plant from u to y.
    pub states: Vec<f64>,
    /// Of Bw and Cz in those states.
    pub disturbance: f64,
    pub output: f64,
    /// A typical rate, in 1/s.
    pub rate: f64,
    /// Of each column of Bu.
    pub drives: Vec<f64>,
    /// For each gain, the size at which it moves A by that rate.
    pub gains: Vec<f64>,
}

impl Units {
    pub fn new(network: &Network, scenario: &Scenario) -> Units {
        let Sizes { states: n, disturbances, controls, outputs, measurements } = network.plant.sizes;
        let plant = network.plant.stacked(&scenario.plant);
        let (bu, cy) = (
            block(&plant, (0, n + disturbances), (n, controls)),
            block(&plant, (n + outputs, 0), (measurements, n)),
        );
        let or_one = |x: f64| if x.is_normal() { x } else { 1.0 };
        let unit = |matrix: Matrix| &matrix / or_one(matrix.amax());
        let b = from_blocks(&[&[&unit(bu.clone()), &unit(block(&plant, (0, n), (n, disturbances)))]]);
        let c = from_blocks(&[&[&unit(cy.clone())], &[&unit(block(&plant, (n, 0), (outputs, n)))]]);
        let mut system = System { a: block(&plant, (0, 0), (n, n)), b, c, d: Matrix::zeros(0, 0) };
        let states = system.balance_states();
        // The geometric mean of the largest entry and the poles' sizes is not led by a few stiff modes.
        let largest = or_one(system.a.amax());
        let poles = schur::eigenvalues(system.a).unwrap_or_default();
        let logs: Vec<f64> = poles
            .iter()
            .map(|pole| pole.norm())
            .filter(|&size| size > 1e-4 * largest)
            .map(libm::log)
            .collect();
        let rate = if logs.is_empty() {
            largest
        } else {
            (libm::exp(logs.iter().sum::<f64>() / logs.len() as f64) * largest).sqrt()
        };
        let drives: Vec<f64> = (0..controls)
            .map(|j| or_one((0..n).fold(0.0, |x, i| (bu[(i, j)] / states[i]).abs().max(x))))
            .collect();
        let senses: Vec<f64> = (0..measurements)
            .map(|i| or_one((0..n).fold(0.0, |x, j| (cy[(i, j)] * states[j]).abs().max(x))))
            .collect();
        let gains = network
            .structure
            .gains
            .iter()
            .map(|gain| or_one(rate / drives[gain.control] / senses[gain.measurement]))
            .collect();
        let disturbance = or_one(
            block(&plant, (0, n), (n, disturbances)).map_with_location(|i, _, x| x / states[i]).amax(),
        );
        let output =
            or_one(block(&plant, (n, 0), (outputs, n)).map_with_location(|_, j, x| x * states[j]).amax());
        Units { states, disturbance, output, rate, drives, gains }
    }
}
