//! A small resample of fixed rows, gathered into tiles once. A third of the rows are never drawn,
//! so its passes are shorter than those of a [`Local`](super::Local) sample, and copy nothing.

use crate::dual::{Query, Sums, Totals};
use crate::error::Result;
use crate::linalg::Matrix;
use crate::parallel::checkpoint;
use crate::rows::{TILE_ROWS, Tile};

/// Answers dual queries with no intercept.
pub struct Resident {
    /// The rows, and beside them their counts and room for their weights.
    tiles: Vec<(Tile, Tile)>,
    equations: usize,
    total: f64,
}

impl Resident {
    /// Larger tables would not stay in the cache.
    pub const MAX_VALUES: usize = 1 << 16;

    pub fn new(rows: &Matrix, counts: &[f64], total: f64) -> Self {
        let (mut drawn, mut length) = (vec![0; counts.len()], 0);
        for (row, &count) in counts.iter().enumerate() {
            drawn[length] = row;
            length += usize::from(count > 0.0);
        }
        let tiles = drawn[..length].chunks(TILE_ROWS).map(|drawn| {
            let gather = |from: &[f64], to: &mut [f64], padding: f64| {
                assert_eq!(from.len(), counts.len());
                for (slot, &row) in to.iter_mut().zip(drawn) {
                    // SAFETY: `drawn` holds indices of `counts`, which is as long as `from`.
                    *slot = unsafe { *from.get_unchecked(row) };
                }
                to[drawn.len()..].fill(padding);
            };
            let (mut tile, mut beside) =
                (Tile::new(drawn.len(), rows.ncols()), Tile::new(drawn.len(), 2));
            for (j, column) in rows.as_slice().chunks(rows.nrows()).enumerate() {
                gather(column, tile.column_mut(j), column[drawn[0]]);
            }
            gather(counts, beside.column_mut(0), 0.0);
            (tile, beside)
        });
        Self { tiles: tiles.collect(), equations: rows.ncols(), total }
    }
}

impl Sums for Resident {
    fn equations(&self) -> usize {
        self.equations
    }

    fn total(&self) -> f64 {
        self.total
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        totals.reset(query, self.equations, 0);
        for (tile, beside) in &mut self.tiles {
            let (_, [counts, weights]) = beside.split(0);
            query.add(tile, counts, weights, totals);
        }
        checkpoint()
    }
}
