//! Systems in lanes: their balance, their poles, and the largest singular value at one frequency each.

use multiversion::multiversion;

use super::eigenvalues::make_hessenberg;
use super::hermitian::Leading;
use super::number::{ONE, Real, WIDTH, Wave, ZERO, keep_in_lanes};
use super::stack::{
    Stack, add_scaled, conj_dot, gram, largest, mixed_outer, outer_mixed, scale, subtract_scaled,
};
use crate::linalg::{Complex, EPSILON};
use crate::poles::Poles;

/// Half-balanced is good enough, and the error estimates tell where it is not.
const MAX_BALANCING_SWEEPS: usize = 6;

/// B and D are transposed, so that each input is a row.
pub struct Systems {
    pub(super) a: Stack,
    pub(super) bt: Stack,
    pub(super) c: Stack,
    pub(super) dt: Stack,
}

impl Systems {
    pub fn zeros(states: usize, inputs: usize, outputs: usize) -> Systems {
        let [a, bt, c, dt] = [(states, states), (inputs, states), (outputs, states), (inputs, outputs)]
            .map(|(rows, columns)| Stack::zeros(rows, columns));
        Systems { a, bt, c, dt }
    }

    /// An entry of one lane's [A B; C D].
    #[inline]
    pub fn set(&mut self, lane: usize, (row, column): (usize, usize), value: f64) {
        let entry = match (row.checked_sub(self.a.rows), column.checked_sub(self.a.rows)) {
            (None, None) => &mut self.a[(row, column)],
            (None, Some(input)) => &mut self.bt[(input, row)],
            (Some(output), None) => &mut self.c[(output, column)],
            (Some(output), Some(input)) => &mut self.dt[(input, output)],
        };
        entry.0[lane] = value;
    }
}

/// Osborne's iteration, as in `System::balance_states`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn balance_states(systems: &mut Systems) {
    let Systems { a, bt, c, .. } = systems;
    for _ in 0..MAX_BALANCING_SWEEPS {
        let size = largest(&a.entries) * 0.25;
        let (b_weight, c_weight) = (size / largest(&bt.entries), size / largest(&c.entries));
        let mut is_changed = false;
        for i in 0..a.rows {
            let (mut row, mut column) = (ZERO, ZERO);
            for (total, matrix, weight) in [(&mut row, &*bt, b_weight), (&mut column, &*c, c_weight)] {
                for k in 0..matrix.rows {
                    *total = (matrix[(k, i)].abs() * weight).max(*total);
                }
            }
            for k in (0..a.rows).filter(|&k| k != i) {
                row += a[(i, k)].abs();
                column += a[(k, i)].abs();
            }
            let is_uneven = (row * 4.0).is_below(column) | (column * 4.0).is_below(row);
            if !is_uneven.any() {
                continue;
            }
            is_changed = true;
            let factor = is_uneven.select((row / column * 2.0).sqrt().power_of_two(), ONE);
            scale(a.row_mut(i), ONE / factor);
            for (matrix, factor) in [(&mut *a, factor), (&mut *c, factor), (&mut *bt, ONE / factor)] {
                for k in 0..matrix.rows {
                    matrix[(k, i)] *= factor;
                }
            }
        }
        if !is_changed {
            break;
        }
    }
}

/// Systems with entries near 1, and with A in Hessenberg form: T(s) = gain T'(s / time).
pub struct Response {
    pub systems: Systems,
    pub time: Real,
    pub gain: Real,
    /// Without values where they were not found. Stability is not judged.
    pub poles: [Poles; WIDTH],
    /// So many of the first inputs are controls, which cancel what they can of the others.
    controls: usize,
}

pub struct Samples {
    pub gain: Real,
    /// In the frequency.
    pub slope: Real,
    /// An estimate of the gain's relative rounding error, some hundred times the usual one.
    pub error: Real,
    /// |(x, y)|², of the state and the costate.
    pub signals: Real,
}

impl Response {
    /// `poles` gets the new A and the unit of time.
    pub fn new(
        mut systems: Systems,
        controls: usize,
        poles: impl FnOnce(&Stack, Real) -> [Vec<Complex>; WIDTH],
    ) -> Response {
        balance_states(&mut systems);
        let Systems { a, bt, c, dt } = &mut systems;
        let [time, input, output] = [&*a, bt, c].map(|matrix| largest(&matrix.entries).power_of_two());
        let gain = input / time * output;
        for (matrix, unit) in [(&mut *a, time), (bt, input), (c, output), (dt, gain)] {
            *matrix = matrix.times(ONE / unit);
        }
        make_hessenberg(a, [bt, c]);
        let poles = poles(a, time).map(|values| Poles { values, stable: false });
        Response { systems, time, gain, poles, controls }
    }

    pub fn sample(&self, frequency: Real) -> Samples {
        sample(&self.systems, self.controls, frequency)
    }
}

