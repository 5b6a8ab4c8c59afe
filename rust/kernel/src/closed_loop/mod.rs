//! The closed loop at one α: its response, its stability and its norm, whether it is dense or sparse.
//!
//! In discrete time the loop is held as x⁺ - x = A x + B w, so that fast sampling looks like continuous time.
//! A pole is then log z, and a frequency is the warped 2 tan(θ / 2), which runs up to infinity.

mod feedthrough;
pub mod level;
mod pattern;
pub mod ports;
mod sparse;

use std::sync::OnceLock;

use crate::linalg::graph::irreducible_blocks;
use crate::linalg::{Complex, EPSILON, Matrix};
use crate::network::{Network, Scenario, Sizes};
use crate::norm::audit::{self, Audit};
use crate::norm::response::{Realization, Signals};
use crate::norm::swept::Swept;
use crate::norm::{self, Norm};
use crate::stability::{self, Pole};
use crate::system::{System, Time, point_at};
use crate::{Error, Result};
pub use feedthrough::{Feedthrough, ill_posed};
use level::LevelPattern;
pub use pattern::{Pattern, Summand};
use sparse::Storage;

/// From this order on, a sweep with sparse solves is faster than a Hamiltonian's eigenvalues,
const LEAST_SPARSE_STATES: usize = 48;
/// if A, and the states that any one control reads, fill at most this share of a square.
const SPARSE_SHARE: f64 = 0.1;
/// The level matrix is taken no farther than this factor from the plant's rate: no pivot may vanish.
const FARTHEST: f64 = 1e7;

/// What a network's closed loops have in common, each part found on first use.
#[derive(Default)]
pub struct Shape {
    pattern: OnceLock<Pattern>,
    storage: OnceLock<Option<Storage>>,
    level: OnceLock<LevelPattern>,
    feedthrough: OnceLock<Feedthrough>,
    blocks: OnceLock<Vec<Block>>,
}

/// An irreducible block of A.
pub struct Block {
    pub order: usize,
    /// The loop's entries in it, with their places there.
    pub entries: Vec<(usize, (usize, usize))>,
}

impl Network {
    pub fn feedthrough(&self) -> &Feedthrough {
        self.shape.feedthrough.get_or_init(|| Feedthrough::new(self))
    }

    pub fn blocks(&self) -> &[Block] {
        self.shape.blocks.get_or_init(|| {
            let n = self.plant.sizes.states;
            let links = || self.pattern().places.iter().enumerate().filter(|(_, (i, j))| *i < n && *j < n);
            let mut outline = Matrix::zeros(n, n);
            links().for_each(|(_, &place)| outline[place] = 1.0);
            let (mut blocks, mut homes) = (Vec::new(), vec![(0, 0); n]);
            for states in irreducible_blocks(&outline) {
                states.iter().enumerate().for_each(|(place, &state)| homes[state] = (blocks.len(), place));
                blocks.push(Block { order: states.len(), entries: Vec::new() });
            }
            for (entry, &(i, j)) in links().filter(|(_, (i, j))| homes[*i].0 == homes[*j].0) {
                blocks[homes[i].0].entries.push((entry, (homes[i].1, homes[j].1)));
            }
            blocks
        })
    }

    /// The f and the g with which f A - g I has the loop's poles, moved left by `shift`.
    pub fn shifting(&self, shift: f64) -> (f64, f64) {
        match self.plant.time {
            Time::Continuous => (1.0, shift),
            Time::Discrete => (libm::exp(-shift), -libm::expm1(-shift)),
        }
    }

    /// The s of (s I - A)⁻¹ at this frequency, moved right by `shift`. No pivot of the level matrix may vanish,
    /// so zero and infinity have stand-ins.
    pub fn point(&self, shift: f64, frequency: f64) -> Complex {
        let frequency = frequency.clamp(self.units().rate / FARTHEST, self.units().rate * FARTHEST);
        let (factor, offset) = self.shifting(shift);
        (point_at(frequency, self.plant.time.half_period()) + offset) / factor
    }

    pub fn pattern(&self) -> &Pattern {
        self.shape.pattern.get_or_init(|| Pattern::new(self))
    }

    pub fn level_pattern(&self) -> &LevelPattern {
        self.shape.level.get_or_init(|| LevelPattern::new(self.pattern(), self.plant.sizes))
    }

    /// The share of A's entries that can be nonzero.
    pub fn density(&self) -> f64 {
        let n = self.plant.sizes.states;
        self.pattern().places.iter().filter(|&&(i, j)| i < n && j < n).count() as f64 / (n * n) as f64
    }

    fn storage(&self) -> Option<&Storage> {
        let choose = || {
            let n = self.plant.sizes.states;
            let widest = self.pattern().sources.iter().map(Vec::len).max().unwrap_or(0);
            let share = self.density().max((widest as f64 / n as f64).powi(2));
            (n >= LEAST_SPARSE_STATES && share <= SPARSE_SHARE).then(|| Storage::new(self.pattern(), n))
        };
        self.shape.storage.get_or_init(choose).as_ref()
    }

    pub fn is_sparse(&self) -> bool {
        self.storage().is_some()
    }

