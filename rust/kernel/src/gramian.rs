//! The Gramians of a loop in either kind of time.
//!
//! In discrete time the loop is x⁺ = x + A x. With F = (I + A / 2)⁻¹, its equation
//! A P + P Aᵀ + A P Aᵀ + Q = 0 is the continuous one of F A and F Q Fᵀ.

use crate::Result;
use crate::linalg::Matrix;
use crate::linalg::dense::{self, inner, outer, product};
use crate::linalg::schur::Schur;
use crate::system::Time;

pub struct Gramians {
    schur: Schur,
    /// A and F, in discrete time.
    sampled: Option<(Matrix, Matrix)>,
}

impl Gramians {
    /// `None` unless the loop is stable.
    pub fn new(a: Matrix, time: Time) -> Result<Option<Gramians>> {
        let (image, sampled) = match time {
            Time::Continuous => (a, None),
            Time::Discrete => {
                let halfway = Matrix::identity(a.nrows(), a.nrows()) + &a * 0.5;
                let Some(inverse) = dense::inverse(&halfway) else { return Ok(None) };
                (product(&inverse, &a), Some((a, inverse)))
            }
        };
        let schur = Schur::new(image)?;
        let is_stable = schur.eigenvalues.iter().all(|pole| pole.re < 0.0);
        Ok(is_stable.then_some(Gramians { schur, sampled }))
    }

    /// The covariance P of the states, under noise of this covariance.
    pub fn reach(&self, noise: &Matrix) -> Matrix {
        match &self.sampled {
            None => self.schur.solve_lyapunov(&-noise),
            Some((_, inverse)) => self.schur.solve_lyapunov(&-outer(&product(inverse, noise), inverse)),
        }
    }

    /// The cost to go L, under this cost of the states.
    pub fn sight(&self, cost: &Matrix) -> Matrix {
        let schur = self.schur.transposed();
        match &self.sampled {
            None => schur.solve_lyapunov(&-cost),
            Some((_, inverse)) => schur.solve_lyapunov(&-inner(inverse, &product(cost, inverse))),
        }
    }

    /// The gradient of the mean cost in A is 2 Lᵀ P, with this in place of L.
    pub fn advanced(&self, sight: &Matrix) -> Matrix {
        self.sampled.as_ref().map_or_else(|| sight.clone(), |(a, _)| sight + inner(a, sight))
    }
}
