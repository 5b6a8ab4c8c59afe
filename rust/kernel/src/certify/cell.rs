//! A box of parameters, and the network's matrices enclosed on it.

use super::enclosure::Enclosure;
use crate::expression::Number;
use crate::expression::affine::Affine;
use crate::expression::interval::Interval;
use crate::linalg::Matrix;
use crate::network::Network;

pub struct Cell<'a> {
    pub network: &'a Network,
    pub center: Vec<f64>,
    pub radius: Vec<f64>,
    /// The parameters that vary, in the order of the slopes.
    axes: Vec<usize>,
}

impl<'a> Cell<'a> {
    pub fn new(network: &'a Network, lower: &[f64], upper: &[f64]) -> Cell<'a> {
        let ball =
            |(&low, &high)| if low == high { (low, 0.0) } else { Interval::<true> { low, high }.ball() };
        let (center, radius): (Vec<f64>, Vec<f64>) = lower.iter().zip(upper).map(ball).unzip();
        Cell { network, axes: (0..center.len()).filter(|&i| radius[i] > 0.0).collect(), center, radius }
    }

    fn parameter(&self, i: usize) -> Affine {
        self.axes.binary_search(&i).map_or_else(
            |_| Affine::constant(self.center[i]),
            |axis| Affine::variable(axis, self.center[i], self.radius[i]),
        )
    }

    /// The stacked plant.
    pub fn plant(&self) -> Enclosure {
        let (plant, tape) = (&self.network.plant, &mut Vec::new());
        let mut enclosure = Enclosure::constant(plant.stacked(&plant.constants));
        for (entry, expression) in &plant.varying {
            enclosure.set(plant.places[*entry], &expression.evaluate(|i| self.parameter(i), tape));
        }
        enclosure
    }

    /// K
    pub fn controller(&self, coefficients: &[f64]) -> Enclosure {
        let (Network { plant, structure, .. }, tape) = (self.network, &mut Vec::new());
        let basis: Vec<_> =
            structure.basis.iter().map(|term| term.evaluate(|i| self.parameter(i), tape)).collect();
        let mut enclosure =
            Enclosure::constant(Matrix::zeros(plant.sizes.controls, plant.sizes.measurements));
        for gain in &structure.gains {
            let terms = structure.term_lists[gain.terms].iter().zip(&coefficients[gain.first..]);
            let value = terms.fold(Affine::constant(0.0), |sum, (&term, &weight)| {
                sum.plus(&basis[term].times(&Affine::constant(weight)))
            });
            enclosure.set((gain.control, gain.measurement), &value);
        }
        enclosure
    }

    /// Affine functions through the values `at_center`, with the slopes of `function`. These are
    /// only candidates for a proof, so nothing here needs to be exact.
    pub fn fit<const N: usize>(
        &self,
        at_center: &[Matrix; N],
        mut function: impl FnMut(&[f64]) -> Option<[Matrix; N]>,
    ) -> Option<[Enclosure; N]> {
        /// The step as a share of the radius: far above noise, and short of where solutions end.
        const STEP: f64 = 1.0 / 64.0;
        let mut fits = at_center.clone().map(Enclosure::constant);
        for &i in &self.axes {
            let mut alpha = self.center.clone();
            alpha[i] += STEP * self.radius[i];
            for (fit, value) in fits.iter_mut().zip(function(&alpha)?) {
                fit.slopes.push((value - &fit.center) / STEP);
            }
        }
        Some(fits)
    }
}
