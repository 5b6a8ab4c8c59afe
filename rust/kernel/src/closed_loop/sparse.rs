//! A sparse closed loop's storage, and the second opinion on its norm.

use super::ClosedLoop;
use super::level::Lane;
use super::pattern::Pattern;
use crate::Result;
use crate::linalg::band::BandResolvent;
use crate::linalg::graph::{Bandwidth, narrow_order_of};
use crate::linalg::operator::Operator;
use crate::linalg::power_of_two;
use crate::linalg::resolvent::Resolvent;
use crate::linalg::sparse::{Columns, SparseResolvent, positions};
use crate::norm::audit::{Audit, UNSTABLE};
use crate::norm::march::follow;
use crate::norm::response::{Realization, Signals};
use crate::norm::swept::Swept;
use crate::system::{Scaling, point_at};

/// A band does about this many multiplications in the time that a general sparse LU takes for one.
const BAND_ADVANTAGE: f64 = 20.0;
/// The audit's levels lie this share above and below the norm.
const CLEARANCE: f64 = 1e-5;
/// How far log |det M| may be from its prediction: a singular value halves its distance to the level by 0.7.
const MISS: f64 = 0.4;

pub struct Storage {
    order: Vec<usize>,
    positions: Vec<usize>,
    /// `None` where it is too wide.
    band: Option<Bandwidth>,
}

impl Storage {
    pub fn new(pattern: &Pattern, states: usize) -> Storage {
        let links = || pattern.places.iter().copied().filter(|&(i, j)| i < states && j < states);
        let band_in = |order: &[usize]| {
            let at = positions(order);
            Bandwidth::of_places(links().map(|(i, j)| (at[i], at[j])))
        };
        let narrow = [(0..states).collect(), narrow_order_of(states, links())].into_iter();
        let narrow =
            narrow.min_by_key(|order: &Vec<usize>| band_in(order).factor_cost(states)).unwrap_or_default();
        let (band, columns) = (band_in(&narrow), Columns::new(states, links()));
        let is_narrow =
            band.factor_cost(states) as f64 <= BAND_ADVANTAGE * (columns.minimum_degree().1 + states as f64);
        let order = if is_narrow { narrow } else { columns.column_order() };
        Storage { positions: positions(&order), order, band: is_narrow.then_some(band) }
    }

    pub fn swept(&self, closed: &ClosedLoop, shift: f64) -> Swept {
        let (sizes, units) = (closed.network.plant.sizes, closed.network.units());
        let (n, at) = (sizes.states, &self.positions);
        let scaling = Scaling {
            states: units.states.iter().map(|&scale| power_of_two(scale)).collect(),
            time: power_of_two(units.rate),
            input: power_of_two(units.disturbance),
            output: power_of_two(units.output),
        };
        let (factor, offset) = closed.network.shifting(shift);
        let mut a = Vec::from_iter((0..n).map(|i| (i, i, -offset / scaling.time)));
        let [mut b, mut c, mut d] = [(); 3].map(|()| Vec::new());
        let scale = &scaling.states;
        for (i, j, x) in closed.triplets() {
            match (i.checked_sub(n), j.checked_sub(n)) {
                (None, None) => a.push((at[i], at[j], factor * x * scale[j] / scale[i] / scaling.time)),
                (None, Some(w)) => b.push((at[i] as u32, w as u32, x / scale[i] / scaling.input)),
                (Some(z), None) => c.push((z as u32, at[j] as u32, x * scale[j] / scaling.output)),
                (Some(z), Some(w)) => d.push((z as u32, w as u32, x / scaling.gain())),
            }
        }
        let mut row_sums = vec![0.0; n];
        a.iter().for_each(|&(i, _, x)| row_sums[i] += x.abs());
        let resolvent = match self.band {
            Some(band) => Resolvent::Band(BandResolvent::from_entries(n, band, a.into_iter())),
            None => Resolvent::Sparse(SparseResolvent::new(n, &a).into()),
        };
        let operators = [b, c, d].map(Operator::Sparse);
        let realization = Realization::reordered(
            resolvent,
            operators,
            self.order.clone(),
            sizes.disturbances,
            sizes.outputs,
        );
        Swept { realization, scaling, radius: row_sums.into_iter().fold(0.0, f64::max) }
    }
}

/// The inertia of the level matrix must show a singular value just below the norm at its peak, and none
/// just above it anywhere. Its determinant sets the steps, which shorten wherever one comes near.
pub fn audit(closed: &ClosedLoop, noise: impl Fn(&Signals) -> f64) -> Result<Audit> {
    let swept = closed.swept(0.0)?;
    let (norm, Some(frequencies)) = (swept.norm()?, swept.frequencies()?) else { return Ok(UNSTABLE) };
    let mut audit = Audit { value: norm.value, frequency: norm.frequency, ceiling: f64::INFINITY };
    let Some(signals) = norm.signals else { return Ok(Audit { ceiling: norm.value, ..audit }) };
    let (pattern, mut blocks) = (closed.network.level_pattern(), Vec::new());
    let forms = pattern.forms(&closed.entries);
    let mut test = |frequency: f64, level: f64| {
        let point = point_at(frequency, closed.network.plant.time.half_period());
        let (logs, below) = pattern.factor(&[Lane { forms: &forms, point, level }; 4], &mut blocks);
        (logs[0], below[0])
    };
    // The gain is level below the first frequency, and above the last.
    let (first, last) = (frequencies[1], frequencies[frequencies.len() - 1] / CLEARANCE.sqrt());
    let near_peak = if norm.frequency > 0.0 { norm.frequency } else { first * CLEARANCE.sqrt() };
    let is_attained = norm.frequency.is_infinite() || !test(near_peak, norm.value * (1.0 - CLEARANCE)).1;
    let (level, mut exceeded) = (norm.value * (1.0 + CLEARANCE), None);
    let log_size = |frequency: f64| match exceeded {
        Some(_) => f64::NAN.into(),
        None => {
            let (log_size, is_below) = test(frequency, level);
            exceeded = (!is_below).then_some(frequency);
            log_size.into()
        }
    };
    let is_clear = follow(4.0 * first, last, MISS, closed.entries.len(), log_size)?.is_some();
    if let Some(frequency) = exceeded {
        let gain = swept.sample(frequency).0;
        if gain > audit.value {
            (audit.value, audit.frequency) = (gain, frequency);
        }
    } else if is_clear && is_attained {
        audit.ceiling = level + noise(&signals);
    }
    Ok(audit)
}
