//! Columns of numbers read where they lie: either float width, any stride, any alignment.

use std::any::Any;
use std::ops::Range;
use std::sync::Arc;

use super::simd::dispatch;
use super::{TILE_ROWS, Tile, kernels, powers};
use crate::error::Result;
use crate::linalg::{Matrix, Vector, unit_scale};
use crate::parallel::{self, Chunks, pieces};

#[derive(Clone, Copy, PartialEq)]
pub enum Width {
    Single,
    Double,
}

#[derive(Clone)]
pub struct Column {
    start: *const u8,
    rows: usize,
    /// In bytes.
    stride: isize,
    width: Width,
    _owner: Arc<dyn Any + Send + Sync>,
}

// SAFETY: a column only reads, and the memory outlives it.
unsafe impl Send for Column {}
unsafe impl Sync for Column {}

impl From<Vec<f64>> for Column {
    fn from(values: Vec<f64>) -> Self {
        let (start, rows) = (values.as_ptr().cast(), values.len());
        Self { start, rows, stride: 8, width: Width::Double, _owner: Arc::new(values) }
    }
}

impl Column {
    /// # Safety
    /// `start + i·stride` must be a readable float of this width for each `i < rows`, for as long
    /// as `owner` lives.
    pub unsafe fn borrowed(
        start: *const u8,
        rows: usize,
        stride: isize,
        width: Width,
        owner: Arc<dyn Any + Send + Sync>,
    ) -> Self {
        Self { start, rows, stride, width, _owner: owner }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn get(&self, row: usize) -> f64 {
        let mut value = [0.0];
        self.convert(row..row + 1, &mut value, |x| x);
        value[0]
    }

    pub fn sum(&self) -> f64 {
        (0..self.rows).map(|row| self.get(row)).sum()
    }

    pub fn to_vec(&self) -> Vec<f64> {
        let mut values = vec![0.0; self.rows];
        self.convert(0..self.rows, &mut values, |x| x);
        values
    }

    /// The values themselves, if they are adjacent, aligned doubles.
    pub fn as_slice(&self) -> Option<&[f64]> {
        let start = self.start.cast::<f64>();
        let plain = self.width == Width::Double && self.stride == 8 && start.is_aligned();
        // SAFETY: by the contract of `borrowed`, and the check above.
        plain.then(|| unsafe { std::slice::from_raw_parts(start, self.rows) })
    }

    #[inline(always)]
    fn convert(&self, rows: Range<usize>, out: &mut [f64], change: impl Fn(f64) -> f64) {
        assert!(rows.end <= self.rows);
        let first = self.start.wrapping_offset(rows.start as isize * self.stride);
        let out = &mut out[..rows.len()];
        macro_rules! read {
            ($float:ty, $stride:expr) => {
                for (i, slot) in out.iter_mut().enumerate() {
                    // SAFETY: the row is in range, so the contract of `borrowed` covers it.
                    let x = unsafe {
                        first.offset(i as isize * $stride).cast::<$float>().read_unaligned()
                    };
                    *slot = change(x.into());
                }
            };
        }
        // A constant stride lets the compiler use vector loads.
        match (self.width, self.stride) {
            (Width::Double, 8) => read!(f64, 8),
            (Width::Single, 4) => read!(f32, 4),
            (Width::Double, stride) => read!(f64, stride),
            (Width::Single, stride) => read!(f32, stride),
        }
    }

    /// Writes `x·scale − shift` for these rows, and repeats the last to fill `out`.
    pub fn read(&self, rows: Range<usize>, scale: f64, shift: f64, out: &mut [f64]) {
        let count = rows.len();
        dispatch!(|_simd| self.convert(rows, out, |x| x * scale - shift));
        let last = out[count - 1];
        out[count..].fill(last);
    }

    /// Writes the counts of these rows, which are one by default, and zero for the padding.
    pub fn read_counts(counts: Option<&Self>, rows: Range<usize>, out: &mut [f64]) {
        let (real, padding) = out.split_at_mut(rows.len());
        match counts {
            Some(counts) => counts.read(rows, 1.0, 0.0, real),
            None => real.fill(1.0),
        }
        padding.fill(0.0);
    }
}

/// Columns of one length, each read as `x·scale − shift`, and then perhaps mixed.
#[derive(Clone)]
pub struct Table {
    columns: Vec<Column>,
    conditioning: Vec<(f64, f64)>,
    mixing: Option<Arc<Matrix>>,
}

/// The least, greatest and mean value of a column. The mean is NaN if any value is not finite.
#[derive(Clone, Copy)]
pub struct Extent {
    pub low: f64,
    pub high: f64,
    pub mean: f64,
}

impl Extent {
    /// The power of two that brings the column's values near one.
    pub fn scale(&self) -> f64 {
        unit_scale(self.low.abs().max(self.high.abs()))
    }
}

impl Table {
    pub fn new(columns: Vec<Column>) -> Self {
        Self { conditioning: vec![(1.0, 0.0); columns.len()], columns, mixing: None }
    }

