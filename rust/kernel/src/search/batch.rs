//! The same work at many points, in order, on several threads.

use super::leap::leap;
use super::{Measure, Probe, ascent};
use crate::Result;
use crate::network::Network;
use crate::optimum::Solver;
use crate::threads::try_map;

pub struct Batch<'a> {
    pub network: &'a Network,
    pub coefficients: &'a [f64],
    pub points: &'a [Vec<f64>],
    pub threads: usize,
}

impl Batch<'_> {
    fn each<T: Send>(
        &self,
        measure: Measure,
        work: impl Fn(&mut Probe, &[f64]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        try_map(self.points.len(), self.threads, |k| {
            let mut probe = Probe::new(self.network, self.coefficients, measure);
            if let Measure::Ratio(_) = measure {
                probe.solver = Solver::from_center(self.network)?;
            }
            work(&mut probe, &self.points[k])
        })
    }

    /// The value, J, the baseline, and the frequency.
    pub fn read(&self, measure: Measure) -> Result<Vec<Vec<f64>>> {
        self.each(measure, |probe, alpha| {
            probe
                .read(alpha, 0)
                .map(|reading| vec![reading.value, reading.cost, reading.optimum, reading.frequency])
        })
    }

    /// The value, the frequency, then α, of the local maximum above each point.
    pub fn ascend(&self, measure: Measure, reach: f64, tolerance: f64) -> Result<Vec<Vec<f64>>> {
        self.each(measure, |probe, start| {
            let start = match measure {
                Measure::GainAt(frequency, estimate) => {
                    &leap(self.network, self.coefficients, (frequency, estimate), start)?
                }
                _ => start,
            };
            let (value, alpha, frequency) = ascent::ascend(probe, start, reach, tolerance)?;
            Ok([vec![value, frequency], alpha].concat())
        })
    }

    /// The gradient in α.
    pub fn slopes(&self, measure: Measure) -> Result<Vec<Vec<f64>>> {
        self.each(measure, |probe, alpha| probe.read(alpha, 0).and_then(|reading| probe.gradient(&reading)))
    }

    /// The frequency and the gain of each peak above `share` of the norm.
    pub fn peaks(&self, share: f64) -> Result<Vec<Vec<(f64, f64)>>> {
        try_map(self.points.len(), self.threads, |k| {
            let scenario = self.network.scenario(&self.points[k])?;
            self.network.close(self.coefficients, &scenario)?.swept(0.0)?.peaks(share)
        })
    }
}
