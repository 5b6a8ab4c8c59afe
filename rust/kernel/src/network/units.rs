//! Natural scales of a plant, so that neither descent nor a sparse norm depends on the units of its model.
//!
//! A least-squares fit gives scales that follow any change of units exactly. Osborne's sweeps then even
//! out what tiny entries have tilted.

use super::{Network, Sizes};
use crate::linalg::equilibrate::fit_scales;
use crate::linalg::{Matrix, schur};
use crate::system::{MAX_BALANCING_SWEEPS, Time, balancing_factor};

/// Past this order the rate comes from A's entries alone.
const MOST_STATES_FOR_POLES: usize = 100;
/// A pole below this share of A's size is an integrator, and says nothing of the rate.
const INTEGRATOR: f64 = 1e-4;
/// In the balance, B and C count as this share of A, as in `System::balance_states`.
const SIGNAL_WEIGHT: f64 = 0.25;
/// In the fitted rate: the least size of A that they are weighed against.
const LEAST_SIZE: f64 = 2.0;
/// Away from the center, where an entry may vanish by symmetry.
const OFF_CENTER: f64 = 0.81;

pub struct Units {
    /// Of the states, which balance the plant.
    pub states: Vec<f64>,
    /// Of Bw and Cz in those states.
    pub disturbance: f64,
    pub output: f64,
    /// From w to z, at about the rate.
    pub typical_gain: f64,
    /// A typical rate, in 1/s.
    pub rate: f64,
    /// Of each column of Bu.
    pub drives: Vec<f64>,
    /// For each gain, the size at which it moves A by that rate.
    pub gains: Vec<f64>,
}

/// A nonzero of the stacked plant. Rows and columns count the states, then z or w as one, then each y or u.
type Entry = (usize, usize, f64);

fn entries(network: &Network) -> Vec<Entry> {
    let (plant, region) = (&network.plant, &network.region);
    let Sizes { states, disturbances, outputs, .. } = plant.sizes;
    let other = Vec::from_iter((0..region.dimension()).map(|i| region.along(i, OFF_CENTER)));
    let [center, other] = [&region.center, &other].map(|at| plant.at(at).unwrap_or(plant.constants.clone()));
    let merged = |index: usize, count: usize| index.min(states) + (index + 1).saturating_sub(states + count);
    let entry = |k: usize| {
        let (row, column) = plant.places[k];
        (
            merged(row, outputs),
            merged(column, disturbances),
            if center[k] != 0.0 { center[k] } else { other[k] },
        )
    };
    let mut entries = Vec::from_iter((0..center.len()).map(entry));
    if plant.time == Time::Discrete {
        // The rates are those of A - I.
        let mut diagonal = vec![-1.0; states];
        entries.extract_if(.., |(i, j, _)| i == j && *i < states).for_each(|(i, _, x)| diagonal[i] += x);
        entries.extend(diagonal.into_iter().enumerate().map(|(i, x)| (i, i, x)));
    }
    entries.retain(|entry| entry.2 != 0.0);
    entries
}

/// The largest entry of A, and of each input and output, in these scales of the states.
fn sizes(entries: &[Entry], states: &[f64], signals: usize) -> (f64, Vec<f64>, Vec<f64>) {
    let n = states.len();
    let (mut largest, mut inputs, mut outputs) = (0.0, vec![0.0; signals], vec![0.0; signals]);
    for &(i, j, x) in entries {
        let (size, scaled) = match (i < n, j < n) {
            (true, true) => (&mut largest, x * states[j] / states[i]),
            (true, false) => (&mut inputs[j - n], x / states[i]),
            (false, true) => (&mut outputs[i - n], x * states[j]),
            (false, false) => continue,
        };
        *size = scaled.abs().max(*size);
    }
    (largest, inputs, outputs)
}

