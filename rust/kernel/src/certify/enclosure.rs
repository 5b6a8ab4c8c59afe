//! Taylor models of matrices: a polynomial in δ ± radius, entry by entry, for every δ in [-1, 1]ᵖ.
//! Each operation adds a bound on its own rounding errors to the radius.

use std::collections::BTreeMap;

use crate::expression::taylor::{Monomial, Taylor};
use crate::linalg::dense::{self, add_product, block, is_finite, product, symmetrize, whitening};
use crate::linalg::vector::add_scaled;
use crate::linalg::{EPSILON, Matrix};

/// Covers underflow, whose error is absolute.
const UNDERFLOW: f64 = 1e-290;

#[derive(Clone)]
pub struct Enclosure {
    pub center: Matrix,
    /// All but the constant one.
    terms: BTreeMap<Monomial, Matrix>,
    radius: Matrix,
    /// Terms above it are dropped into the radius.
    degree: usize,
}

/// Twice the bound on the relative error of a sum of so many products, in any order.
fn rounding(terms: usize) -> f64 {
    (terms + 4) as f64 * EPSILON
}

fn add_magnitude(total: &mut Matrix, weight: f64, term: &Matrix) {
    total.as_mut_slice().iter_mut().zip(term.as_slice()).for_each(|(total, x)| *total += weight * x.abs());
}

impl Enclosure {
    pub fn polynomial(center: Matrix, terms: BTreeMap<Monomial, Matrix>) -> Enclosure {
        let degree = terms.keys().last().map_or(0, |key| key.degree());
        Enclosure { radius: Matrix::zeros(center.nrows(), center.ncols()), center, terms, degree }
    }

    pub fn constant(center: Matrix) -> Enclosure {
        Enclosure::polynomial(center, BTreeMap::new())
    }

    fn term(&mut self, key: Monomial) -> &mut Matrix {
        let (rows, columns) = self.center.shape();
        if key == Monomial::ONE {
            &mut self.center
        } else {
            self.terms.entry(key).or_insert_with(|| Matrix::zeros(rows, columns))
        }
    }

    fn all_terms(&self) -> impl Iterator<Item = (Monomial, &Matrix)> {
        [(Monomial::ONE, &self.center)]
            .into_iter()
            .chain(self.terms.iter().map(|(&key, matrix)| (key, matrix)))
    }

    pub fn set(&mut self, place: (usize, usize), form: &Taylor) {
        form.terms.iter().for_each(|(&key, &value)| self.term(key)[place] = value);
        (self.center[place], self.radius[place], self.degree) =
            (form.center, form.error, self.degree.max(form.degree));
    }

    /// For a map that only moves entries.
    fn rearranged(&self, map: impl Fn(&Matrix) -> Matrix) -> Enclosure {
        let terms = self
            .terms
            .iter()
            .map(|(&key, matrix)| (key, map(matrix)))
            .filter(|(_, matrix)| !dense::is_zero(matrix));
        Enclosure {
            center: map(&self.center),
            terms: terms.collect(),
            radius: map(&self.radius),
            degree: self.degree,
        }
    }

    pub fn transposed(&self) -> Enclosure {
        self.rearranged(Matrix::transpose)
    }

    pub fn block(&self, corner: (usize, usize), shape: (usize, usize)) -> Enclosure {
        self.rearranged(|matrix| block(matrix, corner, shape))
    }

    pub fn rows(&self, first: usize, count: usize) -> Enclosure {
        self.block((first, 0), (count, self.center.ncols()))
    }

    /// A bound on the terms with these degrees.
    fn size_of(&self, degrees: impl Fn(usize) -> bool) -> Matrix {
        let mut size = Matrix::zeros(self.center.nrows(), self.center.ncols());
        self.all_terms()
            .filter(|(key, _)| degrees(key.degree()))
            .for_each(|(_, term)| add_magnitude(&mut size, 1.0, term));
        size
    }

    fn size(&self) -> Matrix {
        self.size_of(|_| true)
    }

    /// self + sign · other, where `sign` is ±1.
    fn combined(mut self, sign: f64, other: &Enclosure) -> Enclosure {
        other
            .all_terms()
            .for_each(|(key, term)| add_scaled(self.term(key).as_mut_slice(), sign, term.as_slice()));
        self.radius = (&self.radius + &other.radius) * (1.0 + rounding(0)) + self.size() * rounding(0);
        self.degree = self.degree.max(other.degree);
        self
    }

