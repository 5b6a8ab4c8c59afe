//! BFGS with a weak Wolfe line search, which also works where the function has kinks (Lewis and
//! Overton, "Nonsmooth optimization via quasi-Newton methods", 2013). Smooth or large problems keep a limited
//! memory in place of the matrix.

use std::collections::VecDeque;

use multiversion::multiversion;

use super::Settings;
use crate::goal::Value;
use crate::linalg::vector::{add_scaled, dot};
use crate::stop;

/// Kinks need the whole matrix, which up to this order costs less than the evaluations it saves.
const FULL_MATRIX_LIMIT: usize = 1200;
const MEMORY: usize = 100;
const SUFFICIENT_DECREASE: f64 = 1e-4;
const MAX_TRIALS: usize = 30;
/// The length of the first step, in variables of order one.
const FIRST_STEP: f64 = 0.1;
/// For a logarithm, in units of the variables' mean square.
const LEAST_INVERSE_CURVATURE: f64 = 0.3;

pub trait Function {
    /// With the gradient in `gradient`. Anything above `ceiling` may be given as `None`.
    fn evaluate(&mut self, x: &[f64], ceiling: f64, gradient: &mut [f64]) -> Option<Value>;
    /// Multiplies by a first guess at the inverse Hessian at x.
    fn precondition(&self, x: &[f64], direction: &mut [f64]);
    fn is_smooth(&self) -> bool;
}

enum InverseHessian {
    Full(Vec<f64>),
    /// Steps, changes of gradient, and the reciprocals of their products.
    Limited(VecDeque<(Vec<f64>, Vec<f64>, f64)>),
}

