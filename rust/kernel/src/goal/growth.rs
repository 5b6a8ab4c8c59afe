//! How much a disturbance grows along a string: the peaks of Γᵢ = z[i + 1] / z[i], for one input and for
//! outputs that are single states.
//!
//! Γ is 1 at rest whatever the gains are, so its peak cannot be pushed below that. The measure is
//! (log |Γ| - log bound) (1 + (corner / ω)²) instead. It has the same sign at every ω > 0, and tends to the
//! curvature of |Γ| at rest. Its value is exp asinh of that, so 1 on the border.
//! Cost: a band factorization for each of about a hundred frequencies, which all pairs share.

use super::{Measured, soft_maximum};
use crate::closed_loop::ClosedLoop;
use crate::linalg::band::BandResolvent;
use crate::linalg::graph::{Bandwidth, order_towards};
use crate::linalg::sparse::positions;
use crate::linalg::{Complex, ZERO, power_of_two};
use crate::{Error, Result, stop};

/// Closer than this to 1, Γ shows its curvature only as rounding.
const AT_REST: f64 = 1e-4;
/// An interval over which a log Γ changes by more than this may hide a peak.
const RESOLVED: f64 = 0.9;
/// Intervals in log ω are halved no further than the first, and beside a high peak at least to the second.
const NARROWEST: f64 = 1e-9;
const BESIDE_A_PEAK: f64 = 0.21;
/// A gain this far below the bound, as a logarithm, is no flank of a peak that matters.
const FAR_BELOW: f64 = 3.0;
/// In the measure: a peak this far below the highest is not refined, and the others to this accuracy.
const WINDOW: f64 = 0.1;
const ACCURACY: f64 = 1e-7;
const MAX_ROUNDS: usize = 60;

#[derive(Clone, Copy)]
pub struct Growth {
    pub bound: f64,
    /// In rad/s.
    pub corner: f64,
}

/// The loop as a band, with the input's states last.
struct Chain<'a> {
    closed: &'a ClosedLoop<'a>,
    growth: Growth,
    band: Bandwidth,
    /// The loop's entry, its place in the band, and the factor of the states' units on it.
    links: Vec<(usize, usize, usize, f64)>,
    drive: Vec<Complex>,
    outputs: Vec<usize>,
    resolvent: BandResolvent,
}

struct Row {
    /// log ω
    place: f64,
    /// log Γ, and the measure, of each pair.
    logs: Vec<Complex>,
    values: Vec<f64>,
}

