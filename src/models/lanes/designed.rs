//! Any model's rows in the lanes, under any design that is a linear map of them.

use super::dimensions;
use super::kernels::{add_sums, combine};
use super::terms::Room;
use super::tiled::{RUN, Run, Tiled};
use crate::models::Grouping;
use crate::models::design::weigh;
use crate::models::prelude::*;
use crate::search::lockstep::{add, dot};
use crate::simd::MAX_LANES;

/// The most values, for each lane, that are held for units made of several rows.
const MAX_HELD: usize = 1 << 21;

/// A model's values for each row of a run. The first [`SCALED`] are in proportion to the row, so
/// that a factor on them is a factor on the row. The last two are free between calls.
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
    /// Whether the units are other than the rows.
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
        let has_slots = !matches!(design.grouping(), Grouping::Rows);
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

    /// The number of the model's own equations, which come before any side conditions.
    fn own(&self) -> usize {
        self.size.multipliers - self.side.len()
    }

    /// Writes one of the columns t, z and Jᵀλ, with the side conditions in the first two.
    fn column(&self, run: &Run, at: At, index: usize, work: &Workspace, outs: [&mut Packs; 2]) {
        let ([column, side], q, first) = (outs, self.size.multipliers, self.own());
        let side_index = index.checked_sub(1 + first).filter(|_| index <= q);
        if side_index.is_none() {
            let own = if index > q { index - self.side.len() } else { index };
            self.model.column(run, own, work, column);
        }
        if side_index.is_none() && (index > 0 || first == q) {
            return;
        }
        dispatch!(|simd| {
            let (data, length) = (run.columns(self.side.clone()), run.length());
            let (column, side) =
                (&mut column.write(simd)[..length], &mut side.write(simd)[..length]);
            side.fill(splat(simd, 0.0));
            match side_index {
                Some(k) => combine(simd, data.select(k..k + 1), &[splat(simd, 1.0)], side),
                None => combine(simd, data, &at.multiplier.read(simd)[first..], side),
            }
            self.weigh(run, side);
            match side_index {
                Some(_) => column.copy_from_slice(side),
                None => add(column, splat(simd, 1.0), side),
            }
        })
    }

    /// Adds a run of rows that are the units. With side conditions, the model has sums of its `own`.
    fn add_rows(
        &self,
        run: &Run,
        at: At,
        (sums, own): (&mut LaneSums, Option<&mut LaneSums>),
        scratch: &mut Scratch,
    ) {
        let Scratch { rows, terms: room } = scratch;
        let Some((work, [t, squares, spare, _])) = rows.split_first_chunk_mut() else { return };
        self.evaluate(run, at, work);
        self.column(run, at, 0, work, [t, spare]);
        dispatch!(|simd| {
            let units = (run.rows.clone(), at, run.counts(simd, at, 1.0, spare.write(simd)));
            let (outs, width) =
                ([&mut t.write(simd)[..run.length()], squares.write(simd)], self.terms.width(at));
            self.terms.weigh(simd, units, outs, room, sums.scalars.write(simd));
            let (units, squares) = ((run.rows.clone(), at), squares.read(simd));
            if at.second
                && let Some(mut groups) = self.terms.grouped(simd, units, squares, width, room)
            {
                groups.add_masses();
            }
        });
        if own.is_some() {
            self.add_side_sums(run, t, spare, sums);
        }
        if own.is_some() && at.second {
            self.add_side_products(run, at, squares, (work, spare), room);
        }
        if at.second && self.terms.is_coupled() {
            self.model.add_to_groups(run, (&self.terms, at, room), squares, work);
        }
        let second = if at.second { Second::Complete(squares) } else { Second::Nothing };
        self.model.add(run, t, second, work, own.unwrap_or(sums));
    }

    /// Adds the gradient in the side conditions' multipliers, for these weights of the rows.
    fn add_side_sums(&self, run: &Run, w: &Packs, spare: &mut Packs, sums: &mut LaneSums) {
        dispatch!(|simd| {
            let weighted = &mut spare.write(simd)[..run.length()];
            weighted.copy_from_slice(&w.read(simd)[..run.length()]);
            self.weigh(run, weighted);
            let out = &mut sums.by_multiplier.write(simd)[self.own()..];
            add_sums(simd, weighted, run.columns(self.side.clone()), out);
        })
    }

    /// Adds each side condition's products with every column, and its sums in any groups.
    fn add_side_products(
        &self,
        run: &Run,
        at: At,
        squares: &Packs,
        (work, column): (&mut Workspace, &mut Packs),
        room: &mut Room,
    ) {
        let (width, length) = (self.terms.width(at), run.length());
        let ([.., spare, side], sides) = (&mut *work, self.own()..self.size.multipliers);
        let (mut spare, mut side) = (std::mem::take(spare), std::mem::take(side));
        for k in sides.clone() {
            self.column(run, at, 1 + k, work, [&mut side, &mut spare]);
            dispatch!(|simd| {
                let (units, squares) = ((run.rows.clone(), at), squares.read(simd));
                let side = &mut side.write(simd)[..length];
                if let Some(mut groups) = self.terms.grouped(simd, units, squares, width, room) {
                    groups.add_column(side, k);
                }
                for (value, &square) in side.iter_mut().zip(squares) {
                    *value = *value * square;
                }
            });
            for j in (0..=k).chain(sides.end..width) {
                self.column(run, at, 1 + j, work, [column, &mut spare]);
                dispatch!(|simd| {
                    let sum = &mut room[3].write(simd)[j.max(k) * width + j.min(k)];
                    *sum = *sum + dot(simd, &side.read(simd)[..length], column.read(simd));
                })
            }
        }
        (work[4], work[5]) = (spare, side);
    }

    /// Adds a run's first `width` columns of t, z and Jᵀλ to their slots.
    fn add_to_slots(&self, run: &Run, at: At, width: usize, scratch: &mut Scratch) {
        let Some((work, [column, spare, _, slots])) = scratch.rows.split_first_chunk_mut() else {
            return;
        };
        self.evaluate(run, at, work);
        for j in 0..width {
            self.column(run, at, j, work, [column, spare]);
            dispatch!(|simd| {
                let slots = &mut slots.write(simd)[j * self.slots..];
                self.design.grouping().add_to_slots(run.rows.clone(), column.read(simd), slots)
            })
        }
    }

    /// Adds a run's derivatives, with the weights that have come back to the slots.
    fn add_from_slots(&self, run: &Run, at: At, sums: &mut LaneSums, scratch: &mut Scratch) {
        let Some((work, [w, spare, _, slots])) = scratch.rows.split_first_chunk_mut() else {
            return;
        };
        self.evaluate(run, at, work);
        dispatch!(|simd| {
            let w = &mut w.write(simd)[..run.length()];
            w.fill(splat(simd, 0.0));
            self.design.grouping().read_slots(run.rows.clone(), slots.read(simd), w);
        });
        if !self.side.is_empty() {
            self.add_side_sums(run, w, spare, sums);
        }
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
        let width = self.terms.width(at);
        let held = if self.has_slots { 1 + width } else { usize::from(self.terms.is_coupled()) };
        if held > 0 {
            slots.clear(held * self.slots);
            self.data.for_each(|run| self.add_to_slots(&run, at, held, scratch))?;
        }
        let (Scratch { rows: [.., slots], terms: room }, grouping) =
            (&mut *scratch, self.design.grouping());
        if !self.has_slots {
            let Dimensions { variables: p, multipliers: q, .. } = self.size;
            let mut own = (!self.side.is_empty()).then(|| LaneSums::new(p, self.own()));
            let has_products = at.second && (held > 0 || own.is_some());
            let width = if has_products { width } else { 0 };
            self.terms.begin(slots, at, width, room, &mut sums.scalars)?;
            self.data.for_each(|run| self.add_rows(&run, at, (sums, own.as_mut()), scratch))?;
            if at.second {
                self.model.finish(own.as_mut().unwrap_or(sums));
            }
            if let Some(own) = own {
                sums.insert(&own, [0, 0], [p, self.own()], [p, q], at.second);
            }
            if has_products {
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
        let is_plain = !(self.has_slots || self.terms.is_coupled()) && self.side.is_empty();
        let is_offered = is_plain && self.size.is_linear;
        let data = is_offered.then(|| self.data.to_matrix())??;
        let factors = self.design.weights.as_ref().map(|factors| factors.to_vec().into());
        self.model.in_single_precision(data, factors, estimate, self.size)
    }
}
