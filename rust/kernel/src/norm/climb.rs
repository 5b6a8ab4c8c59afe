//! From one frequency to the local peak of the largest singular value.
//!
//! The peak is bracketed, then closed in on by Hermite interpolation of 1/σ², which is a parabola
//! near a resonance. Convergence is quadratic.

use super::gauge::Gauge;
use super::response::Sample;
use crate::Result;
use crate::poles::Poles;

/// Enough for bisection across the range of floating point. A climb that ends early is harmless,
/// as the level-set test then finds something higher.
const MAX_STEPS: usize = 100;
/// The climb ends when a step promises less than this relative gain.
pub const NEGLIGIBLE_GAIN: f64 = 1e-14;
/// Gains this close differ mostly by rounding, and only their slopes can be trusted.
const ROUNDING: f64 = 1e-11;
/// The slope at 0 is zero by symmetry; its sign is taken this far out, in distances to a pole.
const OFF_ZERO: f64 = 1e-3;

pub struct Climber<'a> {
    pub gauge: Gauge<'a>,
    pub poles: &'a Poles,
    pub at_zero: Sample,
    /// The largest |(x, y)|² met, times the squared distance to the poles. It is about 1 at most
    /// if A is normal, and far more beside a repeated pole.
    pub non_normality: f64,
}

impl<'a> Climber<'a> {
    pub fn new(gauge: Gauge<'a>, poles: &'a Poles) -> Result<Climber<'a>> {
        let mut climber = Climber { at_zero: gauge.at_infinity, gauge, poles, non_normality: 1.0 };
        climber.gauge.likely = poles.rightmost().map(|pole| pole.norm());
        climber.at_zero = Sample { slope: 0.0, ..climber.sample(0.0)? };
        Ok(climber)
    }

    pub fn sample(&mut self, frequency: f64) -> Result<Sample> {
        let sample = self.gauge.sample(frequency)?;
        let (state, costate) = self.gauge.lengths;
        let growth = (state * state + costate * costate) * self.poles.distance(frequency).powi(2);
        self.non_normality = self.non_normality.max(growth);
        Ok(sample)
    }

    pub fn climb(&mut self, frequency: f64) -> Result<Sample> {
        let at_infinity = self.gauge.at_infinity;
        if frequency.is_infinite() {
            return Ok(at_infinity);
        }
        let start = if frequency > 0.0 { frequency } else { OFF_ZERO * self.poles.distance(0.0) };
        let mut best = self.sample(start)?;
        if frequency == 0.0 && best.slope <= 0.0 && best.gain <= self.at_zero.gain * (1.0 + NEGLIGIBLE_GAIN) {
            return Ok(self.at_zero);
        }
        let mut step = 0.5 * self.poles.distance(start);
        for _ in 0..MAX_STEPS {
            if !((best.slope * step).abs() > NEGLIGIBLE_GAIN * best.gain) {
                break;
            }
            let frequency = best.frequency + step.copysign(best.slope);
            let next = if frequency > 0.0 { self.sample(frequency)? } else { self.at_zero };
            if frequency <= 0.0 && next.gain >= best.gain {
                return self.climb_from_zero(best);
            }
            if next.gain < best.gain {
                return self.close_in(best, next);
            }
            if next.slope * best.slope <= 0.0 {
                return self.close_in(next, best);
            }
            if next.gain <= at_infinity.gain && frequency > 10.0 * self.poles.extent().1 {
                return Ok(at_infinity);
            }
            (best, step) = (next, (2.0 * step).max(0.5 * self.poles.distance(frequency)));
        }
        Ok(best)
    }

    /// The peak between 0 and a lower point whose slope leads towards 0.
    fn climb_from_zero(&mut self, lower: Sample) -> Result<Sample> {
        let near = self.sample(OFF_ZERO * self.poles.distance(0.0).min(lower.frequency))?;
        if near.slope > 0.0 { self.close_in(near, lower) } else { Ok(self.at_zero) }
    }

    fn close_in(&mut self, best: Sample, far: Sample) -> Result<Sample> {
        close_in(best, far, NEGLIGIBLE_GAIN, &mut |frequency| self.gauge.sample(frequency))
    }
}

/// The peak between `best`, whose slope leads towards `far`, and `far`, which is no higher.
pub fn close_in(
    mut best: Sample,
    mut far: Sample,
    negligible: f64,
    sample: &mut impl FnMut(f64) -> Result<Sample>,
) -> Result<Sample> {
    let mut partner = far;
    let mut steps = [f64::INFINITY; 2];
    for _ in 0..MAX_STEPS {
        let width = far.frequency - best.frequency;
        let inside = |step: &f64| step / width > 0.0 && step / width < 0.9 && step.abs() < 0.5 * steps[0];
        let step = Some(step_to_peak(best, partner)).filter(inside);
        let step = step.or_else(|| Some(step_to_peak(best, far)).filter(inside)).unwrap_or(0.5 * width);
        let frequency = best.frequency + step;
        if !((best.slope * step).abs() > negligible * best.gain) || frequency == best.frequency {
            break;
        }
        steps = [steps[1], step.abs()];
        let next = sample(frequency)?;
        let flatter = next.slope.abs() < best.slope.abs() && next.gain > best.gain * (1.0 - ROUNDING);
        if next.gain > best.gain || flatter {
            if next.slope * best.slope < 0.0 {
                far = best;
            }
            (partner, best) = (best, next);
        } else {
            (partner, far) = (next, next);
        }
    }
    Ok(best)
}

/// From `a` to the minimum of the cubic that matches 1/σ² and its slope at both samples.
pub fn step_to_peak(a: Sample, b: Sample) -> f64 {
    let width = b.frequency - a.frequency;
    let value = (a.gain / b.gain).powi(2);
    let (start, end) = (-2.0 * a.slope / a.gain * width, -2.0 * value * b.slope / b.gain * width);
    let rise = if (value - 1.0).abs() < 100.0 * ROUNDING { 0.5 * (start + end) } else { value - 1.0 };
    let (square, cube) = (3.0 * rise - 2.0 * start - end, start + end - 2.0 * rise);
    -start / (square + (square * square - 3.0 * cube * start).sqrt()) * width
}
