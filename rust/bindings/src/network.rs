//! A compiled problem, and the batched work on it.

use netgain_kernel::certify::{self, Goal};
use netgain_kernel::descent::{self, Objective, Settings, Units};
use netgain_kernel::linalg::{Complex, Matrix};
use netgain_kernel::network::region::Region;
use netgain_kernel::network::subgradient::subgradient;
use netgain_kernel::network::{self as kernel, Gain, Plant, Sizes, Structure};
use netgain_kernel::norm::response::{Realization, Response};
use netgain_kernel::optimum::{Solver, near_optimal_gain};
use netgain_kernel::search::{Baseline, Measure, Probe, ascent, grid};
use netgain_kernel::threads::try_map;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::convert::{InputError, Table, Vector, array, detached, raise, require, rows};
use crate::expression::Expression;
use crate::stop::Stop;

type Numbers<'py> = PyReadonlyArray1<'py, f64>;
type Points<'py> = PyReadonlyArray2<'py, f64>;

#[pyclass(frozen, module = "netgain._kernel")]
pub struct Network(kernel::Network);

/// A name, with the frequency of "gain_at" or the constant-gain network of "ratio".
#[derive(FromPyObject)]
struct Quantity<'py>(String, f64, Option<Bound<'py, Network>>);

impl Quantity<'_> {
    fn measure(&self) -> PyResult<Measure<'_>> {
        Ok(match self.0.as_str() {
            "cost" => Measure::Cost,
            "ratio" => Measure::Ratio(
                self.2
                    .as_ref()
                    .map_or(Baseline::Centralized, |constant| Baseline::Structured(&constant.get().0)),
            ),
            "lower_bound" => Measure::LowerBound,
            "abscissa" => Measure::Abscissa,
            "gain_at" => Measure::GainAt(self.1),
            other => return Err(InputError::new_err(format!("unknown quantity {other}"))),
        })
    }
}

/// The attributes of `netgain.synthesis._descent.Stage`.
#[derive(FromPyObject)]
struct Stage {
    objective: String,
    divisors: Vec<f64>,
    sharpness: f64,
    samples: Vec<(usize, f64, f64)>,
    shift: f64,
    focus: f64,
    iterations: usize,
    tolerance: f64,
    patience: usize,
    target: f64,
    gain_price: f64,
    averaging: f64,
    damping: Option<f64>,
}

impl Network {
    fn coefficients(&self, given: &Numbers) -> PyResult<Vec<f64>> {
        let coefficients = given.as_array().to_vec();
        require(coefficients.len() == self.0.coefficient_count, "the strategy does not fit the problem")?;
        Ok(coefficients)
    }

    fn point(&self, alpha: Vec<f64>) -> PyResult<Vec<f64>> {
        require(alpha.len() == self.0.region.dimension(), "the number of parameters is wrong")?;
        Ok(alpha)
    }

    fn points(&self, given: &Points) -> PyResult<Vec<Vec<f64>>> {
        given.as_array().outer_iter().map(|row| self.point(row.to_vec())).collect()
    }

    fn scenario(&self, alpha: Vec<f64>) -> PyResult<kernel::Scenario> {
        self.0.scenario(&self.point(alpha)?).map_err(raise)
    }
}

#[pymethods]
#[allow(clippy::too_many_arguments, clippy::type_complexity)]
impl Network {
    #[new]
    fn new(
        sizes: [usize; 5],
        order: usize,
        fixed: Vec<(usize, usize, f64)>,
        formulas: Vec<(usize, usize, Expression)>,
        basis: Vec<Expression>,
        term_lists: Vec<Vec<usize>>,
        gains: Vec<[usize; 4]>,
        region: (Vec<f64>, Vec<f64>, Vec<(Vec<f64>, f64)>, Vec<f64>),
    ) -> PyResult<Network> {
        let [states, disturbances, controls, outputs, measurements] = sizes;
        let sizes = Sizes { states, disturbances, controls, outputs, measurements };
        let plant =
            Plant::new(sizes, order, fixed, formulas.into_iter().map(|(i, j, x)| (i, j, x.0)).collect())
                .map_err(raise)?;
        let gains = gains
            .into_iter()
            .map(|[control, measurement, first, terms]| Gain { control, measurement, first, terms })
            .collect();
        let structure =
            Structure { basis: basis.into_iter().map(|term| term.0).collect(), term_lists, gains };
        let region = Region::new(region.0, region.1, region.2, region.3).map_err(raise)?;
        kernel::Network::new(plant, structure, region).map(Network).map_err(raise)
    }

