//! Is an expression finite throughout the parameters' ranges?
//!
//! Interval arithmetic clears most steps at once. Each other step has a search of its own, which
//! halves cells until all are cleared, a point fails, or a pole is cornered. A search that runs out
//! of work settles nothing: the expression is accepted, but its step stays as it is. Only a root
//! whose argument was cleared becomes a `Step::Root`, which enclosures may rely on.

use super::bowl::Bowl;
use super::interval::Interval;
use super::sloped::Sloped;
use super::{Expression, Number, Scope, Step};
use crate::{Error, Result};

type Range = Interval<false>;

/// A cell that is this small a share of each range, or holds no other double, is not halved.
const NARROWEST: f64 = 1e-30;
/// A sum under a root is zero, but for the rounding errors of its bound, within this share of its terms.
const CANCELLED: f64 = 1e-12;
/// The cells for one step. The search is depth first, so a pole shows early.
const MAX_CELLS: usize = 4000;
/// The steps evaluated for a whole expression, so that a long one cannot hold up loading.
const MAX_WORK: usize = 400_000;

/// The search for one step. A cell has a range for each of the expression's parameters.
struct Search<'a> {
    scope: &'a Scope,
    /// Its last step is the one in question.
    part: Expression,
    whole: Vec<Range>,
}

fn middle(range: &Range) -> f64 {
    0.5 * range.low + 0.5 * range.high
}

impl Search<'_> {
    fn place(&self, parameter: usize) -> usize {
        self.part.parameters.partition_point(|&other| other < parameter)
    }

    /// The values of all steps.
    fn tape<T: Number>(&self, variable: impl Fn(usize) -> T) -> Vec<T> {
        let mut tape = Vec::new();
        self.part.evaluate(|i| variable(self.place(i)), &mut tape);
        tape
    }

    fn failure(&self, what: &str, point: &[f64]) -> Error {
        let named = self.part.parameters.iter().zip(point).take(8).map(|(&i, x)| {
            format!("{} = {}", self.scope.parameters[i].0, format!("{x:.8e}").parse().unwrap_or(*x))
        });
        Error::Input(format!("the expression is {what} {}", named.collect::<Vec<_>>().join(", ")))
    }

    fn try_points(&self, cell: &[Range]) -> Result<()> {
        for share in [0.0, 1.0, 0.5] {
            let point = Vec::from_iter(cell.iter().map(|x| x.low * (1.0 - share) + x.high * share));
            if !self.tape(|k| point[k]).iter().all(|x| x.is_finite()) {
                return Err(self.failure("undefined or infinite at", &point));
            }
        }
        Ok(())
    }

    /// A lower bound on sign · step. It lies on a face wherever the step is monotone.
    fn least(&self, step: usize, sign: f64, cell: &[Range]) -> f64 {
        let mut face = cell.to_vec();
        let signed = loop {
            let signed = self.tape(|k| Sloped::variable(k, face[k]))[step].times(&Sloped::constant(sign));
            let mut moved = false;
            for (&k, slope) in &signed.slopes {
                if face[k].low < face[k].high && (slope.low >= 0.0 || slope.high <= 0.0) {
                    face[k] = Range::constant(if slope.low >= 0.0 { face[k].low } else { face[k].high });
                    moved = true;
                }
            }
            if !moved {
                break signed;
            }
        };
        signed.value.low.max(self.bowl(step, &face).times(&Bowl::constant(sign)).range().low)
    }

    fn bowl(&self, step: usize, cell: &[Range]) -> Bowl {
        self.tape(|k| Bowl::variable(k, cell[k].ball().0, cell[k].ball().1)).swap_remove(step)
    }

    /// The range of the last step, if it is finite on the cell.
    fn cleared(&self, cell: &[Range]) -> Result<Option<Range>> {
        let mut tape = self.tape(|k| cell[k]);
        let last = tape.len() - 1;
        let step = self.part.steps[last];
        if let Step::Divide(_, operand) | Step::Apply(_, operand) = step
            && !tape[last].is_finite()
        {
            let [low, high] = [1.0, -1.0].map(|sign| sign * self.least(operand, sign, cell));
            tape[operand] = Range { low, high };
            if let (Step::Root(..), Step::Add(a, b)) = (step.with_root_cleared(), self.part.steps[operand])
                && -low <= CANCELLED * tape[a].least_size().max(tape[b].least_size())
            {
                self.try_lowest_point(operand, cell)?;
                tape[operand] = tape[operand].at_least(0.0);
            }
        }
        Ok(Some(step.evaluate(&tape, &|i| cell[self.place(i)])).filter(|range| range.is_finite()))
    }

    /// Fails if a root's argument is negative there by more than its rounding errors.
    fn try_lowest_point(&self, operand: usize, cell: &[Range]) -> Result<()> {
        let offsets = self.bowl(operand, cell).negated().summit().unwrap_or_default();
        let point = Vec::from_iter(cell.iter().enumerate().map(|(k, range)| {
            (middle(range) + range.ball().1 * offsets.get(k).unwrap_or(&0.0)).clamp(range.low, range.high)
        }));
        if self.tape(|k| Interval::<true>::constant(point[k]))[operand].high < 0.0 {
            return Err(self.failure("undefined or infinite at", &point));
        }
        Ok(())
    }

    /// The range of the last step; `None` if that stays unsettled.
    fn run(&self, work: &mut usize) -> Result<Option<Range>> {
        let mut cells = vec![self.whole.clone()];
        let mut hull = Range { low: f64::INFINITY, high: f64::NEG_INFINITY };
        for _ in 0..MAX_CELLS {
            let Some(mut cell) = cells.pop() else { return Ok(Some(hull)) };
            self.try_points(&cell)?;
            if *work >= MAX_WORK {
                break;
            }
            *work += self.part.steps.len();
            let center = Vec::from_iter(cell.iter().map(middle));
            let share = |k: usize| match cell[k] {
                Range { low, high } if low < center[k] && center[k] < high => {
                    (high - low) / (self.whole[k].high - self.whole[k].low)
                }
                _ => 0.0,
            };
            let widest = (0..cell.len()).max_by(|&a, &b| share(a).total_cmp(&share(b)));
            let widest = widest.filter(|&k| share(k) > NARROWEST);
            let range = match (self.cleared(&cell)?, widest) {
                (Some(range), _) => range,
                (None, None) => {
                    self.narrowest(&cell).ok_or_else(|| self.failure("singular near", &center))?
                }
                (None, Some(k)) => {
                    let mut other = cell.clone();
                    cell[k].high = center[k];
                    other[k].low = center[k];
                    cells.extend([other, cell]);
                    continue;
                }
            };
            hull = Range { low: hull.low.min(range.low), high: hull.high.max(range.high) };
        }
        Ok(None)
    }

    /// The range on a cell whose points were all but tried, so that its roots are defined; `None` at a pole.
    fn narrowest(&self, cell: &[Range]) -> Option<Range> {
        let mut tape: Vec<Range> = Vec::new();
        for step in &self.part.steps {
            tape.push(step.with_root_cleared().evaluate(&tape, &|i| cell[self.place(i)]));
        }
        tape.pop().filter(|range| range.is_finite())
    }
}

