//! Newton's method on a soft norm over many samples of α and frequency.
//!
//! Where thousands of samples nearly tie, as in a design for the ratio, BFGS needs thousands of passes
//! over them. Here a step takes one pass for a `Model`, and goes to that one's minimum, damped as Levenberg
//! and Marquardt do. Memory: variables for each sample.

mod model;

use super::chart::Chart;
use super::soft_limit::SoftLimit;
use super::{Outcome, Settings};
use crate::goal::Sample;
use crate::goal::soft_norm::weights::foreseen;
use crate::goal::soft_norm::{Reading, SoftNorm};
use crate::linalg::Matrix;
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Error, Result, Stop, stop};
use model::{Model, Step, moved};

/// The search tests stability too, so only so many scenarios of a sparse loop are tested here.
const MOST_SPARSE_TESTS: usize = 64;
/// The penalty's sharpness, as a multiple of the order and at least. It keeps the gains below the limit
/// by some 10 to 40 over its sharpness, which costs the value far less.
const LIMIT_SHARPNESS: (f64, f64) = (4.0, 1024.0);
const LEAST_DAMPING: f64 = 1e-9;
const MOST_DAMPING: f64 = 1e9;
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
    fn visit(&self, from: &Point, (length, step): (f64, &Step), ceiling: f64) -> Option<Point> {
        let variables = moved(&from.variables, length, &step.way);
        let (penalty, coefficients) = (self.penalty(&variables), self.chart.coefficients(&variables).0);
        let guesses = moved(&from.reading.levels, length, &step.rises);
        let reading = self.norm.read(coefficients, (from.reading.value, &guesses), ceiling - penalty).ok()?;
        Some(Point { variables, score: reading.value + penalty, reading })
            .filter(|point| point.score < ceiling)
    }

    /// `weights` are the samples' in the curvature.
    fn model<'p>(&'p self, point: &'p Point, weights: &[f64]) -> Result<Model<'p>> {
        let (pull_back, count) = (self.chart.coefficients(&point.variables).1, point.variables.len());
        let in_variables = |to_coefficients: &mut [f64]| {
            let mut to_variables = vec![0.0; count];
            pull_back(to_coefficients, &mut to_variables);
            to_variables
        };
        let pull_columns = |mut matrix: Matrix| {
            let (rows, columns) = matrix.shape();
            let pulled = matrix.as_mut_slice().chunks_exact_mut(rows).flat_map(in_variables);
            Matrix::from_vec(count, columns, pulled.collect())
        };
        let mut curvature =
            pull_columns(pull_columns(self.norm.curvature(&point.reading, weights)?).transpose());
        let push = self.settings.price(self.norm.network, &point.variables).1;
        (0..count).for_each(|i| curvature[(i, i)] += push);
        let sizes = self.chart.typical_sizes(&point.variables, self.settings.gain_limit);
        Ok(Model {
            from: &point.variables,
            order: self.norm.order,
            levels: &point.reading.levels,
            slopes: self.norm.slopes(&point.reading, in_variables)?,
            gradient: point.variables.iter().map(|x| push * x).collect(),
            curvature,
            drag: sizes.iter().map(|size| 1.0 / (size * size)).collect(),
            limit: &self.limit,
            threads: self.norm.threads,
        })
    }

    /// With the decrease that it promises. `shares` are those that the last step aimed at, and become this one's.
    fn step(&self, point: &Point, shares: &mut Vec<f64>, damping: &mut f64) -> Result<(Step, f64)> {
        const FAILED: Error = Error::NoConvergence("Newton's method on the gains");
        let (settled, mut weights) = foreseen(&point.reading.levels, self.norm.order).ok_or(FAILED)?;
        weights.iter_mut().zip(&*shares).for_each(|(weight, share)| *weight = 0.5 * (*weight + share));
        let model = self.model(point, &weights)?;
        loop {
            if let Some(step) = model.minimize(point.reading.value - settled, *damping)? {
                *shares = model.soft(&step, model.order).1;
                let promise = model.promise(&step).max(0.0);
                return Ok((step, promise));
            }
            if *damping >= MOST_DAMPING {
                return Err(FAILED);
            }
            *damping *= 4.0;
        }
    }
}

/// `order` is the norm's. The samples of a scenario must follow one another.
/// Descent sees each as higher by its margin, a share of it; the outcome's value is without those.
/// When `stop` is due, the best point so far is returned.
pub fn descend(
    network: &Network,
    scenarios: &[Scenario],
    (samples, margins): (&[Sample], &[f64]),
    order: f64,
    start: &[f64],
    settings: &Settings,
) -> Result<Outcome> {
    let chart = Chart::new(network, settings.gain_limit).without_fold();
    let limit =
        SoftLimit::new(&chart, settings.gain_limit, (LIMIT_SHARPNESS.0 * order).max(LIMIT_SHARPNESS.1));
    let lifted = |(&(scenario, frequency, divisor), margin): (&Sample, &f64)| {
        (scenario, frequency, divisor / (1.0 + margin))
    };
    let lifted = Vec::from_iter(samples.iter().zip(margins).map(lifted));
    let norm = SoftNorm { network, scenarios, samples: &lifted, order, threads: settings.threads };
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
            let value = SoftNorm { samples, ..task.norm }.highest(&point.reading)?;
            let Reading { coefficients, shares, .. } = point.reading;
            return Ok(Outcome { coefficients, value, score: libm::exp(point.score), shares });
        }
    }
    Ok(infinite())
}

fn iterate(task: &Task, mut point: Point, is_guarded: bool) -> Result<Point> {
    let (settings, least_damping) = (task.settings, task.settings.damping.max(LEAST_DAMPING));
    let (mut damping, mut scores, mut shares) = (least_damping, vec![point.score], Vec::new());
    for _ in 0..if point.variables.is_empty() { 0 } else { settings.iterations } {
        let (step, promise) = match task.step(&point, &mut shares, &mut damping) {
            Err(_) if stop::check().is_err() => break,
            found => found?,
        };
        let lower = (0..MAX_BACKTRACKS).take_while(|_| stop::check().is_ok()).find_map(|tries| {
            let length = 0.4_f64.powi(tries as i32);
            let trial = task.visit(&point, (length, &step), point.score - 0.05 * length * promise)?;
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
        damping = (damping * factor).max(least_damping).min(MOST_DAMPING);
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
                descend(&network, &scenarios, (&samples, &[0.0; 20]), 16.0, start, &settings).unwrap()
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

    #[test]
    fn a_margin_acts_as_a_lower_divisor_but_is_not_in_the_value() {
        let network = random_network(1, true, 3.0);
        let scenarios = network.scenarios(&[vec![-1.0, -1.0], vec![1.0, 1.0]]).unwrap();
        let settings = Settings {
            iterations: 40,
            patience: 3,
            gain_price: 3e-4,
            damping: 1e-3,
            threads: 1,
            ..Default::default()
        };
        let run = |samples: &[Sample], margins: &[f64]| {
            descend(&network, &scenarios, (samples, margins), 64.0, &[0.0; 9], &settings).unwrap()
        };
        let with_margin = run(&[(0, 0.5, 1.0), (1, 0.5, 1.0)], &[0.0, 1.0]);
        assert_eq!(with_margin.coefficients, run(&[(0, 0.5, 1.0), (1, 0.5, 0.5)], &[0.0; 2]).coefficients);
        let gain =
            |own| network.close(&with_margin.coefficients, own).unwrap().swept(0.0).unwrap().sample(0.5).0;
        assert_eq!(with_margin.value, scenarios.iter().map(gain).fold(0.0, f64::max));
    }
}
