//! Any model's rows in the lanes, under any design that is a linear map of them.

use super::dimensions;
use super::kernels::{add_sums, combine};
use super::terms::Room;
use super::tiled::{RUN, Run, Tiled};
use crate::models::Grouping;
use crate::models::design::weigh;
use crate::models::prelude::*;
use crate::search::lockstep::add;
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

    /// Adds z and Jᵀλ to the sums of their groups, if the terms have any.
    fn add_to_groups(
        &self,
        run: &Run,
        terms: (&Terms, At, &mut Room),
        squares: &Packs,
        work: &mut Workspace,
    );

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
    /// Those of F, where w is ∂F/∂t, given each −∂²F/∂t².
    Complete(&'a Packs),
}

pub struct Designed {
    model: Box<dyn LaneModel>,
    design: Arc<Design>,
    /// The model's tables, the side conditions at `side`, and then any factors.
    data: Tiled,
    side: Range<usize>,
    slots: usize,
    /// Whether the units are other than the model's weighted rows.
    has_slots: bool,
    terms: Terms,
    size: Dimensions,
}

impl Designed {
    pub fn new(model: Box<dyn LaneModel>, sample: &Local, terms: Terms) -> Result<Self> {
        let (design, mut tables) = (sample.design.clone(), model.tables());
        let first = tables.iter().map(Table::width).sum();
        let side = first..first + design.sides();
        let slots = design.grouping().slots(tables[0].rows());
        tables.extend(design.side.clone());
        tables.extend(design.weights.clone().map(|factors| Table::new(vec![factors])));
        let has_slots = !matches!(design.grouping(), Grouping::Rows) || !side.is_empty();
        room_for(if has_slots { slots + MAX_HELD } else { 0 }, 2 * MAX_LANES + 2)?;
        let mut size = dimensions(sample, model.is_linear());
        size.has_second = !has_slots || slots * (size.variables + size.multipliers) <= MAX_HELD;
        let data = Tiled::new(tables, sample.counts().filter(|_| !has_slots).cloned());
        Ok(Self { model, design, data, side, slots, has_slots, terms, size })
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
        let Scratch { rows, terms: room } = scratch;
        let Some((work, [t, squares, counts, _])) = rows.split_first_chunk_mut() else { return };
        self.evaluate(run, at, work);
        self.model.column(run, 0, work, t);
        dispatch!(|simd| {
            let units = (run.rows.clone(), at, run.counts(simd, at, 1.0, counts.write(simd)));
            let outs = [&mut t.write(simd)[..run.length()], squares.write(simd)];
            self.terms.weigh(simd, units, outs, room, sums.scalars.write(simd))
        });
        if at.second && self.terms.is_coupled() {
            self.model.add_to_groups(run, (&self.terms, at, room), squares, work);
        }
        let second = if at.second { Second::Complete(squares) } else { Second::Nothing };
        self.model.add(run, t, second, work, sums);
    }

    /// Adds a run's first `width` columns of t, z and Jᵀλ to their slots.
    fn add_to_slots(&self, run: &Run, at: At, width: usize, scratch: &mut Scratch) {
        let Some((work, [column, side, _, slots])) = scratch.rows.split_first_chunk_mut() else {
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
        let Some((work, [w, weighted, _, slots])) = scratch.rows.split_first_chunk_mut() else {
            return;
        };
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

    fn prepare(&self, counts: &mut [f64]) {
        self.terms.prepare(counts)
    }

    fn pass(&self, at: At, sums: &mut LaneSums, scratch: &mut Scratch) -> Result<()> {
        let [by_row @ .., slots] = &mut scratch.rows;
        by_row.iter_mut().for_each(|packs| packs.reserve(RUN));
        sums.reset(at.second);
        let width = if at.second { self.size.multipliers + self.size.variables } else { 0 };
        let held = if self.has_slots { 1 + width } else { usize::from(self.terms.is_coupled()) };
        if held > 0 {
            slots.clear(held * self.slots);
            self.data.for_each(|run| self.add_to_slots(&run, at, held, scratch))?;
        }
        let (Scratch { rows: [.., slots], terms: room }, grouping) =
            (&mut *scratch, self.design.grouping());
        if !self.has_slots {
            self.terms.begin(slots, at, width * held, room, &mut sums.scalars)?;
            self.data.for_each(|run| self.add_rows(&run, at, sums, scratch))?;
            if at.second {
                self.model.finish(sums);
            }
            if at.second && self.terms.is_coupled() {
                self.terms.add_second(at, &mut scratch.terms, sums);
            }
            return Ok(());
        }
        dispatch!(|simd| for column in slots.write(simd).chunks_mut(self.slots).take(held) {
            grouping.slots_to_units(column, splat(simd, 0.0));
        });
        self.terms.add_units((slots, self.slots), at, room, sums)?;
        dispatch!(
            |simd| grouping.units_to_slots(&mut slots.write(simd)[..self.slots], splat(simd, 0.0))
        );
        self.data.for_each(|run| self.add_from_slots(&run, at, sums, scratch))
    }

    fn in_single_precision(&self, estimate: &[f64]) -> Option<Arc<dyn Saddle>> {
        let is_offered = !(self.has_slots || self.terms.is_coupled()) && self.size.is_linear;
        let data = is_offered.then(|| self.data.to_matrix())??;
        let factors = self.design.weights.as_ref().map(|factors| factors.to_vec().into());
        self.model.in_single_precision(data, factors, estimate, self.size)
    }
}