    pub fn plus(self, other: &Enclosure) -> Enclosure {
        self.combined(1.0, other)
    }

    pub fn minus(self, other: &Enclosure) -> Enclosure {
        self.combined(-1.0, other)
    }

    pub fn times(&self, other: &Enclosure) -> Enclosure {
        let degree = self.degree.max(other.degree);
        // Terms of second order are few, and worth forming before they are dropped, as they cancel.
        let formed = degree.max(2);
        let slack = rounding(
            (self.center.ncols() + 2) * (self.terms.len() + other.terms.len() + 2)
                + (self.terms.len().min(other.terms.len()) + 1).pow(2),
        );
        let (own_size, other_size) = (self.size(), other.size());
        let mut result = Enclosure::constant(Matrix::zeros(self.center.nrows(), other.center.ncols()));
        result.degree = degree;
        add_product(&mut result.radius, &own_size, &(&other_size * slack + &other.radius));
        add_product(&mut result.radius, &self.radius, &(other_size + &other.radius));
        for (left, a) in self.all_terms() {
            for (right, b) in
                other.all_terms().take_while(|(right, _)| left.degree() + right.degree() <= formed)
            {
                add_product(result.term(left.times(right)), a, b);
            }
        }
        for own in (1..=self.degree).filter(|own| own + other.degree > formed) {
            result.radius += product(&self.size_of(|d| d == own), &other.size_of(|d| own + d > formed));
        }
        while let Some(entry) = result.terms.last_entry().filter(|entry| entry.key().degree() > degree) {
            let (key, term) = entry.remove_entry();
            add_magnitude(&mut result.radius, if key.is_square() { 0.5 } else { 1.0 }, &term);
            if key.is_square() {
                result.center += term * 0.5;
            }
        }
        result.radius.iter_mut().for_each(|x| *x = *x * (1.0 + slack) + UNDERFLOW);
        result
    }

    /// selfᵀ other
    pub fn inner(&self, other: &Enclosure) -> Enclosure {
        self.transposed().times(other)
    }

    /// self + selfᵀ
    pub fn doubled_symmetric(self) -> Enclosure {
        let transposed = self.transposed();
        self.plus(&transposed)
    }

    /// The sum of the products of corresponding entries, as a 1×1 matrix.
    pub fn dot(&self, other: &Enclosure) -> Enclosure {
        let flat = |matrix: &Matrix| Matrix::from_column_slice(matrix.len(), 1, matrix.as_slice());
        self.rearranged(flat).inner(&other.rearranged(flat))
    }

    /// The 1×1 matrix times an identity.
    pub fn diagonal(&self, order: usize) -> Enclosure {
        self.rearranged(|scalar| Matrix::identity(order, order) * scalar[0])
    }

    /// self⁻¹ side. With Z about the inverse and N = I - Z self, the solution is Z side + N solution.
    pub fn solve(&self, side: &Enclosure) -> Option<Enclosure> {
        let order = self.center.nrows();
        let inverse = Enclosure::constant(dense::inverse(&self.center)?);
        let defect = Enclosure::constant(Matrix::identity(order, order)).minus(&inverse.times(self));
        let contraction = (defect.size() + &defect.radius)
            .column_sum()
            .iter()
            .fold(0.0, |top, &x| if x <= top { top } else { x });
        let mut solution = inverse.times(side);
        let bound = solution.size() + &solution.radius;
        // For ν < 1/2, 3 ν exceeds ν / (1 - ν) by more than any rounding.
        solution.radius = solution.radius.map_with_location(|_, j, x| {
            (x + 3.0 * contraction * bound.column(j).max()) * (1.0 + rounding(0))
        });
        (contraction < 0.5 && is_finite(&bound)).then_some(solution)
    }

