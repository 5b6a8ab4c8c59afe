//! A state feedback that comes close to J*, which itself often takes infinite gain.

use super::OpenLoop;
use super::riccati::stabilizing_solution;
use super::units::Units;
use crate::Result;
use crate::linalg::Matrix;
use crate::linalg::dense::{self, block, from_blocks, inner, product};
use crate::linalg::vector::largest_magnitude;
use crate::network::Plant;
use crate::norm::hamiltonian::Hamiltonian;
use crate::norm::norm;
use crate::system::System;

/// The gain's norm exceeds J* by at most this share.
pub const GAIN_MARGIN: f64 = 1e-3;
/// Small costs on all controls and states make a singular plant regular; the largest that works
/// gives the smallest gain.
const ADDED_COSTS: [f64; 10] = [0.0, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 3e-7, 1e-7, 1e-8, 1e-9];

/// The gain of u = gain x, and the norm that it attains. If no gain within the margin is found,
/// which takes an optimum of zero or extreme gains, the best one is returned.
pub fn near_optimal_gain(plant: &Plant, values: &[f64], optimum: f64) -> Result<Option<(Matrix, f64)>> {
    let mut open_loop = OpenLoop::of(plant, values);
    let units = Units::impose(&mut open_loop);
    let OpenLoop { system, mut bu, mut dzu } = open_loop;
    let size_or = |matrix: &[f64], other: f64| {
        Some(largest_magnitude(matrix)).filter(|&size| size > 0.0).unwrap_or(other)
    };
    let rate = size_or(system.a.as_slice(), units.rate);
    let state_cost = size_or(system.c.as_slice(), units.rate.sqrt());
    let scale = size_or(system.b.as_slice(), 1.0) * state_cost / rate;
    // Each control in the unit in which it moves z by about one.
    let effects = Vec::from_iter((0..bu.ncols()).map(|j| {
        size_or(&[bu.column(j).amax() * state_cost / rate], size_or(dzu.column(j).as_slice(), 1.0))
    }));
    for matrix in [&mut bu, &mut dzu] {
        *matrix = matrix.map_with_location(|_, j, entry| entry / effects[j]);
    }
    let mut best: Option<(Matrix, f64)> = None;
    for excess in [0.5 * GAIN_MARGIN, 1e-2, 1e-1, 1.0, 1e3] {
        let level = if optimum > 0.0 { optimum * (1.0 + excess) } else { 1e-3 * scale * excess };
        for cost in ADDED_COSTS {
            crate::stop::check()?;
            let Ok(Some((_, feedback))) = saddle_point(&system, &bu, &dzu, level, cost * state_cost, cost)
            else {
                continue;
            };
            let gain = block(&feedback, (system.b.ncols(), 0), (bu.ncols(), system.states()));
            let (a, c) = (&system.a + product(&bu, &gain), &system.c + product(&dzu, &gain));
            let attained = System::new(a, system.b.clone(), c, system.d.clone())
                .and_then(norm)
                .map_or(f64::INFINITY, |norm| norm.value);
            if attained < best.as_ref().map_or(f64::INFINITY, |best| best.1) {
                best = Some((
                    gain.map_with_location(|i, j, entry| entry / effects[i] / units.states[j]),
                    attained,
                ));
            }
            if attained <= level.max(optimum * (1.0 + GAIN_MARGIN)) {
                return Ok(best);
            }
        }
    }
    Ok(best)
}

/// X, and the feedback of the game's saddle point: (γ w, u) = -R⁻¹ (Dᵀ C + Bᵀ X) x, with B = [Bw/γ Bu],
/// D = [Dzw/γ Dzu] and R = Dᵀ D - diag(I, 0).
pub fn saddle_point(
    system: &System,
    bu: &Matrix,
    dzu: &Matrix,
    level: f64,
    state_cost: f64,
    control_cost: f64,
) -> Result<Option<(Matrix, Matrix)>> {
    let (n, m) = (system.states(), system.b.ncols());
    let (b, d) = (from_blocks(&[&[&(&system.b / level), bu]]), from_blocks(&[&[&(&system.d / level), dzu]]));
    let mut r = inner(&d, &d);
    (0..r.nrows()).for_each(|i| r[(i, i)] += if i < m { -1.0 } else { control_cost * control_cost });
    let cross = inner(&d, &system.c);
    let (Some(on_cross), Some(on_input)) = (dense::solve(&r, &cross), dense::solve(&r, &b.transpose()))
    else {
        return Ok(None);
    };
    let q = inner(&system.c, &system.c) - inner(&cross, &on_cross)
        + Matrix::identity(n, n) * (state_cost * state_cost);
    let hamiltonian = Hamiltonian { f: &system.a - product(&b, &on_cross), g: -product(&b, &on_input), q };
    Ok(stabilizing_solution(hamiltonian)?.map(|x| {
        let feedback = -(on_cross + product(&on_input, &x));
        (x, feedback)
    }))
}
