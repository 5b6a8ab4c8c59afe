//! J* in discrete time.
//!
//! A controller that sees the state knows all past w, and so it is one with full information whose controls
//! arrive a sample late. Under the bilinear map, full information has the same optimum in continuous time.

use super::units::Units;
use super::{Kind, OpenLoop, Optimum, Solver};
use crate::Result;
use crate::linalg::dense::{self, from_blocks, product};
use crate::linalg::{Matrix, scatter};
use crate::system::System;

/// A larger (A + I)⁻¹ means a pole near -1, which a feedback should move first.
const LARGEST_INVERSE: f64 = 1e4;
const FEEDBACKS: usize = 6;

fn delayed(OpenLoop { system: System { a, b, c, d }, bu, dzu }: &OpenLoop) -> OpenLoop {
    let ((n, controls), zeros) = (bu.shape(), Matrix::zeros);
    let system = System {
        a: from_blocks(&[&[a, bu], &[&zeros(controls, n + controls)]]),
        b: from_blocks(&[&[b], &[&zeros(controls, b.ncols())]]),
        c: from_blocks(&[&[c, dzu]]),
        d: d.clone(),
    };
    let bu = from_blocks(&[&[&zeros(n, controls)], &[&Matrix::identity(controls, controls)]]);
    OpenLoop { system, bu, dzu: zeros(c.nrows(), controls) }
}

/// `None` if a pole at -1 cannot be moved.
fn image(OpenLoop { system, bu, dzu }: OpenLoop) -> Option<OpenLoop> {
    let ((n, controls), m) = (bu.shape(), system.b.ncols());
    let whole =
        System { b: from_blocks(&[&[&system.b, &bu]]), d: from_blocks(&[&[&system.d, &dzu]]), ..system };
    let (bu, dzu): (Matrix, Matrix) =
        (whole.b.columns(m, controls).into(), whole.d.columns(m, controls).into());
    let mut best: Option<(f64, System)> = None;
    for attempt in 0..FEEDBACKS {
        let size = |j: usize| Some(attempt.min(1) as f64 / bu.column(j).amax()).filter(|x| x.is_finite());
        let gain = Matrix::from_fn(controls, n, |j, k| {
            size(j).unwrap_or(0.0) * scatter((attempt * n + k) * controls + j)
        });
        let moved =
            System { a: &whole.a + product(&bu, &gain), c: &whole.c + product(&dzu, &gain), ..whole.clone() };
        let Some(inverse) = dense::inverse(&(&moved.a + Matrix::identity(n, n))) else { continue };
        if best.as_ref().is_none_or(|best| inverse.amax() < best.0) {
            best = Some((inverse.amax(), moved));
        }
        if inverse.amax() < LARGEST_INVERSE {
            break;
        }
    }
    let System { a, b, c, d } = best?.1.to_continuous()?;
    let system = System { a, b: b.columns(0, m).into(), c, d: d.columns(0, m).into() };
    Some(OpenLoop { system, bu: b.columns(m, controls).into(), dzu: d.columns(m, controls).into() })
}

/// The units come from the plant itself. The image of a chain has entries of all sizes, which would mislead them.
fn full_information(mut plant: OpenLoop) -> Result<Optimum> {
    let hopeless = Optimum { value: f64::INFINITY, lower_bound: f64::INFINITY, kind: Kind::Unstabilizable };
    let poles = plant.system.a.diagonal();
    plant.system.a.set_diagonal(&poles.add_scalar(-1.0));
    let units = Units::impose(&mut plant);
    plant.system.a.set_diagonal(&poles);
    image(plant).map_or(Ok(hopeless), |plant| Solver::default().solve_in(plant, units, 0.0))
}

pub fn optimum(plant: OpenLoop, measures_disturbances: bool) -> Result<Optimum> {
    let mut found = full_information(delayed(&plant))?;
    if measures_disturbances {
        found.lower_bound = full_information(plant)?.lower_bound.min(found.lower_bound);
    }
    Ok(found)
}
