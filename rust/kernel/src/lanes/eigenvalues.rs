//! Eigenvalues of real matrices and of squared Hamiltonians, by orthogonal steps alone.
//!
//! In the QR iteration each lane has its own shifts and its own unreduced block, and is left exactly as it
//! is by the steps outside that. Reference: Golub and Van Loan, Matrix Computations, sections 7.5 and 7.8.

use multiversion::multiversion;

use super::number::{Mask, ONE, Real, WIDTH, ZERO, keep_in_lanes};
use super::stack::{Stack, add_scaled, dot, outer, product, scale, subtract_scaled, transposed};
use crate::linalg::schur::pair_of_eigenvalues;
use crate::linalg::{Complex, EPSILON};

/// Two or three for each eigenvalue are usual. A lane that needs more than this for one is given up.
const MAX_SWEEPS: usize = 16;

/// The v of the reflection I - v vᵀ that clears column k of `a` from row k + 2 on.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn reflector(a: &Stack, k: usize) -> Stack {
    let mut v = Stack::blank(1, a.rows - k - 1);
    for (i, x) in v.entries.iter_mut().enumerate() {
        *x = a[(k + 1 + i, k)];
    }
    let length = dot(&v.entries, &v.entries).sqrt().copysign(v.entries[0]);
    v.entries[0] += length;
    let factor = (length * v.entries[0]).reciprocal_or_zero().sqrt();
    scale(&mut v.entries, factor);
    v
}

/// Reflects the last columns of the rows from `first` on.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn reflect_columns(a: &mut Stack, v: &[Real], first: usize) {
    let left = a.columns - v.len();
    for i in first..a.rows {
        let row = &mut a.row_mut(i)[left..];
        subtract_scaled(row, dot(row, v), v);
    }
}

/// Reflects the last rows of the columns from `first` on.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn reflect_rows(a: &mut Stack, v: &[Real], first: usize) {
    let (top, mut sums) = (a.rows - v.len(), Stack::<Real>::zeros(1, a.columns - first));
    for (i, &weight) in v.iter().enumerate() {
        add_scaled(&mut sums.entries, weight, &a.row(top + i)[first..]);
    }
    for (i, &weight) in v.iter().enumerate() {
        subtract_scaled(&mut a.row_mut(top + i)[first..], weight, &sums.entries);
    }
}

/// Clears column k below the subdiagonal by a change of states, and returns that.
fn clear_column(a: &mut Stack, k: usize) -> Stack {
    let v = reflector(a, k);
    reflect_rows(a, &v.entries, k);
    reflect_columns(a, &v.entries, 0);
    (k + 2..a.rows).for_each(|i| a[(i, k)] = ZERO);
    v
}

/// `readers` have a column for each state, and change with the states.
pub fn make_hessenberg(a: &mut Stack, mut readers: [&mut Stack; 2]) {
    for k in 0..a.rows.saturating_sub(2) {
        let v = clear_column(a, k);
        readers.iter_mut().for_each(|reader| reflect_columns(reader, &v.entries, 0));
    }
}

/// Rotates state k + 1 with its costate, so that `lower` has a zero below its diagonal in column k.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn rotate(square: &mut Stack, upper: &mut Stack, lower: &mut Stack, k: usize) {
    let j = k + 1;
    let (x, y) = (square[(j, k)], lower[(j, k)]);
    let factor = (x * x + y * y).reciprocal_or_zero().sqrt();
    let (cosine, sine) = (ZERO.if_below(factor, x * factor, ONE), y * factor);
    for i in (0..square.rows).filter(|&i| i != j) {
        for (place, skew) in [((j, i), &mut *lower), ((i, j), &mut *upper)] {
            let (x, y) = (square[place], skew[place]);
            square[place] = cosine * x + sine * y;
            skew[place] = cosine * y - sine * x;
            skew[(place.1, place.0)] = -skew[place];
        }
    }
}

/// A Hessenberg matrix with each eigenvalue of [F G; -Q -Fᵀ]² once, by Van Loan's square reduction.
pub fn square_reduced(f: &Stack, g: &Stack, q: &Stack) -> Stack {
    let skew = |half: Stack| transposed(&half).plus(-ONE, &half);
    let ft = transposed(f);
    // The square is [square upper; lower squareᵀ].
    let mut square = outer(f, &ft).plus(-ONE, &outer(g, q));
    let (mut upper, mut lower) = (skew(outer(g, f)), skew(product(q, f)));
    let n = f.rows;
    for k in 0..n - 1 {
        let reflect = |matrix: &mut Stack, v: &Stack, first_row: usize, first_column: usize| {
            reflect_rows(matrix, &v.entries, first_column);
            reflect_columns(matrix, &v.entries, first_row);
        };
        if k + 2 < n {
            let v = reflector(&lower, k);
            reflect(&mut square, &v, 0, k);
            reflect(&mut upper, &v, 0, 0);
            reflect(&mut lower, &v, k, k);
        }
        rotate(&mut square, &mut upper, &mut lower, k);
        if k + 2 < n {
            let v = clear_column(&mut square, k);
            reflect(&mut upper, &v, 0, 0);
            reflect(&mut lower, &v, k + 1, k + 1);
        }
    }
    square
}

