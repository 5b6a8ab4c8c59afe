//! Reduction to the regular full-information problem dx/dt = A x + B w + E u, z = (C x + D w, u).
//!
//! A controller that sees x and w cancels whatever of z its costed controls reach. A control that
//! costs nothing sets the states that it drives at will, so those become controls themselves, and
//! the order drops (Copeland and Safonov; Stoorvogel).

use super::Kind;
use crate::Result;
use crate::linalg::dense::{block, from_blocks, inner, product, svd};
use crate::linalg::krylov::largest_singular_value;
use crate::linalg::vector::{add_scaled, dot, largest_magnitude};
use crate::linalg::{EPSILON, Matrix};
use crate::system::System;

/// A control whose cost is below this, against its effect, counts as free: its square, which the
/// Riccati equation holds, would drown the other terms in rounding.
const CHEAP: f64 = 1e-7;
/// What is left of a column after cancellation counts as zero below this share of it.
const ROUNDING: f64 = 200.0 * EPSILON;

#[derive(Clone)]
pub struct Regular {
    pub system: System,
    /// E
    pub control: Matrix,
    /// x = diag(scales) x', if no state was eliminated.
    pub scales: Vec<f64>,
    /// The gain at infinite frequency that no control removes.
    pub floor: f64,
    /// A typical rate of the plant, in 1/s.
    pub rate: f64,
    pub kind: Kind,
}

fn column(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
}

fn column_mut(matrix: &mut Matrix, j: usize) -> &mut [f64] {
    let rows = matrix.nrows();
    &mut matrix.as_mut_slice()[j * rows..][..rows]
}

/// Balances the states of the whole plant; returns their scales.
pub fn balance(system: &mut System, bu: &mut Matrix) -> Vec<f64> {
    // One column stands for all inputs, as only the size of each row counts.
    let (w_size, u_size) = (largest_magnitude(system.b.as_slice()), largest_magnitude(bu.as_slice()));
    let reach = Matrix::from_fn(system.states(), 1, |i, _| {
        (system.b.row(i).amax() / w_size).max(bu.row(i).amax() / u_size).max(0.0)
    });
    let mut b = std::mem::replace(&mut system.b, reach);
    let scales = system.balance_states();
    for matrix in [&mut b, bu] {
        matrix.as_mut_slice().iter_mut().zip(scales.iter().cycle()).for_each(|(x, scale)| *x /= scale);
    }
    system.b = b;
    scales
}

impl Regular {
    pub fn new(mut system: System, mut bu: Matrix, dzu: Matrix) -> Result<Regular> {
        let scales = balance(&mut system, &mut bu);
        let rate = Some(largest_magnitude(system.a.as_slice())).filter(|&rate| rate > 0.0).unwrap_or(1.0);
        let leverage = largest_magnitude(system.c.as_slice()) / rate;
        let mut problem = Regular { system, control: bu, scales, floor: 0.0, rate, kind: Kind::Regular };
        let mut free = problem.cancel(dzu, leverage);
        problem.floor = largest_singular_value(&problem.system.d);
        while free.ncols() > 0 && problem.system.states() > 0 {
            let dzu = problem.eliminate(&free)?;
            free = problem.cancel(dzu, leverage);
        }
        Ok(problem)
    }

