//! A smooth, convex stand-in for the largest singular value of one sample, from sparse factorizations.
//!
//! The *crowding* c is a second difference in ℓ = log γ of the level matrix's log-determinant, and so a sum of
//! about 1 / distance² over the singular values. The *level* is the ℓ at which c is that of a single singular
//! value one slack below. With g = -c_x / c_ℓ its gradient, and m = c_xℓ + c_x,
//!
//! ```text
//! γ_xx / γ = (c_xx + m gᵀ + g mᵀ + (c_ℓℓ + c_ℓ) g gᵀ) / -c_ℓ.
//! ```

use std::array::from_fn;

use crate::closed_loop::ClosedLoop;
use crate::closed_loop::level::{Forms, Lane};
use crate::closed_loop::ports::Curvature;
use crate::linalg::Matrix;
use crate::linalg::block_ldl::{Block, LANES, Lanes};
use crate::linalg::vector::{add_scaled, dot};

const SECOND_DIFFERENCE: Lanes = [-1.0, 2.0, -1.0, 0.0];
/// In slacks: the spacing of that difference, and the step for the crowding's derivatives in ℓ.
/// Shorter ones bring out the rounding errors of a factorization that does not pivot.
const WIDTH: f64 = 0.3;
const DIFFERENCE_STEP: f64 = 2e-2;
/// In slacks: after a step this short, the level is found.
const FOUND: f64 = 0.02;
/// Doubling and bisection cross the range of floating point in fewer.
const MAX_TRIALS: usize = 60;

/// A closed loop, whose samples differ in their frequency.
pub struct Levels<'a> {
    pub closed: ClosedLoop<'a>,
    forms: Forms,
    slack: f64,
    blocks: Vec<Block>,
}

impl<'a> Levels<'a> {
    pub fn new(closed: ClosedLoop<'a>, slack: f64) -> Levels<'a> {
        let forms = closed.network.level_pattern().forms(&closed.entries);
        Levels { closed, forms, slack, blocks: Vec::new() }
    }

    fn lanes<'f>(&self, forms: &'f Forms, frequency: f64, level: f64) -> [Lane<'f>; LANES] {
        let point = self.closed.network.point(0.0, frequency);
        from_fn(|lane| Lane { forms, point, level: libm::exp(level + lane as f64 * WIDTH * self.slack) })
    }

    /// How far the level lies above this trial, about; `None` if a singular value does.
    fn miss(&mut self, frequency: f64, trial: f64) -> Option<f64> {
        let lanes = self.lanes(&self.forms, frequency, trial);
        let (logs, is_below) = self.closed.network.level_pattern().factor(&lanes, &mut self.blocks);
        let wanted = libm::log1p(WIDTH * WIDTH / (1.0 + 2.0 * WIDTH));
        // This power of the crowding is nearly linear in the level.
        let [wanted, here, next] =
            [wanted, dot(&SECOND_DIFFERENCE, &logs), dot(&SECOND_DIFFERENCE[..3], &logs[1..])]
                .map(|crowding| 1.0 / crowding.sqrt());
        let miss = if next > here { (wanted - here) / (next - here) } else { f64::NEG_INFINITY };
        (is_below == [true; LANES]).then_some(miss * WIDTH * self.slack)
    }

    /// The level, or `floor` if that is higher; `None` if it is above `ceiling`.
    pub fn level(&mut self, frequency: f64, guess: f64, (floor, ceiling): (f64, f64)) -> Option<f64> {
        let (mut low, mut high, mut step) = (f64::NEG_INFINITY, f64::INFINITY, self.slack);
        let mut trial = guess.min(ceiling).max(floor);
        for _ in 0..MAX_TRIALS {
            let miss = self.miss(frequency, trial).unwrap_or(f64::INFINITY);
            *(if miss > 0.0 { &mut low } else { &mut high }) = trial;
            if miss.abs() < FOUND * self.slack {
                return Some((trial + miss).max(floor));
            }
            if high <= floor || high - low < FOUND * self.slack {
                return Some(high);
            }
            if low >= ceiling {
                return None;
            }
            step *= 3.0;
            trial = match (low.is_finite(), high.is_finite()) {
                _ if low < trial + miss && trial + miss < high => trial + miss,
                (true, true) => 0.5 * (low + high),
                (true, false) => low + step,
                _ => high - step,
            };
            trial = trial.min(ceiling).max(floor);
        }
        None
    }

    /// c_x in the gains, and c_ℓ.
    fn slopes(&mut self, frequency: f64, level: f64) -> (Vec<f64>, f64) {
        let ClosedLoop { network, scenario, gains, entries } = &self.closed;
        let (pattern, lanes) = (network.level_pattern(), self.lanes(&self.forms, frequency, level));
        let (mut to_forms, mut to_gains) = (pattern.empty_forms(), vec![0.0; gains.len()]);
        pattern.factor(&lanes, &mut self.blocks);
        pattern.invert(&mut self.blocks);
        let add =
            |k: usize| pattern.add_gradient(&self.blocks, (k, lanes[k]), SECOND_DIFFERENCE[k], &mut to_forms);
        let slope = (0..LANES - 1).map(add).sum();
        network.pattern().pull_back(&scenario.plant, &pattern.pull_back(entries, &to_forms), &mut to_gains);
        (to_gains, slope)
    }

    /// Of the level, in the gains.
    pub fn gradient(&mut self, frequency: f64, level: f64) -> Vec<f64> {
        let (to_gains, slope) = self.slopes(frequency, level);
        Vec::from_iter(to_gains.iter().map(|x| x / -slope))
    }

    /// Adds `weight` times the Hessian of γ to this power, over that and the power, to the lower triangle.
    pub fn add_hessian(
        &mut self,
        (frequency, level): (f64, f64),
        (weight, power): (f64, f64),
        space: &mut Curvature,
        hessian: &mut Matrix,
    ) {
        let step = DIFFERENCE_STEP * self.slack;
        let [(above, slope_above), (below, slope_below)] =
            [step, -step].map(|x| self.slopes(frequency, level + x));
        let slope = 0.5 * (slope_above + slope_below);
        let with_its_slope =
            |(above, below): (&f64, &f64)| ((above - below) / (2.0 * step) + 0.5 * (above + below)) / -slope;
        let gradient =
            Vec::from_iter(above.iter().zip(&below).map(|(above, below)| 0.5 * (above + below) / -slope));
        let mut mixed = Vec::from_iter(above.iter().zip(&below).map(with_its_slope));
        add_scaled(&mut mixed, 0.5 * (with_its_slope((&slope_above, &slope_below)) + power - 1.0), &gradient);
        for (j, column) in hessian.as_mut_slice().chunks_exact_mut(gradient.len()).enumerate() {
            add_scaled(&mut column[j..], weight * gradient[j], &mixed[j..]);
            add_scaled(&mut column[j..], weight * mixed[j], &gradient[j..]);
        }
        let mut lanes = self.lanes(&self.forms, frequency, level);
        lanes[LANES - 1].level = f64::INFINITY;
        space.add(&self.closed, &lanes, SECOND_DIFFERENCE.map(|own| own * weight / -slope), hessian);
    }
}
