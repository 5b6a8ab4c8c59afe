//! Goals with one exact value for each term: a measure of one network's loop at one α.
//!
//! The soft terms are joined by a soft maximum. The hard ones add an exact penalty on their excess over 1.

use super::{Goal, Kind, Value, soft_maximum};
use crate::closed_loop::ClosedLoop;
use crate::network::sensitivity::Sensitivity;
use crate::network::{Network, Scenario};
use crate::threads::try_map;
use crate::{Result, stability};

/// Starting a thread pays from about this many terms times (states + 3)³.
const WORK_FOR_THREADS: usize = 12_000;
/// In the mean, a term counts as at most this far below the worst, as a logarithm.
const DEEPEST: f64 = 5.0;
/// Descent likes to cancel a pole and push it onto the axis, where the norm hangs on rounding errors.
/// Below this margin, in units of the plant's rate, each factor e costs ever more of this price.
const SMALL_MARGIN: f64 = 2e-5;
const MARGIN_PRICE: f64 = 1e-4;

#[derive(Clone, Copy)]
pub enum Measure {
    Norm,
    Other(Kind),
    /// The squared H₂ norm from and to all states, with the poles moved left by `shift`.
    Energy {
        shift: f64,
    },
    /// The largest real part of a pole, over the plant's rate. This one is not a logarithm.
    Abscissa,
}

pub struct Term<'a> {
    /// All terms' networks have the same controller.
    pub network: &'a Network,
    pub scenario: Scenario,
    pub measure: Measure,
    pub divisor: f64,
    pub is_hard: bool,
}

impl<'a> Term<'a> {
    pub fn soft(network: &'a Network, scenario: Scenario, measure: Measure) -> Term<'a> {
        Term { network, scenario, measure, divisor: 1.0, is_hard: false }
    }
}

#[derive(Clone, Copy)]
pub struct Blend {
    /// The soft terms are joined by a norm of this order,
    pub sharpness: f64,
    /// with this share of their mean, which keeps those that are not the worst good.
    pub averaging: f64,
    /// The value is multiplied by the largest hard term to this power, if that is above 1.
    pub penalty: f64,
}

impl Blend {
    pub const MAXIMUM: Blend = Blend { sharpness: f64::INFINITY, averaging: 0.0, penalty: 0.0 };
    pub const SUM: Blend = Blend { sharpness: 1.0, ..Blend::MAXIMUM };
}

pub struct Exact<'a> {
    terms: &'a [Term<'a>],
    blend: Blend,
    threads: usize,
    /// How far the mean put the last value below the maximum.
    relief: f64,
    /// The term to try first, as it was the highest last time.
    leader: usize,
}

struct Evaluated {
    value: f64,
    /// Without the logarithm and without any price.
    plain: f64,
    to_gains: Vec<f64>,
}

/// The norm, and the price of a small margin. The gradient of the logarithm and of the price are added.
fn priced_norm(closed: &ClosedLoop, sensitivity: &mut Sensitivity) -> Result<(f64, f64)> {
    let found = closed.norm()?;
    let norm = found.value.max(f64::MIN_POSITIVE);
    found.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0 / norm));
    let shortfall = libm::log(SMALL_MARGIN * closed.network.units().rate / found.margin).max(0.0);
    if shortfall > 0.0 && norm.is_finite() {
        let slope = 2.0 * MARGIN_PRICE * shortfall / found.margin;
        closed.rightmost_pole()?.signals.iter().for_each(|signals| sensitivity.add(signals, slope));
    }
    Ok((norm, MARGIN_PRICE * shortfall * shortfall))
}

impl<'a> Exact<'a> {
    pub fn new(terms: &'a [Term<'a>], blend: Blend, threads: usize) -> Self {
        let work: usize = terms.iter().map(|term| (term.network.plant.sizes.states + 3).pow(3)).sum();
        let threads = if work >= WORK_FOR_THREADS { threads } else { 1 };
        Exact { terms, blend, threads, relief: 0.0, leader: 0 }
    }

    fn evaluate_term(&self, coefficients: &[f64], term: &Term) -> Result<Evaluated> {
        let (closed, units) = (term.network.close(coefficients, &term.scenario)?, term.network.units());
        let mut sensitivity = Sensitivity::new(term.network, closed.scenario, &closed.gains);
        let (value, plain) = match term.measure {
            Measure::Energy { shift } => {
                let add = |signals: &_, weight| sensitivity.add(signals, weight);
                let energy = stability::energy(closed.shifted(shift).a, term.network, shift, add)?;
                (libm::log(energy), energy)
            }
            Measure::Abscissa => {
                let pole = closed.rightmost_pole()?;
                pole.signals.iter().for_each(|signals| sensitivity.add(signals, 1.0 / units.rate));
                (pole.value.re / units.rate, pole.value.re)
            }
            Measure::Norm => {
                let (norm, price) = priced_norm(&closed, &mut sensitivity)?;
                (libm::log(norm / term.divisor) + price, norm / term.divisor)
            }
            Measure::Other(kind) => {
                let measured = kind.measure(&closed, self.blend.sharpness)?;
                if measured.plain.is_finite() {
                    sensitivity.add_entries(&measured.to_entries);
                }
                (measured.soft - libm::log(term.divisor), measured.plain / term.divisor)
            }
        };
        Ok(Evaluated { value, plain, to_gains: sensitivity.into_gains() })
    }

    /// The soft terms' value, the highest of them, and their shares.
    fn joined(&mut self, values: &[f64]) -> Option<(f64, usize, Vec<f64>)> {
        let Blend { sharpness, averaging, .. } = self.blend;
        let (top, highest, mut shares) = soft_maximum(values, sharpness)?;
        let (mut soft, weight) = (top, averaging / values.len() as f64);
        if averaging > 0.0 {
            shares.iter_mut().for_each(|share| *share *= 1.0 - averaging);
            for (k, &value) in values.iter().enumerate() {
                // A term that can be driven to zero must not outweigh the rest.
                soft += weight * (value - top).max(-DEEPEST);
                shares[if value > top - DEEPEST { k } else { highest }] += weight;
            }
        }
        self.relief = top - soft;
        Some((soft, highest, shares))
    }
}

