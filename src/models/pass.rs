//! One pass over a local sample: tile by tile, in fixed chunks, on every thread.

use std::ops::Range;

use super::{Grouping, Local, Model, RowBatch, Sample, Shape};
use crate::dual::{Query, Sums, Task, Totals};
use crate::error::{Result, room_for};
use crate::linalg::{Matrix, Vector};
use crate::parallel::{self, Chunks, checkpoint, pieces};
use crate::rows::{Column, TILE_ROWS, Table, Tile};

/// A sample at one θ. Rows are computed a tile at a time in each pass; groups are summed once.
pub struct LocalRows<'a> {
    sample: &'a Local,
    theta: &'a Vector,
    fixed: Option<Box<dyn Model>>,
    differentiated: bool,
    grouped: Option<Table>,
    /// One for each chunk, kept from pass to pass.
    partials: Vec<Totals>,
    /// Under censoring, the last pass's offsets.
    shifts: Vec<f64>,
}

impl<'a> LocalRows<'a> {
    pub fn new(sample: &'a Local, theta: &'a Vector) -> Result<Self> {
        let fixed = sample.model.tabulate(theta, false)?;
        let (differentiated, grouped, partials, shifts) = Default::default();
        let mut rows = Self { sample, theta, fixed, differentiated, grouped, partials, shifts };
        if let Some(grouping) = &sample.design.grouping {
            rows.grouped = Some(rows.gather(grouping, None)?);
        }
        Ok(rows)
    }

    /// The units' rows, in memory.
    pub fn into_table(mut self) -> Result<Table> {
        self.grouped.take().map_or_else(|| self.gather(&Grouping::Rows, None), Ok)
    }

    fn model(&self) -> &dyn Model {
        self.fixed.as_deref().unwrap_or(&*self.sample.model)
    }

