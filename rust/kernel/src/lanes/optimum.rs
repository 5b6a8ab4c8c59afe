//! J* of small regular plants with Dzw = 0, each near one that the general solver has solved.
//!
//! Where X passes through infinity, Newton's method follows that point. Where one frequency sets J*, the
//! least gain there is a lower bound, and a Riccati inequality shows that a level just above is feasible.
//! Cost: about 70 n³ flops for each Newton step, of which one or two are usual, or 300 n³ in the other case.
//! Accuracy: 1e-7 at worst, relatively, and about 1e-10 as a rule.

use std::array::from_fn;

use super::climb::{Start, climb};
use super::number::{Mask, ONE, Real, WIDTH};
use super::response::{Response, Systems};
use super::riccati::Riccati;
use super::stack::{
    Stack, inner_square, inverse, outer, product, scale, symmetric_outer, transposed, whitening,
};
use crate::linalg::Complex;
use crate::optimum::OpenLoop;
use crate::optimum::newton::LONGEST_STEP;
use crate::optimum::seed::Seed;

/// The level that is shown to be feasible lies this share above the bound at one frequency.
const GAP: f64 = 1e-7;
/// For that bound: the estimate of its rounding error, and what the climb's last step may promise.
const TRUSTED_ERROR: f64 = 1e-9;
const NEGLIGIBLE_GAIN: f64 = 1e-11;
/// Others may cancel a control's cost to this share. Its square is what Cholesky's method loses.
const DEPENDENT: f64 = 1e-2;

/// From so many solutions, the next is predicted well enough for one Newton step on a grid of 21.
const TRAIL: usize = 5;
/// Just above the bound at ω, the closed loop has a pole beside jω. With ω, or this share of the
/// other poles' rate, for the shift, doubling resolves it in the fewest steps.
const SLOWEST_SHIFT: f64 = 0.05;

/// The plants of `Regular`, with B and E transposed.
struct Plants {
    a: Stack,
    bt: Stack,
    et: Stack,
    c: Stack,
}

/// The transposes of A, Bw, Bu, Cz and Dzu, and the lanes that have a plant with Dzw = 0.
/// Each plant is dropped before the next is made, which the allocator serves far faster.
fn stacked(plant: impl Fn(usize) -> Option<OpenLoop>, lanes: Mask) -> Option<([Stack; 5], Mask)> {
    let (mut stacks, mut given) = (None, Mask::default());
    for lane in lanes.lanes() {
        let Some(OpenLoop { system, bu, dzu }) = plant(lane).filter(OpenLoop::is_strictly_proper) else {
            continue;
        };
        let parts = [&system.a, &system.b, &bu, &system.c, &dzu];
        let stacks: &mut [Stack; 5] =
            stacks.get_or_insert_with(|| parts.map(|part| Stack::zeros(part.ncols(), part.nrows())));
        for (stack, part) in stacks.iter_mut().zip(parts) {
            stack.entries.iter_mut().zip(part.as_slice()).for_each(|(x, &value)| x.0[lane] = value);
        }
        given.0[lane] = true;
    }
    Some((stacks?, given))
}

impl Plants {
    /// In the states x' of x = diag(scales) x', with the lanes whose controls are clearly independent.
    fn new([mut at, mut bt, mut but, mut ct, dzut]: [Stack; 5], scales: &[Real]) -> (Plants, Mask) {
        for (j, &factor) in scales.iter().enumerate() {
            scale(at.row_mut(j), factor);
            scale(ct.row_mut(j), factor);
            let reciprocal = ONE / factor;
            for matrix in [&mut at, &mut bt, &mut but] {
                (0..matrix.rows).for_each(|i| matrix[(i, j)] *= reciprocal);
            }
        }
        let costs = symmetric_outer(&dzut, &dzut);
        let (root, mut is_regular) = whitening(&costs);
        for j in 0..costs.rows {
            is_regular = is_regular & (root[(j, j)] * costs[(j, j)].sqrt() * DEPENDENT).is_below(ONE);
        }
        let (et, directions) = (product(&root, &but), outer(&transposed(&dzut), &root));
        let cancelled = product(&ct, &directions);
        let a = transposed(&at).plus(-ONE, &outer(&transposed(&et), &cancelled));
        let c = transposed(&ct).plus(-ONE, &outer(&directions, &cancelled));
        (Plants { a, bt, et, c }, is_regular)
    }

