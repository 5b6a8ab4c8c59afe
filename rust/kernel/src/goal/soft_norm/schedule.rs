//! From Hessians in the gains at many scenarios to the one in the coefficients, by matrix products.

use std::ops::Range;

use crate::linalg::Matrix;
use crate::linalg::dense::inner;
use crate::network::{Gain, Network, Scenario};
use crate::threads::try_map;
use crate::{Result, stop};

/// Stretches of gains that have one basis.
fn stretches(gains: &[Gain]) -> Vec<Range<usize>> {
    let mut end = 0;
    let next = |alike: &[Gain]| {
        end += alike.len();
        end - alike.len()..end
    };
    gains.chunk_by(|a, b| a.terms == b.terms).map(next).collect()
}

/// Adds the scenarios' Hessians in the gains, of which the lower triangles count, to `half`.
/// That and its transpose sum to the Hessian in the coefficients.
pub fn pull_back(
    network: &Network,
    found: &[(&Scenario, Matrix)],
    threads: usize,
    half: &mut Matrix,
) -> Result<()> {
    let (gains, stretches) = (&network.controller.gains, stretches(&network.controller.gains));
    let basis = |stretch: &Range<usize>| {
        let terms = &network.controller.term_lists[gains[stretch.start].terms];
        Matrix::from_fn(found.len(), terms.len(), |k, term| found[k].0.basis[terms[term]])
    };
    let bases = Vec::from_iter(stretches.iter().map(basis));
    let pairs = |s: usize, t: usize| {
        let rows = stretches[s].clone();
        stretches[t].clone().flat_map(move |h| (rows.start.max(h)..rows.end).map(move |g| (g, h)))
    };
    // A column for each pair of gains, and a row for each pair of terms.
    let block = |s: usize, t: usize| {
        let mut products = Vec::with_capacity(bases[s].len() * bases[t].ncols());
        for right in bases[t].as_slice().chunks_exact(found.len()) {
            for left in bases[s].as_slice().chunks_exact(found.len()) {
                products.extend(left.iter().zip(right).map(|(left, right)| left * right));
            }
        }
        let mut weights = Vec::with_capacity(stretches[s].len() * stretches[t].len() * found.len());
        for (g, h) in pairs(s, t) {
            weights.extend(found.iter().map(|(_, own)| own[(g, h)] * if g == h { 0.5 } else { 1.0 }));
        }
        let [products, weights] =
            [products, weights].map(|all| Matrix::from_vec(found.len(), all.len() / found.len(), all));
        inner(&products, &weights)
    };
    let blocks = try_map(stretches.len(), threads, |t| {
        stop::check().map(|()| Vec::from_iter((t..stretches.len()).map(|s| block(s, t))))
    })?;
    let order = half.nrows();
    for (t, column) in blocks.iter().enumerate() {
        for (s, block) in (t..).zip(column).filter(|(_, block)| !block.is_empty()) {
            for ((g, h), own) in pairs(s, t).zip(block.as_slice().chunks_exact(block.nrows())) {
                for (j, part) in own.chunks_exact(bases[s].ncols()).enumerate() {
                    let target = &mut half.as_mut_slice()[(gains[h].first + j) * order + gains[g].first..];
                    target.iter_mut().zip(part).for_each(|(total, x)| *total += x);
                }
            }
        }
    }
    Ok(())
}
