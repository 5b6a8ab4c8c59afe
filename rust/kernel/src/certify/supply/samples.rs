//! The values of a piece's parameters at which the candidates are made to hold.

use super::center::{Supplies, supplied};
use super::claim::Claim;
use super::hermitian::log_det;
use super::tree::{Piece, Role};
use crate::linalg::{Complex, ComplexMatrix, Matrix};

/// By the number of parameters: the points along each, of the first samples and of the pool that others come from.
const LATTICES: [(usize, usize); 6] = [(1, 1), (3, 17), (3, 7), (2, 4), (2, 3), (2, 2)];
/// Beyond the first ones; the oldest then goes.
const MOST_ADDED: usize = 8;
/// A form whose log det lies this far below those around it is too near to failing.
pub const DIP: f64 = 1.0;

#[derive(Clone)]
pub struct Sample {
    pub values: Vec<f64>,
    rows: Matrix,
}

impl Sample {
    pub fn new(claim: &Claim, piece: &Piece, values: Vec<f64>) -> Sample {
        let mut rows = Matrix::zeros(piece.rows.len(), piece.variables.len());
        claim.fill(piece, &values, |place, value| rows[place] = value);
        Sample { values, rows }
    }

    /// The piece's own form.
    pub fn form(&self, claim: &Claim, piece: &Piece, position: f64) -> ComplexMatrix {
        let ([factor, real, imaginary], count) = (claim.axis.at(position), piece.variables.len());
        let (mut form, mut entries) = (ComplexMatrix::zeros(count, count), vec![Complex::from(0.0); count]);
        for (i, row) in piece.rows.iter().enumerate() {
            entries.iter_mut().enumerate().for_each(|(j, entry)| *entry = self.rows[(i, j)].into());
            if let Role::State { index, .. } = row.role {
                entries.iter_mut().for_each(|entry| *entry *= factor);
                entries[piece.place(index)] -= Complex::new(real, imaginary) * claim.weight(row.role);
            }
            let sign = if row.role == Role::Output { -1.0 } else { 1.0 };
            for (column, right) in form.as_mut_slice().chunks_exact_mut(count).zip(&entries) {
                column.iter_mut().zip(&entries).for_each(|(x, left)| *x += left.conj() * right * sign);
            }
        }
        form
    }

    pub fn log_det(&self, claim: &Claim, piece: &Piece, position: f64, supplies: &Supplies) -> f64 {
        log_det(supplied(piece, self.form(claim, piece, position), supplies))
    }
}

pub struct Samples {
    pub active: Vec<Sample>,
    first: usize,
    pool: Vec<Sample>,
}

fn lattice(claim: &Claim, piece: &Piece, side: usize) -> Vec<Sample> {
    let point = |k: usize| {
        let value = |(axis, &i): (usize, &usize)| {
            let share = (k / side.pow(axis as u32) % side) as f64 / (side - 1) as f64;
            claim.lower[i] * (1.0 - share) + claim.upper[i] * share
        };
        Vec::from_iter(piece.parameters.iter().enumerate().map(value))
    };
    let is_inside = |values: &Vec<f64>| claim.meets(piece, &Vec::from_iter(values.iter().map(|&x| (x, x))));
    let points = (0..side.pow(piece.parameters.len() as u32)).map(point).filter(is_inside);
    points.map(|values| Sample::new(claim, piece, values)).collect()
}

impl Samples {
    pub fn new(claim: &Claim, piece: &Piece) -> Samples {
        let sides = LATTICES[piece.parameters.len().min(LATTICES.len() - 1)];
        let mut active = lattice(claim, piece, sides.0);
        if active.is_empty() {
            let inner = |&i: &usize| claim.network.region.center[i].clamp(claim.lower[i], claim.upper[i]);
            active.push(Sample::new(claim, piece, piece.parameters.iter().map(inner).collect()));
        }
        let pool = if sides.1 > sides.0 { lattice(claim, piece, sides.1) } else { Vec::new() };
        Samples { first: active.len(), active, pool }
    }

    pub fn add(&mut self, sample: Sample) {
        if self.active.len() == self.first + MOST_ADDED {
            self.active.remove(self.first);
        }
        self.active.push(sample);
    }

    /// Takes in the worst of the pool, if the supplies fail there or nearly so. Tells whether it did.
    pub fn tighten(&mut self, claim: &Claim, piece: &Piece, position: f64, supplies: &Supplies) -> bool {
        let logs = |samples: &[Sample]| {
            Vec::from_iter(samples.iter().map(|own| own.log_det(claim, piece, position, supplies)))
        };
        let floor = logs(&self.active).into_iter().fold(f64::INFINITY, f64::min) - DIP;
        let pooled = logs(&self.pool);
        let least = pooled.iter().copied().fold(floor, f64::min);
        // Of a run of failures, the middle is the deepest.
        let worst = Vec::from_iter((0..pooled.len()).filter(|&k| pooled[k] == least && least < floor));
        let chosen = worst.get(worst.len() / 2).map(|&k| self.pool[k].clone());
        chosen.map(|sample| self.add(sample)).is_some()
    }
}
