//! The scenarios of eight points from one pass over the expressions, with the bits of `Network::scenario`.

use std::array::from_fn;

use super::number::{Real, WIDTH};
use crate::Result;
use crate::expression::batch::Batch;
use crate::expression::{Function, Number};
use crate::network::{Network, Scenario};

impl Number for Real {
    fn constant(value: f64) -> Real {
        Real::all(value)
    }
    fn negated(&self) -> Real {
        -*self
    }
    fn plus(&self, other: &Real) -> Real {
        *self + *other
    }
    fn times(&self, other: &Real) -> Real {
        *self * *other
    }
    fn over(&self, other: &Real) -> Real {
        *self / *other
    }
    fn apply(&self, function: Function) -> Real {
        // On a grid, neighbouring lanes share most of their parameters.
        let mut value = f64::NAN;
        Real::from_fn(|lane| {
            if lane == 0 || self.0[lane].to_bits() != self.0[lane - 1].to_bits() {
                value = function.at(self.0[lane]);
            }
            value
        })
    }
}

pub struct Scenarios<'a> {
    network: &'a Network,
    /// The plant's varying entries, then the basis.
    expressions: Batch,
    tape: Vec<Real>,
    scenarios: [Scenario; WIDTH],
}

impl<'a> Scenarios<'a> {
    pub fn new(network: &'a Network) -> Scenarios<'a> {
        let Network { plant, controller, region, .. } = network;
        let expressions = Batch::new(plant.varying.iter().map(|(_, own)| own).chain(&controller.basis));
        let scenarios = from_fn(|_| Scenario {
            alpha: vec![0.0; region.dimension()],
            plant: plant.constants.clone(),
            basis: vec![0.0; controller.basis.len()],
        });
        Scenarios { network, expressions, tape: Vec::new(), scenarios }
    }

    /// `place` writes a lane's α, and says whether it has one.
    pub fn at(&mut self, place: impl Fn(usize, &mut [f64]) -> bool) -> Result<[Option<&Scenario>; WIDTH]> {
        let is_given: [bool; WIDTH] = from_fn(|lane| place(lane, &mut self.scenarios[lane].alpha));
        let alpha = |i: usize| Real::from_fn(|lane| self.scenarios[lane].alpha[i]);
        let values = self.expressions.evaluate(alpha, &mut self.tape);
        let varying = &self.network.plant.varying;
        let (entries, basis) = values.split_at(varying.len());
        for (lane, scenario) in self.scenarios.iter_mut().enumerate().filter(|(lane, _)| is_given[*lane]) {
            varying
                .iter()
                .zip(entries)
                .for_each(|((entry, _), value)| scenario.plant[*entry] = value.0[lane]);
            scenario.basis.iter_mut().zip(basis).for_each(|(term, value)| *term = value.0[lane]);
            if !entries.iter().all(|value| value.0[lane].is_finite()) {
                // For its error, which names the point.
                *scenario = self.network.scenario(&scenario.alpha)?;
            }
        }
        Ok(from_fn(|lane| is_given[lane].then_some(&self.scenarios[lane])))
    }
}
