//! Columns side by side, conditioned as they are read into a tile.

use std::ops::Range;
use std::sync::Arc;

use super::{Column, TILE_ROWS, Tile, kernels};
use crate::linalg::{Matrix, Vector};
use crate::parallel::pieces;

/// Columns of one length, each read as `x·scale − shift`, and then perhaps mixed.
#[derive(Clone)]
pub struct Table {
    columns: Vec<Column>,
    conditioning: Vec<(f64, f64)>,
    mixing: Option<Arc<Matrix>>,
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

    /// Each column's [`Column::epsilon`].
    pub fn epsilons(&self) -> Vec<f64> {
        self.columns.iter().map(Column::epsilon).collect()
    }

    /// The only column, if it is read as it stands.
    pub fn single(&self) -> Option<&Column> {
        (self.conditioning == [(1.0, 0.0)] && self.mixing.is_none()).then(|| &self.columns[0])
    }

    /// Its columns as they are stored, where those are adjacent doubles.
    pub fn slices(&self) -> impl Iterator<Item = &[f64]> {
        self.columns.iter().filter_map(Column::as_slice)
    }

    /// Writes these rows, less `offsets` (zero where it runs out), from column `first` of a tile.
    pub fn read(&self, rows: Range<usize>, offsets: &[f64], tile: &mut Tile, first: usize) {
        let offset = |j: usize| offsets.get(j).copied().unwrap_or(0.0);
        let Some(mixing) = &self.mixing else {
            return self.read_columns(rows, offset, tile, first);
        };
        let mut raw = Tile::new(rows.len(), self.columns.len());
        self.read_columns(rows, |_| 0.0, &mut raw, 0);
        kernels::transform(raw.columns(0..raw.width()), mixing, |j| -offset(j), tile, first);
    }

    fn read_columns(
        &self,
        rows: Range<usize>,
        offset: impl Fn(usize) -> f64,
        tile: &mut Tile,
        first: usize,
    ) {
        let conditioning = |j: usize| (self.conditioning[j].0, self.conditioning[j].1 + offset(j));
        let mut j = 0;
        while j < self.columns.len() {
            let column = &self.columns[j];
            #[cfg(target_arch = "x86_64")]
            if let Some(next) = self.columns.get(j + 1) {
                // Each pair fetches its share of the next tile's rows ahead of need.
                let share = |j: usize| rows.end + rows.len() * j / self.columns.len();
                let (_, outs) = tile.split(first + j);
                let (both, ahead) = ([j, j + 1].map(conditioning), share(j)..share(j + 2));
                if column.read_pair(next, rows.clone(), both, outs, ahead) {
                    j += 2;
                    continue;
                }
            }
            let (scale, shift) = conditioning(j);
            column.read(rows.clone(), scale, shift, tile.column_mut(first + j));
            j += 1;
        }
    }

    /// The whole table in memory, as it is read.
    pub fn to_matrix(&self) -> Matrix {
        let mut matrix = Matrix::zeros(self.rows(), self.width());
        for rows in pieces(0..self.rows(), TILE_ROWS) {
            let mut tile = Tile::new(rows.len(), self.width());
            self.read(rows.clone(), &[], &mut tile, 0);
            for (j, column) in matrix.as_mut_slice().chunks_mut(self.rows()).enumerate() {
                column[rows.clone()].copy_from_slice(&tile.column(j)[..rows.len()]);
            }
        }
        matrix
    }

    pub fn from_matrix(matrix: &Matrix) -> Self {
        Self::new(matrix.column_iter().map(|column| column.as_slice().to_vec().into()).collect())
    }

    pub fn row(&self, index: usize) -> Vector {
        let mut tile = Tile::new(1, self.width());
        self.read(index..index + 1, &[], &mut tile, 0);
        Vector::from_fn(self.width(), |j, _| tile.column(j)[0])
    }
}