impl Goal for Exact<'_> {
    fn evaluate(&mut self, coefficients: &[f64], ceiling: f64, gradient: &mut [f64]) -> Option<Value> {
        let (terms, Blend { sharpness, penalty, .. }) = (self.terms, self.blend);
        let work = |k: usize| {
            let index = (k + self.leader) % terms.len();
            let most = if terms[index].is_hard { f64::INFINITY } else { ceiling + 2.0 * self.relief };
            let is_low = |found: &Evaluated| found.value <= most && found.value < f64::INFINITY;
            self.evaluate_term(coefficients, &terms[index]).ok().filter(is_low).ok_or(index)
        };
        let mut found = try_map(terms.len(), self.threads, work).inspect_err(|&k| self.leader = k).ok()?;
        found.rotate_right(self.leader);
        let (hard, soft): (Vec<usize>, Vec<usize>) = (0..terms.len()).partition(|&k| terms[k].is_hard);
        let (value, highest, shares) = self.joined(&Vec::from_iter(soft.iter().map(|&k| found[k].value)))?;
        self.leader = soft[highest];
        let excesses = Vec::from_iter(hard.iter().map(|&k| penalty * found[k].value).chain([0.0]));
        let (price, _, prices) = soft_maximum(&excesses, sharpness)?;
        let weights = shares.into_iter().chain(prices.into_iter().map(|share| penalty * share));
        for (&k, weight) in soft.iter().chain(&hard).zip(weights).filter(|(_, weight)| *weight > 0.0) {
            terms[k].network.add_to_coefficients(&terms[k].scenario, &found[k].to_gains, weight, gradient);
        }
        let largest = |kind: &[usize], least: f64| kind.iter().map(|&k| found[k].plain).fold(least, f64::max);
        let plain = largest(&soft, f64::NEG_INFINITY) * libm::pow(largest(&hard, 1.0), penalty);
        Some(Value { soft: value + price, hard: plain })
    }

    fn is_smooth(&self) -> bool {
        self.terms.iter().all(|term| matches!(term.measure, Measure::Energy { .. }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::goal::region::Region;
    use crate::linalg::scatter;
    use crate::network::example::random_network_in;
    use crate::system::Time;

    #[test]
    fn gradients_match_differences_in_both_times_and_with_dyu() {
        let region = Region { decay: 0.3, damping: 0.6, frequency: 3.0 };
        let others = [Kind::H2, Kind::Poles(region)].map(Measure::Other);
        let measures =
            [Measure::Norm, Measure::Abscissa, Measure::Energy { shift: 0.1 }, others[0], others[1]];
        for (seed, measure) in (0..8).flat_map(|seed| measures.map(|measure| (seed, measure))) {
            let time = [Time::Continuous, Time::Discrete][seed % 2];
            let network = random_network_in(seed, time, seed % 4 < 2);
            let at =
                |length: f64| Vec::from_iter((0..9).map(|k| 0.05 * scatter(k) + length * scatter(k + 9)));
            let term = |alpha: [f64; 2], is_hard| Term {
                is_hard,
                divisor: 0.01,
                ..Term::soft(&network, network.scenario(&alpha).unwrap(), measure)
            };
            let terms = [term([0.3, -0.2], false), term([-1.0, 0.5], true)];
            let mut goal = Exact::new(&terms, Blend { sharpness: 3.0, averaging: 0.0, penalty: 2.0 }, 1);
            let mut gradient = [0.0; 9];
            goal.evaluate(&at(0.0), f64::INFINITY, &mut gradient).unwrap();
            let mut value = |length| goal.evaluate(&at(length), f64::INFINITY, &mut [0.0; 9]).unwrap().soft;
            let difference = (value(1e-5) - value(-1e-5)) / 2e-5;
            let slope: f64 = (0..9).map(|k| gradient[k] * scatter(k + 9)).sum();
            assert!((difference - slope).abs() < 1e-4 * slope.abs(), "seed {seed}: {difference}, {slope}");
        }
    }
}
