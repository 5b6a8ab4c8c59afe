//! The convex model of a step: a soft maximum of the samples' tangents, and one quadratic for all their bends.
//!
//! A sample that the step would raise from far below holds it back, as it could not in a quadratic model.
//! The gain limit's penalty is kept whole for the same reason.
//! Cost of an iteration: variables³, for a covariance of as many slopes and a Cholesky factor.

use crate::descent::soft_limit::SoftLimit;
use crate::goal::soft_maximum;
use crate::goal::soft_norm::weights::weighty;
use crate::linalg::Matrix;
use crate::linalg::dense::{Cholesky, outer};
use crate::linalg::vector::{add_scaled, dot};
use crate::threads::try_map;
use crate::{Result, stop};

const MAX_ITERATIONS: usize = 40;
const MAX_LENGTHS: usize = 60;
/// In units of 1 / order: the order doubles once an iteration promises less.
const NEARLY_CENTERED: f64 = 3.0;
/// The last iteration promises less than this share of the gain so far, which counts within these ends,
/// in units of 1 / order.
const SOLVED: (f64, f64, f64) = (0.1, 0.3, 2.0);
/// The covariance takes the heaviest samples up to this share, but only one for each variable, or so many.
const HEAVY: (f64, usize) = (0.99, 600);
/// Variables in a tile of the covariance. Threads share out the tiles, so their number changes no bit.
const TILE: usize = 192;

pub struct Model<'a> {
    pub from: &'a [f64],
    pub order: f64,
    pub levels: &'a [f64],
    /// Of each level.
    pub slopes: Vec<Vec<f64>>,
    /// Of the price of the gains.
    pub gradient: Vec<f64>,
    pub curvature: Matrix,
    /// The curvature that a unit of damping adds to each variable.
    pub drag: Vec<f64>,
    pub limit: &'a SoftLimit,
    pub threads: usize,
}

pub struct Step {
    pub way: Vec<f64>,
    /// Of each sample's tangent.
    pub rises: Vec<f64>,
    /// The curvature times the way.
    bend: Vec<f64>,
}

pub fn moved(from: &[f64], length: f64, step: &[f64]) -> Vec<f64> {
    from.iter().zip(step).map(|(x, step)| x + length * step).collect()
}

impl Step {
    fn plus(&self, length: f64, other: &Step) -> Step {
        Step {
            way: moved(&self.way, length, &other.way),
            rises: moved(&self.rises, length, &other.rises),
            bend: moved(&self.bend, length, &other.bend),
        }
    }
}

