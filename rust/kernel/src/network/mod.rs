//! A parameter-dependent plant under a strategy.
//!
//! The plant is one stacked matrix, and the closed loop [A B; C D] is P11 + P12 K (I - P22 K)⁻¹ P21:
//!
//! ```text
//! [P11 P12]   [A   Bw  | Bu ]
//! [P21 P22] = [Cz  Dzw | Dzu]
//!             [Cy  Dyw | Dyu]
//! ```
//!
//! Only nonzero entries and permitted gains are stored, so a forbidden gain is not a variable.

#[cfg(test)]
pub mod example;
mod gain_bound;
mod linkage;
mod maximum;
pub mod region;
pub mod sensitivity;
mod simplex;
pub mod subgradient;
pub mod units;

use std::sync::OnceLock;

use crate::closed_loop::Shape;
use crate::expression::Expression;
use crate::linalg::Matrix;
use crate::linalg::dense::block;
use crate::system::{System, Time};
use crate::{Error, Result};
pub use region::Region;
use units::Units;

#[derive(Clone, Copy)]
pub struct Sizes {
    pub states: usize,
    pub disturbances: usize,
    pub controls: usize,
    pub outputs: usize,
    pub measurements: usize,
}

/// An entry of K: the sum of coefficients[first + k] · basis[term_lists[terms][k]].
/// Gains with the same `first` share one law.
#[derive(Clone, Copy)]
pub struct Gain {
    pub control: usize,
    pub measurement: usize,
    pub first: usize,
    pub terms: usize,
    /// At every α. Unless they are symmetric, the basis has the function 1.
    pub bounds: (f64, f64),
}

pub const UNBOUNDED: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

impl Gain {
    /// A fixed gain is exempt from the limit.
    pub fn bounds_under(&self, limit: Option<f64>) -> (f64, f64) {
        let (low, high) = self.bounds;
        limit.filter(|_| low < high).map_or((low, high), |limit| (low.max(-limit), high.min(limit)))
    }
}

/// K(α) = Σ θⱼ Eⱼ ηⱼ(α) without its coefficients θ. `gain_bound` has the bounds on it, and `sensitivity`
/// the way back from a gradient in K to θ.
pub struct Controller {
    pub basis: Vec<Expression>,
    pub term_lists: Vec<Vec<usize>>,
    /// Ordered by control.
    pub gains: Vec<Gain>,
    /// Some may belong to no gain.
    pub coefficient_count: usize,
}

impl Controller {
    pub fn has_bounds(&self) -> bool {
        self.gains.iter().any(|gain| gain.bounds != UNBOUNDED)
    }

    /// Of the function 1 among a gain's terms.
    pub fn constant_place(&self, gain: &Gain) -> Option<usize> {
        let is_one = |term: &Expression| term.parameters.is_empty() && term.at(&[], &mut Vec::new()) == 1.0;
        self.term_lists[gain.terms].iter().position(|&term| is_one(&self.basis[term]))
    }
}

pub struct Plant {
    pub sizes: Sizes,
    /// Discrete time is counted in samples.
    pub time: Time,
    /// So many of the last states, controls and measurements belong to dynamic controllers.
    pub order: usize,
    /// Row and column of each entry of the stacked matrix.
    pub places: Vec<(usize, usize)>,
    /// The entries' values; those of `varying` are placeholders.
    pub constants: Vec<f64>,
    pub varying: Vec<(usize, Expression)>,
    /// The entries of P11, of each column of P12, of each row of P21, and of P22.
    pub open_loop: Vec<usize>,
    pub actuation: Vec<Vec<usize>>,
    pub sensing: Vec<Vec<usize>>,
    pub feedthrough: Vec<usize>,
}

impl Plant {
    pub fn new(
        sizes: Sizes,
        time: Time,
        order: usize,
        fixed: Vec<(usize, usize, f64)>,
        formulas: Vec<(usize, usize, Expression)>,
    ) -> Result<Plant> {
        let (mut places, mut constants): (Vec<_>, Vec<_>) =
            fixed.into_iter().map(|(i, j, x)| ((i, j), x)).unzip();
        let mut varying = Vec::with_capacity(formulas.len());
        for (row, column, expression) in formulas {
            varying.push((places.len(), expression));
            places.push((row, column));
            constants.push(0.0);
        }
        let (mut actuation, mut sensing) =
            (vec![Vec::new(); sizes.controls], vec![Vec::new(); sizes.measurements]);
        let (mut open_loop, mut feedthrough) = (Vec::new(), Vec::new());
        for (entry, &(row, column)) in places.iter().enumerate() {
            let measurement = row.checked_sub(sizes.states + sizes.outputs);
            let list = match (measurement, column.checked_sub(sizes.states + sizes.disturbances)) {
                (None, None) => Some(&mut open_loop),
                (None, Some(control)) => actuation.get_mut(control),
                (Some(measurement), None) => sensing.get_mut(measurement),
                (Some(y), Some(u)) => {
                    (y < sizes.measurements && u < sizes.controls).then_some(&mut feedthrough)
                }
            };
            list.ok_or_else(|| Error::Input("an entry lies outside the plant".into()))?.push(entry);
        }
        if order > sizes.states.min(sizes.controls) {
            return Err(Error::Input("the controllers have more states than the loop".into()));
        }
        Ok(Plant {
            sizes,
            time,
            order,
            places,
            constants,
            varying,
            open_loop,
            actuation,
            sensing,
            feedthrough,
        })
    }

    /// Whether Dyu has an entry.
    pub fn has_feedthrough(&self) -> bool {
        !self.feedthrough.is_empty()
    }