fn balance(entries: &[Entry], states: &mut [f64], signals: usize, rate: f64) {
    let n = states.len();
    let mut links = vec![Vec::new(); n];
    for &entry in entries {
        let (i, j, _) = entry;
        [i, j]
            .into_iter()
            .take(1 + usize::from(i != j))
            .filter(|&k| k < n)
            .for_each(|k| links[k].push(entry));
    }
    for _ in 0..MAX_BALANCING_SWEEPS {
        let (largest, inputs, outputs) = sizes(entries, states, signals);
        // Without the floor, a chain of integrators would shrink in every sweep.
        let weight = SIGNAL_WEIGHT * largest.max(LEAST_SIZE * rate);
        let mut changed = false;
        for (k, own) in links.iter().enumerate() {
            let [mut row, mut column, mut diagonal, mut reach, mut sight] = [0.0_f64; 5];
            for &(i, j, x) in own {
                match (i, j) {
                    _ if i == j => diagonal = x.abs(),
                    _ if j >= n => reach = reach.max(x.abs() / states[k] / inputs[j - n]),
                    _ if i >= n => sight = sight.max(x.abs() * states[k] / outputs[i - n]),
                    _ => *(if i == k { &mut row } else { &mut column }) += x.abs() * states[j] / states[i],
                }
            }
            let factor = balancing_factor(row + weight * reach, column + weight * sight, diagonal);
            if factor != 1.0 && (states[k] * factor).is_normal() {
                states[k] *= factor;
                changed = true;
            }
        }
        if !changed {
            break;
        }
    }
}

/// The geometric mean of the largest entry and the poles' sizes, which a few stiff modes do not lead.
fn typical_rate(entries: &[Entry], states: &[f64], largest: f64) -> f64 {
    let n = states.len();
    if n > MOST_STATES_FOR_POLES {
        return largest;
    }
    let mut a = Matrix::zeros(n, n);
    for &(i, j, x) in entries.iter().filter(|entry| entry.0 < n && entry.1 < n) {
        a[(i, j)] = x * states[j] / states[i];
    }
    let poles = crate::Stop::default().watch(|| schur::eigenvalues(a)).unwrap_or_default();
    let moduli = poles.iter().map(|pole| pole.norm()).filter(|&size| size > INTEGRATOR * largest);
    let logs = Vec::from_iter(moduli.map(libm::log));
    if logs.is_empty() {
        largest
    } else {
        (libm::exp(logs.iter().sum::<f64>() / logs.len() as f64) * largest).sqrt()
    }
}

impl Units {
    pub fn new(network: &Network) -> Units {
        let Sizes { states: n, controls, measurements, .. } = network.plant.sizes;
        let (entries, signals) = (entries(network), 1 + controls.max(measurements));
        // The scales are those of the states, the inputs, the outputs and time.
        let time = n + 2 * signals;
        let equation = |&(i, j, x): &Entry| {
            let (row, is_rate) = if i < n { (i, 1.0) } else { (i + signals, 0.0) };
            let moves = f64::from(row != j);
            (libm::log(x.abs()), [(j, moves), (row, -moves), (time, -is_rate)])
        };
        let or_one = |x: f64| if x.is_normal() { x } else { 1.0 };
        let logarithms = fit_scales(time + 1, &Vec::from_iter(entries.iter().map(equation)));
        let mut states = Vec::from_iter(logarithms[..n].iter().map(|&x| or_one(libm::exp(x))));
        let fitted_rate = or_one(libm::exp(logarithms[time]));
        balance(&entries, &mut states, signals, fitted_rate);
        let (largest, mut inputs, mut outputs) = sizes(&entries, &states, signals);
        // A control or a measurement may touch no state, and then has only its fitted scale.
        for k in 1..signals {
            if inputs[k] == 0.0 {
                inputs[k] = fitted_rate / libm::exp(logarithms[n + k]);
            }
            if outputs[k] == 0.0 {
                outputs[k] = libm::exp(logarithms[n + signals + k]);
            }
        }
        let rate = or_one(typical_rate(&entries, &states, if largest > 0.0 { largest } else { fitted_rate }));
        // No stable loop moves faster than once in a sample.
        let rate = if network.plant.time == Time::Discrete { rate.min(1.0) } else { rate };
        let drives = Vec::from_iter(inputs[1..=controls].iter().map(|&x| or_one(x)));
        let unit =
            |gain: &super::Gain| or_one(rate / drives[gain.control] / or_one(outputs[1 + gain.measurement]));
        let gains = network.controller.gains.iter().map(unit).collect();
        let typical_gain = inputs[0] * outputs[0] / rate;
        Units {
            states,
            disturbance: or_one(inputs[0]),
            output: or_one(outputs[0]),
            typical_gain,
            rate,
            drives,
            gains,
        }
    }
}