impl Step {
    fn with_root_cleared(self) -> Step {
        match self {
            Step::Apply(function, operand) if function.is_root() => Step::Root(function, operand),
            other => other,
        }
    }
}

impl Expression {
    /// The value of one step, as an expression of its own. Its steps are the ones just before it.
    fn part(&self, last: usize) -> Expression {
        let (mut first, mut place) = (last, last + 1);
        while place > first {
            place -= 1;
            self.steps[place].with_operands(|operand| {
                first = first.min(operand);
                operand
            });
        }
        let moved = self.steps[first..=last].iter().map(|step| step.with_operands(|operand| operand - first));
        Expression::new(moved.collect())
    }
}

impl Scope {
    pub(super) fn check_domain(&self, expression: &mut Expression) -> Result<()> {
        let range = |i: usize| Range { low: self.parameters[i].1, high: self.parameters[i].2 };
        let (mut ranges, mut work) = (Vec::with_capacity(expression.steps.len()), 0);
        let mut settled = true;
        for place in 0..expression.steps.len() {
            let step = expression.steps[place];
            let mut found = Some(step.evaluate(&ranges, &range)).filter(|own| own.is_finite());
            // A sum or a product fails only by overflow, which is not worth a search on unsettled operands.
            let can_fail = settled || matches!(step, Step::Divide(..) | Step::Apply(..));
            if found.is_none() && can_fail {
                let part = expression.part(place);
                let whole = part.parameters.iter().map(|&i| range(i)).collect();
                found = Search { scope: self, part, whole }.run(&mut work)?;
            }
            match found {
                Some(_) => expression.steps[place] = step.with_root_cleared(),
                None => settled = false,
            }
            ranges.push(found.unwrap_or(Range::UNDEFINED));
        }
        Ok(())
    }
}
