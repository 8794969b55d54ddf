//! Log-concave densities.

use super::prelude::*;
use crate::log_concave::{self, MAX_CORNERS, Mesh};

/// For increasing values with these shares: the knots' indices, and the log density times the range.
#[pyfunction(name = "log_concave")]
pub fn on_line(py: Python, values: Array, shares: Array) -> PyResult<Vec<(usize, f64)>> {
    let values = arrays::column(&values)?.copied()?;
    let shares = arrays::vector(&shares, values.len())?;
    require(values.len() > 1, "two values")?;
    run(py, false, || log_concave::log_concave(&values, shares.as_slice()))
}

fn points(array: &Array) -> PyResult<Matrix> {
    let points = arrays::table(std::slice::from_ref(array))?.to_matrix();
    require((2..MAX_CORNERS).contains(&points.ncols()), "two to four columns").map(|()| points)
}

fn indices(given: &PyReadonlyArray1<i32>, points: &Matrix) -> PyResult<Vec<u32>> {
    let found: Vec<u32> = given.as_array().iter().map(|&index| index as u32).collect();
    let is_inside = found.iter().all(|&index| (index as usize) < points.nrows());
    require(is_inside, "corners among the points").map(|()| found)
}

/// For whitened points: the log density at each, and a bound on the least objective. `hull` gives
/// the corners of the simplices of the tent over some levels.
#[pyfunction]
pub fn tent<'py>(
    py: Python<'py>,
    whitened: Array,
    shares: Array,
    tolerance: f64,
    hull: Py<PyAny>,
) -> PyResult<(Floats<'py>, f64)> {
    let points = points(&whitened)?;
    let shares = arrays::vector(&shares, points.nrows())?;
    let corners = |levels: &[f64]| {
        let found = Python::attach(|py| {
            indices(&hull.bind(py).call1((PyArray1::from_slice(py, levels),))?.extract()?, &points)
        });
        Ok(found?)
    };
    let (levels, bound) =
        run(py, true, || log_concave::tent(&points, &shares, tolerance, &corners))?;
    Ok((from_vector(py, &levels), bound))
}

/// Each corner's part of its simplex's integral of exp(levels).
#[pyfunction]
pub fn corner_masses<'py>(
    py: Python<'py>,
    whitened: Array,
    levels: Array,
    corners: PyReadonlyArray1<i32>,
) -> PyResult<Floats<'py>> {
    let (points, mut found) = (points(&whitened)?, Vec::new());
    let levels = arrays::vector(&levels, points.nrows())?;
    let mesh = Mesh::new(&points, &indices(&corners, &points)?);
    mesh.each_mass(levels.as_slice(), |_, mass| found.push(mass));
    Ok(PyArray1::from_vec(py, found))
}