    /// Whether every symmetric matrix inside is positive definite. The radius and the higher terms
    /// go onto the diagonal (Gershgorin), which leaves an affine function, definite inside if it is
    /// at the corners. Cholesky's method proves that if it succeeds with a shift that covers its
    /// backward error (Rump, "Verification of positive definiteness", 2006).
    pub fn is_positive(&self) -> bool {
        let (n, bound, rest) =
            (self.center.nrows(), self.size() + &self.radius, self.size_of(|d| d > 1) + &self.radius);
        let slack = rounding(n + self.terms.len());
        let mut base = self.center.clone();
        for i in 0..n {
            base[(i, i)] -= 0.5 * (rest.row(i).sum() + rest.column(i).sum()) * (1.0 + slack)
                + 2.0 * slack * n as f64 * bound.amax()
                + UNDERFLOW;
        }
        let slopes: Vec<_> = self.terms.iter().filter(|(key, _)| key.degree() == 1).collect();
        let corner_is_positive = |corner: usize| {
            let mut matrix = base.clone();
            for (i, (_, slope)) in slopes.iter().enumerate() {
                add_scaled(
                    matrix.as_mut_slice(),
                    if corner >> i & 1 == 0 { 1.0 } else { -1.0 },
                    slope.as_slice(),
                );
            }
            symmetrize(&mut matrix);
            matrix.cholesky().is_some()
        };
        is_finite(&bound) && (0..1 << slopes.len()).all(corner_is_positive)
    }
}

/// Whether a symmetric M is positive definite throughout, given `center`, about M at the center,
/// and `form`, which encloses Tᵀ M T. In the coordinates where M is near I, Gershgorin loses little.
pub fn is_positive_form(center: &Matrix, form: impl FnOnce(&Enclosure) -> Enclosure) -> bool {
    whitening(center).is_some_and(|t| form(&Enclosure::constant(t)).is_positive())
}

pub fn is_positive(matrix: &Enclosure) -> bool {
    is_positive_form(&matrix.center, |t| t.inner(&matrix.times(t)))
}

#[cfg(test)]
mod tests {
    use super::super::cell::monomials;
    use super::*;
    use crate::linalg::{random_matrix, scatter};

    fn polynomial_at(enclosure: &Enclosure, delta: [f64; 2]) -> Matrix {
        let power = |key: Monomial| (0..2).map(|i| delta[i].powi(key.exponent(i) as i32)).product::<f64>();
        enclosure.terms.iter().fold(enclosure.center.clone(), |sum, (&key, term)| sum + term * power(key))
    }

    fn example(seed: usize, degree: usize) -> Enclosure {
        let term = |(k, key): (usize, Monomial)| {
            (key, random_matrix(3, 3, seed + k) * 0.1_f64.powi(key.degree() as i32))
        };
        let terms = monomials(2, degree).into_iter().enumerate().skip(1).map(term).collect();
        let exact = Enclosure::polynomial(random_matrix(3, 3, seed) + Matrix::identity(3, 3) * 4.0, terms);
        Enclosure { radius: random_matrix(3, 3, seed + 50).abs() * 0.03_f64.powi(1 + degree as i32), ..exact }
    }

    #[test]
    fn products_and_solutions_stay_inside() {
        for (a, b) in
            [(1, 1), (4, 4), (1, 4), (2, 2)].map(|(left, right)| (example(100, left), example(200, right)))
        {
            let results = [a.times(&b), a.solve(&b).unwrap()];
            for k in 0..300 {
                let delta = [2 * k, 2 * k + 1].map(|k| (2.0 * scatter(k)).clamp(-1.0, 1.0));
                let member = |of: &Enclosure, seed| {
                    polynomial_at(of, delta)
                        + random_matrix(3, 3, seed).map(f64::signum).component_mul(&of.radius)
                };
                let (x, y) = (member(&a, 300 + k), member(&b, 900 + k));
                for (result, exact) in results.iter().zip([&x * &y, dense::solve(&x, &y).unwrap()]) {
                    assert!((exact - polynomial_at(result, delta)).abs() <= result.radius);
                }
            }
        }
    }

    #[test]
    fn definiteness_fails_at_a_singular_corner() {
        for second in [Monomial::variable(1), Monomial::variable(0).times(Monomial::variable(1))] {
            let tilted = |tilt: f64| {
                let terms = [Monomial::variable(0), second]
                    .map(|key| (key, Matrix::from_row_slice(2, 2, &[0.0, tilt, tilt, 0.0])));
                Enclosure::polynomial(Matrix::identity(2, 2), terms.into())
            };
            assert!(tilted(0.499).is_positive());
            assert!(!tilted(0.5).is_positive());
        }
    }
}
