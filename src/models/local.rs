//! A sample whose rows are in this process: a model, a design, and a count for each unit.

use super::condensed::{ClusterSums, Series, merged, rows_each};
use super::design::weigh;
use super::offsets::{Censored, Stratified};
use super::pass::LocalRows;
use super::prelude::*;
use super::{Balanced, Grouping, Means};
use crate::dual::span;
use crate::rows::draws::{Draw, Urn, leave_out};

/// Clusters are condensed if that halves the rows, and there are this many.
const MANY_ROWS: usize = 256;

#[derive(Clone)]
pub struct Local {
    pub(super) model: Arc<dyn Model>,
    pub(super) design: Arc<Design>,
    counts: Option<Column>,
    units: Units,
    strata: Option<Arc<Stratified>>,
    censored: Option<Arc<Censored>>,
    /// The model and the design as they were given, if these are their condensed form.
    given: Option<(Arc<dyn Model>, Arc<Design>)>,
    series: Option<Arc<Series>>,
}

/// The units' rows at one θ, as plain data.
pub struct Snapshot {
    pub rows: Table,
    pub counts: Option<Column>,
    pub total: f64,
    /// The size of one unit of each column in the user's data, where that is known.
    pub units: Vector,
    /// The size of what was subtracted to form each column.
    pub floor: Vector,
}

impl Snapshot {
    /// Each row's share of the total count.
    pub fn shares(&self) -> Vector {
        let counts = Column::all_counts(self.counts.as_ref(), self.rows.rows());
        Vector::from_vec(counts) / self.total
    }

    /// The rows in coordinates where their mean product is the identity.
    pub fn whitened(&self) -> Result<Matrix> {
        room_for(self.rows.rows(), 5 * self.rows.width() + 2)?;
        let sample = Local::of_rows(self.rows.clone(), self.counts.clone());
        let theta = &self.floor * 0.0;
        let (mut sums, mut totals) = (sample.at(&theta)?, Totals::default());
        let query = Query::moments(&*sums, Task::Dual);
        sums.pass(&query, &mut totals)?;
        Ok(self.rows.to_matrix() * span(&mut *sums, &query, &totals, &self.floor)?.whitening)
    }
}

impl Local {
    pub fn new(model: Arc<dyn Model>, design: Arc<Design>, counts: Option<Column>) -> Self {
        let mut shape = model.shape();
        let rows = shape.rows as f64;
        shape.equations += design.sides();
        shape.rows = design.grouping().units(shape.rows);
        if shape.structure == Structure::Location && !design.keeps_location() {
            shape.structure = Structure::General;
        }
        let censored =
            design.censoring.as_ref().map(|given| Arc::new(given.counted(counts.as_ref())));
        let total = match &censored {
            Some(censored) => censored.total,
            None => counts.as_ref().map_or(shape.rows as f64, Column::sum),
        };
        let (size, discount) = match design.grouping {
            Some(Grouping::Blocks(length)) => (rows, rows / (total * length as f64)),
            _ => (total, 1.0),
        };
        let strata = design.strata.as_ref().map(|strata| Arc::new(strata.counted(counts.as_ref())));
        let units = Units { shape, total, size, discount, is_replicate: false };
        Self { model, design, counts, units, strata, censored, given: None, series: None }
    }

    /// These clusters' sums at θ, as the units of a sample like this one.
    pub(super) fn with_sums(&self, sums: ClusterSums, theta: &Vector, units: Units) -> Self {
        let (model, design) = sums.into_model(self, theta);
        Self { units, ..self.as_form(model, design) }
    }

    /// The same units, from another model and design.
    fn as_form(&self, model: Arc<dyn Model>, design: Design) -> Self {
        let given = Some((self.model.clone(), self.design.clone()));
        Self { model, design: Arc::new(design), given, ..self.clone() }
    }

    /// The model as it was given.
    fn given(&self) -> &dyn Model {
        &**self.given.as_ref().map_or(&self.model, |given| &given.0)
    }

