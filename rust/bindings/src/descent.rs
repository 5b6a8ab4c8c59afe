//! The kinds of descent, one function for each.

use netgain_kernel::descent::{self as kernel, Outcome, Settings};
use netgain_kernel::goal::Sample;
use netgain_kernel::goal::barrier::Smoothing;
use netgain_kernel::goal::exact::Measure;
use netgain_kernel::network::{Network as Kernel, Scenario};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::convert::{Numbers, Points, Vector, require, watched};
use crate::network::Network;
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
        let Effort { iterations, tolerance, patience, gain_price, target, damping } = effort;
        let settings =
            Settings { iterations, tolerance, patience, target, gain_limit, gain_price, damping, threads };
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

    fn run_exactly(self, measure: Measure) -> PyResult<Descent<'py>> {
        self.run(&[], |network, scenarios, start, settings| {
            kernel::lower_exactly(network, scenarios, measure, start, settings)
        })
    }
}

#[pyfunction]
pub fn lower_norms(
    task: Task<'_>,
    divisors: Vec<f64>,
    sharpness: f64,
    averaging: f64,
) -> PyResult<Descent<'_>> {
    require(divisors.len() == task.2.as_array().nrows(), "each scenario needs a divisor")?;
    task.run_exactly(Measure::Norm { divisors: &divisors, sharpness, averaging })
}

#[pyfunction]
pub fn lower_energy(task: Task<'_>, shift: f64) -> PyResult<Descent<'_>> {
    task.run_exactly(Measure::Energy { shift })
}

#[pyfunction]
pub fn lower_abscissa(task: Task<'_>) -> PyResult<Descent<'_>> {
    task.run_exactly(Measure::Abscissa)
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
pub fn lower_schatten(task: Task<'_>, samples: Vec<Sample>, order: f64) -> PyResult<Descent<'_>> {
    task.run(&samples, |network, scenarios, start, settings| {
        kernel::newton::descend(network, scenarios, &samples, order, start, settings)
    })
}
