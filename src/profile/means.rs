//! The mean of independent rows. A test needs no outer search, and a scalar mean under the
//! empirical likelihood has a fast path for everything.

use std::sync::{Arc, OnceLock};

use super::estimate::Spread;
use super::fitted::population;
use super::inner::{Floor, Inner};
use super::map::Affine;
use super::{
    Likelihood, Objective, Optimum, Profile, Replicator, Search, Shared, State, Surface, cached,
    ends, scalar,
};
use crate::dual::{self, Effort, Query, Scalar, Status, Task};
use crate::error::{Error, Result};
use crate::linalg::{Matrix, Vector, is_finite, scale_rows, unit_scale};
use crate::models::{Frozen, Local, Resident};
use crate::rows::draws::{Draw, Urn};
use crate::rows::{Column, Table};

/// Fails with [`Error::Undefined`] if a value is not finite. A test starts from the multiplier
/// `start`, if there is one.
pub fn mean(
    table: Table,
    counts: Option<Column>,
    likelihood: Likelihood,
    start: Option<Vector>,
) -> Result<Shared> {
    let total = counts.as_ref().map_or(table.rows() as f64, Column::sum);
    if let (Some(x), Likelihood::EMPIRICAL) = (table.single(), likelihood) {
        let solver = Scalar::new(x.clone(), counts.clone(), total)?;
        let start = start.map_or(f64::NAN, |start| start[0]);
        let (general, values) = (OnceLock::new(), OnceLock::new());
        return Ok(Arc::new(ScalarMean { solver, table, counts, total, start, general, values }));
    }
    let extents = table.extents(counts.as_ref())?;
    let estimate = Vector::from_iterator(extents.len(), extents.iter().map(|extent| extent.mean));
    if !is_finite(&estimate) {
        return Err(Error::Undefined);
    }
    let scales = Vector::from_iterator(extents.len(), extents.iter().map(|extent| extent.scale()));
    Ok(Arc::new(Mean { start, ..Mean::new(table, counts, likelihood, estimate, scales) }))
}

/// The statistic of a resample of these rows, for a mean of zero.
pub fn replicator(frozen: Frozen, urn: &Urn, likelihood: Likelihood) -> Result<Replicator<'_>> {
    let Frozen { rows, counts, floor, .. } = frozen;
    if let (Some(column), Likelihood::EMPIRICAL) = (rows.single(), likelihood) {
        let scale = rows.extents(None)?[0].scale();
        let values: Vec<f64> = column.to_vec().iter().map(|z| z * scale).collect();
        let column = Column::from(values.clone());
        return Ok(Box::new(move |stream| match urn.values(stream, &values)? {
            Some(drawn) => Scalar::statistic_at_zero(drawn.into(), None, urn.draws()),
            None => Scalar::statistic_at_zero(
                column.clone(),
                Some(urn.counts(stream)?.into()),
                urn.draws(),
            ),
        }));
    }
    if likelihood == Likelihood::EMPIRICAL && rows.rows() * rows.width() <= Resident::MAX_VALUES {
        let rows = rows.to_matrix();
        return Ok(Box::new(move |stream| {
            let mut resample = Resident::new(&rows, &urn.counts(stream)?, urn.draws());
            let cold = Query::moments(&resample, Task::Dual);
            let solution = dual::solve(&mut resample, cold, &floor, Effort::STATISTIC, true)?;
            Ok(match solution.status {
                Status::Converged => solution.statistic,
                Status::Outside => f64::INFINITY,
                _ => f64::NAN,
            })
        }));
    }
    let sample = Local::of_rows(rows, counts);
    Ok(Box::new(move |stream| {
        let resample = sample.redrawn(Draw::Random(stream), || Ok(urn))?;
        let inner = Inner::new(Arc::new(resample), likelihood, Floor::Fixed(floor.clone()));
        Ok(inner.test(Vector::zeros(floor.len()), None, Effort::STATISTIC)?.value())
    }))
}

/// θ is the mean times a power of two, so a row is x − μ with one rounding.
struct Mean {
    table: Table,
    inner: Inner,
    estimate: Vector,
    scales: Vector,
    start: Option<Vector>,
    spread: OnceLock<Spread>,
    search: OnceLock<Search>,
    urn: OnceLock<Urn>,
}

impl Mean {
    fn new(
        table: Table,
        counts: Option<Column>,
        likelihood: Likelihood,
        estimate: Vector,
        scales: Vector,
    ) -> Self {
        let sample = Local::of_rows(table.clone().scaled(&scales), counts);
        let inner = Inner::new(Arc::new(sample), likelihood, Floor::Theta);
        let (spread, search, urn) = Default::default();
        Self { table, inner, estimate, scales, start: None, spread, search, urn }
    }

    fn theta(&self) -> Vector {
        self.estimate.component_mul(&self.scales)
    }

    fn frozen(&self) -> Result<Frozen> {
        let frozen = self.inner.sample.local()?.frozen(&self.theta(), self.theta().abs())?;
        Ok(Frozen { units: self.scales.map(f64::recip), ..frozen })
    }

    fn spread(&self) -> Result<&Spread> {
        let theta = self.theta();
        cached(&self.spread, || Spread::new(&*self.inner.sample, &theta, &theta.abs(), None))
    }

    /// Newton's first step, from the covariance, which saves a large sample a pass.
    fn first_step(&self, theta: &Vector) -> Result<Option<Vector>> {
        if self.inner.likelihood != Likelihood::EMPIRICAL || self.table.rows() < 4096 {
            return Ok(None);
        }
        let Spread { span, .. } = self.spread()?;
        let gap = span.whitening.tr_mul(&(self.theta() - theta));
        Ok(span.is_plain.then(|| &span.whitening * &gap / (1.0 + gap.norm_squared())))
    }

