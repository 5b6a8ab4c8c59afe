//! The resolvent (s I - A)⁻¹ of a real band matrix, by complex LU with partial pivoting.
//! A Hessenberg matrix is the case of one subdiagonal. Nothing allocates after `new`.

use multiversion::multiversion;

use super::determinant::Determinant;
use super::graph::Bandwidth;
use super::vector::{complex_add_scaled, complex_dot};
use super::{Complex, Matrix, ZERO};

/// Stands in for a pivot of zero, which inverse iteration at an exact eigenvalue meets.
const TINY_PIVOT: f64 = 1e-100;

#[derive(Clone)]
pub struct BandResolvent {
    n: usize,
    lower: usize,
    /// The superdiagonals of U, fill from row exchanges included.
    upper: usize,
    /// Entry (i, j) is at i · stride + j, which packs narrow bands and is row-major for wide ones.
    stride: usize,
    negated: Vec<f64>,
    /// L below the diagonal, U above it, and the reciprocals of U's diagonal.
    factors: Vec<Complex>,
    pivots: Vec<usize>,
}

impl BandResolvent {
    pub fn new(a: &Matrix, band: Bandwidth) -> BandResolvent {
        let n = a.nrows();
        let rows = move |j: usize| j.saturating_sub(band.upper)..n.min(j + band.lower + 1);
        let entries = (0..n).flat_map(|j| rows(j).map(move |i| (i, j, a.as_slice()[j * n + i])));
        BandResolvent::from_entries(n, band, entries)
    }

    /// Entries at one place are added.
    pub fn from_entries(
        n: usize,
        band: Bandwidth,
        entries: impl Iterator<Item = (usize, usize, f64)>,
    ) -> BandResolvent {
        let (lower, upper) = (band.lower, band.lower + band.upper);
        let stride = (lower + upper).min(n);
        let mut negated = vec![0.0; n * stride + n];
        entries.for_each(|(i, j, entry)| negated[i * stride + j] -= entry);
        let factors = vec![ZERO; negated.len()];
        BandResolvent { n, lower, upper, stride, negated, factors, pivots: vec![0; n] }
    }

    /// The multiplications in one solve.
    pub fn solve_cost(&self) -> usize {
        self.n * (1 + self.lower.min(self.n / 2) + self.upper.min(self.n / 2))
    }

    pub fn factor(&mut self, s: Complex) {
        factor(self, s);
    }

    /// log det (s I - A)
    pub fn log_det(&self) -> Complex {
        let mut reciprocal = Determinant::default();
        for (k, &pivot) in self.pivots.iter().enumerate() {
            let entry = self.factors[k * self.stride + k];
            reciprocal.multiply(if pivot == k { entry } else { -entry });
        }
        -reciprocal.log()
    }

    /// x ← (s I - A)⁻¹ x
    #[inline(always)]
    pub fn solve(&self, x: &mut [Complex]) {
        self.eliminate(x);
        for k in (0..self.n).rev() {
            x[k] = self.substituted(k, x[k], x);
        }
    }

    #[inline(always)]
    fn eliminate(&self, x: &mut [Complex]) {
        let BandResolvent { n, lower, stride, .. } = *self;
        for k in 0..n {
            x.swap(k, self.pivots[k]);
            let head = x[k];
            for i in k + 1..n.min(k + lower + 1) {
                x[i] -= self.factors[i * stride + k] * head;
            }
        }
    }

    #[inline(always)]
    fn substituted(&self, k: usize, side: Complex, x: &[Complex]) -> Complex {
        let end = self.n.min(k + self.upper + 1);
        let row = &self.factors[k * self.stride + k..k * self.stride + end];
        (side - complex_dot::<false>(&row[1..], &x[k + 1..end])) * row[0]
    }

