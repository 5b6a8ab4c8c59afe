//! Eigenvalues and the real Schur form, by Francis's double-shift QR iteration.
//!
//! Cost: about 7 n³ flops for the eigenvalues of a Hessenberg matrix, 25 n³ for the whole form.
//! Backward stable. Exceptional shifts break the cycles that ±λ spectra cause, and the sweeps are
//! capped. Reference: Golub and Van Loan, Matrix Computations, sections 7.5 and 7.6.

use multiversion::multiversion;

use super::hessenberg::{self, make_reflector, reflect_columns, reflect_rows};
use super::vector::largest_magnitude;
use super::{Complex, EPSILON, Matrix, power_of_two, scatter, sylvester};
use crate::{Error, Result};

/// Two sweeps for each eigenvalue are usual; defective ones converge only linearly.
const SWEEPS_PER_EIGENVALUE: usize = 2000;
/// The wait for an exceptional shift doubles each time, as one undoes the slow progress on a cluster.
const FIRST_EXCEPTIONAL_SHIFT: usize = 10;
const FAILED: Error = Error::NoConvergence("the QR eigenvalue iteration");

/// a = vectors · form · vectorsᵀ, where `form` has a 2×2 diagonal block for each complex pair.
pub struct Schur {
    pub form: Matrix,
    pub vectors: Matrix,
    /// In the order of the diagonal.
    pub eigenvalues: Vec<Complex>,
}

pub fn eigenvalues(mut a: Matrix) -> Result<Vec<Complex>> {
    hessenberg::reduce(&mut a)?;
    hessenberg_eigenvalues(a)
}

pub fn hessenberg_eigenvalues(mut h: Matrix) -> Result<Vec<Complex>> {
    iterate(&mut h, None)
}

impl Schur {
    pub fn new(mut form: Matrix) -> Result<Schur> {
        let mut vectors = Matrix::identity(form.nrows(), form.nrows());
        hessenberg::reduce(&mut form)?.apply(&mut vectors);
        let eigenvalues = iterate(&mut form, Some(&mut vectors))?;
        Ok(Schur { form, vectors, eigenvalues })
    }

    /// The order, 1 or 2, of the diagonal block that starts at `row`.
    pub fn block_order(&self, row: usize) -> usize {
        if self.eigenvalues[row].im == 0.0 { 1 } else { 2 }
    }

    /// Moves the eigenvalues of the open left half plane to the front; returns their number.
    pub fn move_stable_first(&mut self) -> usize {
        self.move_first(|value| value.re < 0.0)
    }

    /// Moves the chosen eigenvalues, which come in conjugate pairs, to the front; returns their number.
    pub fn move_first(&mut self, chosen: impl Fn(Complex) -> bool) -> usize {
        let (mut placed, mut row) = (0, 0);
        let mut scratch = vec![0.0; self.eigenvalues.len()];
        while row < self.eigenvalues.len() {
            let order = self.block_order(row);
            if chosen(self.eigenvalues[row]) {
                let mut at = row;
                while at > placed {
                    let above = self.block_order(at - 1);
                    at -= above;
                    self.swap(at, above, order, &mut scratch);
                }
                placed += order;
            }
            row += order;
        }
        placed
    }

    /// Swaps adjacent blocks. With T11 X - X T22 = -T12, the columns of [X; I] span the invariant
    /// subspace of T22, and their QR factorization brings it to the front (Bai and Demmel).
    fn swap(&mut self, top: usize, upper: usize, lower: usize, scratch: &mut [f64]) {
        let (t, middle, size) = (&mut self.form, top + upper, upper + lower);
        let x = sylvester::solve_small(
            (upper, lower),
            |i, j| t[(top + i, top + j)],
            |i, j| -t[(middle + i, middle + j)],
            |i, j| -t[(top + i, middle + j)],
        );
        let mut basis = [[0.0; 4]; 2];
        for j in 0..lower {
            basis[j][..upper].copy_from_slice(&x[j * upper..][..upper]);
            basis[j][upper + j] = 1.0;
        }
        let [first, second] = &mut basis;
        make_reflector(&mut first[..size]);
        let overlap = super::vector::dot(first, second);
        super::vector::add_scaled(second, -overlap, first);
        make_reflector(&mut second[1..size]);
        for (j, v) in [&first[..size], &second[1..size]].into_iter().enumerate().take(lower) {
            reflect_rows(t, v, top + j, top);
            reflect_columns(t, v, top + j, &mut scratch[..top + size]);
            reflect_columns(&mut self.vectors, v, top + j, scratch);
        }
        t.view_mut((top + lower, top), (upper, lower)).fill(0.0);
        self.eigenvalues[top..top + size].rotate_left(upper);
    }
}

