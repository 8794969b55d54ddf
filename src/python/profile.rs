//! Profiles, and the questions that can be put to them.

use std::sync::Arc;

use numpy::PyArray1;
use pyo3::prelude::*;

use super::arrays::{self, Array, Floats, Grid, from_matrix, from_vector};
use super::callbacks::Callable;
use super::options::{self, Choice};
use super::run;
use crate::error::Result;
use crate::linalg::Matrix;
use crate::profile::derived::{self, Formulas};
use crate::profile::{self, Shared};
use crate::search::map::{Affine, Chain, Map};
use crate::{calibration, parallel, search};

#[pyclass(frozen, module = "elratio._core")]
pub struct Profile {
    shared: Shared,
    calls_back: bool,
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Optimum(search::Optimum);

#[pymethods]
impl Optimum {
    /// The status's code, the statistic, the iterations and the decrement.
    fn unpack(&self) -> (u8, f64, usize, f64) {
        (options::status_code(self.0.status), self.0.value(), self.0.iterations, self.0.decrement)
    }
}

impl Profile {
    pub fn build(
        py: Python,
        calls_back: bool,
        make: impl FnOnce() -> Result<Shared> + Send,
    ) -> PyResult<Self> {
        Ok(Self { shared: run(py, calls_back, make)?, calls_back })
    }

    fn ask<T: Send>(
        &self,
        py: Python,
        question: impl FnOnce(&dyn profile::Profile) -> Result<T> + Send,
    ) -> PyResult<T> {
        run(py, self.calls_back, || question(&*self.shared))
    }

    fn mapped(
        &self,
        py: Python,
        map: Arc<dyn Map>,
        range: Option<Vec<(f64, f64)>>,
        calls_back: bool,
    ) -> PyResult<Self> {
        Self::build(py, self.calls_back || calls_back, || {
            derived::mapped(self.shared.clone(), map, range)
        })
    }
}

#[pymethods]
impl Profile {
    #[staticmethod]
    fn mean(
        py: Python,
        arrays: Vec<Array>,
        counts: Option<Array>,
        choice: Choice,
        start: Option<Array>,
    ) -> PyResult<Self> {
        let table = arrays::table(&arrays)?;
        let (counts, start) =
            (arrays::optional_column(counts)?, start.as_ref().map(arrays::vector).transpose()?);
        Self::build(py, false, || options::mean(table, counts, choice, start))
    }

    #[staticmethod]
    fn joined(parts: Vec<PyRef<Self>>) -> Self {
        let shared = derived::joined(parts.iter().map(|part| part.shared.clone()).collect());
        Self { shared, calls_back: parts.iter().any(|part| part.calls_back) }
    }

    fn affine(&self, py: Python, matrix: Array, offset: Array) -> PyResult<Self> {
        let map = Affine { matrix: arrays::matrix(&matrix)?, offset: arrays::vector(&offset)? };
        self.mapped(py, Arc::new(map), None, false)
    }

    /// Built-in functions of the parameters, each then scaled and offset.
    fn formulas(
        &self,
        py: Python,
        formulas: Vec<(String, usize)>,
        scales: Array,
        offset: Array,
        range: Vec<(f64, f64)>,
    ) -> PyResult<Self> {
        let formulas = formulas
            .iter()
            .map(|(name, first)| Ok((options::named(name)?, *first)))
            .collect::<PyResult<_>>()?;
        let outer = Arc::new(Affine {
            matrix: Matrix::from_diagonal(&arrays::vector(&scales)?),
            offset: arrays::vector(&offset)?,
        });
        let map = Chain { outer, inner: Arc::new(Formulas(formulas)) };
        self.mapped(py, Arc::new(map), Some(range), false)
    }

    fn transformed(&self, py: Python, function: Py<PyAny>) -> PyResult<Self> {
        self.mapped(py, Arc::new(Callable(function)), None, true)
    }

    fn ratio(&self, py: Python) -> PyResult<Self> {
        Self::build(py, self.calls_back, || derived::ratio(self.shared.clone()))
    }

    fn extended(&self, constant: f64) -> Self {
        Self { shared: options::extended(self.shared.clone(), constant), ..*self }
    }