    /// From (v, w) to (C x, u) under u = v - Eᵀ X x. Any feedback leaves the least gain at a frequency as
    /// it is, and this one moves the poles off the axis.
    fn under_feedback(&self, x: &Stack) -> Systems {
        let (controls, outputs) = (self.et.rows, self.c.rows);
        let gain = outer(&self.et, x).times(-ONE);
        let mut systems = Systems::zeros(self.a.rows, controls + self.bt.rows, outputs + controls);
        systems.a = product(&transposed(&self.et), &gain).plus(ONE, &self.a);
        systems.bt.set_block((0, 0), &self.et);
        systems.bt.set_block((controls, 0), &self.bt);
        systems.c.set_block((0, 0), &self.c);
        systems.c.set_block((outputs, 0), &gain);
        (0..controls).for_each(|j| systems.dt[(j, outputs + j)] = ONE);
        systems
    }
}

/// A path through the plants for each lane, and what its last solutions were.
pub struct Paths {
    is_seeded: Mask,
    /// Of each lane's seed.
    scales: Stack,
    undisturbed: Stack,
    poles: [Vec<Complex>; WIDTH],
    shift: Real,
    seed_level: Real,
    /// Z and t, the latest first, and how many of them are those of the lane's last plants.
    trail: [(Stack, Real); TRAIL],
    known: [usize; WIDTH],
    starts: [Start; WIDTH],
}

impl Paths {
    pub fn new(states: usize) -> Paths {
        Paths {
            is_seeded: Mask::default(),
            scales: Stack::zeros(1, states),
            undisturbed: Stack::zeros(states, states),
            poles: Default::default(),
            shift: ONE,
            seed_level: ONE,
            trail: from_fn(|_| (Stack::zeros(states, states), ONE)),
            known: [0; WIDTH],
            starts: Default::default(),
        }
    }

    /// Without a seed, the lane gets no answers.
    pub fn restart(&mut self, lane: usize, seed: Option<&Seed>) {
        self.is_seeded.0[lane] = seed.is_some();
        let Some(seed) = seed else { return };
        self.scales.entries.iter_mut().zip(&seed.scales).for_each(|(x, &scale)| x.0[lane] = scale);
        self.undisturbed.set_lane(lane, &seed.undisturbed);
        self.poles[lane].clone_from(&seed.poles.values);
        let (slowest, fastest) = seed.poles.extent();
        self.shift.0[lane] = (slowest * fastest).sqrt();
        self.seed_level.0[lane] = seed.level;
        self.starts[lane] = Start { frequency: seed.frequency, stride: 0.0 };
        self.known[lane] = usize::from(seed.z.is_some());
        seed.z.iter().for_each(|z| self.trail[0].0.set_lane(lane, z));
        self.trail[0].1.0[lane] = seed.level.powi(-2);
    }

    /// Z and t by extrapolation.
    fn predicted(&self, in_line: [usize; WIDTH]) -> (Stack, Real) {
        let counts: [usize; WIDTH] = from_fn(|lane| in_line[lane].min(self.known[lane]).max(1));
        let mut weight = Real(counts.map(|count| count as f64));
        let (mut z, mut t) = (self.trail[0].0.times(weight), self.trail[0].1 * weight);
        for k in 1..counts.into_iter().fold(1, usize::max) {
            // The binomial coefficients, with alternating signs.
            weight = Real::from_fn(|lane| weight.0[lane] * (k as f64 - counts[lane] as f64) / (k + 1) as f64);
            z = z.plus(weight, &self.trail[k].0);
            t += weight * self.trail[k].1;
        }
        (z, t)
    }

