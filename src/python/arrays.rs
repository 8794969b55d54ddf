//! NumPy arrays in and out.

use std::any::Any;
use std::sync::Arc;

use numpy::{
    PyArray1, PyArray2, PyArrayDescrMethods, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods,
};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use super::{options, require, run};
use crate::error::room_for;
use crate::linalg::{Matrix, Vector};
use crate::rows::{self, Column, Width};

pub type Array<'py> = Bound<'py, PyUntypedArray>;

/// An array of native floats with up to three axes, kept alive and read in place. Missing axes
/// have length one: a matrix is one problem, and a vector is its one column.
pub struct Strided {
    start: usize,
    pub shape: [usize; 3],
    strides: [isize; 3],
    width: Width,
    owner: Arc<dyn Any + Send + Sync>,
}

impl Strided {
    pub fn new(array: &Array) -> PyResult<Self> {
        let dtype = array.dtype();
        let is_native = dtype.kind() == b'f' && dtype.is_native_byteorder() == Some(true);
        let width = match (is_native, dtype.itemsize(), array.ndim()) {
            (true, 8, 1..=3) => Width::Double,
            (true, 4, 1..=3) => Width::Single,
            _ => Err(PyTypeError::new_err("expected a native float array of one to three axes"))?,
        };
        let (mut shape, mut strides) = ([1; 3], [0; 3]);
        let axes = if array.ndim() == 3 { 0..3 } else { 1..1 + array.ndim() };
        shape[axes.clone()].copy_from_slice(array.shape());
        strides[axes].copy_from_slice(array.strides());
        // SAFETY: the pointer is that of a live array object.
        let start = unsafe { (*numpy::npyffi::_PyArray_GET_ITEM_DATA(array.as_array_ptr())).data }
            .expose_provenance();
        Ok(Self { start, shape, strides, width, owner: Arc::new(array.clone().unbind()) })
    }

    /// The columns of one problem, cut to these rows.
    pub fn columns(
        &self,
        problem: usize,
        rows: std::ops::Range<usize>,
    ) -> impl Iterator<Item = Column> {
        assert!(problem < self.shape[0] && rows.end <= self.shape[1]);
        (0..self.shape[2]).map(move |column| {
            let place = [problem, rows.start, column].into_iter().zip(self.strides);
            let offset: isize = place.map(|(i, stride)| i as isize * stride).sum();
            let start = std::ptr::with_exposed_provenance::<u8>(self.start).wrapping_offset(offset);
            // SAFETY: the indices are within the shape, and the owner keeps the array alive.
            unsafe {
                Column::borrowed(start, rows.len(), self.strides[1], self.width, self.owner.clone())
            }
        })
    }
}

/// The columns of these arrays, side by side.
pub fn table(arrays: &[Array]) -> PyResult<rows::Table> {
    let mut columns: Vec<Column> = Vec::new();
    for array in arrays {
        let strided = Strided::new(array)?;
        require(array.ndim() < 3, "a table of one or two axes")?;
        room_for(strided.shape[2], 16)?;
        columns.extend(strided.columns(0, 0..strided.shape[1]));
    }
    let is_even = columns.iter().all(|column| column.rows() == columns[0].rows());
    require(is_even && !columns.is_empty(), "at least one column, all of one length")?;
    Ok(rows::Table::new(columns))
}

pub fn column(array: &Array) -> PyResult<Column> {
    let only = table(std::slice::from_ref(array))?.single().cloned();
    only.ok_or_else(|| PyTypeError::new_err("the core requires one column"))
}

/// A column that must have this many rows, if it is given.
pub fn column_of(array: Option<Array>, rows: usize) -> PyResult<Option<Column>> {
    let found = array.as_ref().map(column).transpose()?;
    require(found.iter().all(|column| column.rows() == rows), "a value for each row")?;
    Ok(found)
}

pub fn vector(array: &Array, length: usize) -> PyResult<Vector> {
    let column = column(array)?;
    require(column.rows() == length, "a vector of another length")?;
    Ok(column.copied()?.into())
}

/// A matrix of any height and this width.
pub fn matrix(array: &Array, width: usize) -> PyResult<Matrix> {
    let table = table(std::slice::from_ref(array))?;
    require(table.width() == width, "a matrix of another width")?;
    room_for(table.rows(), 2 * width)?;
    Ok(table.to_matrix())
}

pub type Floats<'py> = Bound<'py, PyArray1<f64>>;
pub type Grid<'py> = Bound<'py, PyArray2<f64>>;

