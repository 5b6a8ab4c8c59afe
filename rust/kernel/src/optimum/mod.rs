//! J*: the infimum of the H∞ norm over centralized state feedback.
//!
//! Method: in units that do not depend on the given ones, find the level at which the Riccati equation
//! of the full-information problem loses its stabilizing, semidefinite solution. Close to a plant
//! already solved, Newton's method does that with a few Lyapunov equations. Where the equation is
//! singular or nearly so, the plant is reduced first. State feedback reaches the same infimum, but
//! cannot go below σ(Dzw) (Zhou, Doyle and Glover, Robust and Optimal Control, 16.7).
//! Cost: 2 to 8 Schur forms of order 2n from cold, about 2 of order n from warm.
//! Accuracy: 1e-9, relatively, on well-conditioned plants, and 1e-4 at worst unless the kind is `Uncertain`.

mod bracket;
mod gain;
pub(crate) mod newton;
mod reduction;
pub mod regular;
pub mod riccati;
mod root;
mod sampled;
pub mod seed;
mod slope;
mod tableau;
mod traced;
pub mod units;

pub use gain::{GAIN_MARGIN, near_optimal_gain, saddle_point};

use crate::Result;
use crate::linalg::Matrix;
use crate::linalg::krylov::largest_singular_value;
use crate::network::{Plant, Scenario};
use crate::system::{System, Time};
use bracket::Core;
use newton::Trail;
use reduction::Reduction;
use regular::Regular;
use root::{Cause, Root};
use slope::Saddle;
use units::Units;

/// With this clearance, a root is right unless the plant has a multiple mode or zero on the axis,
const CLEAR: f64 = 1e-4;
/// which rounding does not move as far as this one.
const EVIDENT: f64 = 2e-2;
/// The Riccati equation holds γ², so rounding alone can end its solution at less than this share of a
/// typical level.
const DOUBTFUL_LEVEL: f64 = 1e-3;

/// A plant under state feedback.
#[derive(Clone)]
pub struct OpenLoop {
    pub system: System,
    pub bu: Matrix,
    pub dzu: Matrix,
}

impl OpenLoop {
    pub fn of(plant: &Plant, values: &[f64]) -> OpenLoop {
        let (system, bu, dzu) = plant.for_state_feedback(values);
        OpenLoop { system, bu, dzu }
    }

    /// Changes to the states x' of x = diag(scales) x'.
    fn rescale(&mut self, scales: &[f64]) {
        regular::rescale(&mut self.system, &mut self.bu, scales);
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Regular,
    /// Some controls cost nothing, and were eliminated exactly.
    Singular,
    /// A zero lies on the imaginary axis. The lower bound is that of a plant in which it is stable.
    Regularized,
    /// Rounding errors hide J*. The value is that of an easier plant, and may be too low.
    Uncertain,
    Unstabilizable,
}

#[derive(Clone, Copy, Debug)]
pub struct Optimum {
    pub value: f64,
    /// No controller on the plant's own measurements does better.
    pub lower_bound: f64,
    pub kind: Kind,
}

/// With a gain and its norm, unless the plant is unstabilizable or in discrete time.
pub fn with_gain(plant: &Plant, values: &[f64]) -> Result<(Optimum, Option<(Matrix, f64)>)> {
    let optimum = Solver::default().optimum(plant, values, 0)?;
    let gain = if optimum.value.is_finite() && plant.time == Time::Continuous {
        near_optimal_gain(plant, values, optimum.value)?
    } else {
        None
    };
    Ok((optimum, gain))
}

/// Remembers the last solutions, as a start for the next.
#[derive(Default, Clone)]
pub struct Solver {
    trail: Trail,
    /// Those of the last root, if it needed no reduction.
    units: Option<Units>,
    /// The one that last set J*.
    frequency: f64,
}

impl Solver {
    /// `in_line`: how many of the last plants this one continues at equal spacing.
    pub fn optimum(&mut self, plant: &Plant, values: &[f64], in_line: usize) -> Result<Optimum> {
        let open_loop = OpenLoop::of(plant, values);
        if plant.time == Time::Discrete {
            return sampled::optimum(open_loop, plant.measures_disturbances());
        }
        let feedthrough = largest_singular_value(&open_loop.system.d);
        let floor = if plant.measures_disturbances() { 0.0 } else { feedthrough };
        let mut found = match self.follow(open_loop, in_line) {
            Some(level) => Optimum { value: level, lower_bound: level, kind: Kind::Regular },
            None => self.solve_anew(OpenLoop::of(plant, values), floor)?,
        };
        // A stop inside a solve looks like a failure, which the solver works around.
        crate::stop::check_if_large(2 * plant.sizes.states)?;
        found.value = found.value.max(feedthrough);
        found.lower_bound = found.lower_bound.max(floor);
        Ok(found)
    }

