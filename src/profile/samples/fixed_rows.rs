//! Resamples of rows that are fixed at the estimate, so that each is one inner problem.

use crate::convergence::{Effort, Status};
use crate::dual::{self, Query, Scalar, Task};
use crate::error::room_for;
use crate::likelihood::{Floor, Inner, Likelihood};
use crate::models::{Local, Resident};
use crate::profile::prelude::*;
use crate::rows::Column;
use crate::rows::draws::Urn;

/// The statistic of a resample of these rows, for a mean of zero.
pub fn replicator(frozen: Frozen, urn: &Urn, likelihood: Likelihood) -> Result<Replicator<'_>> {
    let Frozen { rows, counts, floor, .. } = frozen;
    if let (Some(column), Likelihood::EMPIRICAL) = (rows.single(), likelihood) {
        room_for(rows.rows(), 3)?;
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
        let inner =
            Inner::new(Arc::new(resample), likelihood, Floor::fixed(floor.clone(), floor.len()));
        Ok(inner.test(Vector::zeros(floor.len()), None, Effort::STATISTIC)?.value())
    }))
}
