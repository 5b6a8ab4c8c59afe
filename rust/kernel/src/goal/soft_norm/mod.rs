//! A p-norm over many samples of their smoothed largest singular values, with their slopes and mean curvature.
//!
//! The barrier gives all samples one level, and so bends ever more sharply for one that rises alone among
//! thousands. Here nothing bends more than p times, and so Newton's steps stay long.

mod sample;
mod schedule;
pub mod weights;

use super::{Sample, soft_maximum};
use crate::closed_loop::ports::Curvature;
use crate::linalg::Matrix;
use crate::linalg::dense::Cholesky;
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Error, Result, stop};
use sample::Levels;
use weights::{Weighted, descending, weighty};

/// How far below the norm a sample's level is no longer sought: in units of 1 / p, and at least.
const DEPTH: (f64, f64) = (30.0, 1.0);
/// The curvature takes the heaviest samples up to this share, but only so many for each gain, or so many in all.
const HEAVY: (f64, f64, usize) = (0.95, 1.5, 300);
/// In a level's Hessian, terms of the size p · slope² cancel. This share of one is added to cover what they leave.
const COVER: f64 = 0.01;
/// Of the scenarios' Hessians in the gains, which bounds the memory.
const ENTRIES_IN_A_BATCH: usize = 4_000_000;
/// A scenario's Hessian is trusted if this share more on its diagonal makes it definite.
const LIFT: f64 = 1e-3;
/// The first guess of the norm is the highest of so many samples.
const GUESSED_FROM: usize = 32;
/// Its reciprocal's square, in the level matrix, must not overflow.
const LEAST_GAIN: f64 = 1e-75;

pub struct SoftNorm<'a> {
    pub network: &'a Network,
    pub scenarios: &'a [Scenario],
    /// Those of one scenario follow one another.
    pub samples: &'a [Sample],
    pub order: f64,
    pub threads: usize,
}

/// The norm at some coefficients. Levels and the value are logarithms, and include the slack.
#[derive(Clone)]
pub struct Reading {
    pub coefficients: Vec<f64>,
    pub value: f64,
    pub shares: Vec<f64>,
    pub levels: Vec<f64>,
    floor: f64,
}

