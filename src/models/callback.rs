//! Equations that the host evaluates, on the whole sample at once.

use std::sync::Mutex;

use super::prelude::*;
use crate::parallel::lock;
use crate::search::Inequalities;

/// The host's side. Its tables have the shapes that the model declares.
pub trait Function: Send + Sync {
    fn values(&self, theta: &Vector) -> Result<Table>;

    /// ∂z/∂θₖ for each k.
    fn slopes(&self, theta: &Vector) -> Result<Vec<Table>>;

    /// Σ weight·∂²(λᵀz).
    fn curvature(&self, theta: &Vector, multiplier: &[f64], weights: &[f64]) -> Result<Matrix>;
}

pub struct Callback {
    function: Arc<dyn Function>,
    shape: Shape,
    /// The limits of each parameter, if the host has any.
    pub bounds: Vec<(f64, f64)>,
    /// Empty until tabulated. The weights are kept for `finish`.
    values: Table,
    slopes: Vec<Table>,
    weights: Mutex<Vec<f64>>,
}

impl Callback {
    pub fn new(function: Arc<dyn Function>, shape: Shape) -> Self {
        let (values, (bounds, slopes, weights)) = (Table::new(Vec::new()), Default::default());
        Self { function, shape, bounds, values, slopes, weights }
    }
}

impl Model for Callback {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn workspace(&self) -> usize {
        self.shape.equations
    }

    fn lane_form(&self) -> Option<LaneForm> {
        Some(LaneForm::Linearised)
    }

    fn inequalities(&self) -> Result<Option<Inequalities>> {
        let sides = |(j, &(low, high)): (usize, &(f64, f64))| [(j, -1.0, -low), (j, 1.0, high)];
        let all = self.bounds.iter().enumerate().flat_map(sides);
        let limits: Vec<_> = all.filter(|limit| limit.2.is_finite()).collect();
        let normal = |k: usize, j: usize| limits[k].1 * f64::from(limits[k].0 == j);
        Ok((!limits.is_empty()).then(|| Inequalities {
            normals: Matrix::from_fn(limits.len(), self.shape.parameters, normal),
            bounds: collect(limits.iter().map(|limit| limit.2)),
        }))
    }

    fn tabulate(&self, theta: &Vector, derivatives: bool) -> Result<Option<Box<dyn Model>>> {
        let mut fixed = Self::new(self.function.clone(), self.shape);
        let is_known = self.values.width() > 0;
        fixed.values = if is_known { self.values.clone() } else { self.function.values(theta)? };
        if derivatives {
            fixed.slopes = self.function.slopes(theta)?;
            fixed.weights = Mutex::new(vec![0.0; self.shape.rows]);
        }
        Ok(Some(Box::new(fixed)))
    }

    fn fill(&self, batch: &mut RowBatch, out: &mut Tile) {
        self.values.read(batch.rows.clone(), &[], out, 0);
    }

    fn fill_slopes(&self, batch: &mut RowBatch, out: &mut Tile, first: usize) {
        for (k, slopes) in self.slopes.iter().enumerate() {
            slopes.read(batch.rows.clone(), &[], &mut batch.workspace, 0);
            let columns = batch.workspace.columns(0..self.shape.equations);
            kernels::combine(columns, batch.multiplier, 0.0, out.column_mut(first + k));
        }
    }

    fn add_derivatives(&self, batch: &mut RowBatch, weights: &[f64], totals: &mut Totals) {
        let height = totals.jacobian.nrows();
        for (slopes, sums) in
            self.slopes.iter().zip(totals.jacobian.as_mut_slice().chunks_mut(height))
        {
            slopes.read(batch.rows.clone(), &[], &mut batch.workspace, 0);
            kernels::add_sums(weights, batch.workspace.columns(0..self.shape.equations), sums);
        }
        let mut kept = lock(&self.weights);
        kept[batch.rows.clone()].copy_from_slice(&weights[..batch.rows.len()]);
    }

    fn finish(&self, theta: &Vector, multiplier: &[f64], totals: &mut Totals) -> Result<()> {
        if multiplier.iter().any(|&value| value != 0.0) && totals.is_finite() {
            let weights = lock(&self.weights);
            totals.curvature += self.function.curvature(theta, multiplier, &weights)?;
        }
        Ok(())
    }
}
