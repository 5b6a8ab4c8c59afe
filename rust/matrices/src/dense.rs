//! Dense products and factorizations, on faer through views of nalgebra's storage.

use faer::linalg::solvers::Solve;
use faer::{Accum, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, Scalar};

use super::vector::{add_scaled, dot};
use super::{ComplexMatrix, Matrix};
use crate::{Error, Result};

/// Below this order nalgebra's plain LU is faster than faer's blocked one.
const BLOCKED_LU_ORDER: usize = 24;

fn view<T: Scalar>(matrix: &DMatrix<T>) -> MatRef<'_, T> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

fn owned<T: Scalar + Copy>(matrix: MatRef<'_, T>) -> DMatrix<T> {
    DMatrix::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
}

fn multiply(a: MatRef<'_, f64>, b: MatRef<'_, f64>) -> Matrix {
    let mut result = Matrix::zeros(a.nrows(), b.ncols());
    let target = MatMut::from_column_major_slice_mut(result.as_mut_slice(), a.nrows(), b.ncols());
    faer::linalg::matmul::matmul(target, Accum::Replace, a, b, 1.0, Par::Seq);
    result
}

/// total += a b
pub fn add_product(total: &mut Matrix, a: &Matrix, b: &Matrix) {
    let target = MatMut::from_column_major_slice_mut(total.as_mut_slice(), a.nrows(), b.ncols());
    faer::linalg::matmul::matmul(target, Accum::Add, view(a), view(b), 1.0, Par::Seq);
}

/// a b
pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    multiply(view(a), view(b))
}

/// aᵀ b
pub fn inner(a: &Matrix, b: &Matrix) -> Matrix {
    multiply(view(a).transpose(), view(b))
}

/// a bᵀ
pub fn outer(a: &Matrix, b: &Matrix) -> Matrix {
    multiply(view(a), view(b).transpose())
}

/// The upper triangular W with Wᵀ a W = I, by Cholesky's method; `None` unless a is positive definite.
pub fn whitening(a: &Matrix) -> Option<Matrix> {
    let n = a.nrows();
    let mut w = Matrix::identity(n, n);
    let mut row = vec![0.0; n];
    for j in 0..n {
        let (done, rest) = w.as_mut_slice().split_at_mut(j * n);
        let column = &a.as_slice()[j * n..][..n];
        (0..j).for_each(|k| row[k] = dot(&done[k * n..][..=k], column));
        let pivot = column[j] - dot(&row[..j], &row[..j]);
        if !(pivot > 0.0 && pivot.is_finite()) {
            return None;
        }
        (0..j).for_each(|k| add_scaled(rest, -row[k], &done[k * n..][..=k]));
        let factor = 1.0 / pivot.sqrt();
        rest[..=j].iter_mut().for_each(|x| *x *= factor);
    }
    Some(w)
}

/// The factor of a positive definite matrix, of which only the lower triangle is read.
pub struct Cholesky(faer::linalg::solvers::Llt<f64>);

impl Cholesky {
    pub fn new(a: &Matrix) -> Option<Cholesky> {
        is_finite(a).then(|| view(a).llt(Side::Lower).ok()).flatten().map(Cholesky)
    }

    pub fn solve(&self, side: &mut [f64]) {
        let order = side.len();
        self.0.solve_in_place(MatMut::from_column_major_slice_mut(side, order, 1));
    }
}

pub fn is_finite(a: &Matrix) -> bool {
    a.as_slice().iter().fold(true, |finite, x| finite & x.is_finite())
}

pub fn is_zero(a: &Matrix) -> bool {
    a.as_slice().iter().all(|&x| x == 0.0)
}

/// a⁻¹ b by LU with partial pivoting; `None` if a is singular.
pub fn solve(a: &Matrix, b: &Matrix) -> Option<Matrix> {
    let solution = match a.nrows() {
        0 => b.clone(),
        order if order < BLOCKED_LU_ORDER => a.clone().lu().solve(b)?,
        _ => owned(view(a).partial_piv_lu().solve(view(b)).as_ref()),
    };
    is_finite(&solution).then_some(solution)
}