impl SoftNorm<'_> {
    fn slack(&self) -> f64 {
        1.0 / self.order
    }

    fn groups<'w>(&self, chosen: &'w [Weighted]) -> Vec<&'w [Weighted]> {
        chosen.chunk_by(|a, b| self.samples[a.0].0 == self.samples[b.0].0).collect()
    }

    fn open(&self, coefficients: &[f64], sample: usize) -> Result<Levels<'_>> {
        stop::check()?;
        Ok(Levels::new(
            self.network.close(coefficients, &self.scenarios[self.samples[sample].0])?,
            self.slack(),
        ))
    }

    /// A sample's frequency, and its level before the division.
    fn place(&self, reading: &Reading, k: usize) -> (f64, f64) {
        (self.samples[k].1, reading.levels[k] + libm::log(self.samples[k].2))
    }

    /// A level at the floor was not sought, and so has no derivatives.
    fn is_above_floor(&self, reading: &Reading, k: usize) -> bool {
        reading.levels[k] > reading.floor + self.slack()
    }

    /// The largest singular value over the divisor.
    fn gain(&self, coefficients: &[f64], k: usize) -> Result<f64> {
        let (scenario, frequency, divisor) = self.samples[k];
        Ok(self.network.close(coefficients, &self.scenarios[scenario])?.swept(0.0)?.sample(frequency).0
            / divisor)
    }

    pub fn first_reading(&self, coefficients: &[f64]) -> Result<Reading> {
        let mut highest = LEAST_GAIN;
        for k in (0..self.samples.len()).step_by(self.samples.len().div_ceil(GUESSED_FROM).max(1)) {
            highest = highest.max(self.gain(coefficients, k)?);
        }
        let value = libm::log(highest) + self.slack();
        self.read(coefficients.to_vec(), (value, &vec![value; self.samples.len()]), f64::INFINITY)
    }

    /// From guesses of the value and of the levels. Fails as soon as a sample exceeds `ceiling`.
    pub fn read(
        &self,
        coefficients: Vec<f64>,
        (near, guesses): (f64, &[f64]),
        ceiling: f64,
    ) -> Result<Reading> {
        const ABOVE: Error = Error::NoConvergence("the search for a sample's level");
        let all = Vec::from_iter((0..self.samples.len()).map(|k| (k, 1.0)));
        let (groups, floor) = (self.groups(&all), near - (DEPTH.0 / self.order).max(DEPTH.1));
        let levels = try_map(groups.len(), self.threads, |group| {
            let mut open = self.open(&coefficients, groups[group][0].0)?;
            let level = |&(k, _): &Weighted| {
                let (frequency, offset) = (self.samples[k].1, libm::log(self.samples[k].2));
                Ok(open
                    .level(frequency, guesses[k] + offset, (floor + offset, ceiling + offset))
                    .ok_or(ABOVE)?
                    - offset)
            };
            groups[group].iter().map(level).collect::<Result<Vec<_>>>()
        })?
        .concat();
        let (value, _, shares) = soft_maximum(&levels, self.order).ok_or(ABOVE)?;
        Ok(Reading { coefficients, value, shares, levels, floor })
    }

    /// The largest singular value of all samples.
    pub fn highest(&self, reading: &Reading) -> Result<f64> {
        let mut highest: f64 = 0.0;
        for k in descending(&reading.levels) {
            if libm::exp(reading.levels[k] - self.slack()) < highest {
                break;
            }
            highest = highest.max(self.gain(&reading.coefficients, k)?);
        }
        Ok(highest)
    }

    /// The gradient of each level in the coefficients, as `pull_back` maps it. It is zero at the floor.
    pub fn slopes(
        &self,
        reading: &Reading,
        pull_back: impl Fn(&mut [f64]) -> Vec<f64> + Sync,
    ) -> Result<Vec<Vec<f64>>> {
        let all = Vec::from_iter((0..self.samples.len()).map(|k| (k, 1.0)));
        let groups = self.groups(&all);
        let found = try_map(groups.len(), self.threads, |group| {
            let mut open = self.open(&reading.coefficients, groups[group][0].0)?;
            let slope = |&(k, _): &Weighted| {
                let ((frequency, level), mut own) =
                    (self.place(reading, k), vec![0.0; reading.coefficients.len()]);
                let in_gains = self.is_above_floor(reading, k).then(|| open.gradient(frequency, level));
                if let Some(in_gains) = in_gains.filter(|own| own.iter().all(|x| x.is_finite())) {
                    self.network.add_to_coefficients(open.closed.scenario, &in_gains, 1.0, &mut own);
                }
                pull_back(&mut own)
            };
            Ok::<_, Error>(Vec::from_iter(groups[group].iter().map(slope)))
        })?;
        Ok(found.into_iter().flatten().collect())
    }

    /// The weighted sum of each sample's Gauss-Newton Hessian of γ, over γ: unlike its logarithm, γ is convex in T.
    pub fn curvature(&self, reading: &Reading, weights: &[f64]) -> Result<Matrix> {
        let most = ((HEAVY.1 * self.network.controller.gains.len() as f64) as usize).max(HEAVY.2);
        let mut chosen = weighty(weights, most, HEAVY.0);
        chosen.retain(|&(k, _)| self.is_above_floor(reading, k));
        self.curvature_of(reading, &chosen)
    }

    fn curvature_of(&self, reading: &Reading, chosen: &[Weighted]) -> Result<Matrix> {
        let (count, gains) = (reading.coefficients.len(), self.network.controller.gains.len());
        let in_gains = |group: &[Weighted], space: &mut Curvature| {
            let mut open = self.open(&reading.coefficients, group[0].0)?;
            let mut hessian = Matrix::zeros(gains, gains);
            for &(k, weight) in group {
                open.add_hessian(
                    self.place(reading, k),
                    (weight, 1.0 + COVER * self.order),
                    space,
                    &mut hessian,
                );
            }
            // A small pivot can spoil it.
            Ok(is_semidefinite(&hessian).then_some((open.closed.scenario, hessian)))
        };
        let mut half = Matrix::zeros(count, count);
        for batch in self.groups(chosen).chunks(ENTRIES_IN_A_BATCH.div_ceil(gains.pow(2))) {
            let tasks = Vec::from_iter(batch.chunks(batch.len().div_ceil(2 * self.threads.max(1))));
            let found = try_map(tasks.len(), self.threads, |k| {
                let space = &mut Curvature::default();
                tasks[k].iter().map(|group| in_gains(group, space)).collect::<Result<Vec<_>>>()
            })?;
            let hessians = Vec::from_iter(found.into_iter().flatten().flatten());
            if !hessians.is_empty() {
                schedule::pull_back(self.network, &hessians, self.threads, &mut half)?;
            }
        }
        Ok(half.transpose() + half)
    }
}

