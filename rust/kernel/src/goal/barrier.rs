//! A smooth bound on all singular values of all samples, at the cost of sparse factorizations.
//!
//! With γ' a little above γ, the *crowding* Σ log ((1 - σ²/γ'²) / (1 - σ²/γ²)) is a difference of the level
//! matrix's log-determinants. It grows without bound as γ comes down to the largest σ, and singular values
//! far below count for little. The goal is the log γ at which the crowding has a fixed value.
//! Its gradient comes from the level matrix's inverse on its own pattern.
//! Cost: for each sample, some four factorizations and two inversions, in SIMD lanes.

use std::array::from_fn;
use std::cell::RefCell;

use super::{Goal, Sample, Value};
use crate::closed_loop::ClosedLoop;
use crate::closed_loop::level::{Forms, Lane};
use crate::linalg::vector::{add_scaled, dot};
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Error, Result, stop};

/// log (γ' / γ), in slacks. A narrow gap makes a singular value count as 1 / distance, and not as its logarithm,
/// which would let the largest come exponentially near.
const WIDTH: f64 = 0.1;
/// In slacks: log γ is found when it is off by less than the first. Within the second, a pass takes the
/// gradient too, as it is likely to be the last.
const FOUND: f64 = 0.05;
const NEARLY_FOUND: f64 = 0.4;
/// In slacks: how much higher a level is tried that should have been above all samples.
const RISES: [f64; 8] = [0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0, 100.0];
/// Doubling and bisection cross the range of floating point in fewer.
const MAX_PASSES: usize = 80;
/// A long step may jump over a pole's wall. After so many that end unstable although they promise less than
/// this share of the slack, the samples are no longer to be trusted, and descent must end.
const MAX_CROSSINGS: usize = 3;
const SHORT_STEP: f64 = 0.1;
/// The covariance is taken this far above log γ, where all frequencies have a part in it.
const COVARIANCE_HEIGHT: f64 = 0.3;
/// The samples are cut into so many tasks whatever the threads, so that sums round alike.
const TASKS: usize = 8;
/// Starting a thread pays from about this many flops in a pass.
const WORK_FOR_THREADS: usize = 1_000_000;
/// A sparse loop's stability costs as much as twenty samples, and the search tests it too. So a descent
/// ends with tests of only so many scenarios.
const MOST_SPARSE_TESTS: usize = 8;

#[derive(Clone, Copy)]
pub struct Smoothing {
    /// How far log γ starts above the largest σ.
    pub slack: f64,
    /// The samples are at shift + jω.
    pub shift: f64,
    /// Every state gets an input and an output of this size, beside w and z, so that no mode is hidden.
    pub exposure: f64,
}

pub struct Barrier<'a> {
    network: &'a Network,
    scenarios: &'a [Scenario],
    /// Those of one scenario follow one another.
    samples: &'a [Sample],
    smoothing: Smoothing,
    threads: usize,
    crowding: f64,
    /// A pole can cross the axis between the samples, so each step is tested for stability in these scenarios.
    guards: Vec<usize>,
    /// The steps that failed that test.
    crossings: usize,
    last: Solution,
}

/// Where the crowding has its value.
struct Solution {
    coefficients: Vec<f64>,
    log_level: f64,
    gradient: Vec<f64>,
    /// Of the crowding, in log γ.
    slope: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Want {
    /// The pass ends at the first sample above γ.
    Crowding,
    Gradient,
    /// Of each sample, which is infinite above γ.
    EachCrowding,
    Covariance,
}

/// A scenario whose samples are being worked on.
struct Open {
    scenario: usize,
    gains: Vec<f64>,
    entries: Vec<f64>,
    forms: Forms,
    to_forms: RefCell<Forms>,
}

#[derive(Default)]
struct Pass {
    crowding: Vec<f64>,
    /// In log γ, of each sample.
    slopes: Vec<f64>,
    gradient: Vec<f64>,
    /// The gradient in the forms, over all scenarios.
    to_forms: Forms,
}

impl<'a> Barrier<'a> {
    pub fn new(
        network: &'a Network,
        (scenarios, samples): (&'a [Scenario], &'a [Sample]),
        smoothing: Smoothing,
        start: &[f64],
        threads: usize,
    ) -> Result<Barrier<'a>> {
        let is_heavy = samples.len() * network.level_pattern().cost() >= WORK_FOR_THREADS;
        let threads = if is_heavy { threads } else { 1 };
        let slope = -WIDTH / smoothing.slack;
        let last = Solution {
            coefficients: start.to_vec(),
            log_level: 0.0,
            gradient: vec![0.0; start.len()],
            slope,
        };
        let mut barrier = Barrier {
            network,
            scenarios,
            samples,
            smoothing,
            threads,
            crowding: 0.0,
            guards: vec![0],
            crossings: 0,
            last,
        };
        let above = barrier.largest(start, 0.0)? + smoothing.slack;
        let (log_level, pass) = barrier.pass_above(start, above, Want::Crowding)?;
        (barrier.last.log_level, barrier.crowding) = (log_level, pass.crowding.iter().sum());
        Ok(barrier)
    }

