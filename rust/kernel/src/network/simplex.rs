//! The highest value of a linear function on a box cut by inequalities, by the dual simplex method.
//!
//! It starts at the best corner of the box, and takes in one violated inequality at a time, so its
//! work grows with those that bind. Every iterate has multipliers, and the bound is computed from
//! them alone: it holds whether or not the method has finished.

use crate::linalg::EPSILON;
use crate::linalg::vector::add_scaled;

/// An inequality may fail by this much. The variables and the rows are of size one.
const FEASIBLE: f64 = 1e-12;
/// A smaller entry of the tableau is a rounding error, and no pivot.
const LEAST_PIVOT: f64 = 1e-10;
/// For each variable and inequality. Degenerate problems can cycle.
const PIVOTS_EACH: usize = 4;

/// Σ weight · x[index] ≤ bound
pub struct Face {
    pub row: Vec<(usize, f64)>,
    pub bound: f64,
}

impl Face {
    fn at(&self, point: &[f64]) -> f64 {
        self.row.iter().map(|&(index, weight)| weight * point[index]).sum()
    }
}

pub enum Outcome {
    Empty,
    /// A bound on the function, and a point that attains it unless the pivots ran out.
    Bounded(f64, Option<Vec<f64>>),
}

/// The variables are x, then the left side of each inequality.
struct Tableau {
    /// Those that are free to be set, with their values and the function's slopes in them.
    free: Vec<usize>,
    values: Vec<f64>,
    slopes: Vec<f64>,
    /// The others that were taken in, with their slopes in the free ones.
    dependent: Vec<(usize, Vec<f64>)>,
}

impl Tableau {
    fn point(&self) -> Vec<f64> {
        let mut point = vec![0.0; self.free.len()];
        let value = |row: &[f64]| row.iter().zip(&self.values).map(|(slope, x)| slope * x).sum();
        let dependent = self.dependent.iter().map(|(variable, row)| (*variable, value(row)));
        for (variable, value) in self.free.iter().copied().zip(self.values.iter().copied()).chain(dependent) {
            if let Some(x) = point.get_mut(variable) {
                *x = value;
            }
        }
        point
    }

    /// The slopes of Σ weight · x[index] in the free variables.
    fn expressed(&self, sum: &[(usize, f64)]) -> Vec<f64> {
        let mut weights = vec![0.0; self.free.len()];
        sum.iter().for_each(|&(index, weight)| weights[index] = weight);
        let weight = |variable: usize| weights.get(variable).copied().unwrap_or(0.0);
        let mut slopes = Vec::from_iter(self.free.iter().map(|&variable| weight(variable)));
        self.dependent.iter().for_each(|(variable, row)| add_scaled(&mut slopes, weight(*variable), row));
        slopes
    }

    /// Frees `variable`, whose slopes are `row`, at `value`; the one in `column` becomes dependent.
    fn pivot(&mut self, variable: usize, value: f64, row: &[f64], column: usize) {
        let mut solved = Vec::from_iter(row.iter().map(|slope| -slope / row[column]));
        solved[column] = 1.0 / row[column];
        self.dependent.retain(|(other, _)| *other != variable);
        for other in self.dependent.iter_mut().map(|(_, other)| other).chain([&mut self.slopes]) {
            let weight = std::mem::take(&mut other[column]);
            add_scaled(other, weight, &solved);
        }
        let entering = std::mem::replace(&mut self.free[column], variable);
        self.values[column] = value;
        if entering < self.free.len() {
            self.dependent.push((entering, solved));
        }
    }
}

