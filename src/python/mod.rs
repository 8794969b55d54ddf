//! The extension module `elratio._core`. Only this folder names PyO3.
//!
//! The Python package checks every argument first, and explains what is wrong. Shapes are checked
//! again here, so that a slip there cannot panic. Every computation runs without the GIL, and
//! takes it back only to poll for signals and to call a user's function.

#[cfg(target_os = "linux")]
mod allocator;
mod arrays;
mod batch;
mod callbacks;
mod check_loss;
mod columns;
mod densities;
mod effects;
mod options;
mod paged;
mod profile;
mod sample;
mod survival;
mod watch;

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use watch::run;

use crate::error::Error;
use crate::parallel;

/// What the bindings are written with.
mod prelude {
    pub use std::sync::Arc;

    pub use numpy::{PyArray1, PyReadonlyArray1};
    pub use pyo3::exceptions::PyValueError;
    pub use pyo3::prelude::*;
    pub use pyo3::{PyTraverseError, PyVisit};

    pub use super::arrays::{Array, Floats, Grid, from_matrix, from_vector};
    pub use super::callbacks::Hosts;
    pub(super) use super::{arrays, options, require, run};
    pub use crate::error::room_for;
    pub use crate::linalg::{Matrix, Vector};
    pub use crate::rows::Column;
}

pyo3::create_exception!(
    elratio._core,
    FitError,
    PyValueError,
    "No estimate was found. `cause` is a word for why."
);

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self::Host(Box::new(error))
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let cause = match error {
            Error::Host(error) => {
                return error
                    .downcast()
                    .map_or_else(|e| PyValueError::new_err(e.to_string()), |e| *e);
            }
            Error::Cancelled | Error::CutOff(_) | Error::Unsupported(_) => {
                return PyValueError::new_err(error.to_string());
            }
            Error::Memory(_) => return PyMemoryError::new_err(error.to_string()),
            Error::NoRoot => "no_root",
            Error::Unidentified => "unidentified",
            Error::Infeasible => "infeasible",
            Error::Undefined => "undefined",
        };
        let error = FitError::new_err(error.to_string());
        Python::attach(|py| error.value(py).setattr("cause", cause)).err().unwrap_or(error)
    }
}

fn require(holds: bool, what: &str) -> PyResult<()> {
    if holds { Ok(()) } else { Err(PyValueError::new_err(format!("the core requires {what}"))) }
}

#[pyfunction]
fn set_threads(count: usize) {
    parallel::set_threads(count);
}

#[pyfunction]
fn threads() -> usize {
    parallel::threads()
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    parallel::set_poll(watch::poll);
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add("FitError", module.py().get_type::<FitError>())?;
    module.add_function(wrap_pyfunction!(set_threads, module)?)?;
    module.add_function(wrap_pyfunction!(threads, module)?)?;
    module.add_function(wrap_pyfunction!(columns::absorbed, module)?)?;
    module.add_function(wrap_pyfunction!(columns::summary, module)?)?;
    module.add_function(wrap_pyfunction!(columns::full, module)?)?;
    module.add_function(wrap_pyfunction!(columns::members, module)?)?;
    module.add_function(wrap_pyfunction!(columns::deleted, module)?)?;
    module.add_function(wrap_pyfunction!(densities::on_line, module)?)?;
    module.add_function(wrap_pyfunction!(densities::tent, module)?)?;
    module.add_function(wrap_pyfunction!(densities::corner_masses, module)?)?;
    module.add_function(wrap_pyfunction!(survival::cox, module)?)?;
    module.add_function(wrap_pyfunction!(survival::tied_terms, module)?)?;
    module.add_function(wrap_pyfunction!(check_loss::best_vertex, module)?)?;
    module.add_class::<survival::Turnbull>()?;
    module.add_class::<survival::Truncated>()?;
    module.add_class::<arrays::Table>()?;
    module.add_class::<effects::Effects>()?;
    module.add_class::<batch::Batch>()?;
    module.add_class::<profile::Optimum>()?;
    module.add_class::<profile::Profile>()?;
    module.add_class::<sample::Design>()?;
    module.add_class::<sample::Sample>()?;
    module.add_class::<survival::Curve>()
}