pub fn from_vector<'py>(py: Python<'py>, vector: &Vector) -> Floats<'py> {
    PyArray1::from_slice(py, vector.as_slice())
}

pub fn from_matrix<'py>(py: Python<'py>, matrix: &Matrix) -> PyResult<Grid<'py>> {
    room_for(matrix.len(), 1)?;
    PyArray1::from_vec(py, matrix.transpose().data.into()).reshape([matrix.nrows(), matrix.ncols()])
}

/// Columns, each read as `(x − centre)·scale`, and then multiplied by `mixing`.
#[pyclass(frozen, module = "elratio._core")]
pub struct Table(pub rows::Table);

#[pymethods]
impl Table {
    #[new]
    #[pyo3(signature = (arrays, centres=None, scales=None, mixing=None))]
    fn new(
        arrays: Vec<Array>,
        centres: Option<Array>,
        scales: Option<Array>,
        mixing: Option<Array>,
    ) -> PyResult<Self> {
        let mut table = table(&arrays)?;
        let width = table.width();
        if let (Some(centres), Some(scales)) = (centres, scales) {
            table = table.conditioned(
                vector(&centres, width)?.as_slice(),
                vector(&scales, width)?.as_slice(),
            );
        }
        let Some(mixing) = mixing else { return Ok(Self(table)) };
        let mixing = matrix(&mixing, *mixing.shape().get(1).unwrap_or(&1))?;
        require(mixing.nrows() == width, "a row of the mixing for each column")?;
        Ok(Self(table.mixed(mixing)))
    }

    /// Rows of the least, greatest and mean values. A mean is not finite if any value is not.
    fn extents<'py>(&self, py: Python<'py>) -> PyResult<Grid<'py>> {
        let extents = run(py, false, || self.0.extents(None))?;
        let values = extents.iter().flat_map(|extent| [extent.low, extent.high, extent.mean]);
        from_matrix(py, &Matrix::from_iterator(3, extents.len(), values))
    }

    /// The weighted sums of the products of its columns with each other, or with another table's.
    #[pyo3(signature = (weights=None, right=None))]
    fn products<'py>(
        &self,
        py: Python<'py>,
        weights: Option<Array>,
        right: Option<&Self>,
    ) -> PyResult<Grid<'py>> {
        let (weights, right) = (column_of(weights, self.0.rows())?, right.map(|table| &table.0));
        require(right.is_none_or(|right| right.rows() == self.0.rows()), "tables of one length")?;
        from_matrix(py, &run(py, false, || self.0.products(weights.as_ref(), right))?)
    }

    /// Adds each column, times the factors, to its output.
    fn add_to(&self, py: Python, outputs: Vec<Floats>, factors: Option<Array>) -> PyResult<()> {
        let factors = column_of(factors, self.0.rows())?;
        let mut borrowed: Vec<_> = outputs.iter().flat_map(|each| each.try_readwrite()).collect();
        let outputs: Vec<_> = borrowed.iter_mut().flat_map(|each| each.as_slice_mut()).collect();
        let is_even = outputs.iter().all(|output| output.len() == self.0.rows());
        let is_whole = outputs.len() == self.0.width() || self.0.rows() == 0;
        require(is_even && is_whole, "an output for each column")?;
        let add = |values: &[f64], factors: &[f64], output: &mut [f64]| {
            let terms = values.iter().zip(factors);
            output.iter_mut().zip(terms).for_each(|(sum, (value, factor))| *sum += value * factor);
        };
        run(py, false, || self.0.write(factors.as_ref(), outputs, add))
    }

    /// For one column of products with a multiplier, the counts times the likelihood's weights.
    fn weights<'py>(
        &self,
        py: Python<'py>,
        choice: options::Choice,
        counts: Option<Array>,
    ) -> PyResult<Floats<'py>> {
        let (rows, divergence) = (self.0.rows(), options::likelihood(choice)?.divergence());
        let counts = column_of(counts, rows)?;
        room_for(rows, 1)?;
        let mut found = vec![0.0; rows];
        let weigh = |products: &[f64], counts: &[f64], output: &mut [f64]| {
            let mut scratch = rows::Tile::new(products.len(), 2);
            let (_, [weights, slopes]) = scratch.split(0);
            divergence.apply(products, counts, f64::MAX, weights, slopes);
            output.copy_from_slice(&weights[..output.len()]);
        };
        run(py, false, || self.0.write(counts.as_ref(), vec![&mut found], weigh))?;
        Ok(PyArray1::from_vec(py, found))
    }
}
