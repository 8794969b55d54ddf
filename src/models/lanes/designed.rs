//! Any model's rows in the lanes, under any design that is a linear map of them.

use super::kernels::{add_sums, combine};
use super::tiled::{RUN, Run, Tiled};
use super::{dimensions, unit_counts};
use crate::models::design::weigh;
use crate::models::prelude::*;
use crate::rows::kernels::logarithms;
use crate::search::lockstep::{add, dot};
use crate::simd::MAX_LANES;

/// The most values, for each lane, that are held for units made of several rows.
const MAX_HELD: usize = 1 << 21;

/// A model's values for each row of a run. The first [`SCALED`] are in proportion to the row, so
/// that a factor on them is a factor on the row.
pub type Workspace = [Packs; 6];
const SCALED: usize = 3;

/// A model's rows z, with J = ∂z/∂θ and t = λᵀz, at a different point in each lane.
pub trait LaneModel: Send + Sync {
    /// The data, which are the first columns of each run.
    fn tables(&self) -> Vec<Table>;

    fn is_linear(&self) -> bool;

    /// Fills the workspace, which the next two methods read.
    fn evaluate(&self, run: &Run, at: At, work: &mut Workspace);

    /// Writes one of the columns t, z and Jᵀλ, which are numbered in that order.
    fn column(&self, run: &Run, index: usize, work: &Workspace, out: &mut Packs);

    /// Adds the gradient of Σ w·t. `second` says what to add to the second derivatives.
    fn add(&self, run: &Run, w: &Packs, second: Second, work: &mut Workspace, sums: &mut LaneSums);

    /// Called after a pass whose second derivatives were [`Second::Complete`].
    fn finish(&self, _sums: &mut LaneSums) {}

    /// As [`Saddle::in_single_precision`], for these data and any factors on their rows.
    fn in_single_precision(
        &self,
        _: Matrix,
        _: Option<Vector>,
        _: &[f64],
        _: Dimensions,
    ) -> Option<Arc<dyn Saddle>> {
        None
    }
}

#[derive(Clone, Copy)]
pub enum Second<'a> {
    Nothing,
    /// Those of Σ w·t.
    Weighted,
    /// Those of Σ c·ln(1 + t), where w is c/(1 + t), given each c/(1 + t)².
    Complete(&'a Packs),
}

pub struct Designed {
    model: Box<dyn LaneModel>,
    design: Arc<Design>,
    /// The model's tables, the side conditions at `side`, and then any factors.
    data: Tiled,
    side: Range<usize>,
    slots: usize,
    /// The units' counts, unless the units are the weighted rows.
    unit_counts: Option<Vec<f64>>,
    size: Dimensions,
}

impl Designed {
    pub fn new(model: Box<dyn LaneModel>, sample: &Local) -> Result<Self> {
        let (design, mut tables) = (sample.design.clone(), model.tables());
        let first = tables.iter().map(Table::width).sum();
        let side = first..first + design.sides();
        let slots = design.grouping().slots(tables[0].rows());
        tables.extend(design.side.clone());
        tables.extend(design.weights.clone().map(|factors| Table::new(vec![factors])));
        let has_slots = design.grouping.is_some() || !side.is_empty();
        room_for(if has_slots { slots + MAX_HELD } else { 0 }, 2 * MAX_LANES + 2)?;
        let mut size = dimensions(sample, model.is_linear());
        size.has_second = !has_slots || slots * (size.variables + size.multipliers) <= MAX_HELD;
        let data = Tiled::new(tables, sample.counts().filter(|_| !has_slots).cloned());
        let unit_counts = has_slots.then(|| unit_counts(sample));
        Ok(Self { model, design, data, side, slots, unit_counts, size })
    }

    #[inline(always)]
    fn weigh<S: Simd>(&self, run: &Run, column: &mut [Lanes<S>]) {
        if self.design.weights.is_some() {
            weigh(column, run.column(self.side.end));
        }
    }

    fn evaluate(&self, run: &Run, at: At, work: &mut Workspace) {
        self.model.evaluate(run, at, work);
        for column in work[..SCALED].iter_mut().filter(|_| self.design.weights.is_some()) {
            dispatch!(|simd| self.weigh(run, column.write(simd)))
        }
    }

    /// Adds a run of rows that are the units.
    fn add_rows(&self, run: &Run, at: At, sums: &mut LaneSums, scratch: &mut Scratch) {
        let Some((work, [t, squares, room, ..])) = scratch.split_first_chunk_mut() else { return };
        self.evaluate(run, at, work);
        self.model.column(run, 0, work, t);
        dispatch!(|simd| {
            let (t, scalars) = (&mut t.write(simd)[..run.length()], sums.scalars.write(simd));
            let counts = run.counts(simd, at, 1.0, room.write(simd));
            logarithms(simd, at.counts.is_some(), t, counts, squares.write(simd), scalars)
        });
        let second = if at.second { Second::Complete(squares) } else { Second::Nothing };
        self.model.add(run, t, second, work, sums);
    }

