//! How the rows were sampled: a linear map from any model's rows to independent units.
//!
//! In order, it appends the side conditions, [`weigh`]s each row, adds it to its slot, and turns
//! the slots into units. The units' weights come back to the rows through the transpose. The map
//! acts on a column of any [`Entry`], so the descent and the lockstep search share it.

use std::ops::{Add, Mul};

use super::prelude::*;
use super::{Censoring, Strata};

#[derive(Clone, Default)]
pub struct Design {
    /// Further equations, which do not involve the parameters.
    pub side: Option<Table>,
    /// A factor on each row.
    pub weights: Option<Column>,
    pub grouping: Option<Grouping>,
    /// If there are any, there is a grouping too.
    pub strata: Option<Strata>,
    /// The rows are then the events, and are grouped as [`Grouping::Rows`].
    pub censoring: Option<Censoring>,
}

#[derive(Clone)]
pub enum Grouping {
    /// Each row is a unit, held in memory as those of the others are.
    Rows,
    /// Sums within clusters, which are numbered from zero.
    Clusters { labels: Arc<[usize]>, count: usize },
    /// The means of every run of this many rows.
    Blocks(usize),
}

/// A number in the descent, and a register with a number for each problem in the lockstep search.
pub trait Entry: Copy + Add<Output = Self> + Mul<f64, Output = Self> {}
impl<T: Copy + Add<Output = T> + Mul<f64, Output = T>> Entry for T {}

/// Multiplies each row by its factor.
#[inline(always)]
pub fn weigh<T: Entry>(column: &mut [T], factors: &[f64]) {
    for (entry, &factor) in column.iter_mut().zip(factors) {
        *entry = *entry * factor;
    }
}

impl Design {
    pub fn sides(&self) -> usize {
        self.side.as_ref().map_or(0, Table::width)
    }

    pub fn grouping(&self) -> &Grouping {
        self.grouping.as_ref().unwrap_or(&Grouping::Rows)
    }

    /// Whether the likelihood is more than that of the units' rows alone.
    pub fn has_offsets(&self) -> bool {
        self.strata.is_some() || self.censoring.is_some()
    }

    /// Whether rows that are data less θ give units that are too.
    pub fn keeps_location(&self) -> bool {
        let is_clustered = matches!(self.grouping, Some(Grouping::Clusters { .. }));
        self.weights.is_none() && self.strata.is_none() && !is_clustered
    }

    /// [`weigh`], for these columns of a tile.
    pub fn weigh_tile(&self, rows: Range<usize>, tile: &mut Tile, columns: Range<usize>) {
        if let Some(weights) = &self.weights {
            let mut factors = Tile::new(rows.len(), 1);
            weights.read(rows, 1.0, 0.0, factors.column_mut(0));
            columns.for_each(|j| dispatch!(|_simd| weigh(tile.column_mut(j), factors.column(0))));
        }
    }
}

impl Grouping {
    /// The places that rows are added to.
    pub fn slots(&self, rows: usize) -> usize {
        if let Self::Clusters { count, .. } = self { *count } else { rows }
    }

    pub fn units(&self, rows: usize) -> usize {
        if let Self::Blocks(length) = self { rows + 1 - length } else { self.slots(rows) }
    }

    /// Adds these rows of a column to their slots, which start at zero.
    #[inline(always)]
    pub fn add_to_slots<T: Entry>(&self, rows: Range<usize>, column: &[T], slots: &mut [T]) {
        let Self::Clusters { labels, .. } = self else {
            return slots[rows.clone()].copy_from_slice(&column[..rows.len()]);
        };
        for (&slot, &entry) in labels[rows].iter().zip(column) {
            slots[slot] = slots[slot] + entry;
        }
    }

    /// The transpose of [`Grouping::add_to_slots`]. Any padding of the column is left alone.
    #[inline(always)]
    pub fn read_slots<T: Entry>(&self, rows: Range<usize>, slots: &[T], column: &mut [T]) {
        let Self::Clusters { labels, .. } = self else {
            return column[..rows.len()].copy_from_slice(&slots[rows]);
        };
        for (&slot, entry) in labels[rows].iter().zip(column) {
            *entry = slots[slot];
        }
    }

    /// Replaces the first of the slots by the units. A block is the tail of one fixed segment and
    /// the head of the next, so nothing is subtracted, and a huge row spoils only its blocks.
    #[inline(always)]
    pub fn slots_to_units<T: Entry>(&self, slots: &mut [T], zero: T) {
        let Self::Blocks(length) = *self else { return };
        for first in (0..slots.len()).step_by(length) {
            let end = slots.len().min(first + length);
            let (segment, later) = slots[first..].split_at_mut(end - first);
            for i in (1..segment.len()).rev() {
                segment[i - 1] = segment[i - 1] + segment[i];
            }
            let mut head = zero;
            for (i, tail) in segment.iter_mut().enumerate() {
                *tail = (*tail + head) * (1.0 / length as f64);
                head = head + *later.get(i).unwrap_or(&zero);
            }
        }
    }

    /// The transpose of [`Grouping::slots_to_units`].
    #[inline(always)]
    pub fn units_to_slots<T: Entry>(&self, slots: &mut [T], zero: T) {
        if let Self::Blocks(length) = *self {
            slots.rotate_right(length - 1);
            slots[..length - 1].fill(zero);
            self.slots_to_units(slots, zero);
        }
    }
}
