//! How the rows were sampled. Every option is a linear map from a model's rows to independent
//! units, so rows go forward through it and weights come back through its transpose.

use std::ops::Range;
use std::sync::Arc;

use super::{Censoring, Strata};
use crate::linalg::Matrix;
use crate::rows::{Column, Table, Tile, kernels};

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

impl Design {
    pub fn sides(&self) -> usize {
        self.side.as_ref().map_or(0, Table::width)
    }

    /// Multiplies these columns of a tile by the rows' factors.
    pub fn weigh(&self, rows: Range<usize>, tile: &mut Tile, columns: Range<usize>) {
        if let Some(weights) = &self.weights {
            let mut factors = Tile::new(rows.len(), 1);
            weights.read(rows, 1.0, 0.0, factors.column_mut(0));
            columns.for_each(|j| kernels::rescale(tile.column_mut(j), factors.column(0)));
        }
    }
}

impl Grouping {
    pub fn units(&self, rows: usize) -> usize {
        match self {
            Self::Clusters { count, .. } => *count,
            Self::Blocks(length) => rows + 1 - length,
            Self::Rows => rows,
        }
    }

    /// Where a row is added before [`Grouping::close`], and how many such places there are.
    pub fn slot(&self, row: usize) -> usize {
        match self {
            Self::Clusters { labels, .. } => labels[row],
            Self::Rows | Self::Blocks(_) => row,
        }
    }

    pub fn slots(&self, rows: usize) -> usize {
        match self {
            Self::Clusters { count, .. } => *count,
            Self::Rows | Self::Blocks(_) => rows,
        }
    }

    /// The units' rows, from the sums in the slots.
    pub fn close(&self, slots: Matrix) -> Table {
        let Self::Blocks(length) = *self else {
            // One column, the commonest case, needs no copy.
            return match slots.ncols() {
                1 => Table::new(vec![Vec::from(slots.data).into()]),
                _ => Table::from_matrix(&slots),
            };
        };
        Table::new(
            slots
                .column_iter()
                .map(|column| window_means(column.as_slice(), length).into())
                .collect(),
        )
    }

    /// The weight that each slot has through the units that hold it.
    pub fn open(&self, weights: Vec<f64>) -> Vec<f64> {
        let Self::Blocks(length) = *self else { return weights };
        let margin = vec![0.0; length - 1];
        window_means(&[&margin[..], &weights, &margin].concat(), length)
    }
}

/// The mean of each run of `length` values. A run is the tail of one fixed segment and the head
/// of the next, so nothing is subtracted, and one huge value spoils only the runs that hold it.
fn window_means(values: &[f64], length: usize) -> Vec<f64> {
    let mut means = values.to_vec();
    for segment in means.chunks_mut(length) {
        (1..segment.len()).rev().for_each(|i| segment[i - 1] += segment[i]);
    }
    means.truncate(values.len() + 1 - length);
    let mut head = 0.0;
    for (start, mean) in means.iter_mut().enumerate() {
        head = if start % length == 0 { 0.0 } else { head + values[start + length - 1] };
        *mean = (*mean + head) / length as f64;
    }
    means
}
