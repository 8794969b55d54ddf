//! Power sums of one column: all that the likelihood of a scalar mean needs from the data.

use std::ops::Range;

use super::extent::read_shares;
use super::{Column, Extent, TILE_ROWS, Tile};
use crate::error::Result;
use crate::parallel::{self, Chunks, checkpoint, pieces};
use crate::simd::{Lanes, Simd, dispatch, lanes, splat};

/// The most powers that a pass sums.
pub const ORDER: usize = 12;

/// A pass sums the powers of u = unit·y / (1 + κy), where y = (x − centre)·scale.
#[derive(Clone, Copy)]
pub struct Pass {
    pub centre: f64,
    pub scale: f64,
    /// κ.
    pub multiplier: f64,
    pub unit: f64,
    /// Whether every 1 + κy is within 1e±9, so that a product of 32 cannot overflow.
    pub moderate: bool,
}

#[derive(Clone, Copy)]
pub struct PowerSums {
    /// Σ ln(1 + κy).
    pub log: f64,
    /// Σ u, Σ u², and so on.
    pub sums: [f64; ORDER],
    /// The range of x and the centre, from a pass at κ = 0.
    pub low: f64,
    pub high: f64,
}

impl PowerSums {
    fn merge(mut self, other: Self) -> Self {
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, term)| *sum += term);
        let (low, high) = (self.low.min(other.low), self.high.max(other.high));
        Self { log: self.log + other.log, low, high, ..self }
    }
}

impl Pass {
    pub fn plain(centre: f64, scale: f64) -> Self {
        Self { centre, scale, multiplier: 0.0, unit: 1.0, moderate: true }
    }

    /// The first `K` power sums over a whole column.
    pub fn over<const K: usize>(self, x: &Column, counts: Option<&Column>) -> Result<PowerSums> {
        // Rounding a product costs an ulp a row, which only a short column can afford.
        let pass = Self { moderate: self.moderate && x.rows() <= 1 << 16, ..self };
        if x.rows() < 1 << 17 {
            return Ok(pass.over_rows::<K>(x, counts, 0..x.rows()));
        }
        let chunks = Chunks::new(x.rows(), 1 << 15, 1 << 12);
        let parts = parallel::map(chunks.count(), 1, |chunk| {
            checkpoint().map(|()| pass.over_rows::<K>(x, counts, chunks.range(chunk)))
        })?;
        Ok(parts[1..].iter().copied().fold(parts[0], PowerSums::merge))
    }

    fn over_rows<const K: usize>(
        self,
        x: &Column,
        counts: Option<&Column>,
        rows: Range<usize>,
    ) -> PowerSums {
        const PIECE: usize = 16 * TILE_ROWS;
        fn view<'a>(column: &'a Column, rows: Range<usize>, copy: &'a mut Vec<f64>) -> &'a [f64] {
            if let Some(values) = column.as_slice() {
                return &values[rows];
            }
            copy.resize(rows.len(), 0.0);
            column.read(rows, 1.0, 0.0, copy);
            copy
        }
        let mut copies = (Vec::new(), Vec::new());
        let mut piece = |rows: Range<usize>| {
            let counts = counts.map(|counts| view(counts, rows.clone(), &mut copies.1));
            self.over_slice::<K>(view(x, rows, &mut copies.0), counts)
        };
        let split = rows.end.min(rows.start + PIECE);
        let first = piece(rows.start..split);
        pieces(split..rows.end, PIECE).map(piece).fold(first, PowerSums::merge)
    }

    fn over_slice<const K: usize>(self, x: &[f64], counts: Option<&[f64]>) -> PowerSums {
        match counts {
            None if self.multiplier == 0.0 => {
                dispatch!(|simd| self.sum::<_, K, false, false>(simd, x, x))
            }
            None if self.moderate => dispatch!(|simd| self.sum_by_products::<_, K>(simd, x)),
            None => dispatch!(|simd| self.sum::<_, K, true, false>(simd, x, x)),
            Some(c) if self.multiplier == 0.0 => {
                dispatch!(|simd| self.sum::<_, K, false, true>(simd, x, c))
            }
            Some(c) => dispatch!(|simd| self.sum::<_, K, true, true>(simd, x, c)),
        }
    }

    #[inline(always)]
    fn centred<S: Simd>(self, x: Lanes<S>) -> Lanes<S> {
        x.mul_add(x.all(self.scale), x.all(-self.centre * self.scale))
    }

    /// Register `index` of `values`, with the centre, which adds nothing to any sum, past the end.
    #[inline(always)]
    fn load<S: Simd>(self, simd: S, values: &[f64], index: usize) -> Lanes<S> {
        if let Some(&whole) = lanes(simd, values).get(index) {
            return whole;
        }
        let rest = values.get(index * S::F64_LANES..).unwrap_or(&[]);
        let present = Lanes(simd, simd.partial_load_f64s(&[1.0; 8][..rest.len()]));
        present.above(0.0, Lanes(simd, simd.partial_load_f64s(rest)), splat(simd, self.centre))
    }