    pub fn close<'a>(&'a self, coefficients: &[f64], scenario: &'a Scenario) -> Result<ClosedLoop<'a>> {
        ClosedLoop::new(self, scenario, self.gains(coefficients, scenario))
    }
}

pub struct ClosedLoop<'a> {
    pub network: &'a Network,
    pub scenario: &'a Scenario,
    /// The effective ones.
    pub gains: Vec<f64>,
    /// At the places of the network's pattern.
    pub entries: Vec<f64>,
}

impl<'a> ClosedLoop<'a> {
    pub fn new(network: &'a Network, scenario: &'a Scenario, gains: Vec<f64>) -> Result<ClosedLoop<'a>> {
        let gains = network.feedthrough().effective(&scenario.plant, gains)?;
        let entries = network.pattern().entries(&scenario.plant, &gains);
        if !entries.iter().all(|entry| entry.is_finite()) {
            return Err(Error::NoConvergence("the closed loop, whose entries overflow,"));
        }
        Ok(ClosedLoop { network, scenario, gains, entries })
    }

    /// The row, the column and the value of each entry of [A B; C D].
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        self.network.pattern().places.iter().zip(&self.entries).map(|(&(i, j), &entry)| (i, j, entry))
    }

    pub fn dense(&self) -> System {
        let Sizes { states, disturbances, outputs, .. } = self.network.plant.sizes;
        let mut system = System::zeros(states, disturbances, outputs);
        self.triplets().for_each(|(i, j, entry)| *system.stacked_entry((i, j)) = entry);
        system
    }

    /// With x⁺ = A x + B w in discrete time.
    pub fn as_written(&self) -> System {
        let mut system = self.dense();
        if self.is_sampled() {
            (0..system.states()).for_each(|i| system.a[(i, i)] += 1.0);
        }
        system
    }

    fn is_sampled(&self) -> bool {
        self.network.plant.time == Time::Discrete
    }

    /// With its poles moved left by `shift`.
    pub fn shifted(&self, shift: f64) -> System {
        let (mut system, (factor, offset)) = (self.dense(), self.network.shifting(shift));
        if shift != 0.0 {
            system.a *= factor;
            (0..system.states()).for_each(|i| system.a[(i, i)] -= offset);
        }
        system
    }

    /// The response of the loop with its poles moved left by `shift`.
    pub fn swept(&self, shift: f64) -> Result<Swept> {
        let time = self.network.plant.time;
        if let Some(storage) = self.network.storage() {
            return Ok(storage.swept(self, shift).in_time(time));
        }
        let mut system = self.shifted(shift);
        let scaling = system.balance();
        let radius = system.a.row_iter().map(|row| row.abs().sum()).fold(0.0, f64::max);
        Ok(Swept { realization: Realization::new(&system)?, scaling, radius }.in_time(time))
    }

    pub fn norm(&self) -> Result<Norm> {
        if self.network.is_sparse() {
            return self.swept(0.0)?.norm();
        }
        if !self.is_sampled() {
            return norm::norm(self.dense());
        }
        let found =
            norm::sampled_norm(self.as_written(), 1.0, norm::DEFAULT_TOLERANCE, norm::Confirmation::Any)?;
        let frequency = 2.0 * libm::tan(0.5 * found.frequency);
        let signals = if found.value.is_finite() { self.swept(0.0)?.signals(frequency) } else { None };
        Ok(Norm { value: found.value, frequency, margin: 2.0 * found.margin, signals })
    }

    /// Whether all poles are left of `shift`.
    pub fn is_stable(&self, shift: f64) -> Result<bool> {
        if self.network.is_sparse() {
            return Ok(self.swept(shift)?.frequencies()?.is_some());
        }
        stability::is_stable(self.shifted(shift), self.network.plant.time)
    }

    /// A sparse loop has only a bound on the real part, which is within a few percent.
    pub fn rightmost_pole(&self) -> Result<Pole> {
        if !self.network.is_sparse() {
            return stability::rightmost_pole(self.dense(), self.network.plant.time);
        }
        let abscissa = stability::bracket_abscissa(self.network.units().rate, |shift| self.is_stable(shift))?;
        Ok(Pole { value: abscissa.into(), signals: None })
    }

    /// A second opinion on the norm, and how far rounding the gains could move it.
    pub fn audit(&self) -> Result<Audit> {
        let (pattern, n) = (self.network.pattern(), self.network.plant.sizes.states);
        let sizes = pattern.summed_sizes(&self.scenario.plant, &self.gains);
        let noise = |signals: &Signals| {
            let of = |index: usize, inner: &[Complex], outer: &[Complex]| {
                if index < n { inner[index].norm() } else { outer[index - n].norm() }
            };
            let term = |(&(i, j), size): (&(usize, usize), &f64)| {
                size * of(i, &signals.costate, &signals.output) * of(j, &signals.state, &signals.input)
            };
            EPSILON * pattern.places.iter().zip(&sizes).map(term).sum::<f64>()
        };
        if self.network.is_sparse() {
            return sparse::audit(self, noise);
        }
        if self.is_sampled() {
            audit::sampled_audit(self.as_written(), noise)
        } else {
            audit::audit(self.dense(), noise)
        }
    }
}
