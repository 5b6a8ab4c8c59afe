//! The kinds of descent, one function for each.

use netgain_kernel::descent::{self as kernel, Outcome, Settings};
use netgain_kernel::goal::Sample;
use netgain_kernel::goal::barrier::Smoothing;
use netgain_kernel::goal::exact::{Blend, Measure, Term};
use netgain_kernel::network::{Network as Kernel, Scenario};
use netgain_kernel::search;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Numbers, Points, Vector, require, watched};
use crate::network::{Network, Quantity};
use crate::stop::Stop;

/// The attributes of `netgain.synthesis._descent.Effort`.
#[derive(FromPyObject)]
struct Effort {
    iterations: usize,
    tolerance: f64,
    patience: usize,
    gain_price: f64,
    target: f64,
    damping: f64,
    kinds: Vec<usize>,
}

/// What every descent takes: the network, the start, the scenarios, the effort, the gain limit, the threads
/// and the stop.
#[derive(FromPyObject)]
pub struct Task<'py>(
    Bound<'py, Network>,
    Numbers<'py>,
    Points<'py>,
    Effort,
    Option<f64>,
    usize,
    Bound<'py, Stop>,
);

/// The coefficients, their value, their score, and each sample's share.
type Descent<'py> = (Vector<'py>, f64, f64, Vector<'py>);

impl<'py> Task<'py> {
    fn run(
        self,
        samples: &[Sample],
        descend: impl FnOnce(&Kernel, &[Scenario], &[f64], &Settings) -> netgain_kernel::Result<Outcome> + Send,
    ) -> PyResult<Descent<'py>> {
        let Task(network, start, scenarios, effort, gain_limit, threads, stop) = self;
        let Effort { iterations, tolerance, patience, gain_price, target, damping, kinds } = effort;
        let settings = Settings {
            iterations,
            tolerance,
            patience,
            target,
            gain_limit,
            gain_price,
            damping,
            kinds,
            threads,
        };
        let (py, network) = (network.py(), network.get());
        let (start, points) = (network.coefficients(&start)?, network.points(&scenarios)?);
        require(samples.iter().all(|sample| sample.0 < points.len()), "a sample has no scenario")?;
        let outcome = watched(py, stop.get(), || {
            descend(&network.0, &network.0.scenarios(&points)?, &start, &settings)
        })?;
        Ok((
            outcome.coefficients.into_pyarray(py),
            outcome.value,
            outcome.score,
            outcome.shares.into_pyarray(py),
        ))
    }

    /// With one term for each scenario.
    fn run_exactly(self, measure: Measure, blend: Blend) -> PyResult<Descent<'py>> {
        self.run(&[], |network, scenarios, start, settings| {
            let terms = Vec::from_iter(scenarios.iter().map(|own| Term::soft(network, own.clone(), measure)));
            kernel::lower_exactly(network, &terms, blend, start, settings)
        })
    }
}

/// Each scenario has a term: its network, its quantity, its divisor, and whether it is hard.
#[pyfunction]
pub fn lower_terms<'py>(
    task: Task<'py>,
    terms: Vec<(Bound<'py, Network>, Quantity<'py>, f64, bool)>,
    sharpness: f64,
    averaging: f64,
    penalty: f64,
) -> PyResult<Descent<'py>> {
    require(terms.len() == task.2.as_array().nrows(), "each scenario needs a term")?;
    let mut parts = Vec::with_capacity(terms.len());
    for (network, quantity, divisor, is_hard) in &terms {
        let measure = if let search::Measure::Other(kind) = quantity.measure()? {
            Measure::Other(kind)
        } else {
            Measure::Norm
        };
        parts.push((&network.get().0, measure, *divisor, *is_hard));
    }
    task.run(&[], |whole, scenarios, start, settings| {
        let mut terms = Vec::with_capacity(parts.len());
        for (&(network, measure, divisor, is_hard), own) in parts.iter().zip(scenarios) {
            terms.push(Term { network, scenario: network.scenario(&own.alpha)?, measure, divisor, is_hard });
        }
        kernel::lower_exactly(whole, &terms, Blend { sharpness, averaging, penalty }, start, settings)
    })
}

#[pyfunction]
pub fn lower_energy(task: Task<'_>, shift: f64) -> PyResult<Descent<'_>> {
    task.run_exactly(Measure::Energy { shift }, Blend::SUM)
}

#[pyfunction]
pub fn lower_abscissa(task: Task<'_>) -> PyResult<Descent<'_>> {
    task.run_exactly(Measure::Abscissa, Blend::MAXIMUM)
}

#[pyfunction]
pub fn lower_barrier(
    task: Task<'_>,
    samples: Vec<Sample>,
    slack: f64,
    shift: f64,
    exposure: f64,
) -> PyResult<Descent<'_>> {
    let smoothing = Smoothing { slack, shift, exposure };
    task.run(&samples, |network, scenarios, start, settings| {
        kernel::lower_barrier(network, (scenarios, &samples), smoothing, start, settings)
    })
}

#[pyfunction]
pub fn lower_newton(
    task: Task<'_>,
    samples: Vec<Sample>,
    margins: Vec<f64>,
    order: f64,
) -> PyResult<Descent<'_>> {
    require(margins.len() == samples.len(), "each sample needs a margin")?;
    task.run(&samples, |network, scenarios, start, settings| {
        kernel::newton::descend(network, scenarios, (&samples, &margins), order, start, settings)
    })
}
