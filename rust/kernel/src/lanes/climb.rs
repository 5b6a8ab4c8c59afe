//! Each lane's climb to a local peak, with one sample for all of them at each step.
//!
//! It goes by x = ω², in which 1/σ² is a parabola near a resonance, and zero is a point like any other.

use std::array::from_fn;

use super::number::{Mask, Real, WIDTH};
use super::response::Response;
use crate::norm::climb::step_to_peak;
use crate::norm::response::Sample;
use crate::poles::Poles;

/// Three steps are usual from a neighbour's peak, and six from a pole.
const MAX_STEPS: usize = 16;
/// This frequency, in distances to a pole, has the gain at zero to all digits, and a slope that is not zero.
const ALL_BUT_ZERO: f64 = 1e-8;
/// Gains this close differ mostly by rounding, and only their slopes can be trusted.
const ROUNDING: f64 = 1e-13;

/// Where a climb starts.
#[derive(Clone, Copy, Default)]
pub struct Start {
    pub frequency: f64,
    /// The step in log x for each unit of slope in log σ and log x; zero if it is not known.
    pub stride: f64,
}

#[derive(Clone, Copy)]
pub struct Climb {
    /// Here frequencies are x, and slopes are in x.
    pub best: Sample,
    /// Of the best gain, relatively.
    pub error: f64,
    /// As in `Climber`.
    pub non_normality: f64,
    pub is_at_peak: bool,
    /// The last sample besides the best.
    other: Option<Sample>,
    /// The peak lies between these, of which the first is negative until a sample says so.
    bracket: (f64, f64),
    /// What stands for zero.
    floor: f64,
    /// Of a step, in distances to a pole.
    reach: f64,
    stride: f64,
    next: Option<f64>,
}

impl Climb {
    fn new(poles: &Poles, start: Option<Start>) -> Climb {
        let floor = (ALL_BUT_ZERO * poles.distance(0.0)).powi(2);
        Climb {
            best: Sample { frequency: f64::NAN, gain: 0.0, slope: 0.0 },
            error: f64::NAN,
            non_normality: 1.0,
            is_at_peak: false,
            other: None,
            bracket: (-1.0, f64::INFINITY),
            floor,
            reach: 0.5,
            stride: start.map_or(0.0, |start| start.stride),
            next: start.filter(|_| floor.is_normal()).map(|start| start.frequency.powi(2).max(floor)),
        }
    }

    pub fn frequency(&self) -> f64 {
        if self.best.frequency > self.floor { self.best.frequency.sqrt() } else { 0.0 }
    }

    /// For a similar system whose frequencies are in units of `time`.
    pub fn as_start(&self, time: f64) -> Start {
        Start { frequency: self.frequency() * time, stride: self.stride }
    }

    fn take(&mut self, new: Sample, error: f64) {
        let is_flatter =
            new.slope.abs() < self.best.slope.abs() && new.gain > self.best.gain * (1.0 - ROUNDING);
        let is_first = self.best.gain == 0.0;
        let mut other = new;
        if new.gain > self.best.gain || is_flatter {
            (other, self.error) = (std::mem::replace(&mut self.best, new), error);
        } else if new.frequency > self.best.frequency {
            self.bracket.1 = new.frequency;
        } else {
            self.bracket.0 = new.frequency;
        }
        let Sample { frequency: x, gain, slope } = self.best;
        *(if slope > 0.0 { &mut self.bracket.0 } else { &mut self.bracket.1 }) = x;
        if !is_first {
            self.other = Some(other);
            self.stride = ((other.frequency - x) / (slope - other.slope) * gain / (x * x)).max(0.0);
        }
    }

    /// The next x to sample, unless a step promises less than the share `negligible`.
    fn plan(&mut self, poles: &Poles, negligible: f64) -> Option<f64> {
        let Sample { frequency: x, gain, slope } = self.best;
        let frequency = x.sqrt();
        let farthest = (frequency + (self.reach * poles.distance(frequency)).copysign(slope)).max(0.0);
        let longest = farthest * farthest - x;
        let mut step = match self.other {
            Some(other) => step_to_peak(self.best, other),
            None => self.stride * x * x * slope / gain,
        };
        if !(step / longest > 0.0 && step / longest < 1.0) {
            (step, self.reach) = (longest, 2.0 * self.reach);
        }
        let (low, high) = self.bracket;
        let mut next = (x + step).max(self.floor);
        if next <= low || next >= high {
            next = 0.5 * (low.max(self.floor) + high);
        }
        self.is_at_peak = (slope * (next - x)).abs() <= negligible * gain;
        (!self.is_at_peak).then_some(next)
    }
}

/// Each lane that has starts climbs from the highest of them, which is found by sampling all.
pub fn climb(response: &Response, starts: &[[Option<Start>; WIDTH]], negligible: f64) -> [Climb; WIDTH] {
    let from = |starts: &[Option<Start>; WIDTH]| {
        let mut climbs = from_fn(|lane| Climb::new(&response.poles[lane], starts[lane]));
        advance(response, &mut climbs, negligible);
        climbs
    };
    let mut climbs = from(&starts[0]);
    for others in &starts[1..] {
        for (own, other) in climbs.iter_mut().zip(from(others)) {
            let non_normality = own.non_normality.max(other.non_normality);
            *own = Climb { non_normality, ..if other.best.gain > own.best.gain { other } else { *own } };
        }
    }
    for _ in 0..MAX_STEPS {
        advance(response, &mut climbs, negligible);
    }
    climbs
}

fn advance(response: &Response, climbs: &mut [Climb; WIDTH], negligible: f64) {
    let climbing = Mask::from_fn(|lane| climbs[lane].next.is_some());
    if !climbing.any() {
        return;
    }
    let squares = Real::from_fn(|lane| climbs[lane].next.take().unwrap_or(1.0));
    let frequencies = squares.sqrt();
    let samples = response.sample(frequencies);
    for lane in climbing.lanes() {
        let (climb, poles, frequency) = (&mut climbs[lane], &response.poles[lane], frequencies.0[lane]);
        let (gain, slope) = (samples.gain.0[lane], samples.slope.0[lane] / (2.0 * frequency));
        if gain.is_normal() && slope.is_finite() {
            let growth = samples.signals.0[lane] * poles.distance(frequency).powi(2);
            climb.non_normality = climb.non_normality.max(growth);
            climb.take(Sample { frequency: squares.0[lane], gain, slope }, samples.error.0[lane]);
            climb.next = climb.plan(poles, negligible);
        }
    }
}
