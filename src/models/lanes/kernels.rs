//! Sums over a short run of rows. The data are the same for every lane, and the weights differ.

use std::ops::Range;

use crate::error::Result;
use crate::parallel::{checkpoint, pieces};
use crate::rows::{Column, Columns, TILE_ROWS, Table, Tile};
use crate::search::lockstep::At;
use crate::simd::{Lanes, Simd, splat};

/// Three weights for each lane and row of a run stay in the first-level cache.
pub const RUN: usize = 64;

/// Tables side by side, and last the counts. A small sample is read once, and kept.
pub struct Tiled {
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
    const MAX_KEPT: usize = 1 << 20;

    pub fn new(tables: Vec<Table>, counts: Option<Column>) -> Self {
        let mut tiled = Self { tables, counts, kept: Vec::new() };
        if tiled.tables.iter().map(|table| table.rows() * table.width()).sum::<usize>()
            <= Self::MAX_KEPT
        {
            tiled.kept =
                pieces(0..tiled.tables[0].rows(), TILE_ROWS).map(|rows| tiled.read(rows)).collect();
        }
        tiled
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
        for (index, rows) in pieces(0..self.tables[0].rows(), TILE_ROWS).enumerate() {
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

    /// The lanes' own counts of these rows, or else the sample's times `discount`, written to `room`.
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

/// `out += Σ coefficient·column`.
#[inline(always)]
pub fn combine<S: Simd>(
    simd: S,
    columns: Columns,
    coefficients: &[Lanes<S>],
    out: &mut [Lanes<S>],
) {
    for (index, group) in out.as_chunks_mut::<8>().0.iter_mut().enumerate() {
        let mut totals = *group;
        for (j, coefficient) in coefficients[..columns.width()].iter().enumerate() {
            let values = &columns.column(j)[8 * index..][..8];
            for k in 0..8 {
                totals[k] = coefficient.mul_add(splat(simd, values[k]), totals[k]);
            }
        }
        *group = totals;
    }
}

/// Adds Σ c·ln(1 + t) and the range of t to `scalars`. Each t is replaced by c/(1 + t), and
/// c/(1 + t)² is written to `second`.
#[inline(always)]
pub fn logarithms<S: Simd>(
    simd: S,
    t: &mut [Lanes<S>],
    counts: &[Lanes<S>],
    second: &mut [Lanes<S>],
    scalars: &mut [Lanes<S>],
) {
    let zero = splat(simd, 0.0);
    let (mut value, mut lowest, mut highest) = (zero, scalars[1], scalars[2]);
    for ((t, count), second) in t.iter_mut().zip(counts).zip(second) {
        let counted = count.above(0.0, *t, zero);
        let (ln, reciprocal) = counted.ln_1p_and_reciprocal();
        (value, lowest, highest) =
            (ln.mul_add(*count, value), lowest.min(counted), highest.max(counted));
        *t = *count * reciprocal;
        *second = *t * reciprocal;
    }
    (scalars[0], scalars[1], scalars[2]) = (scalars[0] + value, lowest, highest);
}

#[inline(always)]
fn fixed<const W: usize>(columns: Columns<'_>, length: usize) -> [&[f64]; W] {
    let mut fixed = [&[][..]; W];
    for (j, column) in fixed.iter_mut().enumerate() {
        *column = &columns.column(j)[..length];
    }
    fixed
}

/// `combine`, `logarithms`, `add_sums` and `add_products` in one loop, for so few columns that
/// every sum stays in a register. `outs` are the sums, the products and the scalars.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
pub fn add_narrow<S: Simd, const W: usize>(
    simd: S,
    columns: Columns,
    counts: &[Lanes<S>],
    coefficients: &[Lanes<S>],
    outs: [&mut [Lanes<S>]; 3],
) {
    let (columns, coefficients, zero) =
        (fixed::<W>(columns, counts.len()), &coefficients[..W], splat(simd, 0.0));
    let (mut sums, mut products, [first, second, scalars]) = ([zero; W], [[zero; W]; W], outs);
    let (mut value, mut lowest, mut highest) = (zero, scalars[1], scalars[2]);
    for (i, &count) in counts.iter().enumerate() {
        let mut t = zero;
        for j in 0..W {
            t = coefficients[j].mul_add(splat(simd, columns[j][i]), t);
        }
        t = count.above(0.0, t, zero);
        let (ln, reciprocal) = t.ln_1p_and_reciprocal();
        (value, lowest, highest) = (ln.mul_add(count, value), lowest.min(t), highest.max(t));
        let (once, twice) = (count * reciprocal, count * reciprocal * reciprocal);
        for j in 0..W {
            sums[j] = once.mul_add(splat(simd, columns[j][i]), sums[j]);
            for k in 0..j + 1 {
                products[j][k] =
                    (twice * columns[j][i]).mul_add(splat(simd, columns[k][i]), products[j][k]);
            }
        }
    }
    (scalars[0], scalars[1], scalars[2]) = (scalars[0] + value, lowest, highest);
    for j in 0..W {
        first[j] = first[j] + sums[j];
        for k in 0..j + 1 {
            second[j * W + k] = second[j * W + k] + products[j][k];
        }
    }
}

/// [`add_products`] of `W` columns with themselves, in one loop.
#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
fn add_triangle<S: Simd, const W: usize>(
    simd: S,
    weights: &[Lanes<S>],
    columns: Columns,
    out: &mut [Lanes<S>],
) {
    let length = columns.column(0).len();
    let (columns, mut products) = (fixed::<W>(columns, length), [[splat(simd, 0.0); W]; W]);
    for (i, &weight) in weights[..length].iter().enumerate() {
        for j in 0..W {
            for k in 0..j + 1 {
                products[j][k] =
                    (weight * columns[j][i]).mul_add(splat(simd, columns[k][i]), products[j][k]);
            }
        }
    }
    for j in 0..W {
        for k in 0..j + 1 {
            out[j * W + k] = out[j * W + k] + products[j][k];
        }
    }
}

/// `out[j] += Σ weight·column j`.
#[inline(always)]
pub fn add_sums<S: Simd>(simd: S, weights: &[Lanes<S>], columns: Columns, out: &mut [Lanes<S>]) {
    for (j, out) in out[..columns.width()].iter_mut().enumerate() {
        let mut totals = [splat(simd, 0.0); 8];
        for (weights, values) in
            weights.as_chunks::<8>().0.iter().zip(columns.column(j).as_chunks::<8>().0)
        {
            for k in 0..8 {
                totals[k] = weights[k].mul_add(splat(simd, values[k]), totals[k]);
            }
        }
        let [a, b, c, d, e, f, g, h] = totals;
        *out = *out + (((a + b) + (c + d)) + ((e + f) + (g + h)));
    }
}

/// For each set of weights, `out[j·stride + k] += Σ weight·left j·right k`. With no `right`, it is
/// `left` again, for k ≤ j. Rows at which the left column is zero, as a dummy mostly is, are skipped.
#[inline(always)]
pub fn add_products<S: Simd, const K: usize>(
    simd: S,
    weights: [&[Lanes<S>]; K],
    left: Columns,
    right: Option<Columns>,
    mut outs: [&mut [Lanes<S>]; K],
    stride: usize,
) {
    // The narrowest triangles fit in registers whole.
    if right.is_none() && left.width() == stride && stride <= 6 {
        for k in 0..K {
            match stride {
                1 => add_triangle::<S, 1>(simd, weights[k], left, outs[k]),
                2 => add_triangle::<S, 2>(simd, weights[k], left, outs[k]),
                3 => add_triangle::<S, 3>(simd, weights[k], left, outs[k]),
                4 => add_triangle::<S, 4>(simd, weights[k], left, outs[k]),
                5 => add_triangle::<S, 5>(simd, weights[k], left, outs[k]),
                _ => add_triangle::<S, 6>(simd, weights[k], left, outs[k]),
            }
        }
        return;
    }
    let all: [u8; RUN] = const {
        let (mut all, mut row) = ([0; RUN], 0);
        while row < RUN {
            (all[row], row) = (row as u8, row + 1);
        }
        all
    };
    for j in 0..left.width() {
        let (x, width) = (left.column(j), right.map_or(j + 1, Columns::width));
        let (mut rows, mut count) = (all, x.len());
        if width > 4 {
            count = 0;
            for (row, &value) in x.iter().enumerate() {
                rows[count % RUN] = row as u8;
                count += usize::from(value != 0.0);
            }
        }
        for first in (0..if count > 0 { width } else { 0 }).step_by(4) {
            let columns = right.unwrap_or(left).select(first..width.min(first + 4));
            let (rows, place) = (&rows[..count], j * stride + first);
            match columns.width() {
                1 => block::<S, K, 1>(simd, weights, x, columns, rows, &mut outs, place),
                2 => block::<S, K, 2>(simd, weights, x, columns, rows, &mut outs, place),
                3 => block::<S, K, 3>(simd, weights, x, columns, rows, &mut outs, place),
                _ => block::<S, K, 4>(simd, weights, x, columns, rows, &mut outs, place),
            }
        }
    }
}

#[inline(always)]
#[allow(clippy::needless_range_loop, reason = "constant indices keep the sums in registers")]
fn block<S: Simd, const K: usize, const N: usize>(
    simd: S,
    mut weights: [&[Lanes<S>]; K],
    x: &[f64],
    columns: Columns,
    rows: &[u8],
    outs: &mut [&mut [Lanes<S>]; K],
    place: usize,
) {
    let (mut others, mut sums) = ([x; N], [[splat(simd, 0.0); N]; K]);
    for n in 0..N {
        others[n] = &columns.column(n)[..x.len()];
    }
    for k in 0..K {
        weights[k] = &weights[k][..x.len()];
    }
    for &row in rows {
        let row = usize::from(row);
        for k in 0..K {
            let weighted = weights[k][row] * x[row];
            for n in 0..N {
                sums[k][n] = weighted.mul_add(splat(simd, others[n][row]), sums[k][n]);
            }
        }
    }
    for k in 0..K {
        for n in 0..N {
            outs[k][place + n] = outs[k][place + n] + sums[k][n];
        }
    }
}
