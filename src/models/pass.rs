//! One pass over a local sample: tile by tile, in fixed chunks, on every thread.

use super::prelude::*;
use crate::blocked;
use crate::parallel::{self, Chunks};
use crate::rows::TILE_ROWS;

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
        rows.grouped = sample.design.grouping.as_ref().map(|_| rows.gather(&[])).transpose()?;
        Ok(rows)
    }

    /// The units' rows, in memory.
    pub fn into_table(mut self) -> Result<Table> {
        self.grouped.take().map_or_else(|| self.gather(&[]), Ok)
    }

    fn model(&self) -> &dyn Model {
        self.fixed.as_deref().unwrap_or(&*self.sample.model)
    }

    /// Writes the weighted rows to a tile.
    fn fill<'b>(
        &'b self,
        rows: Range<usize>,
        multiplier: &'b [f64],
        tile: &mut Tile,
    ) -> RowBatch<'b> {
        let (design, q) = (&self.sample.design, self.equations());
        let workspace = Tile::new(rows.len(), self.model().workspace());
        let mut batch = RowBatch { theta: self.theta, multiplier, rows: rows.clone(), workspace };
        self.model().fill(&mut batch, tile);
        design.side.iter().for_each(|side| side.read(rows.clone(), &[], tile, q - side.width()));
        design.weigh_tile(rows, tile, 0..q);
        batch
    }

    /// Writes the weighted Jᵀλ to a tile's last columns, if the batch has a multiplier.
    fn fill_slopes(&self, batch: &mut RowBatch, tile: &mut Tile) {
        if !batch.multiplier.is_empty() {
            let first = tile.width() - self.theta.len();
            self.model().fill_slopes(batch, tile, first);
            self.sample.design.weigh_tile(batch.rows.clone(), tile, first..tile.width());
        }
    }

    /// The groups' rows or, given a multiplier, their Jᵀλ.
    fn gather(&self, multiplier: &[f64]) -> Result<Table> {
        let (count, grouping) = (self.model().shape().rows, self.sample.design.grouping());
        let (q, p) = (self.equations(), self.theta.len());
        let (first, width) = if multiplier.is_empty() { (0, q) } else { (q, p) };
        room_for(grouping.slots(count), 3 * width + 1)?;
        let mut columns: Vec<_> = (0..width).map(|_| vec![0.0; grouping.slots(count)]).collect();
        for rows in tiles(0..count) {
            let rows = rows?;
            let mut tile = Tile::new(rows.len(), first + width);
            self.fill_slopes(&mut self.fill(rows.clone(), multiplier, &mut tile), &mut tile);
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
        let grouped = axes.as_slice().chunks(count).filter(|_| self.grouped.is_some());
        let slopes = grouped.map(|axis| self.gather(axis)).collect::<Result<Vec<_>>>()?;
        let length = ((1 << 17) / (q * p)).clamp(8, TILE_ROWS);
        let mut row = Vector::zeros(q);
        let mut jacobians = vec![Matrix::zeros(q, p); length.min(units)];
        for piece in pieces(0..units, length) {
            checkpoint()?;
            let mut tile = Tile::new(piece.len(), q + p);
            let mut batch =
                self.grouped.is_none().then(|| self.fill(piece.clone(), &[], &mut tile));
            self.grouped.iter().for_each(|rows| rows.read(piece.clone(), &[], &mut tile, 0));
            for (k, axis) in axes.as_slice().chunks(count).enumerate() {
                if let Some(batch) = &mut batch {
                    batch.multiplier = axis;
                    self.fill_slopes(batch, &mut tile);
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

    /// Visits the weighted rows a tile at a time, with the factors of their Jacobians, unless the
    /// model has none.
    pub fn each_factored(&self, mut visit: impl FnMut(Range<usize>, &Tile, &Tile)) -> Result<bool> {
        let (q, p) = (self.equations(), self.theta.len());
        for rows in tiles(0..self.model().shape().rows) {
            let rows = rows?;
            let (mut values, mut factors) =
                (Tile::new(rows.len(), q), Tile::new(rows.len(), q + p));
            if !self.model().fill_factors(&self.fill(rows.clone(), &[], &mut values), &mut factors)
            {
                return Ok(false);
            }
            self.sample.design.weigh_tile(rows.clone(), &mut factors, 0..q);
            visit(rows, &values, &factors);
        }
        Ok(true)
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
        let width = query.width() + if joint.multiplier.is_empty() { 0 } else { self.theta.len() };
        let (mut tile, mut scratch) = (Tile::new(units.len(), width), Tile::new(units.len(), 2));
        let mut batch = None;
        if let Some(rows) = &self.grouped {
            rows.read(units.clone(), &[], &mut tile, 0);
            joint
                .slopes
                .iter()
                .for_each(|all| all.read(units.clone(), &[], &mut tile, query.width()));
        } else {
            let filled = batch.insert(self.fill(units.clone(), joint.multiplier, &mut tile));
            self.fill_slopes(filled, &mut tile);
        }
        let (_, [weights, counts]) = scratch.split(0);
        Column::read_counts(self.sample.counts(), units, counts);
        query.add(&mut tile, counts, weights, totals);
        if let Some(batch) = batch.filter(|_| query.task == Task::Joint) {
            self.add_derivatives(batch, &mut scratch, totals);
        }
        scratch
    }

    /// Adds the model's derivatives, for the weights in the first column of a tile.
    fn add_derivatives(&self, mut batch: RowBatch, weights: &mut Tile, totals: &mut Totals) {
        self.sample.design.weigh_tile(batch.rows.clone(), weights, 0..1);
        self.model().add_derivatives(&mut batch, weights.column(0), totals);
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
        let query = Query { task: Task::Weights, ..query.clone() };
        let shape = self.sample.units().shape;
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
    fn add_grouped(
        &self,
        weights: Vec<f64>,
        multiplier: &[f64],
        totals: &mut Totals,
    ) -> Result<()> {
        let slots = self.sample.slot_weights(weights);
        for rows in tiles(0..self.model().shape().rows) {
            let rows = rows?;
            let mut tile = Tile::new(rows.len(), self.equations());
            let batch = self.fill(rows.clone(), multiplier, &mut tile);
            tile.column_mut(0).fill(0.0);
            self.sample.design.grouping().read_slots(rows, &slots, tile.column_mut(0));
            self.add_derivatives(batch, &mut tile, totals);
        }
        Ok(())
    }
}

/// What a joint pass needs beyond the query.
#[derive(Default)]
struct JointInputs<'a> {
    /// The part of the multiplier that belongs to the model's equations.
    multiplier: &'a [f64],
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
        let (shape, is_joint) = (self.sample.units().shape, query.task == Task::Joint);
        let whole = is_joint.then(|| query.multiplier());
        let multiplier = whole
            .as_ref()
            .map_or(&[][..], |whole| &whole.as_slice()[..self.model().shape().equations]);
        if is_joint && !std::mem::replace(&mut self.differentiated, true) {
            self.fixed = self.model().tabulate(self.theta, true)?;
        }
        // At zero the slopes are all zero, and the sums leave them out.
        let has_slopes = is_joint && self.grouped.is_some() && !query.is_at_zero();
        let joint = JointInputs {
            multiplier,
            slopes: has_slopes.then(|| self.gather(multiplier)).transpose()?,
        };
        let width = query.coordinates.len() + usize::from(is_joint) * shape.parameters;
        let work = 24 + (width + query.width() - query.coordinates.len()).pow(2);
        // With thousands of columns, every step takes a while, even clearing the sums.
        let listen = || if work > 1 << 20 { checkpoint() } else { Ok(()) };
        let reset = |totals: &mut Totals| {
            if work > 1 << 20 && totals.gram.nrows() != width {
                totals.gram = blocked::zeros(width)?;
            }
            totals.reset(query, shape.equations, shape.parameters);
            listen()
        };
        let sum = |rows: &Self, units: Range<usize>, totals: &mut Totals| {
            reset(totals)?;
            tiles(units).try_for_each(|units| {
                listen().and(units).map(|units| drop(rows.add(query, &joint, units, totals)))
            })
        };
        // A chunk is about 100 µs of work, and the chunks' sums stay within a few megabytes.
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
            reset(totals)?;
            partials.iter().try_for_each(|partial| listen().map(|()| totals.merge(partial)))?;
            listen()?;
            self.partials = partials;
        }
        if is_joint && self.grouped.is_some() {
            let weights = weights.map_or_else(|| self.weights(query), Ok)?;
            self.add_grouped(weights, multiplier, totals)?;
        }
        if is_joint { self.model().finish(self.theta, multiplier, totals) } else { Ok(()) }
    }
}
