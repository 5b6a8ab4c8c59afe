//! Branch and bound over cells of α, for a bound on the worst case or on the competitive ratio
//! that holds at every point. `docs/certificates.md` has the argument.

mod cell;
mod enclosure;
mod feedthrough;
mod lower;
mod modal;
mod series;
mod storage;
pub mod supply;
mod upper;

use crate::expression::batch::Batch;
use crate::linalg::Matrix;
use crate::network::Network;
use crate::optimum::Solver;
use crate::search::{Baseline, Measure, Probe, Reading};
use crate::{Error, Result, Stop};
use cell::Cell;
use enclosure::Enclosure;
use series::Verdict;

/// A proof checks 2ᵖ corners of each cell.
pub const MAX_PARAMETERS: usize = 12;
/// A cell this narrow, as a share of each range, fails for a reason that halving does not cure.
const NARROWEST: f64 = 1e-9;

/// What a failed proof blames is a guess, so no side of a cell gets this much shorter than another.
const MOST_ASPECT: f64 = 8.0;

/// Lower and upper ends.
pub type Bounds = (Vec<f64>, Vec<f64>);

pub struct Goal {
    pub ratio: bool,
    /// The bound to prove. It rises to (1 + gap) times any value met.
    pub level: f64,
    pub gap: f64,
    /// The most cells to examine.
    pub budget: usize,
}

pub struct Progress {
    /// Holds on all of the given cells but the open ones.
    pub level: f64,
    pub open: Vec<Bounds>,
    /// The highest value met, and its α.
    pub highest: (f64, Vec<f64>),
    pub examined: usize,
    /// The last open cell could not be proved, however narrow.
    pub stalled: bool,
}

pub fn prove(
    network: &Network,
    coefficients: &[f64],
    cells: Vec<Bounds>,
    goal: &Goal,
    stop: &Stop,
) -> Result<Progress> {
    let region = &network.region;
    let varies = |(lower, upper): &Bounds| lower.iter().zip(upper).filter(|(low, high)| low < high).count();
    if cells.iter().any(|cell| varies(cell) > MAX_PARAMETERS) {
        return Err(Error::Input(format!("a proof takes {MAX_PARAMETERS} parameters at most")));
    }
    let measure = if goal.ratio { Measure::Ratio(Baseline::Centralized) } else { Measure::Cost };
    let entries = Batch::new(network.plant.varying.iter().map(|(_, expression)| expression));
    let mut probe = Probe::new(network, coefficients, measure);
    let mut progress = Progress {
        level: goal.level,
        open: cells,
        highest: (0.0, region.center.clone()),
        examined: 0,
        stalled: false,
    };
    while progress.examined < goal.budget && progress.level.is_finite() && !stop.due() {
        let Some((lower, upper)) = progress.open.pop() else { break };
        let cell = Cell::new(network, &entries, &lower, &upper);
        if !region.meets(&cell.center, |i| cell.radius[i]) {
            continue;
        }
        progress.examined += 1;
        let reading = probe.read(&cell.center, 0)?;
        let mut inside = cell.center.clone();
        region.project(&mut inside, false);
        let attained = if inside == cell.center { reading.value } else { probe.read(&inside, 0)?.value };
        if attained > progress.highest.0 {
            progress.highest = (attained, inside);
            progress.level = progress.level.max(attained * (1.0 + goal.gap));
        }
        let verdict = if reading.value < progress.level {
            judge(&cell, coefficients, &reading, progress.level, goal.ratio)
        } else {
            Err(Vec::new())
        };
        let Err(blame) = verdict else { continue };
        let share = |i: usize| {
            if lower[i] < cell.center[i] && cell.center[i] < upper[i] {
                (upper[i] - lower[i]) / region.width(i)
            } else {
                0.0
            }
        };
        let widest = cell.axes.iter().map(|&i| share(i)).fold(0.0, f64::max);
        let merit = |&(axis, &i): &(usize, &usize)| blame.get(axis).copied().unwrap_or(share(i));
        let candidates =
            cell.axes.iter().enumerate().filter(|&(_, &i)| share(i) > NARROWEST.max(widest / MOST_ASPECT));
        match candidates.max_by(|a, b| merit(a).total_cmp(&merit(b))) {
            Some((_, &i)) => {
                let (mut first, mut second) = ((lower.clone(), upper.clone()), (lower, upper));
                (first.1[i], second.0[i]) = (cell.center[i], cell.center[i]);
                progress.open.extend([first, second]);
            }
            None => {
                progress.open.push((lower, upper));
                progress.stalled = true;
                break;
            }
        }
    }
    Ok(progress)
}

fn judge(cell: &Cell, coefficients: &[f64], reading: &Reading, level: f64, ratio: bool) -> Verdict {
    let scalar = |value: f64| Matrix::from_element(1, 1, value);
    let bound = Enclosure::constant(scalar(level));
    let bound = bound.times(&bound);
    if !ratio {
        return upper::prove_upper_bound(cell, coefficients, reading.cost, &bound);
    }
    // J ≤ level · g and g ≤ J*, for a g that splits the room between the two proofs.
    let share = (reading.value / level).sqrt().max(0.9);
    let (model, mut known) = (&cell.network.plant, vec![(cell.center.clone(), reading.optimum)]);
    let mut optimum = |alpha: &[f64]| {
        if known.iter().all(|(other, _)| other != alpha) {
            known.push((
                alpha.to_vec(),
                Solver::default().optimum(model, &model.at(alpha).ok()?, 0).ok()?.value,
            ));
        }
        known.iter().find(|(other, _)| other == alpha).map(|(_, value)| *value)
    };
    let at_center = [scalar((share * reading.optimum).powi(2))];
    let [square] = cell
        .tangents(&at_center, |alpha| Some([scalar((share * optimum(alpha)?).powi(2))]))
        .ok_or_else(Vec::new)?;
    feedthrough::proves_lower_bound(cell, &square)
        .or_else(|| lower::proves_lower_bound(cell, &square, 1.0 - share, optimum))
        .or_else(|| modal::proves_lower_bound(cell, &square))
        .ok_or_else(Vec::new)?;
    upper::prove_upper_bound(cell, coefficients, reading.cost, &bound.times(&square))
}
