//! The target, along a ray, at which the constrained minimum has risen by a given amount.

use super::quadratic::Quadratic;
use super::{Descent, Outcome};
use crate::search::Ray;
use crate::search::prelude::*;

impl Search {
    /// The multiple of the ray at which the rise is `critical`, by Newton's method on the joint
    /// system. `None` leaves it to [`Ray::bracket`].
    pub fn crossing(&self, ray: &Ray, critical: f64) -> Result<Option<f64>> {
        let (direction, limit) = (ray.direction, ray.limit());
        let is_bounded = self.surface.properties.supremum <= self.surface.lowest.value + critical;
        if is_bounded && self.rank() > 0 {
            return Ok(Some(limit));
        }
        self.surface.record(Route::Descent, 1);
        let mut from = (0.0, (*self.origin).clone());
        for _ in 0..if self.is_regular() { MAX_BRANCHES } else { 0 } {
            let Some((multiple, point, model)) = self.follow(from, direction, critical, limit)?
            else {
                break;
            };
            let value = &self.centre + direction * multiple;
            let descent = Descent::new(self, &value);
            let level = self.surface.lowest.value + critical - LOWER_BRANCH * critical.max(1.0);
            // If another branch is lower here, the end lies further out along that one.
            let lower = descent.is_doubtful(&point, &model)?.then(|| descent.minimise());
            match lower.transpose()?.filter(|outcome| outcome.value() < level) {
                Some(Outcome::Minimum(lower, _) | Outcome::Stalled(Some(lower))) => {
                    from = (multiple, lower)
                }
                _ => return Ok(Some(multiple)),
            }
        }
        Ok(None)
    }

    /// Whether the least rise at a scalar target is known to be above a ceiling, because the rise
    /// is above it on the way there. Where it might fall again, the terms must be many, and it must
    /// be far above at the target.
    pub fn passes(&self, value: &Vector, ceiling: f64) -> Result<bool> {
        let Surface { properties, lowest, .. } = &self.surface;
        // A convex problem is as quick to solve, which says more.
        let is_telling = properties.is_connected || self.surface.has_many_terms();
        if self.is_convex() || !(self.is_regular() && value.len() == 1 && is_telling) {
            return Ok(false);
        }
        let (mut share, mut point) =
            ((CEILING_MARGIN * ceiling).sqrt() / self.heading(value).norm(), (**lowest).clone());
        let effort = Effort {
            slack: CEILING_SLACK,
            ..Effort::new(STEP_ACCURACY, lowest.value + LANDING.1 * ceiling)
        };
        let mut done = 0.0;
        for step in 0..PATIENCE {
            let Some(model) =
                Quadratic::new(self, &point)?.filter(|model| model.is_convex && share < 1.0)
            else {
                break;
            };
            let rise = point.value - 2.0 * model.decrease - lowest.value;
            if step > 0 && model.decrease < CEILING_SLACK * ceiling {
                if rise > ceiling + 1.0 {
                    let found = Evidence {
                        end: Termination::Above,
                        value: point.value,
                        ..Evidence::default()
                    };
                    if (Policy { search: self, is_replicate: false }).is_doubtful(found, true)? {
                        break;
                    }
                    let beyond = || {
                        Descent::new(self, value).attempt(&point, model.step, &model.lift, effort)
                    };
                    return Ok(properties.is_connected || beyond()?.is_none());
                }
                share *= CEILING_MARGIN * ceiling / rise.max(0.25 * ceiling);
            }
            // The rise may be far steeper than a quadratic's. Where it might fall again, that is a sign
            // of a pole in the map, beyond which it does.
            let (tries, mut next) = (if properties.is_connected { FEW_HALVINGS } else { 1 }, None);
            for length in (0..tries).map(|halvings| 0.5f64.powi(halvings)) {
                let trial = done + length * (share.min(1.0) - done);
                let target = self.centre.lerp(value, trial);
                next = Descent::new(self, &target)
                    .attempt(&point, &model.step * length, &model.lift, effort)?
                    .map(|point| (trial, point));
                if next.is_some() {
                    break;
                }
            }
            let Some(next) = next else { break };
            (done, point) = next;
            share = done;
        }
        Ok(false)
    }

    /// Follows one branch to the level, improving the free variables, the accuracy of the
    /// evaluation and the distance in the same pass.
    fn follow(
        &self,
        from: (f64, Point),
        direction: &Vector,
        critical: f64,
        limit: f64,
    ) -> Result<Option<(f64, Point, Quadratic)>> {
        let ((mut multiple, mut point), heading) = (from, &self.scaling * direction);
        let goal = self.surface.lowest.value + critical;
        for step in 0..MAX_INNER_STEPS {
            let Some(mut model) = Quadratic::new(self, &point)? else { break };
            let is_slow = step > PATIENCE && model.decrease > END_DECREASE;
            if is_slow || !model.is_convex || model.decrease > OFF_BRANCH * critical.max(1.0) {
                // Far from the branch the joint step is not to be trusted.
                let value = &self.centre + direction * multiple;
                let Outcome::Minimum(lower, there) =
                    Descent::new(self, &value).local_minimum(point, &[])?
                else {
                    break;
                };
                (point, model) = (lower, there);
            }
            let gap = goal - (point.value - model.decrease);
            let slope = model.slope.dot(&heading);
            let curvature = heading.dot(&(&model.curvature * &heading));
            let advance = 2.0 * gap
                / (slope
                    + (slope * slope + 2.0 * curvature * gap).max(0.25 * slope * slope).sqrt());
            // Where the branch is flat or falling, the model says only which way to go.
            let longest = critical.sqrt() / heading.norm() + multiple;
            let advance = if advance * gap >= 0.0 {
                advance.min(longest).max(-longest)
            } else {
                0.25 * longest.copysign(gap)
            };
            // What the last step leaves is of third order in these.
            let close = gap.abs() <= END_GAP * critical.min(1.0) + model.noise
                && model.decrease <= END_DECREASE + model.noise;
            if close && slope > 0.0 && model.is_convex && point.error <= Effort::STATISTIC.accuracy
            {
                multiple += advance;
                return Ok((multiple < limit).then_some((multiple, point, model)));
            }
            let accuracy = (FORCING * gap.abs().max(model.decrease.sqrt()))
                .clamp(Effort::STATISTIC.accuracy, START_ACCURACY);
            let effort = Effort::new(accuracy, point.value.max(goal) + 0.5 * critical + 0.5);
            let step = &model.step + &model.lift * &heading * advance;
            let mut next = None;
            for length in (0..FEW_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
                let trial = multiple + length * advance;
                if 0.0 < trial && trial < limit {
                    let value = &self.centre + direction * trial;
                    next = Descent::new(self, &value)
                        .attempt(&point, &step * length, &model.lift, effort)?
                        .map(|point| (trial, point));
                }
                if next.is_some() {
                    break;
                }
            }
            let Some(next) = next else { break };
            (multiple, point) = next;
        }
        Ok(None)
    }
}