/// (jω I - h)⁻¹ for a Hessenberg matrix, by elimination with partial pivoting.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn resolvent(h: &Stack, frequency: Real) -> Stack<Wave> {
    let n = h.rows;
    let (mut u, mut r) = (Stack::<Wave>::blank(n, n), Stack::<Wave>::zeros(n, n));
    for i in 0..n {
        let first = i.saturating_sub(1);
        for (target, &entry) in u.row_mut(i)[first..].iter_mut().zip(&h.row(i)[first..]) {
            *target = Wave::real(-entry);
            keep_in_lanes();
        }
        u[(i, i)].im = frequency;
        r[(i, i)].re = ONE;
    }
    for k in 0..n {
        let own = u[(k, k)].square();
        let below = if k + 1 < n { u[(k + 1, k)].square() } else { ZERO };
        if own.is_below(below).any() {
            for (matrix, span) in [(&mut u, k..n), (&mut r, 0..k + 2)] {
                let (upper, lower) = matrix.two_rows(k, k + 1);
                for (x, y) in upper[span.clone()].iter_mut().zip(&mut lower[span]) {
                    (x.re, y.re) = (own.if_below(below, y.re, x.re), own.if_below(below, x.re, y.re));
                    (x.im, y.im) = (own.if_below(below, y.im, x.im), own.if_below(below, x.im, y.im));
                    keep_in_lanes();
                }
            }
        }
        u[(k, k)] = u[(k, k)].conj() * (ONE / below.max(own));
        if k + 1 < n {
            let part = u[(k + 1, k)] * u[(k, k)];
            for (matrix, span) in [(&mut u, k + 1..n), (&mut r, 0..k + 2)] {
                let (upper, lower) = matrix.two_rows(k, k + 1);
                subtract_scaled(&mut lower[span.clone()], part, &upper[span]);
            }
        }
    }
    for k in (0..n).rev() {
        for j in k + 1..n {
            let (own, solved) = r.two_rows(k, j);
            subtract_scaled(own, u[(k, j)], solved);
        }
        scale(r.row_mut(k), u[(k, k)]);
    }
    r
}

/// Removes from the other inputs' outputs, by Gram-Schmidt, what the first ones reach. The states follow.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn cancel(states: &mut Stack<Wave>, outputs: &mut Stack<Wave>, controls: usize) {
    for i in 0..controls {
        let factor = ONE / conj_dot(outputs.row(i), outputs.row(i)).re;
        for j in i + 1..outputs.rows {
            let part = conj_dot(outputs.row(i), outputs.row(j)) * factor;
            for matrix in [&mut *states, &mut *outputs] {
                let (control, own) = matrix.two_rows(i, j);
                subtract_scaled(own, part, control);
            }
        }
    }
    for matrix in [states, outputs] {
        let mut rest = Stack::blank(matrix.rows - controls, matrix.columns);
        rest.entries.copy_from_slice(&matrix.entries[controls * matrix.columns..]);
        *matrix = rest;
    }
}

/// The sum of the rows with these weights.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn combination(weights: &Stack<Wave>, rows: &Stack<Wave>) -> Stack<Wave> {
    let mut sum = Stack::zeros(1, rows.columns);
    for (i, &weight) in weights.entries.iter().enumerate() {
        add_scaled(&mut sum.entries, weight, rows.row(i));
    }
    sum
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn sample(systems: &Systems, controls: usize, frequency: Real) -> Samples {
    let resolvent = resolvent(&systems.a, frequency);
    let mut states = outer_mixed(&systems.bt, &resolvent);
    let mut outputs = mixed_outer(&states, &systems.c);
    for (entry, &feedthrough) in outputs.entries.iter_mut().zip(&systems.dt.entries) {
        entry.re += feedthrough;
        keep_in_lanes();
    }
    let mut cancelled = ZERO;
    if controls > 0 {
        cancelled = conj_dot(&states.entries, &states.entries).re;
        cancel(&mut states, &mut outputs, controls);
    }
    let input = Leading::of(gram(&outputs)).vector();
    let (state, output) = (combination(&input, &states), combination(&input, &outputs));
    let gain = conj_dot(&output.entries, &output.entries).re.sqrt();
    // The row zᴴ C / |z|, and then that times the resolvent.
    let (mut seen, over_gain) = (Stack::<Wave>::zeros(1, systems.c.columns), ONE / gain);
    for (i, &z) in output.entries.iter().enumerate() {
        let z = z.conj() * over_gain;
        for (sum, &entry) in seen.entries.iter_mut().zip(systems.c.row(i)) {
            *sum += z * entry;
            keep_in_lanes();
        }
    }
    let costate = combination(&seen, &resolvent);
    let (mut slope, mut x_square, mut y_square) = (ZERO, cancelled, ZERO);
    for (&x, &y) in state.entries.iter().zip(&costate.entries) {
        slope += (x * y).im;
        x_square += x.square();
        y_square += y.square();
    }
    let error = (ONE + x_square.sqrt()) * (ONE + y_square.sqrt()) * over_gain * EPSILON;
    Samples { gain, slope, error, signals: x_square + y_square }
}
