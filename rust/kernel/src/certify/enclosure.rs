//! First-order Taylor models of matrices: center + Σ δ[i] slopes[i] ± radius, entry by entry, for
//! every δ in [-1, 1]ᵖ. Each operation adds a bound on its own rounding errors to the radius.

use crate::expression::affine::Affine;
use crate::linalg::dense::{self, block, is_finite, product, symmetrize, whitening};
use crate::linalg::{EPSILON, Matrix};

/// Covers underflow, whose error is absolute.
const UNDERFLOW: f64 = 1e-290;

#[derive(Clone)]
pub struct Enclosure {
    pub center: Matrix,
    /// Missing slopes are zero.
    pub slopes: Vec<Matrix>,
    radius: Matrix,
}

/// Twice the bound on the relative error of a sum of so many products, in any order.
fn rounding(terms: usize) -> f64 {
    (terms + 4) as f64 * EPSILON
}

fn add_magnitude(total: &mut Matrix, weight: f64, term: &Matrix) {
    total.as_mut_slice().iter_mut().zip(term.as_slice()).for_each(|(total, x)| *total += weight * x.abs());
}

impl Enclosure {
    pub fn affine(center: Matrix, slopes: Vec<Matrix>) -> Enclosure {
        Enclosure { radius: Matrix::zeros(center.nrows(), center.ncols()), center, slopes }
    }

    pub fn constant(center: Matrix) -> Enclosure {
        Enclosure::affine(center, Vec::new())
    }

    pub fn set(&mut self, place: (usize, usize), form: &Affine) {
        let (rows, columns) = self.center.shape();
        self.slopes.resize_with(self.slopes.len().max(form.slopes.len()), || Matrix::zeros(rows, columns));
        self.slopes.iter_mut().zip(&form.slopes).for_each(|(slope, &value)| slope[place] = value);
        (self.center[place], self.radius[place]) = (form.center, form.error);
    }

    /// For a map that only moves entries.
    fn rearranged(&self, map: impl Fn(&Matrix) -> Matrix) -> Enclosure {
        Enclosure {
            center: map(&self.center),
            slopes: self.slopes.iter().map(&map).collect(),
            radius: map(&self.radius),
        }
    }

    pub fn transposed(&self) -> Enclosure {
        self.rearranged(Matrix::transpose)
    }

    pub fn block(&self, corner: (usize, usize), shape: (usize, usize)) -> Enclosure {
        let mut part = self.rearranged(|matrix| block(matrix, corner, shape));
        while part.slopes.last().is_some_and(dense::is_zero) {
            part.slopes.pop();
        }
        part
    }

    pub fn rows(&self, first: usize, count: usize) -> Enclosure {
        self.block((first, 0), (count, self.center.ncols()))
    }

    /// A bound on the affine part.
    fn size(&self) -> Matrix {
        let mut size = self.center.abs();
        self.slopes.iter().for_each(|slope| add_magnitude(&mut size, 1.0, slope));
        size
    }

    /// self + sign · other, where `sign` is ±1.
    fn combined(mut self, sign: f64, other: &Enclosure) -> Enclosure {
        let (rows, columns) = self.center.shape();
        self.slopes.resize_with(self.slopes.len().max(other.slopes.len()), || Matrix::zeros(rows, columns));
        for (own, other) in
            self.slopes.iter_mut().zip(&other.slopes).chain([(&mut self.center, &other.center)])
        {
            crate::linalg::vector::add_scaled(own.as_mut_slice(), sign, other.as_slice());
        }
        self.radius = (&self.radius + &other.radius) * (1.0 + rounding(0)) + self.size() * rounding(0);
        self
    }

    pub fn plus(self, other: &Enclosure) -> Enclosure {
        self.combined(1.0, other)
    }

    pub fn minus(self, other: &Enclosure) -> Enclosure {
        self.combined(-1.0, other)
    }

