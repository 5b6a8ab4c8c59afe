//! The frequency response in doubled precision, for where rounding spoils the usual one.
//!
//! Method: LU with partial pivoting on the matrices as given, which keeps their zeros and their grading.
//! Cost of a frequency: about 40 n³ flops if A is dense, and far less if it has a band.
//! Accuracy: that of a backward stable method with ε² in place of ε.

use multiversion::multiversion;

use super::response::{Sample, Signals};
use crate::Result;
use crate::linalg::dense::left_singular_vectors;
use crate::linalg::determinant::Determinant;
use crate::linalg::double::DoubleComplex;
use crate::linalg::vector::complex_dot;
use crate::linalg::{Complex, ComplexMatrix, Matrix, ZERO};
use crate::system::{System, Time};

/// The factors of s I - A, row by row, with the reciprocals of U's diagonal.
pub struct PreciseResolvent {
    n: usize,
    factors: Vec<DoubleComplex>,
    pivots: Vec<usize>,
    /// Past these columns the rows of U are zero.
    ends: Vec<usize>,
    pub determinant: Determinant,
}

impl PreciseResolvent {
    pub fn new(a: &Matrix, s: DoubleComplex) -> PreciseResolvent {
        let n = a.nrows();
        let mut factors: Vec<DoubleComplex> = a.transpose().iter().map(|x| (-x).into()).collect();
        factors.iter_mut().step_by(n + 1).for_each(|x| *x = *x + s);
        let mut resolvent = PreciseResolvent {
            n,
            factors,
            pivots: vec![0; n],
            ends: vec![0; n],
            determinant: <_>::default(),
        };
        eliminate(&mut resolvent);
        resolvent
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn eliminate(resolvent: &mut PreciseResolvent) {
    let PreciseResolvent { n, factors, pivots, ends, determinant } = resolvent;
    let n = *n;
    for k in 0..n {
        let size = |i: &usize| factors[i * n + k].rounded().l1_norm();
        pivots[k] = (k..n).rev().max_by(|a, b| size(a).total_cmp(&size(b))).unwrap_or(k);
        let (above, below) = factors.split_at_mut((k + 1) * n);
        let row = &mut above[k * n..];
        if pivots[k] != k {
            row[k..].swap_with_slice(&mut below[(pivots[k] - k - 1) * n..][k..n]);
            determinant.multiply((-1.0).into());
        }
        determinant.multiply(row[k].rounded());
        row[k] = row[k].reciprocal();
        ends[k] = (k + 1..n).rfind(|&j| !row[j].is_zero()).unwrap_or(k) + 1;
        for target in below.chunks_exact_mut(n).filter(|target| !target[k].is_zero()) {
            let multiplier = target[k] * row[k];
            target[k] = multiplier;
            (k + 1..ends[k]).for_each(|j| target[j] = target[j] - multiplier * row[j]);
        }
    }
}

/// x ← (s I - A)⁻¹ x
#[multiversion(targets("x86_64+avx2+fma"))]
fn solve(resolvent: &PreciseResolvent, x: &mut [DoubleComplex]) {
    let PreciseResolvent { n, factors, pivots, ends, .. } = resolvent;
    for k in 0..*n {
        x.swap(k, pivots[k]);
        for i in (k + 1..*n).filter(|i| !factors[i * n + k].is_zero()) {
            x[i] = x[i] - factors[i * n + k] * x[k];
        }
    }
    for k in (0..*n).rev() {
        let mut rest = x[k];
        for j in k + 1..ends[k] {
            rest = rest - factors[k * n + j] * x[j];
        }
        x[k] = rest * factors[k * n + k];
    }
}

/// x ← (s I - A)⁻ᵀ x
#[multiversion(targets("x86_64+avx2+fma"))]
fn solve_transposed(resolvent: &PreciseResolvent, x: &mut [DoubleComplex]) {
    let PreciseResolvent { n, factors, pivots, ends, .. } = resolvent;
    for k in 0..*n {
        x[k] = x[k] * factors[k * n + k];
        for j in k + 1..ends[k] {
            x[j] = x[j] - factors[k * n + j] * x[k];
        }
    }
    for k in (0..*n).rev() {
        for i in (k + 1..*n).filter(|i| !factors[i * n + k].is_zero()) {
            x[k] = x[k] - factors[i * n + k] * x[i];
        }
        x.swap(k, pivots[k]);
    }
}

/// M x, or Mᵀ x.
#[multiversion(targets("x86_64+avx2+fma"))]
fn times(matrix: &Matrix, transposed: bool, x: &[DoubleComplex]) -> Vec<DoubleComplex> {
    let mut image = vec![DoubleComplex::default(); if transposed { matrix.ncols() } else { matrix.nrows() }];
    for j in 0..matrix.ncols() {
        for i in (0..matrix.nrows()).filter(|&i| matrix[(i, j)] != 0.0) {
            let (to, from) = if transposed { (j, i) } else { (i, j) };
            image[to] = image[to] + x[from] * matrix[(i, j)].into();
        }
    }
    image
}

/// Where the response is taken for the frequency ω, and the derivative of that point over j.
/// In discrete time it is (1 + jω) / (1 - jω), which stays on the circle to all digits.
fn point(time: Time, frequency: f64) -> (DoubleComplex, Complex) {
    let below = Complex::new(1.0, -frequency);
    match time {
        Time::Continuous => (Complex::new(0.0, frequency).into(), 1.0.into()),
        Time::Discrete if frequency.is_infinite() => ((-1.0).into(), ZERO),
        Time::Discrete => {
            let z = DoubleComplex::from(below.conj()) * DoubleComplex::from(below).reciprocal();
            (z, 2.0 / (below * below))
        }
    }
}

/// The leading singular triple at a frequency, which is finite in continuous time.
pub fn sample(system: &System, time: Time, frequency: f64) -> Result<(Sample, Signals)> {
    let (s, turn) = point(time, frequency);
    let resolvent = PreciseResolvent::new(&system.a, s);
    let mut transfer = ComplexMatrix::zeros(system.d.nrows(), system.d.ncols());
    for j in 0..transfer.ncols() {
        let mut state: Vec<DoubleComplex> = system.b.column(j).iter().map(|&x| x.into()).collect();
        solve(&resolvent, &mut state);
        for (i, through_states) in times(&system.c, false, &state).into_iter().enumerate() {
            transfer[(i, j)] = (through_states + system.d[(i, j)].into()).rounded();
        }
    }
    let (values, vectors) = left_singular_vectors(&transfer)?;
    let gain = values[0];
    let output: Vec<Complex> = vectors.column(0).iter().copied().collect();
    let along = |j: usize| complex_dot::<true>(transfer.column(j).as_slice(), &output);
    let input: Vec<Complex> = (0..transfer.ncols()).map(|j| along(j) / gain.max(f64::MIN_POSITIVE)).collect();
    let mut state = times(&system.b, false, &Vec::from_iter(input.iter().map(|&x| x.into())));
    let mut costate = times(&system.c, true, &Vec::from_iter(output.iter().map(|x| x.conj().into())));
    solve(&resolvent, &mut state);
    solve_transposed(&resolvent, &mut costate);
    let overlap = state.iter().zip(&costate).fold(DoubleComplex::default(), |sum, (&x, &y)| sum + x * y);
    let signals = Signals {
        input,
        output,
        state: state.iter().map(|x| x.rounded()).collect(),
        costate: costate.iter().map(|y| y.rounded().conj()).collect(),
    };
    Ok((Sample { frequency, gain, slope: (overlap.rounded() * turn).im }, signals))
}
