//! The check: one piece's form is positive definite for all of its parameters and over a band of frequencies.
//!
//! It trusts nothing of the candidates but that both ends of a link get the same Hermitian polynomial.
//! A complex form is checked as the real one of twice the order, in Taylor models.

use super::super::enclosure::Enclosure;
use super::super::series::{Series, Verdict, highest_degree};
use super::center::Supplies;
use super::claim::{Axis, Claim};
use super::samples::Sample;
use super::tree::{Piece, Role};
use crate::expression::Number;
use crate::expression::interval::Interval;
use crate::expression::taylor::{Monomial, Taylor};
use crate::linalg::dense::{inner, product, symmetric_eigen, whitening};
use crate::linalg::{EPSILON, Matrix};
use crate::{Result, stop};

/// Past this degree, halving is cheaper.
const TOP_DEGREE: usize = 5;
/// For one piece and one band.
const MOST_CELLS: usize = 3000;
/// As a share of a range. A narrower cell fails for a reason that halving does not cure.
const NARROWEST: f64 = 1e-9;

/// Supplies S₀ + S₁ τ + S₂ τ² for the positions center + radius τ, with τ in [-1, 1].
pub struct Band {
    pub center: f64,
    pub radius: f64,
    pub supplies: [Supplies; 3],
}

/// A box of a piece's parameters, with the real form of the rows there that do not depend on the frequency.
#[derive(Clone)]
pub struct Patch {
    ranges: Vec<(f64, f64)>,
    rows: Enclosure,
}

pub enum Finding {
    /// With the patches that served, and whether the band had to be cut.
    Proved(Vec<Patch>, bool),
    /// The form is not definite at these parameters.
    Refuted(Vec<f64>),
    /// No cell around these, however narrow, could be proved.
    Undecided(Vec<f64>),
}

pub struct Check<'a> {
    pub claim: &'a Claim<'a>,
    pub piece: &'a Piece,
}

fn ball((low, high): (f64, f64)) -> (f64, f64) {
    Interval::<true> { low, high }.ball()
}

