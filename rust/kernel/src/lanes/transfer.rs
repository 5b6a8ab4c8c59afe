//! The whole matrix C (s I - A)⁻¹ B + D of one system, with a column in each lane.

use multiversion::multiversion;

use super::number::{Real, WIDTH, Wave, keep_in_lanes};
use super::stack::Stack;
use crate::linalg::band::BandResolvent;
use crate::linalg::operator::Operator;
use crate::linalg::{Complex, ComplexMatrix};

#[inline(always)]
fn in_all_lanes(x: Complex) -> Wave {
    Wave { re: Real::all(x.re), im: Real::all(x.im) }
}

/// The steps of `BandResolvent::solve`.
#[inline(always)]
fn solve(resolvent: &BandResolvent, x: &mut [Wave]) {
    for k in 0..x.len() {
        let (pivot, multipliers) = resolvent.elimination(k);
        let head = x[pivot];
        (x[pivot], x[k]) = (x[k], head);
        for (own, multiplier) in x[k + 1..].iter_mut().zip(multipliers) {
            *own -= head * in_all_lanes(multiplier);
            keep_in_lanes();
        }
    }
    for k in (0..x.len()).rev() {
        let (row, mut rest) = (resolvent.upper_row(k), x[k]);
        for (&solved, &entry) in x[k + 1..].iter().zip(&row[1..]) {
            rest -= solved * in_all_lanes(entry);
        }
        x[k] = rest * in_all_lanes(row[0]);
    }
}

/// `matrix` has the result's shape.
#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub fn fill(resolvent: &BandResolvent, operators: [&Operator; 3], matrix: &mut ComplexMatrix) {
    let ([b, c, d], (outputs, inputs)) = (operators, matrix.shape());
    for (group, columns) in matrix.as_mut_slice().chunks_mut((WIDTH * outputs).max(1)).enumerate() {
        let [mut input, mut state, mut output] =
            [inputs, resolvent.order(), outputs].map(|length| Stack::<Wave>::zeros(1, length));
        for (lane, unit) in input.entries[group * WIDTH..].iter_mut().take(WIDTH).enumerate() {
            unit.re.0[lane] = 1.0;
        }
        b.add_product(&input.entries, &mut state.entries);
        solve(resolvent, &mut state.entries);
        c.add_product(&state.entries, &mut output.entries);
        d.add_product(&input.entries, &mut output.entries);
        for (lane, column) in columns.chunks_exact_mut(outputs).enumerate() {
            for (entry, own) in column.iter_mut().zip(&output.entries) {
                *entry = Complex::new(own.re.0[lane], own.im.0[lane]);
            }
        }
    }
}