/// The Newton direction; `None` before the first update.
#[multiversion(targets("x86_64+avx2+fma"))]
fn direction(
    inverse: &InverseHessian,
    gradient: &[f64],
    precondition: &dyn Fn(&mut [f64]),
) -> Option<Vec<f64>> {
    match inverse {
        InverseHessian::Full(matrix) if matrix.is_empty() => None,
        InverseHessian::Full(matrix) => {
            Some(matrix.chunks_exact(gradient.len()).map(|row| -dot(row, gradient)).collect())
        }
        InverseHessian::Limited(pairs) => {
            let (_, change, reciprocal) = pairs.back()?;
            let mut direction: Vec<f64> = gradient.iter().map(|x| -x).collect();
            let mut weights = Vec::with_capacity(pairs.len());
            for (step, change, reciprocal) in pairs.iter().rev() {
                weights.push(reciprocal * dot(step, &direction));
                add_scaled(&mut direction, -weights[weights.len() - 1], change);
            }
            let mut image = change.clone();
            precondition(&mut image);
            precondition(&mut direction);
            let scale = 1.0 / (reciprocal * dot(change, &image));
            direction.iter_mut().for_each(|x| *x *= scale);
            for ((step, change, reciprocal), weight) in pairs.iter().zip(weights.iter().rev()) {
                let correction = weight - reciprocal * dot(change, &direction);
                add_scaled(&mut direction, correction, step);
            }
            Some(direction)
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn update(
    inverse: &mut InverseHessian,
    x: &[f64],
    step: Vec<f64>,
    change: Vec<f64>,
    precondition: &dyn Fn(&mut [f64]),
) {
    let (n, curvature) = (step.len(), dot(&step, &change));
    if !(curvature > 0.0 && curvature.is_normal()) {
        return;
    }
    match inverse {
        InverseHessian::Full(matrix) => {
            if matrix.is_empty() {
                matrix.resize(n * n, 0.0);
                matrix.iter_mut().step_by(n + 1).for_each(|x| *x = 1.0);
                matrix.chunks_exact_mut(n).for_each(precondition);
                // A first step across a kink suggests far too small a scale, and BFGS grows one slowly.
                let stiffness: f64 =
                    matrix.chunks_exact(n).zip(&change).map(|(row, x)| x * dot(row, &change)).sum();
                let least = matrix.iter().step_by(n + 1).fold(f64::INFINITY, |least, x| x.min(least));
                let scale = (curvature / stiffness)
                    .max(LEAST_INVERSE_CURVATURE * (1.0 + dot(x, x) / n as f64) / least);
                matrix.iter_mut().for_each(|x| *x *= scale);
            }
            let mut image: Vec<f64> =
                matrix.chunks_exact(n).map(|row| dot(row, &change) / curvature).collect();
            let weight = 0.5 * (1.0 + dot(&change, &image)) / curvature;
            add_scaled(&mut image, -weight, &step);
            for (i, row) in matrix.chunks_exact_mut(n).enumerate() {
                row.iter_mut()
                    .zip(step.iter().zip(&image))
                    .for_each(|(x, (s, v))| *x -= image[i] * s + step[i] * v);
            }
        }
        InverseHessian::Limited(pairs) => {
            if pairs.len() == MEMORY {
                pairs.pop_front();
            }
            pairs.push_back((step, change, 1.0 / curvature));
        }
    }
}

struct Point {
    x: Vec<f64>,
    value: Value,
    gradient: Vec<f64>,
}

fn visit(function: &mut impl Function, x: Vec<f64>, ceiling: f64) -> Point {
    let mut gradient = vec![0.0; x.len()];
    let value = function.evaluate(&x, ceiling, &mut gradient);
    Point { x, value: value.unwrap_or(Value { soft: f64::INFINITY, hard: f64::INFINITY }), gradient }
}

/// The lowest acceptable point that the search met.
fn line_search(function: &mut impl Function, from: &Point, direction: &[f64], target: f64) -> Option<Point> {
    let slope = dot(&from.gradient, direction);
    let flat_enough = if function.is_smooth() { 0.9 } else { 0.5 } * slope;
    let size = |x: &[f64]| dot(x, x).sqrt();
    // A step far beyond the point's own size only wastes bisections.
    let mut length = (10.0 * (1.0 + size(&from.x)) / size(direction)).min(1.0);
    let (mut short, mut long, mut best) = (0.0, f64::INFINITY, None);
    for _ in 0..MAX_TRIALS {
        if !(slope < 0.0) || stop::check().is_err() {
            break;
        }
        let mut x = from.x.clone();
        add_scaled(&mut x, length, direction);
        let ceiling = from.value.soft + SUFFICIENT_DECREASE * length * slope;
        let trial = visit(function, x, ceiling);
        if trial.value.soft < ceiling && trial.gradient.iter().all(|x| x.is_finite()) {
            if dot(&trial.gradient, direction) >= flat_enough || trial.value.hard <= target {
                return Some(trial);
            }
            (short, best) = (length, Some(trial));
        } else {
            long = length;
        }
        length = match (short, long) {
            (_, f64::INFINITY) => 2.5 * length,
            (0.0, _) => 0.35 * long,
            _ => 0.5 * (short + long),
        };
    }
    best
}

/// The lowest point reached. It claims no optimum: the caller judges that by exact norms.
pub fn minimize(function: &mut impl Function, x: Vec<f64>, settings: &Settings) -> (Vec<f64>, Value) {
    let n = x.len();
    let full = n <= FULL_MATRIX_LIMIT && !function.is_smooth();
    let fresh =
        || if full { InverseHessian::Full(Vec::new()) } else { InverseHessian::Limited(VecDeque::new()) };
    let mut point = visit(function, x, f64::INFINITY);
    let (mut inverse, mut values) = (fresh(), vec![point.value.soft]);
    let mut restarted_at = f64::INFINITY;
    for _ in 0..settings.iterations {
        if n == 0 || !point.value.soft.is_finite() || point.value.hard <= settings.target {
            break;
        }
        let precondition = |direction: &mut [f64]| function.precondition(&point.x, direction);
        let direction = direction(&inverse, &point.gradient, &precondition).unwrap_or_else(|| {
            let mut steepest = point.gradient.clone();
            precondition(&mut steepest);
            let factor = -FIRST_STEP / dot(&steepest, &steepest).sqrt();
            steepest.iter().map(|x| factor * x).collect()
        });
        let Some(next) = line_search(function, &point, &direction, settings.target) else {
            // Rounding can ruin the matrix long before the optimum.
            if stop::check().is_err() || point.value.soft > restarted_at - settings.tolerance {
                break;
            }
            (inverse, restarted_at) = (fresh(), point.value.soft);
            continue;
        };
        let difference = |new: &[f64], old: &[f64]| new.iter().zip(old).map(|(new, old)| new - old).collect();
        update(
            &mut inverse,
            &next.x,
            difference(&next.x, &point.x),
            difference(&next.gradient, &point.gradient),
            &|direction| function.precondition(&next.x, direction),
        );
        point = next;
        values.push(point.value.soft);
        if settings.has_stalled(&values) {
            break;
        }
    }
    (point.x, point.value)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Σ (k + 1) |x[k] - 1|^power
    struct Bowl(f64);

    impl Function for Bowl {
        fn evaluate(&mut self, x: &[f64], _: f64, gradient: &mut [f64]) -> Option<Value> {
            let term = |k: usize| {
                let (weight, offset) = ((k + 1) as f64, x[k] - 1.0);
                gradient[k] = weight * self.0 * offset.abs().powf(self.0 - 1.0) * offset.signum();
                weight * offset.abs().powf(self.0)
            };
            let total = (0..x.len()).map(term).sum();
            Some(Value { soft: total, hard: total })
        }
        fn precondition(&self, _: &[f64], _: &mut [f64]) {}
        fn is_smooth(&self) -> bool {
            self.0 > 1.0
        }
    }

    #[test]
    fn finds_a_kink_and_a_large_smooth_minimum() {
        for (power, n) in [(1.0, 8), (2.0, FULL_MATRIX_LIMIT + 1)] {
            let settings =
                Settings { iterations: 2000, tolerance: 1e-12, patience: 30, ..Default::default() };
            let x = minimize(&mut Bowl(power), vec![0.0; n], &settings).0;
            assert!(x.iter().all(|x| (x - 1.0).abs() < 1e-5));
        }
    }
}
