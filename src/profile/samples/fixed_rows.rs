//! Resamples of rows that are fixed at the estimate, so that each is one inner problem.

use crate::convergence::Effort;
use crate::dual::Scalar;
use crate::error::room_for;
use crate::likelihood::{Floor, Inner, Likelihood, Spread};
use crate::models::Local;
use crate::profile::prelude::*;
use crate::rows::Column;
use crate::rows::draws::Urn;
use crate::search::map::Affine;
use crate::search::{Objective, Point};

/// The statistic of a resample of these rows, for a mean of zero.
pub fn replicator(frozen: Frozen, urn: &Urn, likelihood: Likelihood) -> Result<Replicator<'_>> {
    let Frozen { rows, counts, floor, .. } = frozen;
    if let (Some(column), Likelihood::EMPIRICAL) = (rows.single(), likelihood) {
        room_for(rows.rows(), 3)?;
        let scale = rows.extents(None)?[0].scale();
        let values: Vec<f64> = column.to_vec().iter().map(|z| z * scale).collect();
        let column = Column::from(values.clone());
        return Ok(one_by_one(move |stream| match urn.values(stream, &values)? {
            Some(drawn) => Scalar::statistic_at_zero(drawn.into(), None, urn.draws()),
            None => Scalar::statistic_at_zero(
                column.clone(),
                Some(urn.counts(stream)?.into()),
                urn.draws(),
            ),
        }));
    }
    let width = rows.width();
    let sample = Local::of_rows(rows, counts);
    let whole =
        Inner::new(Arc::new(sample.clone()), likelihood, Floor::fixed(floor.clone(), width));
    let origin = Vector::zeros(width);
    let Spread { span, root, .. } = Spread::new(&sample, &origin, &floor, None)?;
    let is_suited = span.is_plain && likelihood == Likelihood::EMPIRICAL;
    let lowest =
        if is_suited { whole.evaluate(&origin, None, Effort::FULL)?.point() } else { None };
    let exact = one_by_one(move |stream| {
        let resample = sample.redrawn(Draw::Random(stream, true), || Ok(urn))?;
        let inner =
            Inner::new(Arc::new(resample), likelihood, Floor::fixed(floor.clone(), floor.len()));
        Ok(inner.test(Vector::zeros(floor.len()), None, Effort::STATISTIC)?.value())
    });
    let Some(lowest) = lowest else { return Ok(exact) };
    let root = root / whole.sample.units().total.sqrt();
    let surface = Surface::new(
        Arc::new(whole),
        Point { value: 0.0, ..lowest },
        root,
        Affine::identity(width),
    );
    Hypothesis::new(Search::new(surface)?, origin).drawn_from(vec![(urn, Vec::new())], exact)
}