    /// The control and the measurement of an entry of Dyu.
    pub fn feedthrough_place(&self, entry: usize) -> (usize, usize) {
        let (Sizes { states, disturbances, outputs, .. }, (row, column)) = (self.sizes, self.places[entry]);
        (column - states - disturbances, row - states - outputs)
    }

    /// The entries at α.
    pub fn at(&self, alpha: &[f64]) -> Result<Vec<f64>> {
        let (mut values, mut tape) = (self.constants.clone(), Vec::new());
        for (entry, expression) in &self.varying {
            values[*entry] = expression.at(alpha, &mut tape);
            if !values[*entry].is_finite() {
                return Err(Error::Input(format!(
                    "the plant is undefined or infinite at the parameters {alpha:?}"
                )));
            }
        }
        Ok(values)
    }

    pub fn stacked(&self, values: &[f64]) -> Matrix {
        let Sizes { states, disturbances, controls, outputs, measurements } = self.sizes;
        let mut matrix = Matrix::zeros(states + outputs + measurements, states + disturbances + controls);
        self.places.iter().zip(values).for_each(|(&place, &value)| matrix[place] = value);
        matrix
    }

    /// From w to z, without control.
    pub fn open_loop(&self, values: &[f64]) -> System {
        let mut system = System::zeros(self.sizes.states, self.sizes.disturbances, self.sizes.outputs);
        self.open_loop.iter().for_each(|&entry| *system.stacked_entry(self.places[entry]) = values[entry]);
        system
    }

    /// The open loop, Bu and Dzu of the plant itself, without its controllers' states.
    pub fn for_state_feedback(&self, values: &[f64]) -> (System, Matrix, Matrix) {
        let (states, controls) = (self.sizes.states - self.order, self.sizes.controls - self.order);
        let mut system = self.open_loop(values);
        if self.order > 0 {
            let System { a, b, c, d } = system;
            system = System {
                a: block(&a, (0, 0), (states, states)),
                b: b.rows(0, states).into(),
                c: c.columns(0, states).into(),
                d,
            };
        }
        let (mut bu, mut dzu) =
            (Matrix::zeros(states, controls), Matrix::zeros(self.sizes.outputs, controls));
        for (control, entries) in self.actuation[..controls].iter().enumerate() {
            for &entry in entries {
                match self.places[entry].0 {
                    row if row < states => bu[(row, control)] = values[entry],
                    row => dzu[(row - self.sizes.states, control)] = values[entry],
                }
            }
        }
        (system, bu, dzu)
    }

    /// Whether Dyw has an entry, so that a controller can feed w through to z.
    pub fn measures_disturbances(&self) -> bool {
        self.sensing.iter().flatten().any(|&entry| self.places[entry].1 >= self.sizes.states)
    }
}

/// The plant and the basis functions at one α.
#[derive(Clone)]
pub struct Scenario {
    pub alpha: Vec<f64>,
    pub plant: Vec<f64>,
    pub basis: Vec<f64>,
}

pub struct Network {
    pub plant: Plant,
    pub controller: Controller,
    pub region: Region,
    pub coefficient_count: usize,
    pub(crate) shape: Shape,
    units: OnceLock<Units>,
    pub(crate) central_solver: OnceLock<crate::optimum::Solver>,
}

impl Network {
    pub fn new(plant: Plant, controller: Controller, region: Region) -> Result<Network> {
        let Controller { basis, term_lists, gains, coefficient_count } = &controller;
        let mut expressions = basis.iter().chain(plant.varying.iter().map(|(_, expression)| expression));
        let fits = |gain: &Gain| {
            gain.control < plant.sizes.controls
                && gain.measurement < plant.sizes.measurements
                && gain.terms < term_lists.len()
                && gain.first + term_lists[gain.terms].len() <= *coefficient_count
                && gain.bounds.0 <= gain.bounds.1
        };
        if !(gains.iter().all(fits)
            && gains.is_sorted_by_key(|gain| gain.control)
            && term_lists.iter().flatten().all(|&term| term < basis.len())
            && expressions.all(|expression| expression.parameters.iter().all(|&i| i < region.dimension())))
        {
            return Err(Error::Input("the strategy's structure does not fit the plant".into()));
        }
        let coefficient_count = *coefficient_count;
        Ok(Network {
            plant,
            controller,
            region,
            coefficient_count,
            shape: Shape::default(),
            units: OnceLock::new(),
            central_solver: OnceLock::new(),
        })
    }

    pub fn units(&self) -> &Units {
        self.units.get_or_init(|| Units::new(self))
    }

    pub fn scenario(&self, alpha: &[f64]) -> Result<Scenario> {
        let mut tape = Vec::new();
        let basis = self.controller.basis.iter().map(|term| term.at(alpha, &mut tape)).collect();
        Ok(Scenario { alpha: alpha.to_vec(), plant: self.plant.at(alpha)?, basis })
    }

    pub fn scenarios(&self, points: &[Vec<f64>]) -> Result<Vec<Scenario>> {
        points.iter().map(|alpha| self.scenario(alpha)).collect()
    }

    /// The permitted entries of K.
    pub fn gains(&self, coefficients: &[f64], scenario: &Scenario) -> Vec<f64> {
        let value = |gain: &Gain| {
            let terms = self.controller.term_lists[gain.terms].iter().zip(&coefficients[gain.first..]);
            terms.map(|(&term, coefficient)| coefficient * scenario.basis[term]).sum()
        };
        self.controller.gains.iter().map(value).collect()
    }
}