    /// Whether a pass near the estimate reads only a few of the rows.
    pub fn has_series(&self) -> bool {
        self.series.is_some()
    }

    pub fn design(&self) -> &Design {
        &self.design
    }

    /// The sample whose equations are the rows of a table, less θ.
    pub fn of_rows(table: Table, counts: Option<Column>) -> Self {
        Self::new(Arc::new(Means::new(table, Vec::new())), Arc::default(), counts)
    }

    pub fn strata(&self) -> Option<&Stratified> {
        self.strata.as_deref()
    }

    pub fn censored(&self) -> Option<&Censored> {
        self.censored.as_deref()
    }

    pub fn has_offsets(&self) -> bool {
        self.design.has_offsets()
    }

    /// The number of units that a resample draws from, and their counts. Under censoring, the times
    /// that are censored before each run of events are a further unit.
    pub fn drawn(&self) -> (usize, Option<Column>) {
        match self.censored().map(Censored::counts) {
            Some(counts) => (counts.len(), Some(counts.into())),
            None => (self.units.shape.rows, self.counts.clone()),
        }
    }

    pub fn counts(&self) -> Option<&Column> {
        self.counts.as_ref()
    }

    /// How many units a resample has. Blocks are drawn independently, so a resample has just
    /// enough to make up the series, and no overlap to allow for.
    fn draws(&self) -> f64 {
        (self.units.total * self.units.discount).round().max(1.0)
    }

    /// A saddle of these units, with the rows that the balanced likelihood adds.
    pub fn balanced(&self, rows: Arc<dyn Saddle>, scale: f64) -> Balanced {
        let totals = [(self.units.total, self.units.discount), (self.draws(), 1.0)];
        Balanced { rows, scale, totals }
    }

    /// The units as a population, with these chances in place of their counts if given.
    pub fn urn(&self, chances: Option<Vec<f64>>) -> Urn {
        if let Some(strata) = self.strata() {
            let counts = Column::all_counts(self.counts(), self.units.shape.rows);
            return Urn::stratified(strata.members(), counts, chances);
        }
        let (units, counts) = self.drawn();
        match (chances, self.censored()) {
            (Some(chances), Some(censored)) => {
                Urn::weighted(censored.chances(&chances), self.draws())
            }
            (Some(chances), None) => Urn::weighted(chances, self.draws()),
            (None, _) => Urn::new(units, counts.as_ref(), self.draws()),
        }
    }

