//! The parameter set: ranges, cut by linear inequalities.

use super::linkage::Linkage;
use super::simplex::Face;
use crate::linalg::vector::dot;
use crate::{Error, Result};

/// Hildreth's method converges linearly, and a last step towards the center makes up the rest.
const MAX_SWEEPS: usize = 300;
const BISECTIONS: usize = 60;
/// An inequality holds if it fails by less than this share of its terms, so that grid points on a
/// face count as inside.
const SLACK: f64 = 1e-12;

pub struct Region {
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// row · α ≤ bound
    pub inequalities: Vec<(Vec<f64>, f64)>,
    /// A point well inside.
    pub center: Vec<f64>,
    pub linkage: Linkage,
}

impl Region {
    pub fn new(
        lower: Vec<f64>,
        upper: Vec<f64>,
        inequalities: Vec<(Vec<f64>, f64)>,
        center: Vec<f64>,
    ) -> Result<Region> {
        let fits = |x: &Vec<f64>| x.len() == lower.len();
        let ordered = lower.iter().zip(&upper).all(|(low, high)| low <= high);
        if !(ordered && fits(&upper) && fits(&center) && inequalities.iter().all(|(row, _)| fits(row))) {
            return Err(Error::Input("the parameter set is inconsistent".into()));
        }
        let width = |i: usize| upper[i] - lower[i];
        let in_shares = |(row, bound): &(Vec<f64>, f64)| Face {
            row: (0..row.len())
                .map(|i| (i, row[i] * width(i)))
                .filter(|(_, weight)| *weight != 0.0)
                .collect(),
            bound: bound - dot(row, &lower),
        };
        let share = |i: usize| if width(i) > 0.0 { (center[i] - lower[i]) / width(i) } else { 0.0 };
        let shares = Vec::from_iter((0..center.len()).map(share));
        let linkage = Linkage::new(inequalities.iter().map(in_shares).collect(), &shares);
        Ok(Region { lower, upper, inequalities, center, linkage })
    }

    pub fn dimension(&self) -> usize {
        self.lower.len()
    }

    pub fn width(&self, i: usize) -> f64 {
        self.upper[i] - self.lower[i]
    }

    /// The value at a share of the range; exact at both ends.
    pub fn along(&self, i: usize, share: f64) -> f64 {
        (self.lower[i] * (1.0 - share) + self.upper[i] * share).clamp(self.lower[i], self.upper[i])
    }

    /// Whether the inequalities leave anything of the box center ± radius; true if in doubt.
    pub fn meets(&self, center: &[f64], radius: impl Fn(usize) -> f64) -> bool {
        self.inequalities.iter().all(|(row, bound)| {
            let size: f64 =
                (0..row.len()).map(|i| row[i].abs() * self.lower[i].abs().max(self.upper[i].abs())).sum();
            let reach: f64 = (0..row.len()).map(|i| row[i].abs() * radius(i)).sum();
            dot(row, center) - reach <= bound + SLACK * size
        })
    }

    pub fn admits(&self, alpha: &[f64]) -> bool {
        self.meets(alpha, |_| 0.0)
    }

    /// Moves α to the nearest point of the set, with distance measured in shares of each range, or
    /// in the parameters' own units if `euclidean`.
    pub fn project(&self, alpha: &mut [f64], euclidean: bool) {
        let clamp = |i: usize, x: f64| x.clamp(self.lower[i], self.upper[i]);
        let mobility = |i: usize| if euclidean { 1.0 } else { self.width(i).powi(2) };
        let mut free = alpha.to_vec();
        alpha.iter_mut().enumerate().for_each(|(i, x)| *x = clamp(i, *x));
        if self.admits(alpha) {
            return;
        }
        // Ascent on one multiplier at a time; the ranges are kept by clamping.
        let mut multipliers = vec![0.0; self.inequalities.len()];
        for _ in 0..MAX_SWEEPS {
            for ((row, bound), multiplier) in self.inequalities.iter().zip(&mut multipliers) {
                let moved = |i: usize, to: f64| free[i] - (to - *multiplier) * mobility(i) * row[i];
                let excess =
                    |to: f64| (0..row.len()).map(|i| row[i] * clamp(i, moved(i, to))).sum::<f64>() - bound;
                let stiffness: f64 = (0..row.len()).map(|i| mobility(i) * row[i] * row[i]).sum();
                let (mut low, mut high) =
                    (0.0, if stiffness > 0.0 { excess(0.0).max(0.0) / stiffness } else { 0.0 });
                if high > 0.0 {
                    for _ in 0..BISECTIONS {
                        if excess(high) <= 0.0 {
                            break;
                        }
                        (low, high) = (high, 2.0 * high);
                    }
                    for _ in 0..BISECTIONS {
                        let middle = 0.5 * (low + high);
                        *(if excess(middle) > 0.0 { &mut low } else { &mut high }) = middle;
                    }
                }
                free = (0..row.len()).map(|i| moved(i, high)).collect();
                *multiplier = high;
            }
            let mut change: f64 = 0.0;
            for (i, x) in alpha.iter_mut().enumerate() {
                change = change.max((clamp(i, free[i]) - *x).abs() / self.width(i));
                *x = clamp(i, free[i]);
            }
            if change < SLACK && self.admits(alpha) {
                return;
            }
        }
        let room = |(row, bound): &(Vec<f64>, f64)| {
            let (inner, outer) = (dot(row, &self.center), dot(row, alpha));
            if outer > *bound { ((bound - inner) / (outer - inner)).max(0.0) } else { 1.0 }
        };
        let share = self.inequalities.iter().map(room).fold(1.0, f64::min);
        alpha
            .iter_mut()
            .enumerate()
            .for_each(|(i, x)| *x = clamp(i, self.center[i] + share * (*x - self.center[i])));
    }
}
