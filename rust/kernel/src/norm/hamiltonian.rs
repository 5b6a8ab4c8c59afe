//! The Hamiltonian H(γ) = [F G; -Q -Fᵀ], which has the eigenvalue jω exactly where γ is a singular
//! value of T(jω), and three ways to its eigenvalues.

use crate::Result;
use crate::linalg::dense::{self, block, from_blocks, inner, is_zero, outer, product};
use crate::linalg::hessenberg::{make_reflector, reflect_rows};
use crate::linalg::vector::largest_magnitude;
use crate::linalg::{Complex, Matrix, qz, schur};
use crate::system::{System, balancing_factor};

const MAX_BALANCING_SWEEPS: usize = 20;

pub struct Hamiltonian {
    pub f: Matrix,
    pub g: Matrix,
    pub q: Matrix,
}

/// F, and the factors of G = g gᵀ and Q = qᵀ q.
pub struct Factors {
    f: Matrix,
    pub g: Matrix,
    pub q: Matrix,
}

impl Factors {
    /// The terms of Fᵀ X + X F + X G X + Q = 0, the Riccati equation of ‖T‖ < γ. With
    /// R = I - Dᵀ D / γ²: F = A + B R⁻¹ Dᵀ C / γ², G = B R⁻¹ Bᵀ / γ², Q = Cᵀ (I + D R⁻¹ Dᵀ / γ²) C.
    /// `None` unless γ > σ(D).
    pub fn new(system: &System, level: f64) -> Option<Factors> {
        let System { a, b, c, d } = system;
        let b = b * (1.0 / level);
        if is_zero(d) {
            return Some(Factors { f: a.clone(), g: b, q: c.clone() });
        }
        let d = d * (1.0 / level);
        let root = dense::whitening(&(Matrix::identity(d.ncols(), d.ncols()) - inner(&d, &d)))?;
        let (g, cross) = (product(&b, &root), inner(&product(&d, &root), c));
        Some(Factors { f: a + product(&g, &cross), q: from_blocks(&[&[c], &[&cross]]), g })
    }

    /// Leaves only g and q here.
    pub fn expand(&mut self) -> Hamiltonian {
        Hamiltonian { f: std::mem::take(&mut self.f), g: outer(&self.g, &self.g), q: inner(&self.q, &self.q) }
    }
}

impl Hamiltonian {
    pub fn new(system: &System, level: f64) -> Option<Hamiltonian> {
        Some(Factors::new(system, level)?.expand())
    }

    /// Balances by x = diag(scales) x', which keeps the structure and turns X into S X S.
    pub fn balance(&mut self) -> Vec<f64> {
        let n = self.f.nrows();
        let (f, g, q) = (self.f.as_mut_slice(), self.g.as_mut_slice(), self.q.as_mut_slice());
        let common = crate::linalg::power_of_two((largest_magnitude(g) / largest_magnitude(q)).sqrt().sqrt());
        g.iter_mut().for_each(|x| *x *= 1.0 / (common * common));
        q.iter_mut().for_each(|x| *x *= common * common);
        let mut scales = vec![common; n];
        let sum = |x: &[f64]| x.iter().map(|x| x.abs()).sum::<f64>();
        for _ in 0..MAX_BALANCING_SWEEPS {
            let mut changed = false;
            for i in 0..n {
                let diagonal = std::mem::take(&mut f[i * n + i]);
                let row = f[i..].iter().step_by(n).map(|x| x.abs()).sum::<f64>() + sum(&g[i * n..][..n]);
                let column = sum(&f[i * n..][..n]) + sum(&q[i * n..][..n]);
                // The diagonals of G and Q move by the factor squared, so a full step could overshoot.
                let factor = balancing_factor(row.sqrt(), column.sqrt(), diagonal.abs().sqrt());
                if factor != 1.0 && row + column > diagonal.abs() {
                    changed = true;
                    scales[i] *= factor;
                    for k in 0..n {
                        f[i * n + k] *= factor;
                        f[k * n + i] /= factor;
                        for at in [i * n + k, k * n + i] {
                            g[at] /= factor;
                            q[at] *= factor;
                        }
                    }
                }
                f[i * n + i] = diagonal;
            }
            if !changed {
                break;
            }
        }
        scales
    }

