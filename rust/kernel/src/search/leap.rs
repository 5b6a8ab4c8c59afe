//! Leaps between corners of the parameter set, for the gain at one frequency.
//!
//! The largest singular value of a long network may live in one small part of it, and its gradient says
//! nothing of the others. The barrier's gradient lifts all singular values at once, so each leap moves every
//! parameter to the end that it points to (Frank and Wolfe's step).

use super::estimate::Estimate;
use crate::closed_loop::ClosedLoop;
use crate::closed_loop::level::Lane;
use crate::linalg::vector::add_scaled;
use crate::network::Network;
use crate::network::sensitivity::Sensitivity;
use crate::{Result, stop};

const MAX_LEAPS: usize = 6;
/// The two levels, as multiples of the gain. Their difference weighs a singular value by 1 / distance².
const LEVELS: [f64; 2] = [1.05, 1.07];

/// The barrier's slopes in α and in the level's logarithm.
/// `None` where the level matrix cannot be factored, as at an integrator's pole.
fn uphill(closed: &ClosedLoop, coefficients: &[f64], frequency: f64, gain: f64) -> Option<(Vec<f64>, f64)> {
    let (pattern, mut blocks) = (closed.network.level_pattern(), Vec::new());
    let (forms, mut to_forms) = (pattern.forms(&closed.entries), pattern.empty_forms());
    let point = closed.network.point(0.0, frequency);
    let lanes = std::array::from_fn(|lane| Lane { forms: &forms, point, level: gain * LEVELS[lane % 2] });
    pattern.factor(&lanes, &mut blocks).1[0].then_some(())?;
    pattern.invert(&mut blocks);
    let to_level = pattern.add_gradient(&blocks, (0, lanes[0]), -1.0, &mut to_forms)
        + pattern.add_gradient(&blocks, (1, lanes[1]), 1.0, &mut to_forms);
    let mut sensitivity = Sensitivity::new(closed.network, closed.scenario, &closed.gains);
    sensitivity.add_entries(&pattern.pull_back(&closed.entries, &to_forms));
    Some((sensitivity.to_parameters(Some(coefficients)), to_level))
}

/// The point on the way with the highest gain, over the estimate if there is one.
pub fn leap(
    network: &Network,
    coefficients: &[f64],
    (frequency, estimate): (f64, Option<&Estimate>),
    start: &[f64],
) -> Result<Vec<f64>> {
    let region = &network.region;
    let (mut alpha, mut best) = (start.to_vec(), (f64::NEG_INFINITY, start.to_vec()));
    for _ in 0..MAX_LEAPS {
        stop::check()?;
        let scenario = network.scenario(&alpha)?;
        let closed = network.close(coefficients, &scenario)?;
        let gain = closed.swept(0.0)?.sample(frequency).0;
        let divisor = estimate.map_or(1.0, |estimate| estimate.at(&alpha));
        if !(gain / divisor > best.0) {
            break;
        }
        best = (gain / divisor, alpha.clone());
        let Some((mut slopes, to_level)) = uphill(&closed, coefficients, frequency, gain) else { break };
        estimate.iter().for_each(|estimate| add_scaled(&mut slopes, to_level, &estimate.gradient(&alpha)));
        for (i, slope) in slopes.into_iter().enumerate().filter(|(_, slope)| slope.abs() > 0.0) {
            alpha[i] = if slope > 0.0 { region.upper[i] } else { region.lower[i] };
        }
        region.project(&mut alpha, false);
        if alpha == best.1 {
            break;
        }
    }
    Ok(best.1)
}