impl Model<'_> {
    fn along(&self, way: Vec<f64>) -> Step {
        let columns = self.curvature.as_slice().chunks_exact(way.len());
        let rises = self.slopes.iter().map(|slope| dot(slope, &way)).collect();
        Step { rises, bend: columns.map(|column| dot(column, &way)).collect(), way }
    }

    fn still(&self) -> Step {
        let zeros = vec![0.0; self.from.len()];
        Step { way: zeros.clone(), rises: vec![0.0; self.levels.len()], bend: zeros }
    }

    /// The soft maximum of the tangents, and their shares.
    pub fn soft(&self, step: &Step, order: f64) -> (f64, Vec<f64>) {
        let found = soft_maximum(&moved(self.levels, 1.0, &step.rises), order);
        found.map_or((f64::NAN, Vec::new()), |(value, _, shares)| (value, shares))
    }

    fn value(&self, step: &Step, order: f64, damping: f64) -> f64 {
        let drag: f64 = step.way.iter().zip(&self.drag).map(|(x, drag)| drag * x * x).sum();
        self.soft(step, order).0
            + dot(&self.gradient, &step.way)
            + 0.5 * (dot(&step.way, &step.bend) + damping * drag)
            + self.limit.evaluate(&moved(self.from, 1.0, &step.way), None)
    }

    /// The decrease that the undamped model expects.
    pub fn promise(&self, step: &Step) -> f64 {
        self.value(&self.still(), self.order, 0.0) - self.value(step, self.order, 0.0)
    }

    /// Adds the covariance of the slopes, times the order, to the lower triangle.
    fn add_spread(&self, mean: &[f64], shares: &[f64], order: f64, hessian: &mut Matrix) -> Result<()> {
        let (count, chosen) = (mean.len(), weighty(shares, mean.len().max(HEAVY.1), HEAVY.0));
        let tiles = try_map(count.div_ceil(TILE), self.threads, |tile| {
            let rows = tile * TILE..count.min((tile + 1) * TILE);
            let mut entries = Vec::with_capacity(rows.len() * chosen.len());
            for &(k, share) in &chosen {
                let (own, weight) = (&self.slopes[k][rows.clone()], (order * share).sqrt());
                entries.extend(own.iter().zip(&mean[rows.clone()]).map(|(x, mean)| weight * (x - mean)));
            }
            stop::check().map(|()| Matrix::from_vec(rows.len(), chosen.len(), entries))
        })?;
        let pairs = Vec::from_iter((0..tiles.len()).flat_map(|j| (j..tiles.len()).map(move |i| (i, j))));
        let product = |k: usize| stop::check().map(|()| outer(&tiles[pairs[k].0], &tiles[pairs[k].1]));
        for (&(i, j), part) in pairs.iter().zip(try_map(pairs.len(), self.threads, product)?) {
            for (column, own) in (j * TILE..).zip(part.as_slice().chunks_exact(part.nrows())) {
                add_scaled(&mut hessian.as_mut_slice()[column * count + i * TILE..][..own.len()], 1.0, own);
            }
        }
        Ok(())
    }

    /// Newton's direction, and the decrease along it at first order; `None` unless the model is convex.
    fn direction(&self, step: &Step, order: f64, damping: f64) -> Result<Option<(Step, f64)>> {
        let (shares, mut slope) = (self.soft(step, order).1, vec![0.0; self.from.len()]);
        for (own, &share) in self.slopes.iter().zip(&shares).filter(|(_, share)| **share > 0.0) {
            add_scaled(&mut slope, share, own);
        }
        let mut hessian = self.curvature.clone();
        self.add_spread(&slope, &shares, order, &mut hessian)?;
        for (i, drag) in self.drag.iter().enumerate() {
            slope[i] += self.gradient[i] + step.bend[i] + damping * drag * step.way[i];
            hessian[(i, i)] += damping * drag;
        }
        self.limit.evaluate(&moved(self.from, 1.0, &step.way), Some((&mut slope, &mut hessian)));
        Ok(Cholesky::new(&hessian).map(|factor| {
            let mut way = Vec::from_iter(slope.iter().map(|x| -x));
            factor.solve(&mut way);
            let promise = -dot(&slope, &way);
            (self.along(way), promise)
        }))
    }

    /// The order doubles from one at which `excess` is small; `None` unless the model is convex.
    pub fn minimize(&self, excess: f64, damping: f64) -> Result<Option<Step>> {
        let (mut step, mut order) = (self.still(), self.order.min(NEARLY_CENTERED / excess.max(0.0)));
        let start = self.value(&step, self.order, damping);
        for _ in 0..MAX_ITERATIONS {
            let Some((direction, promise)) = self.direction(&step, order, damping)? else { return Ok(None) };
            let lowest = lowest_along(|length| self.value(&step.plus(length, &direction), order, damping));
            let mut is_centered = lowest.is_none() || promise * order < NEARLY_CENTERED;
            if let Some((length, value)) = lowest {
                step = step.plus(length, &direction);
                let gain = (order * (start - value)).clamp(SOLVED.1, SOLVED.2);
                is_centered &= order < self.order || promise * order < SOLVED.0 * gain;
            }
            if is_centered && order == self.order {
                break;
            }
            if is_centered {
                order = self.order.min(2.0 * order);
            }
        }
        Ok(Some(step))
    }
}

/// About the best length, and the value there, of a convex function; `None` if none is better than zero.
fn lowest_along(value: impl Fn(f64) -> f64) -> Option<(f64, f64)> {
    let (start, mut length, mut best) = (value(0.0), 1.0, value(1.0));
    let factor = if value(1.5) < best { 1.5 } else { 0.6 };
    for _ in 0..MAX_LENGTHS {
        let next = value(length * factor);
        if best < start && !(next < best) {
            return Some((length, best));
        }
        (length, best) = (length * factor, next);
    }
    None
}