    /// `solve`, for a solution that may grow or fade without bound along the band. Its entries are
    /// those left in x, times two to the exponents returned.
    pub fn solve_graded(&self, x: &mut [Complex]) -> Vec<i32> {
        /// Entries are scaled once they stray from 1 by so many powers of two.
        const STRAY: i32 = 16;
        let scaled = |x: Complex, by: i32| Complex::new(libm::scalbn(x.re, by), libm::scalbn(x.im, by));
        self.eliminate(x);
        let (mut exponents, mut exponent) = (vec![0; self.n], 0);
        for k in (0..self.n).rev() {
            x[k] = self.substituted(k, if x[k] == ZERO { ZERO } else { scaled(x[k], -exponent) }, x);
            exponents[k] = exponent;
            if k % self.upper.max(1) == 0 {
                let read = k..self.n.min(k + self.upper.max(1));
                let size = libm::frexp(x[read.clone()].iter().map(Complex::l1_norm).fold(0.0, f64::max)).1;
                if size.abs() > STRAY {
                    exponent += size;
                    x[read.clone()].iter_mut().for_each(|x| *x = scaled(*x, -size));
                    exponents[read].fill(exponent);
                }
            }
        }
        exponents
    }

    /// x ← (s I - A)⁻ᴴ x
    #[inline(always)]
    pub fn solve_adjoint(&self, x: &mut [Complex]) {
        let BandResolvent { n, lower, upper, stride, .. } = *self;
        for k in 0..n {
            let end = n.min(k + upper + 1);
            let row = &self.factors[k * stride + k..k * stride + end];
            let head = x[k] * row[0].conj();
            x[k] = head;
            complex_add_scaled::<true>(&mut x[k + 1..end], -head, &row[1..]);
        }
        for k in (0..n).rev() {
            let mut head = x[k];
            for i in k + 1..n.min(k + lower + 1) {
                head -= self.factors[i * stride + k].conj() * x[i];
            }
            x[k] = head;
            x.swap(k, self.pivots[k]);
        }
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn factor(resolvent: &mut BandResolvent, s: Complex) {
    let BandResolvent { n, lower, upper, stride, .. } = *resolvent;
    let lu = &mut resolvent.factors[..];
    for (entry, &value) in lu.iter_mut().zip(&resolvent.negated) {
        *entry = value.into();
    }
    for k in 0..n {
        lu[k * stride + k] += s;
    }
    for k in 0..n {
        let (bottom, width) = (n.min(k + lower + 1), n.min(k + upper + 1) - k);
        let diagonal = k * stride + k;
        let (mut pivot, mut size) = (k, lu[diagonal].l1_norm());
        for i in k + 1..bottom {
            if lu[i * stride + k].l1_norm() > size {
                (pivot, size) = (i, lu[i * stride + k].l1_norm());
            }
        }
        resolvent.pivots[k] = pivot;
        let (above, below) = lu.split_at_mut(diagonal + width);
        let row = &mut above[diagonal..];
        if pivot != k {
            row.swap_with_slice(&mut below[(pivot - k) * stride - width..][..width]);
        }
        let reciprocal = if size < TINY_PIVOT {
            (1.0 / TINY_PIVOT).into()
        } else {
            row[0].conj() * (1.0 / row[0].norm_sqr())
        };
        row[0] = reciprocal;
        for i in k + 1..bottom {
            let target = &mut below[(i - k) * stride - width..][..width];
            if target[0] != ZERO {
                let multiplier = target[0] * reciprocal;
                target[0] = multiplier;
                complex_add_scaled::<false>(&mut target[1..], -multiplier, &row[1..]);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{ComplexMatrix, random_matrix};

    #[test]
    fn solves_have_small_residuals_at_every_bandwidth() {
        let (n, s) = (9, Complex::new(0.1, 0.3));
        for (lower, upper) in (0..n).flat_map(|lower| (0..n).map(move |upper| (lower, upper))) {
            let a = random_matrix(n, n, 1)
                .map_with_location(|i, j, x| if i <= j + lower && j <= i + upper { x } else { 0.0 });
            let mut resolvent = BandResolvent::new(&a, Bandwidth::of(&a));
            resolvent.factor(s);
            let shifted = ComplexMatrix::identity(n, n) * s - a.map(Complex::from);
            let b = random_matrix(n, 1, 2).map(Complex::from);
            let (mut x, mut y) = (b.clone(), b.clone());
            resolvent.solve(x.as_mut_slice());
            resolvent.solve_adjoint(y.as_mut_slice());
            assert!((&shifted * x - &b).norm() < 1e-11);
            assert!((shifted.adjoint() * y - &b).norm() < 1e-11);
        }
    }
}
