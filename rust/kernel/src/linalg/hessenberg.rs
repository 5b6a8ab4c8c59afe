//! Householder reduction to upper Hessenberg form: 10/3 n³ flops, fewer where columns end in zeros.

use multiversion::multiversion;

use super::Matrix;
use super::vector::{add_scaled, dot, largest_magnitude};
use crate::{Result, stop};

/// The orthogonal Q of a = Q h Qᵀ, as reflectors I - v vᵀ that start at a given row.
#[derive(Default)]
pub struct Reflectors {
    /// First row and length of each vector.
    extents: Vec<(usize, usize)>,
    vectors: Vec<f64>,
}

/// Turns x into the v of a reflector I - v vᵀ that maps x onto its first axis; returns the image.
#[inline(always)]
pub fn make_reflector(x: &mut [f64]) -> f64 {
    let largest = largest_magnitude(x);
    if largest < f64::MIN_POSITIVE {
        x.fill(0.0);
        return 0.0;
    }
    let unit = super::power_of_two(largest);
    x.iter_mut().for_each(|x| *x *= 1.0 / unit);
    let length = dot(x, x).sqrt().copysign(x[0]);
    x[0] += length;
    let factor = 1.0 / (length * x[0]).sqrt();
    x.iter_mut().for_each(|x| *x *= factor);
    -length * unit
}

/// Applies I - v vᵀ to the rows from `top` on, in the columns from `first_column` on.
#[inline(always)]
pub fn reflect_rows(a: &mut Matrix, v: &[f64], top: usize, first_column: usize) {
    let rows = a.nrows();
    for column in a.as_mut_slice()[first_column * rows..].chunks_exact_mut(rows) {
        let part = &mut column[top..top + v.len()];
        add_scaled(part, -dot(v, part), v);
    }
}

/// Applies I - v vᵀ to the columns from `left` on, in the first `scratch.len()` rows.
#[inline(always)]
pub fn reflect_columns(a: &mut Matrix, v: &[f64], left: usize, scratch: &mut [f64]) {
    let rows = a.nrows();
    let columns = &mut a.as_mut_slice()[left * rows..];
    scratch.fill(0.0);
    for (column, &weight) in columns.chunks_exact(rows).zip(v) {
        add_scaled(scratch, weight, column);
    }
    for (column, &weight) in columns.chunks_exact_mut(rows).zip(v) {
        add_scaled(column, -weight, scratch);
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub fn reduce(a: &mut Matrix) -> Result<Reflectors> {
    let n = a.nrows();
    let mut q = Reflectors { extents: Vec::with_capacity(n), vectors: Vec::with_capacity(n * n / 2) };
    let mut scratch = vec![0.0; n];
    for k in 0..n.saturating_sub(2) {
        stop::check_if_large(n)?;
        let below = &mut a.as_mut_slice()[k * n + k + 1..(k + 1) * n];
        let Some(last @ 1..) = below.iter().rposition(|&x| x != 0.0) else { continue };
        let start = q.vectors.len();
        q.vectors.extend_from_slice(&below[..=last]);
        q.extents.push((k + 1, last + 1));
        let v = &mut q.vectors[start..];
        below.fill(0.0);
        below[0] = make_reflector(v);
        reflect_rows(a, v, k + 1, k + 1);
        reflect_columns(a, v, k + 1, &mut scratch);
    }
    Ok(q)
}

impl Reflectors {
    /// x ← Qᵀ x
    pub fn apply_transposed(&self, x: &mut Matrix) {
        let mut start = 0;
        for &(top, length) in &self.extents {
            reflect_rows(x, &self.vectors[start..start + length], top, 0);
            start += length;
        }
    }

    /// x ← Q x
    pub fn apply(&self, x: &mut Matrix) {
        let mut end = self.vectors.len();
        for &(top, length) in self.extents.iter().rev() {
            reflect_rows(x, &self.vectors[end - length..end], top, 0);
            end -= length;
        }
    }
}
