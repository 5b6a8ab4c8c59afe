//! Arrays and errors, between Python and the kernel.

use netgain_kernel::Error;
use netgain_kernel::linalg::Matrix;
use numpy::ndarray::{Array2, ArrayView2, ShapeBuilder};
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::stop::Stop;

pyo3::import_exception!(netgain._errors, InputError);
pyo3::import_exception!(netgain._errors, ConvergenceError);
pyo3::import_exception!(netgain._errors, Stopped);

pub type Numbers<'py> = PyReadonlyArray1<'py, f64>;
pub type Points<'py> = PyReadonlyArray2<'py, f64>;
pub type Vector<'py> = Bound<'py, PyArray1<f64>>;
pub type Table<'py, T = f64> = Bound<'py, PyArray2<T>>;

pub fn raise(error: Error) -> PyErr {
    match error {
        Error::Input(_) => InputError::new_err(error.to_string()),
        Error::NoConvergence(_) => ConvergenceError::new_err(error.to_string()),
        Error::Stopped => Stopped::new_err(()),
    }
}

/// Runs kernel work without the GIL.
pub fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> netgain_kernel::Result<T> + Send,
) -> PyResult<T> {
    py.detach(work).map_err(raise)
}

/// Runs kernel work without the GIL, until the stop is due.
pub fn watched<T: Send>(
    py: Python<'_>,
    stop: &Stop,
    work: impl FnOnce() -> netgain_kernel::Result<T> + Send,
) -> PyResult<T> {
    detached(py, || stop.0.watch(work))
}

pub fn matrix(array: ArrayView2<'_, f64>) -> Matrix {
    Matrix::from_fn(array.nrows(), array.ncols(), |i, j| array[(i, j)])
}

pub fn table<'py, T: Element + Copy>(py: Python<'py>, shape: (usize, usize), columns: &[T]) -> Table<'py, T> {
    Array2::from_shape_fn(shape.f(), |(i, j)| columns[j * shape.0 + i]).into_pyarray(py)
}

pub fn array<'py>(py: Python<'py>, matrix: &Matrix) -> Table<'py> {
    table(py, matrix.shape(), matrix.as_slice())
}

pub fn rows<'py>(py: Python<'py>, width: usize, rows: &[Vec<f64>]) -> Table<'py> {
    Array2::from_shape_fn((rows.len(), width), |(i, j)| rows[i][j]).into_pyarray(py)
}

pub fn require(holds: bool, cause: &str) -> PyResult<()> {
    if holds { Ok(()) } else { Err(InputError::new_err(cause.to_owned())) }
}
