//! Local minimization over a strategy's coefficients, on a fixed set of samples. The result is the same on
//! any number of threads. When the watched stop is due, the best point so far is returned.

mod bfgs;
mod chart;
mod fold;
mod metric;
pub mod newton;
mod soft_limit;
mod ties;

use crate::goal::barrier::{Barrier, Smoothing};
use crate::goal::exact::{Blend, Exact, Measure, Term};
use crate::goal::{Goal, Sample, Value};
use crate::linalg::vector::{add_scaled, dot};
use crate::network::{Network, Scenario};
use crate::{Error, Result, Stop};
use chart::Chart;
use metric::Metric;
use ties::Ties;

/// Gains beyond this many natural units make the closed loop too stiff to trust.
const EXTREME_GAIN: f64 = 1e7;
/// Where a pole has crossed the axis between the samples, descent starts again, up to so many times.
const MAX_ATTEMPTS: usize = 4;

#[derive(Default)]
pub struct Settings {
    pub iterations: usize,
    /// Descent ends when `patience` iterations gain less than `tolerance`, relatively.
    pub tolerance: f64,
    pub patience: usize,
    /// Descent ends at this value.
    pub target: f64,
    pub gain_limit: Option<f64>,
    /// The relative improvement that a rise of the gains by a factor e must buy.
    pub gain_price: f64,
    /// The price of the squared distance from the start, relative to the gains' size.
    pub damping: f64,
    /// A number for each gain, or none. BFGS moves the gains with one number together.
    pub kinds: Vec<usize>,
    pub threads: usize,
}

impl Settings {
    /// Whether descent has ended, given its score after each iteration.
    fn has_stalled(&self, scores: &[f64]) -> bool {
        let earlier = scores.len().checked_sub(1 + self.patience);
        earlier.is_some_and(|earlier| scores[earlier] - scores[scores.len() - 1] < self.tolerance)
    }

    /// The price of the gains, and the factor that makes the variables its gradient.
    fn price(&self, network: &Network, variables: &[f64]) -> (f64, f64) {
        let count = network.controller.gains.len().max(1) as f64;
        let (square, rate) = (dot(variables, variables) / count, self.gain_price);
        let push = (rate / (1.0 + square) + 2.0 / EXTREME_GAIN.powi(2)) / count;
        (0.5 * rate * libm::log1p(square) + square / EXTREME_GAIN.powi(2), push)
    }
}

pub struct Outcome {
    pub coefficients: Vec<f64>,
    /// The largest term of the goal, without smoothing or penalty; infinite if the start is unstable.
    pub value: f64,
    /// The value with the price of the gains, by which outcomes are to be compared.
    pub score: f64,
    /// Each sample's share of the gradient.
    pub shares: Vec<f64>,
}

/// A goal in the chart's variables, with the price of the gains.
struct Priced<'a> {
    network: &'a Network,
    goal: &'a mut dyn Goal,
    chart: &'a Chart,
    metric: Option<&'a Metric>,
    ties: Ties,
    settings: &'a Settings,
    start: &'a [f64],
}

impl<'a> Priced<'a> {
    fn new(
        (network, chart): (&'a Network, &'a Chart),
        goal: &'a mut dyn Goal,
        metric: Option<&'a Metric>,
        start: &'a [f64],
        settings: &'a Settings,
    ) -> Self {
        Priced {
            network,
            goal,
            chart,
            metric,
            ties: Ties::new(network, chart, &settings.kinds),
            settings,
            start,
        }
    }

    /// The price of the distance from the start, and its gradient.
    fn drag(&self, variables: &[f64]) -> Option<(f64, Vec<f64>)> {
        let metric = self.metric.filter(|_| self.settings.damping > 0.0)?;
        let way = Vec::from_iter(variables.iter().zip(self.start).map(|(x, start)| x - start));
        let [mut pull, mut size] = [way.clone(), self.start.to_vec()];
        [&mut pull, &mut size].into_iter().for_each(|vector| metric.multiply(self.chart, self.start, vector));
        let weight = self.settings.damping / dot(&size, self.start).max(f64::MIN_POSITIVE);
        pull.iter_mut().for_each(|x| *x *= weight);
        Some((0.5 * dot(&pull, &way), pull))
    }
}

