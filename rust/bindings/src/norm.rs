//! Norms of plain systems.

use std::ops::Range;

use netgain_kernel::lanes::norm::{Peak, Systems};
use netgain_kernel::lanes::{self, WIDTH};
use netgain_kernel::linalg::{Complex, Matrix};
use netgain_kernel::norm::{self as kernel, Confirmation};
use netgain_kernel::system::System;
use netgain_kernel::threads::try_map;
use netgain_kernel::{Error, Result};
use numpy::ndarray::{ArrayView3, Axis};
use numpy::{IntoPyArray, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::convert::{Table, Vector, detached, matrix, raise, require, table, watched};
use crate::stop::Stop;

/// Empty lanes cost as much as full ones, so fewer systems are faster one by one.
const FEWEST_IN_LANES: usize = 3;

fn system(a: Matrix, b: Matrix, c: Matrix, d: Option<Matrix>) -> Result<System> {
    let d = d.unwrap_or_else(|| Matrix::zeros(c.nrows(), b.ncols()));
    System::new(a, b, c, d)
}

/// The value, the frequency, and a copy of the system for `peaks`: its sizes, then its entries.
#[pyfunction]
#[pyo3(signature = (a, b, c, d, sample_time, tolerance, quick, stop = None))]
#[allow(clippy::too_many_arguments)]
pub fn norm<'py>(
    py: Python<'py>,
    a: PyReadonlyArray2<'py, f64>,
    b: PyReadonlyArray2<'py, f64>,
    c: PyReadonlyArray2<'py, f64>,
    d: Option<PyReadonlyArray2<'py, f64>>,
    sample_time: f64,
    tolerance: f64,
    quick: bool,
    stop: Option<&Stop>,
) -> PyResult<(f64, f64, Bound<'py, PyBytes>)> {
    let [a, b, c] = [a, b, c].map(|x| matrix(x.as_array()));
    let system = system(a, b, c, d.map(|d| matrix(d.as_array()))).map_err(raise)?;
    let header =
        [system.states() as f64, system.d.ncols() as f64, system.d.nrows() as f64, sample_time, tolerance];
    let parts =
        [&header[..], system.a.as_slice(), system.b.as_slice(), system.c.as_slice(), system.d.as_slice()];
    let snapshot = PyBytes::new_with(py, 8 * parts.iter().map(|part| part.len()).sum::<usize>(), |bytes| {
        let mut words = bytes.as_chunks_mut::<8>().0.iter_mut();
        parts
            .iter()
            .for_each(|part| part.iter().zip(&mut words).for_each(|(x, word)| *word = x.to_le_bytes()));
        Ok(())
    })?;
    let confirmation = if quick { Confirmation::Any } else { Confirmation::AccurateOnly };
    let work = || kernel::sampled_norm(system, sample_time, tolerance, confirmation);
    let found = match stop {
        Some(stop) => watched(py, stop, work)?,
        None => detached(py, work)?,
    };
    Ok((found.value, found.frequency, snapshot))
}

#[pyfunction]
pub fn peaks<'py>(
    py: Python<'py>,
    snapshot: &[u8],
    stop: &Stop,
) -> PyResult<Vec<(f64, Table<'py, Complex>)>> {
    let mut numbers = snapshot.as_chunks::<8>().0.iter().map(|word| f64::from_le_bytes(*word));
    let [n, m, p, sample_time, tolerance] = [(); 5].map(|()| numbers.next().unwrap_or(f64::NAN));
    require(
        (n + m) * (n + p) == numbers.len() as f64 && n.min(m).min(p) >= 0.0,
        "the stored system is damaged",
    )?;
    let [a, b, c, d] = [(n, n), (n, m), (p, n), (p, m)].map(|(rows, columns)| {
        Matrix::from_iterator(
            rows as usize,
            columns as usize,
            numbers.by_ref().take(rows as usize * columns as usize),
        )
    });
    let peaks = watched(py, stop, || kernel::peaks(System::new(a, b, c, d)?, sample_time, tolerance))?;
    Ok(peaks
        .into_iter()
        .map(|peak| (peak.frequency, table(py, peak.basis.shape(), peak.basis.as_slice())))
        .collect())
}

#[pyfunction]
pub fn norms<'py>(
    py: Python<'py>,
    stacks: [PyReadonlyArray3<'py, f64>; 4],
    sample_time: f64,
    tolerance: f64,
    threads: usize,
    stop: &Stop,
) -> PyResult<(Vector<'py>, Vector<'py>)> {
    let views = stacks.each_ref().map(|stack| stack.as_array());
    let count = views[0].len_of(Axis(0));
    require(views.iter().all(|view| view.len_of(Axis(0)) == count), "the stacks differ in length")?;
    let one = |k: usize| {
        stop.0.check()?;
        let [a, b, c, d] = views.each_ref().map(|view| matrix(view.index_axis(Axis(0), k)));
        let system = System::new(a, b, c, d).map_err(|cause| Error::Input(format!("system {k}: {cause}")))?;
        kernel::sampled_norm(system, sample_time, tolerance, Confirmation::Any)
            .map(|found| (found.value, found.frequency))
    };
    let sizes = small_sizes(&views).filter(|_| sample_time == 0.0 && count >= FEWEST_IN_LANES);
    let width = if sizes.is_some() { WIDTH } else { 1 };
    let group = |number: usize| {
        stop.0.check()?;
        let members = number * width..count.min((number + 1) * width);
        let peaks = sizes.map_or([None; WIDTH], |sizes| in_lanes(&views, sizes, members.clone(), tolerance));
        let norm = |(k, peak): (usize, Option<Peak>)| {
            peak.map_or_else(|| one(k), |x| Ok((x.value, x.place.frequency)))
        };
        members.zip(peaks).map(norm).collect::<Result<Vec<_>>>()
    };
    let (values, frequencies): (Vec<f64>, Vec<f64>) =
        watched(py, stop, || try_map(count.div_ceil(width), threads, group))?.into_iter().flatten().unzip();
    Ok((values.into_pyarray(py), frequencies.into_pyarray(py)))
}

/// The states, inputs and outputs of systems that are well formed, and small enough for the lanes.
fn small_sizes(views: &[ArrayView3<f64>; 4]) -> Option<[usize; 3]> {
    let shapes = views.each_ref().map(|view| (view.dim().1, view.dim().2));
    let (n, (p, m)) = (shapes[0].0, shapes[3]);
    (shapes == [(n, n), (n, m), (p, n), (p, m)] && lanes::is_small(n, m, p)).then_some([n, m, p])
}

fn in_lanes(
    views: &[ArrayView3<f64>; 4],
    [n, m, p]: [usize; 3],
    members: Range<usize>,
    tolerance: f64,
) -> [Option<Peak>; WIDTH] {
    let (mut systems, mut wanted) = (Systems::zeros(n, m, p), [false; WIDTH]);
    for (lane, k) in members.enumerate() {
        wanted[lane] = true;
        for (view, (top, left)) in views.iter().zip([(0, 0), (0, n), (n, 0), (n, n)]) {
            for i in 0..view.dim().1 {
                for j in 0..view.dim().2 {
                    wanted[lane] &= view[(k, i, j)].is_finite();
                    systems.set(lane, (top + i, left + j), view[(k, i, j)]);
                }
            }
        }
    }
    lanes::norm::norms(systems, wanted, [None; WIDTH], tolerance)
}
