//! Regressions. A row is its instruments times a score s, so with u their inner product with λ it
//! has t = s·u, and every derivative is a weighted sum of the data or of their products.

use std::ops::Range;
use std::sync::Arc;

use super::kernels::{add_products, add_sums, combine, mirror};
use super::linear::LinearPairs;
use super::tiled::{RUN, Run, Tiled};
use super::units::{add_units, spread_windows, window_means};
use crate::error::{Result, room_for};
use crate::linalg::{Vector, scale_rows};
use crate::models::{Design, Family, Grouping, Link, Local, Regression, Sample};
use crate::rows::kernels::logarithms;
use crate::rows::{Column, Table};
use crate::search::lockstep::{At, Dimensions, LaneSums, Saddle, Scratch};
use crate::simd::{Lanes, MAX_LANES, Simd, dispatch, lane_count, splat};

/// The most values, for each lane, that are held for units made of several rows.
const MAX_HELD: usize = 1 << 21;

/// The scratch before this holds values for each row of a run, and this one those of the units.
const UNITS: usize = 11;

pub struct RegressionLanes {
    data: Tiled,
    /// Where each table lies in a tile. The weights, if any, follow the side conditions.
    x: Range<usize>,
    z: Range<usize>,
    response: Range<usize>,
    side: Range<usize>,
    family: (Family, Link),
    design: Arc<Design>,
    /// How many places rows are added to, before any blocks are formed.
    slots: usize,
    /// The units' counts, unless they are the rows as they stand.
    unit_counts: Option<Vec<f64>>,
    size: Dimensions,
}

impl RegressionLanes {
    pub fn new(model: &Regression, sample: &Local) -> Result<Self> {
        let (design, units, (x, z)) = (sample.design.clone(), sample.units(), model.layout());
        let response = z.end..z.end + model.response.width();
        let side = response.end..response.end + design.sides();
        let weights = design.weights.clone().map(|weights| Table::new(vec![weights]));
        let tables = [
            Some(model.regressors.clone()),
            model.instruments.clone(),
            Some(model.response.clone()),
            design.side.clone(),
            weights,
        ];
        let (rows, is_plain) =
            (model.response.rows(), design.grouping.is_none() && side.is_empty());
        let (variables, multipliers, terms) = (x.len(), units.shape.equations, units.shape.rows);
        let slots = design.grouping.as_ref().map_or(rows, |grouping| grouping.slots(rows));
        room_for(if is_plain { 0 } else { slots + MAX_HELD }, 2 * MAX_LANES + 2)?;
        let unit_counts = (!is_plain)
            .then(|| sample.counts().map_or_else(|| vec![units.discount; terms], Column::to_vec));
        let has_second = is_plain || slots * (variables + multipliers) <= MAX_HELD;
        Ok(Self {
            data: Tiled::new(
                tables.into_iter().flatten().collect(),
                sample.counts().filter(|_| is_plain).cloned(),
            ),
            size: Dimensions {
                variables,
                multipliers,
                terms,
                has_second,
                is_linear: model.is_linear(),
            },
            family: (model.family, model.link),
            x,
            z,
            response,
            side,
            design,
            slots,
            unit_counts,
        })
    }

    /// Writes the weighted s and its derivatives, and u.
    fn score(&self, run: &Run, at: At, scratch: &mut Scratch) {
        let ([score, slope, bend, pull, y, predictor, ..], length) = (scratch, run.length());
        dispatch!(|simd| {
            let (y, predictor, pull) = (
                y.write(simd),
                &mut predictor.write(simd)[..length],
                &mut pull.write(simd)[..length],
            );
            let (responses, offsets) =
                (run.column(self.response.start), run.column(self.response.end - 1));
            let factor = f64::from(self.response.len() > 1);
            for i in 0..length {
                (y[i], predictor[i], pull[i]) =
                    (splat(simd, responses[i]), splat(simd, factor * offsets[i]), splat(simd, 0.0));
            }
            combine(simd, run.columns(self.x.clone()), at.theta.read(simd), predictor);
            combine(simd, run.columns(self.z.clone()), at.multiplier.read(simd), pull);
        });
        let (mut outs, count) = ([score, slope, bend], length * lane_count());
        let slices = outs.each_mut().map(|out| &mut out.flat_mut()[..count]);
        self.family.0.scores(self.family.1, &y.flat()[..count], &predictor.flat()[..count], slices);
        if self.design.weights.is_some() {
            dispatch!(|simd| for out in outs {
                self.weigh(run, out.write(simd))
            })
        }
    }

