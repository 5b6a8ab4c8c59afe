//! A compiled problem, and the batched work on it.

use netgain_kernel::certify::supply::{self, Axis};
use netgain_kernel::certify::{self, Goal};
use netgain_kernel::closed_loop::ClosedLoop;
use netgain_kernel::goal::Kind;
use netgain_kernel::goal::growth::Growth;
use netgain_kernel::goal::region::Region as Poles;
use netgain_kernel::linalg::Complex;
use netgain_kernel::network::region::Region;
use netgain_kernel::network::subgradient::subgradient;
use netgain_kernel::network::{self as kernel, Controller, Gain, Plant, Sizes};
use netgain_kernel::optimum;
use netgain_kernel::search::batch::Batch;
use netgain_kernel::search::estimate::Estimate;
use netgain_kernel::search::{Baseline, Measure, Probe, grid};
use netgain_kernel::system::Time;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::convert::{
    InputError, Numbers, Points, Table, Vector, array, detached, raise, require, rows, watched,
};
use crate::expression::Expression;
use crate::stop::Stop;

#[pyclass(frozen, module = "netgain._kernel")]
pub struct Network(pub kernel::Network);

/// A name, with the numbers that it takes, and the constant-gain network of a structured "ratio".
#[derive(FromPyObject)]
pub struct Quantity<'py>(String, [f64; 3], Option<Bound<'py, Network>>);

impl Quantity<'_> {
    pub fn measure(&self) -> PyResult<Measure<'_>> {
        let [first, second, third] = self.1;
        Ok(match self.0.as_str() {
            "cost" => Measure::Cost,
            "ratio" => Measure::Ratio(
                self.2
                    .as_ref()
                    .map_or(Baseline::Centralized, |constant| Baseline::Structured(&constant.get().0)),
            ),
            "lower_bound" => Measure::LowerBound,
            "abscissa" => Measure::Abscissa,
            "instability" => Measure::Instability(first),
            "gain_at" => Measure::GainAt(first, None),
            "h2" => Measure::Other(Kind::H2),
            "poles" => Measure::Other(Kind::Poles(Poles { decay: first, damping: second, frequency: third })),
            "growth" => Measure::Other(Kind::Growth(Growth { bound: first, corner: second })),
            other => return Err(InputError::new_err(format!("unknown quantity {other}"))),
        })
    }
}

impl Network {
    pub fn coefficients(&self, given: &Numbers) -> PyResult<Vec<f64>> {
        let coefficients = given.as_array().to_vec();
        require(coefficients.len() == self.0.coefficient_count, "the strategy does not fit the problem")?;
        Ok(coefficients)
    }

    fn point(&self, alpha: Vec<f64>) -> PyResult<Vec<f64>> {
        require(alpha.len() == self.0.region.dimension(), "the number of parameters is wrong")?;
        Ok(alpha)
    }

    pub fn points(&self, given: &Points) -> PyResult<Vec<Vec<f64>>> {
        given.as_array().outer_iter().map(|row| self.point(row.to_vec())).collect()
    }

    fn scenario(&self, alpha: Vec<f64>) -> PyResult<kernel::Scenario> {
        self.0.scenario(&self.point(alpha)?).map_err(raise)
    }

    fn with_loop<T: Send>(
        &self,
        py: Python<'_>,
        coefficients: &Numbers,
        alpha: Vec<f64>,
        stop: &Stop,
        work: impl FnOnce(ClosedLoop) -> netgain_kernel::Result<T> + Send,
    ) -> PyResult<T> {
        let (coefficients, scenario) = (self.coefficients(coefficients)?, self.scenario(alpha)?);
        watched(py, stop, || work(self.0.close(&coefficients, &scenario)?))
    }

    fn with_batch<T: Send>(
        &self,
        coefficients: &Numbers,
        points: &Points,
        threads: usize,
        stop: &Stop,
        work: impl FnOnce(Batch) -> netgain_kernel::Result<T> + Send,
    ) -> PyResult<T> {
        let (py, coefficients, points) =
            (points.py(), self.coefficients(coefficients)?, self.points(points)?);
        watched(py, stop, || {
            work(Batch { network: &self.0, coefficients: &coefficients, points: &points, threads })
        })
    }
}

#[pymethods]
#[allow(clippy::too_many_arguments, clippy::type_complexity)]
impl Network {
    #[new]
    fn new(
        sizes: [usize; 5],
        order: usize,
        is_sampled: bool,
        fixed: Vec<(usize, usize, f64)>,
        formulas: Vec<(usize, usize, Expression)>,
        basis: Vec<Expression>,
        term_lists: Vec<Vec<usize>>,
        gains: Vec<([usize; 4], (f64, f64))>,
        coefficient_count: usize,
        region: (Vec<f64>, Vec<f64>, Vec<(Vec<f64>, f64)>, Vec<f64>),
    ) -> PyResult<Network> {
        let [states, disturbances, controls, outputs, measurements] = sizes;
        let sizes = Sizes { states, disturbances, controls, outputs, measurements };
        let time = if is_sampled { Time::Discrete } else { Time::Continuous };
        let plant = Plant::new(
            sizes,
            time,
            order,
            fixed,
            formulas.into_iter().map(|(i, j, x)| (i, j, x.0)).collect(),
        )
        .map_err(raise)?;
        let gains = gains
            .into_iter()
            .map(|([control, measurement, first, terms], bounds)| Gain {
                control,
                measurement,
                first,
                terms,
                bounds,
            })
            .collect();
        let controller = Controller {
            basis: basis.into_iter().map(|term| term.0).collect(),
            term_lists,
            gains,
            coefficient_count,
        };
        let region = Region::new(region.0, region.1, region.2, region.3).map_err(raise)?;
        kernel::Network::new(plant, controller, region).map(Network).map_err(raise)
    }

