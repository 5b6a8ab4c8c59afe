//! The H∞ norms of small systems in continuous time.
//!
//! Method: that of `crate::norm`, with its quick level-set test alone. A lane gets no answer if it is unstable or
//! nearly so, if the test cannot be trusted there, or if rounding may have moved the gain by the tolerance.
//! Cost: about 100 n³ flops, and 22 n³ for each frequency.

use std::array::from_fn;

pub use super::climb::Start;
use super::climb::{Climb, climb};
use super::eigenvalues::{Spectrum, square_reduced};
use super::number::{Mask, ONE, Real, WIDTH, ZERO};
use super::response::Response;
pub use super::response::Systems;
use super::stack::{
    Stack, dot, inner_square, largest, outer, product, symmetric_outer, transposed, whitening,
};
use crate::norm::level_set::{Crossings, LARGEST_DROP, LEAST_DROP, USUAL_SIZE, blind_distance, needed_drop};
use crate::poles::{NEAR_AXIS, Poles};

/// Each further round climbs to a peak that the last test showed.
const MAX_ROUNDS: usize = 3;
/// The test's level is only this far below the peak.
const LOOSEST_TOLERANCE: f64 = 0.1 * LEAST_DROP;
/// Shares of the tolerance: for the rounding error's estimate, and for what a last step may promise.
const ROUNDING_SHARE: f64 = 0.1;
const CLIMBING_SHARE: f64 = 0.01;
/// The norm must exceed σ(D) by this share, as the Hamiltonian has the reciprocal.
const FEEDTHROUGH_CLEARANCE: f64 = 1e-2;
/// Without a start, so many frequencies are tried: zero, and those of the slowest resonances.
const COLD_STARTS: usize = 3;

#[derive(Clone, Copy)]
pub struct Peak {
    pub value: f64,
    /// Has the frequency, and is a start for a similar system.
    pub place: Start,
}

/// Whether rounding cannot have moved a pole across the axis.
fn is_clearly_stable(poles: &Poles) -> bool {
    poles.rightmost().is_some_and(|pole| pole.re < -NEAR_AXIS)
}

fn cold_starts(poles: &Poles) -> [Option<Start>; COLD_STARTS] {
    let mut resonances = Vec::from_iter(poles.values.iter().filter(|pole| pole.im > -0.5 * pole.re));
    resonances.sort_by(|a, b| b.re.total_cmp(&a.re));
    let mut frequencies = [0.0].into_iter().chain(resonances.into_iter().map(|pole| pole.im));
    from_fn(|_| frequencies.next().map(|frequency| Start { frequency, stride: 0.0 }))
}

/// With the inputs on the side that has fewer signals, which keeps the singular values.
fn with_few_inputs(systems: Systems) -> Systems {
    let Systems { a, bt, c, dt } = systems;
    if bt.rows <= c.rows {
        return Systems { a, bt, c, dt };
    }
    Systems { a: transposed(&a), bt: c, c: bt, dt: transposed(&dt) }
}

/// F, G and Q of `Hamiltonian`, and the lanes whose level is clear of σ(D).
fn hamiltonian(systems: &Systems, level: Real, passes_through: Mask) -> ([Stack; 3], Mask) {
    let Systems { a, bt, c, dt } = systems;
    let factor = ONE / level;
    let (mut f, mut q) = (a.clone(), inner_square(c));
    let (mut g, mut is_clear) = (inner_square(bt), !Mask::default());
    if passes_through.any() {
        let dt = dt.times(factor);
        let square = symmetric_outer(&dt, &dt).times(-ONE);
        is_clear = whitening(&square.clone().shifted(Real::all((1.0 - FEEDTHROUGH_CLEARANCE).powi(2)))).1;
        let root = whitening(&square.shifted(ONE)).0;
        let (driven, cross) = (product(&root, bt), product(&root, &product(&dt, c)));
        f = f.plus(factor, &outer(&transposed(&driven), &transposed(&cross)));
        (g, q) = (inner_square(&driven), q.plus(ONE, &inner_square(&cross)));
    }
    ([f, g.times(factor), q.times(factor)], is_clear)
}

/// About the Hamiltonian's 2-norm.
fn size(blocks: &[Stack; 3]) -> Real {
    let rows = blocks.iter().flat_map(|block| (0..block.rows).map(|i| block.row(i)));
    rows.fold(ZERO, |most, row| most.max(dot(row, row))).sqrt() * 2.0
}