/// Runs QR on the Hessenberg matrix `h`. Only with `vectors` is all of `h` kept up to date.
#[multiversion(targets("x86_64+avx2+fma"))]
fn iterate(h: &mut Matrix, mut vectors: Option<&mut Matrix>) -> Result<Vec<Complex>> {
    let n = h.nrows();
    let h = h.as_mut_slice();
    let largest = largest_magnitude(h);
    if !largest.is_finite() {
        return Err(FAILED);
    }
    // With entries near 1, no square below overflows.
    let unit = power_of_two(largest);
    h.iter_mut().for_each(|x| *x *= 1.0 / unit);
    let mut eigenvalues = vec![super::ZERO; n];
    let (mut end, mut sweeps) = (n, 0);
    while end > 0 {
        let low = split_point(h, n, end, sweeps);
        if low > 0 {
            h[(low - 1) * n + low] = 0.0;
        }
        if end - low > 2 {
            crate::stop::check_if_large(n)?;
            sweeps += 1;
            if sweeps > SWEEPS_PER_EIGENVALUE {
                return Err(FAILED);
            }
            let shift = choose_shift(h, n, end, sweeps);
            sweep(h, n, low, end, shift, vectors.as_deref_mut().map(Matrix::as_mut_slice));
            continue;
        }
        if end - low == 1 {
            eigenvalues[low].re = h[low * n + low];
        } else {
            let pair = block_eigenvalues(h, n, low);
            eigenvalues[low..end].copy_from_slice(&pair);
            if let (Some(vectors), true) = (vectors.as_deref_mut(), pair[0].im == 0.0) {
                triangularize_block(h, n, low, pair[0].re, vectors.as_mut_slice());
            }
        }
        (end, sweeps) = (low, 0);
    }
    if vectors.is_some() {
        h.iter_mut().for_each(|x| *x *= unit);
    }
    eigenvalues.iter_mut().for_each(|x| *x *= unit);
    Ok(eigenvalues)
}

/// The first row of the unreduced block that ends at `end`.
#[inline(always)]
fn split_point(h: &[f64], n: usize, end: usize, sweeps: usize) -> usize {
    // The test against the neighbours keeps small eigenvalues accurate. Where that stalls, the
    // test against the whole matrix, which is as backward stable, takes over.
    let floor = if sweeps > 3 * FIRST_EXCEPTIONAL_SHIFT { 1.0 } else { EPSILON * EPSILON };
    let negligible = |k: usize| {
        let neighbours = h[(k - 1) * n + k - 1].abs() + h[k * n + k].abs();
        h[(k - 1) * n + k].abs() <= EPSILON * (neighbours + floor)
    };
    (1..end).rev().find(|&k| negligible(k)).unwrap_or(0)
}

#[inline(always)]
fn block_eigenvalues(h: &[f64], n: usize, k: usize) -> [Complex; 2] {
    pair_of_eigenvalues([h[k * n + k], h[(k + 1) * n + k], h[k * n + k + 1], h[(k + 1) * n + k + 1]])
}

/// Of [a b; c d].
#[inline(always)]
pub fn pair_of_eigenvalues([a, b, c, d]: [f64; 4]) -> [Complex; 2] {
    let half_gap = 0.5 * (a - d);
    let discriminant = half_gap * half_gap + b * c;
    if discriminant < 0.0 {
        let upper = Complex::new(0.5 * (a + d), (-discriminant).sqrt());
        return [upper, upper.conj()];
    }
    let far = half_gap + discriminant.sqrt().copysign(half_gap);
    let pull = if far == 0.0 { 0.0 } else { b * c / far };
    [(a + pull).into(), (d - pull).into()]
}

/// The shift, which is used together with its conjugate.
#[inline(always)]
fn choose_shift(h: &[f64], n: usize, end: usize, sweeps: usize) -> Complex {
    if sweeps.is_multiple_of(FIRST_EXCEPTIONAL_SHIFT) && (sweeps / FIRST_EXCEPTIONAL_SHIFT).is_power_of_two()
    {
        let size = h[(end - 2) * n + end - 1].abs() + h[(end - 3) * n + end - 2].abs();
        return Complex::new(scatter(sweeps), scatter(sweeps + 1)) * size + h[(end - 1) * (n + 1)];
    }
    block_eigenvalues(h, n, end - 2)[1]
}

/// Chases one bulge from `low` to `end`.
#[inline(always)]
fn sweep(h: &mut [f64], n: usize, low: usize, end: usize, shift: Complex, mut z: Option<&mut [f64]>) {
    let (top, right) = if z.is_some() { (0, n) } else { (low, end) };
    let at = |i: usize, j: usize| (low + j) * n + low + i;
    let (offset, below) = (h[at(0, 0)] - shift.re, h[at(1, 0)]);
    let mut x = [
        offset * offset + shift.im * shift.im + h[at(0, 1)] * below,
        below * (offset + (h[at(1, 1)] - shift.re)),
        below * h[at(2, 1)],
    ];
    for k in low..end - 1 {
        let tall = k + 2 < end;
        if k > low {
            let bulge = &h[(k - 1) * n + k..];
            x = [bulge[0], bulge[1], if tall { bulge[2] } else { 0.0 }];
        }
        let Some((reflector, image)) = SmallReflector::new(x) else { continue };
        if k > low {
            let bulge = &mut h[(k - 1) * n + k..];
            (bulge[0], bulge[1]) = (image, 0.0);
            if tall {
                bulge[2] = 0.0;
            }
        }
        reflector.on_rows(&mut h[k * n..right * n], n, k, tall);
        reflector.on_columns(&mut h[k * n..], n, top..end.min(k + 4), tall);
        if let Some(z) = z.as_deref_mut() {
            reflector.on_columns(&mut z[k * n..], n, 0..n, tall);
        }
    }
}

