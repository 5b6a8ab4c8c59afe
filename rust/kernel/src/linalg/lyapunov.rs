//! Lyapunov equations on a real Schur form (Bartels and Stewart): about 10 n³ flops for each.

use multiversion::multiversion;

use super::Matrix;
use super::dense::{inner, outer, product};
use super::schur::Schur;
use super::sylvester::solve_small;
use super::vector::add_scaled;

impl Schur {
    /// The X of a X + X aᵀ = c, for symmetric c.
    pub fn solve_lyapunov(&self, c: &Matrix) -> Matrix {
        let mut x = inner(&self.vectors, &product(c, &self.vectors));
        substitute(self, &mut x);
        outer(&product(&self.vectors, &x), &self.vectors)
    }

    /// The Schur form of aᵀ: the same one, transposed and with its order reversed.
    pub fn transposed(&self) -> Schur {
        let n = self.form.nrows();
        Schur {
            form: Matrix::from_fn(n, n, |i, j| self.form[(n - 1 - j, n - 1 - i)]),
            vectors: Matrix::from_fn(n, n, |i, j| self.vectors[(i, n - 1 - j)]),
            eigenvalues: self.eigenvalues.iter().rev().copied().collect(),
        }
    }
}

/// Overwrites the symmetric c with the X of T X + X Tᵀ = c, from the last block to the first.
#[multiversion(targets("x86_64+avx2+fma"))]
fn substitute(schur: &Schur, c: &mut Matrix) {
    let n = c.nrows();
    let (t, x) = (schur.form.as_slice(), c.as_mut_slice());
    let mut right = n;
    while right > 0 {
        let left = right - schur.block_order(right - 1);
        let (open, solved) = x.split_at_mut(right * n);
        for j in left..right {
            let column = &mut open[j * n..(j + 1) * n];
            for k in right..n {
                let known = &solved[(k - right) * n..][..right];
                column[k] = known[j];
                add_scaled(&mut column[..right], -t[k * n + j], known);
                add_scaled(&mut column[..right], -known[j], &t[k * n..][..right]);
            }
        }
        let mut bottom = right;
        while bottom > 0 {
            let top = bottom - schur.block_order(bottom - 1);
            let block = solve_small(
                (bottom - top, right - left),
                |i, j| t[(top + j) * n + top + i],
                |i, j| t[(left + i) * n + left + j],
                |i, j| open[(left + j) * n + top + i],
            );
            for j in left..right {
                for i in top..bottom {
                    let entry = block[(j - left) * (bottom - top) + i - top];
                    open[j * n + i] = entry;
                    add_scaled(&mut open[j * n..][..top], -entry, &t[i * n..][..top]);
                }
            }
            bottom = top;
        }
        right = left;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random_matrix;

    #[test]
    fn both_equations_have_small_residuals() {
        for n in 1..20 {
            let a = random_matrix(n, n, n) - Matrix::identity(n, n) * 4.0;
            let factor = random_matrix(n, 2, 99);
            let c = outer(&factor, &factor);
            let schur = Schur::new(a.clone()).unwrap();
            let x = schur.solve_lyapunov(&c);
            assert!((&a * &x + &x * a.transpose() - &c).amax() < 1e-12);
            let y = schur.transposed().solve_lyapunov(&c);
            assert!((a.transpose() * &y + &y * &a - &c).amax() < 1e-12);
        }
    }
}
