//! The H₂ norm and its gradient, from two Lyapunov equations. The work is dense: about 50 n³ flops.

use super::Measured;
use crate::Result;
use crate::closed_loop::ClosedLoop;
use crate::gramian::Gramians;
use crate::linalg::dense::{inner, is_zero, outer, product};
use crate::linalg::{EPSILON, Matrix};
use crate::system::Time;

/// The two Gramians each give the norm's square. Where they differ by more than this share, rounding has
/// spoiled it, and descent must not be paid for that.
const AGREEMENT: f64 = 1e-6;

/// Infinite if the loop is unstable or, in continuous time, has feedthrough.
pub fn measure(closed: &ClosedLoop) -> Result<Measured> {
    let (mut system, time) = (closed.dense(), closed.network.plant.time);
    if time == Time::Continuous && !is_zero(&system.d) {
        return Ok(Measured::INFINITE);
    }
    let scales = system.balance_states();
    let Some(gramians) = Gramians::new(system.a.clone(), time)? else { return Ok(Measured::INFINITE) };
    let (noise, cost) = (outer(&system.b, &system.b), inner(&system.c, &system.c));
    let (reach, sight) = (gramians.reach(&noise), gramians.sight(&cost));
    let [first, second] = [cost.dot(&reach), noise.dot(&sight)];
    let square = first.max(second).max(0.0) + system.d.norm_squared();
    let negligible =
        (EPSILON.sqrt() * closed.network.units().typical_gain).powi(2) * closed.network.units().rate;
    if !((first - second).abs() <= AGREEMENT * square + negligible && closed.is_stable(0.0)?) {
        return Ok(Measured::INFINITE);
    }
    let square = square.max(f64::MIN_POSITIVE);
    let to_a: Matrix = inner(&gramians.advanced(&sight), &reach);
    let (to_b, to_c) = (product(&sight, &system.b), product(&system.c, &reach));
    let n = scales.len();
    let slope = |&(i, j): &(usize, usize)| match (i.checked_sub(n), j.checked_sub(n)) {
        (None, None) => to_a[(i, j)] * scales[j] / scales[i],
        (None, Some(input)) => to_b[(i, input)] / scales[i],
        (Some(output), None) => to_c[(output, j)] * scales[j],
        (Some(output), Some(input)) => system.d[(output, input)],
    };
    let to_entries = closed.network.pattern().places.iter().map(|place| slope(place) / square).collect();
    Ok(Measured { plain: square.sqrt(), soft: 0.5 * libm::log(square), frequency: f64::NAN, to_entries })
}