/// Makes a 2×2 block with real eigenvalues triangular, with `first` on top.
fn triangularize_block(h: &mut [f64], n: usize, k: usize, first: f64, z: &mut [f64]) {
    let eigenvector = [first - h[(k + 1) * n + k + 1], h[k * n + k + 1], 0.0];
    if let Some((reflector, _)) = SmallReflector::new(eigenvector) {
        reflector.on_rows(&mut h[k * n..], n, k, false);
        reflector.on_columns(&mut h[k * n..], n, 0..k + 2, false);
        reflector.on_columns(&mut z[k * n..], n, 0..n, false);
    }
    h[k * n + k + 1] = 0.0;
}

/// I - weights · (1, v1, v2), of order 3 if `tall` and else 2.
struct SmallReflector {
    v1: f64,
    v2: f64,
    weights: [f64; 3],
}

impl SmallReflector {
    /// The reflector that maps x onto its first axis, and the image.
    #[inline(always)]
    fn new(mut x: [f64; 3]) -> Option<(SmallReflector, f64)> {
        const UNDERFLOW_GUARD: f64 = 1e-250;
        let square = |x: [f64; 3]| x[0] * x[0] + x[1] * x[1] + x[2] * x[2];
        let mut unit = 1.0;
        if square(x) < UNDERFLOW_GUARD {
            unit = largest_magnitude(&x);
            if unit < f64::MIN_POSITIVE {
                return None;
            }
            x = x.map(|x| x / unit);
        }
        let length = square(x).sqrt().copysign(x[0]);
        let head = x[0] + length;
        let weights = [head / length, x[1] / length, x[2] / length];
        Some((SmallReflector { v1: x[1] / head, v2: x[2] / head, weights }, -length * unit))
    }

    #[inline(always)]
    fn on_three(&self, a: &mut f64, b: &mut f64, c: &mut f64) {
        let sum = *a + (self.v1 * *b + self.v2 * *c);
        *a -= sum * self.weights[0];
        *b -= sum * self.weights[1];
        *c -= sum * self.weights[2];
    }

    #[inline(always)]
    fn on_rows(&self, columns: &mut [f64], n: usize, row: usize, tall: bool) {
        // Stepping by hand avoids the division that `chunks_exact_mut` starts with.
        let mut at = row;
        if tall {
            while let Some([a, b, c]) = columns.get_mut(at..at + 3) {
                self.on_three(a, b, c);
                at += n;
            }
        } else {
            while let Some([a, b]) = columns.get_mut(at..at + 2) {
                self.on_three(a, b, &mut 0.0);
                at += n;
            }
        }
    }

    #[inline(always)]
    fn on_columns(&self, columns: &mut [f64], n: usize, rows: std::ops::Range<usize>, tall: bool) {
        let (first, rest) = columns.split_at_mut(n);
        let (second, third) = rest.split_at_mut(n);
        let pairs = first[rows.clone()].iter_mut().zip(&mut second[rows.clone()]);
        if tall {
            pairs.zip(&mut third[rows]).for_each(|((a, b), c)| self.on_three(a, b, c));
        } else {
            pairs.for_each(|(a, b)| self.on_three(a, b, &mut 0.0));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::random_matrix;

    #[test]
    fn reordered_form_reproduces_the_matrix() {
        for n in 1..30 {
            let a = random_matrix(n, n, n);
            let mut schur = Schur::new(a.clone()).unwrap();
            let stable = schur.move_stable_first();
            let rebuilt = &schur.vectors * &schur.form * schur.vectors.transpose();
            assert!((rebuilt - &a).amax() < 1e-12, "order {n}");
            let leading = eigenvalues(schur.form.view((0, 0), (stable, stable)).into()).unwrap();
            assert!(leading.iter().all(|x| x.re < 0.0));
            assert!(schur.eigenvalues[stable..].iter().all(|x| x.re >= 0.0));
        }
    }

    #[test]
    fn cyclic_shifts_have_the_roots_of_unity() {
        for n in 2..20 {
            let cycle = Matrix::from_fn(n, n, |i, j| f64::from(i == (j + 1) % n));
            for root in eigenvalues(cycle).unwrap() {
                assert!((root.powi(n as i32) - 1.0).norm() < 1e-12);
            }
        }
    }

    #[test]
    fn nan_is_an_error() {
        assert_eq!(eigenvalues(Matrix::from_element(4, 4, f64::NAN)), Err(FAILED));
    }
}
