//! Where any profile crosses a critical value, by a bracketed search on its square root.

use std::cell::RefCell;
use std::f64::consts::TAU;

use super::{Profile, scalar};
use crate::dual::Status;
use crate::error::Result;
use crate::linalg::{Matrix, Vector, is_finite, length};
use crate::parallel;
use crate::roots::{Bracket, Probe, Root, golden_section};

/// A statistic that is still below the critical value this many Wald distances out is bounded.
const HORIZON: f64 = 1e8;

/// A length on the scale of each parameter's uncertainty, even where it has no standard error.
pub fn yardsticks<P: Profile + ?Sized>(profile: &P) -> Result<Vector> {
    let (root, centre) = (profile.root()?, profile.centre());
    let size = |j: usize| {
        [length(root.row(j)), 1e-3 * centre[j].abs(), 1e-3]
            .into_iter()
            .find(|size| size.is_normal() && *size > 1e-14 * centre[j].abs())
    };
    Ok(Vector::from_fn(centre.len(), |j, _| size(j).unwrap_or(1.0)))
}

/// The multiple of `direction` at which the parameter's range ends.
pub fn limit<P: Profile + ?Sized>(profile: &P, direction: &Vector) -> f64 {
    let (range, centre) = (profile.range(), profile.centre());
    let moving = (0..centre.len()).filter(|&j| direction[j] != 0.0);
    let room = |j: usize| {
        (if direction[j] > 0.0 { range[j].1 } else { range[j].0 } - centre[j]) / direction[j]
    };
    moving.map(room).fold(f64::INFINITY, f64::min).max(0.0)
}

/// The point at a multiple of `direction`, kept within the parameter's range.
fn along<P: Profile + ?Sized>(profile: &P, direction: &Vector, multiple: f64) -> Vector {
    let (range, centre, at_limit) =
        (profile.range(), profile.centre(), multiple >= limit(profile, direction));
    // At the limit, rounding must not leave the point just short of it.
    let multiple = if at_limit { multiple * (1.0 + 1e-15) } else { multiple };
    let moved = |j: usize| {
        if direction[j] == 0.0 { centre[j] } else { centre[j] + direction[j] * multiple }
    };
    Vector::from_fn(centre.len(), |j, _| moved(j).clamp(range[j].0, range[j].1))
}

/// [`Profile::reach`], from tests alone. `direction` is about one standard error long.
pub fn bracket<P: Profile + ?Sized>(profile: &P, direction: &Vector, critical: f64) -> Result<f64> {
    let (limit, target) = (limit(profile, direction), critical.sqrt());
    if critical <= 0.0 || limit == 0.0 || profile.rank()? == 0 {
        return Ok(0.0);
    }
    // Each multiple tried, with the root of its statistic.
    let tried = RefCell::new(vec![(0.0, 0.0)]);
    let probe = |multiple: f64| {
        if multiple > HORIZON * target && multiple < limit {
            return Ok(Probe::Failed);
        }
        let optimum = profile.test(&along(profile, direction, multiple))?;
        // An unconverged test that has met the hypothesis below the critical value is inside.
        let failed = optimum.status == Status::Failed;
        if failed && optimum.statistic >= critical {
            return Ok(Probe::Failed);
        }
        tried.borrow_mut().push((multiple, optimum.statistic.sqrt()));
        let tolerance = if failed { 0.0 } else { 2e-10 * target.min(1.0) };
        Ok(Probe::within(tolerance, optimum.statistic.sqrt() - target, f64::NAN))
    };
    // A parameter may be singular at its very limit, as a standard deviation is at zero.
    for multiple in
        [limit, limit * (1.0 - 1e-4)].into_iter().filter(|multiple| multiple.is_finite())
    {
        match probe(multiple)? {
            Probe::Root | Probe::Value { value: ..=0.0, .. } => return Ok(limit),
            Probe::Value { .. } => break,
            Probe::Failed => {}
        }
    }
    let resolution =
        profile.centre().zip_map(direction, |centre, step| f64::EPSILON * (centre / step).abs());
    let absolute = resolution.fold(f64::INFINITY, f64::min).max(1e-13 * target);
    let search = |high: f64| Bracket { absolute, ..Bracket::new(0.0, high) }.solve(target, &probe);
    let mut root = search(limit)?;
    // Far out, rounding can defeat the tests before the horizon is reached.
    if matches!(root, Root::Failed { low, high } if high == limit && low > 1e3 * target && limit > HORIZON * target)
    {
        // A ratio's statistic has a peak, which may have been stepped over.
        for _ in 0..60 {
            let Some(next) = beside_peak(&tried.borrow()) else { return Ok(limit) };
            match probe(next)? {
                Probe::Value { value: ..0.0, .. } => continue,
                Probe::Failed => return Ok(limit),
                _ => root = search(next)?,
            }
            break;
        }
    }
    // A smooth statistic that leaps to a finite value has had its minimum lost on one side.
    let leaps = |low: f64, high: f64| {
        let at = |multiple: f64| {
            tried
                .borrow()
                .iter()
                .find(|probe| probe.0 == multiple)
                .map_or(f64::NAN, |probe| probe.1)
        };
        !profile.is_stepped()
            && absolute < 1e-6 * target
            && at(high).is_finite()
            && at(low) < 0.95 * target
    };
    Ok(match root {
        Root::Jump { low, high } if leaps(low, high) => f64::NAN,
        Root::At(multiple) | Root::Jump { low: multiple, .. } => multiple,
        Root::Failed { low, high } if high - low <= 1e-7 * low.max(target) => low,
        Root::Failed { .. } => f64::NAN,
    })
}

