//! Gains that can be trusted. Each sample estimates its own rounding error, and one that is in doubt is
//! taken again in doubled precision.

use super::refine::refined_gain;
use super::response::{Realization, Response, Sample, Signals};
use super::{Balanced, precise};
use crate::Result;
use crate::linalg::EPSILON;
use crate::linalg::krylov::largest_singular_value;
use crate::system::Time;

/// Of the highest gain met. The estimate is some hundred times the usual error.
const TRUSTED_ERROR: f64 = 1e-7;
/// Below this estimate of the relative rounding error a final value has nothing to gain.
const NEGLIGIBLE_ERROR: f64 = 1e-12;

pub struct Gauge<'a> {
    of: &'a Balanced,
    pub response: Response<'a>,
    pub at_infinity: Sample,
    /// The highest gain known to be attained.
    highest: f64,
    /// The lengths of the state and of the costate in the last sample.
    pub lengths: (f64, f64),
    /// A frequency whose gain may be high, until it has been tried.
    pub likely: Option<f64>,
}

impl<'a> Gauge<'a> {
    pub(super) fn new(of: &'a Balanced, realization: &'a Realization) -> Gauge<'a> {
        let gain = largest_singular_value(&of.system.d);
        let at_infinity = Sample { frequency: f64::INFINITY, gain, slope: 0.0 };
        Gauge {
            of,
            response: Response::new(realization),
            at_infinity,
            highest: gain,
            lengths: (0.0, 0.0),
            likely: None,
        }
    }

    /// Of the last sample, as all entries of a balanced system are at most about 1.
    fn error(&self) -> f64 {
        EPSILON * (1.0 + self.lengths.0) * (1.0 + self.lengths.1)
    }

    fn rough_sample(&mut self, frequency: f64) -> (Sample, bool) {
        let sample = self.response.sample(frequency);
        self.lengths = self.response.lengths();
        (sample, self.error() <= TRUSTED_ERROR * sample.gain.max(self.highest))
    }

    fn precise_sample(&self, frequency: f64) -> Result<(Sample, Signals)> {
        let Balanced { system, scaling, sampled } = self.of;
        let Some(sampled) = sampled else { return precise::sample(system, Time::Continuous, frequency) };
        let (found, signals) = precise::sample(sampled, Time::Discrete, frequency * scaling.time)?;
        let slope = found.slope * scaling.time / scaling.gain();
        Ok((Sample { frequency, gain: found.gain / scaling.gain(), slope }, signals))
    }

    pub fn sample(&mut self, frequency: f64) -> Result<Sample> {
        crate::stop::check_if_large(self.of.system.states())?;
        let (mut sample, mut trusted) = self.rough_sample(frequency);
        if !trusted && let Some(likely) = self.likely.take() {
            // A gain of zero, as of a speed at rest, is trusted once another one has set the scale.
            if let (other, true) = self.rough_sample(likely) {
                self.highest = self.highest.max(other.gain);
            }
            (sample, trusted) = self.rough_sample(frequency);
        }
        if !trusted {
            sample = self.precise_sample(frequency)?.0;
        }
        self.highest = self.highest.max(sample.gain);
        Ok(sample)
    }

    /// The gain at a peak to all digits that can be had, with its signals.
    pub fn finish(&mut self, peak: Sample) -> Result<(f64, Signals)> {
        let signals = self.response.signals_at(peak.frequency);
        self.lengths = self.response.lengths();
        let error = self.error() / peak.gain;
        let is_sampled = self.of.sampled.is_some();
        if error < NEGLIGIBLE_ERROR || (peak.frequency.is_infinite() && !is_sampled) {
            return Ok((peak.gain, signals));
        }
        if error <= TRUSTED_ERROR && !is_sampled {
            return Ok((refined_gain(&self.of.system, peak, &signals), signals));
        }
        self.precise_sample(peak.frequency).map(|(sample, signals)| (sample.gain, signals))
    }
}
