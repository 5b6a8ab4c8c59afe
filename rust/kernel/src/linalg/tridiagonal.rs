//! Leading eigenpairs of a real symmetric tridiagonal matrix, as the Lanczos process builds it.

use super::EPSILON;

/// Laguerre's iteration is cubic at a simple root, and linear at a cluster.
const MAX_LAGUERRE_STEPS: usize = 100;

#[derive(Clone, Default)]
pub struct Tridiagonal {
    pub diagonal: Vec<f64>,
    /// `coupling[k]` links k and k + 1; any further entry is ignored.
    pub coupling: Vec<f64>,
}

impl Tridiagonal {
    /// The largest eigenvalue of a positive semidefinite matrix, by Laguerre's iteration from above,
    /// which is monotone because all roots are real. O(n) for each step.
    pub fn largest(&self) -> f64 {
        let n = self.diagonal.len();
        let (d, e) = (&self.diagonal[..], &self.coupling[..n - 1]);
        if n == 1 {
            return d[0];
        }
        let link = |k: usize| e.get(k).copied().unwrap_or(0.0);
        let discs = (0..n).map(|k| d[k] + link(k) + link(k.wrapping_sub(1))).fold(0.0, f64::max);
        let bound = discs.min(d.iter().sum());
        if !(bound > 0.0) {
            return bound;
        }
        let (unit, order) = (1.0 / bound, n as f64);
        let mut x = 1.0 + 4.0 * order * EPSILON;
        for _ in 0..MAX_LAGUERRE_STEPS {
            // The characteristic polynomial and its derivatives, by the three-term recurrence.
            let (mut old, mut new) = ([1.0, 0.0, 0.0], [x - d[0] * unit, 1.0, 0.0]);
            for k in 1..n {
                let (gap, square) = (x - d[k] * unit, (e[k - 1] * unit).powi(2));
                let next = [
                    gap * new[0] - square * old[0],
                    gap * new[1] + new[0] - square * old[1],
                    gap * new[2] + 2.0 * new[1] - square * old[2],
                ];
                (old, new) = (new, next);
                if new[2] < 1e-100 && k > 1 {
                    (old, new) = (old.map(|p| p * 1e100), new.map(|p| p * 1e100));
                }
            }
            let [p, slope, bend] = new;
            let spread = (order - 1.0) * ((order - 1.0) * slope * slope - order * p * bend);
            let step = order * p / (slope + spread.max(0.0).sqrt());
            if !(step > 2.0 * EPSILON) {
                break;
            }
            x -= step;
            // The next step would be about step³ over the squared gap to the other roots.
            if step * (step * bend / slope).powi(2) < EPSILON && step * bend < 1e-3 * slope {
                break;
            }
        }
        x * bound
    }

    /// The unit eigenvector of `value`, by a twisted factorization (Parlett and Dhillon).
    pub fn eigenvector(&self, value: f64, vector: &mut Vec<f64>, scratch: &mut Vec<f64>) {
        let n = self.diagonal.len();
        let (d, e) = (&self.diagonal[..], &self.coupling[..n - 1]);
        let tiny = (EPSILON * EPSILON * value.abs()).max(f64::MIN_POSITIVE);
        let nonzero = |pivot: f64| if pivot.abs() < tiny { tiny } else { pivot };
        vector.resize(n, 0.0);
        scratch.resize(2 * n, 0.0);
        // The ratios of neighbouring entries, by elimination from the top and from the bottom.
        let (down, up) = scratch.split_at_mut(n);
        let (mut from_top, mut from_bottom) = (value - d[0], value - d[n - 1]);
        for k in 0..n - 1 {
            let mirror = n - 2 - k;
            down[k] = e[k] / nonzero(from_top);
            from_top = value - d[k + 1] - e[k] * down[k];
            up[mirror] = e[mirror] / nonzero(from_bottom);
            from_bottom = value - d[mirror] - e[mirror] * up[mirror];
        }
        let residual = |k: usize| {
            let above = if k > 0 { e[k - 1] * down[k - 1] } else { 0.0 };
            (value - d[k] - above - if k + 1 < n { e[k] * up[k] } else { 0.0 }).abs()
        };
        let closer = |best: (usize, f64), next: (usize, f64)| if next.1 < best.1 { next } else { best };
        let (twist, _) = (0..n).map(|k| (k, residual(k))).fold((0, f64::INFINITY), closer);
        vector[twist] = 1.0;
        (0..twist).rev().for_each(|k| vector[k] = down[k] * vector[k + 1]);
        (twist..n - 1).for_each(|k| vector[k + 1] = up[k] * vector[k]);
        let factor = 1.0 / vector.iter().map(|x| x * x).sum::<f64>().sqrt();
        vector.iter_mut().for_each(|x| *x *= factor);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn second_differences_match_the_closed_form() {
        for n in [1, 2, 3, 10, 400] {
            let matrix = Tridiagonal { diagonal: vec![2.0; n], coupling: vec![1.0; n] };
            let angle = std::f64::consts::PI / (n + 1) as f64;
            let exact = |k: usize| 2.0 + 2.0 * ((k + 1) as f64 * angle).cos();
            assert!((matrix.largest() - exact(0)).abs() < 1e-13, "order {n}");
            let mut vector = Vec::new();
            matrix.eigenvector(exact(0), &mut vector, &mut Vec::new());
            assert!((vector[0] - angle.sin() * (2.0 / (n + 1) as f64).sqrt()).abs() < 1e-11);
        }
    }
}