/// The next point at which to look for a peak among these probes, unless they rise throughout or
/// have pinned it down.
fn beside_peak(tried: &[(f64, f64)]) -> Option<f64> {
    let furthest = tried.iter().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let highest = tried.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let positions = tried.iter().map(|probe| probe.0);
    golden_section(positions, highest.0, 1e-7 * highest.0)
        .filter(|_| highest.1 > furthest.1 * (1.0 + 1e-6))
}

/// [`Profile::end`], by [`Profile::reach`].
pub fn end<P: Profile + ?Sized>(profile: &P, sign: f64, critical: f64) -> Result<f64> {
    let direction = scalar(sign * yardsticks(profile)?[0]);
    Ok(along(profile, &direction, profile.reach(&direction, critical)?)[0])
}

/// For each scalar profile, the end on the side `sign` at `critical`. An infinite critical value
/// gives the limit of the range.
pub fn ends(wanted: &[(&dyn Profile, f64, f64)]) -> Result<Vec<f64>> {
    // Ends that take microseconds are not worth waking the pool for.
    let work: f64 = wanted.iter().map(|(profile, ..)| profile.cost()).sum();
    parallel::map(wanted.len(), if work < 4e3 { wanted.len() } else { 1 }, |index| {
        match wanted[index] {
            (_, _, critical) if critical.is_nan() => Ok(f64::NAN),
            (profile, sign, f64::INFINITY) => {
                Ok(if sign > 0.0 { profile.range()[0].1 } else { profile.range()[0].0 })
            }
            (profile, sign, critical) => profile.end(sign, critical),
        }
    })
}

/// Points on the boundary of a two-parameter region, anticlockwise, one to a row. The directions
/// are evenly spaced after whitening.
pub fn boundary(profile: &dyn Profile, critical: f64, points: usize) -> Result<Matrix> {
    let (root, sizes) = (profile.root()?, yardsticks(profile)?);
    let correlation = (root.row(0) / sizes[0]).dot(&(root.row(1) / sizes[1]));
    let correlation = if is_finite([&correlation]) { correlation.clamp(-1.0, 1.0) } else { 0.0 };
    let rows = parallel::map(points, 1, |index| {
        let (sine, cosine) = (TAU * index as f64 / points as f64).sin_cos();
        let second = correlation * cosine + (1.0 - correlation * correlation).sqrt() * sine;
        let direction = Vector::from_vec(vec![cosine, second]).component_mul(&sizes);
        let multiple = if critical.is_finite() {
            profile.reach(&direction, critical)?
        } else {
            limit(profile, &direction)
        };
        Ok(along(profile, &direction, multiple).transpose())
    })?;
    Ok(Matrix::from_rows(&rows))
}