    /// Writes the weighted rows to a tile. Given the model's part of the multiplier, it also
    /// writes the weighted Jᵀλ to the tile's last columns.
    fn fill(
        &self,
        rows: Range<usize>,
        multiplier: Option<&[f64]>,
        tile: &mut Tile,
    ) -> RowBatch<'_> {
        let (model, design, shape) = (self.model(), &self.sample.design, self.sample.units().shape);
        let workspace = Tile::new(rows.len(), model.workspace());
        let mut batch = RowBatch { theta: self.theta, rows: rows.clone(), workspace };
        model.fill(&mut batch, tile);
        if let Some(side) = &design.side {
            side.read(rows.clone(), &[], tile, shape.equations - side.width());
        }
        design.weigh_tile(rows.clone(), tile, 0..shape.equations);
        if let Some(multiplier) = multiplier {
            let first = tile.width() - shape.parameters;
            model.fill_slopes(&mut batch, multiplier, tile, first);
            design.weigh_tile(rows, tile, first..tile.width());
        }
        batch
    }

    /// The groups' rows or, given a multiplier, their Jᵀλ.
    fn gather(&self, grouping: &Grouping, multiplier: Option<&[f64]>) -> Result<Table> {
        let (count, shape) = (self.model().shape().rows, self.sample.units().shape);
        let (first, width) =
            multiplier.map_or((0, shape.equations), |_| (shape.equations, shape.parameters));
        room_for(grouping.slots(count), 3 * width + 1)?;
        let mut columns: Vec<_> = (0..width).map(|_| vec![0.0; grouping.slots(count)]).collect();
        for rows in tiles(0..count) {
            let rows = rows?;
            let mut tile = Tile::new(rows.len(), first + width);
            self.fill(rows.clone(), multiplier, &mut tile);
            for (j, slots) in columns.iter_mut().enumerate() {
                grouping.add_to_slots(rows.clone(), tile.column(first + j), slots);
            }
        }
        for column in &mut columns {
            grouping.slots_to_units(column, 0.0);
            column.truncate(grouping.units(count));
            self.sample.strata().iter().for_each(|strata| strata.shrink(column));
        }
        Ok(Table::new(columns.into_iter().map(Column::from).collect()))
    }

    /// Visits every `step`-th unit, with its row and its Jacobian.
    pub fn each_unit(
        mut self,
        step: usize,
        mut visit: impl FnMut(usize, &Vector, &Matrix),
    ) -> Result<()> {
        self.fixed = self.model().tabulate(self.theta, true)?;
        let Shape { rows: units, equations: q, parameters: p, .. } = self.sample.units().shape;
        let count = self.model().shape().equations;
        let axes = Matrix::identity(count, count);
        let mut slopes = Vec::new();
        for axis in axes.as_slice().chunks(count) {
            let grouping = self.sample.design.grouping.as_ref();
            slopes.extend(grouping.map(|grouping| self.gather(grouping, Some(axis))).transpose()?);
        }
        let length = ((1 << 17) / (q * p)).clamp(8, TILE_ROWS);
        let (mut row, mut jacobians) =
            (Vector::zeros(q), vec![Matrix::zeros(q, p); length.min(units)]);
        for piece in pieces(0..units, length) {
            checkpoint()?;
            let mut tile = Tile::new(piece.len(), q + p);
            let mut batch =
                self.grouped.is_none().then(|| self.fill(piece.clone(), None, &mut tile));
            self.grouped.iter().for_each(|rows| rows.read(piece.clone(), &[], &mut tile, 0));
            for (k, axis) in axes.as_slice().chunks(count).enumerate() {
                if let Some(batch) = &mut batch {
                    self.model().fill_slopes(batch, axis, &mut tile, q);
                    self.sample.design.weigh_tile(piece.clone(), &mut tile, q..q + p);
                } else {
                    slopes[k].read(piece.clone(), &[], &mut tile, q);
                }
                for j in 0..p {
                    let slopes = jacobians.iter_mut().zip(&tile.column(q + j)[..piece.len()]);
                    slopes.for_each(|(jacobian, slope)| jacobian[(k, j)] = *slope);
                }
            }
            for (place, unit) in piece.enumerate().filter(|each| each.1 % step == 0) {
                (0..q).for_each(|k| row[k] = tile.column(k)[place]);
                visit(unit, &row, &jacobians[place]);
            }
        }
        Ok(())
    }

    /// Adds a tile of units to `totals`, with the model's derivatives in a joint pass unless the
    /// units are groups. Any other pass returns their cρ′, as the first column of a tile.
    fn add(
        &self,
        query: &Query,
        joint: &JointInputs,
        units: Range<usize>,
        totals: &mut Totals,
    ) -> Tile {
        let slopes = joint.multiplier.map_or(0, |_| self.theta.len());
        let (mut tile, mut scratch) =
            (Tile::new(units.len(), query.width() + slopes), Tile::new(units.len(), 2));
        let mut batch = None;
        match &self.grouped {
            Some(rows) => {
                rows.read(units.clone(), &[], &mut tile, 0);
                joint
                    .slopes
                    .iter()
                    .for_each(|slopes| slopes.read(units.clone(), &[], &mut tile, query.width()));
            }
            None => batch = Some(self.fill(units.clone(), joint.multiplier, &mut tile)),
        }
        let (_, [weights, counts]) = scratch.split(0);
        Column::read_counts(self.sample.counts(), units, counts);
        query.add(&mut tile, counts, weights, totals);
        if let (Some(batch), Some(multiplier)) = (batch, joint.multiplier) {
            self.add_derivatives(batch, multiplier, &mut scratch, totals);
        }
        scratch
    }

    /// Adds the model's derivatives, for the weights in the first column of a tile.
    fn add_derivatives(
        &self,
        mut batch: RowBatch,
        multiplier: &[f64],
        weights: &mut Tile,
        totals: &mut Totals,
    ) {
        self.sample.design.weigh_tile(batch.rows.clone(), weights, 0..1);
        self.model().add_derivatives(&mut batch, multiplier, weights.column(0), totals);
    }

    /// Under a design with offsets, sums all the units at once, and gives their weights.
    fn add_whole(
        &mut self,
        query: &Query,
        slopes: Option<&Table>,
        totals: &mut Totals,
    ) -> Result<Option<Vec<f64>>> {
        // Censoring does not change the hull of the events.
        let censored = self.sample.censored().filter(|_| !matches!(query.task, Task::Sides(_)));
        if censored.is_none() && self.sample.strata().is_none() {
            return Ok(None);
        }
        totals.reset(query, self.equations(), self.theta.len());
        let columns = self.grouped.iter().chain(slopes).flat_map(Table::slices).collect();
        match censored {
            Some(censored) => censored.add(query, columns, &mut self.shifts, totals).map(Some),
            None => {
                self.sample.strata().map(|strata| strata.add(query, columns, totals)).transpose()
            }
        }
    }

    /// Each unit's cρ′.
    pub fn weights(&mut self, query: &Query) -> Result<Vec<f64>> {
        let (query, shape) =
            (Query { task: Task::Weights, ..query.clone() }, self.sample.units().shape);
        room_for(self.model().shape().rows, 4)?;
        if let Some(weights) = self.add_whole(&query, None, &mut Totals::default())? {
            return Ok(weights);
        }
        let mut weights = Vec::with_capacity(shape.rows);
        for units in tiles(0..shape.rows) {
            let units = units?;
            let tile =
                self.add(&query, &JointInputs::default(), units.clone(), &mut Totals::default());
            weights.extend_from_slice(&tile.column(0)[..units.len()]);
        }
        Ok(weights)
    }

    /// Adds the model's derivatives, with the groups' weights carried back to their rows.
    fn add_grouped_derivatives(
        &self,
        weights: Vec<f64>,
        multiplier: &[f64],
        totals: &mut Totals,
    ) -> Result<()> {
        let slots = self.sample.slot_weights(weights);
        for rows in tiles(0..self.model().shape().rows) {
            let rows = rows?;
            let mut tile = Tile::new(rows.len(), self.equations());
            let batch = self.fill(rows.clone(), None, &mut tile);
            tile.column_mut(0).fill(0.0);
            self.sample.design.grouping().read_slots(rows, &slots, tile.column_mut(0));
            self.add_derivatives(batch, multiplier, &mut tile, totals);
        }
        Ok(())
    }
}