pub fn inverse(a: &Matrix) -> Option<Matrix> {
    solve(a, &Matrix::identity(a.nrows(), a.nrows()))
}

pub fn complex_solve(a: &ComplexMatrix, b: &ComplexMatrix) -> Option<ComplexMatrix> {
    let solution = owned(view(a).partial_piv_lu().solve(view(b)).as_ref());
    solution.iter().all(|x| x.is_finite()).then_some(solution)
}

pub fn symmetrize(a: &mut Matrix) {
    for j in 0..a.ncols() {
        for i in 0..j {
            let mean = 0.5 * (a[(i, j)] + a[(j, i)]);
            (a[(i, j)], a[(j, i)]) = (mean, mean);
        }
    }
}

/// The matrix with these rows of blocks.
pub fn from_blocks(blocks: &[&[&Matrix]]) -> Matrix {
    let rows = blocks.iter().map(|row| row[0].nrows()).sum();
    let mut whole = Matrix::zeros(rows, blocks[0].iter().map(|block| block.ncols()).sum());
    let mut top = 0;
    for row in blocks {
        let mut start = top;
        for block in *row {
            let height = block.nrows();
            for j in 0..block.ncols() {
                whole.as_mut_slice()[start..start + height]
                    .copy_from_slice(&block.as_slice()[j * height..(j + 1) * height]);
                start += rows;
            }
        }
        top += row[0].nrows();
    }
    whole
}

pub fn block(a: &Matrix, corner: (usize, usize), shape: (usize, usize)) -> Matrix {
    let mut entries = Vec::with_capacity(shape.0 * shape.1);
    for j in corner.1..corner.1 + shape.1 {
        entries.extend_from_slice(&a.as_slice()[j * a.nrows() + corner.0..][..shape.0]);
    }
    Matrix::from_vec(shape.0, shape.1, entries)
}

/// a = left · diag(values) · rightᵀ with square factors and descending values.
pub struct Svd {
    pub left: Matrix,
    pub values: Vec<f64>,
    pub right: Matrix,
}

const SVD_FAILED: Error = Error::NoConvergence("a singular value decomposition");

pub fn svd(a: &Matrix) -> Result<Svd> {
    if a.is_empty() {
        let identity = |order| Matrix::identity(order, order);
        return Ok(Svd { left: identity(a.nrows()), values: Vec::new(), right: identity(a.ncols()) });
    }
    if !is_finite(a) {
        return Err(SVD_FAILED);
    }
    let factors = view(a).svd().map_err(|_| SVD_FAILED)?;
    let values = factors.S().column_vector().iter().copied().collect();
    Ok(Svd { left: owned(factors.U()), values, right: owned(factors.V()) })
}

/// The singular values in descending order, and their left vectors.
pub fn left_singular_vectors(a: &ComplexMatrix) -> Result<(Vec<f64>, ComplexMatrix)> {
    if !a.iter().all(|x| x.is_finite()) {
        return Err(SVD_FAILED);
    }
    let factors = view(a).thin_svd().map_err(|_| SVD_FAILED)?;
    Ok((factors.S().column_vector().iter().map(|x| x.re).collect(), owned(factors.U())))
}

const EIGEN_FAILED: Error = Error::NoConvergence("a symmetric eigenvalue problem");

/// In ascending order.
pub fn symmetric_eigenvalues(a: &Matrix) -> Result<Vec<f64>> {
    is_finite(a).then(|| view(a).self_adjoint_eigenvalues(Side::Lower).ok()).flatten().ok_or(EIGEN_FAILED)
}

/// The eigenvalues of a symmetric matrix in ascending order, and their vectors.
pub fn symmetric_eigen(a: &Matrix) -> Result<(Vec<f64>, Matrix)> {
    let factors = is_finite(a).then(|| view(a).self_adjoint_eigen(Side::Lower).ok()).flatten();
    let factors = factors.ok_or(EIGEN_FAILED)?;
    Ok((factors.S().column_vector().iter().copied().collect(), owned(factors.U())))
}
