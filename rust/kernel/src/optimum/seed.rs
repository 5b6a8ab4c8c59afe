//! Solutions that the solves for nearby plants start from.

use super::regular::Regular;
use super::riccati::stabilizing_solution;
use super::{OpenLoop, Solver};
use crate::linalg::Matrix;
use crate::linalg::dense::{inner, is_zero, product};
use crate::network::{Network, Plant};
use crate::poles::Poles;
use crate::{Result, stop};

/// What `lanes::optimum` needs of a plant that was solved.
pub struct Seed {
    pub level: f64,
    /// The matrices are in the states x' of x = diag(scales) x'.
    pub scales: Vec<f64>,
    /// (I + X)⁻¹ if X is infinite at the level. Else the frequency sets the level.
    pub z: Option<Matrix>,
    pub frequency: f64,
    /// X at an infinite level, and its closed loop's poles.
    pub undisturbed: Matrix,
    pub(crate) poles: Poles,
}

impl OpenLoop {
    pub fn is_strictly_proper(&self) -> bool {
        is_zero(&self.system.d)
    }
}

impl Solver {
    /// From the last optimum, which was `level`; `None` unless that plant is regular, with Dzw = 0.
    pub fn seed(&self, plant: &Plant, values: &[f64], level: f64) -> Option<Seed> {
        let units = self.units.clone()?;
        let open_loop = Some(OpenLoop::of(plant, values)).filter(OpenLoop::is_strictly_proper)?;
        let problem = Regular::in_units(open_loop, units)?;
        let undisturbed = stabilizing_solution(problem.hamiltonian(f64::INFINITY).ok()?).ok()??;
        let closed = &problem.system.a - product(&problem.control, &inner(&problem.control, &undisturbed));
        Some(Seed {
            level,
            scales: problem.units.states,
            z: self.trail.latest().map(|solution| solution.z.clone()),
            frequency: self.frequency,
            undisturbed,
            poles: Poles::of(&closed).ok()?,
        })
    }

    /// One that has solved the center of the parameter set. A start from there spares a scattered point its
    /// Schur forms of order 2n, and leaves its result independent of the points before it.
    pub fn from_center(network: &Network) -> Result<Solver> {
        if let Some(solver) = network.central_solver.get() {
            return Ok(solver.clone());
        }
        let (plant, region) = (&network.plant, &network.region);
        let mut center = Vec::from_iter((0..region.dimension()).map(|i| region.along(i, 0.5)));
        region.project(&mut center, false);
        let mut solver = Solver::default();
        if plant.at(&center).and_then(|values| solver.optimum(plant, &values, 0)).is_err() {
            solver = Solver::default();
        }
        // What a stop has cut short must not be kept.
        stop::check()?;
        Ok(network.central_solver.get_or_init(|| solver).clone())
    }
}
