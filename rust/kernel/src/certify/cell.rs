//! A box of parameters, and the network's matrices enclosed on it.

use super::enclosure::Enclosure;
use crate::expression::Number;
use crate::expression::batch::Batch;
use crate::expression::interval::Interval;
use crate::expression::taylor::{Monomial, Taylor};
use crate::linalg::Matrix;
use crate::network::Network;

pub struct Cell<'a> {
    pub network: &'a Network,
    /// The plant's varying entries.
    entries: &'a Batch,
    pub center: Vec<f64>,
    pub radius: Vec<f64>,
    /// The parameters that vary, in the order of δ.
    pub axes: Vec<usize>,
}

impl<'a> Cell<'a> {
    pub fn new(network: &'a Network, entries: &'a Batch, lower: &[f64], upper: &[f64]) -> Cell<'a> {
        let ball =
            |(&low, &high)| if low == high { (low, 0.0) } else { Interval::<true> { low, high }.ball() };
        let (center, radius): (Vec<f64>, Vec<f64>) = lower.iter().zip(upper).map(ball).unzip();
        Cell {
            network,
            entries,
            axes: (0..center.len()).filter(|&i| radius[i] > 0.0).collect(),
            center,
            radius,
        }
    }

    fn parameter(&self, i: usize, degree: usize) -> Taylor {
        self.axes.binary_search(&i).map_or_else(
            |_| Taylor::constant(self.center[i]),
            |axis| Taylor::variable(axis, self.center[i], self.radius[i], degree),
        )
    }

    /// The stacked plant, in Taylor models of this degree.
    pub fn plant(&self, degree: usize) -> Enclosure {
        let (plant, tape) = (&self.network.plant, &mut Vec::new());
        let mut enclosure = Enclosure::constant(plant.stacked(&plant.constants));
        let values = self.entries.evaluate(|i| self.parameter(i, degree), tape);
        for ((entry, _), value) in plant.varying.iter().zip(values) {
            enclosure.set(plant.places[*entry], value);
        }
        enclosure
    }

    /// K
    pub fn controller(&self, coefficients: &[f64], degree: usize) -> Enclosure {
        let (Network { plant, controller, .. }, tape) = (self.network, &mut Vec::new());
        let basis: Vec<_> =
            controller.basis.iter().map(|term| term.evaluate(|i| self.parameter(i, degree), tape)).collect();
        let mut enclosure =
            Enclosure::constant(Matrix::zeros(plant.sizes.controls, plant.sizes.measurements));
        for gain in &controller.gains {
            let terms = controller.term_lists[gain.terms].iter().zip(&coefficients[gain.first..]);
            let value = terms.fold(Taylor::constant(0.0), |sum, (&term, &weight)| {
                sum.plus(&basis[term].times(&Taylor::constant(weight)))
            });
            enclosure.set((gain.control, gain.measurement), &value);
        }
        enclosure
    }

    /// Tangents to `function`, which is `at_center` there. These are only candidates for a proof, so
    /// nothing here needs to be exact.
    pub fn tangents<const N: usize>(
        &self,
        at_center: &[Matrix; N],
        mut function: impl FnMut(&[f64]) -> Option<[Matrix; N]>,
    ) -> Option<[Enclosure; N]> {
        /// Short, as solutions may end inside the cell.
        const STEP: f64 = 1.0 / 64.0;
        let mut tangents = at_center.clone().map(Enclosure::constant);
        for (axis, &i) in self.axes.iter().enumerate() {
            let mut alpha = self.center.clone();
            alpha[i] += STEP * self.radius[i];
            for (tangent, value) in tangents.iter_mut().zip(function(&alpha)?) {
                tangent.extend([(Monomial::variable(axis), (value - &tangent.center) / STEP)]);
            }
        }
        Some(tangents)
    }
}
