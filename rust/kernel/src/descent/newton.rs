//! Newton's method on a soft norm over many samples of α and frequency.
//!
//! Where thousands of samples nearly tie, as in a design for the ratio, BFGS needs thousands of
//! passes over them, and a Gauss-Newton Hessian costs a few. Steps are damped as Levenberg and
//! Marquardt do. The model keeps the gain limit's penalty whole, as it is cheap and bends sharply.
//! Cost of a step: variables² for each scenario, and some Cholesky factors of that order.

use super::chart::Chart;
use super::soft_limit::SoftLimit;
use super::{Outcome, Settings};
use crate::goal::Sample;
use crate::goal::soft_norm::{Reading, SoftNorm};
use crate::linalg::Matrix;
use crate::linalg::dense::Cholesky;
use crate::linalg::vector::{add_scaled, dot};
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Error, Result, Stop, stop};

/// The search tests stability too, so only so many scenarios of a sparse loop are tested here.
const MOST_SPARSE_TESTS: usize = 64;
/// The penalty's sharpness, as a multiple of the order and at least. It keeps the gains below the limit
/// by some 10 to 40 over its sharpness, which costs the value far less.
const LIMIT_SHARPNESS: (f64, f64) = (4.0, 1024.0);
const FIRST_DAMPING: f64 = 0.1;
const MOST_DAMPING: f64 = 1e9;
const MAX_MODEL_STEPS: usize = 20;
const MAX_BACKTRACKS: usize = 8;

struct Task<'a> {
    norm: SoftNorm<'a>,
    chart: Chart,
    limit: SoftLimit,
    settings: &'a Settings,
}

#[derive(Clone)]
struct Point {
    variables: Vec<f64>,
    /// With the price of the gains and the limit's penalty.
    score: f64,
    reading: Reading,
}

impl Task<'_> {
    fn is_stable(&self, point: &Point) -> bool {
        let SoftNorm { network, scenarios, threads, .. } = self.norm;
        let stride = if network.is_sparse() { scenarios.len().div_ceil(MOST_SPARSE_TESTS) } else { 1 };
        let test =
            |k: usize| network.close(&point.reading.coefficients, &scenarios[k * stride])?.is_stable(0.0);
        let all = |k| (test(k) == Ok(true)).then_some(()).ok_or(());
        try_map(scenarios.len().div_ceil(stride), threads, all).is_ok()
    }

    fn penalty(&self, variables: &[f64]) -> f64 {
        self.settings.price(self.norm.network, variables).0 + self.limit.evaluate(variables, None)
    }

    /// `None` unless the score is below `ceiling`.
    fn visit(&self, variables: Vec<f64>, near: &Point, ceiling: f64) -> Option<Point> {
        let (penalty, coefficients) = (self.penalty(&variables), self.chart.coefficients(&variables).0);
        let reading = self.norm.read(coefficients, &near.reading, ceiling - penalty).ok()?;
        Some(Point { variables, score: reading.value + penalty, reading })
            .filter(|point| point.score < ceiling)
    }

    /// The gradient and the Hessian in the variables, without the limit's penalty.
    fn model(&self, point: &Point) -> Result<(Vec<f64>, Matrix)> {
        let (pull_back, count) = (self.chart.coefficients(&point.variables).1, point.variables.len());
        let pull_columns = |mut matrix: Matrix| {
            let (rows, mut pulled) = (matrix.nrows(), Matrix::zeros(count, matrix.ncols()));
            let targets = pulled.as_mut_slice().chunks_exact_mut(count);
            matrix
                .as_mut_slice()
                .chunks_exact_mut(rows)
                .zip(targets)
                .for_each(|(from, to)| pull_back(from, to));
            pulled
        };
        let mut hessian = pull_columns(pull_columns(self.norm.hessian(&point.reading)?).transpose());
        let mut gradient = vec![0.0; count];
        pull_back(&mut self.norm.gradient(&point.reading)?, &mut gradient);
        let push = self.settings.price(self.norm.network, &point.variables).1;
        add_scaled(&mut gradient, push, &point.variables);
        (0..count).for_each(|i| hessian[(i, i)] += push);
        Ok((gradient, hessian))
    }

    /// The step that minimizes the damped model, and the decrease it promises; `None` unless that is convex.
    fn step(
        &self,
        from: &[f64],
        (gradient, hessian): &(Vec<f64>, Matrix),
        damping: f64,
    ) -> Option<(Vec<f64>, f64)> {
        let count = from.len();
        let sizes = self.chart.typical_sizes(from, self.settings.gain_limit);
        let mut hessian = hessian.clone();
        (0..count).for_each(|i| hessian[(i, i)] += damping / (sizes[i] * sizes[i]));
        let image = |step: &[f64]| {
            Vec::from_iter(hessian.as_slice().chunks_exact(count).map(|column| dot(column, step)))
        };
        let value = |step: &[f64]| {
            dot(gradient, step)
                + 0.5 * dot(step, &image(step))
                + self.limit.evaluate(&moved(from, 1.0, step), None)
        };
        let mut step = vec![0.0; count];
        let start = value(&step);
        let mut current = start;
        for _ in 0..MAX_MODEL_STEPS {
            let (mut slope, mut bend) = (moved(gradient, 1.0, &image(&step)), hessian.clone());
            self.limit.evaluate(&moved(from, 1.0, &step), Some((&mut slope, &mut bend)));
            let mut direction = slope.clone();
            Cholesky::new(&bend)?.solve(&mut direction);
            let promise = dot(&slope, &direction);
            let lower = (0..40).map(|halvings| 0.5_f64.powi(halvings)).find_map(|length| {
                let trial = moved(&step, -length, &direction);
                let new = value(&trial);
                (new < current - 0.1 * length * promise).then_some((trial, new))
            });
            let Some(lower) = lower else { break };
            (step, current) = lower;
            if promise < 0.1 * (start - current) || self.settings.gain_limit.is_none() {
                break;
            }
        }
        Some((step, start - current))
    }
}

