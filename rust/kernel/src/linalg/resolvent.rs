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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{ComplexMatrix, Matrix, random_matrix, scatter};

    #[test]
    fn solves_and_determinants_match_dense_ones() {
        let (n, s) = (15, Complex::new(0.1, 0.3));
        let entries =
            Vec::from_iter((1..n).flat_map(|i| [(i, i / 2, scatter(i)), (i / 2, i, scatter(n + i))]));
        let mut a = Matrix::zeros(n, n);
        entries.iter().for_each(|&(i, j, x)| a[(i, j)] += x);
        let shifted = ComplexMatrix::identity(n, n) * s - a.map(Complex::from);
        let mut resolvent = SparseResolvent::new(n, &entries);
        resolvent.factor(s);
        let b = random_matrix(n, 1, 2).map(Complex::from);
        let (mut x, mut y) = (b.clone(), b.clone());
        resolvent.solve(x.as_mut_slice(), false);
        resolvent.solve(y.as_mut_slice(), true);
        assert!((&shifted * x - &b).norm() < 1e-11);
        assert!((shifted.adjoint() * y - &b).norm() < 1e-11);
        assert!((resolvent.log_det().exp() / shifted.determinant() - 1.0).norm() < 1e-11);
    }
}
