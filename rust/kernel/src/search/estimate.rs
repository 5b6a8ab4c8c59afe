//! Climbs of the ratio in α and frequency, with an estimate in the place of J*.
//!
//! The estimate interpolates log J* between known points by Gaussian bumps, to about 0.1 % on a long platoon
//! and to a few per cent on a short one.
//! A step then takes one gain of the closed loop, which on a long network costs a hundredth of J* and the norm.

use std::cmp::Ordering;

use super::batch::Batch;
use super::leap::leap;
use super::{Measure, Probe, ascent};
use crate::linalg::Matrix;
use crate::linalg::dense::Cholesky;
use crate::linalg::vector::{add_scaled, dot};
use crate::network::Region;
use crate::threads::try_map;
use crate::{Error, Result};

/// Between opposite corners of the parameter set a bump falls by e to this power.
const STEEPNESS: f64 = 0.7;
/// On the diagonal, since points may coincide, and J* has kinks.
const RIDGE: f64 = 1e-5;
/// The climb in α and that in frequency take turns, so many times.
const TURNS: usize = 2;

pub struct Estimate {
    /// With these factors on α - origin, a bump is exp(-distance²).
    scales: Vec<f64>,
    origin: Vec<f64>,
    /// Scaled so, each with the square of its length.
    points: Vec<(Vec<f64>, f64)>,
    weights: Vec<f64>,
    mean: f64,
}

impl Estimate {
    pub fn new(region: &Region, points: &[Vec<f64>], weights: Vec<f64>, mean: f64) -> Estimate {
        let widths = Vec::from_iter((0..region.dimension()).map(|i| region.width(i)));
        let unit = (STEEPNESS / widths.iter().filter(|&&width| width > 0.0).count() as f64).sqrt();
        let scales = widths.iter().map(|&width| if width > 0.0 { unit / width } else { 0.0 }).collect();
        let mut estimate =
            Estimate { scales, origin: region.lower.clone(), points: Vec::new(), weights, mean };
        estimate.points = points.iter().map(|alpha| estimate.scaled(alpha)).collect();
        estimate
    }

    fn scaled(&self, alpha: &[f64]) -> (Vec<f64>, f64) {
        let point = Vec::from_iter((0..alpha.len()).map(|i| (alpha[i] - self.origin[i]) * self.scales[i]));
        let square = dot(&point, &point);
        (point, square)
    }

    /// The weights with which the bumps sum to these values at their points.
    pub fn interpolate(region: &Region, points: &[Vec<f64>], mut values: Vec<f64>) -> Result<Vec<f64>> {
        let points = Estimate::new(region, points, Vec::new(), 0.0).points;
        let entry = |i: usize, j: usize| match i.cmp(&j) {
            Ordering::Less => 0.0,
            Ordering::Equal => 1.0 + RIDGE,
            Ordering::Greater => bump(&points[i], &points[j]),
        };
        let factor = Cholesky::new(&Matrix::from_fn(points.len(), points.len(), entry));
        factor.ok_or(Error::NoConvergence("the interpolation of J*"))?.solve(&mut values);
        Ok(values)
    }

    pub fn at(&self, alpha: &[f64]) -> f64 {
        let own = self.scaled(alpha);
        libm::exp(
            self.mean
                + self.points.iter().zip(&self.weights).map(|(point, x)| x * bump(point, &own)).sum::<f64>(),
        )
    }

    /// Of the logarithm.
    pub fn gradient(&self, alpha: &[f64]) -> Vec<f64> {
        let (own, mut pull, mut total) = (self.scaled(alpha), vec![0.0; alpha.len()], 0.0);
        for (point, weight) in self.points.iter().zip(&self.weights) {
            let part = 2.0 * weight * bump(point, &own);
            add_scaled(&mut pull, part, &point.0);
            total += part;
        }
        Vec::from_iter((0..alpha.len()).map(|i| (pull[i] - total * own.0[i]) * self.scales[i]))
    }
}

fn bump(a: &(Vec<f64>, f64), b: &(Vec<f64>, f64)) -> f64 {
    libm::exp(2.0 * dot(&a.0, &b.0) - a.1 - b.1)
}

impl Batch<'_> {
    /// The value, the frequency, the estimate, then α, of the local maximum above each point and its frequency.
    pub fn ascend_estimated(
        &self,
        estimate: &Estimate,
        frequencies: &[f64],
        (reach, tolerance): (f64, f64),
    ) -> Result<Vec<Vec<f64>>> {
        let (network, coefficients) = (self.network, self.coefficients);
        try_map(self.points.len(), self.threads, |k| {
            let (mut value, mut frequency) = (0.0, frequencies[k]);
            let mut alpha = leap(network, coefficients, (frequency, Some(estimate)), &self.points[k])?;
            for turn in 0..TURNS {
                if turn > 0 {
                    let scenario = network.scenario(&alpha)?;
                    frequency = network.close(coefficients, &scenario)?.swept(0.0)?.peak_near(frequency);
                }
                let mut probe = Probe::new(network, coefficients, Measure::GainAt(frequency, Some(estimate)));
                (value, alpha, _) = ascent::ascend(&mut probe, &alpha, reach, tolerance)?;
            }
            Ok([vec![value, frequency, estimate.at(&alpha)], alpha].concat())
        })
    }
}
