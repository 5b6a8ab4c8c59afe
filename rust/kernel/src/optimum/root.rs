//! The least level γ at which the Riccati equation has a stabilizing solution X ≥ 0.
//!
//! The solution ends in one of two ways. Eigenvalues reach the imaginary axis: then the best gain
//! at their frequencies alone is a lower bound, which converges quadratically. Or X passes through
//! infinity: then the least eigenvalue of (I + X)⁻¹ crosses zero, smoothly in 1/γ², and Newton's
//! or the secant method finds where. Bisection safeguards both.

use super::CLEAR;
use super::newton::{Solution, converge};
use super::regular::Regular;
use super::riccati::{Subspace, quotient, stable_subspace};
use super::slope::Saddle;
use crate::linalg::dense::{self, from_blocks, inner, is_zero, outer, product};
use crate::linalg::krylov::{largest_eigenvalue, largest_singular_value};
use crate::linalg::vector::largest_magnitude;
use crate::linalg::{Complex, ComplexMatrix, Matrix};
use crate::norm::hamiltonian::Hamiltonian;
use crate::poles::Poles;
use crate::system::System;
use crate::{Error, Result};

/// The relative width of the final bracket.
const TOLERANCE: f64 = 5e-10;
/// Closer than this to σ(D), the Hamiltonian's R⁻¹ is too large to work with.
const FEEDTHROUGH_CLEARANCE: f64 = 1e-7;
/// The bound at one frequency is the root of a difference, so rounding errors alone can make it this
/// share of the plant's own scale.
const NEGLIGIBLE_BOUND: f64 = 3e-6;
/// The search gives up this far below the plant's own scale.
const NEGLIGIBLE_LEVEL: f64 = 1e-14;
/// (I + X)⁻¹ below this, without any disturbance, has no reliable sign.
const UNREACHABLE: f64 = 1e-15;
/// Eigenvalues on the axis show a level to be too low only if a bound at one frequency comes this close.
const CONFIRMED: f64 = 1.0 - 1e-6;
/// (I + X)⁻¹ below this, at the end of the search, means that X passes through infinity.
const AT_A_POLE: f64 = 1e-7;
/// Bisection alone would need about 45.
const MAX_TRIALS: usize = 150;
const MAX_NEWTON_ATTEMPTS: usize = 2;

/// What ends the solution.
pub enum Cause {
    /// The level is the bound at this frequency, unless it is a floor or Dzw hides the cause.
    Frequency(f64),
    /// X is infinite. Newton's method can start from there next time.
    Pole(Solution),
}

pub struct Root {
    /// The highest level that was shown to be too low, and the lowest that was found feasible.
    pub level: f64,
    pub ceiling: f64,
    pub cause: Cause,
    /// How far the equation is from having no solution at any level, from 0 to 1. The level's
    /// relative error is about ε over its square.
    pub clearance: f64,
}

impl Root {
    pub fn is_sharp(&self) -> bool {
        self.level >= CONFIRMED * self.ceiling
    }
}

struct Trial {
    level: f64,
    feasible: bool,
    /// The least eigenvalue of (I + X)⁻¹, where its sign tells whether the level is feasible.
    margin: Option<f64>,
    subspace: Subspace,
}

impl Trial {
    /// Just above the bound at rest, one eigenvalue is nearer to the axis by the root of the distance.
    fn clearance(&self, near_rest: bool) -> f64 {
        let (Subspace::Stable { gaps, .. }, Some(margin), true) =
            (&self.subspace, self.margin, self.feasible)
        else {
            return 0.0;
        };
        let nearest = if near_rest { gaps[0] / TOLERANCE.sqrt() } else { gaps[0] };
        gaps[1..].iter().copied().fold(nearest.min(margin.sqrt()), f64::min)
    }
}

impl Regular {
    pub fn hamiltonian(&self, level: f64) -> Result<Hamiltonian> {
        let mut hamiltonian =
            Hamiltonian::new(&self.system, level).ok_or(Error::NoConvergence("the Riccati equation"))?;
        hamiltonian.g -= outer(&self.control, &self.control);
        Ok(hamiltonian)
    }

    fn balance(&mut self, level: f64) -> Result<()> {
        let mut hamiltonian = self.hamiltonian(level)?;
        // The two parts of G can cancel at one level, which says nothing of the others.
        hamiltonian.g += outer(&self.control, &self.control) * 2.0;
        let mut scales = hamiltonian.balance();
        // Without Q, nothing has set the scale of X.
        let common = (largest_magnitude(hamiltonian.g.as_slice()) / self.rate()).sqrt();
        if is_zero(&hamiltonian.q) && common.is_normal() {
            scales.iter_mut().for_each(|scale| *scale *= common);
        }
        self.rescale(&scales);
        Ok(())
    }

