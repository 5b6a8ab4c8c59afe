//! Taylor models of degree two whose range is also bounded through convexity. Term by term,
//! a² - 2ab + b² is bounded closely only on tiny cells; as a bowl, it is on any cell.
//! Reference: the quadratic fast bounder of Makino and Berz.

use super::interval::{Interval, ROUNDING};
use super::taylor::{Monomial, Taylor};
use super::{Function, Number};
use crate::linalg::Matrix;
use crate::linalg::dense::{self, whitening};

/// Of the largest curvature. Adding this much makes a trough a bowl, whatever the rounding.
const ADDED_CURVATURE: f64 = 1e-13;
/// Of coordinate descent towards the lowest point. Any point gives a true bound.
const SWEEPS: usize = 8;

#[derive(Clone)]
pub struct Bowl(pub Taylor);

impl Bowl {
    pub fn variable(index: usize, center: f64, radius: f64) -> Bowl {
        Bowl(Taylor::variable(index, center, radius, 2))
    }

    pub fn range(&self) -> Interval<true> {
        self.tightened().range()
    }

    /// A δ at which the polynomial is about highest, if it is concave.
    pub fn summit(&self) -> Option<Vec<f64>> {
        lowest(&self.0.negated()).map(|(_, point)| point)
    }

    fn tightened(&self) -> Taylor {
        let low = lowest(&self.0).map_or(f64::NAN, |(bound, _)| bound);
        let high = lowest(&self.0.negated()).map_or(f64::NAN, |(bound, _)| -bound);
        self.0.clone().cut(Interval { low, high })
    }
}

/// A lower bound on a model whose polynomial is convex, and the point whose tangent gives it.
fn lowest(model: &Taylor) -> Option<(f64, Vec<f64>)> {
    let is_used = |&i: &usize| model.terms.keys().any(|key| key.exponent(i) > 0);
    let count = 1 + (0..Monomial::VARIABLES).rfind(is_used)?;
    let mut hessian = Matrix::from_fn(count, count, |i, j| {
        let term = model.terms.get(&Monomial::variable(i).times(Monomial::variable(j)));
        term.map_or(0.0, |&x| if i == j { 2.0 * x } else { x })
    });
    let added = ADDED_CURVATURE * hessian.amax();
    whitening(&(&hessian + Matrix::identity(count, count) * (0.5 * added)))?;
    hessian += Matrix::identity(count, count) * added;
    let slopes = Matrix::from_fn(count, 1, |i, _| model.slope(i));
    let mut point = dense::solve(&hessian, &-&slopes)?.map(|x| x.clamp(-1.0, 1.0));
    for i in (0..SWEEPS).flat_map(|_| 0..count) {
        let slope = slopes[i] + hessian.column(i).dot(&point);
        point[i] = (point[i] - slope / hessian[(i, i)]).clamp(-1.0, 1.0);
    }
    // The tangent there is center - ½ pᵀ H p + (slopes + H p) · δ.
    let bend = &hessian * &point;
    let tangent = model.center - 0.5 * bend.dot(&point) - (slopes + bend).abs().sum();
    let rounding = ROUNDING * (2 + count) as f64 * (model.size() + model.error);
    Some((tangent - 0.5 * added * count as f64 - model.error - rounding, point.as_slice().to_vec()))
}

impl Number for Bowl {
    fn constant(value: f64) -> Bowl {
        Bowl(Taylor::constant(value))
    }

    fn negated(&self) -> Bowl {
        Bowl(self.0.negated())
    }

    fn plus(&self, other: &Bowl) -> Bowl {
        Bowl(self.0.plus(&other.0))
    }

    fn times(&self, other: &Bowl) -> Bowl {
        Bowl(self.0.times(&other.0))
    }

    fn over(&self, other: &Bowl) -> Bowl {
        Bowl(self.0.over(&other.tightened()))
    }

    fn apply(&self, function: Function) -> Bowl {
        Bowl(self.tightened().apply(function))
    }

    fn root(&self, function: Function) -> Bowl {
        Bowl(self.tightened().root(function))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::expression::Scope;
    use crate::linalg::scatter;

    #[test]
    fn ranges_enclose_and_are_tight_on_a_trough() {
        let scope = Scope::new(vec![("a".into(), -1.0, 1.0), ("b".into(), -1.0, 1.0)], Vec::new());
        let range = |text: &str| {
            let expression = scope.parse(text).unwrap();
            (expression.evaluate(|i| Bowl::variable(i, 0.0, 1.0), &mut Vec::new()).range(), expression)
        };
        assert!(range("a*a - 2*a*b + b*b").0.low > -1e-11);
        for seed in 0..300 {
            let [p, q, r, s, t] = [0, 1, 2, 3, 4].map(|k| scatter(5 * seed + k));
            let (bounds, expression) = range(&format!("exp({p}*a*a + {q}*a*b + {r}*b*b + {s}*a + {t}*b^3)"));
            for k in 0..21 * 21 {
                let value = expression.at(&[k / 21, k % 21].map(|i| 0.1 * i as f64 - 1.0), &mut Vec::new());
                assert!(bounds.low <= value && value <= bounds.high, "seed {seed}");
            }
        }
    }
}
