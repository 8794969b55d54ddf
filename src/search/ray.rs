//! Where any function that rises along a ray crosses a level, by a bracketed search on its root.

use std::cell::RefCell;

use super::prelude::*;
use crate::roots::{Bracket, Probe, Root, golden_section};

/// A function that is still below the level this many times as far out as a quadratic is bounded.
const HORIZON: f64 = 1e8;

/// A half-line within a box. `direction` is about one whitened unit long.
pub struct Ray<'a> {
    pub centre: Vector,
    pub direction: &'a Vector,
    pub range: Vec<(f64, f64)>,
}

impl Ray<'_> {
    /// The multiple of the direction at which the box ends.
    pub fn limit(&self) -> f64 {
        let Self { centre, direction, range } = self;
        let moving = (0..centre.len()).filter(|&j| direction[j] != 0.0);
        let room = |j: usize| {
            (if direction[j] > 0.0 { range[j].1 } else { range[j].0 } - centre[j]) / direction[j]
        };
        moving.map(room).fold(f64::INFINITY, f64::min).max(0.0)
    }

    /// The point at a multiple of the direction, kept within the box.
    pub fn at(&self, multiple: f64) -> Vector {
        let (Self { centre, direction, range }, at_limit) = (self, multiple >= self.limit());
        // At the limit, rounding must not leave the point just short of it.
        let multiple = if at_limit { multiple * (1.0 + 1e-15) } else { multiple };
        let moved = |j: usize| {
            if direction[j] == 0.0 { centre[j] } else { centre[j] + direction[j] * multiple }
        };
        Vector::from_fn(centre.len(), |j, _| moved(j).clamp(range[j].0, range[j].1))
    }

    /// The multiple at which `test` gives `critical`. It is the limit if that never happens, and
    /// NaN if the search fails.
    pub fn bracket(
        &self,
        critical: f64,
        is_stepped: bool,
        test: impl Fn(&Vector) -> Result<Optimum>,
    ) -> Result<f64> {
        let (limit, target) = (self.limit(), critical.sqrt());
        if critical <= 0.0 || limit == 0.0 {
            return Ok(0.0);
        }
        // Each multiple tried, with the root of its value.
        let tried = RefCell::new(vec![(0.0, 0.0)]);
        let probe = |multiple: f64| {
            if multiple > HORIZON * target && multiple < limit {
                return Ok(Probe::Failed);
            }
            let optimum = test(&self.at(multiple))?;
            // An unconverged test that has met its target below the level is inside.
            let failed = optimum.status == Status::Failed;
            if failed && optimum.statistic >= critical {
                return Ok(Probe::Failed);
            }
            tried.borrow_mut().push((multiple, optimum.statistic.sqrt()));
            let tolerance = if failed { 0.0 } else { 2e-10 * target.min(1.0) };
            Ok(Probe::within(tolerance, optimum.statistic.sqrt() - target, f64::NAN))
        };
        // A map may be singular at its very limit, as a square root is at zero.
        for multiple in
            [limit, limit * (1.0 - 1e-4)].into_iter().filter(|multiple| multiple.is_finite())
        {
            match probe(multiple)? {
                Probe::Root | Probe::Value { value: ..=0.0, .. } => return Ok(limit),
                Probe::Value { .. } => break,
                Probe::Failed => {}
            }
        }
        let resolution = self
            .centre
            .zip_map(self.direction, |centre, step| f64::EPSILON * (centre / step).abs());
        let absolute = resolution.fold(f64::INFINITY, f64::min).max(1e-13 * target);
        let search =
            |high: f64| Bracket { absolute, ..Bracket::new(0.0, high) }.solve(target, &probe);
        let mut root = search(limit)?;
        // Far out, rounding can defeat the tests before the horizon is reached.
        if matches!(root, Root::Failed { low, high } if high == limit && low > 1e3 * target && limit > HORIZON * target)
        {
            // A bounded function may have a peak, which the steps have missed.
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
        // A smooth function that leaps to a finite value has had its minimum lost on one side.
        let leaps = |low: f64, high: f64| {
            let tried = tried.borrow();
            let at =
                |x: f64| tried.iter().find(|probe| probe.0 == x).map_or(f64::NAN, |probe| probe.1);
            !is_stepped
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
