//! The equation of a quantile, made continuous by indexing it with a position among the data.

use super::prelude::*;

/// The rows are 1{x ≤ v} − q. At a whole position k, v lies just below the k-th distinct value
/// (from zero); between k and k + 1 the rows at that value count in part.
pub struct Indicator {
    pub values: Column,
    /// The distinct values, in order.
    pub knots: Vec<f64>,
    pub level: f64,
}

impl Model for Indicator {
    fn shape(&self) -> Shape {
        let (rows, structure) = (self.values.rows(), Structure::General);
        Shape { rows, equations: 1, parameters: 1, structure }
    }

    fn fill(&self, batch: &mut RowBatch, out: &mut Tile) {
        let (z, position) = (out.column_mut(0), batch.theta[0].max(0.0));
        let knot = self.knots.get(position as usize).copied().unwrap_or(f64::INFINITY);
        let [below, at, above] = [1.0, position.fract(), 0.0].map(|share| share - self.level);
        self.values.read(batch.rows.clone(), 1.0, 0.0, z);
        for z in z {
            *z = if *z < knot {
                below
            } else if *z > knot {
                above
            } else {
                at
            };
        }
    }

    // A step function is searched by bisection, which uses no derivative.
    fn fill_slopes(&self, _: &mut RowBatch, out: &mut Tile, first: usize) {
        out.column_mut(first).fill(0.0);
    }

    fn add_derivatives(&self, _: &mut RowBatch, _: &[f64], _: &mut Totals) {}
}