impl bfgs::Function for Priced<'_> {
    fn evaluate(&mut self, variables: &[f64], ceiling: f64, gradient: &mut [f64]) -> Option<Value> {
        let (penalty, push) = self.settings.price(self.network, variables);
        let (drag, pull) = self.drag(variables).unwrap_or_default();
        let penalty = penalty + drag;
        let (coefficients, pull_back) = self.chart.coefficients(variables);
        let mut to_coefficients = vec![0.0; coefficients.len()];
        let value = self.goal.evaluate(&coefficients, ceiling - penalty, &mut to_coefficients)?;
        pull_back(&mut to_coefficients, gradient);
        add_scaled(gradient, push, variables);
        add_scaled(gradient, 1.0, &pull);
        Some(Value { soft: value.soft + penalty, ..value })
    }

    fn precondition(&self, variables: &[f64], direction: &mut [f64]) {
        self.ties.average(direction);
        self.metric.iter().for_each(|metric| metric.divide(self.chart, variables, direction));
        self.ties.average(direction);
    }

    fn is_smooth(&self) -> bool {
        self.goal.is_smooth()
    }
}

fn first<T>(scenarios: &[T]) -> Result<&T> {
    scenarios.first().ok_or_else(|| Error::Input("descent needs a scenario".into()))
}

/// The units and the metric are those of `network`, whose controller the terms have too.
pub fn lower_exactly(
    network: &Network,
    terms: &[Term],
    blend: Blend,
    start: &[f64],
    settings: &Settings,
) -> Result<Outcome> {
    let (chart, leading) = (Chart::new(network, settings.gain_limit), first(terms)?);
    let shift = if let Measure::Energy { shift } = leading.measure { shift } else { 0.0 };
    let metric =
        Metric::of_white_noise(network, &network.scenario(&leading.scenario.alpha)?, start, shift, &chart);
    let goal = &mut Exact::new(terms, blend, settings.threads);
    let from = chart.variables(start);
    let priced = &mut Priced::new((network, &chart), goal, metric.as_ref(), &from, settings);
    let (variables, value) = bfgs::minimize(priced, from.clone(), settings);
    let coefficients = chart.coefficients(&variables).0;
    Ok(Outcome { coefficients, value: value.hard, score: libm::exp(value.soft), shares: Vec::new() })
}

/// The start must be stable in every scenario, and so is the outcome.
pub fn lower_barrier(
    network: &Network,
    (scenarios, samples): (&[Scenario], &[Sample]),
    smoothing: Smoothing,
    start: &[f64],
    settings: &Settings,
) -> Result<Outcome> {
    let chart = Chart::new(network, settings.gain_limit);
    let from = chart.variables(start);
    let start = chart.coefficients(&from).0;
    let mut barrier = Barrier::new(network, (scenarios, samples), smoothing, &start, settings.threads)?;
    let metric = Metric::new(network, first(scenarios)?, barrier.covariance()?, &chart);
    let mut reached = (start.clone(), f64::INFINITY);
    for _ in 0..MAX_ATTEMPTS {
        let priced = &mut Priced::new((network, &chart), &mut barrier, metric.as_ref(), &from, settings);
        let (variables, value) = bfgs::minimize(priced, from.clone(), settings);
        let coefficients = chart.coefficients(&variables).0;
        // What was gained before a stop is worth the short work that remains.
        if Stop::default().watch(|| barrier.guard_unless_stable(&coefficients)) {
            reached = (coefficients, libm::exp(value.soft));
            break;
        }
    }
    let (coefficients, score) = reached;
    let (value, shares) = Stop::default().watch(|| barrier.inspect(&coefficients))?;
    Ok(Outcome { coefficients, value, score, shares })
}
