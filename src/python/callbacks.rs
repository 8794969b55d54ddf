//! The engine's calls back into Python. The objects called are the package's wrappers, which
//! check what a user's function returns.

use pyo3::types::{PyBytes, PyTuple, PyWeakrefReference};

use super::prelude::*;
use crate::error::Result;
use crate::models::{Function, Workers};
use crate::rows::Table;
use crate::search::map::Map;

/// The objects that something calls back. The garbage collector cannot see into the engine, so
/// that holds them weakly, and each Python object that leads to it holds them here.
#[derive(Default)]
pub struct Hosts(Vec<Py<PyAny>>);

impl Hosts {
    pub fn of<'a>(py: Python, all: impl IntoIterator<Item = &'a Self>) -> Self {
        Self(all.into_iter().flat_map(|hosts| &hosts.0).map(|host| host.clone_ref(py)).collect())
    }

    /// Adds a function whose values have this many rows and columns.
    pub fn add(&mut self, host: Bound<PyAny>, shape: (usize, usize)) -> PyResult<Callable> {
        let weak = PyWeakrefReference::new(&host)?.unbind();
        self.0.push(host.unbind());
        Ok(Callable { weak: Some(weak), shape })
    }

    pub fn any(&self) -> bool {
        !self.0.is_empty()
    }

    pub fn visit(&self, visit: PyVisit) -> std::result::Result<(), PyTraverseError> {
        self.0.iter().try_for_each(|host| visit.call(host))
    }
}

pub struct Callable {
    weak: Option<Py<PyWeakrefReference>>,
    shape: (usize, usize),
}

impl Callable {
    /// One that it is an error to call.
    pub fn absent() -> Self {
        Self { weak: None, shape: (0, 0) }
    }

    pub fn host<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let absent = || PyValueError::new_err("the core requires a function");
        self.weak.as_ref().ok_or_else(absent)?.bind(py).call0()
    }

    /// Calls a method with float arrays, and converts the array that it returns.
    fn call<T>(
        &self,
        method: &str,
        arguments: &[&[f64]],
        convert: impl FnOnce(&Array) -> PyResult<T>,
    ) -> Result<T> {
        Ok(Python::attach(|py| {
            let arguments =
                PyTuple::new(py, arguments.iter().map(|values| PyArray1::from_slice(py, values)))?;
            convert(&self.host(py)?.call_method1(method, arguments)?.cast_into()?)
        })?)
    }

    fn matrix(&self, method: &str, arguments: &[&[f64]], height: usize) -> Result<Matrix> {
        let matrix =
            self.call(method, arguments, |array| arrays::matrix(array, arguments[0].len()))?;
        require(matrix.nrows() == height, "a derivative of another height")?;
        Ok(matrix)
    }

    fn table(&self, array: &Array) -> PyResult<Table> {
        let table = arrays::table(std::slice::from_ref(array))?;
        require((table.rows(), table.width()) == self.shape, "equations of one shape")?;
        Ok(table)
    }
}

impl Map for Callable {
    fn value(&self, x: &Vector) -> Result<Vector> {
        self.call("value", &[x.as_slice()], |array| arrays::vector(array, self.shape.0))
    }

    fn jacobian(&self, x: &Vector) -> Result<Matrix> {
        self.matrix("jacobian", &[x.as_slice()], self.shape.0)
    }

    fn curvature(&self, x: &Vector, weights: &Vector) -> Result<Matrix> {
        self.matrix("curvature", &[x.as_slice(), weights.as_slice()], x.len())
    }
}

impl Function for Callable {
    fn values(&self, theta: &Vector) -> Result<Table> {
        self.call("values", &[theta.as_slice()], |array| self.table(array))
    }

    fn slopes(&self, theta: &Vector) -> Result<Vec<Table>> {
        Ok(Python::attach(|py| {
            let host = self.host(py)?;
            let slopes: Vec<Array> =
                host.call_method1("slopes", (from_vector(py, theta),))?.extract()?;
            require(slopes.len() == theta.len(), "a derivative for each parameter")?;
            slopes.iter().map(|array| self.table(array)).collect::<PyResult<_>>()
        })?)
    }

    fn curvature(&self, theta: &Vector, multiplier: &[f64], weights: &[f64]) -> Result<Matrix> {
        self.matrix("weighted_curvature", &[theta.as_slice(), multiplier, weights], theta.len())
    }
}

impl Workers for Callable {
    fn broadcast(&self, request: Vec<u8>) -> Result<Vec<Vec<u8>>> {
        Ok(Python::attach(|py| self.host(py)?.call1((PyBytes::new(py, &request),))?.extract())?)
    }
}