    pub fn redrawn<'a>(&self, draw: Draw, urn: impl FnOnce() -> Result<&'a Urn>) -> Result<Self> {
        room_for(self.units.shape.rows, 2)?;
        let (mut counts, total) = match draw {
            Draw::Random(stream, _) => {
                urn().and_then(|urn| Ok((urn.counts(stream)?, urn.draws())))?
            }
            Draw::Without(index) => {
                let (units, counts) = self.drawn();
                let mut counts = leave_out(units, counts.as_ref(), index);
                self.strata().iter().for_each(|strata| strata.refill(&mut counts));
                let total = counts.iter().sum();
                (counts, total)
            }
        };
        let size = if self.units.size == self.units.total { total } else { self.units.size };
        let is_replicate = matches!(draw, Draw::Random(_, true));
        let units = Units { total, size, discount: 1.0, is_replicate, ..self.units };
        let mut design = self.design.clone();
        if let (Some(strata), Draw::Random(..)) = (self.strata(), draw) {
            Arc::make_mut(&mut design).strata = Some(strata.of_resample());
        }
        if let Some(censored) = self.censored() {
            Arc::make_mut(&mut design).censoring = Some(censored.redrawn(&mut counts));
        }
        Ok(Self {
            units,
            given: self.given.clone(),
            ..Self::new(self.model.clone(), design, Some(counts.into()))
        })
    }

    /// The units' rows, in memory.
    pub fn rows_at(&self, theta: &Vector) -> Result<Table> {
        LocalRows::new(self, theta)?.into_table()
    }

    pub fn snapshot(&self, theta: &Vector, floor: Vector) -> Result<Snapshot> {
        let mut rows = self.rows_at(theta)?;
        if let Some(censored) = self.censored() {
            rows = Table::from_matrix(&censored.influences(&rows.slices().collect::<Vec<_>>()));
        }
        let (counts, total, units) = (self.drawn().1, self.units.total, floor.map(|_| 1.0));
        Ok(Snapshot { rows, counts, total, units, floor })
    }

    /// Visits each unit's index, count, row and Jacobian. Of blocks, it visits a run that do not overlap.
    pub fn each_unit(
        &self,
        theta: &Vector,
        mut visit: impl FnMut(usize, f64, &Vector, &Matrix),
    ) -> Result<()> {
        let step =
            if let Some(Grouping::Blocks(length)) = self.design.grouping { length } else { 1 };
        let count = |unit| self.counts().map_or(1.0, |counts| counts.get(unit));
        let rows = LocalRows::new(self, theta)?;
        let Some(censored) = self.censored() else {
            return rows.each_unit(step, |unit, row, slopes| visit(unit, count(unit), row, slopes));
        };
        // Under censoring a unit's row is its influence, and only an event has a Jacobian.
        let parts = self.snapshot(theta, theta.clone())?.rows;
        let (parts, weights) = (Vec::from_iter(parts.slices()), censored.plain_weights());
        let none = Matrix::zeros(parts.len(), theta.len());
        let (mut row, mut jacobian) = (Vector::zeros(parts.len()), none.clone());
        let mut with_row = |unit: usize, count: f64, jacobian: &Matrix| {
            row.as_mut_slice().iter_mut().zip(&parts).for_each(|(z, column)| *z = column[unit]);
            visit(unit, count, &row, jacobian)
        };
        rows.each_unit(1, |unit, _, slopes| {
            let entries = jacobian.as_mut_slice().iter_mut().zip(slopes.as_slice());
            entries.for_each(|(entry, slope)| *entry = slope * weights[unit]);
            with_row(unit, count(unit), &jacobian)
        })?;
        let gaps = censored.counts().into_iter().enumerate().skip(weights.len());
        gaps.for_each(|(unit, count)| with_row(unit, count, &none));
        Ok(())
    }

    /// As [`LocalRows::each_factored`].
    pub fn each_factored(
        &self,
        theta: &Vector,
        visit: impl FnMut(Range<usize>, &Tile, &Tile),
    ) -> Result<bool> {
        LocalRows::new(self, theta)?.each_factored(visit)
    }

    /// Whether each unit's Jacobian is a multiple of the identity, or of rank one along its row.
    pub fn has_simple_units(&self) -> bool {
        match self.model.shape().structure {
            Structure::Location => true,
            Structure::Score | Structure::General => self.design.grouping.is_none(),
            Structure::Costly => false,
        }
    }

    /// Each unit's probability at a point of the dual.
    pub fn unit_weights(&self, theta: &Vector, query: &Query) -> Result<Vec<f64>> {
        let mut weights = LocalRows::new(self, theta)?.weights(query)?;
        weights.iter_mut().for_each(|weight| *weight /= query.total);
        Ok(weights)
    }

    /// The weight that each slot has through the units that hold it.
    pub(super) fn slot_weights(&self, mut weights: Vec<f64>) -> Vec<f64> {
        weights.resize(self.design.grouping().slots(self.model.shape().rows), 0.0);
        self.design.grouping().units_to_slots(&mut weights, 0.0);
        weights
    }

    /// The mass that probabilities on the units put on each row, up to a constant.
    pub fn row_masses(&self, mut weights: Vec<f64>) -> Vec<f64> {
        if let Some((model, design)) = self.given.clone() {
            return Self { model, design, given: None, ..self.clone() }.row_masses(weights);
        }
        if let (Some(grouping), rows) = (&self.design.grouping, self.model.shape().rows) {
            let slots = self.slot_weights(std::mem::replace(&mut weights, vec![0.0; rows]));
            grouping.read_slots(0..rows, &slots, &mut weights);
        }
        self.design.weights.iter().for_each(|factors| weigh(&mut weights, &factors.to_vec()));
        weights
    }

    pub fn model(&self) -> &Arc<dyn Model> {
        &self.model
    }

    /// The same units, as they are before any strata shrink them.
    pub fn unshrunk(&self) -> Self {
        let design = Arc::new(Design { strata: None, ..Design::clone(&self.design) });
        Self { design, strata: None, ..self.clone() }
    }

    /// For means: the units' rows at θ, and the multiple of θ that is subtracted in each.
    pub(super) fn location_rows(&self, theta: &Vector) -> Result<(Table, Column)> {
        let rows = self.rows_at(theta)?;
        let ones = Table::new(vec![vec![1.0; self.model.shape().rows].into()]);
        let (model, zero) = (Arc::new(Means::new(ones, Vec::new())), Vector::zeros(1));
        let masses = Self::new(model, self.design.clone(), None).rows_at(&zero)?;
        Ok((rows, masses.to_matrix().column(0).as_slice().to_vec().into()))
    }

    /// For means, the greatest inner product of `direction` with any unit's mean.
    pub fn support(&self, direction: &Vector) -> Result<Option<f64>> {
        if self.model.shape().structure != Structure::Location || self.strata.is_some() {
            return Ok(None);
        }
        let (rows, masses) = self.location_rows(&(direction * 0.0))?;
        let sums = rows.to_matrix().columns(0, direction.len()) * direction;
        let counted = |unit: &usize| self.counts().is_none_or(|counts| counts.get(*unit) > 0.0);
        Ok((0..sums.len())
            .filter(counted)
            .map(|unit| sums[unit] / masses.get(unit))
            .reduce(f64::max))
    }

    /// Whether the units are the model's rows as they stand.
    pub fn is_plain(&self) -> bool {
        self.design.weights.is_none() && self.design.grouping.is_none()
    }
}

