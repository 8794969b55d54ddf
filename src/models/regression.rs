//! Least squares, generalised linear models and instrumental variables: each row is its
//! instruments times a score of its linear predictor.

use super::lanes::RegressionLanes;
use super::prelude::*;
use super::{Family, Link};
use crate::linalg::concatenate;
use crate::search::Inequalities;

#[derive(Clone)]
pub struct Regression {
    pub regressors: Table,
    /// The regressors themselves, if absent.
    pub instruments: Option<Table>,
    /// The response, and perhaps an offset.
    pub response: Table,
    pub family: Family,
    pub link: Link,
}

/// After the data, the workspace holds these columns.
const PREDICTOR: usize = 2;
const SCORE: usize = 3;
const SLOPE: usize = 4;
const SECOND: usize = 5;
/// The instruments' inner product with the multiplier.
const PROJECTION: usize = 6;
const WORK: usize = 7;

impl Regression {
    /// Where the regressors and the instruments lie in the workspace. The response follows them.
    pub(super) fn layout(&self) -> (Range<usize>, Range<usize>) {
        let p = self.regressors.width();
        (0..p, self.instruments.as_ref().map_or(0..p, |table| p..p + table.width()))
    }
}

impl Model for Regression {
    fn shape(&self) -> Shape {
        let (x, z) = self.layout();
        let structure =
            if self.instruments.is_none() { Structure::Score } else { Structure::General };
        Shape { rows: self.response.rows(), equations: z.len(), parameters: x.len(), structure }
    }

    fn workspace(&self) -> usize {
        self.layout().1.end + WORK + 1
    }

    fn is_linear(&self) -> bool {
        (self.family, self.link) == (Family::Gaussian, Link::Identity)
    }

    fn regression(&self) -> Option<&Regression> {
        Some(self)
    }

    fn fill_factors(&self, RowBatch { workspace, .. }: &RowBatch, out: &mut Tile) -> bool {
        let (x, z) = self.layout();
        for (k, j) in z.clone().enumerate() {
            kernels::multiply(
                workspace.column(j),
                workspace.column(z.end + SLOPE),
                out.column_mut(k),
            );
        }
        x.for_each(|j| out.column_mut(z.len() + j).copy_from_slice(workspace.column(j)));
        true
    }

    fn lane_form(&self) -> Option<LaneForm> {
        Some(LaneForm::General(Box::new(RegressionLanes::new(self))))
    }

    fn inequalities(&self) -> Result<Option<Inequalities>> {
        let (low, high) = self.family.limits(self.link);
        let sides: Vec<_> =
            [(-1.0, low), (1.0, high)].into_iter().filter(|side| side.1.is_finite()).collect();
        if sides.is_empty() {
            return Ok(None);
        }
        room_for(self.response.rows(), 8 * self.regressors.width() + 8)?;
        let (x, response) = (self.regressors.to_matrix(), self.response.to_matrix());
        let (n, offsets) = (x.nrows(), response.columns_range(1..).column_sum());
        let normals =
            Matrix::from_fn(sides.len() * n, x.ncols(), |i, j| sides[i / n].0 * x[(i % n, j)]);
        let bounds = concatenate(
            sides.iter().map(|(sign, limit)| offsets.map(|offset| sign * (limit - offset))),
        );
        Ok(Some(Inequalities { normals, bounds }))
    }

    fn fill(&self, RowBatch { theta, rows, workspace, .. }: &mut RowBatch, out: &mut Tile) {
        let (x, z) = self.layout();
        let y = z.end;
        self.regressors.read(rows.clone(), &[], workspace, x.start);
        if let Some(instruments) = &self.instruments {
            instruments.read(rows.clone(), &[], workspace, z.start);
        }
        self.response.read(rows.clone(), &[], workspace, y);
        let (data, [predictor, score, slope, second]) = workspace.split(y + PREDICTOR);
        kernels::combine(data.select(x), theta.as_slice(), 0.0, predictor);
        if self.response.width() == 2 {
            predictor.iter_mut().zip(data.column(y + 1)).for_each(|(eta, offset)| *eta += offset);
        }
        self.family.scores(self.link, data.column(y), predictor, [score, slope, second]);
        for (k, j) in z.enumerate() {
            kernels::multiply(workspace.column(j), workspace.column(y + SCORE), out.column_mut(k));
        }
    }

    fn fill_slopes(&self, batch: &mut RowBatch, out: &mut Tile, first: usize) {
        let (x, z) = self.layout();
        let y = z.end;
        let (data, [projection, work]) = batch.workspace.split(y + PROJECTION);
        kernels::combine(data.select(z), batch.multiplier, 0.0, projection);
        kernels::multiply(projection, data.column(y + SLOPE), work);
        x.for_each(|j| kernels::multiply(data.column(j), work, out.column_mut(first + j)));
    }

    fn add_derivatives(&self, batch: &mut RowBatch, weights: &[f64], totals: &mut Totals) {
        let (x, z) = self.layout();
        let y = z.end;
        let (data, [projection, work]) = batch.workspace.split(y + PROJECTION);
        let (regressors, instruments) = (data.select(x), data.select(z));
        kernels::multiply(weights, data.column(y + SLOPE), work);
        let right = self.instruments.as_ref().map(|_| regressors);
        kernels::add_products(work, instruments, right, &mut totals.jacobian);
        if !self.is_linear() {
            kernels::combine(instruments, batch.multiplier, 0.0, projection);
            kernels::multiply(weights, data.column(y + SECOND), work);
            kernels::rescale(work, projection);
            kernels::add_products(work, regressors, None, &mut totals.curvature);
        }
    }
}