    /// Adds a run's first `width` columns of t, z and Jᵀλ to their slots.
    fn add_to_slots(&self, run: &Run, at: At, width: usize, scratch: &mut Scratch) {
        let Some((work, [column, side, _, slots])) = scratch.split_first_chunk_mut() else {
            return;
        };
        let (q, length) = (self.size.multipliers, run.length());
        let (first, data) = (q - self.side.len(), run.columns(self.side.clone()));
        self.evaluate(run, at, work);
        for j in 0..width {
            let side_index = j.checked_sub(1 + first).filter(|_| j <= q);
            if side_index.is_none() {
                self.model.column(run, if j > q { j - self.side.len() } else { j }, work, column);
            }
            dispatch!(|simd| {
                let column = &mut column.write(simd)[..length];
                if let Some(k) = side_index {
                    column.fill(splat(simd, 0.0));
                    combine(simd, data.select(k..k + 1), &[splat(simd, 1.0)], column);
                    self.weigh(run, column);
                } else if j == 0 && first < q {
                    let side = &mut side.write(simd)[..length];
                    side.fill(splat(simd, 0.0));
                    combine(simd, data, &at.multiplier.read(simd)[first..], side);
                    self.weigh(run, side);
                    add(column, splat(simd, 1.0), side);
                }
                let slots = &mut slots.write(simd)[j * self.slots..];
                self.design.grouping().add_to_slots(run.rows.clone(), column, slots)
            })
        }
    }

    /// Adds a run's derivatives, with the weights that have come back to the slots.
    fn add_from_slots(&self, run: &Run, at: At, sums: &mut LaneSums, scratch: &mut Scratch) {
        let Some((work, [w, weighted, _, slots])) = scratch.split_first_chunk_mut() else { return };
        self.evaluate(run, at, work);
        dispatch!(|simd| {
            let w = &mut w.write(simd)[..run.length()];
            let weighted = &mut weighted.write(simd)[..run.length()];
            w.fill(splat(simd, 0.0));
            self.design.grouping().read_slots(run.rows.clone(), slots.read(simd), w);
            weighted.copy_from_slice(w);
            self.weigh(run, weighted);
            let out =
                &mut sums.by_multiplier.write(simd)[self.size.multipliers - self.side.len()..];
            add_sums(simd, weighted, run.columns(self.side.clone()), out);
        });
        self.model.add(
            run,
            w,
            if at.second { Second::Weighted } else { Second::Nothing },
            work,
            sums,
        );
    }
}

impl Saddle for Designed {
    fn dimensions(&self) -> Dimensions {
        self.size
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let [by_row @ .., slots] = scratch;
        by_row.iter_mut().for_each(|packs| packs.reserve(RUN));
        sums.reset(at.second);
        let Some(counts) = &self.unit_counts else {
            self.data.for_each(|run| self.add_rows(&run, at, sums, scratch))?;
            if at.second {
                self.model.finish(sums);
            }
            return Ok(());
        };
        let width = if at.second { 1 + self.size.multipliers + self.size.variables } else { 1 };
        let (grouping, held) = (self.design.grouping(), width * self.slots);
        slots.reserve(held);
        slots.flat_mut()[..held * lane_count()].fill(0.0);
        self.data.for_each(|run| self.add_to_slots(&run, at, width, scratch))?;
        let [.., slots] = scratch;
        dispatch!(|simd| {
            let (columns, zero) = (&mut slots.write(simd)[..held], splat(simd, 0.0));
            for column in columns.chunks_mut(self.slots) {
                grouping.slots_to_units(column, zero);
            }
            add_units(simd, columns, self.slots, at, counts, sums);
            grouping.units_to_slots(&mut columns[..self.slots], zero);
        });
        self.data.for_each(|run| self.add_from_slots(&run, at, sums, scratch))
    }

    fn in_single_precision(&self, estimate: &[f64]) -> Option<Arc<dyn Saddle>> {
        let is_offered = self.unit_counts.is_none() && self.size.is_linear;
        let data = is_offered.then(|| self.data.to_matrix())??;
        let factors = self.design.weights.as_ref().map(|factors| factors.to_vec().into());
        self.model.in_single_precision(data, factors, estimate, self.size)
    }
}

/// `columns` are `height` long: each unit's t, and perhaps its z and Jᵀλ. This adds F, and the
/// parts of its second derivatives that are products of those, and replaces each t by c/(1 + t).
/// `counts` are the sample's, for lanes that bring none.
#[inline(always)]
pub fn add_units<S: Simd>(
    simd: S,
    columns: &mut [Lanes<S>],
    height: usize,
    at: At,
    counts: &[f64],
    sums: &mut LaneSums,
) {
    let (p, q) = (at.theta.read(simd).len(), at.multiplier.read(simd).len());
    let (gram, cross, hessian) =
        (sums.gram.write(simd), sums.cross.write(simd), sums.hessian.write(simd));
    let ((t, rest), scalars) = (columns.split_at_mut(height), sums.scalars.write(simd));
    let (mut weights, mut work) = ([splat(simd, 0.0); RUN], [splat(simd, 0.0); RUN]);
    for units in pieces(0..counts.len(), RUN) {
        let work = &mut work[..units.len()];
        for (slot, unit) in work.iter_mut().zip(units.clone()) {
            *slot = match at.counts {
                Some(drawn) => drawn.read(simd)[unit],
                None => splat(simd, counts[unit]),
            };
        }
        logarithms(simd, at.counts.is_some(), &mut t[units.clone()], work, &mut weights, scalars);
        for j in 0..if rest.is_empty() { 0 } else { q + p } {
            for ((slot, weight), value) in
                work.iter_mut().zip(&weights).zip(&rest[j * height + units.start..])
            {
                *slot = *weight * *value;
            }
            for k in 0..=j {
                let (out, sign) = match (j.checked_sub(q), k.checked_sub(q)) {
                    (None, _) => (&mut gram[j * q + k], 1.0),
                    (Some(j), None) => (&mut cross[j * q + k], -1.0),
                    (Some(j), Some(k)) => (&mut hessian[j * p + k], -1.0),
                };
                *out = *out + dot(simd, work, &rest[k * height + units.start..]) * sign;
            }
        }
    }
}
