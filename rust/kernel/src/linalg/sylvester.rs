//! Sylvester equations between two diagonal blocks of a real Schur form.

use super::vector::add_scaled;

/// Solves a X + X b = c for X of at most 2×2, returned column by column.
#[inline(always)]
pub fn solve_small(
    (rows, columns): (usize, usize),
    a: impl Fn(usize, usize) -> f64,
    b: impl Fn(usize, usize) -> f64,
    c: impl Fn(usize, usize) -> f64,
) -> [f64; 4] {
    match (rows, columns) {
        (1, 1) => [c(0, 0) / (a(0, 0) + b(0, 0)), 0.0, 0.0, 0.0],
        (2, 2) => eliminate::<4>(2, a, b, c),
        _ => eliminate::<2>(rows, a, b, c),
    }
}

/// Gaussian elimination with partial pivoting on the Kronecker form, of order `N`.
#[inline(always)]
fn eliminate<const N: usize>(
    rows: usize,
    a: impl Fn(usize, usize) -> f64,
    b: impl Fn(usize, usize) -> f64,
    c: impl Fn(usize, usize) -> f64,
) -> [f64; 4] {
    let place = |k: usize| if rows == 1 { (0, k) } else { (k % 2, k / 2) };
    let mut equations: [([f64; N], f64); N] = std::array::from_fn(|row| {
        let (i, j) = place(row);
        let coefficient = |column| {
            let (k, l) = place(column);
            (if l == j { a(i, k) } else { 0.0 }) + if k == i { b(l, j) } else { 0.0 }
        };
        (std::array::from_fn(coefficient), c(i, j))
    });
    for k in 0..N {
        for i in k + 1..N {
            if equations[i].0[k].abs() > equations[k].0[k].abs() {
                equations.swap(i, k);
            }
        }
        let (pivot_row, pivot_side) = equations[k];
        for (row, side) in &mut equations[k + 1..] {
            let factor = row[k] / pivot_row[k];
            add_scaled(row, -factor, &pivot_row);
            *side -= factor * pivot_side;
        }
    }
    let mut x = [0.0; 4];
    for k in (0..N).rev() {
        let (row, side) = equations[k];
        x[k] = (k + 1..N).fold(side, |rest, j| rest - row[j] * x[j]) / row[k];
    }
    x
}