    fn follow(&mut self, plant: OpenLoop, in_line: usize) -> Option<f64> {
        let units = self.units.take().filter(|_| !self.trail.is_empty())?;
        let problem = Regular::in_units(plant, units)?;
        let level = self.trail.follow(&problem, in_line)?;
        self.units = Some(problem.units);
        Some(level)
    }

    fn solve_anew(&mut self, mut plant: OpenLoop, floor: f64) -> Result<Optimum> {
        let units = Units::impose(&mut plant);
        self.solve_in(plant, units, floor)
    }

    fn solve_in(&mut self, plant: OpenLoop, units: Units, floor: f64) -> Result<Optimum> {
        *self = Solver::default();
        let direct = Regular::new(plant.clone(), units).and_then(|mut problem| {
            let typical = problem.typical_level();
            let root = root::least_level(&mut problem, floor, None).ok()?.filter(Root::is_sharp)?;
            (root.clearance > CLEAR && root.level > DOUBTFUL_LEVEL * typical).then_some((root, problem.units))
        });
        let direct = match direct {
            Some((root, units)) if root.clearance > EVIDENT => return Ok(self.adopt(root, units)),
            other => other,
        };
        let mut reduction = Reduction::new(&plant);
        reduction.check_stop()?;
        if !reduction.is_stabilizable()? {
            return Ok(Optimum {
                value: f64::INFINITY,
                lower_bound: f64::INFINITY,
                kind: Kind::Unstabilizable,
            });
        }
        let floor = floor.max(reduction.floor());
        let singular = reduction.eliminate_free_controls();
        let core = Core::new(reduction.clone())?;
        match direct {
            Some((root, units)) if core.on_axis.is_none() => Ok(self.adopt(root, units)),
            _ => bracket::optimum(&reduction, &core, singular, floor),
        }
    }

    fn adopt(&mut self, Root { level, cause, .. }: Root, units: Units) -> Optimum {
        match cause {
            Cause::Frequency(frequency) => self.frequency = frequency,
            Cause::Pole(solution) => self.trail = Trail::new(solution),
        }
        self.units = Some(units);
        Optimum { value: level, lower_bound: level, kind: Kind::Regular }
    }

    /// Of the last optimum, which was `value`; `None` where no formula is known.
    fn saddle(&self, plant: &Plant, values: &[f64], value: f64) -> Option<(Regular, Saddle)> {
        let problem = Regular::in_units(OpenLoop::of(plant, values), self.units.clone()?)?;
        let saddle =
            self.trail.saddle(&problem, value).or_else(|| problem.saddle_at(self.frequency, value))?;
        Some((problem, saddle))
    }

    /// The gradient in α of the last optimum, which was `value`.
    pub fn gradient(&self, plant: &Plant, scenario: &Scenario, value: f64) -> Option<Vec<f64>> {
        let (problem, saddle) = self.saddle(plant, &scenario.plant, value)?;
        slope::gradient(plant, scenario, &problem, &saddle, value)
    }

    /// How the signals that set the last optimum decay, and a typical rate of the plant.
    pub fn motion(&self, plant: &Plant, values: &[f64], value: f64) -> Option<(Matrix, f64)> {
        let (problem, saddle) = self.saddle(plant, values, value)?;
        Some((saddle.motion()?, problem.rate()))
    }
}
