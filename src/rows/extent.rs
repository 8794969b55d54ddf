//! The range and mean of each column, in one pass that cannot overflow.

use std::ops::Range;

use super::{Column, TILE_ROWS, Table, Tile, kernels};
use crate::error::Result;
use crate::linalg::unit_scale;
use crate::parallel::{self, Chunks, checkpoint, pieces};
use crate::simd::{dispatch, lanes, splat};

/// The least, greatest and mean value of a column. The mean is NaN if any value is not finite.
#[derive(Clone, Copy)]
pub struct Extent {
    pub low: f64,
    pub high: f64,
    pub mean: f64,
}

/// Writes each row's share of these rows' total count, and returns that total.
pub(super) fn read_shares(counts: Option<&Column>, rows: Range<usize>, out: &mut [f64]) -> f64 {
    Column::read_counts(counts, rows, out);
    let total = kernels::sum(out);
    let each = total.recip();
    out.iter_mut().for_each(|count| *count *= each);
    total
}

impl Extent {
    /// Of the rows of a tile's column that have a share.
    pub(super) fn of(x: &[f64], shares: &[f64]) -> Self {
        let origin = x[shares.iter().position(|&share| share > 0.0).unwrap_or(0)];
        dispatch!(|simd| {
            let first = splat(simd, origin);
            let (mut low, mut high, mut half_shift) = (first, first, splat(simd, 0.0));
            for (&value, &share) in lanes(simd, x).iter().zip(lanes(simd, shares)) {
                let value = share.above(0.0, value, first);
                (low, high) = (low.min(value), high.max(value));
                half_shift = value.mul_add(first.all(0.5), first * -0.5).mul_add(share, half_shift);
            }
            Self { low: low.least(), high: high.greatest(), mean: origin }.moved(half_shift.sum())
        })
    }

    #[inline(always)]
    fn moved(self, half_shift: f64) -> Self {
        let mean = (self.mean + half_shift + half_shift).max(self.low).min(self.high);
        Self { mean: if half_shift.is_finite() { mean } else { f64::NAN }, ..self }
    }

    /// With more rows, which make up this share of the whole.
    fn merged(self, other: Self, share: f64) -> Self {
        let (low, high) = (self.low.min(other.low), self.high.max(other.high));
        Self { low, high, ..self }.moved((0.5 * other.mean - 0.5 * self.mean) * share)
    }

    /// The power of two that brings the column's values near one.
    pub fn scale(&self) -> f64 {
        unit_scale(self.low.abs().max(self.high.abs()))
    }
}

/// The extents of some rows, and their total count.
#[derive(Default)]
struct Scan(Vec<Extent>, f64);

impl Scan {
    fn add(&mut self, extents: impl Iterator<Item = Extent>, count: f64) {
        self.1 += count;
        if self.0.is_empty() && count > 0.0 {
            self.0 = extents.collect();
        } else if count > 0.0 {
            let share = count / self.1;
            self.0
                .iter_mut()
                .zip(extents)
                .for_each(|(whole, part)| *whole = whole.merged(part, share));
        }
    }
}

impl Table {
    /// Each column's extent, over the rows whose count is not zero. There must be such a row.
    pub fn extents(&self, counts: Option<&Column>) -> Result<Vec<Extent>> {
        let width = self.width();
        let chunks = Chunks::new(self.rows(), (1 << 17) / width.min(64), 256);
        let parts = parallel::map(chunks.count(), 1, |chunk| {
            let mut scan = Scan::default();
            for (index, rows) in pieces(chunks.range(chunk), TILE_ROWS).enumerate() {
                if index % 64 == 63 {
                    checkpoint()?;
                }
                let mut tile = Tile::new(rows.len(), width + 1);
                self.read(rows.clone(), &[], &mut tile, 0);
                let count = read_shares(counts, rows, tile.column_mut(width));
                scan.add((0..width).map(|j| Extent::of(tile.column(j), tile.column(width))), count);
            }
            Ok(scan)
        })?;
        let mut whole = Scan::default();
        parts.into_iter().for_each(|Scan(extents, count)| whole.add(extents.into_iter(), count));
        if whole.0.is_empty() { Err(crate::error::Error::Undefined) } else { Ok(whole.0) }
    }
}
