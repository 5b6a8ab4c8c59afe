//! (s I - A)⁻¹, whichever way A is stored.

use super::Complex;
use super::band::BandResolvent;
use super::sparse::SparseResolvent;

#[derive(Clone)]
pub enum Resolvent {
    Band(BandResolvent),
    Sparse(Box<SparseResolvent>),
}

impl Resolvent {
    /// The multiplications in one solve.
    pub fn solve_cost(&self) -> usize {
        match self {
            Resolvent::Band(band) => band.solve_cost(),
            Resolvent::Sparse(sparse) => sparse.solve_cost(),
        }
    }

    pub fn factor(&mut self, s: Complex) {
        match self {
            Resolvent::Band(band) => band.factor(s),
            Resolvent::Sparse(sparse) => sparse.factor(s),
        }
    }

    pub fn log_det(&self) -> Complex {
        match self {
            Resolvent::Band(band) => band.log_det(),
            Resolvent::Sparse(sparse) => sparse.log_det(),
        }
    }

    #[inline(always)]
    pub fn solve(&self, x: &mut [Complex]) {
        match self {
            Resolvent::Band(band) => band.solve(x),
            Resolvent::Sparse(sparse) => sparse.solve(x, false),
        }
    }

    #[inline(always)]
    pub fn solve_adjoint(&self, x: &mut [Complex]) {
        match self {
            Resolvent::Band(band) => band.solve_adjoint(x),
            Resolvent::Sparse(sparse) => sparse.solve(x, true),
        }
    }
}