    fn search(&self) -> Result<&Search> {
        cached(&self.search, || {
            let Spread { span, root, .. } = self.spread()?;
            let inner = Inner {
                basis: (!span.is_plain).then(|| span.whitening.clone()),
                ..self.inner.clone()
            };
            let mut lowest =
                inner.evaluate(&self.theta(), None, Effort::FULL)?.point().ok_or(Error::NoRoot)?;
            lowest.value = 0.0;
            let (root, map) =
                (root / self.size().sqrt(), Matrix::from_diagonal(&self.scales.map(f64::recip)));
            Search::new(Surface::new(Arc::new(inner), lowest, root, Affine::linear(map)))
        })
    }
}

impl Profile for Mean {
    fn estimate(&self) -> Vector {
        self.estimate.clone()
    }

    fn size(&self) -> f64 {
        self.inner.sample.units().size
    }

    fn rank(&self) -> Result<usize> {
        Ok(self.spread()?.root.ncols())
    }

    fn root(&self) -> Result<Matrix> {
        Ok(scale_rows(&self.spread()?.root / self.size().sqrt(), &self.scales.map(f64::recip)))
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let theta = value.component_mul(&self.scales);
        // The scaled data are within ±4, and the squares of rows beyond this would overflow.
        if self.inner.is_positive() && theta.amax() > 4.0 {
            return Ok(Optimum::outside());
        }
        let start = match &self.start {
            Some(start) => Some(start.component_div(&self.scales)),
            None => self.first_step(&theta)?,
        };
        self.inner.test(theta, start, Effort::FULL)
    }

    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        self.search()?.reach(self, direction, critical)
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let sample = self
            .inner
            .sample
            .local()?
            .redrawn(draw, || population(&self.urn, &self.inner, None))?;
        mean(self.table.clone(), sample.counts().cloned(), self.inner.likelihood, None)
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        replicator(self.frozen()?, population(&self.urn, &self.inner, None)?, self.inner.likelihood)
    }

    fn units(&self) -> usize {
        self.table.rows()
    }

    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        Ok(&self.estimate + (&self.estimate - self.table.row(unit)) / (self.size() - 1.0))
    }

    fn surface(&self) -> Result<Option<Surface>> {
        Ok(Some(self.search()?.surface.clone()))
    }

    fn rows(&self) -> Result<Option<Frozen>> {
        self.frozen().map(Some)
    }

    fn describe(&self, state: &State) -> (Vector, Vector) {
        (
            state.theta.component_div(&self.scales),
            state.query.equation_multiplier().component_mul(&self.scales),
        )
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.inner.weights(state)
    }
}

struct ScalarMean {
    solver: Scalar,
    table: Table,
    counts: Option<Column>,
    total: f64,
    start: f64,
    general: OnceLock<Mean>,
    /// The data, adjacent in memory, for resamples to be drawn from.
    values: OnceLock<Vec<f64>>,
}

impl ScalarMean {
    fn scale(&self) -> f64 {
        let (low, high) = self.solver.range();
        unit_scale(low.abs().max(high.abs()))
    }

    fn general(&self) -> &Mean {
        let (table, counts) = (|| self.table.clone(), || self.counts.clone());
        self.general.get_or_init(|| {
            Mean::new(
                table(),
                counts(),
                Likelihood::EMPIRICAL,
                self.estimate(),
                scalar(self.scale()),
            )
        })
    }
}

impl Profile for ScalarMean {
    fn estimate(&self) -> Vector {
        scalar(self.solver.mean())
    }

    fn size(&self) -> f64 {
        self.total
    }

    fn rank(&self) -> Result<usize> {
        let (low, high) = self.solver.range();
        Ok(usize::from(low < high))
    }

    fn root(&self) -> Result<Matrix> {
        Ok(Matrix::from_element(1, 1, self.solver.standard_error()))
    }

    fn test(&self, value: &Vector) -> Result<Optimum> {
        let solution = self.solver.test(value[0], self.start)?;
        let (iterations, decrement) = (solution.iterations, solution.decrement);
        Ok(match solution.status {
            Status::Converged => {
                let query = Query::empirical(self.total, solution.multiplier / self.scale());
                let state = State { theta: value * self.scale(), query };
                Optimum {
                    iterations,
                    decrement,
                    ..Optimum::converged(solution.statistic, vec![state])
                }
            }
            Status::Outside => Optimum::outside(),
            _ => Optimum { iterations, ..Optimum::failed() },
        })
    }

    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        self.solver.end(sign, critical)?.map_or_else(|| ends::end(self, sign, critical), Ok)
    }

    fn redrawn(&self, draw: Draw) -> Result<Shared> {
        let general = self.general();
        if let (Draw::Random(stream), Some(x)) = (draw, self.table.single()) {
            let urn = population(&general.urn, &general.inner, None)?;
            if let Some(drawn) = urn.values(stream, self.values.get_or_init(|| x.to_vec()))? {
                return mean(Table::new(vec![drawn.into()]), None, Likelihood::EMPIRICAL, None);
            }
        }
        general.redrawn(draw)
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        self.general().replicator()
    }

    fn units(&self) -> usize {
        self.table.rows()
    }

    /// A large sample's questions are nearly always answered by its power sums.
    fn cost(&self) -> f64 {
        50.0
    }

    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        self.general().estimate_without(unit)
    }

    fn surface(&self) -> Result<Option<Surface>> {
        self.general().surface()
    }

    fn rows(&self) -> Result<Option<Frozen>> {
        self.general().rows()
    }

    fn describe(&self, state: &State) -> (Vector, Vector) {
        self.general().describe(state)
    }

    fn weights(&self, state: &State) -> Result<Vec<f64>> {
        self.general().weights(state)
    }
}
