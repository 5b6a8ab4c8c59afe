//! Linear algebra with a cap on every iteration. Matrices are nalgebra's; products and large
//! factorizations go to faer, and the eigenvalue iterations are here because neither library
//! offers a capped, reorderable real Schur form.

pub mod band;
pub mod block_ldl;
pub mod dense;
pub mod determinant;
pub mod double;
pub mod equilibrate;
pub mod graph;
pub mod hessenberg;
pub mod krylov;
mod lyapunov;
pub mod operator;
pub mod qz;
pub mod resolvent;
pub mod schur;
pub mod sparse;
pub mod sylvester;
pub mod tridiagonal;
pub mod vector;

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Complex = nalgebra::Complex<f64>;
pub type ComplexMatrix = nalgebra::DMatrix<Complex>;

pub const ZERO: Complex = Complex::new(0.0, 0.0);
pub const EPSILON: f64 = f64::EPSILON;

/// The largest power of two that is at most `x`; 1 where there is none. Scaling by it is exact.
pub fn power_of_two(x: f64) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    if x.is_normal() { f64::from_bits(x.to_bits() & EXPONENT_BITS) } else { 1.0 }
}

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
