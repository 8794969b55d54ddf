//! Resamples of rows that are fixed at the estimate, so that each is one inner problem.

use crate::dual::Scalar;
use crate::likelihood::{Floor, Inner, Spread};
use crate::models::{Local, Sample, Strata};
use crate::profile::prelude::*;
use crate::rows::draws::Generator;
use crate::search::Objective;

/// With fewer units to a stratum, lanes are quicker than a series for each.
const STRATUM_SIZE: usize = 64;

/// One column, adjacent in memory and of size one.
struct Values(Column);

impl Values {
    fn new(column: &Column, scale: f64) -> Result<Self> {
        room_for(column.rows(), 3)?;
        Ok(Self(column.to_vec().iter().map(|z| z * scale).collect::<Vec<_>>().into()))
    }

    fn resample(&self, urn: &Urn, generator: &mut Generator) -> Result<Scalar> {
        if let Some(drawn) = urn.values(generator, self.0.as_slice().unwrap_or_default())? {
            return Scalar::of_resample(drawn.into(), None, urn.draws());
        }
        let mut counts = vec![0.0; urn.rows()];
        urn.fill(generator, &mut counts)?;
        Scalar::of_resample(self.0.clone(), Some(counts.into()), urn.draws())
    }
}

/// The fast path for one weighted sum of independent scalar means, such as an A/B test. Any other
/// sum, and any resample on which it does not converge, is left to `general`.
pub fn contrast<'a>(
    source: &'a dyn Profile,
    weights: &Matrix,
    general: Replicator<'a>,
) -> Result<Replicator<'a>> {
    let parts = source
        .parts()
        .filter(|parts| weights.nrows() == 1 && parts.iter().all(|part| part.is_scalar_mean()));
    let (mut samples, mut factors) = (Vec::new(), Vec::new());
    for (index, (part, &weight)) in
        parts.unwrap_or_default().iter().zip(weights).enumerate().filter(|each| *each.1.1 != 0.0)
    {
        let (Some(snapshot), Some(sources)) = (part.rows()?, part.sources()?) else {
            return Ok(general);
        };
        let (Some(column), scale) =
            (snapshot.rows.single(), snapshot.rows.extents(None)?[0].scale())
        else {
            return Ok(general);
        };
        samples.push((Values::new(column, scale)?, sources[0].0, index));
        factors.push(weight * snapshot.units[0] / scale);
    }
    let Some(largest) = factors.iter().map(|factor| factor.abs()).reduce(f64::max) else {
        return Ok(general);
    };
    factors.iter_mut().for_each(|factor| *factor /= largest);
    Ok(Box::new(move |streams, out| {
        let mut drawn = Vec::with_capacity(samples.len());
        for (stream, statistic) in streams.iter().zip(&mut *out) {
            drawn.clear();
            for (values, urn, index) in &samples {
                drawn.push(values.resample(urn, &mut stream.child(*index).generator())?);
            }
            *statistic = Scalar::contrast_at_zero(&drawn, &factors, 0.0)?;
        }
        fill_gaps(&general, streams, out)
    }))
}

/// The same for one equation under strata, each of which is then an independent mean. A resample's
/// units are shrunk about their own mean, which leaves a part of that mean that no weights can move.
pub fn stratified<'a>(
    sample: &Local,
    theta: &Vector,
    urn: &'a Urn,
    general: Replicator<'a>,
) -> Result<Replicator<'a>> {
    let (shape, count) = (sample.units().shape, urn.strata().len());
    if shape.equations > 1 || count == 0 || shape.rows < STRATUM_SIZE * count {
        return Ok(general);
    }
    room_for(shape.rows, 4)?;
    let rows = sample.unshrunk().rows_at(theta)?;
    let (z, scale) = (rows.to_matrix(), rows.extents(None)?[0].scale());
    let counts = Column::all_counts(sample.counts(), shape.rows);
    let centred = |(units, urn): &(Vec<usize>, Urn)| {
        let mean = units.iter().map(|&i| counts[i] * z[i]).sum::<f64>() / urn.draws();
        Values(Vec::from_iter(units.iter().map(|&i| (z[i] - mean) * scale)).into())
    };
    let strata = Vec::from_iter(urn.strata().iter().map(centred));
    Ok(Box::new(move |streams, out| {
        for (stream, statistic) in streams.iter().zip(&mut *out) {
            let (generator, mut offset) = (&mut stream.generator(), 0.0);
            let (mut drawn, mut weights) = (Vec::with_capacity(count), Vec::with_capacity(count));
            for (values, (_, stratum)) in strata.iter().zip(urn.strata()) {
                let (resample, n) = (values.resample(stratum, generator)?, stratum.draws());
                let (low, high) = resample.range();
                let shrink = if low < high { Strata::shrink_of_resample(n) } else { 0.0 };
                offset += n * (1.0 - shrink) * resample.mean();
                if low < high {
                    drawn.push(resample);
                    weights.push(n * shrink);
                }
            }
            *statistic = Scalar::contrast_at_zero(&drawn, &weights, offset)?;
        }
        fill_gaps(&general, streams, out)
    }))
}

/// The statistic of a resample of these rows, for a mean of zero.
pub fn replicator(snapshot: Snapshot, urn: &Urn, likelihood: Likelihood) -> Result<Replicator<'_>> {
    let Snapshot { rows, counts, floor, .. } = snapshot;
    if let (Some(column), Likelihood::EMPIRICAL) = (rows.single(), likelihood) {
        let values = Values::new(column, rows.extents(None)?[0].scale())?;
        return Ok(one_by_one(move |stream| {
            values.resample(urn, &mut stream.generator())?.statistic_at_zero()
        }));
    }
    let width = rows.width();
    let sample = Local::of_rows(rows, counts);
    let whole =
        Inner::new(Arc::new(sample.clone()), likelihood, Floor::fixed(floor.clone(), width));
    let origin = Vector::zeros(width);
    let Spread { span, root, .. } = Spread::new(&sample, &origin, &floor, None)?;
    let is_suited = span.is_plain;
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
    let lowest = Point { value: 0.0, ..lowest };
    let surface = Surface::new(Arc::new(whole), lowest, root, Affine::identity(width));
    Hypothesis::new(Search::new(surface)?, origin).drawn_from(vec![(urn, Vec::new())], exact)
}
