//! What can be asked of a profile, by who asks.

use std::sync::Arc;

use crate::error::{Error, Result};
use crate::likelihood::Solved;
use crate::linalg::{Matrix, Vector, length, scalar};
use crate::models::Snapshot;
use crate::parallel::checkpoint;
use crate::rows::draws::{Draw, Stream, Urn};
use crate::search::{Optimum, Ray, Search, State, Surface};

pub trait Profile: Resampling + Reporting {}
impl<P: Resampling + Reporting> Profile for P {}

pub type Shared = Arc<dyn Profile>;

pub const WHOLE_LINE: (f64, f64) = (f64::NEG_INFINITY, f64::INFINITY);

/// For tests, intervals and regions, and for the profiles that build on this one.
pub trait Questions: Send + Sync {
    fn estimate(&self) -> Vector;

    /// The sample size.
    fn size(&self) -> f64;

    /// The degrees of freedom of a test.
    fn rank(&self) -> Result<usize>;

    /// A matrix whose product with its transpose is the estimate's covariance.
    fn root(&self) -> Result<Matrix>;

    fn test(&self, value: &Vector) -> Result<Optimum>;

    /// Where the statistic is least.
    fn centre(&self) -> Vector {
        self.estimate()
    }

    /// The values that each parameter can take.
    fn range(&self) -> Vec<(f64, f64)> {
        vec![WHOLE_LINE; self.estimate().len()]
    }

    /// The multiple of `direction` at which the statistic reaches `critical`, from the centre.
    /// It is infinite if that never happens, and NaN if the search fails.
    fn reach(&self, direction: &Vector, critical: f64) -> Result<f64> {
        reach(self, None, direction, critical)
    }

    /// The end of a scalar parameter's interval on the side `sign`.
    fn end(&self, sign: f64, critical: f64) -> Result<f64> {
        end(self, sign, critical)
    }

    /// A rough measure of the work in a test, in rows of a scalar mean.
    fn cost(&self) -> f64 {
        1e3 + 10.0 * self.size()
    }

    /// The smooth function of which this is the profile, if there is one.
    fn surface(&self) -> Result<Option<Surface>> {
        Ok(None)
    }

    /// The search that answers `test` and `reach`, if they are no more than that.
    fn search(&self) -> Option<&Search> {
        None
    }

    /// Whether a scalar value's statistic can be shown to be above a ceiling without finding it.
    fn is_above(&self, value: &Vector, ceiling: f64) -> Result<bool> {
        self.search().map_or(Ok(false), |search| search.passes(value, ceiling))
    }

    /// The search whose crossings give a scalar parameter's ends, by way of `end_from`.
    fn end_search(&self) -> Option<&Search> {
        self.search()
    }

    fn end_from(&self, crossing: f64, _critical: f64) -> f64 {
        crossing
    }

    /// The profile of one weighted sum of the parameters, if that is not found by profiling.
    fn combined(&self, _weights: &Matrix) -> Result<Option<Shared>> {
        Ok(None)
    }

    /// The independent profiles whose statistics this one adds.
    fn parts(&self) -> Option<&[Shared]> {
        None
    }

    /// The relative rounding of the places of its jumps, beyond a double's.
    fn epsilon(&self) -> f64 {
        0.0
    }

    /// Whether the statistic has jumps.
    fn is_stepped(&self) -> bool {
        false
    }
}

/// Writes the statistic of each of these resamples, at the original estimate.
pub type Replicator<'a> = Box<dyn Fn(&[Stream], &mut [f64]) -> Result<()> + Sync + 'a>;

pub fn one_by_one<'a>(statistic: impl Fn(Stream) -> Result<f64> + Sync + 'a) -> Replicator<'a> {
    Box::new(move |streams, out| {
        streams.iter().zip(out).try_for_each(|(&stream, slot)| {
            *slot = statistic(stream)?;
            checkpoint()
        })
    })
}

/// Replaces each statistic that is NaN by what this replicator gives.
pub fn fill_gaps(replicator: &Replicator, streams: &[Stream], out: &mut [f64]) -> Result<()> {
    let gaps = || streams.iter().zip(&*out).filter(|(_, statistic)| statistic.is_nan());
    let (left, mut found): (Vec<Stream>, Vec<f64>) =
        gaps().map(|(stream, _)| (*stream, 0.0)).unzip();
    if !left.is_empty() {
        replicator(&left, &mut found)?;
    }
    out.iter_mut()
        .filter(|statistic| statistic.is_nan())
        .zip(found)
        .for_each(|(gap, found)| *gap = found);
    checkpoint()
}

/// How a resample's counts are drawn for one sample: from this urn, and from the stream that is
/// reached through these children.
pub type Source<'a> = (&'a Urn, Vec<usize>);

/// For calibration and influence. `redrawn` and `units` give them all; the rest are shortcuts.
pub trait Resampling: Questions {
    /// The same parameter of a resample.
    fn redrawn(&self, _draw: Draw) -> Result<Shared> {
        Err(Error::Unsupported("this fit cannot be resampled"))
    }

    /// The number of units that [`Draw::Without`] can name.
    fn units(&self) -> usize {
        0
    }

