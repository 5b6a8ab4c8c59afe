//! Newton's method on a Schatten norm over many samples of α and frequency.
//!
//! Where thousands of samples nearly tie, as in a design for the ratio, BFGS needs thousands of
//! passes over them, and a Gauss-Newton Hessian costs about two. Steps are damped as Levenberg and
//! Marquardt do. The model keeps the gain limit's penalty whole, as it is cheap and bends sharply.
//! Cost of a step: variables² for each scenario, and some Cholesky factors of that order.

use super::chart::Chart;
use super::soft_limit::SoftLimit;
use super::{Outcome, Settings};
use crate::goal::schatten::{Derivatives, derivatives, values};
use crate::goal::{Sample, soft_maximum};
use crate::linalg::Matrix;
use crate::linalg::dense::{Cholesky, inner};
use crate::linalg::vector::{add_scaled, dot};
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Error, Result, Stop, stop};

/// A sample with less than this share of the mean one's is left out of the derivatives.
const NEGLIGIBLE_SHARE: f64 = 1e-2;
/// Of the scenarios' Hessians, which bounds the memory.
const ENTRIES_IN_A_BATCH: usize = 2_000_000;
/// The penalty's sharpness, as a multiple of the order and at least. It keeps the gains below the limit
/// by some 10 to 40 over its sharpness, which costs the value far less.
const LIMIT_SHARPNESS: (f64, f64) = (4.0, 1024.0);
const FIRST_DAMPING: f64 = 0.1;
const MOST_DAMPING: f64 = 1e9;
const MAX_MODEL_STEPS: usize = 20;
const MAX_BACKTRACKS: usize = 8;

struct Task<'a> {
    network: &'a Network,
    scenarios: &'a [Scenario],
    /// The samples of each scenario that has any.
    groups: Vec<&'a [Sample]>,
    order: f64,
    chart: Chart,
    limit: SoftLimit,
    settings: &'a Settings,
}

struct Point {
    variables: Vec<f64>,
    coefficients: Vec<f64>,
    /// With the price of the gains and the limit's penalty.
    score: f64,
    highest: f64,
    shares: Vec<f64>,
}