    pub fn times(&self, other: &Enclosure) -> Enclosure {
        let count = self.slopes.len().max(other.slopes.len());
        let slack = rounding(self.center.ncols() + (count + 2).pow(2));
        let (own_size, other_size) = (self.size(), other.size());
        let mut radius = product(&own_size, &(&other_size * slack + &other.radius));
        if !dense::is_zero(&self.radius) {
            radius += product(&self.radius, &(other_size + &other.radius));
        }
        let sum = |first: Option<Matrix>, second: Option<Matrix>| {
            first.into_iter().chain(second).reduce(|a, b| a + b)
        };
        let pair = |i: usize, j: usize| Some(product(self.slopes.get(i)?, other.slopes.get(j)?));
        let mut center = product(&self.center, &other.center);
        let mut slopes = Vec::with_capacity(count);
        for i in 0..count {
            let (left, right) = (self.slopes.get(i), other.slopes.get(i));
            slopes.extend(sum(
                left.map(|slope| product(slope, &other.center)),
                right.map(|slope| product(&self.center, slope)),
            ));
            // δ² lies in [0, 1], so half of each square term moves into the center.
            if let Some(square) = pair(i, i) {
                add_magnitude(&mut radius, 0.5, &square);
                center += square * 0.5;
            }
            (0..i)
                .filter_map(|j| sum(pair(i, j), pair(j, i)))
                .for_each(|cross| add_magnitude(&mut radius, 1.0, &cross));
        }
        radius.iter_mut().for_each(|x| *x = *x * (1.0 + slack) + UNDERFLOW);
        Enclosure { center, slopes, radius }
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

    /// Whether every symmetric matrix inside is positive definite. The radius goes onto the diagonal
    /// (Gershgorin), which leaves an affine function, definite inside if it is at the corners.
    /// Cholesky's method proves that if it succeeds with a shift that covers its backward error
    /// (Rump, "Verification of positive definiteness", 2006).
    pub fn is_positive(&self) -> bool {
        let (n, bound) = (self.center.nrows(), self.size() + &self.radius);
        let shift = 2.0 * rounding(n + self.slopes.len()) * n as f64 * bound.amax() + UNDERFLOW;
        let mut base = self.center.clone();
        (0..n).for_each(|i| {
            base[(i, i)] -=
                0.5 * (self.radius.row(i).sum() + self.radius.column(i).sum()) * (1.0 + rounding(n)) + shift
        });
        let corner_is_positive = |corner: usize| {
            let mut matrix = base.clone();
            for (i, slope) in self.slopes.iter().enumerate() {
                crate::linalg::vector::add_scaled(
                    matrix.as_mut_slice(),
                    if corner >> i & 1 == 0 { 1.0 } else { -1.0 },
                    slope.as_slice(),
                );
            }
            symmetrize(&mut matrix);
            matrix.cholesky().is_some()
        };
        is_finite(&bound) && (0..1 << self.slopes.len()).all(corner_is_positive)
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

    fn member(enclosure: &Enclosure, delta: &[f64], seed: usize) -> Matrix {
        let noise = random_matrix(3, 3, seed).map(f64::signum).component_mul(&enclosure.radius);
        enclosure.slopes.iter().zip(delta).fold(&enclosure.center + noise, |sum, (slope, &x)| sum + slope * x)
    }

    fn example(seed: usize) -> Enclosure {
        let slopes = (1..3).map(|k| random_matrix(3, 3, seed + k) * 0.1).collect();
        Enclosure {
            center: random_matrix(3, 3, seed) + Matrix::identity(3, 3) * 4.0,
            slopes,
            radius: random_matrix(3, 3, seed + 3).abs() * 0.01,
        }
    }

    #[test]
    fn products_and_solutions_stay_inside() {
        let (a, b) = (example(10), example(20));
        for k in 0..300 {
            let delta = [2 * k, 2 * k + 1].map(|k| (2.0 * scatter(k)).clamp(-1.0, 1.0));
            let (x, y) = (member(&a, &delta, 100 + k), member(&b, &delta, 900 + k));
            for (result, exact) in
                [(a.times(&b), &x * &y), (a.solve(&b).unwrap(), dense::solve(&x, &y).unwrap())]
            {
                let affine = member(&Enclosure::affine(result.center, result.slopes), &delta, 0);
                assert!((exact - affine).abs() <= result.radius);
            }
        }
    }

    #[test]
    fn definiteness_fails_at_a_singular_corner() {
        let tilted = |tilt: f64| {
            Enclosure::affine(
                Matrix::identity(2, 2),
                vec![Matrix::from_row_slice(2, 2, &[0.0, tilt, tilt, 0.0]); 2],
            )
        };
        assert!(tilted(0.499).is_positive());
        assert!(!tilted(0.5).is_positive());
    }
}
