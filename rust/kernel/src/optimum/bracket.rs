//! J* of a plant that is singular, has zeros on the imaginary axis, or is too stiff to trust one solution.
//!
//! The reduced plant is solved in two sets of states. A level counts as too low if the least gain at
//! one frequency shows it, or two solutions agree on it, and as feasible if two find it so.
//! Where that leaves a gap, easier plants give
//! lower bounds: with cheap controls free, and with A moved left, under which every controller does
//! better than before.

use super::reduction::Reduction;
use super::regular::Regular;
use super::root::{Cause, Root, least_level};
use super::{EVIDENT, Kind, Optimum};
use crate::Result;
use crate::linalg::{Matrix, scatter};

/// Two levels agree if they differ by less than this share.
const AGREEMENT: f64 = 3e-6;
/// Solutions for one plant. Each is balanced for the level that the last one found.
const ATTEMPTS: usize = 4;
/// Shifts of A, relative to its size.
const SHIFTS: [f64; 7] = [0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2];
/// A control this much faster than A may be what rounding errors cannot cope with.
const CHEAP: f64 = 1e5;

/// A plant without free controls, after its zeros were dropped.
pub struct Core {
    reduction: Reduction,
    /// The bound that the zeros on the axis leave, if there are any.
    pub on_axis: Option<f64>,
}

impl Core {
    pub fn new(mut reduction: Reduction) -> Result<Core> {
        reduction.cancel();
        reduction.drop_idle_states();
        let whole = reduction.clone();
        let frequencies = reduction.drop_zeros()?;
        let on_axis = frequencies.into_iter().map(|frequency| whole.least_gain(frequency)).reduce(f64::max);
        Ok(Core { reduction, on_axis })
    }

    fn problem(&self, attempt: usize, shift: f64) -> Option<Regular> {
        self.reduction.check_stop().ok()?;
        let own = Regular::in_natural_units(self.reduction.plant())?;
        let (n, rate) = (own.system.states(), own.rate());
        let mut problem = match attempt % 2 {
            0 => own,
            _ => Regular::in_natural_units(self.reduction.in_output_states().plant())?,
        };
        problem.system.a -= Matrix::identity(n, n) * (shift * rate);
        // Each attempt gets rounding errors of its own.
        problem.rescale(&Vec::from_iter((0..n).map(|i| 1.0 + 0.3 * scatter(attempt * n + i))));
        Some(problem)
    }

    /// Raises `lower` by the plant with A moved left by `shift`. Returns whether that has no more to give.
    fn raise(&self, lower: &mut f64, shift: f64) -> bool {
        let agree = |level: f64, other: f64| (level - other).abs() <= AGREEMENT * level.min(other);
        let mut earlier: Vec<Root> = Vec::new();
        for attempt in 0..ATTEMPTS {
            let guess = earlier.last().map(|root| root.ceiling).filter(|level| level.is_finite());
            let solve = |mut problem: Regular| least_level(&mut problem, *lower, guess).ok()?;
            let Some(root) = self.problem(attempt, shift).and_then(solve) else { continue };
            if let Cause::Frequency(frequency) = root.cause
                && frequency > 0.0
            {
                *lower = lower.max(self.reduction.least_gain(frequency));
            }
            let is_evident = root.clearance > EVIDENT;
            if is_evident || earlier.iter().any(|other| agree(other.level, root.level)) {
                *lower = lower.max(root.level);
            }
            let is_reached = |root: &Root| agree(root.ceiling, *lower);
            if is_reached(&root) && (is_evident || earlier.iter().any(is_reached)) {
                return true;
            }
            earlier.push(root);
        }
        false
    }

    /// Raises `lower` by ever easier plants. Returns whether it has become this plant's own level.
    fn bound(&self, lower: &mut f64) -> bool {
        *lower = lower.max(self.reduction.least_gain(0.0));
        SHIFTS.into_iter().find(|&shift| self.raise(lower, shift)) == Some(0.0)
    }
}

/// `core` is that of `reduction`.
pub fn optimum(reduction: &Reduction, core: &Core, singular: bool, floor: f64) -> Result<Optimum> {
    let mut lower_bound = floor;
    let kind = match (core.bound(&mut lower_bound), core.on_axis) {
        (false, _) => Kind::Uncertain,
        (true, Some(_)) => Kind::Regularized,
        (true, None) if singular => Kind::Singular,
        (true, None) => Kind::Regular,
    };
    if kind == Kind::Uncertain
        && let Some(easier) = reduction.with_cheap_controls_free(CHEAP)
    {
        Core::new(easier)?.bound(&mut lower_bound);
    }
    Ok(Optimum { value: lower_bound.max(core.on_axis.unwrap_or(0.0)), lower_bound, kind })
}
