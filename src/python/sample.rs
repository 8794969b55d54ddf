//! Models under a design, ready to be fitted.

use std::sync::Arc;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::arrays::{self, Array, Floats, Grid, Table, from_matrix, from_vector};
use super::callbacks::Callable;
use super::options::{self, Choice};
use super::profile::Profile;
use super::run;
use crate::likelihood::Spread;
use crate::models::{
    self, Callback, Grouping, Local, Means, Model, Regression, Remote, Shape, Structure, Units,
};
use crate::profile::samples::{self, Fitted};
use crate::rows::Column;

/// The sampling options, and a count for each unit.
#[pyclass(frozen, module = "elratio._core")]
pub struct Design {
    design: Arc<models::Design>,
    counts: Option<Column>,
}

#[pymethods]
impl Design {
    #[new]
    fn new(
        counts: Option<Array>,
        side: Option<&Table>,
        weights: Option<Array>,
        labels: Option<PyReadonlyArray1<i64>>,
        block_length: Option<usize>,
    ) -> PyResult<Self> {
        let clusters = labels.map(|labels| {
            let labels: Vec<usize> =
                labels.as_array().iter().map(|&label| label as usize).collect();
            Grouping::Clusters { count: labels.iter().max().map_or(0, |last| last + 1), labels }
        });
        let (side, grouping) =
            (side.map(|side| side.0.clone()), clusters.or(block_length.map(Grouping::Blocks)));
        let design =
            Arc::new(models::Design { side, weights: arrays::optional_column(weights)?, grouping });
        Ok(Self { design, counts: arrays::optional_column(counts)? })
    }

    fn means(&self, table: &Table, products: Vec<Vec<usize>>) -> Sample {
        self.sample(Means::new(table.0.clone(), products))
    }

    fn regression(
        &self,
        regressors: &Table,
        instruments: Option<&Table>,
        response: &Table,
        family: &str,
        link: &str,
    ) -> PyResult<Sample> {
        let (regressors, response) = (regressors.0.clone(), response.0.clone());
        let instruments = instruments.map(|table| table.0.clone());
        let (family, link) = (options::named(family)?, options::named(link)?);
        Ok(self.sample(Regression { regressors, instruments, response, family, link }))
    }

    fn callback(
        &self,
        function: Py<PyAny>,
        rows: usize,
        equations: usize,
        parameters: usize,
    ) -> Sample {
        let shape = Shape { rows, equations, parameters, structure: Structure::Costly };
        Sample {
            calls_back: true,
            ..self.sample(Callback::new(Arc::new(Callable(function)), shape))
        }
    }

    fn quantile(
        &self,
        py: Python,
        knots: Array,
        ranks: Array,
        level: f64,
        choice: Choice,
    ) -> PyResult<Profile> {
        let (knots, ranks, likelihood) =
            (arrays::column(&knots)?, arrays::column(&ranks)?, options::likelihood(choice)?);
        let (design, counts) = (self.design.clone(), self.counts.clone());
        Profile::build(py, false, || {
            samples::quantile(knots.to_vec(), ranks, level, design, counts, likelihood)
        })
    }
}

impl Design {
    fn sample(&self, model: impl Model + 'static) -> Sample {
        Sample {
            sample: Arc::new(Local::new(Arc::new(model), self.design.clone(), self.counts.clone())),
            calls_back: false,
        }
    }
}

#[pyclass(frozen, module = "elratio._core")]
pub struct Sample {
    sample: Arc<dyn models::Sample>,
    calls_back: bool,
}

#[pymethods]
impl Sample {
    /// A sample shaped like this one, whose rows `broadcast` reaches.
    fn remote(&self, broadcast: Py<PyAny>, rows: usize, total: f64) -> Self {
        let mut shape = Shape { rows, ..self.sample.units().shape };
        // A block keeps nothing between passes, so putting off a derivative would save no calls.
        if shape.structure == Structure::Costly {
            shape.structure = Structure::General;
        }
        let units = Units { shape, total, size: total, discount: 1.0 };
        Self {
            sample: Arc::new(Remote { cluster: Box::new(Callable(broadcast)), units }),
            calls_back: true,
        }
    }

    /// This block's answer to a remote sample's request.
    fn answer<'py>(&self, py: Python<'py>, request: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &run(py, true, || models::answer(&*self.sample, request))?))
    }

    /// At θ = 0: the rows' mean, their whitening, and the columns that depend on earlier ones.
    fn spread<'py>(
        &self,
        py: Python<'py>,
        floor: Array,
    ) -> PyResult<(Floats<'py>, Grid<'py>, Vec<usize>)> {
        let (floor, origin) = (
            arrays::vector(&floor)?,
            crate::linalg::Vector::zeros(self.sample.units().shape.parameters),
        );
        let Spread { mean, span, .. } =
            run(py, self.calls_back, || Spread::new(&*self.sample, &origin, &floor, None))?;
        Ok((from_vector(py, &mean), from_matrix(py, &span.whitening)?, span.dependent))
    }

    fn fit(&self, py: Python, choice: Choice, start: Array) -> PyResult<Profile> {
        let (likelihood, start) = (options::likelihood(choice)?, arrays::vector(&start)?);
        Profile::build(py, self.calls_back, || {
            Ok(Arc::new(Fitted::new(self.sample.clone(), likelihood, start)?))
        })
    }
}