    #[inline(always)]
    fn slot(&self, row: usize) -> usize {
        self.design.grouping.as_ref().map_or(row, |grouping| grouping.slot(row))
    }

    /// Multiplies by the sampling weights of a run's rows.
    #[inline(always)]
    fn weigh<S: Simd>(&self, run: &Run, factors: &mut [Lanes<S>]) {
        if self.design.weights.is_some() {
            for (factor, &weight) in factors.iter_mut().zip(run.column(self.side.end)) {
                *factor = *factor * weight;
            }
        }
    }

    /// Adds each row's t, and if `second` its z and Jᵀλ, to its unit's.
    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, run: &Run, at: At, second: bool, scratch: &mut Scratch) {
        let ([score, slope, _, pull, t, weights, .., units], length) = (scratch, run.length());
        let (score, slope, pull) = (score.read(simd), slope.write(simd), pull.read(simd));
        let (t, weights) = (&mut t.write(simd)[..length], &mut weights.write(simd)[..length]);
        t.fill(splat(simd, 0.0));
        weights.fill(splat(simd, 1.0));
        self.weigh(run, weights);
        combine(simd, run.columns(self.side.clone()), &at.multiplier.read(simd)[self.z.len()..], t);
        let mut slots = [0; RUN];
        for (i, row) in run.rows.clone().enumerate() {
            (t[i], slope[i], slots[i]) =
                (score[i].mul_add(pull[i], t[i] * weights[i]), slope[i] * pull[i], self.slot(row));
        }
        let (slots, mut outs) =
            (&slots[..run.rows.len()], units.write(simd).chunks_mut(self.slots));
        let columns = [(&self.z, score), (&self.side, &*weights), (&self.x, &*slope)];
        for out in outs.by_ref().take(1) {
            for (&slot, t) in slots.iter().zip(&*t) {
                out[slot] = out[slot] + *t;
            }
        }
        for (columns, factors) in &columns[..if second { 3 } else { 0 }] {
            for (j, out) in (*columns).clone().zip(&mut outs) {
                for ((&slot, factor), &value) in slots.iter().zip(*factors).zip(run.column(j)) {
                    out[slot] = factor.mul_add(splat(simd, value), out[slot]);
                }
            }
        }
    }

    /// Adds a run's part of the derivatives. If rows are gathered into units, the
    /// products of those have been added already.
    #[inline(always)]
    fn add<S: Simd>(
        &self,
        simd: S,
        run: &Run,
        at: At,
        second: bool,
        sums: &mut LaneSums,
        scratch: &mut Scratch,
    ) {
        let ([score, slope, bend, pull, once, twice, a, b, .., units], length) =
            (scratch, run.length());
        let (score, slope, bend) = (
            &mut score.write(simd)[..length],
            &mut slope.write(simd)[..length],
            &mut bend.write(simd)[..length],
        );
        let (once, twice, pull) = (
            &mut once.write(simd)[..length],
            &mut twice.write(simd)[..length],
            &pull.read(simd)[..length],
        );
        let (a, b) = (&mut a.write(simd)[..length], &mut b.write(simd)[..length]);
        let (x, z, Dimensions { variables: p, multipliers: q, .. }) =
            (run.columns(self.x.clone()), run.columns(self.z.clone()), self.size);
        let is_plain = self.unit_counts.is_none();
        if is_plain {
            for i in 0..length {
                once[i] = score[i] * pull[i];
            }
            logarithms(
                simd,
                at.counts.is_some(),
                once,
                run.counts(simd, at, 1.0, a),
                twice,
                sums.scalars.write(simd),
            );
        } else {
            once.fill(splat(simd, 0.0));

            for (i, row) in run.rows.clone().enumerate() {
                once[i] = units.read(simd)[self.slot(row)];
            }
            a.copy_from_slice(once);
            self.weigh(run, a);
            add_sums(
                simd,
                a,
                run.columns(self.side.clone()),
                &mut sums.by_multiplier.write(simd)[self.z.len()..],
            );
        }
        for i in 0..length {
            (a[i], b[i]) = (once[i] * score[i], once[i] * slope[i] * pull[i]);
        }
        add_sums(simd, a, z, sums.by_multiplier.write(simd));
        add_sums(simd, b, x, sums.by_variable.write(simd));
        if !second {
            return;
        }
        for i in 0..length {
            let (tilt, curve) = (slope[i] * pull[i], once[i] * bend[i] * pull[i]);
            (score[i], slope[i], bend[i]) = match is_plain {
                true => (
                    twice[i] * score[i] * score[i],
                    twice[i] * slope[i],
                    curve - twice[i] * tilt * tilt,
                ),
                false => (score[i], once[i] * slope[i], curve),
            };
        }
        let (gram, cross, curvature) =
            (sums.gram.write(simd), sums.cross.write(simd), sums.bend.write(simd));
        if self.is_symmetric() {
            return add_products(simd, [score, slope, bend], x, None, [gram, cross, curvature], p);
        }
        // One call in a loop, since each call is compiled in place.
        let mut products = [
            (&*slope, x, Some(z), cross, q),
            (&*bend, x, None, curvature, p),
            (&*score, z, None, gram, q),
        ];
        for (weights, left, right, out, stride) in &mut products[..2 + usize::from(is_plain)] {
            add_products(simd, [weights], *left, *right, [out], *stride);
        }
    }

    fn is_symmetric(&self) -> bool {
        self.unit_counts.is_none() && self.x == self.z
    }
}

