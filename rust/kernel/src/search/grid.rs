//! J and its baseline on a stretch of a regular grid, whose points are never stored.

use std::ops::Range;

use super::Probe;
use crate::Result;

/// Warm starts end at each multiple of this index, so that the results are the same bit for bit
/// however the grid is cut into batches, as long as the cuts fall on such multiples.
pub const CHUNK: usize = 64;

/// The grid has the values `axes[i]` along parameter i, and the last one changes fastest.
/// Points outside the parameter set get NaN.
pub fn sweep(probe: &mut Probe, axes: &[Vec<f64>], indices: Range<usize>) -> Result<(Vec<f64>, Vec<f64>)> {
    let (mut costs, mut optima) = (vec![f64::NAN; indices.len()], vec![f64::NAN; indices.len()]);
    let line = axes.last().map_or(1, Vec::len);
    let mut alpha = vec![0.0; axes.len()];
    let mut start = indices.start;
    while start < indices.end {
        let chunk_end = ((start / CHUNK + 1) * CHUNK).min(indices.end);
        probe.solver = Default::default();
        let mut backwards = false;
        while start < chunk_end {
            // Every other line runs backwards, so that each point follows a neighbour.
            let end = ((start / line + 1) * line).min(chunk_end);
            for count in 0..end - start {
                let index = if backwards { end - 1 - count } else { start + count };
                let mut rest = index;
                for (value, axis) in alpha.iter_mut().zip(axes).rev() {
                    (*value, rest) = (axis[rest % axis.len()], rest / axis.len());
                }
                if probe.network.region.admits(&alpha) {
                    let reading = probe.read(&alpha, count)?;
                    (costs[index - indices.start], optima[index - indices.start]) =
                        (reading.cost, reading.optimum);
                }
            }
            (start, backwards) = (end, !backwards);
        }
    }
    Ok((costs, optima))
}
