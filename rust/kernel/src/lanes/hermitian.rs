//! The leading eigenpair of a Hermitian, positive semidefinite matrix.
//!
//! Reflections make it tridiagonal. Laguerre's iteration then descends on the largest root, cubically and
//! without passing it, and inverse iteration gives the vector. Cost: about 6 n³ flops.

use multiversion::multiversion;

use super::number::{ONE, Real, Wave, ZERO, keep_in_lanes};
use super::stack::{Stack, conj_dot, scale, subtract_scaled};
use crate::linalg::scatter;

/// Five steps are usual. At a multiple root each gains less than a digit.
const MAX_STEPS: usize = 60;
/// A smaller step, relatively, is the last.
const LAST_STEP: f64 = 1e-13;

pub struct Leading {
    /// The tridiagonal form, over the trace, is on and below the diagonal. The reflections are right of it.
    form: Stack<Wave>,
    trace: Real,
    root: Real,
}

impl Leading {
    pub fn of(matrix: Stack<Wave>) -> Leading {
        let (form, trace) = tridiagonal(matrix);
        Leading { root: largest_root(&form), form, trace }
    }

    pub fn value(&self) -> Real {
        self.root * self.trace
    }

    /// Of unit length, as a row.
    pub fn vector(&self) -> Stack<Wave> {
        eigenvector(&self.form, self.root)
    }
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn tridiagonal(mut a: Stack<Wave>) -> (Stack<Wave>, Real) {
    let n = a.rows;
    let mut trace = ZERO;
    for i in 0..n {
        trace += a[(i, i)].re;
    }
    scale(&mut a.entries, ONE / trace);
    let mut image = Stack::<Wave>::blank(1, n);
    for k in 0..n.saturating_sub(2) {
        let (done, rest) = a.entries.split_at_mut((k + 1) * n);
        let (v, image) = (&mut done[k * n + k + 1..], &mut image.entries[k + 1..]);
        for (i, x) in v.iter_mut().enumerate() {
            *x = rest[i * n + k];
        }
        let (length, head) = (conj_dot(v, v).re.sqrt(), v[0].square());
        let over_head = head.reciprocal_or_zero().sqrt();
        let phase = Wave { re: ZERO.if_below(over_head, v[0].re * over_head, ONE), im: v[0].im * over_head };
        v[0] += phase * length;
        rest[k] = phase * -length;
        scale(v, (length * (length + head * over_head)).reciprocal_or_zero().sqrt());
        // Only the lower triangle is kept up to date.
        for i in 0..v.len() {
            let row = &rest[i * n + k + 1..][..=i];
            let (own, mut sum) = (v[i], v[i] * row[i].re);
            for ((&entry, &x), y) in row[..i].iter().zip(&*v).zip(&mut *image) {
                sum += entry * x;
                *y += entry.conj_times(own);
            }
            image[i] = sum;
        }
        let overlap = conj_dot(v, image).re * 0.5;
        subtract_scaled(image, overlap, v);
        for i in 0..v.len() {
            let (own, own_image) = (v[i], image[i]);
            for ((entry, &x), &y) in rest[i * n + k + 1..][..=i].iter_mut().zip(&*v).zip(&*image) {
                *entry -= y.conj_times(own) + x.conj_times(own_image);
                keep_in_lanes();
            }
        }
    }
    (a, trace)
}

/// NaN in a lane that does not converge.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn largest_root(form: &Stack<Wave>) -> Real {
    let n = form.rows;
    let mut links = Stack::<Real>::zeros(1, n);
    let (mut gershgorin, mut before) = (ZERO, ZERO);
    for k in 0..n {
        let square = if k + 1 < n { form[(k + 1, k)].square() } else { ZERO };
        links.entries[(k + 1) % n] = square;
        gershgorin = gershgorin.max(form[(k, k)].re + before + square.sqrt());
        before = square.sqrt();
    }
    let (order, mut x) = (Real::all(n as f64), ONE.if_below(gershgorin, ONE, gershgorin) * (1.0 + LAST_STEP));
    let mut moving = ONE;
    for _ in 0..MAX_STEPS {
        // The characteristic polynomials of the last two orders, with their first and half their second derivatives.
        let (mut old, mut new) = ([ZERO; 3], [ONE, ZERO, ZERO]);
        for (k, &link) in links.entries.iter().enumerate() {
            let gap = x - form[(k, k)].re;
            let value = gap * new[0] - link * old[0];
            let slope = gap * new[1] - link * old[1] + new[0];
            (old, new) = (new, [value, slope, gap * new[2] - link * old[2] + new[1]]);
        }
        let (newton, bend) = (new[0] / new[1], new[2] / new[1] * 2.0);
        let spread = ((order - ONE) * (order - ONE - order * newton * bend)).max(ZERO).sqrt();
        let step = (order * newton / (ONE + spread)).max(ZERO) * moving;
        x -= step;
        moving = (x * LAST_STEP).if_below(step, ONE, ZERO);
        if !ZERO.is_below(moving).any() {
            break;
        }
    }
    ZERO.if_below(moving, Real::all(f64::NAN), x)
}

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
fn eigenvector(form: &Stack<Wave>, root: Real) -> Stack<Wave> {
    let n = form.rows;
    let (mut vector, mut reciprocals) = (Stack::<Wave>::blank(1, n), Stack::<Real>::blank(1, n));
    let (x, over_pivot, least) = (&mut vector.entries[..], &mut reciprocals.entries[..], root * LAST_STEP);
    for k in 0..n {
        let fill = if k > 0 { form[(k, k - 1)].square() * over_pivot[k - 1] } else { ZERO };
        over_pivot[k] = ONE / (root + least - form[(k, k)].re - fill).max(least);
        x[k] = Wave::real(Real::all(scatter(k)));
    }
    for _ in 0..2 {
        x[0] *= over_pivot[0];
        for k in 1..n {
            x[k] = (x[k] + form[(k, k - 1)] * x[k - 1]) * over_pivot[k];
        }
        for k in (1..n).rev() {
            let part = form[(k, k - 1)].conj_times(x[k]) * over_pivot[k - 1];
            x[k - 1] += part;
        }
    }
    for k in (0..n.saturating_sub(2)).rev() {
        let (v, part) = (&form.row(k)[k + 1..], &mut x[k + 1..]);
        subtract_scaled(part, conj_dot(v, part), v);
    }
    scale(x, ONE / conj_dot(x, x).re.sqrt());
    vector
}
