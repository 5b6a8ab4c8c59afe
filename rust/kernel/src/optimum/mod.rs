//! J*: the infimum of the H∞ norm over centralized state feedback.
//!
//! Method: reduce the plant to a regular full-information problem, and find the level at which its
//! Riccati equation loses its stabilizing, semidefinite solution. Close to a plant already solved,
//! Newton's method does that with a few Lyapunov equations. State feedback reaches the same
//! infimum, but cannot go below σ(Dzw) (Zhou, Doyle and Glover, Robust and Optimal Control, 16.7).
//! Cost: 2 to 8 Schur forms of order 2n from cold, about 2 of order n from warm.
//! Accuracy: 1e-9, relatively, on well-conditioned regular plants.

mod gain;
mod newton;
pub mod regular;
pub mod riccati;
mod root;
mod slope;

pub use gain::{GAIN_MARGIN, near_optimal_gain, saddle_point};

use crate::linalg::Matrix;
use crate::linalg::krylov::largest_singular_value;
use crate::linalg::vector::largest_magnitude;
use crate::network::{Plant, Scenario};
use crate::{Error, Result};
use newton::Trail;
use regular::Regular;
use root::{Cause, Root};
use slope::Saddle;

/// Shifts of A, relative to its size, that move zeros off the imaginary axis: the least that works.
const SHIFTS: [f64; 4] = [1e-9, 1e-8, 1e-7, 1e-6];

/// The Riccati equation holds γ², so rounding alone can end its solution far below a typical level.
/// Below this share of one, a result is tried against a gain.
const DOUBTFUL_LEVEL: f64 = 1e-3;
/// A gain that does better than J* by this share refutes it, and one below the second share shows it to be zero.
const REFUTED: (f64, f64) = (1.0 - 1e-6, 1e-2);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Regular,
    /// Some controls cost nothing, and were eliminated exactly.
    Singular,
    /// The value is that of a plant that differs slightly.
    Regularized,
    Unstabilizable,
}

#[derive(Clone, Copy, Debug)]
pub struct Optimum {
    pub value: f64,
    /// No controller on the plant's own measurements does better.
    pub lower_bound: f64,
    pub kind: Kind,
}

/// Remembers the last solutions, as a start for the next.
#[derive(Default, Clone)]
pub struct Solver {
    trail: Trail,
    /// The one that last set J*.
    frequency: f64,
}

impl Solver {
    /// `in_line`: how many of the last plants this one continues at equal spacing.
    pub fn optimum(&mut self, plant: &Plant, values: &[f64], in_line: usize) -> Result<Optimum> {
        let (open_loop, bu, dzu) = plant.for_state_feedback(values);
        let feedthrough = largest_singular_value(&open_loop.d);
        let mut problem = Regular::new(open_loop, bu, dzu)?;
        let floor = if plant.measures_disturbances() { problem.floor } else { feedthrough };
        let kind = problem.kind;
        let outcome = |value: f64, lower: f64, kind| Optimum {
            value: value.max(feedthrough),
            lower_bound: lower.max(floor),
            kind,
        };
        if let Some(value) = self.trail.follow(&mut problem, in_line) {
            return Ok(outcome(value, value, kind));
        }
        let doubtful = DOUBTFUL_LEVEL * problem.typical_level();
        let (value, lower, kind) = match root::least_level(&mut problem, floor)? {
            Root::Found(level, cause) => {
                match cause {
                    Cause::Frequency(frequency) => self.frequency = frequency,
                    Cause::Pole(solution) => self.trail = Trail::new(&problem, solution),
                }
                (level, level, kind)
            }
            Root::Unstabilizable => (f64::INFINITY, f64::INFINITY, Kind::Unstabilizable),
            Root::ZeroOnAxis => {
                let (value, lower) = shifted_levels(&problem, floor)?;
                (value, lower, if value.is_finite() { Kind::Regularized } else { Kind::Unstabilizable })
            }
        };
        if floor < lower
            && lower < doubtful
            && let Some((_, attained)) = near_optimal_gain(plant, values, value)?
            && attained < REFUTED.0 * lower
        {
            self.trail = Trail::default();
            return Ok(outcome(if attained < REFUTED.1 * lower { floor } else { attained }, floor, kind));
        }
        Ok(outcome(value, lower, kind))
    }

    /// Of the last optimum, which was `value`; `None` where no formula is known.
    fn saddle(&self, plant: &Plant, values: &[f64], value: f64) -> Option<(Regular, Saddle)> {
        let (open_loop, bu, dzu) = plant.for_state_feedback(values);
        let mut problem =
            Regular::new(open_loop, bu, dzu).ok().filter(|problem| problem.kind == Kind::Regular)?;
        let saddle =
            self.trail.saddle(&mut problem, value).or_else(|| problem.saddle_at(self.frequency, value))?;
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
        Some((saddle.motion()?, problem.rate))
    }
}

fn shifted(problem: &Regular, shift: f64) -> Regular {
    let (mut moved, n) = (problem.clone(), problem.system.states());
    let size = Some(largest_magnitude(problem.system.a.as_slice()))
        .filter(|&size| size > 0.0)
        .unwrap_or(problem.rate);
    moved.system.a += Matrix::identity(n, n) * (shift * size);
    moved
}

/// With A moved right, the level tends to the infimum as the shift vanishes. With A moved left,
/// every controller does better than before, so that level is a lower bound.
fn shifted_levels(problem: &Regular, floor: f64) -> Result<(f64, f64)> {
    let level = |direction: f64| {
        for shift in SHIFTS {
            match root::least_level(&mut shifted(problem, direction * shift), floor)? {
                Root::Found(level, _) => return Ok(level),
                Root::Unstabilizable => return Ok(f64::INFINITY),
                Root::ZeroOnAxis => {}
            }
        }
        Err(Error::NoConvergence("the Riccati equation, which has eigenvalues on the imaginary axis,"))
    };
    let value = level(1.0)?;
    Ok((value, if value.is_finite() { level(-1.0)?.min(value) } else { value }))
}
