//! Scales that bring a matrix's entries as near to 1 as they can be, by least squares on their logarithms
//! (Curtis and Reid, 1972). The scaled entries are the same whatever units the matrix was written in.

use super::vector::{add_scaled, dot};

/// Of the residual's square. It leaves the scales right to about six digits.
const TOLERANCE: f64 = 1e-20;

/// The logarithm of an entry's size, and the scales that multiply (1) or divide (-1) it.
pub type Entry = (f64, [(usize, f64); 3]);

/// The logarithms of `count` scales, by conjugate gradients. Any scales are valid, so a slow fit only ends early.
pub fn fit_scales(count: usize, entries: &[Entry]) -> Vec<f64> {
    let (mut residual, mut weights) = (vec![0.0; count], vec![0.0; count]);
    for (logarithm, scales) in entries {
        for &(k, sign) in scales {
            residual[k] -= sign * logarithm;
            weights[k] += sign * sign;
        }
    }
    let precondition =
        |x: &[f64]| Vec::from_iter(x.iter().zip(&weights).map(|(x, weight)| x / weight.max(1.0)));
    let (mut solution, mut direction) = (vec![0.0; count], precondition(&residual));
    let mut square = dot(&residual, &direction);
    let enough = TOLERANCE * square.max(1.0);
    for _ in 0..3 * count {
        if square <= enough {
            break;
        }
        let mut image = vec![0.0; count];
        for (_, scales) in entries {
            let change: f64 = scales.iter().map(|&(k, sign)| sign * direction[k]).sum();
            scales.iter().for_each(|&(k, sign)| image[k] += sign * change);
        }
        let length = square / dot(&direction, &image);
        add_scaled(&mut solution, length, &direction);
        add_scaled(&mut residual, -length, &image);
        let mut next = precondition(&residual);
        let before = std::mem::replace(&mut square, dot(&residual, &next));
        add_scaled(&mut next, square / before, &direction);
        direction = next;
    }
    solution
}
