//! Quantile regression's exact fit.

use super::arrays::Table;
use super::prelude::*;

/// The rows that the fit at this level passes through.
#[pyfunction]
pub fn best_vertex(
    py: Python,
    x: &Table,
    y: Array,
    masses: Array,
    level: f64,
) -> PyResult<Vec<usize>> {
    let rows = x.0.rows();
    let (y, masses) = (arrays::vector(&y, rows)?, arrays::vector(&masses, rows)?);
    room_for(rows, x.0.width())?;
    run(py, false, || crate::ranks::check_loss::best_vertex(&x.0.to_matrix(), y, &masses, level))
}