    pub fn matrix(&self) -> Matrix {
        self.padded_matrix(self.f.nrows())
    }

    /// With each block in a square of order `half`.
    pub fn padded_matrix(&self, half: usize) -> Matrix {
        let n = self.f.nrows();
        let (f, g, q) = (self.f.as_slice(), self.g.as_slice(), self.q.as_slice());
        let mut matrix = Matrix::zeros(2 * half, 2 * half);
        let (left, right) = matrix.as_mut_slice().split_at_mut(2 * half * half);
        for (j, i) in (0..n).flat_map(|j| (0..n).map(move |i| (j, i))) {
            let (top, at) = (2 * half * j + i, j * n + i);
            (left[top], left[top + half], right[top], right[top + half]) =
                (f[at], -q[at], g[at], -f[i * n + j]);
        }
        matrix
    }

    /// About the 2-norm.
    pub fn size(&self) -> f64 {
        let n = self.f.nrows();
        let columns = [&self.f, &self.g, &self.q].into_iter().flat_map(|x| x.as_slice().chunks_exact(n));
        columns.map(|column| crate::linalg::vector::dot(column, column)).fold(0.0, f64::max).sqrt() * 2.0
    }
}

/// An eigenvalue off the axis has a mirror image. One without is on it, however far it strayed.
pub fn lacks_mirror_image(value: Complex, eigenvalues: &[Complex]) -> bool {
    eigenvalues.iter().all(|other| (other + value.conj()).norm_sqr() > value.re * value.re)
}

/// The eigenvalues of H(γ) without R⁻¹, for γ close to a singular value of D, from the pencil that
/// keeps w and z as unknowns. A block of its inverse is (H - shift)⁻¹, which is the quick way. That
/// is huge if the gain is nearly level everywhere, as a good design's is, and then QZ takes over.
pub fn eigenvalues_from_pencil(system: &System, level: f64, shift: f64) -> Result<Vec<Complex>> {
    /// About this factor of accuracy is lost in the inverse.
    const ACCEPTABLE_GROWTH: f64 = 300.0;
    let (n, m, p) = (system.states(), system.b.ncols(), system.c.nrows());
    let (b, c, d) = (&system.b / level.sqrt(), &system.c / level.sqrt(), &system.d / level);
    let (zeros, identity, order) = (Matrix::zeros, Matrix::identity, 2 * n + m + p);
    let unshifted = from_blocks(&[
        &[&system.a, &zeros(n, n), &b, &zeros(n, p)],
        &[&zeros(n, n), &-system.a.transpose(), &zeros(n, m), &-c.transpose()],
        &[&c, &zeros(p, n), &d, &-identity(p, p)],
        &[&zeros(m, n), &b.transpose(), &-identity(m, m), &d.transpose()],
    ]);
    let mut shifted = unshifted.clone();
    (0..2 * n).for_each(|i| shifted[(i, i)] -= shift);
    let inverse = dense::solve(&shifted, &identity(order, 2 * n))
        .map(|columns| block(&columns, (0, 0), (2 * n, 2 * n)));
    let values = match inverse
        .filter(|inverse| largest_magnitude(inverse.as_slice()) * shift < ACCEPTABLE_GROWTH)
    {
        Some(inverse) => schur::eigenvalues(inverse)?.into_iter().map(|value| value.inv() + shift).collect(),
        None => {
            // Reflections clear the columns of w and z from 2n rows, which leaves a pencil of that order.
            let signals = block(&unshifted, (0, 2 * n), (order, m + p));
            let mut all = from_blocks(&[&[
                &signals,
                &block(&unshifted, (0, 0), (order, 2 * n)),
                &identity(order, 2 * n),
            ]]);
            for j in 0..m + p {
                let mut v = all.as_slice()[j * order + j..(j + 1) * order].to_vec();
                make_reflector(&mut v);
                reflect_rows(&mut all, &v, j, j);
            }
            let [a, e] = [m + p, order].map(|first| block(&all, (m + p, first), (2 * n, 2 * n)));
            qz::eigenvalues(&a, &e)?
        }
    };
    Ok(values.into_iter().filter(|value| value.is_finite()).collect())
}