impl Saddle for RegressionLanes {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    fn pass(&self, at: At, second: bool, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let Dimensions { variables: p, multipliers: q, .. } = self.size;
        let width = if second { 1 + q + p } else { 1 };
        sums.reset(second);
        scratch[..UNITS].iter_mut().for_each(|packs| packs.reserve(RUN));
        if let Some(counts) = &self.unit_counts {
            let held = width * self.slots;
            scratch[UNITS].reserve(held);
            scratch[UNITS].flat_mut()[..held * lane_count()].fill(0.0);
            self.data.for_each(|run| {
                self.score(&run, at, scratch);
                dispatch!(|simd| self.gather(simd, &run, at, second, scratch))
            })?;
            dispatch!(|simd| {
                let units = &mut scratch[UNITS].write(simd)[..held];
                if let Some(Grouping::Blocks(length)) = self.design.grouping {
                    for column in units.chunks_mut(self.slots) {
                        window_means(simd, column, length);
                    }
                }
                add_units(simd, units, self.slots, at, counts, sums);
                if let Some(Grouping::Blocks(length)) = self.design.grouping {
                    spread_windows(simd, &mut units[..self.slots], length);
                }
            })
        }
        self.data.for_each(|run| {
            self.score(&run, at, scratch);
            dispatch!(|simd| self.add(simd, &run, at, second, sums, scratch))
        })?;
        if second && self.is_symmetric() {
            mirror(&mut sums.cross, p);
        }
        Ok(())
    }

    fn paired(&self, estimate: &[f64]) -> Option<Arc<dyn Saddle>> {
        let all = (self.size.is_linear && self.is_symmetric()).then(|| self.data.to_matrix())??;
        let (p, estimate) = (self.x.len(), Vector::from_column_slice(estimate));
        let mut rows = all.columns(0, p + 1).into_owned();
        let offsets = all.columns_range(p + 1..self.response.end).column_sum();
        rows.set_column(p, &(all.column(p) - offsets - all.columns(0, p) * &estimate));
        if self.design.weights.is_some() {
            rows = scale_rows(rows, &all.column(self.side.end).map(f64::sqrt));
        }
        Some(Arc::new(LinearPairs { data: Tiled::paired(&rows), estimate, size: self.size }))
    }
}