/// A variable without a slope starts as near to `start` as its range allows.
pub fn maximize(slopes: &[f64], ranges: &[(f64, f64)], faces: &[Face], start: &[f64]) -> Outcome {
    let count = slopes.len();
    let range = |variable: usize| match variable.checked_sub(count) {
        None => ranges[variable],
        Some(face) => (f64::NEG_INFINITY, faces[face].bound),
    };
    let corner = |i: usize| {
        let wanted = if slopes[i] == 0.0 { start[i] } else { f64::INFINITY.copysign(slopes[i]) };
        wanted.clamp(ranges[i].0, ranges[i].1)
    };
    let mut tableau = Tableau {
        free: (0..count).collect(),
        values: (0..count).map(corner).collect(),
        slopes: slopes.to_vec(),
        dependent: Vec::new(),
    };
    let mut found = None;
    for _ in 0..PIVOTS_EACH * (count + faces.len()) {
        let point = tableau.point();
        let values = point.iter().copied().chain(faces.iter().map(|face| face.at(&point)));
        let excesses = values.enumerate().map(|(k, x)| (k, x - x.clamp(range(k).0, range(k).1)));
        let worst = excesses.max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()));
        let Some((variable, excess)) = worst.filter(|(_, excess)| excess.abs() > FEASIBLE) else {
            found = Some(point);
            break;
        };
        let row = match variable.checked_sub(count) {
            None => tableau.expressed(&[(variable, 1.0)]),
            Some(face) => tableau.expressed(&faces[face].row),
        };
        // How far each free variable can take the excess back.
        let room = |j: usize| {
            let (low, high) = range(tableau.free[j]);
            if row[j] * excess > 0.0 { tableau.values[j] - low } else { high - tableau.values[j] }
        };
        let price = |j: usize| (tableau.slopes[j] / row[j]).abs();
        let helpful = (0..count).filter(|&j| row[j].abs() > LEAST_PIVOT && room(j) > 0.0);
        let cheapest = helpful
            .min_by(|&a, &b| price(a).total_cmp(&price(b)).then(row[b].abs().total_cmp(&row[a].abs())));
        match cheapest {
            Some(column) => {
                let end = if excess > 0.0 { range(variable).1 } else { range(variable).0 };
                tableau.pivot(variable, end, &row, column);
            }
            None if excess.abs() > LEAST_PIVOT * count as f64 => return Outcome::Empty,
            None => break,
        }
    }
    Outcome::Bounded(dual_bound(&tableau, slopes, ranges, faces), found)
}

/// The maximum over the box of slopes · x + Σ multiplier (bound - row · x).
fn dual_bound(tableau: &Tableau, slopes: &[f64], ranges: &[(f64, f64)], faces: &[Face]) -> f64 {
    let (mut rest, mut bound) = (slopes.to_vec(), 0.0);
    let mut size: f64 = slopes.iter().map(|x| x.abs()).sum();
    for (variable, &multiplier) in tableau.free.iter().zip(&tableau.slopes) {
        if let Some(face) = variable.checked_sub(slopes.len()).filter(|_| multiplier > 0.0) {
            faces[face].row.iter().for_each(|&(index, weight)| rest[index] -= multiplier * weight);
            bound += multiplier * faces[face].bound;
            size += multiplier * faces[face].row.len() as f64;
        }
    }
    let on_box: f64 =
        rest.iter().zip(ranges).map(|(slope, (low, high))| (slope * low).max(slope * high)).sum();
    bound + on_box + 8.0 * EPSILON * size
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::scatter;

    #[test]
    fn the_point_is_feasible_and_attains_the_bound() {
        let mut empty = 0;
        for seed in 0..500 {
            let (count, mut draws) = (1 + seed % 7, (1000 * seed..).map(scatter));
            // Whole numbers make many of the problems degenerate.
            let mut draw = || draws.next().map(|x| if seed % 2 == 0 { x.round() } else { x }).unwrap();
            let slopes = Vec::from_iter((0..count).map(|_| draw()));
            let mut face = |_| Face { row: (0..count).map(|i| (i, draw())).collect(), bound: draw() };
            let faces = Vec::from_iter((0..seed % 6).map(&mut face));
            let holds = |point: &[f64]| faces.iter().all(|face| face.at(point) <= face.bound + 1e-11);
            match maximize(&slopes, &vec![(0.0, 1.0); count], &faces, &vec![0.5; count]) {
                Outcome::Bounded(bound, point) => {
                    let point = point.unwrap();
                    let value: f64 = point.iter().zip(&slopes).map(|(x, slope)| x * slope).sum();
                    assert!(holds(&point) && point.iter().all(|x| (x - 0.5).abs() < 0.5 + 1e-11));
                    assert!((bound - value).abs() < 1e-10, "seed {seed}");
                }
                Outcome::Empty => {
                    empty += 1;
                    let sample = |k: usize| Vec::from_iter((0..count).map(|i| scatter(k * count + i).abs()));
                    assert!(!(0..300).any(|k| holds(&sample(k))), "seed {seed}");
                }
            }
        }
        assert!((50..400).contains(&empty));
    }
}
