//! Means of the columns, or of products of them. Every model of moments is a function of these.

use super::prelude::*;

/// The rows are features of the data, less θ.
pub struct Means {
    table: Table,
    /// The columns to multiply for each feature. With none, the features are the columns.
    products: Vec<Vec<usize>>,
}

impl Means {
    pub fn new(table: Table, products: Vec<Vec<usize>>) -> Self {
        Self { table, products }
    }
}

impl Model for Means {
    fn shape(&self) -> Shape {
        let width = if self.products.is_empty() { self.table.width() } else { self.products.len() };
        let (rows, structure) = (self.table.rows(), Structure::Location);
        Shape { rows, equations: width, parameters: width, structure }
    }

    fn workspace(&self) -> usize {
        if self.products.is_empty() { 0 } else { self.table.width() }
    }

    /// Rounding can hide a dependence between columns. It cannot make one among the powers of a
    /// column, and high powers and cross products can be nearly dependent in truth.
    fn epsilons(&self) -> Vec<f64> {
        let columns = self.table.epsilons();
        let is_square =
            |factors: &Vec<usize>| factors.len() < 3 && factors.first() == factors.last();
        let applies = f64::from(columns.len() > 1 && self.products.iter().all(is_square));
        let of = |factors: &Vec<usize>| applies * factors.len() as f64 * columns[factors[0]];
        if self.products.is_empty() { columns } else { self.products.iter().map(of).collect() }
    }

    fn is_linear(&self) -> bool {
        true
    }

    fn fill_factors(&self, _: &RowBatch, out: &mut Tile) -> bool {
        [(0, -1.0), (1, 1.0)].into_iter().for_each(|(j, factor)| out.column_mut(j).fill(factor));
        self.shape().parameters == 1
    }

    fn lane_form(&self) -> Option<LaneForm> {
        Some(LaneForm::Location)
    }

    fn fill(&self, batch: &mut RowBatch, out: &mut Tile) {
        if self.products.is_empty() {
            return self.table.read(batch.rows.clone(), batch.theta.as_slice(), out, 0);
        }
        self.table.read(batch.rows.clone(), &[], &mut batch.workspace, 0);
        for (k, factors) in self.products.iter().enumerate() {
            let feature = out.column_mut(k);
            feature.copy_from_slice(batch.workspace.column(factors[0]));
            factors[1..].iter().for_each(|&j| kernels::rescale(feature, batch.workspace.column(j)));
            kernels::shift(feature, -batch.theta[k]);
        }
    }

    fn fill_slopes(&self, batch: &mut RowBatch, out: &mut Tile, first: usize) {
        for (k, multiplier) in batch.multiplier.iter().enumerate() {
            out.column_mut(first + k).fill(-multiplier);
        }
    }

    fn add_derivatives(&self, batch: &mut RowBatch, weights: &[f64], totals: &mut Totals) {
        let total = kernels::sum(weights);
        (0..batch.multiplier.len()).for_each(|k| totals.jacobian[(k, k)] -= total);
    }
}