/// The crossings of a level just below each lane's peak, and the share by which it is below.
fn test(response: &Response, climbs: &[Climb; WIDTH], mut wanted: Mask) -> [Option<(Crossings, f64)>; WIDTH] {
    let passes_through = ZERO.is_below(largest(&response.systems.dt.entries));
    let gains = Real::from_fn(|lane| climbs[lane].best.gain);
    for lane in wanted.lanes() {
        let (poles, clearance) =
            (&response.poles[lane], if passes_through.0[lane] { FEEDTHROUGH_CLEARANCE } else { 1.0 });
        let blind = blind_distance(gains.0[lane], clearance, climbs[lane].non_normality);
        wanted.0[lane] = poles.rightmost().is_some_and(|pole| -pole.re > blind);
    }
    let unit_drop = Real::from_fn(|lane| needed_drop(&response.poles[lane].values, 1.0));
    let mut drop = (unit_drop * (USUAL_SIZE * USUAL_SIZE)).max(Real::all(LEAST_DROP));
    for is_last in [false, true] {
        let (blocks, is_clear) = hamiltonian(&response.systems, gains * (ONE - drop), passes_through);
        let size = size(&blocks);
        let needed = unit_drop * size * size;
        let is_enough = needed.is_below(drop);
        if !is_last && (wanted & !is_enough).any() {
            drop = is_enough.select(drop, needed * 1.5);
            continue;
        }
        wanted = wanted & is_clear & is_enough & drop.is_below(Real::all(LARGEST_DROP));
        if !wanted.any() {
            break;
        }
        let spectrum = Spectrum::new(square_reduced(&blocks[0], &blocks[1], &blocks[2]), wanted);
        return from_fn(|lane| {
            let squares = spectrum.eigenvalues(lane);
            (!squares.is_empty()).then(|| (Crossings::new(&squares, &response.poles[lane]), drop.0[lane]))
        });
    }
    from_fn(|_| None)
}

/// How far the gain rises above the climb's, by the parabola with its slope through the level's crossings.
fn shortfall(climb: &Climb, crossings: &[f64], drop: f64) -> f64 {
    let half_width = match crossings {
        [left, right] => 0.5 * (right * right - left * left),
        _ if climb.frequency() == 0.0 && climb.best.slope <= 0.0 => 0.0,
        _ => crossings[0] * crossings[0],
    };
    (climb.best.slope / climb.best.gain * half_width).powi(2) / (4.0 * drop)
}

/// The middle of the stretch above the level that is widest against its distance from the poles.
fn elsewhere(crossings: &[f64], poles: &Poles) -> Option<Start> {
    let stretches =
        crossings.rchunks(2).map(|ends| (if ends.len() == 2 { ends[0] } else { 0.0 }, ends[ends.len() - 1]));
    let breadth = |&(left, right): &(f64, f64)| (right - left) / poles.distance(0.5 * (left + right));
    let (left, right) = stretches.max_by(|a, b| breadth(a).total_cmp(&breadth(b)))?;
    Some(Start { frequency: 0.5 * (left + right), stride: 0.0 })
}

/// The norms of the `wanted` lanes, as far as they are confirmed. None depends on the other lanes.
pub fn norms(
    systems: Systems,
    wanted: [bool; WIDTH],
    starts: [Option<Start>; WIDTH],
    tolerance: f64,
) -> [Option<Peak>; WIDTH] {
    let tolerance = tolerance.min(LOOSEST_TOLERANCE);
    let response = Response::new(with_few_inputs(systems), 0, |a, _| {
        let spectrum = Spectrum::new(a.clone(), Mask(wanted));
        from_fn(|lane| spectrum.eigenvalues(lane))
    });
    let mut queue = [[None; WIDTH]; COLD_STARTS];
    for lane in (0..WIDTH).filter(|&lane| is_clearly_stable(&response.poles[lane])) {
        match starts[lane] {
            Some(start) => {
                queue[0][lane] = Some(Start { frequency: start.frequency / response.time.0[lane], ..start })
            }
            None => {
                queue.iter_mut().zip(cold_starts(&response.poles[lane])).for_each(|(row, x)| row[lane] = x)
            }
        }
    }
    let (mut peaks, mut non_normality, mut highest) = ([None; WIDTH], [1.0; WIDTH], [0.0; WIDTH]);
    for round in 0..MAX_ROUNDS {
        let count = if round == 0 {
            queue.iter().take_while(|row| row.iter().any(Option::is_some)).count()
        } else {
            1
        };
        let mut climbs = climb(&response, &queue[..count.max(1)], CLIMBING_SHARE * tolerance);
        let tested = Mask::from_fn(|lane| {
            let climb = &mut climbs[lane];
            climb.non_normality = climb.non_normality.max(non_normality[lane]);
            non_normality[lane] = climb.non_normality;
            let is_higher = climb.best.gain > std::mem::replace(&mut highest[lane], climb.best.gain);
            is_higher && climb.is_at_peak && climb.error <= ROUNDING_SHARE * tolerance
        });
        if !tested.any() {
            break;
        }
        queue[0] = [None; WIDTH];
        for (lane, outcome) in test(&response, &climbs, tested).into_iter().enumerate() {
            let Some((crossings, drop)) = outcome else { continue };
            let (climb, poles) = (&climbs[lane], &response.poles[lane]);
            let value = climb.best.gain * response.gain.0[lane];
            if !crossings.are_only_of(climb.frequency(), poles) {
                queue[0][lane] = elsewhere(&crossings.frequencies, poles);
            } else if value.is_normal() && shortfall(climb, &crossings.frequencies, drop) <= tolerance {
                peaks[lane] = Some(Peak { value, place: climb.as_start(response.time.0[lane]) });
            }
        }
        if queue[0].iter().all(Option::is_none) {
            break;
        }
    }
    peaks
}