fn moved(from: &[f64], length: f64, step: &[f64]) -> Vec<f64> {
    from.iter().zip(step).map(|(x, step)| x + length * step).collect()
}

/// `order` is the norm's. The samples of a scenario must follow one another.
/// When `stop` is due, the best point so far is returned.
pub fn descend(
    network: &Network,
    scenarios: &[Scenario],
    samples: &[Sample],
    order: f64,
    start: &[f64],
    settings: &Settings,
) -> Result<Outcome> {
    let chart = Chart::new(network, settings.gain_limit).without_fold();
    let limit =
        SoftLimit::new(&chart, settings.gain_limit, (LIMIT_SHARPNESS.0 * order).max(LIMIT_SHARPNESS.1));
    let norm = SoftNorm { network, scenarios, samples, order, threads: settings.threads };
    let infinite = || Outcome {
        coefficients: start.to_vec(),
        value: f64::INFINITY,
        score: f64::INFINITY,
        shares: Vec::new(),
    };
    // A sample on a pole has no level.
    let Ok(reading) = norm.first_reading(start) else { return stop::check().map(|()| infinite()) };
    let variables = chart.variables(start);
    let task = Task { norm, chart, limit, settings };
    let first = Point { score: reading.value + task.penalty(&variables), variables, reading };
    // A step seldom takes a pole across the axis, so the steps are tested only after one has.
    for is_guarded in [false, true] {
        let point = iterate(&task, first.clone(), is_guarded)?;
        // What was gained before a stop is worth the short work that remains.
        if Stop::default().watch(|| task.is_stable(&point)) {
            let value = task.norm.highest(&point.reading)?;
            let Reading { coefficients, shares, .. } = point.reading;
            return Ok(Outcome { coefficients, value, score: libm::exp(point.score), shares });
        }
    }
    Ok(infinite())
}

fn iterate(task: &Task, mut point: Point, is_guarded: bool) -> Result<Point> {
    let settings = task.settings;
    let (mut damping, mut scores) = (FIRST_DAMPING.max(settings.damping), vec![point.score]);
    for _ in 0..if point.variables.is_empty() { 0 } else { settings.iterations } {
        let model = match task.model(&point) {
            Err(_) if stop::check().is_err() => break,
            model => model?,
        };
        let (step, promise) = loop {
            match task.step(&point.variables, &model, damping) {
                Some(found) => break found,
                None if damping < MOST_DAMPING => damping *= 4.0,
                None => return Err(Error::NoConvergence("Newton's method on the gains")),
            }
        };
        let lower = (0..MAX_BACKTRACKS).take_while(|_| stop::check().is_ok()).find_map(|tries| {
            let length = 0.4_f64.powi(tries as i32);
            let ceiling = point.score - 0.05 * length * promise;
            let trial = task.visit(moved(&point.variables, length, &step), &point, ceiling)?;
            (!is_guarded || task.is_stable(&trial)).then_some((trial, tries))
        });
        let factor = match lower {
            Some((next, tries)) => {
                let kept_its_promise = tries == 0 && point.score - next.score > 0.5 * promise;
                point = next;
                if kept_its_promise { 0.25 } else { 2.5_f64.powi(tries as i32) }
            }
            None => 1e3,
        };
        damping = (damping * factor).max(settings.damping).min(MOST_DAMPING);
        scores.push(point.score);
        if settings.has_stalled(&scores) {
            break;
        }
    }
    Ok(point)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::example::random_network;

    #[test]
    fn ends_where_no_nearby_point_within_the_limit_is_lower() {
        for (seed, gain_limit) in [(1, None), (2, None), (1, Some(0.3)), (4, Some(0.2))] {
            let network = random_network(seed, true, 3.0);
            let points = [[-1.0, -1.0], [1.0, -1.0], [0.0, 0.3], [-1.0, 1.0], [1.0, 1.0]];
            let scenarios = points.map(|alpha| network.scenario(&alpha).unwrap());
            let samples: Vec<Sample> =
                (0..20).map(|k| (k / 4, [0.0, 1.0, 4.0, f64::INFINITY][k % 4], 1.0)).collect();
            let run = |start: &[f64], iterations: usize, threads: usize| {
                let settings = Settings {
                    iterations,
                    tolerance: 1e-10,
                    patience: 3,
                    gain_limit,
                    threads,
                    gain_price: 3e-4,
                    damping: 1e-6,
                    ..Default::default()
                };
                descend(&network, &scenarios, &samples, 16.0, start, &settings).unwrap()
            };
            let best = run(&[0.0; 9], 300, 1);
            assert_eq!(best.coefficients, run(&[0.0; 9], 300, 3).coefficients);
            assert!(best.score < 0.995 * run(&[0.0; 9], 0, 1).score);
            assert!(gain_limit.is_none_or(|limit| {
                (0.97..=1.0).contains(&(network.largest_gain(&best.coefficients) / limit))
            }));
            for k in 0..50 {
                let direction: Vec<f64> = (0..9).map(|i| crate::linalg::scatter(9 * k + i)).collect();
                assert!(
                    run(&moved(&best.coefficients, 1e-4, &direction), 0, 1).score > best.score * (1.0 - 1e-8)
                );
            }
        }
    }
}
