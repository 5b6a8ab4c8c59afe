//! All that netgain takes from faer, behind functions that are not generic. As a crate of its own it is
//! compiled once, and not again for each change of the kernel or for its tests.

pub mod dense;
pub mod determinant;
mod error;
pub mod sparse;
pub mod vector;

pub use error::{Error, Result};

pub type Matrix = nalgebra::DMatrix<f64>;
pub type Complex = nalgebra::Complex<f64>;
pub type ComplexMatrix = nalgebra::DMatrix<Complex>;

pub const ZERO: Complex = Complex::new(0.0, 0.0);

/// The largest power of two that is at most `x`; 1 where there is none. Scaling by it is exact.
pub fn power_of_two(x: f64) -> f64 {
    const EXPONENT_BITS: u64 = 0x7ff << 52;
    if x.is_normal() { f64::from_bits(x.to_bits() & EXPONENT_BITS) } else { 1.0 }
}
