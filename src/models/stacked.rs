//! A model for each group of one sample. A group's equations are zero outside its own rows.

use std::ops::Range;
use std::sync::Arc;

use super::{Block, Model, Shape, Structure};
use crate::dual::Totals;
use crate::error::Result;
use crate::linalg::{Matrix, Vector};
use crate::rows::Tile;

/// A group's model, and where its rows, equations and parameters lie in the whole.
struct Group {
    model: Arc<dyn Model>,
    rows: Range<usize>,
    equations: Range<usize>,
    parameters: Range<usize>,
}

pub struct Stacked {
    groups: Vec<Group>,
    shape: Shape,
}

impl Group {
    fn theta(&self, whole: &Vector) -> Vector {
        whole.rows_range(self.parameters.clone()).into_owned()
    }

    /// Lets the model add to derivatives of its own size, and adds those to the whole's.
    fn add<T>(&self, totals: &mut Totals, add: impl FnOnce(&mut Totals) -> T) -> T {
        let (q, p) = (self.equations.clone(), self.parameters.clone());
        let mut own = Totals {
            jacobian: Matrix::zeros(q.len(), p.len()),
            curvature: Matrix::zeros(p.len(), p.len()),
            ..Totals::default()
        };
        let result = add(&mut own);
        totals.jacobian.view_range_mut(q, p.clone()).zip_apply(&own.jacobian, |a, b| *a += b);
        totals.curvature.view_range_mut(p.clone(), p).zip_apply(&own.curvature, |a, b| *a += b);
        result
    }
}

impl Stacked {
    /// The groups' rows follow one another. Any further rows, up to `rows`, are in no group.
    pub fn new(models: Vec<Arc<dyn Model>>, rows: usize) -> Self {
        let (mut groups, mut ends, mut structure) = (Vec::new(), [0; 3], Structure::Score);
        for model in models {
            let own = model.shape();
            let lengths = [own.rows, own.equations, own.parameters];
            let [rows, equations, parameters] = [0, 1, 2].map(|k| ends[k]..ends[k] + lengths[k]);
            ends = [rows.end, equations.end, parameters.end];
            if matches!(own.structure, Structure::General | Structure::Costly) {
                structure = own.structure;
            }
            groups.push(Group { model, rows, equations, parameters });
        }
        Self { groups, shape: Shape { rows, equations: ends[1], parameters: ends[2], structure } }
    }

    /// For each group with rows in the block: its own block, filled, its rows, and their places.
    fn visit(&self, block: &Block, mut visit: impl FnMut(&Group, &mut Block, Tile, Range<usize>)) {
        let first = self.groups.partition_point(|group| group.rows.end <= block.rows.start);
        for group in self.groups[first..].iter().take_while(|each| each.rows.start < block.rows.end)
        {
            let shared = group.rows.start.max(block.rows.start)..group.rows.end.min(block.rows.end);
            let from = |origin: usize| shared.start - origin..shared.end - origin;
            let (theta, notes) =
                (group.theta(block.theta), Tile::new(shared.len(), group.model.notes()));
            let mut own = Block { theta: &theta, rows: from(group.rows.start), notes };
            let mut tile = Tile::new(shared.len(), group.equations.len());
            group.model.fill(&mut own, &mut tile);
            visit(group, &mut own, tile, from(block.rows.start));
        }
    }
}

fn place(own: &Tile, out: &mut Tile, columns: impl Iterator<Item = usize>, places: Range<usize>) {
    for (k, j) in columns.enumerate() {
        out.column_mut(j)[places.clone()].copy_from_slice(&own.column(k)[..places.len()]);
    }
}

impl Model for Stacked {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn grains(&self) -> Vec<f64> {
        self.groups.iter().flat_map(|group| group.model.grains()).collect()
    }

    fn fill(&self, block: &mut Block, out: &mut Tile) {
        (0..self.shape.equations).for_each(|j| out.column_mut(j).fill(0.0));
        self.visit(block, |group, _, own, places| {
            place(&own, out, group.equations.clone(), places)
        });
    }

    fn fill_slopes(&self, block: &mut Block, multiplier: &[f64], out: &mut Tile, first: usize) {
        (0..self.shape.parameters).for_each(|j| out.column_mut(first + j).fill(0.0));
        self.visit(block, |group, block, mut own, places| {
            group.model.fill_slopes(block, &multiplier[group.equations.clone()], &mut own, 0);
            place(&own, out, group.parameters.clone().map(|j| first + j), places);
        });
    }

    fn add_derivatives(
        &self,
        block: &mut Block,
        multiplier: &[f64],
        weights: &[f64],
        totals: &mut Totals,
    ) {
        self.visit(block, |group, block, mut own, places| {
            let shares = own.column_mut(0);
            shares.fill(0.0);
            shares[..places.len()].copy_from_slice(&weights[places]);
            let multiplier = &multiplier[group.equations.clone()];
            group.add(totals, |own| group.model.add_derivatives(block, multiplier, shares, own));
        });
    }

    fn tabulate(&self, theta: &Vector, derivatives: bool) -> Result<Option<Box<dyn Model>>> {
        let fixed = |group: &Group| {
            Ok(group.model.tabulate(&group.theta(theta), derivatives)?.map(Arc::from))
        };
        let models: Option<Vec<_>> = self.groups.iter().map(fixed).collect::<Result<_>>()?;
        Ok(models.map(|models| Box::new(Self::new(models, self.shape.rows)) as _))
    }

    fn finish(&self, theta: &Vector, multiplier: &[f64], totals: &mut Totals) -> Result<()> {
        self.groups.iter().try_for_each(|group| {
            let (theta, multiplier) = (group.theta(theta), &multiplier[group.equations.clone()]);
            group.add(totals, |own| group.model.finish(&theta, multiplier, own))
        })
    }
}