    /// Reads each column as `(x − centre)·scale`. The scales must be powers of two.
    pub fn conditioned(mut self, centres: &[f64], scales: &[f64]) -> Self {
        self.conditioning = centres.iter().zip(scales).map(|(c, &s)| (s, c * s)).collect();
        self
    }

    /// Reads the table times this matrix.
    pub fn mixed(self, mixing: Matrix) -> Self {
        Self { mixing: Some(Arc::new(mixing)), ..self }
    }

    pub fn rows(&self) -> usize {
        self.columns.first().map_or(0, Column::rows)
    }

    pub fn width(&self) -> usize {
        self.mixing.as_ref().map_or(self.columns.len(), |mixing| mixing.ncols())
    }

    /// The only column, if it is read as it stands.
    pub fn single(&self) -> Option<&Column> {
        (self.conditioning == [(1.0, 0.0)] && self.mixing.is_none()).then(|| &self.columns[0])
    }

    /// Writes these rows, less `offsets` (zero where it runs out), from column `first` of a tile.
    pub fn read(&self, rows: Range<usize>, offsets: &[f64], tile: &mut Tile, first: usize) {
        let offset = |j: usize| offsets.get(j).copied().unwrap_or(0.0);
        let columns = self.columns.iter().zip(&self.conditioning).enumerate();
        let Some(mixing) = &self.mixing else {
            for (j, (column, &(scale, shift))) in columns {
                column.read(rows.clone(), scale, shift + offset(j), tile.column_mut(first + j));
            }
            return;
        };
        let mut raw = Tile::new(rows.len(), self.columns.len());
        for (j, (column, &(scale, shift))) in columns {
            column.read(rows.clone(), scale, shift, raw.column_mut(j));
        }
        for (j, weights) in mixing.as_slice().chunks(raw.width()).enumerate() {
            kernels::combine(
                raw.columns(0..raw.width()),
                weights,
                -offset(j),
                tile.column_mut(first + j),
            );
        }
    }

    /// The whole table in memory, as it is read.
    pub fn to_matrix(&self) -> Matrix {
        let mut matrix = Matrix::zeros(self.rows(), self.width());
        for rows in pieces(0..self.rows(), TILE_ROWS) {
            let mut tile = Tile::new(rows.len(), self.width());
            self.read(rows.clone(), &[], &mut tile, 0);
            for j in 0..self.width() {
                matrix
                    .view_range_mut(rows.clone(), j)
                    .copy_from_slice(&tile.column(j)[..rows.len()]);
            }
        }
        matrix
    }

    pub fn from_matrix(matrix: &Matrix) -> Self {
        Self::new(matrix.column_iter().map(|column| column.as_slice().to_vec().into()).collect())
    }

    /// Each column's extent, over the rows whose count is not zero. The table must have a row.
    pub fn extents(&self, counts: Option<&Column>) -> Result<Vec<Extent>> {
        let width = self.width();
        let chunks = Chunks::new(self.rows(), (1 << 17) / width.min(64), 64);
        // Averaging tile by tile, with a step that cannot overflow, serves values up to 1e308.
        let merge = |whole: &mut (Extent, f64), (part, count): (Extent, f64)| {
            if count > 0.0 {
                let (extent, total) = whole;
                *total += count;
                let step = (0.5 * part.mean - 0.5 * extent.mean) * (count / *total);
                (extent.low, extent.high) = (extent.low.min(part.low), extent.high.max(part.high));
                extent.mean =
                    (extent.mean + step + step).max(extent.low).min(extent.high) + 0.0 * step;
            }
        };
        let empty =
            vec![(Extent { low: f64::INFINITY, high: f64::NEG_INFINITY, mean: 0.0 }, 0.0); width];
        let parts = parallel::map(chunks.count(), 1, |chunk| {
            let mut whole = empty.clone();
            for rows in pieces(chunks.range(chunk), TILE_ROWS) {
                let mut tile = Tile::new(rows.len(), width + 1);
                self.read(rows.clone(), &[], &mut tile, 0);
                Column::read_counts(counts, rows, tile.column_mut(width));
                for (j, whole) in whole.iter_mut().enumerate() {
                    merge(whole, powers::extent(tile.column(j), tile.column(width)));
                }
            }
            Ok(whole)
        })?;
        let mut whole = empty;
        for part in parts {
            whole.iter_mut().zip(part).for_each(|(whole, part)| merge(whole, part));
        }
        Ok(whole.into_iter().map(|(extent, _)| extent).collect())
    }

    pub fn row(&self, index: usize) -> Vector {
        let mut tile = Tile::new(1, self.width());
        self.read(index..index + 1, &[], &mut tile, 0);
        Vector::from_fn(self.width(), |j, _| tile.column(j)[0])
    }

    /// Multiplies what is read from each column by a power of two.
    pub fn scaled(mut self, scales: &Vector) -> Self {
        match &mut self.mixing {
            Some(mixing) => {
                let columns = Arc::make_mut(mixing).column_iter_mut();
                columns.zip(scales).for_each(|(mut column, &scale)| column *= scale);
            }
            None => {
                let columns = self.conditioning.iter_mut();
                columns.zip(scales).for_each(|(c, scale)| *c = (c.0 * scale, c.1 * scale));
            }
        }
        self
    }
}
