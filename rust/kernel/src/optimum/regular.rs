//! The regular full-information problem dx/dt = A x + B w + E u, z = (C x + D w, u).
//!
//! A controller that sees x and w cancels whatever of z its controls reach.

use super::OpenLoop;
use super::units::Units;
use crate::linalg::krylov::largest_singular_value;
use crate::linalg::vector::{add_scaled, dot, largest_magnitude};
use crate::linalg::{EPSILON, Matrix};
use crate::system::System;

/// A control whose cost others cancel to this share may be free, which takes a `Reduction` to tell.
const DEPENDENT: f64 = 1e-4;
/// What is left of a column after cancellation counts as zero below this share of it.
const ROUNDING: f64 = 200.0 * EPSILON;

#[derive(Clone)]
pub struct Regular {
    pub system: System,
    /// E
    pub control: Matrix,
    pub units: Units,
    /// The gain at infinite frequency that no control removes.
    pub floor: f64,
}

fn column(matrix: &Matrix, j: usize) -> &[f64] {
    &matrix.as_slice()[j * matrix.nrows()..][..matrix.nrows()]
}

fn column_mut(matrix: &mut Matrix, j: usize) -> &mut [f64] {
    let rows = matrix.nrows();
    &mut matrix.as_mut_slice()[j * rows..][..rows]
}

/// Changes to the states x' of x = diag(scales) x'.
pub fn rescale(System { a, b, c, .. }: &mut System, control: &mut Matrix, scales: &[f64]) {
    for matrix in [&mut *a, b, control] {
        matrix.as_mut_slice().iter_mut().zip(scales.iter().cycle()).for_each(|(x, scale)| *x /= scale);
    }
    for (j, scale) in scales.iter().enumerate() {
        column_mut(a, j).iter_mut().chain(column_mut(c, j)).for_each(|x| *x *= scale);
    }
}

impl Regular {
    /// From a plant in these units. Makes the columns of Dzu orthonormal, by Gram-Schmidt, and removes
    /// their span from z. `None` unless they are clearly independent.
    pub fn new(plant: OpenLoop, units: Units) -> Option<Regular> {
        let OpenLoop { mut system, bu: mut control, mut dzu } = plant;
        let System { a, b, c, d } = &mut system;
        let length = |matrix: &Matrix, j: usize| dot(column(matrix, j), column(matrix, j)).sqrt();
        let costs = Vec::from_iter((0..dzu.ncols()).map(|j| length(&dzu, j)));
        let before = [&*c, &*d].map(|matrix| Vec::from_iter((0..matrix.ncols()).map(|j| length(matrix, j))));
        let (mut direction, mut drive) = (vec![0.0; dzu.nrows()], vec![0.0; control.nrows()]);
        for pivot in 0..dzu.ncols() {
            let factor = 1.0 / Some(length(&dzu, pivot)).filter(|&rest| rest > DEPENDENT * costs[pivot])?;
            direction.iter_mut().zip(column(&dzu, pivot)).for_each(|(x, y)| *x = y * factor);
            column_mut(&mut control, pivot).iter_mut().for_each(|x| *x *= factor);
            drive.copy_from_slice(column(&control, pivot));
            let remove = |output: &mut Matrix, dynamics: &mut Matrix, j: usize| {
                let part = dot(&direction, column(output, j));
                if part != 0.0 {
                    add_scaled(column_mut(output, j), -part, &direction);
                    add_scaled(column_mut(dynamics, j), -part, &drive);
                }
            };
            (pivot + 1..costs.len()).for_each(|j| remove(&mut dzu, &mut control, j));
            (0..c.ncols()).for_each(|j| remove(c, a, j));
            (0..d.ncols()).for_each(|j| remove(d, b, j));
        }
        for (matrix, before) in [c, &mut *d].into_iter().zip(before) {
            for j in 0..matrix.ncols() {
                if length(matrix, j) <= ROUNDING * before[j] {
                    column_mut(matrix, j).fill(0.0);
                }
            }
        }
        Some(Regular { floor: largest_singular_value(d), system, control, units })
    }

    pub fn in_natural_units(mut plant: OpenLoop) -> Option<Regular> {
        let units = Units::impose(&mut plant);
        Regular::new(plant, units)
    }

    pub fn in_units(mut plant: OpenLoop, units: Units) -> Option<Regular> {
        if units.states.len() != plant.system.states() {
            return None;
        }
        plant.rescale(&units.states);
        Regular::new(plant, units)
    }

    /// The fastest rate of the plant, in 1/s.
    pub fn rate(&self) -> f64 {
        Some(largest_magnitude(self.system.a.as_slice()))
            .filter(|&rate| rate > 0.0)
            .unwrap_or(self.units.rate)
    }

    /// The size that a norm of this plant has, but for cancellation.
    pub fn typical_level(&self) -> f64 {
        let [b, c, control] =
            [&self.system.b, &self.system.c, &self.control].map(|x| largest_magnitude(x.as_slice()));
        [b * c / self.rate().max(c * control), b / control, self.floor]
            .into_iter()
            .find(|x| x.is_normal())
            .unwrap_or(1.0)
    }

    /// Changes to the states x' of x = diag(factors) x'.
    pub fn rescale(&mut self, factors: &[f64]) {
        rescale(&mut self.system, &mut self.control, factors);
        self.units.states.iter_mut().zip(factors).for_each(|(scale, factor)| *scale *= factor);
    }
}