impl Sample for Local {
    fn units(&self) -> Units {
        self.units
    }

    fn structure(&self) -> Structure {
        self.given().shape().structure
    }

    fn rows(&self) -> usize {
        if self.model.is_linear() { &*self.model } else { self.given() }.shape().rows
    }

    fn epsilons(&self) -> Vector {
        let design = self.given.as_ref().map_or(&self.design, |given| &given.1);
        let sides = design.side.iter().flat_map(Table::epsilons);
        collect(self.given().epsilons().into_iter().chain(sides))
    }

    fn at<'a>(&'a self, theta: &'a Vector) -> Result<Box<dyn Sums + 'a>> {
        let rows = LocalRows::new(self, theta)?;
        Ok(if let Some(series) = &self.series { series.at(rows, theta) } else { Box::new(rows) })
    }

    fn condensed(
        &self,
        theta: &Vector,
        totals: &Totals,
        is_empirical: bool,
    ) -> Result<Option<Local>> {
        let rows = self.model.shape().rows;
        let is_worth_it = |each: usize| rows >= MANY_ROWS.max(2 * each * self.units.shape.rows);
        if let Some(model) = self.model.regression().filter(|model| !model.is_linear()) {
            let is_tried = self.given.is_none() && is_worth_it(1);
            let found = if is_tried { merged(model, &self.design)? } else { None };
            return Ok(found.map(|(model, design)| self.as_form(Arc::new(model), design)));
        }
        if !rows_each(self).is_some_and(is_worth_it) {
            let series =
                if is_empirical { Series::new(self, theta, totals)?.map(Arc::new) } else { None };
            return Ok(series.is_some().then(|| Self { series, ..self.clone() }));
        }
        Ok(Some(self.with_sums(ClusterSums::new(self, theta)?, theta, self.units)))
    }

    fn local(&self) -> Result<&Local> {
        Ok(self)
    }
}
