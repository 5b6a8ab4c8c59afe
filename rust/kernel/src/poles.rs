//! The poles of a system, and whether they are stable.
//!
//! Each irreducible block of A is balanced and solved alone: on the whole of a cascade of N equal stages,
//! rounding would move the poles by its N-th root. Where rounding could still have moved one across the
//! axis, the verdict comes from a walk along the axis in doubled precision.

use crate::Result;
use crate::linalg::band::BandResolvent;
use crate::linalg::graph::{Bandwidth, irreducible_blocks, principal};
use crate::linalg::krylov::generic_vector;
use crate::linalg::vector::{largest_magnitude, length, scale};
use crate::linalg::{Complex, EPSILON, Matrix, power_of_two, schur};
use crate::norm::march::march;
use crate::norm::precise::PreciseResolvent;
use crate::system::{System, Time};

/// A pole nearer to the axis than this, relative to its block of A, may as well be on it.
const STABILITY_MARGIN: f64 = 8.0 * EPSILON;
/// Rounding moves even a fourfold pole by less than this, relative to its block.
pub const NEAR_AXIS: f64 = 2e-4;
/// A block that is this close to one with a pole on the axis may be on either side.
const WITHIN_ROUNDING: f64 = 100.0 * EPSILON;
/// A block that shrinks by this factor when it is balanced alone, as a companion form does, is solved again.
const WORTH_SOLVING_AGAIN: f64 = 4.0;
/// Past this order the walk would take minutes, and the eigenvalues' verdict stands.
const MOST_PRECISE_STATES: usize = 100;

pub struct Poles {
    /// In discrete time, their images under s = (z - 1) / (z + 1).
    pub values: Vec<Complex>,
    pub stable: bool,
}

impl Poles {
    pub fn of(a: &Matrix) -> Result<Poles> {
        Poles::in_time(a, Time::Continuous)
    }

    pub fn in_time(a: &Matrix, time: Time) -> Result<Poles> {
        let mut poles = Poles { values: Vec::with_capacity(a.nrows()), stable: true };
        let blocks = if a.as_slice().contains(&0.0) { irreducible_blocks(a) } else { Vec::new() };
        if blocks.len() <= 1 {
            poles.add_block(a.clone(), time)?;
        } else {
            blocks.iter().try_for_each(|block| poles.add_block(principal(a, block), time))?;
        }
        Ok(poles)
    }

    fn add_block(&mut self, mut block: Matrix, time: Time) -> Result<()> {
        if time == Time::Discrete {
            // A - I is exact near z = 1, so fast sampling costs no digits.
            (0..block.nrows()).for_each(|i| block[(i, i)] -= 1.0);
        }
        let mut size = largest_magnitude(block.as_slice());
        let mut values = schur::eigenvalues(block.clone())?;
        if values.iter().any(|pole| pole.re > -NEAR_AXIS * size) {
            block = balanced(block);
            let before = std::mem::replace(&mut size, largest_magnitude(block.as_slice()));
            if before > WORTH_SOLVING_AGAIN * size {
                values = schur::eigenvalues(block.clone())?;
            }
        }
        let margin = STABILITY_MARGIN * size;
        if time == Time::Discrete {
            self.stable &= values.iter().all(|pole| pole.re + 0.5 * pole.norm_sqr() < -margin);
            self.values.extend(values.iter().map(|pole| pole / (pole + 2.0)));
            return Ok(());
        }
        if self.stable && is_in_doubt(&block, &values, size) {
            self.stable = is_stable_precisely(&block, margin)?;
            if self.stable {
                values.iter_mut().for_each(|pole| pole.re = -pole.re.abs().max(margin));
            }
        }
        self.stable &= values.iter().all(|pole| pole.re <= -margin && pole.re < 0.0);
        self.values.extend(values);
        Ok(())
    }

    pub fn rightmost(&self) -> Option<Complex> {
        self.values.iter().copied().max_by(|a, b| a.re.total_cmp(&b.re))
    }

    /// The distance from jω to the nearest pole: the scale on which the response can change.
    pub fn distance(&self, frequency: f64) -> f64 {
        let square = |pole: &Complex| pole.re * pole.re + (pole.im - frequency).powi(2);
        self.values.iter().map(square).fold(f64::INFINITY, f64::min).sqrt()
    }

    /// The smallest and the largest modulus.
    pub fn extent(&self) -> (f64, f64) {
        let squares = self.values.iter().map(Complex::norm_sqr);
        let (low, high) = squares.fold((f64::INFINITY, 0.0), |(low, high), x| (x.min(low), x.max(high)));
        (low.sqrt(), high.sqrt())
    }
}

/// Without the B and C that had a part in the balance of the whole.
fn balanced(block: Matrix) -> Matrix {
    let n = block.nrows();
    let mut alone =
        System { a: block, b: Matrix::zeros(n, 0), c: Matrix::zeros(0, n), d: Matrix::zeros(0, 0) };
    alone.balance_states();
    alone.a
}

/// Whether rounding decides the verdict: jω I - A is all but singular beside a pole, and none is clearly unstable.
fn is_in_doubt(block: &Matrix, poles: &[Complex], size: f64) -> bool {
    let n = block.nrows();
    let near = |pole: &&Complex| pole.im >= 0.0 && pole.re > -NEAR_AXIS * size;
    let clearly_unstable = poles.iter().any(|pole| pole.re > NEAR_AXIS * size);
    if n == 1 || n > MOST_PRECISE_STATES || clearly_unstable || !poles.iter().any(|pole| near(&pole)) {
        return false;
    }
    let unit = power_of_two(size);
    let mut resolvent = BandResolvent::new(&(block / unit), Bandwidth::of(block));
    let mut is_singular = |pole: &Complex| {
        resolvent.factor(Complex::new(0.0, pole.im / unit));
        let mut x = generic_vector(n, 0);
        resolvent.solve(&mut x);
        let shrink = 1.0 / length(&x);
        scale(&mut x, shrink);
        resolvent.solve_adjoint(&mut x);
        !(length(&x) * WITHIN_ROUNDING < 1.0)
    };
    // The rightmost few speak for the rest, as each test is a factorization.
    let mut suspects = Vec::from_iter(poles.iter().filter(near));
    suspects.sort_by(|a, b| b.re.total_cmp(&a.re));
    suspects.into_iter().take(3).any(&mut is_singular)
}

fn is_stable_precisely(block: &Matrix, margin: f64) -> Result<bool> {
    let log_det = |frequency: f64| {
        PreciseResolvent::new(block, Complex::new(-margin, frequency).into()).determinant.log()
    };
    Ok(march(block.nrows(), block.norm(), log_det)?.is_some())
}
