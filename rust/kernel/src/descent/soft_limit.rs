//! The gain limit as a smooth, convex penalty, for Newton's method.
//!
//! A law's largest value is a sum of maxima, one for each cluster of its basis. Each becomes a soft
//! maximum, which lies above it, and the sum's excess over the limit is priced by a soft hinge.

use std::ops::Range;

use super::chart::Chart;
use crate::goal::soft_maximum;
use crate::linalg::Matrix;
use crate::linalg::dense::{inner, outer, product};

/// A hinge this far from its corner, in its own units, has no slope.
const FLAT: f64 = -25.0;

pub struct SoftLimit {
    /// A law's variables, and for each cluster the map from them to samples of its part, over the limit.
    laws: Vec<(Range<usize>, Vec<Matrix>)>,
    sharpness: f64,
}

impl SoftLimit {
    pub fn new(chart: &Chart, limit: Option<f64>, sharpness: f64) -> SoftLimit {
        let relative = |limit: f64| {
            chart
                .sampled_laws()
                .map(move |(span, parts)| (span, parts.into_iter().map(|part| part / limit).collect()))
        };
        SoftLimit { laws: limit.into_iter().flat_map(relative).collect(), sharpness }
    }

    /// Adds the gradient and the Hessian to `derivatives`, if there are any.
    pub fn evaluate(&self, variables: &[f64], mut derivatives: Option<(&mut [f64], &mut Matrix)>) -> f64 {
        let mut total = 0.0;
        for ((span, parts), sign) in self.laws.iter().flat_map(|law| [(law, 1.0), (law, -1.0)]) {
            let own =
                Matrix::from_column_slice(span.len(), 1, &variables[span.clone()]) * (sign * self.sharpness);
            let maxima: Vec<_> =
                parts.iter().filter_map(|part| soft_maximum(product(part, &own).as_slice(), 1.0)).collect();
            let excess = maxima.iter().map(|(soft, ..)| soft).sum::<f64>() - self.sharpness;
            if excess < FLAT {
                continue;
            }
            total += (excess.max(0.0) + libm::log1p(libm::exp(-excess.abs()))) / self.sharpness;
            let Some((gradient, hessian)) = derivatives.as_mut() else { continue };
            let (mut normal, mut spread) =
                (Matrix::zeros(span.len(), 1), Matrix::zeros(span.len(), span.len()));
            for (part, (_, _, shares)) in parts.iter().zip(&maxima) {
                let mean = inner(part, &Matrix::from_column_slice(shares.len(), 1, shares));
                let centered = part.map_with_location(|k, j, x| (x - mean[j]) * shares[k].sqrt());
                (normal, spread) = (normal + mean, spread + inner(&centered, &centered));
            }
            let slope = 1.0 / (1.0 + libm::exp(-excess));
            gradient[span.clone()]
                .iter_mut()
                .zip(&normal)
                .for_each(|(x, normal)| *x += sign * slope * normal);
            let mut target = hessian.view_mut((span.start, span.start), spread.shape());
            target += (spread + outer(&normal, &normal) * (1.0 - slope)) * (slope * self.sharpness);
        }
        total
    }
}
