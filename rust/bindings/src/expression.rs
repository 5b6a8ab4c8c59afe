//! Parsed expressions.

use netgain_kernel::expression as kernel;
use pyo3::prelude::*;

use crate::convert::raise;

#[pyclass(frozen, module = "netgain._kernel")]
pub struct Scope(kernel::Scope);

#[pyclass(frozen, from_py_object, module = "netgain._kernel")]
#[derive(Clone)]
pub struct Expression(pub kernel::Expression);

#[pymethods]
impl Scope {
    #[new]
    fn new(parameters: Vec<(String, f64, f64)>, constants: Vec<(String, f64)>) -> Scope {
        Scope(kernel::Scope::new(parameters, constants))
    }

    fn parse(&self, text: &str) -> PyResult<Expression> {
        self.0.parse(text).map(Expression).map_err(raise)
    }
}

#[pymethods]
impl Expression {
    #[getter]
    fn parameters(&self) -> Vec<usize> {
        self.0.parameters.clone()
    }

    /// The value, if it depends on no parameter.
    #[getter]
    fn constant(&self) -> Option<f64> {
        self.0.parameters.is_empty().then(|| self.0.at(&[], &mut Vec::new()))
    }

    fn linear_form(&self, count: usize) -> Option<Vec<f64>> {
        self.0.linear_form(count)
    }

    #[getter]
    fn fingerprint(&self) -> String {
        self.0.fingerprint()
    }
}