    fn forms(&self, entries: &[f64]) -> Forms {
        let (pattern, units) = (self.network.level_pattern(), self.network.units());
        let (mut forms, exposure) = (pattern.forms(entries), self.smoothing.exposure);
        for (state, scale) in units.states.iter().enumerate().filter(|_| exposure > 0.0) {
            pattern.expose(
                &mut forms,
                state,
                exposure * units.output / scale,
                exposure * units.disturbance * scale,
            );
        }
        forms
    }

    fn pull_back(&self, done: Open, pass: &mut Pass) {
        let (network, scenario, to_forms) =
            (self.network, &self.scenarios[done.scenario], done.to_forms.into_inner());
        let to_entries = network.level_pattern().pull_back(&done.entries, &to_forms);
        let mut to_gains = vec![0.0; done.gains.len()];
        network.pattern().pull_back(&scenario.plant, &to_entries, &mut to_gains);
        let to_gains = network.feedthrough().pull_back(&scenario.plant, &done.gains, to_gains, |_, _| {});
        network.add_to_coefficients(scenario, &to_gains, 1.0, &mut pass.gradient);
        add_scaled(pass.to_forms.as_flattened_mut(), 1.0, to_forms.as_flattened());
    }

    /// Two samples at a time, each at both levels.
    fn task(&self, coefficients: &[f64], samples: &[Sample], log_level: f64, want: Want) -> Result<Pass> {
        let (network, pattern) = (self.network, self.network.level_pattern());
        let with_gradient = matches!(want, Want::Gradient | Want::Covariance);
        let levels = [0.0, WIDTH * self.smoothing.slack].map(|above| libm::exp(log_level + above));
        let (mut pass, mut blocks) = (Pass::default(), Vec::new());
        pass.gradient.resize(if with_gradient { coefficients.len() } else { 0 }, 0.0);
        pass.to_forms = if want == Want::Covariance { pattern.empty_forms() } else { Forms::new() };
        let mut open: Vec<Open> = Vec::new();
        for (index, pair) in samples.chunks(2).enumerate() {
            stop::check()?;
            for &(scenario, ..) in pair {
                if open.iter().all(|own| own.scenario != scenario) {
                    let ClosedLoop { gains, entries, .. } =
                        network.close(coefficients, &self.scenarios[scenario])?;
                    let to_forms = if with_gradient { pattern.empty_forms() } else { Forms::new() };
                    open.push(Open {
                        scenario,
                        gains,
                        forms: self.forms(&entries),
                        entries,
                        to_forms: to_forms.into(),
                    });
                }
            }
            // The pair's scenarios are the first and the last that are open.
            let owners = [&open[0], &open[open.len() - 1]];
            let lanes: [Lane; 4] = from_fn(|lane| {
                let (_, frequency, divisor) = pair[lane / 2 % pair.len()];
                let point = network.point(self.smoothing.shift, frequency);
                Lane { forms: &owners[lane / 2].forms, point, level: levels[lane % 2] * divisor }
            });
            let (logs, is_below) = pattern.factor(&lanes, &mut blocks);
            for k in 0..pair.len() {
                let is_below = is_below[2 * k] && is_below[2 * k + 1];
                if !is_below && want != Want::EachCrowding {
                    return Err(ABOVE);
                }
                pass.crowding.push(if is_below { logs[2 * k + 1] - logs[2 * k] } else { f64::INFINITY });
            }
            if with_gradient {
                pattern.invert(&mut blocks);
                for k in 0..pair.len() {
                    let to_forms = &mut owners[k].to_forms.borrow_mut();
                    let mut add = |lane: usize, weight| {
                        pattern.add_gradient(&blocks, (lane, lanes[lane]), weight, to_forms)
                    };
                    pass.slopes.push(add(2 * k + 1, 1.0) + add(2 * k, -1.0));
                }
            }
            let next = samples.get(2 * index + 2).map(|sample| sample.0);
            for done in open.extract_if(.., |own| Some(own.scenario) != next).filter(|_| with_gradient) {
                self.pull_back(done, &mut pass);
            }
        }
        Ok(pass)
    }