/// Of which the lower triangle counts.
fn is_semidefinite(hessian: &Matrix) -> bool {
    let mut lifted = hessian.clone();
    for i in 0..hessian.nrows() {
        lifted[(i, i)] = if hessian[(i, i)] == 0.0 { 1.0 } else { hessian[(i, i)] * (1.0 + LIFT) };
    }
    Cholesky::new(&lifted).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::dense::{from_blocks, inner, symmetric_eigenvalues};
    use crate::linalg::vector::dot;
    use crate::linalg::{Complex, ComplexMatrix, scatter};
    use crate::network::example::random_network;
    use crate::norm::response::{Realization, Response};

    /// By bisection on the singular values, each of which comes twice in the real form.
    fn dense_level(transfer: &ComplexMatrix, slack: f64) -> f64 {
        let (re, im) = (transfer.map(|x| x.re), transfer.map(|x| x.im));
        let real = from_blocks(&[&[&re, &-&im], &[&im, &re]]);
        let squares = symmetric_eigenvalues(&inner(&real, &real)).unwrap();
        let log_det =
            |level: f64| -> f64 { squares.iter().map(|x| 0.5 * (-x * (-2.0 * level).exp()).ln_1p()).sum() };
        let crowding =
            |level: f64| 2.0 * log_det(level + 0.3 * slack) - log_det(level) - log_det(level + 0.6 * slack);
        let top = 0.5 * squares.last().unwrap().ln();
        let mut ends = [top, top + 10.0];
        for _ in 0..60 {
            let middle = 0.5 * (ends[0] + ends[1]);
            ends[usize::from(crowding(middle) < (1.69_f64 / 1.6).ln())] = middle;
        }
        ends[0]
    }

    #[test]
    fn matches_dense_singular_values_and_their_differences_along_the_tangent_of_t() {
        for (seed, order) in (1..9).zip([4.0, 16.0, 128.0].into_iter().cycle()) {
            let network = random_network(seed, seed % 2 == 0, 3.0);
            let scenarios = network.scenarios(&[vec![0.3, -0.2], vec![-1.0, 0.5]]).unwrap();
            let samples = [(0, 0.0, 1.0), (0, 0.7, 1.1), (1, 1.5, 0.9)];
            let at = |length: f64| Vec::from_iter((0..9).map(|k| 0.1 * scatter(k) + length * scatter(k + 9)));
            let norm =
                SoftNorm { network: &network, scenarios: &scenarios, samples: &samples, order, threads: 1 };
            let transfer = |&(k, frequency, divisor): &Sample, length: f64| {
                let system = network.close(&at(length), &scenarios[k]).unwrap().dense();
                Response::new(&Realization::new(&system).unwrap()).matrix(frequency) / Complex::from(divisor)
            };
            let [before, here, after] = [-1e-3, 0.0, 1e-3].map(|length| {
                let level = |sample| {
                    let tangent = (transfer(sample, 1e-5) - transfer(sample, -1e-5)) / Complex::from(2e-5);
                    dense_level(&(transfer(sample, 0.0) + tangent * Complex::from(length)), norm.slack())
                };
                soft_maximum(&Vec::from_iter(samples.iter().map(level)), order).unwrap().0.exp()
            });
            // Each reading sharpens the levels of the last.
            let reading = norm.first_reading(&at(0.0)).unwrap();
            let reading = norm.read(at(0.0), (reading.value, &reading.levels), f64::INFINITY).unwrap();
            assert!((reading.value - here.ln()).abs() < 2e-3 * norm.slack(), "seed {seed}");
            let direction = Vec::from_iter((0..9).map(|k| scatter(k + 9)));
            let rises = norm.slopes(&reading, |slope| vec![dot(slope, &direction)]).unwrap().concat();
            let slope = dot(&reading.shares, &rises);
            assert!((slope * 2e-3 * here / (after - before) - 1.0).abs() < 1e-2, "seed {seed}");
            let chosen =
                Vec::from_iter(reading.shares.iter().copied().enumerate().filter(|own| own.1 > 1e-9));
            let hessian = norm.curvature_of(&reading, &chosen).unwrap();
            let bend: f64 = (0..81).map(|k| direction[k / 9] * hessian[k] * direction[k % 9]).sum();
            let square: f64 = reading.shares.iter().zip(&rises).map(|(share, x)| share * x * x).sum();
            let bend = bend + (order - 1.0) * (square - slope * slope) - COVER * order * square;
            let expected = (after - 2.0 * here + before) / (1e-6 * here);
            // Terms of the size order · slope² cancel in it, and come from differences.
            assert!(
                (bend - expected).abs() < 1e-2 * expected + 2e-3 * order * slope * slope,
                "seed {seed}: {bend} for {expected}"
            );
        }
    }
}