    fn plant<'py>(&self, py: Python<'py>, alpha: Vec<f64>) -> PyResult<Table<'py>> {
        Ok(array(py, &self.0.plant.stacked(&self.scenario(alpha)?.plant)))
    }

    fn basis<'py>(&self, py: Python<'py>, alpha: Vec<f64>) -> PyResult<Vector<'py>> {
        Ok(self.scenario(alpha)?.basis.into_pyarray(py))
    }

    fn gain<'py>(&self, py: Python<'py>, coefficients: Numbers, alpha: Vec<f64>) -> PyResult<Table<'py>> {
        let mut matrix = Matrix::zeros(self.0.plant.sizes.controls, self.0.plant.sizes.measurements);
        let values = self.0.gains(&self.coefficients(&coefficients)?, &self.scenario(alpha)?);
        self.0
            .structure
            .gains
            .iter()
            .zip(values)
            .for_each(|(gain, value)| matrix[(gain.control, gain.measurement)] = value);
        Ok(array(py, &matrix))
    }

    fn closed_loop<'py>(
        &self,
        py: Python<'py>,
        coefficients: Numbers,
        alpha: Vec<f64>,
    ) -> PyResult<[Table<'py>; 4]> {
        let scenario = self.scenario(alpha)?;
        let system = self
            .0
            .closed_loop(&self.0.gains(&self.coefficients(&coefficients)?, &scenario), &scenario)
            .map_err(raise)?;
        Ok([system.a, system.b, system.c, system.d].map(|matrix| array(py, &matrix)))
    }

    /// The largest singular value of the closed loop at each frequency, to a few digits.
    fn response<'py>(
        &self,
        py: Python<'py>,
        coefficients: Numbers,
        alpha: Vec<f64>,
        frequencies: Vec<f64>,
        threads: usize,
    ) -> PyResult<Vector<'py>> {
        let (coefficients, scenario) = (self.coefficients(&coefficients)?, self.scenario(alpha)?);
        let gains = detached(py, || {
            let realization =
                Realization::new(&self.0.closed_loop(&self.0.gains(&coefficients, &scenario), &scenario)?);
            try_map(
                frequencies.len(),
                threads,
                |k| Ok(Response::new(&realization).gain(frequencies[k], 1e-3)),
            )
        })?;
        Ok(gains.into_pyarray(py))
    }

    /// A typical rate of the plant, and the natural size of each gain.
    fn units<'py>(&self, py: Python<'py>, alpha: Vec<f64>) -> PyResult<(f64, Vector<'py>)> {
        let units = Units::new(&self.0, &self.scenario(alpha)?);
        Ok((units.rate, units.gains.into_pyarray(py)))
    }

    fn largest_gain(&self, py: Python<'_>, coefficients: Numbers) -> PyResult<f64> {
        let coefficients = self.coefficients(&coefficients)?;
        Ok(py.detach(|| self.0.largest_gain(&coefficients)))
    }

    fn limit_gains<'py>(&self, py: Python<'py>, coefficients: Numbers, limit: f64) -> PyResult<Vector<'py>> {
        let mut coefficients = self.coefficients(&coefficients)?;
        py.detach(|| self.0.limit_gains(&mut coefficients, limit));
        Ok(coefficients.into_pyarray(py))
    }

    fn project<'py>(&self, py: Python<'py>, points: Points, euclidean: bool) -> PyResult<Table<'py>> {
        let mut points = self.points(&points)?;
        py.detach(|| points.iter_mut().for_each(|alpha| self.0.region.project(alpha, euclidean)));
        Ok(rows(py, self.0.region.dimension(), &points))
    }

    /// A row for each point: the value, J, the baseline, and the frequency.
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        quantity: Quantity,
        coefficients: Numbers,
        points: Points,
        threads: usize,
        stop: &Stop,
    ) -> PyResult<Table<'py>> {
        let (measure, coefficients, points) =
            (quantity.measure()?, self.coefficients(&coefficients)?, self.points(&points)?);
        let read = |k: usize| {
            let reading = Probe::new(&self.0, &coefficients, measure, &stop.0).read(&points[k], 0)?;
            Ok(vec![reading.value, reading.cost, reading.optimum, reading.frequency])
        };
        Ok(rows(py, 4, &detached(py, || try_map(points.len(), threads, read))?))
    }

    /// A row for each start: the value, the frequency, then α.
    fn ascend<'py>(
        &self,
        py: Python<'py>,
        quantity: Quantity,
        coefficients: Numbers,
        starts: Points,
        reach: f64,
        tolerance: f64,
        threads: usize,
        stop: &Stop,
    ) -> PyResult<Table<'py>> {
        let (measure, coefficients, starts) =
            (quantity.measure()?, self.coefficients(&coefficients)?, self.points(&starts)?);
        let climb = |k: usize| {
            let mut probe = Probe::new(&self.0, &coefficients, measure, &stop.0);
            let (value, alpha, frequency) = ascent::ascend(&mut probe, &starts[k], reach, tolerance)?;
            Ok([vec![value, frequency], alpha].concat())
        };
        Ok(rows(py, 2 + self.0.region.dimension(), &detached(py, || try_map(starts.len(), threads, climb))?))
    }

    /// J and the baseline at the grid points from `first` to before `end`.
    fn sweep<'py>(
        &self,
        py: Python<'py>,
        quantity: Quantity,
        coefficients: Numbers,
        axes: Vec<Vec<f64>>,
        first: usize,
        end: usize,
        stop: &Stop,
    ) -> PyResult<(Vector<'py>, Vector<'py>)> {
        require(
            axes.len() == self.0.region.dimension() && axes.iter().all(|axis| !axis.is_empty()),
            "the grid does not fit the problem",
        )?;
        let (measure, coefficients) = (quantity.measure()?, self.coefficients(&coefficients)?);
        let (costs, optima) = detached(py, || {
            grid::sweep(&mut Probe::new(&self.0, &coefficients, measure, &stop.0), &axes, first..end)
        })?;
        Ok((costs.into_pyarray(py), optima.into_pyarray(py)))
    }

    /// J*, the lower bound, the kind of plant, and a gain with its norm.
    fn centralized<'py>(
        &self,
        py: Python<'py>,
        alpha: Vec<f64>,
    ) -> PyResult<(f64, f64, String, Option<(Table<'py>, f64)>)> {
        let (plant, values) = (&self.0.plant, self.scenario(alpha)?.plant);
        let optimum = detached(py, || Solver::default().optimum(plant, &values, 0))?;
        let gain = if optimum.value.is_finite() {
            detached(py, || near_optimal_gain(plant, &values, optimum.value))?
        } else {
            None
        };
        let kind = format!("{:?}", optimum.kind).to_lowercase();
        Ok((
            optimum.value,
            optimum.lower_bound,
            kind,
            gain.map(|(gain, attained)| (array(py, &gain), attained)),
        ))
    }

    fn subgradient<'py>(
        &self,
        py: Python<'py>,
        coefficients: Numbers,
        alpha: Vec<f64>,
        value: f64,
        directions: Vec<(f64, PyReadonlyArray1<'py, Complex>, f64)>,
    ) -> PyResult<(Vector<'py>, Vector<'py>)> {
        let (coefficients, alpha) = (self.coefficients(&coefficients)?, self.point(alpha)?);
        let directions: Vec<_> = directions
            .iter()
            .map(|(frequency, output, weight)| (*frequency, output.as_array().to_vec(), *weight))
            .collect();
        require(
            directions.iter().all(|direction| direction.1.len() == self.0.plant.sizes.outputs),
            "a direction does not fit the outputs",
        )?;
        let (in_coefficients, in_parameters) =
            detached(py, || subgradient(&self.0, &coefficients, &alpha, value, &directions))?;
        Ok((in_coefficients.into_pyarray(py), in_parameters.into_pyarray(py)))
    }

    /// The coefficients, their value, their score, and each term's share.
    fn descend<'py>(
        &self,
        py: Python<'py>,
        stage: Stage,
        start: Numbers,
        scenarios: Points,
        gain_limit: Option<f64>,
        threads: usize,
        stop: &Stop,
    ) -> PyResult<(Vector<'py>, f64, f64, Vec<f64>)> {
        let Stage {
            divisors,
            sharpness,
            samples,
            shift,
            iterations,
            tolerance,
            patience,
            target,
            gain_price,
            ..
        } = stage;
        let scenarios: Vec<_> = self
            .points(&scenarios)?
            .into_iter()
            .map(|alpha| self.scenario(alpha))
            .collect::<PyResult<_>>()?;
        let divisors = &if divisors.is_empty() { vec![1.0; scenarios.len()] } else { divisors };
        require(
            divisors.len() == scenarios.len() && samples.iter().all(|sample| sample.0 < scenarios.len()),
            "the stage does not fit the scenarios",
        )?;
        let objective = match stage.objective.as_str() {
            "norm" => Objective::Norm { divisors, sharpness },
            "sampled" => {
                Objective::Sampled { samples: &samples, squarings: sharpness.log2().clamp(2.0, 20.0) as u32 }
            }
            "energy" => Objective::Energy { shift, focus: stage.focus },
            "abscissa" => Objective::Abscissa,
            other => return Err(InputError::new_err(format!("unknown objective {other}"))),
        };
        let (start, settings) = (
            self.coefficients(&start)?,
            Settings {
                iterations,
                tolerance,
                patience,
                target,
                gain_limit,
                gain_price,
                averaging: stage.averaging,
                threads,
            },
        );
        let outcome = detached(py, || {
            if let Some(damping) = stage.damping {
                descent::newton::descend(
                    &self.0,
                    &scenarios,
                    &samples,
                    (sharpness, damping),
                    &start,
                    &settings,
                    &stop.0,
                )
            } else {
                descent::descend(&self.0, &scenarios, objective, &start, &settings, &stop.0)
            }
        })?;
        Ok((outcome.coefficients.into_pyarray(py), outcome.value, outcome.score, outcome.shares))
    }

    /// The level proved, the cells left open, the highest value met with its α, the cells
    /// examined, and whether one could not be proved.
    fn prove(
        &self,
        py: Python<'_>,
        coefficients: Numbers,
        cells: Vec<certify::Bounds>,
        ratio: bool,
        level: f64,
        gap: f64,
        budget: usize,
        stop: &Stop,
    ) -> PyResult<(f64, Vec<certify::Bounds>, (f64, Vec<f64>), usize, bool)> {
        let cells = cells
            .into_iter()
            .map(|(lower, upper)| Ok((self.point(lower)?, self.point(upper)?)))
            .collect::<PyResult<_>>()?;
        let (coefficients, goal) = (self.coefficients(&coefficients)?, Goal { ratio, level, gap, budget });
        let progress = detached(py, || certify::prove(&self.0, &coefficients, cells, &goal, &stop.0))?;
        Ok((progress.level, progress.open, progress.highest, progress.examined, progress.stalled))
    }
}