    fn estimate<'py>(&self, py: Python<'py>) -> Floats<'py> {
        from_vector(py, &self.shared.estimate())
    }

    fn centre<'py>(&self, py: Python<'py>) -> Floats<'py> {
        from_vector(py, &self.shared.centre())
    }

    fn size(&self) -> f64 {
        self.shared.size()
    }

    fn range(&self) -> Vec<(f64, f64)> {
        self.shared.range()
    }

    fn is_stepped(&self) -> bool {
        self.shared.is_stepped()
    }

    fn rank(&self, py: Python) -> PyResult<usize> {
        self.ask(py, |profile| profile.rank())
    }

    fn root<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        from_matrix(py, &self.ask(py, |profile| profile.root())?)
    }

    fn test(&self, py: Python, value: Vec<f64>) -> PyResult<Optimum> {
        self.ask(py, |profile| profile.test(&value.into())).map(Optimum)
    }

    /// The statistic at each row of `values`.
    fn statistics<'py>(&self, py: Python<'py>, values: Array) -> PyResult<Floats<'py>> {
        let values = arrays::matrix(&values)?;
        let statistics = self.ask(py, |profile| {
            let statistic = |row: usize| Ok(profile.test(&values.row(row).transpose())?.value());
            // A few cheap tests are not worth waking the pool for.
            let grain =
                if values.nrows() as f64 * profile.cost() < 4e3 { values.nrows() } else { 1 };
            parallel::map(values.nrows(), grain, statistic)
        })?;
        Ok(PyArray1::from_vec(py, statistics))
    }

    /// For each scalar profile, the end on the side `sign` at `critical`.
    #[staticmethod]
    fn ends(py: Python, wanted: Vec<(PyRef<Self>, f64, f64)>) -> PyResult<Vec<f64>> {
        let calls_back = wanted.iter().any(|(profile, ..)| profile.calls_back);
        let wanted: Vec<_> = wanted
            .iter()
            .map(|(profile, sign, critical)| (&*profile.shared, *sign, *critical))
            .collect();
        run(py, calls_back, || profile::ends(&wanted))
    }

    /// Both ends for a scalar profile, with the least overhead.
    fn interval(&self, py: Python, critical: f64) -> PyResult<(f64, f64)> {
        let ends = self.ask(py, |profile| {
            profile::ends(&[(profile, -1.0, critical), (profile, 1.0, critical)])
        })?;
        Ok((ends[0], ends[1]))
    }

    fn boundary<'py>(&self, py: Python<'py>, critical: f64, points: usize) -> PyResult<Grid<'py>> {
        from_matrix(py, &self.ask(py, |profile| profile::boundary(profile, critical, points))?)
    }

    fn bootstrap<'py>(
        &self,
        py: Python<'py>,
        seed: u64,
        start: usize,
        stop: usize,
    ) -> PyResult<Floats<'py>> {
        // Rows that are fixed at the estimate are resampled with no further calls.
        let calls_back =
            self.calls_back && self.ask(py, |profile| Ok(profile.rows()?.is_none()))?;
        let statistics = run(py, calls_back, || {
            calibration::bootstrap(&self.shared.replicator()?, seed, start..stop)
        })?;
        Ok(PyArray1::from_vec(py, statistics))
    }

    fn influence<'py>(&self, py: Python<'py>) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(py, self.ask(py, calibration::influence)?))
    }

    /// `None` where no formula applies.
    fn bartlett(&self, py: Python, kind: &str) -> PyResult<Option<f64>> {
        let kind = options::named(kind)?;
        self.ask(py, |profile| {
            profile.rows()?.map(|rows| calibration::bartlett_constant(&rows, kind)).transpose()
        })
    }

    fn overidentification(&self) -> Option<(Optimum, usize)> {
        self.shared.overidentification().map(|(optimum, df)| (Optimum(optimum), df))
    }

    /// For a single sample, which is number `index` in the optimum: its parameter and multiplier.
    fn describe<'py>(
        &self,
        py: Python<'py>,
        optimum: &Optimum,
        index: usize,
    ) -> PyResult<(Floats<'py>, Floats<'py>)> {
        let (parameter, multiplier) = self.shared.describe(&optimum.0.states[index])?;
        Ok((from_vector(py, &parameter), from_vector(py, &multiplier)))
    }

    fn weights<'py>(
        &self,
        py: Python<'py>,
        optimum: &Optimum,
        index: usize,
    ) -> PyResult<Floats<'py>> {
        Ok(PyArray1::from_vec(
            py,
            self.ask(py, |profile| profile.weights(&optimum.0.states[index]))?,
        ))
    }
}
