//! A box of parameters, and the network's matrices enclosed on it.

use super::enclosure::Enclosure;
use crate::expression::Number;
use crate::expression::interval::Interval;
use crate::expression::taylor::{Monomial, Taylor};
use crate::linalg::{Matrix, dense};
use crate::network::Network;

pub struct Cell<'a> {
    pub network: &'a Network,
    pub center: Vec<f64>,
    pub radius: Vec<f64>,
    /// The parameters that vary, in the order of δ.
    pub axes: Vec<usize>,
    /// Of the Taylor models; from 1 to 4.
    pub degree: usize,
}

impl<'a> Cell<'a> {
    pub fn new(network: &'a Network, lower: &[f64], upper: &[f64]) -> Cell<'a> {
        let ball =
            |(&low, &high)| if low == high { (low, 0.0) } else { Interval::<true> { low, high }.ball() };
        let (center, radius): (Vec<f64>, Vec<f64>) = lower.iter().zip(upper).map(ball).unzip();
        Cell {
            network,
            axes: (0..center.len()).filter(|&i| radius[i] > 0.0).collect(),
            center,
            radius,
            degree: 1,
        }
    }

    fn parameter(&self, i: usize) -> Taylor {
        self.axes.binary_search(&i).map_or_else(
            |_| Taylor::constant(self.center[i]),
            |axis| Taylor::variable(axis, self.center[i], self.radius[i], self.degree),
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
            let value = terms.fold(Taylor::constant(0.0), |sum, (&term, &weight)| {
                sum.plus(&basis[term].times(&Taylor::constant(weight)))
            });
            enclosure.set((gain.control, gain.measurement), &value);
        }
        enclosure
    }

    /// Polynomials that interpolate `function`, which is `at_center` there. These are only
    /// candidates for a proof, so nothing here needs to be exact.
    pub fn fit<const N: usize>(
        &self,
        at_center: &[Matrix; N],
        mut function: impl FnMut(&[f64]) -> Option<[Matrix; N]>,
    ) -> Option<[Enclosure; N]> {
        // A tangent serves best at degree 1, where solutions may end inside the cell; else Leja's points.
        let nodes: &[f64] =
            if self.degree == 1 { &[0.0, 1.0 / 64.0] } else { &[0.0, 0.9, -0.9, 0.52, -0.59] };
        let keys = &monomials(self.axes.len(), self.degree)[1..];
        // Each monomial's exponents pick one point, and these points determine the polynomial.
        let node = |point: usize, axis: usize| nodes[keys[point].exponent(axis)];
        let power = |point: usize, term: usize| {
            (0..self.axes.len())
                .map(|axis| node(point, axis).powi(keys[term].exponent(axis) as i32))
                .product()
        };
        let mut values = Vec::with_capacity(keys.len());
        for point in 0..keys.len() {
            let mut alpha = self.center.clone();
            self.axes
                .iter()
                .enumerate()
                .for_each(|(axis, &i)| alpha[i] += node(point, axis) * self.radius[i]);
            values.push(function(&alpha)?);
        }
        let weights = dense::inverse(&Matrix::from_fn(keys.len(), keys.len(), power))?;
        Some(std::array::from_fn(|k| {
            let center = &at_center[k];
            let coefficients = dense::outer(
                &Matrix::from_fn(center.len(), keys.len(), |entry, point| {
                    values[point][k][entry] - center[entry]
                }),
                &weights,
            );
            let term = |j: usize| {
                Matrix::from_iterator(center.nrows(), center.ncols(), coefficients.column(j).iter().copied())
            };
            Enclosure::polynomial(
                center.clone(),
                keys.iter().enumerate().map(|(j, &key)| (key, term(j))).collect(),
            )
        }))
    }
}

/// All up to a degree, the constant one first.
pub fn monomials(variables: usize, degree: usize) -> Vec<Monomial> {
    let mut keys = vec![Monomial::ONE];
    for variable in (0..variables).map(Monomial::variable) {
        let powers = |&key: &Monomial| {
            std::iter::successors(Some(key), move |key| (key.degree() < degree).then(|| key.times(variable)))
        };
        keys = keys.iter().flat_map(powers).collect();
    }
    keys
}