impl<'a> Chain<'a> {
    fn new(closed: &'a ClosedLoop<'a>, growth: Growth) -> Chain<'a> {
        let n = closed.network.plant.sizes.states;
        let places = || closed.network.pattern().places.iter().copied();
        let driven = Vec::from_iter(places().filter(|&(i, j)| i < n && j == n).map(|place| place.0));
        let at = positions(&order_towards(n, places().filter(|&(i, j)| i < n && j < n), &driven));
        let units = Vec::from_iter(closed.network.units().states.iter().map(|&unit| power_of_two(unit)));
        let (mut links, mut drive, mut outputs) = (Vec::new(), vec![ZERO; n], Vec::new());
        for (entry, (i, j)) in places().enumerate() {
            match (i < n, j < n) {
                (true, true) => links.push((entry, at[i], at[j], units[j] / units[i])),
                (true, false) => drive[at[i]].re = closed.entries[entry] / units[i],
                (false, true) => outputs.push(j),
                (false, false) => {}
            }
        }
        let band = Bandwidth::of_places(links.iter().map(|&(_, i, j, _)| (i, j)));
        // All outputs get one unit, so that their quotients need none.
        let mut factors = vec![1.0; n];
        outputs.iter().for_each(|&state| factors[at[state]] = units[outputs[0]] / units[state]);
        links.iter_mut().for_each(|(_, i, j, factor)| *factor *= factors[*j] / factors[*i]);
        drive.iter_mut().zip(&factors).for_each(|(x, factor)| *x /= factor);
        let entries = links.iter().map(|&(entry, i, j, factor)| (i, j, closed.entries[entry] * factor));
        let resolvent = BandResolvent::from_entries(n, band, entries);
        let outputs = outputs.into_iter().map(|state| at[state]).collect();
        Chain { closed, growth, band, links, drive, outputs, resolvent }
    }

    /// The states, as numbers and their exponents of two.
    fn response(&mut self, frequency: f64) -> (Vec<Complex>, Vec<i32>) {
        let mut states = self.drive.clone();
        self.resolvent.factor(Complex::new(0.0, frequency));
        let exponents = self.resolvent.solve_graded(&mut states);
        (states, exponents)
    }

    fn weight(&self, place: f64) -> f64 {
        1.0 + (self.growth.corner / libm::exp(place)).powi(2)
    }

    fn row(&mut self, place: f64) -> Result<Row> {
        stop::check()?;
        let (states, exponents) = self.response(libm::exp(place));
        let log = |pair: &[usize]| {
            let quotient = states[pair[1]] / states[pair[0]];
            let doublings = f64::from(exponents[pair[1]] - exponents[pair[0]]);
            let size = 0.5 * libm::log(quotient.norm_sqr()) + doublings * std::f64::consts::LN_2;
            Complex::new(size, libm::atan2(quotient.im, quotient.re))
        };
        let logs = Vec::from_iter(self.outputs.windows(2).map(log));
        let (weight, allowed) = (self.weight(place), libm::log(self.growth.bound));
        let value = |log: &Complex| match log.norm_sqr() > AT_REST * AT_REST {
            true => libm::asinh((log.re - allowed) * weight),
            false => f64::NEG_INFINITY,
        };
        Ok(Row { place, values: logs.iter().map(value).collect(), logs })
    }

    /// Adds the gradient of Σ weight · log |Γ| at one frequency, by a solve in units of the response.
    fn add_gradient(&mut self, frequency: f64, weights: &[(usize, f64)], to_entries: &mut [f64]) {
        let (states, exponents) = self.response(frequency);
        let factor =
            |&(_, i, j, unit): &(usize, usize, usize, f64)| libm::scalbn(unit, exponents[j] - exponents[i]);
        let entries =
            self.links.iter().map(|link| (link.1, link.2, self.closed.entries[link.0] * factor(link)));
        let mut resolvent = BandResolvent::from_entries(states.len(), self.band, entries);
        resolvent.factor(Complex::new(0.0, frequency));
        let mut costate = vec![ZERO; states.len()];
        for &(pair, weight) in weights {
            for (state, sign) in [(self.outputs[pair], -1.0), (self.outputs[pair + 1], 1.0)] {
                costate[state] += states[state].inv().conj() * (sign * weight);
            }
        }
        resolvent.solve_adjoint(&mut costate);
        for link in &self.links {
            to_entries[link.0] += (costate[link.1].conj() * states[link.2]).re * factor(link);
        }
    }

    /// The middles of the intervals that may hide a peak, and the vertices of the peaks that may still rise.
    fn wanted(&self, rows: &[Row]) -> Vec<f64> {
        let floor = libm::log(self.growth.bound) - FAR_BELOW;
        let is_rough = |(a, b): (&Complex, &Complex)| {
            let turn = (b.im - a.im).abs();
            a.re.max(b.re) > floor && turn.min(std::f64::consts::TAU - turn) > RESOLVED
        };
        let mut wanted = Vec::from_iter(rows.windows(2).map(|ends| {
            ends[0]
                .logs
                .iter()
                .zip(&ends[1].logs)
                .any(is_rough)
                .then_some(0.5 * (ends[0].place + ends[1].place))
        }));
        let top = rows.iter().flat_map(|row| &row.values).fold(f64::NEG_INFINITY, |top, x| x.max(top));
        for (k, three) in rows.windows(3).enumerate() {
            let (left, right) = (three[1].place - three[0].place, three[2].place - three[1].place);
            for pair in 0..three[1].values.len() {
                let [before, here, after] = [0, 1, 2].map(|row| three[row].values[pair]);
                if !(here >= before && here >= after && before.is_finite() && after.is_finite()) {
                    continue;
                }
                let (rise, fall) = ((here - before) / left, (here - after) / right);
                let (slope, bend) =
                    ((rise * right - fall * left) / (left + right), (rise + fall) / (left + right));
                // A concave peak lies below the line through two samples on one side of it.
                let most = (rise * right).max(fall * left);
                if here + most < top - WINDOW || most < ACCURACY {
                    continue;
                }
                let step = 0.5 * slope / bend;
                if left.max(right) > BESIDE_A_PEAK {
                    wanted[k] = (left > BESIDE_A_PEAK).then_some(three[1].place - 0.5 * left).or(wanted[k]);
                    wanted[k + 1] =
                        (right > BESIDE_A_PEAK).then_some(three[1].place + 0.5 * right).or(wanted[k + 1]);
                } else if 0.5 * slope * step > ACCURACY {
                    wanted[k + usize::from(step > 0.0)].get_or_insert(three[1].place + step);
                }
            }
        }
        let is_wide = |ends: &[Row]| ends[1].place - ends[0].place > NARROWEST;
        rows.windows(2).zip(wanted).filter(|(ends, _)| is_wide(ends)).filter_map(|(_, place)| place).collect()
    }
}

pub fn measure(closed: &ClosedLoop, growth: Growth, sharpness: f64) -> Result<Measured> {
    let Some(frequencies) = closed.swept(0.0)?.frequencies()? else { return Ok(Measured::INFINITE) };
    let mut chain = Chain::new(closed, growth);
    let mut places = Vec::from_iter(frequencies[1..].iter().map(|&frequency| libm::log(frequency)));
    let mut rows: Vec<Row> = Vec::new();
    for _ in 0..MAX_ROUNDS {
        for place in places {
            rows.push(chain.row(place)?);
        }
        rows.sort_by(|a, b| a.place.total_cmp(&b.place));
        places = chain.wanted(&rows);
        if places.is_empty() {
            return Ok(summit(&mut chain, &rows, sharpness));
        }
    }
    Err(Error::NoConvergence("the sweep for string stability"))
}

fn summit(chain: &mut Chain, rows: &[Row], sharpness: f64) -> Measured {
    let best_row =
        |pair: usize| (0..rows.len()).max_by(|&a, &b| rows[a].values[pair].total_cmp(&rows[b].values[pair]));
    let best = Vec::from_iter((0..chain.outputs.len().saturating_sub(1)).filter_map(best_row));
    let peaks = Vec::from_iter(best.iter().enumerate().map(|(pair, &k)| rows[k].values[pair]));
    let mut to_entries = vec![0.0; chain.closed.entries.len()];
    let Some((soft, highest, shares)) = soft_maximum(&peaks, sharpness).filter(|found| found.0.is_finite())
    else {
        return Measured::INFINITE;
    };
    for (k, row) in rows.iter().enumerate() {
        let own = (0..best.len()).filter(|&pair| best[pair] == k && shares[pair] > 0.0);
        let weight = chain.weight(row.place);
        let weights = Vec::from_iter(own.map(|pair| (pair, shares[pair] * weight / libm::cosh(peaks[pair]))));
        if !weights.is_empty() {
            chain.add_gradient(libm::exp(row.place), &weights, &mut to_entries);
        }
    }
    let frequency = libm::exp(rows[best[highest]].place);
    Measured { plain: libm::exp(peaks[highest]), soft, frequency, to_entries }
}
