//! Survival curves.

use std::sync::Arc;

use pyo3::prelude::*;

use super::arrays::{self, Array, Grid, from_matrix};
use super::callbacks::Hosts;
use super::profile::Profile;
use super::{require, run};
use crate::error::room_for;
use crate::linalg::Matrix;
use crate::survival::{self, Records};

#[pyclass(frozen, module = "elratio._core")]
pub struct Curve(Arc<survival::Curve>);

#[pymethods]
impl Curve {
    #[new]
    fn new(
        py: Python,
        time: Array,
        event: Array,
        entry: Option<Array>,
        counts: Option<Array>,
    ) -> PyResult<Self> {
        let (time, event) = (arrays::column(&time)?, arrays::column(&event)?);
        let rows = time.rows();
        let (entry, counts) = (arrays::column_of(entry, rows)?, arrays::column_of(counts, rows)?);
        require(rows > 0 && event.rows() == rows, "an event for each time")?;
        // The curve, and the power series and weights that its questions may add.
        room_for(rows, 20)?;
        run(py, false, || {
            let event = event.to_vec().into_iter().map(|code| code == 1.0).collect();
            let records =
                Records { time: time.to_vec(), event, entry: entry.map(|entry| entry.to_vec()) };
            Ok(Self(Arc::new(survival::Curve::new(records, counts))))
        })
    }

    /// Rows of the event times, the numbers at risk, the events, and the estimates.
    fn table<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        let values = self
            .0
            .steps
            .iter()
            .flat_map(|step| [step.time, step.at_risk, step.events, step.survival]);
        from_matrix(py, &Matrix::from_iterator(4, self.0.steps.len(), values))
    }

    /// Rows of the lower and upper ends, just after each event time.
    fn pointwise<'py>(&self, py: Python<'py>, critical: f64) -> PyResult<Grid<'py>> {
        let ends = run(py, false, || survival::pointwise(&self.0, critical))?;
        from_matrix(py, &Matrix::from_column_slice(2, ends.len(), ends.as_flattened()))
    }

    fn survival(&self, py: Python, time: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::survival(self.0.clone(), time))
    }

    fn quantile(&self, py: Python, level: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::quantile(self.0.clone(), level))
    }

    fn restricted_mean(&self, py: Python, tau: f64) -> PyResult<Profile> {
        Profile::build(py, Hosts::default(), || survival::restricted_mean(self.0.clone(), tau))
    }
}
