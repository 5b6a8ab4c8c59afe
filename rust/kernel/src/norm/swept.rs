//! Stability, peaks and the norm from sparse solves alone.
//!
//! Method: a walk along the axis proves stability and picks the frequencies. Lanczos gives the gain at
//! each, and the peaks that may be highest are closed in on.
//! Cost: some hundred factorizations of s I - A, and a few thousand solves.
//! Accuracy: the value is attained. That nothing is higher rests on the sweep, so what is reported gets an audit.

use super::climb::step_to_peak;
use super::march::{FINE_SPACING, march, thinned};
use super::response::{ROUGH, Realization, Response, Sample, Signals};
use super::{Norm, UNSTABLE, sweep};
use crate::linalg::EPSILON;
use crate::system::{Scaling, Time};
use crate::{Result, stop};

/// Past this multiple of the fastest pole, the gain only nears that at infinite frequency.
const ROLL_OFF: f64 = 2.0;
/// In log ω, of the first samples of a descent.
const COARSE_SPACING: f64 = 0.8;
/// A rough gain is low by less than this factor, even where singular values crowd.
const ROUGH_SHORTFALL: f64 = 0.8;
/// Lanczos residuals: to bracket peaks or to climb in α, to close in on a peak, and for the value.
/// The error of a gain is about their square, over the gap to the next singular value.
const SCREEN: f64 = 2e-3;
const NEAR: f64 = 1e-4;
const FINAL: f64 = 1e-7;
/// A peak is closed in on until a step promises less than this share.
const NEGLIGIBLE_GAIN: f64 = 1e-8;

/// In log ω, of a walk to the nearest peak.
const STRIDE: f64 = 0.25;
const MOST_STRIDES: usize = 4;

/// A sampled system's pole that is nearer to -1 than the reciprocal of this counts as unstable.
const FARTHEST_IMAGE: f64 = 1e6;

pub struct Swept {
    pub realization: Realization,
    pub scaling: Scaling,
    /// A bound on the scaled poles' moduli.
    pub radius: f64,
}

impl Swept {
    pub fn in_time(mut self, time: Time) -> Swept {
        let half_period = time.half_period() * self.scaling.time;
        self.realization.half_period = half_period;
        self.radius /= (1.0 - self.radius * half_period).max(1.0 / FARTHEST_IMAGE);
        self
    }

    /// To full accuracy; `None` where the gain is zero.
    pub fn signals(&self, frequency: f64) -> Option<Signals> {
        self.triple(&mut Response::new(&self.realization), frequency / self.scaling.time, FINAL).1
    }

    fn scaled_frequencies(&self, response: &mut Response, spacing: f64) -> Result<Option<Vec<f64>>> {
        let states = self.scaling.states.len();
        let steps = march(states, self.radius, |frequency| response.log_det(frequency))?;
        // The walk starts at about a fortieth of the slowest pole.
        let steps = steps.filter(|frequencies| frequencies[0] > EPSILON * self.radius);
        Ok(steps.map(|frequencies| thinned(&frequencies, states, spacing)))
    }

    /// Zero, and frequencies that resolve the response; `None` if the system is unstable.
    pub fn frequencies(&self) -> Result<Option<Vec<f64>>> {
        let scaled = self.scaled_frequencies(&mut Response::new(&self.realization), COARSE_SPACING)?;
        let restored = |x: f64| (x <= ROLL_OFF * self.radius).then_some(x * self.scaling.time);
        Ok(scaled.map(|frequencies| frequencies.into_iter().filter_map(restored).collect()))
    }

    /// The gain to about five digits, with its signals unless it is zero.
    pub fn sample(&self, frequency: f64) -> (f64, Option<Signals>) {
        self.triple(&mut Response::new(&self.realization), frequency / self.scaling.time, SCREEN)
    }

