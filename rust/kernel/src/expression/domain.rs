//! Is an expression finite throughout the parameters' ranges? Interval arithmetic clears most cells
//! at once; the others are halved until a point fails or a pole is cornered.

use super::interval::Interval;
use super::{Expression, Scope};
use crate::{Error, Result};

/// A cell that is this small a share of each range and still unbounded holds a pole.
const NARROWEST: f64 = 1e-13;
/// Cells examined for one expression. The search is depth first, so a pole shows early; only a
/// root of something that touches zero along a whole edge uses them up.
const MAX_CELLS: usize = 4000;

impl Scope {
    pub(super) fn check_domain(&self, expression: &Expression) -> Result<()> {
        let used = &expression.parameters;
        let place = |index: usize| used.partition_point(|&other| other < index);
        let ranges: Vec<_> = used.iter().map(|&i| (self.parameters[i].1, self.parameters[i].2)).collect();
        let failure = |what: &str, point: &[f64]| {
            let named = used.iter().zip(point).take(8).map(|(&i, x)| {
                format!("{} = {}", self.parameters[i].0, format!("{x:.8e}").parse().unwrap_or(*x))
            });
            Err(Error::Input(format!("the expression is {what} {}", named.collect::<Vec<_>>().join(", "))))
        };
        let (mut cells, mut tape) = (vec![ranges.clone()], Vec::new());
        for _ in 0..MAX_CELLS {
            let Some(mut cell) = cells.pop() else { break };
            let bounds = |i: usize| Interval::<false> { low: cell[place(i)].0, high: cell[place(i)].1 };
            if expression.evaluate(bounds, &mut Vec::new()).is_finite() {
                continue;
            }
            let mut point = Vec::new();
            for share in [0.0, 1.0, 0.5] {
                point = cell.iter().map(|(low, high)| low * (1.0 - share) + high * share).collect();
                expression.evaluate(|i| point[place(i)], &mut tape);
                if !tape.iter().all(|x| x.is_finite()) {
                    return failure("undefined or infinite at", &point);
                }
            }
            let share = |k: usize| match cell[k] {
                (low, high) if low < point[k] && point[k] < high => {
                    (high - low) / (ranges[k].1 - ranges[k].0)
                }
                _ => 0.0,
            };
            match (0..cell.len()).max_by(|&a, &b| share(a).total_cmp(&share(b))) {
                Some(widest) if share(widest) > NARROWEST => {
                    let mut other = cell.clone();
                    (cell[widest].1, other[widest].0) = (point[widest], point[widest]);
                    cells.extend([other, cell]);
                }
                _ => {
                    let bounds =
                        |i: usize| Interval::<true> { low: cell[place(i)].0, high: cell[place(i)].1 };
                    if !expression.evaluate(bounds, &mut Vec::new()).is_finite() {
                        return failure("singular near", &point);
                    }
                }
            }
        }
        Ok(())
    }
}