    fn trial(&self, level: f64) -> Result<Trial> {
        /// An eigenvalue of X this close to zero has no reliable sign.
        const DOUBT: f64 = 1e-6;
        let subspace = stable_subspace(&self.hamiltonian(level)?)?;
        let (mut feasible, mut margin) = (false, None);
        if let Subspace::Stable { top, bottom, .. } = &subspace
            && let Some(z) = quotient(top, &(top + bottom))
        {
            let values = dense::symmetric_eigenvalues(&z)?;
            let (least, most) = (values[0], values[values.len() - 1]);
            // X ≥ 0 exactly if its control stabilizes.
            let stabilizes = || -> Result<bool> {
                let Some(x) = quotient(bottom, top) else { return Ok(false) };
                let a = &self.system.a - product(&self.control, &inner(&self.control, &x));
                let mut closed = System { a, ..System::zeros(x.nrows(), 0, 0) };
                closed.balance_states();
                let size = largest_magnitude(closed.a.as_slice());
                Ok(Poles::of(&closed.a)?.rightmost().is_none_or(|pole| pole.re < 1e-12 * size))
            };
            feasible = least > 0.0 && (most < 1.0 - DOUBT || (most < 1.0 + DOUBT && stabilizes()?));
            margin = (feasible || (least <= 0.0 && most < 1.0 + DOUBT)).then_some(least);
        }
        Ok(Trial { level, feasible, margin, subspace })
    }

    /// The least gain at one frequency, with no regard to stability: max over w of min |z| subject
    /// to jω x = A x + B w + E u. Its optimality conditions are the Hamiltonian without disturbance.
    /// Returns that least |z|² as a form in (Re w, Im w), and (Re, Im) of the map from w to (x, λ).
    fn at_frequency(&self, frequency: f64) -> Result<Option<(Matrix, Vec<Matrix>)>> {
        let System { b, c, d, .. } = &self.system;
        crate::stop::check_if_large(self.system.states())?;
        let (negated, cross) = (-self.hamiltonian(f64::INFINITY)?.matrix(), inner(c, d));
        let (drive, read) = (from_blocks(&[&[b], &[&-&cross]]), from_blocks(&[&[&cross], &[b]]));
        Ok(if frequency == 0.0 {
            dense::solve(&negated, &drive)
                .map(|response| (inner(&read, &response) + inner(d, d), vec![response]))
        } else {
            let shifted = negated.map(Complex::from)
                + ComplexMatrix::identity(drive.nrows(), drive.nrows()) * Complex::new(0.0, frequency);
            dense::complex_solve(&shifted, &drive.map(Complex::from)).map(|response| {
                let parts = vec![response.map(|x| x.re), response.map(|x| x.im)];
                let (re, im) = (inner(&read, &parts[0]) + inner(d, d), inner(&read, &parts[1]));
                (from_blocks(&[&[&re, &-&im], &[&im, &re]]), parts)
            })
        })
    }

    fn pointwise_bound(&self, frequency: f64) -> Result<f64> {
        Ok(self
            .at_frequency(frequency)?
            .map_or(0.0, |(square, _)| largest_eigenvalue(&square).max(0.0).sqrt()))
    }

    /// The worst sinusoid, if its gain is `level`.
    pub fn saddle_at(&self, frequency: f64, level: f64) -> Option<Saddle> {
        let (square, parts) = self.at_frequency(frequency).ok()??;
        let (values, vectors) = dense::symmetric_eigen(&square).ok()?;
        if !((values.last()?.sqrt() / level - 1.0).abs() < 100.0 * TOLERANCE) {
            return None;
        }
        let (n, m) = self.system.b.shape();
        let w = Matrix::from_fn(m, parts.len(), |i, k| vectors[(k * m + i, values.len() - 1)]);
        let mut motion = product(&parts[0], &w);
        if let Some(imaginary) = parts.get(1) {
            motion += product(imaginary, &w) * Matrix::from_row_slice(2, 2, &[0.0, 1.0, -1.0, 0.0]);
        }
        let covariance = Matrix::identity(parts.len(), parts.len());
        let decay = covariance.map_with_location(|i, j, _| (i as f64 - j as f64) * frequency);
        Some(Saddle {
            state: motion.rows(0, n).into(),
            costate: motion.rows(n, n).into(),
            disturbance: w,
            covariance,
            decay,
        })
    }
}

