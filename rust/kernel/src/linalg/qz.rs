//! The eigenvalues of a pencil A - λ E, by the complex single-shift QZ iteration.
//!
//! Cost: about 100 n³ flops, so it serves only where nothing cheaper is accurate. Backward stable
//! in A and in E, however close the pencil is to singular. Reference: Moler and Stewart, 1973.

use super::{Complex, ComplexMatrix, EPSILON, Matrix, scatter};
use crate::{Error, Result, stop};

const SWEEPS_PER_EIGENVALUE: usize = 500;

struct Pencil([ComplexMatrix; 2]);

impl Pencil {
    /// Applies the rotation that takes (keep, clear) to (r, 0), to the pairs that `places` names.
    fn rotate(
        &mut self,
        keep: Complex,
        clear: Complex,
        places: impl Iterator<Item = [(usize, usize); 2]> + Clone,
    ) {
        let length = keep.norm().hypot(clear.norm());
        if length < f64::MIN_POSITIVE {
            return;
        }
        let (c, s) = (keep / length, clear / length);
        for matrix in &mut self.0 {
            for [first, second] in places.clone() {
                let (x, y) = (matrix[first], matrix[second]);
                (matrix[first], matrix[second]) = (c.conj() * x + s.conj() * y, c * y - s * x);
            }
        }
    }

    fn rotate_rows(&mut self, keep: Complex, clear: Complex, row: usize, columns: std::ops::Range<usize>) {
        self.rotate(keep, clear, columns.map(|j| [(row, j), (row + 1, j)]));
    }

    /// Makes E triangular again after rows k and k + 1 were rotated.
    fn restore(&mut self, k: usize, rows: std::ops::Range<usize>) {
        self.rotate(self.0[1][(k + 1, k + 1)], self.0[1][(k + 1, k)], rows.map(|i| [(i, k + 1), (i, k)]));
    }

    /// Wilkinson's shift.
    fn shift(&self, k: usize) -> Complex {
        let ([a, e], l) = (&self.0, k - 1);
        let (first, below) = (a[(l, l)] / e[(l, l)], a[(k, l)] / e[(l, l)]);
        let (above, last) =
            ((a[(l, k)] - first * e[(l, k)]) / e[(k, k)], (a[(k, k)] - below * e[(l, k)]) / e[(k, k)]);
        let half_gap = 0.5 * (first - last);
        let root = (half_gap * half_gap + above * below).sqrt();
        let far = if (half_gap + root).norm_sqr() > (half_gap - root).norm_sqr() {
            half_gap + root
        } else {
            half_gap - root
        };
        if far.norm_sqr() > 0.0 { last - above * below / far } else { last }
    }
}

/// An infinite eigenvalue comes out as a huge one.
pub fn eigenvalues(a: &Matrix, e: &Matrix) -> Result<Vec<Complex>> {
    let (n, negligible) = (a.nrows(), [a, e].map(|matrix| EPSILON * matrix.norm() + 1e-100));
    let mut pencil = Pencil([a, e].map(|matrix| matrix.map(Complex::from)));
    // E becomes triangular, and then A Hessenberg.
    for (which, below) in [(1, 0), (0, 1)] {
        for j in 0..n {
            stop::check_if_large(n)?;
            for i in (j + below..n - 1).rev() {
                pencil.rotate_rows(pencil.0[which][(i, j)], pencil.0[which][(i + 1, j)], i, 0..n);
                if which == 0 {
                    pencil.restore(i, 0..n);
                }
            }
        }
    }
    let (mut values, mut sweeps) = (Vec::with_capacity(n), 0_usize);
    while let Some(last) = (n - values.len()).checked_sub(1) {
        let [a, e] = &mut pencil.0;
        for k in 0..=last {
            if e[(k, k)].norm() < negligible[1] {
                e[(k, k)] = negligible[1].into();
            }
        }
        let low = (1..=last).rfind(|&k| a[(k, k - 1)].norm() <= negligible[0]).unwrap_or(0);
        if low > 0 {
            a[(low, low - 1)] = 0.0.into();
        }
        if low == last {
            values.push(a[(last, last)] / e[(last, last)]);
            sweeps = 0;
            continue;
        }
        stop::check_if_large(n)?;
        sweeps += 1;
        if sweeps > SWEEPS_PER_EIGENVALUE {
            return Err(Error::NoConvergence("the QZ eigenvalue iteration"));
        }
        let exceptional = (a[(last, last - 1)] / e[(last - 1, last - 1)])
            * Complex::new(scatter(sweeps), scatter(sweeps + 1));
        let shift = pencil.shift(last) + exceptional * f64::from(sweeps >= 16 && sweeps.is_power_of_two());
        for k in low..last {
            let [a, e] = &pencil.0;
            let (keep, clear) = if k == low {
                (a[(k, k)] - shift * e[(k, k)], a[(k + 1, k)])
            } else {
                (a[(k, k - 1)], a[(k + 1, k - 1)])
            };
            pencil.rotate_rows(keep, clear, k, k.saturating_sub(1).max(low)..last + 1);
            pencil.restore(k, low..(k + 3).min(last + 1));
        }
    }
    Ok(values)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{dense, random_matrix, schur};

    #[test]
    fn finite_eigenvalues_are_the_reciprocals_of_the_swapped_pencils() {
        for n in 2..25 {
            let (a, mut e) = (random_matrix(n, n, n), random_matrix(n, n, 50 + n));
            e.column_mut(n / 2).fill(0.0);
            let found = eigenvalues(&a, &e).unwrap();
            for reciprocal in schur::eigenvalues(dense::solve(&a, &e).unwrap()).unwrap() {
                assert!(found.iter().any(|value| (value.inv() - reciprocal).norm() < 1e-9), "order {n}");
            }
        }
    }
}
