//! A few hundred rows, held by column in cache while the kernels work on them.

use std::cell::RefCell;
use std::ops::Range;

use crate::error::Result;
use crate::parallel::{checkpoint, pieces};
use crate::simd::{CacheLine, MAX_LANES as LANES};

pub const TILE_ROWS: usize = 256;
/// Columns are an odd number of cache lines apart, so that they do not evict each other.
const STRIDE: usize = TILE_ROWS + LANES;

thread_local! {
    /// Storage that earlier tiles have finished with, so that a pass need not allocate.
    static POOL: RefCell<Vec<Vec<CacheLine>>> = const { RefCell::new(Vec::new()) };
}

/// Its contents are arbitrary until written. Padding rows repeat a real row, with a count of zero.
pub struct Tile {
    lines: Vec<CacheLine>,
    width: usize,
    padded: usize,
}

/// Visits columns that are not a table, a tile at a time. `fill` writes some rows of one of them,
/// and the padding is zero, so they must include the rows' weights.
pub fn weighted_tiles(
    length: usize,
    width: usize,
    fill: impl Fn(usize, Range<usize>, &mut [f64]),
    mut visit: impl FnMut(&Tile),
) -> Result<()> {
    pieces(0..length, TILE_ROWS).try_for_each(|rows| {
        let mut tile = Tile::new(rows.len(), width);
        for j in 0..width {
            let (real, padding) = tile.column_mut(j).split_at_mut(rows.len());
            fill(j, rows.clone(), real);
            padding.fill(0.0);
        }
        visit(&tile);
        checkpoint()
    })
}

impl Tile {
    #[inline]
    pub fn new(rows: usize, width: usize) -> Self {
        let pooled = if width == 0 { None } else { POOL.with_borrow_mut(Vec::pop) };
        let mut lines = pooled.unwrap_or_default();
        if lines.len() < width * STRIDE / LANES {
            lines.resize(width * STRIDE / LANES, CacheLine([0.0; LANES]));
        }
        Self { lines, width, padded: rows.next_multiple_of(LANES) }
    }

    /// The length of a column, padding included.
    #[inline(always)]
    pub fn rows(&self) -> usize {
        self.padded
    }

    #[inline(always)]
    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn columns(&self, range: Range<usize>) -> Columns<'_> {
        let values = &bytemuck::cast_slice(&self.lines)[range.start * STRIDE..range.end * STRIDE];
        Columns { values, first: 0, rows: self.padded }
    }

    #[inline(always)]
    pub fn column(&self, index: usize) -> &[f64] {
        self.columns(index..index + 1).column(0)
    }

    #[inline(always)]
    pub fn column_mut(&mut self, index: usize) -> &mut [f64] {
        let (_, [column]) = self.split(index);
        column
    }

    /// The columns before `index` to read, and the next `N` to write.
    #[inline(always)]
    pub fn split<const N: usize>(&mut self, index: usize) -> (Columns<'_>, [&mut [f64]; N]) {
        let rows = self.padded;
        let (values, mut rest) =
            bytemuck::cast_slice_mut(&mut self.lines).split_at_mut(index * STRIDE);
        let written = std::array::from_fn(|_| {
            let (column, later) = std::mem::take(&mut rest).split_at_mut(STRIDE);
            rest = later;
            &mut column[..rows]
        });
        (Columns { values, first: 0, rows }, written)
    }
}

impl Drop for Tile {
    #[inline]
    fn drop(&mut self) {
        if self.width > 0 {
            let lines = std::mem::take(&mut self.lines);
            POOL.with_borrow_mut(|pooled| pooled.push(lines));
        }
    }
}

/// Adjacent columns of a tile.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    values: &'a [f64],
    first: usize,
    rows: usize,
}

impl<'a> Columns<'a> {
    #[inline(always)]
    pub fn width(self) -> usize {
        self.values.len() / STRIDE
    }

    #[inline(always)]
    pub fn column(self, index: usize) -> &'a [f64] {
        &self.values[index * STRIDE + self.first..][..self.rows]
    }

    #[inline(always)]
    pub fn select(self, range: Range<usize>) -> Self {
        Self { values: &self.values[range.start * STRIDE..range.end * STRIDE], ..self }
    }

    /// The same columns, cut to these rows.
    #[inline(always)]
    pub fn within(self, rows: Range<usize>) -> Self {
        Self { first: self.first + rows.start, rows: rows.len(), ..self }
    }
}
