//! The chain rule from the closed loop to the gains, the coefficients and α (the paper's Lemmas 1
//! and 2). Every gradient in the closed loop M is a sum of terms Re lᴴ dM r, so nothing larger than
//! a signal is ever formed.

use super::{Network, Scenario};
use crate::linalg::{Complex, ZERO};
use crate::norm::response::Signals;

pub struct Sensitivity<'a> {
    network: &'a Network,
    scenario: &'a Scenario,
    gains: &'a [f64],
    /// To each of those, which are the effective ones.
    to_gains: Vec<f64>,
    /// To each varying entry of the plant.
    to_plant: Vec<f64>,
    /// (l, Kᵀ P12ᵀ l) and (r, K P21 r), which multiply the stacked plant.
    left: Vec<Complex>,
    right: Vec<Complex>,
    /// P12ᵀ l and P21 r, which multiply K.
    pull: Vec<Complex>,
    measured: Vec<Complex>,
}

impl<'a> Sensitivity<'a> {
    pub fn new(network: &'a Network, scenario: &'a Scenario, gains: &'a [f64]) -> Sensitivity<'a> {
        let (to_gains, to_plant) = (vec![0.0; gains.len()], vec![0.0; network.plant.varying.len()]);
        let [left, right, pull, measured] = Default::default();
        Sensitivity { network, scenario, gains, to_gains, to_plant, left, right, pull, measured }
    }

    /// Adds weight · Re (costate, output)ᴴ dM (state, input). Empty inputs and outputs are zero.
    pub fn add(&mut self, signals: &Signals, weight: f64) {
        let Sensitivity { network, scenario, left, right, pull, measured, .. } = self;
        let (plant, places) = (&network.plant, &network.feedthrough().places);
        let sizes = plant.sizes;
        let (first_measurement, first_control) =
            (sizes.states + sizes.outputs, sizes.states + sizes.disturbances);
        let stack = |target: &mut Vec<Complex>, top: &[Complex], bottom: &[Complex], length: usize| {
            target.clear();
            target.extend(top.iter().chain(bottom));
            target.resize(length, ZERO);
        };
        stack(left, &signals.costate, &signals.output, first_measurement + sizes.measurements);
        stack(right, &signals.state, &signals.input, first_control + sizes.controls);
        pull.clear();
        pull.extend(plant.actuation.iter().map(|entries| {
            entries.iter().map(|&entry| left[plant.places[entry].0] * scenario.plant[entry]).sum::<Complex>()
        }));
        measured.clear();
        measured.extend(plant.sensing.iter().map(|entries| {
            entries.iter().map(|&entry| right[plant.places[entry].1] * scenario.plant[entry]).sum::<Complex>()
        }));
        let pair = |l: Complex, r: Complex| weight * (l.re * r.re + l.im * r.im);
        for ((&(control, measurement), value), total) in places.iter().zip(self.gains).zip(&mut self.to_gains)
        {
            *total += pair(pull[control], measured[measurement]);
            left[first_measurement + measurement] += pull[control] * value;
            right[first_control + control] += measured[measurement] * value;
        }
        for ((entry, _), total) in plant.varying.iter().zip(&mut self.to_plant) {
            let (row, column) = plant.places[*entry];
            *total += pair(left[row], right[column]);
        }
    }

    /// Adds a gradient in the closed loop's entries.
    pub fn add_entries(&mut self, to_entries: &[f64]) {
        let (pattern, plant) = (self.network.pattern(), &self.scenario.plant);
        pattern.pull_back(plant, to_entries, &mut self.to_gains);
        let to_plant = pattern.pull_back_to_plant(plant, self.gains, to_entries);
        let varying = self.network.plant.varying.iter();
        varying.zip(&mut self.to_plant).for_each(|((entry, _), total)| *total += to_plant[*entry]);
    }

    /// The gradient in each permitted entry of K.
    pub fn into_gains(self) -> Vec<f64> {
        self.network.feedthrough().pull_back(&self.scenario.plant, self.gains, self.to_gains, |_, _| {})
    }

    /// The gradient in α; the gains move with α unless `coefficients` is `None`.
    pub fn to_parameters(&self, coefficients: Option<&[f64]>) -> Vec<f64> {
        let (Network { plant, controller, .. }, alpha) = (self.network, &self.scenario.alpha);
        let (mut to_basis, mut to_plant) = (vec![0.0; controller.basis.len()], self.to_plant.clone());
        let to_link = |entry: usize, slope: f64| {
            let place = plant.varying.binary_search_by_key(&entry, |own| own.0);
            place.into_iter().for_each(|place| to_plant[place] = slope);
        };
        let to_gains = self.network.feedthrough().pull_back(
            &self.scenario.plant,
            self.gains,
            self.to_gains.clone(),
            to_link,
        );
        if let Some(coefficients) = coefficients {
            for (gain, total) in controller.gains.iter().zip(&to_gains) {
                let terms = controller.term_lists[gain.terms].iter().zip(&coefficients[gain.first..]);
                terms.for_each(|(&term, coefficient)| to_basis[term] += total * coefficient);
            }
        }
        let (mut gradient, mut tape) = (vec![0.0; alpha.len()], Vec::new());
        let entries = plant.varying.iter().map(|(_, expression)| expression).zip(&to_plant);
        for (expression, &weight) in entries.chain(controller.basis.iter().zip(&to_basis)) {
            expression.add_gradient(alpha, weight, &mut gradient, &mut tape);
        }
        gradient
    }
}

impl Network {
    /// gradient += weight · the gradient in the coefficients, from the one in the gains.
    pub fn add_to_coefficients(
        &self,
        scenario: &Scenario,
        to_gains: &[f64],
        weight: f64,
        gradient: &mut [f64],
    ) {
        for (gain, total) in self.controller.gains.iter().zip(to_gains) {
            for (&term, target) in
                self.controller.term_lists[gain.terms].iter().zip(&mut gradient[gain.first..])
            {
                *target += weight * total * scenario.basis[term];
            }
        }
    }
}