    /// Makes the columns of Dzu orthonormal, by Gram-Schmidt with pivoting, and removes their span
    /// from z. Returns the columns of Bu of the free controls, each of unit size.
    fn cancel(&mut self, mut dzu: Matrix, leverage: f64) -> Matrix {
        let Regular { system: System { a, b, c, d }, control, kind, .. } = self;
        let size = |matrix: &Matrix, j: usize| largest_magnitude(column(matrix, j));
        let sizes = |matrix: &Matrix| (0..matrix.ncols()).map(|j| size(matrix, j)).collect::<Vec<_>>();
        let (costs, mut effects, before) = (sizes(&dzu), sizes(control), [sizes(c), sizes(d)]);
        let (mut open, mut costed) = ((0..dzu.ncols()).collect::<Vec<_>>(), Vec::with_capacity(dzu.ncols()));
        let (mut direction, mut drive) = (vec![0.0; dzu.nrows()], vec![0.0; control.nrows()]);
        loop {
            let weight = |j: usize| (size(&dzu, j) / costs[j].max(leverage * size(control, j))).max(0.0);
            let best = (0..open.len()).max_by(|&x, &y| weight(open[x]).total_cmp(&weight(open[y])));
            let Some(place) = best.filter(|&place| weight(open[place]) > CHEAP) else {
                if open.iter().any(|&j| weight(j) > ROUNDING) {
                    *kind = Kind::Regularized;
                }
                break;
            };
            let pivot = open.swap_remove(place);
            let factor = 1.0 / dot(column(&dzu, pivot), column(&dzu, pivot)).sqrt();
            direction.iter_mut().zip(column(&dzu, pivot)).for_each(|(x, y)| *x = y * factor);
            column_mut(control, pivot).iter_mut().for_each(|x| *x *= factor);
            drive.copy_from_slice(column(control, pivot));
            let remove = |output: &mut Matrix, dynamics: &mut Matrix, j: usize| {
                let part = dot(&direction, column(output, j));
                if part != 0.0 {
                    add_scaled(column_mut(output, j), -part, &direction);
                    add_scaled(column_mut(dynamics, j), -part, &drive);
                }
            };
            open.iter().for_each(|&j| remove(&mut dzu, control, j));
            (0..c.ncols()).for_each(|j| remove(c, a, j));
            (0..d.ncols()).for_each(|j| remove(d, b, j));
            open.iter().for_each(|&j| effects[j] = effects[j].max(size(control, j)));
            costed.push(pivot);
        }
        for (matrix, before) in [c, d].into_iter().zip(before) {
            for j in 0..matrix.ncols() {
                if size(matrix, j) <= ROUNDING * before[j] {
                    column_mut(matrix, j).fill(0.0);
                }
            }
        }
        if open.is_empty() {
            return Matrix::zeros(0, 0);
        }
        open.retain(|&j| size(control, j) > ROUNDING * effects[j]);
        let free = Matrix::from_fn(control.nrows(), open.len(), |i, k| {
            control[(i, open[k])] / size(control, open[k])
        });
        *control = control.select_columns(&costed);
        free
    }

    /// Turns the states in the range of `free` into controls; returns the new Dzu.
    fn eliminate(&mut self, free: &Matrix) -> Result<Matrix> {
        /// Directions that are this weak are rounding errors of the cancellation.
        const RANK_TOLERANCE: f64 = 1e-10;
        if self.kind == Kind::Regular {
            self.kind = Kind::Singular;
        }
        let System { a, b, c, d } = &self.system;
        let (n, costed, factors) = (a.nrows(), self.control.ncols(), svd(free)?);
        let rank = factors.values.iter().filter(|&&value| value > RANK_TOLERANCE).count();
        let (driven, rest) =
            (block(&factors.left, (0, 0), (n, rank)), block(&factors.left, (0, rank), (n, n - rank)));
        let clean = |matrix: Matrix, source: &Matrix| {
            let noise = ROUNDING * largest_magnitude(source.as_slice());
            matrix.map(|x| if x.abs() <= noise { 0.0 } else { x })
        };
        let zeros = Matrix::zeros;
        let (rows, e) = (inner(&rest, a), clean(inner(&rest, &self.control), &self.control));
        self.control = from_blocks(&[&[&e, &clean(product(&rows, &driven), a)]]);
        let dzu = from_blocks(&[
            &[&zeros(c.nrows(), costed), &clean(product(c, &driven), c)],
            &[&Matrix::identity(costed, costed), &zeros(costed, rank)],
        ]);
        self.system = System {
            a: clean(product(&rows, &rest), a),
            b: clean(inner(&rest, b), b),
            c: from_blocks(&[&[&clean(product(c, &rest), c)], &[&zeros(costed, n - rank)]]),
            d: from_blocks(&[&[d], &[&zeros(costed, d.ncols())]]),
        };
        self.scales = vec![1.0; n - rank];
        Ok(dzu)
    }

    /// The size that a norm of this plant has, but for cancellation.
    pub fn typical_level(&self) -> f64 {
        let [b, c, control] =
            [&self.system.b, &self.system.c, &self.control].map(|x| largest_magnitude(x.as_slice()));
        [b * c / self.rate, b / control].into_iter().find(|x| x.is_normal()).unwrap_or(1.0)
    }

    /// Changes to the states x' of x = diag(scales) x'.
    pub fn rescale(&mut self, scales: &[f64]) {
        let System { a, b, c, .. } = &mut self.system;
        for matrix in [&mut *a, b, &mut self.control] {
            matrix.as_mut_slice().iter_mut().zip(scales.iter().cycle()).for_each(|(x, scale)| *x /= scale);
        }
        for (j, scale) in scales.iter().enumerate() {
            column_mut(a, j).iter_mut().chain(column_mut(c, j)).for_each(|x| *x *= scale);
            self.scales[j] *= scale;
        }
    }
}
