//! The range and mean of each column, in one pass that cannot overflow.

use std::ops::Range;

use super::{Column, TILE_ROWS, Table, Tile, kernels};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, collect, is_finite, scale_rows, unit_scale};
use crate::parallel::{self, Chunks, checkpoint, pieces};
use crate::simd::{Lanes, Simd, dispatch, lanes, splat};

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

/// Adds a value to a range, and its share to half the mean's distance from `first`.
#[inline(always)]
fn widen<S: Simd>(sums: &mut [Lanes<S>; 3], value: Lanes<S>, share: Lanes<S>, first: Lanes<S>) {
    let ([low, high, half_shift], value) = (*sums, share.above(0.0, value, first));
    let half = value.mul_add(first.all(0.5), first * -0.5);
    *sums = [low.min(value), high.max(value), half.mul_add(share, half_shift)];
}

impl Extent {
    /// Of the rows of a tile's column that have a share.
    pub(super) fn of(x: &[f64], shares: &[f64]) -> Self {
        let origin = x[shares.iter().position(|&share| share > 0.0).unwrap_or(0)];
        dispatch!(|simd| {
            let first = splat(simd, origin);
            // Four of each hide the latency of their updates.
            let mut parts = [[first, first, splat(simd, 0.0)]; 4];
            let (values, shares) =
                (lanes(simd, x).as_chunks::<4>(), lanes(simd, shares).as_chunks::<4>());
            for (values, shares) in values.0.iter().zip(shares.0) {
                for k in 0..4 {
                    widen(&mut parts[k], values[k], shares[k], first);
                }
            }
            for (&value, &share) in values.1.iter().zip(shares.1) {
                widen(&mut parts[0], value, share, first);
            }
            let [mut low, mut high, mut half_shift] = parts[0];
            for part in &parts[1..] {
                (low, high, half_shift) =
                    (low.min(part[0]), high.max(part[1]), half_shift + part[2]);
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
        Ok(self.scan(self.rows(), counts, 0)?.0)
    }

    /// Those, and the sum of the products of the rows, centred and at their extents' scales. One pass
    /// serves, about the first rows' mean, unless those are not typical. The table must be as given.
    pub fn extents_and_products(&self) -> Result<Option<(Vec<Extent>, Matrix)>> {
        let (pilot, n) = (self.scan(self.rows().min(TILE_ROWS), None, 0)?.0, self.rows() as f64);
        let (centres, scales): (Vec<_>, Vec<_>) = pilot.iter().map(|e| (e.mean, e.scale())).unzip();
        let centred = self.clone().conditioned(&centres, &scales);
        let (mut extents, mut products) = centred.scan(self.rows(), None, self.width())?;
        let shift = collect(extents.iter().map(|extent| extent.mean));
        // Half the sum of squares must be left, and it must be far from underflow.
        let is_typical = |j: usize| products[(j, j)] > (2.0 * n * shift[j] * shift[j]).max(1e-100);
        if !(is_finite(&products) && (0..self.width()).all(is_typical)) {
            return Ok(None);
        }
        products.ger(-n, &shift, &shift, 1.0);
        for ((extent, centre), scale) in extents.iter_mut().zip(centres).zip(&scales) {
            let [low, high, mean] =
                [extent.low, extent.high, extent.mean].map(|y| (y + centre * scale) / scale);
            *extent = Extent { low, high, mean };
        }
        let changes = collect(extents.iter().zip(scales).map(|(extent, old)| extent.scale() / old));
        Ok(Some((extents, scale_rows(scale_rows(products, &changes).transpose(), &changes))))
    }

    /// The extents of the first rows, and the sum of the products of the first `paired` columns.
    fn scan(
        &self,
        rows: usize,
        counts: Option<&Column>,
        paired: usize,
    ) -> Result<(Vec<Extent>, Matrix)> {
        let width = self.width();
        let chunks = Chunks::new(rows, (1 << 17) / width.min(64), 256);
        let parts = parallel::map(chunks.count(), 1, |chunk| {
            let (mut scan, mut products) = (Scan::default(), Matrix::zeros(paired, paired));
            for (index, rows) in pieces(chunks.range(chunk), TILE_ROWS).enumerate() {
                if index % 64 == 63 {
                    checkpoint()?;
                }
                let mut tile = Tile::new(rows.len(), width + 1);
                self.read(rows.clone(), &[], &mut tile, 0);
                if paired > 0 {
                    Column::read_counts(counts, rows.clone(), tile.column_mut(width));
                    kernels::add_products(
                        tile.column(width),
                        tile.columns(0..paired),
                        None,
                        &mut products,
                    );
                }
                let count = read_shares(counts, rows, tile.column_mut(width));
                scan.add((0..width).map(|j| Extent::of(tile.column(j), tile.column(width))), count);
            }
            Ok((scan, products))
        })?;
        let (mut whole, mut products) = (Scan::default(), Matrix::zeros(paired, paired));
        for (Scan(extents, count), part) in parts {
            whole.add(extents.into_iter(), count);
            products += part;
        }
        if whole.0.is_empty() { Err(Error::Undefined) } else { Ok((whole.0, products)) }
    }
}