/// The unreduced block of each lane, and the first column of its shifted square.
#[derive(Default)]
struct Blocks {
    low: Real,
    end: Real,
    bulge: [Real; 3],
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn drop_negligible(h: &mut Stack) {
    for k in 1..h.rows {
        let neighbours = h[(k - 1, k - 1)].abs() + h[(k, k)].abs();
        h[(k, k - 1)] = h[(k, k - 1)].abs().if_below(neighbours * EPSILON, ZERO, h[(k, k - 1)]);
    }
}

/// Chases each lane's bulge through its block. All blocks lie between `top` and `bottom`.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn sweep(h: &mut Stack, blocks: &Blocks, top: usize, bottom: usize) {
    let n = h.rows;
    for k in top..bottom - 1 {
        let (place, is_tall) = (Real::all(k as f64), k + 2 < bottom);
        let mut x = [ZERO; 3];
        for i in 0..if is_tall { 3 } else { 2 } {
            let chased = if k > top { h[(k + i, k - 1)] } else { ZERO };
            let own = place.if_below(blocks.low, ZERO, blocks.low.if_below(place, chased, blocks.bulge[i]));
            x[i] = (place + ONE).if_below(blocks.end, own, ZERO);
        }
        let length = (x[0] * x[0] + x[1] * x[1] + x[2] * x[2]).sqrt().copysign(x[0]);
        let v = [x[0] + length, x[1], x[2]];
        let factor = (length * v[0]).reciprocal_or_zero();
        let weights = [v[0] * factor, v[1] * factor, v[2] * factor];
        if k > top {
            let is_chased = blocks.low.if_below(place, factor, ZERO);
            h[(k, k - 1)] = ZERO.if_below(is_chased, -length, h[(k, k - 1)]);
            for i in 1..if is_tall { 3 } else { 2 } {
                h[(k + i, k - 1)] = ZERO.if_below(is_chased, ZERO, h[(k + i, k - 1)]);
            }
        }
        macro_rules! reflect {
            ($($x:ident $i:literal),*) => {{
                let sum = ZERO $(+ v[$i] * *$x)*;
                $(*$x -= sum * weights[$i];)*
                keep_in_lanes();
            }};
        }
        let (first, rest) = h.entries[k * n..].split_at_mut(n);
        let (second, third) = rest.split_at_mut(n);
        let pairs = first[k..bottom].iter_mut().zip(&mut second[k..bottom]);
        if is_tall {
            for ((a, b), c) in pairs.zip(&mut third[k..bottom]) {
                reflect!(a 0, b 1, c 2);
            }
        } else {
            for (a, b) in pairs {
                reflect!(a 0, b 1);
            }
        }
        for i in top..bottom.min(k + 4) {
            match &mut h.row_mut(i)[k..bottom] {
                [a, b, c, ..] => reflect!(a 0, b 1, c 2),
                [a, b] => reflect!(a 0, b 1),
                _ => {}
            }
        }
    }
}

/// A Hessenberg matrix after the QR iteration.
pub struct Spectrum {
    form: Stack,
    pub is_found: Mask,
}

impl Spectrum {
    /// The entries should be near 1, so that no square overflows.
    pub fn new(mut h: Stack, mut wanted: Mask) -> Spectrum {
        let mut ends = wanted.0.map(|is_wanted| if is_wanted { h.rows } else { 0 });
        let mut sweeps = [0; WIDTH];
        loop {
            drop_negligible(&mut h);
            let (mut blocks, mut top, mut bottom) = (Blocks::default(), h.rows, 0);
            for (lane, end) in ends.iter_mut().enumerate() {
                let at = |i: usize, j: usize| h[(i, j)].0[lane];
                let low = loop {
                    let low = (1..*end).rev().find(|&k| at(k, k - 1) == 0.0).unwrap_or(0);
                    if *end == 0 || *end - low > 2 {
                        break low;
                    }
                    (*end, sweeps[lane]) = (low, 0);
                };
                if *end > 0 && sweeps[lane] == MAX_SWEEPS {
                    (*end, wanted.0[lane]) = (0, false);
                }
                if *end == 0 {
                    continue;
                }
                sweeps[lane] += 1;
                let (k, corner, below) = (*end - 2, at(low, low), at(low + 1, low));
                let (first, second) = (at(k, k) - corner, at(k + 1, k + 1) - corner);
                blocks.bulge[0].0[lane] =
                    first * second - at(k, k + 1) * at(k + 1, k) + at(low, low + 1) * below;
                blocks.bulge[1].0[lane] = below * (at(low + 1, low + 1) - corner - first - second);
                blocks.bulge[2].0[lane] = below * at(low + 2, low + 1);
                (blocks.low.0[lane], blocks.end.0[lane]) = (low as f64, *end as f64);
                (top, bottom) = (top.min(low), bottom.max(*end));
            }
            if bottom == 0 {
                return Spectrum { form: h, is_found: wanted };
            }
            sweep(&mut h, &blocks, top, bottom);
        }
    }

    /// Empty unless they were found, and are finite.
    pub fn eigenvalues(&self, lane: usize) -> Vec<Complex> {
        let n = if self.is_found.0[lane] { self.form.rows } else { 0 };
        let (at, mut values) = (|i: usize, j: usize| self.form[(i, j)].0[lane], Vec::with_capacity(n));
        while values.len() < n {
            let k = values.len();
            if k + 1 < n && at(k + 1, k) != 0.0 {
                values.extend(pair_of_eigenvalues([at(k, k), at(k, k + 1), at(k + 1, k), at(k + 1, k + 1)]));
            } else {
                values.push(at(k, k).into());
            }
        }
        if values.iter().all(|value| value.is_finite()) { values } else { Vec::new() }
    }
}
