//! Linear algebra with a cap on every iteration. Matrices are nalgebra's; products and large
//! factorizations go to faer, and the eigenvalue iterations are here because neither library
//! offers a capped, reorderable real Schur form.

pub mod band;
pub mod block_ldl;
pub mod double;
pub mod equilibrate;
pub mod graph;
pub mod hessenberg;
pub mod krylov;
pub mod lyapunov;
pub mod operator;
pub mod qz;
pub mod resolvent;
pub mod schur;
pub mod sylvester;
pub mod tridiagonal;

pub use netgain_matrices::{
    Complex, ComplexMatrix, Matrix, ZERO, dense, determinant, power_of_two, sparse, vector,
};

pub const EPSILON: f64 = f64::EPSILON;

/// A fixed sequence in (-1, 1) with no structure, for start vectors (SplitMix64).
pub fn scatter(index: usize) -> f64 {
    let mut z = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((z ^ (z >> 31)) as i64) as f64 / i64::MAX as f64
}

#[cfg(test)]
pub fn random_matrix(rows: usize, columns: usize, seed: usize) -> Matrix {
    Matrix::from_fn(rows, columns, |i, j| scatter(seed * 1_000_003 + i * columns + j))
}