/// The least feasible level, or `floor` if that is higher; `None` if no level seems feasible.
/// Balances the problem, for the level `guess` if there is one.
pub fn least_level(problem: &mut Regular, floor: f64, guess: Option<f64>) -> Result<Option<Root>> {
    let System { b, d, .. } = &problem.system;
    let feedthrough = largest_singular_value(d);
    let floor = floor.max(feedthrough);
    if problem.system.states() == 0 || is_zero(b) && is_zero(d) {
        let clearance = f64::from(problem.system.states() == 0);
        return Ok(Some(Root { level: floor, ceiling: floor, cause: Cause::Frequency(0.0), clearance }));
    }
    let scale = problem.typical_level();
    let at_rest = Some(problem.pointwise_bound(0.0)?).filter(|&bound| bound > NEGLIGIBLE_BOUND * scale);
    let mut low = floor.max(at_rest.unwrap_or(0.0));
    let just_above =
        |level: f64| (level * (1.0 + TOLERANCE)).max(feedthrough * (1.0 + FEEDTHROUGH_CLEARANCE));
    let mut level = if low > NEGLIGIBLE_BOUND * scale { just_above(low) } else { scale };
    // Just above σ(D) the Hamiltonian is nothing like those of other levels.
    problem.balance(guess.unwrap_or(level).max(1.5 * feedthrough))?;
    let first = problem.trial(level)?;
    let clearance = first.clearance(at_rest == Some(low));
    if level == just_above(low) && clearance > CLEAR {
        return Ok(Some(Root { level: low, ceiling: level, cause: Cause::Frequency(0.0), clearance }));
    }
    let mut high = problem.trial(f64::INFINITY)?;
    if !(high.feasible && high.margin > Some(UNREACHABLE)) {
        return Ok(None);
    }
    let clearance = high.clearance(false);
    let found = |level, ceiling, cause| Ok(Some(Root { level, ceiling, cause, clearance }));
    // The highest level that more than eigenvalues on the axis have shown to be too low.
    let mut confirmed = low;
    // The last two values of (1/γ², margin), and the bracket's last two widths.
    let mut known = [None, high.margin.map(|margin| (0.0, margin))];
    let mut widths = [f64::INFINITY; 3];
    let (mut trial, mut newton_attempts, mut critical) = (first, 0, 0.0);
    for _ in 0..MAX_TRIALS {
        let mut next = None;
        if let Some(margin) = trial.margin {
            known = [known[1], Some((trial.level.powi(-2), margin))];
            if newton_attempts < MAX_NEWTON_ATTEMPTS
                && let Subspace::Stable { top, bottom, .. } = &trial.subspace
            {
                newton_attempts += 1;
                let solution =
                    quotient(top, &(top + bottom)).and_then(|z| converge(problem, Solution { level, z }));
                if let Some(solution) =
                    solution.filter(|solution| (low..=high.level).contains(&solution.level))
                {
                    return found(solution.level, solution.level, Cause::Pole(solution));
                }
            }
        }
        if trial.feasible {
            high = trial;
        } else {
            low = level;
            if trial.margin.is_some() {
                confirmed = level;
            }
            if let Subspace::OnAxis(frequencies) = &trial.subspace {
                let between = frequencies.windows(2).map(|pair| 0.5 * (pair[0] + pair[1]));
                let beyond = frequencies.last().filter(|_| feedthrough > 0.0).map(|last| 2.0 * last);
                let alone = frequencies.first().filter(|_| frequencies.len() == 1).copied();
                for frequency in between.chain(beyond).chain(alone) {
                    let bound = problem.pointwise_bound(frequency)?;
                    if bound > confirmed && bound < high.level {
                        (confirmed, critical) = (bound, frequency);
                    }
                    if bound > low * (1.0 + TOLERANCE) && bound < high.level {
                        (low, next) = (bound, Some(just_above(bound)));
                    }
                }
            }
        }
        if high.level <= just_above(low) * (1.0 + TOLERANCE) {
            if confirmed < CONFIRMED * low {
                break;
            }
            let pole = match &high.subspace {
                Subspace::Stable { top, bottom, .. }
                    if is_zero(&problem.system.d) && high.margin < Some(AT_A_POLE) =>
                {
                    quotient(top, &(top + bottom)).map(|z| Cause::Pole(Solution { level: low, z }))
                }
                _ => None,
            };
            return found(low, high.level, pole.unwrap_or(Cause::Frequency(critical)));
        }
        if high.level < NEGLIGIBLE_LEVEL * scale {
            break;
        }
        if let (None, [Some((t0, m0)), Some((t1, m1))]) = (next, known) {
            let secant = (t1 - m1 * (t1 - t0) / (m1 - m0)).powf(-0.5);
            // Steps of at least the tolerance close the bracket from both sides.
            let (least, most) = (just_above(low), high.level / (1.0 + TOLERANCE));
            next = (secant > low * (1.0 - TOLERANCE) && secant < high.level * (1.0 + TOLERANCE))
                .then(|| secant.min(most).max(least));
        }
        let step = next.map_or(0.0, |next| (next / level).ln().abs());
        level = match next {
            Some(next) if step < 0.5 * widths[0] => next,
            _ if high.level.is_infinite() => low * (low / scale).max(2.0),
            _ if low == 0.0 => high.level / 30.0,
            _ => (low * high.level).sqrt().max(just_above(low)),
        };
        widths = [widths[1], widths[2], if next == Some(level) { step } else { f64::INFINITY }];
        trial = problem.trial(level)?;
    }
    found(confirmed, high.level, Cause::Frequency(critical))
}
