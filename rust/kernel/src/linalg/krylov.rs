//! Orthonormal Krylov bases, and the Lanczos process for the leading eigenpairs of a Hermitian
//! positive semidefinite operator. The basis is fully reorthogonalized, so the process is exact
//! after at most `order` steps and needs no cap of its own.

use multiversion::multiversion;

use super::tridiagonal::Tridiagonal;
use super::vector::{complex_add_scaled, complex_dot, dot, length, scale};
use super::{Complex, EPSILON, ZERO, scatter};

/// Projection is repeated if it shrank the vector below this share (Daniel, Gragg, Kaufman, Stewart).
pub const REPEAT_BELOW: f64 = 0.5;
pub const MAX_PROJECTIONS: usize = 3;

/// Removes from x its parts along the orthonormal `basis`. Returns the length left, or zero if
/// nothing but rounding errors is.
#[inline(always)]
fn orthogonalize(basis: &[Complex], x: &mut [Complex]) -> f64 {
    let mut before = length(x);
    for _ in 0..MAX_PROJECTIONS {
        let mut rest = basis;
        while let Some((vector, tail)) = rest.split_at_checked(x.len()) {
            let part = complex_dot::<true>(vector, x);
            complex_add_scaled::<false>(x, -part, vector);
            rest = tail;
        }
        let after = length(x);
        if after > REPEAT_BELOW * before {
            return after;
        }
        before = after;
    }
    0.0
}

/// A unit vector that has, for all practical purposes, a part along every direction.
pub fn generic_vector(order: usize, seed: usize) -> Vec<Complex> {
    let entry = |k: usize| Complex::new(scatter(2 * k), scatter(2 * k + 1));
    let mut vector: Vec<_> = (seed * order..(seed + 1) * order).map(entry).collect();
    let factor = 1.0 / length(&vector);
    scale(&mut vector, factor);
    vector
}

#[derive(Clone)]
pub struct Lanczos {
    order: usize,
    /// The start vector stays in front from one run to the next.
    basis: Vec<Complex>,
    next: Vec<Complex>,
    projected: Tridiagonal,
    weights: Vec<f64>,
    scratch: Vec<f64>,
}

impl Lanczos {
    pub fn new(order: usize) -> Lanczos {
        let room = order.min(32);
        let mut basis = generic_vector(order, 0);
        basis.reserve(order * room);
        Lanczos {
            order,
            basis,
            next: vec![ZERO; order],
            projected: Tridiagonal { diagonal: Vec::with_capacity(room), coupling: Vec::with_capacity(room) },
            weights: Vec::with_capacity(room),
            scratch: Vec::with_capacity(2 * room),
        }
    }

    fn restart(&mut self) {
        self.basis.truncate(self.order);
        self.projected.diagonal.clear();
        self.projected.coupling.clear();
    }

    /// Takes `steps` more steps; false once the subspace is invariant.
    #[inline(always)]
    fn extend(&mut self, steps: usize, apply: &mut impl FnMut(&[Complex], &mut [Complex])) -> bool {
        let order = self.order;
        for _ in 0..steps {
            let k = self.projected.diagonal.len();
            let current = &self.basis[k * order..];
            apply(current, &mut self.next);
            let diagonal = complex_dot::<true>(current, &self.next).re;
            self.projected.diagonal.push(diagonal);
            if k + 1 == order {
                self.projected.coupling.push(0.0);
                return false;
            }
            self.next.iter_mut().zip(current).for_each(|(x, v)| *x -= v * diagonal);
            if let Some(&coupling) = self.projected.coupling.last() {
                self.next
                    .iter_mut()
                    .zip(&self.basis[(k - 1) * order..])
                    .for_each(|(x, v)| *x -= v * coupling);
            }
            let coupling = orthogonalize(&self.basis, &mut self.next);
            self.projected.coupling.push(coupling);
            if !(coupling > EPSILON * self.projected.diagonal[0]) {
                return false;
            }
            self.basis.extend(self.next.iter().map(|x| x * (1.0 / coupling)));
        }
        true
    }

    /// The residual of the Ritz pair of `value`.
    fn residual(&mut self, value: f64) -> f64 {
        self.projected.eigenvector(value, &mut self.weights, &mut self.scratch);
        let last = self.weights.len() - 1;
        (self.projected.coupling[last] * self.weights[last]).abs()
    }

    /// The largest eigenvalue, to a residual of `tolerance` times itself.
    #[inline(always)]
    pub fn largest(&mut self, tolerance: f64, mut apply: impl FnMut(&[Complex], &mut [Complex])) -> f64 {
        self.restart();
        // Tests cost as much as steps at small orders, so they thin out.
        let mut steps = if tolerance > 1e-3 { 3 } else { 6 };
        loop {
            let open = self.extend(steps, &mut apply);
            let value = self.projected.largest();
            if !open || !(self.residual(value) > tolerance * value) {
                return value;
            }
            steps = 2 + self.projected.diagonal.len() / 6;
        }
    }

    /// The unit eigenvector of a value from the last run.
    #[inline(always)]
    pub fn eigenvector(&mut self, value: f64, vector: &mut [Complex]) {
        self.projected.eigenvector(value, &mut self.weights, &mut self.scratch);
        vector.fill(ZERO);
        for (k, &weight) in self.weights.iter().enumerate() {
            vector.iter_mut().zip(&self.basis[k * self.order..]).for_each(|(x, v)| *x += v * weight);
        }
    }
}

/// The largest eigenvalue of a real symmetric positive semidefinite matrix.
#[multiversion(targets("x86_64+avx2+fma"))]
pub fn largest_eigenvalue(a: &super::Matrix) -> f64 {
    if a.is_empty() {
        return 0.0;
    }
    let mut parts = vec![0.0; 2 * a.nrows()];
    Lanczos::new(a.nrows()).largest(1e-12, |x, y| {
        let (re, im) = parts.split_at_mut(x.len());
        x.iter().zip(re.iter_mut().zip(&mut *im)).for_each(|(x, (re, im))| (*re, *im) = (x.re, x.im));
        for (y, column) in y.iter_mut().zip(a.as_slice().chunks_exact(x.len())) {
            *y = Complex::new(dot(column, re), dot(column, im));
        }
    })
}

pub fn largest_singular_value(a: &super::Matrix) -> f64 {
    let largest = super::vector::largest_magnitude(a.as_slice());
    if largest == 0.0 {
        return 0.0;
    }
    let unit = super::power_of_two(largest);
    let a = a / unit;
    let gram = if a.nrows() < a.ncols() { super::dense::outer(&a, &a) } else { super::dense::inner(&a, &a) };
    largest_eigenvalue(&gram).sqrt() * unit
}
