//! Regressions. A row is its instruments times a score s, so with u their inner product with λ it
//! has t = s·u, and every derivative is a weighted sum of the data or of their products.

use std::ops::Range;
use std::sync::Arc;

use super::kernels::{RUN, Run, Tiled, add_products, add_sums, combine, logarithms};
use super::units::{add_units, spread_windows, window_means};
use crate::error::{Result, room_for};
use crate::models::{Design, Family, Grouping, Link, Local, Regression, Sample};
use crate::rows::{Column, Table};
use crate::search::lockstep::{At, Dimensions, Saddle, Scratch, Sums};
use crate::simd::{MAX_LANES, Simd, dispatch, lane_count, splat};

/// The most values, for each lane, that are held for units made of several rows.
const MAX_HELD: usize = 1 << 21;

/// Where the scratch holds these for each row of a run.
const SCORE: usize = 0;
const SLOPE: usize = 1;
const PULL: usize = 3;
/// And for each unit.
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
    rows: usize,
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
            size: Dimensions { variables, multipliers, terms, has_second },
            family: (model.family, model.link),
            x,
            z,
            response,
            side,
            design,
            rows,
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
                for (value, &weight) in out.write(simd).iter_mut().zip(run.column(self.side.end)) {
                    *value = *value * weight;
                }
            })
        }
    }

    #[inline(always)]
    fn weight(&self, run: &Run, i: usize) -> f64 {
        if self.design.weights.is_some() { run.column(self.side.end)[i] } else { 1.0 }
    }

    #[inline(always)]
    fn slot(&self, row: usize) -> usize {
        self.design.grouping.as_ref().map_or(row, |grouping| grouping.slot(row))
    }

    /// Adds each row's t, and perhaps its z and Jᵀλ, to its unit's.
    #[inline(always)]
    fn gather<S: Simd>(&self, simd: S, run: &Run, at: At, width: usize, scratch: &mut Scratch) {
        let (own, units) = scratch.split_at_mut(UNITS);
        let (score, slope, pull) =
            (own[SCORE].read(simd), own[SLOPE].read(simd), own[PULL].read(simd));
        let (units, multiplier, q) =
            (units[0].write(simd), at.multiplier.read(simd), self.size.multipliers);
        for (i, row) in run.rows.clone().enumerate() {
            let unit = &mut units[self.slot(row) * width..][..width];
            unit[0] = score[i].mul_add(pull[i], unit[0]);
            for (k, j) in (self.z.len()..).zip(self.side.clone()) {
                let side = run.column(j)[i] * self.weight(run, i);
                unit[0] = unit[0] + multiplier[k] * side;
                if width > 1 {
                    unit[1 + k] = unit[1 + k] + side;
                }
            }
            for (slot, j) in unit[1..].iter_mut().zip(self.z.clone()) {
                *slot = *slot + score[i] * run.column(j)[i];
            }
            for (slot, j) in unit.iter_mut().skip(1 + q).zip(self.x.clone()) {
                *slot = *slot + slope[i] * pull[i] * run.column(j)[i];
            }
        }
    }

    /// Adds a run's part of the derivatives. If rows are gathered into units of this `width`, the
    /// products of those have been added already.
    #[inline(always)]
    fn add<S: Simd>(
        &self,
        simd: S,
        run: &Run,
        at: At,
        (second, width): (bool, usize),
        sums: &mut Sums,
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
            logarithms(simd, once, run.counts(simd, at, 1.0, a), twice, sums.scalars.write(simd));
        } else {
            once.fill(splat(simd, 0.0));
            a.fill(splat(simd, 0.0));
            for (i, row) in run.rows.clone().enumerate() {
                once[i] = units.read(simd)[self.slot(row) * width];
                a[i] = once[i] * self.weight(run, i);
            }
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

    fn pass(&self, at: At, second: bool, sums: &mut Sums, scratch: &mut Scratch) -> Result<()> {
        let Dimensions { variables: p, multipliers: q, .. } = self.size;
        let width = if second { 1 + q + p } else { 1 };
        sums.reset(second);
        scratch[..UNITS].iter_mut().for_each(|packs| packs.reserve(RUN));
        if let Some(counts) = &self.unit_counts {
            let held = width
                * self
                    .design
                    .grouping
                    .as_ref()
                    .map_or(self.rows, |grouping| grouping.slots(self.rows));
            scratch[UNITS].reserve(held);
            scratch[UNITS].flat_mut()[..held * lane_count()].fill(0.0);
            self.data.for_each(|run| {
                self.score(&run, at, scratch);
                dispatch!(|simd| self.gather(simd, &run, at, width, scratch))
            })?;
            dispatch!(|simd| {
                let units = &mut scratch[UNITS].write(simd)[..held];
                if let Some(Grouping::Blocks(length)) = self.design.grouping {
                    window_means(simd, units, width, length);
                }
                add_units(simd, units, width, at, counts, sums);
                if let Some(Grouping::Blocks(length)) = self.design.grouping {
                    spread_windows(simd, units, width, length);
                }
            })
        }
        self.data.for_each(|run| {
            self.score(&run, at, scratch);
            dispatch!(|simd| self.add(simd, &run, at, (second, width), sums, scratch))
        })?;
        if second && self.is_symmetric() {
            dispatch!(|simd| {
                let cross = sums.cross.write(simd);
                for j in 0..p {
                    for k in 0..j {
                        cross[k * p + j] = cross[j * p + k];
                    }
                }
            })
        }
        Ok(())
    }
}
