//! Small Hermitian matrices, for the candidates. Nothing here needs to be exact.

use crate::linalg::vector::{complex_add_scaled, complex_dot};
use crate::linalg::{Complex, ComplexMatrix};

fn column(a: &ComplexMatrix, j: usize) -> &[Complex] {
    &a.as_slice()[j * a.nrows()..][..a.nrows()]
}

/// aᴴ b
pub fn inner(a: &ComplexMatrix, b: &ComplexMatrix) -> ComplexMatrix {
    let mut entries = Vec::with_capacity(a.ncols() * b.ncols());
    for j in 0..b.ncols() {
        entries.extend((0..a.ncols()).map(|i| complex_dot::<true>(column(a, i), column(b, j))));
    }
    ComplexMatrix::from_vec(a.ncols(), b.ncols(), entries)
}

/// tᴴ a t
pub fn congruent(a: &ComplexMatrix, t: &ComplexMatrix) -> ComplexMatrix {
    inner(t, &inner(a, t))
}

/// The upper triangular U with a = Uᴴ U; `None` unless a is positive definite.
pub fn cholesky(mut a: ComplexMatrix) -> Option<ComplexMatrix> {
    let n = a.nrows();
    for j in 0..n {
        let (done, rest) = a.as_mut_slice().split_at_mut(j * n);
        for i in 0..j {
            let earlier = &done[i * n..][..=i];
            rest[i] = (rest[i] - complex_dot::<true>(&earlier[..i], rest)) / earlier[i].re;
        }
        let pivot = rest[j].re - complex_dot::<true>(&rest[..j], rest).re;
        if !(pivot > 0.0 && pivot.is_finite()) {
            return None;
        }
        rest[j] = pivot.sqrt().into();
        rest[j + 1..n].fill(0.0.into());
    }
    Some(a)
}

/// Of a factor from `cholesky`.
pub fn inverse(upper: &ComplexMatrix) -> ComplexMatrix {
    let n = upper.nrows();
    let mut result = ComplexMatrix::identity(n, n);
    for j in 0..n {
        let (done, rest) = result.as_mut_slice().split_at_mut(j * n);
        let own = column(upper, j);
        (0..j).for_each(|k| complex_add_scaled::<false>(rest, -own[k], &done[k * n..][..=k]));
        rest[..=j].iter_mut().for_each(|x| *x /= own[j].re);
    }
    result
}

/// Minus infinity unless a is positive definite.
pub fn log_det(a: ComplexMatrix) -> f64 {
    cholesky(a).map_or(f64::NEG_INFINITY, |u| (0..u.nrows()).map(|i| 2.0 * libm::log(u[(i, i)].re)).sum())
}

/// a + weight · b
pub fn moved(a: &ComplexMatrix, weight: f64, b: &ComplexMatrix) -> ComplexMatrix {
    a.zip_map(b, |x, y| x + y * weight)
}

/// I + weight · b
pub fn near_identity(weight: f64, b: &ComplexMatrix) -> ComplexMatrix {
    let mut result = b.map(|x| x * weight);
    result.as_mut_slice().iter_mut().step_by(b.nrows() + 1).for_each(|x| x.re += 1.0);
    result
}

/// (a + aᴴ) / 2
pub fn hermitian_part(a: &ComplexMatrix) -> ComplexMatrix {
    a.map_with_location(|i, j, x| (x + a[(j, i)].conj()) * 0.5)
}
