//! The closed loop at one α: its response, its stability and its norm, whether it is dense or sparse.

pub mod level;
mod pattern;
mod sparse;

use std::sync::OnceLock;

use crate::linalg::{Complex, EPSILON};
use crate::network::{Network, Scenario, Sizes};
use crate::norm::audit::{self, Audit};
use crate::norm::response::{Realization, Signals};
use crate::norm::swept::Swept;
use crate::norm::{self, Norm};
use crate::stability::{self, Pole};
use crate::system::System;
use crate::{Error, Result};
use level::LevelPattern;
pub use pattern::Pattern;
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
}

impl Network {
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

    /// What stands in for zero and for infinity in the level matrix.
    pub fn finite_frequency(&self, frequency: f64) -> f64 {
        frequency.clamp(self.units().rate / FARTHEST, self.units().rate * FARTHEST)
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
    /// The permitted entries of K.
    pub gains: Vec<f64>,
    /// At the places of the network's pattern.
    pub entries: Vec<f64>,
}

impl<'a> ClosedLoop<'a> {
    pub fn new(network: &'a Network, scenario: &'a Scenario, gains: Vec<f64>) -> Result<ClosedLoop<'a>> {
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

    /// The response of the loop with A - shift I.
    pub fn swept(&self, shift: f64) -> Result<Swept> {
        if let Some(storage) = self.network.storage() {
            return Ok(storage.swept(self, shift));
        }
        let mut system = self.dense();
        (0..system.states()).for_each(|i| system.a[(i, i)] -= shift);
        let scaling = system.balance();
        let radius = system.a.row_iter().map(|row| row.abs().sum()).fold(0.0, f64::max);
        Ok(Swept { realization: Realization::new(&system)?, scaling, radius })
    }

    pub fn norm(&self) -> Result<Norm> {
        if self.network.is_sparse() { self.swept(0.0)?.norm() } else { norm::norm(self.dense()) }
    }

    /// Whether all poles are left of `shift`.
    pub fn is_stable(&self, shift: f64) -> Result<bool> {
        if self.network.is_sparse() {
            return Ok(self.swept(shift)?.frequencies()?.is_some());
        }
        stability::is_stable(self.dense(), shift)
    }

    /// A sparse loop has only a bound on the real part, which is within a few percent.
    pub fn rightmost_pole(&self) -> Result<Pole> {
        if !self.network.is_sparse() {
            return stability::rightmost_pole(self.dense());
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
        if self.network.is_sparse() { sparse::audit(self, noise) } else { audit::audit(self.dense(), noise) }
    }
}
