//! The equation of a quantile, made continuous by indexing it with a position among the data.

use super::prelude::*;

/// The rows are 1{x ≤ v} − q. At a whole position k, v lies just below the k-th distinct value
/// (from zero); between k and k + 1 the rows at that value count in part.
pub struct Indicator {
    /// Each row's index among the distinct values.
    pub ranks: Column,
    pub level: f64,
}

impl Model for Indicator {
    fn shape(&self) -> Shape {
        let (rows, structure) = (self.ranks.rows(), Structure::General);
        Shape { rows, equations: 1, parameters: 1, structure }
    }

    fn fill(&self, batch: &mut RowBatch, out: &mut Tile) {
        let z = out.column_mut(0);
        self.ranks.read(batch.rows.clone(), -1.0, -batch.theta[0], z);
        z.iter_mut().for_each(|z| *z = z.clamp(0.0, 1.0) - self.level);
    }

    // A step function is searched by bisection, which uses no derivative.
    fn fill_slopes(&self, _: &mut RowBatch, out: &mut Tile, first: usize) {
        out.column_mut(first).fill(0.0);
    }

    fn add_derivatives(&self, _: &mut RowBatch, _: &[f64], _: &mut Totals) {}
}
