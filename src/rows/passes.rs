//! Passes over a whole table, on every thread, that need no likelihood.

use super::{Column, TILE_ROWS, Table, Tile, kernels};
use crate::error::Result;
use crate::linalg::Matrix;
use crate::parallel::{self, Chunks, checkpoint, pieces};

impl Table {
    /// Its rows in a tile, with these factors as one more column.
    fn tile(&self, factors: Option<&Column>, rows: std::ops::Range<usize>) -> Result<Tile> {
        if rows.start.is_multiple_of(16 * TILE_ROWS) {
            checkpoint()?;
        }
        let mut tile = Tile::new(rows.len(), self.width() + 1);
        self.read(rows.clone(), &[], &mut tile, 0);
        Column::read_counts(factors, rows, tile.column_mut(self.width()));
        Ok(tile)
    }

    /// Σ weight·row·rowᵀ, or with another table's row on the right.
    pub fn products(&self, weights: Option<&Column>, right: Option<&Self>) -> Result<Matrix> {
        let (width, zero) =
            (self.width(), Matrix::zeros(self.width(), right.unwrap_or(self).width()));
        let chunks = Chunks::new(self.rows(), 1 << 14, ((1 << 20) / zero.len()).clamp(2, 64));
        let parts = parallel::map(chunks.count(), 1, |chunk| {
            let mut sums = zero.clone();
            for rows in pieces(chunks.range(chunk), TILE_ROWS) {
                let tile = self.tile(weights, rows.clone())?;
                let other = right.map(|right| right.tile(None, rows)).transpose()?;
                let other = other.as_ref().map(|tile| tile.columns(0..zero.ncols()));
                kernels::add_products(tile.column(width), tile.columns(0..width), other, &mut sums);
            }
            Ok(sums)
        })?;
        Ok(parts.into_iter().fold(zero, |sum, part| sum + part))
    }

    /// [`Table::to_matrix`] on every thread. It hears an interrupt, so it is for use within a job,
    /// whereas that one also reads the host's arguments.
    pub fn copied(&self) -> Result<Matrix> {
        let mut entries = vec![0.0; self.rows() * self.width()];
        let columns = entries.chunks_mut(self.rows().max(1)).collect();
        self.write(None, columns, |values, _, out| out.copy_from_slice(&values[..out.len()]))?;
        Ok(Matrix::from_vec(self.rows(), self.width(), entries))
    }

    /// Calls `write` with some rows of each column, their factors, and the same rows of that
    /// column's output. The first two are padded as in a tile.
    pub fn write(
        &self,
        factors: Option<&Column>,
        outputs: Vec<&mut [f64]>,
        write: impl Fn(&[f64], &[f64], &mut [f64]) + Sync,
    ) -> Result<()> {
        const LENGTH: usize = 128 * TILE_ROWS;
        let mut chunks: Vec<Vec<&mut [f64]>> =
            pieces(0..self.rows(), LENGTH).map(|_| Vec::new()).collect();
        for output in outputs {
            chunks
                .iter_mut()
                .zip(output.chunks_mut(LENGTH))
                .for_each(|(chunk, part)| chunk.push(part));
        }
        parallel::for_each(&mut chunks, |chunk, outputs| {
            let first = chunk * LENGTH;
            for rows in pieces(0..LENGTH.min(self.rows() - first), TILE_ROWS) {
                let tile = self.tile(factors, first + rows.start..first + rows.end)?;
                for (j, output) in outputs.iter_mut().enumerate() {
                    write(tile.column(j), tile.column(self.width()), &mut output[rows.clone()]);
                }
            }
            Ok(())
        })
    }
}
