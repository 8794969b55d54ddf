//! The engine's calls back into Python. The objects called are the package's own wrappers, which
//! check what a user's function returns.

use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::arrays::{self, Array, from_vector};
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::models::{Cluster, Function};
use crate::rows::Table;
use crate::search::map::Map;

pub struct Callable(pub Py<PyAny>);

impl Callable {
    /// Calls a method with float arrays, and converts the array that it returns.
    fn call<T>(
        &self,
        method: &str,
        arguments: &[&[f64]],
        convert: impl FnOnce(&Array) -> PyResult<T>,
    ) -> Result<T> {
        Ok(Python::attach(|py| {
            let arguments = pyo3::types::PyTuple::new(
                py,
                arguments.iter().map(|values| PyArray1::from_slice(py, values)),
            )?;
            convert(&self.0.bind(py).call_method1(method, arguments)?.cast_into()?)
        })?)
    }
}

impl Map for Callable {
    fn value(&self, x: &Vector) -> Result<Vector> {
        self.call("value", &[x.as_slice()], arrays::vector)
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        self.call("jacobian", &[x.as_slice()], arrays::matrix)
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        self.call("curvature", &[x.as_slice(), weights.as_slice()], arrays::matrix)
    }
}

impl Function for Callable {
    fn values(&self, theta: &Vector) -> Result<Table> {
        self.call("values", &[theta.as_slice()], |array| arrays::table(std::slice::from_ref(array)))
    }

    fn slopes(&self, theta: &Vector) -> Result<Vec<Table>> {
        Ok(Python::attach(|py| {
            let slopes: Vec<Array> =
                self.0.bind(py).call_method1("slopes", (from_vector(py, theta),))?.extract()?;
            slopes.chunks(1).map(arrays::table).collect::<PyResult<_>>()
        })?)
    }

    fn curvature(&self, theta: &Vector, multiplier: &[f64], weights: &[f64]) -> Result<Matrix> {
        self.call("weighted_curvature", &[theta.as_slice(), multiplier, weights], arrays::matrix)
    }
}

impl Cluster for Callable {
    fn broadcast(&self, request: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        Ok(Python::attach(|py| self.0.bind(py).call1((PyBytes::new(py, &request),))?.extract())?)
    }
}