/// What a joint pass needs beyond the query.
#[derive(Default)]
struct JointInputs<'a> {
    /// The part of the multiplier that belongs to the model's equations.
    multiplier: Option<&'a [f64]>,
    /// The groups' Jᵀλ.
    slopes: Option<Table>,
}

/// A range in tiles, with a check for an interrupt now and then.
fn tiles(rows: Range<usize>) -> impl Iterator<Item = Result<Range<usize>>> {
    pieces(rows, TILE_ROWS).enumerate().map(|(index, rows)| {
        if index % 4 == 3 {
            checkpoint()?;
        }
        Ok(rows)
    })
}

impl Sums for LocalRows<'_> {
    fn equations(&self) -> usize {
        self.sample.units().shape.equations
    }

    fn total(&self) -> f64 {
        self.sample.units().total
    }

    fn pass(&mut self, query: &Query, totals: &mut Totals) -> Result<()> {
        let (shape, grouping) = (self.sample.units().shape, self.sample.design.grouping.as_ref());
        let whole = (query.task == Task::Joint).then(|| query.multiplier());
        let multiplier =
            whole.as_ref().map(|whole| &whole.as_slice()[..self.model().shape().equations]);
        let mut joint = JointInputs { multiplier, slopes: None };
        if multiplier.is_some() {
            if !std::mem::replace(&mut self.differentiated, true) {
                self.fixed = self.model().tabulate(self.theta, true)?;
            }
            // At zero the slopes are all zero, and the sums leave them out.
            let grouping = grouping.filter(|_| !query.is_at_zero());
            joint.slopes =
                grouping.map(|grouping| self.gather(grouping, multiplier)).transpose()?;
        }
        let sum = |rows: &Self, units: Range<usize>, totals: &mut Totals| {
            totals.reset(query, shape.equations, shape.parameters);
            tiles(units).try_for_each(|units| {
                units.map(|units| drop(rows.add(query, &joint, units, totals)))
            })
        };
        // A chunk is about 100 µs of work, and the chunks' sums stay within a few megabytes.
        let work = 24 + (query.width() + multiplier.map_or(0, |_| shape.parameters)).pow(2);
        let chunks =
            Chunks::new(shape.rows, ((1 << 20) / work).max(1024), ((1 << 20) / work).clamp(2, 64));
        let weights = self.add_whole(query, joint.slopes.as_ref(), totals)?;
        if weights.is_none() && chunks.count() == 1 {
            sum(self, 0..shape.rows, totals)?;
        } else if weights.is_none() {
            let mut partials = std::mem::take(&mut self.partials);
            partials.resize_with(chunks.count(), Totals::default);
            parallel::for_each(&mut partials, |chunk, partial| {
                sum(self, chunks.range(chunk), partial)
            })?;
            totals.reset(query, shape.equations, shape.parameters);
            partials.iter().for_each(|partial| totals.merge(partial));
            self.partials = partials;
        }
        let Some(multiplier) = multiplier else { return Ok(()) };
        if grouping.is_some() {
            let weights = weights.map_or_else(|| self.weights(query), Ok)?;
            self.add_grouped_derivatives(weights, multiplier, totals)?;
        }
        self.model().finish(self.theta, multiplier, totals)
    }
}