    #[inline(always)]
    fn sum<S: Simd, const K: usize, const WEIGHTED: bool, const COUNTED: bool>(
        self,
        simd: S,
        x: &[f64],
        counts: &[f64],
    ) -> PowerSums {
        let (zero, centre) = (splat(simd, 0.0), splat(simd, self.centre));
        let (mut sums, mut log, mut low, mut high) = ([zero; K], zero, centre, centre);
        for index in 0..x.len().div_ceil(S::F64_LANES) {
            let (mut value, mut count) = (self.load(simd, x, index), splat(simd, 1.0));
            if COUNTED {
                count = self.load(simd, counts, index);
                value = count.above(0.0, value, centre);
            }
            let mut u = self.centred(value);
            if WEIGHTED {
                let (ln, reciprocal) = (u * self.multiplier).ln_1p_and_reciprocal();
                log = ln.mul_add(count, log);
                u = u * self.unit * reciprocal;
            } else {
                (low, high) = (low.min(value), high.max(value));
            }
            add_powers(&mut sums, u, count);
        }
        PowerSums { log: log.sum(), sums: reduce(sums), low: low.least(), high: high.greatest() }
    }

    /// One logarithm for each 32 registers, and one division for each two.
    #[inline(always)]
    fn sum_by_products<S: Simd, const K: usize>(self, simd: S, x: &[f64]) -> PowerSums {
        let (one, multiplier) = (splat(simd, 1.0), splat(simd, self.multiplier));
        let (mut sums, mut log) = ([splat(simd, 0.0); K], splat(simd, 0.0));
        for block in x.chunks(32 * S::F64_LANES) {
            let mut product = one;
            for pair in 0..block.len().div_ceil(2 * S::F64_LANES) {
                let y = self.centred(self.load(simd, block, 2 * pair));
                let z = self.centred(self.load(simd, block, 2 * pair + 1));
                let (a, b) = (y.mul_add(multiplier, one), z.mul_add(multiplier, one));
                let shared = splat(simd, self.unit) / (a * b);
                product = product * (a * b);
                add_powers(&mut sums, y * b * shared, one);
                add_powers(&mut sums, z * a * shared, one);
            }
            log = log + product.ln_and_reciprocal().0;
        }
        PowerSums { log: log.sum(), sums: reduce(sums), low: self.centre, high: self.centre }
    }
}

/// Adds count·u, count·u², and so on, three powers at a time. `K` is a multiple of three.
#[inline(always)]
fn add_powers<S: Simd, const K: usize>(sums: &mut [Lanes<S>; K], u: Lanes<S>, count: Lanes<S>) {
    let powers = [u, u * u, u * u * u];
    let mut factor = count;
    for group in 0..K / 3 {
        for k in 0..3 {
            sums[3 * group + k] = factor.mul_add(powers[k], sums[3 * group + k]);
        }
        factor = factor * powers[2];
    }
}

#[inline(always)]
fn reduce<S: Simd, const K: usize>(sums: [Lanes<S>; K]) -> [f64; ORDER] {
    let mut reduced = [0.0; ORDER];
    for k in 0..K {
        reduced[k] = sums[k].sum();
    }
    reduced
}

/// The extent of the first rows of a column: a centre and a scale to start from.
pub fn pilot(x: &Column, counts: Option<&Column>) -> Extent {
    let rows = 0..x.rows().min(TILE_ROWS);
    let mut tile = Tile::new(rows.len(), 2);
    x.read(rows.clone(), 1.0, 0.0, tile.column_mut(0));
    if read_shares(counts, rows.clone(), tile.column_mut(1)) == 0.0 {
        read_shares(None, rows, tile.column_mut(1));
    }
    Extent::of(tile.column(0), tile.column(1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::on_each_instruction_set;

    #[test]
    fn every_kind_of_pass_matches_a_plain_loop() {
        on_each_instruction_set(|| {
            for rows in [1, 7, 8, 17, 300, 5000] {
                let x: Vec<f64> = (0..rows).map(|i| 3.0 + (i as f64).sin()).collect();
                let counts: Vec<f64> = (0..rows).map(|i| ((i + 1) % 3) as f64).collect();
                for (multiplier, moderate, counted) in [
                    (0.0, true, false),
                    (0.0, true, true),
                    (0.9, true, false),
                    (0.9, false, false),
                    (0.9, true, true),
                ] {
                    let pass = Pass { centre: 3.0, scale: 0.5, multiplier, unit: 1.0, moderate };
                    let column = counted.then(|| Column::from(counts.clone()));
                    let found = pass.over::<ORDER>(&x.clone().into(), column.as_ref()).unwrap();
                    let sum = |f: &dyn Fn(f64) -> f64| -> f64 {
                        let count = |i: usize| if counted { counts[i] } else { 1.0 };
                        (0..rows).map(|i| count(i) * f((x[i] - 3.0) * 0.5)).sum()
                    };
                    assert!((found.log - sum(&|y| (multiplier * y).ln_1p())).abs() < 1e-11);
                    for (k, found) in (1..).zip(found.sums) {
                        assert!(
                            (found - sum(&|y| (y / (1.0 + multiplier * y)).powi(k))).abs() < 1e-10
                        );
                    }
                }
            }
        });
    }
}
