//! Many questions at once: tests, the ends of intervals, and points round a region.

use std::f64::consts::TAU;

use crate::parallel;
use crate::profile::prelude::*;
use crate::search::{Question, lockstep};

/// Questions that take microseconds are not worth waking the pool for.
fn per_task<'a>(profiles: impl ExactSizeIterator<Item = &'a dyn Profile>) -> usize {
    let count = profiles.len();
    if profiles.map(|profile| profile.cost()).sum::<f64>() < 4e3 { count } else { 1 }
}

/// Each profile's test of a value. Of one whose statistic is above `ceiling`, that may be all that
/// is said.
pub fn tests(wanted: &[(&dyn Profile, Vector)], ceiling: f64) -> Result<Vec<Optimum>> {
    let is_inside = |(profile, value): &(&dyn Profile, Vector)| {
        profile.range().into_iter().zip(value).all(|((low, high), &at)| low < at && at < high)
    };
    let search = |index: usize| wanted[index].0.search().filter(|_| is_inside(&wanted[index]));
    let is_above = |index: usize| {
        let each @ (profile, value) = &wanted[index];
        Result::Ok(ceiling.is_finite() && is_inside(each) && profile.is_above(value, ceiling)?)
    };
    // Lanes stop at a ceiling only where the statistic cannot fall again.
    let is_early = |index| search(index).is_some_and(|each| !each.surface.properties.is_connected);
    let per_task = per_task(wanted.iter().map(|each| each.0));
    let passed = match ceiling.is_finite() {
        true => parallel::map(wanted.len(), per_task, |k| Ok(is_early(k) && is_above(k)?))?,
        false => vec![false; wanted.len()],
    };
    let questions = wanted.iter().enumerate().map(|(index, each)| {
        let search = search(index).filter(|_| !passed[index])?;
        Some((search, Question::Test { value: each.1.clone(), ceiling }))
    });
    let answers = lockstep::answer(&questions.collect::<Vec<_>>())?;
    parallel::tracked(wanted.len(), per_task, |index| match &answers[index] {
        Some(answer) => Ok(answer.clone()),
        _ if passed[index] || (!is_early(index) && is_above(index)?) => {
            Ok(Optimum { status: Status::Above, ..Optimum::converged(ceiling, Vec::new()) })
        }
        _ => wanted[index].0.test(&wanted[index].1),
    })
}

/// One test, by the same route as [`tests`].
pub fn test(profile: &dyn Profile, value: Vector) -> Result<Optimum> {
    match profile.search() {
        Some(_) => Ok(tests(&[(profile, value)], f64::INFINITY)?.remove(0)),
        None => profile.test(&value),
    }
}

/// For each scalar profile, the end on the side `sign` at `critical`. An infinite critical value
/// gives the limit of the range.
pub fn ends(wanted: &[(&dyn Profile, f64, f64)]) -> Result<Vec<f64>> {
    let questions = wanted.iter().map(|&(profile, sign, critical)| {
        Some((profile.end_search()?, Question::End { sign, critical }))
    });
    let answers = lockstep::answer(&questions.collect::<Vec<_>>())?;
    parallel::tracked(wanted.len(), per_task(wanted.iter().map(|each| each.0)), |index| {
        match (wanted[index], &answers[index]) {
            ((profile, _, critical), Some(end)) => Ok(profile.end_from(end.statistic, critical)),
            ((_, _, critical), _) if critical.is_nan() => Ok(f64::NAN),
            ((profile, sign, f64::INFINITY), _) => {
                Ok(if sign > 0.0 { profile.range()[0].1 } else { profile.range()[0].0 })
            }
            ((profile, sign, critical), _) => profile.end(sign, critical),
        }
    })
}

/// Points on the boundary of a two-parameter region, anticlockwise, one to a row. The directions
/// are evenly spaced after whitening.
pub fn boundary(profile: &dyn Profile, critical: f64, points: usize) -> Result<Matrix> {
    let (root, mut sizes) = (profile.root()?, unit_lengths(profile)?);
    // An estimate at its limit has no standard error, and its region still has a width.
    for j in (0..2).filter(|&j| critical.is_finite() && root.row(j).amax() == 0.0) {
        let axis = Vector::from_fn(2, |k, _| f64::from(k == j) * sizes[j]);
        let width = profile.reach(&axis, critical)?.max(profile.reach(&-axis, critical)?);
        sizes[j] *= Some(width / critical.sqrt()).filter(|x| x.is_normal()).unwrap_or(1.0);
    }
    let correlation = (root.row(0) / sizes[0]).dot(&(root.row(1) / sizes[1]));
    let correlation = if is_finite([&correlation]) { correlation.clamp(-1.0, 1.0) } else { 0.0 };
    let rows = parallel::tracked(points, 1, |index| {
        // A ray along an axis must be exactly so, as that may be the edge of the range.
        let turn: [f64; 2] = (TAU * index as f64 / points as f64).sin_cos().into();
        let [sine, cosine] = turn.map(|x| if x.abs() < 1e-14 { 0.0 } else { x });
        let second = correlation * cosine + (1.0 - correlation * correlation).sqrt() * sine;
        let direction = Vector::from_vec(vec![cosine, second]).component_mul(&sizes);
        let multiple = if critical.is_finite() {
            profile.reach(&direction, critical)?
        } else {
            ray(profile, &direction).limit()
        };
        Ok(ray(profile, &direction).at(multiple).transpose())
    })?;
    Ok(Matrix::from_rows(&rows))
}
