//! Lyapunov equations: on a real Schur form (Bartels and Stewart), at about 10 n³ flops for each, or by
//! Smith's series with its terms doubled at each step. That takes more flops, but all in matrix products.

use multiversion::multiversion;

use super::Matrix;
use super::dense::{add_product, inner, inverse, outer, product};
use super::schur::Schur;
use super::sylvester::solve_small;
use super::vector::add_scaled;

/// Below this order the Schur form is as fast.
const LEAST_DOUBLED_ORDER: usize = 8;
/// Enough for real parts of a thousandth of the shift. Past it the series loses digits, and its lead.
const MAX_DOUBLINGS: usize = 12;
/// A power of this size has an eigenvalue outside the unit circle, or is too far from normal to use.
const DIVERGED: f64 = 1e6;

pub struct Solved<const COUNT: usize> {
    pub solutions: [Matrix; COUNT],
    /// A lower bound on the real parts of the eigenvalues, within a small factor.
    pub clearance: f64,
    /// A bound on the share of the solutions that was left out.
    pub truncation: f64,
}

/// The X of a X + X aᵀ = c for each symmetric c, but for the share `truncation` at most.
/// `None` unless all eigenvalues of a are in the right half plane.
pub fn solve<const COUNT: usize>(
    a: Matrix,
    sides: [Matrix; COUNT],
    truncation: f64,
) -> Option<Solved<COUNT>> {
    if a.nrows() >= LEAST_DOUBLED_ORDER
        && let Some(solved) = by_doubling(&a, &sides, truncation)
    {
        return Some(solved);
    }
    let schur = Schur::new(a).ok()?;
    let clearance = schur.eigenvalues.iter().fold(f64::INFINITY, |least, x| x.re.min(least));
    (clearance > 0.0).then(|| Solved {
        solutions: sides.map(|side| schur.solve_lyapunov(&side)),
        clearance,
        truncation: 0.0,
    })
}

/// The inverse, by Gauss-Jordan elimination on columns, which at small orders is several times faster than LU.
#[multiversion(targets("x86_64+avx2+fma"))]
fn resolvent(mut a: Matrix) -> Option<Matrix> {
    const BLOCKED_ORDER: usize = 80;
    let n = a.nrows();
    if n >= BLOCKED_ORDER {
        return inverse(&a);
    }
    let (mut exchanges, mut pivot) = (Vec::with_capacity(n), vec![0.0; n]);
    for k in 0..n {
        let best = (k..n).max_by(|&i, &j| a[(k, i)].abs().total_cmp(&a[(k, j)].abs()))?;
        a.swap_columns(k, best);
        exchanges.push((k, best));
        let factor = 1.0 / std::mem::replace(&mut a[(k, k)], 1.0);
        pivot.iter_mut().zip(&a.as_slice()[k * n..]).for_each(|(x, entry)| *x = entry * factor);
        for column in a.as_mut_slice().chunks_exact_mut(n) {
            let part = std::mem::take(&mut column[k]);
            add_scaled(column, -part, &pivot);
        }
        a.as_mut_slice()[k * n..][..n].copy_from_slice(&pivot);
    }
    exchanges.into_iter().rev().for_each(|(k, best)| a.swap_rows(k, best));
    Some(a)
}

fn by_doubling<const COUNT: usize>(
    a: &Matrix,
    sides: &[Matrix; COUNT],
    truncation: f64,
) -> Option<Solved<COUNT>> {
    // The slowest eigenvalues are seldom near the mean, so the shift lies below it.
    const SHIFT_SHARE: f64 = 0.5;
    let (n, identity) = (a.nrows(), Matrix::identity(a.nrows(), a.nrows()));
    let shift = Some(SHIFT_SHARE * a.trace() / n as f64).filter(|&shift| shift > 0.0)?;
    let resolvent = resolvent(a + &identity * shift)?;
    let mut powers = vec![identity - &resolvent * (2.0 * shift)];
    // All powers come first, so that a series that does not converge costs little.
    let size = loop {
        crate::stop::check_if_large(n).ok()?;
        let square = powers.last().map(|last| product(last, last))?;
        let size = square.norm();
        if size * size <= truncation {
            break size;
        }
        if !(size < DIVERGED) || powers.len() == MAX_DOUBLINGS {
            return None;
        }
        powers.push(square);
    };
    let solutions = sides.each_ref().map(|side| {
        let mut x = outer(&product(&resolvent, side), &resolvent) * (2.0 * shift);
        for power in &powers {
            let half = outer(&x, power);
            add_product(&mut x, power, &half);
        }
        x
    });
    let radius = libm::pow(size, libm::exp2(-(powers.len() as f64)));
    Some(Solved { solutions, clearance: shift * (1.0 - radius) / (1.0 + radius), truncation: size * size })
}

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
    fn doubling_bounds_its_error_and_the_eigenvalues() {
        for n in LEAST_DOUBLED_ORDER..20 {
            let a = random_matrix(n, n, n) + Matrix::identity(n, n) * 4.0;
            let factor = random_matrix(n, 2, 99);
            let (side, schur) = (outer(&factor, &factor), Schur::new(a.clone()).unwrap());
            let exact = schur.solve_lyapunov(&side);
            let solved = by_doubling(&a, std::array::from_ref(&side), 1e-6).unwrap();
            assert!((&solved.solutions[0] - &exact).norm() <= (solved.truncation + 1e-14) * exact.norm());
            assert!(schur.eigenvalues.iter().all(|x| x.re >= solved.clearance));
            assert!(solve(a - Matrix::identity(n, n) * 3.9, [side], 1e-6).is_none());
        }
    }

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