    fn plant<'py>(&self, py: Python<'py>, alpha: Vec<f64>) -> PyResult<Table<'py>> {
        Ok(array(py, &self.0.plant.stacked(&self.scenario(alpha)?.plant)))
    }

    fn basis<'py>(&self, py: Python<'py>, alpha: Vec<f64>) -> PyResult<Vector<'py>> {
        Ok(self.scenario(alpha)?.basis.into_pyarray(py))
    }

    /// The row and the column of each of the stacked plant's entries.
    #[getter]
    fn places(&self) -> Vec<(usize, usize)> {
        self.0.plant.places.clone()
    }

    fn entries<'py>(&self, py: Python<'py>, alpha: Vec<f64>) -> PyResult<Vector<'py>> {
        Ok(self.scenario(alpha)?.plant.into_pyarray(py))
    }

    #[getter]
    fn is_sparse(&self) -> bool {
        self.0.is_sparse()
    }

    #[getter]
    fn density(&self) -> f64 {
        self.0.density()
    }

    #[getter]
    fn typical_gain(&self) -> f64 {
        self.0.units().typical_gain
    }

    /// The flops of factoring one sample's level matrix.
    #[getter]
    fn sample_cost(&self) -> usize {
        self.0.level_pattern().cost()
    }

    /// The permitted entries of K.
    fn gains<'py>(&self, py: Python<'py>, coefficients: Numbers, alpha: Vec<f64>) -> PyResult<Vector<'py>> {
        Ok(self.0.gains(&self.coefficients(&coefficients)?, &self.scenario(alpha)?).into_pyarray(py))
    }

    fn closed_loop<'py>(
        &self,
        py: Python<'py>,
        coefficients: Numbers,
        alpha: Vec<f64>,
    ) -> PyResult<[Table<'py>; 4]> {
        let system =
            self.with_loop(py, &coefficients, alpha, &Stop::never(), |closed| Ok(closed.as_written()))?;
        Ok([system.a, system.b, system.c, system.d].map(|matrix| array(py, &matrix)))
    }

    /// Frequencies that resolve the response of the loop with A - shift I; `None` if that is unstable.
    fn frequencies(
        &self,
        py: Python<'_>,
        coefficients: Numbers,
        alpha: Vec<f64>,
        shift: f64,
        stop: &Stop,
    ) -> PyResult<Option<Vec<f64>>> {
        self.with_loop(py, &coefficients, alpha, stop, |closed| closed.swept(shift)?.frequencies())
    }

    /// The second opinion's norm, its frequency, and the highest that rounding could make of it.
    fn audit(
        &self,
        py: Python<'_>,
        coefficients: Numbers,
        alpha: Vec<f64>,
        stop: &Stop,
    ) -> PyResult<(f64, f64, f64)> {
        let audit = self.with_loop(py, &coefficients, alpha, stop, |closed| closed.audit())?;
        Ok((audit.value, audit.frequency, audit.ceiling))
    }

    /// A typical rate of the plant, and the natural size of each gain and of each state.
    fn units<'py>(&self, py: Python<'py>) -> (f64, Vector<'py>, Vector<'py>) {
        let units = py.detach(|| self.0.units());
        (units.rate, units.gains.clone().into_pyarray(py), units.states.clone().into_pyarray(py))
    }

    fn largest_gain(&self, py: Python<'_>, coefficients: Numbers) -> PyResult<f64> {
        let coefficients = self.coefficients(&coefficients)?;
        Ok(py.detach(|| self.0.largest_gain(&coefficients)))
    }

    fn limit_gains<'py>(
        &self,
        py: Python<'py>,
        coefficients: Numbers,
        limit: Option<f64>,
    ) -> PyResult<Vector<'py>> {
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
        let measure = quantity.measure()?;
        Ok(rows(py, 4, &self.with_batch(&coefficients, &points, threads, stop, |batch| batch.read(measure))?))
    }

    /// A row for each point: the gradient in α.
    fn slopes<'py>(
        &self,
        py: Python<'py>,
        quantity: Quantity,
        coefficients: Numbers,
        points: Points,
        threads: usize,
        stop: &Stop,
    ) -> PyResult<Table<'py>> {
        let measure = quantity.measure()?;
        let found = self.with_batch(&coefficients, &points, threads, stop, |batch| batch.slopes(measure))?;
        Ok(rows(py, self.0.region.dimension(), &found))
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
        let measure = quantity.measure()?;
        let found = self.with_batch(&coefficients, &starts, threads, stop, |batch| {
            batch.ascend(measure, reach, tolerance)
        })?;
        Ok(rows(py, 2 + self.0.region.dimension(), &found))
    }

    /// The weights of an estimate that has these values.
    fn interpolate<'py>(&self, points: Points, values: Numbers<'py>) -> PyResult<Vector<'py>> {
        let (py, points, values) = (values.py(), self.points(&points)?, values.as_array().to_vec());
        require(values.len() == points.len(), "each point needs a value")?;
        let weights = py.detach(|| Estimate::interpolate(&self.0.region, &points, values));
        Ok(weights.map_err(raise)?.into_pyarray(py))
    }

    /// A row for each start and its frequency: the value, the frequency, the estimate, then α.
    fn ascend_estimated<'py>(
        &self,
        coefficients: Numbers<'py>,
        starts: (Points, Vec<f64>),
        estimate: (Points, Vec<f64>, f64),
        steps: (f64, f64),
        threads: usize,
        stop: &Stop,
    ) -> PyResult<Table<'py>> {
        let ((starts, frequencies), (points, weights, mean)) = (starts, estimate);
        require(frequencies.len() == starts.as_array().nrows(), "each start needs a frequency")?;
        let estimate = Estimate::new(&self.0.region, &self.points(&points)?, weights, mean);
        let found = self.with_batch(&coefficients, &starts, threads, stop, |batch| {
            batch.ascend_estimated(&estimate, &frequencies, steps)
        })?;
        Ok(rows(coefficients.py(), 3 + self.0.region.dimension(), &found))
    }

    /// For each point, the frequency and the gain of every peak above `share` of the norm.
    fn peaks(
        &self,
        coefficients: Numbers,
        points: Points,
        share: f64,
        threads: usize,
        stop: &Stop,
    ) -> PyResult<Vec<Vec<(f64, f64)>>> {
        self.with_batch(&coefficients, &points, threads, stop, |batch| batch.peaks(share))
    }

    /// A grid must be cut at multiples of this index.
    fn grid_chunk(&self, quantity: Quantity, axes: Vec<Vec<f64>>) -> PyResult<usize> {
        require(axes.iter().all(|axis| !axis.is_empty()), "the grid does not fit the problem")?;
        Ok(grid::chunk(&self.0, quantity.measure()?, &axes))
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
        let (costs, optima) = watched(py, stop, || {
            grid::sweep(&mut Probe::new(&self.0, &coefficients, measure), &axes, first..end)
        })?;
        Ok((costs.into_pyarray(py), optima.into_pyarray(py)))
    }

    /// J*, the lower bound, the kind of plant, and a gain with its norm.
    fn centralized<'py>(
        &self,
        py: Python<'py>,
        alpha: Vec<f64>,
        stop: &Stop,
    ) -> PyResult<(f64, f64, String, Option<(Table<'py>, f64)>)> {
        let (plant, values) = (&self.0.plant, self.scenario(alpha)?.plant);
        let (optimum, gain) = watched(py, stop, || optimum::with_gain(plant, &values))?;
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

    /// The most parameters in one piece of the loop, the most variables between two, and the number of pieces.
    fn pieces(&self, py: Python<'_>, coefficients: Numbers) -> PyResult<(usize, usize, usize)> {
        let coefficients = self.coefficients(&coefficients)?;
        detached(py, || supply::shape(&self.0, &coefficients))
    }

    fn proves_stability(
        &self,
        py: Python<'_>,
        coefficients: Numbers,
        alpha: Vec<f64>,
        stop: &Stop,
    ) -> PyResult<bool> {
        let (coefficients, alpha) = (self.coefficients(&coefficients)?, self.point(alpha)?);
        watched(py, stop, || supply::is_stable(&self.0, &coefficients, &alpha))
    }

    /// The position reached, the bands tried, and the obstacle if there is one. With an `edge`, the positions
    /// are that frequency over ω.
    fn prove_stretch(
        &self,
        py: Python<'_>,
        coefficients: Numbers,
        cell: certify::Bounds,
        stretch: (f64, f64, Option<f64>),
        level: f64,
        noise: f64,
        stop: &Stop,
    ) -> PyResult<(f64, usize, Option<(Vec<f64>, Option<usize>)>)> {
        let (coefficients, (from, to, edge)) = (self.coefficients(&coefficients)?, stretch);
        let axis = match self.0.plant.time {
            Time::Continuous => edge.map_or(Axis::Frequency, Axis::Beyond),
            Time::Discrete => Axis::Angle,
        };
        let task = supply::Task {
            lower: self.point(cell.0)?,
            upper: self.point(cell.1)?,
            axis,
            from,
            to,
            level,
            noise,
        };
        let outcome = watched(py, stop, || supply::prove(&self.0, &coefficients, &task))?;
        Ok((outcome.reached, outcome.bands, outcome.obstacle))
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