    /// One that is nearer to the local peak. Zero and infinity stay.
    pub fn peak_near(&self, frequency: f64) -> f64 {
        let mut response = Response::new(&self.realization);
        let mut best = response.sample_to(frequency / self.scaling.time, SCREEN);
        for _ in 0..if frequency.is_normal() { MOST_STRIDES } else { 0 } {
            let next = response.sample_to(best.frequency * libm::exp(STRIDE.copysign(best.slope)), SCREEN);
            if !(next.gain > best.gain && next.slope * best.slope > 0.0) {
                let ends = [best.frequency, next.frequency];
                let between = (best.frequency + step_to_peak(best, next))
                    .max(ends[0].min(ends[1]))
                    .min(ends[0].max(ends[1]));
                best = best.higher(next).higher(response.sample_to(between, SCREEN));
                break;
            }
            best = next;
        }
        best.frequency * self.scaling.time
    }

    fn triple(&self, response: &mut Response, frequency: f64, tolerance: f64) -> (f64, Option<Signals>) {
        let gain = response.sample_to(frequency, tolerance).gain;
        let mut signals = (gain > 0.0).then(|| response.signals());
        signals.iter_mut().for_each(|signals| self.scaling.restore(signals));
        (gain * self.scaling.gain(), signals)
    }

    fn scaled_peaks(
        &self,
        response: &mut Response,
        share: f64,
        negligible: f64,
    ) -> Result<Option<Vec<Sample>>> {
        let Some(mut frequencies) = self.scaled_frequencies(response, FINE_SPACING)? else { return Ok(None) };
        // Below these the gain is that at zero.
        frequencies.remove(1);
        let mut rough = Vec::with_capacity(frequencies.len());
        for &frequency in &frequencies {
            stop::check()?;
            rough.push(response.gain(frequency, ROUGH));
        }
        let floor = ROUGH_SHORTFALL * share * rough.iter().copied().fold(0.0, f64::max);
        let matters =
            |k: &usize| rough[k.saturating_sub(1)..rough.len().min(k + 2)].iter().any(|&x| !(x < floor));
        let mut sample =
            |frequency: f64, tolerance: f64| stop::check().map(|()| response.sample_to(frequency, tolerance));
        let samples = (0..frequencies.len()).filter(matters).map(|k| sample(frequencies[k], SCREEN));
        let mut samples = samples.collect::<Result<Vec<_>>>()?;
        // The slope at zero is zero by symmetry, and must not start a bracket by rounding.
        samples.iter_mut().filter(|sample| sample.frequency == 0.0).for_each(|sample| sample.slope = 0.0);
        let mut peaks = sweep::summits(&samples, (0.0, share), negligible, &mut |at| sample(at, NEAR))?;
        peaks.extend(samples.first().filter(|first| first.frequency == 0.0 && first.gain > floor));
        peaks.push(sample(f64::INFINITY, NEAR)?);
        let top = peaks.iter().map(|peak| peak.gain).fold(0.0, f64::max);
        peaks.retain(|peak| !(peak.gain < share * top));
        peaks.sort_by(|a, b| b.gain.total_cmp(&a.gain));
        peaks.dedup_by_key(|peak| peak.frequency);
        Ok(Some(peaks))
    }

    /// The frequency and the gain of each local peak above `share` of the highest, to about five digits.
    /// An unstable system has one infinite gain.
    pub fn peaks(&self, share: f64) -> Result<Vec<(f64, f64)>> {
        let peaks = self.scaled_peaks(&mut Response::new(&self.realization), share, NEAR / 10.0)?;
        let restored = |peak: &Sample| (peak.frequency * self.scaling.time, peak.gain * self.scaling.gain());
        Ok(peaks.map_or(vec![(f64::NAN, f64::INFINITY)], |peaks| peaks.iter().map(restored).collect()))
    }

    pub fn norm(&self) -> Result<Norm> {
        let mut response = Response::new(&self.realization);
        let Some(peaks) = self.scaled_peaks(&mut response, 1.0 - SCREEN, NEGLIGIBLE_GAIN)? else {
            return Ok(UNSTABLE);
        };
        let mut norm = Norm { value: 0.0, frequency: 0.0, margin: f64::INFINITY, signals: None };
        for peak in peaks {
            stop::check()?;
            let (value, signals) = self.triple(&mut response, peak.frequency, FINAL);
            if !(value <= norm.value) {
                norm = Norm { value, frequency: peak.frequency * self.scaling.time, signals, ..norm };
            }
        }
        if norm.value.is_finite() { Ok(norm) } else { Err(super::OVERFLOW) }
    }
}