    fn replicator(&self) -> Result<Replicator<'_>> {
        Ok(replicate_in_full(self))
    }

    /// Whether it is the mean of one column, under the empirical likelihood and no design.
    fn is_scalar_mean(&self) -> bool {
        false
    }

    /// For each part of the surface, where its counts come from.
    fn sources(&self) -> Result<Option<Vec<Source<'_>>>> {
        Ok(None)
    }

    /// The estimate with one observation of a unit left out.
    fn estimate_without(&self, unit: usize) -> Result<Vector> {
        Ok(self.redrawn(Draw::Without(unit))?.estimate())
    }

    /// For a fitted sample, the change in the estimate from leaving out each unit, as columns.
    fn deletions(&self) -> Result<Matrix> {
        Err(Error::Unsupported("only estimating equations have a Newton step"))
    }

    /// For a fitted sample, the first-order part of one of each unit in the error of `slopes`·θ, as rows.
    fn influences(&self, _slopes: &Matrix) -> Result<Matrix> {
        Err(Error::Unsupported("only a fitted sample has influence rows"))
    }

    /// The directions of the parameter, as columns, that one unit alone determines.
    fn lone_directions(&self) -> Result<Matrix> {
        Ok(Matrix::zeros(self.estimate().len(), 0))
    }

    /// The rows at the estimate, if a test is a test of their mean: there are no nuisance
    /// parameters and no surplus equations.
    fn rows(&self) -> Result<Option<Snapshot>> {
        Ok(None)
    }
}

/// For the results of a single sample.
pub trait Reporting {
    /// The test of any surplus equations, and its degrees of freedom.
    fn overidentification(&self) -> Option<(Optimum, usize)> {
        None
    }

    /// The parameter and the multiplier of a state, in the data's units.
    fn describe(&self, state: &State) -> Result<(Vector, Vector)> {
        state.get().map(Solved::describe)
    }

    /// The probabilities on the rows in a state, and then on any added rows.
    fn weights(&self, _state: &State) -> Result<Vec<f64>> {
        Err(Error::Unsupported("weights belong to a single sample"))
    }
}

/// Refits each resample, and tests the original estimate on it.
pub fn replicate_in_full<P: Resampling + ?Sized>(profile: &P) -> Replicator<'_> {
    refitted(profile, true)
}

/// As [`replicate_in_full`], with the search of any other sample unless `is_replicate`.
pub fn refitted<P: Resampling + ?Sized>(profile: &P, is_replicate: bool) -> Replicator<'_> {
    let estimate = profile.estimate();
    one_by_one(move |stream| match profile.redrawn(Draw::Random(stream, is_replicate)) {
        Ok(resample) => Ok(resample.test(&estimate)?.value()),
        Err(Error::Infeasible | Error::Undefined | Error::CutOff(_)) => Ok(f64::INFINITY),
        Err(Error::NoRoot | Error::Unidentified | Error::Unsupported(_)) => Ok(f64::NAN),
        Err(error) => Err(error),
    })
}

pub fn is_within(range: &[(f64, f64)], value: &Vector) -> bool {
    range.iter().zip(value).all(|(&(low, high), value)| (low..=high).contains(value))
}

/// A length on the scale of each parameter's uncertainty, even where it has no standard error.
pub fn unit_lengths<P: Questions + ?Sized>(profile: &P) -> Result<Vector> {
    let (root, centre) = (profile.root()?, profile.centre());
    let size = |j: usize| {
        [length(root.row(j)), 1e-3 * centre[j].abs(), 1e-3]
            .into_iter()
            .find(|size| size.is_normal() && *size > 1e-14 * centre[j].abs())
    };
    Ok(Vector::from_fn(centre.len(), |j, _| size(j).unwrap_or(1.0)))
}

/// The standard error that a scalar parameter's 95% interval implies.
pub fn implied_root(profile: &impl Questions) -> Result<Matrix> {
    const NINETY_FIVE: f64 = 3.841_458_820_694_124;
    let width = profile.end(1.0, NINETY_FIVE)? - profile.end(-1.0, NINETY_FIVE)?;
    Ok(Matrix::from_element(1, 1, 0.5 * width / NINETY_FIVE.sqrt()))
}

pub fn ray<'a>(profile: &(impl Questions + ?Sized), direction: &'a Vector) -> Ray<'a> {
    Ray { centre: profile.centre(), direction, range: profile.range() }
}

/// [`Questions::reach`], by the profile's search if it has one, and failing that from tests alone.
pub fn reach(
    profile: &(impl Questions + ?Sized),
    search: Option<&Search>,
    direction: &Vector,
    critical: f64,
) -> Result<f64> {
    let ray = ray(profile, direction);
    match search.map_or(Ok(None), |search| search.crossing(&ray, critical))? {
        Some(multiple) => Ok(multiple),
        None if profile.rank()? == 0 => Ok(0.0),
        None => ray.bracket(critical, profile.is_stepped(), |value| profile.test(value)),
    }
}

/// [`Questions::end`], by [`Questions::reach`].
pub fn end(profile: &(impl Questions + ?Sized), sign: f64, critical: f64) -> Result<f64> {
    let direction = scalar(sign * unit_lengths(profile)?[0]);
    Ok(ray(profile, &direction).at(profile.reach(&direction, critical)?)[0])
}
