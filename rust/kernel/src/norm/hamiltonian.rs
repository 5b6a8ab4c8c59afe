//! The Hamiltonian H(γ) = [F G; -Q -Fᵀ], which has the eigenvalue jω exactly where γ is a singular
//! value of T(jω), and three ways to its eigenvalues.

use multiversion::multiversion;

use crate::linalg::dense::{self, block, from_blocks, inner, is_zero, outer, product};
use crate::linalg::hessenberg::{make_reflector, reflect_rows};
use crate::linalg::krylov::{generic_vector, orthogonalize};
use crate::linalg::operator::Operator;
use crate::linalg::vector::largest_magnitude;
use crate::linalg::{Complex, Matrix, ZERO, qz, schur};
use crate::system::{System, balancing_factor};
use crate::{Error, Result};

const MAX_BALANCING_SWEEPS: usize = 20;

pub struct Hamiltonian {
    pub f: Matrix,
    pub g: Matrix,
    pub q: Matrix,
}

impl Hamiltonian {
    /// The terms of Fᵀ X + X F + X G X + Q = 0, the Riccati equation of ‖T‖ < γ. With
    /// R = I - Dᵀ D / γ²: F = A + B R⁻¹ Dᵀ C / γ², G = B R⁻¹ Bᵀ / γ², Q = Cᵀ (I + D R⁻¹ Dᵀ / γ²) C.
    pub fn new(system: &System, level: f64) -> Option<Hamiltonian> {
        let System { a, b, c, d } = system;
        let b = b * (1.0 / level);
        if is_zero(d) {
            return Some(Hamiltonian { f: a.clone(), g: outer(&b, &b), q: inner(c, c) });
        }
        let d = d * (1.0 / level);
        let inverse = dense::inverse(&(Matrix::identity(d.ncols(), d.ncols()) - inner(&d, &d)))?;
        let (cross, weighted) = (inner(&d, c), product(&b, &inverse));
        let q = inner(c, c) + inner(&cross, &product(&inverse, &cross));
        Some(Hamiltonian { f: a + product(&weighted, &cross), g: outer(&weighted, &b), q })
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
        let n = self.f.nrows();
        let (f, g, q) = (self.f.as_slice(), self.g.as_slice(), self.q.as_slice());
        let mut entries = Vec::with_capacity(4 * n * n);
        for j in 0..n {
            entries.extend_from_slice(&f[j * n..][..n]);
            entries.extend(q[j * n..][..n].iter().map(|x| -x));
        }
        for j in 0..n {
            entries.extend_from_slice(&g[j * n..][..n]);
            entries.extend((0..n).map(|i| -f[i * n + j]));
        }
        Matrix::from_vec(2 * n, 2 * n, entries)
    }

    /// About the 2-norm.
    pub fn size(&self) -> f64 {
        let n = self.f.nrows();
        let columns = [&self.f, &self.g, &self.q].into_iter().flat_map(|x| x.as_slice().chunks_exact(n));
        columns.map(|column| crate::linalg::vector::dot(column, column)).fold(0.0, f64::max).sqrt() * 2.0
    }

    /// The n values λ², each with an absolute error of about ε ‖H‖², at an eighth of the cost of λ.
    pub fn squared_eigenvalues(&self) -> Result<Vec<Complex>> {
        schur::hessenberg_eigenvalues(reduce_square(self.matrix())?)
    }
}

/// An eigenvalue off the axis has a mirror image. One without is on it, however far it strayed.
pub fn lacks_mirror_image(value: Complex, eigenvalues: &[Complex]) -> bool {
    eigenvalues.iter().all(|other| (other + value.conj()).norm_sqr() > value.re * value.re)
}

/// An n×n Hessenberg matrix with the eigenvalues of H², each once (Van Loan's square reduction,
/// in the Arnoldi form of Mehrmann and Watkins, which can use sparsity).
///
/// The Krylov spaces of H² are isotropic: orthogonal to their own image under J. Read (x, y) as
/// x + j y; then J is multiplication by j, and complex Gram-Schmidt keeps both orthogonalities.
#[multiversion(targets("x86_64+avx2+fma"))]
fn reduce_square(h: Matrix) -> Result<Matrix> {
    const FAILED: Error = Error::NoConvergence("the square reduction of the Hamiltonian");
    /// Two sparse products beat one dense product up to this share of nonzeros, as one in so many.
    const SPARSE_ONE_IN: usize = 12;
    let n = h.nrows() / 2;
    let sparse = SPARSE_ONE_IN * h.as_slice().iter().filter(|&&x| x != 0.0).count() < h.len();
    let (operator, passes) =
        if sparse { (Operator::new(h), 2) } else { (Operator::Dense(product(&h, &h)), 1) };
    let mut reduced = Matrix::zeros(n, n);
    let mut basis = generic_vector(n, 0);
    basis.reserve(n * n);
    let (mut source, mut image, mut next) = (vec![0.0; 2 * n], vec![0.0; 2 * n], vec![ZERO; n]);
    for k in 0..n {
        for (i, entry) in basis[k * n..].iter().enumerate() {
            (image[i], image[n + i]) = (entry.re, entry.im);
        }
        for _ in 0..passes {
            std::mem::swap(&mut source, &mut image);
            image.fill(0.0);
            operator.add_product(&source, &mut image);
        }
        next.iter_mut().enumerate().for_each(|(i, x)| *x = Complex::new(image[i], image[n + i]));
        let column = &mut reduced.as_mut_slice()[k * n..][..n];
        if k + 1 == n {
            for (i, entry) in column.iter_mut().enumerate() {
                *entry = crate::linalg::vector::complex_dot::<true>(&basis[i * n..][..n], &next).re;
            }
            break;
        }
        let mut length = orthogonalize(&basis, &mut next, |i, part| column[i] += part.re);
        column[k + 1] = length;
        if length == 0.0 {
            next = generic_vector(n, k + 1);
            length = orthogonalize(&basis, &mut next, |_, _| ());
        }
        if !(length > 0.0 && length.is_finite()) {
            return Err(FAILED);
        }
        basis.extend(next.iter().map(|x| x * (1.0 / length)));
    }
    Ok(reduced)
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