    fn pass(&self, coefficients: &[f64], samples: &[Sample], log_level: f64, want: Want) -> Result<Pass> {
        let tasks = Vec::from_iter(samples.chunks(samples.len().div_ceil(TASKS).next_multiple_of(2).max(2)));
        let parts =
            try_map(tasks.len(), self.threads, |k| self.task(coefficients, tasks[k], log_level, want))?;
        let join = |mut total: Pass, part: Pass| {
            total.crowding.extend(part.crowding);
            total.slopes.extend(part.slopes);
            add_scaled(&mut total.gradient, 1.0, &part.gradient);
            add_scaled(total.to_forms.as_flattened_mut(), 1.0, part.to_forms.as_flattened());
            total
        };
        Ok(parts.into_iter().reduce(join).unwrap_or_default())
    }

    /// At a level that all samples should be below, or at the next that they are. The factorization does not
    /// pivot, so on a long chain rounding can spoil its count at a single level.
    fn pass_above(&self, coefficients: &[f64], log_level: f64, want: Want) -> Result<(f64, Pass)> {
        for rise in RISES {
            let trial = log_level + rise * self.smoothing.slack;
            match self.pass(coefficients, self.samples, trial, want) {
                Err(error) if error == ABOVE => {}
                pass => return Ok((trial, pass?)),
            }
        }
        Err(ABOVE)
    }

    /// A bound on the logarithm of the largest σ, by bisection on the samples that may hold it.
    fn largest(&self, coefficients: &[f64], guess: f64) -> Result<f64> {
        let (mut low, mut high, mut step) = (f64::NEG_INFINITY, f64::INFINITY, self.smoothing.slack);
        let (mut trial, mut suspects) = (guess, self.samples.to_vec());
        for _ in 0..MAX_PASSES {
            let each = self.pass(coefficients, &suspects, trial, Want::EachCrowding)?.crowding;
            if each.contains(&f64::INFINITY) {
                suspects =
                    suspects.iter().zip(each).filter(|own| own.1.is_infinite()).map(|own| *own.0).collect();
                low = trial;
            } else {
                high = trial;
            }
            if high - low < FOUND * self.smoothing.slack || high < libm::log(f64::MIN_POSITIVE) / 4.0 {
                return Ok(high);
            }
            trial = within(low, high, step);
            step *= 2.0;
        }
        Err(Error::NoConvergence("the search for the largest gain of the samples"))
    }

    /// The first of these scenarios that is unstable.
    fn unstable(&self, coefficients: &[f64], scenarios: &[usize]) -> Option<usize> {
        let is_stable =
            |k: usize| self.network.close(coefficients, &self.scenarios[k])?.is_stable(self.smoothing.shift);
        let test = |k: usize| if is_stable(scenarios[k]) == Ok(true) { Ok(()) } else { Err(scenarios[k]) };
        try_map(scenarios.len(), self.threads, test).err()
    }

    /// Whether all scenarios are stable. One that is not is guarded from now on.
    pub fn guard_unless_stable(&mut self, coefficients: &[f64]) -> bool {
        let stride =
            if self.network.is_sparse() { self.scenarios.len().div_ceil(MOST_SPARSE_TESTS) } else { 1 };
        let others =
            Vec::from_iter((0..self.scenarios.len()).step_by(stride).filter(|k| !self.guards.contains(k)));
        let unstable = self.unstable(coefficients, &others);
        self.guards.extend(unstable);
        self.crossings = 0;
        unstable.is_none()
    }

    /// The largest σ, and each sample's share of the gradient.
    pub fn inspect(&self, coefficients: &[f64]) -> Result<(f64, Vec<f64>)> {
        let top = self.largest(coefficients, self.last.log_level - self.smoothing.slack)?;
        let slopes = self.pass_above(coefficients, top + self.smoothing.slack, Want::Gradient)?.1.slopes;
        let total: f64 = slopes.iter().sum();
        Ok((libm::exp(top), slopes.iter().map(|slope| slope / total).collect()))
    }

    /// Of two states that one control reads, at the start, under the disturbances that matter.
    pub fn covariance(&self) -> Result<impl Fn(usize, usize) -> f64 + use<'a>> {
        let log_level = self.last.log_level + COVARIANCE_HEIGHT;
        let to_forms = self.pass_above(&self.last.coefficients, log_level, Want::Covariance)?.1.to_forms;
        let pattern = self.network.level_pattern();
        Ok(move |i, j| pattern.covariance(&to_forms, i, j))
    }
}

const ABOVE: Error = Error::NoConvergence("a sample above the level");

/// The middle of a bracket, or a step out of one that is still open.
fn within(low: f64, high: f64, step: f64) -> f64 {
    match (low.is_finite(), high.is_finite()) {
        (true, true) => 0.5 * (low + high),
        (true, false) => low + step,
        _ => high - step,
    }
}