impl Task<'_> {
    fn is_stable(&self, point: &Point) -> bool {
        let test = |k: usize| self.network.close(&point.coefficients, &self.scenarios[k])?.is_stable(0.0);
        let all = |k| (test(k) == Ok(true)).then_some(()).ok_or(());
        // What was gained before a stop is worth the short work that remains.
        Stop::default().watch(|| try_map(self.scenarios.len(), self.settings.threads, all).is_ok())
    }

    /// `None` as soon as a sample exceeds `ceiling`.
    fn visit(&self, variables: Vec<f64>, ceiling: f64) -> Option<Point> {
        let (network, coefficients) = (self.network, self.chart.coefficients(&variables).0);
        let work = |group: &[Sample]| {
            let closed = network.close(&coefficients, &self.scenarios[group[0].0]).ok()?;
            let logs = values(&closed, group.iter().map(|sample| sample.1), self.order).ok()?;
            let values = logs.iter().zip(group).map(|(log, sample)| log - libm::log(sample.2));
            values.map(|value| (value <= ceiling).then_some(value)).collect::<Option<Vec<_>>>()
        };
        let values = try_map(self.groups.len(), self.settings.threads, |k| work(self.groups[k]).ok_or(()));
        let values = values.ok()?.concat();
        let (soft, highest, shares) = soft_maximum(&values, self.order)?;
        let score = soft + self.settings.price(network, &variables).0 + self.limit.evaluate(&variables, None);
        Some(Point { variables, coefficients, score, highest: values[highest], shares })
    }

    /// Adds the scenarios' derivatives in the gains to those in the variables.
    fn pull_back(
        &self,
        scenarios: &[&Scenario],
        found: &[Derivatives],
        gradient: &mut [f64],
        hessian: &mut Matrix,
    ) -> Result<()> {
        // Each gain that has variables, where they start, and its slopes in them at each scenario.
        let with_slopes = |(g, gain)| {
            self.chart.slopes(self.network, gain, scenarios).map(|(first, slopes)| (g, first, slopes))
        };
        let gains: Vec<(usize, usize, Matrix)> =
            self.network.controller.gains.iter().enumerate().filter_map(with_slopes).collect();
        let columns = try_map(gains.len(), self.settings.threads, |column| {
            let (g, _, slopes) = &gains[column];
            let part = |(h, _, others): &(usize, usize, Matrix)| {
                let weights: Vec<f64> = found.iter().map(|own| own.hessian[(*h, *g)]).collect();
                let mut weighted = others.clone();
                for own in weighted.as_mut_slice().chunks_exact_mut(weights.len()) {
                    own.iter_mut().zip(&weights).for_each(|(x, weight)| *x *= weight);
                }
                inner(&weighted, slopes)
            };
            Ok::<_, Error>(gains[column..].iter().map(part).collect::<Vec<_>>())
        })?;
        for (column, ((g, first, slopes), parts)) in gains.iter().zip(columns).enumerate() {
            let weights: Vec<f64> = found.iter().map(|own| own.gradient[*g]).collect();
            for (total, own) in gradient[*first..].iter_mut().zip(slopes.column_iter()) {
                *total += dot(own.as_slice(), &weights);
            }
            let mut add = |corner, part: Matrix| {
                let mut target = hessian.view_mut(corner, part.shape());
                target += part;
            };
            for ((h, other, _), part) in gains[column..].iter().zip(parts) {
                if g != h {
                    add((*first, *other), part.transpose());
                }
                add((*other, *first), part);
            }
        }
        Ok(())
    }

    /// The gradient and the Hessian in the variables, without the limit's penalty.
    fn model(&self, point: &Point) -> Result<(Vec<f64>, Matrix)> {
        let network = self.network;
        let (least, mut shares) =
            (NEGLIGIBLE_SHARE / point.shares.len() as f64, point.shares.iter().copied());
        let weighty = |group: &&[Sample]| {
            let own: Vec<_> = group
                .iter()
                .map(|sample| sample.1)
                .zip(&mut shares)
                .filter(|(_, share)| *share > least)
                .collect();
            (!own.is_empty()).then(|| (&self.scenarios[group[0].0], own))
        };
        let active: Vec<_> = self.groups.iter().filter_map(weighty).collect();
        let count = point.variables.len();
        let (mut gradient, mut hessian) = (vec![0.0; count], Matrix::zeros(count, count));
        for batch in active.chunks(ENTRIES_IN_A_BATCH.div_ceil(network.controller.gains.len().pow(2))) {
            let found = try_map(batch.len(), self.settings.threads, |k| {
                let (scenario, samples) = &batch[k];
                let gains = network.gains(&point.coefficients, scenario);
                derivatives(network, scenario, &gains, samples, self.order)
            })?;
            let scenarios: Vec<_> = batch.iter().map(|(scenario, _)| *scenario).collect();
            self.pull_back(&scenarios, &found, &mut gradient, &mut hessian)?;
        }
        // This is the Hessian of the norm itself, over the norm: unlike its logarithm, it is convex in T.
        for (column, &slope) in hessian.as_mut_slice().chunks_exact_mut(count).zip(&gradient) {
            add_scaled(column, (1.0 - self.order) * slope, &gradient);
        }
        let push = self.settings.price(network, &point.variables).1;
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
        let damping: Vec<f64> = sizes.iter().map(|size| damping / (size * size)).collect();
        let image = |step: &[f64]| -> Vec<f64> {
            let columns = hessian.as_slice().chunks_exact(count);
            columns.enumerate().map(|(i, column)| dot(column, step) + damping[i] * step[i]).collect()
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
            (0..count).for_each(|i| bend[(i, i)] += damping[i]);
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

/// `order`, of the norm, is a power of two. The samples of a scenario must follow one another.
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
    let groups = samples.chunk_by(|a, b| a.0 == b.0).collect();
    let task = Task { network, scenarios, groups, order, chart, limit, settings };
    // A step seldom takes a pole across the axis, so the steps are tested only after one has.
    for is_guarded in [false, true] {
        let first = task.visit(task.chart.variables(start), f64::INFINITY);
        let Some(point) = first.filter(|point| !is_guarded || task.is_stable(point)) else { break };
        let point = iterate(&task, point, is_guarded)?;
        if is_guarded || task.is_stable(&point) {
            let Point { coefficients, score, highest, shares, .. } = point;
            return Ok(Outcome { coefficients, value: libm::exp(highest), score: libm::exp(score), shares });
        }
    }
    Ok(Outcome {
        coefficients: start.to_vec(),
        value: f64::INFINITY,
        score: f64::INFINITY,
        shares: Vec::new(),
    })
}

fn iterate(task: &Task, mut point: Point, is_guarded: bool) -> Result<Point> {
    let settings = task.settings;
    let (mut damping, mut scores) = (FIRST_DAMPING.max(settings.damping), vec![point.score]);
    for _ in 0..if point.variables.is_empty() { 0 } else { settings.iterations } {
        if stop::check().is_err() {
            break;
        }
        let model = task.model(&point)?;
        let (step, promise) = loop {
            match task.step(&point.variables, &model, damping) {
                Some(found) => break found,
                None if damping < MOST_DAMPING => damping *= 4.0,
                None => return Err(Error::NoConvergence("Newton's method on the gains")),
            }
        };
        let lower = (0..MAX_BACKTRACKS).take_while(|_| stop::check().is_ok()).find_map(|tries| {
            let length = 0.4_f64.powi(tries as i32);
            let trial = task.visit(moved(&point.variables, length, &step), point.score)?;
            let is_lower = trial.score < point.score - 0.05 * length * promise;
            (is_lower && (!is_guarded || task.is_stable(&trial))).then_some((trial, tries))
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
