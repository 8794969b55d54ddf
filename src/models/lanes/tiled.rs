//! A sample's data, a short run of rows at a time.

use crate::models::prelude::*;
use crate::rows::{Columns, TILE_ROWS};
use crate::simd::pair;

/// Three weights for each lane and row of a run stay in the first-level cache.
pub const RUN: usize = 64;

/// Tables side by side, and last the counts. A small sample is read once, and kept.
pub struct Tiled {
    rows: usize,
    tables: Vec<Table>,
    counts: Option<Column>,
    kept: Vec<Tile>,
}

/// Some rows of a tile, padded to a multiple of eight.
pub struct Run<'a> {
    tile: &'a Tile,
    within: Range<usize>,
    /// The rows of the sample, without the padding.
    pub rows: Range<usize>,
}

impl Tiled {
    /// The most values kept. A wide table is dearer to read, and is read for more problems.
    const MAX_KEPT: usize = 1 << 20;
    const MAX_KEPT_IF_WIDE: (usize, usize) = (32, 1 << 23);

    pub fn new(tables: Vec<Table>, counts: Option<Column>) -> Self {
        let mut tiled = Self { rows: tables[0].rows(), tables, counts, kept: Vec::new() };
        let (width, (wide, more)) =
            (tiled.tables.iter().map(Table::width).sum::<usize>(), Self::MAX_KEPT_IF_WIDE);
        if tiled.rows * width <= if width < wide { Self::MAX_KEPT } else { more } {
            tiled.kept = pieces(0..tiled.rows, TILE_ROWS).map(|rows| tiled.read(rows)).collect();
        }
        tiled
    }

    /// Two of these rows to each entry, for resamples, which bring counts with them.
    pub fn paired(matrix: &Matrix) -> Self {
        let value = |row: usize, j: usize| matrix.get((row, j)).copied().unwrap_or(0.0);
        let read = |entries: Range<usize>| {
            let mut tile = Tile::new(entries.len(), matrix.ncols());
            for j in 0..matrix.ncols() {
                for (slot, entry) in tile.column_mut(j).iter_mut().zip(entries.start..) {
                    *slot = pair(value(2 * entry, j), value(2 * entry + 1, j));
                }
            }
            tile
        };
        let rows = matrix.nrows().div_ceil(2);
        let kept = pieces(0..rows, TILE_ROWS).map(read).collect();
        Self { rows, tables: Vec::new(), counts: None, kept }
    }

    /// The tables, if they are small enough to be kept.
    pub fn to_matrix(&self) -> Option<Matrix> {
        let entry = |row: usize, j: usize| self.kept[row / TILE_ROWS].column(j)[row % TILE_ROWS];
        Some(Matrix::from_fn(self.rows, self.kept.first()?.width() - 1, entry))
    }

    fn read(&self, rows: Range<usize>) -> Tile {
        let width: usize = self.tables.iter().map(Table::width).sum();
        let (mut tile, mut first) = (Tile::new(rows.len(), width + 1), 0);
        for table in &self.tables {
            table.read(rows.clone(), &[], &mut tile, first);
            first += table.width();
        }
        Column::read_counts(self.counts.as_ref(), rows, tile.column_mut(width));
        tile
    }

    pub fn for_each(&self, mut visit: impl FnMut(Run)) -> Result<()> {
        for (index, rows) in pieces(0..self.rows, TILE_ROWS).enumerate() {
            if index % 16 == 15 {
                checkpoint()?;
            }
            let fresh = self.kept.is_empty().then(|| self.read(rows.clone()));
            let tile = fresh.as_ref().unwrap_or_else(|| &self.kept[index]);
            for within in pieces(0..tile.rows(), RUN) {
                let rows = rows.start + within.start..rows.end.min(rows.start + within.end);
                visit(Run { tile, within, rows });
            }
        }
        Ok(())
    }
}

impl<'a> Run<'a> {
    #[inline(always)]
    pub fn length(&self) -> usize {
        self.within.len()
    }

    #[inline(always)]
    pub fn columns(&self, range: Range<usize>) -> Columns<'a> {
        self.tile.columns(range).within(self.within.clone())
    }

    #[inline(always)]
    pub fn column(&self, index: usize) -> &'a [f64] {
        self.columns(index..index + 1).column(0)
    }

    /// Each lane's counts of these rows, or else the sample's times `discount`, written to `room`.
    #[inline(always)]
    pub fn counts<'b, S: Simd>(
        &self,
        simd: S,
        at: At<'b>,
        discount: f64,
        room: &'b mut [Lanes<S>],
    ) -> &'b [Lanes<S>] {
        if let Some(counts) = at.counts {
            return &counts.read(simd)[self.rows.start..][..self.length()];
        }
        for (slot, count) in room.iter_mut().zip(self.column(self.tile.width() - 1)) {
            *slot = splat(simd, discount * count);
        }
        &room[..self.length()]
    }
}