    /// The least gain at the local peak above each lane's last frequency; NaN where it is in doubt.
    /// The poles only size the climb's steps, so the seed's will do.
    fn bounds(&mut self, plants: &Plants, wanted: Mask) -> Real {
        let response = Response::new(plants.under_feedback(&self.undisturbed), plants.et.rows, |_, time| {
            let scaled = |lane: usize| self.poles[lane].iter().map(|pole| pole / time.0[lane]).collect();
            from_fn(scaled)
        });
        let start = |lane: usize| {
            let Start { frequency, stride } = self.starts[lane];
            wanted.0[lane].then(|| Start { frequency: frequency / response.time.0[lane], stride })
        };
        let climbs = climb(&response, &[from_fn(start)], NEGLIGIBLE_GAIN);
        Real::from_fn(|lane| {
            let climb = &climbs[lane];
            if !(climb.is_at_peak && climb.error <= TRUSTED_ERROR) {
                return f64::NAN;
            }
            self.starts[lane] = climb.as_start(response.time.0[lane]);
            climb.best.gain * response.gain.0[lane]
        })
    }

    /// J* of each lane's next plant, where that is confirmed. `in_line` is as for `Solver::optimum`.
    /// A lane that has a plant and gets no answer must be restarted.
    pub fn follow(
        &mut self,
        plant: impl Fn(usize) -> Option<OpenLoop>,
        in_line: [usize; WIDTH],
    ) -> [Option<f64>; WIDTH] {
        let Some((stacks, wanted)) = stacked(plant, self.is_seeded) else { return [None; WIDTH] };
        let (plants, is_regular) = Plants::new(stacks, &self.scales.entries);
        let wanted = wanted & is_regular;
        let [q, disturbance, control] = [&plants.c, &plants.bt, &plants.et].map(inner_square);
        let riccati = Riccati { a: plants.a.clone(), q, disturbance, control };
        let (mut z, mut t) = self.predicted(in_line);
        let mut at_pole =
            riccati.converge(&mut z, &mut t, self.shift, wanted & Mask(self.known.map(|count| count > 0)));
        let (mut at_frequency, mut bounds) = (Mask::default(), ONE);
        let open = wanted & !at_pole;
        if open.any() {
            bounds = self.bounds(&plants, open);
            let above = ONE / (bounds * bounds * (1.0 + GAP).powi(2));
            let shift = Real(self.starts.map(|start| start.frequency)).max(self.shift * SLOWEST_SHIFT);
            let (x, is_solved) = riccati.solve(above, shift, open & Real::default().is_below(above));
            at_frequency = is_solved & riccati.is_feasible(above, &x);
            let past_pole = is_solved & !at_frequency;
            if past_pole.any() {
                z.copy_lanes(past_pole, &inverse(x.shifted(ONE)));
                t = past_pole.select(above, t);
                at_pole = at_pole | riccati.converge(&mut z, &mut t, self.shift, past_pole);
            }
        }
        self.remember(&z, t, wanted, at_pole);
        let levels = at_pole.select(ONE / t.sqrt(), bounds);
        let (change, most) = (levels / self.seed_level, libm::exp(LONGEST_STEP));
        let is_near = Real::all(1.0 / most).is_below(change) & change.is_below(Real::all(most));
        let is_found = (at_pole | at_frequency) & is_near;
        from_fn(|lane| is_found.0[lane].then_some(levels.0[lane]))
    }

    fn remember(&mut self, z: &Stack, t: Real, solved: Mask, at_pole: Mask) {
        let (mut latest, latest_t) = self.trail[0].clone();
        latest.copy_lanes(at_pole, z);
        self.trail.rotate_right(1);
        self.trail[0] = (latest, at_pole.select(t, latest_t));
        for (lane, known) in self.known.iter_mut().enumerate() {
            *known = match (at_pole.0[lane], solved.0[lane]) {
                (true, _) => (*known + 1).min(self.trail.len()),
                (false, true) => 0,
                (false, false) => (*known).min(1),
            };
        }
    }
}
