//! What is to be proved, and the weighted rows whose squares make a piece's form.
//!
//! At a frequency, a state's equation is c (A x + B w) - s x + c b = 0, where b is the part of the
//! disturbances that it bounds. The weights make Σ |state rows|² + Σ |input rows|² at most |w|² on every
//! motion, and Σ |output rows|² at least |z|² / level².

use super::tree::{Entries, Piece, Role};
use crate::expression::{Function, Number};
use crate::network::Network;

/// Each weight gives up this share, which covers the rounding of a sum of 6000 squares and of its root.
const CLEARANCE: f64 = 1e-11;

/// How a position stands for a frequency.
#[derive(Clone, Copy)]
pub enum Axis {
    /// s = jω
    Frequency,
    /// ω is this over the position c, which lies in [0, 1].
    Beyond(f64),
    /// s = exp(jθ)
    Angle,
}

impl Axis {
    /// c, and the two parts of s.
    pub fn at<T: Number>(self, position: T) -> [T; 3] {
        match self {
            Axis::Frequency => [T::constant(1.0), T::constant(0.0), position],
            Axis::Beyond(edge) => [position, T::constant(0.0), T::constant(edge)],
            Axis::Angle => [T::constant(1.0), position.apply(Function::Cos), position.apply(Function::Sin)],
        }
    }
}

pub struct Claim<'a> {
    pub network: &'a Network,
    pub entries: Entries<'a>,
    /// A box of parameters.
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub axis: Axis,
    pub level: f64,
    /// Every equation is taken to be disturbed by at least this, in natural units, so that no weight is infinite.
    pub noise: f64,
}

impl Claim<'_> {
    pub fn weight(&self, role: Role) -> f64 {
        let units = self.network.units();
        match role {
            Role::State { index, disturbed } => {
                let stray = self.noise * units.states[index] * units.disturbance;
                (1.0 - CLEARANCE) / disturbed.max(stray * stray).sqrt()
            }
            Role::Input(_) => 1.0,
            Role::Output => (1.0 + CLEARANCE) / self.level,
        }
    }

    /// Passes each weighted entry that does not depend on the frequency to `set`, with its row and column.
    /// `own` has the values of the piece's parameters.
    pub fn fill<T: Number>(&self, piece: &Piece, own: &[T], mut set: impl FnMut((usize, usize), T)) {
        let alpha = |i: usize| {
            piece.parameters.binary_search(&i).map_or_else(|_| T::constant(self.lower[i]), |k| own[k].clone())
        };
        let tape = &mut Vec::new();
        for (i, row) in piece.rows.iter().enumerate() {
            let weight = T::constant(self.weight(row.role));
            for &(variable, entry) in &row.entries {
                set((i, piece.place(variable)), self.entries.value(entry, &alpha, tape).times(&weight));
            }
            if let Role::Input(variable) = row.role {
                set((i, piece.place(variable)), weight);
            }
        }
    }

    /// Whether the inequalities leave anything of a box of the piece's parameters; true if in doubt.
    pub fn meets(&self, piece: &Piece, ranges: &[(f64, f64)]) -> bool {
        let region = &self.network.region;
        if region.inequalities.is_empty() {
            return true;
        }
        let ends = |i: usize| {
            piece.parameters.binary_search(&i).map_or((self.lower[i], self.upper[i]), |k| ranges[k])
        };
        let center = Vec::from_iter((0..region.dimension()).map(|i| 0.5 * ends(i).0 + 0.5 * ends(i).1));
        region.meets(&center, |i| 0.5 * (ends(i).1 - ends(i).0))
    }
}