impl Check<'_> {
    fn top(&self) -> usize {
        highest_degree(self.piece.parameters.len() + 1).min(TOP_DEGREE)
    }

    pub fn whole(&self) -> Patch {
        self.patch(
            self.piece.parameters.iter().map(|&i| (self.claim.lower[i], self.claim.upper[i])).collect(),
        )
    }

    fn patch(&self, ranges: Vec<(f64, f64)>) -> Patch {
        let variable = |(axis, &ends)| Taylor::variable(axis, ball(ends).0, ball(ends).1, self.top());
        let mut rows = Enclosure::constant(Matrix::zeros(self.piece.rows.len(), self.piece.variables.len()));
        let own = Vec::from_iter(ranges.iter().enumerate().map(variable));
        self.claim.fill(self.piece, &own, |place, value| rows.set(place, &value));
        Patch { ranges, rows }
    }

    /// The rows on (Re v, Im v), for τ in this range: their real parts, then their imaginary ones.
    fn rows(&self, patch: &Patch, band: &Band, (middle, half): (f64, f64)) -> Enclosure {
        let (piece, constant) = (self.piece, Taylor::constant);
        let share = Taylor::variable(piece.parameters.len(), middle, half, self.top());
        let [factor, real, imaginary] =
            self.claim.axis.at(share.times(&constant(band.radius)).plus(&constant(band.center)));
        let (height, width) = (piece.rows.len(), piece.variables.len());
        let mut factors = Enclosure::constant(Matrix::identity(height, height));
        let mut shifts = Enclosure::constant(Matrix::zeros(2 * height, 2 * width));
        for (i, row) in piece.rows.iter().enumerate() {
            let Role::State { index, .. } = row.role else { continue };
            let (j, weight) = (piece.place(index), constant(self.claim.weight(row.role)));
            let (real, imaginary) = (real.times(&weight), imaginary.times(&weight));
            factors.set((i, i), &factor);
            shifts.set((i, j), &real);
            shifts.set((i + height, j + width), &real);
            shifts.set((i, j + width), &imaginary.negated());
            shifts.set((i + height, j), &imaginary);
        }
        let rows =
            if let Axis::Beyond(_) = self.claim.axis { &factors.times(&patch.rows) } else { &patch.rows };
        rows.diagonal(2).minus(&shifts)
    }

    /// The real form of the sum of the piece's supplies, for τ in this range.
    fn supply(&self, band: &Band, (middle, half): (f64, f64)) -> Enclosure {
        let width = self.piece.variables.len();
        let mut sums = [(); 3].map(|()| Matrix::zeros(2 * width, 2 * width));
        let mut sizes = sums[0].clone();
        for (sum, supplies) in sums.iter_mut().zip(&band.supplies) {
            for side in &self.piece.sides {
                let places = || side.places.iter().copied().enumerate();
                for ((a, i), (b, j)) in places().flat_map(|row| places().map(move |column| (row, column))) {
                    let entry = supplies[side.link][(a, b)] * side.sign;
                    for (down, right, part) in
                        [(0, 0, entry.re), (1, 1, entry.re), (0, 1, -entry.im), (1, 0, entry.im)]
                    {
                        sum[(i + down * width, j + right * width)] += part;
                        sizes[(i + down * width, j + right * width)] += part.abs();
                    }
                }
            }
        }
        // As |middle| + half ≤ 1, the terms' errors add up to a few roundings of the sizes for each side.
        let error = sizes * ((self.piece.sides.len() + 16) as f64 * EPSILON);
        let ([constant, linear, square], axis) = (sums, Monomial::variable(self.piece.parameters.len()));
        let mut supply = Enclosure::within(constant + (&linear + &square * middle) * middle, error);
        supply.extend([
            (axis, (linear + &square * (2.0 * middle)) * half),
            (axis.times(axis), square * (half * half)),
        ]);
        supply
    }

    /// `None` if the form is not definite at the center.
    fn cell(&self, patch: &Patch, band: &Band, shares: (f64, f64)) -> Option<Verdict> {
        let (piece, units) = (self.piece, self.claim.network.units());
        let (rows, supply) = (self.rows(patch, band, shares), self.supply(band, shares));
        let columns = Vec::from_iter(0..supply.center.nrows());
        let is_output = |&i: &usize| piece.rows[i % piece.rows.len()].role == Role::Output;
        let (outputs, others): (Vec<_>, Vec<_>) = (0..rows.center.nrows()).partition(is_output);
        let (gained, paid) = (rows.select(&others, &columns), rows.select(&outputs, &columns));
        let center =
            inner(&gained.center, &gained.center) - inner(&paid.center, &paid.center) + &supply.center;
        // The coordinates are only candidates. They start as the form's axes, and soft ones turn along stiff ones.
        let size = |i: usize| {
            units
                .states
                .get(piece.variables[i % piece.variables.len()])
                .map_or(units.rate / units.disturbance, |&x| x)
        };
        let (stiffness, axes) =
            symmetric_eigen(&center.map_with_location(|i, j, x| x * size(i) * size(j))).ok()?;
        let axes = axes.map_with_location(|i, _, x| x * size(i));
        let start = product(&axes, &whitening(&inner(&axes, &product(&center, &axes)))?);
        let mut coordinates = Enclosure::constant(start.clone());
        let mut series = Series::new(piece.parameters.len() + 1, self.top());
        loop {
            let degree = series.degree;
            let [gained, paid, supply, t] =
                [&gained, &paid, &supply, &coordinates].map(|x| x.at_degree(degree));
            let (gained, paid) = (gained.times(&t), paid.times(&t));
            let form = gained.inner(&gained).minus(&paid.inner(&paid)).plus(&t.inner(&supply.times(&t)));
            if let Some(verdict) = series.judge(&form) {
                return Some(verdict);
            }
            for (key, term) in form.terms_of(degree) {
                let share =
                    |i: usize, j: usize| stiffness[i].abs() / (stiffness[i].abs() + stiffness[j].abs());
                coordinates
                    .extend([(key, product(&start, &term.map_with_location(|i, j, x| -x * share(i, j))))]);
            }
        }
    }

    fn fails_at(&self, values: &[f64], band: &Band, share: f64) -> bool {
        let (sample, node) = (Sample::new(self.claim, self.piece, values.to_vec()), band.at(share));
        sample.log_det(self.claim, self.piece, node.position, &node.supplies) == f64::NEG_INFINITY
    }

    /// The patches must cover the piece's parameters.
    pub fn run(&self, band: &Band, patches: &[Patch]) -> Result<Finding> {
        let (count, whole) = (self.piece.parameters.len(), (0.0, 1.0));
        let mut open = Vec::from_iter(patches.iter().map(|patch| (patch.clone(), whole)));
        let (mut served, mut is_cut) = (Vec::new(), false);
        let mut center = Vec::new();
        for _ in 0..MOST_CELLS {
            stop::check()?;
            let Some((patch, shares)) = open.pop() else { return Ok(Finding::Proved(served, is_cut)) };
            center = Vec::from_iter(patch.ranges.iter().map(|&ends| ball(ends).0));
            let is_inside = || self.claim.meets(self.piece, &Vec::from_iter(center.iter().map(|&x| (x, x))));
            let verdict = if self.claim.meets(self.piece, &patch.ranges) {
                self.cell(&patch, band, shares)
            } else {
                Some(Ok(()))
            };
            let blame = match verdict {
                Some(Ok(())) => {
                    served.extend((shares == whole).then_some(patch));
                    continue;
                }
                // Over a wide patch, the enclosure's center may be far from the value there.
                None if is_inside() && self.fails_at(&center, band, shares.0) => {
                    return Ok(Finding::Refuted(center));
                }
                Some(Err(blame)) => blame,
                None => Vec::new(),
            };
            let width = |axis: usize| match self.piece.parameters.get(axis) {
                Some(&i) => {
                    (patch.ranges[axis].1 - patch.ranges[axis].0) / self.claim.network.region.width(i)
                }
                None => shares.1,
            };
            // A remainder that no term explains comes from the parameters.
            let merit = |axis: usize| {
                blame.get(axis).copied().unwrap_or(if axis < count { width(axis) } else { 0.0 })
            };
            let axis = (0..=count).max_by(|&a, &b| merit(a).total_cmp(&merit(b))).unwrap_or(count);
            if width(axis) < NARROWEST {
                break;
            }
            if axis == count {
                served.extend((shares == whole).then(|| patch.clone()));
                open.extend(
                    [-0.5, 0.5].map(|way| (patch.clone(), (shares.0 + way * shares.1, 0.5 * shares.1))),
                );
                is_cut = true;
            } else {
                let (mut first, mut second) = (patch.ranges.clone(), patch.ranges);
                (first[axis].1, second[axis].0) = (center[axis], center[axis]);
                open.extend([first, second].map(|ranges| (self.patch(ranges), shares)));
            }
        }
        Ok(Finding::Undecided(center))
    }
}
