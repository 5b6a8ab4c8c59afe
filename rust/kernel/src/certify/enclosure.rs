//! Taylor models of matrices: a polynomial in δ ± radius, entry by entry, for every δ in [-1, 1]ᵖ.
//! Each operation adds a bound on its own rounding errors to the radius.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::expression::taylor::{Monomial, Taylor};
use crate::linalg::dense::{self, add_product, block, is_finite, symmetrize, whitening};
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
    pub fn constant(center: Matrix) -> Enclosure {
        let radius = Matrix::zeros(center.nrows(), center.ncols());
        Enclosure { center, terms: BTreeMap::new(), radius, degree: 0 }
    }

    pub fn within(center: Matrix, radius: Matrix) -> Enclosure {
        Enclosure { radius, ..Enclosure::constant(center) }
    }

    /// Takes in terms that it does not have yet.
    pub fn extend(&mut self, terms: impl IntoIterator<Item = (Monomial, Matrix)>) {
        self.terms.extend(terms);
        self.degree = self.terms.keys().last().map_or(0, |key| key.degree()).max(self.degree);
    }

    /// The same matrices, for arithmetic of another degree.
    pub fn at_degree(&self, degree: usize) -> Enclosure {
        let kept = self.terms.iter().take_while(|(key, _)| key.degree() <= degree);
        Enclosure {
            center: self.center.clone(),
            terms: kept.map(|(&key, term)| (key, term.clone())).collect(),
            radius: (&self.radius + self.size_of(|own| own > degree)) * (1.0 + rounding(self.terms.len())),
            degree,
        }
    }

    /// The terms of one degree in self · other, with no claim on their errors.
    pub fn terms_of_product(&self, other: &Enclosure, degree: usize) -> BTreeMap<Monomial, Matrix> {
        let mut result = Enclosure::constant(Matrix::zeros(self.center.nrows(), other.center.ncols()));
        result.add_products(self, other, degree..=degree);
        result.terms
    }

    pub fn terms_of(&self, degree: usize) -> impl Iterator<Item = (Monomial, &Matrix)> {
        self.all_terms().filter(move |(key, _)| key.degree() == degree)
    }

    /// About how far, in norm, the matrices are from the center.
    pub fn deviation(&self) -> f64 {
        (self.size_of(|degree| degree > 0) + &self.radius).row_sum().max()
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

    pub fn select(&self, rows: &[usize], columns: &[usize]) -> Enclosure {
        self.rearranged(|matrix| matrix.select_rows(rows).select_columns(columns))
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

    fn sizes_by_degree(&self) -> Vec<Matrix> {
        let mut sizes = vec![Matrix::zeros(self.center.nrows(), self.center.ncols()); self.degree + 1];
        self.all_terms().for_each(|(key, term)| add_magnitude(&mut sizes[key.degree()], 1.0, term));
        sizes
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

    /// Adds the products of terms that have these degrees.
    fn add_products(&mut self, left: &Enclosure, right: &Enclosure, degrees: RangeInclusive<usize>) {
        let others: Vec<_> = right.all_terms().collect();
        for (key, a) in left.all_terms() {
            let first = others.partition_point(|(other, _)| key.degree() + other.degree() < *degrees.start());
            for &(other, b) in
                others[first..].iter().take_while(|(other, _)| degrees.contains(&key.times(*other).degree()))
            {
                add_product(self.term(key.times(other)), a, b);
            }
        }
    }

    pub fn times(&self, other: &Enclosure) -> Enclosure {
        let degree = self.degree.max(other.degree);
        // Terms of second order are few, and worth forming before they are dropped, as they cancel.
        let formed = degree.max(2);
        let slack = rounding(
            (self.center.ncols() + 2) * (self.terms.len() + other.terms.len() + 2)
                + (self.terms.len().min(other.terms.len()) + 1).pow(2),
        );
        let (own_sizes, mut other_tails) = (self.sizes_by_degree(), other.sizes_by_degree());
        for low in (0..other.degree).rev() {
            other_tails[low] = &other_tails[low] + &other_tails[low + 1];
        }
        let mut result = Enclosure::constant(Matrix::zeros(self.center.nrows(), other.center.ncols()));
        result.degree = degree;
        add_product(&mut result.radius, &self.size(), &(&other_tails[0] * slack + &other.radius));
        add_product(&mut result.radius, &self.radius, &(&other_tails[0] + &other.radius));
        for (own, size) in own_sizes.iter().enumerate().filter(|(own, _)| own + other.degree > formed) {
            add_product(&mut result.radius, size, &other_tails[formed + 1 - own]);
        }
        result.add_products(self, other, 0..=formed);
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

    /// So many copies along a diagonal.
    pub fn diagonal(&self, count: usize) -> Enclosure {
        self.rearranged(|matrix| {
            let (rows, columns) = matrix.shape();
            let mut whole = Matrix::zeros(count * rows, count * columns);
            (0..count)
                .for_each(|k| whole.view_mut((k * rows, k * columns), (rows, columns)).copy_from(matrix));
            whole
        })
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

    /// `solve`, with a remainder that shrinks with the degree.
    pub fn solve_closely(&self, side: &Enclosure) -> Option<Enclosure> {
        let inverse = Enclosure::constant(dense::inverse(&self.center)?);
        let identity = Enclosure::constant(Matrix::identity(self.center.nrows(), self.center.nrows()));
        let (defect, first) = (identity.minus(&inverse.times(self)), inverse.times(side));
        Some((0..=self.degree).fold(self.solve(side)?, |solution, _| defect.times(&solution).plus(&first)))
    }

    /// Exact but for underflow.
    pub fn halved(&self) -> Enclosure {
        let mut half = self.rearranged(|matrix| matrix * 0.5);
        half.radius.add_scalar_mut(UNDERFLOW);
        half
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
        let power =
            |axis, count| (0..count).fold(Monomial::ONE, |key, _| key.times(Monomial::variable(axis)));
        let keys = (0..=degree).flat_map(|i| (0..=degree - i).map(move |j| power(0, i).times(power(1, j))));
        let mut exact = Enclosure::constant(random_matrix(3, 3, seed) + Matrix::identity(3, 3) * 4.0);
        exact.extend(keys.enumerate().skip(1).map(term));
        Enclosure { radius: random_matrix(3, 3, seed + 50).abs() * 0.03_f64.powi(1 + degree as i32), ..exact }
    }

    #[test]
    fn products_and_solutions_stay_inside() {
        for (a, b) in [(1, 1), (4, 4), (1, 4), (2, 2), (7, 5)]
            .map(|(left, right)| (example(100, left), example(200, right)))
        {
            let results = [a.times(&b), a.solve(&b).unwrap(), a.at_degree(2).times(&b.at_degree(3))];
            for k in 0..300 {
                let delta = [2 * k, 2 * k + 1].map(|k| (2.0 * scatter(k)).clamp(-1.0, 1.0));
                let member = |of: &Enclosure, seed| {
                    polynomial_at(of, delta)
                        + random_matrix(3, 3, seed).map(f64::signum).component_mul(&of.radius)
                };
                let (x, y) = (member(&a, 300 + k), member(&b, 900 + k));
                for (result, exact) in results.iter().zip([&x * &y, dense::solve(&x, &y).unwrap(), &x * &y]) {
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
                let mut matrix = Enclosure::constant(Matrix::identity(2, 2));
                matrix.extend(terms);
                matrix
            };
            assert!(tilted(0.499).is_positive());
            assert!(!tilted(0.5).is_positive());
        }
    }
}
