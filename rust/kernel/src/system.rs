//! State-space systems, and the exact rescaling that every computation on one starts with.

use crate::linalg::dense::{self, is_finite, product};
use crate::linalg::vector::largest_magnitude;
use crate::linalg::{Complex, Matrix, power_of_two};
use crate::{Error, Result};

/// Long chains balance slowly, and half-balanced is good enough.
pub const MAX_BALANCING_SWEEPS: usize = 40;

#[derive(Clone, Copy, PartialEq)]
pub enum Time {
    Continuous,
    Discrete,
}

impl Time {
    /// In samples.
    pub fn half_period(self) -> f64 {
        if self == Time::Discrete { 0.5 } else { 0.0 }
    }
}

/// jω in continuous time, and else the (z - 1) / period of a warped frequency.
#[inline(always)]
pub fn point_at(frequency: f64, half_period: f64) -> Complex {
    match half_period {
        0.0 => Complex::new(0.0, frequency),
        _ if frequency == 0.0 => 0.0.into(),
        _ => Complex::new(-half_period, -1.0 / frequency).inv(),
    }
}

/// dx/dt = A x + B w, z = C x + D w
#[derive(Clone, Debug)]
pub struct System {
    pub a: Matrix,
    pub b: Matrix,
    pub c: Matrix,
    pub d: Matrix,
}

/// How a balanced system relates to its original: x = diag(states) x', s = time s', and
/// T(s) = gain() T'(s'). All factors are powers of two.
#[derive(Clone)]
pub struct Scaling {
    pub states: Vec<f64>,
    pub time: f64,
    pub input: f64,
    pub output: f64,
}

impl Scaling {
    pub fn gain(&self) -> f64 {
        self.input / self.time * self.output
    }
}

impl System {
    pub fn new(a: Matrix, b: Matrix, c: Matrix, d: Matrix) -> Result<System> {
        let (n, m, p) = (a.nrows(), b.ncols(), c.nrows());
        for (name, matrix, shape) in
            [("A", &a, (n, n)), ("B", &b, (n, m)), ("C", &c, (p, n)), ("D", &d, (p, m))]
        {
            if matrix.shape() != shape {
                let found = matrix.shape();
                return Err(Error::Input(format!(
                    "{name} has shape {found:?}, but must have shape {shape:?}"
                )));
            }
            if !is_finite(matrix) {
                return Err(Error::Input(format!("{name} has an entry that is NaN or infinite")));
            }
        }
        Ok(System { a, b, c, d })
    }

    pub fn zeros(states: usize, inputs: usize, outputs: usize) -> System {
        let zeros = Matrix::zeros;
        System {
            a: zeros(states, states),
            b: zeros(states, inputs),
            c: zeros(outputs, states),
            d: zeros(outputs, inputs),
        }
    }

    /// An entry of [A B; C D].
    #[inline]
    pub fn stacked_entry(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        match (row.checked_sub(self.states()), column.checked_sub(self.states())) {
            (None, None) => &mut self.a[(row, column)],
            (None, Some(input)) => &mut self.b[(row, input)],
            (Some(output), None) => &mut self.c[(output, column)],
            (Some(output), Some(input)) => &mut self.d[(output, input)],
        }
    }

    pub fn states(&self) -> usize {
        self.a.nrows()
    }

    pub fn transposed(&self) -> System {
        System { a: self.a.transpose(), b: self.c.transpose(), c: self.b.transpose(), d: self.d.transpose() }
    }

    /// Scales the states, then time, then B and C, so that all have entries near 1.
    pub fn balance(&mut self) -> Scaling {
        let states = self.balance_states();
        let unit = |matrix: &Matrix| power_of_two(largest_magnitude(matrix.as_slice()));
        let mut scaling =
            Scaling { states, time: unit(&self.a), input: unit(&self.b), output: unit(&self.c) };
        let feedthrough = largest_magnitude(self.d.as_slice());
        if feedthrough > scaling.gain() {
            scaling.output = power_of_two(feedthrough) / scaling.input * scaling.time;
        }
        let factors = [scaling.time, scaling.input, scaling.output, scaling.gain()];
        for (matrix, factor) in [&mut self.a, &mut self.b, &mut self.c, &mut self.d].into_iter().zip(factors)
        {
            matrix.as_mut_slice().iter_mut().for_each(|x| *x *= 1.0 / factor);
        }
        scaling
    }

    /// Osborne's iteration on [A B; C 0]. B and C take part because A alone does not fix the
    /// scales of decoupled or cascaded states; they are weighted to the size of A in each sweep.
    pub fn balance_states(&mut self) -> Vec<f64> {
        let (n, p) = (self.states(), self.c.nrows());
        let mut scales = vec![1.0; n];
        let (a, b, c) = (self.a.as_mut_slice(), self.b.as_mut_slice(), self.c.as_mut_slice());
        for _ in 0..MAX_BALANCING_SWEEPS {
            let size = largest_magnitude(a);
            let weight = |x: &[f64]| Some(0.25 * size / largest_magnitude(x)).filter(|w| w.is_finite());
            let (b_weight, c_weight) = (weight(b).unwrap_or(0.0), weight(c).unwrap_or(0.0));
            let mut changed = false;
            for i in 0..n {
                let diagonal = std::mem::take(&mut a[i * n + i]);
                let input = b.iter().skip(i).step_by(n).fold(0.0, |largest, x| x.abs().max(largest));
                let row = a[i..].iter().step_by(n).map(|x| x.abs()).sum::<f64>() + b_weight * input;
                let column = a[i * n..][..n].iter().map(|x| x.abs()).sum::<f64>()
                    + c_weight * largest_magnitude(&c[i * p..][..p]);
                let factor = balancing_factor(row, column, diagonal.abs());
                if factor != 1.0 && (scales[i] * factor).is_normal() {
                    changed = true;
                    scales[i] *= factor;
                    let rows = a[i..].iter_mut().step_by(n).chain(b.iter_mut().skip(i).step_by(n));
                    rows.for_each(|x| *x *= 1.0 / factor);
                    a[i * n..][..n].iter_mut().chain(&mut c[i * p..][..p]).for_each(|x| *x *= factor);
                }
                a[i * n + i] = diagonal;
            }
            if !changed {
                break;
            }
        }
        scales
    }

    /// The continuous-time system with the same gains under z = (1 + s) / (1 - s);
    /// `None` if there is a pole at -1.
    pub fn to_continuous(&self) -> Option<System> {
        let identity = Matrix::identity(self.states(), self.states());
        let inverse = dense::inverse(&(&self.a + &identity))?;
        // A - I is exact near z = 1, so fast sampling costs no digits. The product on both sides
        // of B and C is 2, split unevenly to stay exact.
        let b = product(&inverse, &self.b);
        let d = &self.d - product(&self.c, &b);
        Some(System {
            a: product(&inverse, &(&self.a - identity)),
            b,
            c: product(&self.c, &inverse) * 2.0,
            d,
        })
    }
}

/// The power of two that evens out a row and a column, if that is worth a step.
pub fn balancing_factor(row: f64, column: f64, diagonal: f64) -> f64 {
    // A state that only receives, or only sends, is scaled until its links match its own pole.
    let ratio = match (row > 0.0, column > 0.0) {
        (true, true) => (row / column).sqrt(),
        (true, false) if diagonal > 0.0 => (row / diagonal).max(1.0),
        (false, true) if diagonal > 0.0 => (diagonal / column).min(1.0),
        _ => 1.0,
    };
    if (0.5..=2.0).contains(&ratio) { 1.0 } else { power_of_two(ratio * std::f64::consts::SQRT_2) }
}
