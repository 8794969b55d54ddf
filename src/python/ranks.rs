//! The built-in statistics of the jackknife.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use super::arrays::{self, Array, Floats};
use super::{options, require, run};
use crate::error::room_for;
use crate::ranks::{self, Observations};

/// The statistic, and its value without each unit. The columns are those of `Observations`.
#[pyfunction]
pub fn deleted<'py>(
    py: Python<'py>,
    statistic: &str,
    columns: Vec<Array>,
    labels: Option<PyReadonlyArray1<i64>>,
) -> PyResult<(f64, Floats<'py>)> {
    let (statistic, rows) = (options::named(statistic)?, arrays::table(&columns)?.rows());
    require(columns.len() == 4, "two variables and two weights")?;
    room_for(rows, 24)?;
    let column = |k: usize| PyResult::Ok(arrays::column(&columns[k])?.to_vec());
    let data = Observations { x: column(0)?, y: column(1)?, each: column(2)?, all: column(3)? };
    let mut clusters: Vec<Vec<usize>> = Vec::new();
    for (row, &label) in labels.iter().flat_map(|labels| labels.as_array()).enumerate() {
        require(row < rows && (label as usize) < rows, "clusters of these rows")?;
        clusters.resize(clusters.len().max(label as usize + 1), Vec::new());
        clusters[label as usize].push(row);
    }
    let clusters = labels.is_some().then_some(&clusters[..]);
    let (whole, without) = run(py, false, || ranks::jackknife(statistic, &data, clusters))?;
    Ok((whole, PyArray1::from_vec(py, without)))
}
