//! Local minimization over a strategy's coefficients, on a fixed set of scenarios. The result is
//! the same on any number of threads.

mod bfgs;
mod chart;
mod curvature;
mod metric;
pub mod newton;
mod objective;
mod soft_limit;
mod units;

pub use objective::Objective;
pub use units::Units;

use crate::linalg::vector::dot;
use crate::network::{Network, Scenario};
use crate::{Error, Result, Stop};
use chart::Chart;
use metric::Metric;
use objective::Evaluator;

/// Starting a thread pays from about this many scenarios times (states + 3)³.
const WORK_FOR_THREADS: usize = 12_000;
/// Gains beyond this many natural units make the closed loop too stiff to trust.
const EXTREME_GAIN: f64 = 1e7;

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
    /// The share of the scenarios' mean in the objective. It keeps those that are not the worst good.
    pub averaging: f64,
    pub threads: usize,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            iterations: 1000,
            tolerance: 1e-5,
            patience: 30,
            target: f64::NEG_INFINITY,
            gain_limit: None,
            gain_price: 3e-4,
            averaging: 0.0,
            threads: 1,
        }
    }
}

pub struct Outcome {
    pub coefficients: Vec<f64>,
    /// The largest term of the objective, without smoothing or penalty.
    pub value: f64,
    /// The value with the price of the gains, by which outcomes are to be compared.
    pub score: f64,
    /// Each scenario's, or sample's, share of the objective's gradient.
    pub shares: Vec<f64>,
}

/// The price of the gains, and the factor that makes the variables its gradient.
fn price(network: &Network, variables: &[f64], settings: &Settings) -> (f64, f64) {
    let count = network.structure.gains.len().max(1) as f64;
    let (square, rate) = (dot(variables, variables) / count, settings.gain_price);
    let push = (rate / (1.0 + square) + 2.0 / EXTREME_GAIN.powi(2)) / count;
    (0.5 * rate * libm::log1p(square) + square / EXTREME_GAIN.powi(2), push)
}

struct Problem<'a> {
    evaluator: Evaluator<'a>,
    chart: Chart,
    metric: Option<Metric>,
    settings: &'a Settings,
    stop: &'a Stop,
    value: f64,
}

impl bfgs::Function for Problem<'_> {
    fn evaluate(&mut self, variables: &[f64], ceiling: f64, gradient: &mut [f64]) -> f64 {
        let (penalty, push) = price(self.evaluator.network, variables, self.settings);
        let (coefficients, pull_back) = self.chart.coefficients(variables);
        let mut to_coefficients = vec![0.0; coefficients.len()];
        let (soft, hard) = self
            .evaluator
            .evaluate(&coefficients, ceiling - penalty, &mut to_coefficients)
            .unwrap_or((f64::INFINITY, f64::INFINITY));
        pull_back(&mut to_coefficients, gradient);
        gradient.iter_mut().zip(variables).for_each(|(slope, x)| *slope += push * x);
        self.value = match self.evaluator.objective {
            Objective::Abscissa => hard * self.evaluator.units.rate,
            _ => libm::exp(hard),
        };
        soft + penalty
    }

    fn precondition(&self, variables: &[f64], direction: &mut [f64]) {
        self.metric.iter().for_each(|metric| metric.precondition(&self.chart, variables, direction));
    }

    fn finished(&self) -> bool {
        self.value <= self.settings.target
    }

    fn cancelled(&self) -> bool {
        self.stop.due()
    }
}

/// When `stop` is due, the best point so far is returned.
pub fn descend(
    network: &Network,
    scenarios: &[Scenario],
    objective: Objective,
    start: &[f64],
    settings: &Settings,
    stop: &Stop,
) -> Result<Outcome> {
    let first = scenarios.first().ok_or_else(|| Error::Input("descent needs a scenario".into()))?;
    let units = Units::new(network, first);
    let chart = Chart::new(network, &units.gains, settings.gain_limit);
    let terms =
        if let Objective::Sampled { samples, .. } = objective { samples.len() / 2 } else { scenarios.len() };
    let threads = if terms * (network.plant.sizes.states + 3).pow(3) >= WORK_FOR_THREADS {
        settings.threads
    } else {
        1
    };
    let variables = chart.variables(start);
    let smooth = matches!(objective, Objective::Sampled { .. } | Objective::Energy { .. });
    let shift = if let Objective::Energy { shift, .. } = objective { shift } else { 0.0 };
    let metric = (settings.iterations > 0)
        .then(|| Metric::new(network, first, start, shift, &units, &chart))
        .flatten();
    let evaluator = Evaluator {
        network,
        scenarios,
        objective,
        units: &units,
        threads,
        averaging: settings.averaging,
        relief: 0.0,
        leader: 0,
        shares: Vec::new(),
    };
    let mut problem = Problem { evaluator, chart, metric, settings, stop, value: f64::NAN };
    let limits = bfgs::Limits {
        iterations: settings.iterations,
        tolerance: settings.tolerance,
        patience: settings.patience,
        smooth,
    };
    let variables = bfgs::minimize(&mut problem, variables, &limits);
    let score =
        bfgs::Function::evaluate(&mut problem, &variables, f64::INFINITY, &mut vec![0.0; variables.len()]);
    let coefficients = problem.chart.coefficients(&variables).0;
    Ok(Outcome {
        coefficients,
        value: problem.value,
        score: libm::exp(score),
        shares: problem.evaluator.shares,
    })
}