impl Goal for Barrier<'_> {
    /// Newton's method on log γ, from where the last gradient points.
    fn evaluate(&mut self, coefficients: &[f64], ceiling: f64, gradient: &mut [f64]) -> Option<Value> {
        if self.crossings >= MAX_CROSSINGS {
            return None;
        }
        let slack = self.smoothing.slack;
        let promise =
            dot(&self.last.gradient, coefficients) - dot(&self.last.gradient, &self.last.coefficients);
        // A good step gains about half of what it promises.
        let (mut trial, mut miss) = ((self.last.log_level + 0.5 * promise).min(ceiling), 4.0 * promise);
        let (mut low, mut high, mut step) = (f64::NEG_INFINITY, f64::INFINITY, slack);
        let (mut slope, mut earlier) = (self.last.slope, None);
        for _ in 0..MAX_PASSES {
            let want = if miss.abs() < NEARLY_FOUND * slack { Want::Gradient } else { Want::Crowding };
            let pass = match self.pass(coefficients, self.samples, trial, want) {
                Err(error) if error != ABOVE => return None,
                pass => pass.ok(),
            };
            let excess =
                pass.as_ref().map_or(f64::INFINITY, |pass| pass.crowding.iter().sum::<f64>() - self.crowding);
            if excess > 0.0 && trial >= ceiling {
                return None;
            }
            *(if excess > 0.0 { &mut low } else { &mut high }) = trial;
            miss = f64::INFINITY;
            if let Some(pass) = pass {
                let secant = earlier
                    .map(|(other, other_excess): (f64, f64)| (excess - other_excess) / (trial - other));
                let measured = if want == Want::Gradient { Some(pass.slopes.iter().sum()) } else { secant };
                slope = measured.filter(|&slope| slope < 0.0).unwrap_or(slope);
                (miss, earlier) = (-excess / slope, Some((trial, excess)));
                // No singular value is nearer than this, and the crowding bends on that scale.
                let nearest = (-WIDTH * slack / slope).sqrt();
                if want == Want::Gradient && miss.abs() < FOUND * slack.min(4.0 * nearest) {
                    if self.unstable(coefficients, &self.guards).is_some() {
                        self.crossings += usize::from(promise.abs() < SHORT_STEP * slack);
                        return None;
                    }
                    add_scaled(gradient, -1.0 / slope, &pass.gradient);
                    let (coefficients, gradient) = (coefficients.to_vec(), gradient.to_vec());
                    self.last = Solution { coefficients, log_level: trial + miss, gradient, slope };
                    // Newton's step falls short, and a value that is too low could never be bettered.
                    let soft = trial + miss + miss * miss / nearest.max(slack / 2.0);
                    return Some(Value { soft, hard: libm::exp(soft - slack) });
                }
            }
            trial = if low <= trial + miss && trial + miss <= high && miss.is_finite() {
                trial + miss
            } else if high.is_infinite() && ceiling.is_finite() {
                ceiling
            } else {
                step *= 2.0;
                within(low, high, step)
            }
            .min(ceiling);
        }
        None
    }

    fn is_smooth(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::scatter;
    use crate::network::example::random_network;
    use crate::norm::response::{EXACT, Realization, Response};

    #[test]
    fn has_the_largest_gain_and_the_slope_of_its_differences() {
        for seed in 1..9 {
            let network = random_network(seed, seed % 2 == 0, 3.0);
            let scenarios = network.scenarios(&[vec![0.3, -0.2], vec![-1.0, 0.5]]).unwrap();
            let samples =
                [(0, 0.0, 1.0), (0, 0.7, 1.1), (0, 3.0, 0.9), (1, 1.5, 1.0), (1, f64::INFINITY, 1.0)];
            let at = |length: f64| Vec::from_iter((0..9).map(|k| 0.1 * scatter(k) + length * scatter(k + 9)));
            let smoothing = Smoothing { slack: 0.1, shift: 0.0, exposure: 0.0 };
            let mut barrier = Barrier::new(&network, (&scenarios, &samples), smoothing, &at(0.0), 1).unwrap();
            let gain = |&(k, frequency, divisor): &Sample| {
                let system = network.close(&at(0.0), &scenarios[k]).unwrap().dense();
                Response::new(&Realization::new(&system).unwrap()).gain(frequency, EXACT) / divisor
            };
            let largest = samples.iter().map(gain).fold(0.0, f64::max);
            assert!((0.0..FOUND * 0.1).contains(&libm::log(barrier.inspect(&at(0.0)).unwrap().0 / largest)));
            let mut gradient = vec![0.0; 9];
            barrier.evaluate(&at(0.0), f64::INFINITY, &mut gradient).unwrap();
            let mut value =
                |length: f64| barrier.evaluate(&at(length), f64::INFINITY, &mut [0.0; 9]).unwrap().soft;
            let difference = (value(1e-6) - value(-1e-6)) / 2e-6;
            let slope: f64 = (0..9).map(|k| gradient[k] * scatter(k + 9)).sum();
            assert!((difference - slope).abs() < 1e-4 * (1.0 + slope.abs()), "seed {seed}");
        }
    }
}
